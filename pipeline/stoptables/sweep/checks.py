"""Which offers each segment is published with: today's if they pass the checks, or else those that it has."""

import json
import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from stoptables.inputs.samples import OFFER_COLUMNS, describe_offers
from stoptables.inputs.segments import (
    IN_FORCE,
    Segmented,
    fill_fits,
    fill_settings,
    find_unsolvable,
    share_offers,
    to_segments,
)
from stoptables.inputs.sweeps import explain_misfit
from stoptables.model.durations import count_seconds
from stoptables.model.errors import CheckError, StoptablesError, quote
from stoptables.model.notation import dump_definition, spell_count
from stoptables.model.options import SEGMENT_OPTIONS
from stoptables.model.problems import Problem, restore_problem
from stoptables.results.phrases import spell_figure
from stoptables.results.schema import SAMPLES, TABLES
from stoptables.solver.arrivals import measure_endless
from stoptables.store.backend import Snapshot
from stoptables.store.parquet import read_small_table
from stoptables.sweep.cells import expand
from stoptables.sweep.meanings import gather_segments
from stoptables.sweep.moves import find_mean_sizes, find_moves
from stoptables.sweep.targets import FailedCheck, Target, Wanted, digest_briefly

_log = logging.getLogger("stoptables")
_FAILURE = {"segment": pl.String, "check": pl.String, "found": pl.Float64, "limit": pl.Float64, "reason": pl.String}
_INDEX = ("segment", "n", "picks", "rate", "recipe")
_ACTIONS = {
    "kept": "It keeps its published offers.",
    "left_out": "It is left out.",
    "published": "It is published all the same.",
    "stopped": "That stops the build.",
}


def check_segments(wanted: Wanted, before: Snapshot | None, accept: bool) -> Wanted:
    """The same, with each segment's offers settled, and the checks that failed. Every failure is logged."""
    stored, targets, checked, failed = _read_stored(before), list(wanted.targets), {}, []
    for name, today in wanted.segmented.items():
        places = [place for place, target in enumerate(targets) if target.problem.name == name]
        held = stored.filter(problem=name)
        published = _find_published(today, held, before)
        checked[name], failures = _check(today, published, [targets[place] for place in places], accept)
        for place in places:
            targets[place] = _give_segments(targets[place], checked[name], held)
        for segment, check, found, limit, reason, action in failures.iter_rows():
            _log.warning("%s: %s. %s", _spell_segment(name, segment), reason, _ACTIONS[action])
            if check == "min_rows":
                found, limit = int(found), int(limit)
            failed.append(FailedCheck(name, segment, check, found, limit, action))
    if stopping := {(each.problem, each.segment) for each in failed if each.action == "stopped"}:
        cure = " If the moves are real, build once with --accept." if any(x.check == "max_move" for x in failed) else ""
        raise CheckError(
            f"{spell_count(len(stopping), 'segment')} failed a check, so nothing was published.{cure}", tuple(failed)
        )
    return replace(wanted, targets=tuple(targets), segmented=checked, failed=tuple(failed))


def has_same_segments(wanted: Wanted, before: Snapshot) -> bool:
    """Whether the table `segments` would say what it does."""
    names = [column.name for column in TABLES["segments"].own]
    try:
        return gather_segments(wanted).select(names).equals(pl.DataFrame(read_small_table(before, "segments")))
    except StoptablesError:
        return False


def list_published(before: Snapshot | None, problem: str) -> list[str]:
    """The segments of a problem that have a policy."""
    stored = _read_intact(before, SAMPLES.name, ["problem", "segment"])
    return [] if stored is None else stored.filter(pl.col("segment") != "", problem=problem)["segment"].to_list()


def _read_intact(before: Snapshot | None, table: str, columns: Sequence[str] | None = None) -> pl.DataFrame | None:
    """None if the file is damaged, which this build mends. A read that fails for now must not lift the checks."""
    try:
        return pl.DataFrame(read_small_table(before, table, columns))
    except StoptablesError:
        if before and any(before.check([x for x in before.manifest.others if x.table == table], deep=True)):
            return None
        raise


def _read_stored(before: Snapshot | None) -> pl.DataFrame:
    """The columns of `segments` and `samples`, for each segment that has cells."""
    segments, samples = (_read_intact(before, name) for name in ("segments", SAMPLES.name))
    if segments is None or samples is None:
        _log.warning("The stored segments are damaged, so none can keep its published offers or be held to max_move.")
        return _read_stored(None)
    return samples.join(segments, ["problem", "segment"], maintain_order="left")


