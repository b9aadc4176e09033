"""Replays, against a row-by-row replay and against the stored values themselves."""

import csv
import io
import json
import math
import random
import subprocess
import sys
from itertools import permutations, product
from pathlib import Path

import polars as pl
import pytest

import stoptables
from stoptables import InputError, NotStoredError

EXAMPLES = Path(__file__).parents[2] / "data" / "examples"
DIE = {"kind": "offers", "offers": [1, 2, 3, 4, 5, 6]}
RANKED = {
    "plain": {"kind": "best"},
    "top_last": {"kind": "top_k", "miss": "last", "cost": 0.02},
    "kth_blind": {"kind": "kth_best", "miss": "random"},
    "mean_paid": {"kind": "expected_rank", "miss": "last", "cost": 0.1},
    "square_blind": {"kind": "squared_rank", "miss": "random"},
    "rising": {"kind": "rising_rank", "miss": "last"},
    "bands": {"kind": "rank_reward", "reward": [5, -2, 0, 9], "miss": "last"},
}
OFFERED = {
    "die": {**DIE, "miss": "last"},
    "die_paid": {**DIE, "miss": "nothing", "cost": 0.5},
    "cheap": {**DIE, "miss": "random", "buy": True, "cost": 0.25},
    "slots": {**DIE, "weights": [1, 10, 100]},
}
PROBLEMS = RANKED | OFFERED
STEPS = [[1, 5], [2, 3, 10], [0, 4], [1, 2]]
GRID = (
    "".join(
        f"[problems.{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in options.items())
        for name, options in PROBLEMS.items()
    )
    + f"""
[problems.changing]
kind = "offers"
offers_by_step = {STEPS}
miss = "random"
[problems.signed]
kind = "offers"
offers = [-2, 1, 3]
weights = [5, 2, 2, -1]
[horizons.gappy]
weights = [0, 1, 0, 1]
[[sweep]]
problem = {list(PROBLEMS)}
n = [4, 5, 40]
k = 2
picks = [1, 2, 3]
horizon = ["fixed", "uniform", "poisson", "gappy"]
[[sweep]]
problem = ["changing", "signed"]
picks = [2, 4]
horizon = ["fixed", "uniform"]
"""
)


@pytest.fixture
def write(tmp_path):
    def to_file(searches, shuffle=None):
        """One search after another, or interleaved by the generator `shuffle`."""
        turns = [i for i, scores in enumerate(searches) for _ in scores]
        if shuffle:
            shuffle.shuffle(turns)
        waiting = [iter(scores) for scores in searches]
        file = tmp_path / "searches.csv"
        file.write_text("search,score\n" + "".join(f"s{i},{next(waiting[i])}\n" for i in turns))
        return file

    return to_file


def key(problem, picks):
    options = PROBLEMS[problem]
    has_k = options["kind"] in ("top_k", "kth_best", "rising_rank")
    return {"k": 2 if has_k else 1, "picks": 3 if "weights" in options else picks}


def row_by_row(options, solution, scores, lower):
    """The decisions of one search, its result and the candidates seen."""
    kind, k, size = options["kind"], solution.k, len(scores)
    aims = {
        "best": lambda r: r == 1,
        "top_k": lambda r: r <= k,
        "kth_best": lambda r: r == k,
        "expected_rank": lambda r: r,
        "squared_rank": lambda r: r * r,
        "rising_rank": lambda r: math.prod(range(r, r + k)),
        "rank_reward": lambda r: dict(enumerate(options["reward"], 1)).get(r, 0),
    }
    order = sorted(range(size), key=lambda i: scores[i] if lower else -scores[i])
    final = [order.index(i) + 1 for i in range(size)]
    worth = scores if kind == "offers" else [aims[kind](r) for r in final]
    left, free, total, seen, rows = solution.picks, sorted(options.get("weights", []))[::-1], 0, 0, []
    for t, score in enumerate(scores, 1):
        observed = score if kind == "offers" else sum(r <= final[t - 1] for r in final[:t])
        tried = range(1, left + 1) if free else [left] * (left > 0)
        met = [j for j in tried if t > solution.max_steps or solution.accepts(t, observed, j)]
        slot, weight = (met[0], free.pop(met[0] - 1)) if met and free else (None, None)
        decision = "accept" if met else "pass" if left else "not reached"
        rows.append((t, score, observed, left, decision, slot, weight))
        total += (weight or 1) * worth[t - 1] * bool(met)
        seen, left = seen + (left > 0), left - bool(met)
    miss = options.get("miss", "nothing")
    if miss == "last" and decision == "pass":
        total, left = total + worth[-1], left - 1
    if miss != "nothing":
        total += left * (3.5 if kind == "offers" else sum(worth) / size)
    if kind.endswith("_rank"):
        total /= solution.picks
    sign = 1 if kind.endswith("_rank") or options.get("buy") else -1
    return rows, total + sign * options.get("cost", 0) * seen, seen


