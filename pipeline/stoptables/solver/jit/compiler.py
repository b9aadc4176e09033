"""How the hot loops are compiled.

With NUMBA_BOUNDSCHECK=1 they check the bounds of every array and Row, and are cached apart.
"""

import logging
from collections.abc import Callable
from functools import wraps
from types import FunctionType
from typing import Any, TypeVar, cast

from numba import config, njit, types
from numba.core import event
from numba.extending import intrinsic, register_jitable

from stoptables.model.errors import StoptablesError
from stoptables.solver.fingerprint import fingerprint, kernel_digest
from stoptables.solver.jit.cache import KernelCache
from stoptables.solver.jit.lanes import LaneFormat
from stoptables.solver.progress import run_interruptibly

if config.DISABLE_JIT:
    raise StoptablesError(
        "NUMBA_DISABLE_JIT is set, and the solver runs only as compiled code. Unset it for this program. "
        "Lookups in stored tables and `solve --exact` work either way."
    )

fingerprint()  # reads the source now, as it is being loaded

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: a result must not depend on how the compiler groups or fuses operations.
# No reference counts (_nrt): a kernel allocates nothing, and its caller owns every array.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls, and cache it on disk. A LaneFormat may come first in its arguments."""
    compiled: dict[LaneFormat | None, Any] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        lanes = arguments[0] if isinstance(arguments[0], LaneFormat) else None
        return run_interruptibly(
            compiled.get(lanes) or compiled.setdefault(lanes, _compile(function, lanes)), arguments
        )

    return cast(Function, call)


def _compile(function: Callable[..., Any], lanes: LaneFormat | None) -> Any:
    # numba names a cache after its function. The digest is added because numba would miss an edit to a
    # callee in another file, and the format because two processes that add to one cache can swap their entries.
    named = FunctionType(function.__code__, function.__globals__)
    named.__qualname__ += f"_{kernel_digest(function.__module__)}"
    if lanes:
        named.__qualname__ += f"_{lanes.width}{'p' if lanes.precise else ''}{'w' if lanes.wide else ''}"
    if config.BOUNDSCHECK:
        named.__qualname__ += "_checked"
    compiled = njit(**_OPTIONS)(named)
    compiled._cache = KernelCache(named)
    return compiled


def piece(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def shared_piece(function: Function) -> Function:
    """Let kernels call a function that stays plain Python for everyone else."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


@intrinsic  # type: ignore[untyped-decorator]
def _report_step(_: Any, progress: Any, t: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        step = context.make_array(progress)(context, builder, values[0]).data
        builder.store_atomic(values[1], step, "monotonic", 8)
        stop = builder.load_atomic(builder.gep(step, [values[1].type(1)]), "monotonic", 8)
        return builder.icmp_signed("!=", stop, stop.type(0))

    return types.boolean(progress, types.int64), lower


# report_step(progress, t) says that a kernel is at step t, and is true if it is to give up: see `progress.py`.
report_step: Callable[[Any, int], bool] = _report_step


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
