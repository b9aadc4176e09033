"""The offers and options of a batch of segments, laid out as the arrays that kernels read.

A problem without segments is a batch of one. `tails.py` has the mathematics.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate, chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stoptables.model.arrays import Floats, Ints, Lists
from stoptables.model.atoms import exact_mean
from stoptables.model.digits import read_decimals
from stoptables.model.notation import decimal
from stoptables.model.offer_families import Distribution, Integers, atoms_of
from stoptables.model.problems import Problem
from stoptables.model.segments import Segments
from stoptables.solver.densities import describe
from stoptables.solver.discrete import ATOM, Discrete, Ranges, Samples, find_break_even, find_mean
from stoptables.solver.guards.anchored import anchor_at
from stoptables.solver.guards.ratios import ONE, Ratios
from stoptables.solver.recursion import MISS_CODES, NOTHING

OfferRow: TypeAlias = Any  # one record of _ROW
_ROW = np.dtype(
    [
        ("family", np.int64),
        ("discrete", np.bool_),
        ("count", np.int64),  # of atoms
        ("first", np.int64),  # where a list's atoms start in `OfferTable.atoms`
        ("scale", float),  # of a `Density`, or the chance of each integer
        ("mu", float),  # of a lognormal
        ("least", complex),
        ("greatest", complex),
        ("centre", complex),  # what `capped` and `raised` are measured from: see `Tails`
        ("capped", float),  # at +∞
        ("raised", float),  # at −∞
        ("mean", complex),
        ("net_mean", complex),  # after the cost of a look: see `ExactOptions.cost`
        ("reservation", complex),  # of discrete offers with a cost
    ],
    align=True,
)
_TERMS = np.dtype(
    [
        ("miss", np.int64),
        ("cost", float),  # see `ExactOptions.cost`
        ("discount", float, 2),  # the two Shares
        ("taken", float, 2),
        ("size", float),  # of an offer, a look's cost and the fallback together
        ("limits", np.int64),  # how many it has
    ]
)

# Where a pick's threshold and its worth settle under a discount, far from the end: see `model/endless.py`.
_LIMIT = np.dtype([("threshold", complex), ("worth", complex)])
_MOST_LIMITS = 16  # their fractions grow with each pick, and a later one is hardly ever an offer
_LEAST_LIMIT = 1e-150  # in size, so that its anchor does not underflow
_LEAST_CHANCE = 1e-9  # with a smaller chance of a pick, no cell is long enough to reach the limit


class OfferTable(NamedTuple):
    """All but the first two are by segment. An array by step has one entry if all steps are alike."""

    distinct: NDArray[Any]  # of _ROW
    atoms: NDArray[Any]  # of ATOM, for all the lists
    by_step: Ints  # the place in `distinct` of step t, at t − 1
    unused: NDArray[np.complex128]  # u, by step
    terms: NDArray[Any]  # of _TERMS
    limits: NDArray[Any]  # of _LIMIT, at s − 1


class ExactOptions(NamedTuple):
    """Each segment's, as the decimals that were written."""

    buy: bool
    cost: Ratios  # of the looks that it takes to meet a candidate who would not decline
    discount: Ratios
    taken: Ratios
    fallback: NDArray[np.complex128]  # 0 if there is none

    @staticmethod
    def of(segments: Segments) -> "ExactOptions":
        given = np.array([segments.options[name] for name in ("cost", "discount", "decline", "fallback")])
        given[np.isnan(given)] = 0
        counted, unit, residues = read_decimals(given.ravel())
        cost, discount, decline, _ = counted.astype(object).reshape(given.shape)
        fallback, left = given[3] + 1j * residues[-len(segments) :], unit - decline
        return ExactOptions(
            segments.problem.buy, Ratios(cost, left), Ratios(discount, unit), Ratios(left, unit), fallback
        )


def lay_out_segments(segments: Segments, picks: int) -> OfferTable:
    """For segments that all have `values`, or for a batch of one whose problem has the offers."""
    if segments.problem.offers:
        return lay_out(segments.problem, picks if segments.problem.discount < 1 else 0)
    values, weights, options = segments.values, None, ExactOptions.of(segments)
    if segments.weights.sizes.any():
        weights = np.ones(len(values.flat))
        weights[np.repeat(segments.weights.sizes > 0, values.sizes)] = segments.weights.flat
    samples = Samples(values, weights)
    distinct = _lay_out_discrete(samples, options)
    sizes = np.maximum(abs(distinct["least"].real), abs(distinct["greatest"].real))
    terms = _lay_out_terms(segments, options, sizes)
    limits, terms["limits"] = _find_limits(samples, options, picks)
    unused = np.where(terms["miss"] == NOTHING, options.fallback, distinct["mean"])
    return OfferTable(
        distinct, samples.atoms, np.arange(len(segments))[:, None].copy(), unused[:, None].copy(), terms, limits
    )


