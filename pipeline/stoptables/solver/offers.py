"""The backward pass for offers, where A is the offer itself.

It takes the steps of `recursion.py` in anchored numbers. Those know on which side of an atom a threshold
lies, or else know that they do not, and `guards/close_calls.py` then settles that decision in long decimals.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoptables.model.arrays import Floats, Ints
from stoptables.model.cell import Cell
from stoptables.model.horizons import Horizon
from stoptables.model.problems import Problem
from stoptables.model.segments import Segments
from stoptables.solver.distributions import OfferRow, OfferTable, lay_out_segments
from stoptables.solver.findings import Findings
from stoptables.solver.guards import close_calls
from stoptables.solver.guards.anchored import (
    ROUNDING,
    ZERO,
    Anchor,
    Anchored,
    Bounded,
    add,
    blend,
    bounded,
    error_of,
    measure,
    mix,
    mix_rests,
    move_nearer,
    multiply,
    round_off,
    times,
    to_double,
)
from stoptables.solver.hazards import Hazards
from stoptables.solver.jit.compiler import kernel, piece, report_step
from stoptables.solver.recursion import LAST, Shares, StepRule
from stoptables.solver.tails import Split, clip, clip_near, split, split_at_infinity

_CUT_ERROR = 1e-15  # as a share of `Terms.size`: see `_bound_cut`
_FEW_PICKS = 5
_HEAD_START = 128  # steps of drift that cover the rounding of masses that come from logarithms
_LIMIT_TOLERANCE = 1e-13  # as a share of a limit; further from an offer, plain doubles lead a threshold to the limit
_HALVED = 0.5 ** np.arange(256)
_ANCHORED = np.dtype([("anchor", complex), *Bounded.__annotations__.items()], align=True)


class Shared(NamedTuple):
    """What all of a batch's cells have in common."""

    buy: bool
    weights: Floats
    drift: float  # see `hazard_drift`


class Terms(NamedTuple):
    """One segment's row of `OfferTable.terms`."""

    rule: StepRule  # its cost is that of meeting a candidate who would not decline
    limits: NDArray[Any]
    buy: bool
    size: float


class StepTerms(NamedTuple):
    offers: OfferRow
    h: Bounded
    keep: Bounded  # 1 − h
    u: Anchor
    reservation: Split  # the threshold at which a look gains just what it costs; infinite if it is not used


class Unsure(NamedTuple):
    """The decisions that the kernel cannot make."""

    states: NDArray[np.bool_]  # laid out as `Findings.threshold` is
    cells: NDArray[np.bool_]


class Runs(NamedTuple):
    """Cells that one backward pass solves: each is the last steps of the longest, which comes last in its run."""

    cells: Ints
    edges: Ints  # the i-th run is cells[edges[i] : edges[i + 1]]

    @staticmethod
    def of(problem: Problem, horizon: Horizon, place: Ints, n: Ints, picks: Ints) -> "Runs":
        if len(n) == 1 or problem.by_step or not _ends_alike(horizon):
            return Runs(np.arange(len(n)), np.arange(len(n) + 1))
        cells = np.lexsort((n, picks, place))
        changes = np.diff([picks[cells], place[cells]], prepend=0, append=0).any(axis=0)
        return Runs(cells, np.flatnonzero(changes))


def _ends_alike(horizon: Horizon) -> bool:
    """Whether the hazard depends only on how many steps are left, whatever n is."""
    return horizon.is_fixed or (horizon.record.equal_masses and horizon.least_n == 1)


def hazard_drift(horizon: Horizon) -> float:
    """Bounds the relative error that the odds in `Hazards` gather for each step that is still to come.

    A product of rounded ratios gathers some, and equal masses none.
    """
    return 0.0 if horizon.record.equal_masses else 2 * ROUNDING


