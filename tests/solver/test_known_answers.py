"""The fast solver against published figures and closed forms."""

import math
from fractions import Fraction

import numpy as np
import pytest

import stoptables
from reference import CASES, PAPER, check, name_of

TWO_PEAKS = {
    "mix": [
        {"horizon": "binomial(0.2)", "n": 50, "weight": 0.5},
        {"horizon": "binomial(0.8)", "n": 100, "weight": 0.5},
    ]
}


@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_reference_case(case):
    ask = {**case["ask"], "horizon": TWO_PEAKS} if case["ask"].get("horizon") == "two_peaks" else case["ask"]
    solution = stoptables.solve(**ask)
    check(case["want"], {**vars(solution), "rules": solution.rules.rows()})
    if "rules" in case["want"]:
        assert solution.rules.rows() == list(map(tuple, case["want"]["rules"]))


def test_every_figure_of_the_paper_is_stored_correctly(paper_tables):
    assert len(PAPER) == 168
    with stoptables.connect(paper_tables) as tables:
        stored = {
            row[:5]: row[5:]
            for row in tables.sql(
                "SELECT problem, n, k, picks, horizon, value, expected_stop / n FROM solutions"
            ).rows()
        }
    for row in PAPER:
        problem = row["problem"] + "_random" * (row["miss"] == "random")
        value, stop = stored[problem, int(row["n"]), int(row["k"]), int(row["picks"]), row["horizon"]]
        assert (value if row["quantity"] == "value" else stop) == pytest.approx(float(row["correct"]), rel=1e-9), row


def test_the_mean_times_of_two_picks_are_read_from_the_tables(paper_tables):
    with stoptables.connect(paper_tables) as tables:
        times = tables.sql(
            "SELECT round(sum(t * p_pick), 5) FROM thresholds WHERE problem = 'expected_rank' AND n = 1000 "
            "AND picks = 2 GROUP BY picks_left ORDER BY picks_left DESC"
        )
    assert times.to_series().to_list() == [396.25983, 610.54822]


@pytest.mark.parametrize("n", [3, 17, 1000, 123_457, 3_000_000])
def test_best_has_the_harmonic_cutoff_and_value(n):
    solution = stoptables.solve("best", n=n)
    after = math.fsum(1 / np.arange(solution.skip + 1, n))
    assert after <= 1 < after + 1 / solution.skip
    assert solution.value == pytest.approx(solution.skip / n * (after + 1 / solution.skip), rel=1e-11)
    assert solution.stop_p50 == min(2 * solution.skip, n)  # P(T > t) = skip/t is exactly 1/2 there


@pytest.mark.parametrize("n", [5, 1001, 50_001, 1_000_001])
def test_the_second_best_passes_every_tie(n):
    solution = stoptables.solve("kth_best", n=n, k=2)
    assert solution.value == pytest.approx((n + 1) / (4 * n), rel=1e-11)
    assert solution.rules.rows() == [(1, (n + 3) // 2, n - 1, 2, 2), (1, n, n, 1, n)]


@pytest.mark.parametrize(("n", "k", "skip"), [(300, 100, 85), (10_000, 1000, 2830), (50_000, 5000, 14_112)])
def test_a_shortfall_far_below_rounding_still_sets_the_cutoff(n, k, skip):
    assert stoptables.solve("top_k", n=n, k=k).skip == skip


def test_the_best_of_a_uniform_horizon_is_cut_off_near_e_to_the_minus_two():
    solution = stoptables.solve("best", n=10**6, horizon="uniform")
    assert solution.skip / 10**6 == pytest.approx(math.exp(-2), abs=2e-6)
    assert solution.value == pytest.approx(2 * math.exp(-2), abs=2e-6)


def test_rank_thresholds_are_the_papers_b():
    assert stoptables.solve("best", n=3, thresholds=True).thresholds["threshold"].to_list() == pytest.approx(
        [1 / 2, 1 / 3, -math.inf]
    )
    assert stoptables.solve("expected_rank", n=3, thresholds=True).thresholds["threshold"].to_list() == (
        pytest.approx([-5 / 3, -2, -math.inf])
    )


def test_three_rolls_of_a_die():
    rows = stoptables.solve("offers", n=3, offers="integers(1,6)").thresholds
    assert rows["threshold"].to_list() == [4.25, 3.5, -math.inf]
    assert rows["p_pick"].to_list() == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize("offers", ["integers(1,6)", [1, 2, 3, 4, 5, 6]])
def test_the_best_offer_is_accepted_however_long_the_search(offers):
    selling = stoptables.solve("offers", n=20_000, offers=offers)
    assert [selling.accepts(t, 6) for t in (1, 10_000, 19_700)] == [True] * 3
    assert not selling.accepts(1, 5)
    buying = stoptables.solve("offers", n=20_000, offers=offers, buy=True)
    assert (buying.accepts(1, 1), buying.accepts(1, 2)) == (True, False)
    assert buying.thresholds["threshold"][-1] == math.inf


def test_an_offer_that_ties_is_passed():
    assert not stoptables.solve("offers", n=2, offers=[0.1, 0.2, 0.3]).accepts(1, 0.2)
    assert not stoptables.solve("offers", n=2, offers=[0.1, 0.2, 0.3], buy=True).accepts(1, 0.2)


@pytest.mark.parametrize(
    ("ask", "value"),
    [
        ({"n": 2, "horizon": "uniform"}, 0.5625),
        ({"n": 100, "horizon": "uniform"}, 0.9051251207),
        ({"n": 2, "offers": "normal(10,3)"}, 10 + 3 / math.sqrt(2 * math.pi)),
        ({"n": 2, "offers": "exponential(4)"}, 4 + 4 / math.e),
        ({"n": 2, "offers": "exponential(4)", "buy": True}, 4 - 4 / math.e),
        ({"n": 2, "offers": "lognormal(0,2)"}, math.exp(2) * math.erfc(-1 / math.sqrt(2))),
        ({"offers_by_step": "uniform(0,1);0.25"}, 0.25 * 0.25 + 0.75 * 0.625),
    ],
    ids=str,
)
def test_offers_follow_their_closed_forms(ask, value):
    assert stoptables.solve("offers", **ask).value == pytest.approx(value, abs=1e-10)


def test_exact_gives_fractions():
    solution = stoptables.solve("best", n=10, exact=True, thresholds=True)
    assert solution.value == Fraction(3349, 8400)
    assert solution.thresholds["threshold"][8] == Fraction(1, 10)
    assert solution.rules.equals(stoptables.solve("best", n=10).rules)
    assert not stoptables.solve("offers", n=2, offers=[0.1, 0.2, 0.3], exact=True).accepts(1, 0.2)
