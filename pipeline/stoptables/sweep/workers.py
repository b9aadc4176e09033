"""Where jobs run: threads of this process, or a Dask cluster."""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec

from stoptables.model.errors import InputError, StoptablesError, quote
from stoptables.solver.fingerprint import fingerprint

CONNECT_SECONDS = 15
NO_WORKER_SECONDS = 60


@dataclass(frozen=True)
class Workers:
    executor: Executor
    count: Callable[[], int]  # how many jobs can run now; raises if none ever will


def check_choice(workers: int | None, scheduler: str | None) -> None:
    if scheduler is not None and workers is not None:
        raise InputError("--workers counts this machine's threads, so it does not go with --scheduler")
    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    if scheduler is not None and not find_spec("distributed"):
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]", or in a clone pip install ".[dask]"')


@contextmanager
def start_threads(workers: int | None) -> Iterator[Workers]:
    """The kernels let go of the GIL, so threads use every core and share one copy of the compiled code."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    executor = ThreadPoolExecutor(workers or cores)
    try:
        yield Workers(executor, lambda: workers or cores)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


@contextmanager
def join_cluster(address: str) -> Iterator[Workers]:
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{quote(address)} is no scheduler's address: {error}") from None
    except OSError:
        raise StoptablesError(f"no Dask scheduler answers at {quote(address)}") from None
    seen, threads_now, asked = time.monotonic(), 0, 0.0

    def count() -> int:
        nonlocal seen, threads_now, asked
        if time.monotonic() - asked > 1:
            threads_now, asked = sum(client.nthreads().values()), time.monotonic()
        if threads_now:
            seen = asked
        elif asked - seen > NO_WORKER_SECONDS:
            raise StoptablesError(f"the cluster at {address} has had no worker for {NO_WORKER_SECONDS} s")
        return threads_now

    def solver_code() -> str:  # sent as code, so that it runs even where the package is missing
        try:
            from stoptables.solver.fingerprint import fingerprint
        except ImportError:
            return "no stoptables"
        return fingerprint()

    with client:
        for worker, code in client.run(solver_code, on_error="ignore").items():
            if code != fingerprint():
                raise StoptablesError(
                    f"the worker {worker} runs other solver code ({code}, not {fingerprint()}). "
                    "Install the same release of stoptables on every worker."
                )
        yield Workers(client.get_executor(pure=False), count)
