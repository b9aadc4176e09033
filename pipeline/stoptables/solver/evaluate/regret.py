"""The exact value of policies made for one horizon when another is the truth."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stoptables.model.cell import Cell
from stoptables.model.errors import within
from stoptables.solver.answers import Answers, Columns
from stoptables.solver.evaluate.gains import Gains, find_endings, find_gains
from stoptables.solver.evaluate.plans import Cutoff, OneThreshold, Plan, plan_of
from stoptables.solver.evaluate.walk import cost_of_look, walk
from stoptables.solver.segments import solve_cell

_FIGURES = ("skip", "value", "expected_stop", "p_miss")


def compare(
    planned: Cell,
    answers: Answers,
    truths: Sequence[Cell],
    skips: Sequence[int] = (),
    thresholds: Sequence[float] = (),
    policy: Answers | None = None,
) -> Columns:
    """A row for each truth and policy. `answers` are the plan's rows, and the last three add the user's policies."""
    problem = planned.problem
    plans = [("planned", plan_of(planned, answers))]
    last, own_gains = plans[0][1].last, None
    if not problem.by_step and not planned.horizon.is_endless and problem.reserve is None:
        own_gains = find_gains(problem, planned.k, find_endings(planned))
        cutoffs = {
            "skip_37_percent": planned.n * 37 // 100,
            "skip_sqrt": math.isqrt(planned.n),
            "best_cutoff": _find_best_cutoff(planned, last, own_gains),
        }
        plans += [(name, Cutoff(planned, last, skip)) for name, skip in cutoffs.items()]
    plans += [("own_skip", Cutoff(planned, last, min(skip, last))) for skip in skips]
    plans += [("own_threshold", OneThreshold(planned, last, threshold)) for threshold in thresholds]
    if policy is not None:
        plans.append(("own_policy", plan_of(planned, policy)))
    rows = []
    for truth in truths:
        same, longest = truth == planned, max(plan.last for _, plan in plans)
        gains = own_gains if same and own_gains else find_gains(problem, planned.k, find_endings(truth, longest + 1))
        solved = (answers if same else solve_cell(truth))["solutions"]
        best = {name: solved[name][0].item() for name in _FIGURES}
        rows.append(_make_row(truth, "optimal", best, best["value"]))
        for name, plan in plans:
            with within(name):
                rows.append(_make_row(truth, name, _follow(plan, gains), best["value"]))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _make_row(truth: Cell, policy: str, figures: dict[str, Any], optimum: float) -> dict[str, Any]:
    regret = (optimum - figures["value"]) * (-1 if truth.problem.minimises else 1)
    if abs(regret) <= 1e-12 * abs(optimum):  # rounding
        figures, regret = {**figures, "value": optimum}, 0.0
    names = {"true_horizon": truth.horizon.name, "true_n": truth.n, "policy": policy}
    return {**names, **figures, "optimum": optimum, "regret": regret}


def _follow(plan: Plan, gains: Gains) -> dict[str, Any]:
    problem, play = plan.cell.problem, plan.play(gains)
    from_step, seen, missed = walk(gains, play)
    value = from_step[0] / (-plan.cell.picks if problem.has_losses else -1 if problem.buy else 1)
    skip = int(np.argmax(np.append(play.chance[-1], 1) > 0))
    return dict(zip(_FIGURES, (skip, float(value), seen, missed), strict=True))


def _find_best_cutoff(cell: Cell, last: int, gains: Gains) -> int:
    problem, (h, keep) = cell.problem, gains.endings
    from_step = np.append(walk(gains, Cutoff(cell, last, 0).play(gains)).from_step, 0.0)
    reached = np.cumprod(np.append(1.0, keep * problem.discount))  # and discounted
    slots = sum(problem.weights) if problem.weights else cell.picks
    at_end = gains.last + (slots - 1) * gains.unused if problem.miss == "last" else slots * gains.unused
    passing = reached[:-1] * (h * at_end - cost_of_look(problem, cell.picks))
    totals = (np.append(0.0, np.cumsum(passing)) + reached * from_step)[
        : last + 1 - (0 if cell.passes_after_end else cell.picks)
    ]
    # Of cutoffs that tie, take the last of the first run: a tie passes, but not into a tail never reached.
    good = np.append(totals >= totals.max() - 1e-14 * abs(totals.max()), False)
    first = int(np.argmax(good))
    return first + int(np.argmin(good[first:])) - 1
