"""How large a cell is, and how large it may be.

The sizes come from formulas, so a cell past a limit is refused before anything is allocated. Each
formula takes numbers or NumPy arrays of them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stoptables.model.arrays import Counts, Floats
from stoptables.model.cell import Cell
from stoptables.model.endless import bound_steps
from stoptables.model.errors import InputError
from stoptables.model.horizons import Horizon
from stoptables.model.kinds import LossKind
from stoptables.model.problems import Problem
from stoptables.model.reserve import without_reserve

FIXED_STEPS = 10**8
RANDOM_STEPS = 3 * 10**7
CELL_WORK = 2 * 10**10
CELL_ROWS = 10**8
GRID_CELLS = 2 * 10**7
SWEEP_THRESHOLDS = 10**10
COMPARED_STATES = 10**7
LARGEST_COST = 1e280
# With a rate or a series, each step is some calls of NumPy.
RATE_STEPS = 10**6
RATE_STATES = 10**7
RATE_WORK = 2 * 10**9
RATE_TABLE = 3 * 10**7
SERIES_STATES = 200_000
KNOTS = 801  # at which a continuous distribution is tabled for a rate

# An unbounded horizon is solved e^-42 (about 6e-19) further into its tail than it is stored.
_SPARE_DEPTH = 42

# For a step and a pick, and for each rank that is told apart there.
_NANOSECONDS = {"rewards": (25.0, 1.2), "losses": (20.0, 4.0), "offers": (120.0, 0.0)}
_FOLLOWING = 100.0  # the same for working out what a given policy comes to
_UNDERFLOWING_RANKS = 1500  # with this many, chances leave the range of a double, and a rank takes 4 times as long


@dataclass(frozen=True)
class Size:
    steps: Floats  # that are solved
    ranks: Floats  # that are told apart at each step
    work: Floats  # steps × ranks × picks
    rules: Floats  # rows, roughly
    thresholds: Floats  # rows, at most, if they are stored


class Forecast(NamedTuple):
    """What solving takes on one core of an ordinary machine, to within a factor of about three."""

    seconds: float
    bytes: float


def order(problem: Problem, k: Counts) -> Counts:
    """The power of N with which the spread of results grows."""
    if isinstance(kind := problem.record, LossKind):
        return kind.degree(k)
    return int(problem.sees_offers or problem.cost > 0)


def log_spread(problem: Problem, k: Counts, picks: Counts, length: Counts) -> Floats:
    """The log of a bound on how far two policies' results can differ when there are `length` candidates."""
    if problem.sees_offers:
        factor = 2 * problem.offers[0].size * (sum(map(abs, problem.weights)) or picks)
    elif problem.has_losses:
        factor = 1
    else:
        outline = problem.outline(k)
        factor = picks * (outline.most - outline.least)
    factor = factor + abs(problem.fallback or 0) * (sum(map(abs, problem.weights)) or picks)
    power = order(problem, k)
    growth = power * np.log(length + np.maximum(power, 1) - 1)
    return np.asarray(np.log(np.maximum(factor + problem.cost, 1e-300)) + growth)


def steps(problem: Problem, horizon: Horizon, n: Counts, k: Counts, picks: Counts, depth: int = 1) -> Floats:
    """How many steps are solved. For an unbounded horizon, `depth` multiplies the log of the tail left out."""
    last = mean = np.asarray(n, dtype=float)
    if horizon.bounded:
        return last
    if horizon.is_endless and problem.has_rate:  # only solving tells how many more are needed
        return np.asarray(np.ceil((picks - math.log(problem.epsilon)) / max(problem.rate or 1, 1e-100)))
    if horizon.is_endless:
        problem = without_reserve(problem)
        return np.vectorize(lambda count: float(bound_steps(problem, int(count))))(picks)  # type: ignore[no-any-return]
    for _ in range(4):  # the spread grows with the length, but so slowly that this settles at once
        stored = np.maximum(log_spread(problem, k, picks, last) - math.log(problem.epsilon), 0)
        spare = _SPARE_DEPTH + order(problem, k) * np.log(last + 1)
        last = np.ceil(horizon.record.tail_point(horizon.parameter, mean, depth * (stored + spare))) + picks
    return np.where(mean == 1, 1.0, last) if horizon.ends_by(1) else last


