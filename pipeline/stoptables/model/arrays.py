"""The types of NumPy arrays, and many short runs laid end to end in one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Counts: TypeAlias = float | Floats | Ints  # one for a cell, or one for each cell of a batch


def join_ranges(first: Ints, sizes: Ints) -> Ints:
    """first, first + 1, … for each size in turn."""
    return np.asarray(np.arange(sizes.sum()) + np.repeat(first - (np.cumsum(sizes) - sizes), sizes))


@dataclass(frozen=True, eq=False)
class Lists:
    """Many lists, laid end to end in `flat`."""

    flat: NDArray[Any]
    sizes: Ints

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    @staticmethod
    def of(lists: Sequence[Sequence[Any] | NDArray[Any]], kind: type = float) -> "Lists":
        flat = np.concatenate([np.empty(0, kind), *(np.asarray(each, kind) for each in lists if len(each))])
        return Lists(flat, np.array([len(each) for each in lists], np.int64))

    def __getitem__(self, place: int) -> NDArray[Any]:
        return self.flat[self.starts[place] : self.starts[place] + self.sizes[place]]

    def take(self, places: Ints) -> "Lists":
        return Lists(self.flat[join_ranges(self.starts[places], self.sizes[places])], self.sizes[places])
