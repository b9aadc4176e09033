"""Decisions on discrete offers are those of exact arithmetic, however near a threshold comes to an offer."""

import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import stoptables
from exact.random_cells import random_horizon
from reference import cell_of
from solver.test_against_exact import faults, figures
from stoptables.exact.arithmetic import Arithmetic
from stoptables.exact.horizons import endings
from stoptables.model.cell import make_cell
from stoptables.model.errors import InputError
from stoptables.model.families import FAMILIES
from stoptables.model.horizons import parse_horizon
from stoptables.model.offers import listed, parse_distribution
from stoptables.model.problems import define
from stoptables.solver import batch, hazards, offers
from stoptables.solver.guards import close_calls
from tiers import seeds

DIE = {"problem": "offers", "offers": "integers(1,6)"}


def round_offers(rng):
    if rng.random() < 0.5:
        low = rng.randint(-2, 2)
        return parse_distribution(f"integers({low},{low + rng.choice([0, 1, 2, 3, 4, 5, 9])})")
    pool = rng.choice([(-1, 0, 1, 2, 4), (0.1, 0.2, 0.3, 0.7), (1000.1, 1000.2, 1000.3, 1000.5)])
    values = [float(x) for x in rng.choices(pool, k=rng.choice([2, 4, 5]))]
    return listed(values, [rng.choice([0.1, 0.3, 0.6]) for _ in values] if rng.random() < 0.3 else None)


def round_cost(rng, offers, buy):
    """Mostly a cost under which the threshold's limit is one of the offers."""
    values = offers.values or range(int(offers.span[0]), int(offers.span[1]) + 1)
    values = [Fraction(repr(x)) * (-1 if buy else 1) for x in values]
    weights = [Fraction(repr(w)) for w in offers.weights] or [1] * len(values)
    limit = rng.choice(values)
    cost = sum(w * max(x - limit, 0) for x, w in zip(values, weights, strict=True)) / sum(weights)
    return float(cost) if rng.random() < 0.8 else rng.choice([0.0, 0.05, 0.25, 0.5, 1.0])


def round_cell(rng, least_n, most_n, bounded=True):
    n, offers = rng.randint(least_n, most_n), round_offers(rng)
    picks, buy = min(n, rng.choice([1, 1, 2, 3, 7])), rng.random() < 0.4
    miss = rng.choice(["random", "last"] if buy else ["nothing", "random", "last"])
    options = {"buy": buy, "miss": miss, "cost": round_cost(rng, offers, buy)}
    if rng.random() < 0.15:
        options = {"weights": tuple(rng.choices([0.5, 1.0, 3.0], k=picks))}
    if not bounded:
        horizon = parse_horizon(rng.choice(["geometric", "geometric", "poisson", "negative_binomial(2)"]), {})
        return make_cell(define("offers", "offers", offers=offers, **options), horizon, n, 1, picks)
    if rng.random() < 0.3:
        others, period = [round_offers(rng), round_offers(rng)], rng.choice([2, 3, n, n])
        options["offers_by_step"] = tuple(offers if t % period else others[t == 0] for t in range(n))
    else:
        options["offers"] = offers
    return make_cell(define("offers", "offers", **options), random_horizon(rng, n, bounded=True), n, 1, picks)


def settle_only_the_end(monkeypatch, steps=10):
    """Fail if any but the last few steps need long decimals."""
    settle = close_calls.settle

    def check_first(cell, stored, unsure, *tables):
        assert not unsure[:, :-steps].any()
        settle(cell, stored, unsure, *tables)

    monkeypatch.setattr(close_calls, "settle", check_first)


@pytest.mark.parametrize("seed", seeds(200, 3000))
def test_short_cells_with_round_costs(seed):
    cell = round_cell(random.Random(seed), 1, 12)
    assert faults(cell, batch.solve_cell(cell)) == []


@pytest.mark.parametrize("seed", seeds(60, 600))
def test_thresholds_that_creep_past_the_digits_of_a_double(seed):
    cell = round_cell(random.Random(seed), 60, 160)
    assert faults(cell, batch.solve_cell(cell)) == []


@pytest.mark.parametrize("seed", seeds(4, 60))
def test_thresholds_that_creep_past_the_range_of_a_double(seed):
    cell = round_cell(random.Random(seed), 1100, 1500)
    assert faults(cell, batch.solve_cell(cell)) == []


@pytest.mark.parametrize("seed", seeds(25, 300))
def test_unbounded_horizons_with_round_costs(seed):
    cell = round_cell(random.Random(seed), 2, 10, bounded=False)
    assert faults(cell, batch.solve_cell(cell)) == []


