"""Prices that follow one another, against a plain computation on far more levels."""

import numpy as np
import pytest
from scipy.signal import fftconvolve, lfilter

import stoptables
from stoptables.model.arrays import Lists
from stoptables.model.series import find_unfit, fit_series


def make_prices(seed, rows, rho, shocks="normal", swing=0.0, cycle=12):
    rng = np.random.default_rng(seed)
    drawn = {
        "normal": rng.normal(size=rows),
        "heavy": rng.standard_t(1.5, rows),
        "spiky": rng.lognormal(0, 2, rows),
        "sticky": rng.normal(size=rows) * (rng.random(rows) < 0.05),
        "dice": rng.integers(1, 7, rows),
    }[shocks]
    z = lfilter([1], [1, -rho], drawn - drawn.mean())
    return (100 + z + swing * z.std() * np.sin(np.arange(rows) * 2 * np.pi / cycle)).tolist()


def solve_finely(offers, n, persistence, cycle=1, picks=1, buy=False, cost=0, discount=1, fallback=None, levels=2**15):
    """The value, the thresholds by picks left and step, the means and the deviation, by linear interpolation."""
    sign = -1 if buy else 1
    if isinstance(offers, str):  # normal(0,1)
        means, sd, rho, start = np.zeros(1), 1, persistence, np.linspace(-7, 7, 100_001)
        shocks, first = start * np.sqrt(1 - rho**2), np.exp(-(start**2) / 2)
        chances = first = first / first.sum()
    else:
        x = sign * np.array(offers)
        means, sd = np.array([x[place::cycle].mean() for place in range(cycle)]), x.std()
        start = x - np.resize(means, len(x))
        rho = (
            np.clip(start[1:] @ start[:-1] / (start[:-1] @ start[:-1]), 0, 0.999)
            if persistence == "fit"
            else persistence
        )
        shocks = start[1:] - rho * start[:-1]
        shocks -= shocks.mean()
        first, chances = np.full(len(x), 1 / len(x)), np.full(len(shocks), 1 / len(shocks))
    spread = np.sqrt(chances @ shocks**2 * min(n, 1 / (1 - rho**2)))
    reach = max(abs(start).max() + abs(shocks).max() * (not isinstance(offers, str)) + 4 * spread, 5 * sd)
    z, gap = np.linspace(-reach, reach, levels, retstep=True)
    half = int(abs(shocks).max() / gap) + 2
    below, share = np.divmod(shocks / gap + half, 1)
    kernel = sum(np.bincount(below.astype(int) + i, chances * abs(1 - i - share), 2 * half + 1) for i in (0, 1))
    going_on, thresholds = sign * (fallback or 0) * np.arange(picks + 1.0)[:, None] + 0 * z, np.zeros((picks, n))
    for t in range(n, 0, -1):
        mean, worth = means[(t - 1) % cycle], 0 * going_on
        for s in range(1, picks + 1):
            picking, forced = mean + z + going_on[s - 1], fallback is None and s > n - t
            worth[s] = (picking if forced else np.maximum(picking, going_on[s])) - cost
            thresholds[s - 1, t - 1] = -np.inf if forced else mean + np.interp(0, picking - going_on[s], z)
        for s in range(1, picks + 1):
            left = worth[s, 0] - (worth[s, 100] - worth[s, 0]) / 100 * np.arange(half, 0, -1)
            right = worth[s, -1] + (worth[s, -1] - worth[s, -101]) / 100 * np.arange(1, half + 1)
            smoothed = fftconvolve(np.concatenate([left, worth[s], right]), kernel[::-1], "valid")
            going_on[s] = discount * np.interp(rho * z, z, smoothed)
    return sign * first @ np.interp(start, z, worth[-1]), sign * thresholds, sign * np.resize(means, n), sd


