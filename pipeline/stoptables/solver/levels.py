"""The levels on which `series.py` holds Z, and how a function or a distribution on them moves by one step."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stoptables.model.arrays import Floats, Ints
from stoptables.model.segments import Segments
from stoptables.model.series import fit_series

_SCORES = np.linspace(-6, 6, 1025)  # a normal distribution is held as this many values
_DENSITY = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_MOST_LEVELS = 2**14
_MARGIN = 5  # levels at each end, which interpolation reads


class Noise(NamedTuple):
    """A distribution with a mean of 0."""

    values: Floats  # ascending
    chances: Floats
    blur: float = 0.0  # each value stands for an interval this wide

    @staticmethod
    def of(sample: Floats) -> "Noise":
        return Noise(np.sort(sample), np.full(len(sample), 1 / len(sample)))

    @staticmethod
    def normal(sd: float) -> "Noise":
        return Noise(sd * _SCORES, _DENSITY, sd * (_SCORES[1] - _SCORES[0]))

    @property
    def variance(self) -> float:
        return float((self.chances * self.values**2).sum())


class Process(NamedTuple):
    persistence: float
    means: Floats  # for each place in the cycle
    start: Noise
    shock: Noise
    deviation: float  # the standard deviation of all prices; above 0


def find_processes(segments: Segments, sign: int) -> list[Process]:
    segments, rho = segments.list_all(), segments.options["persistence"]
    fit, found = fit_series(segments.values, segments.steps, segments.options["cycle"], rho), []
    for place, size in enumerate(segments.values.sizes.tolist()):
        if size:
            means, deviation = fit.means[place], float(segments.values[place].std())
            start, shock = Noise.of(sign * fit.deviations[place]), Noise.of(sign * fit.shocks[place])
        else:
            mean, deviation = segments.offers_at(place).parameters
            means = np.array([mean])
            start, shock = Noise.normal(deviation), Noise.normal(deviation * math.sqrt(1 - rho[place] ** 2))
        persistence = float(fit.persistence[place])
        if not start.values.any():  # every price is its mean, so ρ has nothing to act on, and 0 is solved exactly
            persistence, deviation = 0.0, max(deviation, 1e-3 * abs(means).max()) or 1.0
        found.append(Process(persistence, sign * means, start, shock, deviation))
    return found


def lay_out_levels(process: Process, n: int) -> tuple[float, float, int]:
    """The lowest level, the highest, and their number. The constants were set by tests against far finer levels."""
    rho, _, start, shock, deviation = process
    kept = rho ** (2 * n - 2)
    spread = math.sqrt(max(start.variance, kept * start.variance + shock.variance * (1 - kept) / (1 - rho**2)))
    # They cover wherever Z is likely to go, and the thresholds that are within three deviations of m.
    reach, beyond = max(5 * spread, 3.1 * deviation), 0 if start.blur else 2 * spread
    low = min(-reach, min(start.values[0], shock.values[0]) - beyond)
    high = max(reach, max(start.values[-1], shock.values[-1]) + beyond)
    low, high = min(low, rho * low + shock.values[0]), max(high, rho * high + shock.values[-1])
    # A shock that is common leaves a kink of its own in what going on is worth, and so needs closer levels.
    gap = min(min(spread, deviation) / 12, (shock.chances * abs(shock.values)).sum() / 2)
    if not shock.blur:
        repeats = np.diff(np.flatnonzero(np.diff(shock.values, prepend=-np.inf, append=np.inf) > gap / 100))
        distinct = len(shock.values) / repeats.max()
        gap = min(gap, deviation / (24 + 1000 / distinct))
    wanted = min((high - low) / max(gap, 1e-300) + 2 * _MARGIN, _MOST_LEVELS)
    count = 2 ** math.ceil(math.log2(wanted))
    count = count * 3 // 4 if wanted <= count * 3 // 4 else count  # either is quick to transform
    margin = _MARGIN * (high - low) / (count - 2 * _MARGIN - 1)
    return low - margin, high + margin, count


class Tails:
    """For each segment's noise X. They take the segments in turn, as `interp` is quicker than a search of them all."""

    def __init__(self, noises: Sequence[Noise], widths: Floats) -> None:
        self._above, self._excess = [], []
        for (x, chances, blur), width in zip(noises, widths, strict=True):
            at_least = chances[::-1].cumsum()[::-1]
            self._above.append(((x[:, None] + [-blur / 2, blur / 2]).ravel(), np.append(at_least.repeat(2)[1:], 0)))
            x = np.append(x[0] - 2 * width, x)
            self._excess.append((x, np.append((at_least * np.diff(x))[::-1].cumsum()[::-1], 0)))

    def above(self, bars: Floats) -> Floats:
        """P(X > bar)."""
        return self._read(self._above, bars)

    def excess(self, bars: Floats) -> Floats:
        """E (X − bar)⁺, for bars no further out than the levels are wide."""
        return self._read(self._excess, bars)

    @staticmethod
    def _read(tables: Sequence[tuple[Floats, Floats]], bars: Floats) -> Floats:
        found = np.empty(bars.shape)
        for segment, table in enumerate(tables):
            found[:, segment] = np.interp(bars[:, segment], *table)
        return found


