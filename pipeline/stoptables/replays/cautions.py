"""Warnings of where the searches are not what the expected figures assume."""

import logging

import polars as pl

from stoptables.model.cell import Cell
from stoptables.model.errors import quote
from stoptables.replays.result import RANK_TIES, Replay
from stoptables.results.phrases import spell_figure
from stoptables.results.solution import Solution

_log = logging.getLogger("stoptables")


def _explain_shorter(cell: Cell) -> str:
    if cell.horizon.is_endless:
        return "the horizon has no end. A pick still unused counts as what going on would be expected to bring."
    unused = f"miss = {cell.problem.miss}" if cell.problem.fallback is None else "the fallback"
    return (
        f"the horizon allows no fewer than {cell.horizon.shortest(cell.n):,}. Each ends at its last row, "
        f"and a pick still unused counts as {unused}."
    )


def _explain_longer(solution: Solution, searches: int) -> str:
    taken = "comes" if solution.cell.problem.reserve is None else "meets the reserve"
    later = f"takes whatever {taken}" if solution.policy.accepts_later else "passes all"
    sentences = [f"the policy's last step is {solution.max_steps:,}. Past it, a pick still unused {later}."]
    if not solution.cell.problem.sees_offers:
        sentences.append("Ranks are among all the rows of a search.")
    if searches == 1:
        sentences.append("If the file holds several searches, give `search_column` (--search-column).")
    return " ".join(sentences)


def _warn_of_gap(result: Replay) -> None:
    if result.standard_error is None:
        return
    # Searches that all end alike show no spread. One that ended quite otherwise would give this much.
    error = result.standard_error or max(abs(result.achieved), abs(result.value)) / len(result.searches)
    if abs(result.achieved - result.value) > max(4 * error, 1e-9 * abs(result.value)):
        _log.warning(
            "The searches achieved %s, which is over four standard errors from the %s expected. They are not what "
            "the policy assumes. For offers, `stoptables backtest` shows what one fitted to past data would earn.",
            spell_figure(result.achieved),
            spell_figure(result.value),
        )


def warn_of_misfits(result: Replay, solution: Solution) -> None:
    def some(fit: str) -> str:
        found = result.searches.filter(pl.col("fit") == fit)
        example = f"{quote(found['search'][0])} has length {found['length'][0]:,}"
        return f"{fit} than planned in {len(found):,} of {len(result.searches):,} searches ({example})"

    cell, aim = solution.cell, solution.cell.problem
    _warn_of_gap(result)
    if aim.decline:
        _log.warning("The file does not say who would decline, so nobody does here. That flatters the policy.")
    if result.shorter:
        _log.warning("%s: %s", some("shorter"), _explain_shorter(cell))
    if result.longer:
        _log.warning("%s: %s", some("longer"), _explain_longer(solution, len(result.searches)))
    if result.ties and result.tie_rule == RANK_TIES:
        _log.warning(
            "%s",
            f"ties in {result.ties:,} of {len(result.decisions):,} rows: {RANK_TIES}. "
            "The expected figures assume no ties. Give --ties random, or treat coarse scores as `offers`.",
        )
    if result.outside:
        law = "their step's distribution" if aim.by_step else aim.offers[0].name
        _log.warning(
            "%s",
            f"{result.outside:,} of {len(result.decisions):,} offers lie outside the range that the policy "
            f"was solved for: {law}.",
        )
