"""Offers with a fallback, a discount or declines. Where they are discrete, decisions are those of exact arithmetic."""

import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import stoptables
from exact.random_cells import random_cell, with_options
from reference import OPTION_CASES, cell_of, check, name_of
from solver.test_against_exact import faults, figures
from solver.test_offer_ties import DIE, round_cell, settle_only_the_end
from stoptables.model.horizons import parse_horizon
from stoptables.model.notation import decimal
from stoptables.solver import batch
from tiers import seeds


def with_near_ties(rng, cell):
    """The cell with options, and mostly with a fallback or a first threshold's limit that is one of the offers."""
    problem = with_options(rng, cell).problem
    offers, sign = problem.offers[-1], -1 if problem.buy else 1
    values = offers.values or range(int(offers.span[0]), int(offers.span[1]) + 1)
    if problem.fallback is not None and rng.random() < 0.7:
        problem = replace(problem, fallback=float(rng.choice(values)))
    limit, beta = sign * decimal(float(rng.choice(values))), decimal(problem.discount)
    gain = (1 - decimal(problem.decline)) * offers.record.tail(offers, limit, sign)[1]
    if not problem.weights and gain >= (lost := limit * (1 - beta) / beta) and rng.random() < 0.8:
        problem = replace(problem, cost=float(gain - lost))
    return replace(cell, problem=problem)


def assert_exact(cell):
    assert faults(cell, batch.solve_cell(cell)) == []


@pytest.mark.parametrize("case", [case for case in OPTION_CASES if case["ask"]["problem"] == "offers"], ids=name_of)
def test_reference_case(case):
    solution = stoptables.solve(**{name: value for name, value in case["ask"].items() if name != "outcomes"})
    check({name: wanted for name, wanted in case["want"].items() if name != "outcomes"}, vars(solution))


@pytest.mark.parametrize("seed", seeds(120, 2000))
def test_any_offers_under_any_horizon(seed):
    rng = random.Random(seed)
    while not (cell := random_cell(rng, 14 if seed % 3 else 6, rational=seed % 3 > 0)).problem.sees_offers:
        pass
    assert_exact(with_options(rng, cell))


@pytest.mark.parametrize("seed", seeds(150, 3000))
def test_short_cells_with_near_ties(seed):
    rng = random.Random(seed)
    assert_exact(with_near_ties(rng, round_cell(rng, 1, 12)))


@pytest.mark.parametrize("seed", seeds(50, 800))
def test_thresholds_that_creep_past_the_digits_of_a_double(seed):
    rng = random.Random(seed)
    assert_exact(with_near_ties(rng, round_cell(rng, 60, 160)))


@pytest.mark.parametrize("seed", seeds(2, 40))
def test_thresholds_that_creep_past_the_range_of_a_double(seed):
    rng = random.Random(seed)
    assert_exact(with_near_ties(rng, round_cell(rng, 1100, 1500)))


@pytest.mark.parametrize("seed", seeds(20, 300))
def test_unbounded_horizons_with_near_ties(seed):
    rng = random.Random(seed)
    assert_exact(with_near_ties(rng, round_cell(rng, 2, 10, bounded=False)))


FOUR = {**DIE, "discount": 0.8, "cost": 0.25}  # whose first threshold's limit is 3
CREEPING = [
    (FOUR, [Fraction(2, 3)]),
    ({**FOUR, "fallback": 6}, [Fraction(1, 2)]),  # from above
    ({**FOUR, "fallback": 3}, [Fraction(1, 2)]),  # a tie at every step
    ({**FOUR, "horizon": "binomial(0.8)"}, [Fraction(2, 3)]),
    ({**DIE, "discount": 8 / 9}, [Fraction(1, 2)]),  # a little under 8/9, so the limit is a little under 4
    ({**DIE, "discount": 0.888888888888889}, [Fraction(1, 3)]),
    ({**DIE, "discount": 0.96, "cost": 1 / 3, "picks": 2}, None),
    ({**DIE, "cost": 0.25, "decline": 0.5, "fallback": 0}, [Fraction(1, 4)]),
    ({**DIE, "cost": 0.25, "decline": 0.5, "fallback": 5, "picks": 2}, [Fraction(1, 6)] * 2),
    ({**DIE, "cost": 0.05, "decline": 0.9, "fallback": 9, "buy": True}, [Fraction(1, 20)]),
    ({**DIE, "decline": 0.25, "fallback": 2}, [Fraction(1, 8)]),
    ({"problem": "offers", "offers": [0, 1, 5], "discount": 0.75, "picks": 2}, None),
    ({"problem": "offers", "offers": [0, 2, 7], "discount": 0.5, "cost": 1, "fallback": 0, "picks": 3}, None),
]


