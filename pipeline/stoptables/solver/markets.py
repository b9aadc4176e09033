"""Segments that have a rate, laid out in the arrays that `arrivals.py` solves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stoptables.model import limits
from stoptables.model.arrays import Floats, Ints, Lists
from stoptables.model.segments import Segments
from stoptables.solver.chances import Chances, ListedChances, SmoothChances
from stoptables.solver.courses import find_groups, split_group

_ROOM = 2**20  # numbers in one array of a group of segments


class Market(NamedTuple):
    """A group of segments. Each option is a column, with a row for each."""

    offers: Chances
    rates: Floats  # for each step, of the offers that would not be withdrawn
    cost: Floats
    fallback: Floats
    discount: Floats
    epsilon: Floats
    picks: int
    depth: int  # the most offers that can be accepted in a step, but for a chance that is lost in rounding


def find_markets(segments: Segments, n: int, picks: int, steps: Floats) -> Iterator[tuple[Ints, Market]]:
    """Groups of a like size, by their places, with rates for n steps. Each segment is followed for its `steps`."""
    segments, sign = segments.list_all(), -1 if segments.problem.buy else 1
    options = {name: column[:, None] for name, column in segments.options.items()}
    rate, by_step = options["rate"], np.array(segments.problem.rate_by_step or [0.0])[:, None, None]
    values, weights = _merge_repeats(segments)
    named = {place: segments.offers_at(place) for place in np.flatnonzero(values.sizes == 0).tolist()}
    families = np.array([named[place].family if place in named else "" for place in range(len(segments))])
    depths = limits.count_depth(np.nan_to_num(rate[:, 0], nan=by_step.max()), picks)
    for group in find_groups(families, depths, np.frexp(values.sizes)[1], np.frexp(steps)[1]):
        depth, knots = int(depths[group[0]]), int(values.sizes[group].max()) or limits.KNOTS
        for part in split_group(group, max(depth * knots, steps[group].max() * picks), _ROOM):
            own = {name: column[part] for name, column in options.items()}
            offers: Chances
            if families[part[0]]:
                offers = SmoothChances([named[place] for place in part], sign)
            else:
                offers = ListedChances(values.take(part), weights.take(part).flat, sign, sign * own["reserve"])
            rates = np.where(np.isnan(own["rate"]), by_step, own["rate"]) * (1 - own["decline"])
            rates = np.broadcast_to(rates, (n, len(part), 1))
            terms = own["cost"], sign * own["fallback"], own["discount"], own["epsilon"]
            yield part, Market(offers, rates, *terms, picks, depth)


def _merge_repeats(segments: Segments) -> tuple[Lists, Lists]:
    """Each segment's distinct values, and their weights."""
    values, owner = segments.values.flat, np.repeat(np.arange(len(segments)), segments.values.sizes)
    first = np.flatnonzero((np.diff(values, prepend=np.nan) != 0) | (np.diff(owner, prepend=-1) != 0))
    sizes = np.bincount(owner[first], minlength=len(segments))
    return Lists(values[first], sizes), Lists(np.add.reduceat(segments.all_weights, first), sizes)
