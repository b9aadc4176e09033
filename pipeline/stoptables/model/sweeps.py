"""Sweeps: the cells that a dataset is to hold, kept as ranges so that a large grid stays small."""

from dataclasses import dataclass

from stoptables.model.horizons import Horizon
from stoptables.model.problems import Problem

# Whole numbers as (first, last, step), each inclusive.
Runs = tuple[tuple[int, int, int], ...]


@dataclass(frozen=True)
class Truth:
    """A horizon that a cell's policy is compared under. Without an n it has the cell's."""

    horizon: Horizon
    n: int | None = None


@dataclass(frozen=True)
class Product:
    """Every n with every k and picks that are at most n."""

    n: Runs
    k: Runs
    shares: tuple[tuple[int, int], ...]  # more values of k, as numerator and denominator of a share of n
    picks: Runs
    thresholds: bool
    has_rate: bool = False  # if so, picks may exceed n
    # The least and the most that a segment's own n and picks may be. They replace those above, unless this is None.
    own_n: tuple[int, int] | None = None
    own_picks: tuple[int, int] | None = None


@dataclass(frozen=True)
class Sweep:
    problem: Problem
    horizon: Horizon
    product: Product
    truths: tuple[Truth, ...]
    levels: tuple[float, ...]  # of outcomes, ascending
    outlook: bool = False
