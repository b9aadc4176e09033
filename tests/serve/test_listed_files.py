"""Readers read what the manifest lists, whatever else is in the folder."""

import shutil

import duckdb
import pytest

import stoptables
from datasets import ROOT

ASK = "SELECT accept, threshold FROM decide('price', 10, 1, 120)"
PASS = [(False, pytest.approx(169.96, abs=0.01))]


@pytest.fixture
def copy_in(tmp_path, write_grid):
    """Copy tables for offers up to `most` into one folder, over whatever is there."""

    def copy(most):
        grid = write_grid(f"[problems.price]\nkind = 'offers'\noffers = 'uniform(0,{most})'", problem="price", n=10)
        stoptables.build(grid, tables=tmp_path / "tables")
        return shutil.copytree(tmp_path / "tables/current", tmp_path / "mixed", dirs_exist_ok=True)

    return copy


@pytest.fixture
def mixed(copy_in):
    copy_in(100)
    folder = copy_in(200)
    for file in list(folder.rglob("*.parquet")):
        file.with_name(f"._{file.name}").write_text("a sidecar from macOS")
    return folder


def stock(folder):
    connection = duckdb.connect()
    connection.execute("SET VARIABLE stoptables_snapshot = ?", [str(folder)])
    for name in ("views", "macros"):
        connection.execute((ROOT / f"queries/{name}.sql").read_text())
    return connection


def test_the_package_ignores_strays(mixed):
    with stoptables.connect(mixed) as tables:
        assert tables.lookup("price", 10) == stoptables.connect(mixed.parent / "tables").lookup("price", 10)
        assert not tables.decide("price", 10, t=1, offer=120).accept
        rows = tables.sql("SELECT 'price' AS problem, 10 AS n, 1 AS t, 120 AS observed")
        assert tables.decide_all(rows)["accept"].to_list() == [False]
        assert tables.sql(ASK).rows() == PASS


def test_stock_duckdb_and_an_export_ignore_strays(mixed, tmp_path):
    for connection in (stock(mixed), duckdb.connect(stoptables.export(tmp_path / "one.duckdb", mixed))):
        assert connection.sql(ASK).fetchall() == PASS
        assert connection.sql("SELECT count(*) FROM thresholds").fetchall() == [(10,)]


def test_a_connection_keeps_to_the_manifest_that_it_opened(copy_in):
    with stoptables.connect(copy_in(200)) as tables:
        copy_in(100)
        assert tables.sql(ASK).rows() == PASS
        assert tables.refresh()
        assert tables.sql(ASK)["accept"].item()


def test_in_stock_duckdb_a_missing_file_is_an_error_and_not_a_pass(small_tables, tmp_path):
    folder = shutil.copytree(small_tables / "current", tmp_path / "copy")
    shutil.rmtree(folder / "rules/problem=top_k/horizon=fixed")
    with pytest.raises(duckdb.IOException):
        stock(folder).sql("FROM decide('top_k', 100, 60, 2, k := 5)").fetchall()
    (folder / "manifest.json").unlink()
    with pytest.raises(duckdb.Error, match="no manifest"):
        stock(folder)
