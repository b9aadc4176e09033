"""Prices that follow one another: the price at step t is m_t + Z_t, and Z_{t+1} = ρ·Z_t + ε.

With s picks left, u the fallback and β the discount, going on is worth C, and the step is worth W:

    C_n(s, z) = s·u,    C_t(s, z) = β·E W_{t+1}(s, ρ·z + ε),    C_t(0, z) = 0
    W_t(s, z) = max(m_t + z + C_t(s−1, z), C_t(s, z)) − cost

The first of the two rises faster in z, so they cross once, at a bar b. Without a fallback, the end forces picks.

Z is held on evenly spaced levels, where a mean over ε is a convolution. Two things keep the levels few. Interpolation
is cubic, as a linear one would add to the variance of every shock. And W's kink at b is taken out of the
convolution, since E (ρ·z + ε − b)⁺ is known exactly. Axes are in the order t, s, segment, level. A price is a
negative reward.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stoptables.model.arrays import Floats, Ints
from stoptables.model.segments import Segments
from stoptables.solver.courses import Course, find_groups, split_group
from stoptables.solver.levels import Levels, Process, find_processes, lay_out_levels

_ROOM = 2**15  # numbers in one array of a group of segments, which then stays in the processor's cache
_TIE = 1e-9  # of the prices' deviation. A price this near its threshold is accepted, unless that is the fallback.


class Search(NamedTuple):
    """A group of segments. Each option is a column, with a row for each."""

    means: Floats  # m, for each step
    cost: Floats
    fallback: Floats | None
    discount: Floats
    picks: int


def _go_back(search: Search, levels: Levels) -> tuple[Floats, Floats]:
    """The bars, and the value."""
    n, picks, z = len(search.means), search.picks, levels.z
    bars, C = np.empty((n, picks, len(z), 1)), np.zeros((picks + 1, *z.shape))
    if search.fallback is not None:
        C += np.arange(picks + 1)[:, None, None] * search.fallback
    for t in range(n, 0, -1):
        picking = search.means[t - 1] + z + C[:-1]
        W = np.maximum(picking, C[1:])
        bars[t - 1], slope = levels.find_root(picking - C[1:])
        if search.fallback is None and picks > n - t:
            W[n - t :], bars[t - 1, n - t :], slope[n - t :] = picking[n - t :], -np.inf, 0
        kink = np.minimum(np.maximum(bars[t - 1], z[:, :1]), z[:, -1:])
        smooth = W - search.cost - slope * np.maximum(z - kink, 0)
        if t > 1:
            C[1:] = search.discount * (levels.expect(smooth) + slope * levels.shock.excess(kink - levels.carried))
    value = (levels.first * smooth).sum(axis=2, keepdims=True) + slope * levels.start.excess(kink)
    return bars, value[-1, :, 0]


def _go_forward(bars: Floats, levels: Levels) -> Floats:
    """p_pick. It is taken from the exact chances of the shocks, and the levels say only where Z is."""
    p_pick, mass = np.zeros(bars.shape), np.zeros((bars.shape[1], *levels.z.shape))
    mass[-1], p_pick[0, -1] = levels.first, levels.start.above(bars[0])[-1]
    nearest = levels.find_nearest(bars)
    for t in range(1, len(bars)):
        picked = mass * (levels.z > bars[t - 1])
        picked.ravel()[nearest[t - 1]] += p_pick[t - 1] - picked.sum(axis=2, keepdims=True)
        mass -= picked
        mass[:-1] += picked[1:]
        p_pick[t] = (mass * levels.shock.above(bars[t] - levels.carried)).sum(axis=2, keepdims=True)
        mass = levels.advance(mass)
    return p_pick[..., 0].clip(0, 1)


def _solve(search: Search, levels: Levels, deviation: Floats) -> Course:
    bars, value = _go_back(search, levels)
    bars -= _TIE * deviation
    thresholds = bars + search.means[:, None]
    if search.fallback is not None:
        thresholds[-1], bars[-1] = search.fallback, search.fallback - search.means[-1] + _TIE * deviation
    p_pick = _go_forward(bars, levels)
    done = np.minimum(p_pick[:, 0].cumsum(axis=0), 1)
    p_miss = np.zeros(len(value)) if search.fallback is None else 1 - done[-1]
    ends = np.diff(done[:-1], axis=0, prepend=0, append=1)
    by_segment = thresholds[..., 0].transpose(0, 2, 1), p_pick.transpose(0, 2, 1)
    return Course(value, *by_segment, ends, p_miss, np.ones(ends.shape, bool), np.full(len(value), len(ends)))


def solve_series(segments: Segments, n: int, picks: int) -> Iterator[tuple[Ints, Course]]:
    """Groups of the segments, by their places."""
    sign, options = -1 if segments.problem.buy else 1, segments.options
    processes: list[Process] = find_processes(segments, sign)
    lowest, highest, counts = np.array([lay_out_levels(process, n) for process in processes]).T
    forced = np.isnan(options["fallback"])
    for group in find_groups(counts, forced):
        for part in split_group(group, picks * counts[group[0]], _ROOM):
            own = [processes[place] for place in part]
            means = np.array([np.resize(process.means, n) for process in own]).T[..., None]
            cost, u, beta = (options[name][part, None] for name in ("cost", "fallback", "discount"))
            search = Search(means, cost, None if forced[part[0]] else sign * u, beta, picks)
            levels = Levels(own, lowest[part], highest[part], int(counts[part[0]]))
            yield part, _solve(search, levels, np.array([[process.deviation] for process in own]))
