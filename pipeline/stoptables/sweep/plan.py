"""The plan: what to solve, reuse and drop, and why. A dry run prints the plan that a run follows."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from stoptables.store.manifest import Manifest, Part, Partition
from stoptables.sweep.targets import EXTRAS, Target, Wanted, digest_briefly

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True)
class Disk:
    """All that planning asks of the disk."""

    intact: Callable[[Part, bool], bool]  # whether a stored part's files are intact: by size, or by digest too
    finished: Callable[[str], Part | None]  # a part that an interrupted build left
    solved: Callable[[str], bool]  # whether it left this batch


@dataclass(frozen=True)
class Batch:
    id: str
    cells: pl.DataFrame  # with `cell`, each one's place in its part
    seconds: float
    solved: bool


@dataclass(frozen=True)
class NewPart:
    """A part to write, from rows of stored parts and from batches."""

    target: Target
    id: str
    cells: pl.DataFrame
    copies: list[tuple[Part, pl.DataFrame]]
    batches: list[Batch]


@dataclass(frozen=True)
class Change:
    """What a build does to the cells of one problem and horizon, as listed in `Report.plan`.

    Attributes:
        problem, horizon: Their names.
        cells: How many cells there are after the build.
        solved, dropped: How many cells are solved, and how many are removed.
        reasons: Each reason for solving cells, with how many it applies to.

    Example:
        >>> import pathlib, stoptables
        >>> _ = pathlib.Path("hiring.toml").write_text('sweep = [{problem = "best", n = "1..10"}]')
        >>> [change] = stoptables.build("hiring.toml", tables="hiring", dry_run=True).plan
        >>> change.problem, change.horizon, change.solved
        ('best', 'fixed', 10)
    """

    problem: str
    horizon: str
    cells: int
    solved: int = 0
    dropped: int = 0
    reasons: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Update:
    target: Target | None  # None where the partition is dropped
    change: Change
    parts: tuple[Part | NewPart, ...] = ()
    unchanged: bool = False


def plan(wanted: Wanted, before: Manifest | None, disk: Disk, rebuild: bool) -> list[Update]:
    held = {(p.problem, p.horizon): p for p in (before.partitions if before else ())}
    targets = (target for target in wanted.targets if len(target.segments))
    updates = [_plan_update(t, held.pop((t.problem.name, t.horizon.name), None), disk, rebuild) for t in targets]
    return updates + [Update(None, Change(*key, cells=0, dropped=p.cells)) for key, p in held.items()]


def _explain_stale(target: Target, held: Partition, rebuild: bool) -> str | None:
    """Why none of a partition's rows can be reused."""
    for ingredient, reason in (
        ("problem", "the problem's definition or data file changed"),
        ("horizon", "the horizon's definition or data file changed"),
        ("solver", "the solver changed"),
    ):
        if held.recipe[ingredient] != target.recipe[ingredient]:
            return reason
    return "a rebuild was asked for" if rebuild else None


def _plan_update(target: Target, held: Partition | None, disk: Disk, rebuild: bool) -> Update:
    names = target.problem.name, target.horizon.name
    same = held and not rebuild and (held.recipe, held.products) == (target.recipe, target.products)
    if held and same and all(disk.intact(part, False) for part in held.parts):
        return Update(target, Change(*names, held.cells), held.parts, unchanged=True)

    # polars loads only here, so a refresh with nothing to do is quick.
    import polars as pl

    from stoptables.sweep.cells import CELL, divide, expand

    cells, dropped, stored = expand(target.products, target.index), 0, []
    if held:
        had = _list_held(target, held)
        dropped = held.cells - had.join(cells, CELL, "semi").height
        for part in held.parts:
            stored.append((part, had.head(part.cells)))
            had = had.slice(part.cells)
    stale = _explain_stale(target, held, rebuild) if held else None
    same_extras = {name: bool(held and held.recipe.get(name) == target.recipe.get(name)) for name in EXTRAS}
    kept = {part.id: part for part, _ in stored if not rebuild and disk.intact(part, False)}
    parts, reasons = list[Part | NewPart](), Counter[str]()
    for some in divide(target, cells):
        id = _identify(target, some)
        if part := kept.get(id) or (None if rebuild else disk.finished(id)):  # type: ignore[assignment]
            parts.append(part)
            continue
        some = some.with_row_index("cell").with_columns(reason=pl.lit("new", pl.Categorical))
        new, why = _plan_part(target, id, some, stored, stale, same_extras, disk, rebuild)
        parts.append(new)
        reasons += why
    change = Change(*names, len(cells), reasons.total(), dropped, dict(reasons))
    if not (held or parts):  # none of its segments has a cell
        return Update(target, change, unchanged=True)
    return Update(
        target, change, tuple(parts), unchanged=bool(held and held.parts == tuple(parts) and len(kept) == len(parts))
    )


