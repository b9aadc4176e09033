"""Lookups and decisions that read the files directly: that they are right, bounded and independent."""

import dataclasses
import gc
import json
import pickle
import random
import shutil
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import duckdb
import numpy as np
import polars as pl
import pytest

import stoptables
from stoptables import InputError, NotStoredError, StoptablesError
from stoptables.store.folder import FolderSnapshot

KEY = ["problem", "n", "k", "picks", "horizon"]
OPTIONS = "k := $k, picks := $picks, horizon := $horizon, picks_left := $picks_left"
GRID = """
[problems]
die = { kind = "offers", offers = "integers(1,6)" }
cheap = { kind = "offers", offers = "integers(1,6)", buy = true }
slots = { kind = "offers", offers = "integers(1,6)", weights = [9, 3, 1] }
bands = { kind = "rank_reward", reward = [5, -2, 0, 9] }

[[sweep]]
problem = ["top_k", "kth_best", "expected_rank", "bands", "die", "cheap"]
n = "1..7"
k = [1, 3]
picks = [1, 2]
horizon = ["fixed", "uniform", "poisson"]

[[sweep]]
problem = "slots"
n = "3..6"
horizon = ["fixed", "uniform"]

[[sweep]]
problem = "top_k"
n = [5, 300]
k = 3
thresholds = true
"""


@pytest.fixture(scope="module")
def chopped(tmp_path_factory):
    """Tables with row groups of a few rows, so that cells begin, end and lie across them in every way."""
    grid = tmp_path_factory.mktemp("chopped") / "grid.toml"
    grid.write_text(GRID)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("stoptables.store.parquet._GROUP_ROWS", {"solutions": 4})
        patch.setattr("stoptables.store.parquet._DEFAULT_GROUP_ROWS", 23)
        stoptables.build(grid, tables=grid.parent / "tables")
    return grid.parent / "tables"


def list_states(solution):
    """Every state up to step 9, and those of the last step. Offers are each face, and each threshold itself."""
    for t in sorted({*range(1, min(solution.max_steps, 9) + 1), solution.max_steps}):
        seen = range(1, min(t, 12) + 1)
        if solution.cell.problem.sees_offers:
            bars = solution.thresholds.filter(pl.col("t") == t, pl.col("threshold").is_finite())["threshold"]
            seen = [*range(8), *bars]
        yield from ((t, float(x), left) for x in seen for left in range(1, solution.picks + 1))


def decide(tables, *row):
    *key, t, observed, left = row
    shown = "offer" if key[0] in ("die", "cheap", "slots") else "rank"
    return tables.decide(*key, t=t, picks_left=left, **{shown: observed})


def test_python_the_macros_and_an_export_agree_on_every_state(chopped, tmp_path):
    with stoptables.connect(chopped) as tables, stoptables.connect(chopped, cache_mb=0.0001) as stepwise:
        solutions = [tables.lookup(*key) for key in tables.sql("FROM solutions ORDER BY ALL").select(KEY).rows()]
        states = [(s, (*s.cell.key[:5], *state)) for s in solutions for state in list_states(s)]
        rows = [row for _, row in states]
        frame = pl.DataFrame(rows, [*KEY, "t", "observed", "picks_left"], orient="row")
        decisions = [decide(tables, *row) for row in rows]
        verdicts = [(decision.accept, decision.slot) for decision in decisions]
        assert 0.2 < np.mean([decision.accept for decision in decisions]) < 0.8
        assert [s.accepts(*row[5:]) for s, row in states] == [decision.accept for decision in decisions]
        assert tables.decide_all(frame).select("accept", "slot").rows() == verdicts
        with duckdb.connect(stoptables.export(tmp_path / "one.duckdb", chopped)) as exported:
            exported.register("asked", frame.to_arrow())
            assert exported.sql("SELECT accept, slot FROM decide_all('asked')").fetchall() == verdicts
        some = random.Random(0).sample(range(len(rows)), 500)
        assert [decide(stepwise, *rows[i]) for i in some] == [decisions[i] for i in some]
        for i in [*some[:25], *[i for i in some if rows[i][0] == "slots"][:10]]:
            (row,) = tables.sql(
                f"FROM decide($problem, $n, $t, $observed, {OPTIONS})", frame.row(i, named=True)
            ).to_dicts()
            assert row | {"stored": True, "snapshot": tables.snapshot} == dataclasses.asdict(decisions[i])


