"""Play a stored policy on simulated sequences."""

import numpy as np

from stoptables.audit.bets import Results
from stoptables.audit.games import Columns, Offers, Ranks, next_pick
from stoptables.audit.samplers import draw_lengths
from stoptables.model import limits
from stoptables.model.cell import Cell


def trials_for(cell: Cell) -> int:
    """As many trials as take about a second at most."""
    work = cell.picks * (1 + len(cell.problem.weights) // 100)
    return max(100, min(50_000, 10**6 // work))


def play(cell: Cell, max_steps: int, rules: Columns, thresholds: Columns, trials: int, seed: int) -> dict[str, Results]:
    """The results for each stored figure. Rank problems play `rules`, and offers play `thresholds`."""
    problem, rng = cell.problem, np.random.default_rng(seed)
    # What lies past the steps that are solved is far below the tolerance.
    longest = max(max_steps, int(limits.steps(problem, cell.horizon, cell.n, cell.k, cell.picks)))
    length = np.minimum(draw_lengths(cell.horizon, cell.n, trials, rng), longest)
    game = Offers(cell, max_steps, thresholds, rng) if problem.offers else Ranks(cell, max_steps, rules, rng)
    weights = np.array(problem.weights or [1 / cell.picks if problem.has_losses else 1.0] * cell.picks)
    free = np.tile(problem.weights, (trials, 1))
    total, best = np.zeros(trials), np.zeros(trials)
    seen, left = np.zeros(trials, dtype=np.int64), np.full(trials, cell.picks)
    for s in range(cell.picks, 0, -1):
        who = np.flatnonzero((left == s) & (seen < length))
        t, observed, accepted = next_pick(game, s, seen[who], length[who])
        reward, is_best = game.settle(t, observed, length[who])
        weight = weights[0]
        if problem.weights and isinstance(game, Offers):
            slot = np.argmax(observed > game.bars[:s, np.minimum(t, max_steps + 1) - 1], axis=0)
            weight, own = free[who, slot], free[who, :s]
            free[who, : s - 1] = np.where(np.arange(s - 1) < slot[:, None], own[:, :-1], own[:, 1:])
        taken = accepted | (problem.miss == "last")
        total[who] += weight * reward * taken
        best[who] += is_best & accepted
        if problem.miss != "nothing":
            ended = t == length[who]  # one blind draw stands for all the unused picks
            total[who[ended]] += weight * (s - taken[ended]) * game.blind(t[ended])
        seen[who], left[who] = t, s - accepted
    known = np.where(seen > max_steps, np.nan, 1.0)
    low, high, size = game.bounds(longest)
    ends = np.outer(weights, [low, high, 0] if problem.miss == "nothing" else [low, high])
    cost = problem.cost if problem.minimises else -problem.cost
    least = float(ends.min(axis=1).sum()) + min(cost, cost * longest)
    most = float(ends.max(axis=1).sum()) + max(cost, cost * longest)
    scale = size * float(np.abs(weights).sum()) + problem.cost
    results = {
        "value": Results(known * (total + cost * seen), least, most, scale),
        "expected_stop": Results(known * seen, 1, longest),
        "p_miss": Results(known * (left > 0), 0, 1),
    }
    return results if problem.offers else {**results, "p_best": Results(known * best, 0, cell.picks)}
