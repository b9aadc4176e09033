"""The simulation of a rate and of a series passes right policies, and catches wrong ones."""

import numpy as np
import pytest

import stoptables
from stoptables.audit.markets import find_faults

DIE = [1, 2, 3, 4, 5, 6]
WALK = np.convolve(np.random.default_rng(0).standard_t(3, 300), 0.8 ** np.arange(20), "valid").tolist()
CELLS = [
    {"n": 8, "picks": 3, "offers": DIE, "rate": 1.5, "fallback": 1, "cost": 0.1, "discount": 0.95, "decline": 0.3},
    {"n": 8, "offers": "normal(3,2)", "rate": 0.8, "fallback": 6, "buy": True},
    {"n": 8, "picks": 2, "offers": WALK, "cycle": 4, "cost": 0.05, "buy": True},
    {"n": 8, "offers": "normal(3,2)", "persistence": 0.6, "fallback": 2, "discount": 0.98},
]


def check(solution, figures=(), **columns):
    thresholds = {name: solution.thresholds[name].to_numpy() for name in solution.thresholds.columns}
    return find_faults(solution.cell, vars(solution) | dict(figures), thresholds | columns, seed=1)


@pytest.mark.parametrize(
    "options",
    [
        *CELLS,
        {"picks": 3, "horizon": "endless", "offers": DIE, "rate": 0.5, "cost": 0.2, "reserve": 3, "epsilon": 0.01},
        {"n": 150, "offers": DIE, "persistence": 0, "fallback": 3},
        {"n": 9, "offers": [0.1] * 9, "persistence": 0.5, "buy": True},
        {"n": 9, "offers": [0] * 9, "persistence": "fit", "fallback": 0},
        {"n": 1, "offers": DIE, "persistence": 0, "fallback": 3},
    ],
)
def test_a_right_policy_passes(options):
    assert check(stoptables.solve("offers", **options)) == []


@pytest.mark.parametrize("options", CELLS)
def test_a_wrong_figure_or_threshold_is_caught(options):
    solution = stoptables.solve("offers", **options)
    assert "value is stored as" in check(solution, {"value": solution.value + 0.2})[0]
    # No search reaches this state with several picks, so only a probe can find it.
    wrong = solution.thresholds["threshold"].to_numpy() + 0.6 * (np.arange(len(solution.thresholds)) == 0)
    assert any("picks_left=1 t=1" in fault for fault in check(solution, threshold=wrong))
