"""Whether to trust a dataset. Damaged bytes and wrong values are different questions, and both are asked."""

import random
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from duckdb import DuckDBPyConnection

from stoptables.audit import bets, markets, second_solve, simulation
from stoptables.audit.structure import origin_faults, structural_faults
from stoptables.exact import effort
from stoptables.model.cell import Cell
from stoptables.model.errors import InputError, NotStoredError, StoptablesError, failing, quote
from stoptables.model.notation import parse_number, parse_whole
from stoptables.results.figures import SOLUTION_COLUMNS
from stoptables.serve.cache import Cache
from stoptables.serve.database import open_database, translating
from stoptables.serve.keys import POLICY_QUERIES, WHERE_KEY
from stoptables.serve.stored import StoredCells
from stoptables.store.history import count_segments
from stoptables.store.snapshots import Place, Snapshot, locate_tables, open_snapshot

# What the plain solver may spend on a cell, by its own estimate; and the longest policy that is played.
_SECONDS_FOR_A_CELL = 1.0
_MOST_PLAYED_STATES = 10**7
_CACHE_BYTES = 10**8
_MOST_LEVELS, _MOST_RANK_STEPS = 20, 20_000  # of a cell's outcomes that are checked


@dataclass(frozen=True)
class Verdict:
    """What `verify` found. It is true exactly when there is no fault.

    Attributes:
        ok: Whether there is no fault.
        snapshot: The name of the snapshot that was checked. It is None if that could not be opened.
        faults: A sentence for each fault, which names the cell or the file.
        files, cells: How many the snapshot has.
        solved_again: How many cells were compared with a second, independent solver.
        simulated: How many policies were played on random candidates.
        kept: How many segments keep older offers after a failed check. They are checked against those offers.

    Example:
        >>> import stoptables
        >>> verdict = stoptables.verify(sample=1)
        >>> bool(verdict), verdict.faults
        (True, ())
    """

    ok: bool
    snapshot: str | None
    faults: tuple[str, ...]
    files: int = 0
    cells: int = 0
    solved_again: int = 0
    simulated: int = 0
    kept: int = 0

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        names = ("ok", "snapshot", "files", "cells", "solved_again", "simulated")
        shown = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        first = f", the first: {self.faults[0]!r}" if self.faults else ""
        return f"Verdict({shown}, faults=<{len(self.faults)} listed{first}>)"


def verify(tables: Place | None = None, *, sample: int = 100, seed: int = 0) -> Verdict:
    """Check whether a dataset can be trusted.

    Every file is checked against its digest, and every cell's rows for consistency. Then a sample of cells is solved
    again by an independent solver, and a sample is played on random candidates.

    Args:
        tables: The dataset's folder or address. The default is $STOPTABLES_TABLES, or else data/tables.
        sample: The most cells to solve again, and the most to play.
        seed: Settles which cells are drawn, and the random candidates.

    Returns:
        A Verdict, which is true if all is well. A fault is listed in it, and is not raised.

    Example:
        >>> import stoptables
        >>> stoptables.verify("data/tables", sample=1).ok
        True
    """
    sample = parse_whole("sample", sample)
    if not parse_number("seed", seed).is_integer():
        raise InputError(f"seed must be a whole number, not {quote(seed)}")
    with failing("cannot verify the tables"), ExitStack() as cleanup:
        try:
            snapshot = cleanup.enter_context(open_snapshot(locate_tables(tables), inherited=False))
        except (InputError, NotStoredError):
            raise
        except StoptablesError as error:
            return Verdict(False, None, (str(error),))
        manifest, solved_again, simulated = snapshot.manifest, 0, 0
        # Each stage relies on the one before: rows are read only from sound files.
        faults = list(_file_faults(snapshot))
        try:
            if not faults:
                connection = open_database(snapshot.fetch_all(), cleanup)
                with translating():
                    faults = [_name(snapshot, key) + why for key, why in structural_faults(connection, manifest)]
                    faults += [f"{snapshot.locate('snapshot')} {why}" for why in origin_faults(connection, manifest)]
            if not faults:
                with translating():
                    faults, solved_again, simulated = _check_sample(snapshot, connection, sample, int(float(seed)))
        except StoptablesError as error:
            faults.append(str(error).partition("\n")[0])
        counts = len(list(manifest.files)), manifest.cells, solved_again, simulated, count_segments(snapshot)[1]
        return Verdict(not faults, manifest.snapshot, tuple(faults), *counts)


def _file_faults(snapshot: Snapshot) -> Iterator[str]:
    for path, fault in snapshot.find_faults(deep=True).items():
        yield f"{snapshot.locate(path)} {fault}"
    for path in snapshot.find_strays():
        if path.endswith(".parquet"):
            yield f"{snapshot.locate(path)} is not in the manifest, and a scan of the folder would read it"


