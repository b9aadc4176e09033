"""Each search is held to `solve` on its window's rows, played one offer at a time, and to every choice of offers."""

import datetime as dt
import itertools
import logging

import numpy as np
import polars as pl
import pytest

import stoptables
from datasets import ROOT
from stoptables import InputError, backtest, solve
from stoptables.backtests import searches, walk

MONDAY = dt.datetime(2024, 1, 1)


def draw(count, seed=0):
    return np.random.default_rng(seed).lognormal(3, 0.5, count).round(1).tolist()


def arrivals(days, rate, seed=0):
    """The first day and the last have an offer."""
    random = np.random.default_rng(seed)
    hours = np.sort([0, 24 * days - 1, *random.integers(24 * days, size=int(days * rate))])
    return pl.DataFrame({"time": [MONDAY + dt.timedelta(hours=int(h)) for h in hours], "price": draw(len(hours), seed)})


def score(chosen, n, picks, options):
    """Of these pairs of step and offer, by going through the steps."""
    sign, beta, total = -1 if options.get("buy") else 1, options.get("discount", 1), 0
    for t in range(1, n + 1):
        left = picks - sum(step < t for step, _ in chosen)
        cost = options.get("cost", 0) * (left if "rate" in options else left > 0)
        total += beta ** (t - 1) * (sum(x for step, x in chosen if step == t) - sign * cost)
    return total + (picks - len(chosen)) * options.get("fallback", 0) * beta ** (n - 1)


def check(row, solution, offers, options):
    """`offers` are the search's pairs of step and offer."""
    n, picks, sign, chosen = solution.n, solution.picks, -1 if options.get("buy") else 1, []
    offers = sorted(offers, key=lambda pair: (pair[0], -sign * pair[1]))
    for t, x in offers:
        if len(chosen) < picks and solution.accepts(t, x, picks - len(chosen)):
            chosen.append((t, x))
    offers = [(t, x) for t, x in offers if sign * x >= sign * options.get("reserve", x)]
    sizes = range(picks + 1) if "fallback" in options else [picks]
    every = [score(some, n, picks, options) for size in sizes for some in itertools.combinations(offers, size)]
    expected = {
        "promised": solution.value,
        "achieved": score(chosen, n, picks, options),
        "steps": chosen[-1][0] if len(chosen) == picks else n,
        "first": score(offers[:picks], n, picks, options),
        "last": score(sorted(offers, key=lambda pair: -pair[0])[:picks], n, picks, options),
        "hindsight": min(every) if sign < 0 else max(every),
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-12, abs=1e-12)
    assert all(sign * row["hindsight"] >= sign * row[name] for name in ("achieved", "first", "last"))


@pytest.mark.parametrize("picks", [1, 3])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"buy": True, "cost": 0.7},
        {"cost": 1.5, "discount": 0.9, "fallback": 21},
        {"buy": True, "fallback": 17, "reserve": 15},
        {"reserve": 25, "fallback": 4, "cost": 0.2, "trim": "10%"},
        {"persistence": "fit", "cost": 0.3, "discount": 0.97},
        {"persistence": 0.5, "buy": True, "fallback": 20},
    ],
    ids=str,
)
def test_each_search_is_played_by_what_solve_gives_for_its_window(options, picks):
    prices = draw(73)
    frame = backtest("offers", 6, window=25, picks=picks, offers=pl.DataFrame({"price": prices}), **options)
    assert frame.columns == ["segment", "start", "promised", "achieved", "steps", "first", "last", "hindsight"]
    assert frame["start"].to_list() == list(range(26, 69, 6))
    for row in frame.iter_rows(named=True):
        at = row["start"] - 1
        solution = solve("offers", 6, picks=picks, offers=pl.DataFrame({"price": prices[at - 25 : at]}), **options)
        check(row, solution, list(enumerate(prices[at : at + 6], 1)), options)


