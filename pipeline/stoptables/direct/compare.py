"""Policies side by side, under the horizon that they were made for or under others."""

from typing import Any

import numpy as np
import polars as pl

from stoptables.direct.own_policy import read_policy
from stoptables.inputs.call import ask
from stoptables.model import limits
from stoptables.model.cell import make_cell
from stoptables.model.errors import InputError, failing, quote, within
from stoptables.model.notation import real


def compare(
    problem: str,
    n: int | None = None,
    k: int | str | None = None,
    picks: int | None = None,
    horizon: object = None,
    *,
    true_horizon: object = None,
    true_n: int | list[int] | None = None,
    skip: int | None = None,
    threshold: float | None = None,
    policy: object = None,
    **options: Any,
) -> pl.DataFrame:
    """The exact value of the cell's optimal policy and of the rules of thumb, as rows of `comparisons`.

    The truth is the cell's own horizon unless `true_horizon` or `true_n` says otherwise; each may be a
    list. `skip`, `threshold` and `policy` add policies of your own. The options are those of `solve`.
    """
    asked = ask(problem, n, k, picks, horizon, options, _listed(true_horizon))
    cell, horizons, sizes = asked.cell, asked.truths or [asked.cell.horizon], _listed(true_n) or [None]
    if len(horizons) != len(sizes) and min(len(horizons), len(sizes)) > 1:
        raise InputError(f"give one true_n, or one for each of the {len(horizons)} true horizons")
    truths = []
    for i in range(max(len(horizons), len(sizes))):
        true, size = horizons[i % len(horizons)], sizes[i % len(sizes)]
        with within(f"the truth {true.name}"):
            truths.append(
                make_cell(cell.problem, true, (true.n or cell.n) if size is None else size, cell.k, cell.picks)
            )
        limits.check_comparison(cell, truths[-1])
    own: dict[str, Any] = {}
    if skip is not None:
        own["skip"] = int(count := real("skip", skip))
        if count < 0 or not count.is_integer() or cell.problem.by_step:
            why = (
                "does not go with offers_by_step"
                if cell.problem.by_step
                else f"is a whole number from 0 up, not {quote(skip)}"
            )
            raise InputError(f"skip {why}")
        if cell.horizon.bounded and count > cell.n - cell.picks:
            raise InputError(f"skip is at most n - picks = {cell.n - cell.picks}, where the end forces a pick")
    if threshold is not None:
        if not cell.problem.sees_offers:
            raise InputError(f"a threshold is for offers; for {problem}, give skip or a policy of rules")
        own["threshold"] = real("threshold", threshold)
    if policy is not None:
        own["policy"] = read_policy(policy, cell)
    from stoptables.solver.evaluate import regret

    with failing(f"cannot compare {cell}"):
        columns = regret.compare(cell, truths, **own)
    key = {name: np.repeat(value, len(columns["policy"])) for name, value in cell.key.items()}
    return pl.DataFrame(key | columns)


def _listed(given: object) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]