def _find_published(today: Segmented, held: pl.DataFrame, before: Snapshot | None) -> pl.DataFrame:
    """The offers that segments can keep. Before a problem had checks, they were in its definition."""
    name, published = today.problem.name, held.select("segment", "keys", "n", "first", *OFFER_COLUMNS)
    if before and any(partition.problem == name for partition in before.manifest.partitions):
        was = _read_problem(before, name)
        if was and today.problem.has_segments and not was.has_segments:
            _log.warning("%s gains segments. A query on it that names no `segment` now reads them all.", name)
        if was and today.checks and len(was.offers) == 1 and (was.has_segments or held.is_empty()):
            named = published if was.has_segments else published.clear(1).with_columns(segment=pl.lit(""))
            offers = share_offers(named, describe_offers(was.offers, was.rate if "rate" in was.fitted else None))
            published = (
                named.drop(OFFER_COLUMNS).join(offers, "segment").with_columns(pl.col("first").fill_null(before.name))
            )
        if was and was.step != today.problem.step:  # these were counted in steps of another length
            old, new = (count_seconds("step", step) if step else 0 for step in (was.step, today.problem.step))
            rate = pl.col("fitted_rate") * (new / old if old and new else None)
            published = published.with_columns(rate, pl.when(False).then("steps"))
    return published.filter((pl.col("segment") != "") == today.problem.has_segments)


def _read_problem(before: Snapshot, name: str) -> Problem | None:
    rows = _read_intact(before, "problems", ["problem", "definition"])
    return None if rows is None else restore_problem(json.loads(rows.filter(problem=name)["definition"].item()))


def _check(
    today: Segmented, published: pl.DataFrame, targets: Sequence[Target], accept: bool
) -> tuple[Segmented, pl.DataFrame]:
    """The segments with the columns that are stored, and the failures with their `action`."""
    frame = _add_gone(today, published, targets) if today.grouped else today.frame
    failures = _find_failures(replace(today, frame=frame), published, targets)
    if accept:
        frame, failures = today.frame, _override(today, failures)
    on_fail = today.checks.on_fail if today.checks else "keep"
    hopeless = (pl.col("check") == "solvable") | (pl.col("check") == "min_rows") & (pl.col("found") == 0)
    refused = _join_reasons(failures.filter(hopeless if on_fail == "warn" else pl.lit(True)))
    # Today's settings can leave even the published offers without a policy.
    kept = _with_offers(frame.join(refused, "segment"), published.filter(pl.col("offers").is_not_null()))
    lost = _find_unsolvable(today.problem, kept, targets)
    kept, failures = kept.join(lost, "segment", "anti"), _explain_losses(failures, lost)
    left_out = frame.join(_join_reasons(failures.join(refused, "segment", "semi")), "segment")
    left_out = left_out.join(kept, "segment", "anti")
    fresh = frame.join(refused, "segment", "anti").join(
        published["segment", "digest", "first"], ["segment", "digest"], "left"
    )
    sorts = (
        fresh.with_columns(status=pl.lit("fresh")),
        kept.with_columns(status=pl.lit("kept"), since="first"),
        left_out.with_columns(status=pl.lit("left_out")),
    )
    frame = fill_fits(today.problem, pl.concat(sorts, how="diagonal").sort("segment"))
    frame = frame.with_columns(pl.col("keys").fill_null("{}"), recipe=_spell_recipe())
    action = pl.lit("stopped") if on_fail == "stop" else pl.col("status").replace("fresh", "published")
    failures = failures.join(frame.select("segment", action=action), "segment").sort("segment", "check")
    # Of one that is gone and cannot be kept, the next build will know nothing. It must find nothing to change.
    forgotten = left_out.join(today.frame, "segment", "anti")
    return replace(today, frame=frame.join(forgotten, "segment", "anti", maintain_order="left")), failures


def _override(today: Segmented, failures: pl.DataFrame) -> pl.DataFrame:
    """The failures that `accept` leaves. Those that it overrides are named, as a typing error may be among them."""
    name, present = today.problem.name, failures.join(today.frame, "segment", "semi", maintain_order="left")
    for segment in failures.join(today.frame, "segment", "anti")["segment"].unique().sort():
        _log.warning("%s: it is gone from the data, and --accept drops it.", _spell_segment(name, segment))
    for segment, reason in present.filter(check="max_move").select("segment", "reason").iter_rows():
        _log.warning("%s: %s. --accept overrides that.", _spell_segment(name, segment), reason)
    return present.filter(pl.col("check") != "max_move")


def _spell_segment(problem: str, segment: str) -> str:
    return f"{problem}, segment {quote(segment)}" if segment else problem


def _explain_losses(failures: pl.DataFrame, lost: pl.DataFrame) -> pl.DataFrame:
    """With why a segment's published offers cannot be kept, unless that is said already."""
    both = failures.join(lost["segment", "reason"], "segment", "left", suffix="_lost", maintain_order="left")
    longer = pl.format("{}, and its published offers cannot be kept: {}", "reason", "reason_lost")
    reason = pl.when(pl.col("reason") != pl.col("reason_lost")).then(longer).otherwise("reason")
    return both.with_columns(reason=reason).drop("reason_lost")


def _join_reasons(failures: pl.DataFrame) -> pl.DataFrame:
    return failures.group_by("segment").agg(pl.col("reason").str.join("; "))


def _spell_recipe() -> pl.Expr:
    return pl.concat_str(pl.col(*SEGMENT_OPTIONS, "digest").cast(pl.String).fill_null(""), separator=" ")


