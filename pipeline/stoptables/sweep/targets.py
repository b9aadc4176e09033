"""What a dataset is to hold: the grids named and remembered, merged into one target for each partition."""

import hashlib
import json
import logging
import os
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stoptables.inputs.grid import SHIPPED, Grid, GridText, open_grid, read_grid
from stoptables.inputs.sweeps import check_combinations
from stoptables.model.errors import InputError
from stoptables.model.horizons import Horizon
from stoptables.model.notation import dump_definition
from stoptables.model.problems import Problem
from stoptables.model.segments import Segments
from stoptables.model.sweeps import Sweep, Truth
from stoptables.solver.fingerprint import fingerprint
from stoptables.store.manifest import FORMAT, Manifest, Remembered
from stoptables.store.snapshots import Place

if TYPE_CHECKING:
    import polars as pl

    from stoptables.inputs.segments import Segmented

# What a sweep can ask of a cell besides its policy, each with the table that it fills. A cell has a bit mask for each:
# of its target's truths, of its target's lists of levels, and of the one outlook.
EXTRAS = {"truths": "comparisons", "outcomes": "outcomes", "outlook": "outlook"}
_MOST_BITS = 32


@dataclass(frozen=True)
class Target:
    problem: Problem
    horizon: Horizon
    truths: tuple[Truth, ...]
    level_lists: tuple[tuple[float, ...], ...]
    recipe: dict[str, str]
    products: list[dict[str, Any]]  # as the manifest stores them
    segments: Segments  # those that get cells, in order of name. A problem without segments is one.
    # If it has segments or checks: `segment`, own `n`, own `picks` and `recipe` of each, as wanted and as stored.
    index: "pl.DataFrame | None" = None
    held_index: "pl.DataFrame | None" = None


@dataclass(frozen=True)
class FailedCheck:
    """A check that one segment failed, as listed in `Report.checks`.

    Attributes:
        problem, segment: Their names. The segment is '' for a problem without segments.
        check: "min_rows", "max_move", or "solvable" if its offers and settings give no policy.
        found, limit: The rows, or the move in the unit of the offers; and what was allowed. None for "solvable".
        action: What became of the segment: "kept", "left_out", "published", or "stopped" with the whole build.

    Example:
        >>> import pathlib, stoptables
        >>> _ = pathlib.Path("bids.csv").write_text("model,price\\nvan,10\\nvan,12\\n")
        >>> _ = pathlib.Path("car.toml").write_text('''
        ... problems.car = {kind = "offers", offers = {file = "bids.csv", by = "model"}}
        ... sweep = [{problem = "car", n = 5}]''')
        >>> stoptables.build("car.toml", tables="cars").checks
        (FailedCheck(problem='car', segment='van', check='min_rows', found=2, limit=10, action='left_out'),)
    """

    problem: str
    segment: str
    check: str
    found: float | None
    limit: float | None
    action: str


@dataclass(frozen=True)
class Wanted:
    grids: tuple[Remembered, ...]
    targets: tuple[Target, ...]
    skipped: int
    segmented: (
        "dict[str, Segmented]"  # by name. Once checked, their frames have the columns of `segments` and `samples`.
    )
    failed: tuple[FailedCheck, ...] = ()


def digest_briefly(*things: str | bytes) -> str:
    digest = hashlib.sha256()
    for thing in things:
        digest.update(thing.encode() if isinstance(thing, str) else thing)
        digest.update(b"\0")
    return digest.hexdigest()[:24]


def gather(
    named: Sequence[Place],
    folder: Path | None,
    before: Manifest | None,
    prune: bool,
    list_published: Callable[[str], Sequence[str]] = lambda _: (),
) -> Wanted:
    """Read every grid that the dataset will have, and the data files that they name.

    `folder` is the dataset's, and None for a bucket.
    """
    if prune and not named:
        raise InputError("--prune forgets every grid that is not named, so name the grids to keep")
    texts: dict[str, GridText] = {}
    for given in named or ([] if before else SHIPPED):
        text = open_grid(given)
        if texts.setdefault(text.name, text).text != text.text:
            raise InputError(f"two grids are called {text.name}; a dataset knows a grid by its file's name")
    for grid in before.grids if before and not prune else ():
        if grid.name not in texts:
            texts[grid.name] = _reopen(grid, folder)
        elif grid.path != texts[grid.name].path and grid.text != texts[grid.name].text:
            logging.getLogger("stoptables").warning(
                "%s replaces the dataset's grid of that name, from %s.", grid.name, grid.path or "stoptables"
            )
    ordered = [texts[name] for name in sorted(texts)]
    grids = [read_grid(text, list_published=list_published) for text in ordered]
    check_combinations(sum(grid.combinations for grid in grids))
    targets = _merge_grids(grids)
    if not targets:
        raise InputError(
            "no combination in the sweeps can be a cell: k and picks must be at most n, "
            "and each problem must fit its horizon"
        )
    remembered = (Remembered(t.name, t.path, t.path and _relate(t.path, folder), t.text) for t in ordered)
    return Wanted(tuple(remembered), targets, sum(grid.skipped for grid in grids), _merge_segmented(grids))


