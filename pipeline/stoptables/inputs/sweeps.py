"""The sweeps of a grid: what each asks for, less what cannot be, held to the limits."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from stoptables.inputs import ranges
from stoptables.model import limits
from stoptables.model.cell import Cell, check_pair, find_misfit, make_cell, most_endless_picks, parse_share
from stoptables.model.errors import InputError, quote, unknown, within
from stoptables.model.horizons import Horizon, parse_horizon
from stoptables.model.kinds import KINDS
from stoptables.model.notation import check_table, fold_name, parse_flag, parse_list
from stoptables.model.offers import STANDARD_UNIFORM
from stoptables.model.outcomes import check_levels, check_outlook, parse_levels
from stoptables.model.problems import Problem, define
from stoptables.model.segments import Segment
from stoptables.model.sweeps import Product, Runs, Sweep, Truth

if TYPE_CHECKING:
    from stoptables.inputs.segments import Segmented

Definition: TypeAlias = "Problem | Segmented"

_SWEEP_KEYS = ("problem", "n", "k", "picks", "horizon", "thresholds", "compare", "outcomes", "outlook")
_ONE: Runs = ((1, 1, 1),)


def find_problem(name: object, named: Mapping[str, Definition]) -> Definition:
    name = fold_name(name)
    if not isinstance(name, str) or (name not in named and name not in KINDS):
        raise unknown("problem", name, [*KINDS, *named])
    return named.get(name) or _built_in(name)


@cache
def _built_in(kind: str) -> Problem:
    return define(kind, kind)


@dataclass(frozen=True)
class _Asked:
    """What a sweep asks of one problem and horizon, before what cannot be is taken out."""

    n: Runs
    k: Runs
    shares: int
    picks: Runs

    @property
    def combinations(self) -> int:
        return ranges.count(self.n) * (ranges.count(self.k) + self.shares) * ranges.count(self.picks)

    def impossible(self, kept: Product) -> int:
        n, k, picks = (len(ranges.numbers(runs)) for runs in (self.n, self.k, self.picks))
        possible = ranges.numbers(kept.n)
        possible = np.where(possible == 0, ranges.LARGEST, possible)  # the horizon endless has candidates enough
        fitting = [ranges.numbers(runs).searchsorted(possible, "right") for runs in (kept.k, kept.picks)]
        if kept.has_rate:
            fitting[1][:] = ranges.numbers(kept.picks).size
        return n * (k + self.shares) * picks - int((fitting[0] + self.shares) @ fitting[1])


def _only(number: int) -> Runs:
    return ranges.read_runs("n", [number]) if number else ((0, 0, 1),)


class Counted(NamedTuple):
    """What a sweep asks of one problem and horizon."""

    sweep: Sweep
    combinations: int
    skipped: int  # of those, as they cannot be cells


def read_sweeps(
    entry: object, problems: Mapping[str, Definition], horizons: Mapping[str, Horizon]
) -> Iterator[Counted]:
    """A sweep, split by problem and horizon."""
    entry = check_table("a sweep", entry, _SWEEP_KEYS)
    if "problem" not in entry:
        raise InputError("a sweep needs a problem")
    given = {key: parse_list(key, entry[key]) for key in ("problem", "horizon", "n", "k", "picks") if key in entry}
    shares = tuple(sorted({part.as_integer_ratio() for k in given.get("k", []) if (part := parse_share(k))}))
    k = ranges.read_runs("k", [k for k in given.get("k", [1]) if parse_share(k) is None])
    n, picks = (ranges.read_runs(key, given.get(key, [])) for key in ("n", "picks"))
    thresholds = True in {parse_flag("thresholds", x) for x in parse_list("thresholds", entry.get("thresholds", False))}
    chosen_problems = {fold_name(name): find_problem(name, problems) for name in given["problem"]}
    chosen_horizons = {h.name: h for h in (parse_horizon(name, horizons) for name in given.get("horizon", ["fixed"]))}
    levels = tuple(sorted(parse_levels(entry["outcomes"]))) if "outcomes" in entry else ()
    outlook = parse_flag("outlook", entry.get("outlook", False))
    for defined, horizon in product(chosen_problems.values(), chosen_horizons.values()):
        problem = defined if isinstance(defined, Problem) else defined.problem
        ks = (k, shares) if problem.has_k else (_ONE, ())
        truths = _truths(entry.get("compare", False), horizon, horizons)
        asked = Sweep(
            problem,
            horizon,
            Product(n, *ks, picks, thresholds or problem.sees_offers, problem.has_rate),
            truths,
            levels,
            outlook,
        )
        yield _count(asked) if isinstance(defined, Problem) else _count_segments(asked, defined)


def _count(sweep: Sweep, copies: int = 1, *, has_offers: bool = True) -> Counted:
    """Fill in the n and picks that a sweep leaves out, take out what cannot be, and hold the rest to the limits.

    Under endless, the size of a cell depends on its offers. Unless it `has_offers`, that is checked later.
    """
    problem, horizon, given = sweep.problem, sweep.horizon, sweep.product
    n = _only(horizon.n) if horizon.n is not None else given.n or _only(problem.n or horizon.settle_n(None))
    asked = _Asked(n, given.k, len(given.shares), given.picks or _only(problem.picks or 1))
    check_combinations(combinations := asked.combinations * copies)
    sized = has_offers or not horizon.is_endless
    picks = _possible_picks(problem, horizon, asked.picks) if sized else asked.picks
    sweep = replace(
        sweep, product=replace(given, n=_possible_n(problem, horizon, n), picks=picks, has_rate=problem.has_rate)
    )
    if sized:
        _check_largest(sweep, copies)
    return Counted(sweep, combinations, asked.impossible(sweep.product) * copies)


def _count_segments(sweep: Sweep, segmented: "Segmented") -> Counted:
    """A segment's own n and picks replace the sweep's, so each sort of segment is counted as a sweep of its own."""
    problem, horizon, given = sweep.problem, sweep.horizon, sweep.product
    # With no data at all, the sweep must still be fit for the segments that are kept.
    variants = list(segmented.list_variants()) or [(Segment(replace(problem, offers=(STANDARD_UNIFORM,))), 0, True)]
    misfits = {each.problem.segment: fault for each, *_ in variants if (fault := explain_misfit(each.problem, horizon))}
    none_fit, combinations, skipped = len(misfits) == len(variants), 0, 0
    for each, copies, is_excused in variants:
        misfit = None if none_fit else misfits.get(each.problem.segment)
        if is_excused and (misfit or not (each.n or given.n or problem.n or horizon.n is not None)):
            continue
        own = replace(
            given, n=_only(each.n) if each.n else given.n, picks=_only(each.picks) if each.picks else given.picks
        )
        with within(f"the segment {quote(each.problem.segment)}") if each.problem.segment else nullcontext():
            if misfit:
                raise InputError(misfit)
            counted = _count(replace(sweep, problem=each.problem, product=own), copies, has_offers=False)
        combinations, skipped = combinations + counted.combinations, skipped + counted.skipped
    own_n = (max(horizon.least_n, problem.n or 0), problem.n or ranges.LARGEST)
    own_picks = (problem.picks or 1, problem.picks or ranges.LARGEST)
    n = _only(horizon.n) if horizon.n is not None else given.n or (_only(problem.n) if problem.n else ())
    picks = ranges.clip(given.picks or _only(problem.picks or 1), *own_picks)
    kept = replace(given, n=ranges.clip(n, *own_n), picks=picks, own_picks=own_picks)
    kept = replace(kept, n=()) if none_fit else replace(kept, own_n=own_n if horizon.n is None else None)
    return Counted(replace(sweep, product=kept), combinations, skipped)


def explain_misfit(problem: Problem, horizon: Horizon) -> str | None:
    """Why a problem's options do not go with a horizon, whether a sweep skips such a pair or refuses it."""
    try:
        return find_misfit(problem, horizon)
    except InputError as error:
        return str(error)


