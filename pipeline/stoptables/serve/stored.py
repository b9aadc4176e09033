"""The cells of one snapshot, and what its names mean. Nothing here uses SQL, or takes a lock for long."""

import copy
import json
import re
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from stoptables.model.cell import Cell, Key
from stoptables.model.errors import NotStoredError
from stoptables.model.horizons import Horizon, restore_horizon
from stoptables.model.problems import Problem, restore_problem
from stoptables.results.figures import FIGURES
from stoptables.results.policy import POLICY_COLUMNS, Policy, StepThresholds, policy_type
from stoptables.serve.answers import Answer
from stoptables.serve.cache import Cache
from stoptables.serve.keys import Names, not_stored
from stoptables.serve.row_groups import CellFile, RowGroup
from stoptables.store.manifest import Part
from stoptables.store.parquet import CheckedFile, damaged
from stoptables.store.snapshots import Snapshot

Defined = TypeVar("Defined")

_COLUMNS = {"solutions": FIGURES, **POLICY_COLUMNS, "outcomes": ("level", "chance")}
_MOST_BYTES_A_ROW = 64  # of a policy that is ready for searching
_MOST_PICKS = 2**32  # that a row group's index can tell apart


class Definitions(Mapping[str, Defined]):
    """The problems or the horizons, by name. One can hold a large data file, so it is restored when first needed."""

    def __init__(self, file: CheckedFile, what: str, restore: Callable[[Any], Defined], columns: list[str]) -> None:
        self._file, self._what, self._restore = file, what, restore
        self.rows = {row[what]: row for row in file.read([what, *columns]).to_pylist()}
        self._texts: dict[str, str] = {}
        self._restored: dict[str, Defined] = {}

    def __getitem__(self, name: str) -> Defined:
        if name not in self.rows:
            raise KeyError(name)
        if name not in self._restored:
            if name not in self._texts:
                rows = self._file.read([self._what, "definition"]).to_pylist()
                self._texts.update({row[self._what]: row["definition"] for row in rows})
            self._restored[name] = self._restore(json.loads(self._texts[name]))
        return self._restored[name]

    def keep(self, names: Iterable[str]) -> Self:
        """Only those of these names."""
        some = copy.copy(self)
        some.rows = {name: self.rows[name] for name in names}
        return some

    def __contains__(self, name: object) -> bool:
        return name in self.rows

    def __iter__(self) -> Iterator[str]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)


class _Partition(NamedTuple):
    """The cells of one problem and horizon. The three lists have an entry for each part."""

    problem: Problem
    horizon: Horizon
    first_ns: list[int]
    last_ns: list[int]
    files: list[dict[str, CellFile]]  # by table


class StoredCell(NamedTuple):
    """A stored cell whose policy is not read yet."""

    cell: Cell
    figures: dict[str, Any]
    files: dict[str, CellFile]

    def read(self) -> Answer:
        cell, files, steps = self.cell, self.files, self.figures["max_steps"]
        rules = files["rules"].find(cell.n, cell.k, cell.picks) if "rules" in files else None
        thresholds = files["thresholds"].find(cell.n, cell.k, cell.picks) if "thresholds" in files else None
        if cell.problem.sees_offers:
            complete = thresholds is not None and len(thresholds) == steps * cell.picks
        else:
            complete = rules is not None or not self.figures["islands"]
        if not complete:
            raise damaged(cell, "is stored without its policy.")
        outcomes = files["outcomes"].find(cell.n, cell.k, cell.picks) if "outcomes" in files else None
        figures = self.figures if outcomes is None else {**self.figures, "outcome_rows": tuple(outcomes.tolist())}
        return Answer(policy_type(cell.problem)(cell, steps, rules, thresholds), figures, stored=True)

    def fits(self, limit: float) -> bool:
        """Whether the policy is sure to take no more than this many bytes."""
        key = self.cell.n, self.cell.k, self.cell.picks
        rows = sum(self.files[table].count_most(*key) for table in POLICY_COLUMNS if table in self.files)
        return rows * _MOST_BYTES_A_ROW <= limit

    def read_step(self, t: int) -> Answer:
        """An answer that is good only for deciding at step t, however long the whole policy is."""
        cell, steps, kind = self.cell, self.figures["max_steps"], policy_type(self.cell.problem)
        if kind.table not in self.files:
            return self.read()
        rows = self.files[kind.table].find(cell.n, cell.k, cell.picks, min(t, steps))
        if not cell.problem.sees_offers:
            policy: Policy = kind(cell, steps, rows, None)
        elif rows is not None and len(rows) == cell.picks:
            policy = StepThresholds(cell, steps, None, rows)
        else:
            raise damaged(cell, "is stored without its policy.")
        return Answer(policy, self.figures, stored=True)


