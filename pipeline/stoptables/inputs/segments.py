"""A problem that has segments or checks, read into a frame with a row for each segment."""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from stoptables.datafiles.file_limits import MAX_SEGMENTS
from stoptables.datafiles.source import Groups, Source
from stoptables.inputs.checks import Checks, read_checks
from stoptables.inputs.definitions import ask_for_times, fit_persistence, read_timing, read_unfitted
from stoptables.inputs.samples import (
    OFFER_COLUMNS,
    describe_offers,
    make_samples,
    parse_sample_source,
    parse_trim,
    read_rows,
    to_lists,
)
from stoptables.inputs.settings import SETTING_COLUMNS, read_segment_settings
from stoptables.inputs.sources import find_file_settings
from stoptables.model import limits
from stoptables.model.cell import ask_for_segment, make_cell
from stoptables.model.errors import InputError, quote, within
from stoptables.model.horizons import Horizon
from stoptables.model.notation import to_list
from stoptables.model.offers import STANDARD_UNIFORM
from stoptables.model.options import SEGMENT_OPTIONS
from stoptables.model.problems import Problem
from stoptables.model.segments import Segment, Segments
from stoptables.model.series import find_unfit

_MOST_COPIED_OFFERS = 50_000_000
IN_FORCE = [pl.col(name).ne_missing(getattr(Problem, name)) for name in SEGMENT_OPTIONS]


@dataclass(frozen=True, eq=False)
class Segmented:
    """A problem without segments that asks for checks is one of these too, with one segment named ''."""

    problem: Problem  # what the segments share
    frame: pl.DataFrame  # in order of `segment`, with `keys`, the SETTING_COLUMNS and the OFFER_COLUMNS
    checks: Checks | None
    grouped: bool  # whether the data says which segments there are, by its `by` columns
    published: Sequence[str] = ()  # the segments that the dataset has a policy for

    def __eq__(self, other: object) -> bool:
        alike = isinstance(other, Segmented) and (self.problem, self.checks) == (other.problem, other.checks)
        return self is other or (alike and self.frame.equals(other.frame))  # type: ignore[attr-defined]

    def choose(self, segment: str) -> Segment:
        if self.problem.has_segments and not segment:
            raise ask_for_segment(self.problem.name)
        row = self.frame.filter(segment=segment)
        if row.is_empty():
            known = ", ".join(map(quote, self.frame["segment"].head(3))) + (", ..." if len(self.frame) > 3 else "")
            others = f"It has {known}." if self.problem.has_segments and known else "It has none."
            raise InputError(f"{self.problem.name} has no segment {quote(segment)}. {others}")
        if row["rows"].item() == 0:
            raise InputError(
                f"the data of {self.problem.name} has no rows" + (f" for {quote(segment)}" if segment else "")
            )
        for fault in _find_unusable(to_segments(self.problem, row)).values():
            raise InputError(f"the segment {quote(segment)}: {fault}" if segment else fault)
        problem = to_segments(self.problem, fill_fits(self.problem, row)).problem_at(0)
        if row["rows"].item() is None:  # a list that was typed is no sample
            problem = replace(problem, offers=tuple(replace(offers, sampled=False) for offers in problem.offers))
        return Segment(problem, row["n"].item(), row["picks"].item())

    def list_variants(self) -> Iterator[tuple[Segment, int, bool]]:
        """One of each sort of segment, for checking a sweep; how many are like it; and whether they are excused.

        Segments are of one sort if they have the same n and picks, and the same options in force. Settings cannot
        foresee a segment that lacks rows, or that turns up in the data of a published problem. So if such a one needs
        settings and has none, it is excused: it fails a check, and the rest go on.
        """
        excused = pl.col("rows").fill_null(2**62) < (self.checks.fewest_rows if self.checks else 1)
        if self.grouped and self.published:
            excused |= ~pl.col("segment").is_in(self.published)
        sorts = self.frame.with_columns(excused=excused, sort=pl.struct("n", "picks", excused, *IN_FORCE))
        firsts = sorts.with_columns(count=pl.len().over("sort")).filter(pl.col("sort").is_first_distinct())
        segments = to_segments(self.problem, firsts)
        for place, (n, picks, count, is_excused) in enumerate(
            firsts.select("n", "picks", "count", "excused").iter_rows()
        ):
            problem = segments.problem_at(place)
            if problem.sees_offers and not problem.offers:
                problem = replace(problem, offers=(STANDARD_UNIFORM,))
            yield Segment(problem, n, picks), count, is_excused


