import numpy as np
import pandas as pd
import pytest

import stoptables


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        ({"problem": "best", "k": 2}, "best has no k"),
        ({"problem": "top_k", "k": 11}, "more than n"),
        ({"problem": "best", "picks": 11}, "more than n"),
        ({"problem": "best", "n": True}, "whole number"),
        ({"problem": "best", "reward": [1]}, "option of rank_reward"),
        ({"problem": "best", "buy": True}, "option of offers"),
        ({"problem": "best", "mis": "last"}, "Did you mean 'miss'"),
        ({"problem": "best", "cost": -1}, "negative"),
        ({"problem": "best", "epsilon": 0.1}, "has a last step"),
        ({"problem": "offers", "offers": "250,000,300,000"}, "thousands"),
        ({"problem": "offers", "weights": pd.DataFrame([100, 200, 300])}, "one column"),
        ({"problem": "offers", "offers": "normal(1e15,1)"}, "differ too little"),
        ({"problem": "best", "column": "x"}, "no file"),
        ({"problem": "best", "horizon": "poisson(3)"}, "--horizon poisson --n 3"),
        ({"problem": "best", "horizon": "uniform(20)"}, "at least 20"),
        ({"problem": "best", "horizon": {"weights": [1, 1]}}, "has n = 2"),
        ({"problem": "expected_rank", "miss": "nothing"}, "never picking would win"),
        ({"problem": "rising_rank", "n": 1000, "k": 200}, "smaller k"),
        ({"problem": "offers", "buy": True, "miss": "nothing"}, "never picking would win"),
        ({"problem": "offers", "weights": [1, 2], "cost": 1}, "do not go with a cost"),
        ({"problem": "offers", "weights": [1, 2], "miss": "last"}, "must be nothing"),
        ({"problem": "offers", "weights": [1, 2], "picks": 1}, "number of weights"),
        ({"problem": "offers", "weights": [1, -2]}, "one for every step"),
        ({"problem": "offers", "weights": [1, -2], "n": 2, "horizon": "poisson"}, "last step"),
        ({"problem": "offers", "offers": "normal(0,0)"}, "sd must be above 0"),
        ({"problem": "offers", "offers": "norml(0,1)"}, "Did you mean 'normal'"),
        ({"problem": "offers", "offers": [1, float("inf")]}, "each entry of offers"),
        ({"problem": "offers", "offers_by_step": "1;2"}, "one for each step"),
        ({"problem": "offers", "offers": [1], "offers_by_step": [[1]] * 10}, "not both"),
        ({"problem": "offers", "n": 10**8, "picks": 2}, "rows of policy"),
        ({"problem": "offers", "offers": "normal(0,1)", "exact": True}, "irrational"),
        ({"problem": "best", "horizon": "poisson", "exact": True}, "no last step"),
        ({"problem": "best", "n": 10**6, "exact": True}, "limit"),
        ({"problem": "best", "n": 10**400}, "whole number"),
        ({"problem": "best", "n": 1e99, "horizon": "negative_binomial(1e-100)"}, "limit"),
        ({"problem": "expected_rank_random", "grid": "paper", "miss": "last"}, "options from the grid"),
    ],
    ids=lambda given: str(given)[:70],
)
def test_options_that_do_not_go_together_are_refused(ask, cause):
    with pytest.raises(stoptables.InputError, match=cause):
        stoptables.solve(**{"n": 10, **ask})


def test_a_grid_lends_its_names():
    assert stoptables.solve("best", horizon="two_peaks", grid="paper").islands == 2
    assert stoptables.solve("expected_rank_random", 3, horizon="uniform", grid="paper").value == pytest.approx(47 / 36)


def test_files_give_what_their_numbers_give(tmp_path):
    (tmp_path / "sales.csv").write_text("rooms,price\n3,10\n4,20\n5,45\n")
    (tmp_path / "seen.csv").write_text("length,count\n2,1\n4,3\n")
    listed = stoptables.solve("offers", offers=np.array([10, 20, 45]), horizon={"weights": [0, 1, 0, 3]})
    read = stoptables.solve("offers", offers=f"{tmp_path}/sales.csv:price", horizon=tmp_path / "seen.csv")
    assert (read.n, read.value) == (4, listed.value)
    assert stoptables.solve("offers", 2, offers=tmp_path / "sales.csv", column="price").value == pytest.approx(95 / 3)
    with pytest.raises(stoptables.InputError, match="several files"):
        stoptables.solve("offers", offers=tmp_path / "sales.csv", horizon=tmp_path / "seen.csv", column="price")


def test_a_hundred_sided_die_at_one_a_roll():
    solution = stoptables.solve("offers", n=300, offers="integers(1,100)", cost=1)
    assert solution.value == pytest.approx(86.357142857)
    assert (solution.accepts(1, 86), solution.accepts(1, 87)) == (False, True)


def test_k_may_be_a_share_of_n():
    assert [stoptables.solve("top_k", n, k).k for n, k in ((100, "29%"), (59, "10%"), (5, "10%"))] == [29, 5, 1]


def test_accepts_refuses_what_cannot_be_observed():
    solution = stoptables.solve("top_k", n=100, k=5)
    assert (solution.accepts(t=60, observed=2), solution.accepts(t=60, observed=3)) == (True, False)
    for t, rank, left in ((3, 4, 1), (0, 1, 1), (5, 1.5, 1), (5, 1, 2)):
        with pytest.raises(stoptables.InputError):
            solution.accepts(t, rank, left)
    with pytest.raises(stoptables.NotStoredError):
        solution.accepts(101, 1)


def test_the_chance_of_a_decline_may_be_a_percentage():
    assert stoptables.solve("best", 10, decline="30%") == stoptables.solve("best", 10, decline=0.3)