@pytest.mark.parametrize(
    "ask",
    [
        *({**ask, "n": 300} for ask, _ in CREEPING),
        {**DIE, "n": 300, "discount": 1 - 1e-16, "picks": 2},
        {**DIE, "n": 12, "offers": "integers(-1,2)", "discount": 1e-200, "picks": 4, "fallback": -1},
        {**DIE, "n": 200, "offers": "integers(-3,0)", "discount": 0.5, "picks": 20},  # from below, up to 0
        {**DIE, "n": 200, "offers": "integers(-3,-1)", "discount": 0.5, "cost": 1},  # waiting for ever is worth -1
        {**DIE, "n": 30, "decline": 1 - 1e-12, "fallback": 3, "picks": 3},
        {**DIE, "n": 2, "offers": [0, 0.1, 0.2], "decline": 1e-60, "miss": "nothing"},
        {**DIE, "n": 30, "fallback": 1e30, "discount": 0.01},
        {**DIE, "n": 81, "offers": "integers(1,5)", "picks": 40, "fallback": 1},  # ties by symmetry
        {**DIE, "n": 81, "offers": "integers(1,5)", "picks": 40, "fallback": 1.000000000000001},  # and just not
        {**DIE, "n": 81, "offers": "integers(1,5)", "picks": 40, "fallback": 4.999999999999999, "buy": True},
        {**DIE, "n": 10, "horizon": "geometric", "discount": 0.8, "fallback": 7.12, "picks": 2},
        {**DIE, "n": 5, "horizon": "geometric", "discount": 0.5, "fallback": 11},  # the threshold is 4 at every step
        {**DIE, "n": 400, "offers": "uniform(-1,0)", "discount": 0.5},
        {**DIE, "n": 400, "offers": "normal(-5,1)", "discount": 0.9, "decline": 0.3, "fallback": -4},
    ],
    ids=lambda ask: str(ask)[22:130],
)
def test_close_calls(ask):
    assert_exact(cell_of(ask))


@pytest.mark.parametrize(("ask", "chances"), CREEPING, ids=lambda ask: str(ask)[22:130])
def test_a_million_steps_keep_their_side_without_long_decimals(ask, chances, monkeypatch):
    settle_only_the_end(monkeypatch, 200)  # by then a threshold has crossed an offer that is a hair from its limit
    long, short = (figures(batch.solve_cell(cell_of({**ask, "n": n}))) for n in (10**6, 1000))
    wanted = float(sum(1 / chance for chance in chances)) if chances else short["expected_stop"]
    assert long["expected_stop"] == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize("offers", ["exponential(1)", "normal(50,10)", "integers(1,1000000)"])
def test_a_slight_discount_over_a_long_horizon_gives_the_endless_value(offers):
    ask = {"problem": "offers", "offers": offers, "discount": 0.99999, "picks": 2, "decline": 0.3}
    found = figures(batch.solve_cell(cell_of({**ask, "n": 10**6, "fallback": 0})))
    endless = figures(batch.solve_cell(cell_of({**ask, "horizon": "endless"})))
    assert found["value"] == pytest.approx(endless["value"], rel=1e-11)


@pytest.mark.parametrize("horizon", ["fixed", "uniform", "uniform(3)", "poisson"])
@pytest.mark.parametrize(
    "ask",
    [{"offers": "integers(1,100)"}, {"offers": "integers(1,5)"}, FOUR, {"decline": 0.5, "fallback": 0.2}],
    ids=str,
)
def test_cells_that_share_a_pass_have_the_rows_that_they_have_alone(ask, horizon):
    problem, horizon = cell_of({"problem": "offers", "n": 5, **ask}).problem, parse_horizon(horizon, {})
    n, picks = np.array([9, 3, 40, 9, 4, 9, 30]), np.array([2, 1, 1, 1, 2, 2, 20])
    together = batch.solve_batch(problem, horizon, n, np.ones_like(n), picks, np.ones(len(n), bool))
    for c in range(len(n)):
        alone = batch.solve_batch(problem, horizon, n[[c]], np.ones(1, int), picks[[c]], np.ones(1, bool))
        for table, columns in together.items():
            for name in columns.keys() - {"cell"}:
                np.testing.assert_array_equal(columns[name][columns["cell"] == c], alone[table][name])
