"""Tell a true tie between ranks from a lead that is too small for doubles.

The kernels pass a rank whose lead is within their margin. In a watched cell they note the first step at which
they did, and the recursion is run again in long decimals, from the last step back to that one. A rank that
turns out to lead is added to the rules. The value stays, as it moves by less than the margin.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from stoptables.model import limits
from stoptables.model.arrays import Flags, Ints
from stoptables.model.cell import Cell
from stoptables.model.horizons import Horizon
from stoptables.model.problems import Problem
from stoptables.solver.guards.decimals import keeping_digits
from stoptables.solver.guards.long_ranks import Bands, clear_leads
from stoptables.solver.hazards import Hazards
from stoptables.solver.rules import Log

_FEW_PICKS = 5
_LEAST_DIGITS, _MOST_DIGITS = 76, 760
_SPARE_DIGITS = 15  # between rounding and the least lead that counts
_MOST_WORK = 10**8  # operations on decimals of the least length, which is about half a minute
_FURTHER = 2  # than the kernels, in the `depth` at which an unbounded horizon is cut


class Rule(NamedTuple):
    picks_left: int
    t_from: int
    t_to: int
    rank_from: int
    rank_to: int


def to_watch(problem: Problem, horizon: Horizon, k: Ints, picks: Ints) -> Flags:
    """The cells whose numbers could set up a tiny lead.

    The others have no cost, rewards of 0 and 1 or a loss, few picks, no discount, and only round numbers
    in their horizon and options. Their ties are many and true, and a lead within the margin would be a coincidence
    of twelve digits.
    """
    if problem.cost or not _is_round(horizon) or not _has_round_options(problem):
        return np.ones(len(picks), bool)
    fine = [each for each in set(k.tolist()) if not _has_whole_scores(problem, each)]
    watched = picks > _FEW_PICKS
    return watched | np.isin(k, fine) if fine else watched


def _is_round(horizon: Horizon) -> bool:
    """Whether it is a family whose parameter, if any, is a count of steps or a short number of modest size."""
    parameter = horizon.parameter
    if horizon.n is not None:
        return False
    return not parameter or horizon.least_n > 1 or (0.1 <= parameter <= 10 and parameter == round(parameter, 2))


def _has_round_options(problem: Problem) -> bool:
    """A discount never counts as round: it shrinks what breaks a tie by the same factor at every step."""
    fallback, decline = problem.fallback or 0.0, problem.decline
    if not fallback and not decline:
        return problem.discount == 1
    short = fallback == round(fallback, 2) and decline == round(decline, 2)
    return short and problem.discount == 1 and abs(fallback) <= 1000 and (not decline or 0.1 <= decline <= 0.9)


def _has_whole_scores(problem: Problem, k: int) -> bool:
    if problem.has_losses:
        return problem.loss_terms(k)[1] % 1 == 0
    return set(problem.rewards(k).tolist()) <= {0.0, 1.0}


def settle(log: Log, cells: dict[int, Cell], close: Ints, hazards: Hazards, depth: int) -> Log:
    """The log, with the rules of these cells put right. The cells are keyed by their places in the batch."""
    rows = log.rows[: log.used[0]]
    in_question = np.isin(rows[:, 0], list(cells))
    rules: dict[int, list[Rule]] = {c: [] for c in cells}
    for c, *rule in rows[in_question].tolist():
        rules[c].append(Rule(*rule))
    mended = [
        (c, *rule)
        for c, cell in cells.items()
        for rule in _mend(cell, rules[c], int(close[c]), int(hazards.stored[c]), int(hazards.last[c]), depth)
    ]
    rows = np.concatenate([rows[~in_question], np.array(mended, np.int32).reshape(-1, 6)])
    return Log(rows, np.array([len(rows)]))


def _mend(cell: Cell, rules: list[Rule], first: int, stored: int, solved: int, depth: int) -> list[Rule]:
    """The cell's rules, with every rank that leads from step `first` on. The kernel began at `solved`."""
    last = int(limits.steps(cell.problem, cell.horizon, cell.n, cell.k, cell.picks, depth + _FURTHER))
    digits = _count_digits(cell, last, last - first + 1)
    if digits < _LEAST_DIGITS or not cell.horizon.has_long_masses(cell.n, last):
        reason = "the cell is too large" if digits < _LEAST_DIGITS else "the horizon is known too roughly"
        logging.getLogger("stoptables").warning(
            f"{cell}: at step {first}, accepting and passing are within 1e-12 of each other, and {reason} to tell "
            "whether they tie. The policy passes. If they do not tie, only `value` is sure to stand."
        )
        return rules
    steps, changed = [], False
    with keeping_digits(digits):
        found = clear_leads(cell, last, Decimal(1).scaleb(_SPARE_DIGITS - digits))
        for (t, leads), accepted in zip(found, _bands_by_step(rules, last), strict=True):
            adds = False
            for s, bands in enumerate(leads if t <= solved else (), 1):
                if (joined := _join([*accepted[s], *bands])) != accepted[s]:
                    accepted[s], adds = joined, True
            steps += [Rule(s, t, t, *band) for s, bands in accepted.items() for band in bands]
            changed |= adds and t <= stored
            if t <= first and not adds:  # a kernel stops early where it accepts nothing, so a lead can go on before
                break
    earlier = [rule._replace(t_to=min(rule.t_to, t - 1)) for rule in rules if rule.t_from < t]
    return _join_steps(earlier + steps) if changed else rules


