"""Grid files: named problems and horizons, and the sweeps over them."""

import graphlib
import logging
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import resources
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from stoptables.datafiles.reader import decode
from stoptables.inputs import ranges
from stoptables.inputs.definitions import read_horizon, read_problem
from stoptables.model import limits
from stoptables.model.cell import Cell, check_pair, find_misfit, make_cell, most_endless_picks, parse_share
from stoptables.model.errors import InputError, quote, unknown, within
from stoptables.model.horizons import Horizon, parse_horizon
from stoptables.model.kinds import KINDS
from stoptables.model.notation import check_name, check_table, fold_name, parse_flag, parse_list
from stoptables.model.options import OPTIONS
from stoptables.model.outcomes import check_levels, parse_levels
from stoptables.model.paths import parse_path
from stoptables.model.problems import Problem, define
from stoptables.model.sweeps import Grid, Product, Runs, Sweep, Truth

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
_ONE: Runs = ((1, 1, 1),)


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
                for sweep, asked in _sweeps(check_table("a sweep", entry, _SWEEP_KEYS), problems, horizons):
                    combinations += asked.combinations
                    check_combinations(combinations)
                    skipped += asked.impossible(sweep.product)
                    if _check_largest(sweep):
                        found.append(sweep)
        return Grid(source.name, problems, horizons, tuple(found), combinations, skipped)


def check_combinations(count: int) -> None:
    if count > limits.GRID_CELLS:
        raise InputError(f"the sweeps ask for {count:,} cells or more, and the limit is {limits.GRID_CELLS:,}")


def find_problem(name: object, named: Mapping[str, Problem]) -> Problem:
    name = fold_name(name)
    if not isinstance(name, str) or (name not in named and name not in KINDS):
        raise unknown("problem", name, [*KINDS, *named])
    return named.get(name) or _built_in(name)


@cache
def _built_in(kind: str) -> Problem:
    return define(kind, kind)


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


@dataclass(frozen=True)
class _Asked:
    """What a sweep asks of one problem and horizon, before what cannot be is taken out."""

    n: Runs
    k: Runs
    shares: int
    picks: Runs

    @property
    def combinations(self) -> int:
        return ranges.count(self.n) * (ranges.count(self.k) + self.shares) * ranges.count(self.picks)

    def impossible(self, kept: Product) -> int:
        n, k, picks = (len(ranges.numbers(runs)) for runs in (self.n, self.k, self.picks))
        possible = ranges.numbers(kept.n)
        possible = np.where(possible == 0, ranges.LARGEST, possible)  # the horizon endless has candidates enough
        fitting = [ranges.numbers(runs).searchsorted(possible, "right") for runs in (kept.k, kept.picks)]
        return n * (k + self.shares) * picks - int((fitting[0] + self.shares) @ fitting[1])


def _only(number: int) -> Runs:
    return ranges.read_runs("n", [number]) if number else ((0, 0, 1),)


def _sweeps(
    entry: Mapping[str, Any], problems: Mapping[str, Problem], horizons: Mapping[str, Horizon]
) -> list[tuple[Sweep, _Asked]]:
    """A sweep, split by problem and horizon."""
    if "problem" not in entry:
        raise InputError("a sweep needs a problem")
    given = {key: parse_list(key, entry[key]) for key in ("problem", "horizon", "n", "k", "picks") if key in entry}
    shares = tuple(sorted({part.as_integer_ratio() for k in given.get("k", []) if (part := parse_share(k))}))
    k = ranges.read_runs("k", [k for k in given.get("k", [1]) if parse_share(k) is None])
    n, picks = (ranges.read_runs(key, given.get(key, [])) for key in ("n", "picks"))
    thresholds = True in {parse_flag("thresholds", x) for x in parse_list("thresholds", entry.get("thresholds", False))}
    chosen_problems = {p.name: p for p in (find_problem(name, problems) for name in given["problem"])}
    chosen_horizons = {h.name: h for h in (parse_horizon(name, horizons) for name in given.get("horizon", ["fixed"]))}
    levels = tuple(sorted(parse_levels(entry["outcomes"]))) if "outcomes" in entry else ()
    found = []
    for problem, horizon in product(chosen_problems.values(), chosen_horizons.values()):
        asked = _Asked(
            _only(horizon.n) if horizon.n is not None else n or _only(problem.n or horizon.settle_n(None)),
            k if problem.has_k else _ONE,
            len(shares) if problem.has_k else 0,
            picks or _only(problem.picks or 1),
        )
        kept = Product(
            _possible_n(problem, horizon, asked.n),
            asked.k,
            shares if problem.has_k else (),
            _possible_picks(problem, horizon, asked.picks),
            thresholds or problem.sees_offers,
        )
        truths = _truths(entry.get("compare", False), horizon, horizons)
        found.append((Sweep(problem, horizon, kept, truths, levels), asked))
    return found


