"""Solve a batch of cells that share a problem and a horizon."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoptables.model import limits
from stoptables.model.arrays import Floats, Ints
from stoptables.model.cell import Cell
from stoptables.model.errors import InputError
from stoptables.model.horizons import Horizon
from stoptables.model.problems import Problem
from stoptables.model.segments import Segments
from stoptables.results.policy import POLICY_COLUMNS
from stoptables.solver import forward, losses, offers, rewards, rules
from stoptables.solver.answers import Answers, Columns, keep_rows, merge, renumber
from stoptables.solver.endless import solve_endless
from stoptables.solver.findings import Findings
from stoptables.solver.guards import rank_ties
from stoptables.solver.guards.effort import BY_CUT, BY_ROUNDING, BY_UNDERFLOW, Drift, Effort
from stoptables.solver.hazards import Hazards, lay_out
from stoptables.solver.progress import begin_pass
from stoptables.solver.recursion import StepRule

_RANK_PASSES = {"rewards": rewards.solve, "losses": losses.solve}
_FEW_RULES = 2**16  # room for this many costs less than working out how many there will be
_RANKS_FOR_DEPTH = 150  # missing the top k has a chance near e^(-k/3), and a unit of depth cuts off e^-65
_LEAST_EFFORT = Effort()
_NO_THRESHOLDS: Columns = {
    **{name: np.empty(0, np.int32) for name in ("cell", "picks_left", "t")},
    **{name: np.empty(0) for name in ("threshold", "p_pick")},
}


class Cells(NamedTuple):
    problem: Problem
    horizon: Horizon
    n: Ints
    k: Ints
    picks: Ints
    thresholds: NDArray[np.bool_]

    @staticmethod
    def of(cell: Cell, thresholds: bool) -> "Cells":
        n, k, picks = np.array([cell.n]), np.array([cell.k]), np.array([cell.picks])
        return Cells(cell.problem, cell.horizon, n, k, picks, np.array([thresholds]))

    def cell(self, c: int) -> Cell:
        return Cell(self.problem, self.horizon, int(self.n[c]), int(self.k[c]), int(self.picks[c]))

    def take(self, places: list[int]) -> "Cells":
        n, k, picks = self.n[places], self.k[places], self.picks[places]
        return Cells(self.problem, self.horizon, n, k, picks, self.thresholds[places])


def solve_batch(
    problem: Problem, horizon: Horizon, n: Ints, k: Ints, picks: Ints, thresholds: NDArray[np.bool_]
) -> Answers:
    """Each cell's rows depend on that cell alone. NaN stands for null in `p_best` and `mean_rank`."""
    if horizon.is_endless:
        return solve_endless(problem, picks)
    if problem.sees_offers:
        return solve_offers(Segments.of(problem), horizon, np.zeros(len(n), np.int64), n, picks)
    return _solve(Cells(problem, horizon, n, k, picks, thresholds), _LEAST_EFFORT)


def solve_cell(cell: Cell, thresholds: bool = False) -> Answers:
    return solve_batch(*Cells.of(cell, thresholds))


def solve_offers(segments: Segments, horizon: Horizon, place: Ints, n: Ints, picks: Ints) -> Answers:
    """`place` says which segment each cell is of. See `lay_out_segments` for the segments that may share a batch.

    An unbounded horizon is cut to suit the offers, so it takes only a batch of one.
    """
    hazards = lay_out(segments.problem, horizon, n, np.ones(len(n), np.int64), picks)
    may_force = np.isnan(segments.options["fallback"]) & (segments.options["decline"] == 0)
    hazards = hazards._replace(forces=hazards.bounded * may_force[place])
    progress = begin_pass("the backward pass", hazards.last.item(0), 1)
    found = Findings.with_room(hazards.last * picks, np.zeros(len(n), bool), progress)
    taken = offers.solve(segments, horizon, place, n, picks, hazards, found)
    return _go_forward(picks, hazards, rules.Rules.with_room(0, picks), found, taken, ranked=False)


def _solve(batch: Cells, effort: Effort) -> Answers:
    """Solve ranks with this effort, and then the cells that are in doubt with more."""
    answers, doubt = _attempt(batch, effort)
    doubted: dict[Effort, list[int]] = {}
    for c in doubt.nonzero()[0].tolist():
        doubted.setdefault(_raise_effort(batch.cell(c), effort, int(doubt[c])), []).append(c)
    if answers and not doubted:
        return answers
    parts = [{table: keep_rows(rows, doubt[rows["cell"]] == 0) for table, rows in answers.items()}] if answers else []
    parts += [renumber(_solve(batch.take(places), more), places) for more, places in doubted.items()]
    return merge(parts)


def _raise_effort(cell: Cell, effort: Effort, doubt: int) -> Effort:
    depth = _deepen(cell, effort.depth) if doubt & BY_CUT else effort.depth
    return Effort(effort.precise or bool(doubt & BY_ROUNDING), effort.wide or bool(doubt & BY_UNDERFLOW), depth)