def _name(snapshot: Snapshot, key: tuple[Any, ...]) -> str:
    """A cell, or a problem and horizon, with the files to delete so that a build solves it again."""
    problem, n, k, picks, horizon, segment = key
    files = [
        snapshot.locate(part.files[0].path)
        for partition in snapshot.manifest.partitions
        if (partition.problem, partition.horizon) == (problem, horizon)
        for part in partition.parts
        if n is None or (part.n_from <= n <= part.n_to and part.segment_from <= segment <= part.segment_to)
    ]
    size = "" if n is None else f" n={n} k={k} picks={picks}"
    name = f" segment={quote(segment)}" if segment else ""
    return f"{problem}{size} horizon={horizon}{name} (in {', '.join(files) or 'no listed file'}): "


def _check_sample(
    snapshot: Snapshot, connection: DuckDBPyConnection, sample: int, seed: int
) -> tuple[list[str], int, int]:
    """The faults, and how many cells were solved again and played."""
    stored, rows = StoredCells(snapshot, Cache(_CACHE_BYTES)), _candidates(connection, sample, seed)
    read = cache(partial(stored.read_problem, whole=True))
    cells = [
        Cell(read(row["problem"], row["segment"]), stored.horizons[row["horizon"]], row["n"], row["k"], row["picks"])
        for row in rows
    ]
    again: list[int] = []
    for i in sorted(range(len(rows)), key=lambda i: rows[i]["turn"]):
        if len(again) < sample and effort(cells[i]) <= _SECONDS_FOR_A_CELL:
            again.append(i)
    # Simulation is the only check of a cell too large to solve again, so the largest come first.
    playable = [i for i, cell in enumerate(cells) if _is_playable(cell, rows[i]["max_steps"])]
    largest = sorted((i for i in playable if rows[i]["largest"]), key=lambda i: -rows[i]["n"])[: (sample + 1) // 2]
    played = list(dict.fromkeys([*largest, *sorted(playable, key=lambda i: rows[i]["turn"])]))[:sample]
    found: list[str] = []
    for i in sorted({*again, *played}):
        faults = _check_cell(connection, cells[i], rows[i], again=i in again, seed=seed if i in played else None)
        found += [_name(snapshot, cells[i].key) + fault for fault in faults]
    return found, len(again), len(played)


def _is_playable(cell: Cell, steps: int) -> bool:
    if cell.problem.market:
        return steps <= markets.MOST_STEPS
    return steps * cell.picks <= _MOST_PLAYED_STATES or not cell.problem.offers


def _check_cell(
    connection: DuckDBPyConnection, cell: Cell, row: dict[str, Any], *, again: bool, seed: int | None
) -> list[str]:
    """Solve the cell again if asked to, and given a seed, play it."""
    key, steps = cell.key, row["max_steps"]
    rules, thresholds = (connection.execute(query, key).fetchnumpy() for query in POLICY_QUERIES.values())
    outcomes = connection.execute(
        f"SELECT level, chance FROM outcomes WHERE {WHERE_KEY} ORDER BY level", key
    ).fetchall()
    # The plain solver pays for a level much as for top_k with that k, so it takes the levels that fit its time.
    cheap = [each for each in outcomes if cell.problem.sees_offers or min(each[0], steps) * steps <= _MOST_RANK_STEPS]
    faults = second_solve.faults(cell, row, rules, thresholds, cheap[:_MOST_LEVELS]) if again else []
    if seed is None or faults:
        return faults
    chances, draws = dict(outcomes[:_MOST_LEVELS]), random.Random(f"{seed} {cell}").getrandbits(63)
    if cell.problem.market:
        return markets.find_faults(cell, row, thresholds, draws)
    results = simulation.play(cell, steps, rules, thresholds, simulation.trials_for(cell), draws, list(chances))
    return bets.judge(results, row | {simulation.name_outcome(level): chance for level, chance in chances.items()})


def _candidates(connection: DuckDBPyConnection, sample: int, seed: int) -> list[dict[str, Any]]:
    """Cells in a seeded order that takes turns over problems and horizons, and over small and any n.

    Each problem and horizon's largest cell is among them too.
    """
    found = connection.execute(
        f"""
        WITH drawn AS (
            SELECT {", ".join(SOLUTION_COLUMNS)},
                md5_number(concat_ws(' ', $seed, problem, n, k, picks, horizon, nullif(segment, ''))) AS lot,
                row_number() OVER (PARTITION BY problem, horizon, n <= 100 ORDER BY lot) AS round,
                row_number() OVER (PARTITION BY problem, horizon ORDER BY n DESC, lot) = 1 AS largest
            FROM solutions
        )
        SELECT *, row_number() OVER (ORDER BY round, lot) AS turn FROM drawn
        QUALIFY largest OR turn <= $most ORDER BY turn
        """,
        {"seed": str(seed), "most": min(20 * sample, 2**62)},
    )
    names = [column[0] for column in found.description]
    return [dict(zip(names, row, strict=True)) for row in found.fetchall()]
