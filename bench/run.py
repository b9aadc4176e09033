"""Time the product beside its baselines, and print ratios of medians.

python bench/run.py [SECTION]...      sections: solve build read refresh decide replay memory compile
"""

import itertools
import os
import platform
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import baselines
import duckdb
import numpy as np
import polars as pl

import stoptables

COMMAND = str(Path(sys.executable).with_name("stoptables"))
STANDARD = Path(__file__).parent.parent / "data/grids/standard.toml"
SCRATCH = Path(tempfile.mkdtemp(prefix="stoptables-bench-"))
Work = Callable[[], object]


def medians(*works: Work, repeats: int = 7) -> list[float]:
    """Seconds for each piece of work after a warm-up. They take turns, so that all meet the same noise."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(repeats + 1):
        for work, taken in zip(works, times, strict=True):
            started = time.perf_counter()
            work()
            taken.append(time.perf_counter() - started)
    return [statistics.median(taken[1:]) for taken in times]


def run(*words: object, environment: dict[str, str] | None = None) -> tuple[float, float]:
    """A whole process: its seconds, and its peak memory in MB."""
    # A child's peak counts its parent's size at the fork, so a small process stands in between.
    measure = (
        "import resource, subprocess, sys, time; t = time.perf_counter(); "
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL); "
        "print(time.perf_counter() - t, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    output = subprocess.check_output([sys.executable, "-S", "-c", measure, *map(str, words)], env=environment)
    seconds, peak = map(float, output.split())
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def process(*words: object) -> Work:
    return lambda: subprocess.run(list(map(str, words)), check=True, capture_output=True)


def report(work: str, ours: float, baseline: str, theirs: float, target: str, met: bool) -> None:
    times = f"{ours * 1e3:10.2f} ms  {baseline} {theirs * 1e3:.2f} ms"
    ratio = f"{ours / theirs:.2f} of its time" if ours * 10 > theirs else f"{theirs / ours:.0f} times faster"
    print(f"{work:<38}{times}: {ratio} [{target}: {'met' if met else 'MISSED'}]", flush=True)


def grid(name: str, text: str) -> Path:
    (SCRATCH / name).write_text(text)
    return SCRATCH / name


@cache
def dataset(copies: int) -> tuple[Path, float, float]:
    """The standard grid, and as many copies of it under other names. With the build's seconds and MB."""
    text, kinds = (
        STANDARD.read_text(),
        ["best", "top_k", "kth_best", "expected_rank", "squared_rank", "rising_rank", "offers"],
    )
    grids = [STANDARD]
    for copy in range(1, copies):
        named = "".join(f'[problems.{kind}_{copy}]\nkind = "{kind}"\n' for kind in kinds)
        grids.append(grid(f"copy{copy}.toml", named + re.sub(f'"({"|".join(kinds)})"', rf'"\1_{copy}"', text)))
    if copies == 1:
        run(COMMAND, "build", *grids, "--tables", SCRATCH / "warm")  # compiles whatever is not yet cached
    folder = SCRATCH / f"times{copies}"
    return folder, *run(COMMAND, "build", *grids, "--tables", folder)


def solve() -> None:
    for key, rivals in (
        (("top_k", 50_000, 15), (baselines.numpy_top_k, baselines.quantecon_top_k)),
        (("expected_rank", 10_000), (baselines.numpy_expected_rank, baselines.quantecon_expected_rank)),
    ):
        for rival in rivals:
            assert abs(rival(*key[1:]) - stoptables.solve(*key).value) < 1e-6, rival.__name__
        hundred, numpy, quantecon = medians(
            lambda key=key: [stoptables.solve(*key).rules for _ in range(100)],
            *(lambda rival=rival, key=key: rival(*key[1:]) for rival in rivals),
            repeats=15,
        )
        ours = hundred / 100
        name = f"NumPy {numpy * 1e3:.0f} ms, QuantEcon {quantecon * 1e3:.0f} ms; the faster"
        best = min(numpy, quantecon)
        report(f"solve {' '.join(map(str, key))}", ours, name, best, "100 times", best >= 100 * ours)


def build() -> None:
    folders = (SCRATCH / f"build{i}" for i in itertools.count())

    def building(problem: str, horizon: str) -> Work:
        text = f'[[sweep]]\nproblem = "{problem}"\nn = "1..5000"\nk = "1..25"\nhorizon = "{horizon}"'
        file = grid(f"{problem}-{horizon}.toml", text)
        return lambda: process(COMMAND, "build", file, "--tables", next(folders))()

    assert abs(baselines.bare_top_k(100, 5)[1] - stoptables.solve("top_k", 100, 5).expected_stop) < 1e-9
    builds = building("top_k", "fixed"), building("top_k", "uniform"), building("kth_best", "fixed")
    bare, ours, uniform, kth = medians(lambda: baselines.bare_grid(5000, 25), *builds, repeats=5)
    report("build top_k, 124,700 cells", ours, "bare loop", bare, "at most 1; aim for 0.5", ours <= bare)
    report("  with a uniform horizon", uniform, "that build", ours, "at most 3", uniform <= 3 * ours)
    report("  with kth_best", kth, "that build", ours, "at most 3", kth <= 3 * ours)


