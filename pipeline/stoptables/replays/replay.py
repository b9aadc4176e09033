"""Run a stored policy over a file of real sequences, and set what it achieved beside what was expected."""

import logging
import math
import os
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import polars as pl

from stoptables.datafiles.reader import read_sequences
from stoptables.datafiles.source import FILE_OPTIONS, report
from stoptables.inputs.definitions import find_file_settings, parse_source
from stoptables.inputs.keywords import CallOptions, given_options, showing_options
from stoptables.model.arrays import Floats, Ints
from stoptables.model.cell import Cell
from stoptables.model.errors import InputError, quote
from stoptables.model.notation import LARGEST, parse_flag
from stoptables.model.problems import Problem
from stoptables.replays import choices, scores
from stoptables.replays.searches import Searches, rank
from stoptables.results.solution import Solution
from stoptables.serve.tables import Tables, connect, find_solution
from stoptables.store.snapshots import Place

_log = logging.getLogger("stoptables")
_DECISIONS = ("accept", "pass", "not reached")
_FITS = ("ok", "shorter", "longer")
# Sequences have no weights, so that option is left to a file of offers or lengths.
_SEQUENCE_OPTIONS = [name for name in FILE_OPTIONS if name != "weight_column"]
_RANK_TIES = "of equal scores in a search, the earlier ranks better"
_OFFER_TIES = "an offer equal to its threshold is passed"


@dataclass(frozen=True)
class Replay:
    """What a policy achieved on your own searches, beside what was expected, as `replay` returns it.

    Attributes:
        problem, n, k, picks, horizon: The cell, which is one problem at one size.
        better: Whether "higher" or "lower" scores are better.
        achieved, value: The mean result of the searches, and its expectation.
        standard_error: That of `achieved`. It is None for a single search.
        seen, expected_stop: The mean number of candidates seen, and its expectation.
        missed, p_miss: The share of searches that ended with a pick unused, and its expectation.
        tie_rule, ties: How ties are settled, and to how many candidates that applied.
        shorter: How many searches are shorter than the horizon allows.
        longer: How many searches go on past the policy's last step.
        outside: How many offers lie outside the range of their distribution.
        searches: A polars frame with a row for each search, in order of first appearance.
        decisions: A polars frame with a row for each candidate, in order of arrival.

    Example:
        >>> import pathlib, stoptables
        >>> _ = pathlib.Path("scores.csv").write_text("score\\n3\\n1\\n5\\n4\\n2\\n")
        >>> result = stoptables.replay("best", "scores.csv", n=5, solve=True)
        >>> result.decisions["decision"].to_list()
        ['pass', 'pass', 'accept', 'not reached', 'not reached']
    """

    problem: str
    n: int
    k: int
    picks: int
    horizon: str
    better: str
    achieved: float
    value: float
    standard_error: float | None
    seen: float
    expected_stop: float
    missed: float
    p_miss: float
    tie_rule: str
    ties: int
    shorter: int
    longer: int
    outside: int
    searches: pl.DataFrame = field(repr=False, compare=False)
    decisions: pl.DataFrame = field(repr=False, compare=False)

    def __repr__(self) -> str:
        names = ["problem", "n", "k", "picks", "horizon", "achieved", "value", "standard_error"]
        names += [name for name in ("ties", "shorter", "longer", "outside") if getattr(self, name)]
        shown = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"Replay({shown}, searches=<{len(self.searches)} rows>, decisions=<{len(self.decisions)} rows>)"