@lru_cache(maxsize=2)
def lay_out(problem: Problem, picks: int = 0) -> OfferTable:
    """For one problem, whose steps may differ in their offers, with limits for this many picks."""
    places: dict[Distribution, int] = {}
    by_step = np.array([[places.setdefault(offers, len(places)) for offers in problem.offers]])
    options = ExactOptions.of(segments := Segments.of(problem))
    distinct, atoms, limits = np.zeros(len(places), _ROW), np.empty(0, ATOM), np.empty((1, 0), _LIMIT)
    terms = _lay_out_terms(segments, options, np.array([problem.offers[0].size]))
    for offers, place in places.items():
        if not offers.discrete:
            _fill_density(distinct[place], offers, options)
    for among, discrete in _group_discrete(list(places)):
        distinct[among] = _lay_out_discrete(discrete, options)
        atoms = discrete.atoms if isinstance(discrete, Samples) else atoms
        if not problem.by_step:
            limits, terms["limits"] = _find_limits(discrete, options, picks)
    if problem.by_step:
        unused = np.array([[anchor_at(*worth.as_integer_ratio()) for worth in unused_worths(problem)]])
    else:
        unused = np.array([distinct["mean"] if problem.draws_blind else options.fallback])
    return OfferTable(distinct, atoms, by_step, unused, terms, limits)


def unused_worths(problem: Problem) -> list[Fraction]:
    """u at each step: the mean over the steps so far, or else the fallback or an offer of 0."""
    if not problem.draws_blind:
        return [decimal(problem.fallback or 0.0)] * len(problem.offers)
    means = {each: exact_mean(atoms_of(each)) if each.discrete else describe(each).mean for each in set(problem.offers)}
    return [total / t for t, total in enumerate(accumulate(means[each] for each in problem.offers), 1)]


def _group_discrete(every: Sequence[Distribution]) -> Iterator[tuple[list[int], Discrete]]:
    """The ranges, and then the lists, each with their places."""
    ranges = [i for i, offers in enumerate(every) if isinstance(offers.record, Integers)]
    if ranges:
        yield ranges, Ranges([every[i].span for i in ranges])
    if lists := [i for i, offers in enumerate(every) if offers.discrete and not isinstance(offers.record, Integers)]:
        values, weights = zip(*(every[i].record.list_offers(every[i]) for i in lists), strict=True)
        flat, given = (np.fromiter(chain.from_iterable(each), float) for each in (values, weights))
        sizes = np.array([len(each) for each in values])
        yield lists, Samples(Lists(flat, sizes), None if (given == 1).all() else given)


def _fill_density(row: OfferRow, offers: Distribution, options: ExactOptions) -> None:
    row["family"], mean, row["scale"], row["capped"], centre, row["mu"] = describe(offers)
    row["least"], row["greatest"] = (
        anchor_at(*decimal(end).as_integer_ratio()) if math.isfinite(end) else end for end in offers.span
    )
    row["centre"], row["mean"] = anchor_at(*centre.as_integer_ratio()), anchor_at(*mean.as_integer_ratio())
    row["net_mean"] = _pay_for_look(Ratios(*mean.as_integer_ratio()), options).item()


def _lay_out_discrete(offers: Discrete, options: ExactOptions) -> NDArray[Any]:
    rows, mean = np.zeros(len(offers.count), _ROW), find_mean(offers)
    for name, column in offers.describe().items():
        rows[name] = column
    rows["discrete"], rows["count"] = True, offers.count
    rows["mean"] = rows["net_mean"] = mean.anchors()
    if options.cost.top.any():
        reservation = find_break_even(offers, options.buy, options.cost, Ratios(0))[0]
        rows["reservation"] = (reservation * Ratios(-1 if options.buy else 1)).anchors()
        rows["net_mean"] = _pay_for_look(mean, options)
    return rows


def _pay_for_look(mean: Ratios, options: ExactOptions) -> NDArray[np.complex128]:
    return (mean + options.cost if options.buy else mean - options.cost).anchors()


def _lay_out_terms(segments: Segments, options: ExactOptions, sizes: Floats) -> NDArray[Any]:
    terms, given = np.zeros(len(segments), _TERMS), segments.options
    terms["miss"] = np.where(np.isnan(given["fallback"]), MISS_CODES[segments.problem.miss], NOTHING)
    terms["cost"], terms["size"] = options.cost.rounded(), sizes + given["cost"] + abs(options.fallback.real)
    terms["discount"].T[:] = given["discount"], (ONE - options.discount).rounded()
    terms["taken"].T[:] = options.taken.rounded(), given["decline"]
    return terms


def _find_limits(offers: Discrete, options: ExactOptions, picks: int) -> tuple[NDArray[Any], Ints]:
    """And how many each segment has. They are anchors, as a threshold can creep up on one."""
    beta, counts = options.discount, np.zeros(len(offers.count), np.int64)
    held = beta.top < beta.bottom
    limits = np.zeros((len(counts), min(picks, _MOST_LIMITS) if held.any() else 0), _LIMIT)
    total = Ratios(0)
    for limit in limits.T:
        lost = (ONE - beta) / options.taken
        threshold, chance = find_break_even(offers, options.buy, lost * total + options.cost, lost / beta)
        worth = (threshold / beta).reduced()
        limit["threshold"], limit["worth"], total = threshold.anchors(), worth.anchors(), (total + worth).reduced()
        held &= (chance * options.taken).rounded() >= _LEAST_CHANCE
        held &= (threshold.top == 0) | (abs(limit["threshold"].real) > _LEAST_LIMIT)
        counts += held
    return limits, counts
