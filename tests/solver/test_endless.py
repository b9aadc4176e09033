"""The horizon with no last step."""

import math
import random
from dataclasses import replace
from fractions import Fraction

import pytest

import stoptables
from exact.random_cells import random_endless_cell
from stoptables import InputError
from stoptables.audit import bets, second_solve, simulation
from stoptables.direct.solve import solve_now
from stoptables.exact import solve_closely
from stoptables.model.horizons import FIXED
from stoptables.results.solution import solution_row

DIE = "integers(1,6)"


def solve(**options):
    return stoptables.solve("offers", horizon="endless", **options)


@pytest.mark.parametrize(
    ("options", "thresholds", "value", "expected_stop"),
    [
        ({"cost": 0.02}, [0.8], 0.8, 5),
        ({"offers": DIE, "cost": 1}, [3], 3, 2),
        ({"offers": DIE, "cost": 0.25, "decline": 0.5}, [4], 4, 6),
        ({"offers": DIE, "discount": 0.9}, [Fraction(33, 8)], Fraction(55, 12), 3),
        ({"offers": DIE, "discount": 0.9, "picks": 2}, [Fraction(33, 8), Fraction(147, 44)], Fraction(365, 44), 5),
        ({"offers": DIE, "cost": 1, "buy": True}, [4], 4, 2),
        ({"offers": DIE, "cost": 10}, [-6.5], -6.5, 1),
        ({"offers": "exponential(3)", "cost": 0.03}, [3 * math.log(100)], 3 * math.log(100), 100),
    ],
    ids=str,
)
def test_known_answers(options, thresholds, value, expected_stop):
    found = solve(**options)
    assert found.thresholds.filter(t=1)["threshold"].to_list() == pytest.approx(thresholds, rel=1e-14)
    assert (found.value, found.expected_stop) == pytest.approx((value, expected_stop), rel=1e-13)
    assert (found.n, found.skip, found.islands, found.p_miss, found.error_bound) == (0, 0, 1, 0, 0)
    if options.get("offers") == DIE:
        exact = solve(**options, exact=True)
        assert (exact.value, exact.expected_stop, exact.max_steps) == (value, expected_stop, found.max_steps)


def test_a_tie_passes_and_the_rows_go_on_until_the_search_has_all_but_ended():
    found = solve(offers=DIE, cost=1)
    assert [found.accepts(1, roll) for roll in (3, 4)] == [False, True]
    assert (found.max_steps, found.stop_p50, found.stop_p90) == (34, 1, 4)  # 2^-34 is the first below 1e-10
    assert found.thresholds["p_pick"].to_list() == [2.0**-t for t in range(1, 35)]


@pytest.mark.parametrize("seed", range(120))
def test_it_agrees_with_the_plain_solver_and_with_playing(seed):
    cell = random_endless_cell(random.Random(seed), rational=seed % 2 == 0)
    found = solve_now(cell)
    row, rules, thresholds = solution_row(found), found.policy.rules.columns, found.policy.thresholds.columns
    assert second_solve.faults(cell, row, rules, thresholds) == []
    level = cell.problem.offers[0].mean
    row[simulation.name_outcome(level)] = solve_closely(cell, 0).outcome(level)
    assert bets.judge(simulation.play(cell, found.max_steps, rules, thresholds, 3000, seed, [level]), row) == []


@pytest.mark.parametrize("seed", range(20))
def test_it_is_the_limit_of_long_fixed_horizons(seed):
    cell = random_endless_cell(random.Random(seed))
    cell = replace(cell, problem=replace(cell.problem, miss="fallback", fallback=0.0, epsilon=1e-14))
    endless = solve_now(cell)
    # A free way out at the end is no help from this far before it, unless going on is worth less than it costs.
    long = solve_closely(replace(cell, horizon=FIXED, n=endless.max_steps + 350), 0)
    assert endless.value == pytest.approx(float(long.value), abs=1e-9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "a cost above 0 or a discount below 1"),
        ({"cost": 1, "n": 5}, "leave n out"),
        ({"cost": 1, "offers_by_step": "1;2"}, "one distribution"),
        ({"discount": 0.9, "offers": "integers(-5,0)"}, "never picking"),
        ({"discount": 0.9, "offers": "uniform(-1,0)"}, "never picking"),
        ({"discount": 0.5, "offers": [-1], "cost": 1}, "never picking"),
        ({"discount": 0.9, "offers": [-1], "cost": 1, "picks": 30}, "never picking"),
        ({"cost": 1e-90}, "limit"),
        ({"cost": 1e-14}, "limit"),
        ({"cost": 1e-30, "offers": "normal(0,1)"}, "limit"),
        ({"cost": 1e-14, "offers": "integers(1,1e15)"}, "limit"),
        ({"cost": 0.1, "picks": 10**6}, "limit"),
        ({"cost": 0.1, "exact": True}, "irrational"),
    ],
    ids=str,
)
def test_what_does_not_fit_is_refused_with_the_reason(options, cause):
    with pytest.raises(InputError, match=cause):
        solve(**options)


def test_ranks_have_no_endless_horizon():
    with pytest.raises(InputError, match="is for offers"):
        stoptables.solve("best", horizon="endless", cost=0.1)
