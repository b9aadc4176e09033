"""The shipped example builds, and gives one answer in Python, DuckDB, SQLite and PostgreSQL."""

import sqlite3
from contextlib import closing

import duckdb
import polars as pl
import pytest

import stoptables
from datasets import ROOT, read_query
from postgres import database, postgres_server  # noqa: F401

EXAMPLES, SEGMENT = ROOT / "data/examples", "West/Model 3"


def test_every_engine_gives_the_policy_that_solve_gives_for_the_segments_rows(tmp_path, database):  # noqa: F811
    report = stoptables.build(EXAMPLES / "cars.toml", tables=(folder := tmp_path / "cars"))
    assert (report.cells, [each.segment for each in report.checks]) == (9, ["West/Roadster"])
    bids = pl.read_csv(EXAMPLES / "bids.csv").filter(region="West", model="Model 3")["price"]
    solved = stoptables.solve("offers", 14, offers=bids, rate=len(bids) / 180, cost=25, fallback=18900)
    threshold = solved.thresholds["threshold"][2]
    stoptables.export(database.address(), folder)
    with (
        stoptables.connect(folder) as tables,
        duckdb.connect(stoptables.export(tmp_path / "cars.duckdb", folder)) as duck,
        closing(sqlite3.connect(stoptables.export(tmp_path / "cars.sqlite", folder))) as lite,
    ):
        for offer in (threshold - 0.01, threshold + 0.01):
            decision = tables.decide("car", segment=SEGMENT, t=3, offer=offer)
            assert (decision.accept, decision.threshold) == (offer > threshold, pytest.approx(threshold, rel=1e-12))
            right = [(decision.accept, decision.threshold, report.snapshot)]
            query = "SELECT accept, threshold, snapshot FROM decide('car', NULL, 3, ?, segment := ?), snapshot"
            assert duck.execute(query, [offer, SEGMENT]).fetchall() == right
            assert (
                database.run("SELECT * FROM stoptables.decide('car', 3, %s, segment => %s)", [offer, SEGMENT]) == right
            )
            state = {**solved.cell.key._asdict(), "problem": "car", "segment": SEGMENT, "picks_left": 1, "t": 3}
            assert lite.execute(read_query("exports.md", "ASK"), {**state, "observed": offer}).fetchall() == [
                (decision.accept,)
            ]
