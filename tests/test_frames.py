"""What an analyst has in hand: frames, columns, arrays and NumPy's numbers."""

import pickle
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import stoptables
from stoptables import InputError

FRAMES = [pl.DataFrame, pl.LazyFrame, pd.DataFrame, pa.table]
COLUMNS = [list, np.array, pl.Series, pd.Series]
ROW = {"problem": ["offers"], "n": [10], "t": [1], "observed": [0.5]}


@pytest.mark.parametrize("make", FRAMES)
def test_a_frame_is_read_as_a_file_is(make):
    sales = make({"price": [10.0, None, 30.0, 50.0], "rooms": [1, 2, 3, 4]})
    solution = stoptables.solve("offers", n=2, offers=sales, column="price", where="rooms < 4")
    assert solution.value == 25
    with pytest.raises(InputError, match=r"^frame: .* could each hold the values"):
        stoptables.solve("offers", n=2, offers=sales)


@pytest.mark.parametrize("make", [*COLUMNS, lambda lengths: pd.DataFrame({"length": lengths})])
def test_a_horizon_may_be_observed_lengths(make):
    observed = stoptables.solve("best", horizon=make([3, 0, 5, 5]))
    assert (observed.n, observed.value) == (5, stoptables.solve("best", horizon={"weights": [0, 0, 1, 0, 2]}).value)


@pytest.mark.parametrize("make", COLUMNS)
def test_a_column_of_scores_is_one_search(make, small):
    result = stoptables.replay("best", make([3, 1, 5, 4, 2]), n=5, tables=small)
    assert result.decisions["decision"].to_list() == ["pass", "pass", "accept", "not reached", "not reached"]


def test_searches_may_be_named_by_the_index(small):
    scores = pd.DataFrame({"search": ["<a>", "<a>", "b", "b"], "score": [1, 2, 2, 1]}).set_index("search")
    result = stoptables.replay("best", scores, n=2, tables=small)
    assert result.searches.select("search", "achieved").rows() == [("<a>", 1), ("b", 0)]


@pytest.mark.parametrize(
    "scores",
    [
        [np.int64(0), 0.9, 0.4],
        [Decimal(0), Fraction(9, 10), None, np.nan, 0.4],
        np.array([np.int8(0), 0.9, 0.4], object),
        pd.Series([np.int8(0), 0.9, pd.NA, 0.4]),
        pd.Series([0, 0.9, None, 0.4], dtype="Float32"),
        pd.Series([0, 0.9, 0.4], pd.Index([7, 8, 9], name="score"), name="bid"),
        pd.Index([0, 0.9, 0.4]),
        pd.array([0, 0.9, None, 0.4]),
        pl.Series([0, 0.9, 0.4], dtype=pl.Float32),
        pa.chunked_array([[0, 0.9], [None, 0.4]]),
    ],
)
def test_a_columns_numbers_arrive_as_they_are(scores, small):
    assert stoptables.replay("offers", scores, n=3, tables=small).decisions["score"].to_list() == [0, 0.9, 0.4]


def test_a_list_of_lengths_loses_none_and_rounds_none():
    assert stoptables.solve("best", horizon=[np.int8(5), 300]).n == 300
    assert stoptables.solve("best", horizon=pd.Series([5, 8, None], dtype="Int64")).n == 8
    for lengths, fault in (([np.int64(5), 8.5], "whole"), ([5, True], "must be a number"), ([[5, 8]], "be a number")):
        with pytest.raises(InputError, match=fault):
            stoptables.solve("best", horizon=lengths)


def test_a_column_keeps_its_index_and_its_name(small):
    scores = pd.Series([1, 2, 2, 1], pd.Index([7, 7, 8, 8], name="search"), name="bid")
    for more in ({}, {"column": "bid"}):
        assert stoptables.replay("best", scores, n=2, tables=small, **more).searches["achieved"].to_list() == [1, 0]


def test_counts_of_lengths_bring_a_warning(caplog):
    lengths = pd.Series([5, 5, 5, 5, 8, 8, 20], name="length")
    assert stoptables.solve("best", horizon=lengths).n == 20
    assert "value_counts" not in caplog.text
    assert stoptables.solve("best", horizon=lengths.value_counts()).n == 4
    assert "value_counts" in caplog.text


@pytest.mark.parametrize("make", FRAMES)
def test_a_frame_is_one_horizon_where_several_may_be_given(make, tmp_path):
    lengths, right = make({"length": [5, 8, 20]}), stoptables.compare("best", n=10, true_horizon=[[5, 8, 20]])
    assert right["true_n"].unique().to_list() == [20]
    assert stoptables.compare("best", n=10, true_horizon=lengths)["value"].equals(right["value"])
    assert "n = 20" in stoptables.plot("best", horizon=lengths, solve=True, output=tmp_path / "a.svg").read_text()


@pytest.mark.parametrize("name", ["rules", "Thresholds", "problems", "_rules", "kept", 1])
def test_a_frame_hides_nothing_that_is_needed(name, small_tables):
    with stoptables.connect(small_tables) as tables:
        tables.sql("CREATE TEMP VIEW Kept AS SELECT 7")
        with pytest.raises(InputError, match=r"give the frame another|must be text"):
            tables.sql("SELECT 1", {name: pl.DataFrame(ROW)})
        assert tables.sql("FROM kept").item() == 7


