"""The cells in which two snapshots differ, by problem and horizon and then by segment and size.

A file holds its cells' keys, and a cell lies in one part. So a file that both snapshots have says the same of the
same cells in both, and is not read.
"""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from stoptables.changes.policies import CELL, DECIDING, DEPTH, compare_rules, compare_thresholds, differs, sum_up_moves
from stoptables.changes.streams import Stream, align, read_stream
from stoptables.model.problems import Problem
from stoptables.results.schema import TABLES
from stoptables.serve.cache import Cache
from stoptables.serve.stored import StoredCells
from stoptables.store.manifest import Part, Partition
from stoptables.store.parquet import CheckedFile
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
        "segment": pl.String(),
        "move": pl.Float64(),
    }
)
_CACHE_BYTES = 10**7
_NO_MOVES = pl.DataFrame(schema={**{name: COLUMNS[name] for name in CELL}, "moved": pl.Boolean, "move": pl.Float64})


@dataclass(frozen=True)
class _Side:
    """One problem under one horizon, in one of the snapshots."""

    snapshot: Snapshot
    stored: StoredCells  # for its definitions, which it reads once
    partition: Partition | None

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.partition.parts if self.partition else ()

    def read(self, table: str, names: Sequence[str], depth: int, parts: Sequence[Part]) -> Stream:
        files = [file for part in parts for file in part.files if file.table == table]
        return read_stream(self.snapshot, files, table, names, depth)

    def list_only_ns(self) -> pl.DataFrame:
        """The segments that have only one n, with that n."""
        files = [file for part in self.parts for file in part.files if file.table == "solutions"]
        sizes = pl.concat(pl.DataFrame(CheckedFile(self.snapshot, file).read(["segment", "n"])) for file in files)
        return sizes.unique().unique("segment", keep="none")

    def find_near(self, name: str, rows: pl.DataFrame) -> list[Problem]:
        """The problems of these rows' segments, but for those that list no offer from one threshold to the other.

        Reading a segment's problem is slow, and rounding alone can move the thresholds of every one.
        """
        segments = rows["segment"].unique().sort()
        if self.stored.problems[name].has_segments:
            [file] = [CheckedFile(self.snapshot, x) for x in self.snapshot.manifest.others if x.table == "samples"]
            bounds = zip(*(file.read_bounds(["problem", "segment"], end) for end in ("min", "max")), strict=True)
            first, last = (name, segments[0]), (name, segments[-1])
            groups = [i for i, (low, high) in enumerate(bounds) if low[:2] <= last and first <= high[:2]]
            listed = pl.DataFrame(file.read(["segment", "values"], groups)).drop_nulls()
            ends = "threshold", "threshold_new"
            spans = rows.select("segment", low=pl.min_horizontal(ends), high=pl.max_horizontal(ends)).sort("low")
            offers = listed.explode("values").rename({"values": "offer"})  # which ascend within a segment
            near = spans.join_asof(
                offers, left_on="low", right_on="offer", by="segment", strategy="forward", check_sortedness=False
            )
            unlisted = ~pl.col("segment").is_in(listed["segment"].implode())
            segments = near.filter(unlisted | (pl.col("offer") <= pl.col("high")))["segment"].unique().sort()
        return [self.stored.read_problem(name, segment, whole=True) for segment in segments]


def find_changes(old: Snapshot, new: Snapshot) -> Generator[pl.DataFrame, None, None]:
    """Frames of COLUMNS."""
    before, after = ({(p.problem, p.horizon): p for p in one.manifest.partitions} for one in (old, new))
    was, now = (StoredCells(one, Cache(_CACHE_BYTES)) for one in (old, new))
    stored_format = min(old.manifest.format, new.manifest.format)
    figures = [column.name for column in TABLES["solutions"].own if column.since <= stored_format]
    for names in sorted(before.keys() | after.keys()):
        problem, horizon = names
        sides = _Side(old, was, before.get(names)), _Side(new, now, after.get(names))
        for frame in _compare_partition(problem, sides, figures):
            yield frame.with_columns(problem=pl.lit(problem), horizon=pl.lit(horizon)).select(list(COLUMNS))


