"""The backward pass for offers, where A is the offer itself.

It takes the steps of `recursion.py` in anchored numbers. Those know on which side of an atom a threshold
lies, or else know that they do not, and `close_calls.py` then settles that decision in long decimals.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoptables.model.cell import Cell
from stoptables.model.horizons import Horizon
from stoptables.model.problems import Problem
from stoptables.solver import close_calls
from stoptables.solver.anchored import (
    ROUNDING,
    ZERO,
    Anchor,
    Anchored,
    Bounded,
    add,
    blend,
    bounded,
    measure,
    move_nearer,
    round_off,
    to_double,
)
from stoptables.solver.distributions import OfferRow, OfferTable, lay_out
from stoptables.solver.hazards import Floats, Hazards, Ints
from stoptables.solver.jit.compiler import kernel, piece
from stoptables.solver.long_hazards import hazard_drift
from stoptables.solver.recursion import LAST, Found, StepRule
from stoptables.solver.tails import Split, clip, split, split_at_infinity

# Bounds what the cut of an unbounded horizon does to a pick's worth at the last stored step, for offers of size 1.
_CUT_ERROR = 1e-15
_HEAD_START = 128  # steps of drift that cover the rounding of masses that come from logarithms
_HALVED = 0.5 ** np.arange(256)
_ANCHORED = np.dtype([("anchor", complex), *Bounded.__annotations__.items()], align=True)


class Terms(NamedTuple):
    """What a batch's cells share, apart from their offers."""

    rule: StepRule
    buy: bool
    weights: Floats
    drift: float  # see `hazard_drift`
    cut_error: float


class StepTerms(NamedTuple):
    offers: OfferRow
    h: Bounded
    keep: Bounded  # 1 − h
    u: Anchor
    reservation: Split  # the threshold at which a look gains just what it costs; infinite if it is not used


class Unsure(NamedTuple):
    """The decisions that the kernel cannot make."""

    states: NDArray[np.bool_]  # laid out as `Found.threshold` is
    cells: NDArray[np.bool_]


def solve(problem: Problem, horizon: Horizon, n: Ints, picks: Ints, hazards: Hazards, found: Found) -> None:
    most = int(picks.max())
    weights = np.array(problem.weights) if problem.weights else np.ones(most)
    cut_error = _CUT_ERROR * (problem.offers[0].size + problem.cost)
    terms = Terms(StepRule.of(problem), problem.buy, weights, hazard_drift(horizon), cut_error)
    unsure = Unsure(np.zeros(len(found.threshold), bool), np.zeros(len(n), bool))
    _solve_cells(lay_out(problem), terms, picks, hazards, np.empty(most + 1, _ANCHORED), found, unsure)
    for c in np.flatnonzero(unsure.cells):
        own = slice(found.base[c], found.base[c] + picks[c] * hazards.last[c])
        shape = picks[c], hazards.last[c]
        tables = (
            unsure.states[own].reshape(shape),
            found.threshold[own].reshape(shape),
            found.chance[own].reshape(shape),
        )
        close_calls.settle(Cell(problem, horizon, int(n[c]), 1, int(picks[c])), int(hazards.stored[c]), *tables)


@kernel
def _solve_cells(
    table: OfferTable, terms: Terms, picks: Ints, hazards: Hazards, D: NDArray[Any], found: Found, unsure: Unsure
) -> None:
    for c in range(picks.size):
        last, ahead = hazards.last[c], 0.0  # `ahead` is the mean number of steps still to come
        reservation = split_at_infinity(table.distinct[0], not terms.buy)
        for s in range(1, picks[c] + 1):
            _store(D, s, Anchored(0j, ZERO))
        for t in range(last, 0, -1):
            j = min(t, table.by_step.size) - 1
            offers = table.distinct[table.by_step[j]]
            if t == last or table.by_step.size > 1:
                reservation = _split_reservation(table, offers, terms)
            h, keep = _hazard(hazards, c, t, terms.drift * (ahead + _HEAD_START))
            step, ahead = StepTerms(offers, h, keep, table.unused[j], reservation), 1 + to_double(keep) * ahead
            free = last - t if hazards.forces[c] else picks[c]  # picks that the end does not force
            cut_error = terms.cut_error if t == hazards.stored[c] else 0.0
            before = split_at_infinity(offers, not terms.buy)
            for s in range(1, picks[c] + 1):
                P = (
                    split_at_infinity(offers, terms.buy)
                    if s > free
                    else _weigh(table, terms, step, _load(D, s), cut_error)
                )
                if s <= free + 1:  # no earlier step asks what a further pick is worth
                    _store(D, s, _pick_worth(terms, step, s, P, before))
                before = P

                at = found.base[c] + (s - 1) * last + t - 1
                found.threshold[at], found.chance[at] = _decide(P, terms.buy)
                if P.doubt and t <= hazards.stored[c]:
                    unsure.states[at] = unsure.cells[c] = True
        found.value[c] = 0.0
        for s in range(1, picks[c] + 1):
            found.value[c] += terms.weights[s - 1] * round_off(_load(D, s))