def size(problem: Problem, horizon: Horizon, n: Counts, k: Counts, picks: Counts) -> Size:
    last = steps(problem, horizon, n, k, picks)
    outline = problem.outline(k)
    ranks = np.minimum(outline.ranks, last)
    if problem.sees_offers:
        changes = 0 * last
    elif problem.cost or np.any(outline.least < 0) or (problem.fallback or 0) < 0:
        changes = last  # a band of ranks that ends at t is a new row at every step
    elif problem.has_losses:
        changes = 4 * np.sqrt(last * picks * k / (1 - problem.decline)) + picks if horizon.is_fixed else last
    else:
        # Early on, a random horizon can accept every one of the first k candidates.
        changes = 2 * ranks + picks
    rules = np.minimum(changes, last) * picks
    return Size(last, ranks, last * ranks * picks, rules, last * picks)


def forecast(cell: Cell, thresholds: bool, levels: Sequence[float] = ()) -> Forecast:
    """For solving a cell, and finding its outcomes at these levels."""
    problem, horizon = cell.problem, cell.horizon
    last = cell.n if horizon.bounded else float(steps(problem, horizon, cell.n, cell.k, cell.picks))
    if problem.market:
        each = 5e-5 if problem.is_series else 1e-7 * float(count_depth(_find_top_rate(problem), cell.picks))
        return Forecast(last * (1e-4 + cell.picks * each), 120 * last * cell.picks)
    ranks, (for_step, for_rank) = min(float(problem.outline(cell.k).ranks), last), _NANOSECONDS[problem.law]
    if ranks >= _UNDERFLOWING_RANKS:
        for_rank *= 4
    hazards = 0 if horizon.is_fixed or horizon.is_endless else last
    rows = last * cell.picks if thresholds or problem.sees_offers else 0
    nanoseconds = last * cell.picks * (for_step + ranks * for_rank) + 40 * hazards + 30 * rows
    for level in levels:
        nanoseconds += last * (cell.picks * _FOLLOWING + (0 if problem.sees_offers or level >= last else level))
    rules = float(size(problem, horizon, cell.n, cell.k, cell.picks).rules) if last * cell.picks > 10**6 else 0
    if problem.has_losses:  # `size` allows for a rule at every step, and few cells come near that
        rules = min(rules, 40 * math.sqrt(last * cell.picks * cell.k) * cell.picks)
    return Forecast(nanoseconds * 1e-9, 24 * hazards + 36 * rows + 56 * rules + 24 * ranks * cell.picks)


def forecast_comparison(planned: Cell, truths: Sequence[Cell]) -> Forecast:
    """Each truth is solved, and then several policies are followed under it."""
    each = [forecast(cell, thresholds=True) for cell in (planned, *truths)]
    return Forecast(4 * sum(one.seconds for one in each), 4 * max(one.bytes for one in each))


