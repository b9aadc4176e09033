"""Segments: many variants of one problem, held in columns so that a solver can take them all at once."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stoptables.model.arrays import Flags, Floats, Ints, Lists
from stoptables.model.offer_families import Distribution
from stoptables.model.offers import listed, listed_series, parse_distribution
from stoptables.model.options import SEGMENT_OPTIONS
from stoptables.model.problems import Problem


class Segment(NamedTuple):
    """One segment's problem, with the n and the picks that a question about it may leave out."""

    problem: Problem
    n: int | None = None
    picks: int | None = None


@dataclass(frozen=True, eq=False)
class Segments:
    """A segment's offers are the problem's if it has any, or else its `values`, or else its `stated` distribution."""

    problem: Problem  # what they share
    names: Sequence[str]
    options: Mapping[str, Floats]  # each of SEGMENT_OPTIONS, with NaN for None
    values: Lists  # ascending, and may repeat
    weights: Lists  # one for each value, all above 0; or none, if the values are equally likely
    stated: Sequence[str | None]  # such as "normal(100,10)"
    steps: Lists  # for a series, one for each value; otherwise none

    @staticmethod
    def of(problem: Problem) -> "Segments":
        """A problem without segments, as a batch of one."""
        options = {name: np.array([getattr(problem, name)], float) for name in SEGMENT_OPTIONS}
        none = Lists(np.empty(0), np.zeros(1, np.int64))
        return Segments(
            problem, [problem.segment], options, none, none, [None], Lists(np.empty(0, np.int64), none.sizes)
        )

    def __len__(self) -> int:
        return len(self.names)

    def take(self, places: Ints) -> "Segments":
        return Segments(
            self.problem,
            [self.names[place] for place in places.tolist()],
            {name: column[places] for name, column in self.options.items()},
            self.values.take(places),
            self.weights.take(places),
            [self.stated[place] for place in places.tolist()],
            self.steps.take(places),
        )

    @property
    def has_rate(self) -> Flags:
        return ~np.isnan(self.options["rate"]) | self.problem.has_rate

    @property
    def is_series(self) -> Flags:
        return ~(np.isnan(self.options["persistence"]) & np.isnan(self.options["cycle"])) | self.problem.is_series

    @property
    def all_weights(self) -> Floats:
        """One for each of `values.flat`."""
        weights = np.ones(len(self.values.flat))
        weights[np.repeat(self.weights.sizes > 0, self.values.sizes)] = self.weights.flat
        return weights

    def list_all(self) -> "Segments":
        """The same, with all offers that can be listed in `values`."""
        lacking = {place: self.offers_at(place) for place in np.flatnonzero(self.values.sizes == 0).tolist()}
        if not (found := {place: offers for place, offers in lacking.items() if offers.is_listed}):
            return self

        def fill(own: Lists, read: Callable[[Distribution], Sequence[float]], kind: type = float) -> Lists:
            return Lists.of([read(found[i]) if i in found else own[i] for i in range(len(self))], kind)

        return replace(
            self,
            problem=replace(self.problem, offers=()),
            values=fill(self.values, lambda offers: offers.possible),
            weights=fill(self.weights, lambda offers: offers.weights),
            steps=fill(self.steps, lambda offers: offers.steps, np.int64),
        )

    def problem_at(self, place: int) -> Problem:
        options = {name: None if math.isnan(x := float(column[place])) else x for name, column in self.options.items()}
        return self.problem.vary(self.names[place], options, self._own_offers_at(place))

    def offers_at(self, place: int) -> Distribution:
        return self._own_offers_at(place) or self.problem.offers[0]

    def _own_offers_at(self, place: int) -> Distribution | None:
        if self.steps.sizes[place]:
            return listed_series(self.values[place].tolist(), self.steps[place].tolist(), sampled=True)
        if self.values.sizes[place]:
            return listed(self.values[place].tolist(), self.weights[place].tolist() or None, sampled=True)
        return None if self.stated[place] is None else parse_distribution(self.stated[place])
