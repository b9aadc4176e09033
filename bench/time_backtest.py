"""A backtest of many segments, beside their build."""

import itertools

import numpy as np
import polars as pl
from timing import COMMAND, SCRATCH, grid, medians, process, report

SEGMENTS, WINDOW, N, SEARCHES = 5000, 200, 30, 10


def backtest() -> None:
    """Whole processes, on one file: each segment has a window and then ten searches."""
    rows, turns = WINDOW + SEARCHES * N, itertools.count()
    prices = np.random.default_rng(0).lognormal(9, 0.3, SEGMENTS * rows).round(2)
    pl.DataFrame({"model": np.tile(np.arange(SEGMENTS), rows), "price": prices}).write_parquet(SCRATCH / "past.parquet")
    offers = '{file = "past.parquet", column = "price", by = "model"}'
    file = grid(
        "past.toml", f'problems.car = {{kind = "offers", offers = {offers}}}\nsweep = [{{problem = "car", n = {N}}}]'
    )
    ours, theirs = medians(
        process(COMMAND, "backtest", "car", "--grid", file, "--window", WINDOW),
        lambda: process(COMMAND, "build", file, "--tables", SCRATCH / f"past{next(turns)}")(),
        repeats=3,
    )
    report("a backtest of 5,000 segments", ours, "their build", theirs, "at most 15", ours <= 15 * theirs)


SECTIONS = [backtest]
