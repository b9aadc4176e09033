"""Segments: many variants of one problem, held in columns so that a solver can take them all at once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stoptables.model.arrays import Floats, Ints, Lists
from stoptables.model.offer_families import Distribution
from stoptables.model.offers import listed, parse_distribution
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

    @staticmethod
    def of(problem: Problem) -> "Segments":
        """A problem without segments, as a batch of one."""
        options = {name: np.array([getattr(problem, name)], float) for name in SEGMENT_OPTIONS}
        none = Lists(np.empty(0), np.zeros(1, np.int64))
        return Segments(problem, [problem.segment], options, none, none, [None])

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
        )

    def problem_at(self, place: int) -> Problem:
        options = {name: None if math.isnan(x := float(column[place])) else x for name, column in self.options.items()}
        return self.problem.vary(self.names[place], options, self._offers_at(place))

    def _offers_at(self, place: int) -> Distribution | None:
        if self.values.sizes[place]:
            return listed(self.values[place].tolist(), self.weights[place].tolist() or None, sampled=True)
        return None if self.stated[place] is None else parse_distribution(self.stated[place])
