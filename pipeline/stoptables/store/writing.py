"""Changing a dataset, wherever it is. A change has succeeded as soon as `current` is switched."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from stoptables.model.errors import StoptablesError
from stoptables.store.backend import Location, Writer
from stoptables.store.bucket import Bucket
from stoptables.store.bucket_writer import race
from stoptables.store.folder import Folder
from stoptables.store.folder_writer import FolderWriter, writing


@dataclass
class Ending:
    """How this process's change ended. The command, which makes only one, takes its exit code from this."""

    reached: bool = False  # only the report is left, which no signal should cut short
    switched_to: str | None = None


ENDING = Ending()


def change_dataset(dataset: Location, change: Callable[[Writer], None], wait: float) -> str | None:
    """Make a change that no other writer's crosses, or raise BusyError after `wait` seconds.

    A folder is locked first. A bucket cannot be, so there `change` is called again if another came first.

    Returns the snapshot that was made current, if one was. An error or an interruption after that is only a
    warning: a job that took it for a failure would try again, find nothing to do, and never learn of the change.
    """
    writers: list[Writer] = []

    def attempt(writer: Writer) -> None:
        writers.append(writer)
        change(writer)

    try:
        try:
            _run_alone(dataset, attempt, wait)
        finally:
            ENDING.reached = True
    except BaseException as error:
        if not _has_switched(writers[-1] if writers else None):
            raise
        logging.getLogger("stoptables").warning(
            "%s is current, but the tidying after that stopped early: %s",
            writers[-1].switching_to,
            str(error) or type(error).__name__,
        )
    ENDING.switched_to = writers[-1].switching_to
    return writers[-1].switching_to


def _run_alone(dataset: Location, change: Callable[[Writer], None], wait: float) -> None:
    if isinstance(dataset, Bucket):
        race(dataset, change, wait)
    else:
        assert isinstance(dataset, Folder)
        with writing(dataset.folder, wait):
            change(FolderWriter(dataset))


def _has_switched(writer: Writer | None) -> bool:
    with suppress(OSError, StoptablesError):  # the first error says more
        return writer is not None and writer.has_switched()
    return False
