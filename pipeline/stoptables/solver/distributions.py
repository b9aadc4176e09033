"""Distributions of offers as kernels read them, each by its closed form.

An offer X is measured as a distance Z: its height above the least offer or, in the second copy that
bounded distributions have, its depth below the greatest. Each step's Z is an offset plus a standard
form that starts at 0 (the normal is centred there).
"""

import math
from typing import NamedTuple

import numpy as np

from stoptables.model.offers import Distribution
from stoptables.solver.hazards import Floats, Ints
from stoptables.solver.jit.compiler import piece
from stoptables.solver.recursion import distances

UNIFORM, NORMAL, EXPONENTIAL, LOGNORMAL, INTEGERS, VALUES = range(6)
_CODES = {
    "uniform": UNIFORM,
    "normal": NORMAL,
    "exponential": EXPONENTIAL,
    "lognormal": LOGNORMAL,
    "integers": INTEGERS,
    "values": VALUES,
}

# The rows of `atoms`. At atom i: Z; P(Z ≤ z); P(Z > z); E[Z; Z ≤ z]; E(z − Z)⁺; the offer itself.
Z, BELOW, ABOVE, PARTIAL, SHORT, OFFER = range(6)


class Laws(NamedTuple):
    """One entry for each copy and each step's distribution."""

    family: Ints  # [step]
    shape: Floats  # [step, 2]: width; sd; mean; mu and sigma; count
    least: Floats  # [step], the offer at height 0 of the standard form
    edges: Ints  # [step], where its atoms start
    atoms: Floats  # [copy, row, atom]
    offset: Floats  # [copy, step]
    mean: Floats  # [copy, step], of Z
    origin: Floats  # [copy], the offer at Z = 0


def lay_out(offers: tuple[Distribution, ...]) -> Laws:
    least = np.array([d.parameters[0] if d.family == "normal" else d.span[0] for d in offers])
    greatest = np.array([d.span[1] for d in offers])
    copies = 2 if np.isfinite(greatest).all() else 1
    origin = np.array([least.min(), greatest.max()])[:copies]
    offset = np.stack([distances(least, origin[0]), *(-distances(greatest, top) for top in origin[1:])])
    forms = [_standard_form(d) for d in offers]
    return Laws(
        np.array([_CODES[d.family] for d in offers]),
        np.array([shape for shape, _, _ in forms]),
        least,
        np.cumsum([0, *(atoms.shape[2] for _, _, atoms in forms)]),
        np.ascontiguousarray(np.concatenate([atoms for _, _, atoms in forms], axis=2)),
        offset,
        offset + np.array([means for _, means, _ in forms]).T[:copies],
        origin,
    )


def _standard_form(offers: Distribution) -> tuple[tuple[float, float], tuple[float, float], Floats]:
    """The shape, the mean height and depth, and the atoms of a list."""
    no_atoms = np.empty((2, 6, 0))
    if offers.family == "values":
        values, places = np.unique(offers.values, return_inverse=True)
        weights = np.bincount(places, offers.weights).astype(float)
        heights = _atoms(distances(values, values[0]), weights, values)
        depths = _atoms(-distances(values, values[-1])[::-1], weights[::-1], values[::-1])
        return (len(values), 0.0), (heights[PARTIAL, -1], depths[PARTIAL, -1]), np.stack([heights, depths])
    first, last = offers.parameters[0], offers.parameters[-1]
    if offers.family in ("uniform", "integers"):
        width = float(distances(np.array([last]), first)[0])
        return (width + offers.discrete, 0.0), (width / 2, width / 2), no_atoms
    if offers.family == "lognormal":
        return (first, last), (offers.size, 0.0), no_atoms
    return (last, 0.0), (0.0 if offers.family == "normal" else last, 0.0), no_atoms


def _atoms(z: Floats, weights: Floats, offers: Floats) -> Floats:
    total = weights.sum()
    below, above = np.cumsum(weights) / total, np.append(np.cumsum(weights[:0:-1])[::-1], 0.0) / total
    short = np.append(0.0, np.cumsum(below[:-1] * np.diff(z)))
    return np.stack([z, below, above, np.cumsum(weights * z) / total, short, offers])


@piece
def _normal_below(x: float) -> float:
    """Never quite 0, as a step with any chance of a pick must count as one."""
    return max(0.5 * math.erfc(-x / math.sqrt(2.0)), 1e-290)


@piece
def atoms_to(laws: Laws, copy: int, j: int, z: float) -> int:
    """How many atoms of a discrete distribution have Z ≤ z."""
    z -= laws.offset[copy, j]
    if laws.family[j] == INTEGERS:
        return int(min(np.floor(z) + 1.0, laws.shape[j, 0])) if z >= 0 else 0
    low, high = laws.edges[j], laws.edges[j + 1]
    while low < high:
        middle = (low + high) // 2
        if laws.atoms[copy, Z, middle] <= z:
            low = middle + 1
        else:
            high = middle
    return int(low - laws.edges[j])


@piece
def atom(laws: Laws, j: int, i: int) -> float:
    """The i-th least offer of a discrete distribution, counting from 0; infinite past either end."""
    if not 0 <= i < laws.shape[j, 0]:
        return -np.inf if i < 0 else np.inf
    return laws.least[j] + i if laws.family[j] == INTEGERS else laws.atoms[0, OFFER, laws.edges[j] + i]  # type: ignore[no-any-return]


@piece
def split(laws: Laws, copy: int, j: int, z: float) -> tuple[float, float, float, float]:
    """P(Z ≤ z), P(Z > z), E min(Z, z) and E(z − Z)⁺. Then E clip(Z, a, b) is E min(Z, b) + E(a − Z)⁺."""
    family, offset, scale = laws.family[j], laws.offset[copy, j], laws.shape[j, 0]
    x = z - offset
    if z == np.inf:
        return 1.0, 0.0, laws.mean[copy, j], z
    if z == -np.inf or (family != NORMAL and (x < 0 or (x == 0 and family < INTEGERS))):
        return 0.0, 1.0, z, 0.0
    if family == UNIFORM:
        inside = min(x, scale)
        below = inside / scale
        above, capped, short = 1 - below, inside * (1 - below / 2), inside * below / 2 + (x - inside)
    elif family == NORMAL:
        below, above = _normal_below(x / scale), _normal_below(-x / scale)
        density = scale * math.exp(-0.5 * (x / scale) ** 2) / math.sqrt(2 * math.pi)
        capped, short = x * above - density, x * below + density
    elif family == EXPONENTIAL:
        below, above = -math.expm1(-x / scale), max(math.exp(-x / scale), 1e-290)
        capped, short = scale * below, x - scale * below
    elif family == LOGNORMAL:
        sigma = laws.shape[j, 1]
        score = (math.log(x) - scale) / sigma
        below, above = _normal_below(score), _normal_below(-score)
        partial = math.exp(scale + sigma * sigma / 2) * _normal_below(score - sigma)
        capped, short = partial + x * above, x * below - partial
    elif family == INTEGERS:
        count = atoms_to(laws, copy, j, z)
        below, above = count / scale, (scale - count) / scale
        capped, short = below * (count - 1) / 2 + x * above, below * (x - (count - 1) / 2)
    else:
        atoms, i = laws.atoms, laws.edges[j] + atoms_to(laws, copy, j, z) - 1
        below, above = atoms[copy, BELOW, i], atoms[copy, ABOVE, i]
        capped, short = (atoms[copy, PARTIAL, i] + x * above, atoms[copy, SHORT, i] + below * (x - atoms[copy, Z, i]))
    return below, above, offset + capped, short
