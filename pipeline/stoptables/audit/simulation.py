"""Play a stored policy on simulated sequences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stoptables.audit.bets import Results
from stoptables.audit.games import Columns, Offers, Ranks, next_pick
from stoptables.audit.samplers import Array, draw_lengths
from stoptables.model import limits
from stoptables.model.cell import Cell
from stoptables.model.notation import spell


def trials_for(cell: Cell) -> int:
    """As many trials as take about a second at most."""
    work = cell.picks * (1 + len(cell.problem.weights) // 100)
    return max(100, min(50_000, 10**6 // work))


@dataclass
class _Trials:
    """Where each trial stands."""

    length: Array
    seen: Array
    left: Array  # picks
    free: Array  # weights, largest first; the first `left` of them are free
    total: Array  # gained or lost, without the cost of looks
    best: Array  # 1 if the best of all was picked
    good: dict[float, Array]  # for each level, how many candidates at least that good were had


def name_outcome(level: float) -> str:
    return f"the outcome at level {spell(level)}"


def play(
    cell: Cell,
    max_steps: int,
    rules: Columns,
    thresholds: Columns,
    trials: int,
    seed: int,
    levels: Sequence[float] = (),
) -> dict[str, Results]:
    """The results for each stored figure and outcome. Rank problems play `rules`, and offers play `thresholds`."""
    problem, rng = cell.problem, np.random.default_rng(seed)
    # What lies past these steps is far below the tolerance.
    far = replace(problem, epsilon=1e-30) if cell.horizon.is_endless else problem
    longest = max(max_steps, int(limits.steps(far, cell.horizon, cell.n, cell.k, cell.picks)))
    game = Offers(cell, max_steps, thresholds, rng) if problem.offers else Ranks(cell, max_steps, rules, rng)
    now = _Trials(
        length=np.minimum(draw_lengths(cell.horizon, cell.n, trials, rng), longest),
        seen=np.zeros(trials, dtype=np.int64),
        left=np.full(trials, cell.picks),
        free=np.tile(problem.weights, (trials, 1)),
        total=np.zeros(trials),
        best=np.zeros(trials),
        good={level: np.zeros(trials) for level in levels},
    )
    for s in range(cell.picks, 0, -1):
        _play_pick(cell, game, now, s)
    known = np.where(now.seen > max_steps, np.nan, 1.0)
    beta = problem.discount
    looks = now.seen if beta == 1 else -np.expm1(now.seen * math.log(beta)) / (1 - beta)
    value = now.total + looks * (problem.cost if problem.minimises else -problem.cost)
    results = {
        "value": Results(known * value, *_bound_value(cell, game, longest)),
        "expected_stop": Results(known * now.seen, 1, longest),
        "p_miss": Results(known * (now.left > 0), 0, 1),
        **{name_outcome(level): Results(known * count, 0, cell.picks) for level, count in now.good.items()},
    }
    return results if problem.offers else {**results, "p_best": Results(known * now.best, 0, cell.picks)}


def _play_pick(cell: Cell, game: Ranks | Offers, now: _Trials, s: int) -> None:
    """Take each trial that has s picks left to its next pick, or to its end."""
    problem = cell.problem
    who = np.flatnonzero((now.left == s) & (now.seen < now.length))
    t, observed, picked = next_pick(game, s, now.seen[who], now.length[who], problem.decline)
    final, ended = game.settle(t, observed, now.length[who]), t == now.length[who]
    had = picked | (problem.miss == "last")
    unused = ended * (s - had)
    weight: Array | float = 1 / cell.picks if problem.has_losses else 1.0
    unused_weight = unused * weight
    if problem.weights and isinstance(game, Offers):
        slot = np.argmax(observed > game.bars[:s, np.minimum(t, game.bars.shape[1]) - 1], axis=0)
        weight, own = now.free[who, slot], now.free[who, :s]
        unused_weight = ended * (own.sum(axis=1) - had * weight)
        now.free[who, : s - 1] = np.where(np.arange(s - 1) < slot[:, None], own[:, :-1], own[:, 1:])
    blind = game.blind(t) if problem.draws_blind else None  # one draw stands for all the unused picks
    each_unused = (problem.fallback or 0) if blind is None else game.score(blind)
    gained = had * weight * game.score(final) + unused_weight * each_unused
    now.total[who] += gained * problem.discount ** (t - 1.0)
    now.best[who] += picked & (final == 1)
    for level, count in now.good.items():
        count[who] += had * game.reaches(final, level) + (0 if blind is None else unused * game.reaches(blind, level))
    now.seen[who], now.left[who] = t, s - picked


def _bound_value(cell: Cell, game: Ranks | Offers, longest: int) -> tuple[float, float, float]:
    """The least and the most that a trial can achieve, and the size of the numbers that go into it."""
    problem = cell.problem
    low, high, size = game.bounds(longest)
    worths = [low, high] if problem.draws_blind else [low, high, problem.fallback or 0]
    if problem.discount < 1:
        worths.append(0)
    weights = np.array(problem.weights or [1 / cell.picks if problem.has_losses else 1.0] * cell.picks)
    ends = np.outer(weights, worths)
    cost = problem.cost if problem.minimises else -problem.cost
    least = float(ends.min(axis=1).sum()) + min(cost, cost * longest)
    most = float(ends.max(axis=1).sum()) + max(cost, cost * longest)
    return least, most, max(size, abs(problem.fallback or 0)) * float(np.abs(weights).sum()) + problem.cost
