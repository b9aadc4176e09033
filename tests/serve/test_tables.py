import math
import random
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import duckdb
import numpy as np
import polars as pl
import pytest

import stoptables
from datasets import ROOT, contents
from stoptables import InputError, NotStoredError


def test_a_lookup_is_what_solve_gives(small):
    for key in (("top_k", 100, 5), ("offers", 12, 1, 2, "poisson"), ("expected_rank", 30_000, 1, 1, "uniform")):
        stored, solved = small.lookup(*key), stoptables.solve(*key)
        assert stored == solved
        assert stored.rules.equals(solved.rules)
        assert stored.thresholds.equals(solved.thresholds)


def test_every_way_to_decide_agrees(small):
    rng = random.Random(0)
    keys = small.sql("SELECT problem, n, k, picks, horizon FROM solutions ORDER BY ALL").rows()
    rows, right = [], []
    for key in [*rng.sample(keys, 120), ("expected_rank", 30_000, 1, 1, "uniform"), ("digits", 7, 1, 5, "fixed")]:
        solution = small.lookup(*key)
        for _ in range(25):
            t, left = rng.randint(1, solution.max_steps), rng.randint(1, solution.picks)
            observed = (
                rng.randint(1, rng.choice([t, min(t, 3)]))
                if len(solution.rules)
                else rng.choice([0.5, 0.9, 1, 4, 5, 6, 9])
            )
            rows.append((*key, t, float(observed), left))
            right.append(solution.accepts(t, observed, left))
    frame = pl.DataFrame(rows, ["problem", "n", "k", "picks", "horizon", "t", "observed", "picks_left"], orient="row")
    decided = small.decide_all(frame)
    assert decided.select(frame.columns).equals(frame)
    assert decided["accept"].to_list() == right
    assert 0.2 < sum(right) / len(right) < 0.8
    options = ", ".join(f"{name} := ${name}" for name in ("k", "picks", "horizon", "picks_left"))
    one = f"SELECT accept FROM decide($problem, $n, $t, $observed, {options})"
    for i in range(0, len(rows), 37):
        assert small.sql(one, frame.row(i, named=True)).item() == right[i]


def test_a_six_is_accepted_though_its_threshold_rounds_to_six(small):
    assert [small.decide("die", 5000, t=1, offer=x).accept for x in (5, 6)] == [False, True]
    assert small.sql("SELECT accept FROM decide('die', 5000, 1, 6)").item()


def test_an_offer_is_told_its_weight(small):
    assert small.lookup("digits", 5).value == pytest.approx(78733.8045)
    assert [small.decide("digits", 5, t=1, offer=x).weight for x in (0, 3, 4, 6, 9)] == [1, 10, 100, 1000, 10000]
    later = small.decide("digits", 5, t=4, offer=5, picks_left=2)
    assert (later.slot, later.weight) == (1, None)
    assert small.decide("digits", 5, t=4, offer=4, free=[1000, 10]).weight == 10
    assert small.decide("digits", 7, t=1, offer=0).slot is None
    frame = pl.DataFrame({"problem": "digits", "n": 5, "t": 1, "observed": [0, 4, 9]})
    assert small.decide_all(frame)["slot"].to_list() == [5, 3, 1]


def test_decide_all_keeps_every_row_and_says_why_it_cannot_decide(small):
    small.sql(
        """CREATE OR REPLACE TABLE "my table" AS FROM (VALUES
            ('best', 10, 'fixed', 4, 1, 'ok'), ('best', 13, 'fixed', 4, 1, 'not in the tables'),
            (NULL, 10, NULL, 4, 1, 'not in the tables'), ('best', 10, 'fixed', 11, 1, 'past the last step'),
            ('best', 10, 'fixed', 4, 5, 'relative rank'), ('best', 10, 'fixed', 4, 1.5, 'relative rank'),
            ('best', 10, 'fixed', NULL, 1, 't must be'), ('die', 10, 'fixed', 4, NULL, 'finite number'),
            ('best', NULL, 'short', 4, 4, 'ok'), ('best', 10, ' Binomial(p=0.80)', 4, 1, 'ok'),
            ('best', 10, 'fixed', 4, 1, 'ok')
        ) v(problem, n, horizon, t, observed, note)"""
    )
    for row in small.sql("FROM decide_all('\"my table\"')").to_dicts():
        assert (row["accept"], row["reason"]) == (True, None) if row["note"] == "ok" else row["accept"] is None
        assert row["note"] in (row["reason"] or "ok")
    assert len(small.sql("FROM decide_all('\"my table\"')")) == 11


def test_macros_work_beside_columns_of_their_arguments_names(small):
    asked = "FROM (VALUES ('best', 10, 4, 1), ('expected_rank', 12, 3, 2)) v(problem, n, t, observed)"
    assert small.sql(f"SELECT s.skip {asked}, solution(problem, n) s ORDER BY v.n")["skip"].to_list() == [3, 3]
    assert small.sql(f"SELECT d.accept {asked}, decide(problem, n, t, observed) d ORDER BY v.n")[
        "accept"
    ].to_list() == [True, False]
    assert small.sql(f"SELECT count(*) {asked}, policy(v.problem, v.n) WHERE v.n = 10").item() == 2


