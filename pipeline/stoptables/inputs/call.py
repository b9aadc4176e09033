"""The arguments of a single call, read into the cell that it asks about."""

import logging
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from stoptables.datafiles.frame import Frame
from stoptables.inputs.definitions import is_value_counts, read_horizon, read_problem
from stoptables.inputs.grid import open_grid, read_grid
from stoptables.inputs.keywords import given_options
from stoptables.inputs.sources import FILE_KEYS, find_file_settings
from stoptables.inputs.sweeps import find_problem
from stoptables.model.cell import Cell, make_cell
from stoptables.model.errors import InputError
from stoptables.model.horizons import FIXED, Horizon, parse_horizon
from stoptables.model.kinds import KINDS
from stoptables.model.notation import fold_name, is_column, is_frame, to_list
from stoptables.model.options import OPTIONS
from stoptables.model.problems import Problem

# These speak of one file's columns and marks. Beside a file of offers, a file of lengths does not get them.
_ABOUT_OFFERS = ("where", "missing")


@dataclass(frozen=True)
class Question:
    cell: Cell
    truths: tuple[Horizon, ...]


class Named(NamedTuple):
    """Problems and horizons that have been given names."""

    problems: Mapping[str, Problem] = {}
    horizons: Mapping[str, Horizon] = {}


def read_question(
    problem: object,
    n: object,
    k: object,
    picks: object,
    horizon: object,
    keywords: Mapping[str, object],
    truths: Sequence[object] = (),
    stored: Named | None = None,
) -> Question:
    """The cell, and the true horizons of a comparison. Files are read now. A grid's names hide `stored` ones."""
    given, problem = given_options(keywords), fold_name(problem)
    problems, named = _gather_names(given.get("grid"), stored or Named())
    options = {name: value for name, value in given.items() if name in OPTIONS}
    horizons = {"horizon": horizon, **{f"truth_{i + 1}": truth for i, truth in enumerate(truths)}}
    horizons = {role: _as_lengths(one) if is_column(one) else one for role, one in horizons.items()}
    _lend_file_settings({name: value for name, value in given.items() if name in FILE_KEYS}, options, horizons)
    if isinstance(problem, str) and problem in KINDS:
        chosen = read_problem(problem, problem, options, Path()) if options else find_problem(problem, {})
    else:
        chosen = find_problem(problem, problems)
        if options:
            raise InputError(f"{problem} takes its options from the grid, so {', '.join(options)} cannot be given too")
    planned, *others = (_read_any_horizon(role, one, named) for role, one in horizons.items())
    if "epsilon" in options and all(one.bounded for one in (planned, *others)):
        raise InputError(f"epsilon is for cutting an unbounded horizon, and {planned.name} has a last step")
    return Question(make_cell(chosen, planned, n, k, picks), tuple(others))


def _as_lengths(column: object) -> Frame:
    if is_value_counts(column):
        logging.getLogger("stoptables").warning(
            "A horizon looks like value_counts(), whose counts are taken for the lengths. "
            "If they say how often each length came, give the lengths themselves."
        )
    return Frame(column, "lengths")


def _gather_names(grid: Any, stored: Named) -> Named:
    if grid is None:
        return stored
    read = read_grid(open_grid(grid), sweeps=False)
    # A ChainMap restores only the stored definitions that are used.
    return Named(ChainMap(read.problems, stored.problems), ChainMap(read.horizons, stored.horizons))  # type: ignore[arg-type]


def _lend_file_settings(settings: Mapping[str, Any], *holders: dict[str, Any]) -> None:
    """Give `column` and its like to the file that they are about."""
    if not settings:
        return
    files = [
        (holder, name, file) for holder in holders for name in holder if (file := find_file_settings(holder[name]))
    ]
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