@piece
def _load(D: NDArray[Any], s: int) -> Anchored:
    return Anchored(D[s].anchor, Bounded(D[s].value, D[s].error, D[s].level))


@piece
def _store(D: NDArray[Any], s: int, worth: Anchored) -> None:
    D[s].anchor = worth.anchor
    D[s].value, D[s].error, D[s].level = worth.rest


@piece
def _hazard(hazards: Hazards, c: int, t: int, drift: float) -> tuple[Bounded, Bounded]:
    """h and 1 − h. `drift` is the relative error that the odds may have gathered."""
    one = Bounded(1.0, 0.0, 0)
    if t == hazards.last[c]:
        return one, ZERO
    if t < hazards.calm[c]:
        return ZERO, one
    odds, exponent = hazards.odds[hazards.start[c] + t], hazards.exponents[hazards.start[c] + t]
    keep = 1 / (1 + odds)
    h = odds * keep
    h_error, keep_error = 4 * ROUNDING + drift * keep, 4 * ROUNDING + drift * h
    return _shrink(h, h_error, max(-exponent, 0)), _shrink(keep, keep_error, max(exponent, 0))


@piece
def _shrink(chance: float, relative_error: float, halvings: int) -> Bounded:
    """chance·2^−halvings."""
    x = bounded(chance, relative_error * chance, halvings // 256)
    scale = _HALVED[halvings % 256]
    return bounded(x.value * scale, x.error * scale, x.level)


@piece
def _split_reservation(table: OfferTable, offers: OfferRow, terms: Terms) -> Split:
    if offers.discrete and terms.rule.cost:
        return split(table, offers, Anchored(offers.reservation, ZERO), terms.buy)
    return split_at_infinity(offers, not terms.buy)


@piece
def _weigh(table: OfferTable, terms: Terms, step: StepTerms, later: Anchored, cut_error: float) -> Split:
    """The threshold of a pick that is worth `later` at the next step."""
    if cut_error and later.rest.error:  # what is still exact does not depend on where the horizon is cut
        later = Anchored(later.anchor, add(later.rest, bounded(0.0, cut_error, 0)))
    P = later if terms.rule.miss == LAST else blend(step.h, step.u, step.keep, later)
    if step.offers.discrete and terms.rule.cost:  # thresholds settle at the reservation value, so it is an anchor too
        P = move_nearer(P, step.offers.reservation, measure(P, step.offers.reservation))
    return split(table, step.offers, P, terms.buy)


@piece
def _pick_worth(terms: Terms, step: StepTerms, s: int, P: Split, before: Split) -> Anchored:
    """D_t(s), from the thresholds P(s) and P(s−1)."""
    offers, cost = step.offers, terms.rule.cost if s == 1 else 0.0
    if cost and offers.discrete and (P.x.anchor == offers.reservation or P.x.anchor == step.reservation.nearest):
        # Clipping at the reservation value takes off just the cost, and so near it nothing cancels.
        before, cost = step.reservation, 0.0
    lower, upper = (before, P) if terms.buy else (P, before)
    worth = clip(offers, lower, upper)
    if cost and worth.anchor == offers.mean and worth.rest == ZERO:
        worth = Anchored(offers.net_mean, ZERO)
    elif cost:
        worth = Anchored(worth.anchor, add(worth.rest, bounded(cost if terms.buy else -cost, ROUNDING * cost, 0)))
    if terms.rule.miss == LAST:  # one unused pick takes this step's offer, and the others are blind
        worth = blend(step.h, offers.net_mean if s == 1 else step.u, step.keep, worth)
    return worth


@piece
def _decide(P: Split, buy: bool) -> tuple[float, float]:
    """The threshold to store, rounded so that comparing an offer with it gives the decision, and its chance."""
    threshold, (chance, under, over) = round_off(P.x), P.decision
    if math.isinf(threshold):
        return threshold, chance
    if threshold <= under:
        threshold = np.nextafter(under, over) if buy else under
    elif threshold >= over:
        threshold = over if buy else np.nextafter(over, under)
    return threshold, min(chance, 1.0)
