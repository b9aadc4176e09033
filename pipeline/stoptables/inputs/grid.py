"""Grid files: named problems and horizons, and the sweeps over them."""

import graphlib
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from stoptables.datafiles.reader import decode
from stoptables.inputs.definitions import read_horizon, read_problem
from stoptables.inputs.sweeps import check_largest, read_sweeps
from stoptables.model import limits
from stoptables.model.errors import InputError, quote, within
from stoptables.model.horizons import Horizon
from stoptables.model.kinds import KINDS
from stoptables.model.notation import check_name, check_table
from stoptables.model.options import OPTIONS
from stoptables.model.paths import parse_path
from stoptables.model.problems import Problem
from stoptables.model.sweeps import Grid, Sweep

SHIPPED = ("standard", "paper")
_SWEEP_KEYS = ("problem", "n", "k", "picks", "horizon", "thresholds", "compare", "outcomes")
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


def read_grid(source: GridText, *, sweeps: bool = True) -> Grid:
    """Check a grid and read the files that it names. No cell is listed, so a huge grid is refused at once."""
    with within(source.name):
        try:
            document = check_table("a grid", tomllib.loads(source.text), ("problems", "horizons", "sweep"))
        except (ValueError, RecursionError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"not valid TOML: {error}") from None
        folder = Path(source.path).parent if source.path else Path()
        problems, horizons = _problems(document, folder), _horizons(document, folder)
        entries = document.get("sweep", []) if sweeps else []
        if not isinstance(entries, list) or (sweeps and not entries):
            raise InputError("a grid needs at least one sweep, headed [[sweep]] with two pairs of brackets")
        found: list[Sweep] = []
        combinations = skipped = 0
        for place, entry in enumerate(entries, 1):
            with within(f"sweep {place}"):
                for sweep, asked in read_sweeps(check_table("a sweep", entry, _SWEEP_KEYS), problems, horizons):
                    combinations += asked.combinations
                    check_combinations(combinations)
                    skipped += asked.impossible(sweep.product)
                    if check_largest(sweep):
                        found.append(sweep)
        return Grid(source.name, problems, horizons, tuple(found), combinations, skipped)


def check_combinations(count: int) -> None:
    if count > limits.GRID_CELLS:
        raise InputError(f"the sweeps ask for {count:,} cells or more, and the limit is {limits.GRID_CELLS:,}")


def _section(document: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    section = document.get(key, {})
    if not isinstance(section, Mapping):
        raise InputError(f"each of the {key} is a table headed [{key}.NAME]")
    return section


def _problems(document: Mapping[str, Any], folder: Path) -> dict[str, Problem]:
    problems = {}
    for name, given in _section(document, "problems").items():
        check_name(name, _RESERVED_PROBLEMS)
        with within(f"[problems.{name}]"):
            options = dict(check_table("a problem", given, ("kind", *OPTIONS)))
            if "kind" not in options:
                raise InputError(f"a problem needs a kind, one of {', '.join(KINDS)}")
            problems[name] = read_problem(name, options.pop("kind"), options, folder)
    return problems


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
