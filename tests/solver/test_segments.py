"""A segment's rows are those that it gets alone, whatever shares its batch."""

import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from solver.oracles import faults
from stoptables.model.arrays import Lists
from stoptables.model.cell import Cell
from stoptables.model.endless import find_reservations
from stoptables.model.horizons import parse_horizon
from stoptables.model.offers import listed, parse_distribution
from stoptables.model.problems import define
from stoptables.model.segments import Segments
from stoptables.solver import offers
from stoptables.solver.batch import solve_cell
from stoptables.solver.discrete import Samples
from stoptables.solver.distributions import lay_out
from stoptables.solver.segments import solve_segments


def as_lists(lists):
    return Lists(np.concatenate([[], *lists]), np.array([len(each) for each in lists]))


def draw_sample(rng, kinds):
    """Values and their weights, in the order that `listed` gives."""
    size, kind = rng.choice([1, 2, 3, 6, 40]), rng.choice(kinds)
    draw = {
        "ties": lambda: float(rng.randint(-1, 6)),
        "cents": lambda: round(rng.lognormvariate(2, 0.5), 2),
        "raw": lambda: rng.gauss(5, 3),
        "extreme": lambda: rng.choice([1e-100, 0.3, 0.1 + 0.2, 7.0, 1e15 + 1, -1e30]),
    }[kind]
    weigh = rng.choice([None, None, lambda: float(rng.randint(1, 5)), lambda: 0.1, rng.random])
    sample = listed([draw() for _ in range(size)], weigh and [weigh() for _ in range(size)])
    return sample.values, sample.weights if weigh else ()


def draw_segments(rng, count, kinds, stated=0.0):
    shared = rng.choice([{}, {"miss": "random"}, {"buy": True}, {"weights": (3.0, 1.0)}, {"miss": "nothing"}])
    problem, rows, samples = replace(define("p", "offers", **shared), offers=(), has_segments=True), [], []
    for _ in range(count):
        fallback = rng.choice([None, None, 0.0, 3.0, 2.55])
        rows.append(
            {
                "fallback": fallback,
                "cost": 0.0 if problem.weights else rng.choice([0.0, 0.5, 0.01, 30.0, rng.random()]),
                "discount": 1.0 if problem.buy else rng.choice([1.0, 1.0, 0.5, 0.8, 0.99]),
                "decline": 0.0 if fallback is None and problem.miss == "last" else rng.choice([0.0, 0.25, 0.3]),
            }
        )
        samples.append(((), ()) if rng.random() < stated else draw_sample(rng, kinds))
    options = {name: np.repeat(column, count) for name, column in Segments.of(problem).options.items()}
    options |= {name: np.array([row[name] for row in rows], float) for name in rows[0]}
    values, weights = map(as_lists, zip(*samples, strict=True))
    texts = [None if size else "normal(5,2)" for size in values.sizes]
    return Segments(
        problem, list(map(str, range(count))), options, values, weights, texts, Lists.of([()] * count, np.int64)
    )


def solve_each(rng, segments, horizon):
    """Each cell, with its rows from one batch. Some segments have no cell, and some have several."""
    place = np.sort(rng.choices(range(len(segments)), k=2 * len(segments)))
    n = np.array([rng.choice([3, 8, 30]) for _ in place])
    picks = np.array([segments.problem.picks or rng.choice([1, 1, 2, 3]) for _ in place])
    found = solve_segments(segments, horizon, place, n, np.ones_like(n), picks, np.ones(len(n), bool))
    for c in range(len(n)):
        own = {table: {name: x[rows["cell"] == c] for name, x in rows.items()} for table, rows in found.items()}
        yield Cell(segments.problem_at(place[c]), horizon, int(n[c]), 1, int(picks[c])), own


@pytest.mark.parametrize("seed", range(40))
def test_each_segment_gets_the_bits_that_it_gets_alone(seed):
    rng = random.Random(seed)
    kinds = [["ties"], ["cents"], ["raw"], ["ties", "cents", "raw", "extreme"]][seed % 4]
    horizon = parse_horizon(rng.choice(["fixed", "fixed", "fixed", "uniform", "binomial(0.8)", "poisson"]), {})
    for cell, own in solve_each(rng, draw_segments(rng, 15, kinds, stated=seed % 3 / 10), horizon):
        for table, columns in solve_cell(cell).items():
            for name in columns.keys() - {"cell"}:
                assert own[table][name].dtype == columns[name].dtype
                assert own[table][name].tobytes() == columns[name].tobytes(), (cell.problem, table, name)


@pytest.mark.parametrize("seed", range(6))
def test_the_plain_solver_agrees(seed):
    rng = random.Random(seed)
    for cell, own in solve_each(rng, draw_segments(rng, 8, ["ties", "cents", "raw"]), parse_horizon("fixed", {})):
        assert faults(cell, own) == []


def test_samples_take_one_call_of_the_kernel(monkeypatch):
    calls, go_back, rng = [], offers._go_back, random.Random(0)
    monkeypatch.setattr(offers, "_go_back", lambda *given: calls.append(go_back(*given)))
    next(solve_each(rng, draw_segments(rng, 50, ["cents", "raw"]), parse_horizon("fixed", {})))
    assert len(calls) == 1


@pytest.mark.parametrize("kind", ["ties", "cents", "raw", "extreme"])
def test_the_tails_at_each_atom_are_the_exact_ones_but_for_rounding(kind):
    rng = random.Random(1)
    for _ in range(15):
        values, weights = draw_sample(rng, [kind])
        samples = Samples(as_lists([values]), np.array(weights) if weights else None)
        given = [Fraction(repr(weight)) for weight in weights or [1.0] * len(values)]
        law = [(Fraction(repr(x)), weight / sum(given)) for x, weight in zip(values, given, strict=True)]
        atoms = sorted({x for x, _ in law})
        median = next(a for a in atoms if 2 * sum(p for x, p in law if x <= a) >= 1)
        terms = {
            "under": lambda x, a: x < a,
            "chance": lambda x, a: x == a,
            "over": lambda x, a: x > a,
            "short": lambda x, a: max(a - x, 0),
            "excess": lambda x, a: max(x - a, 0),
            "capped": lambda x, a, median=median: min(x, a) - min(x, median),
            "raised": lambda x, a, median=median: max(x, a) - max(x, median),
        }
        for name, term in terms.items():
            exact = [float(sum(p * term(x, a) for x, p in law)) for a in atoms]
            assert samples.atoms[name] == pytest.approx(exact, rel=2**-51, abs=0), name


@pytest.mark.parametrize("seed", range(30))
def test_the_limits_under_a_discount_are_the_thresholds_of_an_endless_search(seed):
    rng = random.Random(seed)
    values, weights = draw_sample(rng, ["ties", "cents", "raw"])
    offered = listed(values, weights or None) if seed % 3 else parse_distribution(f"-3..{10 ** (seed % 7)}")
    options = {"cost": rng.choice([0.0, 0.1, 30.0]), "discount": rng.choice([0.5, 0.9]), "decline": seed % 2 / 4}
    problem = define("p", "offers", offers=offered, miss="random", **options)
    table, wanted = lay_out(problem, 4), [float(each.threshold) for each in find_reservations(problem, 4)]
    assert table.limits["threshold"].real[0, : table.terms["limits"][0]].tolist() == wanted