def to_segments(problem: Problem, frame: pl.DataFrame) -> Segments:
    """For the solver."""
    frame = _fill_rate(problem, frame)
    options = {name: frame[name].to_numpy() for name in SEGMENT_OPTIONS}
    own = pl.col("values").is_null() & pl.lit(not problem.offers)
    stated = frame.select(pl.when(own).then("offers")).to_series().to_list()
    values, weights = to_lists(frame["values"]), to_lists(frame["weights"])
    return Segments(problem, frame["segment"].to_list(), options, values, weights, stated, to_lists(frame["steps"]))


def _fill_rate(problem: Problem, frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(rate=pl.coalesce("rate", "fitted_rate")) if "rate" in problem.fitted else frame


def fill_fits(problem: Problem, frame: pl.DataFrame) -> pl.DataFrame:
    """With the rate and the persistence that each segment's offers give, where it has none of its own."""
    frame = _fill_rate(problem, frame)
    if not (segments := to_segments(problem, frame)).is_series.any():
        return frame
    places = np.flatnonzero(segments.is_series & (frame["offers"].str.contains(r"^\d").fill_null(False).to_numpy()))
    places = np.setdiff1d(places, list(_find_unusable(segments)))
    if not len(places):
        return frame
    return frame.with_columns(
        frame["persistence"].clone().scatter(places, fit_persistence(segments.take(places).list_all()))
    )


def _find_unusable(segments: Segments) -> dict[int, str]:
    """Why the offers of some segments do not go with their options, by place."""
    has_reserve, is_series, faults = ~np.isnan(segments.options["reserve"]), segments.is_series, {}
    if "rate" in segments.problem.fitted:
        lacking = np.flatnonzero(np.isnan(segments.options["rate"])).tolist()
        faults = dict.fromkeys(lacking, "its offers have no times to fit a rate to")
    is_shared = any(not offers.values for offers in segments.problem.offers)
    is_named = np.array([text is not None for text in segments.stated], bool) | is_shared
    for place in np.flatnonzero(is_named & (has_reserve | is_series)).tolist():
        try:
            segments.problem_at(place).check_offers()
        except InputError as error:
            faults[place] = str(error)
    places = np.flatnonzero(is_series & ~is_named)
    series = segments.take(places).list_all() if segments.problem.offers else segments.take(places)
    for i, fault in find_unfit(series.steps, series.options["cycle"]).items():
        is_sorted = series.values.sizes[i] and not series.steps.sizes[i]
        faults[int(places[i])] = "its offers are not in order, so they are no series" if is_sorted else fault
    return faults


def find_unsolvable(segments: Segments, horizon: Horizon, picks: Mapping[int, int]) -> dict[int, str]:
    """Why there is no policy for the offers of some segments, by place. `picks` has the most that each is asked for."""
    faults = _find_unusable(segments)
    is_large = segments.has_rate & (segments.values.sizes * max(picks.values(), default=1) > limits.RATE_TABLE)
    for place, most in picks.items() if horizon.is_endless or is_large.any() else ():
        if place in faults or not (horizon.is_endless or is_large[place]):
            continue
        try:
            problem = segments.problem_at(place)
            n = None if horizon.is_endless else problem.n or 1
            limits.check(make_cell(problem, horizon, n, None, most), thresholds=True)
        except InputError as error:
            faults[place] = str(error)
    return faults


def read_segmented(
    name: str, kind: object, given: Mapping[str, Any], folder: Path, read: dict[Source, Groups]
) -> Segmented:
    """From a problem's options, with `settings` and `checks`. A source that is in `read` is not read again."""
    options = {key: value for key, value in given.items() if key not in ("settings", "checks")}
    file = find_file_settings(options.get("offers"), folder) or {}
    by = [str(column) for column in to_list(file.get("by", []))]
    checks = read_checks(given.get("checks", {}), grouped=bool(by)) if by or "checks" in given else None
    named = pl.DataFrame({"segment": [] if by else [""]}, {"segment": pl.String}).with_columns(keys=pl.lit("{}"))
    stated = pl.DataFrame(schema={"segment": pl.String, **OFFER_COLUMNS})
    timing = read_timing(options)
    if timing.fits_rate and not file:
        raise ask_for_times()
    if "settings" in given:
        with within("settings"):
            named, stated, timing = read_segment_settings(given["settings"], by, folder, timing)
    own_offers, data = bool(checks or len(stated)), None
    if own_offers and file:
        del options["offers"]
        source = parse_sample_source(file, folder)
        read[source] = read.get(source) or read_rows(source, may_be_empty=bool(checks))
        data = make_samples(read[source].frame, parse_trim(file), timing, source)
    problem = replace(read_unfitted(name, kind, options, folder, timing), has_segments=bool(by) or "settings" in given)
    if own_offers and (problem.by_step or not problem.sees_offers):
        raise InputError("by, checks and a segment's own offers are for a problem with the one option offers")
    if by and data is not None:
        named, others = _add_found(named, data, len(by)), data.drop("keys")
    else:
        if len(stated) and len(stated) < len(named) and "offers" not in given:
            logging.getLogger("stoptables").warning("Segments of %s with no offers get uniform(0,1).", name)
        shared = describe_offers(problem.offers[:1]) if data is None else data.drop("segment", "keys")
        others = share_offers(named, shared if own_offers else shared.with_columns(_NO_LISTS))
    if len(named) > MAX_SEGMENTS or (named.is_empty() and not by):
        raise InputError(f"a problem has from 1 to {MAX_SEGMENTS:,} segments, not {len(named):,}")
    frame = named.join(pl.concat([stated, others.join(stated, "segment", "anti")]), "segment", "left")
    if data is not None:
        frame = frame.with_columns(rows=pl.when(pl.col("offers").is_null()).then(0).otherwise("rows"))
    frame = fill_settings(frame, problem).sort("segment")
    problem = replace(problem, offers=()) if own_offers else problem
    _check_options(problem, frame)
    _check_offers(problem, frame)
    return Segmented(problem, frame, checks, bool(by))


_NO_LISTS = [pl.lit(None, kind).alias(name) for name, kind in OFFER_COLUMNS.items() if kind == pl.List]


def _add_found(named: pl.DataFrame, data: pl.DataFrame, columns: int) -> pl.DataFrame:
    """The segments of the settings and of the data. A / within a value can give two combinations one name."""
    both = data.select("segment", "keys").join(named, "segment", "full", coalesce=True)
    doubtful = both.filter(pl.col("segment").str.count_matches("/") >= columns, pl.col("keys_right") != "{}")
    for name, found, given in doubtful.select("segment", "keys", "keys_right").drop_nulls().iter_rows():
        if list(json.loads(found).values()) != list(json.loads(given).values()):
            raise InputError(f"{found} in the data and {given} in the settings would both be the segment {quote(name)}")
    return both.with_columns(pl.coalesce("keys", "keys_right")).drop("keys_right")


def share_offers(named: pl.DataFrame, offers: pl.DataFrame) -> pl.DataFrame:
    """Each of these segments with that one row of OFFER_COLUMNS."""
    if len(named) * offers["values"].list.len().sum() > _MOST_COPIED_OFFERS:
        raise InputError(f"the segments would hold over {_MOST_COPIED_OFFERS:,} offers in all, which is the limit")
    return named.select("segment").join(offers, how="cross")


def fill_settings(frame: pl.DataFrame, problem: Problem) -> pl.DataFrame:
    """With the problem's own options wherever a segment has none."""
    own = {
        name: pl.lit(None if kind == pl.Int32 else getattr(problem, name), kind)
        for name, kind in SETTING_COLUMNS.items()
    }
    return frame.with_columns((pl.coalesce(x, own[x]) if x in frame.columns else own[x]).alias(x) for x in own)


def _check_options(problem: Problem, frame: pl.DataFrame) -> None:
    """An option is out of range, or does not go with the problem, for its least or its greatest value if for any."""
    for name in SEGMENT_OPTIONS:
        for place in {frame[name].arg_min(), frame[name].arg_max()} - {None}:
            row = frame.select("segment", *SEGMENT_OPTIONS).row(place, named=True)
            with within(f"the segment {quote(row['segment'])}"):
                problem.vary(row.pop("segment"), row).check()


def _check_offers(problem: Problem, frame: pl.DataFrame) -> None:
    """Refuse what is wrong with the grid or the settings. What is wrong with a segment's data is a failed check."""
    is_series = to_segments(problem, frame).is_series
    if is_series.any() and not is_series.all():
        raise InputError(
            f"the settings make some segments series, but not {quote(frame['segment'][int(is_series.argmin())])}. "
            "Give the problem a persistence for the others, such as fit or 0"
        )
    sort = pl.struct("offers", pl.col("steps", "reserve", "persistence", "cycle").is_null())
    typed = frame.filter(pl.col("offers").is_not_null(), pl.col("rows").is_null() | pl.lit(bool(problem.offers)))
    segments = to_segments(
        problem, typed.filter(sort.is_first_distinct(), pl.col("reserve").is_not_null() | pl.lit(is_series.any()))
    )
    for place, name in enumerate(segments.names):
        with within(f"the segment {quote(name)}"):
            segments.problem_at(place).check_offers()
