"""What came with format 2 is there for format 1 too, and takes no name from a user."""

import json
from importlib.metadata import version

import duckdb
import pytest

import stoptables
from datasets import ROOT
from stoptables.results.schema import TABLES
from stoptables.serve.database import query_text
from stoptables.serve.newer_views import NEWER_VIEWS

FORMAT_1 = ROOT / "tests/store/format_1/tables"
FORMAT_1_SNAPSHOT = FORMAT_1 / "snapshots/000001-20261221T130637Z"


def read_definitions(connection, snapshot):
    connection.execute("SET VARIABLE stoptables_snapshot = ?", [str(snapshot)])
    return connection.execute(query_text("views") + query_text("macros"))


@pytest.fixture(params=["package", "stock", "export"])
def ask_format_1(request, tmp_path):
    if request.param == "package":
        with stoptables.connect(FORMAT_1) as tables:
            yield lambda query: tables.sql(query).rows()
        return
    file = stoptables.export(tmp_path / "one.duckdb", FORMAT_1) if request.param == "export" else ":memory:"
    with duckdb.connect(file) as connection:
        if request.param == "stock":
            read_definitions(connection, FORMAT_1_SNAPSHOT)
        yield lambda query: connection.cursor().sql(query).fetchall()


def test_format_1_is_filled_in(ask_format_1):
    ask, manifest = ask_format_1, json.loads((FORMAT_1_SNAPSHOT / "manifest.json").read_text())
    for name, table in TABLES.items():
        assert [row[:2] for row in ask(f"DESCRIBE {name}")] == [(column.name, column.type) for column in table.columns]
    [(cells,)] = ask("SELECT count(*) FROM solutions")
    assert ask("FROM snapshot") == [(FORMAT_1_SNAPSHOT.name, None, manifest["created"], 1, None, cells)]
    assert ask("SELECT level, chance FROM outcomes") == []
    assert ask("SELECT DISTINCT fallback, discount, decline FROM problems") == [(None, 1, 0)]
    best = "SELECT min(t_from) FROM accepts WHERE problem = 'best' AND n = 10 AND picks = 1 AND horizon = 'fixed'"
    assert ask(best) == ask("SELECT t FROM decide('best', 10, 4, 1) WHERE accept") == [(4,)]


def test_a_stored_snapshot_row_is_read_and_agrees_with_the_manifest(small):
    assert small.sql("SELECT version FROM snapshot").item() == version("stoptables")
    assert small.sql("SELECT * EXCLUDE (version) FROM snapshot").equals(
        small.sql("SELECT * EXCLUDE (version) FROM _described")
    )


@pytest.mark.parametrize("name", NEWER_VIEWS)
def test_a_users_table_may_have_a_newer_views_name(name):
    programs = [
        ["CREATE TABLE {0} AS SELECT 7 AS x"],
        ["create /* mine */ table if not exists main.{0} (x INT)", "INSERT INTO {0} VALUES (7)"],
        ["DROP TABLE IF EXISTS {0}", 'CREATE TABLE "{1}" AS SELECT 7 AS x'],
        ["DROP VIEW {0}; CREATE VIEW {0} AS SELECT 7 AS x", "DROP TABLE IF EXISTS other.{0}"],
        ["CREATE OR REPLACE TABLE {0} AS SELECT 6 AS x", "CREATE OR REPLACE TABLE {0} AS SELECT x + 1 AS x FROM {0}"],
        ["CREATE TABLE draft AS SELECT 7 AS x; ALTER TABLE draft RENAME TO {0}"],
        ["BEGIN", "CREATE TABLE {0} (x INT)", "ROLLBACK", "CREATE TABLE {0} AS SELECT 7 AS x"],
        ["CREATE TEMP TABLE {0} AS SELECT 7 + 0 * count(*) AS x FROM {0}"],
    ]
    with stoptables.connect(FORMAT_1) as tables:
        ours = tables.sql(f"SELECT 'CREATE TABLE {name}', * FROM {name} ORDER BY ALL -- DROP TABLE {name}")
        for program in programs:
            for statement in program:
                tables.sql(statement.format(name, name.upper()))
            assert tables.sql(f"FROM {name}").rows() == [(7,)], program
            assert tables.sql("SELECT accept FROM decide('best', 10, 4, 1)").item()
            tables.sql(f"DROP {'VIEW' if 'CREATE VIEW' in program[0] else 'TABLE'} {name}")
            assert tables.sql(f"SELECT 'CREATE TABLE {name}', * FROM {name} ORDER BY ALL").equals(ours)


def test_stock_duckdb_keeps_what_had_the_name_first_and_follows_a_refresh(small_tables):
    with duckdb.connect() as stock:
        stock.execute("CREATE TABLE accepts AS SELECT 7; CREATE VIEW outcomes AS SELECT 8")
        for snapshot in (FORMAT_1_SNAPSHOT, (small_tables / "current").resolve()):
            read_definitions(stock, snapshot)
            assert stock.sql("FROM accepts, outcomes, (SELECT snapshot FROM snapshot)").fetchall() == [
                (7, 8, snapshot.name)
            ]
