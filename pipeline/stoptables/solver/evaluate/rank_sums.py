"""Sums over a band of relative ranks: of the reward if the sequence ends there, and of its mean if it goes on."""

from collections.abc import Callable
from functools import partial

import numpy as np

from stoptables.model.arrays import Floats, Ints
from stoptables.model.problems import Problem
from stoptables.solver.jit.compiler import kernel

# Given steps t, and the first and the last rank of a band at each.
Sums = Callable[[Ints, Ints, Ints], Floats]


def sum_ranks(problem: Problem, k: int, h: Floats, keep: Floats) -> tuple[Sums, Sums]:
    """If the sequence ends at that step, and if it goes on. A loss is a negative reward."""
    if problem.has_losses:
        return _sum_losses(*problem.loss_terms(k), h, keep)
    return _sum_rewards(problem.rewards(k), h, keep)


def _sum_rewards(rewards: Floats, h: Floats, keep: Floats) -> tuple[Sums, Sums]:
    q = np.concatenate([[0.0], rewards[: len(h)], [0.0]])
    sums = np.cumsum(q)

    def own(t: Ints, low: Ints, high: Ints) -> Floats:
        return np.asarray(sums.take(high, mode="clip") - sums.take(low - 1, mode="clip"))

    def later(t: Ints, low: Ints, high: Ints) -> Floats:
        if len(rewards) >= len(h) and (q[1:-1] == q[1]).all():  # every rank earns the same, now and later
            return own(t, low, high)
        found = np.zeros(len(t))
        _band_sums(q, q.copy(), h, keep, np.argsort(-t, kind="stable"), t, low, high, found)
        return found

    return own, later


@kernel
def _band_sums(
    q: Floats, G: Floats, h: Floats, keep: Floats, order: Ints, at: Ints, low: Ints, high: Ints, found: Floats
) -> None:
    done = 0
    for t in range(h.size, 0, -1):
        ranks = min(q.size - 2, t)
        for r in range(1, ranks + 1):
            G[r] = (r * G[r + 1] + (t + 1 - r) * G[r]) / (t + 1)
        while done < order.size and at[order[done]] == t:
            for r in range(low[order[done]], min(high[order[done]], ranks) + 1):
                found[order[done]] += G[r]
            done += 1
        for r in range(1, ranks + 1):
            G[r] = h[t - 1] * q[r] + keep[t - 1] * G[r] if abs(G[r]) > 1e-250 else h[t - 1] * q[r]


def _sum_losses(m: int, b: float, h: Floats, keep: Floats) -> tuple[Sums, Sums]:
    """For the loss r^(m) − b·r."""

    def sums(upper: Floats, lower: Floats, t: Ints, low: Ints, high: Ints) -> Floats:
        def rising(order: int) -> Floats:
            ends = np.stack([high, low - 1]).astype(float)
            products = ends / (order + 1)
            for i in range(1, order + 1):
                products *= ends + i
            return np.asarray(products[0] - products[1])

        return np.asarray(b * lower[t - 1] * rising(1) - upper[t - 1] * rising(m))

    upper, lower, one = np.empty(len(h)), np.empty(len(h)), np.ones(len(h))
    _coefficients(m, h, keep, upper)
    _coefficients(1, h, keep, lower)
    return partial(sums, one, one), partial(sums, upper, lower)


@kernel
def _coefficients(m: int, h: Floats, keep: Floats, found: Floats) -> None:
    """Of r^(m) at each step, given that the sequence goes on."""
    coefficient = 1.0
    for t in range(h.size, 0, -1):
        found[t - 1] = coefficient * (t + 1 + m) / (t + 1)
        coefficient = h[t - 1] + keep[t - 1] * found[t - 1]
