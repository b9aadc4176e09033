"""Rank problems with a fallback, a discount or declines, against the plain solver and the reference."""

import random
from dataclasses import replace

import numpy as np
import pytest

import stoptables
from exact.random_cells import random_cell, with_options
from reference import OPTION_CASES, cell_of, check, name_of
from solver.oracles import faults, hold_to_exact, hold_to_reference
from stoptables.solver import batch
from stoptables.solver.guards.effort import Effort
from tiers import seeds

RANK_CASES = [case for case in OPTION_CASES if case["ask"]["problem"] != "offers"]


def ranked_cell(seed, most_n, rational=True):
    rng = random.Random(seed)
    while (cell := random_cell(rng, most_n, rational)).problem.sees_offers:
        pass
    return with_options(rng, cell)


@pytest.mark.parametrize("case", RANK_CASES, ids=name_of)
def test_reference_case(case):
    solution = stoptables.solve(**{name: x for name, x in case["ask"].items() if name != "outcomes"})
    want = {name: x for name, x in case["want"].items() if name != "outcomes"}
    check(want, {**vars(solution), "rules": solution.rules.rows()})


@pytest.mark.parametrize("seed", range(80))
def test_thresholds_rules_and_chances_are_those_of_the_reference(seed):
    cell = ranked_cell(seed, 25) if seed % 4 else ranked_cell(seed, 5, rational=False)
    hold_to_reference(cell, batch.solve_cell(cell, thresholds=True))


@pytest.mark.parametrize("seed", seeds(200, 1500))
def test_rules_are_exact_to_the_row(seed):
    cell = ranked_cell(seed, 30 if seed % 2 else 12) if seed % 8 else ranked_cell(seed, 5, rational=False)
    hold_to_exact(cell)
    assert faults(cell, batch.solve_cell(cell, thresholds=True)) == []


@pytest.mark.parametrize("effort", [Effort(wide=True), Effort(precise=True)], ids=["wide", "precise"])
@pytest.mark.parametrize("seed", range(40))
@pytest.mark.slow
def test_other_lanes_give_the_same_policies(seed, effort):
    cell = ranked_cell(seed, 20)
    assert faults(cell, batch._solve(batch.Cells.of(cell, True), effort)) == []


@pytest.mark.parametrize("seed", seeds(10, 120))
def test_rules_are_exact_at_large_n(seed):
    cell = ranked_cell(seed, 8)
    if cell.horizon.n is None:
        cell = replace(cell, n=random.Random(seed).randint(100, 400 if seed < 10 else 1500), picks=min(cell.picks, 3))
    hold_to_exact(cell)


@pytest.mark.parametrize("seed", seeds(60, 600))
def test_rules_are_exact_where_an_option_breaks_a_tie_by_a_hair(seed):
    cell, rng = ranked_cell(seed, 12), random.Random(seed)
    problem, hair = cell.problem, rng.choice([1e-13, 1e-14, 1e-15])
    if problem.fallback is not None and rng.random() < 0.6:
        problem = replace(problem, fallback=problem.fallback + rng.choice([hair, -hair]))
    elif problem.miss != "last" and (problem.has_losses or rng.random() < 0.5):
        problem = replace(problem, decline=rng.choice([1e-30, hair, 0.5 + hair, 1 - hair]))
    elif not problem.has_losses:
        problem = replace(problem, discount=rng.choice([1e-30, 0.5 - hair, 1 - hair]))
    hold_to_exact(replace(cell, problem=problem))


@pytest.mark.parametrize(
    "ask",
    [
        # A discount makes an early start pay, after a stretch in which nothing is accepted.
        {"problem": "best", "n": 3000, "discount": 0.99},
        {"problem": "rank_reward", "n": 60, "reward": [1, -3], "discount": 0.9, "fallback": 5},
        {"problem": "kth_best", "n": 200, "k": 3, "discount": 0.5},
        {"problem": "rank_reward", "n": 1500, "reward": [-1], "discount": 0.5},
        {"problem": "top_k", "n": 40, "k": 40, "discount": 0.999},
        # A fallback outside the rewards, or on one of their ends.
        *({"problem": "top_k", "n": 300, "k": 100, "fallback": u} for u in (-1e9, -1, 0, 1, 2, 1e9)),
        {"problem": "kth_best", "n": 120, "k": 60, "picks": 3, "fallback": -1e6},
        {"problem": "kth_best", "n": 1000, "k": 500, "fallback": 0},
        {"problem": "best", "n": 1200, "picks": 3, "fallback": 0, "horizon": "binomial(0.5)"},
        *({"problem": "expected_rank", "n": 500, "picks": 2, "fallback": u} for u in (-3, 0, 1, 1.001, 5, 1e15)),
        {"problem": "expected_rank", "n": 30, "fallback": 1, "horizon": "binomial(1e-15)"},
        {"problem": "squared_rank", "n": 40, "fallback": -2, "cost": 0.1, "horizon": "uniform"},
        {"problem": "expected_rank", "n": 20, "fallback": 1e6, "horizon": "poisson"},
        # Declines bring the threshold ever nearer to the best reward.
        {"problem": "top_k", "n": 400, "k": 400, "decline": 0.1},
        {"problem": "expected_rank", "n": 2000, "decline": 0.9, "miss": "random"},
        {"problem": "best", "n": 1000, "picks": 2, "decline": 0.5},
    ],
    ids=str,
)
def test_cells_at_the_edges_of_the_options(ask):
    cell = cell_of(ask)
    assert faults(cell, batch.solve_cell(cell)) == []


def test_a_policy_may_accept_nothing():
    solution = stoptables.solve("best", 50, fallback=1)
    assert (solution.value, solution.skip, solution.islands, solution.mean_rank) == (1, 50, 0, None)
    assert (solution.p_miss, solution.expected_stop, len(solution.rules)) == (1, 50, 0)


def test_with_declines_the_best_choice_rule_has_its_known_limit():
    taken = 0.5  # skip a share p^(1/(1-p)) of the candidates, and win with that same chance
    solution = stoptables.solve("best", 10**6, decline=1 - taken)
    assert np.allclose([solution.value, solution.p_best, solution.skip / 10**6], taken ** (1 / (1 - taken)), atol=2e-6)
