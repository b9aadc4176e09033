"""A horizon as the solver sees it: the odds P(N = t) / P(N > t) at each step, and where it is cut."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoptables.model import limits
from stoptables.model.horizons import Horizon
from stoptables.model.masses import Masses
from stoptables.model.problems import Problem
from stoptables.solver.jit.compiler import kernel, piece
from stoptables.solver.jit.lanes import Lanes, gather, magnified, where

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# Odds are clamped to 2^±_RANGE, and the rest of their exponent is kept beside them.
_RANGE = 960


class Hazards(NamedTuple):
    """The horizons of a batch of cells. The odds of the c-th at step t are odds[start[c] + t]."""

    last: Ints  # ν, the last step solved
    stored: Ints  # max_steps
    calm: Ints  # the sequence cannot end before this step
    start: Ints
    odds: Floats  # empty for the fixed horizon
    exponents: Ints  # what clamping took off the odds
    error_bound: Floats
    forces: Ints  # 1 where the end forces a pick: see `Cell.end_forces`
    whole: Ints  # 1 where the horizon is bounded, so that nothing is cut off


@piece
def hazard(zero: Lanes, hazards: Hazards, starts: Ints, last: Lanes, t: int) -> tuple[Lanes, Lanes]:
    """h = P(N = t given N ≥ t), and 1 − h without cancellation."""
    h, keep = zero, zero + 1.0
    if hazards.odds.size:
        odds = magnified(gather(zero, hazards.odds, starts, t), hazards.exponents, starts[0] + t)
        keep = keep / (odds + 1.0)
        h = odds * keep
    ends = last <= t
    return where(ends, 1.0, h), where(ends, 0.0, keep)


def lay_out(problem: Problem, horizon: Horizon, n: Ints, k: Ints, picks: Ints, depth: int = 1) -> Hazards:
    zeros, may_force = np.zeros_like(n), not problem.may_pass_last
    if horizon.is_fixed:
        return Hazards(n, n, n, zeros, np.empty(0), zeros, np.zeros(len(n)), zeros + may_force, zeros + 1)
    last = limits.steps(problem, horizon, n, k, picks, depth).astype(np.int64)
    # Cells share a horizon unless they differ in something that moves its cut.
    telling = [n] if horizon.bounded else [n, last, picks, zeros + limits.order(problem, k)]
    _, firsts, shared = np.unique(np.column_stack(telling), axis=0, return_index=True, return_inverse=True)
    ends = np.cumsum(last[firsts])
    odds, exponents = np.empty(ends[-1]), np.zeros(ends[-1], np.int64)
    stored, calm, bound = last[firsts], np.empty_like(firsts), np.zeros(len(firsts))
    for i, c in enumerate(firsts):
        masses = horizon.masses(int(n[c]), int(last[c]), _multiply)
        own = slice(ends[i] - last[c], ends[i])
        calm[i] = _odds(*masses, odds[own], exponents[own])
        if not horizon.ends_by(n[c]):
            stored[i], bound[i] = _cut(problem, int(n[c]), int(k[c]), int(picks[c]), masses)
    start = ends[shared] - last - 1
    whole = zeros + (last == n)
    return Hazards(last, stored[shared], calm[shared], start, odds, exponents, bound[shared], whole * may_force, whole)


def _multiply(ratios: Floats) -> Masses:
    masses = Masses.of(np.zeros(len(ratios) + 1))
    _running_product(ratios, *masses)
    return masses


def _cut(problem: Problem, n: int, k: int, picks: int, masses: Masses) -> tuple[int, float]:
    """The first step from n on with at most epsilon at stake beyond it, and what is at stake there."""
    mantissas, exponents = masses.normalise()
    mantissas, exponents = mantissas[n:], exponents[n:]
    lengths = np.arange(n + 1.0, n + 1 + len(mantissas))
    logs = np.log(mantissas) + exponents * math.log(2) + limits.log_stake(problem, k, picks, lengths)
    in_epsilons = np.exp(np.minimum(logs - math.log(problem.epsilon), 600))
    # The factor covers rounding in the logs, and the term covers the tail past the last step solved.
    beyond = np.cumsum(in_epsilons[::-1])[::-1] * (1 + 1e-6) + 1e-12
    first = int(np.argmax(beyond <= 1))
    return n + first, float(beyond[first]) * problem.epsilon


@kernel
def _running_product(ratios: Floats, mantissas: Floats, exponents: Ints) -> None:
    product, exponent = 1.0, 0
    mantissas[0] = product
    for i in range(ratios.size):
        product *= ratios[i]
        if not 1e-50 < product < 1e50:
            product, more = math.frexp(product)
            exponent += more
        mantissas[i + 1], exponents[i + 1] = product, exponent


@kernel
def _odds(mantissas: Floats, exponents: Ints, odds: Floats, excess: Ints) -> int:
    """Fill in each mass over the sum of those after it. Returns the first step that has mass."""
    calm = mantissas.size
    tail, lost, exponent = mantissas[-1], 0.0, exponents[-1]
    odds[-1] = 0.0
    for i in range(mantissas.size - 2, -1, -1):
        mass, shift = mantissas[i], exponents[i] - exponent
        odds[i] = mass / tail
        if mass == 0:
            continue
        calm = i + 1
        if shift:
            fraction, power = math.frexp(odds[i])
            kept = max(-_RANGE, min(power + shift, _RANGE))
            odds[i], excess[i] = math.ldexp(fraction, kept), power + shift - kept
            if odds[i] > 1e-30:  # move the sum to this mass's exponent, unless the mass is lost in it
                down = min(shift, 2000)
                tail, lost, exponent = math.ldexp(tail, -down), math.ldexp(lost, -down), exponents[i]
            else:
                mass = 0.0
        term = mass + lost  # Kahan's summation
        total = tail + term
        tail, lost = total, term - (total - tail)
    return calm