@pytest.mark.parametrize(("n", "horizon", "picks"), [(40, "fixed", 3), (40, "uniform", 1), (4, "poisson", 2)])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_interleaved_searches_with_ties_equal_a_replay_row_by_row(tables, write, problem, n, horizon, picks):
    rng, lower = random.Random(problem + horizon), problem in RANKED and picks == 1
    solution = tables.lookup(problem, n, horizon=horizon, **key(problem, picks))
    lengths = [1, 2, 3, n, n, solution.max_steps + 5, *rng.choices(range(1, 50), k=6)]
    searches = [rng.choices(range(1, 7 if problem in OFFERED else 30), k=size) for size in lengths]
    searches += [list(range(solution.max_steps + 5, 0, -1))[:: -1 if lower else 1], [0] * (n + 60)]
    file = write(searches, rng)
    result = stoptables.replay(problem, file, n, horizon=horizon, tables=tables, lower=lower, **key(problem, picks))

    assert result.decisions.select("search", "score").rows() == pl.read_csv(file).rows()
    assert result.decisions["row"].to_list() == list(range(2, len(result.decisions) + 2))
    assert result.searches["search"].equals(result.decisions["search"].unique(maintain_order=True))
    for i, scores in enumerate(searches):
        rows, achieved, seen = row_by_row(PROBLEMS[problem], solution, scores, lower)
        own = result.decisions.filter(search=f"s{i}")
        assert own.select("t", "score", "observed", "picks_left", "decision", "slot", "weight").rows() == rows
        found = result.searches.filter(search=f"s{i}").row(0, named=True)
        assert (found["achieved"], found["seen"]) == (pytest.approx(achieved, rel=1e-12), seen)
    if problem in RANKED:
        assert result.ties == sum(len(scores) - len(set(scores)) for scores in searches)
    assert result.standard_error == pytest.approx(result.searches["achieved"].std() / len(searches) ** 0.5)


def assert_averages_to_stored(result):
    """Each length in the file is equally likely, and so is each search of one length."""
    by_length = result.searches.group_by("length").agg(
        pl.col("achieved", "seen").mean(), missed=(pl.col("picked") < result.picks).mean()
    )
    stored = pytest.approx((result.value, result.expected_stop, result.p_miss), rel=1e-12, abs=1e-12)
    assert by_length.select("achieved", "seen", "missed").mean().row(0) == stored
    if len(by_length) == 1:
        assert (result.achieved, result.seen, result.missed) == stored
    assert (result.shorter, result.longer, result.outside) == (0, 0, 0)


