"""Follow a play back through the steps. A given policy has no thresholds to go by, so this works on totals."""

from typing import NamedTuple

import numpy as np

from stoptables.model.arrays import Floats
from stoptables.model.errors import InputError
from stoptables.model.problems import Problem
from stoptables.solver.evaluate.gains import Gains, Play
from stoptables.solver.jit.compiler import kernel


class Walk(NamedTuple):
    from_step: Floats  # the total still to gain with every pick in hand, from each step on
    seen: float  # E T
    missed: float  # the chance of a pick unused


def cost_of_look(problem: Problem, picks: int) -> float:
    """Against the total over all picks, as losses are reported per pick."""
    return problem.cost * (picks if problem.has_losses else 1)


def walk(gains: Gains, play: Play) -> Walk:
    problem, (h, keep), picks = gains.problem, gains.endings, len(play.chance)
    picked, unused = play.chance * (1 - problem.decline), gains.unused
    # If the sequence ends here, all but one of the picks in hand are unused, and that one too unless it is used now.
    at_end = gains.last if problem.miss == "last" else (1 - picked) * unused
    at_end = at_end + np.arange(picks)[:, None] * unused
    earned = play.gain * (1 - problem.decline) + h * at_end - cost_of_look(problem, picks)
    state, from_step = np.zeros((3, picks + 1)), np.empty(len(h))
    if keep[-1]:
        _repeat_for_ever(picked[:, -1], earned[:, -1], problem.discount, state)
    # Slots with weights are as many nested searches, one for each count of the largest weights.
    weights = -np.diff(problem.weights or (1.0,) * picks, append=0)
    _step_back(h, keep, picked, earned, problem.discount, weights, state, from_step)
    return Walk(from_step, float(state[1, -1]), min(float(state[2, -1]), 1.0))


def _repeat_for_ever(picked: Floats, earned: Floats, discount: float, state: Floats) -> None:
    """Under an endless horizon the last step is like all after it, so what lies ahead of it is a fixed point."""
    if not picked.all():
        raise InputError("a policy that accepts no offer would never end under the horizon endless")
    total, seen, _ = state
    for s, (chance, now) in enumerate(zip(picked, earned, strict=True), 1):
        total[s] = (now + discount * chance * total[s - 1]) / (1 - discount + discount * chance)
        seen[s] = seen[s - 1] + 1 / chance


@kernel
def _step_back(
    h: Floats,
    keep: Floats,
    picked: Floats,
    earned: Floats,
    discount: float,
    weights: Floats,
    state: Floats,
    from_step: Floats,
) -> None:
    total, seen, missed = state[0], state[1], state[2]
    for t in range(h.size - 1, -1, -1):
        from_step[t] = 0.0
        for s in range(weights.size, 0, -1):
            fewer, same = keep[t] * picked[s - 1, t], keep[t] * (1 - picked[s - 1, t])
            total[s] = earned[s - 1, t] + discount * (fewer * total[s - 1] + same * total[s])
            seen[s] = 1 + fewer * seen[s - 1] + same * seen[s]
            unused = h[t] * (1 - picked[0, t]) if s == 1 else h[t]
            missed[s] = unused + fewer * missed[s - 1] + same * missed[s]
            from_step[t] += weights[s - 1] * total[s]