def _possible_n(problem: Problem, horizon: Horizon, asked: Runs) -> Runs:
    if misfit := find_misfit(problem, horizon):
        logging.getLogger("stoptables").info("Skipping %s under %s: %s.", problem.name, horizon.name, misfit)
        return ()
    check_pair(problem, horizon)
    return ranges.clip(asked, max(horizon.least_n, problem.n or 0), problem.n or ranges.LARGEST)


def _possible_picks(problem: Problem, horizon: Horizon, asked: Runs) -> Runs:
    possible = ranges.clip(asked, problem.picks, problem.picks) if problem.picks else asked
    if horizon.is_endless and possible and not find_misfit(problem, horizon):
        return ranges.clip(possible, 1, most_endless_picks(problem, max(last for _, last, _ in possible)))
    return possible


def _truths(given: object, planned: Horizon, named: Mapping[str, Horizon]) -> tuple[Truth, ...]:
    truths = []
    for entry in parse_list("compare", given):
        with within("compare"):
            if isinstance(entry, bool):
                if entry:
                    truths.append(Truth(planned, planned.n))
                continue
            truth = {"horizon": entry} if isinstance(entry, str) else check_table("a truth", entry, ("horizon", "n"))
            horizon = parse_horizon(truth["horizon"], named) if "horizon" in truth else planned
            own = "n" in truth or horizon.n is not None
            truths.append(Truth(horizon, horizon.settle_n(truth.get("n")) if own else None))
    return tuple(truths)


def _check_largest(sweep: Sweep) -> bool:
    """Hold the largest cell to the limits, as size grows with n, k and picks. False if there is no cell."""
    kept = sweep.product
    if not kept.n:
        return False
    n = max(last for _, last, _ in kept.n)
    most = n or ranges.LARGEST
    ks = [last for _, last, _ in ranges.clip(kept.k, 1, most)] + [max(1, n * a // b) for a, b in kept.shares]
    picks = [last for _, last, _ in ranges.clip(kept.picks, 1, most)]
    if not (ks and picks):
        return False
    largest = Cell(sweep.problem, sweep.horizon, n, max(ks), max(picks))
    limits.check(largest, kept.thresholds)
    check_levels(largest, sweep.levels)
    steps = sum((first + last) * ranges.count(((first, last, step),)) // 2 for first, last, step in kept.n)
    if kept.thresholds and steps > limits.SWEEP_THRESHOLDS:
        raise InputError(f"its n add up to {steps:,} thresholds, and the limit is {limits.SWEEP_THRESHOLDS:,}")
    for truth in sweep.truths:
        with within(f"compare under {truth.horizon.name}"):
            if truth.n is None:
                truth.horizon.settle_n(min(first for first, _, _ in kept.n) or None)
            true_n = n if truth.n is None else truth.n
            limits.check_comparison(
                largest, make_cell(largest.problem, truth.horizon, true_n, largest.k, largest.picks)
            )
    return True