@showing_options
def replay(
    problem: str,
    file: Place,
    n: int | None = None,
    k: int | str | None = None,
    picks: int | None = None,
    horizon: object = None,
    *,
    tables: Place | Tables | None = None,
    lower: bool = False,
    search_column: str | int | None = None,
    order_by: str | int | None = None,
    solve: bool = False,
    **options: Unpack[CallOptions],
) -> Replay:
    """Follow a policy through your own searches, and set what it achieved beside what was expected.

    A search ends at its last row, whatever the horizon, and its candidates are ranked among all its rows.

    The policy is read from the tables, or solved now if an option of the problem is given. The options for reading
    a file are about `file`, except for `weight_column`.

    Args:
        file: A data file with one row for each candidate, in order of arrival.
        **cell
        tables: An open Tables, or a dataset's folder or address. The default is that of `connect`.
        lower: Whether lower scores are better. For offers, the problem's `buy` settles that.
        search_column: The column that says which search a row belongs to. The default is "search", if there is one.
        order_by: A column of dates or numbers to sort by, if the rows are not in order of arrival.
        solve: Whether to solve the cell if it is not stored.
        **options

    Returns:
        A Replay, with the means and every decision.

    Example:
        >>> import pathlib, stoptables
        >>> _ = pathlib.Path("scores.csv").write_text("score\\n3\\n1\\n5\\n4\\n2\\n")
        >>> result = stoptables.replay("best", "scores.csv", n=5, solve=True)
        >>> result.achieved, round(result.value, 4)
        (1.0, 0.4333)
    """
    given = given_options(options)
    settings = {name: given.pop(name) for name in _SEQUENCE_OPTIONS if name in given}
    solve = parse_flag("solve", solve) or bool(given)
    with nullcontext(tables) if isinstance(tables, Tables) else connect(tables, solve=solve) as dataset:
        solution = find_solution(dataset, (problem, n, k, picks, horizon), given, solve=solve)
    aim, lengths = solution.cell.problem, solution.cell.horizon
    if parse_flag("lower", lower) and aim.sees_offers and not aim.buy:
        raise InputError(f"{problem} wants high offers. For low ones, give --buy, or store a problem with buy = true")
    rows = _read(file, settings, search_column, order_by).with_row_index("arrival")

    rows = rows.sort(pl.col("arrival").min().over("search"), "arrival")
    names = rows["search"].rle().struct.unnest()
    searches = Searches(names["len"].cast(pl.Int64).to_numpy(), rows["score"].to_numpy())
    play = _play_offers if aim.sees_offers else _play_ranks
    with np.errstate(over="ignore"):
        played = play(solution, aim, searches, lower)
        filled = played.columns["weight"][played.accepted] if aim.weights else None
        results = scores.settle(solution, searches, played.accepted, played.worth, filled)
    if not np.isfinite(results["achieved"]).all():
        raise InputError(f"a search is so much longer than n = {solution.n} that its rank cost overflows")

    if lengths.is_endless:  # a search is too short only if it ends before its last pick
        shorter, longer = results["picked"] < solution.picks, np.zeros(len(searches.length), bool)
    else:
        shorter, longer = searches.length < lengths.shortest(solution.n), searches.length > solution.max_steps
    by_search = pl.DataFrame(
        {
            "search": names["value"],
            "length": searches.length,
            "fit": pl.Series(_FITS).gather(shorter + 2 * longer),
            **results,
        }
    )
    achieved, spread = _mean_and_error(np.asarray(results["achieved"], dtype=float))
    result = Replay(
        solution.problem,
        solution.n,
        solution.k,
        solution.picks,
        solution.horizon,
        better="lower" if lower or aim.buy else "higher",
        achieved=achieved,
        value=solution.value,
        standard_error=spread,
        seen=float(results["seen"].mean()),
        expected_stop=solution.expected_stop,
        missed=float((results["picked"] < solution.picks).mean()),
        p_miss=solution.p_miss,
        tie_rule=_OFFER_TIES if aim.sees_offers else _RANK_TIES,
        ties=played.ties,
        shorter=int(shorter.sum()),
        longer=int(longer.sum()),
        outside=_outside(aim, searches),
        searches=by_search,
        decisions=_decisions(rows, searches, solution.picks, played),
    )
    _warn(result, solution)
    return result


def _read(file: object, options: Mapping[str, object], search_column: object, order_by: object) -> pl.DataFrame:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"the file to replay must be a path, not {quote(file)}")
    named = find_file_settings(file) or {"file": file}
    given = {key: value for key, value in options.items() if value is not None}
    if "column" in named and "column" in given:
        raise InputError(f"the column of {named['file']} is given twice")
    columns = (None if name is None else str(name) for name in (search_column, order_by))
    sequences = read_sequences(parse_source({**named, **given}, Path()), *columns)
    report(sequences)
    return sequences.frame


@dataclass(frozen=True)
class _Played:
    accepted: Ints  # places
    worth: Floats  # of picking each candidate
    ties: int
    columns: Mapping[str, Any]  # those of `decisions` that depend on the problem; NaN where there is none


def _play_ranks(solution: Solution, aim: Problem, searches: Searches, lower: bool) -> _Played:
    ranks = rank(searches, lower)
    policy = choices.by_rules(solution, searches, ranks.relative)
    return _Played(
        choices.follow(policy, solution.picks, searches),
        aim.score(solution.k, ranks.final),
        int(ranks.tied.sum()),
        {"observed": ranks.relative, "rank": ranks.final},
    )


