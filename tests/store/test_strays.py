"""Files that no manifest lists are named by `status`, and change nothing else."""

import json
import shutil
from dataclasses import fields

import duckdb
import pytest

import stoptables
from datasets import contents, files, run


@pytest.fixture
def littered(tmp_path, write_grid):
    """A dataset whose snapshot also holds another's rows and some litter, its strays, and its rows without them."""
    tables = tmp_path / "tables"
    stoptables.build(write_grid(problem="offers", n=9), tables=tmp_path / "other")
    stoptables.build(write_grid(problem="offers", n=10), tables=tables)
    home, rows = (tables / "current").resolve(), contents(tables / "current")
    before = files(home)
    shutil.copytree(tmp_path / "other/current/thresholds", home / "thresholds", dirs_exist_ok=True)
    (home / "solutions/problem=offers/horizon=fixed/._x.parquet").write_text("attributes")
    (home / "new/deep").mkdir(parents=True)
    (home / "new/deep/\x1b[31m").write_text("mine")
    strays = [path.as_posix() for path in files(home).keys() - before.keys()]
    (home / "loop").symlink_to(home)
    assert len(strays) == 3
    return tables, sorted([*strays, "loop"]), rows


def test_status_names_strays_and_says_whom_they_harm(littered):
    tables, strays, _ = littered
    found = stoptables.status(tables)
    assert (list(found.strays), found.damaged) == (strays, ())
    assert [field.name for field in fields(found)][9:11] == ["coverage", "strays"]
    assert json.loads(run("status", "--tables", tables, "--format", "json").stdout)["strays"] == strays
    done = run("status", "--tables", tables)
    assert done.returncode == 0
    assert [stray for stray in strays if stray.replace("\x1b", "\\x1b") not in done.stdout] == []
    assert "other engines" in done.stderr


def test_a_clean_snapshot_has_no_strays_and_no_warning(small_tables):
    assert stoptables.status(small_tables).strays == ()
    done = run("status", "--tables", small_tables)
    assert ("strays" in done.stdout, done.stderr) == (False, "")


def test_strays_reach_no_export_and_no_new_snapshot(littered, tmp_path, write_grid):
    tables, strays, rows = littered
    assert contents(stoptables.export(tmp_path / "copy", tables)) == rows
    assert not stoptables.build(tables=tables).published
    grid = write_grid(problem="offers", n=[9, 10])
    assert stoptables.build(tables=tables).solved == 1
    stoptables.build(grid, tables=tmp_path / "clean")
    assert contents(tables / "current") == contents(tmp_path / "clean/current")
    stoptables.rollback(tables)
    assert list(stoptables.status(tables).strays) == strays


def test_a_file_named_like_a_snapshot_is_none(tmp_path, write_grid):
    tables = tmp_path / "tables"
    stoptables.build(write_grid(problem="best", n=3), tables=tables)
    (stray := tables / "snapshots/000000-20200101T000000Z").write_text("mine")
    new = stoptables.build(write_grid(problem="best", n=4), tables=tables, keep=1, grace=0).snapshot
    assert [one.snapshot for one in stoptables.status(tables).snapshots] == [new]
    assert stray.read_text() == "mine"


def test_an_export_copied_into_a_dataset_does_not_stand_in_for_it(tmp_path, write_grid):
    tables = tmp_path / "tables"
    first = stoptables.build(write_grid(problem="best", n=3), tables=tables).snapshot
    stoptables.export(tmp_path / "copy", tables)
    second = stoptables.build(write_grid(problem="best", n=4), tables=tables).snapshot
    shutil.copytree(tmp_path / "copy", tables, dirs_exist_ok=True)
    assert stoptables.status(tables).snapshot == second
    assert stoptables.rollback(tables) == first
    assert stoptables.build(tables=tables).published


def test_a_folder_with_only_a_desktops_litter_is_empty(tmp_path, write_grid):
    (tmp_path / "tables").mkdir()
    for name in ("._.DS_Store", "Thumbs.db"):
        (tmp_path / "tables" / name).touch()
    assert stoptables.build(write_grid(problem="best", n=3), tables=tmp_path / "tables").published


def test_strays_reach_no_exported_database(littered, tmp_path):
    tables, _, rows = littered
    with duckdb.connect(stoptables.export(tmp_path / "one.duckdb", tables)) as database:
        counts = {name: database.execute(f"SELECT count(*) FROM {name}").fetchone()[0] for name in rows}
    assert counts == {name: len(found) for name, found in rows.items()}
