"""What every section of the benchmark shares: timers, the report and the datasets."""

import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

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
