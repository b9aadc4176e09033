"""The cells of one snapshot, and what its names mean. Nothing here uses SQL, or takes a lock for long."""

import copy
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from stoptables.model.cell import Cell, Key, ask_for_segment, parse_segment
from stoptables.model.errors import NotStoredError, quote
from stoptables.model.horizons import Horizon, parse_horizon, restore_horizon
from stoptables.model.notation import fold_name
from stoptables.model.problems import Problem, restore_problem
from stoptables.model.segments import Segment
from stoptables.results.figures import FIGURES
from stoptables.results.policy import ROW_COLUMNS, Policy, Rows, StepThresholds, policy_type
from stoptables.serve.answers import Answer
from stoptables.serve.cache import Cache
from stoptables.serve.keys import Names, not_stored
from stoptables.serve.row_groups import CellFile, Records, Size, Spans
from stoptables.serve.segments import StoredSegments
from stoptables.store.manifest import Part
from stoptables.store.parquet import CheckedFile, damaged
from stoptables.store.snapshots import Snapshot

Defined = TypeVar("Defined")

_COLUMNS = {"solutions": FIGURES, **ROW_COLUMNS, "outcomes": ("level", "chance")}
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
    """The cells of one problem and horizon."""

    problem: Problem
    horizon: Horizon
    spans: Spans  # of segment and n, for each part
    files: list[dict[str, CellFile]]  # for each part, by table


class StoredCell(NamedTuple):
    """A stored cell whose policy is not read yet."""

    cell: Cell
    figures: dict[str, Any]
    files: dict[str, CellFile]
    size: Size
    snapshot: str

    def read(self) -> Answer:
        cell, steps = self.cell, self.figures["max_steps"]
        rules, thresholds, outcomes = self._find("rules"), self._find("thresholds"), self._find("outcomes")
        if cell.problem.sees_offers:
            complete = thresholds is not None and len(thresholds) == steps * cell.picks
        else:
            complete = rules is not None or not self.figures["islands"]
        if not complete:
            raise damaged(cell, "is stored without its policy.")
        figures = self.figures if outcomes is None else {**self.figures, "outcome_rows": tuple(outcomes.tolist())}
        if (outlook := self._find("outlook")) is not None:
            figures = {**figures, "outlook_rows": Rows("outlook", outlook)}
        return Answer(policy_type(cell.problem)(cell, steps, rules, thresholds), figures, self.snapshot)

    def _find(self, table: str, t: int | None = None) -> Records | None:
        return self.files[table].find(self.size, t) if table in self.files else None

    def fits(self, limit: float) -> bool:
        """Whether the policy is sure to take no more than this many bytes."""
        rows = sum(self.files[table].count_most(self.size) for table in ROW_COLUMNS if table in self.files)
        return rows * _MOST_BYTES_A_ROW <= limit

    def read_step(self, t: int) -> Answer:
        """An answer that is good only for deciding at step t, however long the whole policy is."""
        cell, steps, kind = self.cell, self.figures["max_steps"], policy_type(self.cell.problem)
        if kind.table not in self.files:
            return self.read()
        rows = self._find(kind.table, min(t, steps))
        if not cell.problem.sees_offers:
            policy: Policy = kind(cell, steps, rows, None)
        elif rows is not None and len(rows) == cell.picks:
            policy = StepThresholds(cell, steps, None, rows)
        else:
            raise damaged(cell, "is stored without its policy.")
        return Answer(policy, self.figures, self.snapshot)


