import itertools
import json
import math
import random
from fractions import Fraction

import numpy as np
import pytest

import stoptables
from exact.random_cells import random_cell, random_endless_cell, with_options
from stoptables.model.offers import parse_distribution
from stoptables.solver.batch import solve_cell
from stoptables.solver.evaluate import regret
from stoptables.solver.evaluate.best_offers import best_of


def by_policy(frame):
    return {row["policy"]: row for row in frame.iter_rows(named=True)}


def test_the_37_percent_rule_is_not_the_best_for_mean_rank():
    rows = by_policy(stoptables.compare("expected_rank", n=10))
    assert list(rows) == ["optimal", "planned", "skip_37_percent", "skip_sqrt", "best_cutoff"]
    assert rows["skip_37_percent"]["value"] == pytest.approx(3.025)
    assert rows["optimal"]["value"] == pytest.approx(2.557936507937)
    assert rows["skip_37_percent"]["regret"] == pytest.approx(3.025 - 2.557936507937)
    assert rows["planned"]["regret"] == 0
    assert rows["best_cutoff"]["skip"] == 2


@pytest.mark.parametrize("seed", range(300))
def test_following_the_optimal_policy_gives_the_solvers_figures(seed):
    rng = random.Random(seed)
    cell = random_cell(rng, most_n=12, rational=seed % 3 > 0)
    cell = cell if seed < 150 else with_options(rng, cell)
    rows = regret.compare(cell, solve_cell(cell), [cell])
    solved = solve_cell(cell)["solutions"]
    for name in ("value", "expected_stop", "p_miss"):
        assert rows[name][1] == pytest.approx(solved[name][0], rel=1e-9, abs=1e-8), name
    assert rows["regret"].min() >= -1e-8 * (1 + abs(solved["value"][0]))


def play(accepts, picks, order, reward, miss):
    """One sequence of absolute ranks, by hand."""
    total, taken = 0, False
    for t, rank in enumerate(order, 1):
        taken = picks > 0 and accepts(t, sum(other <= rank for other in order[:t]), picks)
        total, picks = total + taken * reward(rank), picks - taken
    if miss == "last" and picks and not taken:
        total, picks = total + reward(order[-1]), picks - 1
    return total + (miss != "nothing") * picks * Fraction(sum(map(reward, order)), len(order))


@pytest.mark.parametrize("picks", [1, 2])
@pytest.mark.parametrize(
    ("options", "reward"),
    [
        ({"problem": "top_k", "k": 2, "miss": "nothing"}, lambda a: int(a <= 2)),
        (
            {"problem": "rank_reward", "reward": [5, -2, 9], "miss": "last"},
            lambda a: [5, -2, 9, 0, 0, 0][a - 1],
        ),
        ({"problem": "squared_rank", "miss": "random"}, lambda a: a * a),
    ],
)
def test_a_wrong_guess_is_priced_as_by_trying_every_order(options, reward, picks):
    plan = stoptables.solve(n=4, picks=picks, **options)
    policies = {
        "planned": plan.accepts,
        "own_skip": lambda t, r, left: t > 4 - left or (t > 1 and r == 1),
        "own_policy": lambda t, r, left: t > 3 or (left == 1 and t >= 2 and r == 2),
    }
    own = {"skip": 1, "policy": [(1, 2, 3, 2, 2)]}
    rows = by_policy(stoptables.compare(n=4, picks=picks, true_horizon="uniform", true_n=6, **own, **options))
    for name, accepts in policies.items():
        total = sum(
            Fraction(play(accepts, picks, order, reward, options["miss"]), 6 * math.factorial(length))
            for length in range(1, 7)
            for order in itertools.permutations(range(1, length + 1))
        )
        assert rows[name]["value"] == pytest.approx(float(total) / (picks if "squared" in options["problem"] else 1))


@pytest.mark.parametrize("buy", [False, True])
def test_rules_of_thumb_on_offers_are_priced_as_by_trying_every_sequence(buy):
    offers, sign = [1, 2, 2, 7], -1 if buy else 1
    rows = by_policy(
        stoptables.compare(
            "offers", n=4, offers=offers, buy=buy, cost=0.5, skip=1, threshold=2, true_horizon="uniform(3)"
        )
    )
    results = {"own_skip": [], "own_threshold": []}
    for length in (3, 4):
        found = {name: [] for name in results}
        for xs, lots in itertools.product(
            itertools.product(offers, repeat=length), itertools.permutations(range(length))
        ):
            keys = [(sign * x, lot) for x, lot in zip(xs, lots, strict=True)]  # equal offers are ranked by lot
            for name, stops in (
                ("own_skip", [t for t in range(1, length) if keys[t] == max(keys[: t + 1])]),
                ("own_threshold", [t for t in range(length) if sign * xs[t] > sign * 2]),
            ):
                t = [*stops, length - 1][0]
                found[name].append(xs[t] - sign * 0.5 * (t + 1))
        for name in results:
            results[name].append(np.mean(found[name]))
    assert {name: rows[name]["value"] for name in results} == pytest.approx({n: np.mean(v) for n, v in results.items()})


def test_the_best_cutoff_is_the_best_of_all_cutoffs():
    for options in (
        {"problem": "top_k", "k": 3, "horizon": "poisson"},
        {"problem": "offers", "picks": 2, "cost": 0.01},
    ):
        values = [by_policy(stoptables.compare(n=15, skip=m, **options))["own_skip"]["value"] for m in range(14)]
        best = by_policy(stoptables.compare(n=15, **options))["best_cutoff"]
        assert (best["skip"], best["value"]) == (np.argmax(values), pytest.approx(max(values)))


