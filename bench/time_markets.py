"""Offers that come at random times, and prices that follow one another."""

import itertools
import math
import os
import time
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
from timing import COMMAND, SCRATCH, Work, grid, medians, process, report, run

import stoptables

FARES = [60, 80, 100, 120, 150, 180, 220, 260, 320, 400]
FOLDERS = (SCRATCH / f"markets{i}" for i in itertools.count())


def loop_over_rate(offers: list[int], n: int, picks: int, rate: float) -> float:
    """The recursion in plain Python, with a fallback of 0. The offers ascend, and the Poisson tails are tabled once."""
    tails = []
    for i in range(len(offers)):
        mean = rate * (len(offers) - i) / len(offers)
        exactly = [math.exp(j * math.log(mean) - mean - math.lgamma(j + 1)) for j in range(picks + 30)]
        tails.append([sum(exactly[j:]) for j in range(picks + 1)])
    theta = [0.0] * (picks + 1)
    for _ in range(n):
        totals = [0.0] * (picks + 1)
        for s in range(1, picks + 1):
            for j in range(1, s + 1):
                low, gain = theta[s - j + 1], 0.0
                for offer, tail in zip(offers, tails, strict=True):
                    if offer > low:
                        gain, low = gain + (offer - low) * tail[j], offer
                totals[s] += theta[j] + gain
        theta = [0.0, *(more - fewer for fewer, more in itertools.pairwise(totals))]
    return totals[-1]


def quantecon_series(n: int, rho: float, levels: int = 161) -> float:
    """Selling once at prices that are normal(0,1). The last state is "sold", and the second action is to sell."""
    from quantecon.markov import DiscreteDP, backward_induction, tauchen

    chain = tauchen(levels, rho, math.sqrt(1 - rho**2), n_std=4)
    rewards, moves = np.zeros((levels + 1, 2)), np.zeros((levels + 1, 2, levels + 1))
    rewards[:-1, 1], moves[:-1, 0, :-1], moves[:, 1, -1], moves[-1, 0, -1] = chain.state_values, chain.P, 1, 1
    values, _ = backward_induction(DiscreteDP(rewards, moves, 1 - 1e-13), n - 1, rewards[:, 1])
    first = np.exp(-(chain.state_values**2) / 2)
    return float(values[0, :-1] @ first / first.sum())


def building(name: str, problem: str, n: int) -> Work:
    file = grid(f"{name}.toml", f'[problems.p]\nkind = "offers"\n{problem}\n[[sweep]]\nproblem = "p"\nn = {n}')
    return lambda: stoptables.build(file, tables=next(FOLDERS))


def rate() -> None:
    def solve() -> float:
        return stoptables.solve("offers", 2000, picks=150, offers=FARES, rate=0.2, fallback=0).value

    (ours,), started = medians(solve, repeats=5), time.perf_counter()
    value, plain = loop_over_rate(FARES, 2000, 150, 0.2), time.perf_counter() - started
    assert math.isclose(value, solve(), rel_tol=1e-9)
    report("150 picks over 2,000 steps", ours, "plain loops", plain, "30 times", plain >= 30 * ours)

    rng, rows = np.random.default_rng(0), 5000 * 200
    days = pl.Series(rng.integers(0, 90, rows) + (date(2026, 1, 1) - date(1970, 1, 1)).days).cast(pl.Date)
    bids = {"kind": np.arange(rows) % 5000, "day": days, "price": rng.lognormal(9, 0.2, rows).round()}
    pl.DataFrame(bids).write_parquet(SCRATCH / "bids.parquet")
    problem = 'fallback = 5000\noffers = {file = "bids.parquet", column = "price", by = "kind", order_by = "day"}'
    fitted, without = medians(
        building("fit", f'{problem}\nrate = "fit"', 30), building("plain", problem, 30), repeats=3
    )
    report('5,000 segments with rate = "fit"', fitted, "without", without, "at most 2", fitted <= 2 * without)


def write_prices(name: str, count: int) -> Path:
    """Four weeks of half-hourly prices for each series."""
    rng, z = np.random.default_rng(0), np.zeros((1344, count))
    for t in range(1, len(z)):
        z[t] = 0.9 * z[t - 1] + rng.standard_t(5, count)
    prices = (30 + 3 * np.sin(np.arange(len(z)) * 2 * np.pi / 48) + z.T).round(2)
    pl.DataFrame({"site": np.arange(count).repeat(len(z)), "price": prices.ravel()}).write_parquet(SCRATCH / name)
    return SCRATCH / name


def series() -> None:
    def solve() -> float:
        return stoptables.solve("offers", 48, offers="normal(0,1)", persistence=0.9).value

    assert abs(solve() - quantecon_series(48, 0.9)) < 0.01
    ours, theirs = medians(solve, lambda: quantecon_series(48, 0.9), repeats=31)
    report("a series of 48 steps", ours, "QuantEcon", theirs, "no slower", ours <= theirs)

    one, _ = write_prices("one.parquet", 1), write_prices("many.parquet", 500)
    problem = 'buy = true\ncycle = 48\noffers = {file = "many.parquet", column = "price", by = "site"}'
    (single,) = medians(lambda: stoptables.solve("offers", 48, offers=one, column="price", cycle=48, buy=True))
    (build,) = medians(building("series", problem, 48), repeats=3)
    report("a build of 500 series", build, "one solve", single, "at most 250", build <= 250 * single)

    tables = next(FOLDERS)
    process(COMMAND, "build", grid("best.toml", '[[sweep]]\nproblem = "best"\nn = 100'), "--tables", tables)()
    solving = (COMMAND, "solve", "offers", "--n", 48, "--offers", f"{one}:price", "--cycle", 48, "--buy")
    first, lookup = medians(
        lambda: run(*solving, environment={**os.environ, "NUMBA_CACHE_DIR": str(next(FOLDERS))}),
        lambda: run(COMMAND, "lookup", "best", "--n", 100, "--tables", tables),
        repeats=3,
    )
    report("the first solve of a series", first, "a lookup", lookup, "at most 3", first <= 3 * lookup)


SECTIONS = [rate, series]
