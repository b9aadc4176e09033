"""A rate, a reserve and a series as users meet them: asked for, fitted, stored by segment, looked up and verified."""

import logging
import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

import stoptables
from stoptables import InputError

DIE = [1, 2, 3, 4, 5, 6]
START = datetime(2024, 1, 1)  # a Monday


def make_rows(segment, count, seed=0, first=0, hours=1):
    rng = np.random.default_rng(seed)
    times = [START + timedelta(hours=first + hours * i) for i in range(count)]
    prices = (100 + np.convolve(rng.normal(size=count + 4), np.ones(5), "valid")).round(2)
    return pl.DataFrame({"kind": segment, "time": times, "price": prices})


def build(folder, rows, problem, sweep="n = 6", **flags):
    pl.concat(rows).write_csv(folder / "bids.csv")
    offers = 'offers = {file = "bids.csv", column = "price", by = "kind", order_by = "time"}'
    text = f'[problems.car]\nkind = "offers"\n{offers}\n{problem}\n[[sweep]]\nproblem = "car"\n{sweep}'
    (folder / "cars.toml").write_text(text)
    return stoptables.build(folder / "cars.toml", tables=folder / "tables", **flags)


def read(folder, query):
    with stoptables.connect(folder / "tables") as tables:
        return tables.sql(query).rows()


