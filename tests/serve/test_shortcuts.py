"""A call with constant arguments is answered by the reader, and gives what the macro itself would."""

import random

import pytest

import stoptables
from stoptables import InputError, StoptablesError
from stoptables.serve.database import translating
from stoptables.serve.frames import to_polars
from tiers import seeds

DECIDE = "decide('best', 100, 38, 1)"


@pytest.fixture(scope="module")
def old_export(tmp_path_factory):
    """Its `die` has other faces."""
    grid = tmp_path_factory.mktemp("old") / "grid.toml"
    grid.write_text("[problems.die]\nkind = 'offers'\noffers = '2..9'\n[[sweep]]\nproblem = 'die'\nn = 100")
    stoptables.build(grid, tables=grid.parent / "tables")
    return stoptables.export(grid.parent / "old.duckdb", grid.parent / "tables")


def answer(work):
    try:
        frame = work()
    except StoptablesError as error:
        return type(error), str(error).partition("\n")[0]
    return frame.schema, frame.rows()


def is_replaced(tables, query, parameters=None):
    """Having checked that the query gives the same columns and rows, or the same error, as it does unreplaced."""
    with tables._statement(query, parameters) as (connection, text, values):

        def ask_the_macro():
            with translating(users_sql=True):
                return to_polars(connection.sql(query, params=values).to_arrow_table())

        right = answer(ask_the_macro)
    assert answer(lambda: tables.sql(query, parameters)) == right, query
    return text != query


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_each_kind_of_cell_and_state_gives_what_the_macro_gives(small, seed):
    rng, options = random.Random(seed), "k := $k, picks := $picks, horizon := $horizon"
    cells = small.sql("SELECT problem, n, k, picks, horizon FROM solutions ORDER BY ALL")
    for problem, kind in small.sql("SELECT problem, kind FROM problems ORDER BY ALL").rows():
        key = rng.choice(cells.filter(problem=problem).to_dicts())
        assert is_replaced(small, f"FROM solution($problem, $n, {options})", key)
        assert is_replaced(small, f"FROM policy($problem, $n, {options})", key)
        last = small.lookup(**key).max_steps
        for t in (1, rng.randint(1, last), last, rng.randint(1, last)):
            observed = rng.choice([-1, 0.5, 0.9, 3, 4.5, 6, 9, 21]) if kind == "offers" else rng.randint(1, min(t, 3))
            state = {"t": t, "x": observed, "left": rng.choice([None, rng.randint(1, key["picks"])])}
            assert is_replaced(small, f"FROM decide($problem, $n, $t, $x, {options}, picks_left := $left)", key | state)


@pytest.mark.parametrize(
    ("query", "parameters"),
    [
        ("select 'é€', d.accept from /* ) */ DECIDE('best', 1e2, 38.0, 1 -- ,\n) d;", None),
        ("FROM decide('top_k', 100, 60, 2, horizon => 'Binomial(p=8e-1)', k := '5.9%')", None),
        ("FROM solution('best', NULL, horizon := 'short'), decide('digits', 5, 1, 4)", None),
        (
            "FROM decide('die', 2, 1, 3.5) UNION ALL FROM decide('die', 2, 1, 3.5000000000000004) ORDER BY observed",
            None,
        ),
        ("FROM decide('cheap', 2, 1, 10.5) UNION ALL FROM decide('cheap', 2, 1, -2) ORDER BY observed", None),
        ("FROM decide('digits', 5, 4, 5, picks_left := 2)", None),
        (f"WITH rules AS (FROM {DECIDE}) SELECT count(*) FROM (FROM rules) JOIN policy('die', 3) ON true", None),
        ("SELECT ?, '?', accept FROM decide(?, 100, ?, ?) WHERE t > ?", ["x", "best", 38, 1, 5]),
        ("SELECT $2, accept FROM decide('best', $2, $1, 1)", (37, 100)),
        ("FROM decide('best', 100, $1, ?)", [38, 1]),
        (f"SELECT decide.accept FROM {DECIDE}", None),
        (f"SELECT nothing FROM {DECIDE}", None),
        ("FROM \"Decide\"(('Best'), '1e2', 38, 1) AS d(name)", None),
    ],
)
def test_a_call_with_constants_is_replaced(small, query, parameters):
    assert is_replaced(small, query, parameters)


