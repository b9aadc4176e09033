"""Refreshes of a dataset that exists."""

import sys

from timing import COMMAND, dataset, medians, process, report


def refresh() -> None:
    imports = process(sys.executable, "-c", "import duckdb, polars, pyarrow")
    ours, theirs = medians(process(COMMAND, "build", "--tables", dataset(1)[0]), imports)
    report("a refresh with nothing to do", ours, "three imports", theirs, "at most 3", ours <= 3 * theirs)


SECTIONS = [refresh]
