import datetime as dt
import itertools

import numpy as np
import polars as pl
import pytest

from marketplace import draw
from stoptables import InputError, solve

COMPS = [279, 331, 295, 310, 288, 324, 301, 315, 299, 305, 292, 318]


@pytest.mark.parametrize(
    "options",
    [
        {"n": 4},
        {"n": 5, "picks": 2, "buy": True, "cost": 0.3},
        {"n": 4, "weights": [1, 3]},
        {"n": 4, "reserve": 3, "fallback": 0, "discount": 0.9},
        {"n": 3, "rate": 0.7, "fallback": 1},
        {"n": 3, "horizon": "poisson"},
        {"horizon": "endless", "cost": 0.5},
    ],
    ids=str,
)
def test_the_ends_are_the_5_and_95_percent_points_of_all_resamples(options):
    rows = [1, 2, 5, 11]
    samples = [tuple(sorted(each)) for each in itertools.product(rows, repeat=4)]
    values = {sample: solve("offers", offers=sample, **options).value for sample in set(samples)}
    least, low, high, most = np.quantile([values[sample] for sample in samples], [0.025, 0.075, 0.925, 0.975])
    found = solve("offers", offers=rows, interval=True, **options).interval
    assert least - 1e-9 <= found[0] <= low + 1e-9
    assert high - 1e-9 <= found[1] <= most + 1e-9


def test_it_is_the_same_for_any_order_of_rows_and_changes_nothing_else():
    plain, solution = solve("offers", 10, offers=COMPS), solve("offers", 10, offers=COMPS, interval=True)
    assert (plain.interval, solution) == (None, plain)
    assert solution.interval == solve("offers", 10, offers=pl.DataFrame({"x": COMPS[::-1]}), interval=True).interval
    for words in (str(solution), solution._repr_html_()):
        assert f"from {solution.interval[0]:.6g} to {solution.interval[1]:.6g}" in words
        assert "cannot know of offers better than any seen" in words


def test_a_segment_is_resampled_from_its_own_rows(market):
    grid = market.write(bids := draw(), "cost = 1").grid
    expected = solve("offers", 6, offers=bids["East/007"], cost=1, interval=True).interval
    assert solve("car", grid=grid, segment="East/007", interval=True).interval == expected


def test_a_fitted_rate_is_as_uncertain_as_the_count_behind_it():
    rows = pl.DataFrame({"day": [dt.date(2024, 1, 1) + dt.timedelta(9 * i) for i in range(12)], "price": 100})
    low, high = solve("offers", 5, offers=rows, order_by="day", rate="fit", fallback=0, interval=True).interval
    assert (low, high) == pytest.approx([100 * -np.expm1(-5 * count / 100) for count in (6.92, 18.21)], rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"offers": "normal(0,1)"}, "resamples past offers"),
        ({"offers": None, "problem": "best"}, "resamples past offers"),
        ({"offers": None, "offers_by_step": "1,2;3,4;5,6"}, "resamples past offers"),
        ({"offers": pl.DataFrame({"x": COMPS, "w": 2}), "column": "x", "weight_column": "w"}, "column of weights"),
        ({"persistence": "fit"}, "order of a series"),
        ({"n": 10**7}, "the limit for an interval"),
        ({"n": None, "horizon": "endless", "cost": 1, "reserve": 330}, "a resample .* no offer meets the reserve"),
    ],
)
def test_what_cannot_be_resampled_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        solve(**{"problem": "offers", "n": 3, "offers": COMPS, "interval": True, **options})
