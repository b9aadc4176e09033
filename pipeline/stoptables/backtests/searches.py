"""A history cut into searches, each with the window of rows that comes before it."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from stoptables.backtests.history import History
from stoptables.datafiles.source import option
from stoptables.model.arrays import Ints, Lists, join_ranges
from stoptables.model.durations import count_seconds
from stoptables.model.errors import InputError
from stoptables.model.notation import parse_whole, spell_count

MOST_SEARCHES = 2_000_000


class Window(NamedTuple):
    length: int
    in_seconds: bool  # or else in steps


class Searches(NamedTuple):
    """In order of segment, and then of time. Rows are places in `History.values.flat`."""

    segment: Ints
    step: Ints  # its first
    window_row: Ints  # the window's first, from which it runs up to the search
    first_row: Ints
    end_row: Ints  # the one after its last

    def take(self, places: np.ndarray) -> "Searches":
        return Searches(*(column[places] for column in self))


def parse_window(given: object) -> Window:
    if given is None:
        raise InputError(
            f"give {option('window')}: the steps to fit each policy on, such as 200, or a time such as 60d"
        )
    if isinstance(given, timedelta):
        given = f"{given.total_seconds():.0f}s"
    if isinstance(given, str) and given.strip()[-1:].isalpha():
        return Window(count_seconds("window, unless it is a number of steps,", given), in_seconds=True)
    return Window(min(parse_whole("window", given), 2**53), in_seconds=False)


def settle_window(window: Window, history: History) -> Window:
    """In steps, unless each row is a step and has a time. Then a length of time holds as many rows as came in it."""
    if not window.in_seconds or history.seconds is not None:
        return window
    if history.step is None:
        raise InputError(
            f"a window that is a length of time needs {option('order_by')} to name a column of dates, "
            f"or a {option('step')}. Or give the window as a number of rows"
        )
    steps, rest = divmod(window.length, count_seconds("step", history.step))
    if rest:
        raise InputError(f"the window is not a whole number of steps of {history.step}")
    return Window(steps, in_seconds=False)


def cut_searches(history: History, window: Window) -> Searches:
    seconds, everyone = history.seconds if window.in_seconds else None, np.arange(len(history.n))
    if seconds is None:
        earliest = history.first_step + window.length
    else:
        earliest = _find_rows(seconds, everyone, seconds.flat[seconds.starts] + window.length) - seconds.starts
    cycle = np.nan_to_num(history.segments.options["cycle"], nan=1).astype(np.int64)
    first, stride = _round_up(earliest, cycle), _round_up(history.n, cycle)
    counts = np.maximum((history.last_step + 1 - history.n - first) // stride + 1, 0)
    if not 0 < counts.sum(dtype=float) <= MOST_SEARCHES:
        raise InputError(_explain_count(history, counts, first))
    segment = everyone.repeat(counts)
    step = first[segment] + stride[segment] * join_ranges(0 * counts, counts)
    steps = np.array([step - window.length, step, step + history.n[segment]])
    window_row, first_row, end_row = _find_rows(history.steps, segment, steps)
    if seconds is not None:
        window_row = _find_rows(seconds, segment, seconds.flat[first_row] - window.length)
    return Searches(segment, step, window_row, first_row, end_row)


def _round_up(numbers: Ints, units: Ints) -> Ints:
    return -(-numbers // units) * units


def _find_rows(clock: Lists, segment: Ints, moments: Ints) -> Ints:
    """The first row of each segment that is not before its moment. The segments' clocks are laid end to end."""
    low, high = clock.flat.min(), clock.flat.max() + 1
    offsets = np.arange(len(clock.sizes)) * (high - low + 1)
    joined = clock.flat + offsets.repeat(clock.sizes)
    return np.asarray(np.searchsorted(joined, moments.clip(low, high) + offsets[segment]))


def _explain_count(history: History, counts: Ints, first: Ints) -> str:
    if counts.any():
        return (
            f"that makes {counts.sum(dtype=float):,.0f} searches, and the limit is {MOST_SEARCHES:,}. "
            f"Take fewer rows with {option('where')}, or one {option('segment')}"
        )
    longest = (history.last_step - history.first_step).argmax()
    length, left_out = (int(end[longest] - history.first_step[longest]) for end in (history.last_step + 1, first))
    return (
        f"no search fits: the {'data' if len(counts) == 1 else 'longest segment'} has {spell_count(length, 'step')}, "
        f"the first {min(left_out, length):,} are left out for the window, and a search takes {history.n[longest]:,}"
    )
