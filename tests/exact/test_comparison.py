import math
import random

import pytest

from exact.random_cells import random_cell
from reference import cell_of
from stoptables.exact import solve_closely, solve_exactly

DIE = {"problem": "offers", "offers": "integers(1,6)"}


@pytest.fixture(params=[solve_exactly, lambda cell: solve_closely(cell, cell.n)], ids=["exactly", "closely"])
def solve(request):
    return lambda **ask: request.param(cell_of(ask))


def doubles(solution):
    return [(s, t, float(threshold), float(p_pick)) for s, t, threshold, p_pick in solution.thresholds]


@pytest.mark.parametrize("seed", range(100))
def test_a_policy_agrees_with_itself_in_doubles(seed):
    solution = solve_exactly(random_cell(random.Random(seed), 8))
    assert solution.disagreement(solution.rules, doubles(solution), strict=True) is None


@pytest.mark.parametrize(
    ("rules", "fault"),
    [
        (
            [(1, 39, 99, 1, 1), (1, 100, 100, 1, 100)],
            "t=38, relative rank 1 is passed, but accepting is better",
        ),
        (
            [(1, 37, 99, 1, 1), (1, 100, 100, 1, 100)],
            "t=37, relative rank 1 is accepted, but passing is better",
        ),
        ([(1, 38, 100, 1, 1)], "t=100, relative rank 2 is passed, but the end forces accepting"),
        ([(1, 38, 100, 1, 1), (1, 100, 100, 1, 100)], "t=100, rules overlap"),
        ([(1, 38, 99, 1, 1), (1, 100, 101, 1, 100)], "is outside the cell"),
    ],
)
def test_a_wrong_rule_is_named(solve, rules, fault):
    assert solve(problem="best", n=100).disagreement(rules, []).endswith(fault)


def test_rules_are_compared_by_what_they_accept(solve):
    rules = [(1, 10, 10, 2, 99), (1, 4, 6, 1, 1), (1, 7, 10, 1, 1)]
    assert solve(problem="best", n=10).disagreement(rules, []) is None


@pytest.mark.parametrize(
    "ask",
    [
        {"problem": "top_k", "n": 300, "k": 100},  # the two decisions differ by about 1e-19
        {"problem": "expected_rank", "n": 30, "picks": 2, "horizon": "uniform"},
        {"problem": "rank_reward", "n": 12, "reward": [5, -2, 0, 9]},
    ],
)
def test_a_rule_moved_by_one_step_is_caught(ask):
    solution = solve_closely(cell_of(ask), ask["n"])
    for i, (s, first, last, low, high) in enumerate(solution.rules[:4]):
        for moved in (first - 1, first + 1):
            rules = [*solution.rules[:i], (s, moved, last, low, high), *solution.rules[i + 1 :]]
            assert solution.disagreement(rules, [])


def test_an_exact_tie_must_pass(solve):
    solution = solve(problem="kth_best", n=20, k=2)
    assert "t=15, relative rank 1 is accepted, but it ties" in solution.disagreement(
        [*solution.rules, (1, 15, 15, 1, 1)], []
    )
    # The threshold before the last offer is the middle offer.
    solution = solve(problem="offers", n=2, offers=[0.1, 0.2, 0.3], buy=True)
    rows = [(1, 1, math.nextafter(0.2, 1), 2 / 3), (1, 2, math.inf, 1 / 3)]
    assert "the offer 0.2 is accepted, but it ties" in solution.disagreement([], rows)


@pytest.mark.parametrize(("cost", "allowed"), [(1e-14, True), (1e-11, False)])
def test_either_decision_will_do_only_within_the_allowance(solve, cost, allowed):
    # The cost turns a tie at the first step into a slight gain from accepting.
    ranks = solve(problem="best", n=2, cost=cost)
    rules = [(1, 2, 2, 1, 2)]
    assert (ranks.disagreement(rules, []) is None) == allowed
    assert ranks.disagreement(rules, [], strict=True)
    assert ranks.disagreement(rules, [(1, 1, 0.5, 0.0), (1, 2, -math.inf, 1.0)])  # p_pick has none


@pytest.mark.parametrize("cost", [1e-11, 1e-14, 1e-60])
def test_discrete_offers_have_no_allowance(solve, cost):
    offers = solve(problem="offers", n=2, offers=[0, 1, 2], cost=cost)
    stored = [(1, 1, 1.0, 1 / 3), (1, 2, -math.inf, 2 / 3)]
    assert "t=1, the offer 1 is passed, but accepting is better" in offers.disagreement([], stored)


@pytest.mark.parametrize(
    "ask",
    [
        {**DIE, "cost": 0.5},
        {**DIE, "cost": 1.0, "picks": 2},
        {**DIE, "cost": 1.0, "buy": True},
        {**DIE, "horizon": "uniform", "miss": "random", "offers": "integers(1,5)", "cost": 0.6},
        {**DIE, "horizon": "uniform", "miss": "nothing", "cost": 0.49},
        {"problem": "offers", "offers_by_step": [[0, 1, 2]] + [[1] * 9 + [0]] * 449},
    ],
    ids=lambda ask: str(ask)[:100],
)
def test_long_decimals_follow_a_creeping_threshold_as_fractions_do(ask):
    cell = cell_of({**ask, "n": 450})
    closely, exactly = (
        [float(decision.chance) for row in solution.policy.decisions for decision in row]
        for solution in (solve_closely(cell, 450), solve_exactly(cell))
    )
    assert closely == exactly


def test_a_threshold_rounded_onto_the_best_offer_is_caught(solve):
    solution = solve(**DIE, n=300)
    assert "t=1, the offer 6 is passed" in solution.disagreement([], doubles(solution))
    rounded_down = [(s, t, min(bar, math.nextafter(6, 0)), p) for s, t, bar, p in doubles(solution)]
    assert solution.disagreement([], rounded_down) is None


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ([(1, 2, 3.5000001, 1 / 3)], "t=2, the threshold is 3.5000001, but should be 3.5"),
        ([(1, 2, 3.5, 0.3333)], "t=2, p_pick is 0.3333"),
        ([(1, 2, 3.5, math.nan)], "t=2, p_pick is nan"),
        ([(1, 2, math.nan, 1 / 3)], "t=2, the offer 4 is passed"),
        ([(1, 2, -math.inf, 1 / 3)], "t=2, the offer 1 is accepted"),
        ([(1, 2, 3.5, 1 / 3)] * 2, "t=2, a threshold is stored twice"),
        ([], "t=2, no threshold is stored"),
    ],
)
def test_a_wrong_threshold_is_named(solve, row, fault):
    solution = solve(**DIE, n=3)
    first, _, last = doubles(solution)
    assert fault in solution.disagreement([], [first, *row, last])
