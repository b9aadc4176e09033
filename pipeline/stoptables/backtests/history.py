"""A problem's segments, each with its own rows in the order in which they came."""

import logging
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from stoptables.datafiles.frame import Frame
from stoptables.datafiles.source import Groups, Source, option
from stoptables.inputs.call import gather_options, refuse_options
from stoptables.inputs.checks import USUAL_MIN_ROWS
from stoptables.inputs.grid import Grid, open_grid, read_one_problem
from stoptables.inputs.keywords import given_options
from stoptables.inputs.samples import note_order, number_steps, parse_trim, to_lists
from stoptables.inputs.segments import Segmented, read_segmented, to_segments
from stoptables.inputs.sources import find_file_settings
from stoptables.model import limits
from stoptables.model.arrays import Ints, Lists
from stoptables.model.cell import make_cell, parse_segment
from stoptables.model.durations import DAY, Timing
from stoptables.model.errors import InputError, find, quote, within
from stoptables.model.horizons import FIXED
from stoptables.model.kinds import KINDS, OfferKind
from stoptables.model.notation import fold_name, parse_whole, spell_count, to_list
from stoptables.model.offers import parse_distribution
from stoptables.model.segments import Segments


@dataclass(frozen=True, eq=False)
class History:
    """Each array or list is a segment's. A step holds one row, or the rows of its time."""

    segments: Segments  # with their options, and no offers
    n: Ints
    picks: Ints
    first_step: Ints
    last_step: Ints
    values: Lists
    steps: Lists  # ascending. A cycle starts where the step is a multiple of its length.
    seconds: Lists | None  # ascending; only if each row is a step, and has a time
    step: str | None
    min_rows: int
    trim: float


def read_history(
    problem: object,
    sizes: Mapping[str, object],
    horizon: object,
    segment: object,
    min_rows: object,
    keywords: Mapping[str, object],
) -> History:
    """`sizes` has the call's n and picks."""
    name, given = str(fold_name(problem)), given_options(keywords)
    options, folder, grid = _find_options(name, given)
    _check_horizon(name, horizon, grid)
    if not isinstance(find("problem", kind := fold_name(options.pop("kind")), KINDS), OfferKind):
        raise InputError(f"backtest walks through past offers, and {name} sees only ranks. Use replay")
    file = _find_file(options, folder)
    if isinstance(checks := options.get("checks", {}), Mapping):
        least = checks.get("min_rows", USUAL_MIN_ROWS) if min_rows is None else parse_whole("min_rows", min_rows)
        options["checks"] = {**checks, "min_rows": least}
    read: dict[Source, Groups] = {}
    segmented = read_segmented(name, kind, {**options, "offers": file}, folder, read)
    ((source, groups),) = read.items()
    if "weights" in groups.frame.columns:
        raise InputError("backtest needs a row for each offer, in order, so it does not go with a column of weights")
    if segmented.problem.weights:
        raise InputError("backtest does not go with weights for the picks")
    segmented = _settle_sizes(_choose(segmented, parse_segment(segment)), sizes, grid)
    if not segmented.problem.is_series:  # whose reading has said so
        note_order(source)
    return _lay_out(segmented, groups.frame, source.order_by, parse_trim(file))


def _find_options(name: str, given: dict[str, Any]) -> tuple[dict[str, Any], Path, Grid | None]:
    """With the problem's kind among them; the folder of its files; and the grid that defines it."""
    if name in KINDS:
        return {**gather_options(given, {}), "kind": name}, Path(), None
    if "grid" not in given:
        raise InputError(f"backtest is for offers, so name the grid that defines {quote(name)}, with {option('grid')}")
    refuse_options(name, given)
    return read_one_problem(open_grid(given["grid"]), name)


def _check_horizon(name: str, horizon: object, grid: Grid | None) -> None:
    asked = [horizon]
    if horizon is None and grid and (sweeps := grid.find_sweeps(name)):
        asked = [each for sweep in sweeps for each in to_list(sweep.get("horizon"))]
    if not any(each is None or (isinstance(each, str) and fold_name(each) == FIXED.name) for each in asked):
        raise InputError(
            f"backtest cuts the data into searches of n steps, so it needs {option('horizon', FIXED.name)}, "
            f"not {', '.join(map(quote, asked))}"
        )


