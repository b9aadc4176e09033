"""DataFusion, which shares no code with DuckDB or with the writer, reads the same tables and decides alike."""

import re

import pytest
from datafusion import SessionContext

from datasets import read_query
from stoptables.results.schema import TABLES

ASK, ACCEPTS = read_query("exports.md", "ASK"), read_query("sql.md", "ACCEPTS")
GRID = """
[problems]
signed = { kind = "offers", offers = [-1, 0, 1] }
cheap = { kind = "offers", offers = [-1, 0, 1], buy = true }
negative = { kind = "offers", offers = [-6, -4, -2] }

[[sweep]]
problem = ["best", "top_k", "offers", "signed", "cheap", "negative"]
n = [2, 3, 20]
k = [1, 2]
picks = [1, 2]
horizon = ["fixed", "binomial(0.8)", "power_hazard(1e-5)"]
thresholds = true

[[sweep]]
problem = "best"
n = 10
compare = ["uniform"]
"""


@pytest.fixture(scope="module")
def ask(folder):
    engine, snapshot = SessionContext(), (folder / "current").resolve()
    for table in TABLES:
        engine.sql(f"CREATE EXTERNAL TABLE {table} STORED AS PARQUET LOCATION '{snapshot}/{table}/'")
    engine.sql(ACCEPTS)
    return lambda query: [tuple(row.values()) for row in engine.sql(query).to_pylist()]


@pytest.mark.parametrize("table", [*TABLES, "accepts"])
def test_every_table_has_the_same_rows(ask, tables, table):
    right = tables.sql(f"FROM {table}")
    columns = ", ".join(f'"{name}"' for name in right.columns)
    assert sorted(ask(f"SELECT {columns} FROM {table}"), key=repr) == sorted(right.rows(), key=repr)


def test_a_filter_finds_each_horizon(ask, tables):
    counts = tables.sql("SELECT horizon, count(*) FROM solutions GROUP BY horizon").rows()
    assert len(counts) == 3
    for horizon, count in counts:
        assert ask(f"SELECT count(*) FROM solutions WHERE horizon = '{horizon}'") == [(count,)]


@pytest.mark.parametrize(
    ("problem", "n", "t", "observed", "right"),
    [
        ("signed", 2, 1, 0, [(False,)]),  # a tie
        ("signed", 2, 2, -1, [(True,)]),  # forced
        ("cheap", 2, 1, -1, [(True,)]),
        ("cheap", 2, 1, 1, [(False,)]),
        ("best", 20, 8, 1, [(True,)]),
        ("best", 20, 21, 1, []),
        ("best", 19, 8, 1, []),
    ],
)
def test_the_documented_query_decides(ask, problem, n, t, observed, right):
    cell = {"problem": problem, "n": n, "k": 1, "picks": 1, "horizon": "fixed", "segment": ""}
    state = {**cell, "picks_left": 1, "t": t, "observed": observed}
    assert ask(re.sub(r":(\w+)", lambda name: repr(state[name[1]]), ASK)) == right
