"""Run a stored policy over a file of real sequences, and set what it achieved beside what was expected."""

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Unpack

import numpy as np
import polars as pl

from stoptables.datafiles.frame import Frame
from stoptables.datafiles.reader import read_sequences
from stoptables.datafiles.source import FILE_OPTIONS, report
from stoptables.inputs.keywords import CallOptions, given_options, showing_options
from stoptables.inputs.sources import find_file_settings, parse_source
from stoptables.model.arrays import Flags, Floats
from stoptables.model.errors import InputError, find, quote
from stoptables.model.notation import fold_name, is_column, is_frame, parse_flag
from stoptables.model.problems import Problem
from stoptables.replays import scores
from stoptables.replays.cautions import warn_of_misfits
from stoptables.replays.play import list_decisions, play_offers, play_ranks
from stoptables.replays.result import OFFER_TIES, RANDOM_TIES, RANK_TIES, Replay
from stoptables.replays.searches import Searches
from stoptables.results.solution import Solution
from stoptables.serve.tables import Tables, find_solution, using_tables
from stoptables.store.snapshots import Place

_PLAYS = {"offer": (play_offers, OFFER_TIES), "rank": (play_ranks, RANK_TIES)}
_FITS = ("ok", "shorter", "longer")
# Sequences have no weights, so that option is left to a file of offers or lengths.
_SEQUENCE_OPTIONS = [name for name in FILE_OPTIONS if name != "weight_column"]


@showing_options
def replay(
    problem: str,
    file: Place | pl.DataFrame | Iterable[float],
    n: int | None = None,
    k: int | str | None = None,
    picks: int | None = None,
    horizon: object = None,
    *,
    tables: Place | Tables | None = None,
    lower: bool = False,
    search_column: str | int | None = None,
    solve: bool = False,
    segment: str | None = None,
    ties: str = "earlier",
    **options: Unpack[CallOptions],
) -> Replay:
    """Follow a policy through your own searches, and set what it achieved beside what was expected.

    A search ends at its last row, whatever the horizon, and its candidates are ranked among all its rows.

    The policy is read from the tables, or solved now if an option of the problem is given. The options for reading
    a file are about `file`, except for `weight_column`, `by` and `trim`.

    Args:
        file: A data file or a frame with one row for each candidate, in order of arrival, or a list of scores.
        **cell
        tables: An open Tables, or a dataset's folder or address. The default is that of `connect`.
        lower: Whether lower scores are better. For offers, the problem's `buy` settles that.
        search_column: The column that says which search a row belongs to. The default is "search", if there is one.
        solve: Whether to solve the cell if it is not stored.
        ties: Which of equal scores ranks better: the "earlier", or one at "random", with a fixed seed.
        **options

    Returns:
        A Replay, with the means and every decision.

    Example:
        >>> import stoptables
        >>> result = stoptables.replay("best", [3, 1, 5, 4, 2], n=5, solve=True)
        >>> result.achieved, round(result.value, 4)
        (1.0, 0.4333)
    """
    given = given_options(options)
    settings = {name: given.pop(name) for name in _SEQUENCE_OPTIONS if name in given}
    order_by = given.pop("order_by", None)
    solve = parse_flag("solve", solve) or bool(given)
    with using_tables(tables, solve) as dataset:
        solution = find_solution(dataset, (problem, n, k, picks, horizon, segment), given, solve=solve)
    aim = solution.cell.problem
    if aim.has_rate:
        raise InputError("replay takes each row for a step, so it does not go with a rate. Use backtest")
    if parse_flag("lower", lower) and aim.sees_offers and not aim.buy:
        raise InputError(f"{problem} wants high offers. For low ones, give --buy, or store a problem with buy = true")
    random_ties = find("rule for ties", fold_name(ties), {"earlier": False, "random": True})
    if random_ties and aim.sees_offers:
        raise InputError("ties is for ranks. An offer that equals its threshold is passed")
    result = _follow(solution, _read(file, settings, search_column, order_by), lower, random_ties)
    warn_of_misfits(result, solution)
    return result


