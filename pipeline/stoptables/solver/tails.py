"""How a threshold x splits a distribution of offers X, and the mean of an offer clipped between two thresholds."""

from typing import NamedTuple

import numpy as np

from stoptables.solver.densities import UNIFORM, Tails, find_tails
from stoptables.solver.discrete import INTEGERS, Atom
from stoptables.solver.distributions import OfferRow, OfferTable
from stoptables.solver.guards.anchored import (
    ROUNDING,
    ZERO,
    Anchor,
    Anchored,
    Bounded,
    add,
    bounded,
    error_of,
    measure,
    move_nearer,
    round_off,
    to_double,
)
from stoptables.solver.jit.compiler import piece

_TAIL_ROUNDING = 8 * ROUNDING  # of any field of Tails
_LARGEST_TIE = 1e-13  # with an end of continuous offers, as a share of their scale


class Acceptance(NamedTuple):
    """What a threshold accepts. An offer that may tie with it passes."""

    chance: float
    under: float  # the atoms on either side of the divide; infinite where there is none
    over: float


class Split(NamedTuple):
    x: Anchored  # at the nearest anchor
    nearest: Anchor  # the nearest atom, if offers are discrete and x is finite
    tails: Tails
    doubt: float  # bounds the chance of an offer so near x that its side is unsure
    accepts: Acceptance


@piece
def split(table: OfferTable, offers: OfferRow, x: Anchored, buy: bool) -> Split:
    return _split_atoms(table, offers, x, buy) if offers.discrete else split_density(offers, x, buy)


@piece
def split_at_infinity(offers: OfferRow, positive: bool) -> Split:
    """θ(0), or the threshold of a pick that the end forces."""
    if positive:
        x, tails = np.inf, Tails(1.0, 0.0, np.inf, 0.0, offers.capped, np.inf)
    else:
        x, tails = -np.inf, Tails(0.0, 1.0, 0.0, np.inf, -np.inf, offers.raised)
    return Split(Anchored(complex(x), ZERO), complex(x), tails, 0.0, Acceptance(1.0, -np.inf, np.inf))


@piece
def offer_at(table: OfferTable, offers: OfferRow, i: int) -> float:
    """The i-th least atom, counting from 0; infinite past either end."""
    if not 0 <= i < offers.count:
        return -np.inf if i < 0 else np.inf
    return float(offers.least.real + i if offers.family == INTEGERS else table.atoms[offers.first + i].offer.real)


@piece
def atom_at(table: OfferTable, offers: OfferRow, i: int) -> Atom:
    if offers.family != INTEGERS:
        a = table.atoms[offers.first + i]
        return Atom(a.offer, a.under, a.chance, a.over, a.short, a.excess, a.capped, a.raised)
    chance, under, over, middle = offers.scale, float(i), float(offers.count - 1 - i), (offers.count - 1) // 2
    short, excess = under * (under + 1) * chance / 2, over * (over + 1) * chance / 2
    capped, raised = (i - middle) * (over + offers.count - middle) / 2, (i - middle) * (under + middle + 1) / 2
    return Atom(
        offers.least + i, under * chance, chance, over * chance, short, excess, capped * chance, raised * chance
    )


@piece
def count_up_to(table: OfferTable, offers: OfferRow, x: float) -> int:
    """How many atoms are at most x, as doubles."""
    if offers.family == INTEGERS:
        return int(min(max(np.floor(x) - offers.least.real + 1, 0.0), offers.count))
    low, high = 0, offers.count
    while low < high:
        middle = (low + high) // 2
        if table.atoms[offers.first + middle].offer.real <= x:
            low = middle + 1
        else:
            high = middle
    return low


@piece
def _find_nearest(table: OfferTable, offers: OfferRow, x: float) -> int:
    if offers.family == INTEGERS:
        return int(min(max(x - offers.least.real + 0.5, 0.0), offers.count - 1))
    i = count_up_to(table, offers, x)
    return i - 1 if x - offer_at(table, offers, i - 1) < offer_at(table, offers, i) - x else i


@piece
def _split_atoms(table: OfferTable, offers: OfferRow, x: Anchored, buy: bool) -> Split:
    rounded = round_off(x)
    i = _find_nearest(table, offers, rounded)
    previous, nearest, following = (
        offer_at(table, offers, i - 1),
        atom_at(table, offers, i),
        offer_at(table, offers, i + 1),
    )
    lead = measure(x, nearest.offer)
    d, unsure = to_double(lead), lead.error > 0 and abs(lead.value) <= lead.error
    doubt, reach = nearest.chance if unsure else 0.0, error_of(lead) + ROUNDING * abs(rounded)
    if rounded - reach <= previous or rounded + reach >= following:
        doubt = 1.0
    past = lead.value > 0 if lead.value else not buy
    below, above = _chances_beside(nearest, past)
    short, excess = nearest.short + d * below, nearest.excess - d * above
    tails = Tails(below, above, short, excess, nearest.capped + d * above, nearest.raised + d * below)
    if unsure:
        past = not buy
        below, above = _chances_beside(nearest, past)
    under, over = (nearest.offer.real, following) if past else (previous, nearest.offer.real)
    accepts = Acceptance(below if buy else above, under, over)
    return Split(move_nearer(x, nearest.offer, lead), nearest.offer, tails, doubt, accepts)