def _add_gone(today: Segmented, published: pl.DataFrame, targets: Sequence[Target]) -> pl.DataFrame:
    """With a row of no offers for each published segment that is in neither the data nor the settings."""
    gone = published.join(today.frame, "segment", "anti").select("segment", "keys", "n", rows=pl.lit(0, pl.Int64))
    if all(product["n"] for target in targets for product in target.products):  # or else it has no n but its old one
        gone = gone.drop("n")
    gone = fill_settings(gone.with_columns(pl.col("^n$").cast(pl.Int32)), today.problem)
    return pl.concat([today.frame, gone], how="diagonal").sort("segment")


def _with_offers(frame: pl.DataFrame, published: pl.DataFrame) -> pl.DataFrame:
    """Those of the segments that are published, with today's settings and their published offers."""
    joined = frame.drop(OFFER_COLUMNS).join(published.drop("n"), "segment", maintain_order="left")
    known = pl.when(pl.col("keys") == "{}").then("keys_right").otherwise("keys")
    return joined.with_columns(keys=known).drop("keys_right").sort("segment")


def _find_failures(today: Segmented, published: pl.DataFrame, targets: Sequence[Target]) -> pl.DataFrame:
    checks, frame, rows = today.checks, today.frame, list[tuple[str, str, float, float, str]]()
    least = checks.min_rows if checks else 1
    for segment, found in frame.filter(pl.col("rows") < least).select("segment", "rows").iter_rows():
        rows.append((segment, "min_rows", found, least, f"{spell_count(found, 'row')}, where min_rows is {least:,}"))
    frame = frame.filter(pl.col("rows").fill_null(least) >= (checks.fewest_rows if checks else 1))
    unsolvable = _find_unsolvable(today.problem, frame, targets)
    if checks and checks.max_move is not None:
        new = frame.join(unsolvable, "segment", "anti").join(
            published, ["segment", "digest", "fitted_rate"], "anti", nulls_equal=True
        )
        old = _with_offers(new, published)
        old = old.join(_find_unsolvable(today.problem, old, targets), "segment", "anti", maintain_order="left")
        sizes = find_mean_sizes(to_segments(today.problem, old)) if checks.move_is_share else [1.0] * len(old)
        moves = find_moves(today.problem, old, new.join(old, "segment", "semi").sort("segment"), targets)
        for segment, move, size in zip(old["segment"], moves.tolist(), sizes, strict=True):
            if move > (limit := checks.max_move * size):
                reason = f"a threshold moves by {spell_figure(move)}, where max_move allows {spell_figure(limit)}"
                rows.append((segment, "max_move", move, limit, reason))
    return pl.concat([pl.DataFrame(rows, _FAILURE, orient="row"), unsolvable])


def _find_unsolvable(problem: Problem, frame: pl.DataFrame, targets: Sequence[Target]) -> pl.DataFrame:
    segments, faults, without_cells = to_segments(problem, frame), dict[int, str](), set(range(len(frame)))
    has_rate, sorts = segments.has_rate, frame.with_row_index("place").group_by(IN_FORCE).agg("place")["place"]
    for target in targets:
        most = expand(target.products, frame).group_by("segment").agg(pl.max("picks"))
        without_cells.difference_update(most["segment"].to_list())
        faults |= find_unsolvable(segments, target.horizon, dict(most.iter_rows()))
        for alike in sorts if len(most) else ():  # the sweep let pass those that are excused or gone
            if misfit := explain_misfit(segments.problem_at(alike[0]), target.horizon):
                faults |= dict.fromkeys(alike, misfit)
        for (picks,), some in most.group_by("picks") if target.horizon.is_endless else ():
            # With a rate, only the thresholds tell how long a search can last.
            if places := [place for place in some["segment"] if has_rate[place] and place not in faults]:
                _, refusals = measure_endless(segments.take(np.array(places)), picks)
                faults |= {places[i]: refusal for i, refusal in refusals.items()}
    faults = dict.fromkeys(without_cells, "it has no n, or its n, k and picks do not go together") | faults
    rows = [(segments.names[place], "solvable", None, None, fault.rstrip(".")) for place, fault in faults.items()]
    return pl.DataFrame(rows, _FAILURE, orient="row")


def _give_segments(target: Target, checked: Segmented, held: pl.DataFrame) -> Target:
    frame = checked.frame.filter(pl.col("status") != "left_out")
    # Each segment's own recipe has its options, so a change to the problem's solves only those that take it.
    shared = replace(checked.problem, **{name: getattr(Problem, name) for name in SEGMENT_OPTIONS})
    digests = {"problem": dump_definition(shared), "segments": frame.select(_INDEX).write_csv()}
    recipe = {**target.recipe, **{name: digest_briefly(text) for name, text in digests.items()}}
    segments, held_index = to_segments(checked.problem, frame), held.select(_INDEX) if len(held) else None
    return replace(target, recipe=recipe, segments=segments, index=frame.select(_INDEX), held_index=held_index)