def solve(
    segments: Segments, horizon: Horizon, place: Ints, n: Ints, picks: Ints, hazards: Hazards, found: Findings
) -> Floats:
    """`place` says which segment each cell is of. Gives each cell's chance that an accepted offer is not declined."""
    problem, most = segments.problem, int(picks.max())
    table, runs = lay_out_segments(segments, most), Runs.of(problem, horizon, place, n, picks)
    shared = Shared(problem.buy, np.array(problem.weights) if problem.weights else np.ones(most), hazard_drift(horizon))
    unsure = Unsure(np.zeros(len(found.threshold), bool), np.zeros(len(n), bool))
    _go_back(table, shared, place, picks, hazards, runs, np.empty(most + 1, _ANCHORED), found, unsure)
    for c in unsure.cells.nonzero()[0]:
        own = slice(found.base[c], found.base[c] + picks[c] * hazards.last[c])
        tables: list[NDArray[Any]] = [unsure.states[own], found.threshold[own], found.chance[own]]
        tables = [table.reshape(picks[c], -1) for table in tables]
        cell = Cell(segments.problem_at(place[c]), horizon, int(n[c]), 1, int(picks[c]))
        close_calls.settle(cell, int(hazards.stored[c]), *tables)
    if len(runs.edges) <= len(n):
        _copy_last_steps(picks, hazards.last, runs, found)
    return np.asarray(table.terms["taken"][place, 0])


@kernel
def _go_back(
    table: OfferTable,
    shared: Shared,
    place: Ints,
    picks: Ints,
    hazards: Hazards,
    runs: Runs,
    D: NDArray[Any],
    found: Findings,
    unsure: Unsure,
) -> None:
    for run in range(runs.edges.size - 1):
        waiting, c = runs.edges[run], runs.cells[runs.edges[run + 1] - 1]
        last, ahead = hazards.last[c], 0.0  # `ahead` is the mean number of steps still to come
        terms, by_step, unused = (
            _read_terms(table, place[c], shared.buy),
            table.by_step[place[c]],
            table.unused[place[c]],
        )
        reservation = split_at_infinity(table.distinct[by_step[0]], not terms.buy)
        for s in range(1, picks[c] + 1):
            _store(D, s, Anchored(0j, ZERO))
        for t in range(last, 0, -1):
            if report_step(found.progress, t):
                return
            j = min(t, by_step.size) - 1
            offers = table.distinct[by_step[j]]
            if t == last or by_step.size > 1:
                reservation = _split_reservation(table, offers, terms)
            h, keep = _hazard(hazards, c, t, shared.drift * (ahead + _HEAD_START))
            step, ahead = StepTerms(offers, h, keep, unused[j], reservation), 1 + to_double(keep) * ahead
            free = last - t if hazards.forces[c] else picks[c]  # picks that the end does not force
            cut_error = _bound_cut(terms, offers, hazards, c, picks[c]) if t == hazards.stored[c] else ZERO
            before = split_at_infinity(offers, not terms.buy)
            for s in range(1, picks[c] + 1):
                if s > free:
                    P = split_at_infinity(offers, terms.buy)
                else:
                    P = _weigh(table, terms, step, s, _load(D, s), cut_error)
                if s <= free + 1:  # no earlier step asks what a further pick is worth
                    _store(D, s, _pick_worth(terms, step, s, P, before))
                before = P

                at = found.base[c] + (s - 1) * last + t - 1
                found.threshold[at], found.chance[at] = _decide(P, terms.buy)
                if P.doubt and t <= hazards.stored[c]:
                    unsure.states[at] = unsure.cells[c] = True
            while waiting < runs.edges[run + 1] and hazards.last[runs.cells[waiting]] == last - t + 1:
                found.value[runs.cells[waiting]] = _add_up(D, shared.weights, picks[c])
                waiting += 1