@pytest.mark.parametrize(
    "ask",
    [
        {**DIE, "n": 100, "cost": 0.5},
        {**DIE, "n": 400, "cost": 1 / 6, "picks": 3},
        {**DIE, "n": 300, "cost": 2.5},  # a true tie at every step
        {**DIE, "n": 450, "cost": 0.49, "horizon": "uniform", "miss": "nothing"},  # a tie but for 10^-100 or so
        {"problem": "offers", "n": 60, "offers": "integers(1,1000000000000000)", "horizon": "uniform"},
        {**DIE, "n": 9, "horizon": "geometric", "miss": "nothing"},  # the threshold is 4 at every step
        {**DIE, "n": 10, "horizon": "geometric", "epsilon": 0.01},  # and here 5
        {"problem": "offers", "n": 90, "offers": "integers(1,5)", "picks": 40},  # ties by symmetry
        {"problem": "offers", "n": 2, "offers": [0, 1, 2], "cost": 1e-90},
        {"problem": "offers", "n": 2, "offers": [0, 0.1, 0.2], "cost": 1e-90},  # past the digits of an anchor
        {"problem": "offers", "n": 61, "offers": [0.1, 0.4, 0.4, 0.7], "picks": 30, "buy": True},
        {"problem": "offers", "n": 41, "offers": "integers(1,5)", "picks": 20, "horizon": "uniform"},
        {"problem": "offers", "n": 41, "offers": "integers(-2,2)", "picks": 20, "discount": 0.5},
        {"problem": "offers", "n": 41, "offers": "integers(1,5)", "picks": 20, "discount": 1 - 1e-16},
        {"problem": "offers", "n": 41, "offers": "integers(1,5)", "picks": 20, "cost": 1e-20},
        {**DIE, "n": 41, "offers": "integers(1,5)", "picks": 20, "horizon": "power_hazard(20)", "miss": "nothing"},
        {**DIE, "n": 40, "offers": "integers(1,5)", "picks": 40, "horizon": "poisson", "cost": 0.2},
        {**DIE, "n": 40, "offers": "integers(-2,2)", "picks": 40, "horizon": "poisson", "miss": "nothing", "cost": 1},
        {**DIE, "n": 12, "offers": "integers(1,5)", "picks": 12, "horizon": "negative_binomial(9)", "buy": True},
        {"problem": "offers", "n": 61, "offers": [0, 3, 4, 5], "picks": 30},  # the mean is an offer, with no symmetry
        {"problem": "offers", "n": 40, "offers": "integers(1,1000000000000000)", "picks": 3},
        {"problem": "offers", "n": 303, "cost": 0.5, "offers_by_step": [[3, 9], [0], [0]] + ["integers(1,6)"] * 300},
        {"problem": "offers", "n": 301, "offers_by_step": ["integers(1,6)"] * 300 + ["normal(0,1)"], "cost": 0.5},
    ],
    ids=lambda ask: str(ask)[:110],
)
def test_close_calls(ask):
    cell = cell_of(ask)
    assert faults(cell, batch.solve_cell(cell)) == []


def test_a_six_is_taken_before_two_hundred_dice():
    steps = ["integers(1,10)"] + ["integers(1,6)"] * 200
    solution = stoptables.solve("offers", offers_by_step=steps)
    assert solution.expected_stop == pytest.approx(4, abs=1e-9)


@pytest.mark.parametrize(
    ("ask", "chance"),
    [
        ({"cost": 0.5}, 1 / 2),
        ({"cost": 0.5, "buy": True}, 1 / 2),
        ({"cost": 1.0, "picks": 3}, 2 / 3),
        ({"cost": 0.5, "horizon": "binomial(0.8)"}, 1 / 2),
        ({"cost": 1 / 6, "picks": 2}, 1 / 6),  # a little under a sixth, so the limit is a little over 5
        ({}, 1 / 6),
    ],
    ids=str,
)
def test_a_million_steps_keep_their_side_without_long_decimals(ask, chance, monkeypatch):
    settle_only_the_end(monkeypatch)
    cell = cell_of({**DIE, "n": 10**6, **ask})
    assert figures(batch.solve_cell(cell))["expected_stop"] == pytest.approx(cell.picks / chance, abs=1e-9)


def test_a_call_too_close_for_the_limits_is_refused(monkeypatch):
    monkeypatch.setattr(close_calls, "_MOST_WORK", 1000)
    with pytest.raises(InputError, match="too near an offer"):
        batch.solve_cell(cell_of({**DIE, "n": 40, "offers": "integers(1,1000000000000000)", "picks": 3}))


@pytest.mark.parametrize("n", [30, 3000])
@pytest.mark.parametrize("name", sorted(FAMILIES.keys() - {"endless"}))
def test_every_horizon_has_long_hazards_and_its_doubles_are_within_their_bound(name, n):
    family = FAMILIES[name]
    n = n if family.bounded else n // 10
    horizon = parse_horizon(f"{family.name}({family.example})" if family.parameter else family.name, {})
    steps = hazards.lay_out(cell_of({**DIE, "n": n}).problem, horizon, *np.array([[n], [1], [1]]))
    last, arithmetic = int(steps.last[0]), Arithmetic(60)
    with arithmetic.context():
        masses = horizon.long_masses(n, last, arithmetic.read)
        tail, ahead = next(masses), 1.0
        exact = endings(horizon, n, last, arithmetic)
        for t, mass in zip(range(last - 1, 0, -1), masses, strict=True):
            odds = exact[t - 1].ends / exact[t - 1].goes_on
            assert abs(mass / tail - odds) <= odds * Decimal("1e-50")
            if odds:
                double = Decimal(steps.odds[t - 1]) * Decimal(2) ** int(steps.exponents[t - 1])
                bound = offers.hazard_drift(horizon) * (ahead + offers._HEAD_START) + 2**-52
                assert abs(double / odds - 1) <= bound
            tail, ahead = tail + mass, 1 + float(exact[t - 1].goes_on) * ahead
