"""A Dask cluster as a build's workers.

Send it only functions that can be imported by name. Dask sends a closure or a lambda as bytecode, which
crashes a worker on another version of Python.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

from stoptables.model.errors import InputError, StoptablesError, quote
from stoptables.model.paths import hide_secrets
from stoptables.solver.fingerprint import fingerprint
from stoptables.sweep.workers import Workers

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 15
ANSWER_SECONDS = 60
NO_WORKER_SECONDS = 60
_CERTIFICATES = (
    "TLS needs certificates that the scheduler accepts. Name their files with DASK_DISTRIBUTED__COMM__TLS__CA_FILE, "
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY."
)


class _NoAnswerError(Exception):
    """The scheduler did not answer a question."""


@contextmanager
def join_cluster(address: str) -> Iterator[Workers]:
    shown = hide_secrets(address)
    with _muting_lost_connections():
        client = _connect(address, shown)
        try:
            _check_workers(client)
            yield Workers(client.get_executor(pure=False), _make_counter(client, shown))
        except Exception as error:
            # Whichever call meets a lost scheduler first fails, each in its own way.
            if isinstance(error, _NoAnswerError) or client.status != "running":
                raise StoptablesError(
                    f"lost the Dask scheduler at {quote(shown)}. Nothing was published; "
                    "the next build reuses the batches that were finished."
                ) from error
            if "deserialization of the task graph" in str(error):
                raise StoptablesError(
                    f"the Dask scheduler at {quote(shown)} cannot read the jobs. "
                    "Install the same release of stoptables on the scheduler as on the workers."
                ) from error
            raise
        finally:
            with suppress(OSError):  # a scheduler that cannot be told finds out by itself
                client.close()


def _connect(address: str, shown: str) -> Client:
    from distributed import Client

    advice = f". {_CERTIFICATES}" if address.lower().startswith(("tls://", "wss://")) else ""
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        why = f": {error}" if shown == address else ""  # Dask's reason repeats the address
        raise InputError(f"{quote(shown)} is no scheduler's address{why}") from None
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"cannot connect to {quote(shown)}: {error.strerror}{advice}") from None
    except OSError:
        raise StoptablesError(f"no Dask scheduler answers at {quote(shown)}{advice}") from None
    except (TypeError, RuntimeError, ImportError) as error:  # no certificates, or no support for the protocol
        why = advice or (f": {error}" if shown == address else "")
        raise InputError(f"Dask is not set up to connect to {quote(shown)}{why}") from None


@contextmanager
def _muting_lost_connections() -> Iterator[None]:
    """Dask logs a traceback when it loses its scheduler, and when it gives up reconnecting. We raise an error."""
    from asyncio import CancelledError

    def is_news(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], OSError | CancelledError))

    with ExitStack() as cleanup:
        for log in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            log.addFilter(is_news)
            cleanup.callback(log.removeFilter, is_news)
        yield


@contextmanager
def _asking() -> Iterator[None]:
    try:
        yield
    except OSError as error:  # a timeout is one too
        raise _NoAnswerError from error


def _check_workers(client: Client) -> None:
    """Refuse a cluster on which any worker would give other rows, or none."""
    with _asking():
        answers = client.run(fingerprint, on_error="return")
    for worker, answer in answers.items():
        if answer == fingerprint():
            continue
        if not isinstance(answer, Exception):
            fault = f"runs other solver code ({answer}, not {fingerprint()})"
        elif isinstance(answer, OSError) and not answer.filename:
            # A cluster may lose a worker at any time, and each job checks the code again.
            logging.getLogger("stoptables").warning("The worker %s did not answer: %s", worker, answer)
            continue
        else:
            fault = f"cannot run stoptables ({type(answer).__name__}: {answer})"
        raise StoptablesError(f"the worker {worker} {fault}. Install the same release of stoptables on every worker.")


def _make_counter(client: Client, shown: str) -> Callable[[], int]:
    """A count of the cluster's threads, which asks the scheduler at most once a second."""
    seen, threads, asked = time.monotonic(), 0, -float("inf")

    def count() -> int:
        nonlocal seen, threads, asked
        if time.monotonic() - asked > 1:
            with _asking():
                threads = sum(client.nthreads(callback_timeout=ANSWER_SECONDS).values())
            asked = time.monotonic()
        if threads:
            seen = asked
        elif asked - seen > NO_WORKER_SECONDS:
            raise StoptablesError(f"the cluster at {shown} has had no worker for {NO_WORKER_SECONDS} s")
        return threads

    return count
