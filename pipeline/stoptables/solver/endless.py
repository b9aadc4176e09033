"""The rows of a cell whose horizon is endless. `model/endless.py` finds its thresholds.

T is a sum of geometric waits, one for each pick, so its mean and its variance have closed forms.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from stoptables.model.arrays import Floats, Ints
from stoptables.model.endless import bound_steps, find_reservations
from stoptables.model.notation import decimal
from stoptables.model.offer_families import atoms_of
from stoptables.model.problems import Problem
from stoptables.results.policy import POLICY_COLUMNS
from stoptables.solver.guards.close_calls import decide_exactly
from stoptables.solver.jit.compiler import kernel

_NEGLIGIBLE = 1e-200  # smaller chances become 0, as denormals are slow


def solve_endless(problem: Problem, picks: Ints) -> dict[str, dict[str, Any]]:
    """The columns of each table, as `solve_batch` gives them."""
    figures, thresholds, p_pick = zip(*(_solve(problem, count) for count in picks.tolist()), strict=True)
    places = np.arange(len(picks), dtype=np.int32)
    states = np.concatenate([np.indices(each.shape, np.int32).reshape(2, -1) for each in p_pick], axis=1) + 1
    return {
        "solutions": {"cell": places, **{name: np.array([each[name] for each in figures]) for name in figures[0]}},
        "rules": {name: np.empty(0, np.int32) for name in ("cell", *POLICY_COLUMNS["rules"])},
        "thresholds": {
            "cell": places.repeat([each.size for each in p_pick]),
            "picks_left": states[0],
            "t": states[1],
            "threshold": np.concatenate([each.ravel() for each in thresholds]),
            "p_pick": np.concatenate([each.ravel() for each in p_pick]),
        },
    }


def _solve(problem: Problem, picks: int) -> tuple[dict[str, Any], Floats, Floats]:
    """The figures, and `threshold` and `p_pick` by picks left and step."""
    reservations = find_reservations(problem, picks)
    picked = np.array([float(each.chance * (1 - decimal(problem.decline))) for each in reservations])
    p_pick, reached_by = np.zeros((picks, int(bound_steps(problem, picks)))), np.zeros(3, np.int64)
    _follow(picked, np.array([0.5, 0.1, problem.epsilon]), np.zeros(picks), p_pick, reached_by)
    stop_p50, stop_p90, max_steps = reached_by.tolist()

    weights = list(map(decimal, problem.weights)) or [Fraction(1)] * picks
    worths = [each.threshold / decimal(problem.discount) for each in reservations]
    value = sum(weight * worth for weight, worth in zip(weights, worths, strict=True))
    figures = {
        "value": float(-value if problem.buy else value),
        "skip": 0,
        "islands": 1,
        "expected_stop": math.fsum(1 / picked),
        "stop_sd": math.sqrt(math.fsum((1 - picked) / picked**2)),
        "stop_p50": stop_p50,
        "stop_p90": stop_p90,
        "p_miss": 0.0,
        "p_best": math.nan,
        "mean_rank": math.nan,
        "max_steps": max_steps,
        "error_bound": 0.0,
    }
    thresholds = np.array([_round_threshold(problem, each.threshold) for each in reservations])
    return figures, np.broadcast_to(thresholds[:, None], (picks, max_steps)), p_pick[:, :max_steps]


def _round_threshold(problem: Problem, reward: Fraction) -> float:
    """As an offer, rounded so that comparing an offer with it gives the exact decision."""
    threshold = -reward if problem.buy else reward
    if not problem.offers[0].discrete:
        return float(threshold)
    return decide_exactly(atoms_of(problem.offers[0]), threshold, Fraction(0), problem.buy)[0]


@kernel
def _follow(picked: Floats, levels: Floats, state: Floats, p_pick: Floats, reached_by: Ints) -> None:
    """Fill in p_pick, and for each level the least t with P(T > t) at most that level."""
    state[-1] = 1.0  # the chance of having s + 1 picks left
    reached_by[:] = 1
    for t in range(1, p_pick.shape[1] + 1):
        arriving = going = 0.0
        for s in range(state.size - 1, -1, -1):
            p_pick[s, t - 1] = leaving = state[s] * picked[s]
            remaining, arriving = state[s] - leaving + arriving, leaving
            state[s] = remaining if remaining > _NEGLIGIBLE else 0.0
            going += state[s]
        for i in range(levels.size):
            # P(T > t) often meets a level exactly, and rounding must not push that a step on.
            if going > levels[i] * (1 + 1e-14 + 1e-15 * math.sqrt(t)) and t < p_pick.shape[1]:
                reached_by[i] = t + 1
