"""What each search achieved, by its problem's own aim and in the unit of `value`."""

import math

import numpy as np

from stoptables.model.offers import Distribution
from stoptables.model.problems import Problem
from stoptables.replays.searches import Counts, Flags, Floats, Searches


def reward(problem: Problem, k: int, rank: Counts) -> Floats:
    """q(rank): a rank problem's reward, or its cost as a positive number."""
    match problem.kind:
        case "best" | "top_k":
            return (rank <= k).astype(float)
        case "kth_best":
            return np.asarray(rank == k, dtype=float)
        case "rank_reward":
            return np.asarray(np.take((*problem.reward, 0.0), rank - 1, mode="clip"))
        case "squared_rank":
            return np.square(rank, dtype=np.float64)
        case "expected_rank" | "rising_rank":
            product = np.ones(len(rank))
            for i in range(k):
                product *= rank + i
            return product
    raise AssertionError(f"no reward is defined for {problem.kind}")


def blind_draw(problem: Problem, k: int, length: Counts) -> Floats:
    """The expected worth of a blind draw, in searches of these lengths."""
    places = np.arange(1, length.max() + 1)
    if problem.law == "offers":
        means = np.array([_mean(offers) for offers in problem.offers])
        if not problem.by_step:
            return np.full(len(length), means[0])
        # A longer search has used every pick by the last step that has a distribution.
        worth, length = means, np.minimum(length, len(means))
    else:
        worth = reward(problem, k, places)
    return np.asarray(np.cumsum(worth)[length - 1] / length)


def _mean(offers: Distribution) -> float:
    given = offers.parameters
    match offers.family:
        case "values":
            return float(np.average(offers.values, weights=offers.weights))
        case "uniform" | "integers":
            return (given[0] + given[1]) / 2
        case "normal" | "exponential":
            return given[0]
        case "lognormal":
            return math.exp(given[0] + given[1] ** 2 / 2)
    raise AssertionError(f"no mean is defined for {offers.family}")


def settle(
    problem: Problem, k: int, picks: int, searches: Searches, accepted: Counts, worth: Floats
) -> dict[str, Counts | Flags | Floats]:
    """Each search's `seen`, `picked`, `took_last` and `achieved`. `worth` is each candidate's, if picked."""
    owner, count = searches.search[accepted], len(searches.length)
    picked = np.bincount(owner, minlength=count)
    last_pick = np.zeros(count, dtype=np.int64)
    np.maximum.at(last_pick, owner, searches.t[accepted])
    seen = np.where(picked == picks, last_pick, searches.length)

    took_last = (picked < picks) & (last_pick < searches.length) & (problem.miss == "last")
    total = np.bincount(owner, worth[accepted], count).astype(float)
    total[took_last] += worth[(searches.start + searches.length - 1)[took_last]]
    draws = picks - picked - took_last
    if problem.miss != "nothing" and len(short := np.flatnonzero(draws)):
        total[short] += draws[short] * blind_draw(problem, k, searches.length[short])
    if problem.law == "costs":
        total /= picks
    looks = problem.cost * seen
    achieved = total + looks if problem.minimises else total - looks
    return {"seen": seen, "picked": picked, "took_last": took_last, "achieved": achieved}