@kernel
def _copy_last_steps(picks: Ints, last: Ints, runs: Runs, found: Findings) -> None:
    for run in range(runs.edges.size - 1):
        longest = runs.cells[runs.edges[run + 1] - 1]
        for c in runs.cells[runs.edges[run] : runs.edges[run + 1] - 1]:
            for s in range(picks[c]):
                to, source = found.base[c] + s * last[c], found.base[longest] + (s + 1) * last[longest] - last[c]
                for i in range(last[c]):
                    found.threshold[to + i] = found.threshold[source + i]
                    found.chance[to + i] = found.chance[source + i]


@piece
def _read_terms(table: OfferTable, segment: int, buy: bool) -> Terms:
    own = table.terms[segment]
    rule = StepRule(own.miss, own.cost, Shares(own.discount[0], own.discount[1]), Shares(own.taken[0], own.taken[1]))
    return Terms(rule, table.limits[segment, : own.limits], buy, own.size)


@piece
def _add_up(D: NDArray[Any], weights: Floats, picks: int) -> float:
    value = 0.0
    for s in range(1, picks + 1):
        value += weights[s - 1] * round_off(_load(D, s))
    return value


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
    if t < hazards.shortest[c]:
        return ZERO, one
    odds, exponent = hazards.odds[hazards.start[c] + t], hazards.exponents[hazards.start[c] + t]
    keep = 1 / (1 + odds)
    h = odds * keep
    h_error, keep_error = 4 * ROUNDING + drift * keep, 4 * ROUNDING + drift * h
    if not exponent and min(h, keep) > _HALVED[-1]:
        return Bounded(h, h_error * h, 0), Bounded(keep, keep_error * keep, 0)
    return _shrink(h, h_error, max(-exponent, 0)), _shrink(keep, keep_error, max(exponent, 0))