def test_a_lookup_gives_the_rows_that_sql_gives(chopped):
    with stoptables.connect(chopped) as tables:
        policies = {
            table: tables.sql(f"SELECT * EXCLUDE (segment) FROM {table} ORDER BY ALL").partition_by(
                KEY, as_dict=True, include_key=False
            )
            for table in ("rules", "thresholds")
        }
        for row in tables.sql("FROM solutions").to_dicts():
            key = tuple(row[name] for name in KEY)
            solution = tables.lookup(*key)
            assert {name: getattr(solution, name) for name in row} == row
            for table, frames in policies.items():
                ours = getattr(solution, table)
                assert (
                    (ours.equals(frames[key]) and ours.schema == frames[key].schema) if key in frames else not len(ours)
                )


@pytest.mark.parametrize("cache_mb", [0, 256])
def test_a_state_outside_the_policy_is_refused_however_it_is_read(small_tables, cache_mb):
    with stoptables.connect(small_tables, cache_mb=cache_mb) as tables:
        for problem, shown in (("best", {"rank": 1}), ("die", {"offer": 3})):
            assert tables.decide(problem, 10, t=10, **shown)
            with pytest.raises(NotStoredError, match="past the last step"):
                tables.decide(problem, 10, t=11, **shown)
            for state in ({"t": 0}, {"t": True}, {"t": 1.5}, *({"t": 1, "picks_left": x} for x in (0, 2, True))):
                with pytest.raises(InputError):
                    tables.decide(problem, 10, **state, **shown)


@pytest.mark.parametrize("key", [(True,), (np.True_,), ([1],), (1, True), (1, 1, True), (2, 0, 2**32 + 1), (2, -1)])
def test_what_merely_equals_a_key_asked_before_is_refused(small, key):
    for asked in ((1,), (1, 1), (1, 1, 1), (2, 1, 1)):
        small.lookup("top_k", *asked)
    with pytest.raises(InputError):
        small.lookup("top_k", *key)


@pytest.mark.parametrize("n", [12, 13])  # stored, and solved
def test_a_caller_cannot_change_what_the_next_one_gets(small_tables, n):
    with stoptables.connect(small_tables, solve=True) as tables:
        for problem, table, column in (("best", "rules", "t_from"), ("offers", "thresholds", "threshold")):
            mine, right = tables.lookup(problem, n), stoptables.solve(problem, n)
            frame = getattr(mine, table)
            frame[column].to_numpy(writable=True)[0] = 7
            frame[0, column] = 9
            frame.drop_in_place("picks_left")
            mine.options["cost"] = 5
            vars(mine)["value"] = -1
            after = tables.lookup(problem, n)
            assert (after, after.options) == (right, right.options)
            assert getattr(after, table).equals(getattr(right, table))
        vars(tables.decide("best", n, t=1, rank=1))["n"] = 0
        assert tables.decide("best", n, t=1, rank=1).n == n


def test_answers_outlive_the_connection_and_can_be_pickled(small_tables):
    with stoptables.connect(small_tables) as tables:
        solution, decision = tables.lookup("die", 3), tables.decide("die", 3, t=1, offer=5)
    copy = pickle.loads(pickle.dumps(solution))
    assert (copy, copy.stored, copy.accepts(1, 5), copy.accepts(1, 4)) == (solution, True, True, False)
    assert pickle.loads(pickle.dumps(decision)) == dataclasses.replace(decision)
    with pytest.raises(StoptablesError, match="closed"):
        tables.decide("die", 3, t=1, offer=5)


def test_memory_stays_within_its_setting(tmp_path, write_grid):
    stoptables.build(write_grid(problem="offers", n="1..800", picks=[1, 2]), tables=tmp_path / "t")

    def measure(cache_mb):
        with stoptables.connect(tmp_path / "t", cache_mb=cache_mb) as tables:
            tracemalloc.start()
            for n in range(2, 801):
                for picks in (1, 2):
                    tables.lookup("offers", n, picks=picks).accepts(1, 0.5)
            gc.collect()
            held = tracemalloc.get_traced_memory()[0]
            tracemalloc.stop()
        return held / 1e6

    assert measure(4) < 4 < 20 < measure(256)


@pytest.mark.parametrize("cache_mb", [-1, "lots", None, True])
def test_a_bad_size_of_cache_is_refused(small_tables, cache_mb):
    with pytest.raises(InputError, match="cache_mb"):
        stoptables.connect(small_tables, cache_mb=cache_mb)