def measure_errors(offers, n, levels=2**15, **options):
    """Of the value and of the thresholds that have a promise, in deviations."""
    solution = stoptables.solve("offers", n, offers=offers, **options)
    value, thresholds, means, sd = solve_finely(offers, n, levels=levels, **options)
    found = solution.thresholds["threshold"].to_numpy().reshape(thresholds.shape)
    assert (np.isinf(found) == np.isinf(thresholds)).all()
    near = (abs(thresholds - means) <= 3 * sd) & (solution.options["persistence"] <= 0.95)
    return abs(solution.value - value) / sd, abs(found[near] - thresholds[near]).max(initial=0) / sd


@pytest.mark.parametrize(
    ("offers", "n", "options"),
    [
        ("normal(0,1)", 24, {"persistence": 0.95, "picks": 3, "buy": True}),
        ("normal(0,1)", 60, {"persistence": 0.999, "fallback": 0.3}),
        ("normal(0,1)", 8, {"persistence": 0.4, "cost": 0.3, "discount": 0.9, "picks": 3}),
        (make_prices(1, 600, 0.95, "heavy"), 24, {"persistence": 0.95, "picks": 2}),
        (make_prices(2, 600, 0.8, "spiky", swing=1), 24, {"persistence": "fit", "cycle": 12, "buy": True}),
        (make_prices(3, 600, 0.999, "heavy"), 24, {"persistence": 0.999, "fallback": 100}),
        (make_prices(4, 600, 0.9, swing=20), 30, {"persistence": "fit", "cycle": 12, "picks": 2}),
        (make_prices(5, 600, 0.95, "sticky"), 24, {"persistence": "fit"}),
        (make_prices(6, 8, 0.5), 24, {"persistence": 0.5}),
        (make_prices(7, 60, 0, "dice"), 24, {"persistence": 0}),
    ],
    ids=lambda given: "data" if isinstance(given, list) else str(given),
)
def test_value_and_thresholds_are_as_accurate_as_promised(offers, n, options):
    value, thresholds = measure_errors(offers, n, **options)
    assert value < 1e-3
    assert thresholds < 1e-2


def test_without_persistence_every_figure_is_that_of_independent_offers():
    asked = {"n": 9, "picks": 3, "offers": "normal(50,5)", "fallback": 48, "cost": 0.2, "discount": 0.99}
    series, plain = stoptables.solve("offers", persistence=0, **asked), stoptables.solve("offers", **asked)
    for name in ("value", "expected_stop", "stop_sd", "stop_p50", "stop_p90", "p_miss", "skip", "islands", "max_steps"):
        assert getattr(series, name) == pytest.approx(getattr(plain, name), abs=2e-4), name
    assert np.allclose(series.thresholds.to_numpy(), plain.thresholds.to_numpy(), atol=2e-4, rtol=0)


def test_prices_that_never_leave_their_cycle_are_bought_at_its_lowest():
    solution = stoptables.solve("offers", 6, offers=[5, 3, 1, 4] * 3, cycle=4, buy=True)
    assert (solution.value, solution.expected_stop) == pytest.approx((1, 3), abs=1e-3)


def test_a_fit_counts_places_by_step_and_pairs_no_rows_across_a_gap():
    steps = np.array([7, 3, 4, 5, 8, 9, 10])
    z = np.array([1, -3, 2, 1, -1, 1, -1.0])
    fit = fit_series(Lists.of([z + 10 * (steps % 2)]), Lists.of([steps], np.int64), np.array([2.0]), np.array([0.5]))
    assert fit.means.flat.tolist() == [0, 10]
    residuals = np.array([3.5, 0, -1.5, 1.5, -1.5])
    assert fit.shocks.flat == pytest.approx(residuals - residuals.mean())


def test_each_series_that_cannot_be_fitted_is_named():
    steps = Lists.of([range(9), range(3), range(0, 18, 2), [0, 1, 2, 4, 5, 6, 8, 9], []], np.int64)
    faults = find_unfit(steps, np.array([3, np.nan, np.nan, 4, np.nan]))
    assert list(faults) == [1, 2, 3, 4]
    assert "0 of 3 pairs" in faults[2]
    assert "place 4 of" in faults[3]
