"""Exports to files and buckets: what they refuse, and what their readers can count on."""

import json
import re
import sqlite3
from contextlib import closing

import duckdb
import pytest

import stoptables
from buckets import bucket_server, store  # noqa: F401
from datasets import read_query, run
from stoptables import InputError, NotStoredError


def test_a_decision_in_sqlite_scans_no_table(segmented, tmp_path):
    ask, cell = read_query("exports.md", "ASK"), "problem=? AND horizon=? AND n=? AND k=? AND picks=?"
    with closing(sqlite3.connect(stoptables.export(tmp_path / "a.sqlite", segmented))) as database:

        def explain(query):
            values = dict.fromkeys(re.findall(r":(\w+)", query))
            return "\n".join(row[3] for row in database.execute(f"EXPLAIN QUERY PLAN {query}", values))

        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert f"accepts USING PRIMARY KEY ({cell} AND segment=? AND picks_left=? AND t_" in explain(ask)
        assert "SCAN" not in explain(ask)
        assert explain(ask.replace(" AND segment = :segment", "")).count(cell) == 2  # as a released manual had it
        assert "segment=?" in explain("SELECT n FROM solutions WHERE problem = :problem AND segment = :segment")


@pytest.mark.parametrize("address", ["postgresql://a@b@127.0.0.1/shop", "host=127.0.0.1 dbname=shop"])
def test_advice_on_an_address_is_not_hidden_as_a_login(source, address):
    with pytest.raises(InputError, match="DATABASE") as refusal:
        stoptables.export(address, source)
    assert str(refusal.value) in run("export", address, "--tables", source).stderr


def test_the_duckdb_file_has_the_storage_of_release_1_2(source, tmp_path):
    with duckdb.connect(stoptables.export(tmp_path / "a.duckdb", source), read_only=True) as database:
        [(tags,)] = database.sql("SELECT tags FROM duckdb_databases() WHERE database_name = 'a'").fetchall()
    assert tags["storage_version"] == "v1.2.0+"


@pytest.mark.parametrize("name", ["it's ?#%41 [k=9].sqlite", "it's.duckdb", "A.SQLITE"])
def test_a_files_name_is_only_a_name(source, tmp_path, name):
    folder = tmp_path / name.rpartition(".")[0]
    folder.mkdir()
    assert stoptables.export(folder / name, source, problem="die").is_file()
    assert list(folder.iterdir()) == [folder / name]


@pytest.mark.parametrize(("name", "log"), [("a.sqlite", "-wal"), ("a.sqlite", "-journal"), ("a.duckdb", ".wal")])
def test_a_file_is_replaced_only_by_force_and_never_under_its_log(source, tmp_path, name, log):
    (file := tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="--force"):
        stoptables.export(file, source)
    (tmp_path / f"{name}{log}").write_text("changes")
    with pytest.raises(InputError, match="holds changes"):
        stoptables.export(file, source, force=True)
    assert file.read_text() == "mine"
    (tmp_path / f"{name}{log}").unlink()
    assert stoptables.export(file, source, force=True).stat().st_size > 10_000


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"problem": "dye"}, InputError, "Did you mean 'die'"),
        ({"horizon": "shorts"}, InputError, "Did you mean 'short'"),
        ({"problem": []}, InputError, "one or more names"),
        ({"problem": 3}, InputError, "one or more names"),
        ({"problem": ""}, InputError, "unknown problem"),
        ({"problem": ["die", "squared_rank"]}, NotStoredError, "squared_rank is not in the tables"),
        ({"horizon": "poisson"}, NotStoredError, "poisson is not in the tables"),
        ({"problem": "die", "horizon": "short"}, NotStoredError, "It is stored under binomial"),
        ({"problem": "die", "horizon": ["fixed", "short"]}, NotStoredError, "It is stored for offers, slots"),
        ({"schema": "mine"}, InputError, "only for an export to postgresql"),
    ],
)
def test_a_name_that_brings_no_cell_is_refused(source, tmp_path, options, error, message):
    with pytest.raises(error, match=message):
        stoptables.export(tmp_path / "a.sqlite", source, **options)
    assert list(tmp_path.iterdir()) == []


def test_a_part_does_not_tell_of_other_problems(source, tmp_path):
    folder = stoptables.export(tmp_path / "part", source, problem="die")
    assert "cheap" not in (folder / "manifest.json").read_text()


def test_a_bucket_takes_only_a_new_folder_outside_the_dataset(store, write_grid):  # noqa: F811
    stoptables.build(write_grid(problem=["best", "top_k"], n=3), tables=(tables := f"{store.address}/tables"))
    assert stoptables.export(f"{store.address}/out/", tables) == f"{store.address}/out"
    keys = store.list_keys()
    for place, cause in (("tables/x", "inside the dataset"), ("out", "empty folder"), ("a.sqlite", "not a .sqlite")):
        with pytest.raises(InputError, match=cause):
            stoptables.export(f"{store.address}/{place}", tables, problem="best", force=True)
    assert store.list_keys() == keys


def test_the_command_takes_several_names(source, tmp_path):
    names = ["--problem", "die", "--problem", "slots", "--horizon", "fixed", "--horizon", "short"]
    done = run("export", tmp_path / "part", *names, "--tables", source, "--format", "json")
    note = f"The export holds 6 cells of {stoptables.status(source).snapshot}.\n"
    assert (json.loads(done.stdout), done.stderr) == ({"exported": str(tmp_path / "part")}, note)
    covered = [(c.problem, c.horizon) for c in stoptables.status(tmp_path / "part").coverage]
    assert covered == [("die", "fixed"), ("slots", "fixed"), ("slots", "short")]


@pytest.mark.parametrize("name", ["policy.html", "policy.csv", "policy.XLSX", "a.sqlite3", "run.2027", "tables.v2"])
def test_a_folder_that_is_named_like_a_file_brings_a_warning(source, tmp_path, caplog, name):
    assert (stoptables.export(tmp_path / name, source, problem="die") / "manifest.json").is_file()
    assert ("will be a folder of Parquet" in caplog.text) == (not name.startswith(("run", "tables")))


@pytest.mark.parametrize("name", ["out", "out.duckdb", "out.sqlite"])
def test_a_destination_without_room_is_named(source, tmp_path, name):
    import resource

    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))  # noqa: E731
    done = run("export", tmp_path / name, "--tables", source, preexec_fn=limit)
    assert done.stderr.startswith(f"error: cannot write {tmp_path / name}: ")
    assert (done.returncode, "verify" in done.stderr, list(tmp_path.iterdir())) == (1, False, [])
