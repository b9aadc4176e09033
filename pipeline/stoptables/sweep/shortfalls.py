"""The warning for stored segments whose search is worth less than their fallback."""

import logging

import polars as pl

from stoptables.model.errors import quote
from stoptables.model.notation import spell_count
from stoptables.results.figures import is_below_fallback
from stoptables.store.backend import Snapshot
from stoptables.store.parquet import CheckedFile
from stoptables.sweep.targets import Wanted

_FIGURES = ("segment", "picks", "value", "expected_stop", "error_bound")


def warn_of_shortfalls(wanted: Wanted, snapshot: Snapshot) -> None:
    for name, segmented in wanted.segmented.items():
        options = segmented.frame.select("segment", "cost", "fallback").drop_nulls()
        parts = (part for each in snapshot.manifest.partitions if each.problem == name for part in each.parts)
        files = [file for part in parts for file in part.files if file.table == "solutions"] if len(options) else []
        below: set[str] = set()
        for file in files:
            cells = pl.DataFrame(CheckedFile(snapshot, file).read(_FIGURES)).join(options, "segment")
            below.update(cells.filter(is_below_fallback(segmented.problem, cells))["segment"])
        if below:
            where = f" in {spell_count(len(below), 'segment')}, such as {quote(min(below))}" if min(below) else ""
            logging.getLogger("stoptables").warning(
                "%s: searching is worth less than taking the fallback at once%s. The query below_fallback lists them.",
                name,
                where,
            )
