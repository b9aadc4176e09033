"""Words, warnings and pictures say what the numbers are."""

import numpy as np
import polars as pl
import pytest

import stoptables
from marketplace import draw
from stoptables.plots.outcomes import draw_outcomes

COMPS = pl.DataFrame({"price": [279000, 288000, 295000, 301000, 305000, 312000, 318000, 331000]})


def say(*key, **options):
    return " ".join(str(stoptables.solve(*key, **options)).split())


@pytest.mark.parametrize("buy", [False, True])
def test_a_file_is_a_sample_so_its_thresholds_are_printed(buy):
    solution = stoptables.solve("offers", 5, offers=COMPS, buy=buy)
    for t, threshold in enumerate(solution.thresholds["threshold"][:4], 1):
        assert f"Candidate {t}: accept an offer {'below' if buy else 'above'} {threshold:,.0f}." in str(solution)
    assert "accept an offer of " in say("offers", 5, offers=COMPS["price"].to_list(), buy=buy)


def test_a_threshold_that_creeps_up_on_the_best_offer_still_accepts_it():
    assert "Candidate 1: accept an offer of 331,000 or more." in say("offers", 100_000, offers=COMPS)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"offers": "100..200", "n": 2, "decline": 0.9, "miss": "nothing"}, "28.5 mean offer accepted, counting 0 for"),
        ({"problem": "best", "horizon": "uniform", "miss": "last"}, "picking the best, counting the last candidate"),
        ({"problem": "best", "horizon": "uniform", "miss": "last"}, "picking the very best before they run out"),
        ({"problem": "best", "horizon": "uniform", "miss": "last"}, "Only the last of those that you pass can be"),
        ({"problem": "best", "horizon": "uniform"}, "None of those that you pass can be recalled"),
        ({"problem": "best", "discount": 0.9}, "horizon): most reward, at 1 for the best; discount"),
        ({"problem": "top_k", "k": 2, "cost": 0.01}, "horizon): most reward, at 1 for one of the best k;"),
        ({"offers": "100:50%,200:30%,500:20%"}, "100 with chance 0.5, 200 with chance 0.3, 500 with chance 0.2."),
        ({"offers": "1,1,1,5"}, "1 with chance 0.75, 5 with chance 0.25."),
        ({"weights": [1, 10], "fallback": 0.5}, "counts as the fallback, 0.5, times its slot's weight"),
    ],
)
def test_the_words_say_what_the_value_counts_and_what_is_assumed(arguments, words):
    assert words in say(**{"problem": "offers", "n": 10, **arguments})


@pytest.mark.parametrize(("n", "cost"), [(10, 0.1), (5, 0.2), (20, 0.05), (50, 0.02)])
def test_looks_that_cost_just_what_they_earn_are_a_tie_at_0(n, cost):
    solution = stoptables.solve("best", n, cost=cost, fallback=0)
    assert solution.value == stoptables.solve("best", n, cost=cost, fallback=0, exact=True).value == 0
    assert "worth less" not in str(solution)
    assert "worth less" in say("best", n, cost=1.01 * cost, fallback=0)


def test_a_build_reports_the_segments_that_sql_finds_below_their_fallback(market, caplog):
    settings = 'cost = 1\nsettings = [{kind = "a", fallback = 500}, {kind = "b", fallback = 5}]'
    for _ in range(2):
        caplog.clear()
        market.write(draw(["a", "b", "c"]), settings).build()
        assert "fallback at once in 1 segment, such as 'a'" in caplog.text
    with stoptables.connect(market.tables) as tables:
        assert tables.sql("below_fallback")["segment"].to_list() == ["a"]


@pytest.mark.parametrize("buy", [False, True])
def test_the_outcomes_of_listed_offers_are_drawn_in_steps(buy):
    solution = stoptables.solve("offers", 2, offers="1,5,9", buy=buy, outcomes=[1, 5, 9])
    x, y = draw_outcomes(solution).axes[0].lines[0].get_path().vertices.T
    for level in (3, 7):
        assert (
            np.interp(level, x, y)
            == stoptables.solve("offers", 2, offers="1,5,9", buy=buy, outcomes=[level]).outcomes["chance"][0]
        )


@pytest.mark.parametrize("cost", [1e-14, 1e-30])
def test_an_endless_cell_with_too_many_steps_names_epsilon(cost):
    with pytest.raises(stoptables.InputError, match="epsilon"):
        stoptables.solve("offers", horizon="endless", cost=cost)


def test_compare_takes_several_thresholds():
    rows = stoptables.compare("offers", 2, threshold=[0.5, 0.9]).filter(policy="own_threshold")
    assert rows["value"].to_list() == pytest.approx([0.625, 0.545])


def test_random_ties_give_a_rank_policy_what_it_expects_on_coarse_scores(caplog):
    scores = np.random.default_rng(0).integers(1, 6, 40_000)
    searches = pl.DataFrame({"search": np.arange(40_000) // 20, "score": scores})
    stoptables.replay("top_k", searches, 20, 3, solve=True)
    assert all(words in caplog.text for words in ("four standard errors", "backtest", "--ties random", "`offers`"))
    caplog.clear()
    first, second = (stoptables.replay("top_k", searches, 20, 3, solve=True, ties="random") for _ in range(2))
    assert abs(first.achieved - first.value) < 3 * first.standard_error
    assert (first == second, first.ties > 0, caplog.text) == (True, True, "")


@pytest.mark.parametrize(("count", "warned"), [(3, False), (100, True)])
def test_searches_that_all_end_alike_bring_a_warning_only_if_they_are_many(count, warned, caplog):
    falling = pl.DataFrame({"search": np.arange(5 * count) // 5, "score": -np.arange(5 * count)})
    assert stoptables.replay("best", falling, 5, solve=True).achieved == 0
    assert ("four standard errors" in caplog.text) == warned
