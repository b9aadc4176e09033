"""A decision's truth, and offers outside their distribution's range."""

import json
import math

import polars as pl
import pytest

import stoptables
from datasets import ROOT, run
from stoptables.model.notation import spell_call
from stoptables.model.offer_families import OFFER_FAMILIES
from stoptables.model.offers import parse_distribution


def test_a_decision_is_true_exactly_when_it_accepts(small):
    assert [bool(small.decide("best", 100, t=t, rank=1)) for t in (37, 38)] == [False, True]


def test_a_verdict_is_true_exactly_when_the_tables_are_sound(tmp_path, write_grid):
    stoptables.build(write_grid(problem="best", n=3), tables=tmp_path / "t")
    assert stoptables.verify(tmp_path / "t")
    next((tmp_path / "t/current/rules").rglob("*.parquet")).unlink()
    assert not stoptables.verify(tmp_path / "t")


def test_outside_follows_the_range_of_each_steps_distribution(tmp_path, write_grid, caplog):
    steps = [spell_call(name, family.example) for name, family in OFFER_FAMILIES.items()]
    steps.append([0.7, -0.1, 0.3])
    grid = write_grid(f"[problems.steps]\nkind = 'offers'\noffers_by_step = {steps}", problem="steps", n=len(steps))
    stoptables.build(grid, tables=tmp_path / "t")
    with stoptables.connect(tmp_path / "t") as tables:
        for t, distribution in enumerate(map(parse_distribution, steps), 1):
            least, greatest = (max(-1e99, min(end, 1e99)) for end in distribution.span)
            for offer in (least, greatest, math.nextafter(least, -math.inf), math.nextafter(greatest, math.inf)):
                caplog.clear()
                outside = not distribution.span[0] <= offer <= distribution.span[1]
                assert tables.decide("steps", t=t, offer=offer).outside is outside
                assert (f"{distribution.name} at step {t}" in caplog.text) is outside


def test_the_decision_stands_with_a_warning(small_tables):
    done = run("decide", "offers", "--n", 12, "--t", 1, "--offer", 45, "--tables", small_tables, "--format", "json")
    assert list(json.loads(done.stdout).items())[-5:-2] == [("weight", None), ("outside", True), ("stored", True)]
    assert json.loads(done.stdout)["accept"]
    assert done.stderr.startswith("warning: the offer 45 is out of range")
    assert "uniform(0,1)" in done.stderr


def test_the_macro_has_outside_and_no_rank_is_outside(small):
    asked = "FROM (VALUES ('best', 3), ('die', 3.5), ('die', 7), ('cheap', 0)) v(problem, x)"
    decided = small.sql(f"SELECT d.* {asked}, decide(problem, 10, 5, x) d ORDER BY d.problem, x")
    assert decided.columns[-3:] == ["weight", "outside", "segment"]
    assert decided["outside"].to_list() == [False, True, False, True]


@pytest.mark.parametrize(("offers", "warnings"), [([1, 6, 3], 0), ([7, 6, 0], 1)])
def test_decide_all_warns_once_and_keeps_its_columns(small, caplog, offers, warnings):
    rows = pl.DataFrame({"Problem": "die", "n": [10, 10, 10, 13], "T": 1, "observed": [*offers, 9], "outside": "mine"})
    assert small.decide_all(rows).columns == [*rows.columns, "accept", "slot", "reason"]
    assert len(caplog.messages) == warnings
    assert all("integers(1,6)" in message and "2 of 4" in message for message in caplog.messages)


def test_tables_of_format_1_know_their_ranges():
    with stoptables.connect(ROOT / "tests/store/format_1/tables") as tables:
        assert [tables.decide("die", horizon="short", t=1, offer=x).outside for x in (6, 7)] == [False, True]