@pytest.mark.parametrize(
    ("picks", "options"),
    [
        (1, {"rate": "fit", "fallback": 15}),
        (4, {"rate": "fit", "fallback": 19, "cost": 0.8, "discount": 0.95, "reserve": 16}),
        (2, {"rate": 1.5, "fallback": 30, "cost": 1, "buy": True}),
        (2, {"rate": [1, 2, 0.5], "fallback": 5}),
    ],
    ids=str,
)
def test_with_a_rate_a_step_holds_the_rows_of_its_day(picks, options):
    rows = arrivals(41, 1.6)
    frame = backtest("offers", 3, window="2w", picks=picks, offers=rows.reverse(), order_by="time", **options)
    assert frame["start"].to_list() == list(range(15, 40, 3))
    rows = rows.with_columns(day=(pl.col("time") - MONDAY).dt.total_days() + 1)
    for row in frame.iter_rows(named=True):
        days = rows.with_columns(pl.col("day") - row["start"] + 1)
        window = days.filter(pl.col("day").is_between(-13, 0))["price"].to_list()
        own = options | ({"rate": len(window) / 14} if options["rate"] == "fit" else {})
        offers = days.filter(pl.col("day").is_between(1, 3)).select("day", "price").rows()
        check(row, solve("offers", 3, picks=picks, offers=window, **own), offers, options)


def test_a_search_starts_with_the_cycle_and_its_window_keeps_the_places_of_the_whole():
    prices = np.array(draw(90)) + np.resize([0, 40, 10, 0, 0, 25], 90)
    rows = pl.DataFrame({"time": [MONDAY + dt.timedelta(hours=4 * i) for i in range(90)], "price": prices})[2:]
    options = {"order_by": "time", "step": "4h", "cycle": "1d"}
    frame = backtest("offers", 8, window=20, offers=rows, **options)
    assert frame["start"].to_list() == [23, 35, 47, 59, 71]  # each is a midnight
    for row in frame.iter_rows(named=True):
        at = row["start"] - 1
        solution = solve("offers", 8, offers=rows[at - 20 : at], **options)
        check(row, solution, list(enumerate(rows["price"][at : at + 8], 1)), {})


def test_a_series_with_gaps_takes_its_last_price_and_skips_what_it_cannot_play(caplog):
    days = [day for day in range(70) if day % 7 < 5 and not 42 <= day < 49]
    rows = pl.DataFrame({"day": [MONDAY + dt.timedelta(day) for day in days], "price": [1000 - day for day in days]})
    frame = backtest("offers", 7, window="3w", offers=rows, order_by="day", step="1d", persistence=0, reserve=None)
    assert frame["start"].to_list() == [22, 29, 36, 50, 57]
    assert frame["steps"].to_list() == [5] * 5
    assert frame["achieved"].to_list() == frame["last"].to_list() == [975, 968, 961, 947, 940]
    assert "1 as the search has fewer prices than picks" in caplog.text


def test_without_a_rate_a_length_of_time_holds_the_rows_that_came_in_it(caplog):
    rows = arrivals(60, 0.8)
    frame = backtest("offers", 2, window=dt.timedelta(days=14), offers=rows, order_by="time")
    first = len(rows.filter(pl.col("time") < MONDAY + dt.timedelta(14)))
    windows = {
        at + 1: rows[:at].filter(pl.col("time") >= rows["time"][at] - dt.timedelta(14))["price"].to_list()
        for at in range(first, len(rows) - 1, 2)
    }
    promised = {start: solve("offers", 2, offers=own).value for start, own in windows.items() if len(own) >= 10}
    assert dict(frame.select("start", "promised").rows()) == promised
    assert f"{len(windows) - len(promised)} as the window has under 10 rows" in caplog.text


@pytest.mark.parametrize(
    "options",
    [
        {"trim": "5%"},
        {"cycle": 4},
        {"step": "12h", "cycle": "1d"},
        {"rate": "fit", "fallback": 9},
        {"decline": 0.4, "fallback": 9},
    ],
    ids=str,
)
def test_later_rows_change_no_earlier_search(options):
    rows = pl.concat(arrivals(80, 3, seed).with_columns(kind=pl.lit(name)) for seed, name in enumerate("ab"))
    past, future = (rows.filter((pl.col("time") < MONDAY + dt.timedelta(50)) == before) for before in (True, False))
    others = future.filter(kind="b").gather_every(3).with_columns(pl.col("price") * 50)
    known, *more = (
        backtest("offers", 4, window=30, offers=data, column="price", by="kind", order_by="time", **options)
        for data in (past, rows, pl.concat([past, others]))
    )
    assert len(known) >= 10
    for frame in more:
        assert frame.join(known, ["segment", "start"], "semi").equals(known)


@pytest.mark.parametrize("options", [{"fallback": 1, "cost": 0.1}, {"miss": "nothing", "discount": 0.95}], ids=str)
def test_declines_are_drawn_as_often_as_the_policy_expects(options):
    prices = np.random.default_rng(1).integers(1, 7, 16_000)
    frame = backtest("offers", 4, window=400, picks=2, offers=prices, decline=0.5, **options)
    gap = frame["achieved"] - frame["promised"]
    assert abs(gap.mean()) < 3 * gap.std() / len(gap) ** 0.5 < 0.2
    assert (frame["hindsight"] >= frame["achieved"]).all()


