"""Asking about a segment. No other segment's policy ever answers."""

import csv
import io
import json

import pytest

import stoptables
from datasets import run
from marketplace import NAMES, Marketplace, assert_same, draw
from stoptables.store import parquet
from stoptables.sweep import cells

BIDS = draw([*NAMES, "7", *(f"s{i:02}" for i in range(30))], rows=12)
SETTINGS = 'settings = [{kind = "East/007", n = 4, picks = 2, cost = 1}, {kind = "s05", n = 40}]'


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    """In files so small that segments straddle parts and row groups."""
    made = Marketplace(tmp_path_factory.mktemp("market"))
    made.write(BIDS, SETTINGS, 'n = 6\n[[sweep]]\nproblem = ["car", "best"]\nn = [2, 9]\nhorizon = "uniform"')
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cells, "_PART_ROWS", 70)
        patch.setattr(parquet, "_GROUP_ROWS", {"solutions": 3, "thresholds": 7, "segments": 4, "samples": 5})
        made.build()
    return made


@pytest.mark.parametrize("cache_mb", [256, 0.0001])
def test_every_segment_answers_with_its_own_policy(market, cache_mb):
    with stoptables.connect(market.tables, cache_mb=cache_mb) as tables:
        for name, bids in BIDS.items():
            own = {"East/007": {"n": 4, "picks": 2, "cost": 1}, "s05": {"n": 40}}.get(name, {})
            solved = stoptables.solve("offers", offers=bids, **{"n": 6, **own})
            assert_same(tables.lookup("car", segment=name), solved)
            decision = tables.decide("car", segment=f" {name} ", t=2, offer=max(bids), picks_left=1)
            assert (decision.threshold, decision.outside) == (solved.thresholds["threshold"][1], False)
            assert (decision.segment, decision.snapshot) == (name, tables.snapshot)
            assert tables.decide("car", segment=name, t=1, offer=max(bids) + 0.01).outside
            for n in () if own else (2, 9):
                assert_same(
                    tables.lookup("car", n, horizon="uniform", segment=name),
                    stoptables.solve("offers", n, horizon="uniform", offers=bids),
                )


def test_a_whole_number_names_a_segment_and_a_snapshot_takes_no_part_in_equality(market):
    with stoptables.connect(market.tables) as tables:
        stored = tables.decide("Car", segment=7.0, t=1, offer=90)
        solved = tables.decide("car", segment="7", t=1, offer=90, grid=market.grid, n=6)
        assert tables.lookup("best", 2, horizon="uniform", segment="").segment == ""
    assert (stored, solved.snapshot) == (solved, None)


@pytest.mark.parametrize("solve", [False, True])
@pytest.mark.parametrize(
    ("key", "error", "message"),
    [
        ({"n": 6}, stoptables.InputError, "name one with --segment"),
        ({"n": 6, "segment": " "}, stoptables.InputError, "name one with --segment"),
        ({"segment": ["7"]}, stoptables.InputError, "named by text"),
        ({"segment": "7", "horizon": "uniform"}, stoptables.InputError, "n is needed"),
        ({"segment": "s07x"}, stoptables.NotStoredError, "no segment 's07x'"),
        ({"segment": "west/model 3", "n": 6}, stoptables.NotStoredError, "no segment"),
        ({"segment": "007", "n": 6}, stoptables.NotStoredError, "no segment"),
    ],
)
def test_what_names_no_cell_is_refused(market, solve, key, error, message):
    with stoptables.connect(market.tables, solve=solve) as tables, pytest.raises(error, match=message):
        tables.lookup("car", **key)


def test_a_problem_without_segments_answers_for_none(market):
    with stoptables.connect(market.tables) as tables, pytest.raises(stoptables.NotStoredError, match="no segments"):
        tables.lookup("best", 2, horizon="uniform", segment="7")
    with pytest.raises(stoptables.InputError, match="no segments"):
        stoptables.solve("best", 2, segment="7")


def test_a_cell_that_is_not_stored_is_solved_from_the_stored_offers(market):
    with (
        stoptables.connect(market.tables) as tables,
        pytest.raises(stoptables.NotStoredError, match="--segment East/007"),
    ):
        tables.lookup("car", 5, segment="East/007")
    with stoptables.connect(market.tables, solve=True) as tables:
        found = tables.lookup("car", 5, segment="East/007")
    assert_same(found, stoptables.solve("offers", 5, picks=2, cost=1, offers=BIDS["East/007"]))


def test_solve_compare_replay_and_plot_take_a_segment(market, tmp_path):
    name, stored = "East/007", market.lookup("East/007")
    assert stoptables.solve("car", grid=market.grid, segment=name) == stored
    rows = stoptables.compare("car", grid=market.grid, segment=name)
    assert (rows.columns[-1], rows["segment"][0]) == ("segment", name)
    assert rows["value"][0] == pytest.approx(stored.value)
    played = stoptables.replay("car", [1, 500, 400, 1], segment=name, tables=market.tables)
    assert (played.segment, played.achieved, played.value) == (name, 897, stored.value)
    for kind in ("thresholds", "outcomes", "value"):
        key = {"segment": "7", "horizon": "uniform"} if kind == "value" else {"segment": name, "solve": True}
        picture = stoptables.plot("car", kind=kind, tables=market.tables, output=tmp_path / "a.svg", **key)
        assert ("segment '7'" if kind == "value" else f"car, {name}") in picture.read_text()


def test_a_segments_name_stays_text_in_json_and_csv(market):
    words = ("car", "--segment", "=SUM(A1)", "--tables", market.tables, "--format")
    row = next(csv.DictReader(io.StringIO(run("lookup", *words, "csv").stdout)))
    assert list(row.items())[-1] == ("segment", "'=SUM(A1)")
    assert json.loads(run("decide", *words, "json", "--t", 1, "--offer", 5).stdout)["segment"] == "=SUM(A1)"
