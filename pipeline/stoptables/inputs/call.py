"""The arguments of a single call, read into the cell that it asks about."""

import logging
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from stoptables.datafiles.frame import Frame
from stoptables.inputs.definitions import is_value_counts, read_horizon
from stoptables.inputs.grid import Grid, open_grid, read_definition, read_grid
from stoptables.inputs.keywords import SAMPLE_OPTIONS, given_options
from stoptables.inputs.sources import find_file_settings
from stoptables.inputs.sweeps import Definition, find_problem
from stoptables.model.cell import Cell, make_cell, parse_segment
from stoptables.model.errors import InputError
from stoptables.model.horizons import FIXED, Horizon, parse_horizon
from stoptables.model.kinds import KINDS
from stoptables.model.notation import fold_name, is_column, is_frame, to_list
from stoptables.model.options import OPTIONS
from stoptables.model.problems import Problem
from stoptables.model.segments import Segment

# These speak of one file's columns and marks. Beside a file of offers, a file of lengths does not get them.
_ABOUT_OFFERS = ("where", "missing", *SAMPLE_OPTIONS)


@dataclass(frozen=True)
class Question:
    cell: Cell
    truths: tuple[Horizon, ...]


class Named(NamedTuple):
    """Problems and horizons that have been given names."""

    problems: Mapping[str, Definition] = {}
    horizons: Mapping[str, Horizon] = {}
    read_segment: Callable[[str, str], Segment] | None = None  # for a stored problem, given its name and the segment's


class Setting(NamedTuple):
    """What a call's problem and horizons stand for."""

    definition: Definition
    horizons: tuple[Horizon, ...]  # the plan's, and then the true ones
    grid: Grid | None


def read_question(
    asked: Sequence[Any], keywords: Mapping[str, object], truths: Sequence[object] = (), stored: Named | None = None
) -> Question:
    """The cell whose key is `asked`, and the true horizons of a comparison. A grid's names hide `stored` ones."""
    problem, n, k, picks, horizon, segment = asked[:6]
    stored, name = stored or Named(), parse_segment(segment)
    definition, (planned, *others), grid = read_setting(problem, [horizon, *truths], keywords, stored)
    if not isinstance(definition, Problem):
        chosen = definition.choose(name)
        if grid and name:
            only_n, only_picks = (grid.find_only(chosen.problem.name, size) for size in ("n", "picks"))
            chosen = Segment(chosen.problem, chosen.n or only_n, chosen.picks or only_picks)
    elif definition.has_segments and stored.read_segment:
        chosen = stored.read_segment(definition.name, name)
    elif name:
        raise InputError(f"{definition.name} has no segments, so leave the segment out")
    else:
        chosen = Segment(definition)
    n = chosen.n if n is None and planned.n is None else n
    return Question(make_cell(chosen.problem, planned, n, k, chosen.picks if picks is None else picks), tuple(others))


def read_setting(problem: object, asked: Sequence[object], keywords: Mapping[str, object], stored: Named) -> Setting:
    """From a call's problem, horizons and options. Files are read now."""
    given, problem = given_options(keywords), fold_name(problem)
    grid = read_grid(open_grid(given["grid"]), sweeps=False) if "grid" in given else None
    problems, named = stored.problems, stored.horizons
    if grid:  # a ChainMap restores only the stored definitions that are used
        problems, named = ChainMap(grid.problems, problems), ChainMap(grid.horizons, named)  # type: ignore[arg-type]
    roles = ["horizon", *(f"truth_{i}" for i in range(1, len(asked)))]
    horizons = {role: _as_lengths(one) if is_column(one) else one for role, one in zip(roles, asked, strict=True)}
    options = gather_options(given, horizons)
    if isinstance(problem, str) and problem in KINDS:
        chosen = read_definition(problem, problem, options, Path()) if options else find_problem(problem, {})
    else:
        chosen = find_problem(problem, problems)
        refuse_options(problem, options)
    found = tuple(_read_any_horizon(role, one, named) for role, one in horizons.items())
    if "epsilon" in options and all(one.bounded for one in found):
        raise InputError(f"epsilon is for cutting an unbounded horizon, and {found[0].name} has a last step")
    return Setting(chosen, found, grid)


def refuse_options(problem: object, given: Mapping[str, Any]) -> None:
    """For a problem that a grid defines."""
    if names := [name for name in given if name != "grid"]:
        raise InputError(f"{problem} takes its options from the grid, so {', '.join(names)} cannot be given too")


def gather_options(given: Mapping[str, Any], horizons: dict[str, Any]) -> dict[str, Any]:
    """A problem's options as a grid would write them. A file among the horizons gets its settings too."""
    options = {name: value for name, value in given.items() if name in OPTIONS}
    settings = {name: value for name, value in given.items() if name not in (*OPTIONS, "grid")}
    if isinstance(settings.get("by"), str):
        settings["by"] = [name.strip() for name in settings["by"].split(",")]
    _lend_file_settings(settings, options, horizons)
    return options


def _as_lengths(column: object) -> Frame:
    if is_value_counts(column):
        logging.getLogger("stoptables").warning(
            "A horizon looks like value_counts(), whose counts are taken for the lengths. "
            "If they say how often each length came, give the lengths themselves."
        )
    return Frame(column, "lengths")


def _lend_file_settings(settings: Mapping[str, Any], *holders: dict[str, Any]) -> None:
    """Give `column` and its like to the file that they are about."""
    if not settings:
        return
    named = [(holder, name) for holder in holders for name in holder if name != "rate"]  # 2/week is no path
    # A file with no extension may be offers or rewards, but must not hide a horizon of that name.
    found = (
        (x, name, find_file_settings(x[name], Path() if name in ("offers", "reward") else None)) for x, name in named
    )
    files = [(holder, name, file) for holder, name, file in found if file]
    if not files:
        raise InputError(f"{', '.join(settings)}: no file was given to read with that")
    if len(files) > 1 and settings.keys() & {"column", "weight_column"}:
        raise InputError("several files were given, so name each one's column after it, as in sales.csv:price")
    has_offers = any(name == "offers" for _, name, _ in files)
    for holder, name, file in files:
        own = {key: x for key, x in settings.items() if key not in _ABOUT_OFFERS or name == "offers" or not has_offers}
        for key in own.keys() & file.keys():
            raise InputError(f"the {key} of {file['file']} is given twice")
        holder[name] = {**file, **own}


def _read_any_horizon(role: str, given: object, named: Mapping[str, Horizon]) -> Horizon:
    if given is None:
        return FIXED
    if file := find_file_settings(given):
        names = ["frame"] if is_frame(file["file"]) else [Path(str(each)).name for each in to_list(file["file"])]
        return read_horizon("+".join(names), file, Path(), named)
    if isinstance(given, Mapping):
        return read_horizon("given" if role == "horizon" else role, given, Path(), named)
    return parse_horizon(given, named)
