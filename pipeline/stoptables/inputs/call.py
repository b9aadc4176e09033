"""The cell that a single call asks about."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stoptables.inputs.definitions import FILE_KEYS, OPTIONS, file_settings, read_horizon, read_problem
from stoptables.inputs.grid import find_problem, open_grid, read_grid
from stoptables.model.cell import Cell, make_cell
from stoptables.model.errors import InputError, unknown
from stoptables.model.horizons import FIXED, Horizon, parse_horizon
from stoptables.model.problems import KINDS

KEYWORDS = (*OPTIONS, *FILE_KEYS[1:], "grid")


@dataclass(frozen=True)
class Asked:
    cell: Cell
    truths: tuple[Horizon, ...]


def ask(
    problem: str,
    n: object,
    k: object,
    picks: object,
    horizon: object,
    keywords: Mapping[str, Any],
    truths: Sequence[object] = (),
) -> Asked:
    for name in keywords.keys() - KEYWORDS:
        raise unknown("option", name, ["n", "k", "picks", "horizon", *KEYWORDS])
    given = {name: value for name, value in keywords.items() if value is not None and (name, value) != ("buy", False)}
    grid = read_grid(open_grid(given["grid"]), sweeps=False) if "grid" in given else None
    problems, named = (grid.problems, grid.horizons) if grid else ({}, {})
    options = {name: given[name] for name in OPTIONS if name in given}
    horizons = {
        "horizon": horizon,
        **{f"truth_{i + 1}": t for i, t in enumerate(truths)},
    }
    _lend_file_settings({name: given[name] for name in FILE_KEYS if name in given}, options, horizons)
    if isinstance(problem, str) and problem in KINDS:
        chosen = read_problem(problem, problem, options, Path()) if options else find_problem(problem, {})
    else:
        chosen = find_problem(problem, problems)
        if options:
            raise InputError(f"{problem} takes its options from the grid, so {', '.join(options)} cannot be given too")
    planned, *others = (_horizon(name, one, named) for name, one in horizons.items())
    if "epsilon" in options and all(one.bounded for one in (planned, *others)):
        raise InputError(f"epsilon is for cutting an unbounded horizon, and {planned.name} has a last step")
    return Asked(make_cell(chosen, planned, n, k, picks), tuple(others))


def _lend_file_settings(settings: Mapping[str, Any], *holders: dict[str, Any]) -> None:
    """Give `column` and its like to the file that they are about."""
    if not settings:
        return
    files = [(holder, name, file) for holder in holders for name in holder if (file := file_settings(holder[name]))]
    if not files:
        raise InputError(f"{', '.join(settings)}: no file was given to read with that")
    if len(files) > 1 and settings.keys() & {"column", "weight_column"}:
        raise InputError("several files were given, so name each one's column after it, as in sales.csv:price")
    for holder, name, file in files:
        for key in settings.keys() & file.keys():
            raise InputError(f"the {key} of {file['file']} is given twice")
        holder[name] = {**file, **settings}


def _horizon(role: str, given: object, named: Mapping[str, Horizon]) -> Horizon:
    if given is None:
        return FIXED
    if file := file_settings(given):
        return read_horizon(Path(str(file["file"])).name, file, Path(), named)
    if isinstance(given, Mapping):
        return read_horizon("given" if role == "horizon" else role, given, Path(), named)
    return parse_horizon(given, named)
