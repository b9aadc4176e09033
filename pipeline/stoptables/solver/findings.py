"""The arrays into which the kernels write what they find."""

from typing import NamedTuple

import numpy as np

from stoptables.model.arrays import Flags, Floats, Ints


class Findings(NamedTuple):
    """What the backward pass finds for a batch."""

    value: Floats
    doubt: Ints  # 0, or what could have changed a rule
    base: Ints  # the c-th cell has (s, t) at base[c] + (s−1)·ν + t − 1 below; -1 if it has no thresholds
    threshold: Floats
    chance: Floats  # of accepting (offers only), which the forward pass replaces with p_pick
    watched: Flags  # given: the rank cells whose close calls `guards/rank_ties.py` is to settle
    close: Ints  # of those, the first step at which a rank was passed as a tie; 0 if there is none
    progress: Ints  # given: for `report_step`

    @staticmethod
    def with_room(rows: Ints, watched: Flags, progress: Ints) -> "Findings":
        """For this many rows of thresholds from each cell."""
        ends = np.add.accumulate(rows)
        thresholds = ends.item(-1)
        base = np.where(rows, ends - rows, -1) if thresholds else rows - 1
        doubt, close = np.zeros(len(base), np.int64), np.zeros(len(base), np.int64)
        threshold, chance = np.empty(thresholds), np.zeros(thresholds)
        return Findings(np.empty(len(base)), doubt, base, threshold, chance, watched, close, progress)
