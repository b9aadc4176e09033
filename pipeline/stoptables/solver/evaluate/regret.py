"""The exact value of policies made for one horizon when another is the truth.

A policy does not know the truth: the end forces it only where its own plan ends. Past its last step
it accepts whatever comes.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stoptables.model.cell import Cell
from stoptables.solver.batch import Answers, Columns, solve_cell
from stoptables.solver.evaluate.gains import Worth, worth
from stoptables.solver.hazards import Floats
from stoptables.solver.jit.compiler import kernel
from stoptables.solver.recursion import NO_END, Stage, StepRule, weigh

# A policy, given a horizon's worth: the chance of accepting and the gain, by picks left and step.
Player = Callable[[Worth], tuple[Floats, Floats]]
_FIGURES = ("skip", "value", "expected_stop", "p_miss")


def compare(
    planned: Cell,
    truths: Sequence[Cell],
    skip: int | None = None,
    threshold: float | None = None,
    policy: Answers | None = None,
) -> Columns:
    """A row for each truth and policy. The last three arguments add policies of the user's own."""
    answers, mine = solve_cell(planned), worth(planned)
    last = int(answers["solutions"]["max_steps"][0])
    cutoff = partial(_cutoff, planned, last)
    policies = {"planned": _stored(planned, answers)}
    if mine.record is not None:
        policies["skip_37_percent"] = partial(cutoff, planned.n * 37 // 100)
        policies["skip_sqrt"] = partial(cutoff, math.isqrt(planned.n))
        policies["best_cutoff"] = partial(cutoff, _best_cutoff(planned, last, mine))
    if skip is not None:
        policies["own_skip"] = partial(cutoff, min(skip, last))
    if threshold is not None:
        policies["own_threshold"] = partial(_reservation, planned, last, threshold)
    if policy is not None:
        policies["own_policy"] = _stored(planned, policy)
    rows = []
    for truth in truths:
        same = truth == planned
        solved = (answers if same else solve_cell(truth))["solutions"]
        best = {name: solved[name][0].item() for name in _FIGURES}
        worths = mine if same else worth(truth)
        results = {name: _follow(planned, worths, *one(worths)) for name, one in policies.items()}
        for name, figures in {"optimal": best, **results}.items():
            regret = (best["value"] - figures["value"]) * (-1 if planned.problem.minimises else 1)
            rounding = abs(regret) <= 1e-12 * abs(best["value"])
            shown = {**figures, "value": best["value"]} if rounding else figures
            names = {"true_horizon": truth.horizon.name, "true_n": truth.n, "policy": name}
            rows.append({**names, **shown, "optimum": best["value"], "regret": 0.0 if rounding else regret})
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _stored(cell: Cell, answers: Answers) -> Player:
    table = "thresholds" if cell.problem.sees_offers else "rules"
    last = int(answers["solutions"]["max_steps"][0])
    return partial(_by_thresholds if table == "thresholds" else _by_rules, cell, last, answers[table])


def _by_rules(cell: Cell, last: int, rules: Mapping[str, Any], worths: Worth) -> tuple[Floats, Floats]:
    assert worths.bands
    lengths = np.maximum(np.minimum(rules["t_to"], len(worths.h)) - rules["t_from"] + 1, 0).astype(np.int64)
    s, t, low, high = (
        np.repeat(rules[name], lengths).astype(np.int64) for name in ("picks_left", "t_from", "rank_from", "rank_to")
    )
    t += np.arange(len(t)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    low, high = np.minimum(low, t + 1), np.minimum(high, t)
    shape, places = (cell.picks, len(worths.h)), (s - 1) * len(worths.h) + t - 1
    count, gain = (
        np.bincount(places, terms, math.prod(shape)).astype(float).reshape(shape)
        for terms in (high - low + 1, worths.bands(t, low, high))
    )
    chance = count / np.arange(1, len(worths.h) + 1)
    chance[:, last:], gain[:, last:] = 1, worths.whole[last:]
    return chance, gain


def _by_thresholds(cell: Cell, last: int, table: Mapping[str, Any], worths: Worth) -> tuple[Floats, Floats]:
    assert worths.beating
    thresholds = np.full((cell.picks, len(worths.h)), np.inf if cell.problem.buy else -np.inf)
    reached = table["t"] <= len(worths.h)
    thresholds[table["picks_left"][reached] - 1, table["t"][reached] - 1] = table["threshold"][reached]
    return worths.beating(thresholds)


def _forced(cell: Cell, last: int, worths: Worth) -> NDArray[np.bool_]:
    t, left = np.arange(1, len(worths.h) + 1), np.arange(1, cell.picks + 1)[:, None]
    stage = Stage(t, last if cell.horizon.ends_by(cell.n) else NO_END, False, 1.0, 0.0, 0.0)  # type: ignore[arg-type]
    pick = weigh.py_func(StepRule.of(cell.problem), stage, left, 0.0)  # type: ignore[attr-defined]
    return np.asarray(pick.forced | (t > last))


def _reservation(cell: Cell, last: int, threshold: float, worths: Worth) -> tuple[Floats, Floats]:
    """Accept each offer that beats one threshold."""
    assert worths.beating
    return worths.beating(np.where(_forced(cell, last, worths), np.inf if cell.problem.buy else -np.inf, threshold))


def _cutoff(cell: Cell, last: int, skip: int, worths: Worth) -> tuple[Floats, Floats]:
    """Pass `skip` candidates, then accept each that is the best so far."""
    assert worths.record is not None
    t, forced = np.arange(1, len(worths.h) + 1), _forced(cell, last, worths)
    return np.where(forced, 1.0, (t > skip) / t), np.where(forced, worths.whole, (t > skip) * worths.record)


def _best_cutoff(cell: Cell, last: int, worths: Worth) -> int:
    from_step = _walk(cell, worths, *_cutoff(cell, last, 0, worths))[0]
    reached = np.cumprod(np.append(1.0, worths.keep[:-1]))
    passing = reached * (worths.h * (worths.first + (cell.picks - 1) * worths.blind) - _look(cell))
    totals = (np.append(0.0, np.cumsum(passing)[:-1]) + reached * from_step)[: last - cell.picks + 1]
    # Of cutoffs that tie, take the last of the first run: a tie passes, but not into a tail never reached.
    good = np.append(totals >= totals.max() - 1e-14 * abs(totals.max()), False)
    first = int(np.argmax(good))
    return first + int(np.argmin(good[first:])) - 1


def _look(cell: Cell) -> float:
    """The cost of a look, against the total over all picks: losses are reported per pick."""
    return cell.problem.cost * (cell.picks if cell.problem.has_losses else 1)


def _walk(cell: Cell, worths: Worth, chance: Floats, gain: Floats) -> tuple[Floats, float, float]:
    """The total from each step on, E T, and the chance of a pick unused."""
    # Slots with weights are as many nested searches, one for each count of the largest weights.
    weights = np.array(cell.problem.weights or (1.0,) * cell.picks)
    from_step, state = np.empty(len(worths.h)), np.zeros((3, cell.picks + 1))
    ends = (worths.h, worths.keep, worths.first, worths.blind)
    _back(*ends, chance, gain, _look(cell), -np.diff(weights, append=0), state, from_step)
    return from_step, float(state[1, -1]), float(state[2, -1])


def _follow(cell: Cell, worths: Worth, chance: Floats, gain: Floats) -> dict[str, Any]:
    from_step, seen, missed = _walk(cell, worths, chance, gain)
    value = from_step[0] / (-cell.picks if cell.problem.has_losses else -1 if cell.problem.buy else 1)
    skip = int(np.argmax(np.append(chance[-1], 1) > 0))
    return dict(zip(_FIGURES, (skip, float(value), seen, min(missed, 1.0)), strict=True))


@kernel
def _back(
    h: Floats,
    keep: Floats,
    first: Floats,
    blind: Floats,
    chance: Floats,
    gain: Floats,
    cost: float,
    weights: Floats,
    state: Floats,
    from_step: Floats,
) -> None:
    """A given policy has no thresholds, so this works on totals: of the gain, the looks and the chance of a miss."""
    total, seen, missed = state[0], state[1], state[2]
    for t in range(h.size - 1, -1, -1):
        from_step[t] = 0.0
        for s in range(weights.size, 0, -1):
            accept, wait = keep[t] * chance[s - 1, t], keep[t] * (1 - chance[s - 1, t])
            now = gain[s - 1, t] + h[t] * (first[t] + (s - 1) * blind[t]) - cost
            total[s] = now + accept * total[s - 1] + wait * total[s]
            seen[s] = 1 + accept * seen[s - 1] + wait * seen[s]
            unused = h[t] * (1 - chance[0, t]) if s == 1 else h[t]
            missed[s] = unused + accept * missed[s - 1] + wait * missed[s]
            from_step[t] += weights[s - 1] * total[s]
