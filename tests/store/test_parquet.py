"""The tables as stock DuckDB, polars and pyarrow read them, without this package."""

import duckdb
import polars as pl
import pyarrow.dataset
import pyarrow.parquet
import pytest

from stoptables.results.figures import SOLUTION_COLUMNS
from stoptables.results.policy import POLICY_COLUMNS
from stoptables.results.schema import CELL_TABLES, TABLES

GRID = """
problems.car = { kind = "offers", settings = [{ segment = "a/b", cost = 0.1 }, { segment = "é" }] }

[[sweep]]
problem = "car"
n = [3, 4]
horizon = ["fixed", "binomial(0.8)"]
outlook = true

[[sweep]]
problem = "best"
n = 5
horizon = ["fixed", "binomial(0.8)"]
compare = true
outcomes = [1, 2]
"""


@pytest.mark.parametrize("table", CELL_TABLES)
def test_three_stock_readers_agree(folder, tables, table):
    folder, columns = folder / "current" / table, [column.name for column in TABLES[table].columns]
    readings = [
        duckdb.connect().sql("FROM read_parquet(?, hive_partitioning = true)", params=[f"{folder}/*/*/*.parquet"]).pl(),
        pl.read_parquet(folder, hive_partitioning=True),
        pl.from_arrow(pyarrow.dataset.dataset(folder, partitioning="hive").to_table()),
    ]
    served = tables.sql(f"FROM {table}")
    assert served.columns == columns
    assert len(served) > 0
    for reading in readings:
        assert reading.select(columns).sort(columns).equals(served.sort(columns))
    assert "binomial(0.8)" in served["horizon"]


@pytest.mark.parametrize("table", TABLES)
def test_files_have_the_declared_types_and_meanings(small_tables, small, table):
    assert small.sql(f"SELECT column_name, column_type FROM (DESCRIBE {table})").rows() == [
        (column.name, column.type) for column in TABLES[table].columns
    ]
    for file in (small_tables / "current" / table).rglob("*.parquet"):
        described = {f.name: f.metadata[b"description"].decode() for f in pyarrow.parquet.read_schema(file)}
        assert described == {column.name: column.meaning for column in TABLES[table].in_files}


def test_a_solution_has_the_tables_columns():
    assert tuple(column.name for column in TABLES["solutions"].columns) == SOLUTION_COLUMNS
    assert {table: tuple(column.name for column in TABLES[table].own) for table in POLICY_COLUMNS} == POLICY_COLUMNS


def test_offers_have_nulls_for_the_rank_figures(small):
    assert small.sql("SELECT p_best, mean_rank FROM solution('die', 3)").rows() == [(None, None)]
