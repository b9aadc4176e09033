import math
import random

import numpy as np
import polars as pl
import pytest

from exact.random_cells import random_cell, with_options
from reference import cell_of, name_of
from stoptables.audit.bets import Results, judge
from stoptables.audit.simulation import play, trials_for
from stoptables.exact import solve_closely

RULES = ("picks_left", "t_from", "t_to", "rank_from", "rank_to")
THRESHOLDS = ("picks_left", "t", "threshold")


def columns(names, rows):
    return {name: np.array([row[i] for row in rows]) for i, name in enumerate(names)}


def stored_thresholds(cell, solution):
    """Doubles rounded so that `offer > threshold` is the exact policy, as the tables keep them."""
    sign, rows = -1 if cell.problem.buy else 1, []
    for s, t, threshold, _ in solution.thresholds:
        double = float(threshold)
        if math.isfinite(double):
            with solution.policy.arithmetic.context():
                lead = sign * (solution.policy.arithmetic.read(double) - threshold)
            if lead > solution.policy.arithmetic.tie:
                double = math.nextafter(double, -sign * math.inf)
            elif abs(threshold) <= solution.policy.arithmetic.tie:
                double = 0.0
        rows.append((s, t, double))
    return columns(THRESHOLDS, rows)


def played(cell, max_steps=60, trials=20_000, seed=0):
    solution = solve_closely(cell, max_steps)
    policy = columns(RULES, solution.rules), stored_thresholds(cell, solution)
    return play(cell, solution.max_steps, *policy, trials, seed), vars(solution)


def named(faults):
    return [fault.split()[0] for fault in faults]


@pytest.mark.parametrize("seed", range(250))
def test_a_right_policy_raises_no_alarm(seed):
    rng = random.Random(seed)
    cell = random_cell(rng, 8, rational=False)
    cell = cell if seed < 150 else with_options(rng, cell)
    assert judge(*played(cell, 30, trials=5000, seed=seed)) == []


@pytest.mark.parametrize(
    "ask",
    [
        {"problem": "top_k", "n": 300, "k": 100},
        {"problem": "best", "n": 100, "picks": 30},
        {"problem": "best", "horizon": "two_peaks"},
        {"problem": "rising_rank", "n": 200, "k": 40},
        {"problem": "squared_rank", "n": 2000, "horizon": "power_hazard(1)"},
        pytest.param(
            {"problem": "rank_reward", "n": 2000, "reward": [1e100, -1e100], "horizon": "binomial(1e-9)"},
            marks=pytest.mark.slow,
        ),
        {"problem": "rank_reward", "n": 50, "reward": [0] * 49 + [1e90], "horizon": "binomial(0.5)"},
        {"problem": "expected_rank", "n": 1, "horizon": "negative_binomial(0.05)"},
        {"problem": "offers", "n": 50, "offers": "lognormal(0,8)"},
        {"problem": "offers", "n": 50, "offers": "lognormal(0,8)", "buy": True},
        {"problem": "offers", "n": 3000, "offers": "exponential(1)", "horizon": "uniform"},
        {"problem": "offers", "n": 1000, "offers": "integers(1,6)"},
        {"problem": "offers", "n": 9, "offers": [0.1], "cost": 0.1},
    ],
    ids=lambda ask: name_of({"ask": ask})[:60],
)
def test_heavy_tails_and_near_certainties_raise_no_alarm(ask):
    assert judge(*played(cell_of(ask), trials=5000)) == []


def test_trials_that_outlast_the_stored_steps_raise_no_alarm():
    results, stored = played(cell_of({"problem": "expected_rank", "n": 30, "horizon": "poisson"}), 12)
    assert np.isnan(results["value"].samples).mean() > 0.3
    assert judge(results, stored) == []


def test_the_bet_is_sound_when_the_result_that_matters_is_never_seen():
    assert judge({"value": Results(np.zeros(10**5), 0, 1e12)}, {"value": 1000.0}) == []
    assert named(judge({"value": Results(np.zeros(10**5), 0, 1e6)}, {"value": 1000.0})) == ["value"]


@pytest.mark.parametrize("name", ["value", "expected_stop", "p_miss", "p_best"])
@pytest.mark.parametrize("factor", [0.9, 1.1, math.nan, math.inf])
def test_a_wrong_figure_is_caught(name, factor):
    results, stored = played(cell_of({"problem": "best", "n": 100, "horizon": "uniform"}))
    assert named(judge(results, {**stored, name: float(stored[name]) * factor})) == [name]


@pytest.mark.parametrize(
    ("ask", "factor"),
    [
        ({"problem": "top_k", "n": 100, "k": 50}, 0.995),
        ({"problem": "expected_rank", "n": 2000}, 0.85),
        ({"problem": "expected_rank", "n": 20, "picks": 3, "horizon": "uniform"}, 1.05),
        ({"problem": "offers", "n": 20, "offers": "normal(0,1)"}, 1.05),
        ({"problem": "offers", "n": 20, "offers": "lognormal(0,1)"}, 0.9),
        ({"problem": "offers", "n": 20, "offers": "exponential(1)", "buy": True}, 0.85),
        ({"problem": "offers", "n": 5, "offers": "integers(0,9)", "weights": [1, 10, 100]}, 1.02),
    ],
)
def test_a_wrong_value_is_caught(ask, factor):
    results, stored = played(cell_of(ask))
    assert named(judge(results, {**stored, "value": float(stored["value"]) * factor})) == ["value"]


@pytest.mark.parametrize("n", [10**6, 10**8])
def test_a_long_search_is_played_and_a_wrong_rule_caught(n):
    cell = cell_of({"problem": "best", "n": n})
    stored = {"value": 1 / math.e, "p_best": 1 / math.e, "expected_stop": 2 * n / math.e, "p_miss": 0}

    def faults(skip):
        rules = pl.DataFrame([(1, skip + 1, n - 1, 1, 1), (1, n, n, 1, n)], RULES, orient="row")
        return named(judge(play(cell, n, rules, None, trials_for(cell), 1), stored))

    assert faults(int(n / math.e)) == []
    assert faults(n // 8) == ["value", "expected_stop", "p_best"]


def test_a_long_run_of_offers_is_played_and_wrong_thresholds_caught():
    n, bars, worth, looks = 10**6, [-math.inf], 0.5, 1.0
    for _ in range(n - 1):
        bars.append(worth)
        worth, looks = (1 + worth * worth) / 2, 1 + worth * looks
    cell, stored = (
        cell_of({"problem": "offers", "n": n}),
        {"value": worth, "expected_stop": looks, "p_miss": 0},
    )
    right = pl.DataFrame({"picks_left": np.ones(n, int), "t": np.arange(n, 0, -1), "threshold": bars})
    assert judge(play(cell, n, None, right, 20_000, 1), stored) == []
    wrong = right.with_columns(pl.col("threshold") - 1e-6)
    assert "expected_stop" in named(judge(play(cell, n, None, wrong, 20_000, 1), stored))


def test_a_missing_last_rule_is_caught():
    cell = cell_of({"problem": "best", "n": 30})
    solution = solve_closely(cell, 30)
    results = play(cell, 30, columns(RULES, solution.rules[:-1]), None, 1000, 0)
    assert "p_miss" in named(judge(results, vars(solution)))


def test_a_seed_repeats():
    cell = cell_of({"problem": "top_k", "n": 30, "k": 3})
    first, second, other = (played(cell, trials=100, seed=seed)[0]["expected_stop"].samples for seed in (1, 1, 2))
    assert first.tolist() == second.tolist() != other.tolist()
