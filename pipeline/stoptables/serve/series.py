"""The values against n, for each k, picks and horizon that a plot asks for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stoptables.inputs.ranges import LARGEST, clip, count, numbers, read_runs
from stoptables.model.cell import Cell, Key, make_cell, parse_share
from stoptables.model.errors import InputError, NotStoredError
from stoptables.model.horizons import ENDLESS, parse_horizon
from stoptables.model.notation import fold_name, spell
from stoptables.model.problems import Problem
from stoptables.model.sweeps import Runs
from stoptables.results.cautions import warn_of_solution
from stoptables.serve import solving
from stoptables.serve.stored import StoredCells
from stoptables.serve.tables import Tables

_MOST_SERIES = 8  # that line styles and markers can tell apart in grey
_EVERY_N = ((1, LARGEST, 1),)
_MOST_SOLVED = 10_000  # cells for one line


@dataclass(frozen=True)
class Series:
    problem: Problem
    k: str  # a number, or a share of n
    picks: int
    horizon: str
    n: NDArray[np.int64]
    value: NDArray[np.float64]


def value_series(
    dataset: Tables,
    problem: str,
    ns: list[object],
    ks: list[object],
    picks: list[object],
    horizons: list[object],
    options: Mapping[str, Any] | None = None,
    solve: bool = False,
    segment: object = None,
) -> list[Series]:
    """A range of n keeps the cells stored in it. An n named on its own must be stored.

    With options or `solve`, or if the connection solves, every n that is asked for is drawn.
    """
    if ENDLESS.name in map(fold_name, horizons) and ENDLESS.name not in _own_horizons(dataset):
        raise InputError("the horizon endless has no n to draw the value against")
    runs = _EVERY_N if ns == [None] else read_runs("n", ns)
    if len(runs) == 1 and runs[0][0] == runs[0][1]:
        raise InputError("value is drawn against n: give a range such as 1..100, several n, or none")
    lines = len(ks) * len(picks) * len(horizons)
    if lines > _MOST_SERIES:
        raise InputError(f"these k, picks and horizons make {lines} lines, and the limit is {_MOST_SERIES}")
    reading, lines_asked = dataset._reading, product(ks, picks, horizons)
    if runs is _EVERY_N and (options or reading.stored is None):
        raise InputError("to solve for the values, give the n to draw, such as --n 1..100")
    if runs is not _EVERY_N and (options or solve or dataset._solves):
        found = [_solve_series(reading.stored, problem, segment, runs, *line, options or {}) for line in lines_asked]
    else:
        found = [_read_series(reading.require_stored(), problem, segment, runs, *line) for line in lines_asked]
    return list({(series.k, series.picks, series.horizon): series for series in found}.values())


def _spell_k(k: object, settled: int) -> str:
    part = parse_share(k)
    return str(settled) if part is None else f"{spell(float(part * 100))}%"


def _read_values(stored: StoredCells, key: Key, k: object) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Every stored n of one line, with its value. `k` is as it was given, and may be a share of n."""
    part, kept_ns, kept_values = parse_share(k), [np.empty(0, np.int64)], [np.empty(0)]
    for ns, ks, counts, values in stored.list_cells(key.problem, key.horizon, key.segment):
        wanted = key.k if part is None else np.maximum(1, ns * part.numerator // part.denominator)
        kept = (ks == wanted) & (counts == key.picks)
        kept_ns.append(ns[kept])
        kept_values.append(values[kept])
    return np.concatenate(kept_ns), np.concatenate(kept_values)


def _read_series(
    stored: StoredCells, problem: str, segment: object, runs: Runs, k: object, picks: object, horizon: object
) -> Series:
    names = stored.names
    known = parse_horizon("fixed" if horizon is None else horizon, names.horizons)
    largest = known.n or max(last for _, last, _ in runs)
    key = stored.settle(problem, largest, k, picks, horizon, segment)
    rank, wanted, name = key.k, key.picks, key.horizon
    own = stored.read_problem(key.problem, key.segment) if key.problem in stored.problems else Problem("", "", "")
    least = max(rank if parse_share(k) is None else 1, 1 if own.has_rate else wanted, known.least_n)
    n, value = _read_values(stored, key, k)
    kept = np.zeros(len(n), bool)
    for first, last, step in runs:
        if first == last >= least and first not in n:
            raise stored.explain_miss(stored.settle(problem, first, k, picks, horizon, segment))
        kept |= (first <= n) & (n <= last) & ((n - first) % step == 0)
    if not kept.any():
        where = f"for these n; it is stored for some n from {n[0]} to {n[-1]}" if len(n) else "for any n"
        raise NotStoredError(
            f"{problem} with k={_spell_k(k, rank)}, picks={wanted}, horizon={name} is not in the tables {where}. "
            "`stoptables sql coverage` says what is. Add --solve and a range of n to solve them now."
        )
    return Series(own, _spell_k(k, rank), wanted, name, n[kept], value[kept])


def _solve_series(
    stored: StoredCells | None,
    problem: str,
    segment: object,
    runs: Runs,
    k: object,
    picks: object,
    horizon: object,
    options: Mapping[str, Any],
) -> Series:
    """Stored values are used where no option is given."""
    largest = solving.read_cell(
        stored, (problem, max(last for _, last, _ in runs), k, picks, horizon, segment), options
    )
    runs = _clip_to_possible(runs, largest, k)
    if count(runs) > _MOST_SOLVED:
        raise InputError(
            f"a line is solved for at most {_MOST_SOLVED:,} values of n, not {count(runs):,}; "
            "give the range a step, as in 1000..100000:1000"
        )
    values: dict[int, float] = {}
    if stored and not options and solving.is_a_name(horizon):
        known = _read_values(stored, largest.key, k)
        values = dict(zip(*(column.tolist() for column in known), strict=True))
    ns = numbers(runs).astype(np.int64)
    for n in reversed(ns.tolist()):  # so that a cell past a limit is refused at the start
        if n not in values:
            solution = solving.solve_cell(make_cell(largest.problem, largest.horizon, n, k, largest.picks))
            values[n] = solution.value
            if n == ns[-1]:
                warn_of_solution(solution)
    value = np.array([values[n] for n in ns.tolist()])
    return Series(largest.problem, _spell_k(k, largest.k), largest.picks, largest.horizon.name, ns, value)


def _clip_to_possible(runs: Runs, largest: Cell, k: object) -> Runs:
    """Leave out each n that is too small for the k, the picks or the horizon."""
    if largest.horizon.n or largest.problem.n:
        return clip(runs, largest.n, largest.n)
    picks = 1 if largest.problem.has_rate else largest.picks
    return clip(runs, max(largest.k if parse_share(k) is None else 1, picks, largest.horizon.least_n), LARGEST)


def _own_horizons(dataset: Tables) -> Collection[str]:
    stored = dataset._reading.stored
    return stored.names.horizons if stored else ()