def test_a_lookup_fetches_only_its_own_files(small_tables, monkeypatch):
    fetched, fetch = set(), FolderSnapshot.fetch
    monkeypatch.setattr(FolderSnapshot, "fetch", lambda self, file: fetched.add(file.path) or fetch(self, file))
    monkeypatch.setattr(FolderSnapshot, "fetch_all", None)
    with stoptables.connect(small_tables) as tables:
        assert tables.decide("top_k", 100, 5, t=60, rank=2)
    assert {path.rpartition("/")[0] for path in fetched} == {
        "problems",
        "horizons",
        "solutions/problem=top_k/horizon=fixed",
        "rules/problem=top_k/horizon=fixed",
    }


def test_a_lookup_waits_neither_for_sql_nor_for_decide_all(small_tables, monkeypatch):
    started, finish = threading.Event(), threading.Event()
    monkeypatch.setattr("stoptables.serve.many.for_duckdb", lambda rows: started.set() or (finish.wait(60) and rows))
    rows = pl.DataFrame({"problem": ["best"], "n": 100, "t": 38, "observed": 1}).to_arrow()
    with stoptables.connect(small_tables) as tables, ThreadPoolExecutor(2) as pool:
        long = pool.submit(tables.decide_all, rows)
        assert started.wait(60)
        with tables._statement("SELECT 1", None):
            assert pool.submit(tables.lookup, "best", 100).result(30).skip == 37
            assert pool.submit(tables.decide, "die", 3, t=1, offer=5).result(30)
        finish.set()
        assert long.result()["accept"].to_list() == [True]


def test_threads_get_right_answers_from_a_cache_that_keeps_overflowing(chopped):
    keys = [
        ("top_k", n, 3, picks, horizon) for n in range(3, 8) for picks in (1, 2) for horizon in ("fixed", "poisson")
    ]
    right = {key: stoptables.solve(*key).rules.rows() for key in keys}
    asked = random.Random(0).choices(keys, k=600)
    with stoptables.connect(chopped, cache_mb=0.05) as tables, ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda key: tables.lookup(*key).rules.rows(), asked)) == [right[key] for key in asked]


def test_a_refresh_forgets_the_old_answers(tmp_path, write_grid):
    def build(most):
        text = f"[problems.price]\nkind = 'offers'\noffers = 'uniform(0,{most})'"
        stoptables.build(write_grid(text, problem="price", n=2), tables=tmp_path / "t")

    build(100)
    with stoptables.connect(tmp_path / "t") as tables:
        build(200)
        assert tables.decide("price", 2, t=1, offer=70).threshold == 50
        assert tables.refresh()
        assert tables.decide("price", 2, t=1, offer=70).threshold == 100


@pytest.mark.parametrize("table", ["solutions", "rules", "thresholds", "problems", "horizons"])
def test_damage_anywhere_in_a_file_is_an_error(tmp_path, write_grid, table):
    stoptables.build(write_grid(problem="best", n=10, thresholds=True), tables=tmp_path / "t")
    (file,) = (tmp_path / "t/current" / table).rglob("*.parquet")
    whole = file.read_bytes()
    for place in range(0, len(whole), len(whole) // 25):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        with pytest.raises(StoptablesError, match="verify") as raised:
            stoptables.connect(tmp_path / "t", solve=True).decide("best", 10, t=9, rank=1)
        assert raised.value.exit_code == 1


def test_damage_after_the_first_read_is_an_error(tmp_path, write_grid):
    stoptables.build(write_grid(problem="offers", n=500), tables=tmp_path / "t")
    (file,) = (tmp_path / "t/current/thresholds").rglob("*.parquet")
    whole = file.read_bytes()
    with stoptables.connect(tmp_path / "t", cache_mb=0) as tables:
        tables.lookup("offers", 500)
        for broken in (whole[:2000] + bytes(8) + whole[2008:], whole[:100]):
            file.write_bytes(broken)
            with pytest.raises(StoptablesError, match="verify"):
                tables.lookup("offers", 500)


@pytest.mark.parametrize("cache_mb", [0, 256])
def test_a_policy_that_the_manifest_has_lost_is_an_error(small_tables, tmp_path, cache_mb):
    folder = shutil.copytree(small_tables / "current", tmp_path / "copy")
    manifest = json.loads((folder / "manifest.json").read_text())
    for part in (part for partition in manifest["partitions"] for part in partition["parts"]):
        part["files"] = [file for file in part["files"] if file["path"].startswith("solutions")]
    (folder / "manifest.json").write_text(json.dumps(manifest))
    with stoptables.connect(folder, cache_mb=cache_mb) as tables:
        for problem, shown in (("best", {"rank": 1}), ("die", {"offer": 6})):
            with pytest.raises(StoptablesError, match="without its policy"):
                tables.decide(problem, 10, t=9, **shown)