def test_policy_gives_rules_or_thresholds(small):
    assert small.sql("SELECT t_from, t_to, rank_to FROM policy('best', 100)").rows() == [(38, 99, 1), (100, 100, 100)]
    assert small.sql("SELECT threshold FROM policy('die', 3)")["threshold"].to_list() == [4.25, 3.5, -math.inf]


def test_keys_may_be_spelled_in_any_way(small):
    stored = small.lookup("top_k", 100, 5, horizon="binomial(0.8)")
    assert small.lookup("top_k", "1e2", "5.9%", horizon="Binomial(p=0.80)") == stored
    assert (
        small.sql("SELECT value FROM solution('top_k', 1e2, k := '5.9%', horizon := 'Binomial(p=0.80)')").item()
        == stored.value
    )
    assert (
        small.sql("SELECT n FROM solution('best', NULL, horizon := 'short')").item()
        == small.lookup("best", horizon="short").n
        == 4
    )
    assert small.sql("SELECT horizon FROM solution('best', 5, horizon := 'uniform(1)')").item() == "uniform"


@pytest.mark.parametrize(
    "query",
    [
        "FROM solution('best', 13)",
        "FROM solution('best', 10.4)",
        "FROM solution('best', NULL)",
        "FROM solution('top_k', 100, k := '3000%')",
        "FROM solution('top_k', 100, k := 'nan%')",
        "FROM solution('top_k', 10, k := 1.5)",
        "FROM solution('best', 10, horizon := 'uniform(x)')",
        "FROM solution('best'' OR 1=1 --', 10)",
        "SELECT count(*) FROM solution('best', 13)",
        "FROM policy('best', 13)",
        "SELECT count(*) FROM policy('offers', 13)",
        "SELECT accept FROM decide('best', 13, 1, 1)",
        "SELECT accept FROM decide('best', 10, 11, 1)",
        "SELECT accept FROM decide('best', 10, 500, 1, horizon := 'poisson')",
    ],
)
def test_what_is_not_stored_is_an_error_and_never_a_neighbour(small, query):
    with pytest.raises(NotStoredError):
        small.sql(query)


def test_a_miss_names_the_neighbours_and_the_command(small):
    with pytest.raises(
        NotStoredError, match=r"(?s)nearby.*n=12 k=5.*stoptables solve top_k --n 13 --k 5 --horizon 'binomial\(0.8\)'"
    ):
        small.lookup("top_k", 13, 5, horizon="binomial(0.8)")
    with pytest.raises(
        NotStoredError, match=r"(?s)stored under the horizons.*solve die --n 3 --horizon geometric --grid .*small.toml"
    ):
        small.lookup("die", 3, horizon="geometric")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda t: t.lookup("topk", 10), "Did you mean 'top_k'"),
        (lambda t: t.lookup("best", 10, horizon="unifrom"), "Did you mean 'uniform'"),
        (lambda t: t.lookup("best", 10, k=2), "has no k"),
        (lambda t: t.lookup("top_k", 3, k=5), "more than n"),
        (lambda t: t.lookup("best"), "n is needed"),
        (lambda t: t.lookup("best", 10**23), "past every limit"),
        (lambda t: t.decide("best", 10, t=3, rank=4), "from 1 to 3"),
        (lambda t: t.decide("best", 10, t=3, offer=4), "--rank"),
        (lambda t: t.decide("die", 10, t=3, offer=math.nan), "finite"),
        (lambda t: t.decide("best", 10, t=3, rank=1, picks_left=2), "picks_left"),
        (lambda t: t.decide("digits", 5, t=3, offer=1, free=[7]), "some of the problem's weights"),
        (lambda t: t.sql("SELEC 1"), "yntax"),
        (lambda t: t.sql("coverge"), "Did you mean 'coverage'"),
        (lambda t: t.decide_all(pl.DataFrame({"problem": ["best"]})), "not found"),
    ],
)
def test_bad_questions_are_bad_input(small, call, cause):
    with pytest.raises(InputError, match=cause):
        call(small)


@pytest.mark.parametrize("name", ["k=9", "a[b]", "what?*", 'it\'s "x"; --', "a\\b", "café %41"])
def test_a_folders_name_is_only_a_name(tmp_path, write_grid, name):
    stoptables.build(write_grid(problem="top_k", n=10, k=4), tables=tmp_path / "ab" / "t")
    stoptables.build(write_grid(problem="top_k", n=10, k=2), tables=tmp_path / name / "t")
    with stoptables.connect(tmp_path / name / "t") as tables:
        assert tables.sql("SELECT k FROM solutions").rows() == [(2,)]
    exported = stoptables.export(tmp_path / name / "out.duckdb", tmp_path / name / "t").rename(tmp_path / "out.duckdb")
    assert duckdb.connect(exported).sql("SELECT k FROM solutions").fetchall() == [(2,)]


