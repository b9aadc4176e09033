"""Offers as rows of a frame, one for each segment: samples from a file, or distributions that were typed."""

import hashlib
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from stoptables.datafiles.reader import read_groups
from stoptables.datafiles.source import Groups, Source, option, report
from stoptables.inputs.keywords import SAMPLE_OPTIONS
from stoptables.inputs.sources import FILE_KEYS, parse_source
from stoptables.model.arrays import Lists
from stoptables.model.durations import Timing, count_seconds, spell_rate, spell_steps
from stoptables.model.errors import InputError, quote
from stoptables.model.notation import check_table, decimal, parse_chance, parse_list, spell_count
from stoptables.model.offer_families import SUMMARY, Distribution
from stoptables.model.offers import listed, listed_series
from stoptables.results.cautions import warn_if_alike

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
    "steps": pl.List(pl.Int64),  # of each value, in a series
    "fitted_rate": pl.Float64,
}
_MONDAY = 4 * 86_400  # 1970-01-05, in seconds. Steps are counted from its midnight.


def parse_sample_source(settings: Mapping[str, Any], folder: Path) -> Source:
    check_table("a file", settings, (*FILE_KEYS, *SAMPLE_OPTIONS))
    by = parse_list("by", settings["by"]) if "by" in settings else []
    for name in (*by, settings.get("order_by", "")):
        if isinstance(name, bool) or not isinstance(name, str | int):
            raise InputError(f"by and order_by name columns, and {quote(name)} is no name")
    source = parse_source({key: value for key, value in settings.items() if key in FILE_KEYS}, folder)
    order_by = str(settings.get("order_by", "")) or None
    return replace(source, by=tuple(map(str, by)), order_by=order_by, trim=parse_trim(settings))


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


def read_sample(settings: Mapping[str, Any], folder: Path, timing: Timing) -> tuple[Distribution, float | None]:
    """The offers of a file without segments, and their rate if that is to be fitted."""
    trim, source = parse_trim(settings), parse_sample_source(settings, folder)
    sample = make_samples(read_rows(source).frame, trim, timing, source).row(0, named=True)
    if timing.is_series:
        return listed_series(sample["values"], sample["steps"], sampled=True), None
    return listed(sample["values"], sample["weights"], sampled=True), sample["fitted_rate"]


def number_steps(frame: pl.DataFrame, timing: Timing, order_by: str | None) -> pl.DataFrame:
    """The rows of `Groups`, with lists of `steps`: by their times, or else consecutive. A series has one row a step."""
    if "weights" in frame.columns:
        what = "a series" if timing.is_series else "rate = fit"
        raise InputError(f"{what} needs a row for each offer, so it does not go with a column of weights")
    if not (timing.fits_rate or (timing.step and order_by)) or frame.is_empty():
        return frame.with_columns(steps=pl.int_ranges(pl.col("values").list.len()))
    if "times" not in frame.columns:
        what = "rate = fit" if timing.fits_rate else "a series with a step"
        found = f", and {quote(order_by)} has none" if order_by else ""
        raise InputError(f"{what} needs {option('order_by')} to name a column of dates or times{found}")
    seconds = pl.element().dt.epoch("s") - _MONDAY
    frame = frame.with_columns(steps=pl.col("times").list.eval(seconds // count_seconds("step", timing.step)))
    if not timing.is_series or (frame["steps"].list.n_unique() == frame["steps"].list.len()).all():
        return frame
    rows = frame.select("segment", "values", "steps").explode("values", "steps")
    means = rows.group_by("segment", "steps", maintain_order=True).agg(
        pl.col("values").sort().cum_sum().last() / pl.len()
    )
    return frame.drop("values", "steps", "times").join(
        means.group_by("segment").agg(pl.all()), "segment", maintain_order="left"
    )


def _fit_rates(frame: pl.DataFrame, step: str | None) -> pl.DataFrame:
    first, last = frame.select(first=pl.col("steps").list.min().min(), last=pl.col("steps").list.max().max()).row(0)
    frame = frame.with_columns(fitted_rate=pl.col("rows") / (last - first + 1))
    least, most = (
        spell_rate(x, step) for x in frame.select(least=pl.min("fitted_rate"), most=pl.max("fitted_rate")).row(0)
    )
    found = least if len(frame) == 1 else f"from {least} to {most}, in {spell_count(len(frame), 'segment')}"
    logging.getLogger("stoptables").info("Fitted the rate over %s: %s.", spell_steps(last - first + 1, step), found)
    return frame


def note_order(source: Source) -> None:
    """Where order matters, a file that runs newest first would be misread in silence."""
    if not source.order_by:
        logging.getLogger("stoptables").info(
            "The first row is taken as the oldest. If not, give %s.", option("order_by")
        )


def make_samples(frame: pl.DataFrame, trim: float, timing: Timing, source: Source) -> pl.DataFrame:
    """`segment`, `keys` and the OFFER_COLUMNS, from the rows of `Groups`."""
    if trim and "weights" in frame.columns:
        raise InputError("trim counts rows, so it does not go with a column of weights")
    if trim and timing.is_series:
        raise InputError("trim is for independent offers, and would leave holes in a series. Use where")
    frame = frame.with_columns(rows=pl.col("values").list.len().cast(pl.Int64), fitted_rate=pl.lit(None, pl.Float64))
    if timing.is_series or timing.fits_rate:
        frame = number_steps(frame, timing, source.order_by)
    if timing.is_series:
        note_order(source)
    else:
        warn_if_alike(frame, source.describe(is_short=True))
    if timing.fits_rate and len(frame):
        frame = _fit_rates(frame, timing.step)
    order = pl.col("values").list.eval(pl.element().arg_sort())
    steps = pl.col("steps").list.gather(order) if timing.is_series else pl.lit(None, OFFER_COLUMNS["steps"])
    frame = frame.with_columns(steps=steps)
    if "weights" in frame.columns:
        pairs = frame.explode("values", "weights").filter(pl.col("weights") > 0).sort("segment", "values", "weights")
        mean = pl.col("values").dot("weights") / pl.col("weights").sum()
        frame = pairs.group_by("segment", "keys", "rows", maintain_order=True).agg(
            "values", "weights", pl.first("steps", "fitted_rate"), mean=mean
        )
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
    values, weights, steps = (to_lists(frame[name]) for name in ("values", "weights", "steps"))
    found = [
        hashlib.sha256(values[i].tobytes() + weights[i].tobytes() + steps[i].tobytes()).hexdigest()[:24]
        for i in range(len(frame))
    ]
    return pl.Series(found, dtype=pl.String)


def to_lists(column: pl.Series) -> Lists:
    """With an empty list for a null."""
    return Lists(column.explode().drop_nulls().to_numpy(), column.list.len().fill_null(0).cast(pl.Int64).to_numpy())


def describe_offers(distributions: Sequence[Distribution], fitted_rate: float | None = None) -> pl.DataFrame:
    """The OFFER_COLUMNS of each."""
    rows = []
    for offers in distributions:
        least, greatest = (end if math.isfinite(end) else None for end in offers.span)
        values, weights = list(offers.values) or None, list(offers.weights) if set(offers.weights) - {1.0} else None
        count = len(offers.values) if offers.sampled else None
        rows.append(
            (
                count,
                offers.name,
                offers.mean,
                least,
                greatest,
                None,
                values,
                weights,
                list(offers.steps) or None,
                fitted_rate,
            )
        )
    frame = pl.DataFrame(rows, OFFER_COLUMNS, orient="row")
    return frame.with_columns(digest=pl.when(pl.col("values").is_null()).then("offers").otherwise(_digest(frame)))