@pytest.mark.parametrize("name", ["accepts", "outcomes", "snapshot"])
def test_a_frame_may_have_the_name_of_a_newer_view(name, small):
    assert small.sql(f"FROM {name}", {name: pl.DataFrame({"x": 7})}).item() == 7
    assert "x" not in small.sql(f"FROM {name} LIMIT 0").columns


def test_sql_reads_a_named_index_as_the_last_columns(small):
    repeated = pd.DataFrame([[1, 2]], pd.Index(["Ann"], name="name"), ["n", "n"])
    assert small.sql("FROM mine", {"mine": repeated}).rows() == [(1, 2, "Ann")]
    grouped = pd.DataFrame({"name": "Ann", "t": [3, 5]}).groupby("name").agg({"t": ["min", "max"]})
    assert small.sql("FROM mine", {"mine": grouped}).to_dicts() == [{"t_min": 3, "t_max": 5, "name": "Ann"}]
    assert list(repeated.columns) == ["n", "n"]


@pytest.mark.parametrize(("index", "warns"), [("id", False), ("t", False), ("k", True), ("Horizon", True)])
def test_decide_all_leaves_out_the_index_and_warns_if_it_matters(small, caplog, index, warns):
    decided = small.decide_all(pd.DataFrame(ROW).rename_axis(index))
    assert decided.equals(small.decide_all(pl.DataFrame(ROW)))
    assert ("reset_index()" in caplog.text) == warns


@pytest.mark.parametrize("make", FRAMES)
def test_sql_reads_a_frame_for_one_call(make, small):
    query = "SELECT skip FROM mine JOIN solutions USING (n) WHERE (problem, picks, horizon) = ($problem, 1, 'fixed')"
    assert small.sql(query, {"mine": make({"n": [100]}), "problem": "best"}).item() == 37
    with pytest.raises(InputError, match="mine does not exist"):
        small.sql("FROM mine")


def test_decide_all_takes_options_as_arguments_and_warns_of_columns(small, caplog):
    assert small.decide_all(pl.DataFrame({**ROW, "cost": 0.2, "buy": True}))["accept"].to_list() == [False]
    assert "ignores buy, cost" in caplog.text
    assert small.decide_all(pl.DataFrame(ROW), cost=0.2, buy=True)["accept"].to_list() == [True]


def test_decide_all_keeps_what_pandas_holds(small):
    mine = {"name": ["Ann"], "when": [pd.Timestamp("2026-01-05 09:00", tz="America/New_York")]}
    mine |= {"month": [pd.Period("2026-01")], "band": pd.cut([3], [0, 5])}
    decided = small.decide_all(pd.DataFrame({**ROW, **mine}))
    assert decided.select("name", "month", "band", "accept").row(0) == ("Ann", "2026-01", "(0, 5]", False)
    assert decided["when"].dt.hour().item() == 9
    assert small.decide_all(decided)["when"].dt.hour().item() == 9


@pytest.mark.parametrize(("habit", "warning"), [("value_counts", "value_counts"), ("to_dict", "row numbers")])
def test_a_series_that_is_probably_misread_brings_a_warning(caplog, habit, warning):
    prices = pd.Series([300, 310, 310, 350])
    stoptables.solve("offers", n=3, offers=prices)
    stoptables.solve("offers", n=3, offers=prices.value_counts().to_dict())
    assert not caplog.text
    stoptables.solve("offers", n=3, offers=getattr(prices, habit)())
    assert warning in caplog.text


@pytest.mark.parametrize(
    "asked", [{"n": np.int64(10)}, {"n": np.arange(5, 9), "kind": "value"}, {"n": pd.Series([5, 50]), "kind": "value"}]
)
def test_plot_takes_numpys_numbers_and_an_open_connection(small, tmp_path, asked):
    path = stoptables.plot("top_k", k=np.int64(2), **asked, tables=small, solve=True, output=tmp_path / "a.svg")
    assert isinstance(path, Path)
    assert pickle.loads(pickle.dumps(path)) == tmp_path / "a.svg"
    assert "k = 2" in path.read_text()


def test_decimals_from_a_database_are_numbers():
    assert stoptables.solve("offers", n=2, offers=[Decimal("0.5"), Decimal("1.5")], cost=Decimal(0)).value == 1.25


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        (lambda tables: tables.lookup("best", n=12345, solve=True), "to `connect`"),
        (lambda tables: tables.decide("best", n=10, t=3, observed=1), "takes rank"),
        (lambda tables: tables.decide("best", n=10, rank=1), "t is needed"),
        (lambda tables: tables.lookup("top_k", n=100, k=0.1), '"10%"'),
        (lambda tables: tables.decide_all(pl.DataFrame(ROW), n=5), "as a column of the frame"),
        (lambda tables: tables.sql("SELECT ?", 100), "a list or a dict"),
        (lambda tables: stoptables.status(tables), "a folder or an address"),
        (lambda _: stoptables.build({"sweep": []}, tables="nowhere"), "must be a path"),
        (lambda _: stoptables.solve("offers", n=2, offers=[1, np.nan]), "missing values"),
        (lambda _: stoptables.solve("offers", n=2, discount="5%"), "such as 0.95"),
    ],
)
def test_a_slip_gets_advice(small, slip, advice):
    with pytest.raises(InputError, match=advice):
        slip(small)
