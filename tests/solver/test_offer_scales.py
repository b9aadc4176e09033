"""Steps whose offers are of very different sizes keep their digits."""

import random

import pytest

import stoptables
from reference import cell_of
from stoptables.exact import solve_closely
from stoptables.solver import batch

SMALL = ["exponential(1)", "uniform(0.5,2)", "normal(3,1)", "lognormal(0,1)", "integers(1,6)", [0.1, 0.7, 2.3]]


def far_off(rng, sign):
    """A step with offers so bad that they are never taken, and some with an ordinary offer among them."""
    far = sign * 10 ** rng.randint(9, 14)
    ends = sorted([far, 2 * far])
    return rng.choice(
        [[far], [far, 1.1, 2.2], f"normal({far},{abs(far) / 1000})", "uniform({},{})".format(*ends), ends]
    )


def test_a_huge_loss_that_is_passed_costs_no_digits():
    steps = [[-1e9]] + ["exponential(1)"] * 4
    alone = stoptables.solve("offers", n=4, offers="exponential(1)").value
    assert stoptables.solve("offers", offers_by_step=steps).value == pytest.approx(alone, rel=1e-14)
    assert stoptables.compare("offers", offers_by_step=steps)["value"].to_list() == pytest.approx(
        [alone] * 2, rel=1e-14
    )


@pytest.mark.parametrize("seed", range(100))
def test_values_and_thresholds_are_right_to_their_own_size(seed):
    rng = random.Random(seed)
    buy, picks = rng.random() < 0.5, rng.randint(1, 3)
    steps = [far_off(rng, 1 if buy else -1) if rng.random() < 0.5 else rng.choice(SMALL) for _ in range(5)]
    steps += rng.choices(SMALL, k=picks)
    if rng.random() < 0.3:  # the worst comes last, behind a step that is sure to be taken
        steps, picks = [*steps[:-1], [1.5], far_off(rng, 1 if buy else -1)], 1
    ask = {"offers_by_step": steps, "buy": buy, "picks": picks, "cost": rng.choice([0, 0.01])}
    cell = cell_of({"problem": "offers", "n": len(steps), **ask})
    answers, exact = batch.solve_cell(cell), solve_closely(cell, cell.n)
    value = pytest.approx(float(exact.value), rel=1e-12)
    assert answers["solutions"]["value"][0] == value
    assert answers["thresholds"]["threshold"].tolist() == pytest.approx(
        [float(row[2]) for row in exact.thresholds], rel=1e-12
    )
    assert stoptables.compare("offers", **ask)["value"].to_list() == [value, value]
