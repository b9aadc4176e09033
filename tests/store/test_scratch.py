"""What a killed export leaves is removed by the next, and nothing else is."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys
import tempfile

import pytest

import stoptables
from stoptables.store.scratch import staging

# It stops for good once it has written something, at the step that would move or sync that.
EXPORTER = """
import os, shutil, sys, stoptables
os.fsync = shutil.move = lambda *_: (print("written", flush=True), sys.stdin.read())
stoptables.export(sys.argv[1], sys.argv[2])
"""


@pytest.mark.parametrize("output", ["plain/folder", "plain/one.duckdb", "k=9/one.duckdb"])
def test_the_next_export_removes_a_killed_ones_files_but_not_a_live_ones(tmp_path, write_grid, monkeypatch, output):
    tables, target, temporary = tmp_path / "tables", tmp_path / output, tmp_path / "temporary"
    stoptables.build(write_grid(problem="best", n=3), tables=tables)
    (mine := target.parent / ".stoptables-mine").mkdir(parents=True)
    temporary.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    command, environment = [sys.executable, "-c", EXPORTER, target, tables], {**os.environ, "TMPDIR": str(temporary)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as exporter:
        assert exporter.stdout.readline() == b"written\n"
        live = [*target.parent.rglob("*"), *temporary.rglob("*")]
        assert any(path.name == "export" for path in live)
        other = stoptables.export(target.with_name("other.duckdb"), tables)
        assert [path for path in live if not path.exists()] == []
        exporter.kill()
        exporter.wait()
    assert not target.exists()
    stoptables.export(target, tables)
    assert {*target.parent.iterdir(), *temporary.iterdir()} == {mine, other, target}


def test_a_link_with_a_scratch_folders_name_is_not_followed(tmp_path):
    (tmp_path / "mine").mkdir()
    (link := tmp_path / f".stoptables-{'0' * 24}").symlink_to("mine")
    with staging(tmp_path / "new", "made") as made:
        made.touch()
    assert list(link.iterdir()) == []


def test_without_locks_nothing_is_taken_for_a_leftover(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with staging(tmp_path / "a", "made") as first:
        first.touch()
        with staging(tmp_path / "b", "made") as second:
            second.touch()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]


def test_a_folder_that_was_removed_midway_is_not_published(tmp_path):
    def write():
        with staging(tmp_path / "new", "made") as made:
            shutil.rmtree(made.parent)
            (made / "the rest").mkdir(parents=True)

    with pytest.raises(stoptables.StoptablesError, match="removed while"):
        write()
    assert list(tmp_path.iterdir()) == []
