"""How the hot loops are compiled and cached."""

import logging
from collections.abc import Callable
from functools import wraps
from types import FunctionType
from typing import Any, TypeVar, cast

from numba import njit, version_info
from numba.core import event

from stoptables.solver.fingerprint import fingerprint
from stoptables.solver.jit.lanes import LaneFormat

fingerprint()  # of the source as it is being loaded, not as an upgrade may leave it later

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: a result must not depend on how the compiler groups or fuses operations.
# No reference counts (_nrt): a kernel allocates nothing, and its caller owns every array.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Before numba reads its cache it imports all that it can compile, for 0.3 s, and these kernels need none of it.
# Skipping that takes a private method, so it is done only for the releases whose source was checked.
_QUICK_LOADING = [(0, 68)]


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls, and cache it on disk. A LaneFormat may come first in its arguments."""
    compiled: dict[LaneFormat | None, Any] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        kind = arguments[0] if isinstance(arguments[0], LaneFormat) else None
        return (compiled.get(kind) or compiled.setdefault(kind, _compile(function, kind)))(*arguments)

    return cast(Function, call)


def _compile(function: Callable[..., Any], kind: LaneFormat | None) -> Any:
    # numba names a cache after its function. The fingerprint is added because numba would miss an edit to a
    # callee in another file, and the kind because two processes that add to one cache can swap their entries.
    named = FunctionType(function.__code__, function.__globals__)
    named.__qualname__ += f"_{fingerprint()}" + (f"_{kind.width}{'p' * kind.precise}" if kind else "")
    compiled = njit(cache=True, **_OPTIONS)(named)
    if version_info.short in _QUICK_LOADING:
        compiled._cache.load_overload = compiled._cache._load_overload
    return compiled


def piece(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


class _Notice(event.Listener):  # type: ignore[misc]
    """Say why the first run is slow, once."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].__module__.startswith("stoptables."):
            self.said = True
            logging.getLogger("stoptables").info("Compiling the solver. Later runs reuse the compiled code.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