def check_combinations(count: int) -> None:
    if count > limits.GRID_CELLS:
        raise InputError(f"the sweeps ask for {count:,} cells or more, and the limit is {limits.GRID_CELLS:,}")


def _possible_n(problem: Problem, horizon: Horizon, asked: Runs) -> Runs:
    if misfit := find_misfit(problem, horizon):
        logging.getLogger("stoptables").info("Skipping %s under %s: %s.", problem.name, horizon.name, misfit)
        return ()
    check_pair(problem, horizon)
    return ranges.clip(asked, max(horizon.least_n, problem.n or 0), problem.n or ranges.LARGEST)


def _possible_picks(problem: Problem, horizon: Horizon, asked: Runs) -> Runs:
    possible = ranges.clip(asked, problem.picks, problem.picks) if problem.picks else asked
    if horizon.is_endless and possible and not find_misfit(problem, horizon):
        return ranges.clip(possible, 1, most_endless_picks(problem, max(last for _, last, _ in possible)))
    return possible


def _truths(given: object, planned: Horizon, named: Mapping[str, Horizon]) -> tuple[Truth, ...]:
    truths = []
    for entry in parse_list("compare", given):
        with within("compare"):
            if isinstance(entry, bool):
                if entry:
                    truths.append(Truth(planned, planned.n))
                continue
            truth = {"horizon": entry} if isinstance(entry, str) else check_table("a truth", entry, ("horizon", "n"))
            horizon = parse_horizon(truth["horizon"], named) if "horizon" in truth else planned
            own = "n" in truth or horizon.n is not None
            truths.append(Truth(horizon, horizon.settle_n(truth.get("n")) if own else None))
    return tuple(truths)


def _check_largest(sweep: Sweep, copies: int) -> None:
    """Hold the largest cell to the limits, as size grows with n, k and picks."""
    kept = sweep.product
    if not kept.n:
        return
    n = max(last for _, last, _ in kept.n)
    most = n or ranges.LARGEST
    ks = [last for _, last, _ in ranges.clip(kept.k, 1, most)] + [max(1, n * a // b) for a, b in kept.shares]
    picks = [last for _, last, _ in ranges.clip(kept.picks, 1, ranges.LARGEST if kept.has_rate else most)]
    if not (ks and picks):
        return
    largest = Cell(sweep.problem, sweep.horizon, n, max(ks), max(picks))
    limits.check(largest, kept.thresholds)
    check_levels(largest, sweep.levels)
    if sweep.outlook:
        check_outlook(largest)
    steps = copies * sum((first + last) * ranges.count(((first, last, step),)) // 2 for first, last, step in kept.n)
    if kept.thresholds and steps > limits.SWEEP_THRESHOLDS:
        raise InputError(f"its n add up to {steps:,} thresholds, and the limit is {limits.SWEEP_THRESHOLDS:,}")
    for truth in sweep.truths:
        with within(f"compare under {truth.horizon.name}"):
            if truth.n is None:
                truth.horizon.settle_n(min(first for first, _, _ in kept.n) or None)
            true_n = n if truth.n is None else truth.n
            limits.check_comparison(
                largest, make_cell(largest.problem, truth.horizon, true_n, largest.k, largest.picks)
            )
