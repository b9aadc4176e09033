"""An oracle for tiny cells that knows no recursion on states.

It lists every world (a length, and an order of ranks or a sequence of offers), and tries every
decision after every history. Worlds are scored only once they are over, by the words of the problem.
"""

import itertools
import math
from collections import Counter, defaultdict
from fractions import Fraction
from typing import NamedTuple

from stoptables.model.cell import Cell
from stoptables.model.horizons import Horizon
from stoptables.model.offer_families import Distribution


class World(NamedTuple):
    chance: Fraction
    seen: tuple  # relative ranks, or offers
    truth: tuple  # absolute ranks, or offers
    blind: Fraction  # what a blind draw scores on average


def written(number: float) -> Fraction:
    return Fraction(str(number))


def normalised(pairs) -> dict:
    law = Counter()
    for outcome, weight in pairs:
        law[outcome] += Fraction(weight)
    return {outcome: weight / law.total() for outcome, weight in law.items() if weight}


def lengths(horizon: Horizon, n: int) -> dict[int, Fraction]:
    p, steps = written(horizon.parameter), range(1, n + 1)
    match horizon.family:
        case "fixed" | "geometric":  # a geometric horizon is bounded only when n is 1
            return {n: Fraction(1)}
        case "uniform":
            return normalised((j, j >= p) for j in steps)
        case "binomial":
            return normalised((j, math.comb(n, j) * p**j * (1 - p) ** (n - j)) for j in steps)
        case "power_hazard":
            hazard = {j: Fraction(n - j + 1) ** -p for j in steps}
            return {j: hazard[j] * math.prod(1 - hazard[i] for i in range(1, j)) for j in steps}
        case "weights":
            return normalised(zip(horizon.lengths, map(written, horizon.weights), strict=True))
    return normalised(
        (j, written(part.weight) * chance)
        for part in horizon.parts
        for j, chance in lengths(part.horizon, part.n).items()
    )


def atoms(offers: Distribution) -> dict[Fraction, Fraction]:
    if offers.family == "integers":
        return normalised((Fraction(x), 1) for x in range(int(offers.span[0]), int(offers.span[1]) + 1))
    return normalised(zip(map(written, offers.values), map(written, offers.weights), strict=True))


def score(cell: Cell, x) -> Fraction:
    """What an absolute rank or an offer adds to `value`."""
    match cell.problem.kind:
        case "best" | "top_k":
            return Fraction(x <= cell.k)
        case "kth_best":
            return Fraction(x == cell.k)
        case "expected_rank" | "rising_rank":
            return Fraction(math.prod(range(x, x + cell.k)), cell.picks)
        case "squared_rank":
            return Fraction(x * x, cell.picks)
        case "rank_reward":
            return written(cell.problem.reward[x - 1] if x <= len(cell.problem.reward) else 0)
    return x


def worlds(cell: Cell):
    for length, chance in lengths(cell.horizon, cell.n).items():
        if offers := cell.problem.offers:
            laws = [atoms(offers[i if cell.problem.by_step else 0]) for i in range(length)]
            blind = sum(x * p for law in laws for x, p in law.items()) / length
            for drawn in itertools.product(*laws):
                each = math.prod(law[x] for law, x in zip(laws, drawn, strict=True))
                yield World(chance * each, drawn, drawn, blind)
        else:
            blind = sum(score(cell, rank) for rank in range(1, length + 1)) / length
            for order in itertools.permutations(range(1, length + 1)):
                seen = tuple(sum(other <= rank for other in order[: i + 1]) for i, rank in enumerate(order))
                yield World(chance / math.factorial(length), seen, order, blind)


