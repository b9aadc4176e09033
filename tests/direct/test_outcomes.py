"""The chance of ending at least this well."""

import json
import random
from dataclasses import replace
from fractions import Fraction

import pytest

import stoptables
from datasets import run
from exact.random_cells import random_cell, random_endless_cell, with_options
from reference import OPTION_CASES, cell_of, name_of
from stoptables.direct.solve import solve_now
from stoptables.exact import solve_closely


def assert_outcomes_are_exact(cell):
    levels = (-1.0, 0.2, 1.0, 2.5) if cell.problem.sees_offers else (1.0, 2.0, 5.0, 1000.0)
    found = solve_now(cell, levels=levels)
    right = solve_closely(cell, found.max_steps)
    assert found.outcomes.rows() == [(level, pytest.approx(float(right.outcome(level)), abs=1e-9)) for level in levels]


@pytest.mark.parametrize("seed", range(200))
def test_they_agree_with_the_plain_solver(seed):
    rng, rational = random.Random(seed), seed % 4 > 0
    cell = random_cell(rng, 12 if rational else 3, rational)
    assert_outcomes_are_exact(cell if seed < 100 else with_options(rng, cell))


@pytest.mark.parametrize("case", [case for case in OPTION_CASES if "outcomes" in case["ask"]], ids=name_of)
def test_they_agree_with_the_reference(case):
    assert stoptables.solve(**case["ask"]).outcomes["chance"].to_list() == pytest.approx(
        case["want"]["outcomes"], abs=1e-9
    )


@pytest.mark.parametrize("seed", range(20))
def test_they_agree_under_the_endless_horizon(seed):
    assert_outcomes_are_exact(random_endless_cell(random.Random(seed), rational=seed % 2 == 0))


@pytest.mark.parametrize("ask", [{"problem": "best", "epsilon": 0.01}, {"problem": "offers", "offers": [1e-12, 3e-12]}])
def test_they_do_not_depend_on_where_the_rows_stop(ask):
    assert_outcomes_are_exact(cell_of({**ask, "n": 3, "horizon": "geometric"}))


def test_the_37_percent_rule_often_ends_badly():
    found = stoptables.solve("best", 100, outcomes=[100, 1, 1])
    assert found.outcomes["level"].to_list() == [100, 1]
    assert found.outcomes["chance"].to_list() == pytest.approx([1, found.value])
    assert found == stoptables.solve("best", 100)
    assert replace(found, outcome_rows=()).outcomes.columns == ["level", "chance"]


def test_exact_gives_fractions():
    assert stoptables.solve("offers", 3, offers="1..6", outcomes=6, exact=True).outcomes["chance"][0] == Fraction(1, 3)


def test_the_command_prints_them():
    words = ("solve", "offers", "--n", 3, "--offers", "1..6", "--outcomes", "4,6")
    assert "Chance of ending with an offer of 6 or more: 0.3333333333" in run(*words).stdout.splitlines()
    assert json.loads(run(*words, "--format", "json").stdout)["outcomes"][0] == {
        "level": 4,
        "chance": pytest.approx(5 / 6),
    }


@pytest.mark.parametrize(
    ("n", "levels", "cause"),
    [
        (9, [0], "a rank from 1 up"),
        (9, "1.5", "a rank from 1 up"),
        (9, [], "empty"),
        (10**8, [1], "limit"),
        (10**6, [10**5], "limit"),
    ],
)
def test_bad_levels_are_refused(n, levels, cause):
    with pytest.raises(stoptables.InputError, match=cause):
        stoptables.solve("best", n, outcomes=levels)