class StoredCells:
    def __init__(self, snapshot: Snapshot, cache: Cache[RowGroup]) -> None:
        self._snapshot, self._cache = snapshot, cache
        small = {file.table: CheckedFile(snapshot, file) for file in snapshot.manifest.others}
        self.problems = Definitions(small["problems"], "problem", restore_problem, ["kind", "weights", "only_n"])
        self.horizons = Definitions(small["horizons"], "horizon", restore_horizon, ["family", "only_n"])
        named = {name: row for name, row in self.horizons.rows.items() if row["only_n"]}
        self.names = Names(
            self.problems.rows, {name: Horizon(name, row["family"], n=row["only_n"]) for name, row in named.items()}
        )
        self._listed = {(partition.problem, partition.horizon): partition for partition in snapshot.manifest.partitions}
        self._partitions: dict[tuple[str, str], _Partition] = {}

    def find(self, problem: Any, n: Any, k: Any, picks: Any, horizon: Any) -> StoredCell | None:
        """A cell by any spelling of its key, or None. A question that no cell could answer is bad input."""
        # Most keys come spelled as they are stored, and one that is found needs no checking.
        rank, count = 1 if k is None else k, 1 if picks is None else picks
        if type(n) is type(rank) is type(count) is int and type(problem) is str and 0 < count < _MOST_PICKS:
            name = "fixed" if horizon is None else horizon
            if type(name) is str and n > 0 and (found := self._find(problem, n, rank, count, name)):
                return found
        return self._find(*self.names.key(problem, n, k, picks, horizon))

    def _find(self, problem: str, n: int, k: int, picks: int, horizon: str) -> StoredCell | None:
        partition = self._partitions.get((problem, horizon)) or self._open(problem, horizon)
        if partition is None:
            return None
        for part in range(bisect_left(partition.last_ns, n), len(partition.files)):
            if partition.first_ns[part] > n:
                break
            files = partition.files[part]
            if (rows := files["solutions"].find(n, k, picks)) is not None:
                row = [figure if figure == figure else None for figure in rows.item()]  # NaN stands for null
                cell = Cell(partition.problem, partition.horizon, n, k, picks)
                return StoredCell(cell, dict(zip(FIGURES, row, strict=True)), files)
        return None

    def _open(self, problem: str, horizon: str) -> _Partition | None:
        listed = self._listed.get((problem, horizon))
        if listed is None:
            return None
        files = [self._name_files(part) for part in listed.parts]
        first_ns, last_ns = [part.n_from for part in listed.parts], [part.n_to for part in listed.parts]
        partition = _Partition(self.problems[problem], self.horizons[horizon], first_ns, last_ns, files)
        return self._partitions.setdefault((problem, horizon), partition)

    def _name_files(self, part: Part) -> dict[str, CellFile]:
        files = (file for file in part.files if file.table in _COLUMNS)
        return {file.table: CellFile(self._snapshot, file, _COLUMNS[file.table], self._cache) for file in files}

    def list_cells(self, problem: str, horizon: str) -> Iterator[tuple[NDArray[Any], ...]]:
        """The n, k, picks and value of a problem's cells under a horizon, in order, a row group at a time."""
        partition = self._partitions.get((problem, horizon)) or self._open(problem, horizon)
        for files in partition.files if partition else ():
            for group in files["solutions"].list_groups():
                n, k, picks, rows = group.list_cells()
                yield n, k, picks, rows["value"]

    def explain_miss(self, key: Key) -> NotStoredError:
        """The error for a cell that is not stored."""
        problem, horizon = key[0], key[4]
        if nearest := self._find_nearest(*key):
            nearby = "Stored nearby: " + "; ".join(f"n={a} k={b} picks={c}" for a, b, c in sorted(nearest)) + "."
        elif others := sorted(name for owner, name in self._listed if owner == problem):
            nearby = f"{problem} is stored under the horizons {', '.join(others)}."
        else:
            nearby = f"The problems stored are {', '.join(self.problems)}."
        heading = re.compile(rf"\b(problems\.{problem}|horizons\.{re.escape(horizon)})\b")
        grids = sorted(self._snapshot.manifest.grids, key=lambda grid: -len(set(heading.findall(grid.text))))
        return not_stored(key, nearby, [grid.argument for grid in grids])

    def _find_nearest(self, problem: str, n: int, k: int, picks: int, horizon: str) -> list[tuple[int, ...]]:
        """Three cells, by the difference in picks and then by the ratios of n and k."""
        ranked = []
        for ns, ks, counts, _ in self.list_cells(problem, horizon):
            distance = np.abs(np.log(np.maximum(ns, 1) / max(n, 1))) + np.abs(np.log(ks / k))
            apart = np.abs(counts - picks)
            for i in np.lexsort((distance, apart))[:3]:
                ranked.append((apart[i], distance[i], (int(ns[i]), int(ks[i]), int(counts[i]))))
        return [key for _, _, key in sorted(ranked)[:3]]
