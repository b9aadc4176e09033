"""Fit a policy on each window, and play it through the search that follows. Each window is a segment to the solver."""

import logging
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from stoptables.backtests.history import History
from stoptables.backtests.play import Games, play
from stoptables.backtests.searches import Searches, Window
from stoptables.datafiles.source import option
from stoptables.model.arrays import Flags, Floats, Ints, Lists, join_ranges
from stoptables.model.errors import InputError
from stoptables.model.horizons import FIXED
from stoptables.model.limits import count_depth
from stoptables.model.notation import decimal, spell_count
from stoptables.model.segments import Segments
from stoptables.model.series import find_unfit
from stoptables.solver.courses import find_groups, split_group
from stoptables.solver.progress import begin_pass, watching
from stoptables.solver.segments import solve_segments
from stoptables.sweep.workers import start_threads

MOST_WORK = 5 * 10**9  # a unit is a row of a window, or a step or an offer of a search for each pick
_SERIES_WORK = 200.0  # for a step and a pick of a series
_CHUNK_WORK = 2**19
_COLUMNS = ("segment", "start", "promised", "achieved", "steps", "first", "last", "hindsight")


class _Rows(NamedTuple):
    """What is known of each row of a history."""

    ascending: Ints  # the rows, by value
    ranks: Ints  # each row's place among those
    is_open: Flags  # whether it meets the reserve, and would not be withdrawn


def walk(history: History, searches: Searches, window: Window) -> tuple[pl.DataFrame, Counter[str]]:
    """A row for each search that is played; and how many are skipped, by the reason."""
    is_short = searches.first_row - searches.window_row < history.min_rows
    # Only a series with gaps can have fewer rows than picks, and no fallback for the others.
    lacks = (searches.end_row - searches.first_row < history.picks[searches.segment]) & history.segments.is_series[0]
    lacks &= np.isnan(history.segments.options["fallback"])[searches.segment] & ~is_short
    skipped = Counter({f"the window has under {history.min_rows:,} rows (min_rows)": int(is_short.sum())})
    skipped["the search has fewer prices than picks"] = int(lacks.sum())
    searches = searches.take(~(is_short | lacks))
    chunks, rows, count, frames = _split(history, searches), _study_rows(history), len(searches.step), []
    what, done = spell_count(count, "window"), 0
    logging.getLogger("stoptables").info("Fitting policies on %s, and playing each on what came next.", what)
    with watching(what, None), start_threads(None) as workers:
        progress = begin_pass("the backtest", 0, count)
        frames_by_chunk = workers.executor.map(lambda some: _run(history, rows, searches.take(some), window), chunks)
        for chunk, frame in zip(chunks, frames_by_chunk, strict=True):
            skipped["no series can be fitted to the window"] += len(chunk) - len(frame)
            if len(frame):
                frames.append(frame)
            progress[0] = done = done + len(chunk)
    if not frames:
        raise InputError(f"every search is skipped: {spell_skipped(+skipped)}. Try a longer {option('window')}")
    frame = pl.concat(frames).sort("segment", "start")
    names = pl.Series(history.segments.names, dtype=pl.String).gather(frame["segment"])
    return frame.with_columns(segment=names).select(_COLUMNS), +skipped


def spell_skipped(skipped: Counter[str]) -> str:
    return "; ".join(f"{count:,} as {reason}" for reason, count in skipped.items())


