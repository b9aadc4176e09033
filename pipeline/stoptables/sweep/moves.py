"""How far new offers move each segment's thresholds, with all else as it is today."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
import polars as pl

from stoptables.inputs.segments import to_segments
from stoptables.model.arrays import Floats
from stoptables.model.problems import Problem
from stoptables.model.segments import Segments
from stoptables.sweep import jobs
from stoptables.sweep.cells import batches, expand
from stoptables.sweep.targets import EXTRAS, Target
from stoptables.sweep.workers import start_threads

_STATE = ("cell", "picks_left", "t")


def find_moves(problem: Problem, old: pl.DataFrame, new: pl.DataFrame, targets: Sequence[Target]) -> Floats:
    """The largest change in a finite threshold of each segment. The two frames differ only in their offers."""
    moves, both = np.zeros(len(old)), [to_segments(problem, frame) for frame in (old, new)]
    for target in targets if len(old) else ():
        was, now = (replace(target, segments=segments, index=new) for segments in both)
        cells = expand(target.products, new).with_columns(pl.col(*EXTRAS) * 0)

        def measure(some: pl.DataFrame, sides: tuple[Target, Target] = (was, now)) -> pl.DataFrame:
            before, after = (pl.DataFrame(jobs.run(jobs.make_job(side, some))["thresholds"]) for side in sides)
            move = (pl.col("threshold") - pl.col("threshold_right")).abs()
            found = before.join(after, _STATE).filter(move.is_finite()).group_by("cell").agg(move.max())
            return found.with_columns(cell=some["segment"].gather(found["cell"]))

        with start_threads(None) as workers:
            for found in workers.executor.map(measure, [some for some, _ in batches(now, cells)]):
                np.maximum.at(moves, *(column.to_numpy() for column in found))
    return moves


def find_mean_sizes(segments: Segments) -> list[float]:
    """E|X| for the offers of each segment."""
    values, weights = segments.values, segments.all_weights
    owner = np.repeat(np.arange(len(segments)), values.sizes)
    total, weight = (np.bincount(owner, each, len(segments)) for each in (abs(values.flat) * weights, weights))
    sizes = total / np.where(values.sizes, weight, 1)
    for place in np.flatnonzero(values.sizes == 0).tolist():
        (offers,) = segments.problem_at(place).offers
        sizes[place] = sum(offers.record.tail(offers, Fraction(0), sign)[1] for sign in (1, -1))
    return list(sizes.tolist())