@pytest.mark.parametrize(
    ("query", "parameters"),
    [
        (f"SELECT (SELECT accept FROM {DECIDE})", None),
        (f"FROM main.{DECIDE}", None),
        ("FROM decide /* policy( */ ('best', 100, 38, 1)", None),
        ("FROM decide('best', '١٠٠', 38, 1)", None),
        ("FROM policy('best', 100, picks_left := 1)", None),
        (f"SELECT $$FROM {DECIDE}$$ -- FROM {DECIDE}", None),
        ("FROM (SELECT 37 AS t), decide('best', 100, t, 1)", None),
        ("FROM decide('best', 100, 38 - 1, 1)", None),
        ("FROM decide('best', 100, 38, 1, 1)", None),
        ("FROM decide('best', 100, 38, 1, k := 1, k := 1)", None),
        ("FROM decide('best', 100, 38, 1, pick := 1)", None),
        ("FROM decide('best', 100, 38, 1", None),
        ("FROM decide('best', , 38, 1)", None),
        ("FROM decide('best', 13, 1, 1)", None),
        ("FROM decide('best', 100, 101, 1)", None),
        ("FROM decide('best', 100, 3, 4)", None),
        ("FROM decide('best', 100, 3.5, 1)", None),
        ("FROM decide('best', 100, 3, 1, picks_left := 2)", None),
        ("FROM decide('die', 3, 1, 1e999)", None),
        ("FROM decide('die', 3, 1, NULL)", None),
        ("FROM decide('best', 100, ?, 1)", [True]),
        ("FROM decide('best', 100, ?, ?)", [38]),
        ("FROM solution(?, 100)", ["best' OR 1=1 --"]),
        ("FROM solution(?, 100)", ["best\0"]),
    ],
)
def test_anything_else_is_left_to_the_macro(small, query, parameters):
    assert not is_replaced(small, query, parameters)


@pytest.mark.parametrize(
    ("change", "undoing"),
    [
        ("SET search_path = 'old,memory'", "RESET search_path"),
        ("USE old", "USE memory"),
        ("CREATE SCHEMA s; CREATE MACRO s.decide(a, b, c, d) AS TABLE SELECT 1; SET schema = 's'", "USE memory.main"),
        ('CREATE TEMP MACRO "Decide"(a, b, c, d) AS TABLE SELECT 1', "DROP MACRO TABLE temp.decide"),
        ('BEGIN; CREATE OR REPLACE MACRO "memory"."main"."decide"(a, b, c, d) AS TABLE SELECT 1', "ROLLBACK"),
        ("BEGIN; CREATE OR REPLACE VIEW _thresholds AS FROM thresholds LIMIT 0", "ROLLBACK"),
    ],
)
def test_a_call_is_answered_only_while_its_name_means_our_macro(small_tables, old_export, change, undoing):
    with stoptables.connect(small_tables) as tables:
        tables.sql(f"ATTACH '{old_export}' AS old (READ_ONLY); CREATE TABLE accepts AS SELECT 1")
        ours = tables.sql(query := "FROM decide('die', 100, 99, 4)")
        tables.sql(change)
        assert not is_replaced(tables, query)
        assert not tables.sql(query).equals(ours)
        tables.sql(undoing)
        assert is_replaced(tables, query)


def test_a_view_keeps_the_call_and_a_users_macro_keeps_its_name(small_tables):
    with stoptables.connect(small_tables) as tables:
        tables.sql(f"SELECT 1; CREATE VIEW mine AS FROM {DECIDE}")
        assert "decide(" in tables.sql("SELECT sql FROM duckdb_views() WHERE view_name = 'mine'").item()
        assert is_replaced(tables, f"FROM {DECIDE}")
        tables.sql("CREATE TEMP MACRO decide(a, b, c, d) AS TABLE SELECT 'mine'")
        assert tables.sql(f"FROM {DECIDE}").item() == "mine"


def test_a_call_inside_a_transaction_fails_it_only_as_the_macro_would(small_tables):
    with stoptables.connect(small_tables) as tables:
        tables.sql("BEGIN READ ONLY")
        assert tables.sql(f"SELECT accept FROM {DECIDE}, snapshot").item()
        with pytest.raises(InputError, match="relative rank"):
            tables.sql("FROM decide('best', 100, 3, 4)")
        tables.sql("ROLLBACK")
        assert tables.sql(f"SELECT accept FROM {DECIDE}").item()


def test_a_cell_is_found_in_whichever_part_holds_it(tmp_path, write_grid):
    stoptables.build(write_grid(problem="offers", n=[400_000, 500_000], picks=[1, 2, 3]), tables=tmp_path / "t")
    assert len(list((tmp_path / "t/current/solutions").rglob("*.parquet"))) > 1
    with stoptables.connect(tmp_path / "t") as tables:
        for n, picks in tables.sql("SELECT n, picks FROM solutions").rows():
            assert is_replaced(tables, f"FROM decide('offers', {n}, {n - 9}, 0.8, picks := {picks})")
