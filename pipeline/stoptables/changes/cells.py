"""The cells in which two snapshots differ, by problem and horizon and then in key order.

A file holds its cells' keys, and a cell lies in one part. So a file that both snapshots have says the same of the
same cells in both, and is not read.
"""

import json
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

import polars as pl
import pyarrow.parquet as pq

from stoptables.changes.policies import DECIDING, DEPTH, compare_rules, compare_thresholds, differs
from stoptables.changes.streams import Stream, align, read_stream
from stoptables.model.problems import Problem, restore_problem
from stoptables.results.schema import SIZES, TABLES
from stoptables.store.manifest import Part, Partition
from stoptables.store.snapshots import Snapshot

COLUMNS = pl.Schema(
    {
        "problem": pl.String(),
        "n": pl.Int64(),
        "k": pl.Int64(),
        "picks": pl.Int64(),
        "horizon": pl.String(),
        "change": pl.String(),
        "old_value": pl.Float64(),
        "new_value": pl.Float64(),
        "policy_changed": pl.Boolean(),
    }
)
_NO_CELLS = pl.DataFrame(schema=dict.fromkeys(SIZES, pl.Int64))


@dataclass(frozen=True)
class _Side:
    """One problem under one horizon, in one of the snapshots."""

    snapshot: Snapshot
    partition: Partition | None

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.partition.parts if self.partition else ()

    def read_problem(self, name: str) -> Problem:
        [file] = [file for file in self.snapshot.manifest.others if file.table == "problems"]
        with self.snapshot.fetch_checked(file).open("rb") as opened:
            rows = pl.DataFrame(pq.ParquetFile(opened).read(["problem", "definition"]))
        return restore_problem(json.loads(rows.filter(problem=name)["definition"].item()))

    def read(self, table: str, names: Sequence[str], depth: int, parts: Sequence[Part]) -> Stream:
        files = [file for part in parts for file in part.files if file.table == table]
        return read_stream(self.snapshot, files, table, names, depth)


def find_changes(old: Snapshot, new: Snapshot) -> Generator[pl.DataFrame, None, None]:
    """Frames of COLUMNS."""
    before, after = ({(p.problem, p.horizon): p for p in one.manifest.partitions} for one in (old, new))
    stored_format = min(old.manifest.format, new.manifest.format)
    figures = [column.name for column in TABLES["solutions"].own if column.since <= stored_format]
    for names in sorted(before.keys() | after.keys()):
        problem, horizon = names
        for frame in _compare_partition(problem, _Side(old, before.get(names)), _Side(new, after.get(names)), figures):
            yield frame.with_columns(problem=pl.lit(problem), horizon=pl.lit(horizon)).select(list(COLUMNS))


def _compare_partition(problem: str, old: _Side, new: _Side, figures: list[str]) -> Iterator[pl.DataFrame]:
    parts, moved, all_moved = (old.parts, new.parts), iter(list[pl.DataFrame]()), False
    if old.partition and new.partition:
        same_problem = old.partition.recipe["problem"] == new.partition.recipe["problem"]
        if same_problem and not any(_drop_shared(parts, ("solutions", *DECIDING))):
            return
        was, now = old.read_problem(problem), new.read_problem(problem)
        # The same thresholds mean the opposite with `buy`.
        all_moved = (was.sees_offers, was.buy) != (now.sees_offers, now.buy)
        if not all_moved:
            table = "thresholds" if now.sees_offers else "rules"
            parts = _drop_shared(parts, ("solutions", table))
            before, after = (
                side.read(table, DECIDING[table], DEPTH, own)
                for side, own in zip((old, new), _drop_shared(parts, (table,)), strict=True)
            )
            moved = compare_thresholds(before, after, (was, now)) if now.sees_offers else compare_rules(before, after)
    policies = Stream(moved, SIZES, _NO_CELLS)
    solutions = (
        side.read("solutions", [*SIZES, *figures], len(SIZES), own) for side, own in zip((old, new), parts, strict=True)
    )
    for last, earlier, later in align(*solutions):
        cells = later.select(SIZES) if all_moved else policies.take(last).unique()
        yield _compare_cells(earlier, later, cells, figures)


def _drop_shared(
    parts: tuple[tuple[Part, ...], tuple[Part, ...]], tables: Sequence[str]
) -> tuple[tuple[Part, ...], tuple[Part, ...]]:
    """Each side's parts, without those whose files of these tables the other side has too."""

    def identify(part: Part) -> frozenset[str]:
        return frozenset(file.sha256 for file in part.files if file.table in tables)

    shared = set(map(identify, parts[0])) & set(map(identify, parts[1]))
    old, new = (tuple(part for part in side if identify(part) not in shared) for side in parts)
    return old, new


def _compare_cells(old: pl.DataFrame, new: pl.DataFrame, moved: pl.DataFrame, figures: list[str]) -> pl.DataFrame:
    """`moved` has the keys of the cells whose policies differ."""
    both = old.join(new, SIZES, "full", suffix="_new", coalesce=True)
    both = both.join(moved.with_columns(moved=True), SIZES, "left").with_columns(pl.col("moved").fill_null(False))
    added, dropped = pl.col("value").is_null(), pl.col("value_new").is_null()
    change = pl.when(added).then(pl.lit("added")).when(dropped).then(pl.lit("dropped")).otherwise(pl.lit("changed"))
    return (
        both.filter(pl.any_horizontal("moved", *map(differs, figures)))
        .sort(SIZES)
        .select(
            *SIZES,
            change=change,
            old_value="value",
            new_value="value_new",
            policy_changed=pl.when(~added & ~dropped).then("moved"),
        )
    )
