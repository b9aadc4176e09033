"""Single cells, and whole builds."""

import itertools
import os

import baselines
from timing import COMMAND, SCRATCH, Work, dataset, grid, medians, process, report, run

import stoptables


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
        report(f"solve {' '.join(map(str, key))}", ours, name, best, "100 times; aim for 200", best >= 100 * ours)


def solving(*key: object, **options: object) -> Work:
    return lambda: stoptables.solve(*key, **options)


def cliffs() -> None:
    """What a unit of work (steps x ranks) costs at large n, against n = 5,000."""
    for problem, k, horizon in (
        ("top_k", "10%", "fixed"),
        ("top_k", "10%", "poisson"),
        ("expected_rank", 1, "geometric"),
        ("expected_rank", 1, "poisson"),
    ):
        works = {n: solving(problem, n, k, horizon=horizon) for n in (5000, 20_000, 50_000)}
        units = {n: (solution := work()).max_steps * solution.k for n, work in works.items()}
        seconds = dict(zip(works, medians(*works.values(), repeats=3), strict=True))
        for n in (20_000, 50_000):
            scaled = seconds[5000] * units[n] / units[5000]
            name = f"{problem} {n:,} {k if k != 1 else ''} {horizon}"
            report(name, seconds[n], "n = 5,000, scaled,", scaled, "at most 5", seconds[n] <= 5 * scaled)


def options() -> None:
    """A cell with an option, against the same cell without."""
    for key, added in (
        (("top_k", 50_000, 15), {"fallback": 0.5}),
        (("top_k", 50_000, 15), {"decline": 0.3}),
        (("top_k", 50_000, 15), {"discount": 0.9999}),
        (("top_k", 50_000, 15, 3, "uniform"), {"fallback": 0.5, "decline": 0.3, "discount": 0.9999}),
        (("best", 50_000), {"discount": 0.99}),
        (("expected_rank", 50_000), {"fallback": 100, "decline": 0.3}),
    ):
        plain, ours = medians(solving(*key), solving(*key, **added), repeats=31)
        report(f"{key[0]}, {'+'.join(added)}", ours, "without", plain, "at most 2", ours <= 2 * plain)


def build() -> None:
    folders = (SCRATCH / f"build{i}" for i in itertools.count())

    def building(problem: str, horizon: str) -> Work:
        text = f'[[sweep]]\nproblem = "{problem}"\nn = "1..5000"\nk = "1..25"\nhorizon = "{horizon}"'
        file = grid(f"{problem}-{horizon}.toml", text)
        return lambda: process(COMMAND, "build", file, "--tables", next(folders))()

    assert abs(baselines.bare_top_k(100, 5)[1] - stoptables.solve("top_k", 100, 5).expected_stop) < 1e-9
    builds = building("top_k", "fixed"), building("top_k", "uniform"), building("kth_best", "fixed")
    bare, ours, uniform, kth = medians(lambda: baselines.bare_grid(5000, 25), *builds, repeats=5)
    report("build top_k, 124,700 cells", ours, "bare loop", bare, "at most 0.5; aim for 0.25", ours <= bare / 2)
    report("  with a uniform horizon", uniform, "that build", ours, "at most 3", uniform <= 3 * ours)
    report("  with kth_best", kth, "that build", ours, "at most 3", kth <= 3 * ours)


def memory() -> None:
    seconds, peak = run(COMMAND, "solve", "squared_rank", "--n", 10**8)
    print(
        f"solve squared_rank 10^8: {seconds:.1f} s, {peak:.0f} MB [under 500 MB: {'met' if peak < 500 else 'MISSED'}]"
    )
    seconds, peak = run(COMMAND, "solve", "expected_rank", "--n", 10**5, "--horizon", "geometric")
    print(f"solve expected_rank 10^5, geometric: {seconds:.1f} s, {peak:.0f} MB")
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


SECTIONS = [solve, cliffs, options, build, memory, compile]