def _list_held(target: Target, held: Partition) -> pl.DataFrame:
    """The stored cells in order, each with its segment's place among those wanted now, and whether that `changed`."""
    import polars as pl

    from stoptables.sweep.cells import expand

    plain = pl.DataFrame({"segment": [""], "recipe": [""]})
    index = target.held_index if any(part.segment_to for part in held.parts) or "segments" in held.recipe else None
    had = expand(held.products, index)
    was, now = (plain if each is None else each.select(plain.columns) for each in (index, target.index))
    if index is None and any(part.segment_to for part in held.parts):  # which they were is not known
        return had.clear().with_columns(changed=True)
    places = was.join(now.with_row_index("place"), "segment", "left", maintain_order="left")
    changed = places["recipe"].ne_missing(places["recipe_right"])
    return had.with_columns(changed=changed.gather(had["segment"]), segment=places["place"].gather(had["segment"]))


def _plan_part(
    target: Target,
    id: str,
    cells: pl.DataFrame,
    stored: list[tuple[Part, pl.DataFrame]],
    stale: str | None,
    same_extras: Mapping[str, bool],
    disk: Disk,
    rebuild: bool,
) -> tuple[NewPart, Counter[str]]:
    import polars as pl

    from stoptables.sweep.cells import CELL, batches

    copies, missing, (n_from, n_to) = [], cells, cells.select(least=pl.min("n"), most=pl.max("n")).row(0)
    for part, had in stored:
        if part.n_to < n_from or part.n_from > n_to:
            continue
        shared = cells.join(had, CELL, suffix="_held", maintain_order="left")
        # Rows are copied only from a file that matches its digest, or damage would get a new, valid one.
        reason = stale or (None if disk.intact(part, True) else "a stored file is missing or damaged")
        if not reason:
            has_extras = (
                (pl.col(name) == 0) | ((pl.col(name) == pl.col(f"{name}_held")) & same)
                for name, same in same_extras.items()
            )
            usable = shared.filter(~pl.col("changed"), pl.col("thresholds") <= pl.col("thresholds_held"), *has_extras)
            copies += [(part, usable.select("cell", *CELL, "thresholds", *EXTRAS))] if len(usable) else []
            missing = missing.join(usable, "cell", "anti", maintain_order="left")
        why = pl.lit(reason or "thresholds, comparisons, outcomes or an outlook were asked for", pl.Categorical)
        among, changed = (pl.col("cell").is_in(some["cell"].implode()) for some in (shared, shared.filter("changed")))
        if not reason:
            why = (
                pl.when(changed).then(pl.lit("the segment's offers or settings changed", pl.Categorical)).otherwise(why)
            )
        missing = missing.with_columns(reason=pl.when(among).then(why).otherwise("reason"))
    found, reasons = [], Counter[str]()
    for some, seconds in batches(target, missing):
        batch_id = _identify(target, some)
        found.append(Batch(batch_id, some.drop("reason"), seconds, not rebuild and disk.solved(batch_id)))
        if not found[-1].solved:
            reasons.update(dict(some["reason"].value_counts().iter_rows()))
    return NewPart(target, id, cells.drop("cell", "reason"), copies, found), reasons


def _identify(target: Target, cells: pl.DataFrame) -> str:
    """A digest of everything that the rows of these cells follow from."""
    recipe = {**target.recipe, "truths": target.recipe["truths"] if cells["truths"].max() else ""}
    names = ["n", "k", "picks", "thresholds", "truths", "outlook"]
    if cells["outcomes"].max():
        names.append("outcomes")
    else:
        recipe.pop("outcomes", None)
    columns = [cells[name].to_numpy().tobytes() for name in names]
    if target.index is not None:
        del recipe["segments"]  # only those of these cells count
        own = target.index.gather(cells["segment"].unique(maintain_order=True)).select("segment", "recipe")
        columns += [own.write_csv().encode(), cells["segment"].rle_id().to_numpy().tobytes()]
    return digest_briefly(json.dumps(recipe, sort_keys=True), *columns)
