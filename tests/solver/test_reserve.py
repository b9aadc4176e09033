"""The reserve, in the fast solver against the plain one, and in all that follows a policy."""

import math
import random
from fractions import Fraction

import pytest

import stoptables
from stoptables.audit import second_solve

DIE = [1, 2, 3, 4, 5, 6]


def test_the_threshold_is_raised_to_just_short_of_the_reserve():
    solution = stoptables.solve("offers", 3, offers=DIE, reserve=4, fallback=0)
    assert solution.thresholds["threshold"].to_list() == [math.nextafter(4, 0)] * 3
    assert (solution.accepts(3, 4), solution.accepts(3, 3.999)) == (True, False)
    exact = stoptables.solve("offers", 3, offers=DIE, reserve=4, fallback=0, exact=True)
    assert (exact.value, exact.p_miss, exact.accepts(3, 4)) == (Fraction(35, 8), Fraction(1, 8), True)


@pytest.mark.parametrize("seed", range(60))
def test_both_solvers_agree(seed):
    rng = random.Random(seed)
    shift, buy = rng.choice([0, 0, -4, 10**6]), rng.random() < 0.4
    horizon = rng.choice(["fixed", "fixed", "uniform", "poisson", "geometric", "endless"])
    offers = [shift + rng.randint(0, 8) for _ in range(5)]
    options = {"cost": rng.choice([0, 0.1, 3]), "decline": rng.choice([0, 0.3]), "buy": buy}
    options |= {"discount": 1 if buy or shift < 0 else rng.choice([1, 0.9])}
    if horizon == "endless":
        options |= {"reserve": rng.choice(offers), "cost": rng.choice([0.1, 3])}
    else:
        options |= {"reserve": shift + rng.randint(-1, 9), "fallback": shift + rng.randint(-9, 9), "n": 5}
    solution = stoptables.solve(
        "offers", picks=rng.randint(1, 3), horizon=horizon, offers=offers, outcomes=offers[:2], **options
    )
    columns = [{name: rows[name].to_numpy() for name in rows.columns} for rows in (solution.rules, solution.thresholds)]
    assert second_solve.faults(solution.cell, vars(solution), *columns, solution.outcome_rows) == []


@pytest.mark.parametrize("rate", [None, 2])
def test_if_no_offer_meets_it_the_value_is_that_of_never_picking(rate):
    solution = stoptables.solve("offers", 4, offers=[1.1, 2.3], reserve=7, fallback=0.7, cost=0.3, rate=rate)
    assert (solution.value, solution.p_miss, solution.skip, solution.islands) == pytest.approx(
        (-0.5, 1, 4, 0), abs=1e-14
    )
    with pytest.raises(stoptables.InputError, match="no offer meets the reserve"):
        stoptables.solve("offers", horizon="endless", offers=DIE, reserve=7, cost=0.3, rate=rate)


def test_no_policy_that_is_compared_goes_below_it():
    asked = {"offers": DIE, "reserve": 5, "fallback": 0}
    free = stoptables.solve("offers", 4, offers=DIE, fallback=0)
    rows = stoptables.compare("offers", 4, threshold=1, policy=free, **asked)
    assert rows["policy"].to_list() == ["optimal", "planned", "own_threshold", "own_policy"]
    assert rows["value"].to_list() == pytest.approx([5.5 * (1 - (2 / 3) ** 4)] * 4)
    rows = stoptables.compare("offers", 2, horizon="poisson", true_horizon="fixed", true_n=90, threshold=6, **asked)
    assert rows["value"][-1] == pytest.approx(5.5)  # past its last step, a plan takes whatever meets the reserve


def test_replay_passes_worse_offers_past_the_last_step_too():
    result = stoptables.replay("offers", [1] * 60 + [5], n=2, horizon="poisson", offers=DIE, reserve=5, fallback=0)
    assert result.achieved == 5


@pytest.mark.parametrize("reserve", [4, 9])
def test_the_outlook_keeps_to_it(reserve):
    asked = {"offers": [1.1, 4.3, 6.7], "reserve": reserve, "fallback": -2.3, "cost": 0.3}
    for left, t, value, *_ in stoptables.solve("offers", 4, picks=2, outlook=True, **asked).outlook.rows()[:3]:
        assert value == pytest.approx(stoptables.solve("offers", 5 - t, picks=left, **asked).value, abs=1e-12)
