"""A stored cell against the plain solver: its rules first, then its figures."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from stoptables.audit.simulation import name_outcome
from stoptables.exact import fits_exactly, solve_closely, solve_exactly
from stoptables.exact.workload import close_seconds, exact_seconds
from stoptables.model.cell import Cell
from stoptables.results.policy import POLICY_COLUMNS

_TOLERANCE = 1e-9
_FIGURES = (
    "value",
    "max_steps",
    "skip",
    "islands",
    "expected_stop",
    "stop_p50",
    "stop_p90",
    "p_miss",
    "p_best",
    "mean_rank",
)


def faults(
    cell: Cell,
    stored: Mapping[str, Any],
    rules: Mapping[str, Any],
    thresholds: Mapping[str, Any],
    outcomes: Sequence[tuple[float, float]] = (),
) -> list[str]:
    """What is wrong with a cell's row of `solutions`, the columns of its policy, and its levels with their chances."""
    steps = stored["max_steps"]
    # Fractions, unless they grow so long that decimals are far quicker.
    in_fractions = fits_exactly(cell) and exact_seconds(cell) <= max(0.5, close_seconds(cell, steps))
    right = solve_exactly(cell) if in_fractions else solve_closely(cell, steps)
    rule_rows, threshold_rows = (
        list(zip(*(columns[name].tolist() for name in POLICY_COLUMNS[table]), strict=True))
        for table, columns in (("rules", rules), ("thresholds", thresholds))
    )
    if fault := right.disagreement(rule_rows, threshold_rows):
        return [fault]
    # A decision within the allowance excuses no figure.
    figures = {name: getattr(right, name) for name in _FIGURES}
    figures |= {name: stored[name] for name, t in right.earliest.items() if t <= stored[name] <= figures[name]}
    figures["stop_sd"] = math.sqrt(max(float(right.stop_variance), 0))
    for level, chance in outcomes:
        stored = {**stored, name_outcome(level): chance}
        figures[name_outcome(level)] = float(right.outcome(level))
    return [
        f"{name} is stored as {stored[name]}, but is {figure if isinstance(figure, int | None) else float(figure)}"
        for name, figure in figures.items()
        if not _agrees(stored[name], figure, _scale(cell) if name == "value" else 1)
    ]


def _scale(cell: Cell) -> float:
    """A value can be near 0 by cancellation, and is then as exact as the rewards' own size allows."""
    problem = cell.problem
    size = max(
        [
            *map(abs, problem.reward),
            *(offers.size for offers in problem.offers),
            problem.cost,
            abs(problem.fallback or 0),
        ]
    )
    return 1e-3 * (size or 1) * max(map(abs, problem.weights), default=1)


def _agrees(stored: Any, right: Any, scale: float) -> bool:
    if stored is None or right is None or isinstance(right, int):
        return bool(stored == right)
    return math.isclose(stored, float(right), rel_tol=_TOLERANCE, abs_tol=_TOLERANCE * scale)