class Search:
    """`value`, `accepts` for each (picks_left, t, seen) met, and `ends`: each world with the steps taken."""

    def __init__(self, cell: Cell):
        self.cell, self.accepts, problem = cell, defaultdict(set), cell.problem
        self.cost = written(problem.cost) * (1 if problem.minimises else -1)
        self.discount, self.decline = written(problem.discount), written(problem.decline)
        self.forces = problem.fallback is None and not problem.decline
        slots = tuple(map(written, problem.weights)) or (1,) * cell.picks
        self.value, self.ends = self.best(list(worlds(cell)), 1, {}, slots)

    def best(self, possible: list[World], t: int, taken: dict, free: tuple):
        value, ends, histories = 0, [], defaultdict(list)
        for world in possible:
            if free and t <= len(world.seen):
                histories[world.seen[t - 1]].append(world)
            else:
                value += world.chance * self.result(world, taken, free)
                ends.append((world, tuple(taken)))
        for seen, alike in histories.items():
            forced = self.forces and self.cell.n - t + 1 <= len(free)
            passing = None if forced else self.best(alike, t + 1, taken, free)
            options = [] if forced else [(False, passing)]
            for i in {free.index(slot) for slot in free}:
                picking = self.best(alike, t + 1, {**taken, t: free[i]}, free[:i] + free[i + 1 :])
                options.append((True, self.either(passing, picking) if self.decline else picking))
            # Of equal options these take the first, which is to pass.
            accept, outcome = (min if self.cell.problem.minimises else max)(options, key=lambda o: o[1][0])
            self.accepts[len(free), t, seen].add(accept)
            value += outcome[0]
            ends += outcome[1]
        return value, ends

    def either(self, declined, picked):
        """Each world splits in two, by the candidate's answer."""
        shares = ((self.decline, declined), (1 - self.decline, picked))
        ends = [(w._replace(chance=w.chance * share), steps) for share, (_, own) in shares for w, steps in own]
        return sum(share * value for share, (value, _) in shares), ends

    def result(self, world: World, taken: dict, free: tuple) -> Fraction:
        problem, length = self.cell.problem, len(world.truth)
        total = sum(self.at(t) * weight * score(self.cell, world.truth[t - 1]) for t, weight in taken.items())
        takes_last, draws = self.by_default(world, taken)
        total += self.at(length) * (takes_last * score(self.cell, world.truth[-1]) + draws * world.blind)
        if problem.fallback is not None:
            total += (
                self.at(length) * sum(free) * written(problem.fallback) / (self.cell.picks if problem.has_losses else 1)
            )
        return total + self.cost * sum(map(self.at, range(1, (length if free else max(taken)) + 1)))

    def at(self, t: int) -> Fraction:
        return self.discount ** (t - 1)

    def by_default(self, world: World, steps) -> tuple[bool, int]:
        """Whether an unused pick takes the last candidate, and how many draw blindly."""
        miss, unused = self.cell.problem.miss, self.cell.picks - len(steps)
        takes_last = unused > 0 and miss == "last" and len(world.truth) not in steps
        return takes_last, unused - takes_last if miss in ("random", "last") else 0

    def outcome(self, level) -> Fraction:
        problem, level = self.cell.problem, written(level)

        def good(x):
            return x >= level if problem.offers and not problem.buy else x <= level

        def count(world, steps):
            length, (takes_last, draws) = len(world.truth), self.by_default(world, steps)
            if problem.offers:
                laws = [atoms(problem.offers[i if problem.by_step else 0]) for i in range(length)]
                blind = sum(p for law in laws for x, p in law.items() if good(x)) / Fraction(length)
            else:
                blind = Fraction(min(level, length), length)
            return sum(good(world.truth[t - 1]) for t in steps) + takes_last * good(world.truth[-1]) + draws * blind

        return self.mean(count)

    def mean(self, of) -> Fraction:
        return sum(world.chance * of(world, steps) for world, steps in self.ends)

    def figures(self) -> dict:
        picks, stop, p_pick = self.cell.picks, Counter(), Counter()
        for world, steps in self.ends:
            stop[steps[-1] if len(steps) == picks else len(world.seen)] += world.chance
            for i, t in enumerate(steps):
                p_pick[picks - i, t] += world.chance
        mean = sum(t * chance for t, chance in stop.items())
        by = {t: sum(chance for u, chance in stop.items() if u <= t) for t in stop}
        found = {
            "value": self.value,
            "expected_stop": mean,
            "stop_variance": sum((t - mean) ** 2 * chance for t, chance in stop.items()),
            "stop_p50": min(t for t in by if by[t] >= Fraction(1, 2)),
            "stop_p90": min(t for t in by if by[t] >= Fraction(9, 10)),
            "p_miss": self.mean(lambda _, steps: len(steps) < picks),
            "skip": min((t for s, t in p_pick if s == picks), default=self.cell.n + 1) - 1,
            "p_pick": dict(p_pick),
        }
        if not self.cell.problem.offers:
            found["p_best"] = self.mean(lambda world, steps: any(world.truth[t - 1] == 1 for t in steps))
            ranks = self.mean(lambda world, steps: sum(world.truth[t - 1] for t in steps))
            found["mean_rank"] = ranks / sum(p_pick.values()) if p_pick else None
        return found