@piece
def _shrink(chance: float, relative_error: float, halvings: int) -> Bounded:
    """chance·2^−halvings."""
    x = bounded(chance, relative_error * chance, halvings // 256)
    scale = _HALVED[halvings % 256]
    return bounded(x.value * scale, x.error * scale, x.level)


@piece
def _bound_cut(terms: Terms, offers: OfferRow, hazards: Hazards, c: int, picks: int) -> Bounded:
    """0 ± what the cut of an unbounded horizon can do to a pick's worth just after the last stored step."""
    plain = bounded(0.0, _CUT_ERROR * terms.size, 0)
    if picks <= _FEW_PICKS or not offers.discrete:
        return plain
    # A late pick's worth is very near u, which may be an offer. So count the chance of reaching the cut.
    # One factor of `last` covers the mass beyond the cut, and one the worth of what lies there.
    close = bounded(0.0, 4.0 * terms.size * hazards.last[c] * hazards.last[c], 0)
    for t in range(hazards.stored[c] + 1, hazards.last[c]):
        close = multiply(close, _hazard(hazards, c, t, 0.0)[1])
    return close if error_of(close) < error_of(plain) else plain


@piece
def _split_reservation(table: OfferTable, offers: OfferRow, terms: Terms) -> Split:
    if offers.discrete and terms.rule.cost:
        return split(table, offers, Anchored(offers.reservation, ZERO), terms.buy)
    return split_at_infinity(offers, not terms.buy)


@piece
def _weigh(table: OfferTable, terms: Terms, step: StepTerms, s: int, later: Anchored, cut_error: Bounded) -> Split:
    """The threshold of the s-th pick, which is worth `later` at the next step."""
    if cut_error.error and later.rest.error:  # what is still exact does not depend on where the horizon is cut
        later = Anchored(later.anchor, add(later.rest, cut_error))
    if terms.rule.discount.lost:
        later = _discount(terms, s, later)
    P = later if terms.rule.miss == LAST else blend(step.h, step.u, step.keep, later)
    if s <= terms.limits.size:
        P = move_nearer(P, terms.limits[s - 1].threshold, measure(P, terms.limits[s - 1].threshold))
    elif step.offers.discrete and terms.rule.cost:  # with no discount, every threshold's limit is the reservation value
        P = move_nearer(P, step.offers.reservation, measure(P, step.offers.reservation))
    return split(table, step.offers, P, terms.buy)


@piece
def _discount(terms: Terms, s: int, later: Anchored) -> Anchored:
    beta = terms.rule.discount
    if s <= terms.limits.size and later.anchor == terms.limits[s - 1].worth:
        return Anchored(terms.limits[s - 1].threshold, times(beta.kept, later.rest))
    now = mix(beta, later, Anchored(0j, ZERO))
    return move_nearer(now, 0j, measure(now, 0j))  # a worth that dwindles keeps its digits


@piece
def _pick_worth(terms: Terms, step: StepTerms, s: int, P: Split, before: Split) -> Anchored:
    """D_t(s), from the thresholds P(s) and P(s−1)."""
    taken = terms.rule.taken
    if _is_at_limit(terms, s, P) and (s == 1 or _is_at_limit(terms, s - 1, before)):
        # At their limits the thresholds give just the limit of the worth, and so near them nothing cancels.
        own = _measure_from_limit(terms, s, P)
        rest = clip_near(P, own, before, _measure_from_limit(terms, s - 1, before) if s > 1 else ZERO)
        worth = Anchored(terms.limits[s - 1].worth, mix_rests(taken, rest, own) if taken.lost else rest)
    else:
        worth = _clip_less_cost(terms, step, terms.rule.cost if s == 1 else 0.0, P, before)
        if taken.lost:
            worth = mix(taken, worth, P.x)
    if terms.rule.miss == LAST:  # one unused pick takes this step's offer, and the others are blind
        worth = blend(step.h, step.offers.net_mean if s == 1 else step.u, step.keep, worth)
    return worth


@piece
def _is_at_limit(terms: Terms, s: int, P: Split) -> bool:
    """Whether P is anchored at its limit, or at an offer that only just misses that, as under a discount of 8/9."""
    if s > terms.limits.size:
        return False
    limit = terms.limits[s - 1].threshold
    return bool(abs((P.x.anchor - limit).real) <= _LIMIT_TOLERANCE * abs(limit.real))


@piece
def _measure_from_limit(terms: Terms, s: int, P: Split) -> Bounded:
    """If P's anchor is an offer between the two, the slope changes there, and the error covers that."""
    limit = terms.limits[s - 1].threshold
    if P.x.anchor == limit:
        return P.x.rest
    gap = measure(Anchored(P.x.anchor, ZERO), limit)
    return add(Bounded(gap.value, gap.error + abs(gap.value), gap.level), P.x.rest)


@piece
def _clip_less_cost(terms: Terms, step: StepTerms, cost: float, P: Split, before: Split) -> Anchored:
    offers = step.offers
    if cost and offers.discrete and (P.x.anchor == offers.reservation or P.x.anchor == step.reservation.nearest):
        # Clipping at the reservation value takes off just the cost, and so near it nothing cancels.
        before, cost = step.reservation, 0.0
    lower, upper = (before, P) if terms.buy else (P, before)
    worth = clip(offers, lower, upper)
    if not cost:
        return worth
    if worth.anchor == offers.mean and worth.rest == ZERO:
        return Anchored(offers.net_mean, ZERO)
    return Anchored(worth.anchor, add(worth.rest, bounded(cost if terms.buy else -cost, ROUNDING * cost, 0)))


@piece
def _decide(P: Split, buy: bool) -> tuple[float, float]:
    """The threshold to store, rounded so that comparing an offer with it gives the decision, and its chance."""
    threshold, (chance, under, over) = round_off(P.x), P.accepts
    if math.isinf(threshold):
        return threshold, chance
    if threshold <= under:
        threshold = np.nextafter(under, over) if buy else under
    elif threshold >= over:
        threshold = over if buy else np.nextafter(over, under)
    return threshold, min(chance, 1.0)
