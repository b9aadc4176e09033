"""The view `accepts` decides as `decide_all` does, in DuckDB and after a trip through CSV into SQLite."""

import csv
import sqlite3
from contextlib import closing

import duckdb
import polars as pl
import pytest

import stoptables
from datasets import list_states, read_query, run

GRID = """
[problems]
die = { kind = "offers", offers = "integers(1,6)" }
cheap = { kind = "offers", offers = "integers(1,6)", buy = true }
signed = { kind = "offers", offers = [-1, 0, 1] }
cheap_signed = { kind = "offers", offers = [-1, 0, 1], buy = true }
dear_looks = { kind = "offers", offers = "integers(1,6)", cost = 1 }
slots = { kind = "offers", offers = "integers(1,6)", weights = [1, 10, 100] }
bands = { kind = "rank_reward", reward = [5, -2, 0, 9] }

[[sweep]]
problem = ["die", "cheap", "signed", "cheap_signed", "best", "top_k", "kth_best", "expected_rank", "bands"]
n = [2, 6]
k = [1, 2]
picks = [1, 2]
horizon = ["fixed", "binomial(0.8)"]
thresholds = true

[[sweep]]
problem = ["dear_looks", "slots", "offers"]
n = [3, 5]
horizon = ["fixed", "poisson"]
"""
KEY = ["problem", "n", "k", "picks", "horizon", "segment"]
ASK, SLOT = (read_query("exports.md", name).replace(":", "$") for name in ("ASK", "SLOT"))


@pytest.fixture(scope="module")
def decided(tables):
    states = pl.DataFrame(list(list_states(tables)), [*KEY, "picks_left", "t", "observed"], orient="row")
    decided = tables.decide_all(states)
    assert all(decided["accept"].to_list().count(answer) > 200 for answer in (True, False, None))
    return [(state, *answer) for state, answer in zip(states.to_dicts(), decided["accept", "slot"].rows(), strict=True)]


def test_the_documented_query_decides_in_duckdb(tables, decided):
    for state, accept, _ in decided[::150]:
        assert tables.sql(ASK, state).rows() == ([] if accept is None else [(accept,)]), state


def test_every_state_is_decided_alike_after_csv_and_sqlite(folder, decided):
    with closing(sqlite3.connect(":memory:")) as database:
        for table, figures in (("accepts", "picks_left t_from t_to low high"), ("solutions", "max_steps")):
            names = [*KEY, *figures.split()]
            printed = run("sql", f"SELECT {', '.join(names)} FROM {table}", "--tables", folder, "--format", "csv")
            types = {"problem": "TEXT", "horizon": "TEXT", "segment": "TEXT", "low": "REAL", "high": "REAL"}
            columns = (f"{name} {types.get(name, 'INTEGER')}" for name in names)
            database.execute(f"CREATE TABLE {table} ({', '.join(columns)})")
            rows = list(csv.reader(printed.stdout.splitlines()))[1:]
            database.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * len(names))})", rows)
            database.execute(f"CREATE INDEX {table}_key ON {table} ({', '.join(KEY)})")
        for state, accept, slot in decided:
            assert database.execute(ASK, state).fetchall() == ([] if accept is None else [(accept,)]), state
            if state["problem"] == "slots" and accept is not None:
                assert database.execute(SLOT, state).fetchall() == [(slot,)], state


def test_the_ends_are_finite_doubles(tables):
    rows = tables.sql("FROM accepts")
    figures = {"picks_left": pl.Int64, "t_from": pl.Int64, "t_to": pl.Int64, "low": pl.Float64, "high": pl.Float64}
    assert list(rows.schema.items())[5:-1] == list(figures.items())
    assert [*rows.columns[:5], rows.columns[-1]] == KEY
    assert (rows["low"].min(), rows["high"].max()) == (-1e308, 1e308)
    assert (rows["low"] <= rows["high"]).all()
    query = (
        "SELECT low, high FROM accepts WHERE problem = ? AND n = 2 AND picks = 1 AND horizon = 'fixed' ORDER BY t_from"
    )
    assert tables.sql(query, ["die"]).rows() == [(3.5000000000000004, 1e308), (-1e308, 1e308)]
    assert tables.sql(query, ["cheap"]).rows() == [(-1e308, 3.4999999999999996), (-1e308, 1e308)]


def test_an_exported_database_has_the_same_rows(folder, tables, tmp_path):
    query = "FROM accepts ORDER BY ALL"
    with duckdb.connect(stoptables.export(tmp_path / "one.duckdb", folder), read_only=True) as exported:
        assert exported.sql(query).fetchall() == tables.sql(query).rows()
