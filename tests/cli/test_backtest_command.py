"""`backtest` and `solve --interval`, in real processes."""

import csv
import io
import json

import polars as pl

import stoptables
from datasets import run
from marketplace import draw


def test_backtest_prints_a_verdict_or_every_search_and_keeps_names_as_text(tmp_path):
    bids = draw(["=1+1", "van\x1b[2J"], rows=60)
    rows = [(name, price / 3 if i >= 40 else price) for name, prices in bids.items() for i, price in enumerate(prices)]
    pl.DataFrame(rows, ["kind", "price"], orient="row").write_parquet(file := tmp_path / "bids.parquet")
    words = ("backtest", "offers", "--offers", file, "--by", "kind", "--n", 4, "--window", 40)
    table, as_csv, as_json = (run(*words, "--format", form) for form in ("table", "csv", "json"))
    for phrase in ("10 searches in 2 segments", "furthest short", "\nvan\\x1b[2J ", "The promise did not hold."):
        assert phrase in table.stdout
    assert "on 10 windows" in table.stderr
    assert {row["segment"] for row in csv.DictReader(io.StringIO(as_csv.stdout))} == {"'=1+1", "van\\x1b[2J"}
    assert json.loads(as_json.stdout) == stoptables.backtest("offers", 4, window=40, offers=file, by="kind").to_dicts()


def test_an_interval_is_a_list_in_json_and_two_columns_in_csv():
    words = ("solve", "offers", "--offers", "1,2,5,11", "--n", 3, "--interval", "--format")
    expected = stoptables.solve("offers", 3, offers=[1, 2, 5, 11], interval=True).interval
    assert list(json.loads(run(*words, "json").stdout).items())[-1] == ("interval", list(expected))
    row = next(csv.DictReader(io.StringIO(run(*words, "csv").stdout)))
    assert (float(row["interval_low"]), float(row["interval_high"])) == expected
