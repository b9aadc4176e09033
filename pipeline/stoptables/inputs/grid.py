"""Grid files: named problems and horizons, and the sweeps over them."""

import graphlib
import os
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import Any

from stoptables.datafiles.reader import decode
from stoptables.datafiles.source import Groups, Source
from stoptables.inputs.definitions import read_horizon, read_problem
from stoptables.inputs.ranges import read_runs
from stoptables.inputs.sources import find_file_settings
from stoptables.inputs.sweeps import Definition, check_combinations, read_sweeps
from stoptables.model.errors import InputError, find, quote, within
from stoptables.model.horizons import Horizon
from stoptables.model.kinds import KINDS
from stoptables.model.notation import check_name, check_table, fold_name, to_list
from stoptables.model.options import OPTIONS
from stoptables.model.paths import parse_path
from stoptables.model.problems import Problem
from stoptables.model.sweeps import Sweep

SHIPPED = ("standard", "paper")
_LARGEST_FILE = 16 * 2**20
# No grid can define these. A built-in name that comes later gives way to a grid's own, so these lists never grow.
_RESERVED_PROBLEMS = (
    "best",
    "top_k",
    "kth_best",
    "expected_rank",
    "squared_rank",
    "rising_rank",
    "rank_reward",
    "offers",
)
_RESERVED_HORIZONS = ("fixed", "uniform", "binomial", "power_hazard", "poisson", "geometric", "negative_binomial")


@dataclass(frozen=True)
class GridText:
    name: str
    path: str | None  # absolute; None for a shipped grid
    text: str


@dataclass(frozen=True)
class Grid:
    name: str
    problems: dict[str, Definition]  # those that the file defines
    horizons: dict[str, Horizon]
    sweeps: tuple[Sweep, ...]
    combinations: int  # before overlaps and skipped ones are taken off
    skipped: int
    entries: Any  # the sweeps as they are written

    def find_sweeps(self, problem: str) -> list[Mapping[str, Any]]:
        """Those that name a problem, as they are written."""
        entries = [entry for entry in to_list(self.entries) if isinstance(entry, Mapping)]
        return [entry for entry in entries if problem in map(fold_name, to_list(entry.get("problem")))]

    def find_only(self, problem: str, size: str) -> int | None:
        """The n or the picks that the sweeps ask of a problem, if they ask for just one."""
        asked = self.find_sweeps(problem)
        given = [x for entry in asked for x in to_list(entry.get(size, 1 if size == "picks" else []))]
        with within(self.name):
            ends = {end for first, last, _ in read_runs(size, given) for end in (first, last)}
        return ends.pop() if len(ends) == 1 else None


def open_grid(given: str | os.PathLike[str]) -> GridText:
    """A grid's text, from its path or its shipped name."""
    if given in SHIPPED:
        name = f"{given}.toml"
        return GridText(name, None, resources.files("stoptables.grids").joinpath(name).read_text("utf-8"))
    parse_path("a grid", given)
    try:
        # Links are not followed: the grid's data files are found beside the name that was given.
        path = Path(os.path.abspath(given))  # noqa: PTH100
        if not path.is_file():
            raise InputError(f"no grid file {quote(os.fspath(given))}. The shipped grids are {', '.join(SHIPPED)}.")
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path.name} is over {_LARGEST_FILE >> 20} MiB; put long lists in data files")
        return GridText(path.name, str(path), decode(path.read_bytes(), path.name))
    except OSError as error:
        raise InputError(f"cannot read the grid {quote(os.fspath(given))}: {error.strerror}") from None


