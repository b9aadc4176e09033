"""How the hot loops are compiled and cached."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit, version_info
from numba.core import event

from stoptables.solver.fingerprint import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: a result must not depend on how the compiler groups or fuses operations.
# No reference counts (_nrt): a kernel allocates nothing, and its caller owns every array.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Before numba reads its cache it imports all that it can compile, for 0.3 s, and these kernels need none of it.
# Skipping that takes a private method, so it is done only for the releases whose source was checked.
_QUICK_LOADING = [(0, 68)]


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls, and cache it on disk."""
    # numba names the cache after the function, and would miss an edit to a callee in another file.
    function.__qualname__ += "_" + fingerprint()
    compiled = njit(cache=True, **_OPTIONS)(function)
    if version_info.short in _QUICK_LOADING:
        compiled._cache.load_overload = compiled._cache._load_overload
    return cast(Function, compiled)


def piece(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


class _Notice(event.Listener):  # type: ignore[misc]
    """Say why the first run is slow, once."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].__module__.startswith(__package__):
            self.said = True
            logging.getLogger("stoptables").info("Compiling the solver. Later runs reuse the compiled code.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