def test_readers_take_a_snapshot_or_a_copy(small_tables, tmp_path, monkeypatch):
    shutil.copytree(small_tables / "current", tmp_path / "copy")
    shutil.copytree(small_tables, tmp_path / "followed")
    monkeypatch.setenv("STOPTABLES_TABLES", str(small_tables))
    for place in (
        None,
        small_tables / "current",
        (small_tables / "current").resolve(),
        tmp_path / "copy",
        tmp_path / "followed",
    ):
        with stoptables.connect(place) as tables:
            assert tables.lookup("best", 100).skip == 37
    with pytest.raises(stoptables.StoptablesError, match="closed"):
        tables.lookup("best", 100)


def test_threads_may_share_a_connection(small):
    with ThreadPoolExecutor(4) as pool:
        assert [s.n for s in pool.map(lambda n: small.lookup("best", n), range(1, 13))] == list(range(1, 13))


def stock(snapshot):
    connection = duckdb.connect()
    connection.execute("SET VARIABLE stoptables_snapshot = ?", [str(snapshot)])
    for name in ("views", "macros"):
        connection.execute((ROOT / f"queries/{name}.sql").read_text())
    return connection


def test_the_sql_files_work_in_stock_duckdb(small_tables, tmp_path):
    assert stock(small_tables / "current").sql("SELECT skip FROM solution('top_k', 100, k := 5)").fetchall() == [(32,)]
    (tmp_path / "k=9").symlink_to(small_tables)
    with pytest.raises(duckdb.Error, match="relative path or a link"):
        stock(tmp_path / "k=9/current")


def test_an_export_stands_alone(small_tables, tmp_path):
    shutil.copytree(small_tables, tmp_path / "tables", symlinks=True)
    stoptables.export(tmp_path / "one.duckdb", tmp_path / "tables")
    stoptables.export(tmp_path / "folder", tmp_path / "tables")
    shutil.rmtree(tmp_path / "tables")
    assert contents(tmp_path / "folder") == contents(small_tables / "current")
    assert stoptables.verify(tmp_path / "folder", sample=2).ok
    with duckdb.connect((tmp_path / "one.duckdb").rename(tmp_path / "moved.duckdb"), read_only=True) as connection:
        assert connection.sql("SELECT accept FROM decide('top_k', 100, 60, 2, k := 5)").fetchall() == [(True,)]
        connection.execute("CREATE TEMP TABLE mine AS SELECT 'die' AS problem, 3 AS n, 1 AS t, 4 AS observed")
        assert connection.sql("SELECT accept FROM decide_all('mine')").fetchall() == [(False,)]
        for table, rows in contents(small_tables / "current").items():
            assert connection.sql(f"SELECT count(*) FROM {table}").fetchall() == [(len(rows),)]


def test_an_export_replaces_nothing_unasked(small_tables, tmp_path):
    (tmp_path / "mine.duckdb").write_text("mine")
    for output, cause in (
        (tmp_path / "mine.duckdb", "--force"),
        (tmp_path, "not an empty"),
        (small_tables / "x", "inside"),
    ):
        with pytest.raises(InputError, match=cause):
            stoptables.export(output, small_tables)
    assert (tmp_path / "mine.duckdb").read_text() == "mine"
    assert stoptables.export(tmp_path / "mine.duckdb", small_tables, force=True).stat().st_size > 10_000


def test_serving_loads_no_solver(small_tables):
    script = "import stoptables, sys; stoptables.connect(sys.argv[1]).lookup('best', 10); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, small_tables], text=True).split()
    assert "pyarrow" in loaded
    assert not {"numba", "duckdb", "pandas", "polars", "stoptables.solver"} & set(loaded)


def test_no_column_of_the_users_is_taken_for_one_of_ours(small):
    mine = {"_row": 1, "_accept": True, "_t": 99, "Accept": True}
    decided = small.decide_all(pl.DataFrame({"problem": "best", "n": 100, "t": 60, "observed": [2, 1], **mine}))
    assert decided["accept"].to_list() == [False, True]
    assert decided.columns == ["problem", "n", "t", "observed", "_row", "_accept", "_t", "accept", "slot", "reason"]


def test_a_single_precision_offer_is_the_decimal_that_it_shows(tmp_path, write_grid):
    grid = write_grid("[problems.d]\nkind = 'offers'\noffers = [0.1, 0.3, 0.7]", problem="d", n=100)
    stoptables.build(grid, tables=tmp_path / "t")
    rows = pl.DataFrame({"problem": "d", "n": 100, "t": 1, "observed": pl.Series([0.3, 0.7], dtype=pl.Float32)})
    with stoptables.connect(tmp_path / "t") as tables:
        assert tables.sql("SELECT accept FROM decide('d', 100, 1, 0.7::FLOAT)").item()
        assert tables.decide_all(rows)["accept"].to_list() == [False, True]


def test_parameters_may_be_numpy_values(small):
    assert small.sql("SELECT skip FROM solution('best', ?)", [np.int64(100)]).item() == 37
