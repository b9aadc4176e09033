"""Lookups in SQL."""

import duckdb
import numpy as np
import polars as pl
from timing import dataset, medians, report

import stoptables


def macro() -> None:
    one, ten = dataset(1)[0], dataset(10)[0]
    plain, macro = duckdb.connect(), "FROM solution('top_k', 100, k := 5)"
    query = (
        f"FROM '{one}/current/solutions/problem=top_k/horizon=fixed/*.parquet' WHERE n = 100 AND k = 5 AND picks = 1"
    )
    with stoptables.connect(one) as small, stoptables.connect(ten) as large:
        works = (lambda: plain.sql(query).pl(), lambda: small.sql(macro), lambda: large.sql(macro))
        first, first_larger = medians(*works[1:], repeats=2)
        theirs, ours, larger = medians(*works, repeats=100)
    report("FROM solution(...)", ours, "the one partition", theirs, "at most 3", ours <= 3 * theirs)
    report("  on ten times the dataset", larger, "the standard one", ours, "at most 1.5", larger <= 1.5 * ours)
    print(f"  a connection's first few queries: {first * 1e3:.0f} ms, and {first_larger * 1e3:.0f} ms on the larger")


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