class Levels:
    """Arrays end in the axes segment, level."""

    def __init__(self, processes: Sequence[Process], lowest: Floats, highest: Floats, count: int) -> None:
        self.count, self.lowest, self.gap = count, lowest[:, None], (highest - lowest)[:, None] / (count - 1)
        self.z = self.lowest + self.gap * np.arange(count)
        rho = np.array([[process.persistence] for process in processes])
        self.carried, self._least_rise = rho * self.z, (1 - rho) * self.gap
        starts, shocks = [process.start for process in processes], [process.shock for process in processes]
        self.start, self.shock = Tails(starts, highest - lowest), Tails(shocks, highest - lowest)
        self.first = self._share_out(starts, lowest)  # the distribution of Z_1
        self._spectrum = np.fft.rfft(self._share_out(shocks, 0 * lowest))
        self._mirrored = self._spectrum.conj()
        # A convolution wraps around, so it is read only where no shock leaves the levels. Past that, a function
        # goes on in a straight line, and a distribution stops.
        ends = np.array([shock.values[[0, -1]] for shock in shocks]) / self.gap
        first, last = 2 - np.floor(ends[:, :1]), count - 4 - np.floor(ends[:, 1:])
        wanted = (self.carried - self.lowest) / self.gap
        place = wanted.clip(first, last)
        below = np.minimum(np.floor(place), last - 1)
        self._taps = (below + count * np.arange(len(lowest))[:, None]).astype(np.int64) + _NEIGHBOURS[..., None]
        self._stopping = _weigh_cubic(place - below)
        self._straight = self._stopping + (wanted - place) * np.array([0, -1, 1, 0])[:, None, None]

    def _share_out(self, noises: Sequence[Noise], origins: Floats) -> Floats:
        """Weights on the levels that have each noise's first three moments."""
        owner = np.repeat(np.arange(len(noises)), [len(noise.values) for noise in noises])
        place = (np.concatenate([noise.values for noise in noises]) - origins[owner]) / self.gap[owner, 0]
        below = np.floor(place)
        weights = _weigh_cubic(place - below) * np.concatenate([noise.chances for noise in noises])
        taps = (below.astype(np.int64) + _NEIGHBOURS) % self.count + self.count * owner
        return np.asarray(np.bincount(taps.ravel(), weights.ravel(), self.z.size), float).reshape(self.z.shape)

    def expect(self, f: Floats) -> Floats:
        """E f(ρ·z + ε)."""
        smoothed = np.fft.irfft(np.fft.rfft(f) * self._mirrored, self.count)
        return np.asarray((smoothed.reshape(len(f), -1).take(self._taps, axis=1) * self._straight).sum(axis=1))

    def advance(self, mass: Floats) -> Floats:
        """The distribution of ρ·Z + ε, from that of Z."""
        carried = [np.bincount(self._taps.ravel(), (own * self._stopping).ravel(), own.size) for own in mass]
        return np.fft.irfft(np.fft.rfft(np.reshape(carried, mass.shape)) * self._spectrum, self.count)

    def find_root(self, rising: Floats) -> tuple[Floats, Floats]:
        """Where it crosses 0, and its slope there, which is at least 1 − ρ."""
        level = (rising[..., 1:-1] <= 0).sum(axis=2, keepdims=True)
        place = level + np.arange(0, rising.size, self.count).reshape(level.shape)
        below = rising.take(place)
        rise = np.maximum(rising.take(place + 1) - below, self._least_rise)
        return self.lowest + self.gap * (level - below / rise), rise / self.gap

    def find_nearest(self, bars: Floats) -> Ints:
        """For each step's bars, the places of their nearest levels in a flattened array."""
        level = np.rint(((bars - self.lowest) / self.gap).clip(0, self.count - 1)).astype(np.int64)
        return np.asarray(level + self.count * np.arange(bars[0].size).reshape(bars[0].shape))


_NEIGHBOURS = np.array([[-1], [0], [1], [2]])


def _weigh_cubic(x: Floats) -> Floats:
    """Lagrange's weights for the levels at −1, 0, 1 and 2."""
    inner, outer = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
    return np.array([inner * (2 - x), outer * (x - 1), -outer * x, inner * (x + 1)])
