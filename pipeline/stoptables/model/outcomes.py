"""What may be asked of a cell besides its policy: outcomes at some ranks or offers, and an outlook."""

from collections.abc import Iterable

from stoptables.model import limits
from stoptables.model.cell import Cell
from stoptables.model.errors import InputError
from stoptables.model.notation import parse_numbers, spell
from stoptables.model.problems import Problem

MOST_LEVELS = 1000


def parse_levels(given: object) -> tuple[float, ...]:
    """One level or a list of them, in the order given and without repeats."""
    levels = tuple(dict.fromkeys(parse_numbers("outcomes", given if isinstance(given, Iterable) else [given])))
    if len(levels) > MOST_LEVELS:
        raise InputError(f"outcomes has {len(levels):,} levels, and the limit is {MOST_LEVELS:,}")
    return levels


def is_level(problem: Problem, level: float) -> bool:
    return problem.sees_offers or (level >= 1 and level.is_integer())


def check_levels(cell: Cell, levels: tuple[float, ...]) -> None:
    """Refuse levels that are no ranks, or whose chances would take work past the limits."""
    if not levels:
        return
    for level in levels:
        if not is_level(cell.problem, level):
            raise InputError(f"for {cell.problem.name}, a level of outcomes is a rank from 1 up, not {spell(level)}")
    steps = limits.check_states(cell, "outcomes")
    # A level that every candidate reaches costs no more than the first.
    ranks = len(levels) if cell.problem.sees_offers else sum(level if level < steps else 1 for level in levels)
    if steps * ranks * cell.picks > limits.CELL_WORK:
        raise InputError(f"the outcomes of {cell} need over {limits.CELL_WORK:,} units of work, the limit")


def check_outlook(cell: Cell) -> None:
    if not cell.problem.sees_offers:
        raise InputError(f"an outlook is for offers, and {cell.problem.name} goes by ranks")
    if cell.problem.weights:
        raise InputError("an outlook does not go with weights, as it would depend on which slots are free")
    if cell.problem.is_series:
        raise InputError("an outlook does not go with a series, as it would depend on the last price")
    if cell.is_cut:
        limits.check_states(cell, "an outlook")
