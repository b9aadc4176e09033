"""Play a stored policy on simulated sequences."""

import math

import numpy as np

from stoptables.audit.bets import Results
from stoptables.audit.games import Array, Columns, Offers, Ranks, next_pick
from stoptables.model import limits
from stoptables.model.cell import Cell
from stoptables.model.horizons import Horizon


def trials_for(cell: Cell) -> int:
    """As many trials as take about a second at most."""
    work = cell.picks * (1 + len(cell.problem.weights) // 100)
    return max(100, min(50_000, 10**6 // work))


def play(cell: Cell, max_steps: int, rules: Columns, thresholds: Columns, trials: int, seed: int) -> dict[str, Results]:
    """The results for each stored figure. Rank problems play `rules`, and offers play `thresholds`."""
    problem, rng = cell.problem, np.random.default_rng(seed)
    # What lies past the steps that are solved is far below the tolerance.
    longest = max(max_steps, int(limits.steps(problem, cell.horizon, cell.n, cell.k, cell.picks)))
    length = np.minimum(_lengths(cell.horizon, cell.n, trials, rng), longest)
    game = Offers(cell, max_steps, thresholds, rng) if problem.offers else Ranks(cell, max_steps, rules, rng)
    weights = np.array(problem.weights or [1 / cell.picks if problem.law == "costs" else 1.0] * cell.picks)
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


def _lengths(horizon: Horizon, n: int, count: int, rng: np.random.Generator) -> Array:
    """Draws of N. To have N ≥ 1, draw when the first candidate comes, and then how many follow."""
    family, p, u = horizon.family, horizon.parameter, rng.random(count)
    if family == "fixed" or (family == "binomial" and p == 1):
        return np.full(count, n)
    if family == "uniform":
        return rng.integers(int(p), n + 1, count)
    if family == "geometric":
        return rng.geometric(1 / n, count)
    if family == "power_hazard":
        lasting = np.cumsum(-np.log(-np.expm1(-p * np.log(np.arange(n, 1, -1)))))
        return 1 + np.searchsorted(lasting, -np.log1p(-u))
    if family == "weights":
        return rng.choice(horizon.lengths, count, p=np.divide(horizon.weights, sum(horizon.weights)))
    if family == "mix":
        shares = np.array([part.weight for part in horizon.parts])
        counts = zip(horizon.parts, rng.multinomial(count, shares / shares.sum()), strict=True)
        return np.concatenate([_lengths(part.horizon, part.n, own, rng) for part, own in counts])
    rate = -n * math.log1p(-p) if family == "binomial" else n if family == "poisson" else p * math.log1p(n / p)
    rest = np.maximum(1 + np.log1p(u * math.expm1(-rate)) / rate, 0)  # the share of time after the first
    if family == "binomial":
        return np.asarray(1 + rng.binomial(np.minimum(rest * n, n - 1).astype(np.int64), p))
    if family == "poisson":
        return 1 + rng.poisson(n * rest)
    # A negative binomial is a Poisson number of logarithmic batches.
    return np.asarray(rng.logseries(n / (n + p), count) + rng.poisson(rng.gamma(p * rest, n / p)))