def test_the_best_of_t_offers():
    normal = best_of(parse_distribution("normal(0,1)"), 3, least=False)
    assert normal == pytest.approx([0, 1 / math.sqrt(math.pi), 1.5 / math.sqrt(math.pi)], abs=1e-14)
    lognormal = parse_distribution("lognormal(1,2)")
    assert best_of(lognormal, 2, least=True)[1] == pytest.approx(math.exp(3) * math.erfc(1), rel=1e-13)
    integers = parse_distribution("integers(1,9000)")
    for least in (False, True):
        listed = best_of(parse_distribution(range(1, 9001)), 300, least)
        assert best_of(integers, 300, least) == pytest.approx(listed, rel=1e-12)


def test_weights_under_another_horizon():
    # Two slots and two rolls planned. If a single roll is all there is, 4 to 6 fill the larger slot.
    rows = by_policy(stoptables.compare("offers", n=2, offers="integers(1,6)", weights=[10, 1], true_horizon="uniform"))
    one_roll, two_rolls = (10 * 15 + 6) / 6, 10 * 4.25 + 2.75
    assert rows["planned"]["value"] == pytest.approx((one_roll + two_rolls) / 2)


def test_a_policy_file_is_read_as_solve_prints_it(tmp_path):
    plan = stoptables.solve("offers", n=5)
    rows = [{**row, "threshold": None if row["t"] == 5 else row["threshold"]} for row in plan.thresholds.to_dicts()]
    (tmp_path / "plan.json").write_text(json.dumps({"thresholds": rows}))
    for policy in (plan, plan.thresholds, tmp_path / "plan.json"):
        assert by_policy(stoptables.compare("offers", n=5, policy=policy))["own_policy"]["regret"] == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"policy": [(1, 2, 5, 1, 2), (1, 3, 3, 5, 5), (1, 4, 6, 2, 2)]}, "overlap at step 4"),
        ({"policy": [(1, 5, 2, 1, 1)]}, "backwards"),
        ({"policy": [(2, 1, 2, 1, 1)]}, "picks_left"),
        ({"policy": [(1, 1.5, 2, 1, 1)]}, "whole numbers"),
        ({"policy": [{"t": 1}]}, "rows of rules"),
        ({"threshold": 3}, "for offers"),
        ({"skip": -1}, "from 0 up"),
        ({"skip": 10}, "at most n - picks"),
        ({"true_n": 10**8}, "limit for a comparison"),
        ({"true_horizon": ["uniform", "poisson"], "true_n": [1, 2, 3]}, "one true_n"),
    ],
)
def test_a_policy_or_truth_that_cannot_be_followed_is_refused(options, cause):
    with pytest.raises(stoptables.InputError, match=cause):
        stoptables.compare("best", n=10, **options)


def test_each_truth_has_its_own_optimum():
    frame = stoptables.compare("best", n=100, true_horizon=["uniform", "poisson"], true_n=[100, 60])
    optima = dict(frame.select("true_horizon", "optimum").unique().rows())
    assert optima == {
        name: stoptables.solve("best", n=n, horizon=name).value for name, n in (("uniform", 100), ("poisson", 60))
    }


def test_skip_may_be_a_share_and_may_repeat():
    rows = stoptables.compare("best", 100, skip=["37%", 10, "0%"])
    own = rows.filter(policy="own_skip")
    assert own["skip"].to_list() == [37, 10, 0]
    assert own["value"].to_list() == pytest.approx([rows["optimum"][0], by_policy(rows)["skip_sqrt"]["value"], 0.01])


def test_an_endless_plan_and_an_endless_truth():
    die = {"problem": "offers", "offers": "integers(1,6)", "cost": 0.5}
    rows = by_policy(stoptables.compare(horizon="endless", threshold=5, **die))
    assert list(rows) == ["optimal", "planned", "own_threshold"]
    assert [row[name] for row in rows.values() for name in ("value", "expected_stop")] == pytest.approx(
        [4, 3, 4, 3, 3, 6]
    )
    # The endless plan holds out for a 5 or a 6, and a truth of two rolls then leaves it the last.
    short = by_policy(stoptables.compare(horizon="endless", true_horizon="fixed", true_n=2, **die))["planned"]
    assert (short["value"], short["p_miss"]) == pytest.approx((5 / 3 + 2.5 * 2 / 3, 4 / 9))
    # A plan for two rolls takes a 4 or more, and then anything.
    long = by_policy(stoptables.compare(n=2, true_horizon="endless", **die))["planned"]
    assert (long["value"], long["true_n"], long["regret"]) == pytest.approx((3.5, 0, 0.5))
    for options, cause in (
        ({"threshold": 6}, "own_threshold: .* never end"),
        ({"skip": 1}, "skip does not go"),
        ({"true_horizon": "poisson"}, "n is needed"),
    ):
        with pytest.raises(stoptables.InputError, match=cause):
            stoptables.compare(horizon="endless", **die, **options)


@pytest.mark.parametrize("seed", range(30))
def test_following_an_endless_policy_gives_its_figures(seed):
    cell = random_endless_cell(random.Random(seed), rational=seed % 2 == 0)
    rows = regret.compare(cell, solve_cell(cell), [cell])
    assert rows["regret"][1] == pytest.approx(0, abs=1e-9)
    assert rows["expected_stop"][1] == pytest.approx(rows["expected_stop"][0], rel=1e-9)


def test_a_huge_step_costs_the_others_no_digits():
    steps = [[-1e9], *["exponential(0.7)"] * 4]
    rows = stoptables.compare("offers", offers_by_step=steps, miss="random", threshold=0.5)
    passing, above = -math.expm1(-0.5 / 0.7), 1.2
    assert by_policy(rows)["own_threshold"]["value"] == pytest.approx(above + passing**3 * (0.7 - above), rel=1e-12)
