"""A horizon as the solver sees it: the odds P(N = t) / P(N > t) at each step, and where it is cut."""

import math
from typing import NamedTuple

import numpy as np

from stoptables.model import limits
from stoptables.model.arrays import Floats, Ints
from stoptables.model.horizons import Horizon
from stoptables.model.masses import STEPS_AT_ONCE, Masses
from stoptables.model.problems import Problem
from stoptables.solver.jit.compiler import kernel, piece
from stoptables.solver.jit.lanes import Lanes, gather, magnified, where

# Odds are clamped to 2^±_RANGE, and the rest of their exponent is kept beside them.
_RANGE = 960


class Hazards(NamedTuple):
    """The horizons of a batch of cells. The odds of the c-th at step t are odds[start[c] + t]."""

    last: Ints  # ν, the last step solved
    stored: Ints  # max_steps
    shortest: Ints  # the sequence cannot end before this step
    start: Ints
    odds: Floats  # empty for the fixed horizon
    exponents: Ints  # what clamping took off the odds
    error_bound: Floats
    forces: Ints  # 1 where the end forces a pick: see `Cell.end_forces`
    bounded: Ints  # 1 where the horizon is bounded, so that nothing is cut off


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
    zeros, may_force = np.zeros(len(n), np.int64), not problem.may_pass_last
    if horizon.is_fixed:
        ones, none = zeros + 1, np.zeros(len(n))
        return Hazards(n, n, n, zeros, none[:0], zeros, none, ones if may_force else zeros, ones)
    last = limits.steps(problem, horizon, n, k, picks, depth).astype(np.int64)
    # Cells share a horizon unless they differ in something that moves its cut.
    telling = [n] if horizon.bounded else [n, last, picks, zeros + limits.order(problem, k)]
    firsts = shared = zeros
    if len(n) > 1:
        _, firsts, shared = np.unique(np.column_stack(telling), axis=0, return_index=True, return_inverse=True)
    ends = np.cumsum(last[firsts])
    odds, exponents = np.empty(ends[-1]), np.zeros(ends[-1], np.int64)
    stored, shortest, bound = last[firsts], np.empty_like(firsts), np.zeros(len(firsts))
    for i, c in enumerate(firsts):
        masses = horizon.masses(int(n[c]), int(last[c]), _multiply)
        own = slice(ends[i] - last[c], ends[i])
        if not horizon.ends_by(n[c]):
            stored[i], bound[i] = _cut(problem, int(n[c]), int(k[c]), int(picks[c]), masses, scratch=odds[own])
        shortest[i] = _odds(*masses, odds[own], exponents[own])
    start = ends[shared] - last - 1
    bounded = zeros + (last == n)
    return Hazards(
        last, stored[shared], shortest[shared], start, odds, exponents, bound[shared], bounded * may_force, bounded
    )


def _multiply(ratios: Floats) -> Masses:
    masses = Masses.of(np.zeros(len(ratios) + 1))
    _running_product(ratios, *masses)
    return masses


def _cut(problem: Problem, n: int, k: int, picks: int, masses: Masses, scratch: Floats) -> tuple[int, float]:
    """The first step from n on past which a policy can change the value by at most epsilon, and that bound."""
    top = _level(*masses, scratch)
    total, further, cut = scratch.sum(), 0.0, (len(scratch), 0.0)
    for stop in range(len(scratch), n, -STEPS_AT_ONCE):
        start = max(stop - STEPS_AT_ONCE, n)
        mantissas, exponents = np.frexp(masses.mantissas[start:stop])
        logs = np.log(mantissas / total) + (masses.exponents[start:stop] + exponents - top) * math.log(2)
        logs += limits.log_spread(problem, k, picks, np.arange(start + 1.0, stop + 1))
        in_epsilons = np.exp(np.minimum(logs - math.log(problem.epsilon), 600))
        in_epsilons[-1] += further
        sums = in_epsilons[::-1].cumsum()
        # The factor covers rounding in the logs, and the term covers the tail past the last step solved.
        beyond, further = sums * (1 + 1e-6) + 1e-12, sums[-1]
        if within := int(beyond.searchsorted(1, "right")):
            cut = stop - within, float(beyond[within - 1]) * problem.epsilon
        if within < len(beyond):
            break
    return cut


@kernel
def _running_product(ratios: Floats, mantissas: Floats, exponents: Ints) -> None:
    product, exponent = 1.0, 0
    mantissas[0] = product
    for i in range(ratios.size):
        product *= ratios[i]
        if not 1e-50 < product < 1e50:
            product, more = math.frexp(product)
            exponent += more
        mantissas[i + 1] = product
        if exponent:  # zeros that are never written take no memory
            exponents[i + 1] = exponent


@kernel
def _level(mantissas: Floats, exponents: Ints, masses: Floats) -> int:
    """Fill in the masses over 2^top, where that brings the greatest between 1/2 and 1. Gives top."""
    top, greatest = -(2**62), 0.0
    for i in range(mantissas.size):
        greatest = max(greatest, mantissas[i])
        if greatest and (i + 1 == mantissas.size or exponents[i + 1] != exponents[i]):
            top, greatest = max(top, exponents[i] + math.frexp(greatest)[1]), 0.0
    factor = 0.0
    for i in range(mantissas.size):
        if i == 0 or exponents[i] != exponents[i - 1]:
            factor = math.ldexp(1.0, min(exponents[i] - top, 1000)) if exponents[i] - top > -700 else 0.0
        masses[i] = mantissas[i] * factor
    return top


@kernel
def _odds(mantissas: Floats, exponents: Ints, odds: Floats, excess: Ints) -> int:
    """Fill in each mass over the sum of those after it. Returns the first step that has mass."""
    shortest = mantissas.size
    tail, lost, exponent = mantissas[-1], 0.0, exponents[-1]
    odds[-1] = 0.0
    for i in range(mantissas.size - 2, -1, -1):
        mass, shift = mantissas[i], exponents[i] - exponent
        odds[i] = mass / tail
        if mass == 0:
            continue
        shortest = i + 1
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
    return shortest
