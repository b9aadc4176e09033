"""Play a stored policy for a `rate` or a series, step by step. Neither has a second solver, so this does more.

Beside the figures it counts the picks in every state. And it probes some thresholds: at an offer equal to a right
one, accepting and passing are worth the same. A probe plays both, on the same offers.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from stoptables.audit.bets import FALSE_ALARM, Results, judge
from stoptables.audit.games import Columns
from stoptables.audit.samplers import Array, sample_offers
from stoptables.model.cell import Cell

MOST_STEPS = 50_000  # of a policy that is played
_WORK, _MOST_TRIALS = 2_000_000, 60_000  # trials times steps; twice as many again are shared among the probes
_SCREENED, _SUSPECTS = 60, 2  # thresholds that are probed briefly, and those of them that are then probed afresh


class _Arrivals:
    """A step's offers, best first. Their chances of being beaten are the points of a Poisson process."""

    def __init__(self, cell: Cell, rng: np.random.Generator) -> None:
        problem, self.rng = cell.problem, rng
        self.sampler = sample_offers(problem.offers[0], -1 if problem.buy else 1)
        self.rates, self.decline = problem.rate_by_step or (problem.rate or 0.0,), problem.decline
        self.span, self.tolerance, self.chance_tolerance = self.sampler.span(), 1e-6 * problem.offers[0].size, 1e-5

        self.tie = 0.0

    def start(self, trials: int) -> None:
        self.reached = np.zeros(trials)

    def begin(self, t: int, who: Array) -> None:
        self.rate, self.reached[who] = self.rates[t % len(self.rates)], 0

    def draw(self, who: Array) -> tuple[Array, Array]:
        """Those who get one more offer that would not be withdrawn, and that offer."""
        self.reached[who] += self.rng.gamma(
            self.rng.geometric(1 - self.decline, len(who)) if self.decline else 1, size=len(who)
        )
        who = who[self.reached[who] < self.rate]
        return who, self.sampler.offer(np.maximum(self.reached[who] / self.rate, 1e-300))


class _Walk:
    """A series, fitted again from its stored rows."""

    def __init__(self, cell: Cell, rng: np.random.Generator) -> None:
        offers, self.rho, self.rng = cell.problem.offers[0], cell.problem.persistence or 0.0, rng
        if offers.values:
            order, cycle = np.argsort(offers.steps), int(cell.problem.cycle or 1)
            prices, steps = np.array(offers.values)[order], np.array(offers.steps)[order]
            self.means = np.array([prices[steps % cycle == place].mean() for place in range(cycle)])
            z = prices - self.means[steps % cycle]
            residuals = (z[1:] - self.rho * z[:-1])[np.diff(steps) == 1]
            self.shocks, self.deviations, self.sd = residuals - residuals.mean(), z, prices.std()
            reach = abs(z).max() + abs(self.shocks).max()
            if reach < 1e-12 * abs(prices).max() or not reach:  # every price is its mean, but for rounding
                self.rho, self.sd = 0.0, max(self.sd, 1e-3 * abs(prices).max()) or 1.0
        else:
            mean, self.sd = offers.parameters
            self.means, self.shocks = np.array([mean]), None
            reach = 6 * self.sd
        self.span = self.means.min() - reach, self.means.max() + reach
        self.tolerance, self.chance_tolerance, self.tie = 1e-3 * self.sd, 2e-3, 3e-4 * self.sd

    def start(self, trials: int) -> None:
        self.z = (
            self.rng.normal(0, self.sd, trials) if self.shocks is None else self.rng.choice(self.deviations, trials)
        )

    def begin(self, t: int, who: Array) -> None:
        self.mean, self.is_drawn = self.means[t % len(self.means)], False
        if t and self.shocks is None:
            self.z[who] = self.rng.normal(self.rho * self.z[who], self.sd * math.sqrt(1 - self.rho**2))
        elif t and self.shocks is not None:
            self.z[who] = self.rho * self.z[who] + self.rng.choice(self.shocks, len(who))

    def draw(self, who: Array) -> tuple[Array, Array]:
        who, self.is_drawn = who[:0] if self.is_drawn else who, True
        return who, self.mean + self.z[who]


class _Played(NamedTuple):
    total: Array  # for each play of each trial, as a reward in the money of its first step
    left: Array
    seen: Array  # steps
    picked: Array  # how many trials pick, by picks left and step, if all start at the first
    close: float  # the share of trials with an offer so near its threshold that the solver may have seen it either way


