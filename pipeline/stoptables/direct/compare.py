"""Policies side by side, under the horizon that they were made for or under others."""

import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import polars as pl

from stoptables.direct.own_policy import read_policy
from stoptables.inputs.call import Question, read_question
from stoptables.inputs.keywords import CallOptions, showing_options
from stoptables.model import limits
from stoptables.model.cell import Cell, make_cell
from stoptables.model.errors import InputError, failing, quote, within
from stoptables.model.notation import decimal, parse_chance, parse_number, parse_whole, to_list
from stoptables.results.cautions import find_first_thresholds, is_sample, warn_if_few
from stoptables.solver.progress import watching


@showing_options
def compare(
    problem: str,
    n: int | None = None,
    k: int | str | None = None,
    picks: int | None = None,
    horizon: object = None,
    *,
    true_horizon: object = None,
    true_n: int | list[int] | None = None,
    skip: int | str | Sequence[int | str] | None = None,
    threshold: float | Sequence[float] | None = None,
    policy: object = None,
    segment: str | None = None,
    **options: Unpack[CallOptions],
) -> pl.DataFrame:
    """Work out what the optimal policy and the rules of thumb are worth, even if the plan's horizon is wrong.

    Args:
        **cell
        true_horizon: The horizon that the number of candidates really follows, or a list of them. The default is
            the plan's, which is `horizon`.
        true_n: Its n, or one for each. The default is the plan's.
        skip: Adds a rule of your own: pass this many, then accept the best so far. It may be a share of n such
            as "37%", or a list.
        threshold: Adds a rule of your own: accept any offer that beats this. It may be a list.
        policy: Adds any policy: a Solution, rows of rules or thresholds, or a JSON file of them.
        **options

    Returns:
        A polars frame with a row for each true horizon and policy, and the columns of the table `comparisons`.
        `regret` is what a policy loses against the one that knows the truth.

    Example:
        >>> import stoptables
        >>> rows = stoptables.compare("best", n=100, true_horizon="uniform")
        >>> round(rows.filter(policy="planned")["regret"].item(), 4)
        0.0912
    """
    question = read_question((problem, n, k, picks, horizon, segment), options, _listed(true_horizon))
    limits.refuse_market(question.cell.problem, "compare")
    cell, truths = question.cell, _true_cells(question, _listed(true_n) or [None])
    own_skips = [_read_skip(one, cell) for one in _listed(skip)]
    own_thresholds = [_read_threshold(one, cell) for one in _listed(threshold)]
    own_policy = None if policy is None else read_policy(policy, cell)
    from stoptables.solver.evaluate import regret
    from stoptables.solver.segments import solve_cell

    with failing(f"cannot compare {cell}"), watching(cell, limits.forecast_comparison(cell, truths)):
        planned = solve_cell(cell)
        columns = regret.compare(cell, planned, truths, own_skips, own_thresholds, own_policy)
    if is_sample(cell.problem):
        warn_if_few(cell.problem, find_first_thresholds(planned["thresholds"], np.array([cell.picks])).item())
    key = {name: np.repeat(value, len(columns["policy"])) for name, value in cell.key._asdict().items()}
    return pl.DataFrame(key | columns).select(pl.exclude("segment"), "segment")


def _true_cells(question: Question, sizes: list[Any]) -> list[Cell]:
    """The plan's cell under each true horizon. One horizon goes with every n, and one n with every horizon."""
    cell, horizons = question.cell, question.truths or [question.cell.horizon]
    if len(horizons) != len(sizes) and min(len(horizons), len(sizes)) > 1:
        raise InputError(f"give one true_n, or one for each of the {len(horizons)} true horizons")
    truths = []
    for i in range(max(len(horizons), len(sizes))):
        horizon, size = horizons[i % len(horizons)], sizes[i % len(sizes)]
        n = size if size is not None or horizon.n is not None else cell.n or None
        with within(f"the truth {horizon.name}"):
            truths.append(make_cell(cell.problem, horizon, n, cell.k, cell.picks))
        limits.check_comparison(cell, truths[-1])
    return truths


def _read_skip(given: object, cell: Cell) -> int:
    if cell.problem.by_step or cell.horizon.is_endless:
        raise InputError(f"skip does not go with {'offers_by_step' if cell.problem.by_step else 'the horizon endless'}")
    if cell.problem.reserve is not None:
        raise InputError("skip does not go with reserve, as the best so far may not meet it")
    is_share = isinstance(given, str) and given.strip().endswith("%")
    skip = float(math.floor(decimal(parse_chance("skip", given)) * cell.n)) if is_share else _parse_count(given)
    if skip < 0 or not skip.is_integer():
        raise InputError(f"skip is a whole number from 0 up, not {quote(given)}")
    if cell.horizon.bounded and cell.end_forces and skip > cell.n - cell.picks:
        raise InputError(f"skip is at most n - picks = {cell.n - cell.picks}, where the end forces a pick")
    return int(skip)


def _parse_count(given: object) -> float:
    skip = parse_number("skip", given)
    return float(parse_whole("skip", given)) if skip >= 1 and skip.is_integer() else skip  # which refuses 1.000


def _read_threshold(given: object, cell: Cell) -> float:
    if not cell.problem.sees_offers:
        raise InputError(f"a threshold is for offers; for {cell.problem.name}, give skip or a policy of rules")
    return parse_number("threshold", given)


def _listed(given: object) -> list[Any]:
    return [] if given is None else to_list(given)
