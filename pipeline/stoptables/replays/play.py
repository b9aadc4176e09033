"""What a policy does with each candidate of the searches."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from stoptables.model.arrays import Floats, Ints
from stoptables.model.errors import InputError
from stoptables.model.notation import LARGEST
from stoptables.model.problems import Problem
from stoptables.replays import choices
from stoptables.replays.searches import Searches, rank
from stoptables.results.policy import OfferPolicy
from stoptables.results.solution import Solution

_DECISIONS = ("accept", "pass", "not reached")


@dataclass(frozen=True)
class Played:
    accepted: Ints  # places
    worth: Floats  # of picking each candidate
    ties: int
    columns: Mapping[str, Any]  # those of `decisions` that depend on the problem; NaN where there is none


def play_ranks(solution: Solution, aim: Problem, searches: Searches, lower: bool, random_ties: bool) -> Played:
    ranks = rank(searches, lower, random_ties)
    return Played(
        choices.follow(solution.policy, searches, ranks.relative),
        aim.score(solution.k, ranks.final),
        int(ranks.tied.sum()),
        {"observed": ranks.relative, "rank": ranks.final},
    )


def play_offers(solution: Solution, aim: Problem, searches: Searches, lower: bool, random_ties: bool) -> Played:
    offer, policy = searches.score, solution.policy
    assert isinstance(policy, OfferPolicy)
    if (size := float(np.abs(offer).max())) > LARGEST:
        raise InputError(f"an offer must be at most {LARGEST:g} in size, not {size:g}")
    accepted = choices.follow(policy, searches, offer)
    left = _picks_left(searches, solution.picks, accepted)
    threshold = np.where(left > 0, policy.find_thresholds(searches.t, np.maximum(left, 1)), np.nan)
    columns, worth = {"observed": offer, "threshold": threshold}, offer
    if aim.weights:
        slots = policy.find_slots(searches.t[accepted], offer[accepted], solution.picks)
        slot, weight = np.full((2, len(offer)), np.nan)
        slot[accepted] = slots
        weight[accepted] = choices.weights_taken(aim.weights, slots, searches.search[accepted])
        columns, worth = {**columns, "slot": slot, "weight": weight}, weight * offer
    return Played(accepted, worth, int((offer == threshold).sum()), columns)


def _picks_left(searches: Searches, picks: int, accepted: Ints) -> Ints:
    """As each candidate arrives."""
    before = np.searchsorted(accepted, np.arange(len(searches.score)))
    return picks - (before - before[searches.start][searches.search])


def list_decisions(rows: pl.DataFrame, searches: Searches, picks: int, played: Played) -> pl.DataFrame:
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
