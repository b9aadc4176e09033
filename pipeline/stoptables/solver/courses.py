"""What the solvers in plain NumPy find for a group of segments, and the rows of the tables that follow from it.

A segment's rows must not depend on its neighbours in a batch, to the last bit. NumPy's `sum` picks its order by the
array's shape, so sums over steps are taken with `cumsum`, which has one order.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoptables.model.arrays import Flags, Floats, Ints
from stoptables.results.policy import POLICY_COLUMNS
from stoptables.solver.answers import Answers, Columns, keep_rows

_SLACK = 1 + 1e-12  # P(T > t) often meets a level exactly, and rounding must not push that a step on


class Course(NamedTuple):
    """How the searches go. Axes are in the order step, segment, picks left. A price is a negative reward."""

    value: Floats
    thresholds: Floats
    p_pick: Floats
    ends: Floats  # P(T = t), where T is the step at which the search stops
    p_miss: Floats
    is_open: Flags  # whether the first pick can be made at that step
    max_steps: Ints
    outlook: tuple[Floats, Floats, Floats] | None = None  # value, p_miss and expected_steps


def find_groups(*keys: NDArray[Any]) -> Iterator[Ints]:
    """The places that have the same keys."""
    order = np.lexsort(keys)
    changes = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    return filter(len, np.split(order, np.flatnonzero(changes) + 1))


def split_group(places: Ints, size: float, room: float) -> list[Ints]:
    """In parts that fit the room, if each place takes this size."""
    count = max(1, int(room // size))
    return [places[first : first + count] for first in range(0, len(places), count)]


def count_steps(ends: Floats, level: float | Floats) -> Ints:
    """The least t with P(T > t) at most the level."""
    return np.asarray((np.cumsum(ends[:0:-1], axis=0) > level * _SLACK).sum(axis=0) + 1)


def tabulate(course: Course, cells: Ints, buy: bool) -> Answers:
    sign, t = -1 if buy else 1, np.arange(1, len(course.ends) + 1)[:, None]
    mean = np.maximum(np.cumsum(t * course.ends, axis=0)[-1], 1)
    is_open, none = course.is_open, np.full(len(cells), np.nan)
    solutions = {
        "value": sign * course.value + 0.0,
        "skip": np.where(is_open.any(axis=0), is_open.argmax(axis=0), course.max_steps),
        "islands": is_open[0] + (is_open[1:] & ~is_open[:-1]).sum(axis=0),
        "expected_stop": mean,
        "stop_sd": np.sqrt(np.cumsum((t - mean) ** 2 * course.ends, axis=0)[-1]),
        "stop_p50": count_steps(course.ends, 0.5),
        "stop_p90": count_steps(course.ends, 0.1),
        "p_miss": course.p_miss.clip(0, 1),
        "p_best": none,
        "mean_rank": none,
        "max_steps": course.max_steps,
        "error_bound": np.zeros(len(cells)),
    }
    answers: Answers = {
        "solutions": {"cell": cells.astype(np.int32), **solutions},
        "rules": {name: np.empty(0, np.int32) for name in ("cell", *POLICY_COLUMNS["rules"])},
        "thresholds": _by_state(course, cells, threshold=sign * course.thresholds + 0.0, p_pick=course.p_pick),
    }
    if course.outlook:
        value, p_miss, steps = course.outlook
        figures = {"value": sign * value + 0.0, "p_miss": p_miss.clip(0, 1), "expected_steps": steps}
        answers["outlook"] = _by_state(course, cells, **figures)
    return answers


def _by_state(course: Course, cells: Ints, **figures: Floats) -> Columns:
    """A row for each cell, picks left and step, in that order."""
    columns: Columns = {name: figure.transpose(1, 2, 0) for name, figure in figures.items()}
    segment, left, t = np.indices(next(iter(columns.values())).shape, np.int32)
    columns = {
        "cell": cells.astype(np.int32)[segment],
        "picks_left": np.asarray(left + 1),
        "t": np.asarray(t + 1),
        **columns,
    }
    return keep_rows(columns, t < course.max_steps[segment])
