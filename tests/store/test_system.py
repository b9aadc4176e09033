"""Windows and macOS, as far as they can be played here."""

import os
import subprocess
import sys
import threading
from pathlib import Path, PureWindowsPath

import pytest

import stoptables
from buckets import bucket_server, store  # noqa: F401
from stoptables.serve.database import is_plain
from stoptables.store import system
from stoptables.store.backend import parse_pointer
from stoptables.sweep import targets
from tiers import first_quick

LIKE_WINDOWS = [sys.executable, Path(__file__).with_name("like_windows.py")]
COMMAND = "from stoptables.cli.main import main; main()"
WHOLE_LIFE = """
import stoptables
tables = sys.argv[1]

def build(n):
    Path("grid.toml").write_text(f"[[sweep]]\\nproblem = 'best'\\nn = '1..{n}'")
    return stoptables.build("grid.toml", tables=tables, keep=2, grace=0).snapshot

def list_snapshots():
    return [one.snapshot for one in stoptables.status(tables).snapshots]

first = build(3)
with stoptables.connect(tables) as dataset:
    assert dataset.sql("SELECT count(*) FROM solutions").item() == 3
    names = [build(4), build(5)]
    assert dataset.lookup("best", 3).value == 0.5
    assert list_snapshots() == (names if "://" in tables else [first, *names])
    assert dataset.refresh() and dataset.decide("best", 5, t=3, rank=1).accept
build(5)
assert list_snapshots() == names
assert stoptables.rollback(tables) == names[0]
Path("empty").mkdir()
for output in ("one.duckdb", "one.duckdb", "empty"):
    stoptables.export(output, tables, force=True)
assert stoptables.verify("empty", sample=1).cells == 4 and stoptables.verify(tables, sample=1).ok
"""
HOLDER = """
from stoptables.store.folder_writer import writing
with writing(Path("tables"), 0):
    print("held", flush=True)
    sys.stdin.read()
"""


def run_like_windows(*words, cwd):
    return subprocess.run([*LIKE_WINDOWS, *words], capture_output=True, text=True, cwd=cwd, check=False)


@pytest.mark.parametrize("place", first_quick(1, ["folder", "bucket"]))
def test_a_datasets_whole_life_needs_nothing_that_windows_lacks(place, tmp_path, request):
    tables = "tables" if place == "folder" else request.getfixturevalue("store").address
    done = run_like_windows(WHOLE_LIFE, tables, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert list(tmp_path.glob(".stoptables-*")) == []


@pytest.mark.slow
def test_without_fcntl_a_second_build_exits_4_and_a_killed_one_holds_nothing(tmp_path, write_grid):
    stoptables.build(write_grid(problem="best", n=3), tables=tmp_path / "tables")  # `current` is a link
    words = (COMMAND, "build", write_grid(problem="best", n=4), "--tables", "tables")
    with subprocess.Popen(
        [*LIKE_WINDOWS, HOLDER], stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=tmp_path
    ) as holder:
        assert holder.stdout.readline() == b"held\n"
        assert run_like_windows(*words, cwd=tmp_path).returncode == 4
        holder.kill()
    done = run_like_windows(*words, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "tables/current").read_bytes().startswith(b"snapshots/000002-")


def test_a_rename_outlasts_a_brief_reader(tmp_path, monkeypatch):
    closed, rename = threading.Event(), os.replace

    def rename_unless_open(source, target):
        if not closed.is_set():
            closed.set()
            raise PermissionError
        rename(source, target)

    monkeypatch.setattr(system, "POSIX", False)
    monkeypatch.setattr(os, "replace", rename_unless_open)
    (tmp_path / "new").write_text("new")
    system.replace(tmp_path / "new", tmp_path / "current")
    assert (tmp_path / "current").read_text() == "new"


def test_backslashes_and_drives_do_no_harm(tmp_path, write_grid, monkeypatch):
    assert parse_pointer("snapshots\\000001-20300101T000000Z\r\n", "current") == "000001-20300101T000000Z"
    assert is_plain(PureWindowsPath("C:\\Users\\me\\tables"))

    def refuse(*_):
        raise ValueError("path is on mount 'C:', start on mount 'D:'")

    with monkeypatch.context() as patch:
        patch.setattr(targets.os.path, "relpath", refuse)
        stoptables.build(write_grid(problem="best", n=3), tables=tmp_path / "tables")
    write_grid(problem="best", n=[3, 4])
    assert stoptables.build(tables=tmp_path / "tables").solved == 1


def test_on_macos_the_disks_cache_is_emptied_before_and_after_the_switch(tmp_path, write_grid, monkeypatch):
    switched = []
    monkeypatch.setattr(system.fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(system.fcntl, "fcntl", lambda *_: switched.append((tmp_path / "tables/current").exists()))
    stoptables.build(write_grid(problem="best", n=3), tables=tmp_path / "tables")
    assert switched[-2:] == [False, True]


def test_a_lookup_in_a_folder_loads_nothing_for_buckets_or_windows(small_tables):
    script = "import stoptables, sys; stoptables.connect(sys.argv[1]).lookup('best', 3); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, small_tables], text=True).split()
    assert "stoptables.store.folder" in loaded
    assert {"filelock", "obstore", "stoptables.store.bucket", "stoptables.store.folder_writer"} & {*loaded} == set()
