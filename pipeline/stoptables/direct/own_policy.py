"""A policy of the user's own, checked and put in the form that the solver follows."""

import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from stoptables.datafiles.reader import read_text
from stoptables.model.cell import Cell
from stoptables.model.errors import InputError, quote, within
from stoptables.model.paths import parse_path
from stoptables.results.policy import POLICY_COLUMNS, policy_type
from stoptables.results.solution import Solution


def read_policy(given: Any, cell: Cell) -> dict[str, Any]:
    """From a Solution, a frame or list of rules or thresholds, or a JSON file of one as `solve` prints it."""
    table = policy_type(cell.problem).table
    if isinstance(given, str | os.PathLike):
        text = read_text(parse_path("a policy", given))
        with within(os.fspath(given)):
            return read_policy(_load(text), cell)
    last = None
    if isinstance(given, Solution):
        given, last = getattr(given, table), given.max_steps
    elif isinstance(given, Mapping) and table in given:
        given, last = given[table], given.get("max_steps")
    names = [name for name in POLICY_COLUMNS[table] if name != "p_pick"]
    try:
        rows = isinstance(given, list) and not all(isinstance(row, Mapping) for row in given)
        frame = pl.DataFrame(
            given,
            schema=names if rows else None,
            orient="row" if rows else None,
            infer_schema_length=None,
            strict=False,
        )
        frame = frame.select(pl.col(names).cast(pl.Float64))
    except (pl.exceptions.PolarsError, TypeError, ValueError):
        raise InputError(f"a policy for {cell.problem.name} is rows of {table}, with {', '.join(names)}") from None
    counts = frame.select(pl.exclude("threshold")).to_numpy()
    if not len(counts) or not ((counts >= 1) & (counts < 2**31) & (counts % 1 == 0)).all():
        raise InputError("a policy needs rows, and their steps, ranks and picks_left are whole numbers from 1 up")
    frame = frame.with_columns(pl.exclude("threshold").cast(pl.Int64))
    if frame["picks_left"].max() > cell.picks:  # type: ignore[operator]
        raise InputError(f"the policy has picks_left above picks = {cell.picks}")
    frame = _checked_thresholds(frame, cell) if table == "thresholds" else _checked_rules(frame)
    columns = {name: frame[name].to_numpy() for name in names}
    ends = int(columns["t" if table == "thresholds" else "t_to"].max())
    return {table: columns, "solutions": {"max_steps": [max(ends, last if isinstance(last, int) else 0)]}}


def _load(text: str) -> object:
    try:
        loaded = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"a policy is JSON, as `solve --format json` prints it: {error}") from None
    if not isinstance(loaded, list | dict):
        raise InputError(f"a policy is a JSON object or list, not {quote(loaded)}")
    return loaded


def _checked_rules(rules: pl.DataFrame) -> pl.DataFrame:
    if rules.select(((pl.col("t_from") > pl.col("t_to")) | (pl.col("rank_from") > pl.col("rank_to"))).any()).item():
        raise InputError("a rule's steps or ranks run backwards")
    s, t_from, t_to, low, high = rules.sort("picks_left", "t_from").to_numpy().T
    # Each rule is held against those that start before it ends, the nearest first.
    first, gap = np.arange(len(s)), 1
    while len(first := first[first + gap < len(s)]):
        first = first[(s[first + gap] == s[first]) & (t_from[first + gap] <= t_to[first])]
        clash = first[(low[first + gap] <= high[first]) & (low[first] <= high[first + gap])]
        if len(clash):
            raise InputError(f"two rules overlap at step {t_from[clash[0] + gap]}")
        gap += 1
    return rules


def _checked_thresholds(thresholds: pl.DataFrame, cell: Cell) -> pl.DataFrame:
    states = cell.picks * int(thresholds["t"].to_numpy().max())
    if not len(thresholds) == thresholds.n_unique(["picks_left", "t"]) == states:
        raise InputError("a policy needs one threshold for each picks_left and each step up to its last")
    if thresholds["threshold"].is_nan().any():
        raise InputError("a threshold is not a number")
    # JSON writes the infinite threshold of a forced pick as null.
    filled = thresholds.with_columns(pl.col("threshold").fill_null(np.inf if cell.problem.buy else -np.inf)).sort(
        "picks_left", "t"
    )
    by_step = filled["threshold"].to_numpy().reshape(cell.picks, -1).T
    if cell.problem.weights and (by_step[:, 1:] > by_step[:, :-1] + 1e-12 * np.abs(by_step[:, :-1].clip(-1e300))).any():
        raise InputError("with weights, a step's thresholds must not rise with picks_left")
    return filled