def write_market(folder, problem="", sweep="n = 5"):
    bids = {"=1+1": draw(60, 1), "van": draw(45, 2), "new": draw(4, 3)}
    pl.DataFrame([(k, x) for k, xs in bids.items() for x in xs], ["kind", "price"], orient="row").write_csv(
        folder / "b.csv"
    )
    (folder / "grid.toml").write_text(
        '[problems.other]\nkind = "offers"\noffers = "gone.csv"\n'
        '[problems.car]\nkind = "offers"\noffers = { file = "b.csv", by = "kind" }\n'
        f'{problem}\n[[sweep]]\nproblem = "car"\n{sweep}\n'
    )
    return folder / "grid.toml", bids


def test_each_segment_has_its_own_settings_whether_alone_or_with_the_others(tmp_path, caplog, monkeypatch):
    settings = 'settings = [{kind = "van", n = 4, picks = 2, cost = 1}, {kind = "typed", offers = "1..6"}]'
    grid, bids = write_market(tmp_path, f"cost = 0.25\n{settings}")
    monkeypatch.setattr(walk, "_CHUNK_WORK", 100)
    frame = backtest("car", window=20, grid=grid)
    assert frame["segment"].value_counts().sort("segment").rows() == [("=1+1", 8), ("van", 6)]
    assert "no rows of data, such as 'typed'" in caplog.text
    assert "No search was played in 1 of the 3 segments" in caplog.text
    for name, n, picks, cost in (("=1+1", 5, 1, 0.25), ("van", 4, 2, 1)):
        assert backtest("car", window=20, grid=grid, segment=name).equals(frame.filter(segment=name))
        for row in frame.filter(segment=name).iter_rows(named=True):
            at = row["start"] - 1
            solution = solve("offers", n, picks=picks, cost=cost, offers=bids[name][at - 20 : at])
            check(row, solution, list(enumerate(bids[name][at : at + n], 1)), {"cost": cost})


def test_segments_without_by_share_the_rows_even_of_a_typed_list(write_grid):
    settings = 'settings = [{segment = "cheap", cost = 0}, {segment = "dear", cost = 3}]'
    grid = write_grid(f'[problems.x]\nkind = "offers"\noffers = {draw(40)}\n{settings}', problem="x", n=4)
    frame = backtest("x", window=12, grid=grid)
    for name, cost in (("cheap", 0), ("dear", 3)):
        alone = backtest("offers", 4, window="12", offers=",".join(map(str, draw(40))), cost=cost)
        assert frame.filter(segment=name).drop("segment").equals(alone.drop("segment"))


def test_min_rows_comes_from_the_call_or_the_grid(tmp_path):
    grid, _ = write_market(tmp_path, "checks.min_rows = 21")
    with pytest.raises(InputError, match="every search is skipped: 13 as the window has under 21 rows"):
        backtest("car", window=20, grid=grid)
    assert len(backtest("car", window=20, grid=grid, min_rows=20)) == 13


@pytest.mark.parametrize(
    ("sweep", "message"),
    [("n = [5, 6]", "one n"), ("n = 5\npicks = [1, 2]", "one picks"), ('n = 5\nhorizon = "poisson"', "horizon fixed")],
)
def test_a_grid_must_settle_the_search(tmp_path, sweep, message):
    grid, _ = write_market(tmp_path, sweep=sweep)
    with pytest.raises(InputError, match=message):
        backtest("car", window=20, grid=grid)
    assert len(backtest("car", 5, window=20, picks=1, horizon="fixed", grid=grid)) == 13


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"window": None}, "give `window`"),
        ({"window": 0}, "window must be a whole number"),
        ({"window": "soon"}, "a length of time such as"),
        ({"window": "60d"}, "needs `order_by`"),
        ({"window": "36h", "step": "1d"}, "whole number of steps of 1d"),
        ({"window": 10**18}, "no search fits: the data has 40 steps"),
        ({"n": None}, "one n"),
        ({"n": 10**12}, "the limit is"),
        ({"picks": 5}, "more than n"),
        ({"horizon": "poisson"}, "horizon fixed"),
        ({"offers": "normal(0,1)"}, "walks through past offers"),
        ({"offers": "1:0.5,2:0.5"}, "walks through past offers"),
        ({"offers": None, "problem": "best"}, "walks through past offers"),
        ({"offers": pl.DataFrame({"price": draw(40), "w": 2}), "column": "price", "weight_column": "w"}, "of weights"),
        ({"weights": [1, 2]}, "weights for the picks"),
        ({"rate": 2, "fallback": 0}, "column of dates"),
        ({"reserve": 20}, "give a fallback"),
        ({"decline": 0.5, "miss": "random"}, "with decline"),
        ({"cycle": 11}, "no series can be fitted"),
        ({"segment": "x"}, "has no segment 'x'"),
        ({"output": "chart.txt"}, r"\.png"),
    ],
)
def test_what_cannot_be_tested_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        backtest(**{"problem": "offers", "n": 4, "window": 12, "offers": draw(40), **arguments})


