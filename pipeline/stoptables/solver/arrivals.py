"""Offers that come at random times: a Poisson number in each step, which are gone through best first.

With X(j) the step's j-th best offer, s picks left, u the fallback, β the discount and d the chance of a decline:

    θ_n(s) = u,    θ_t(s) = β·(V_{t+1}(s) − V_{t+1}(s−1))
    V_t(s) = Σ_{j≤s} [ θ_t(j) − cost + E (X(j) − θ_t(s−j+1))⁺ ]
    P(X(j) > x) = P(Poisson(rate·(1−d)·P(X > x)) ≥ j)

Under the horizon endless, θ is the fixed point. Axes are in the order t or j, segment, s. A price is a negative reward.
"""

from collections.abc import Iterator
from functools import cache
from math import lgamma

import numpy as np

from stoptables.model import limits
from stoptables.model.arrays import Floats, Ints
from stoptables.model.errors import InputError
from stoptables.model.problems import DEFAULT_EPSILON
from stoptables.model.segments import Segments
from stoptables.solver.courses import Course, count_steps
from stoptables.solver.markets import Market, find_markets

_ENDED = 1e-15  # a smaller chance that an endless search goes on changes no figure


class Step:
    """The offers of a step with one rate."""

    def __init__(self, market: Market, rate: Floats) -> None:
        self.offers, self.rate, self.depth = market.offers, rate, market.depth
        knots = self.offers.knots
        pieces = self._integrate(knots, np.append(knots[:, 1:], knots[:, -1:], axis=1))
        self._at_knots = pieces[..., ::-1].cumsum(axis=2)[..., ::-1]

    def excess(self, theta: Floats) -> Floats:
        """E (X(j) − θ)⁺, which is the integral of P(X(j) > x) from θ up."""
        knots, row = self.offers.knots, np.arange(len(theta))[:, None]
        following = np.minimum(self.offers.count_knots(theta), knots.shape[1] - 1)
        rest = self._integrate(theta, np.maximum(knots[row, following], theta))
        return np.asarray(self._at_knots[:, row, following] + rest)

    def _integrate(self, low: Floats, high: Floats) -> Floats:
        chances = (
            weight * _at_least(self.rate * self.offers.above(low + share * (high - low)), self.depth)
            for share, weight in self.offers.nodes
        )
        return (high - low) * sum(chances)


def _at_least(mean: Floats, depth: int) -> Floats:
    """P(Poisson(mean) ≥ j), for j from 1 to the depth."""
    some = -np.expm1(-mean)[None]
    if depth == 1:
        return some
    j, log_factorials = _count_up(depth - 1)
    exactly = np.exp(np.maximum(j * np.log(np.maximum(mean, 1e-300)) - mean - log_factorials, -600))
    return np.concatenate([some, np.maximum(some - exactly.cumsum(axis=0), 0)])


@cache
def _count_up(last: int) -> Floats:
    return np.array([(j, lgamma(j + 1)) for j in range(1, last + 1)]).T[..., None, None]


def _add_picks(each: Floats) -> Floats:
    """Σ_{j≤s} each(j, s−j+1): the j-th pick of a step that began with s picks is made with s−j+1 left."""
    total: Floats = each[0].copy()
    for j in range(1, len(each)):
        total[:, j:] += each[j, :, :-j]
    return total


def _by_pick(totals: Floats) -> Floats:
    """f(s) − f(s−1), where f(0) = 0."""
    changes = totals.copy()
    changes[:, 1:] -= totals[:, :-1]
    return changes


def _go_back(market: Market) -> tuple[Floats, Floats]:
    """θ and V."""
    rates, below_best = market.rates, np.nextafter(market.offers.best, -np.inf)
    thetas, worths = np.empty((2, len(rates), len(market.cost), market.picks))
    theta, is_new = market.fallback.repeat(market.picks, 1), np.append((rates[:-1] != rates[1:]).any((1, 2)), True)
    for t in reversed(range(len(rates))):
        if is_new[t]:
            step = Step(market, rates[t])
        gain = np.maximum(_by_pick(_add_picks(step.excess(theta))), 0)
        # Waiting never earns quite the best offer, so rounding must not make the policy pass that.
        worth = np.minimum(theta + gain, np.maximum(theta, below_best)) - market.cost
        thetas[t], worths[t] = theta, np.minimum.accumulate(worth, axis=1)
        theta = market.discount * worths[t]
    return thetas, worths.cumsum(axis=2)


def _find_fixed_point(market: Market) -> Floats:
    """θ(s)/β = θ(s) − cost + E (X(1) − θ(s))⁺ + a part that fewer picks settle. Newton's method rises to that θ."""
    step, interest = Step(market, market.rates[0]), 1 / market.discount - 1
    thetas, gains = np.empty((len(interest), market.picks)), np.zeros((len(interest), market.picks + market.depth))
    theta, below_best = market.offers.knots[:, :1], np.nextafter(market.offers.best, -np.inf)
    for s in range(market.picks):
        settled = gains[:, [s]] - (gains[:, [s - 1]] if s else 0) - market.cost
        theta, floor = np.minimum(theta, below_best), np.full_like(theta, -np.inf)
        while (theta > floor).any():
            floor = np.where(floor == -np.inf, -np.finfo(float).max, theta)  # the first move may be downward
            slope = interest - np.expm1(-step.rate * market.offers.above(theta))
            move = (step.excess(theta)[0] + settled - interest * theta) / np.maximum(slope, 1e-200)
            theta = np.clip(theta + move, floor, below_best)
        thetas[:, [s]] = theta
        gains[:, s : s + market.depth] += step.excess(theta)[..., 0].T
    return np.minimum.accumulate(thetas, axis=1)