class StoredCells:
    def __init__(self, snapshot: Snapshot, cache: Cache[Any]) -> None:
        self._snapshot, self._cache = snapshot, cache
        small = {file.table: CheckedFile(snapshot, file) for file in snapshot.manifest.others}
        self.problems = Definitions(small["problems"], "problem", restore_problem, ["kind", "weights", "only_n"])
        self.horizons = Definitions(small["horizons"], "horizon", restore_horizon, ["family", "only_n"])
        named = {name: row for name, row in self.horizons.rows.items() if row["only_n"]}
        self.names = Names(
            self.problems.rows, {name: Horizon(name, row["family"], n=row["only_n"]) for name, row in named.items()}
        )
        if "segments" in small:  # in an older format, no problem has any
            self.segments = StoredSegments(small["segments"], small["samples"], cache)
        self._listed = {(partition.problem, partition.horizon): partition for partition in snapshot.manifest.partitions}
        self._partitions: dict[tuple[str, str], _Partition] = {}

    def find(self, problem: Any, n: Any, k: Any, picks: Any, horizon: Any, segment: Any) -> StoredCell | None:
        """A cell by any spelling of its key, or None. A question that no cell could answer is bad input."""
        # Most keys come spelled as they are stored, and one that is found needs no checking.
        name, segment = "fixed" if horizon is None else horizon, "" if segment is None else segment
        if type(problem) is type(name) is type(segment) is str:
            size, count = self._fill_in(problem, name, segment, n, picks) if segment else (n, picks)
            rank, count = 1 if k is None else k, 1 if count is None else count
            usual = type(size) is type(rank) is type(count) is int and size > 0 and 0 < count < _MOST_PICKS
            if usual and (found := self._find(problem, size, rank, count, name, segment)):
                return found
        return self._find(*self.settle(problem, n, k, picks, horizon, segment))

    def settle(self, problem: Any, n: Any, k: Any, picks: Any, horizon: Any, segment: Any) -> Key:
        """The key in its stored spelling. A segment that has no cells is not stored, whatever the rest."""
        name, segment = fold_name(problem), parse_segment(segment)
        stored = self.problems.get(name) if isinstance(name, str) else None
        has_rate = bool(stored and stored.has_rate)
        if isinstance(name, str) and stored and stored.has_segments:
            has_rate = self.read_problem(name, segment).has_rate
            under = parse_horizon("fixed" if horizon is None else horizon, self.names.horizons).name
            n, picks = self._fill_in(name, under, segment, n, picks)
            if n is None and (name, under) not in self._listed:
                n = self.read_segment(name, segment, whole=False).n
        return self.names.key(problem, n, k, picks, horizon, has_rate)._replace(segment=segment)

    def read_problem(self, name: str, segment: str, *, whole: bool = False) -> Problem:
        """With the segment's own options and offers. `whole` is for one that is to be solved."""
        problem = self.problems[name]
        if problem.has_segments and not segment:
            raise ask_for_segment(name)
        return self.segments.read(problem, segment, whole=whole) if problem.has_segments else problem

    def read_segment(self, name: str, segment: str, *, whole: bool = True) -> Segment:
        """With its n and its picks, where its cells have only one."""
        problem, horizons = self.read_problem(name, segment, whole=whole), [h for p, h in self._listed if p == name]
        return Segment(problem, *self._find_only(name, horizons, segment))

    def _fill_in(self, problem: str, horizon: str, segment: str, n: Any, picks: Any) -> tuple[Any, Any]:
        only_n, only_picks = self._find_only(problem, [horizon], segment) if n is None or picks is None else (n, picks)
        return only_n if n is None else n, only_picks if picks is None else picks

    def _find_only(self, problem: str, horizons: list[str], segment: str) -> tuple[int | None, int | None]:
        ns, picks = set(), set()
        for horizon in horizons:
            for sizes, _, counts, _ in self.list_cells(problem, horizon, segment):
                ns.update(sizes.tolist())
                picks.update(counts.tolist())
        ns.discard(0)  # endless has none
        return ns.pop() if len(ns) == 1 else None, picks.pop() if len(picks) == 1 else None

    def _find(self, problem: str, n: int, k: int, picks: int, horizon: str, segment: str) -> StoredCell | None:
        partition, size = (
            self._partitions.get((problem, horizon)) or self._open(problem, horizon),
            (segment, n, k, picks),
        )
        if partition is None:
            return None
        for part in partition.spans.locate((segment, n), (segment, n)):
            if (rows := partition.files[part]["solutions"].find(size)) is not None:
                row = [figure if figure == figure else None for figure in rows.item()]  # NaN stands for null
                own = self.segments.read(partition.problem, segment) if segment else partition.problem
                cell, figures = Cell(own, partition.horizon, n, k, picks), dict(zip(FIGURES, row, strict=True))
                return StoredCell(cell, figures, partition.files[part], size, self._snapshot.manifest.snapshot)
        return None

    def _open(self, problem: str, horizon: str) -> _Partition | None:
        listed = self._listed.get((problem, horizon))
        if listed is None:
            return None
        spans = Spans(
            [(x.segment_from, x.n_from) for x in listed.parts], [(x.segment_to, x.n_to) for x in listed.parts]
        )
        files = [self._name_files(part) for part in listed.parts]
        partition = _Partition(self.problems[problem], self.horizons[horizon], spans, files)
        return self._partitions.setdefault((problem, horizon), partition)

    def _name_files(self, part: Part) -> dict[str, CellFile]:
        files = {file.table: CheckedFile(self._snapshot, file) for file in part.files if file.table in _COLUMNS}
        return {
            x: CellFile(file, _COLUMNS[x], self._cache, segmented=bool(part.segment_to)) for x, file in files.items()
        }

    def list_cells(self, problem: str, horizon: str, segment: str) -> Iterator[tuple[NDArray[Any], ...]]:
        """The n, k, picks and value of a segment's cells under a horizon, in order, a row group at a time."""
        if partition := self._partitions.get((problem, horizon)) or self._open(problem, horizon):
            for part in partition.spans.locate((segment, 0), (segment, math.inf)):
                for group in partition.files[part]["solutions"].list_groups(segment):
                    n, k, picks, rows = group.list_cells(segment)
                    yield n, k, picks, rows["value"]

    def explain_miss(self, key: Key) -> NotStoredError:
        """The error for a cell that is not stored."""
        problem, horizon = key.problem, key.horizon
        if key.segment and not (problem in self.problems and self.problems[problem].has_segments):
            return NotStoredError(f"{problem} has no segments in the tables, so {quote(key.segment)} is not one.")
        if nearest := self._find_nearest(*key):
            nearby = "Stored nearby: " + "; ".join(f"n={a} k={b} picks={c}" for a, b, c in sorted(nearest)) + "."
        elif others := sorted(name for owner, name in self._listed if owner == problem):
            nearby = f"{problem} is stored under the horizons {', '.join(others)}."
        else:
            nearby = f"The problems stored are {', '.join(self.problems)}."
        heading = re.compile(rf"\b(problems\.{problem}|horizons\.{re.escape(horizon)})\b")
        grids = sorted(self._snapshot.manifest.grids, key=lambda grid: -len(set(heading.findall(grid.text))))
        return not_stored(key, nearby, [grid.argument for grid in grids])

    def _find_nearest(
        self, problem: str, n: int, k: int, picks: int, horizon: str, segment: str
    ) -> list[tuple[int, ...]]:
        """Three cells, by the difference in picks and then by the ratios of n and k."""
        ranked = []
        for ns, ks, counts, _ in self.list_cells(problem, horizon, segment):
            distance = np.abs(np.log(np.maximum(ns, 1) / max(n, 1))) + np.abs(np.log(ks / k))
            apart = np.abs(counts - picks)
            for i in np.lexsort((distance, apart))[:3]:
                ranked.append((apart[i], distance[i], (int(ns[i]), int(ks[i]), int(counts[i]))))
        return [key for _, _, key in sorted(ranked)[:3]]
