"""Replaying every possible search, each as often as it is likely, achieves exactly the value."""

import itertools

import polars as pl
import pytest

import stoptables


@pytest.fixture
def replay(tmp_path):
    def play(problem, searches, **options):
        rows = [(f"s{i}", score) for i, search in enumerate(searches) for score in search]
        pl.DataFrame(rows, ["search", "score"], orient="row").write_csv(tmp_path / "s.csv")
        return stoptables.replay(problem, tmp_path / "s.csv", **options)

    return play


@pytest.mark.parametrize(
    "options", [{"cost": 0.25}, {"discount": 0.8, "cost": 0.1, "picks": 2}, {"discount": 0.9, "weights": [5, 1, 1]}]
)
def test_an_endless_search_that_is_cut_short_counts_as_going_on(replay, options, caplog):
    result = replay("offers", itertools.product([1, 2, 6], repeat=3), offers=[1, 2, 6], horizon="endless", **options)
    assert result.achieved == pytest.approx(result.value)
    assert (result.shorter > 0, result.longer, result.searches["took_last"].any()) == (True, 0, False)
    assert "what going on would be expected to bring" in caplog.text


def test_an_endless_policy_goes_on_past_its_rows(replay):
    result = replay("offers", [[1] * 99 + [6, 5]], offers="1..6", cost=1, horizon="endless")
    assert (result.seen, result.achieved, result.longer) == (100, -94, 0)
    assert stoptables.solve("offers", offers="1..6", cost=1, horizon="endless").accepts(10**12, 4)


@pytest.mark.parametrize("picks", [1, 2])
@pytest.mark.parametrize(
    ("problem", "options"),
    [
        ("best", {"fallback": 0.4}),
        ("top_k", {"k": 2, "discount": 0.8, "cost": 0.01}),
        ("top_k", {"k": 2, "discount": 0.8, "miss": "random"}),
        ("expected_rank", {"fallback": 2, "cost": 0.1}),
        ("offers", {"offers": [1, 2, 6], "fallback": 3, "discount": 0.9}),
        ("offers", {"offers": [1, 2, 6], "discount": 0.9, "cost": 0.1}),
        ("offers", {"offers": [1, 2, 6], "fallback": 1.5, "buy": True}),
    ],
)
def test_a_fallback_and_a_discount_are_counted(replay, problem, options, picks):
    by_length = []
    for size in range(1, 5):
        searches = (
            itertools.product([1, 2, 6], repeat=size) if problem == "offers" else itertools.permutations(range(size))
        )
        by_length.append(replay(problem, searches, n=4, picks=picks, horizon="uniform", **options))
    assert sum(result.achieved for result in by_length) / 4 == pytest.approx(by_length[0].value)


def test_nobody_declines_in_a_replay_and_it_says_so(replay, caplog):
    result = replay("best", [[1, 2, 3, 0]], n=4, decline=0.5)
    assert result.decisions["decision"].to_list() == ["pass", "accept", "not reached", "not reached"]
    assert "decline" in caplog.text
