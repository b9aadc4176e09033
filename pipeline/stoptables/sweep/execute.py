"""Solve a plan's batches on the workers, and write each part as soon as it is complete."""

import logging
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait

from stoptables.model.errors import StoptablesError
from stoptables.store.backend import Snapshot
from stoptables.store.manifest import Part
from stoptables.store.work import Rows, Work
from stoptables.sweep import jobs
from stoptables.sweep.few_rows import FewRows
from stoptables.sweep.plan import Batch, NewPart
from stoptables.sweep.workers import Workers

# Enough jobs wait for each worker that none idles while a part is written, and few enough to bound memory.
_IN_FLIGHT = 3


def execute(
    parts: Sequence[NewPart], workers: Workers, snapshot: Snapshot | None, work: Work, few: FewRows
) -> dict[str, Part]:
    """The finished parts by id. Progress is logged at DEBUG level, as a record's `progress`."""
    # The longest jobs start first, so that no worker is left with one at the end.
    parts = sorted(parts, key=lambda part: -max((batch.seconds for batch in part.batches), default=0))
    queue = deque((part, batch) for part in parts for batch in part.batches if not batch.solved)
    left = {part.id: sum(not batch.solved for batch in part.batches) for part in parts}
    ready = [part for part in parts if not left[part.id]]
    total, cells = sum(batch.seconds for _, batch in queue), sum(len(batch.cells) for _, batch in queue)
    running: dict[Future[Rows], tuple[NewPart, Batch]] = {}
    solved: dict[str, dict[str, Rows]] = {part.id: {} for part in parts}
    finished, done, cells_done = {}, 0.0, 0
    while queue or running or ready:
        capacity = _IN_FLIGHT * max(workers.count(), 1) if queue or running else 0
        while queue and len(running) < capacity and len(ready) < 2:  # solving must not outrun writing
            part, batch = queue.popleft()
            running[workers.executor.submit(jobs.run, jobs.make_job(part.target, batch.cells))] = part, batch
        if total:
            progress = {"progress": (done / total, cells_done, cells)}
            logging.getLogger("stoptables").debug("solved %d of %d cells", cells_done, cells, extra=progress)
        # Imported here so that pyarrow loads while the first jobs run.
        from stoptables.sweep.assemble import assemble

        if ready:
            part = ready.pop()
            finished[part.id] = assemble(part, solved.pop(part.id), snapshot, work)
        arrived = wait(running, timeout=0 if ready else 0.5, return_when=FIRST_COMPLETED).done
        for future in sorted(arrived, key=lambda one: one.cancelled() or one.exception() is not None):
            part, batch = running.pop(future)
            solved[part.id][batch.id] = rows = _collect(future)
            few.note(part.target, batch.cells, rows)
            left[part.id] -= 1
            done, cells_done = done + batch.seconds, cells_done + len(batch.cells)
            if left[part.id]:
                work.keep_batch(batch.id, rows)
            else:
                ready.append(part)
    return finished


def _collect(future: Future[Rows]) -> Rows:
    if future.cancelled():
        raise StoptablesError("the Dask scheduler cancelled a batch, as it does when it stops or restarts")
    try:
        return future.result()
    except StoptablesError:
        raise
    except Exception as error:
        raise StoptablesError(f"a worker failed: {type(error).__name__}: {error}") from error
