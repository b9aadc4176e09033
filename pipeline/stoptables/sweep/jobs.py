"""What a worker does, in a thread here or on another machine. It touches no file of the dataset."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stoptables.model.cell import Cell
from stoptables.model.errors import StoptablesError
from stoptables.model.horizons import Horizon
from stoptables.model.problems import Problem
from stoptables.model.sweeps import Truth
from stoptables.solver.fingerprint import fingerprint
from stoptables.store.work import Rows


@dataclass(frozen=True)
class Job:
    solver: str
    problem: Problem
    horizon: Horizon
    truths: tuple[Truth, ...]
    cells: dict[str, NDArray[Any]]


def run(job: Job) -> Rows:
    if job.solver != fingerprint():  # a worker can join a cluster after the first check
        raise StoptablesError(f"a worker runs other solver code ({fingerprint()}, not {job.solver})")
    from stoptables.solver.batch import solve_batch

    n, k, picks = (job.cells[name].astype(np.int64) for name in ("n", "k", "picks"))
    rows = solve_batch(job.problem, job.horizon, n, k, picks, job.cells["thresholds"])
    compared = []
    for c in np.flatnonzero(job.cells["truths"]):
        from stoptables.solver.evaluate.regret import compare

        cell = Cell(job.problem, job.horizon, int(n[c]), int(k[c]), int(picks[c]))
        asked = [truth for bit, truth in enumerate(job.truths) if job.cells["truths"][c] >> bit & 1]
        truths = {(t.horizon.name, t.n or cell.n): replace(cell, horizon=t.horizon, n=t.n or cell.n) for t in asked}
        columns = compare(cell, [truths[key] for key in sorted(truths)])
        compared.append({"cell": np.full(len(columns["policy"]), c, np.int32), **columns})
    if compared:
        rows["comparisons"] = {name: np.concatenate([one[name] for one in compared]) for name in compared[0]}
    return rows