def _follow(solution: Solution, rows: pl.DataFrame, lower: bool, random_ties: bool) -> Replay:
    """Play the policy through each search of these rows, which are in order of arrival."""
    aim = solution.cell.problem
    rows = rows.with_row_index("arrival").sort(pl.col("arrival").min().over("search"), "arrival")
    names = rows["search"].rle().struct.unnest()
    searches = Searches(names["len"].cast(pl.Int64).to_numpy(), rows["score"].to_numpy())
    play, tie_rule = _PLAYS[solution.policy.observes]
    with np.errstate(over="ignore"):
        played = play(solution, aim, searches, lower, random_ties)
        filled = played.columns["weight"][played.accepted] if aim.weights else None
        results = scores.settle(solution, searches, played.accepted, played.worth, filled)
    if not np.isfinite(results["achieved"]).all():
        raise InputError(f"a search is so much longer than n = {solution.n} that its rank cost overflows")

    shorter, longer = _find_misfits(solution, searches, results["picked"] < solution.picks)
    fit = pl.Series(_FITS).gather(shorter + 2 * longer)
    by_search = pl.DataFrame({"search": names["value"], "length": searches.length, "fit": fit, **results})
    achieved, spread = _mean_and_error(np.asarray(results["achieved"], dtype=float))
    return Replay(
        **solution.cell.key._asdict(),
        better="lower" if lower or aim.buy else "higher",
        achieved=achieved,
        value=solution.value,
        standard_error=spread,
        seen=float(results["seen"].mean()),
        expected_stop=solution.expected_stop,
        missed=float((results["picked"] < solution.picks).mean()),
        p_miss=solution.p_miss,
        tie_rule=RANDOM_TIES if random_ties else tie_rule,
        ties=played.ties,
        shorter=int(shorter.sum()),
        longer=int(longer.sum()),
        outside=_outside(aim, searches),
        searches=by_search,
        decisions=list_decisions(rows, searches, solution.picks, played),
    )


def _find_misfits(solution: Solution, searches: Searches, missed: Flags) -> tuple[Flags, Flags]:
    """Which searches are shorter than the horizon allows, and which run past the policy's last step."""
    horizon = solution.cell.horizon
    if solution.policy.repeats:  # a search is too short only if it ends before its last pick
        return missed, np.zeros(len(searches.length), bool)
    return searches.length < horizon.shortest(solution.n), searches.length > solution.max_steps


def _read(file: object, options: Mapping[str, object], search_column: object, order_by: object) -> pl.DataFrame:
    if is_frame(file) or is_column(file):
        file = Frame(file)
    elif not isinstance(file, str | os.PathLike):
        raise InputError(f"the file to replay must be a path, a frame or a list of scores, not {quote(file)}")
    named = find_file_settings(file) or {"file": file}
    given = {key: value for key, value in options.items() if value is not None}
    if "column" in named and "column" in given:
        raise InputError(f"the column of {named['file']} is given twice")
    columns = (None if name is None else str(name) for name in (search_column, order_by))
    sequences = read_sequences(parse_source({**named, **given}, Path()), *columns)
    report(sequences)
    return sequences.frame


def _mean_and_error(results: Floats) -> tuple[float, float | None]:
    # Rank costs can be too large to square. Scaling by a power of two loses nothing.
    scale = math.ldexp(1, math.frexp(float(np.abs(results).max()))[1] - 1)
    scaled, count = results / scale, len(results)
    error = scale * float(scaled.std(ddof=1) / math.sqrt(count)) if count > 1 else None
    return scale * float(scaled.mean()), error


def _outside(aim: Problem, searches: Searches) -> int:
    if not aim.offers or aim.is_series:
        return 0
    spans = np.array([*(offers.span for offers in aim.offers), (-np.inf, np.inf)])
    low, high = spans[np.minimum(searches.t - 1, len(aim.offers)) if aim.by_step else 0].T
    return int(((searches.score < low) | (searches.score > high)).sum())
