"""The warnings about files of offers come where they should, and seldom elsewhere."""

import re

import numpy as np
import polars as pl
import pytest
from scipy.stats import spearmanr

import stoptables
from marketplace import draw
from stoptables.results.cautions import _correlate_neighbours

ALIKE, FEW = "neighbouring rows are alike", "rests on few rows"
WALK = np.random.default_rng(0).normal(size=300).cumsum() + 100
COMPS = [279, 331, 295, 310, 288, 324, 301, 315, 299, 305, 292, 318]


def frame(prices, **columns):
    return pl.DataFrame({"price": prices, **columns})


def found(caplog, phrase):
    messages = [message for message in caplog.messages if phrase in message]
    caplog.clear()
    return messages


def test_the_correlation_is_that_of_neighbouring_ranks():
    lists = [WALK.tolist(), [1.0, 2.0] * 20, [*np.round(WALK[:50]), 100.0], [7.0] * 30]
    expected = [spearmanr(each[:-1], each[1:]).statistic for each in lists[:3]]
    assert _correlate_neighbours(pl.Series(lists)) == pytest.approx([*expected, 0], abs=0.01)


def test_rows_that_follow_one_another_are_warned_of_unless_they_are_sorted_weighted_or_a_series(caplog):
    stoptables.solve("offers", 3, offers=frame(WALK))
    (message,) = found(caplog, ALIKE)
    assert all(name in message for name in ("`persistence`", "`by`", "`backtest`"))
    for options in (
        {"offers": frame(np.sort(WALK))},
        {"offers": frame(np.sort(WALK.round())[::-1])},
        {"offers": frame(WALK[:16])},
        {"offers": WALK.tolist()},
        {"offers": frame(WALK), "persistence": "fit"},
        {"offers": frame(WALK, w=2), "column": "price", "weight_column": "w"},
        {"offers": frame(WALK, day=np.random.default_rng(0).permutation(300)), "column": "price", "order_by": "day"},
    ):
        stoptables.solve("offers", 3, **options)
        assert not found(caplog, ALIKE)


@pytest.mark.parametrize("options", [{}, {"buy": True}, {"picks": 2}, {"exact": True}, {"horizon": "uniform"}], ids=str)
def test_few_means_under_five_that_beat_a_finite_first_threshold(caplog, options):
    warned = []
    for n in range(2, 13):
        solution = stoptables.solve("offers", n, offers=frame(COMPS), **options)
        beating = sum(solution.accepts(1, offer) for offer in COMPS)
        warned.append(len(messages := found(caplog, FEW)))
        assert warned[-1] == (beating < 5)
        assert all(f"{beating} of the 12 offers" in message and "--interval" in message for message in messages)
    assert set(warned) == {0, 1}


def test_what_is_no_sample_does_not_rest_on_few_rows(caplog):
    stoptables.solve("offers", 30, offers=COMPS)
    stoptables.solve("offers", 1, offers=frame(COMPS[:3]))
    stoptables.solve("offers", 30, offers=frame(COMPS), persistence=0)
    stoptables.solve("offers", 30, offers=frame(COMPS, w=2), column="price", weight_column="w")
    assert not found(caplog, FEW)


def test_every_call_that_solves_warns_once(caplog, tmp_path, write_grid):
    frame(WALK).write_csv(file := tmp_path / "walk.csv")
    asked, picture = {"n": 400, "offers": file}, {"output": tmp_path / "p.svg", "tables": tmp_path / "none"}
    grid = write_grid('[problems.x]\nkind = "offers"\noffers = "walk.csv"', problem="x", n=[2, 400, 500])
    with stoptables.connect(tmp_path / "none", solve=True) as tables:
        for call in (
            lambda: tables.lookup("offers", **asked),
            lambda: tables.decide("offers", t=1, offer=100, cost=1e-6, **asked),
            lambda: stoptables.compare("offers", **asked),
            lambda: stoptables.replay("offers", WALK, tables=tmp_path / "none", **asked),
            lambda: stoptables.plot("offers", **asked, **picture),
            lambda: stoptables.plot("offers", "398..400", kind="value", offers=file, **picture),
            lambda: stoptables.build(grid, tables=tmp_path / "tables"),
        ):
            call()
            assert [caplog.text.count(phrase) for phrase in (ALIKE, FEW)] == [1, 1]
            caplog.clear()


@pytest.mark.parametrize("buy", ["true", "false"])
def test_a_build_counts_the_segments_that_solve_warns_of(caplog, market, buy):
    bids = {name: prices[: 10 + 3 * i] for i, (name, prices) in enumerate(draw(list("abcdefghijkl"), 50).items())}
    settings = 'settings = [{kind = "k", picks = 3}, {kind = "typed", offers = "1,2,3"}]'
    market.write(bids, f"buy = {buy}\n{settings}", "n = 9").build()
    (message,) = found(caplog, FEW)
    for name in (*bids, "typed"):
        stoptables.solve("car", grid=market.grid, segment=name)
    assert 1 < (count := len(found(caplog, FEW))) < 11
    assert f"in {count} segments of car" in message


def test_segments_whose_rows_are_alike_are_counted_in_one_line(caplog):
    rows = frame([*WALK, *np.random.default_rng(0).permutation(WALK), *-WALK], kind=np.repeat(["a", "b", "c"], 300))
    stoptables.solve("offers", 3, offers=rows, by="kind", segment="b")
    (message,) = found(caplog, ALIKE)
    assert "in 2 segments, such as 'a'" in message


@pytest.mark.parametrize("buy", ["true", "false"])
def test_independent_offers_bring_a_warning_in_under_one_file_of_a_hundred(caplog, market, buy):
    """Each segment stands for a file, of the fewest rows and the longest tail that this is promised for."""
    random = np.random.default_rng(0)
    for sample in (random.normal(100, 10, (1000, 200)), random.lognormal(0, 1, (1000, 200))):
        market.write({str(i): row.tolist() for i, row in enumerate(sample)}, f"buy = {buy}", "n = 10").build()
        counts = [re.search(r"in ([\d,]+) segment", message)[1] for message in caplog.messages]
        assert sum(int(count.replace(",", "")) for count in counts) < 10
        caplog.clear()
