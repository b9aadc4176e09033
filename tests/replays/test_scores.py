"""The worth of a blind draw, against the solver's own."""

import numpy as np
import pytest

import stoptables
from stoptables.model.offers import listed, parse_distribution
from stoptables.model.problems import define
from stoptables.replays.scores import blind_draw


@pytest.mark.parametrize(
    "offers", ["uniform(2,5)", "normal(-3,2)", "exponential(4)", "lognormal(1,0.5)", "integers(1,6)", "1,1,7"]
)
def test_a_blind_offer_is_worth_what_a_single_forced_one_is(offers):
    problem = define("mine", "offers", offers=parse_distribution(offers))
    forced = stoptables.solve("offers", n=1, offers=offers).value
    assert blind_draw(problem, 1, np.array([1, 9])) == pytest.approx([forced] * 2, rel=1e-12)


def test_listed_offers_count_by_their_weights():
    problem = define("mine", "offers", offers=listed([1, 5], [3, 1]))
    assert blind_draw(problem, 1, np.array([4])).tolist() == [2]
