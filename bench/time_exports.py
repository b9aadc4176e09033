"""Exports, a decision from the SQLite file, and `diff`."""

import random
import re
import sqlite3
from contextlib import closing
from pathlib import Path

from timing import COMMAND, SCRATCH, STANDARD, dataset, grid, medians, process, report, run

import stoptables

ASK = re.findall(r'ASK = """(.*?)"""', (Path(__file__).parent.parent / "docs/exports.md").read_text(), re.DOTALL)[0]
KEY = ("problem", "n", "k", "picks", "horizon", "segment")
DECISIONS = 2000


def _describe(work: str, figures: tuple[float, float]) -> None:
    print(f"{work:<38}{figures[0]:10.2f} s   peak memory {figures[1]:.0f} MB", flush=True)


def sqlite_decision() -> None:
    """Random states of random cells, by the documented query."""
    tables, file, draw = dataset(1)[0], SCRATCH / "policies.sqlite", random.Random(0)
    figures = run(COMMAND, "export", file, "--tables", tables)
    _describe(f"export to SQLite, {file.stat().st_size / 1e6:.0f} MB", figures)
    with closing(sqlite3.connect(file)) as database, stoptables.connect(tables) as stored:
        cells = database.execute(f"SELECT {', '.join(KEY)}, max_steps FROM solutions WHERE n > 0").fetchall()
        states = [
            dict(zip(KEY, key, strict=True), picks_left=1, t=draw.randint(1, last), observed=1)
            for *key, last in draw.sample(cells, DECISIONS)
        ]
        [ours] = medians(lambda: [database.execute(ASK, state).fetchall() for state in states])
        in_duckdb = ASK.replace(":", "$")
        [theirs] = medians(lambda: [stored.sql(in_duckdb, state) for state in states[:20]], repeats=3)
    ours, theirs = ours / DECISIONS, theirs / 20
    report(f"a decision in SQLite, {ours * 1e6:.1f} µs", ours, "Parquet", theirs, "under 100 µs", ours < 1e-4)
    file.unlink()


def export_memory() -> None:
    for copies in (1, 3):
        file = SCRATCH / "policies.duckdb"
        _describe(f"export to DuckDB, {copies}x", run(COMMAND, "export", file, "--tables", dataset(copies)[0]))
        file.unlink()


def diff() -> None:
    """One more cell, which leaves all other files as they were; then a cost, which changes every file."""
    tables, more = dataset(1)[0], SCRATCH / "one-more"
    run(COMMAND, "build", STANDARD, grid("more.toml", '[[sweep]]\nproblem = "best"\nn = 123456'), "--tables", more)
    ours, theirs = medians(process(COMMAND, "diff", tables, more), process(COMMAND, "diff", tables, tables))
    report("diff, one new cell", ours, "no change", theirs, "at most 2", ours <= 2 * theirs)
    for size in (2000, 6000):
        sides = [SCRATCH / f"{name}{size}" for name in ("free", "costly")]
        for side, cost in zip(sides, (0, 1e-6), strict=True):
            text = f'[problems.a]\nkind = "offers"\ncost = {cost}\n[[sweep]]\nproblem = "a"\nn = "1..{size}"'
            run(COMMAND, "build", grid("costs.toml", text), "--tables", side)
        _describe(f"diff, {size * (size + 1) // 2:,} thresholds moved", run(COMMAND, "diff", *sides, "--format", "csv"))


SECTIONS = [sqlite_decision, export_memory, diff]
