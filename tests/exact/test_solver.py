import math
import random
from dataclasses import replace
from fractions import Fraction

import mpmath
import pytest

from exact.brute_force import Search, atoms
from exact.random_cells import random_cell, with_options
from reference import CASES, OPTION_CASES, cell_of, check, name_of
from stoptables.exact import is_rational, precision, solve_closely, solve_exactly
from stoptables.model.horizons import weighted
from tiers import seeds

NUMBERS = ("value", "expected_stop", "stop_variance", "p_miss", "p_best", "mean_rank")
COUNTS = ("skip", "islands", "stop_p50", "stop_p90", "max_steps", "rules")


def columns(solution):
    return {**vars(solution), "stop_sd": math.sqrt(solution.stop_variance)}


def assert_alike(one, other):
    for name in COUNTS:
        assert getattr(one, name) == getattr(other, name), name
    pairs = [(getattr(one, name) or 0, getattr(other, name) or 0) for name in NUMBERS]
    for rows in zip(one.thresholds, other.thresholds, strict=True):
        pairs += zip(*rows, strict=True)
    assert all(math.isclose(a, b, rel_tol=1e-14, abs_tol=1e-18) for a, b in pairs)


@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_reference_cases(case):
    cell = cell_of(case["ask"])
    check(case["want"], columns(solve_closely(cell, 100)))
    if is_rational(cell):
        check(case["want"], columns(solve_exactly(cell)))


def test_answers_are_fractions():
    assert solve_exactly(cell_of({"problem": "best", "n": 10})).value == Fraction(3349, 8400)
    assert solve_exactly(cell_of({"problem": "offers", "n": 3})).value == Fraction(89, 128)
    ask = {"problem": "offers", "n": 2, "horizon": "uniform"}
    assert solve_exactly(cell_of(ask)).value == Fraction(9, 16)


@pytest.mark.parametrize(
    ("options", "thresholds"), [({}, [4.25, 3.5, -math.inf]), ({"buy": True}, [2.75, 3.5, math.inf])]
)
def test_three_rolls_of_a_die(options, thresholds):
    solution = solve_exactly(cell_of({"problem": "offers", "n": 3, "offers": "integers(1,6)", **options}))
    assert solution.thresholds == [(1, t, each, Fraction(1, 3)) for t, each in enumerate(thresholds, 1)]
    assert (solution.rules, solution.p_best, solution.mean_rank) == ([], None, None)


def test_a_rank_cost_has_negative_thresholds():
    solution = solve_exactly(cell_of({"problem": "expected_rank", "n": 3}))
    assert [row[2] for row in solution.thresholds] == [Fraction(-5, 3), -2, -math.inf]


def test_the_mean_times_of_two_picks():
    rows = solve_closely(cell_of({"problem": "expected_rank", "n": 1000, "picks": 2}), 1000).thresholds
    times = [float(sum(t * p for s, t, _, p in rows if s == left)) for left in (2, 1)]
    assert times == pytest.approx([396.25983, 610.54822], abs=5e-6)


def tiny_cell(rng):
    while True:
        cell = random_cell(rng, 5)
        offers = cell.problem.offers * (1 if cell.problem.by_step else cell.n)
        if all(each.discrete for each in offers):
            slots = math.factorial(len(set(cell.problem.weights)))
            if math.prod(len(atoms(each)) for each in offers) * slots <= 300:
                return cell


@pytest.mark.parametrize("seed", [*seeds(30, 300), *(300 + seed for seed in seeds(30, 200))])
def test_agrees_with_a_search_over_whole_histories(seed):
    rng = random.Random(seed)
    cell = tiny_cell(rng) if seed < 300 else with_options(rng, tiny_cell(rng))
    solution, search = solve_exactly(cell), Search(cell)
    assert solution.value == search.value
    if 0 in cell.problem.weights and (cell.picks < cell.n or not cell.end_forces):
        return  # a slot worth nothing ties with passing, and the thresholds settle that by the offer
    found = {**vars(solution), "p_pick": {(s, t): p for s, t, _, p in solution.thresholds if p}}
    wanted = search.figures()
    assert {name: found[name] for name in wanted} == wanted
    for level in (-1, 0.2, 1, 2.5) if cell.problem.offers else (1, 2, 9):
        assert solution.outcome(level) == search.outcome(level), level
    thresholds = {(s, t): threshold for s, t, threshold, _ in solution.thresholds}
    for (s, t, seen), decisions in search.accepts.items():
        if cell.problem.offers:
            accept = seen < thresholds[s, t] if cell.problem.buy else seen > thresholds[s, t]
        else:
            accept = any(s == p and a <= t <= b and c <= seen <= d for p, a, b, c, d in solution.rules)
        assert decisions == {accept}, (s, t, seen)


@pytest.mark.parametrize("seed", range(300))
def test_decimals_decide_as_fractions_do(seed):
    rng = random.Random(seed)
    cell = random_cell(rng, 8 if seed % 2 else 30)
    cell = cell if seed < 200 else with_options(rng, cell)
    assert_alike(solve_closely(cell, cell.n), solve_exactly(cell))