def _count_digits(cell: Cell, last: int, steps: int) -> int:
    """Enough for the smallest of the cell's numbers times its rarest event, or as many as the limits allow."""
    problem = cell.problem
    if problem.has_losses:
        ranks, scores, operations = problem.loss_terms(cell.k)[0], [1.0], 4 * math.log2(last + 1)
    else:
        scores = problem.rewards(cell.k)[:last].tolist()
        ranks = operations = len(scores)
    work = steps * (cell.picks + 1) * (operations + 10)
    if work > _MOST_WORK:
        return 0
    sizes = [math.log10(abs(number)) for number in (*scores, problem.cost, problem.fallback) if number] or [0.0]
    needed = _LEAST_DIGITS + max(sizes) - min(sizes) + (cell.picks + ranks) * math.log10(last)
    needed -= last * math.log10(problem.discount * (problem.decline or 1) * (1 - problem.decline))
    if not cell.horizon.is_fixed:
        logs = cell.horizon.masses(cell.n, cell.n if cell.horizon.bounded else min(last, cell.n + cell.picks)).logs()
        needed += np.ptp(logs[np.isfinite(logs)]) / math.log(10)
    return int(min(needed, _MOST_DIGITS, _LEAST_DIGITS * math.sqrt(_MOST_WORK / work)))


def _bands_by_step(rules: list[Rule], last: int) -> Iterator[dict[int, Bands]]:
    """For each step from `last` back, the ranks that the rules accept, by picks left."""
    waiting, in_force = sorted(rules, key=lambda rule: rule.t_to), []
    for t in range(last, 0, -1):
        while waiting and waiting[-1].t_to >= t:
            in_force.append(waiting.pop())
        in_force = sorted((rule for rule in in_force if rule.t_from <= t), key=lambda rule: rule.rank_from)
        accepted: dict[int, Bands] = defaultdict(list)
        for rule in in_force:
            accepted[rule.picks_left].append((rule.rank_from, rule.rank_to))
        yield accepted


def _join(spans: Bands) -> Bands:
    """The same whole numbers in the fewest spans."""
    joined: Bands = []
    for low, high in sorted(spans):
        if joined and low <= joined[-1][1] + 1:
            joined[-1] = joined[-1][0], max(joined[-1][1], high)
        else:
            joined.append((low, high))
    return joined


def _join_steps(rules: list[Rule]) -> list[Rule]:
    """One rule for each run of steps with the same band, latest first as in a log."""
    steps = defaultdict(list)
    for s, t_from, t_to, low, high in rules:
        steps[s, low, high].append((t_from, t_to))
    joined = (Rule(s, *run, low, high) for (s, low, high), spans in steps.items() for run in _join(spans))
    return sorted(joined, key=lambda rule: -rule.t_from)
