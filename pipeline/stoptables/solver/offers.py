"""The backward pass for offers, where A is the offer itself.

The recursion runs on each copy of the distribution (heights, and depths if it is bounded), and each
decision is read from the copy in which the threshold is nearer to 0.
"""

import math

import numpy as np

from stoptables.model.problems import Problem
from stoptables.solver.distributions import INTEGERS, UNIFORM, Laws, atom, atoms_to, lay_out, split
from stoptables.solver.hazards import Floats, Ints, Steps, hazard
from stoptables.solver.jit.compiler import kernel, piece
from stoptables.solver.jit.lanes import Kind, Lanes, lane
from stoptables.solver.recursion import LAST, MISS_CODES, NOTHING, TIE, Drift, Found
from stoptables.solver.rules import Log

# A die's threshold is always below 6, by (5/6)^n. So near to an atom only the side matters, and these
# floors, far below any gap between atoms, keep the side where the distance would underflow.
_LEAST_HAZARD = 1e-120
_LEAST_DISTANCE = 1e-170


def blind_means(laws: Laws, miss: int) -> Floats:
    """u for each copy and step: an offer of 0, or the mean over the steps so far."""
    if miss == NOTHING:
        return np.zeros_like(laws.mean) + (laws.origin * [-1, 1][: len(laws.origin)])[:, None]
    return np.asarray(np.cumsum(laws.mean, axis=1) / np.arange(1, laws.mean.shape[1] + 1))


def solve(
    problem: Problem, k: Ints, picks: Ints, steps: Steps, drift: Drift, precise: bool, log: Log, found: Found
) -> None:
    laws, miss, most = lay_out(problem.offers), MISS_CODES[problem.miss], int(picks.max())
    weights = np.array(problem.weights) if problem.weights else np.ones(most)
    options = (miss, problem.cost, -1.0 if problem.buy else 1.0, weights)
    _sweep(Kind(1), laws, blind_means(laws, miss), *options, picks, steps, np.zeros((4, 2, most + 1)), found)


@piece
def _offer(laws: Laws, copy: int, z: float) -> float:
    return laws.origin[copy] + (-z if copy else z)  # type: ignore[no-any-return]


@piece
def _decide(laws: Laws, copy: int, j: int, z: float, margin: float, sense: float) -> tuple[float, float]:
    """The threshold to store, and the chance of an offer that beats it."""
    upward = (sense > 0) == (copy == 0)  # whether a greater Z is a better offer
    threshold = _offer(laws, copy, z)
    edge = z + margin if upward else np.nextafter(z - margin, -np.inf)
    below, above, _, _ = split(laws, copy, j, edge if laws.family[j] >= INTEGERS else z)
    if laws.family[j] >= INTEGERS:
        # Round the threshold so that comparing an offer with it gives the decision just made.
        lower = atoms_to(laws, copy, j, edge)
        lower = int(laws.shape[j, 0]) - lower if copy else lower
        passed, accepted = atom(laws, j, lower - (sense > 0)), atom(laws, j, lower - (sense < 0))
        if sense * (threshold - passed) <= margin:
            threshold = passed
        elif sense * (threshold - accepted) >= 0:
            threshold = np.nextafter(accepted, passed)
    elif laws.family[j] == UNIFORM:
        inside = edge - laws.offset[copy, j]
        if inside >= laws.shape[j, 0] if upward else inside <= 0:  # a tie with the very best offer
            return threshold, 0.0
    return threshold, above if upward else below


@kernel
def _sweep(
    zero: Lanes,
    laws: Laws,
    u: Floats,
    miss: int,
    cost: float,
    sense: float,
    weights: Floats,
    picks: Ints,
    steps: Steps,
    memory: Floats,
    found: Found,
) -> None:
    """`sense` is 1 where a higher offer is better, and −1 with buy."""
    copies, D, P, size = laws.origin.size, memory[0], memory[1], memory[2]
    spent = memory[3, 0]  # the part of D that is the cost of looks
    for cell in range(picks.size):
        last = steps.last[cell]
        for s in range(1, picks[cell] + 1):
            D[0, s] = D[1, s] = spent[s] = 0.0
        for t in range(last, 0, -1):
            h_lanes, keep_lanes = hazard(zero, steps, steps.start[cell:], zero + last, t)
            h, keep = lane(h_lanes, 0), lane(keep_lanes, 0)
            h, keep = max(h, _LEAST_HAZARD) if h else h, max(keep, _LEAST_HAZARD) if keep else keep
            j = min(t, laws.family.size) - 1
            free = last - t if steps.forces[cell] else picks[cell]  # picks that the end does not force

            for copy in range(copies):
                up = -sense if copy else sense
                hu, before = h * u[copy, j], up * np.inf
                for s in range(1, min(picks[cell], free + 1) + 1):
                    now = -up * np.inf if s > free else D[copy, s] if miss == LAST else hu + keep * D[copy, s]
                    cancelled = spent[s] if miss == LAST else max(keep * spent[s], abs(hu))
                    P[copy, s], size[copy, s] = now, max(abs(now), cancelled)
                    worth = split(laws, copy, j, max(now, before))[2] + split(laws, copy, j, min(now, before))[3]
                    if up * now > up * before:
                        worth = now + before - worth
                    if miss == LAST:  # one unused pick takes this step's offer, and the others are blind
                        worth = (h * laws.mean[copy, j] if s == 1 else hu) + keep * worth
                    if s == 1:
                        worth -= up * cost
                    D[copy, s] = math.copysign(max(abs(worth), _LEAST_DISTANCE), worth) if worth else 0.0
                    before = now

            spent_before = cost
            for s in range(1, picks[cell] + 1):
                at = found.base[cell] + (s - 1) * last + t - 1
                if s > free:
                    found.threshold[at], found.chance[at] = -sense * np.inf, 1.0
                else:
                    copy = int(copies > 1 and size[1, s] < size[0, s])
                    decision = _decide(laws, copy, j, P[copy, s], TIE * size[copy, s], sense)
                    found.threshold[at], found.chance[at] = decision
                mine, chance = keep * spent[s], found.chance[at]
                spent[s], spent_before = spent_before + mine * (1 - chance), mine * chance

        found.value[cell] = 0.0
        for s in range(1, picks[cell] + 1):
            copy = int(copies > 1 and abs(D[1, s]) < abs(D[0, s]))
            found.value[cell] += weights[s - 1] * _offer(laws, copy, D[copy, s])
