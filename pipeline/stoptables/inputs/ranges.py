"""Whole numbers as grids write them: `5`, `"1..1000"`, `"2000..10000:1000"`, or a list of these."""

import re

import numpy as np
from numpy.typing import NDArray

from stoptables.model.errors import InputError, quote
from stoptables.model.notation import parse_whole
from stoptables.model.sweeps import Runs

_RANGE = re.compile(r"([^:]+?)\.\.([^:]+)(?::(.+))?")
_LIST = re.compile(r",(?!\d{3}\b)")  # a comma that is no thousands mark
LARGEST = 2**31 - 1  # a run that ends here stands for any number


def read_runs(what: str, entries: list[object]) -> Runs:
    runs = []
    for entry in entries:
        match = _RANGE.fullmatch(entry) if isinstance(entry, str) else None
        if match and _LIST.search(match[0]):
            raise InputError(f"{quote(entry)} is no range of {what}. Give each range or number by itself")
        start, end, stride = match.groups("1") if match else (entry, entry, 1)
        first, last, step = parse_whole(what, start), parse_whole(what, end), parse_whole(f"the step of {what}", stride)
        if last < first:
            raise InputError(f"the range {quote(entry)} of {what} runs backwards")
        if max(last, step) > LARGEST:
            raise InputError(f"{what} = {quote(entry)} is past every limit on the size of a cell")
        runs.append((first, last - (last - first) % step, step))
    return tuple(sorted(set(runs)))


def count(runs: Runs) -> int:
    """How many numbers the runs hold, counting repeats."""
    return sum((last - first) // step + 1 for first, last, step in runs)


def clip(runs: Runs, least: int, most: int) -> Runs:
    clipped = (
        (
            first + max(0, -((first - least) // step)) * step,
            last - max(0, -((most - last) // step)) * step,
            step,
        )
        for first, last, step in runs
    )
    return tuple(run for run in clipped if run[0] <= run[1])


def numbers(runs: Runs) -> NDArray[np.int32]:
    """The distinct numbers, ascending."""
    parts = [np.arange(first, last + 1, step).astype(np.int32) for first, last, step in runs]
    if len(parts) == 1:
        return parts[0]
    joined = np.sort(np.concatenate([np.empty(0, np.int32), *parts]), kind="stable")
    return joined[np.diff(joined, prepend=-1) > 0]
