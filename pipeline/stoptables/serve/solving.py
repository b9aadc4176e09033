"""Cells solved on the spot. The solver is loaded only when one is."""

from collections.abc import Mapping
from typing import Any

from stoptables.inputs.call import Named, read_question
from stoptables.inputs.sources import find_file_settings
from stoptables.model.cell import Cell
from stoptables.model.kinds import KINDS
from stoptables.results.cautions import warn_of_solution
from stoptables.results.figures import FIGURES
from stoptables.results.solution import Solution
from stoptables.serve.answers import Answer
from stoptables.serve.cache import Cache
from stoptables.serve.keys import Asked
from stoptables.serve.stored import StoredCells

_BYTES_A_VALUE = 64  # of a file's offers or lengths, each a Python number with its weight


def is_a_name(horizon: object) -> bool:
    """Whether a horizon is given by name, and so means the same each time, as a file need not."""
    return horizon is None or (isinstance(horizon, str) and not find_file_settings(horizon))


def read_cell(stored: StoredCells | None, asked: Asked, options: Mapping[str, Any]) -> Cell:
    """The cell, with the stored definition of a named problem or horizon."""
    named = Named()
    if stored:
        problems = stored.problems.keep(name for name in stored.problems if name not in KINDS)
        named = Named(problems, stored.horizons.keep(stored.names.horizons), stored.read_segment)
    return read_question(asked, options, stored=named).cell


def solve_cell(cell: Cell, *, thresholds: bool = False, levels: tuple[float, ...] = ()) -> Solution:
    from stoptables.direct.solve import solve_now

    return solve_now(cell, thresholds=thresholds, levels=levels)


def answer(cell: Cell, cache: Cache[Answer]) -> Answer:
    """Solve a cell, unless the cache has it already."""
    if found := cache.get(cell):
        return found
    warn_of_solution(solution := solve_cell(cell))
    solved = Answer(solution.policy, {name: getattr(solution, name) for name in FIGURES}, None)
    values = len(cell.horizon.lengths) + len(cell.problem.reward) + sum(len(d.values) for d in cell.problem.offers)
    cache.put(cell, solved, solved.size + _BYTES_A_VALUE * values)
    return solved
