"""A partition's cells as a polars frame, and how they divide into parts and batches."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from stoptables.inputs.ranges import numbers
from stoptables.model import limits
from stoptables.model.arrays import Floats
from stoptables.results.schema import SIZES
from stoptables.sweep.targets import EXTRAS, Target

# A part is what is held in memory and written as one file of each table. Few large files serve lookups
# best. A batch is one task for a worker, and is kept on disk as soon as it is solved.
_PART_ROWS = 2_000_000
_BATCH_SECONDS = 0.15
_BATCH_ROWS = 1_000_000
_MOST_BATCHES = 200  # of a part, so that planning hours of work takes seconds
# Rough nanoseconds for a step and a pick, and for each rank told apart there. They only balance batches.
_NANOSECONDS = {"rewards": (5.0, 0.4), "losses": (25.0, 3.0), "offers": (100.0, 0.0)}


CELL = ("segment", *SIZES)  # a cell within its partition. `segment` is a place among the target's segments.
_ONE_SEGMENT = pl.DataFrame({"n": [None], "picks": [None]}, dict.fromkeys(("n", "picks"), pl.Int32))


def expand(products: Sequence[Mapping[str, Any]], index: pl.DataFrame | None = None) -> pl.DataFrame:
    """The cells in order, each once, with `thresholds` and the EXTRAS for whatever any sweep asks of it.

    `index` has a row for each segment, with its own n, picks and rate.
    """
    segments = _ONE_SEGMENT if index is None else index
    own_rate = pl.col("rate").is_not_null() if "rate" in segments.columns else False
    segments = segments.select(pl.col("n", "picks").cast(pl.Int32), has_rate=own_rate)
    frames = []
    for product in products:
        sized = _spread(segments.with_row_index("segment").lazy(), "n", product)
        pairs = [sized.join(pl.LazyFrame({"k": numbers(product["k"])}), how="cross", maintain_order="left_right")]
        for above, below in product["shares"]:
            pairs.append(sized.with_columns(k=(pl.col("n").cast(pl.Int64) * above // below).clip(1).cast(pl.Int32)))
        has_plenty = (pl.col("n") == 0) | pl.col("has_rate") | product.get("has_rate", False)  # 0 is for `endless`
        frames.append(
            _spread(pl.concat(pairs), "picks", product)
            .filter((pl.max_horizontal("k", "picks") <= pl.col("n")) | has_plenty)
            .select(
                *CELL,
                thresholds=product["thresholds"],
                **{name: pl.lit(int(product.get(name, 0)), pl.UInt32) for name in EXTRAS},
            )
        )
    if len(products) == 1 and not products[0]["shares"] and index is None:
        return frames[0].collect()
    extras = pl.col("thresholds").any(), pl.col(*EXTRAS).bitwise_or()
    return pl.concat(frames).group_by(CELL).agg(extras).sort(CELL).collect()


def _spread(cells: pl.LazyFrame, size: str, product: Mapping[str, Any]) -> pl.LazyFrame:
    """Each row with each of the product's n or picks, unless it has its own."""
    own, swept = product.get(f"own_{size}"), pl.LazyFrame({size: numbers(product[size])})
    others = cells.filter(pl.col(size).is_null()) if own else cells
    spread = others.drop(size).join(swept, how="cross", maintain_order="left_right")
    return pl.concat([spread, cells.filter(pl.col(size).is_between(*own))], how="diagonal") if own else spread


def divide(target: Target, cells: pl.DataFrame) -> list[pl.DataFrame]:
    """The parts. They follow from the cells alone, so every path of refreshes ends with the same files."""
    rows = [_weigh(target, some)[0] for some in cells.iter_slices(250_000)]
    return _runs(cells, np.concatenate(rows) / _PART_ROWS) if rows else []


def batches(target: Target, cells: pl.DataFrame) -> list[tuple[pl.DataFrame, float]]:
    """The batches, balanced by work and not by count, each with its rough seconds."""
    if cells.is_empty():
        return []
    rows, seconds, steps = _weigh(target, cells)
    if not target.horizon.is_fixed:  # its hazards are held once for each n and picks
        rows = rows + steps * cells.select(pl.struct("n", "picks").is_first_distinct()).to_series().to_numpy()
    each = max(_BATCH_SECONDS, seconds.sum() / _MOST_BATCHES)
    runs = _runs(cells.with_columns(seconds=seconds), np.maximum(seconds / each, rows / _BATCH_ROWS))
    return [(run.drop("seconds"), float(run["seconds"].sum())) for run in runs]


def _weigh(target: Target, cells: pl.DataFrame) -> tuple[Floats, Floats, Floats]:
    n, k, picks = (cells[name].to_numpy().astype(float) for name in SIZES)
    size = limits.size(target.segments.problem_at(0), target.horizon, n, k, picks)
    truths = cells["truths"].bitwise_count_ones().to_numpy()
    rows = 4 + size.rules + size.thresholds * (cells["thresholds"] + cells["outlook"]).to_numpy() + 20 * truths
    step, rank = _NANOSECONDS[target.problem.law]
    nanoseconds = size.steps * picks * (step + 500 * truths) + size.work * (rank + 20 * truths) + 3e6 * truths
    if target.segments.is_series.any():
        nanoseconds = nanoseconds + size.steps * picks * 5e4
    if target.index is not None:  # a segment's offers are laid out once
        first = cells["segment"].is_first_distinct().to_numpy()
        nanoseconds = nanoseconds + first * (2e4 + 200 * target.segments.values.sizes[cells["segment"].to_numpy()])
    for bit, levels in enumerate(target.level_lists):
        asked, ranks = cells["outcomes"].to_numpy() >> bit & 1, 0 if target.problem.sees_offers else max(levels)
        rows = rows + asked * len(levels)
        nanoseconds = nanoseconds + asked * len(levels) * (
            1e5 + size.steps * (100 * picks + np.minimum(ranks, size.steps))
        )
    return rows, (1000 + nanoseconds) * 1e-9, size.steps


def _runs(cells: pl.DataFrame, weights: Floats) -> list[pl.DataFrame]:
    """Consecutive cells, cut wherever their weights add up to another 1."""
    before = np.floor(np.cumsum(weights) - weights)
    starts = np.flatnonzero((np.diff(before, prepend=-1) > 0) | (weights >= 1))
    return [cells.slice(a, b - a) for a, b in zip(starts.tolist(), [*starts[1:].tolist(), len(cells)], strict=True)]