@pytest.mark.parametrize(
    ("options", "stored"),
    [
        ({"rate": "2/week"}, {"rate": 2 / 7, "step": "1d"}),
        ({"rate": "3 / 2h", "step": "60min"}, {"rate": 1.5, "step": "1h"}),
        ({"rate": "0.3"}, {"rate": 0.3, "step": None}),
        ({"rate": np.array([1, 2, 3])}, {"rate": None}),
        ({"rate": "1/d,2/d,1/w"}, {"rate": None, "step": "1d"}),
        ({"cycle": "1h", "step": "30min", "persistence": 0.5}, {"cycle": 2, "persistence": 0.5}),
    ],
)
def test_spellings(options, stored):
    assert stoptables.solve("offers", 3, offers=DIE, fallback=0, **options).options.items() >= stored.items()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": 1, "fallback": None}, "give a fallback"),
        ({"rate": 1, "fallback": None, "miss": "nothing"}, "rate does not go with miss"),
        ({"rate": -1}, "rate must be from 0"),
        ({"rate": "2/fortnight"}, "such as 0.3 or 2/week"),
        ({"rate": [1, 2]}, "rate has 2 entries"),
        ({"rate": "fit"}, "order_by"),
        ({"rate": 1, "horizon": "poisson"}, "only with the horizons fixed and endless"),
        ({"rate": [1, 2], "horizon": "endless", "n": None, "cost": 1}, "one rate"),
        ({"rate": 1, "horizon": "endless", "n": None}, "needs a cost"),
        ({"rate": 0, "horizon": "endless", "n": None, "cost": 1}, "never end"),
        ({"rate": 1e-9, "horizon": "endless", "n": None, "cost": 1}, "limit"),
        ({"rate": 1, "horizon": "endless", "n": None, "cost": 1e-12, "offers": "normal(0,1)"}, "the limit here"),
        ({"rate": 1, "weights": [1, 2]}, "does not go with weights"),
        ({"rate": 1, "exact": True}, "only in floating point"),
        ({"rate": 1, "outcomes": [3]}, "outcomes does not go with a rate"),
        ({"rate": 1, "n": 10**7}, "the limit for a rate is 1,000,000"),
        ({"rate": 1, "persistence": 0.5}, "does not go with rate"),
        ({"rate": 0, "problem": "best", "offers": None}, "option of offers"),
        ({"step": "5m"}, "length of time"),
        ({"reserve": 3, "fallback": None}, "give a fallback"),
        ({"reserve": 3, "offers": "normal(0,1)"}, "for listed offers"),
        ({"persistence": 1}, "below 1"),
        ({"persistence": 0.5, "offers": "uniform(0,1)"}, "a series is a file"),
        ({"persistence": 0.5, "offers": "1:0.5,2:0.5"}, "offers with chances"),
        ({"persistence": "fit", "offers": "normal(0,1)"}, "no rows to fit"),
        ({"persistence": "fit", "offers": [1, 2, 3]}, "too short"),
        ({"persistence": 0.5, "decline": 0.1}, "does not go with decline"),
        ({"persistence": 0.5, "reserve": 2}, "does not go with reserve"),
        ({"persistence": 0.5, "horizon": "endless", "n": None}, "only with the horizon fixed"),
        ({"persistence": 0.5, "picks": 4}, "more than n"),
        ({"persistence": 0.5, "n": 10**6}, "the limit for a series"),
        ({"persistence": 0.5, "outlook": True}, "outlook does not go with a series"),
        ({"cycle": 24}, "cycle of 24"),
        ({"cycle": "1d"}, "needs a step"),
        ({"cycle": "1d", "step": "7h"}, "whole number of steps"),
        ({"cycle": 2, "offers": make_rows("a", 20), "column": "price", "trim": "10%"}, "holes in a series"),
        ({"cycle": 2, "offers": pl.DataFrame({"price": DIE, "count": DIE}), "weight_column": "count"}, "of weights"),
        ({"cycle": 2, "offers": pl.DataFrame({"x": DIE, "t": DIE}), "order_by": "t", "step": "1h"}, "dates or times"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        stoptables.solve(**{"problem": "offers", "n": 3, "offers": DIE, "fallback": 0, **options})


def test_rows_fall_into_steps_by_their_time_and_the_cycle_starts_on_monday():
    rows = make_rows("a", 60, first=48, hours=12).reverse()  # two a day, from a Wednesday
    timed = stoptables.solve("offers", 9, offers=rows, column="price", order_by="time", step="1d", cycle="1w")
    daily = rows["price"].reverse().to_numpy().reshape(-1, 2).mean(axis=1)
    counted = stoptables.solve("offers", 7, offers=daily, cycle=7)
    assert timed.options["persistence"] == pytest.approx(counted.options["persistence"])
    assert timed.thresholds["threshold"][2:].to_list() == pytest.approx(
        counted.thresholds["threshold"].to_list(), abs=0.01
    )


def test_fitted_rates_stay_with_kept_offers_and_picks_may_exceed_n(tmp_path, caplog):
    caplog.set_level(logging.INFO, "stoptables")
    problem = 'rate = "fit"\nsettings = [{segment = "a", fallback = 90}, {segment = "b", fallback = 95, reserve = 99}, '
    problem += '{segment = "c", fallback = 0, rate = "14/week"}]'
    rows = [make_rows("a", 40, hours=6), make_rows("b", 20, 1), make_rows("c", 12, 2)]
    assert build(tmp_path, rows, problem, "n = 3\npicks = [1, 5]\noutlook = true").cells == 6
    assert caplog.text.count("Fitted the rate over 10 days") == 1
    assert read(tmp_path, "SELECT rate FROM segments ORDER BY segment") == [(4,), (2,), (2,)]
    alone = stoptables.solve("offers", 3, picks=5, offers=rows[1]["price"], rate=2, fallback=95, reserve=99)
    rows[:2] = make_rows("a", 40, hours=12), rows[1].head(2)
    assert build(tmp_path, rows, problem, "n = 3\npicks = [1, 5]\noutlook = true").solved == 2
    assert read(tmp_path, "SELECT rate, status FROM segments ORDER BY segment")[:2] == [(2, "fresh"), (2, "kept")]
    with stoptables.connect(tmp_path / "tables") as tables:
        stored = tables.lookup("car", picks=5, segment="b")
        assert (stored.value, stored.thresholds.rows()) == (alone.value, alone.thresholds.rows())
        assert tables.decide("car", picks=5, segment="b", t=3, offer=99)
        assert "Day 3: accept an offer of 99 or more, which is the reserve." in str(stored)
    assert stoptables.verify(tmp_path / "tables").faults == ()


def test_a_series_that_cannot_be_fitted_holds_up_no_other(tmp_path):
    rows = [make_rows("a", 50), make_rows("b", 40, 1), make_rows("gaps", 30, hours=2), make_rows("long", 300, 3)]
    report = build(tmp_path, rows, 'step = "1h"\ncycle = "4h"\nbuy = true')
    assert [(x.segment, x.check, x.action) for x in report.checks] == [("gaps", "solvable", "left_out")]
    asked = {"offers": rows[1], "column": "price", "order_by": "time", "step": "1h", "cycle": 4, "buy": True}
    alone = stoptables.solve("offers", 6, **asked)
    assert read(tmp_path, "SELECT persistence, cycle FROM segments WHERE segment = 'b'") == [
        (alone.options["persistence"], 4)
    ]
    with stoptables.connect(tmp_path / "tables", solve=True) as tables:
        assert tables.lookup("car", segment="b").thresholds.equals(alone.thresholds)
        assert tables.lookup("car", 7, segment="b").value == stoptables.solve("offers", 7, **asked).value
        assert not tables.decide("car", segment="b", t=1, offer=-5).outside
        query = "SELECT accept, outside FROM (SELECT 1 AS step), decide('car', 6, step, -5, segment := 'b')"
        assert tables.sql(query).rows() == [(True, False)]
    assert stoptables.verify(tmp_path / "tables").faults == ()
    rows[0] = rows[0].with_columns(pl.col("price").reverse())
    assert build(tmp_path, rows, 'step = "1h"\ncycle = "4h"\nbuy = true').solved == 1


def test_a_kept_rate_is_counted_in_todays_step(tmp_path):
    problem, query = 'fallback = 0\nrate = "fit"\n', "SELECT rate, status FROM segments WHERE segment = 'b'"
    build(tmp_path, [make_rows("a", 30), make_rows("b", 30, 1)], problem)
    [(daily, _)] = read(tmp_path, query)
    for _ in range(2):
        build(tmp_path, [make_rows("a", 30), make_rows("b", 2, 1)], problem + 'step = "1h"')
        assert read(tmp_path, query) == [(pytest.approx(daily / 24), "kept")]


@pytest.mark.parametrize(
    ("before", "after"),
    [("", 'persistence = "fit"'), ("", 'rate = "fit"'), ("persistence = 0.5", 'persistence = 0.5\nstep = "1h"')],
)
def test_offers_are_not_kept_for_what_they_were_not_stored_for(tmp_path, before, after):
    build(tmp_path, [make_rows("a", 30), make_rows("b", 30, 1)], f"fallback = 0\n{before}")
    report = build(tmp_path, [make_rows("a", 30), make_rows("b", 2, 1)], f"fallback = 0\n{after}")
    assert [(x.segment, x.action) for x in report.checks] == [("b", "left_out")]
    assert "cannot be kept" in read(tmp_path, "SELECT reason FROM segments WHERE segment = 'b'")[0][0]


@pytest.mark.parametrize("rate", ["", "rate = 0.5"])
def test_under_endless_a_segment_that_never_meets_its_reserve_is_left_out(tmp_path, rate):
    problem = f'{rate}\ncost = 0.1\nreserve = 99\nsettings = [{{segment = "a", reserve = 900}}]'
    report = build(tmp_path, [make_rows("a", 30), make_rows("b", 30, 1)], problem, 'horizon = "endless"\npicks = 2')
    assert [(x.segment, x.check) for x in report.checks] == [("a", "solvable")]
    assert stoptables.verify(tmp_path / "tables").faults == ()


def test_under_endless_a_segment_that_would_wait_too_long_is_left_out(tmp_path):
    (tmp_path / "own.csv").write_text("kind,rate,cost\na,1/10000d,1e-9\nb,2/week,0.1\n")
    rows = [make_rows("a", 30), make_rows("b", 30, 1)]
    report = build(tmp_path, rows, 'settings = "own.csv"', 'horizon = "endless"')
    assert [(x.segment, x.check) for x in report.checks] == [("a", "solvable")]
    assert read(tmp_path, "SELECT step, s.rate FROM problems, segments s WHERE segment = 'b'") == [("1d", 2 / 7)]


def test_settings_sweep_the_options_of_one_list(tmp_path):
    (tmp_path / "grid.toml").write_text("""
        [problems.walk]
        kind = "offers"
        offers = [3, 4, 6, 5, 2, 1, 2, 4]
        settings = [
            {segment = "a", persistence = 0.2},
            {segment = "b", cycle = 2},
            {segment = "c", persistence = 0.9, offers = "normal(0,1)"},
        ]
        [problems.mixed]
        kind = "offers"
        offers = "1..6"
        fallback = 0
        settings = [{segment = "a", rate = 2}, {segment = "b", reserve = 5}, {segment = "c"}]
        [[sweep]]
        problem = ["walk", "mixed"]
        n = 3
        picks = [1, 4]
    """)
    assert stoptables.build(tmp_path / "grid.toml", tables=tmp_path / "tables").cells == 7
    prices = [3, 4, 6, 5, 2, 1, 2, 4]
    asked = [
        *({"offers": DIE, "fallback": 0, **own} for own in ({"rate": 2}, {"reserve": 5}, {})),
        *({"offers": prices, **own} for own in ({"persistence": 0.2}, {"cycle": 2})),
        {"offers": "normal(0,1)", "persistence": 0.9},
    ]
    values = read(tmp_path, "SELECT value FROM solutions WHERE picks = 1 ORDER BY problem, segment")
    assert values == [(stoptables.solve("offers", 3, **options).value,) for options in asked]
    assert stoptables.verify(tmp_path / "tables").faults == ()


def test_words_speak_of_the_step():
    text = str(stoptables.solve("offers", 60, offers="normal(300000,20000)", rate="2/week", fallback=270000))
    for words in (
        "selling within 60 days",
        "about 2 offers a week",
        "Day 60: accept an offer above 270,000.",
        "days taken",
    ):
        assert words in text
    assert "andidate" not in text
    assert "Hour 4 is the last" in str(stoptables.solve("offers", 4, offers=DIE, persistence=0.5, step="1h"))
    assert "counts candidates, not time" in str(stoptables.solve("offers", 4, horizon="poisson"))


@pytest.mark.parametrize("kind", ["thresholds", "stopping"])
def test_plots_speak_of_the_step(tmp_path, kind):
    options = {"offers": DIE, "rate": "2/d", "fallback": 0, "kind": kind, "output": tmp_path / "plot.svg"}
    assert "day t" in stoptables.plot("offers", 5, picks=7, **options).read_text()


def test_neither_solver_loads_the_compiler():
    script = """
import sys, stoptables
stoptables.solve("offers", 5, offers="normal(0,1)", rate=2, fallback=0, outlook=True)
stoptables.solve("offers", 5, offers=[1, 3, 4, 2, 2], persistence="fit")
print(*{"numba", "scipy"} & sys.modules.keys())"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "\n"
