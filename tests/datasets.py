"""Reading a dataset as an outsider does, and running the command as a user does."""

import json
import subprocess
import sys
from pathlib import Path

import polars as pl

from stoptables.results.schema import TABLES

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
