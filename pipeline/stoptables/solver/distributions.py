"""A problem's offers, laid out as the arrays that kernels read. `tails.py` has their mathematics."""

import math
from bisect import bisect_left
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate, takewhile
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stoptables.model.arrays import Ints
from stoptables.model.atoms import Atoms, Integers, Listed, exact_mean, reservation_value
from stoptables.model.endless import find_reservations
from stoptables.model.errors import InputError
from stoptables.model.notation import decimal
from stoptables.model.offer_families import Distribution, atoms_of, list_atoms
from stoptables.model.problems import Problem
from stoptables.solver.densities import describe
from stoptables.solver.guards.anchored import Anchor, anchor_at, anchors_at

INTEGERS, VALUES = -1, -2  # beside the families of `densities.py`

OfferRow: TypeAlias = Any  # one record of _ROW
_ROW = np.dtype(
    [
        ("family", np.int64),
        ("discrete", np.bool_),
        ("count", np.int64),  # of atoms
        ("first", np.int64),  # where a list's atoms start in `OfferTable.atoms`
        ("scale", float),  # the width, sd or mean; sigma of a lognormal; the chance of each integer
        ("mu", float),  # of a lognormal
        ("least", complex),
        ("greatest", complex),
        ("centre", complex),  # what `capped` and `raised` are measured from: see `Tails`
        ("capped", float),  # at +∞
        ("raised", float),  # at −∞
        ("mean", complex),
        ("net_mean", complex),  # after the cost of a look: see `cost_per_chance`
        ("reservation", complex),  # of discrete offers with a cost
    ],
    align=True,
)


class Atom(NamedTuple):
    """An offer that can come. Its last four fields are those of `Tails`, at this offer."""

    offer: Anchor
    under: float  # the chance of a lesser offer
    chance: float
    over: float
    short: float
    excess: float
    capped: float
    raised: float


_ATOM = np.dtype(list(Atom.__annotations__.items()), align=True)


# Where a pick's threshold and its worth settle under a discount, far from the end.
_LIMIT = np.dtype([("threshold", complex), ("worth", complex)])
_MOST_LIMITS = 16  # their fractions grow with each pick, and a later one is hardly ever an offer
_LEAST_LIMIT = 1e-150  # in size, so that its anchor does not underflow


class OfferTable(NamedTuple):
    """Each array by step has one entry if all steps are alike."""

    distinct: NDArray[Any]  # of _ROW
    atoms: NDArray[Any]  # of _ATOM, for all the lists
    by_step: Ints  # the place in `distinct` of step t, at t − 1
    unused: NDArray[np.complex128]  # u, by step


@lru_cache(maxsize=2)
def lay_out(problem: Problem) -> OfferTable:
    places: dict[Distribution, int] = {}
    by_step = [places.setdefault(offers, len(places)) for offers in problem.offers]
    distinct, lists, means, cost = np.zeros(len(places), _ROW), [np.empty(0, _ATOM)], [], cost_per_chance(problem)
    listed = 0
    for row, offers in zip(distinct, places, strict=True):
        row["least"], row["greatest"] = map(_read, offers.span)
        mean = _fill(row, offers)
        row["mean"], row["net_mean"] = _anchor(mean), _anchor(mean + cost if problem.buy else mean - cost)
        means.append(mean)
        if offers.discrete and cost:
            row["reservation"] = _anchor(reservation_value(atoms_of(offers), cost, problem.buy))
        if row["family"] == VALUES:
            lists.append(_tabulate(list_atoms(offers)))
            row["first"], listed = listed, listed + len(lists[-1])
    unused = [_anchor(worth) for worth in unused_worths(problem, [means[place] for place in by_step])]
    return OfferTable(distinct, np.concatenate(lists), np.array(by_step), np.array(unused))


