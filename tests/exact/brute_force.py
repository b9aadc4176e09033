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
from stoptables.model.offers import Distribution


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
        self.cell, self.accepts = cell, defaultdict(set)
        self.cost = written(cell.problem.cost) * (1 if cell.problem.minimises else -1)
        slots = tuple(map(written, cell.problem.weights)) or (1,) * cell.picks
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
            options = [] if self.cell.n - t + 1 <= len(free) else [(False, self.best(alike, t + 1, taken, free))]
            for i in {free.index(slot) for slot in free}:
                options.append((True, self.best(alike, t + 1, {**taken, t: free[i]}, free[:i] + free[i + 1 :])))
            # Of equal options these take the first, which is to pass.
            accept, outcome = (min if self.cell.problem.minimises else max)(options, key=lambda o: o[1][0])
            self.accepts[len(free), t, seen].add(accept)
            value += outcome[0]
            ends += outcome[1]
        return value, ends

    def result(self, world: World, taken: dict, free: tuple) -> Fraction:
        length, unused = len(world.truth), len(free)
        total = sum(weight * score(self.cell, world.truth[t - 1]) for t, weight in taken.items())
        if unused and self.cell.problem.miss == "last" and length not in taken:
            total += score(self.cell, world.truth[-1])
            unused -= 1
        if self.cell.problem.miss != "nothing":
            total += unused * world.blind
        return total + self.cost * (length if free else max(taken))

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
            "skip": min(t for s, t in p_pick if s == picks) - 1,
            "p_pick": dict(p_pick),
        }
        if not self.cell.problem.offers:
            found["p_best"] = self.mean(lambda world, steps: any(world.truth[t - 1] == 1 for t in steps))
            ranks = self.mean(lambda world, steps: sum(world.truth[t - 1] for t in steps))
            found["mean_rank"] = ranks / sum(p_pick.values())
        return found
