"""The picture of outcomes: the chance of ending at least this well, against the level."""

from bisect import bisect_left
from fractions import Fraction

import numpy as np
from matplotlib.figure import Figure

from stoptables.model.offer_families import Distribution
from stoptables.plots import style as look
from stoptables.results.solution import Solution

_LEVELS = 24
_WORST_RANK = 1000


def draw_outcomes(solution: Solution) -> Figure:
    cell, (level, chance) = solution.cell, np.array(sorted(solution.outcome_rows), float).T
    problem = cell.problem
    figure, (axes,) = look.sheet(look.heading(cell), look.summary(solution))
    steps = "steps-post" if problem.buy else "steps-pre"  # between two offers, the chance is that of the better
    discrete = problem.sees_offers and all(offers.discrete for offers in problem.offers)
    axes.plot(level, chance, marker="o", markersize=4, drawstyle=steps if discrete else "default", **look.LINES[0])
    if problem.sees_offers:
        axes.set_xlabel(f"an offer of this much or {'less' if problem.buy else 'more'}")
    else:
        axes.set_xlabel("this rank or better, among all the candidates")
        if level[-1] > 30 * level[0]:
            axes.set_xscale("log")
            look.log_ticks(axes.xaxis, level[-1] / level[0])
        else:
            look.whole_ticks(axes.xaxis)
    axes.set_ylabel("chance of ending with one" if cell.picks == 1 else "expected number of such picks")
    axes.set_ylim(0, 1.03 * cell.picks)
    axes.grid(color="#e6e6e6")
    return figure


def choose_levels(solution: Solution) -> list[float]:
    """Levels that show the whole curve."""
    problem = solution.cell.problem
    if not problem.sees_offers:
        return sorted(set(np.geomspace(1, min(solution.n, _WORST_RANK), _LEVELS).round().tolist()))
    sign, rarest = -1 if problem.buy else 1, 0.05 / solution.expected_stop
    ends = [_find_offer(offers, chance, sign) for offers in set(problem.offers) for chance in (0.999, rarest)]
    low, high = min(ends), max(ends)
    levels = np.linspace(low, high, _LEVELS)
    if all(offers.discrete for offers in problem.offers):
        return sorted({_snap(problem.offers, level) for level in levels.tolist()})
    return sorted(set(levels.tolist()))


def _find_offer(offers: Distribution, chance: float, sign: int) -> float:
    """The offer that is beaten with about this chance, by bisection."""
    low, high = (Fraction(offers.size or 1) * end for end in (-(10**9), 10**9))
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if offers.record.tail(offers, middle, sign)[0] > chance else (low, middle)
    offer = float(f"{float(sign * high):.12g}")
    return offer if abs(offer) > 1e-15 * offers.size else 0.0


def _snap(distributions: tuple[Distribution, ...], level: float) -> float:
    """The nearest offer that can come."""
    places = ((offers.possible, bisect_left(offers.possible, level)) for offers in distributions)
    near = [float(value) for values, place in places for value in values[max(place - 1, 0) : place + 1]]
    return min(near, key=lambda value: abs(value - level))
