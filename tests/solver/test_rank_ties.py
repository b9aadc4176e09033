"""A lead between ranks is accepted however small it is, and a true tie passes."""

import random
from dataclasses import replace

import numpy as np
import pytest

import stoptables
from exact.random_cells import random_cell
from reference import cell_of
from solver.oracles import hold_to_exact, rules_of
from stoptables.model.cell import Cell
from stoptables.model.horizons import weighted
from stoptables.solver import batch
from stoptables.solver.guards import rank_ties
from tiers import seeds


@pytest.mark.parametrize(
    "ask",
    [
        *({"problem": "best", "n": 2, "cost": cost} for cost in (1e-14, 1e-40, 1e-300)),
        {"problem": "expected_rank", "n": 4, "cost": 1e-15},
        {"problem": "expected_rank", "n": 12, "picks": 4, "cost": 1e-30, "horizon": "uniform"},
        {"problem": "kth_best", "n": 400, "k": 2, "cost": 1e-18},
        {"problem": "kth_best", "n": 20, "k": 2, "cost": 1e-18, "horizon": "poisson"},
        {"problem": "kth_best", "n": 4, "k": 2, "cost": 1e-18, "horizon": "geometric"},
        {"problem": "best", "n": 2, "horizon": "power_hazard(60)"},
        {"problem": "best", "n": 2, "horizon": "binomial(0.999999999999999)"},
        {"problem": "rank_reward", "n": 41, "reward": [1e-20, 1]},
        {"problem": "rank_reward", "n": 3, "reward": [3, 2.00000000000001, 1]},
        # Thresholds that creep up on a reward between the best and the worst.
        {"problem": "rank_reward", "n": 120, "picks": 40, "reward": [1, -1]},
        {"problem": "rank_reward", "n": 120, "picks": 40, "reward": [-1, 1]},
        {"problem": "rank_reward", "n": 150, "picks": 40, "reward": [5] + [3] * 90},
        {"problem": "rank_reward", "n": 100, "picks": 30, "reward": [2, -3], "horizon": "binomial(0.8)", "cost": 0.01},
    ],
    ids=lambda ask: str(ask)[:100],
)
def test_a_tiny_lead_is_accepted(ask):
    hold_to_exact(cell_of(ask))


def test_a_tiny_weight_in_a_horizon_breaks_a_tie():
    hold_to_exact(replace(cell_of({"problem": "best", "n": 2}), horizon=weighted("given", [1, 2], [1e-30, 1.0])))


@pytest.mark.parametrize("n", [5, 2001])
def test_true_ties_pass_in_a_watched_cell(n):
    solution = stoptables.solve("rank_reward", n=n, reward=[0, 0.3])
    assert solution.rules.rows() == [(1, (n + 3) // 2, n - 1, 2, 2), (1, n, n, 1, n)]


@pytest.mark.parametrize(
    "ask",
    [
        {"problem": "best", "n": 10, "picks": 7, "cost": 0.1},
        {"problem": "best", "n": 25, "picks": 5, "cost": 0.04},
        {"problem": "kth_best", "n": 50, "k": 5, "picks": 7, "cost": 0.02},
        {"problem": "rank_reward", "n": 40, "picks": 28, "cost": 0.05, "reward": [1, 0, 1]},
    ],
    ids=str,
)
def test_true_ties_pass_where_each_look_costs_just_what_it_brings(ask):
    hold_to_exact(cell_of(ask))


def rank_cell(rng, most_n):
    while (cell := random_cell(rng, most_n, rational=rng.random() < 0.85)).problem.sees_offers:
        pass
    return cell if cell.horizon.bounded else replace(cell, n=min(cell.n, 4), k=min(cell.k, 2), picks=min(cell.picks, 2))


SEEDS = seeds(120, 1500)


@pytest.mark.parametrize("seed", SEEDS)
def test_tiny_and_round_costs_give_the_exact_rules(seed):
    rng = random.Random(seed)
    cell = rank_cell(rng, rng.choice([4, 10, 40]))
    cost = rng.choice([1e-13, 1e-15, 1e-25, 1e-60, 0.0, 0.1, 0.25, 0.5, 1.0])
    hold_to_exact(replace(cell, problem=replace(cell.problem, cost=cost)))


@pytest.mark.parametrize("horizon", ["fixed", "uniform", "binomial(0.8)", "poisson"])
@pytest.mark.parametrize("kind", ["top_k", "kth_best", "expected_rank", "squared_rank"])
@pytest.mark.slow
def test_cells_that_are_not_watched_would_gain_nothing_by_it(kind, horizon, monkeypatch):
    cell = cell_of({"problem": kind, "n": 9, "horizon": horizon})
    ks = (1, 2, 3, 7) if cell.problem.has_k else (1,)
    keys = [(n, k, picks) for n in (*range(1, 10), 100) for k in ks for picks in (1, 2, 5) if max(k, picks) <= n]
    given = cell.problem, cell.horizon, *np.array(keys).T.copy()
    assert not rank_ties.to_watch(*given[:2], *given[3:]).any()
    plain = batch.solve_batch(*given, np.zeros(len(keys), bool))
    monkeypatch.setattr(rank_ties, "to_watch", lambda problem, horizon, k, picks: np.ones(len(k), bool))
    assert rules_of(batch.solve_batch(*given, np.zeros(len(keys), bool))) == rules_of(plain)


@pytest.mark.slow
def test_a_batch_settles_each_cell_as_it_would_alone():
    cell, n = cell_of({"problem": "kth_best", "n": 2, "k": 2, "cost": 1e-20}), np.arange(2, 30)
    together = batch.solve_batch(cell.problem, cell.horizon, n, n * 0 + 2, n * 0 + 1, n < 0)
    alone = (batch.solve_cell(Cell(cell.problem, cell.horizon, each, 2)) for each in n.tolist())
    assert rules_of(together) == [rule for answers in alone for rule in rules_of(answers)]


def test_a_call_that_is_too_large_to_settle_is_named(monkeypatch, caplog):
    monkeypatch.setattr(rank_ties, "_MOST_WORK", 10)
    batch.solve_cell(cell_of({"problem": "best", "n": 2, "cost": 1e-14}))
    assert "at step 1, accepting and passing are within 1e-12" in caplog.text