@pytest.mark.parametrize(
    "ask",
    [
        {"problem": "top_k", "n": 60, "k": 30, "picks": 30},
        {"problem": "top_k", "n": 80, "k": 80, "horizon": "binomial(0.99)"},
        {"problem": "kth_best", "n": 40, "k": 20, "horizon": "binomial(0.0001)", "miss": "random"},
        {"problem": "rank_reward", "n": 12, "reward": [1e100, 1e-100, -1e-100]},
        {"problem": "offers", "n": 500, "offers": [0, 1]},
        {"problem": "offers", "n": 60, "offers": [0, 1], "picks": 59, "horizon": "binomial(0.999)"},
        {"problem": "offers", "n": 9, "offers": [1, 2], "cost": 1e-100, "horizon": "power_hazard(100)"},
    ],
    ids=lambda ask: name_of({"ask": ask}),
)
def test_decimals_resolve_tiny_differences(ask):
    cell = cell_of(ask)
    close, exact = solve_closely(cell, cell.n), solve_exactly(cell)
    assert (close.rules, close.skip, close.islands) == (exact.rules, exact.skip, exact.islands)
    for ours, theirs in zip(close.policy.decisions, exact.policy.decisions, strict=True):
        assert [float(each.chance) for each in ours] == [float(each.chance) for each in theirs]


@pytest.mark.parametrize("seed", range(60))
def test_more_digits_and_a_later_cut_change_nothing(seed, monkeypatch):
    cell = random_cell(random.Random(seed), 4, rational=False)
    usual = solve_closely(cell, 12)
    monkeypatch.setattr(precision, "_MARGIN", 30)
    assert_alike(usual, solve_closely(cell, 12))


@pytest.mark.parametrize(
    ("horizon", "mass"),
    [
        ("poisson", lambda j: 3**j / math.factorial(j)),
        ("geometric", lambda j: (2 / 3) ** j),
        ("negative_binomial(2)", lambda j: (j + 1) * 0.6**j),
    ],
)
def test_an_unbounded_horizon_is_the_limit_of_bounded_ones(horizon, mass):
    cell = cell_of({"problem": "squared_rank", "n": 3, "picks": 2, "horizon": horizon})
    cut = weighted("cut", range(1, 151), [mass(j) for j in range(1, 151)])
    endless, bounded = solve_closely(cell, 10), solve_closely(replace(cell, horizon=cut, n=150), 150)
    assert float(endless.value) == pytest.approx(float(bounded.value), rel=1e-13)
    assert endless.rules == [(s, a, min(b, 10), c, d) for s, a, b, c, d in bounded.rules if a <= 10]
    assert [row[1] for row in endless.thresholds] == [*range(1, 11)] * 2


def test_a_tie_of_the_infinite_problem_passes():
    # Waiting is worth 1/2 of 2, which is the middle offer.
    ask = {"problem": "offers", "n": 2, "offers": [0, 1, 4], "horizon": "geometric", "miss": "nothing"}
    solution = solve_closely(cell_of(ask), 20)
    assert [float(row[2]) for row in solution.thresholds] == [1] * 20
    assert float(solution.thresholds[0][3]) == 1 / 3


def test_a_policy_may_never_accept():
    solution = solve_closely(cell_of({"problem": "rank_reward", "n": 2, "reward": [0], "horizon": "poisson"}), 9)
    assert (solution.skip, solution.islands, solution.mean_rank, solution.rules) == (9, 0, None, [])


@pytest.mark.parametrize("buy", [False, True])
@pytest.mark.parametrize(
    ("offers", "density", "ends"),
    [
        ("uniform(-1,3)", lambda x: 0.25, (-1, 3)),
        ("normal(1,2)", lambda x: mpmath.npdf(x, 1, 2), (-math.inf, math.inf)),
        ("exponential(2)", lambda x: mpmath.exp(-x / 2) / 2, (0, math.inf)),
        ("lognormal(1,0.5)", lambda x: mpmath.npdf(mpmath.log(x), 1, 0.5) / x, (0, math.inf)),
    ],
)
def test_continuous_offers_agree_with_quadrature(offers, density, ends, buy):
    solution = solve_closely(cell_of({"problem": "offers", "n": 2, "offers": offers, "buy": buy}), 2)
    mean = mpmath.quad(lambda x: x * density(x), [ends[0], 1, ends[1]])
    value = mpmath.quad(lambda x: (min if buy else max)(x, mean) * density(x), [ends[0], mean, ends[1]])
    chance = mpmath.quad(density, [ends[0], mean] if buy else [mean, ends[1]])
    found = (solution.value, *solution.thresholds[0][2:])
    assert list(map(float, found)) == pytest.approx(list(map(float, (value, mean, chance))), rel=1e-12)


@pytest.mark.parametrize("case", OPTION_CASES, ids=name_of)
def test_reference_case_with_options(case):
    cell = cell_of(case["ask"])
    solution = solve_exactly(cell) if is_rational(cell) else solve_closely(cell, 4 * cell.n)
    outcomes = [solution.outcome(level) for level in case["ask"].get("outcomes", ())]
    check(case["want"], {**columns(solution), "outcomes": outcomes})
