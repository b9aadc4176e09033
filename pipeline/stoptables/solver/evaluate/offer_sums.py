"""The chance of an offer past a threshold, and its part of the mean."""

import numpy as np

from stoptables.model.arrays import Floats
from stoptables.solver.distributions import OfferRow, OfferTable
from stoptables.solver.guards.anchored import ZERO, Anchored
from stoptables.solver.jit.compiler import kernel, piece
from stoptables.solver.tails import atom_at, count_up_to, offer_at, split_density


def sum_past(table: OfferTable, thresholds: Floats, buy: bool) -> tuple[Floats, Floats]:
    """For thresholds by picks left and step: the chance of an offer X past each, and E[X; past it]."""
    chance, taken = np.empty_like(thresholds), np.empty_like(thresholds)
    _past(table, thresholds, buy, chance, taken)
    return chance, taken


@kernel
def _past(table: OfferTable, thresholds: Floats, buy: bool, chance: Floats, taken: Floats) -> None:
    for s in range(thresholds.shape[0]):
        for t in range(thresholds.shape[1]):
            offers = table.distinct[table.by_step[0, min(t, table.by_step.size - 1)]]
            chance[s, t], taken[s, t] = past_threshold(table, offers, thresholds[s, t], buy)


@piece
def past_threshold(table: OfferTable, offers: OfferRow, x: float, buy: bool) -> tuple[float, float]:
    if np.isinf(x):
        return (1.0, offers.mean.real) if (x > 0) == buy else (0.0, 0.0)
    return _past_atoms(table, offers, x, buy) if offers.discrete else _past_density(offers, x, buy)


@piece
def _past_atoms(table: OfferTable, offers: OfferRow, x: float, buy: bool) -> tuple[float, float]:
    """Measured from the worst offer that is accepted, so that one far off on the other side costs no digits."""
    worst = count_up_to(table, offers, x)
    if buy:
        worst -= 2 if offer_at(table, offers, worst - 1) == x else 1
    if not 0 <= worst < offers.count:
        return 0.0, 0.0
    if worst == (offers.count - 1 if buy else 0):
        return 1.0, offers.mean.real
    atom = atom_at(table, offers, worst)
    chance = atom.chance + (atom.under if buy else atom.over)
    return chance, atom.offer.real * chance + (-atom.short if buy else atom.excess)


@piece
def _past_density(offers: OfferRow, x: float, buy: bool) -> tuple[float, float]:
    """Each part of the mean comes from the lesser tail, so that a threshold far from the offers costs no digits."""
    tails = split_density(offers, Anchored(complex(x), ZERO), buy).tails
    if tails.above <= 0.5:
        upper = x * tails.above + tails.excess
        lower = offers.centre.real + tails.capped - x * tails.above
    else:
        lower = x * tails.below - tails.short
        upper = offers.mean.real - lower
    return (tails.below, lower) if buy else (tails.above, upper)
