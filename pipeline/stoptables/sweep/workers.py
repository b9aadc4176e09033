"""Where jobs run: threads of this process, or a Dask cluster."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from stoptables.model.errors import InputError
from stoptables.model.extras import require_extra


@dataclass(frozen=True)
class Workers:
    executor: Executor
    count: Callable[[], int]  # how many jobs can run now; raises if none ever will


def check_choice(workers: int | None, scheduler: str | None) -> None:
    if scheduler is not None and workers is not None:
        raise InputError("--workers counts this machine's threads, so it does not go with --scheduler")
    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    if scheduler is not None:
        require_extra("dask")


def count_cores() -> int:
    """The cores that this process may use: no more than its affinity allows, or its container's CPU quota."""
    # Python does not see a quota. polars sizes its own pool by it, and planning has loaded polars already.
    import polars as pl

    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, pl.thread_pool_size())


@contextmanager
def start_threads(workers: int | None) -> Iterator[Workers]:
    """The kernels let go of the GIL, so threads use every core and share one copy of the compiled code."""
    count = workers or count_cores()
    executor = ThreadPoolExecutor(count)
    try:
        yield Workers(executor, lambda: count)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
