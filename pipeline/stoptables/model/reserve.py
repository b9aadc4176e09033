"""The reserve: the worst offer that may be accepted.

A solver need not know of it. Worse offers are replaced by one so bad that no policy would take it, and the
thresholds are raised to the reserve afterwards.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from stoptables.model.arrays import Floats, Lists
from stoptables.model.problems import Problem
from stoptables.model.segments import Segments

_LONGEST_SEARCH = 1e8  # steps, by the limits


def raise_to_reserve(thresholds: Floats, reserve: Floats | float | None, buy: bool) -> Floats:
    """To the double beside it, so that an offer equal to the reserve is accepted. NaN or None stands for none."""
    bar = np.nextafter(np.nan if reserve is None else reserve, np.inf if buy else -np.inf)
    return np.asarray((np.fmin if buy else np.fmax)(thresholds, bar))


def replace_worse_offers(segments: Segments) -> Segments:
    """Segments that all have a reserve, as ones that have none but the same policy."""
    segments, options, sign = segments.list_all(), segments.options, -1 if segments.problem.buy else 1
    owner, weights = np.repeat(np.arange(len(segments)), segments.values.sizes), segments.all_weights
    meets = sign * segments.values.flat >= sign * options["reserve"][owner]
    chance = np.bincount(owner, weights * meets) / np.bincount(owner, weights) * (1 - options["decline"])
    # A pick is worth no less than waiting for the first offer that meets the reserve, and so is no threshold.
    wait = 1 / np.maximum(chance, 1 / _LONGEST_SEARCH)
    least = np.fmin(sign * options["fallback"], sign * options["reserve"]).clip(None, 0) - options["cost"] * wait
    # A power of ten, as the solver reads each offer as a decimal.
    bad = np.where(least < 0, -(10 ** np.ceil(np.log10(np.maximum(-2 * least, 1e-100)))), 0)
    values = Lists(np.where(meets, segments.values.flat, sign * bad[owner] + 0.0), segments.values.sizes)
    return replace(segments, values=values, options={**options, "reserve": np.full(len(segments), np.nan)})


def without_reserve(problem: Problem) -> Problem:
    return problem if problem.reserve is None else _replace_for_one(problem)


@lru_cache(maxsize=4)
def _replace_for_one(problem: Problem) -> Problem:
    return replace_worse_offers(Segments.of(problem)).problem_at(0)
