"""Solve a batch of cells that share a problem and a horizon."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stoptables.model import limits
from stoptables.model.cell import Cell
from stoptables.model.errors import InputError
from stoptables.model.horizons import Horizon
from stoptables.model.problems import Problem
from stoptables.results.solution import POLICY_COLUMNS
from stoptables.solver import forward, losses, offers, rank_ties, rewards, rules
from stoptables.solver.endless import solve_endless
from stoptables.solver.hazards import Floats, Hazards, Ints, lay_out
from stoptables.solver.recursion import Drift, Found, StepRule

Columns = dict[str, NDArray[Any]]
# For each table its columns, without the key. `cell` is the row's place in the batch, and is sorted.
Answers = dict[str, Columns]

_RANK_PASSES = {"rewards": rewards.solve, "costs": losses.solve}
_FEW_RULES = 2**16  # room for this many costs less than working out how many there will be
_COUNTS = ("skip", "islands", "stop_p50", "stop_p90")
_NO_THRESHOLDS: Columns = {
    **{name: np.empty(0, np.int32) for name in ("cell", "picks_left", "t")},
    **{name: np.empty(0) for name in ("threshold", "p_pick")},
}


def solve_batch(
    problem: Problem, horizon: Horizon, n: Ints, k: Ints, picks: Ints, thresholds: NDArray[np.bool_]
) -> Answers:
    """Each cell's rows depend on that cell alone. NaN stands for null in `p_best` and `mean_rank`."""
    if horizon.is_endless:
        return solve_endless(problem, picks)
    if problem.may_pass_last or problem.discount < 1:
        raise InputError("under this horizon, fallback, discount and decline are solved only with --exact")
    answers, doubt = _attempt(problem, horizon, n, k, picks, thresholds, precise=False, depth=1)
    if not doubt.any():
        return answers
    doubted = np.flatnonzero(doubt)
    again = [_settle(Cell(problem, horizon, int(n[c]), int(k[c]), int(picks[c])), thresholds[c]) for c in doubted]
    for table, columns in answers.items():
        sure = doubt[columns["cell"]] == 0
        for c, one in zip(doubted, again, strict=True):
            one[table]["cell"][:] = c
        joined = {name: np.concatenate([x[sure], *(one[table][name] for one in again)]) for name, x in columns.items()}
        order = np.argsort(joined["cell"], kind="stable")
        answers[table] = {name: column[order] for name, column in joined.items()}
    return answers


def solve_cell(cell: Cell, thresholds: bool = False) -> Answers:
    return solve_batch(*_alone(cell, thresholds))


def _alone(cell: Cell, thresholds: bool) -> tuple[Problem, Horizon, Ints, Ints, Ints, NDArray[np.bool_]]:
    n, k, picks = (np.array([x]) for x in (cell.n, cell.k, cell.picks))
    return cell.problem, cell.horizon, n, k, picks, np.array([thresholds])


def _settle(cell: Cell, thresholds: bool) -> Answers:
    """Solve a doubted cell in precise Lanes, cutting its horizon ever further out while doubt remains."""
    depth = 1
    while True:
        answers, doubt = _attempt(*_alone(cell, thresholds), precise=True, depth=depth)
        if not doubt[0]:
            return answers
        depth *= 2
        steps = float(limits.steps(cell.problem, cell.horizon, cell.n, cell.k, cell.picks, depth))
        ranks = cell.problem.outline(cell.k).ranks
        if steps > limits.RANDOM_STEPS or steps * ranks * cell.picks > limits.CELL_WORK:
            raise InputError(f"{cell}: its rules depend on more of the horizon's tail than the limits allow")


