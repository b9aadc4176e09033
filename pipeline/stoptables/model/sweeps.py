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


@dataclass(frozen=True)
class Sweep:
    problem: Problem
    horizon: Horizon
    product: Product
    truths: tuple[Truth, ...]
    levels: tuple[float, ...]  # of outcomes, ascending


@dataclass(frozen=True)
class Grid:
    name: str
    problems: dict[str, Problem]  # those that the file defines
    horizons: dict[str, Horizon]
    sweeps: tuple[Sweep, ...]
    combinations: int  # before overlaps and skipped ones are taken off
    skipped: int
