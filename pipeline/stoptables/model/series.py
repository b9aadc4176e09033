"""Prices that follow one another, fitted to data: the price at step t is m_t + Z_t, and Z_{t+1} = ρ·Z_t + a shock.

Many series are fitted at once. Each row has the number of its step, and its place in the cycle is that number
modulo the cycle's length. So a window of a long series keeps the places of the whole, and a gap shows.
"""

from typing import NamedTuple

import numpy as np

from stoptables.model.arrays import Floats, Ints, Lists

MOST_PERSISTENCE = 0.999  # that is fitted
LEAST_PAIRS = 3  # of rows in consecutive steps; and as many more rows than places in the cycle


class Fit(NamedTuple):
    persistence: Floats  # ρ
    means: Lists  # for each place in the cycle
    deviations: Lists  # Z, for each row
    shocks: Lists  # the centred residuals, for each pair of rows in consecutive steps


def fit_series(values: Lists, steps: Lists, cycle: Floats, persistence: Floats) -> Fit:
    """Rows may come in any order. NaN stands for no cycle, and for a ρ to be fitted by least squares."""
    owner, order, paired = _put_in_order(steps)
    lengths, slot = _find_places(owner, steps.flat[order], cycle)
    prices, count, places = values.flat[order], len(lengths), int(lengths.sum())
    means = np.bincount(slot, prices, places) / np.bincount(slot, minlength=places).clip(1)
    z = prices - means[slot]
    z[abs(z) < 1e-13 * abs(prices)] = 0  # a mean is rounded, and that must not be fitted
    before, after, owner = z[:-1][paired], z[1:][paired], owner[1:][paired]
    pairs, squares = np.bincount(owner, minlength=count), np.bincount(owner, before * before, count)
    slope = np.bincount(owner, before * after, count) / np.where(squares > 0, squares, 1)
    rho = np.where(np.isnan(persistence), slope.clip(0, MOST_PERSISTENCE), persistence)
    shocks = after - rho[owner] * before
    shocks -= (np.bincount(owner, shocks, count) / pairs.clip(1))[owner]
    return Fit(rho, Lists(means, lengths), Lists(z, values.sizes), Lists(shocks, pairs))


def find_unfit(steps: Lists, cycle: Floats) -> dict[int, str]:
    """Why a series cannot be fitted, by its place among them."""
    owner, order, paired = _put_in_order(steps)
    pairs = np.bincount(owner[1:][paired], minlength=len(cycle))
    needed = np.nan_to_num(cycle, nan=1) + LEAST_PAIRS
    is_short = steps.sizes < needed
    lengths, slot = _find_places(owner, steps.flat[order], np.where(is_short, 1, cycle))
    rows = Lists(np.bincount(slot, minlength=lengths.sum()), lengths)
    has_gap = np.bincount(np.repeat(np.arange(len(cycle)), lengths), rows.flat == 0, len(cycle)) > 0
    faults = {}
    for i in np.flatnonzero(is_short | has_gap | (pairs < LEAST_PAIRS)).tolist():
        if is_short[i]:
            which = "" if np.isnan(cycle[i]) else f" to fill a cycle of {cycle[i]:,.0f} and"
            faults[i] = f"the series is too short{which} to fit: it has {steps.sizes[i]:,} of {needed[i]:,.0f} steps"
        elif has_gap[i]:
            faults[i] = f"place {rows[i].argmin() + 1:,} of the series' cycle of {lengths[i]:,} has no rows"
        else:
            faults[i] = (
                f"the series is too short to fit: it has {pairs[i]} of {LEAST_PAIRS} pairs of rows in consecutive "
                "steps. A longer step may give more"
            )
    return faults


def _put_in_order(steps: Lists) -> tuple[Ints, Ints, np.ndarray]:
    """The series of each row, their order by step, and whether each after the first comes a step after the last."""
    owner = np.repeat(np.arange(len(steps.sizes)), steps.sizes)
    key = owner * (steps.flat.max(initial=0) - steps.flat.min(initial=0) + 2) + steps.flat
    order = np.argsort(key)
    return owner, order, np.diff(key[order]) == 1


def _find_places(owner: Ints, steps: Ints, cycle: Floats) -> tuple[Ints, Ints]:
    """The length of each cycle, and each row's place among those of all the cycles."""
    lengths = np.nan_to_num(cycle, nan=1).astype(np.int64)
    return lengths, (np.cumsum(lengths) - lengths)[owner] + steps % lengths[owner]