@piece
def _chances_beside(atom: Atom, past: bool) -> tuple[float, float]:
    """`below` and `above`, just past the atom or just short of it. All of the offers have exactly 1."""
    if past:
        return atom.under + atom.chance if atom.over else 1.0, atom.over
    return atom.under, atom.over + atom.chance if atom.under else 1.0


@piece
def split_density(offers: OfferRow, x: Anchored, buy: bool) -> Split:
    lead = measure(x, offers.centre)
    z, depth, x = _unless_rounding(offers, lead), 0.0, move_nearer(x, offers.centre, lead)
    if offers.family == UNIFORM:
        lead = measure(x, offers.greatest)
        depth, x = -_unless_rounding(offers, lead), move_nearer(x, offers.greatest, lead)
    tails = find_tails(offers, z, depth)
    return Split(x, offers.centre, tails, 0.0, Acceptance(tails.below if buy else tails.above, -np.inf, np.inf))


@piece
def _unless_rounding(offers: OfferRow, lead: Bounded) -> float:
    """A distance from an end of the offers, or 0 where it may be a tie with that end."""
    distance = to_double(lead)
    return 0.0 if abs(lead.value) <= lead.error and abs(distance) < _LARGEST_TIE * offers.scale else distance


@piece
def _scale_rest(rest: Bounded, chance: float, doubt: float) -> Bounded:
    """A threshold's distance from its anchor, times the chance of an offer on one side of the threshold."""
    value = rest.value * chance
    return bounded(value, rest.error * min(chance + doubt, 1.0) + _TAIL_ROUNDING * abs(value), rest.level)


@piece
def clip(offers: OfferRow, lower: Split, upper: Split) -> Anchored:
    """E clip(X, lower, upper), which is lower + E(X − lower)⁺ − E(X − upper)⁺ in either order."""
    low, high = lower.tails, upper.tails
    none_below, none_above = low.below + lower.doubt == 0, high.above + upper.doubt == 0
    if none_below and none_above:
        return Anchored(offers.mean, ZERO)
    if none_above and low.above + lower.doubt == 0:
        return lower.x
    if none_below and high.below + upper.doubt == 0:
        return upper.x
    if offers.discrete:
        # No atom lies between a threshold and its anchor, or its nearest atom. So if the two thresholds share
        # either, only their distances from it count.
        if lower.x.anchor == upper.x.anchor:
            return _clip_together(lower.x.anchor, lower, upper)
        atom = offers.least if none_below else lower.nearest  # clipping beyond all offers is clipping at their end
        far_off = (low.above == 0 and lower.x.anchor != atom) or (high.below == 0 and upper.x.anchor != atom)
        if atom == (offers.greatest if none_above else upper.nearest) and not far_off:
            return _clip_together(atom, lower, upper)
    anchor, value, size = _clip_apart(offers, lower, upper)
    carried = error_of(lower.x.rest) * min(low.below + lower.doubt, 1.0)
    carried += error_of(upper.x.rest) * min(high.above + upper.doubt, 1.0)
    return Anchored(anchor, bounded(value, carried + _TAIL_ROUNDING * size + ROUNDING * abs(value), 0))


@piece
def _clip_together(anchor: Anchor, lower: Split, upper: Split) -> Anchored:
    below, above = lower.tails.below, upper.tails.above
    raised = _scale_rest(measure(lower.x, anchor), below, lower.doubt) if below + lower.doubt else ZERO
    capped = _scale_rest(measure(upper.x, anchor), above, upper.doubt) if above + upper.doubt else ZERO
    return Anchored(anchor, add(raised, capped))


@piece
def clip_near(lower: Split, lower_rest: Bounded, upper: Split, upper_rest: Bounded) -> Bounded:
    """What E clip(X, lower, upper) gained as each threshold moved by its rest, past no atom."""
    raised = _scale_rest(lower_rest, lower.tails.below, lower.doubt)
    return add(raised, _scale_rest(upper_rest, upper.tails.above, upper.doubt))


@piece
def _clip_apart(offers: OfferRow, lower: Split, upper: Split) -> tuple[Anchor, float, float]:
    """An anchor, the rest, and the size of the terms that made it. It starts from where most offers end up."""
    low, high = lower.tails, upper.tails
    if low.above <= 0.5:
        gain, size = _subtract_smaller(low.excess, high.excess, high.capped, low.capped)
        return lower.x.anchor, to_double(lower.x.rest) + gain, size
    if high.below <= 0.5:
        loss, size = _subtract_smaller(high.short, low.short, high.raised, low.raised)
        return upper.x.anchor, to_double(upper.x.rest) - loss, size
    return offers.centre, high.capped + low.raised, abs(high.capped) + abs(low.raised)


@piece
def _subtract_smaller(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """a − b, which is also c − d, from the pair that loses fewer digits; and that pair's size."""
    first, second = abs(a) + abs(b), abs(c) + abs(d)
    return (a - b, first) if first <= second else (c - d, second)