def _merge_segmented(grids: Sequence[Grid]) -> "dict[str, Segmented]":
    """Those that a sweep asks for. Every grid that uses a name must give it the same segments and checks."""
    found: dict[str, tuple[Any, str]] = {}
    for grid in grids:
        for name in {sweep.problem.name for sweep in grid.sweeps} & grid.problems.keys():
            first, where = found.setdefault(name, (grid.problems[name], grid.name))
            if first != grid.problems[name]:
                raise InputError(f"{where} and {grid.name} give the problem {name} different meanings; rename one")
    return {name: first for name, (first, _) in sorted(found.items()) if not isinstance(first, Problem)}


def _relate(path: str, folder: Path | None) -> str | None:
    """The way to a grid from the dataset's folder, or for a bucket from the working directory."""
    try:
        return Path(os.path.relpath(path, folder or os.curdir)).as_posix()
    except ValueError:  # on Windows there is none between two drives
        return None


def _reopen(grid: Remembered, folder: Path | None) -> GridText:
    if grid.path is None:
        return open_grid(grid.argument)
    nearby = os.path.normpath((folder or Path()) / (grid.relative or grid.path))
    # Beside the dataset first: a copy of a project must follow its own grid, and not the original's.
    # But a bucket is built from any folder, which may have another grid of that name.
    found = [Path(place) for place in ((nearby, grid.path) if folder else (grid.path, nearby)) if Path(place).is_file()]
    if not folder and len(found) == 2 and not found[0].samefile(found[1]):
        logging.getLogger("stoptables").warning(
            "The grid is read from %s, where it was before. To use %s and its data files, name it.", *found
        )
    if found:
        return open_grid(found[0])
    logging.getLogger("stoptables").warning(
        "The grid %s is gone, so its remembered text is used. Name it at its new place, or forget it with --prune.",
        grid.path,
    )
    return GridText(grid.name, grid.path, grid.text)


def _merge_grids(grids: Sequence[Grid]) -> tuple[Target, ...]:
    digests: dict[tuple[str, str], tuple[str, object, str]] = {}

    def digest(thing: Problem | Horizon, grid: str) -> str:
        """Of a definition, which must be the same in every grid that uses its name."""
        key = (type(thing).__name__.lower(), thing.name)
        if key not in digests:
            digests[key] = (digest_briefly(dump_definition(thing)), thing, grid)
        found, first, where = digests[key]
        if first is not thing and first != thing:
            raise InputError(f"{where} and {grid} give the {key[0]} {key[1]} different meanings; rename one")
        return found

    partitions: dict[tuple[str, str], list[tuple[Sweep, dict[str, Truth]]]] = {}
    recipes = {}
    for grid in grids:
        for sweep in grid.sweeps:
            key = (sweep.problem.name, sweep.horizon.name)
            recipes[key] = {"problem": digest(sweep.problem, grid.name), "horizon": digest(sweep.horizon, grid.name)}
            truths = {f"{t.horizon.name} {t.n} {digest(t.horizon, grid.name)}": t for t in sweep.truths}
            partitions.setdefault(key, []).append((sweep, truths))
    return tuple(_make_target(sweeps, recipes[key]) for key, sweeps in sorted(partitions.items()))


def _make_target(sweeps: list[tuple[Sweep, dict[str, Truth]]], definitions: dict[str, str]) -> Target:
    """From the sweeps of one problem and horizon, each with its truths by name."""
    first = sweeps[0][0]
    truths = {name: truth for _, own in sweeps for name, truth in own.items()}
    names, level_lists = sorted(truths), sorted({sweep.levels for sweep, _ in sweeps if sweep.levels})
    for count, what in ((len(names), "truths to compare with"), (len(level_lists), "different lists of outcomes")):
        if count > _MOST_BITS:
            raise InputError(f"{first.problem.name} under {first.horizon.name} has over {_MOST_BITS} {what}, the limit")
    products = set()
    for sweep, own in sweeps:
        masks = {"truths": sum(1 << names.index(name) for name in own)}
        if sweep.outlook:
            masks["outlook"] = 1
        if sweep.levels:
            masks["outcomes"] = 1 << level_lists.index(sweep.levels)
        products.add(json.dumps({**asdict(sweep.product), **masks}))
    recipe = {**definitions, "solver": fingerprint(), "truths": digest_briefly(*names), "format": str(FORMAT)}
    if level_lists:
        recipe["outcomes"] = digest_briefly(json.dumps(level_lists))
    ordered = tuple(truths[name] for name in names)
    stored = [json.loads(product) for product in sorted(products)]
    return Target(first.problem, first.horizon, ordered, tuple(level_lists), recipe, stored, Segments.of(first.problem))
