"""NumPy for modules that a lookup loads. It is imported on first use, as a lookup does without it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

__all__ = ["Counts", "Flags", "Floats", "Ints", "np"]

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Floats: TypeAlias = NDArray[np.float64]
    Ints: TypeAlias = NDArray[np.int64]
    Flags: TypeAlias = NDArray[np.bool_]
    Counts: TypeAlias = float | Floats | Ints  # one for a cell, or one for each cell of a batch
else:

    class _NumPy:
        def __getattr__(self, name: str) -> Any:
            setattr(self, name, getattr(import_module("numpy"), name))
            return getattr(self, name)

    np = _NumPy()
    Floats = Ints = Flags = Counts = Any