def test_a_problem_of_a_grid_is_read_only_as_the_grid_says():
    with pytest.raises(InputError, match="takes its options from the grid, so where cannot"):
        backtest("car", grid=ROOT / "data/examples/cars.toml", window="60d", where="price > 0")


def test_work_past_a_limit_is_refused_before_it_starts():
    rows = pl.DataFrame({"time": [MONDAY, MONDAY + dt.timedelta(3000)], "price": [1, 2]})
    with pytest.raises(InputError, match=f"the limit is {searches.MOST_SEARCHES:,}"):
        backtest("offers", 2, window=60, offers=rows, order_by="time", step="1s", rate=1, fallback=0)
    with pytest.raises(InputError, match=f"the limit is {walk.MOST_WORK:,}"):
        backtest("offers", 1, window=100_000, offers=np.arange(200_000))


def verdict(caplog, *arguments, **options):
    caplog.clear()
    with caplog.at_level(logging.INFO, "stoptables"):
        backtest("offers", *arguments, **options)
    return caplog.messages[-1]


@pytest.mark.parametrize("buy", [False, True])
def test_the_verdict_tells_independent_offers_from_a_random_walk(caplog, buy):
    steps = np.random.default_rng(3).normal(size=4000)
    words = verdict(caplog, 10, window=200, offers=100 + steps, buy=buy)
    for phrase in ("The promise held", "Waiting pays", "policy beat taking the last"):
        assert phrase in words
    words = verdict(caplog, 10, window=200, offers=100 + steps.cumsum(), buy=buy)
    for phrase in ("The promise did not hold", "Waiting gains nothing", "no better than taking the last"):
        assert phrase in words


def test_one_search_or_one_price_proves_nothing(caplog):
    assert "cannot tell whether the promise held" in verdict(caplog, 3, window=10, offers=[*range(10), 0, 0, 99])
    assert verdict(caplog, 2, window=10, offers=[0.1] * 50).count("The two came to the same") == 3


def test_segments_that_move_together_do_not_shrink_the_standard_error():
    from stoptables.backtests.backtest import run_backtest

    def find_error(copies):
        rows = pl.DataFrame({"kind": np.arange(copies).repeat(120), "price": draw(120) * copies})
        test = run_backtest("offers", 5, 20, None, None, None, None, None, {"offers": rows, "by": "kind"})
        return test.estimate(pl.col("achieved")).error, test.searches["achieved"].std() / 20**0.5

    error, plain = find_error(1)
    assert error == pytest.approx(plain)
    assert find_error(30)[0] == pytest.approx(error)


def test_the_picture_names_each_rule_and_keeps_a_segments_name_as_text(tmp_path):
    rows = pl.DataFrame({"kind": "$x^{<b>", "price": draw(60)})
    stoptables.backtest("offers", 5, window=20, offers=rows, by="kind", output=tmp_path / "chart.svg")
    picture = (tmp_path / "chart.svg").read_text()
    assert [
        word for word in ("promised", "achieved", "first", "last", "hindsight", "$x^{&lt;b") if word not in picture
    ] == []


@pytest.mark.parametrize("options", [{}, {"persistence": "fit"}])
@pytest.mark.parametrize(("order_by", "times"), [({}, 1), ({"order_by": "time"}, 0)])
def test_rows_with_no_order_given_are_said_to_be_oldest_first(options, order_by, times, caplog):
    with caplog.at_level(logging.INFO, "stoptables"):
        backtest("offers", 5, offers=arrivals(30, 2), column="price", window=20, **options, **order_by)
    assert caplog.text.count("The first row is taken as the oldest") == times
