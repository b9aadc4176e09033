"""Offers that come at random times, against the recursion in plain loops and against known answers."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, stats

import stoptables

CASES = [json.loads(line) for line in (Path(__file__).parents[1] / "reference/markets.jsonl").read_text().splitlines()]
DIE = [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("case", CASES, ids=lambda case: json.dumps(case["ask"]))
def test_reference_answers(case):
    solution, want = stoptables.solve(**case["ask"]), dict(case["want"])
    sd = 0 if "rate" in case["ask"] else float(case["ask"]["offers"].split(",")[1][:-1])
    forced = math.inf if case["ask"].get("buy") else -math.inf
    thresholds = [forced if x is None else x for by_step in zip(*want.pop("thresholds"), strict=True) for x in by_step]
    assert solution.thresholds["threshold"].to_list() == pytest.approx(thresholds, rel=1e-9, abs=1e-3 * sd)
    assert {name: getattr(solution, name) for name in want} == pytest.approx(want, rel=1e-9, abs=1e-4 * sd)


def follow_plainly(offers, rates, thresholds):
    """p_pick, P(T = t) and p_miss, by going through the offers of each step from the best down."""
    picks, (values, counts) = len(thresholds), np.unique(offers, return_counts=True)
    state, p_pick, ended = np.eye(picks + 1)[picks], np.zeros(thresholds.shape), [0]
    for t, rate in enumerate(rates):
        move = np.eye(picks + 1)
        for value, count in zip(values[::-1], counts[::-1], strict=True):
            takes = np.append(0, value > thresholds[:, t]) * rate * count / len(offers)
            move = move @ linalg.expm(np.diag(takes[1:], -1) - np.diag(takes))
        p_pick[:, t], state = (state * (1 - move.diagonal()))[1:], state @ move
        ended.append(state[0])
    return p_pick, np.diff([*ended[:-1], 1]), 1 - state[0]


def test_every_figure_follows_from_the_thresholds():
    fares, rates = [80, 80, 80, 120, 120, 300], [0, 3, 1, 0, 9, 2]
    solution = stoptables.solve("offers", picks=7, offers=fares, rate=rates, fallback=5, cost=2, decline=0.25)
    thresholds, stored = (solution.thresholds[name].to_numpy().reshape(7, 6) for name in ("threshold", "p_pick"))
    p_pick, ends, p_miss = follow_plainly(fares, np.multiply(rates, 0.75), thresholds)
    t = np.arange(1, 7)
    assert stored == pytest.approx(p_pick, abs=1e-12)
    assert (solution.expected_stop, solution.p_miss) == pytest.approx((ends @ t, p_miss), abs=1e-12)
    assert solution.stop_sd == pytest.approx(math.sqrt(ends @ (t - ends @ t) ** 2), abs=1e-12)
    assert [solution.stop_p50, solution.stop_p90] == (ends.cumsum().searchsorted([0.5, 0.9]) + 1).tolist()
    assert (solution.n, solution.skip, solution.islands, solution.max_steps) == (6, 1, 2, 6)


@pytest.mark.parametrize("buy", [False, True])
@pytest.mark.parametrize(
    ("offers", "law"),
    [
        ("normal(10,3)", stats.norm(10, 3)),
        ("uniform(2,5)", stats.uniform(2, 3)),
        ("exponential(4)", stats.expon(0, 4)),
        ("lognormal(1,1.5)", stats.lognorm(1.5, 0, math.e)),
        ("integers(1,1000000000)", stats.uniform(0.5, 1e9)),
    ],
)
def test_a_continuous_value_is_right_to_a_millionth_of_the_deviation(offers, law, buy):
    sign, rate, fallback = -1 if buy else 1, 6, law.ppf(0.9 if buy else 0.1)
    beat, offer_at = (law.cdf, law.ppf) if buy else (law.sf, law.isf)
    nodes, weights = np.polynomial.legendre.leggauss(200)

    def excess(j, theta):
        """The chance of beating the j-th best offer is a gamma variable, over the rate."""
        top, x = beat(sign * theta), (nodes + 1) / 2
        chance = top * x**8
        return 4 * top * x**7 * weights @ ((sign * offer_at(chance) - theta) * stats.gamma.pdf(chance, j, 0, 1 / rate))

    theta = np.full(3, sign * fallback)
    for _ in range(2):
        totals = [sum(theta[j] + excess(j + 1, theta[s - j]) for j in range(s + 1)) for s in range(3)]
        theta = np.diff(totals, prepend=0)
    solution = stoptables.solve("offers", 2, picks=3, offers=offers, rate=rate, fallback=fallback, buy=buy)
    assert solution.value == pytest.approx(sign * totals[-1], abs=1e-7 * law.std())


def test_endless_thresholds_are_the_fixed_point():
    solution = stoptables.solve("offers", picks=3, horizon="endless", offers=DIE, rate=0.5, cost=0.2)
    first = solution.thresholds.filter(t=1)["threshold"].to_list()
    assert first == pytest.approx([4.2180448, 3.3059877, 2.6098698], abs=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"offers": DIE, "rate": 2, "cost": 0.1, "discount": 0.9, "decline": 0.3, "reserve": 3},
        {"offers": "lognormal(0,1)", "rate": 3, "cost": 0.1, "buy": True},
    ],
)
def test_endless_is_the_limit_of_a_long_search(options):
    endless = stoptables.solve("offers", picks=4, horizon="endless", **options)
    long = stoptables.solve("offers", 300, picks=4, fallback=1, **options)
    for name in ("value", "expected_stop", "stop_sd", "stop_p50", "stop_p90", "p_miss", "skip", "islands"):
        assert getattr(endless, name) == pytest.approx(getattr(long, name), abs=1e-9), name
    rows = long.thresholds.filter(long.thresholds["t"] <= endless.max_steps)
    assert endless.thresholds.to_numpy() == pytest.approx(rows.to_numpy(), abs=1e-9)


def test_an_endless_policy_is_stored_until_the_search_has_ended_but_for_epsilon():
    solution = stoptables.solve("offers", horizon="endless", offers=DIE, rate=0.6, cost=0.2, epsilon=0.01)
    assert solution.max_steps == math.ceil(math.log(100) / 0.2)  # 5 and 6 are accepted
    assert solution.expected_stop == pytest.approx(1 / -math.expm1(-0.2), rel=1e-12)


def test_rounding_never_makes_the_policy_pass_the_best_offer():
    solution = stoptables.solve("offers", 100, offers=DIE, rate=12, fallback=0)
    assert solution.accepts(1, 6)
    assert solution.expected_stop == pytest.approx(1 / -math.expm1(-2))


def test_the_outlook_of_a_state_is_the_solution_of_the_search_that_is_left():
    rates, options = [0.5, 0, 4, 1], {"offers": DIE, "fallback": 1, "cost": 0.1, "discount": 0.9, "reserve": 3}
    for left, t, *figures in stoptables.solve("offers", picks=5, rate=rates, outlook=True, **options).outlook.rows():
        rest = stoptables.solve("offers", picks=left, rate=rates[t - 1 :], **options)
        assert figures == pytest.approx([rest.value, rest.p_miss, rest.expected_stop], abs=1e-12)
    options |= {"rate": 3, "horizon": "endless"}
    rests = [stoptables.solve("offers", picks=left, **options) for left in (1, 2, 3)]
    found = stoptables.solve("offers", picks=3, outlook=True, **options).outlook.to_numpy()
    assert found == pytest.approx(np.array([(x.picks, 1, x.value, 0, x.expected_stop) for x in rests]), abs=1e-12)
