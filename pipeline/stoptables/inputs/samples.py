"""Offers as rows of a frame, one for each segment: samples from a file, or distributions that were typed."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from stoptables.datafiles.reader import read_groups
from stoptables.datafiles.source import Groups, Source, report
from stoptables.inputs.keywords import SAMPLE_OPTIONS
from stoptables.inputs.sources import FILE_KEYS, parse_source
from stoptables.model.arrays import Lists
from stoptables.model.errors import InputError, quote
from stoptables.model.notation import check_table, decimal, parse_chance, parse_list
from stoptables.model.offer_families import SUMMARY, Distribution
from stoptables.model.offers import listed

# The columns that say what a segment's offers are. A kept segment keeps just these.
OFFER_COLUMNS: dict[str, Any] = {
    "rows": pl.Int64,
    "offers": pl.String,
    "mean": pl.Float64,
    "min_offer": pl.Float64,
    "max_offer": pl.Float64,
    "digest": pl.String,
    "values": pl.List(pl.Float64),
    "weights": pl.List(pl.Float64),
}


def parse_sample_source(settings: Mapping[str, Any], folder: Path) -> Source:
    check_table("a file", settings, (*FILE_KEYS, *SAMPLE_OPTIONS))
    by = parse_list("by", settings["by"]) if "by" in settings else []
    for name in (*by, settings.get("order_by", "")):
        if isinstance(name, bool) or not isinstance(name, str | int):
            raise InputError(f"by and order_by name columns, and {quote(name)} is no name")
    source = parse_source({key: value for key, value in settings.items() if key in FILE_KEYS}, folder)
    return replace(source, by=tuple(map(str, by)), order_by=str(settings.get("order_by", "")) or None)


def read_rows(source: Source, *, may_be_empty: bool = False) -> Groups:
    """A file's offers by segment, as they come. The user is told what was read."""
    groups = read_groups(source, may_be_empty=may_be_empty)
    report(groups)
    return groups


def parse_trim(settings: Mapping[str, Any]) -> float:
    trim = parse_chance("trim", settings.get("trim", 0))
    if not 0 <= trim < 0.5:
        raise InputError(f"trim is a share below 50%, such as 1%, not {quote(settings['trim'])}")
    return trim


def read_sample(settings: Mapping[str, Any], folder: Path) -> Distribution:
    """The offers of a file without segments."""
    trim = parse_trim(settings)
    sample = make_samples(read_rows(parse_sample_source(settings, folder)).frame, trim).row(0, named=True)
    return listed(sample["values"], sample["weights"], sampled=True)


def make_samples(frame: pl.DataFrame, trim: float) -> pl.DataFrame:
    """`segment`, `keys` and the OFFER_COLUMNS, from lists of `values` in any order, and perhaps of `weights`."""
    if trim and "weights" in frame.columns:
        raise InputError("trim counts rows, so it does not go with a column of weights")
    frame = frame.with_columns(rows=pl.col("values").list.len().cast(pl.Int64))
    if "weights" in frame.columns:
        pairs = frame.explode("values", "weights").filter(pl.col("weights") > 0).sort("segment", "values", "weights")
        mean = pl.col("values").dot("weights") / pl.col("weights").sum()
        frame = pairs.group_by("segment", "keys", "rows", maintain_order=True).agg("values", "weights", mean=mean)
    else:
        share = decimal(trim)
        cut = (pl.col("rows").cast(pl.Int128) * share.numerator // share.denominator).cast(pl.Int64)
        values = pl.col("values").list.sort()
        frame = frame.with_columns(values.list.slice(cut, pl.col("rows") - 2 * cut) if trim else values)
        frame = frame.with_columns(mean=pl.col("values").list.mean(), weights=pl.lit(None, pl.List(pl.Float64)))
    frame = frame.with_columns(min_offer=pl.col("values").list.first(), max_offer=pl.col("values").list.last())
    ends = frame.select(pl.col("values").list.len(), "min_offer", "max_offer").iter_rows()
    names = pl.Series([Distribution(SUMMARY.name, each).name for each in ends], dtype=pl.String)
    return frame.with_columns(offers=names, digest=_digest(frame)).select("segment", "keys", *OFFER_COLUMNS)


def _digest(frame: pl.DataFrame) -> pl.Series:
    values, weights = to_lists(frame["values"]), to_lists(frame["weights"])
    found = [hashlib.sha256(values[i].tobytes() + weights[i].tobytes()).hexdigest()[:24] for i in range(len(frame))]
    return pl.Series(found, dtype=pl.String)


def to_lists(column: pl.Series) -> Lists:
    """With an empty list for a null."""
    return Lists(column.explode().drop_nulls().to_numpy(), column.list.len().fill_null(0).cast(pl.Int64).to_numpy())


def describe_offers(distributions: Sequence[Distribution]) -> pl.DataFrame:
    """The OFFER_COLUMNS of each."""
    rows = []
    for offers in distributions:
        least, greatest = (end if math.isfinite(end) else None for end in offers.span)
        values, weights = list(offers.values) or None, list(offers.weights) if set(offers.weights) - {1.0} else None
        count = len(offers.values) if offers.sampled else None
        rows.append((count, offers.name, offers.mean, least, greatest, None, values, weights))
    frame = pl.DataFrame(rows, OFFER_COLUMNS, orient="row")
    return frame.with_columns(digest=pl.when(pl.col("values").is_null()).then("offers").otherwise(_digest(frame)))
