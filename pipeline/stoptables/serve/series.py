"""The stored values against n, for each k, picks and horizon that a plot asks for."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from stoptables.inputs.ranges import read_runs
from stoptables.model.cell import parse_share
from stoptables.model.errors import InputError, NotStoredError
from stoptables.model.horizons import parse_horizon
from stoptables.model.notation import spell
from stoptables.model.problems import Problem
from stoptables.model.sweeps import Runs
from stoptables.serve.tables import Tables

_MOST_SERIES = 8  # that line styles and markers can tell apart in grey
_ANY_N = 2**31 - 1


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
) -> list[Series]:
    """A range of n keeps the cells stored in it. An n named on its own must be stored."""
    runs = ((1, _ANY_N, 1),) if ns == [None] else read_runs("n", ns)
    if len(runs) == 1 and runs[0][0] == runs[0][1]:
        raise InputError("value is drawn against n: give a range such as 1..100, several n, or none")
    lines = len(ks) * len(picks) * len(horizons)
    if lines > _MOST_SERIES:
        raise InputError(f"these k, picks and horizons make {lines} lines, and the limit is {_MOST_SERIES}")
    found = (_series(dataset, problem, runs, *line) for line in product(ks, picks, horizons))
    return list({(series.k, series.picks, series.horizon): series for series in found}.values())


def _series(dataset: Tables, problem: str, runs: Runs, k: object, picks: object, horizon: object) -> Series:
    names = dataset._names
    known = parse_horizon("fixed" if horizon is None else horizon, names.horizons)
    largest = known.n or max(last for _, last, _ in runs)
    _, _, rank, count, name = names.key(problem, largest, k, picks, horizon)
    part = parse_share(k)
    spelled = str(rank) if part is None else f"{spell(float(part * 100))}%"
    least = max(rank if part is None else 1, count, known.least_n)

    with dataset._using(macros=True) as connection:
        stored = connection.execute(
            "SELECT n, value FROM solutions WHERE problem = ? AND k = _k(?, n) AND picks = ? AND horizon = ? "
            "ORDER BY n",
            [problem, spelled, count, name],
        ).fetchnumpy()
        n, value = np.asarray(stored["n"], np.int64), np.asarray(stored["value"], np.float64)
        for first, last, _ in runs:
            if first == last >= least and first not in n:
                dataset._figures(names.key(problem, first, k, picks, horizon))  # raises, with what is nearby
    kept = np.zeros(len(n), bool)
    for first, last, step in runs:
        kept |= (first <= n) & (n <= last) & ((n - first) % step == 0)
    if not kept.any():
        where = f"for these n; it is stored for some n from {n[0]} to {n[-1]}" if len(n) else "for any n"
        raise NotStoredError(
            f"{problem} with k={spelled}, picks={count}, horizon={name} is not in the tables {where}. "
            "`stoptables sql coverage` says what is."
        )
    return Series(dataset._reading.problem(problem), spelled, count, name, n[kept], value[kept])
