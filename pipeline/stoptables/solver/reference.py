"""The whole recursion in plain NumPy. It is for reading, and the tests hold every kernel to it.

All is conditional on having reached step t, and h[t − 1] = P(N = t given N ≥ t), whose last entry is 1.
Higher is better, so a loss or a price is a negative reward. Nothing here guards against rounding.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from stoptables.model.arrays import Floats


class Candidate(NamedTuple):
    """The candidate of one step, with an entry for each relative rank or offer that it can show."""

    chance: Floats
    if_last: Floats  # its reward if the sequence ends with it
    if_more: Floats  # its expected reward if more come


def by_rank(q: Floats, h: Floats) -> Iterator[Candidate]:
    """The candidates, last first, when absolute rank r earns q[r − 1]."""
    G = np.zeros(len(h) + 1)
    for t in range(len(h), 0, -1):
        r = np.arange(1, t + 1)
        if_more = (r * G[1:] + (t + 1 - r) * G[:-1]) / (t + 1)  # the next one beats rank r with chance r/(t+1)
        G = h[t - 1] * q[:t] + (1 - h[t - 1]) * if_more
        yield Candidate(np.full(t, 1 / t), q[:t], if_more)


def by_offer(offers: Floats, chances: Floats, h: Floats) -> Iterable[Candidate]:
    """The candidates when each is worth its offer."""
    return [Candidate(chances, offers, offers)] * len(h)


class Options(NamedTuple):
    miss: str
    cost: float = 0.0
    fallback: float = 0.0  # the worth of an unused pick that gets no candidate
    discount: float = 1.0
    decline: float = 0.0


def go_back(
    candidates: Iterable[Candidate], h: Floats, picks: int, options: Options, forces: bool
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Y, θ and D for each step, last first. With s picks left, accept when Y > θ[s − 1]. The value is Σ D at step 1."""
    miss, cost, fallback, beta, d = options
    D, s = np.zeros(picks), np.arange(1, picks + 1)  # D[s − 1] is the worth of the s-th pick in hand
    for t, (chance, if_last, if_more) in zip(range(len(h), 0, -1), candidates, strict=True):
        ends, blind = h[t - 1], chance @ if_last
        # If the sequence ends here, an unused pick is worth u, and passing on this candidate earns m.
        u = {"nothing": 0.0, "fallback": fallback, "random": blind, "last": blind}[miss]
        m = if_last if miss == "last" else u
        Y = ends * if_last + (1 - ends) * if_more - ends * m  # what accepting adds to that
        theta = np.where(forces & (s > len(h) - t), -np.inf, (1 - ends) * beta * D)
        before = np.append(np.inf, theta[:-1])
        # E clip(Y, θ(s), θ(s−1)), in a form that holds even where a cost has put the two out of order.
        clipped = (np.maximum(Y, theta[:, None]) - np.maximum(Y - before[:, None], 0)) @ chance
        if d:  # the end then forces nothing, so θ is finite
            clipped = d * theta + (1 - d) * clipped
        D = ends * u + clipped - cost * (s == 1)
        yield Y, theta, D