def _play(cell: Cell, market: _Arrivals | _Walk, bars: Array, first: Array, left: Array) -> _Played:
    """Each trial starts at its step `first`, counted from 0, and is played with each of its numbers of picks `left`."""
    problem, sign = cell.problem, -1 if cell.problem.buy else 1
    total, seen, picked = np.zeros(left.shape), np.zeros(len(first)), []
    is_close = np.zeros(len(first), bool)
    for t in range(bars.shape[1]):
        who = np.flatnonzero((first <= t) & left.any(axis=0))
        if not len(who) and t > first.max():
            break
        market.begin(t, who)
        seen[who] += 1
        if problem.cost:
            paying = left[:, who] if problem.has_rate else left[:, who] > 0
            total[:, who] -= problem.cost * paying * problem.discount ** (t - first[who])
        is_first = True
        while len(who):
            who, offers = market.draw(who)
            lead = sign * offers - bars[left[:, who], t]
            accepted = lead > 0
            is_close[who] |= abs(lead[0]) < market.tie
            some = accepted.any(axis=0)
            who, offers, accepted = who[some], offers[some], accepted[:, some]
            if is_first:
                picked.append(np.bincount(left[0, who], minlength=len(bars))[1:])
                is_first = False
            total[:, who] += accepted * sign * offers * problem.discount ** (t - first[who])
            left[:, who] -= accepted
    total += left * sign * (problem.fallback or 0) * problem.discount ** (bars.shape[1] - 1.0 - first)
    return _Played(total, left, seen, np.array(picked).T, float(is_close.mean()))


