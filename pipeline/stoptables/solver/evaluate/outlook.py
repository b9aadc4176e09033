"""The outlook for offers: what is still to come from each state, if the stored thresholds are followed.

With s picks left at step t, let p be the chance of a pick, h the hazard and u the worth of an unused pick:

    V_t(s) = E[X; picked] ∓ cost + h·(s − p)·u + (1−h)·β·(p·V_{t+1}(s−1) + (1−p)·V_{t+1}(s))

If `miss` is last, the candidate who turns out to be the last is had either way. The chance of a miss and the steps to
come follow the same recursion, with their own terms.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stoptables.model import limits
from stoptables.model.arrays import Floats, Ints
from stoptables.model.horizons import Horizon
from stoptables.model.segments import Segments
from stoptables.solver import distributions, hazards
from stoptables.solver.answers import Answers, Columns
from stoptables.solver.batch import solve_batch
from stoptables.solver.distributions import OfferTable
from stoptables.solver.evaluate.offer_sums import past_threshold
from stoptables.solver.jit.compiler import kernel
from stoptables.solver.recursion import LAST

_FAR_OUT = 1e-20  # an unbounded horizon is followed until this share of epsilon is left


class _Cells(NamedTuple):
    segment: Ints
    picks: Ints
    steps: Ints  # that have thresholds
    cost: Floats  # as it adds to the value
    odds_start: Ints  # the odds of ending at step t are odds[odds_start + t]


def find_outlook(segments: Segments, horizon: Horizon, place: Ints, n: Ints, picks: Ints, solved: Answers) -> Columns:
    """For cells as `solve_offers` takes them, from their rows. Under endless, t = 1 stands for every step."""
    problem, ones, stored = segments.problem, np.ones_like(n), solved["solutions"]["max_steps"]
    if horizon.is_endless:
        rows = {name: column[solved["thresholds"]["t"] == 1] for name, column in solved["thresholds"].items()}
        steps, odds, odds_start = ones, np.empty(0), ones
    else:
        if not horizon.bounded:  # the policy is needed far past its stored steps, so that the cut moves none of them
            spread = math.exp(float(limits.log_spread(problem, 1, 1, 1)))
            problem = replace(problem, epsilon=min(problem.epsilon, spread) * _FAR_OUT)
            solved = solve_batch(problem, horizon, n, ones, picks, ones > 0)
        laid = hazards.lay_out(problem, horizon, n, ones, picks)
        rows, steps, odds, odds_start = solved["thresholds"], solved["solutions"]["max_steps"], laid.odds, laid.start
    cells = _Cells(place, picks, steps, segments.options["cost"][place] * (1 if problem.buy else -1), odds_start)
    table, figures = distributions.lay_out_segments(segments, 0), np.empty((3, len(rows["t"])))
    state = np.empty((3, picks.max() + 1))
    _look_ahead(table, cells, rows["threshold"], odds, horizon.is_endless, problem.buy, state, figures)
    kept = rows["t"] <= stored[rows["cell"]]
    found = {"value": figures[0], "p_miss": figures[1].clip(0, 1), "expected_steps": figures[2]}
    return {name: column[kept] for name, column in ({x: rows[x] for x in ("cell", "picks_left", "t")} | found).items()}


@kernel
def _look_ahead(
    table: OfferTable,
    cells: _Cells,
    thresholds: Floats,
    odds: Floats,
    endless: bool,
    buy: bool,
    state: Floats,
    figures: Floats,
) -> None:
    value, missed, seen, first = state[0], state[1], state[2], 0
    for c in range(cells.segment.size):
        own, picks, last = cells.segment[c], cells.picks[c], cells.steps[c]
        beta, taken, takes_last = table.terms[own].discount[0], table.terms[own].taken[0], table.terms[own].miss == LAST
        for s in range(picks + 1):
            value[s] = missed[s] = seen[s] = 0.0
        for t in range(last, 0, -1):
            j = min(t, table.by_step.shape[1]) - 1
            offers, u = table.distinct[table.by_step[own, j]], table.unused[own, j].real
            ending = odds[cells.odds_start[c] + t] if odds.size else 0.0
            h, keep = (1.0, 0.0) if t == last else (ending / (1 + ending), 1 / (1 + ending))
            for i in range(picks):
                s = i + 1 if endless else picks - i  # each needs s − 1 as it is at the next step
                at = first + (s - 1) * last + t - 1
                chance, gain = past_threshold(table, offers, thresholds[at], buy)
                p, gain = chance * taken, gain * taken
                if endless:
                    value[s] = (gain + cells.cost[c] + beta * p * value[s - 1]) / (1 - beta + beta * p)
                    seen[s] = seen[s - 1] + 1 / p
                else:
                    now = keep * gain + h * (offers.mean.real + (s - 1) * u) if takes_last else gain + h * (s - p) * u
                    value[s] = now + cells.cost[c] + keep * beta * (p * value[s - 1] + (1 - p) * value[s])
                    missed[s] = h * (1 - p if s == 1 else 1.0) + keep * (p * missed[s - 1] + (1 - p) * missed[s])
                    seen[s] = 1 + keep * (p * seen[s - 1] + (1 - p) * seen[s])
                figures[0, at], figures[1, at], figures[2, at] = value[s], missed[s], seen[s]
        first += picks * last
