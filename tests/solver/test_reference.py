"""Every kernel against the recursion in plain NumPy."""

import random
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

from exact.random_cells import random_cell
from reference import cell_of
from stoptables.model import limits
from stoptables.solver import batch, reference


def hazards_of(cell):
    last = int(limits.steps(cell.problem, cell.horizon, cell.n, cell.k, cell.picks))
    logs = cell.horizon.masses(cell.n, last).logs()
    return np.exp(logs - np.logaddexp.accumulate(logs[::-1])[::-1])


def candidates_of(cell, h):
    sign = -1 if cell.problem.minimises else 1
    if not cell.problem.sees_offers:
        return reference.by_rank(sign * cell.problem.score(cell.k, np.arange(1, len(h) + 1)), h)
    (offers,) = cell.problem.offers
    values = np.array(offers.values or np.arange(offers.span[0], offers.span[1] + 1))
    weights = np.array(offers.weights or np.ones(len(values)))
    return reference.by_offer(sign * values, weights / weights.sum(), h)


def steps_of(cell, h, candidates):
    cost = cell.problem.cost * (cell.picks if cell.problem.has_losses else 1)
    forces = cell.horizon.ends_by(cell.n)
    return list(reference.go_back(candidates, h, cell.picks, cell.problem.miss, cost, forces))[::-1]


def plain_cell(seed):
    """One whose offers, if any, are the same few at every step."""
    rng = random.Random(seed)
    while True:
        cell = random_cell(rng, most_n=25 if seed % 4 else 5, rational=bool(seed % 4))
        if not cell.problem.by_step and all(offers.discrete for offers in cell.problem.offers):
            return cell


def hold_to_reference(cell, answers):
    problem, h = cell.problem, hazards_of(cell)
    candidates = list(candidates_of(cell, h))
    steps, stored = steps_of(cell, h, candidates), int(answers["solutions"]["max_steps"][0])
    total = steps[0][2] @ (problem.weights or np.ones(cell.picks))
    value = total * (-1 if problem.minimises else 1) / (cell.picks if problem.has_losses else 1)
    assert answers["solutions"]["value"][0] == pytest.approx(value, rel=1e-9, abs=1e-9)

    thresholds = answers["thresholds"]["threshold"].reshape(cell.picks, stored) * (-1 if problem.buy else 1)
    accepted = np.zeros((cell.picks, stored, stored), bool)
    rules = answers["rules"]
    for s, first, last, low, high in zip(*(rules[name] for name in list(rules)[1:]), strict=True):
        accepted[s - 1, first - 1 : last, low - 1 : high] = True
    state, p_pick = np.eye(cell.picks)[-1], answers["thresholds"]["p_pick"].reshape(cell.picks, stored)
    for t, (Y, theta, _), seen in zip(range(stored), steps, candidates[::-1], strict=False):
        u = 0 if problem.miss == "nothing" else seen.chance @ seen.if_last
        wanted = theta / ((1 - h[t]) or 1) if problem.miss == "last" else theta + h[t] * u
        assert thresholds[:, t] == pytest.approx(wanted, rel=1e-9, abs=1e-9)
        accepts = seen.if_last > thresholds[:, t, None] if problem.sees_offers else accepted[:, t, : t + 1]
        clear = ~np.isclose(Y, theta[:, None], rtol=1e-9, atol=1e-9)
        assert (accepts == (Y > theta[:, None]))[clear].all()
        picking = state * (accepts @ seen.chance)
        assert p_pick[:, t] == pytest.approx(picking, abs=1e-9)
        state = (state - picking + np.append(picking[1:], 0)) * (1 - h[t])


@pytest.mark.parametrize("seed", range(200))
def test_values_thresholds_rules_and_chances_are_those_of_the_reference(seed):
    cell = plain_cell(seed)
    hold_to_reference(cell, batch.solve_cell(cell, thresholds=True))


@pytest.mark.parametrize("seed", range(200, 240))
def test_so_are_those_of_precise_lanes(seed):
    cell = plain_cell(seed)
    hold_to_reference(cell, batch._settle(cell, True))


@pytest.mark.parametrize("miss", ["nothing", "random", "last"])
@pytest.mark.parametrize(
    ("offers", "quantile"), [("uniform(2,5)", lambda p: 2 + 3 * p), ("normal(1,2)", NormalDist(1, 2).inv_cdf)]
)
def test_continuous_offers_are_the_limit_of_many_atoms(offers, quantile, miss):
    cell = cell_of({"problem": "offers", "offers": offers, "n": 9, "picks": 2, "horizon": "uniform", "cost": 0.1})
    cell, atoms = replace(cell, problem=replace(cell.problem, miss=miss)), 20_000
    h, values = hazards_of(cell), np.array([quantile((i + 0.5) / atoms) for i in range(atoms)])
    D = steps_of(cell, h, reference.by_offer(values, np.full(atoms, 1 / atoms), h))[0][2]
    assert batch.solve_cell(cell)["solutions"]["value"][0] == pytest.approx(D.sum(), abs=2e-4)


def test_the_reference_solves_the_classical_problem():
    h = np.eye(10)[-1]
    steps = list(reference.go_back(reference.by_rank(np.eye(10)[0], h), h, 1, "nothing", 0.0, True))[::-1]
    assert steps[0][2][0] == pytest.approx(3349 / 8400)
    assert [Y[0] > theta[0] for Y, theta, _ in steps] == [False] * 3 + [True] * 7
