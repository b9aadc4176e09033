"""Follow a policy through many searches at once."""

import numpy as np

from stoptables.model.arrays import Floats, Ints, join_ranges
from stoptables.replays.searches import Searches
from stoptables.results.policy import Policy

_FIRST_WINDOW = 8


def follow(policy: Policy, searches: Searches, observed: Floats | Ints) -> Ints:
    """The places of the candidates accepted, ascending.

    For each pick, every search looks ahead through a window that doubles until it holds a candidate to
    accept. So a row is tested a few times at most, however many picks there are.
    """
    place, end = searches.start, searches.start + searches.length
    accepted = []
    for left in range(policy.cell.picks, 0, -1):
        accepts, found, width = policy.judge(left, searches.longest), [], _FIRST_WINDOW
        while len(place):
            sizes = np.minimum(end - place, width)
            owner, window = np.repeat(np.arange(len(place)), sizes), join_ranges(place, sizes)
            hit = accepts(searches.t[window], observed[window])
            served, first = np.unique(owner[hit], return_index=True)
            found.append(window[hit][first])
            waiting = place + sizes < end
            waiting[served] = False
            place, end, width = (place + sizes)[waiting], end[waiting], 2 * width
        accepted.append(np.concatenate(found))
        place = accepted[-1] + 1
        end = (searches.start + searches.length)[searches.search[accepted[-1]]]
        place, end = place[place < end], end[place < end]
        if not len(place):
            break
    return np.sort(np.concatenate(accepted))


def weights_taken(weights: tuple[float, ...], slot: Ints, search: Ints) -> Floats:
    """The weight that each pick filled, when it took the slot-th largest one still free in its search."""
    first = np.searchsorted(search, search)
    turn, index = np.arange(len(slot)) - first, slot - 1
    # Put each pick's weight back, the latest first: the picks after it then count one more from there on.
    for earlier in reversed(range(int(turn.max(initial=0)))):
        later = np.flatnonzero(turn > earlier)
        index[later] += index[later] >= slot[first[later] + earlier] - 1
    return np.array(weights)[index]
