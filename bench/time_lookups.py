"""Lookups from Python and from the command line."""

import random
import statistics
import sys
import time
from bisect import bisect_right

import numpy as np
import polars as pl
from timing import COMMAND, SCRATCH, Work, dataset, medians, process, report

import stoptables

CALLS = 2000  # in one piece of work, as a single call is too short to time
KEY = "problem, n, k, picks, horizon"


def cpu_medians(*works: Work, repeats: int = 7) -> list[float]:
    """As `medians`, in seconds of this thread's CPU time, which other processes disturb less."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(repeats + 1):
        for work, taken in zip(works, times, strict=True):
            started = time.thread_time()
            work()
            taken.append(time.thread_time() - started)
    return [statistics.median(taken[1:]) for taken in times]


def list_cells(tables: stoptables.Tables) -> list[tuple]:
    """The cells with n ≤ 1,000 that `solve` knows by name, shuffled."""
    query = f"""
        SELECT {KEY} FROM solutions JOIN problems USING (problem) JOIN horizons USING (horizon)
        WHERE n <= 1000 AND problem = kind AND horizons.only_n IS NULL ORDER BY ALL
    """
    cells = tables.sql(query).rows()
    random.Random(0).shuffle(cells)
    return cells


def warm_lookups() -> None:
    with stoptables.connect(dataset(1)[0]) as tables:
        cells = list_cells(tables)
        asked, fresh = cells[:CALLS], iter(range(CALLS, len(cells), CALLS))
        for cell in cells[len(cells) // 2 :]:  # so that the row groups are decoded
            tables.lookup(*cell)

        def look_up_others() -> None:
            first = next(fresh)
            for cell in cells[first : first + CALLS]:
                tables.lookup(*cell)

        # The new cells would push those asked before out of the cache, so they do not take turns.
        [again] = cpu_medians(lambda: [tables.lookup(*cell).n for cell in asked])
        new, solved = cpu_medians(look_up_others, lambda: [stoptables.solve(*cell).n for cell in asked])
    for what, ours in (("not asked before", new), ("asked before", again)):
        report(f"{CALLS:,} lookups, {what}", ours, "solve", solved, "10 times faster", ours * 10 <= solved)


def decisions() -> None:
    steps, edges = [1 + i % 100 for i in range(CALLS)], [33, 52, 67, 80, 91]

    def bare(t: int, rank: int) -> bool:
        return rank <= bisect_right(edges, t)

    with stoptables.connect(dataset(1)[0]) as tables:
        by_rank, by_offer = tables.lookup("top_k", 100, 5), tables.lookup("offers", 100)
        solved, bisected, *ours = cpu_medians(
            lambda: [stoptables.solve("top_k", 100, 5).n for _ in steps],
            lambda: [bare(t, 1) for t in steps],
            lambda: [tables.decide("top_k", 100, 5, t=t, rank=1).accept for t in steps],
            lambda: [tables.decide("offers", 100, t=t, offer=0.9).accept for t in steps],
            lambda: [by_rank.accepts(t, 1) for t in steps],
            lambda: [by_offer.accepts(t, 0.9) for t in steps],
        )
    for what, decided, accepted in (("ranks", *ours[0::2]), ("offers", *ours[1::2])):
        report(f"{CALLS:,} decisions on {what}", decided, "solve", solved, "25 times faster", decided * 25 <= solved)
        report(f"{CALLS:,} accepts of {what}", accepted, "bisect", bisected, "at most 10", accepted <= 10 * bisected)


def first_lookups() -> None:
    """A cell of each problem and horizon, beside reading that cell through the views."""
    with stoptables.connect(dataset(1)[0]) as tables:
        cells = list({(cell[0], cell[4]): cell for cell in list_cells(tables)}.values())

        def look_up() -> None:
            with stoptables.connect(dataset(1)[0]) as unread:
                for cell in cells:
                    unread.lookup(*cell)

        def query() -> None:
            for cell in cells:
                for table in ("solutions", "rules", "thresholds"):
                    tables.sql(
                        f"FROM {table} WHERE problem = ? AND n = ? AND k = ? AND picks = ? AND horizon = ?", cell
                    )

        ours, theirs = (seconds / len(cells) for seconds in medians(look_up, query, repeats=3))
    report("the first lookup in a part", ours, "the views", theirs, "at most 1", ours <= theirs)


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


SECTIONS = [warm_lookups, decisions, first_lookups, command, replay]
