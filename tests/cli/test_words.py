import pytest

import stoptables
from stoptables.cli.words import describe


def policy(**ask):
    lines = list(describe(stoptables.solve(**ask)))[2:]
    return lines[: lines.index("")]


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
            ["Candidate 1: accept an offer below 2.", "Candidate 2 is the last: accept it whatever it is."],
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