def _move(state: Floats, taken: Floats) -> tuple[Floats, Floats]:
    """From the chance of each s before a step: that after it, and the chance that the search ends in it."""
    used = state * taken[0]  # the chance that the s-th pick is used in this step
    for j in range(1, len(taken)):
        used[:, :-j] += state[:, j:] * taken[j, :, :-j]
    state = state - used
    state[:, :-1] += used[:, 1:]
    return np.where(state > 1e-200, state, 0), used[:, 0]  # denormals are slow


def _start(market: Market) -> Floats:
    return np.tile(np.arange(1.0, market.picks + 1) == market.picks, (len(market.cost), 1)).astype(float)


def _solve_fixed(market: Market, outlook: bool) -> Course:
    thetas, values = _go_back(market)
    n, count, _ = thetas.shape
    beating = np.array([rate * market.offers.above(theta) for rate, theta in zip(market.rates, thetas, strict=True)])
    states, ends = np.empty((n + 1, count, market.picks)), np.empty((n, count))
    states[0] = _start(market)
    for t in range(n):
        states[t + 1], ends[t] = _move(states[t], _at_least(beating[t], market.depth))
    ends[-1] = states[-2].sum(axis=1)
    is_open = (market.rates[..., 0] > 0) & (beating[..., -1] > 0)
    p_pick, p_miss = states[:-1] * -np.expm1(-beating), states[-1].sum(axis=1)
    ahead = (values, *_look_ahead(beating, market.depth)) if outlook else None
    return Course(values[0, :, -1], thetas, p_pick, ends, p_miss, is_open, np.full(count, n), ahead)


def _look_ahead(beating: Floats, depth: int) -> tuple[Floats, Floats]:
    """For each state, the chance of ending with a pick unused, and the mean number of steps to come."""
    p_miss, steps = np.zeros((2, len(beating) + 1, *beating.shape[1:]))
    p_miss[-1] = 1
    for t in reversed(range(len(beating))):
        taken = _at_least(beating[t], depth)
        p_miss[t] = p_miss[t + 1] - _add_picks(taken * _by_pick(p_miss[t + 1]))
        steps[t] = 1 + np.maximum(steps[t + 1] - _add_picks(taken * _by_pick(steps[t + 1])), 0)
    return p_miss[:-1], steps[:-1]


def _settle_endless(market: Market) -> tuple[Floats, Floats, Floats]:
    """θ; the chance of at least j offers above it; and the mean number of steps that the s-th pick adds."""
    theta = _find_fixed_point(market)
    taken, waits = _at_least(market.rates[0] * market.offers.above(theta), market.depth), np.zeros(theta.shape)
    for s in range(market.picks):
        j = np.arange(1, min(s + 1, market.depth))
        shared = np.cumsum(taken[j, :, s - j] * waits[:, s - j].T, axis=0)[-1] if len(j) else 0
        waits[:, s] = (1 - shared) / np.maximum(taken[0, :, s], 1e-100)
    return theta, taken, waits


def _solve_endless(market: Market, outlook: bool) -> Course:
    theta, taken, waits = _settle_endless(market)
    state, p_pick, ends, level = _start(market), [], [], np.minimum(market.epsilon, _ENDED)
    while (state := state * (state.sum(axis=1, keepdims=True) > level)).any():
        p_pick.append(state * taken[0])
        state, ended = _move(state, taken)
        ends.append(ended)
    values, none = (theta / market.discount).cumsum(axis=1), np.zeros(len(theta))
    ahead = (values[None], 0 * values[None], waits.cumsum(axis=1)[None]) if outlook else None
    thetas, max_steps = np.broadcast_to(theta, (len(ends), *theta.shape)), count_steps(np.array(ends), market.epsilon.T)
    return Course(values[:, -1], thetas, np.array(p_pick), np.array(ends), none, none[None] == 0, max_steps, ahead)


def measure_endless(segments: Segments, picks: int) -> tuple[Floats, dict[int, str]]:
    """Roughly how many steps each segment's search can last; and the refusal of each that is past the limits."""
    steps = np.empty(len(segments))
    for part, market in find_markets(segments, 1, picks, np.ones(len(segments))):
        _, taken, waits = _settle_endless(market)
        depth = -np.log(np.minimum(market.epsilon[:, 0], DEFAULT_EPSILON))
        steps[part] = waits.sum(axis=1) + depth / np.maximum(taken[0].min(axis=1), 1e-100)
    most = min(limits.RATE_STEPS, limits.RATE_STATES // picks)
    return steps, {
        place: f"under the horizon endless, the search could last {steps[place]:.2g} steps, and the limit here is "
        f"{most:,}. Give a larger cost, or a longer step"
        for place in np.flatnonzero(steps > most).tolist()
    }


def solve_arrivals(segments: Segments, n: int, picks: int, outlook: bool) -> Iterator[tuple[Ints, Course]]:
    """Groups of the segments, by their places. An n of 0 is for the horizon endless."""
    steps, refusals = (np.full(len(segments), float(n)), {}) if n else measure_endless(segments, picks)
    for refusal in refusals.values():
        raise InputError(refusal)
    for part, market in find_markets(segments, n or 1, picks, steps):
        yield part, _solve_fixed(market, outlook) if n else _solve_endless(market, outlook)
