"""A small made-up marketplace, whose bids and grid a test can change from night to night."""

import numpy as np
import polars as pl

import stoptables

NAMES = ["=SUM(A1)", "East/007", "Kölner O'Brien", 'say "hi", a/b', "West/Model 3"]


def draw(names=NAMES, rows=40, seed=0):
    """Each segment's bids, by name."""
    random = np.random.default_rng(seed)
    return {name: np.round(random.lognormal(4 + i % 5 / 3, 0.3, rows), 2).tolist() for i, name in enumerate(names)}


class Marketplace:
    def __init__(self, folder):
        self.folder, self.tables, self.grid = folder, folder / "tables", folder / "grid.toml"

    def write(self, bids, problem="", sweep="n = 6", file=""):
        rows = [(name, price) for name, prices in bids.items() for price in prices]
        frame = pl.DataFrame(rows, {"kind": pl.String, "price": pl.Float64}, orient="row")
        frame.sample(fraction=1, shuffle=True, seed=len(rows)).write_parquet(self.folder / "bids.parquet")
        offers = f'offers = {{ file = "bids.parquet", column = "price", by = "kind"{file} }}'
        self.grid.write_text(
            f'[problems.car]\nkind = "offers"\n{offers}\n{problem}\n[[sweep]]\nproblem = "car"\n{sweep}\n'
        )
        return self

    def build(self, **arguments):
        return stoptables.build(self.grid, tables=self.tables, **arguments)

    def segments(self):
        rows = pl.read_parquet(self.tables / "current/segments").iter_rows(named=True)
        return {row["segment"]: row for row in rows}

    def lookup(self, segment, **key):
        with stoptables.connect(self.tables) as tables:
            return tables.lookup("car", segment=segment, **key)


def assert_same(stored, solved):
    assert stored.thresholds.equals(solved.thresholds)
    names = ("n", "picks", "horizon", "value", "expected_stop", "stop_sd", "p_miss", "max_steps", "options")
    assert [getattr(stored, name) for name in names] == [getattr(solved, name) for name in names]