def read_grid(
    source: GridText, *, sweeps: bool = True, list_published: Callable[[str], Sequence[str]] = lambda _: ()
) -> Grid:
    """Check a grid and read the files that it names. No cell is listed, so a huge grid is refused at once.

    `list_published` gives the segments that the dataset has for a problem.
    """
    with within(source.name):
        document, folder = _parse(source)
        problems, horizons = _problems(document, folder), _horizons(document, folder)
        for name, defined in problems.items():
            if not isinstance(defined, Problem):
                problems[name] = replace(defined, published=list_published(name))
        entries = document.get("sweep", [])
        if sweeps and not (isinstance(entries, list) and entries):
            raise InputError("a grid needs at least one sweep, headed [[sweep]] with two pairs of brackets")
        found: list[Sweep] = []
        combinations = skipped = 0
        for place, entry in enumerate(entries if sweeps else [], 1):
            with within(f"sweep {place}"):
                for counted in read_sweeps(entry, problems, horizons):
                    combinations, skipped = combinations + counted.combinations, skipped + counted.skipped
                    check_combinations(combinations)
                    if counted.skipped < counted.combinations or counted.sweep.product.own_n:
                        found.append(counted.sweep)
        return Grid(source.name, problems, horizons, tuple(found), combinations, skipped, entries)


def read_one_problem(source: GridText, name: str) -> tuple[dict[str, Any], Path, Grid]:
    """Its options as they are written, the folder of its files, and the grid with nothing else read."""
    with within(source.name):
        document, folder = _parse(source)
        given = find("problem", name, _section(document, "problems"))
        with within(f"[problems.{name}]"):
            return _list_options(given), folder, Grid(source.name, {}, {}, (), 0, 0, document.get("sweep", []))


def _parse(source: GridText) -> tuple[Mapping[str, Any], Path]:
    try:
        document = tomllib.loads(source.text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None
    folder = Path(source.path).parent if source.path else Path()
    return check_table("a grid", document, ("problems", "horizons", "sweep")), folder


def read_definition(
    name: str, kind: object, options: Mapping[str, Any], folder: Path, read: dict[Source, Groups] | None = None
) -> Definition:
    """A problem from the options that are given, with its segments if it has any. `read` has the files read so far."""
    if not (options.keys() & {"settings", "checks"} or "by" in (find_file_settings(options.get("offers")) or {})):
        return read_problem(name, kind, options, folder)
    from stoptables.inputs.segments import read_segmented  # it loads polars

    return read_segmented(name, kind, options, folder, {} if read is None else read)


def _section(document: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    section = document.get(key, {})
    if not isinstance(section, Mapping):
        raise InputError(f"each of the {key} is a table headed [{key}.NAME]")
    return section


def _problems(document: Mapping[str, Any], folder: Path) -> dict[str, Definition]:
    problems, read = {}, dict[Source, Groups]()
    for name, given in _section(document, "problems").items():
        check_name(name, _RESERVED_PROBLEMS)
        with within(f"[problems.{name}]"):
            options = _list_options(given)
            problems[name] = read_definition(name, options.pop("kind"), options, folder, read)
    return problems


def _list_options(given: object) -> dict[str, Any]:
    options = dict(check_table("a problem", given, ("kind", *OPTIONS, "settings", "checks")))
    if "kind" not in options:
        raise InputError(f"a problem needs a kind, one of {', '.join(KINDS)}")
    return options


def _horizons(document: Mapping[str, Any], folder: Path) -> dict[str, Horizon]:
    section = _section(document, "horizons")
    needs = {}
    for name, given in section.items():
        mix = given.get("mix") if isinstance(given, Mapping) else None
        parts = [part.get("horizon") for part in mix if isinstance(part, Mapping)] if isinstance(mix, list) else []
        needs[check_name(name, _RESERVED_HORIZONS)] = [
            part for part in parts if isinstance(part, str) and part in section
        ]
    horizons: dict[str, Horizon] = {}
    try:
        for name in graphlib.TopologicalSorter(needs).static_order():
            with within(f"[horizons.{name}]"):
                horizons[name] = read_horizon(name, section[name], folder, horizons)
    except graphlib.CycleError as error:
        raise InputError(f"a mixture contains itself: {' in '.join(error.args[1])}") from None
    return horizons