def _attempt(
    problem: Problem,
    horizon: Horizon,
    n: Ints,
    k: Ints,
    picks: Ints,
    thresholds: NDArray[np.bool_],
    *,
    precise: bool,
    depth: int,
) -> tuple[Answers, Ints]:
    ranked = not problem.sees_offers
    hazards = lay_out(problem, horizon, n, k, picks, depth)
    states = hazards.last * picks
    rows = np.where(thresholds | (not ranked), states, 0)
    base = np.where(rows > 0, rows.cumsum() - rows, -1)
    drift = Drift.of(horizon, n, hazards.last, precise)
    watched, room = rank_ties.to_watch(problem, horizon, k, picks), int(states.sum())
    if room > _FEW_RULES:
        room = int(limits.size(problem, horizon, n, k, picks).rules.sum())
    while True:
        log = rules.Log.with_room(room)
        found = Found.with_room(base, int(rows.sum()), watched)
        if ranked:
            _RANK_PASSES[problem.law](problem, k, picks, hazards, drift, precise, log, found)
        else:
            offers.solve(problem, horizon, n, picks, hazards, found)
        if log.used[0] <= room:
            break
        room = int(log.used[0])
        if room > limits.CELL_ROWS:
            raise InputError(f"{problem.name} has {room:,} rules here, and the limit is {limits.CELL_ROWS:,}")
    if close := [c for c in found.close.nonzero()[0].tolist() if not found.doubt[c]]:
        cells = {c: Cell(problem, horizon, int(n[c]), int(k[c]), int(picks[c])) for c in close}
        log = rank_ties.settle(log, cells, found.close, hazards, depth)
    policy = rules.sort(log, picks)
    figures = forward.follow(picks, hazards, policy, found, ranked, StepRule.of(problem).taken.kept)
    answers = {
        "solutions": _solutions(found.value, figures, hazards),
        "rules": _rules(policy, picks, hazards),
        "thresholds": _thresholds(found, np.where(rows > 0, picks, 0), hazards),
    }
    return answers, found.doubt


def _solutions(value: Floats, figures: dict[str, Floats], hazards: Hazards) -> Columns:
    counts = {name: figures[name].astype(np.int64) for name in _COUNTS}
    cut = {"max_steps": hazards.stored, "error_bound": hazards.error_bound}
    return {"cell": np.arange(len(value), dtype=np.int32), "value": value, **figures, **counts, **cut}


def _rules(policy: rules.Rules, picks: Ints, hazards: Hazards) -> Columns:
    counts = policy.edges[policy.base + picks] - policy.edges[policy.base]
    place, columns = np.arange(len(counts), dtype=np.int32).repeat(counts), policy.columns
    if not hazards.whole.all():
        kept = columns[rules.T_FROM] <= hazards.stored[place]
        place, columns = place[kept], np.compress(kept, columns, axis=1)
        columns[rules.T_TO] = np.minimum(columns[rules.T_TO], hazards.stored[place])
    return {"cell": place, **dict(zip(POLICY_COLUMNS["rules"], columns, strict=True))}


def _thresholds(found: Found, picks: Ints, hazards: Hazards) -> Columns:
    if not found.threshold.size:
        return _NO_THRESHOLDS.copy()
    place = np.repeat(np.arange(len(picks), dtype=np.int32), picks)
    picks_left, lengths = _count_up(picks), hazards.last[place]
    columns: Columns = {
        "cell": np.repeat(place, lengths),
        "picks_left": np.repeat(picks_left, lengths),
        "t": (t := _count_up(lengths)),
        "threshold": found.threshold,
        "p_pick": found.chance,
    }
    if hazards.whole.all():
        return columns
    kept = t <= np.repeat(hazards.stored[place].astype(np.int32), lengths)
    return {name: column[kept] for name, column in columns.items()}


def _count_up(lengths: Ints) -> NDArray[np.int32]:
    """1, 2, …, length for each length in turn."""
    counts = np.arange(1, lengths.sum() + 1, dtype=np.int32)
    counts -= np.repeat((np.cumsum(lengths) - lengths).astype(np.int32), lengths)
    return counts
