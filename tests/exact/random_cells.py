"""Seeded random cells of every kind, option and horizon. Their numbers are small, so ties are common."""

import random
from contextlib import suppress
from dataclasses import replace

from stoptables.model.cell import Cell, make_cell
from stoptables.model.errors import InputError
from stoptables.model.horizons import ENDLESS, Component, Horizon, mixture, parse_horizon, weighted
from stoptables.model.kinds import KINDS
from stoptables.model.offer_families import Distribution
from stoptables.model.offers import listed, parse_distribution
from stoptables.model.problems import FALLBACK, MISSES, define

# Each step squares the denominators of uniform offers.
MOST_UNIFORM_STEPS = 8


def random_cell(rng: random.Random, most_n: int, rational: bool = True) -> Cell:
    """A cell with n at most `most_n`. Unless it must be `rational`, it may be any cell at all."""
    n = max(rng.randint(1, most_n), rng.randint(1, most_n))
    horizon = random_horizon(rng, n, rational)
    kind = rng.choice([*KINDS, "rank_reward", "offers", "offers", "offers"])
    picks = rng.choice([1, 1, min(2, n), min(3, n), rng.randint(1, n)])
    k = rng.choice([min(2, n), rng.randint(1, n)]) if KINDS[kind].has_k else 1
    options = {"miss": rng.choice(MISSES), "cost": rng.choice([0, 0, 0, 0, 0.01, 0.1, 0.25, 0.5, 1.0])}
    if kind == "rising_rank":
        k = min(k, 6)
    if kind == "rank_reward":
        rewards = rng.choice([(0, 1), (-1, 0), (-2, -1, 0, 1, 2), (1, 2, 3), (0.1, 0.2, 0.3, -0.1, 100)])
        options["reward"] = _some(rng, rewards, rng.randint(1, min(n + 1, 8)))
    if kind == "offers":
        options |= _offer_options(rng, horizon, n, picks, rational)
        picks = len(options.get("weights", ())) or picks
    if options["miss"] == "nothing" and (KINDS[kind].law == "losses" or options.get("buy")):
        options["miss"] = rng.choice(["random", "last"])
    return make_cell(define(kind, kind, **options), horizon, n, k, picks)


def with_options(rng: random.Random, cell: Cell) -> Cell:
    """The cell with a fallback, a discount, declines, or several of these. Their numbers are round, to invite ties."""
    problem = cell.problem
    if min(problem.weights, default=0) < 0:
        return replace(cell, problem=replace(problem, discount=rng.choice([0.5, 0.9])))
    while problem == cell.problem:
        if rng.random() < 0.5:
            near = (1, 2, 2.5, 5, 40) if problem.has_losses else (-1, 0, 0, 0.1, 0.25, 0.5, 1, 2, 7)
            problem = replace(problem, miss=FALLBACK, fallback=float(rng.choice(near)))
        if rng.random() < 0.5 and not problem.minimises:
            problem = replace(problem, discount=rng.choice([0.5, 0.75, 0.8, 0.9, 0.99]))
        if rng.random() < 0.4 and problem.miss != "last":
            problem = replace(problem, decline=rng.choice([0.1, 0.25, 0.5, 0.9]))
    return replace(cell, problem=problem)


def random_endless_cell(rng: random.Random, rational: bool = True) -> Cell:
    families = ["integers", "values", "weighted"] if rational else ["uniform", "normal", "exponential", "lognormal"]
    while True:
        picks, extra = rng.choice([1, 1, 2, 3, 6]), rng.choice(["", "", "buy", "weights"])
        options = {
            "offers": _distribution(rng, rng.choice(families)),
            "cost": rng.choice([0.0, 0.05, 0.1, 0.25, 0.5, 1.0]),
            "discount": rng.choice([1.0, 1.0, 0.5, 0.8, 0.9]),
            "decline": rng.choice([0.0, 0.0, 0.25, 0.5]),
            "epsilon": rng.choice([1e-10, 1e-4, 0.25]),
            "buy": extra == "buy",
            "weights": _some(rng, (0, 1, 2.5), picks) if extra == "weights" else (),
        }
        with suppress(InputError):
            return make_cell(define("offers", "offers", **options), ENDLESS, None, None, picks)


def random_horizon(rng: random.Random, n: int, rational: bool = True, bounded: bool = False) -> Horizon:
    spellings = [
        "fixed",
        "fixed",
        "fixed",
        "uniform",
        f"uniform({rng.randint(1, n)})",
        f"binomial({rng.choice([0.1, 0.5, 0.8, 1])})",
        f"power_hazard({rng.choice([1, 2, 3] if rational else [0.5, 1, 2, 2.5])})",
        "weights",
        "mix",
    ]
    if not bounded and not rational:
        spellings += ["poisson", "geometric", f"negative_binomial({rng.choice([0.5, 1, 5])})"]
    elif not bounded and n == 1:
        spellings.append("geometric")
    spelling = rng.choice(spellings)
    if spelling == "weights":
        lengths = [n, *(rng.randint(1, n) for _ in range(rng.randint(0, 4)))]
        return weighted("given", lengths, _some(rng, (1, 1, 2, 0.1), len(lengths)))
    if spelling == "mix":
        parts = [
            Component(random_horizon(rng, own, rational, bounded=True), own, rng.choice([0.5, 1.0, 3.0]))
            for own in (n, rng.randint(1, n))
        ]
        return mixture("mixed", parts)
    return parse_horizon(spelling, {})


def _offer_options(rng: random.Random, horizon: Horizon, n: int, picks: int, rational: bool) -> dict:
    families = ["integers", "integers", "values", "values", "weighted"]
    if not rational or n <= MOST_UNIFORM_STEPS:
        families.append("uniform")
    if not rational:
        families += ["normal", "exponential", "lognormal"]
    if horizon.bounded and rng.random() < 0.3:
        options = {"offers_by_step": tuple(_distribution(rng, rng.choice(families)) for _ in range(n))}
    else:
        options = {"offers": _distribution(rng, rng.choice(families))}
    if rng.random() < 0.7:
        return {**options, "buy": rng.random() < 0.4}
    if horizon.bounded and rng.random() < 0.3:
        weights = _some(rng, (-2, -0.5, 0, 1, 3), n)
    else:
        weights = _some(rng, (0, 0.5, 1, 1, 2, 10), picks)
    return {**options, "weights": weights, "miss": "nothing", "cost": 0.0}


def _distribution(rng: random.Random, family: str) -> Distribution:
    if family in ("values", "weighted"):
        values = _some(rng, rng.choice([(-1, 0, 1, 2, 4), (0.1, 0.2, 0.3, 0.7)]), rng.randint(1, 4))
        return listed(values, _some(rng, (1, 2, 0.1), len(values)) if family == "weighted" else None)
    low = rng.randint(-2, 2)
    arguments = {
        "integers": f"{low},{low + rng.choice([0, 1, 2, 2, 4, 5])}",
        "uniform": f"{low},{low + rng.choice([0.5, 1, 2])}",
        "normal": f"{low},{rng.choice([0.1, 1, 3])}",
        "exponential": f"{rng.choice([0.5, 1, 20])}",
        "lognormal": f"{low},{rng.choice([0.25, 1, 2])}",
    }
    return parse_distribution(f"{family}({arguments[family]})")


def _some(rng: random.Random, numbers: tuple[float, ...], count: int) -> tuple[float, ...]:
    return tuple(float(number) for number in rng.choices(numbers, k=count))
