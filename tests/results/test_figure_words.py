"""The printed figures say what they are, and what was assumed."""

import pytest

import stoptables


def figures(solution):
    """Each printed figure's meaning, by its name."""
    block = str(solution).split("\n\n")[2]
    return {line.split()[0]: line.split(maxsplit=2)[2] for line in block.splitlines()}


@pytest.mark.parametrize(
    ("problem", "options", "meaning"),
    [
        ("best", {}, "chance of picking the best"),
        ("top_k", {"k": 3}, "chance of picking one of the best 3"),
        ("top_k", {"k": 3, "picks": 2}, "mean number of picks that get one of the best 3"),
        ("best", {"cost": 0.01}, "mean reward, at 1 for the best, less the cost of looks"),
        ("best", {"discount": 0.9}, "mean reward, at 1 for the best, discounted"),
        ("expected_rank", {}, "mean rank of the pick"),
        ("expected_rank", {"fallback": 3}, "mean rank of the pick, counting the fallback"),
        ("offers", {"picks": 2}, "mean total offer accepted"),
        ("offers", {"buy": True, "cost": 0.01}, "mean price paid, plus the cost of looks"),
        ("offers", {"weights": [1, 10]}, "mean sum of weight times offer"),
    ],
)
def test_the_value_is_named_for_what_it_measures(problem, options, meaning):
    assert figures(stoptables.solve(problem, 10, **options))["value"] == meaning


def test_figures_that_say_nothing_are_left_out():
    assert not figures(stoptables.solve("best", 10)).keys() & {"islands", "p_miss", "max_steps", "error_bound"}
    assert not figures(stoptables.solve("offers", 10)).keys() & {"skip", "p_best", "mean_rank"}
    assert figures(stoptables.solve("best", 10, horizon="poisson")).keys() >= {"p_miss", "max_steps", "error_bound"}


@pytest.mark.parametrize(
    ("options", "sentence"),
    [
        ({}, "Offers are independent draws from uniform(0,1)."),
        ({"offers": [1, 5, 9]}, "Offers are independent draws from your list of 3 values from 1 to 9, each as likely."),
        ({"horizon": "uniform"}, "If the candidates run out, an unused pick takes the last candidate."),
        ({"fallback": 0.5}, "If the candidates run out, an unused pick counts as the fallback, 0.5."),
    ],
)
def test_what_was_assumed_is_said(options, sentence):
    assert f"  {sentence}" in str(stoptables.solve("offers", 10, **options)).splitlines()


def test_a_notebook_shows_the_policy_as_text():
    page = stoptables.solve("top_k", 100, k=5)._repr_html_()
    assert "Pass the first 32." in page
    assert ">0.8691728456<" in page


def test_a_fallback_with_no_deadline_is_said_to_be_unused_and_better_than_searching():
    solution = stoptables.solve("offers", offers="1..6", cost=1, fallback=5, horizon="endless", outcomes=[5])
    assert figures(solution)["value"] == "mean offer accepted, less the cost of looks"
    for words in ("fallback is never used", "worth less than taking the fallback at once", "leave out any fallback"):
        assert words in str(solution)


@pytest.mark.parametrize(("offer", "accept"), [("$8,550", True), ("8.55k", True), ("8,450", False)])
def test_an_offer_may_be_written_as_any_other_number(offer, accept):
    assert stoptables.solve("offers", 2, offers=[8000, 9000]).accepts(1, offer) == accept
