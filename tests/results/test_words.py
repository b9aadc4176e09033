import random

import pytest

import stoptables
from exact.random_cells import random_cell, with_options
from sentences import check_words, policy_lines
from stoptables.direct.solve import solve_now
from stoptables.results import rank_words


def policy(**ask):
    return policy_lines(stoptables.solve(**ask))


@pytest.mark.parametrize(
    ("ask", "lines"),
    [
        ({"problem": "best", "n": 1}, ["Candidate 1 is the last: accept it whatever it is."]),
        (
            {"problem": "best", "n": 2},
            ["Pass the first candidate.", "Candidate 2 is the last: accept it whatever it is."],
        ),
        (
            {"problem": "best", "horizon": "two_peaks", "grid": "paper"},
            [
                "Pass the first 4. From candidate 5, accept the best so far.",
                "From candidate 13, pass all.",
                "From candidate 30, accept the best so far.",
                "Candidate 100 is the last there can be: accept it whatever it is.",
            ],
        ),
        (
            {"problem": "rank_reward", "n": 12, "reward": [5, -2, 0, 9]},
            [
                "Pass the first 7. From candidate 8, accept the best, or the 3rd best so far.",
                "From candidate 10, accept the best, or any from the 3rd best to the 4th best so far.",
                "Candidate 12 is the last: accept it whatever it is.",
            ],
        ),
        (
            {"problem": "kth_best", "n": 12, "k": 12},
            [
                "Pass the first 4. From candidate 5, accept the worst so far.",
                "Candidate 12 is the last: accept it whatever it is.",
            ],
        ),
        (
            {"problem": "best", "n": 30, "picks": 2},
            [
                "With 2 picks left:",
                "  Pass the first 6. From candidate 7, accept the best so far.",
                "  From candidate 29, accept whatever comes: there are no more steps than picks.",
                "With 1 pick left:",
                "  Pass the first 11. From candidate 12, accept the best so far.",
                "  Candidate 30 is the last: accept it whatever it is.",
            ],
        ),
        (
            {"problem": "offers", "n": 1000, "offers": "integers(1,6)"},
            [
                "Candidates 1 to 995: accept an offer of 6 or more.",
                "Candidates 996 to 998: accept an offer of 5 or more.",
                "Candidate 999: accept an offer of 4 or more.",
                "Candidate 1000 is the last: accept it whatever it is.",
            ],
        ),
        (
            {"problem": "offers", "n": 2, "offers": [1, 2, 3], "buy": True},
            [
                "Candidate 1: accept an offer of 1 or less.",
                "Candidate 2 is the last: accept it whatever it is.",
                "This is for offers among the listed values. For any other offer, `decide` gives the threshold.",
            ],
        ),
        (
            {"problem": "expected_rank", "n": 1000, "cost": 1000},
            ["From candidate 1, accept whatever comes.", "Candidate 1000 is the last: accept it whatever it is."],
        ),
    ],
    ids=lambda given: str(given)[:60],
)
def test_the_words_for_a_policy(ask, lines):
    assert policy(**ask) == lines


def test_a_threshold_that_rounds_to_an_offer_says_which_side_it_is_on():
    assert policy(problem="offers", n=500, offers=[0.5, 1.5])[0].endswith("accept an offer of 1.5 or more.")


@pytest.mark.parametrize(
    "ask",
    [
        {"problem": "expected_rank", "n": 100_000, "horizon": "uniform"},
        {"problem": "offers", "n": 100_000},
        {"problem": "squared_rank", "n": 500, "picks": 60},
    ],
    ids=str,
)
def test_a_long_policy_is_summarised(ask):
    lines = policy(**ask)
    assert len(lines) < 50
    assert any("--format json or csv" in line for line in lines)


def test_listed_offers_read_as_integers_do():
    assert policy(problem="offers", n=50, offers=range(1, 7))[:-1] == policy(
        problem="offers", n=50, offers="integers(1,6)"
    )


@pytest.mark.parametrize(
    ("offers", "cost", "n", "threshold"),
    [
        ("uniform(400000,500000)", 2000, 1000, "480000"),
        ("uniform(0,1)", 0.02, 20_000, "0.8"),
        ("uniform(-1,1)", 0.25, 999, "0"),
    ],
)
def test_a_threshold_that_has_settled_is_one_line(offers, cost, n, threshold):
    first = policy(problem="offers", n=n, offers=offers, cost=cost)[0]
    steps, _, words = first.removeprefix("Candidates 1 to ").partition(": ")
    assert words == f"accept an offer above {threshold}."
    assert int(steps) > n - 120


def test_the_words_say_where_they_stopped_reading(monkeypatch):
    monkeypatch.setattr(rank_words, "_MOST_RULES", 50)
    assert policy(problem="expected_rank", n=1000, cost=1000)[1].startswith(
        "That holds to candidate 50; for later ones"
    )


@pytest.mark.parametrize(
    "ask",
    [
        {"problem": "offers", "n": 20, "offers": "normal(300000,25000)", "cost": 2000},
        {"problem": "offers", "n": 1000, "offers": "uniform(400000,500000)", "cost": 2000},
        {"problem": "offers", "n": 9000, "offers": "exponential(1)", "cost": 0.1, "buy": True},
        {"problem": "offers", "n": 300, "offers": "integers(1,100)", "picks": 7, "horizon": "poisson"},
        {"problem": "offers", "n": 6, "offers": [0.1, 0.2, 0.3], "exact": True, "buy": True},
        {"problem": "offers", "n": 6, "exact": True},
        {"problem": "expected_rank", "n": 300, "horizon": "uniform"},
        {"problem": "rank_reward", "n": 90, "reward": [-1, 2, -1, 1], "picks": 2},
    ],
    ids=str,
)
def test_every_sentence_is_true_of_the_policy(ask):
    check_words(stoptables.solve(**ask))


@pytest.mark.parametrize("seed", range(300))
def test_every_sentence_is_true_of_a_random_policy(seed):
    rng, rational = random.Random(seed), seed % 2 == 0
    cell = random_cell(rng, 60 if rational else 4, rational)
    check_words(solve_now(cell if seed < 200 else with_options(rng, cell)))
