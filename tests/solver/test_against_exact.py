"""The fast solver against the plain one, which shares no arithmetic with it."""

import random

import pytest

from exact.random_cells import random_cell
from reference import cell_of
from solver.oracles import faults, figures, rows, solve_precisely
from stoptables.exact import solve_closely, solve_exactly
from stoptables.solver import batch


@pytest.mark.parametrize("seed", range(400))
def test_rules_are_those_of_fractions_to_the_row(seed):
    cell = random_cell(random.Random(seed), most_n=14 if seed % 2 else 30)
    answers = batch.solve_cell(cell, thresholds=True)
    assert faults(cell, answers) == []
    assert rows(answers["rules"]) == solve_exactly(cell).rules


@pytest.mark.parametrize("seed", range(150))
def test_unbounded_horizons_and_continuous_offers_agree_with_long_decimals(seed):
    cell = random_cell(random.Random(seed), most_n=6, rational=False)
    assert faults(cell, batch.solve_cell(cell, thresholds=True)) == []


@pytest.mark.parametrize("seed", range(100))
@pytest.mark.slow
def test_precise_lanes_give_the_same_policies(seed):
    cell = random_cell(random.Random(seed), most_n=20)
    assert faults(cell, solve_precisely(cell)) == []


@pytest.mark.parametrize(
    "ask",
    [
        {"problem": "top_k", "n": 240, "k": 120, "picks": 120},
        {"problem": "top_k", "n": 160, "k": 160, "horizon": "binomial(0.999)"},
        {"problem": "top_k", "n": 70, "k": 69, "horizon": "power_hazard(0.001)", "miss": "last"},
        {"problem": "kth_best", "n": 40, "k": 28, "picks": 20, "horizon": "binomial(0.1)", "cost": 0.25},
        {"problem": "best", "n": 5000, "horizon": "binomial(0.5)"},
        {"problem": "expected_rank", "n": 5000, "horizon": "binomial(0.5)"},
        {"problem": "top_k", "n": 100, "k": 100, "horizon": "poisson", "miss": "last"},
        {"problem": "top_k", "n": 12, "k": 12, "horizon": "geometric", "miss": "random", "picks": 3},
        {"problem": "kth_best", "n": 300, "k": 2, "horizon": "poisson"},
        {"problem": "kth_best", "n": 120, "k": 60, "picks": 40},
        {"problem": "best", "n": 400, "picks": 200},
        {"problem": "rising_rank", "n": 120, "k": 100},
        {"problem": "expected_rank", "n": 5, "horizon": "binomial(1e-15)", "miss": "random"},
        {"problem": "rank_reward", "n": 3, "reward": [1000000.3, 1000000.2, 1000000.1]},
        {"problem": "rank_reward", "n": 200, "reward": [-1], "horizon": "binomial(0.01)"},
        {"problem": "rank_reward", "n": 5, "reward": [-1], "horizon": "poisson"},
        {"problem": "offers", "n": 2, "offers": [1000000.1, 1000000.2, 1000000.3]},
        {"problem": "offers", "n": 1500, "offers": [5], "miss": "nothing", "horizon": "binomial(0.5)"},
        {"problem": "offers", "n": 60, "offers": "integers(1,6)", "picks": 55},
        {"problem": "offers", "n": 50, "offers": "lognormal(0,12)", "buy": True},
        {"problem": "offers", "n": 3, "offers_by_step": ["uniform(0,0.1)", "uniform(0,0.2)", [0.1]]},
    ],
    ids=str,
)
def test_cells_that_plain_doubles_get_wrong(ask):
    cell = cell_of(ask)
    assert faults(cell, batch.solve_cell(cell)) == []


@pytest.mark.parametrize("horizon", ["poisson", "geometric", "negative_binomial(0.5)"])
@pytest.mark.parametrize(
    "ask",
    [
        {"problem": "best"},
        {"problem": "squared_rank", "picks": 2},
        {"problem": "offers", "offers": "exponential(50)", "cost": 3},
    ],
    ids=str,
)
def test_the_error_bound_covers_what_lies_past_the_last_step(ask, horizon):
    cell = cell_of({**ask, "n": 4, "horizon": horizon, "epsilon": 1e-3})
    found = figures(batch.solve_cell(cell))
    endless = solve_closely(cell, 2 * found["max_steps"])
    assert 0 < found["error_bound"] <= 1e-3
    assert abs(found["value"] - float(endless.value)) <= found["error_bound"]
    # Searches that are still going at the cut: each can cost the whole stake, which is at least 1 here.
    unfinished = sum(float(p) for left, t, _, p in endless.thresholds if t > found["max_steps"] and left == 1)
    assert unfinished <= found["error_bound"]
