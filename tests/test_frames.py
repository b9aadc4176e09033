"""What an analyst has in hand: frames, columns, arrays and NumPy's numbers."""

import pickle
from decimal import Decimal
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
    decided = small.decide_all(pd.DataFrame({**ROW, **mine}).set_index("name"))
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
