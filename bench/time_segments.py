"""Many segments of 200 offers and 30 steps, from one Parquet file: building, refreshing and asking."""

import itertools
import random
import sqlite3
import subprocess
import sys
from contextlib import closing
from functools import cache
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
from time_exports import ASK
from time_lookups import CALLS, cpu_medians
from timing import COMMAND, SCRATCH, dataset, grid, medians, process, report, run

import stoptables

ROOT = Path(__file__).parent.parent
RELEASE = "cf01cb9"
GRID = """
[problems.car]
kind = "offers"
offers = {{ file = "{file}", column = "price", by = ["region", "model"] }}
{more}
[[sweep]]
problem = "car"
n = 30
"""
LOOP = """
import sys, polars as pl, stoptables
groups = pl.read_parquet(sys.argv[1]).group_by("region", "model").agg("price")
rows = [
    stoptables.solve("offers", n=30, offers=prices).thresholds.with_columns(segment=pl.lit(f"{region}/{model}"))
    for region, model, prices in groups.iter_rows()
]
pl.concat(rows).write_parquet(sys.argv[2])
"""
TURNS = itertools.count()


def write_bids(count: int, name: str, changed: int = 0, more: str = "") -> Path:
    """The grid of a file of bids, in which the first `changed` segments have other prices."""
    segment = np.tile(np.arange(count), 200)
    prices = np.random.default_rng(0).lognormal(5 + segment % 7 / 10, 0.3) + (segment < changed)
    regions = pl.Series(["North", "East", "South", "West"]).gather(segment % 4)
    bids = pl.DataFrame({"region": regions, "model": segment // 4, "price": prices.round(2)})
    bids.write_parquet(SCRATCH / f"{name}.parquet")
    return grid(f"{name}.toml", GRID.format(file=f"{name}.parquet", more=more))


def build_anew(file: Path) -> None:
    process(COMMAND, "build", file, "--tables", SCRATCH / f"anew{next(TURNS)}")()


def unpack_release() -> Path:
    """A folder from which Python imports the last release, which had no segments."""
    (SCRATCH / "release").mkdir()
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", f"{RELEASE}:pipeline"])
    subprocess.run(["tar", "-x", "-C", SCRATCH / "release"], input=archive, check=True)
    return SCRATCH / "release"


@cache
def many() -> tuple[Path, float, float]:
    """50,000 segments beside a problem without any. With the build's seconds and MB."""
    plain = '[problems.one]\nkind = "offers"\noffers = "normal(200,60)"\n[[sweep]]\nproblem = "one"\nn = "1..1000"'
    file = write_bids(50_000, "many")
    figures = run(COMMAND, "build", file, "--tables", SCRATCH / "many")
    run(COMMAND, "build", grid("plain.toml", plain), "--tables", SCRATCH / "many")
    return SCRATCH / "many", *figures


def segment_builds() -> None:
    file, release = write_bids(5000, "bids"), unpack_release()
    loop = [sys.executable, "-c", LOOP, SCRATCH / "bids.parquet", SCRATCH / "loop.parquet"]
    ours, theirs = medians(lambda: build_anew(file), lambda: subprocess.run(loop, cwd=release, check=True), repeats=3)
    report("build 5,000 segments", ours, f"a loop over {RELEASE}'s solve", theirs, "at most 0.5", ours <= theirs / 2)
    _, seconds, peak = many()
    met = seconds <= 12 * ours and peak < 2000
    report(f"build 50,000 segments, {peak:.0f} MB", seconds, "5,000", ours, "at most 12, and under 2 GB", met)
    tables = SCRATCH / "nightly"
    stoptables.build(file, tables=tables)
    print(f"files in a snapshot of 5,000 segments: {stoptables.status(tables).files + 1}")
    for changed in (0, 50):
        done = stoptables.build(write_bids(5000, "bids", changed), tables=tables)
        print(f"{changed} segments changed: {done.solved} solved in {done.seconds} s, published: {done.published}")


def segment_checks() -> None:
    """Nights on which every segment's offers change, so that `max_move` has the most to do."""
    works = []
    for name, more in (("checked", 'checks = { min_rows = 30, max_move = "15%" }'), ("unchecked", "")):
        texts = itertools.cycle([write_bids(5000, f"{name}{count}", count, more).read_text() for count in (0, 5000)])

        def build(name: str = name, texts: "itertools.cycle[str]" = texts) -> None:
            process(COMMAND, "build", grid(f"{name}.toml", next(texts)), "--tables", SCRATCH / name)()

        build()
        works.append(build)
    ours, theirs = medians(*works)
    report("a night with max_move, 5,000 segments", ours, "without", theirs, "at most 1.2", ours <= 1.2 * theirs)


def _compare(work: str, ours: float, theirs: float, most: float = 3) -> None:
    report(f"{work}, 50,000 segments", ours, "without segments", theirs, f"at most {most}", ours <= most * theirs)


def _draw_keys(count: int) -> list[list[dict]]:
    """Random cells with segments, and without."""
    names, draw = pl.read_parquet(many()[0] / "current/segments")["segment"].to_list(), random.Random(next(TURNS))
    state = {"k": 1, "picks": 1, "horizon": "fixed"}
    return [
        [{"problem": "car", "n": 30, "segment": draw.choice(names), **state} for _ in range(count)],
        [{"problem": "one", "n": draw.randint(3, 1000), "segment": "", **state} for _ in range(count)],
    ]


def segment_lookups() -> None:
    with stoptables.connect(many()[0]) as tables:
        for what, ask in (("lookup", tables.lookup), ("decide", lambda **key: tables.decide(**key, t=3, offer=250.0))):
            for kept in (False, True):  # whether the answer is in memory, or only its row groups
                sides = _draw_keys(CALLS // 4)

                def work(keys: list[dict], ask=ask, kept: bool = kept) -> None:
                    for key in keys:
                        if not kept:
                            tables._reading.answers._values.clear()
                        ask(**key)

                seconds = cpu_medians(*(lambda keys=keys, work=work: work(keys) for keys in sides))
                _compare(f"{len(sides[0])} {what}s, {'asked' if kept else 'not asked'} before", *seconds)
        _compare("20 calls of the macro", *_time_queries(tables.sql, MACRO, 20))
    with duckdb.connect() as stock:
        stock.execute("SET VARIABLE stoptables_snapshot = ?", [str(many()[0] / "current")])
        for name in ("views", "macros"):
            stock.execute((ROOT / f"queries/{name}.sql").read_text())
        _compare("the same in stock DuckDB", *_time_queries(lambda *asked: stock.execute(*asked).fetchall(), MACRO, 20))
    state = ("--t", 3, "--offer", 0.5)
    ours, theirs = medians(
        process(COMMAND, "decide", "car", "--segment", "West/777", *state, "--tables", many()[0]),
        process(COMMAND, "decide", "offers", "--n", 30, *state, "--tables", dataset(1)[0]),
        repeats=15,
    )
    _compare("stoptables decide", ours, theirs, 1.5)


MACRO = "FROM decide($problem, $n, 3, 250, k := $k, picks := $picks, horizon := $horizon, segment := $segment)"
FUNCTION = "SELECT * FROM decide(%(problem)s, 3, 250, segment => %(segment)s, n => %(n)s)"


def _time_queries(ask, query: str, count: int, **more: object) -> list[float]:
    sides = _draw_keys(count)
    return medians(*(lambda keys=keys: [ask(query, key | more) for key in keys] for keys in sides), repeats=5)


def segment_exports() -> None:
    sys.path.append(str(ROOT / "tests"))
    from postgres import running_server

    stoptables.export(SCRATCH / "many.sqlite", tables=many()[0])
    with closing(sqlite3.connect(SCRATCH / "many.sqlite")) as file:
        seconds = _time_queries(
            lambda *asked: file.execute(*asked).fetchall(), ASK, CALLS, picks_left=1, t=3, observed=250
        )
    _compare(f"{CALLS:,} decisions in SQLite", *seconds)
    with running_server() as server, server.connect() as connection:
        stoptables.export(server.address(), tables=many()[0])
        connection.execute("SET search_path = stoptables, public")
        seconds = _time_queries(lambda *asked: connection.execute(*asked).fetchall(), FUNCTION, CALLS)
    _compare(f"{CALLS:,} decisions in PostgreSQL", *seconds)


SECTIONS = [segment_builds, segment_checks, segment_lookups, segment_exports]