@pytest.mark.parametrize("picks", [1, 2, 3])
@pytest.mark.parametrize("horizon", ["fixed", "uniform", "gappy"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_all_orders_or_all_rolls_average_to_the_stored_figures(tables, write, problem, horizon, picks):
    n = 5 if problem in RANKED and horizon != "gappy" else 4
    lengths = {"fixed": [n], "uniform": range(1, n + 1), "gappy": [2, 4]}[horizon]
    searches = [
        scores
        for size in lengths
        for scores in (permutations(range(size)) if problem in RANKED else product(range(1, 7), repeat=size))
    ]
    assert_averages_to_stored(
        stoptables.replay(problem, write(searches), n, horizon=horizon, tables=tables, **key(problem, picks))
    )


@pytest.mark.parametrize("horizon", ["fixed", "uniform"])
@pytest.mark.parametrize(("problem", "steps", "picks"), [("changing", STEPS, 2), ("signed", [[-2, 1, 3]] * 4, 4)])
def test_so_do_offers_by_step_and_negative_weights(tables, write, problem, steps, picks, horizon):
    searches = [rolls for size in range(4 if horizon == "fixed" else 1, 5) for rolls in product(*steps[:size])]
    assert_averages_to_stored(stoptables.replay(problem, write(searches), picks=picks, horizon=horizon, tables=tables))


def test_searches_that_the_horizon_rules_out_are_marked_and_warned_of(tables, write, caplog):
    file = write([[1], [1, 2], [1, 2, 3], [1, 2, 3, 4, 5]])
    with caplog.at_level("INFO", "stoptables"):
        result = stoptables.replay("plain", file, horizon="gappy", tables=tables)
    assert result.searches["fit"].to_list() == ["shorter", "ok", "ok", "longer"]
    assert (result.shorter, result.longer) == (1, 1)
    read, shorter, longer = caplog.messages
    assert "4 searches" in read
    assert "shorter than planned in 1 of 4 searches ('s0' has length 1)" in shorter
    assert "longer than planned in 1 of 4 searches ('s3' has length 5)" in longer


def test_ties_and_offers_out_of_range_are_warned_of(tables, write, caplog):
    file = write([[3, 3, 7, 3]])
    assert stoptables.replay("plain", file, 4, tables=tables).ties == 2
    assert "ties in 2 of 4 rows" in caplog.text
    assert stoptables.replay("die", file, 4, tables=tables).outside == 1
    assert "1 of 4 offers lie outside" in caplog.text


def test_an_offer_equal_to_its_threshold_is_a_tie_and_passes(tables, write):
    threshold = tables.lookup("die", 4).thresholds["threshold"][2]
    result = stoptables.replay("die", write([[1, 1, repr(threshold), 2]]), 4, tables=tables, decimal=".")
    assert (result.ties, result.achieved, result.standard_error) == (1, 2, None)
    assert result.decisions["threshold"].to_list()[2:] == [threshold, -math.inf]


def test_columns_can_be_named(folder, tmp_path):
    file = tmp_path / "jobs.csv"
    file.write_text("job;age;mark\n7;30;1,5\n8;40;2\n7;50;3\n")
    result = stoptables.replay("plain", f"{file}:mark", 4, tables=folder, search_column=1)
    assert result.decisions.select("search", "t", "score").rows() == [("7", 1, 1.5), ("8", 1, 2), ("7", 2, 3)]
    with pytest.raises(InputError, match="given twice"):
        stoptables.replay("plain", f"{file}:mark", 4, tables=folder, column="age")


def test_what_cannot_be_replayed_is_refused(tables, write):
    with pytest.raises(NotStoredError):
        stoptables.replay("plain", write([[1, 2]]), 6, tables=tables)
    with pytest.raises(InputError, match="buy = true"):
        stoptables.replay("die", write([[1, 2]]), 4, tables=tables, lower=True)
    with pytest.raises(InputError, match="at most 1e"):
        stoptables.replay("die", write([[1, 1e200]]), 4, tables=tables)
    with pytest.raises(InputError, match="must be a path"):
        stoptables.replay("die", 12, 4, tables=tables)


def test_the_command_prints_each_format(folder, tmp_path):
    file = tmp_path / "searches.csv"
    file.write_text("search,score\n" + "".join(f"=A1,{score}\n" for score in (2, 2, 3, 1)))

    def run(form):
        arguments = ["replay", "plain", file, "--n", "4", "--tables", folder, "--format", form]
        command = [sys.executable, "-m", "stoptables", *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    assert "Ties: 1 (of equal scores in a search, the earlier ranks better)." in run("table")
    rows = list(csv.DictReader(io.StringIO(run("csv"))))
    assert [row["decision"] for row in rows] == ["pass", "pass", "accept", "not reached"]
    assert {row["search"] for row in rows} == {"'=A1"}
    record = json.loads(run("json"))
    assert (record["achieved"], record["value"]) == (1, pytest.approx(11 / 24))
    assert (record["searches"][0]["search"], len(record["decisions"])) == ("=A1", 4)


def test_neither_the_command_nor_a_replay_loads_what_it_does_not_need(folder):
    code = f"""
import sys, stoptables.cli.replay
assert not {{"polars", "duckdb"}} & set(sys.modules)
stoptables.replay("plain", {str(EXAMPLES / "searches.csv")!r}, 40, tables={str(folder)!r})
assert not {{"numba", "stoptables.solver", "stoptables.exact"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
