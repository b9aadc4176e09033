"""A backtest from end to end."""

import logging
from collections.abc import Mapping
from datetime import timedelta
from functools import partial
from typing import Unpack

import polars as pl

from stoptables.backtests.history import read_history
from stoptables.backtests.searches import cut_searches, parse_window, settle_window
from stoptables.backtests.verdict import MEANINGS, Backtest, give_verdict
from stoptables.backtests.walk import spell_skipped, walk
from stoptables.inputs.keywords import CallOptions, showing_options
from stoptables.model.errors import failing
from stoptables.model.extras import require_extra
from stoptables.plots.plot import find_target
from stoptables.store.scratch import staging
from stoptables.store.snapshots import Place


@showing_options
def backtest(
    problem: str,
    n: int | None = None,
    *,
    window: int | str | timedelta | None = None,
    picks: int | None = None,
    horizon: str | None = None,
    segment: str | None = None,
    min_rows: int | None = None,
    output: Place | None = None,
    **options: Unpack[CallOptions],
) -> pl.DataFrame:
    """Walk through a problem's own offers in order, and see whether its policy earns what it promises.

    After the first `window`, the rows are cut into searches of n steps. Each is played by a policy that is fitted on
    just the window before it. The verdict is logged to "stoptables", at the level INFO.

    Args:
        problem: "offers", or a problem of offers that `grid` defines. They are a file, a frame or a list.
        n: The steps in a search. The default is each segment's own, or else the only one of the grid's sweeps.
        window: What each policy is fitted on: a number of steps, or a length of time such as "60d". It is needed.
        picks: How many offers may be accepted. The default is found as that of n is, and is otherwise 1.
        horizon: It can only be "fixed".
        segment: The name of one segment. The default is all of them.
        min_rows: A search is skipped if its window has fewer rows. The default is that of the grid's checks, or 10.
        output: A .png, .svg or .pdf file to draw the results in. This needs matplotlib.
        **options

    Returns:
        A polars frame with a row for each search: its `segment`; its `start`, counting steps from 1; the value that
        was `promised`; what was `achieved`, and in how many `steps`; and what taking the `first` offers, the `last`
        ones and the best in `hindsight` would have achieved, under the same costs.

    Raises:
        InputError: An argument is wrong, no search can be played, or the work is past a limit.

    Example:
        >>> import stoptables
        >>> stoptables.backtest("offers", n=2, offers=[1, 3, 1, 5, 9, 4], window=2, min_rows=2).rows()
        [('', 3, 2.5, 5.0, 2, 1.0, 5.0, 5.0), ('', 5, 4.0, 9.0, 1, 9.0, 4.0, 9.0)]
    """
    test = run_backtest(problem, n, window, picks, horizon, segment, min_rows, output, options)
    logging.getLogger("stoptables").info("%s", "\n".join(give_verdict(test)))
    return test.searches


def run_backtest(
    problem: object,
    n: object,
    window: object,
    picks: object,
    horizon: object,
    segment: object,
    min_rows: object,
    output: object,
    options: Mapping[str, object],
) -> Backtest:
    asked = parse_window(window)
    with failing("the backtest failed"):
        target = None if output is None else find_target(output, None)
        if target:
            require_extra("plot")
        history = read_history(problem, {"n": n, "picks": picks}, horizon, segment, min_rows, options)
        settled, shared = settle_window(asked, history), history.segments.problem
        searches = cut_searches(history, settled)
        test = Backtest(shared.name, shared.buy, *walk(history, searches, settled))
        log = logging.getLogger("stoptables")
        if test.skipped:
            log.warning("Skipped %s of the searches: %s.", f"{test.skipped.total():,}", spell_skipped(test.skipped))
        if lacking := len(history.n) - test.segments:
            log.warning("No search was played in %s of the %s segments.", f"{lacking:,}", f"{len(history.n):,}")
        if history.segments.options["decline"].any():
            log.info("The rows do not say who would have declined, so that is drawn, alike for every rule and run.")
        if target:
            from stoptables.plots import backtest, style

            means = {name: test.estimate(pl.col(name)) for name in MEANINGS}
            with staging(target, f"plot{target.suffix.lower()}") as made:
                style.save(partial(backtest.draw_backtest, test.title, test.searches, means), made)
    return test
