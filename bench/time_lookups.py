"""Lookups from Python and from the command line."""

import sys

import numpy as np
import polars as pl
from timing import COMMAND, SCRATCH, dataset, medians, process, report


def command() -> None:
    one = dataset(1)[0]
    lookup = process(COMMAND, "lookup", "top_k", "--n", 100, "--k", 5, "--tables", one)
    ours, theirs = medians(lookup, process(sys.executable, "-c", "import duckdb"), repeats=15)
    report("stoptables lookup", ours, "import duckdb", theirs, "at most 3", ours <= 3 * theirs)


def replay() -> None:
    rng, file = np.random.default_rng(0), SCRATCH / "searches.csv"
    for n, options in ((10**6, ()), (10, ("--format", "csv"))):
        pl.DataFrame({"search": np.arange(10**6) % (10**6 // n), "score": rng.random(10**6)}).write_csv(file)
        (seconds,) = medians(
            process(COMMAND, "replay", "best", file, "--n", n, *options, "--tables", dataset(1)[0]), repeats=3
        )
        print(f"replay a million rows in searches of {n:,} {' '.join(options)}: {seconds:.1f} s")


SECTIONS = [command, replay]
