"""What a worker does, in a thread here or on another machine. It touches no file of the dataset."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stoptables.model.cell import Cell
from stoptables.model.errors import StoptablesError
from stoptables.model.horizons import Horizon
from stoptables.model.segments import Segments
from stoptables.model.sweeps import Truth
from stoptables.results.schema import SIZES
from stoptables.solver.fingerprint import fingerprint
from stoptables.store.work import Rows
from stoptables.sweep.targets import EXTRAS, Target


@dataclass(frozen=True)
class Job:
    solver: str
    segments: Segments
    horizon: Horizon
    truths: tuple[Truth, ...]
    cells: dict[str, NDArray[Any]]  # whose `segment` is a place in `segments`
    level_lists: tuple[tuple[float, ...], ...] = ()


def make_job(target: Target, cells: pl.DataFrame) -> Job:
    columns = {name: cells[name].to_numpy(writable=True) for name in (*SIZES, "thresholds", *EXTRAS)}
    places, columns["segment"] = np.unique(cells["segment"].to_numpy(), return_inverse=True)
    segments = target.segments.take(places)
    return Job(target.recipe["solver"], segments, target.horizon, target.truths, columns, target.level_lists)


def run(job: Job) -> Rows:
    if job.solver != fingerprint():  # a worker can join a cluster after the first check
        raise StoptablesError(f"a worker runs other solver code ({fingerprint()}, not {job.solver})")
    from stoptables.solver.segments import solve_segments

    n, k, picks = (job.cells[name].astype(np.int64) for name in SIZES)
    outlook = job.cells["outlook"] > 0
    rows = solve_segments(
        job.segments, job.horizon, job.cells["segment"], n, k, picks, job.cells["thresholds"], bool(outlook.any())
    )
    if outlook.any():
        rows["outlook"] = {name: x[outlook[rows["outlook"]["cell"]]] for name, x in rows["outlook"].items()}
    problem_at = lru_cache(1)(job.segments.problem_at)
    for table, mask, work_out in (("comparisons", "truths", _compare), ("outcomes", "outcomes", _find_outcomes)):
        found = []
        for place in np.flatnonzero(job.cells[mask]).tolist():
            problem = problem_at(job.cells["segment"][place])
            cell = Cell(problem, job.horizon, int(n[place]), int(k[place]), int(picks[place]))
            columns = work_out(job, cell, int(job.cells[mask][place]), _select_rows(rows, place))
            found.append({"cell": np.full(len(next(iter(columns.values()))), place, np.int32), **columns})
        if found:
            rows[table] = {name: np.concatenate([one[name] for one in found]) for name in found[0]}
    return rows


def _select_rows(rows: Rows, place: int) -> Rows:
    """Those of one cell."""
    own = {
        table: slice(*columns["cell"].searchsorted(np.array([place, place + 1], np.int32)))
        for table, columns in rows.items()
    }
    return {table: {name: column[own[table]] for name, column in columns.items()} for table, columns in rows.items()}


def _compare(job: Job, cell: Cell, mask: int, own: Rows) -> dict[str, NDArray[Any]]:
    from stoptables.solver.evaluate.regret import compare

    asked = [truth for bit, truth in enumerate(job.truths) if mask >> bit & 1]
    cells = (replace(cell, horizon=truth.horizon, n=cell.n if truth.n is None else truth.n) for truth in asked)
    truths = {(truth.horizon.name, truth.n): truth for truth in cells}
    return compare(cell, own, [truths[key] for key in sorted(truths)])


def _find_outcomes(job: Job, cell: Cell, mask: int, own: Rows) -> dict[str, NDArray[Any]]:
    from stoptables.solver.evaluate.outcomes import find_outcomes

    levels = sorted({level for bit, levels in enumerate(job.level_lists) if mask >> bit & 1 for level in levels})
    return {"level": np.array(levels), "chance": np.array(find_outcomes(cell, own, levels))}