class _Player:
    """Plays one stored policy."""

    def __init__(self, cell: Cell, theta: Array, mean_steps: float, rng: np.random.Generator) -> None:
        self.cell, self.theta, self.rng, self.sign = cell, theta, rng, -1 if cell.problem.buy else 1
        self.market = (_Arrivals if cell.problem.has_rate else _Walk)(cell, rng)
        self.bars = np.append(np.full((1, theta.shape[1]), np.inf), self.sign * theta, axis=0)
        if cell.horizon.is_endless:  # played on until no trial is left, but for a chance that changes nothing
            self.bars = np.broadcast_to(
                self.bars[:, :1], (len(self.bars), 2 * theta.shape[1] + math.ceil(40 * mean_steps))
            )
        if isinstance(self.market, _Walk):  # a price is a rounded sum, and one equal to the fallback is passed
            self.bars[:, -1] += 1e-11 * self.market.sd
        ends = [*self.market.span, *([] if cell.problem.fallback is None else [cell.problem.fallback])]
        ends += [0] if cell.problem.discount < 1 else []
        self.width = max(ends) - min(ends) + cell.problem.cost * theta.shape[1]  # of what one pick can come to

    def play_searches(self, trials: int) -> _Played:
        self.market.start(trials)
        left = np.repeat([[self.cell.picks]], trials, axis=1)
        return _play(self.cell, self.market, self.bars, np.zeros(trials, int), left)

    def probe(self, s: Array, t: Array, trials: int) -> Array:
        """For each state, counted from 0: what keeping the pick came to, after an offer equal to the threshold."""
        s, t = (np.repeat(x, trials // len(s)) for x in (s, t))
        self.market.start(len(s))
        if isinstance(self.market, _Walk):
            self.market.z = self.theta[s, t] - self.market.means[t % len(self.market.means)]
        first = t if self.cell.horizon.is_endless else t + 1
        total = _play(self.cell, self.market, self.bars, first, np.array([s + 1, s])).total
        return np.asarray(self.sign * self.cell.problem.discount * (total[0] - total[1]))


def find_faults(cell: Cell, stored: Mapping[str, Any], thresholds: Columns, seed: int) -> list[str]:
    """`stored` is the cell's row of `solutions`, and `thresholds` has one row for each picks left and step."""
    steps, order = stored["max_steps"], np.lexsort((thresholds["t"], thresholds["picks_left"]))
    theta, p_pick = (np.asarray(thresholds[x])[order].reshape(cell.picks, steps) for x in ("threshold", "p_pick"))
    if faults := list(_check_ends(cell, theta)):
        return faults
    trials = max(2 * _SCREENED, min(_MOST_TRIALS, _WORK // (steps + cell.picks)))
    player = _Player(cell, theta, stored["expected_stop"], np.random.default_rng(seed))
    played, market = player.play_searches(trials), player.market
    near = market.chance_tolerance + played.close
    results = {
        "value": _bound(player.sign * played.total[0], player.width, market.tolerance * cell.picks),
        "expected_stop": _bound(played.seen, steps, near * steps),
        "stop_sd squared": _bound((played.seen - stored["expected_stop"]) ** 2, steps**2, near * steps**2),
        "p_miss": Results(1.0 * (played.left[0] > 0), 0, 1, tolerance=near),
    }
    claims = {**stored, "stop_sd squared": stored["stop_sd"] ** 2}
    s, t = _find_suspects(player, trials)
    for i, worth in enumerate(player.probe(s, t, trials).reshape(len(s), -1) if len(s) else ()):
        name = f"the threshold at picks_left={s[i] + 1} t={t[i] + 1}"
        results[name], claims[name] = _bound(worth, player.width / 2, 10 * market.tolerance), theta[s[i], t[i]]
    return [*judge(results, claims), *_check_picks(p_pick, played.picked, trials, near)]


def _bound(samples: Array, margin: float, tolerance: float) -> Results:
    """A series has no tight bounds, so those of the plays are widened by what one rare price could add."""
    return Results(samples, samples.min() - margin, samples.max() + margin, tolerance=tolerance)


def _check_ends(cell: Cell, theta: Array) -> Iterator[str]:
    """What the options settle about the thresholds."""
    problem, sign = cell.problem, -1 if cell.problem.buy else 1
    reserve = -math.inf if problem.reserve is None else math.nextafter(sign * problem.reserve, -math.inf)
    forced = cell.end_forces & (np.arange(1, cell.picks + 1)[:, None] > np.arange(theta.shape[1])[::-1])
    if (np.isinf(theta) != forced).any() or (sign * theta[forced] > 0).any():
        yield "its infinite thresholds are not just those where the end forces a pick"
    if (sign * theta < reserve).any():
        yield "a threshold lets in offers that are worse than the reserve"
    if cell.horizon.is_endless:
        if (theta != theta[:, :1]).any():
            yield "its thresholds change from step to step"
    elif problem.fallback is not None and (sign * theta[:, -1] != max(sign * problem.fallback, reserve)).any():
        yield "a threshold of the last step is not the fallback"


def _find_suspects(player: _Player, trials: int) -> tuple[Array, Array]:
    """The states that look worst after a few plays each. Those where the thresholds are least smooth are tried."""
    cell, theta, market = player.cell, player.theta, player.market
    is_free = np.isfinite(theta)
    is_free[:, 1 if cell.horizon.is_endless else -1 :] = False
    if cell.problem.reserve is not None:
        is_free &= player.sign * theta > player.sign * cell.problem.reserve
    if isinstance(market, _Walk):  # no accuracy is promised further out
        is_free &= abs(theta - np.resize(market.means, theta.shape[1])) <= 3 * market.sd
    padded = np.pad(np.where(np.isfinite(theta), theta, np.nan), ((0, 0), (1, 1)), "edge")
    roughest = np.argsort(-np.nan_to_num(abs(np.diff(padded, 2)))[is_free])
    chosen = np.append(roughest[: _SCREENED // 2], player.rng.permutation(roughest[_SCREENED // 2 :]))[:_SCREENED]
    s, t = (places[chosen] for places in np.nonzero(is_free))
    if len(s) > _SUSPECTS:
        errors = player.probe(s, t, trials).reshape(len(s), -1) - theta[s, t, None]
        worst = np.argsort(-abs(errors.mean(axis=1)) / (errors.std(axis=1) + market.tolerance + 1e-300))[:_SUSPECTS]
        s, t = s[worst], t[worst]
    return s, t


def _check_picks(p_pick: Array, picked: Array, trials: int, tolerance: float) -> Iterator[str]:
    """By Chernoff's bound, a count that is this unlikely refutes its chance."""
    share = np.pad(picked, ((0, 0), (0, p_pick.shape[1])))[:, : p_pick.shape[1]] / trials
    chance = np.clip(share, p_pick - tolerance, p_pick + tolerance).clip(1e-15, 1 - 1e-15)
    surprise = sum(x * np.log(np.maximum(x, 1e-300) / p) for x, p in ((share, chance), (1 - share, 1 - chance)))
    surprise = np.nan_to_num(surprise, nan=np.inf)
    s, t = np.unravel_index(np.argmax(surprise), p_pick.shape)
    if trials * surprise[s, t] > math.log(2 * p_pick.size / FALSE_ALARM):
        found = f"{share[s, t]:.6g} of {trials:,} plays pick there"
        yield f"at picks_left={s + 1} t={t + 1}, p_pick is stored as {p_pick[s, t]:.9g}, but {found}"
