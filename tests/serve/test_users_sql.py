"""What a user runs through `sql` changes no answer, and what it returns reaches polars."""

import threading
from contextlib import nullcontext
from datetime import timedelta

import polars as pl
import pytest

import stoptables
from stoptables import InputError
from stoptables.serve.database import ready_queries

SETTINGS = """
    SET default_order = 'DESC'; SET default_null_order = 'NULLS FIRST'; SET preserve_insertion_order = false;
    SET integer_division = true; SET ieee_floating_point_ops = false; SET default_collation = 'nocase';
    SET scalar_subquery_error_on_multiple_rows = false; SET threads = 4
"""
ROWS = pl.DataFrame({"problem": ["best", "die"] * 3, "n": 100, "t": [99, 1, 38, 100, 1, 2], "observed": [1] * 5 + [6]})


def answers(tables):
    return (
        tables.lookup("die", 5000).thresholds.rows(),
        tables.lookup("expected_rank", 30_000, horizon="uniform").rules.rows(),
        tables.decide("best", 100, t=38, rank=1),
        tables.decide_all(ROWS).rows(),
    )


@pytest.mark.parametrize(
    "statements",
    [
        [SETTINGS],
        ["ATTACH ':memory:' AS other; USE other"],
        ["BEGIN", "SELECT error('fails')"],
        ["CREATE TEMP TABLE rules AS FROM rules LIMIT 0; DROP VIEW thresholds; CREATE TABLE _frame AS SELECT 1"],
        ["CREATE OR REPLACE MACRO _beats(a, b, c) AS false; SET VARIABLE stoptables_rules = []"],
        ["SET enable_external_access = false; SET memory_limit = '1MB'"],
    ],
)
def test_no_statement_changes_a_lookup_or_a_decision(small, small_tables, statements):
    with stoptables.connect(small_tables) as tables:
        for statement in statements:
            with pytest.raises(InputError) if "fails" in statement else nullcontext():
                tables.sql(statement)
        assert answers(tables) == answers(small)


def test_the_macros_and_ready_queries_hold_under_any_settings(small, small_tables):
    queries = [name for name in ready_queries() if name not in ("regret", "outcomes", "by_segment")] + [
        "FROM policy('die', 5000)",
        "FROM policy('top_k', 100, k := '5.9%', picks := 2)",
        "FROM decide('digits', 5, 1, 4)",
    ]
    with stoptables.connect(small_tables) as tables:
        tables.sql(
            "CREATE TABLE asked AS SELECT range AS id, ['best', 'die'][1 + id % 2] AS problem, 100 AS n, "
            "1 + id % 101 AS t, [1, 2, 6, 'inf'::DOUBLE, NULL][1 + id % 5] AS observed FROM range(150_000)"
        )
        decided = small.decide_all(tables.sql("FROM asked"))
        tables.sql(SETTINGS)
        assert tables.sql("FROM decide_all('asked')").equals(decided)
        assert tables.sql("regret", {"n": 10}).equals(small.sql("regret", {"n": 10}))
        for query in queries:
            assert tables.sql(query).equals(small.sql(query)), query


def test_a_with_clause_hides_no_table_from_the_macros(small):
    mine = "WITH rules AS (SELECT 1), thresholds AS (SELECT 1), solutions AS (SELECT 1)"
    assert small.sql(f"{mine} SELECT accept FROM decide('best', 100, 38, 1)").item()


def test_calls_share_variables_and_tables_across_threads(small_tables):
    with stoptables.connect(small_tables) as tables:
        other = threading.Thread(target=tables.sql, args=["SET VARIABLE x = 2; CREATE TEMP TABLE mine AS SELECT 3 y"])
        other.start()
        other.join()
        assert tables.sql("SELECT getvariable('x') * y FROM mine").item() == 6


def test_a_lookup_does_not_wait_for_sql(small):
    found = []
    with small._statement("SELECT 1", None):
        other = threading.Thread(target=lambda: found.append(small.lookup("best", 100).skip))
        other.start()
        other.join(60)
        assert found == [37]


def test_an_interval_is_a_duration(small):
    query = "SELECT unnest([INTERVAL '1 month 2 days 3 microseconds', NULL, -INTERVAL 90 MINUTE]) AS wait"
    waits = [timedelta(days=32, microseconds=3), None, timedelta(minutes=-90)]
    assert small.sql(query)["wait"].to_list() == waits
    assert small.sql(f"{query} LIMIT 0").schema == {"wait": pl.Duration("us")}
    assert small.decide_all(ROWS.head(3).with_columns(wait=pl.Series(waits)))["wait"].to_list() == waits


@pytest.mark.parametrize(
    "value", ["[INTERVAL 1 DAY]", "map {1: INTERVAL 1 DAY}", "union_value(a := 1)", "to_years(1000000)"]
)
def test_a_value_that_polars_cannot_hold_is_named(small, value):
    with pytest.raises(InputError, match=r"'odd'.*VARCHAR"):
        small.sql(f"SELECT {value} AS odd")


def test_repeated_names_are_numbered(small):
    assert small.sql("SELECT 1 AS a, 2 AS a, 3 AS A").columns == ["a", "a_1", "A_2"]


def test_a_column_of_python_objects_is_refused(small):
    with pytest.raises(InputError, match="Python objects"):
        small.decide_all(ROWS.with_columns(thing=pl.Series([object()] * 6, dtype=pl.Object)))
