"""What each search achieved, by its problem's own aim and in the unit of `value`."""

import numpy as np

from stoptables.model.problems import Problem
from stoptables.replays.searches import Counts, Flags, Floats, Searches


def blind_draw(problem: Problem, k: int, length: Counts) -> Floats:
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
    if problem.has_losses:
        total /= picks
    looks = problem.cost * seen
    achieved = total + looks if problem.minimises else total - looks
    return {"seen": seen, "picked": picked, "took_last": took_last, "achieved": achieved}