def _deepen(cell: Cell, depth: int) -> int:
    """The next depth at which to cut the horizon: twice this one, or what many ranks will need if that is cheap."""
    ranks = cell.problem.outline(cell.k).ranks

    def count_steps(depth: int) -> float:
        return float(limits.steps(cell.problem, cell.horizon, cell.n, cell.k, cell.picks, depth))

    def fits(steps: float) -> bool:
        return bool(steps <= limits.RANDOM_STEPS and steps * ranks * cell.picks <= limits.CELL_WORK)

    if not fits(steps := count_steps(2 * depth)):
        raise InputError(f"{cell}: its rules depend on more of the horizon's tail than the limits allow")
    needed = 2 + int(ranks) // _RANKS_FOR_DEPTH
    if needed > 2 * depth and (more := count_steps(needed)) <= 2 * steps and fits(more):
        return needed
    return 2 * depth


def _attempt(batch: Cells, effort: Effort) -> tuple[Answers | None, Ints]:
    """The answers, unless every cell is in doubt; and `Findings.doubt`."""
    problem, horizon, n, k, picks, thresholds = batch
    hazards = lay_out(problem, horizon, n, k, picks, effort.depth)
    log, found = _go_back(batch, effort, hazards, hazards.last * picks * thresholds)
    if np.count_nonzero(found.doubt) == len(n):
        return None, found.doubt
    if close := [c for c in found.close.nonzero()[0].tolist() if not found.doubt[c]]:
        begin_pass("the close calls", 0, 0)
        log = rank_ties.settle(log, {c: batch.cell(c) for c in close}, found.close, hazards, effort.depth)
    taken = np.array([StepRule.of(problem).taken.kept] * len(n))
    answers = _go_forward(picks, hazards, rules.sort(log, picks), found, taken, ranked=True)
    if problem.cost:  # where the looks cost just what they earn, only rounding is left
        found.value[abs(found.value) <= 1e-13 * problem.cost * answers["solutions"]["expected_stop"]] = 0
    return answers, found.doubt


def _go_forward(
    picks: Ints, hazards: Hazards, policy: rules.Rules, found: Findings, taken: Floats, ranked: bool
) -> Answers:
    return {
        "solutions": _solutions(found.value, forward.follow(picks, hazards, policy, found, ranked, taken), hazards),
        "rules": _rules(policy, hazards),
        "thresholds": _thresholds(found, picks, hazards),
    }


def _go_back(batch: Cells, effort: Effort, hazards: Hazards, rows: Ints) -> tuple[rules.Log, Findings]:
    """The backward pass, which gives each cell this many rows of thresholds."""
    problem, horizon, n, k, picks, _ = batch
    drift = Drift.of(problem, horizon, n, hazards.last, effort.precise)
    watched, room = rank_ties.to_watch(problem, horizon, k, picks), int(hazards.last.dot(picks))
    if room > _FEW_RULES:
        room = int(limits.size(problem, horizon, n, k, picks).rules.sum())
    name = "the backward pass" if effort == _LEAST_EFFORT else "a more careful backward pass"
    while True:
        log = rules.Log.with_room(room)
        found = Findings.with_room(rows, watched, begin_pass(name, hazards.last.item(0), 1))
        _RANK_PASSES[problem.law](problem, k, picks, hazards, drift, effort, log, found)
        if log.used.item() <= room:
            return log, found
        room = int(log.used[0])
        if room > limits.CELL_ROWS:
            raise InputError(f"{problem.name} has {room:,} rules here, and the limit is {limits.CELL_ROWS:,}")


def _solutions(value: Floats, figures: Columns, hazards: Hazards) -> Columns:
    cell = np.arange(len(value), dtype=np.int32)
    return {"cell": cell, "value": value, **figures, "max_steps": hazards.stored, "error_bound": hazards.error_bound}


def _rules(policy: rules.Rules, hazards: Hazards) -> Columns:
    place, columns = policy.places, policy.columns
    if np.count_nonzero(hazards.bounded) < len(hazards.bounded):
        kept = columns[rules.T_FROM] <= hazards.stored[place]
        place, columns = place[kept], np.compress(kept, columns, axis=1)
        columns[rules.T_TO] = np.minimum(columns[rules.T_TO], hazards.stored[place])
    return {"cell": place, **dict(zip(POLICY_COLUMNS["rules"], columns, strict=True))}


def _thresholds(found: Findings, picks: Ints, hazards: Hazards) -> Columns:
    if not found.threshold.size:
        return _NO_THRESHOLDS.copy()
    picks = picks * (found.base >= 0)
    place = np.arange(len(picks), dtype=np.int32).repeat(picks)
    lengths = hazards.last[place]
    columns: Columns = {
        "cell": place.repeat(lengths),
        "picks_left": _count_up(picks).repeat(lengths),
        "t": (t := _count_up(lengths)),
        "threshold": found.threshold,
        "p_pick": found.chance,
    }
    if np.count_nonzero(hazards.bounded) == len(picks):
        return columns
    kept = t <= np.repeat(hazards.stored[place].astype(np.int32), lengths)
    return keep_rows(columns, kept)


def _count_up(lengths: Ints) -> NDArray[np.int32]:
    """1, 2, …, length for each length in turn."""
    ends = np.add.accumulate(lengths)
    counts = np.arange(1, ends.item(-1) + 1, dtype=np.int32)
    counts -= (ends - lengths).astype(np.int32).repeat(lengths)
    return counts
