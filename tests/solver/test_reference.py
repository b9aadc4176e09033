"""Every kernel against the recursion in plain NumPy."""

import random
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

from exact.random_cells import random_cell
from reference import cell_of
from solver.oracles import hazards_of, hold_to_reference, solve_precisely, steps_of
from stoptables.solver import batch, reference


def plain_cell(seed):
    """One whose offers, if any, are the same few at every step."""
    rng = random.Random(seed)
    while True:
        cell = random_cell(rng, most_n=25 if seed % 4 else 5, rational=bool(seed % 4))
        if not cell.problem.by_step and all(offers.discrete for offers in cell.problem.offers):
            return cell


@pytest.mark.parametrize("seed", range(200))
def test_values_thresholds_rules_and_chances_are_those_of_the_reference(seed):
    cell = plain_cell(seed)
    hold_to_reference(cell, batch.solve_cell(cell, thresholds=True))


@pytest.mark.parametrize("seed", range(200, 240))
def test_so_are_those_of_precise_lanes(seed):
    cell = plain_cell(seed)
    hold_to_reference(cell, solve_precisely(cell))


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
    steps = list(reference.go_back(reference.by_rank(np.eye(10)[0], h), h, 1, reference.Options("nothing"), True))[::-1]
    assert steps[0][2][0] == pytest.approx(3349 / 8400)
    assert [Y[0] > theta[0] for Y, theta, _ in steps] == [False] * 3 + [True] * 7
