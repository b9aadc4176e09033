"""The types of NumPy arrays, and many short runs laid end to end in one."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Counts: TypeAlias = float | Floats | Ints  # one for a cell, or one for each cell of a batch


def join_ranges(first: Ints, sizes: Ints) -> Ints:
    """first, first + 1, … for each size in turn."""
    return np.asarray(np.arange(sizes.sum()) + np.repeat(first - (np.cumsum(sizes) - sizes), sizes))
