"""The policies of a build that rest on few rows of data."""

from collections import defaultdict

import numpy as np
import polars as pl

from stoptables.model.arrays import Lists
from stoptables.model.errors import quote
from stoptables.model.notation import spell_count
from stoptables.results.cautions import FEW, find_first_thresholds, is_sample, rests_on_few, warn_of_few
from stoptables.store.work import Rows
from stoptables.sweep.targets import Target, Wanted


class FewRows:
    """It is shown each batch as that is solved, and warns once for each problem."""

    def __init__(self, wanted: Wanted) -> None:
        self._segmented, self._found = wanted.segmented, defaultdict[str, set[str]](set)

    def note(self, target: Target, cells: pl.DataFrame, rows: Rows) -> None:
        segments, problem, places = target.segments, target.problem, cells["segment"].to_numpy().astype(np.int64)
        if is_sample(problem):
            values, lists, applies = Lists.of([problem.offers[0].values]), 0 * places, ~segments.is_series
        elif len(segments.values.flat):
            values, lists = segments.values, places
            applies = (values.sizes > 0) & (segments.weights.sizes == 0) & ~segments.is_series
        else:
            return
        first = find_first_thresholds(rows["thresholds"], cells["picks"].to_numpy())
        found = np.unique(places[rests_on_few(values, lists, first, problem.buy) & applies[places]])
        self._found[problem.name].update(segments.names[place] for place in found.tolist())

    def warn(self) -> None:
        for name, segments in sorted(self._found.items()):
            if name in self._segmented:  # a list that the settings give is no sample
                segments.difference_update(self._segmented[name].frame.filter(pl.col("rows").is_null())["segment"])
            if segments:
                first = min(segments)
                where = f"{spell_count(len(segments), 'segment')} of {name}, such as {quote(first)}" if first else name
                warn_of_few(f" in {where}: under {FEW} offers beat a first threshold")