def _compare_partition(problem: str, sides: tuple[_Side, _Side], figures: list[str]) -> Iterator[pl.DataFrame]:
    (old, new), moves, resized = sides, iter(list[pl.DataFrame]()), None
    parts, moved, move = (old.parts, new.parts), pl.col("moved"), pl.lit(None, pl.Float64)
    if old.partition and new.partition:
        same_problem = old.partition.recipe["problem"] == new.partition.recipe["problem"]
        if same_problem and not any(_drop_shared(parts, ("solutions", *DECIDING))):
            return
        was, now = (side.stored.problems[problem] for side in sides)
        table = "thresholds" if now.sees_offers else "rules"
        if was.has_segments and now.has_segments:
            resized = _find_resized(old, new)
            moved |= pl.col("segment").is_in(resized["segment"].implode())
        if (was.sees_offers, was.buy) == (now.sees_offers, now.buy):
            parts = _drop_shared(parts, ("solutions", table))
        else:  # the same thresholds mean the opposite with `buy`
            moved = pl.lit(True)
        if was.sees_offers == now.sees_offers:
            moves = _compare_policies(problem, sides, table, resized)
            move = pl.col("move").fill_null(0.0) if now.sees_offers else move
    policies = Stream(moves, CELL, _NO_MOVES)
    before, after = (
        side.read("solutions", [*CELL, *figures], len(CELL), own) for side, own in zip(sides, parts, strict=True)
    )
    for last, earlier, later in align(_resize(before, resized), after):
        cells = earlier.join(later, CELL, "full", suffix="_new", coalesce=True)
        cells = cells.join(sum_up_moves(policies.take(last)), CELL, "left")
        yield _keep_changed(cells.with_columns(moved=moved.fill_null(False), move=move), figures)


def _compare_policies(
    problem: str, sides: tuple[_Side, _Side], table: str, resized: pl.DataFrame | None
) -> Iterator[pl.DataFrame]:
    parts = _drop_shared((sides[0].parts, sides[1].parts), (table,))
    before, after = (side.read(table, DECIDING[table], DEPTH, own) for side, own in zip(sides, parts, strict=True))
    if table == "rules":
        return compare_rules(_resize(before, resized), after)
    return compare_thresholds(
        _resize(before, resized), after, lambda rows: {x for side in sides for x in side.find_near(problem, rows)}
    )


def _find_resized(old: _Side, new: _Side) -> pl.DataFrame:
    """The segments whose only n has changed, each with the steps that it has `gained`."""
    both = old.list_only_ns().join(new.list_only_ns(), "segment", suffix="_new")
    return both.select("segment", gained=pl.col("n_new") - pl.col("n")).filter(pl.col("gained") != 0)


def _resize(old: Stream, resized: pl.DataFrame | None) -> Stream:
    """Give those segments' old rows the new n, and the t that has as many steps to go."""
    if resized is None or resized.is_empty():
        return old
    gained = pl.col("segment").replace_strict(resized["segment"], resized["gained"], default=0)
    return old.map(lambda rows: rows.with_columns(pl.col(name) + gained for name in ("n", "t") if name in rows))


def _drop_shared(
    parts: tuple[tuple[Part, ...], tuple[Part, ...]], tables: Sequence[str]
) -> tuple[tuple[Part, ...], tuple[Part, ...]]:
    """Each side's parts, without those whose files of these tables the other side has too."""

    def identify(part: Part) -> frozenset[str]:
        return frozenset(file.sha256 for file in part.files if file.table in tables)

    shared = set(map(identify, parts[0])) & set(map(identify, parts[1]))
    old, new = (tuple(part for part in side if identify(part) not in shared) for side in parts)
    return old, new


def _keep_changed(cells: pl.DataFrame, figures: list[str]) -> pl.DataFrame:
    """Of cells with their figures on both sides, and whether their policies `moved`."""
    added, dropped = pl.col("value").is_null(), pl.col("value_new").is_null()
    change = pl.when(added).then(pl.lit("added")).when(dropped).then(pl.lit("dropped")).otherwise(pl.lit("changed"))
    return (
        cells.filter(pl.any_horizontal("moved", *map(differs, figures)))
        .sort(CELL)
        .select(
            *CELL,
            change=change,
            old_value="value",
            new_value="value_new",
            policy_changed=pl.when(~added & ~dropped).then("moved"),
            move=pl.when(~added & ~dropped).then("move"),
        )
    )
