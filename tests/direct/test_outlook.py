"""The outlook from a state is what a search that started there would have as its figures."""

import json
import random

import numpy as np
import pytest

import stoptables
from datasets import run
from marketplace import draw

OPTIONS = [
    {},
    {"buy": True, "cost": 0.3},
    {"miss": "random", "cost": 0.2},
    {"miss": "nothing", "discount": 0.9},
    {"fallback": 3.5, "decline": 0.3, "cost": 0.1, "discount": 0.95},
    {"fallback": 6, "buy": True},
]
OFFERS = ["1,2,2,5,9", "integers(1,6)", "normal(4,2)", "lognormal(1,0.5)"]


def list_figures(solution):
    return pytest.approx((solution.value, solution.p_miss, solution.expected_stop), rel=1e-10, abs=1e-10)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("offers", OFFERS)
def test_each_state_is_a_search_over_the_rest_of_the_horizon(offers, options):
    for weights in ([0, 0, 0, 0, 0, 1], [random.Random(i).randint(0, 3) for i in range(5)] + [1]):
        found = stoptables.solve(
            "offers", picks=3, offers=offers, horizon={"weights": weights}, outlook=True, **options
        )
        assert len(found.outlook) == 18
        for left, t, *figures in found.outlook.iter_rows():
            if left <= 7 - t:
                rest = {"weights": weights[t - 1 :]}
                assert tuple(figures) == list_figures(
                    stoptables.solve("offers", picks=left, offers=offers, horizon=rest, **options)
                )


def test_a_state_that_is_never_reached_has_its_row():
    rows = stoptables.solve("offers", 3, picks=3, offers="1..3", cost=0.5, outlook=True).outlook
    assert rows.filter(picks_left=3).rows() == [(3, 1, 4.5, 0, 3), (3, 2, 5, 1, 2), (3, 3, 5.5, 1, 1)]


def test_offers_by_step_start_with_the_cells_figures():
    found = stoptables.solve("offers", picks=2, horizon="uniform", offers_by_step="1..6;normal(2,1);3,9", outlook=True)
    assert found.outlook.filter(picks_left=2).row(0)[2:] == list_figures(found)


@pytest.mark.parametrize("epsilon", [1e-10, 1e-2])
def test_the_cut_of_an_unbounded_horizon_moves_no_row(epsilon):
    """A geometric horizon looks the same from every step."""
    found = stoptables.solve("offers", 8, horizon="geometric", miss="nothing", cost=0.01, epsilon=epsilon, outlook=True)
    assert found.outlook["t"].to_list() == list(range(1, found.max_steps + 1))
    right = list_figures(stoptables.solve("offers", 8, horizon="geometric", miss="nothing", cost=0.01))
    assert all(row[2:] == right for row in found.outlook.iter_rows())


@pytest.mark.parametrize("options", [{"cost": 0.2, "buy": True}, {"discount": 0.9, "decline": 0.2}])
def test_under_endless_the_first_step_stands_for_all(options):
    rows = stoptables.solve("offers", picks=2, horizon="endless", offers="1..6", outlook=True, **options).outlook.rows()
    assert [row[:2] for row in rows] == [(1, 1), (2, 1)]
    for left, _, *figures in rows:
        assert tuple(figures) == list_figures(
            stoptables.solve("offers", picks=left, horizon="endless", offers="1..6", **options)
        )


@pytest.mark.parametrize("arguments", [{"problem": "best"}, {"weights": [1, 2]}, {"exact": True}])
def test_what_has_no_outlook_is_refused(arguments):
    with pytest.raises(stoptables.InputError, match="an outlook"):
        stoptables.solve(**{"problem": "offers", "n": 3, "outlook": True, **arguments})


def test_a_sweep_stores_it_for_the_cells_that_ask(market):
    bids, settings = draw(["a", "b"]), 'cost = 1\nsettings = [{kind = "b", picks = 2, fallback = 70}]'
    sweep = 'n = 3\n[[sweep]]\nproblem = "car"\nn = 5\nhorizon = ["fixed", "uniform", "poisson", "endless"]\n'
    market.write(bids, settings, sweep).build()
    assert market.write(bids, settings, sweep + "outlook = true").build().solved == 8
    assert market.lookup("a", n=3).outlook.is_empty()
    for horizon, n in (("fixed", 5), ("uniform", 5), ("poisson", 5), ("endless", None)):
        solved = stoptables.solve("offers", n, None, 2, horizon, offers=bids["b"], cost=1, fallback=70, outlook=True)
        np.testing.assert_array_equal(market.lookup("b", n=n, horizon=horizon).outlook, solved.outlook)
    assert stoptables.verify(market.tables, sample=1).faults == ()


def test_the_command_prints_it():
    words = ("solve", "offers", "--n", 2, "--outlook", "--format")
    assert json.loads(run(*words, "json").stdout)["outlook"][1] == {
        "picks_left": 1,
        "t": 2,
        "value": 0.5,
        "p_miss": 0,
        "expected_steps": 1,
    }
    assert run(*words, "csv").stdout.splitlines()[::2] == [
        "problem,n,k,picks,horizon,picks_left,t,value,p_miss,expected_steps,segment",
        "offers,2,1,1,fixed,1,2,0.5,0.0,1.0,",
    ]