def _find_file(options: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """A list that was typed is read as a column of one."""
    offers = options.get("offers")
    if file := find_file_settings(offers, folder):
        return file
    listed = None if offers is None else parse_distribution(offers, in_order=True)
    if not (listed and listed.steps):
        raise InputError(
            "backtest walks through past offers, and a distribution has none. "
            f"Give {option('offers')} a file, a frame or a list, in the order in which they came"
        )
    return {"file": Frame(np.array(listed.values)[np.argsort(listed.steps)], "offers")}


def _choose(segmented: Segmented, segment: str) -> Segmented:
    """The segment that is named, or else all that have rows."""
    frame, name = segmented.frame, segmented.problem.name
    if segment:
        segmented.choose(segment)  # which refuses one that is unknown
        frame = frame.filter(segment=segment)
    kept = frame.filter(pl.col("rows") > 0)
    if kept.is_empty():
        raise InputError(f"{name} has no rows of data to walk through" + (f" for {quote(segment)}" if segment else ""))
    if len(kept) < len(frame):
        logging.getLogger("stoptables").warning(
            "Left out %s whose offers come from no rows of data, such as %s.",
            spell_count(len(frame) - len(kept), "segment"),
            quote(frame.join(kept, "segment", "anti", maintain_order="left")["segment"][0]),
        )
    return replace(segmented, frame=kept)


def _settle_sizes(segmented: Segmented, sizes: Mapping[str, object], grid: Grid | None) -> Segmented:
    """Every segment gets an n and picks: the call's, or else its own, or else the only ones of the grid's sweeps."""
    frame, problem = segmented.frame, segmented.problem
    for size, given in sizes.items():
        if given is not None:
            frame = frame.with_columns(pl.lit(min(parse_whole(size, given), 2**62), pl.Int64).alias(size))
        elif frame[size].has_nulls():
            only = (grid and grid.find_only(problem.name, size)) or (problem.n if size == "n" else None)
            if only is None and (size == "n" or (grid and grid.find_sweeps(problem.name))):
                raise InputError(f"backtest needs one {size} for each search, so give {option(size)}")
            frame = frame.with_columns(pl.col(size).cast(pl.Int64).fill_null(only or 1))
    segmented = replace(segmented, frame=frame)
    for (own, n, picks), _, _ in segmented.list_variants():
        with within(f"the segment {quote(own.segment)}") if own.segment else nullcontext():
            limits.check(make_cell(own, FIXED, n, None, picks), thresholds=True)
            if own.decline and own.draws_blind:
                raise InputError("with decline, backtest needs a fallback or miss = nothing: no row is a fresh offer")
    return segmented


def _lay_out(segmented: Segmented, rows: pl.DataFrame, order_by: str | None, trim: float) -> History:
    frame, problem = segmented.frame, segmented.problem
    segments = to_segments(problem, frame.with_columns(fitted_rate=pl.lit(None, pl.Float64)))  # a window fits its own
    has_rate, is_series = bool(segments.has_rate.any()), bool(segments.is_series.any())
    if has_rate and not segments.has_rate.all():
        raise InputError(f"only some segments have a rate, so backtest one at a time, with {option('segment')}")
    if has_rate and "times" not in rows.columns:
        raise InputError(f"with a rate, backtest needs {option('order_by')} to name a column of dates or times")
    step = problem.step or (DAY if has_rate else None)
    is_timed = has_rate or (is_series and bool(step and order_by))
    rows = number_steps(rows, Timing(step if is_timed else None, is_series, has_rate), order_by)
    ends = [pl.col("steps").list.min().alias("first"), pl.col("steps").list.max().alias("last")]
    # A day on which a segment had no offer is a step for it too.
    rows = rows.with_columns([ends[0].min(), ends[1].max()] if has_rate else ends)
    if segmented.grouped:
        rows = frame.select("segment").join(rows, "segment", maintain_order="left")
    else:
        rows = rows[[0] * len(frame)]
    values, steps, seconds = to_lists(rows["values"]), to_lists(rows["steps"]), None
    if is_timed:  # a time as written can fall, where clocks are put back
        order = np.lexsort((steps.flat, np.arange(len(rows)).repeat(steps.sizes)))
        values, steps = Lists(values.flat[order], values.sizes), Lists(steps.flat[order], steps.sizes)
    elif "times" in rows.columns:
        seconds = to_lists(rows["times"].list.eval(pl.element().dt.epoch("s").cum_max()))
    none = Lists(np.empty(0), np.zeros(len(frame), np.int64))
    assert segmented.checks
    return History(
        replace(segments, values=none, steps=none),
        n=frame["n"].cast(pl.Int64).to_numpy(),
        picks=frame["picks"].cast(pl.Int64).to_numpy(),
        first_step=rows["first"].to_numpy(),
        last_step=rows["last"].to_numpy(),
        values=values,
        steps=steps,
        seconds=seconds,
        step=step,
        min_rows=segmented.checks.min_rows,
        trim=trim,
    )
