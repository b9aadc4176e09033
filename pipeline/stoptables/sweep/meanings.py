"""The rows of the small tables, by which a dataset says what its names mean."""

from typing import Any

import polars as pl

from stoptables.model.notation import dump_definition
from stoptables.model.problems import Problem
from stoptables.sweep.targets import Target, Wanted


def meanings(wanted: Wanted, snapshot: str) -> dict[str, Any]:
    targets = wanted.targets
    problems = {target.problem.name: _find_stored(target, wanted) for target in targets}
    horizons = {h.name: h for t in targets for h in (t.horizon, *(truth.horizon for truth in t.truths))}
    rows: dict[str, Any] = {}
    if wanted.segmented:
        rows["segments"] = gather_segments(wanted).with_columns(pl.col("first").fill_null(snapshot))
        rows["samples"] = rows["segments"].filter(pl.col("status") != "left_out")
    return rows | {
        "problems": [
            {**problems[name].about, "definition": dump_definition(problems[name])} for name in sorted(problems)
        ],
        "horizons": [
            {
                "horizon": name,
                "family": horizon.family,
                "only_n": horizon.n,
                "bounded": horizon.bounded,
                "meaning": horizon.meaning,
                "definition": dump_definition(horizon),
            }
            for name, horizon in sorted(horizons.items())
        ],
    }


def gather_segments(wanted: Wanted) -> pl.DataFrame:
    frames = [each.frame.with_columns(problem=pl.lit(name)) for name, each in wanted.segmented.items()]
    return pl.concat(frames, how="diagonal")


def _find_stored(target: Target, wanted: Wanted) -> Problem:
    """A problem without segments is stored with the offers that passed its checks."""
    if target.problem.has_segments or target.index is None or not len(target.segments):
        return target.problem
    return wanted.segmented[target.problem.name].choose("").problem