def lay_out_limits(problem: Problem, picks: int) -> NDArray[Any]:
    """Of _LIMIT, at s − 1. They are anchors for discrete offers, as a threshold can creep up on one."""
    if problem.discount == 1 or problem.by_step or not problem.offers[0].discrete:
        return np.empty(0, _LIMIT)
    thresholds, beta = [], decimal(problem.discount)
    with suppress(InputError):  # a limit that no cell is long enough to reach
        for s in range(1, min(picks, _MOST_LIMITS) + 1):
            thresholds = [reservation.threshold for reservation in find_reservations(problem, s)]
    held = takewhile(lambda x: x == 0 or abs(x) > _LEAST_LIMIT, thresholds)
    return np.array([(_anchor(x), _anchor(x / beta)) for x in held], _LIMIT)


def cost_per_chance(problem: Problem) -> Fraction:
    """The cost of the looks that it takes to meet a candidate who would not decline."""
    return decimal(problem.cost) / (1 - decimal(problem.decline))


def unused_worths(problem: Problem, means: list[Fraction]) -> list[Fraction]:
    """u at each step: the mean over the steps so far, or else the fallback or an offer of 0."""
    if problem.draws_blind:
        return [total / t for t, total in enumerate(accumulate(means), 1)]
    return [decimal(problem.fallback or 0.0)] * len(means)


def mean_of(offers: Distribution) -> Fraction:
    return exact_mean(atoms_of(offers)) if offers.discrete else describe(offers).mean


def _anchor(number: Fraction) -> Anchor:
    """It is an offer's anchor only if the number is that offer, even where they agree to 31 digits."""
    anchor = anchor_at(number.numerator, number.denominator)
    offer = decimal(anchor.real)
    if number != offer and anchor == anchor_at(offer.numerator, offer.denominator):
        return complex(anchor.real, math.nextafter(anchor.imag, math.inf if number > offer else -math.inf))
    return anchor


def _read(number: float) -> Anchor:
    return _anchor(decimal(number)) if np.isfinite(number) else complex(number)


def _fill(row: OfferRow, offers: Distribution) -> Fraction:
    """Fill in what is particular to the family, and give the mean."""
    if offers.discrete:
        return _fill_discrete(row, offers)
    row["family"], mean, row["scale"], row["capped"], centre, row["mu"] = describe(offers)
    row["centre"] = _anchor(centre)
    return mean


def _fill_discrete(row: OfferRow, offers: Distribution) -> Fraction:
    atoms = atoms_of(offers)
    middle, mean = _find_median(atoms), exact_mean(atoms)
    centre = Fraction(atoms.offers[middle], atoms.unit)
    short = (centre * atoms.weight_below(middle) - Fraction(atoms.sum_below(middle), atoms.unit)) / atoms.total
    row["discrete"], row["count"], row["centre"] = True, len(atoms.offers), _anchor(centre)
    row["family"], row["scale"] = INTEGERS if isinstance(atoms, Integers) else VALUES, 1 / atoms.total
    row["capped"], row["raised"] = mean - centre + short, -short
    return mean


def _find_median(atoms: Atoms) -> int:
    return bisect_left(range(len(atoms.offers)), atoms.total, key=lambda i: 2 * atoms.weight_below(i + 1))


def _tabulate(atoms: Listed) -> NDArray[Any]:
    """The atoms of a list. Each number is worked out exactly, and rounded once."""
    count, middle, total, scale = len(atoms.offers), _find_median(atoms), atoms.total, atoms.total * atoms.unit
    offers, weights = atoms.counted, atoms.weights
    short = offers * weights[:-1] - atoms.sums[:-1]
    raised = short - short[middle]
    table = np.empty(count, _ATOM)
    table["offer"] = anchors_at(offers, atoms.unit)
    table["under"], table["over"] = weights[:-1] / total, (total - weights[1:]) / total
    table["chance"] = np.diff(weights) / total
    table["short"], table["excess"] = short / scale, (short + atoms.sum_below(count) - offers * total) / scale
    table["capped"], table["raised"] = ((offers - offers[middle]) * total - raised) / scale, raised / scale
    return table
