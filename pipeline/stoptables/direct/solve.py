"""One cell, solved now."""

import math
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Unpack

from stoptables.direct.interval import check_interval, find_interval
from stoptables.inputs.call import read_question
from stoptables.inputs.keywords import CallOptions, showing_options
from stoptables.model import limits
from stoptables.model.cell import Cell
from stoptables.model.errors import InputError, failing
from stoptables.model.notation import parse_flag
from stoptables.model.outcomes import check_levels, check_outlook, parse_levels
from stoptables.results.cautions import warn_of_solution
from stoptables.results.figures import FIGURES
from stoptables.results.policy import Rows, as_columns
from stoptables.results.solution import Solution, make_solution
from stoptables.solver.progress import watching


@showing_options
def solve(
    problem: str,
    n: int | None = None,
    k: int | str | None = None,
    picks: int | None = None,
    horizon: object = None,
    *,
    thresholds: bool = False,
    exact: bool = False,
    outcomes: Iterable[float] | str | None = None,
    segment: str | None = None,
    outlook: bool = False,
    interval: bool = False,
    **options: Unpack[CallOptions],
) -> Solution:
    """Work out the optimal policy for one problem, and how well it does. No tables are needed.

    Candidates arrive one at a time, and each is accepted or passed for good. In the problem "offers" you see each
    candidate's value. In the others you see only a relative rank, where 1 is the best so far.

    Args:
        **cell
        thresholds: Whether to give a rank problem's thresholds too. Offers always have them.
        exact: Whether to give fractions. This is for small cells with rational inputs.
        outcomes: Levels, as ranks or offers. For each, the chance of ending at least that well is worked out.
        outlook: For offers, whether to work out what is still to come from each step and number of picks left.
        interval: For past offers, whether to resample them and give the 5% and 95% points of the value.
        **options

    Returns:
        A Solution, with the figures and the policy. Print it to read the policy in words.

    Raises:
        InputError: An argument is wrong, or the problem is past a limit of size.

    Example:
        >>> import stoptables
        >>> solution = stoptables.solve("top_k", n=100, k=5)
        >>> solution.skip, round(solution.value, 4), solution.accepts(t=60, observed=2)
        (32, 0.8692, True)
        >>> stoptables.solve("offers", n=3, offers="integers(1,6)", exact=True).value
        Fraction(14, 3)
    """
    cell = read_question((problem, n, k, picks, horizon, segment), options).cell
    levels = () if outcomes is None else parse_levels(outcomes)
    thresholds, exact, outlook = map(parse_flag, ("thresholds", "exact", "outlook"), (thresholds, exact, outlook))
    if interval := parse_flag("interval", interval):
        check_interval(cell)
    solution = solve_now(cell, thresholds=thresholds, exact=exact, levels=levels, outlook=outlook)
    warn_of_solution(solution)
    return replace(solution, interval=find_interval(cell)) if interval else solution


def solve_now(
    cell: Cell, *, thresholds: bool = False, exact: bool = False, levels: tuple[float, ...] = (), outlook: bool = False
) -> Solution:
    thresholds = thresholds or cell.problem.sees_offers
    limits.check(cell, thresholds)
    check_levels(cell, levels)
    if outlook:
        check_outlook(cell)
        if exact:
            raise InputError("an outlook is worked out in doubles, so it does not go with exact")
    forecast = None if exact else limits.forecast(cell, thresholds, levels)
    with failing(f"cannot solve {cell}"), watching(cell, forecast):
        return _in_fractions(cell, thresholds, levels) if exact else _in_doubles(cell, thresholds, levels, outlook)


def _in_doubles(cell: Cell, thresholds: bool, levels: tuple[float, ...], outlook: bool) -> Solution:
    from stoptables.solver.segments import solve_cell

    answers = solve_cell(cell, thresholds, outlook)
    figures = {name: None if math.isnan(x := answers["solutions"][name].item()) else x for name in FIGURES}
    if outlook:
        figures["outlook_rows"] = Rows("outlook", answers["outlook"])
    if levels:
        from stoptables.solver.evaluate.outcomes import find_outcomes

        figures["outcome_rows"] = tuple(zip(levels, find_outcomes(cell, answers, levels), strict=True))
    return make_solution(cell, figures, answers["rules"], answers["thresholds"])


def _in_fractions(cell: Cell, thresholds: bool, levels: tuple[float, ...]) -> Solution:
    from stoptables.exact import solve_exactly

    found = solve_exactly(cell)
    figures = {name: getattr(found, name) for name in FIGURES if hasattr(found, name)}
    figures |= {"stop_sd": math.sqrt(found.stop_variance), "error_bound": Fraction(0)}
    figures["outcome_rows"] = tuple((level, found.outcome(level)) for level in levels)
    rules = as_columns("rules", found.rules)
    return make_solution(cell, figures, rules, as_columns("thresholds", found.thresholds) if thresholds else None)