def _split(history: History, searches: Searches) -> list[Ints]:
    """Chunks of searches that have the same n and picks, and about as many rows."""
    n, picks, rows = history.n[searches.segment], history.picks[searches.segment], searches.end_row - searches.first_row
    per_step: Floats | float = _SERIES_WORK if history.segments.is_series[0] else 1.0
    if history.segments.has_rate[0]:
        per_step = np.minimum(count_depth(rows / n, int(picks.max(initial=1))), picks)
    work = searches.first_row - searches.window_row + (n * per_step + rows) * picks
    if work.sum() > MOST_WORK:
        raise InputError(
            f"the backtest needs {work.sum():,.0f} units of work, and the limit is {MOST_WORK:,}. "
            f"Take a shorter {option('window')}, fewer rows with {option('where')}, or one {option('segment')}"
        )
    groups = find_groups(n, picks, np.frexp(work)[1], np.frexp(rows)[1] // 2)
    return [chunk for group in groups for chunk in split_group(group, work[group].max(), _CHUNK_WORK)]


def _study_rows(history: History) -> _Rows:
    values, options, sign = history.values, history.segments.options, -1 if history.segments.problem.buy else 1
    ascending, ranks = np.argsort(values.flat, kind="stable"), np.empty(len(values.flat), np.int64)
    ranks[ascending] = np.arange(len(ranks))
    is_open = ~(sign * values.flat < sign * options["reserve"].repeat(values.sizes))
    if options["decline"].any():
        # A row's luck follows from its segment's name and its place there, so no other rows can change it.
        names = pl.Series(history.segments.names).hash().to_numpy().repeat(values.sizes)
        luck = pl.Series(names + join_ranges(0 * values.sizes, values.sizes).astype(np.uint64)).hash().to_numpy()
        is_open &= luck / 2.0**64 >= options["decline"].repeat(values.sizes)
    return _Rows(ascending, ranks, is_open)


def _run(history: History, rows: _Rows, searches: Searches, window: Window) -> pl.DataFrame:
    """The results of one chunk, with each segment as its place."""
    n, picks = int(history.n[searches.segment[0]]), int(history.picks[searches.segment[0]])
    windows = _fit(history, rows, searches, window)
    if windows.is_series[0] and (unfit := find_unfit(windows.steps, windows.options["cycle"])):
        kept = np.setdiff1d(np.arange(len(windows)), list(unfit))
        windows, searches = windows.take(kept), searches.take(kept)
    if not (count := len(windows)):
        return pl.DataFrame()
    sign, ones = -1 if windows.problem.buy else 1, np.ones(count, np.int64)
    answers = solve_segments(windows, FIXED, np.arange(count), n * ones, ones, picks * ones, ones > 0)
    thresholds = sign * answers["thresholds"]["threshold"].reshape(count, picks, n)
    results = play(_lay_out_games(history, rows, searches, windows), thresholds)
    return pl.DataFrame(
        {
            "segment": searches.segment,
            "start": searches.step - history.first_step[searches.segment] + 1,
            "promised": answers["solutions"]["value"],
            **{name: column if name == "steps" else sign * column + 0.0 for name, column in results.items()},
        }
    )


def _fit(history: History, rows: _Rows, searches: Searches, window: Window) -> Segments:
    """Each window as `solve` would read it: sorted, trimmed, and with its rate. The solver fits a series itself."""
    windows, sizes = history.segments.take(searches.segment), searches.first_row - searches.window_row
    apart = np.arange(len(sizes)).repeat(sizes) * len(rows.ranks)  # so that one sort orders every window
    own = Lists(rows.ascending[np.sort(apart + rows.ranks[join_ranges(searches.window_row, sizes)]) - apart], sizes)
    if history.trim:
        share = decimal(history.trim)
        cut = (sizes.astype(object) * share.numerator // share.denominator).astype(np.int64)
        own = Lists(own.flat[join_ranges(own.starts + cut, sizes - 2 * cut)], sizes - 2 * cut)
    windows = replace(windows, values=Lists(history.values.flat[own.flat], own.sizes))
    if windows.is_series[0]:
        windows = replace(windows, steps=Lists(history.steps.flat[own.flat], own.sizes))
    if "rate" in windows.problem.fitted:
        rate = np.where(np.isnan(windows.options["rate"]), sizes / window.length, windows.options["rate"])
        windows = replace(windows, options={**windows.options, "rate": rate})
    return windows


def _lay_out_games(history: History, rows: _Rows, searches: Searches, windows: Segments) -> Games:
    sign, has_rate, first = -1 if windows.problem.buy else 1, bool(windows.has_rate[0]), searches.segment[0]
    sizes = searches.end_row - searches.first_row
    own, search = join_ranges(searches.first_row, sizes), np.arange(len(sizes)).repeat(sizes)
    own, search = own[rows.is_open[own]], search[rows.is_open[own]]
    if has_rate:
        own = own[np.lexsort((-sign * history.values.flat[own], history.steps.flat[own], search))]
    sizes = np.bincount(search, minlength=len(sizes))
    exists = np.arange(max(sizes.max(), 1)) < sizes[:, None]
    offers, t = np.full(exists.shape, -np.inf), np.zeros(exists.shape, np.int64)
    offers[exists], t[exists] = sign * history.values.flat[own], history.steps.flat[own] - searches.step[search]
    options: dict[str, Floats] = {name: column[:, None] for name, column in windows.options.items()}
    without = np.where(options["decline"] > 0, 0, -np.inf)  # with declines and no fallback, `miss` is nothing
    return Games(
        offers,
        t,
        n=int(history.n[first]),
        picks=int(history.picks[first]),
        fallback=np.where(np.isnan(options["fallback"]), without, sign * options["fallback"]),
        discount=options["discount"],
        look_cost=0 * options["cost"] if has_rate else options["cost"],
        holding_cost=options["cost"] if has_rate else 0 * options["cost"],
    )
