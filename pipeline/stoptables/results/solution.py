"""A solved cell, as `solve` and `lookup` both return it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

from stoptables.model.cell import Cell
from stoptables.results.figures import SOLUTION_COLUMNS, Solved
from stoptables.results.html import show_solution
from stoptables.results.policy import Columns, policy_type
from stoptables.results.words import describe

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True)
class Solution(Solved):
    """An optimal policy and its figures, as `solve` and `Tables.lookup` return it. Print it to read it in words.

    With `exact=True` the figures are fractions, except for `stop_sd`.

    Attributes:
        problem, n, k, picks, horizon: The cell, which is one problem at one size.
        value: What the policy achieves on average: a chance, a reward, a mean rank or a price, by the problem.
        skip: How many candidates are passed, whatever they are, before the first pick can be made.
        islands: The number of separate runs of steps at which the first pick can be made.
        expected_stop, stop_sd: The mean and the standard deviation of the number of candidates seen.
        stop_p50, stop_p90: The median and the 90th percentile of that number.
        p_miss: The chance that the candidates run out with a pick unused.
        p_best: The chance that the best of all is accepted. It is None for offers.
        mean_rank: The mean rank of those accepted. It is None for offers, or if nobody is ever accepted.
        max_steps: The last step that the policy covers.
        error_bound: The most that steps past `max_steps` could add to `value`. It is 0 if the horizon is bounded.
        stored: Whether it came from the tables.
        segment: The segment's name. It is '' for a problem without segments.
        interval: If it was asked for, the 5% and 95% points of `value` when the rows of offers are resampled.

    Example:
        >>> import stoptables
        >>> solution = stoptables.solve("best", n=100)
        >>> solution.skip, round(solution.value, 4)
        (37, 0.371)
    """

    def __repr__(self) -> str:
        unset = [name for name in ("segment", "interval") if not getattr(self, name)]
        names = (name for name in (*SOLUTION_COLUMNS, "stored", "options", "interval") if name not in unset)
        shown = (f"{name}={getattr(self, name)!r}" for name in names)
        return f"Solution({', '.join(shown)})"

    def __str__(self) -> str:
        """The policy and its figures in words, as the command prints them."""
        return "\n".join(describe(self))

    def _repr_html_(self) -> str:
        return show_solution(self)

    @property
    def options(self) -> dict[str, Any]:
        """The options that the problem was solved with, defaults included.

        Returns:
            A dict, with the names and the forms of the table `problems`.

        Example:
            >>> import stoptables
            >>> stoptables.solve("offers", n=3, cost=0.25).options["cost"]
            0.25
        """
        return self.cell.problem.option_columns

    @cached_property
    def rules(self) -> pl.DataFrame:
        """The policy of a rank problem. Accept relative rank r at step t exactly when a row contains both.

        Returns:
            A polars frame of `picks_left`, `t_from`, `t_to`, `rank_from` and `rank_to`. The ranges include their
            ends. It is empty for offers.

        Example:
            >>> import stoptables
            >>> stoptables.solve("top_k", n=100, k=5).rules.row(0, named=True)
            {'picks_left': 1, 't_from': 33, 't_to': 51, 'rank_from': 1, 'rank_to': 1}
        """
        return self.policy.rules.frame()

    @cached_property
    def thresholds(self) -> pl.DataFrame:
        """The value that a candidate must beat at each step, if the search gets that far.

        Returns:
            A polars frame of `picks_left`, `t`, `threshold` and `p_pick`, which is the chance of getting there and
            picking. For a rank problem it is empty, unless the cell was solved or stored with thresholds.

        Example:
            >>> import stoptables
            >>> stoptables.solve("offers", n=3).thresholds.row(0, named=True)
            {'picks_left': 1, 't': 1, 'threshold': 0.625, 'p_pick': 0.375}
        """
        return self.policy.thresholds.frame(exact=isinstance(self.value, Fraction))

    @cached_property
    def outcomes(self) -> pl.DataFrame:
        """The chances of ending with a candidate who is at least as good as a given rank or offer.

        Returns:
            A polars frame of `level` and `chance`, with a row for each level that was asked for or stored.

        Example:
            >>> import stoptables
            >>> stoptables.solve("top_k", n=100, k=5, outcomes=[5]).outcomes["chance"].round(4).to_list()
            [0.8692]
        """
        import polars as pl

        levels, chances = [level for level, _ in self.outcome_rows], [chance for _, chance in self.outcome_rows]
        figure = pl.Object if isinstance(self.value, Fraction) else pl.Float64
        return pl.DataFrame([pl.Series("level", levels, pl.Float64), pl.Series("chance", chances, figure)])

    @cached_property
    def outlook(self) -> pl.DataFrame:
        """For offers, a search that is under way: what is still to come just before each step, if that step comes.

        Returns:
            A polars frame of `picks_left`, `t`, `value`, `p_miss` and `expected_steps`. It is empty unless the cell was
            solved or stored with `outlook`.

        Example:
            >>> import stoptables
            >>> stoptables.solve("offers", n=3, outlook=True).outlook.row(1, named=True)
            {'picks_left': 1, 't': 2, 'value': 0.625, 'p_miss': 0.0, 'expected_steps': 1.5}
        """
        return self.outlook_rows.frame()

    def accepts(self, t: int, observed: float, picks_left: int | None = None) -> bool:
        """Say whether the policy accepts a candidate.

        Args:
            t: The step. The first candidate is step 1.
            observed: The offer, or the relative rank, where 1 is the best so far.
            picks_left: How many picks are not yet used. The default is all of them.

        Returns:
            True to accept, and False to pass.

        Raises:
            NotStoredError: The step is past the last that the policy covers.

        Example:
            >>> import stoptables
            >>> solution = stoptables.solve("best", n=100)
            >>> solution.accepts(t=37, observed=1), solution.accepts(t=38, observed=1)
            (False, True)
        """
        return self.policy.accepts(t, observed, picks_left)


def make_solution(
    cell: Cell, figures: Mapping[str, Any], rules: Columns | None, thresholds: Columns | None
) -> Solution:
    """From the columns of `solutions` that follow the key, and those of the policy."""
    policy = policy_type(cell.problem)(cell, figures["max_steps"], rules, thresholds)
    return Solution(**cell.key._asdict(), **figures, cell=cell, policy=policy)


def solution_row(solution: Solution) -> dict[str, Any]:
    """Its row of `solutions`."""
    return {name: getattr(solution, name) for name in SOLUTION_COLUMNS}
