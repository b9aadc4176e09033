"""What each search achieved, by its problem's own aim and in the unit of `value`."""

import numpy as np

from stoptables.model.arrays import Flags, Floats, Ints
from stoptables.model.problems import Problem
from stoptables.replays.searches import Searches
from stoptables.results.solution import Solution


def blind_draw(problem: Problem, k: int, length: Ints) -> Floats:
    """The expected worth of a blind draw, in searches of these lengths."""
    places = np.arange(1, length.max() + 1)
    if problem.sees_offers:
        means = np.array([offers.mean for offers in problem.offers])
        if not problem.by_step:
            return np.full(len(length), means[0])
        # A longer search has used every pick by the last step that has a distribution.
        worth, length = means, np.minimum(length, len(means))
    else:
        worth = problem.score(k, places)
    return np.asarray(np.cumsum(worth)[length - 1] / length)


def settle(
    solution: Solution, searches: Searches, accepted: Ints, worth: Floats, weights: Floats | None
) -> dict[str, Ints | Flags | Floats]:
    """Each search's `seen`, `picked`, `took_last` and `achieved`.

    `worth` is each candidate's, if picked. With weights, `weights` has the one that each accepted candidate filled.
    """
    problem, picks = solution.cell.problem, solution.picks
    owner, count = searches.search[accepted], len(searches.length)
    picked = np.bincount(owner, minlength=count)
    last_pick = np.zeros(count, dtype=np.int64)
    np.maximum.at(last_pick, owner, searches.t[accepted])
    seen = np.where(picked == picks, last_pick, searches.length)

    takes_last = problem.miss == "last" and not solution.policy.repeats
    took_last = (picked < picks) & (last_pick < searches.length) & takes_last
    at_end = np.where(took_last, worth[searches.start + searches.length - 1], 0.0)
    if len(short := np.flatnonzero(picks - picked - took_last)):
        free = _free_weights(solution, short, owner, weights, (picks - picked - took_last)[short])
        at_end[short] += _unused_worth(solution, searches.length[short], free)
    beta = problem.discount
    total = np.bincount(owner, worth[accepted] * beta ** (searches.t[accepted] - 1.0), count).astype(float)
    total += at_end * beta ** (searches.length - 1.0)
    if problem.has_losses:
        total /= picks
    looks = problem.cost * (seen if beta == 1 else -np.expm1(seen * np.log(beta)) / (1 - beta))
    achieved = total + looks if problem.minimises else total - looks
    return {"seen": seen, "picked": picked, "took_last": took_last, "achieved": achieved}


def _free_weights(solution: Solution, short: Ints, owner: Ints, filled: Floats | None, unused: Ints) -> Floats:
    """For each of the searches `short`, the weights of its unused picks, largest first and padded with 0."""
    weights = solution.cell.problem.weights
    if filled is None:
        return (np.arange(unused.max()) < unused[:, None]).astype(float)
    distinct, counts = np.unique(weights, return_counts=True)
    left, among = np.tile(counts, (len(short), 1)), np.isin(owner, short)
    np.subtract.at(left, (np.searchsorted(short, owner[among]), np.searchsorted(distinct, filled[among])), 1)
    free = np.zeros((len(short), unused.max()))
    free[np.arange(unused.max()) < unused[:, None]] = np.tile(distinct[::-1], len(short)).repeat(left[:, ::-1].ravel())
    return free


def _unused_worth(solution: Solution, length: Ints, free: Floats) -> Floats:
    """What the unused picks of searches of these lengths are worth, in the money of their last step."""
    problem = solution.cell.problem
    if solution.policy.repeats:
        # The search would have gone on, and the worth of going on with the s-th pick is its threshold.
        thresholds = solution.thresholds.filter(t=1)["threshold"].to_numpy()
        return np.asarray(free @ thresholds[: free.shape[1]])
    each = blind_draw(problem, solution.k, length) if problem.draws_blind else problem.fallback or 0.0
    return np.asarray(free.sum(axis=1) * each)