def read() -> None:
    one, ten = dataset(1)[0], dataset(10)[0]
    plain, macro = duckdb.connect(), "FROM solution('top_k', 100, k := 5)"
    query = (
        f"FROM '{one}/current/solutions/problem=top_k/horizon=fixed/*.parquet' WHERE n = 100 AND k = 5 AND picks = 1"
    )
    with stoptables.connect(one) as small, stoptables.connect(ten) as large:
        works = (lambda: plain.sql(query).pl(), lambda: small.sql(macro), lambda: large.sql(macro))
        first, first_larger = medians(*works[1:], repeats=2)
        theirs, ours, larger = medians(*works, repeats=100)
    report("FROM solution(...)", ours, "the one partition", theirs, "at most 3", ours <= 3 * theirs)
    report("  on ten times the dataset", larger, "the standard one", ours, "at most 1.5", larger <= 1.5 * ours)
    print(f"  a connection's first few queries: {first * 1e3:.0f} ms, and {first_larger * 1e3:.0f} ms on the larger")
    lookup = process(COMMAND, "lookup", "top_k", "--n", 100, "--k", 5, "--tables", one)
    ours, theirs = medians(lookup, process(sys.executable, "-c", "import duckdb"), repeats=15)
    report("stoptables lookup", ours, "import duckdb", theirs, "at most 3", ours <= 3 * theirs)


def refresh() -> None:
    imports = process(sys.executable, "-c", "import duckdb, polars, pyarrow")
    ours, theirs = medians(process(COMMAND, "build", "--tables", dataset(1)[0]), imports)
    report("a refresh with nothing to do", ours, "three imports", theirs, "at most 3", ours <= 3 * theirs)


def decide() -> None:
    rng, count = np.random.default_rng(0), 10**6
    # One row in five meets a policy of thousands of rules or thresholds.
    long = [
        ("expected_rank", 100_000, 1, "uniform"),
        ("squared_rank", 10**6, 1, "fixed"),
        ("offers", 100_000, 1, "fixed"),
    ]
    short = [("top_k", n, k, "fixed") for n in range(10, 1001) for k in (1, 5, 10)]
    keys = pl.DataFrame(long + short, ["problem", "n", "k", "horizon"], orient="row")
    rows = keys[np.where(rng.random(count) < 0.2, rng.integers(0, 3, count), rng.integers(3, len(keys), count))]
    t = rng.integers(1, rows["n"].to_numpy() + 1)
    observed = np.where(rows["problem"] == "offers", rng.random(count), rng.integers(1, np.minimum(t, 20) + 1))
    rows = rows.with_columns(t=t, observed=observed)
    with stoptables.connect(dataset(1)[0]) as tables:

        def one_by_one() -> list[bool]:
            query = "SELECT accept FROM decide($problem, $n, $t, $observed, k := $k, horizon := $horizon)"
            return [tables.sql(query, row).item() for row in rows.head(50).iter_rows(named=True)]

        assert one_by_one() == tables.decide_all(rows)["accept"].head(50).to_list()
        ours, fifty = medians(lambda: tables.decide_all(rows), one_by_one, repeats=3)
    theirs = fifty / 50 * count
    report("decide_all, a million rows", ours, "a query a row", theirs, "1,000 times", theirs >= 1000 * ours)


def replay() -> None:
    rng, file = np.random.default_rng(0), SCRATCH / "searches.csv"
    for n, options in ((10**6, ()), (10, ("--format", "csv"))):
        pl.DataFrame({"search": np.arange(10**6) % (10**6 // n), "score": rng.random(10**6)}).write_csv(file)
        (seconds,) = medians(
            process(COMMAND, "replay", "best", file, "--n", n, *options, "--tables", dataset(1)[0]), repeats=3
        )
        print(f"replay a million rows in searches of {n:,} {' '.join(options)}: {seconds:.1f} s")


def memory() -> None:
    seconds, peak = run(COMMAND, "solve", "squared_rank", "--n", 10**8)
    print(
        f"solve squared_rank 10^8: {seconds:.1f} s, {peak:.0f} MB [under 500 MB: {'met' if peak < 500 else 'MISSED'}]"
    )
    for copies in (1, 10):
        folder, seconds, peak = dataset(copies)
        found = stoptables.status(folder)
        print(
            f"build {copies} x standard: {found.cells:,} cells, {found.bytes / 1e6:.0f} MB in {found.files} files, "
            f"{seconds:.1f} s, {peak:.0f} MB [under 1 GB: {'met' if peak < 1000 else 'MISSED'}]"
        )


def compile() -> None:
    for i, words in enumerate((["solve", "best", "--n", 100], ["build", "--tables", SCRATCH / "cold"])):
        cold = {**os.environ, "NUMBA_CACHE_DIR": str(SCRATCH / f"cache{i}")}
        seconds, peak = run(COMMAND, *words, environment=cold)
        print(f"first {words[0]}, compiling: {seconds:.1f} s, {peak:.0f} MB")


if __name__ == "__main__":
    sections = {work.__name__: work for work in (solve, build, read, refresh, decide, replay, memory, compile)}
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    try:
        for name in sys.argv[1:] or sections:
            sections[name]()
    finally:
        shutil.rmtree(SCRATCH)