def _play_offers(solution: Solution, aim: Problem, searches: Searches, lower: bool) -> _Played:
    offer = searches.score
    if (size := float(np.abs(offer).max())) > LARGEST:
        raise InputError(f"an offer must be at most {LARGEST:g} in size, not {size:g}")
    thresholds = choices.Thresholds(solution, searches, aim.buy)
    policy = thresholds.weighted_policy() if aim.weights else thresholds.policy
    accepted = choices.follow(policy, solution.picks, searches)
    threshold = thresholds.in_force(_picks_left(searches, solution.picks, accepted))
    columns, worth = {"observed": offer, "threshold": threshold}, offer
    if aim.weights:
        slots = thresholds.slots(accepted)
        slot, weight = np.full((2, len(offer)), np.nan)
        slot[accepted] = slots
        weight[accepted] = choices.weights_taken(aim.weights, slots, searches.search[accepted])
        columns, worth = {**columns, "slot": slot, "weight": weight}, weight * offer
    return _Played(accepted, worth, int((offer == threshold).sum()), columns)


def _picks_left(searches: Searches, picks: int, accepted: Ints) -> Ints:
    """As each candidate arrives."""
    before = np.searchsorted(accepted, np.arange(len(searches.score)))
    return picks - (before - before[searches.start][searches.search])


def _decisions(rows: pl.DataFrame, searches: Searches, picks: int, played: _Played) -> pl.DataFrame:
    left = _picks_left(searches, picks, played.accepted)
    decision = np.where(left > 0, _DECISIONS.index("pass"), _DECISIONS.index("not reached"))
    decision[played.accepted] = _DECISIONS.index("accept")
    own = {name: pl.Series(column, nan_to_null=True) for name, column in played.columns.items()}
    return rows.select(
        "row",
        "search",
        t=pl.Series(searches.t),
        score="score",
        observed=own["observed"],
        picks_left=pl.Series(left),
        decision=pl.Series(_DECISIONS).gather(decision),
        **{
            name: own[name].cast(kind) if name in own else pl.lit(None, kind)
            for name, kind in (
                ("slot", pl.Int64),
                ("weight", pl.Float64),
                ("threshold", pl.Float64),
                ("rank", pl.Int64),
            )
        },
    ).sort(pl.lit(rows["arrival"]))


def _mean_and_error(results: Floats) -> tuple[float, float | None]:
    # Rank costs can be too large to square. Scaling by a power of two loses nothing.
    scale = math.ldexp(1, math.frexp(float(np.abs(results).max()))[1] - 1)
    scaled, count = results / scale, len(results)
    error = scale * float(scaled.std(ddof=1) / math.sqrt(count)) if count > 1 else None
    return scale * float(scaled.mean()), error


def _outside(aim: Problem, searches: Searches) -> int:
    if not aim.offers:
        return 0
    spans = np.array([*(offers.span for offers in aim.offers), (-np.inf, np.inf)])
    low, high = spans[np.minimum(searches.t - 1, len(aim.offers)) if aim.by_step else 0].T
    return int(((searches.score < low) | (searches.score > high)).sum())


def _explain_shorter(cell: Cell) -> str:
    if cell.horizon.is_endless:
        return "the horizon has no end. A pick still unused counts as what going on would be expected to bring."
    unused = f"miss = {cell.problem.miss}" if cell.problem.fallback is None else "the fallback"
    return (
        f"the horizon allows no fewer than {cell.horizon.shortest(cell.n):,}. Each ends at its last row, "
        f"and a pick still unused counts as {unused}."
    )


def _explain_longer(solution: Solution, searches: int) -> str:
    later = "passes all" if solution.cell.passes_after_end else "takes whatever comes"
    sentences = [f"the policy's last step is {solution.max_steps:,}. Past it, a pick still unused {later}."]
    if not solution.cell.problem.sees_offers:
        sentences.append("Ranks are among all the rows of a search.")
    if searches == 1:
        sentences.append("If the file holds several searches, give --search-column.")
    return " ".join(sentences)


def _warn(result: Replay, solution: Solution) -> None:
    """Say where the file is not what the expected figures assume."""

    def some(fit: str) -> str:
        found = result.searches.filter(pl.col("fit") == fit)
        example = f"{quote(found['search'][0])} has length {found['length'][0]:,}"
        return f"{fit} than planned in {len(found):,} of {len(result.searches):,} searches ({example})"

    cell, aim = solution.cell, solution.cell.problem
    if aim.decline:
        _log.warning("The file does not say who would decline, so nobody does here. That flatters the policy.")
    if result.shorter:
        _log.warning("%s: %s", some("shorter"), _explain_shorter(cell))
    if result.longer:
        _log.warning("%s: %s", some("longer"), _explain_longer(solution, len(result.searches)))
    if result.ties and not aim.offers:
        _log.warning(
            "%s",
            f"ties in {result.ties:,} of {len(result.decisions):,} rows: {_RANK_TIES}. "
            "The expected figures assume no ties.",
        )
    if result.outside:
        law = "their step's distribution" if aim.by_step else aim.offers[0].name
        _log.warning(
            "%s",
            f"{result.outside:,} of {len(result.decisions):,} offers lie outside the range that the policy "
            f"was solved for: {law}.",
        )
