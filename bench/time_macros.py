"""Lookups in SQL."""

import statistics
import time
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
from timing import Work, dataset, medians, report

import stoptables

# Each call, with the table that a plain query would read for it.
CALLS = {
    "decide('top_k', 100, 60, 2, k := 5)": "rules",
    "policy('top_k', 100, k := 5)": "rules",
    "solution('top_k', 100, k := 5)": "solutions",
}


def macro() -> None:
    compare_macros(dataset(1)[0], dataset(10)[0])


def compare_macros(one: Path, ten: Path) -> None:
    plain = duckdb.connect()
    for call, table in CALLS.items():
        files = f"{one}/current/{table}/problem=top_k/horizon=fixed/*.parquet"
        query, macro = f"FROM '{files}' WHERE n = 100 AND k = 5 AND picks = 1", f"FROM {call}"
        with stoptables.connect(one) as small, stoptables.connect(ten) as large:
            works = [lambda query=query: plain.sql(query).pl(), asking(small, macro), asking(large, macro)]
            theirs, ours, larger = medians(*works, repeats=100)
        turns = [(time_first(one, macro), time_first(ten, macro)) for _ in range(7)]
        first, first_larger = map(statistics.median, zip(*turns, strict=True))
        name = call.partition("(")[0]
        report(f"FROM {name}(...)", ours, f"one partition's {table}", theirs, "at most 3", ours <= 3 * theirs)
        for work, mine, usual in (("on ten times the dataset", larger, ours), ("its first query", first_larger, first)):
            report(f"  {work}", mine, "the standard one", usual, "at most 1.5", mine <= 1.5 * usual)


def asking(tables: stoptables.Tables, query: str) -> Work:
    return lambda: tables.sql(query)


def time_first(folder: Path, query: str) -> float:
    """Seconds for a connection's first query, which also starts DuckDB and defines the views and macros."""
    with stoptables.connect(folder) as tables:
        started = time.perf_counter()
        tables.sql(query)
        return time.perf_counter() - started


def decide() -> None:
    rng, count = np.random.default_rng(0), 10**6
    # One row in five meets a policy of thousands of rules or thresholds.
    long = [
        ("expected_rank", 100_000, 1, "uniform"),
        ("squared_rank", 10**6, 1, "fixed"),
        ("offers", 100_000, 1, "fixed"),
    ]
    short = [("top_k", n, k, "fixed") for n in range(10, 1001) for k in (1, 5, 10)]
    keys = pl.DataFrame(long + short, ["problem", "n", "k", "horizon"], orient="row")
    rows = keys[np.where(rng.random(count) < 0.2, rng.integers(0, 3, count), rng.integers(3, len(keys), count))]
    t = rng.integers(1, rows["n"].to_numpy() + 1)
    observed = np.where(rows["problem"] == "offers", rng.random(count), rng.integers(1, np.minimum(t, 20) + 1))
    rows = rows.with_columns(t=t, observed=observed)
    with stoptables.connect(dataset(1)[0]) as tables:

        def one_by_one() -> list[bool]:
            query = "SELECT accept FROM decide($problem, $n, $t, $observed, k := $k, horizon := $horizon)"
            return [tables.sql(query, row).item() for row in rows.head(50).iter_rows(named=True)]

        assert one_by_one() == tables.decide_all(rows)["accept"].head(50).to_list()
        ours, fifty = medians(lambda: tables.decide_all(rows), one_by_one, repeats=3)
    theirs = fifty / 50 * count
    report("decide_all, a million rows", ours, "a query a row", theirs, "1,000 times", theirs >= 1000 * ours)


SECTIONS = [macro, decide]
