"""Reading a dataset as an outsider does, and running the command as a user does."""

import json
import math
import re
import subprocess
import sys
from pathlib import Path

import polars as pl

from stoptables.results.schema import KEY_NAMES, TABLES

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "stoptables"]


def run(*words, **options):
    return subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True, check=False, **options)


def contents(snapshot):
    """Every row of every table, by stock polars. `snapshot` is a dataset's `current`, or a snapshot's folder.

    The table `snapshot` is left out, as no two builds agree on it.
    """
    snapshot = Path(snapshot).resolve()
    stored_format = json.loads((snapshot / "manifest.json").read_text())["format"]
    names = [name for name, table in TABLES.items() if table.since <= stored_format and name != "snapshot"]
    return {name: pl.read_parquet(snapshot / name, hive_partitioning=True).rows() for name in names}


def files(folder):
    """Every file below a folder, with when it was written."""
    return {path.relative_to(folder): path.lstat().st_mtime_ns for path in Path(folder).rglob("*") if not path.is_dir()}


def list_states(tables):
    """Every state of every cell, with each threshold and its two neighbours among the offers; and some not stored."""
    offered = tables.sql("SELECT problem FROM problems WHERE kind = 'offers'")["problem"].to_list()
    thresholds = tables.sql(f"SELECT {', '.join(KEY_NAMES)}, picks_left, t, threshold FROM thresholds ORDER BY ALL")
    for *key, picks_left, t, threshold in thresholds.rows():
        near = [math.nextafter(threshold, -math.inf), threshold, math.nextafter(threshold, math.inf)]
        offers = [-1e300, *range(-1, 8), 1e300, *(near if math.isfinite(threshold) else [])]
        for observed in offers if key[0] in offered else range(1, t + 1):
            yield *key, picks_left, t, float(observed)
    for *key, last in tables.sql(f"SELECT {', '.join(KEY_NAMES)}, max_steps FROM solutions ORDER BY ALL").rows():
        yield from ((*key, 1, t, observed) for t in (last + 1, 10**12) for observed in (1.0, 6.0))
        yield *key, key[3] + 1, 1, 1.0
        yield key[0], 7, *key[2:], 1, 1, 1.0


def read_query(page, name):
    """A query as the manual gives it."""
    return re.search(rf'{name} = """(.*?)"""', (ROOT / "docs" / page).read_text(), re.DOTALL)[1]
