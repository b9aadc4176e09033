"""Segments in the macros, the views and the ready queries: through the package, in stock DuckDB and in an export."""

import csv
from decimal import Decimal

import duckdb
import polars as pl
import pytest

import stoptables
from datasets import run
from stoptables import InputError, NotStoredError
from stoptables.serve.database import query_text, translating

NAMES = ["West", "west", 'O\'Hare "B"', "Côte/Nord", "=1+1", "7", "2.5"]
OFFERS = {name: [100 * place + x for x in range(10)] for place, name in enumerate(NAMES)}
GRID = """
[problems.car]
kind = "offers"
offers = { file = "bids.parquet", column = "price", by = "region" }
fallback = 1
settings = [{ region = "West", n = 3, cost = 9 }, { region = "7", picks = 2 }]

[problems.hire]
kind = "best"
settings = [{ segment = "free" }, { segment = "dear", cost = 0.01 }]

[problems.top]
kind = "top_k"
settings = [{ segment = "few", n = 4 }, { segment = "many", n = 10 }]

[problems.steps]
kind = "offers"
offers_by_step = ["1..2", "5..6"]
settings = [{ segment = "a", cost = 0.1 }]

[problems.tied]
kind = "offers"
offers = [0.1, 0.7]
cost = 0.4
fallback = 0

[problems.overpaid]
kind = "offers"
offers = "1..6"
buy = true
cost = 5
fallback = 4

[[sweep]]
problem = "car"
n = 5
horizon = ["fixed", "uniform"]
outcomes = [105]
outlook = true

[[sweep]]
problem = "hire"
n = [4, 10]
picks = [1, 2]

[[sweep]]
problem = "hire"
n = 10
compare = true

[[sweep]]
problem = "top"
k = [1, 2]

[[sweep]]
problem = ["steps", "offers", "overpaid"]
n = 2

[[sweep]]
problem = "tied"
n = 1
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("segments")
    bids = [(name, price) for name, prices in OFFERS.items() for price in prices] + [("few", 1)]
    pl.DataFrame(bids, ["region", "price"], orient="row").write_parquet(home / "bids.parquet")
    (home / "grid.toml").write_text(GRID)
    stoptables.build(home / "grid.toml", tables=home / "tables")
    return home / "tables"


@pytest.fixture(scope="module", params=["package", "stock", "export"])
def ask(request, folder, tables):
    if request.param == "package":
        yield tables.sql
        return
    file = stoptables.export(folder.parent / "one.duckdb", folder) if request.param == "export" else ":memory:"
    with duckdb.connect(file) as connection:
        if request.param == "stock":
            connection.execute("CREATE TABLE segments AS SELECT 1; CREATE TABLE outlook AS SELECT 1")
            connection.execute("SET VARIABLE stoptables_snapshot = ?", [str(folder / "current")])
            connection.execute(query_text("views") + query_text("macros") + "SET default_collation = 'nocase'")

        def ask_duckdb(query, values=None):
            with translating(users_sql=True):
                result = connection.sql(query, params=values)
                return None if result is None else result.pl()

        yield ask_duckdb


def solve(name, **more):
    own = {"West": {"n": 3, "cost": 9}, "7": {"picks": 2}}.get(name, {})
    return stoptables.solve("offers", **{"n": 5, "offers": OFFERS[name], "fallback": 1, **own, **more})


def test_each_segment_answers_with_its_own_policy_and_range(ask):
    for name in NAMES:
        right, spaced = solve(name), f" {name} "
        policy = ask("FROM policy('car', NULL, segment := ?)", [spaced])
        assert policy["threshold"].to_list() == pytest.approx(right.thresholds["threshold"].to_list(), rel=1e-12)
        decided = ask("FROM decide('Car', NULL, 1, 109, segment := ?)", [spaced])
        assert decided["n", "picks", "accept", "outside"].row(0) == (
            right.n,
            right.picks,
            right.accepts(1, 109),
            name != "west",
        )
        assert {(one.columns[-1], one["segment"][0]) for one in (policy, decided)} == {("segment", name)}


@pytest.mark.parametrize("call", ["solution('car', NULL, ", "policy('car', NULL, ", "decide('car', NULL, 2, 204, "])
def test_the_shortcut_gives_what_the_macro_gives(tables, call):
    call += "segment := ?)"
    with tables._statement(f"FROM {call}", NAMES[2:3]) as (_, text, _):
        assert "_answered" in text
    quick, right = (tables.sql(f"FROM {prefix}{call}", NAMES[2:3]) for prefix in ("", "main."))
    assert (quick.schema, quick.rows()) == (right.schema, right.rows())


def test_defaults_and_ranges_where_segments_are_settings(ask):
    found = ask("FROM solution('hire', 10, segment := 'dear')")
    right = stoptables.solve("best", 10, cost=0.01)
    assert found["picks", "value", "segment"].row(0) == (1, pytest.approx(right.value), "dear")
    assert [ask(f"FROM decide('steps', NULL, {t}, 5, segment := 'a')")["outside"].item() for t in (1, 2)] == [
        True,
        False,
    ]
    assert ask("FROM solution('offers', 2, segment := '')")["segment"].item() == ""


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        ("'car', 5", InputError, "car has segments"),
        ("'car', NULL, segment := ' '", InputError, "car has segments"),
        ("'hire', NULL, segment := 'dear'", InputError, "n is needed"),
        ("'car', 5, segment := 'WEST'", NotStoredError, "segment='WEST'"),
        ("'car', 5, segment := 'West'", NotStoredError, "n=5"),
        ("'car', NULL, segment := 'few'", NotStoredError, "segment='few'"),
        ("'offers', 2, segment := 'West'", NotStoredError, "segment='West'"),
    ],
)
def test_no_other_segment_answers(ask, call, error, words):
    with pytest.raises(error, match=words):
        ask(f"FROM solution({call})")


def test_decide_all_reads_segment_only_where_the_problem_has_segments(ask):
    rows = """
        ('car', NULL, 'west', 109), ('car', NULL, ' 7', 109), ('offers', 2, 'West', 0.9), ('car', 5, NULL, 1),
        ('car', NULL, 'WEST', 1), ('hire', NULL, 'dear', 1), ('car', NULL, 'West', 0), ('car', NULL, 'west', 100)
    """
    ask(f"CREATE OR REPLACE TEMP TABLE mine AS SELECT *, 1 AS t FROM (VALUES {rows}) v(problem, n, segment, observed)")
    decided = ask("FROM decide_all('mine')")
    assert decided.drop("accept", "slot", "reason").equals(ask("FROM mine"))
    assert decided["accept"].to_list() == [True, False, True, None, None, None, solve("West").accepts(1, 0), False]
    assert [reason[:9] for reason in decided["reason"].drop_nulls()] == ["bad input", "not in th", "bad input"]


@pytest.mark.parametrize("segments", [[7, 8], [7.0, 7.5], [2.5, None], [Decimal("7.00")], [Decimal("2.50")]])
def test_a_segment_may_be_a_number(tables, caplog, segments):
    rows = pl.DataFrame({"problem": "car", "t": 1, "observed": 999, "Segment": segments})
    decided = tables.decide_all(rows)
    assert decided["accept"].to_list() == [True, None][: len(segments)]
    assert decided["Segment"].equals(rows["Segment"])
    assert ("from 600 to 609" if segments[0] == 2.5 else "from 500 to 509") in caplog.text


def test_decide_all_solves_with_the_segments_own_offers(folder):
    rows = pl.DataFrame({"problem": ["car", "car", "car", "offers"], "segment": [7.0, 2.5, 8.0, 7.0]})
    rows = rows.with_columns(n=9, picks=1, t=1, observed=550)
    with stoptables.connect(folder, solve=True) as tables:
        assert tables.decide_all(rows)["accept"].to_list() == [True, False, None, True]
        assert tables.decide_all(rows[3:], cost=0.5)["accept"].item()


def test_accepts_has_each_segments_rows(ask):
    rows = ask("FROM accepts WHERE problem = 'car' AND horizon = 'fixed' AND t_from = 1 AND picks_left = 1")
    assert rows.columns[-1] == "segment"
    right = {name: solve(name).thresholds["threshold"][0] for name in NAMES}
    assert dict(rows["segment", "low"].rows()) == pytest.approx(right)


def test_by_segment_gives_a_nights_work(tables, folder):
    found = tables.sql("by_segment", {"problem": "Car"})
    assert found.columns[:2] == ["problem", "region"]
    assert found.filter(region="few")["threshold", "rows", "status"].rows() == [(None, 1, "left_out")]
    for name in NAMES:
        right = solve(name)
        first = right.thresholds.filter(t=1, picks_left=right.picks)["threshold"].item()
        row = found.filter(region=name, horizon="fixed")["threshold", "value", "rows"]
        assert row.rows() == [(pytest.approx(first), pytest.approx(right.value), 10)]
    assert set(tables.sql("by_segment")["problem"]) == {"car", "hire", "steps", "top"}
    with pytest.raises(NotStoredError):
        tables.sql("by_segment", {"problem": "offers"})
    printed = run("sql", "by_segment", "--set", "problem=car", "--tables", folder, "--format", "csv").stdout
    named = {row["segment"] for row in csv.DictReader(printed.splitlines())}
    assert named == {*NAMES, "few", "'=1+1"} - {"=1+1"}  # no spreadsheet takes it for a formula


def test_below_fallback_finds_shortfalls_and_no_tie(tables):
    found = tables.sql("below_fallback").filter(horizon="fixed")
    assert found["problem", "segment", "shortfall"].rows() == [
        ("car", "West", pytest.approx(1 - solve("West").value)),
        ("overpaid", "", pytest.approx(tables.lookup("overpaid", 2).value - 4)),
    ]


def test_the_ready_queries_keep_segments_apart(tables):
    losses = {name: solve(name).value - solve(name, horizon="uniform").value for name in NAMES}
    assert dict(tables.sql("horizon_cost", {"problem": "car"})["segment", "loss"].rows()) == pytest.approx(losses)
    covered = tables.sql("coverage").filter(problem="hire")
    assert covered["cells", "segment"].rows() == [(4, "dear"), (4, "free")]
    cutoffs = tables.sql("cutoffs", {"problem": "car", "horizon": "fixed"})
    assert cutoffs["segment", "n"].rows() == [(name, solve(name).n) for name in sorted(NAMES)]
    chances = tables.sql("outcomes", {"problem": "car", "horizon": "fixed", "segment": "west"})["chance", "segment"]
    assert chances.rows() == [(pytest.approx(solve("west", outcomes=[105]).outcomes["chance"].item()), "west")]
    fewest = tables.sql("fewest_picks", {"problem": "hire", "chance": 0.42, "segment": "free"})
    assert fewest["n", "picks", "segment"].rows() == [(4, 1, "free"), (10, 2, "free")]
    assert tables.sql("smallest_k", {"problem": "top", "chance": 0.42})["k", "segment"].rows() == [
        (1, "few"),
        (2, "many"),
    ]
    optimal = tables.sql("regret", {"problem": "hire"}).filter(policy="optimal")
    right = {name: stoptables.solve("best", 10, cost=cost).value for name, cost in (("dear", 0.01), ("free", 0))}
    assert dict(optimal["segment", "value"].rows()) == pytest.approx(right)
    with pytest.raises(InputError, match="no cost"):
        tables.sql("fewest_picks", {"problem": "hire"})


def test_a_frame_may_have_a_newer_tables_name(tables):
    frames = {name: pl.DataFrame({name: [1]}) for name in ("segments", "outlook", "samples")}
    query = "SELECT segments + outlook + samples, outside FROM segments, outlook, samples, main.decide('car', 5, 1, 1, "
    assert tables.sql(query + "segment := 'west')", frames).rows() == [(3, True)]
    assert tables.sql("SELECT count(DISTINCT segment) FROM outlook").item() == len(NAMES)