def check(cell: Cell, thresholds: bool) -> None:
    """Refuse a cell that is past a limit."""
    problem, horizon = cell.problem, cell.horizon
    last = float(cell.n)
    if problem.market:
        _check_market(cell)
    # No step has more ranks than n, so most cells pass on a product of whole numbers.
    if not horizon.bounded or cell.n * cell.picks > min(CELL_WORK // cell.n, RANDOM_STEPS, CELL_ROWS):
        last = _check_size(cell, thresholds)
    if problem.has_losses:
        degree = float(order(problem, cell.k))
        if math.lgamma(last + degree) - math.lgamma(last) > math.log(LARGEST_COST):
            raise InputError(f"{cell}: the worst rank would cost over {LARGEST_COST:g}; use a smaller k")


def count_depth(rate: Counts, picks: int) -> Floats:
    """The most offers that can be accepted in one step, but for a chance that is lost in rounding."""
    return np.asarray(np.minimum(np.ceil(rate + 8 * np.sqrt(rate) + 9), picks))


def _find_top_rate(problem: Problem) -> float:
    return max(problem.rate_by_step or [problem.rate or 0])


def _check_market(cell: Cell) -> None:
    problem, offers = cell.problem, cell.problem.offers[0]
    last = float(steps(problem, cell.horizon, cell.n, cell.k, cell.picks))
    states, depth = last * cell.picks, float(count_depth(_find_top_rate(problem), cell.picks))
    table = depth * (len(set(offers.possible)) if offers.is_listed and problem.has_rate else KNOTS)
    changes = sum(a != b for a, b in pairwise(problem.rate_by_step))
    with_rate = (
        (last, RATE_STEPS, "steps"),
        (states, RATE_STATES, "states (steps x picks)"),
        (table, RATE_TABLE, "entries (different offers x picks that one step can use)"),
        (states * depth + table * changes, RATE_WORK, "units of work (steps x picks x picks that one step can use)"),
    )
    for amount, limit, what in with_rate if problem.has_rate else [(states, SERIES_STATES, "states (steps x picks)")]:
        if not amount <= limit:
            raise InputError(
                f"{cell} needs {_count(amount)} {what}, and the limit for {problem.market} is {limit:,}{_advise(cell)}"
            )


def refuse_market(problem: Problem, what: str) -> None:
    """For what needs one independent candidate in each step."""
    if problem.market:
        raise InputError(
            f"{what} does not go with {problem.market}, as it needs one independent offer in each step. "
            "`backtest` sets the policy beside simple rules, on your own data"
        )


def _check_size(cell: Cell, thresholds: bool) -> float:
    """Gives the steps."""
    problem, horizon = cell.problem, cell.horizon
    with np.errstate(over="ignore"):
        found = size(problem, horizon, float(cell.n), float(cell.k), float(cell.picks))
    stored = found.thresholds if thresholds or problem.sees_offers else 0
    most_steps = FIXED_STEPS if horizon.is_fixed else RANDOM_STEPS
    for amount, limit, what in (
        (found.steps, most_steps, "steps"),
        (found.work, CELL_WORK, "units of work (steps x ranks x picks)"),
        (max(float(found.rules), float(stored)), CELL_ROWS, "rows of policy"),
    ):
        if not amount <= limit:
            raise InputError(f"{cell} needs {_count(float(amount))} {what}, and the limit is {limit:,}{_advise(cell)}")
    return float(found.steps)


def check_states(cell: Cell, purpose: str) -> float:
    """Refuse a cell with too many states to follow a given policy through. Gives its steps."""
    refuse_market(cell.problem, purpose)
    last = float(steps(cell.problem, cell.horizon, cell.n, cell.k, cell.picks))
    if last * cell.picks > COMPARED_STATES:
        raise InputError(
            f"{cell} has {_count(last * cell.picks)} states (steps x picks), "
            f"and the limit for {purpose} is {COMPARED_STATES:,}"
        )
    return last


def check_comparison(planned: Cell, truth: Cell) -> None:
    """Refuse to follow one cell's policy under another's horizon if that is past a limit, or would not end."""
    for cell in (planned, truth):
        check(cell, thresholds=False)
        check_states(cell, "a comparison")
    if truth.horizon.is_endless and planned.passes_after_end:
        raise InputError(
            "a plan with a fallback or declines passes after its last step, "
            "so under the horizon endless it might never end"
        )


def _advise(cell: Cell) -> str:
    """Without a last step, epsilon settles how many are stored."""
    return "" if cell.horizon.bounded else f". An epsilon above {cell.problem.epsilon:g} needs fewer steps"


def _count(amount: float) -> str:
    return f"{amount:,.0f}" if amount < 1e15 else f"{amount:.3g}"
