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
from stoptables.solver.evaluate.worth import Worth, worth
from stoptables.solver.hazards import Floats
from stoptables.solver.jit.compiler import kernel

# A policy, given a horizon's worth: the chance of accepting and the gain, by picks left and step.
Policy = Callable[[Worth], tuple[Floats, Floats]]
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
        steps = mine if same else worth(truth)
        results = {name: _follow(planned, steps, *one(steps)) for name, one in policies.items()}
        for name, figures in {"optimal": best, **results}.items():
            regret = (best["value"] - figures["value"]) * (-1 if planned.problem.minimises else 1)
            rounding = abs(regret) <= 1e-12 * abs(best["value"])
            shown = {**figures, "value": best["value"]} if rounding else figures
            names = {"true_horizon": truth.horizon.name, "true_n": truth.n, "policy": name}
            rows.append({**names, **shown, "optimum": best["value"], "regret": 0.0 if rounding else regret})
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _stored(cell: Cell, answers: Answers) -> Policy:
    table = "thresholds" if cell.problem.law == "offers" else "rules"
    last = int(answers["solutions"]["max_steps"][0])
    return partial(_by_thresholds if table == "thresholds" else _by_rules, cell, last, answers[table])


def _by_rules(cell: Cell, last: int, rules: Mapping[str, Any], steps: Worth) -> tuple[Floats, Floats]:
    assert steps.bands
    lengths = np.maximum(np.minimum(rules["t_to"], len(steps.h)) - rules["t_from"] + 1, 0).astype(np.int64)
    s, t, low, high = (
        np.repeat(rules[name], lengths).astype(np.int64) for name in ("picks_left", "t_from", "rank_from", "rank_to")
    )
    t += np.arange(len(t)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    low, high = np.minimum(low, t + 1), np.minimum(high, t)
    shape, places = (cell.picks, len(steps.h)), (s - 1) * len(steps.h) + t - 1
    count, gain = (
        np.bincount(places, terms, math.prod(shape)).astype(float).reshape(shape)
        for terms in (high - low + 1, steps.bands(t, low, high))
    )
    chance = count / np.arange(1, len(steps.h) + 1)
    chance[:, last:], gain[:, last:] = 1, steps.whole[last:]
    return chance, gain


def _by_thresholds(cell: Cell, last: int, table: Mapping[str, Any], steps: Worth) -> tuple[Floats, Floats]:
    assert steps.beating
    thresholds = np.full((cell.picks, len(steps.h)), np.inf if cell.problem.buy else -np.inf)
    reached = table["t"] <= len(steps.h)
    thresholds[table["picks_left"][reached] - 1, table["t"][reached] - 1] = table["threshold"][reached]
    return steps.beating(thresholds)


def _forced(cell: Cell, last: int, steps: Worth) -> NDArray[np.bool_]:
    t, left = np.arange(1, len(steps.h) + 1), np.arange(1, cell.picks + 1)[:, None]
    return t > last - left * cell.horizon.ends_by(cell.n)


def _reservation(cell: Cell, last: int, threshold: float, steps: Worth) -> tuple[Floats, Floats]:
    """Accept each offer that beats one threshold."""
    assert steps.beating
    return steps.beating(np.where(_forced(cell, last, steps), np.inf if cell.problem.buy else -np.inf, threshold))


def _cutoff(cell: Cell, last: int, skip: int, steps: Worth) -> tuple[Floats, Floats]:
    """Pass `skip` candidates, then accept each that is the best so far."""
    assert steps.record is not None
    t, forced = np.arange(1, len(steps.h) + 1), _forced(cell, last, steps)
    return np.where(forced, 1.0, (t > skip) / t), np.where(forced, steps.whole, (t > skip) * steps.record)


def _best_cutoff(cell: Cell, last: int, steps: Worth) -> int:
    from_step = _walk(cell, steps, *_cutoff(cell, last, 0, steps))[0]
    reached = np.cumprod(np.append(1.0, steps.keep[:-1]))
    passing = reached * (steps.h * (steps.first + (cell.picks - 1) * steps.blind) - _look(cell))
    totals = (np.append(0.0, np.cumsum(passing)[:-1]) + reached * from_step)[: last - cell.picks + 1]
    # Of cutoffs that tie, take the last of the first run: a tie passes, but not into a tail never reached.
    good = np.append(totals >= totals.max() - 1e-14 * abs(totals.max()), False)
    first = int(np.argmax(good))
    return first + int(np.argmin(good[first:])) - 1


def _look(cell: Cell) -> float:
    """The cost of a look, against the total over all picks: rank costs are reported per pick."""
    return cell.problem.cost * (cell.picks if cell.problem.law == "costs" else 1)


def _walk(cell: Cell, steps: Worth, chance: Floats, gain: Floats) -> tuple[Floats, float, float]:
    """The total from each step on, E T, and the chance of a pick unused."""
    # Slots with weights are as many nested searches, one for each count of the largest weights.
    weights = np.array(cell.problem.weights or (1.0,) * cell.picks)
    from_step, state = np.empty(len(steps.h)), np.zeros((3, cell.picks + 1))
    ends = (steps.h, steps.keep, steps.first, steps.blind)
    _back(*ends, chance, gain, _look(cell), -np.diff(weights, append=0), state, from_step)
    return from_step, float(state[1, -1]), float(state[2, -1])


def _follow(cell: Cell, steps: Worth, chance: Floats, gain: Floats) -> dict[str, Any]:
    from_step, seen, missed = _walk(cell, steps, chance, gain)
    value = from_step[0] / (-cell.picks if cell.problem.law == "costs" else -1 if cell.problem.buy else 1)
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
    total, seen, missed = state[0], state[1], state[2]
    for t in range(h.size - 1, -1, -1):
        from_step[t] = 0.0
        for s in range(weights.size, 0, -1):
            accept, decline = keep[t] * chance[s - 1, t], keep[t] * (1 - chance[s - 1, t])
            now = gain[s - 1, t] + h[t] * (first[t] + (s - 1) * blind[t]) - cost
            total[s] = now + accept * total[s - 1] + decline * total[s]
            seen[s] = 1 + accept * seen[s - 1] + decline * seen[s]
            unused = h[t] * (1 - chance[0, t]) if s == 1 else h[t]
            missed[s] = unused + accept * missed[s - 1] + decline * missed[s]
            from_step[t] += weights[s - 1] * total[s]
