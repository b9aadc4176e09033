"""All or nothing: whatever goes wrong, readers see the old snapshot or the new, and the next run mends it."""

import errno
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import stoptables
from datasets import COMMAND, contents, files, run
from stoptables.store.folder_writer import FolderWriter, writing
from tiers import ALL_SEEDS

CALLS = ("fsync", "link", "mkdir", "replace", "rmdir", "symlink", "unlink", "utime")


class Refresh:
    """A dataset whose next build reuses rows, adds and drops a partition, and removes a snapshot."""

    def __init__(self, folder, write_grid):
        self.start, self.tables = folder / "start", folder / "tables"
        for n in (3, 4):
            stoptables.build(write_grid(problem=["best", "kth_best"], n=f"1..{n}"), tables=self.start)
        stoptables.build(write_grid(problem=["best", "offers"], n="1..5"), tables=folder / "clean")
        self.old, self.new = contents(self.start / "current"), contents(folder / "clean/current")

    def reset(self):
        shutil.rmtree(self.tables, ignore_errors=True)
        shutil.copytree(self.start, self.tables, symlinks=True)

    def build(self):
        return stoptables.build(tables=self.tables, keep=2, grace=0)

    def check(self):
        """Whether the failed run had published. Either way the next one ends as a clean build."""
        found = contents(self.tables / "current")
        assert found in (self.old, self.new)
        self.build()
        assert contents(self.tables / "current") == self.new
        assert len(list((self.tables / "snapshots").iterdir())) == 2
        assert not list((self.tables / "work").iterdir())
        return found == self.new


@pytest.fixture
def refresh(tmp_path, write_grid):
    return Refresh(tmp_path, write_grid)


class Death(BaseException):
    pass


@pytest.mark.parametrize("failure", ["a full disk", "death"])
@pytest.mark.slow
def test_each_file_system_step_may_fail(refresh, failure):
    """A full disk fails one step. Death fails that step and all after it, so nothing is tidied."""
    published, stride = [], 1 if ALL_SEEDS else 3
    for victim in itertools.count(0, stride):
        refresh.reset()
        steps = itertools.count()

        def failing(real, victim=victim, steps=steps):
            def call(*arguments, **options):
                if str(refresh.tables) in str(arguments) or isinstance(arguments[0], int):
                    step = next(steps)
                    if step == victim or (step > victim and failure == "death"):
                        raise Death if failure == "death" else OSError(errno.ENOSPC, "No space left on device")
                return real(*arguments, **options)

            return call

        with pytest.MonkeyPatch.context() as patch:
            for name in CALLS:
                patch.setattr(os, name, failing(getattr(os, name)))
            patch.setattr(Path, "write_bytes", failing(Path.write_bytes))
            try:
                reported = refresh.build().published
            except (Death, stoptables.StoptablesError) as error:
                reported = False
                assert isinstance(error, Death) or "No space left" in str(error)  # noqa: PT017
        published.append(refresh.check())
        assert reported == published[-1]
        if next(steps) <= victim:
            break
    assert published.count(False) * stride > 40
    assert published.count(True) * stride > 10


def test_all_is_synced_before_the_switch(refresh, monkeypatch):
    refresh.reset()
    synced, at_switch, fsync, replace = set(), set(), os.fsync, os.replace

    def replacing(source, target):
        if Path(target).name == "current":
            at_switch.update(synced)
        replace(source, target)

    monkeypatch.setattr(os, "fsync", lambda descriptor: (synced.add(os.fstat(descriptor).st_ino), fsync(descriptor)))
    monkeypatch.setattr(os, "replace", replacing)
    inherited = {path.stat().st_ino for path in (refresh.tables / "current").rglob("*.parquet")}
    refresh.build()
    home = (refresh.tables / "current").resolve()
    assert {path.stat().st_ino for path in (home.parent, home, *home.rglob("*"))} - inherited <= at_switch


@pytest.mark.slow
def test_a_real_limit_on_file_size_fails_cleanly(refresh):
    import resource

    refresh.reset()
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))  # noqa: E731
    done = run("build", "--tables", refresh.tables, "--format", "json", preexec_fn=limit)
    assert (done.returncode, json.loads(done.stdout)["exit_code"]) == (1, 1)
    assert "File too large" in done.stderr
    assert "Traceback" not in done.stderr
    assert not refresh.check()


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    """A grid of many batches, and its rows."""
    grid = tmp_path_factory.mktemp("slow") / "grid.toml"
    grid.write_text('[[sweep]]\nproblem = "top_k"\nn = "100000..100400"\nk = [10, 20]\nhorizon = "uniform"')
    stoptables.build(grid, tables=grid.parent / "clean")
    return grid, contents(grid.parent / "clean/current")


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
@pytest.mark.slow
def test_a_killed_build_keeps_the_old_snapshot_and_its_finished_work(slow, tmp_path, write_grid, number):
    tables = tmp_path / "tables"
    stoptables.build(write_grid(problem="best", n=5), tables=tables)
    old = contents(tables / "current")
    command = [*COMMAND, "build", slow[0], "--tables", tables, "--workers", "1", "--format", "json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as build:
        while not list(tables.glob("work/*.npz")):
            assert build.poll() is None
            time.sleep(0.005)
        build.send_signal(number)
        output, errors = build.communicate()
    if number != signal.SIGKILL:
        assert (build.returncode, json.loads(output)["error"]) == (1, f"interrupted by {number.name}")
        assert "Traceback" not in errors
    assert contents(tables / "current") == old
    report = stoptables.build(slow[0], tables=tables)
    assert 0 < report.solved < report.cells
    assert contents(tables / "current") == slow[1]


def test_a_spoiled_batch_in_the_work_folder_is_solved_again(tmp_path):
    import numpy as np

    from stoptables.store.work import Work

    work, name = Work(tmp_path), "a" * 24
    work.keep_batch(name, {"solutions": {"value": np.arange(100.0)}})
    assert work.has_batch(name)
    (file,) = tmp_path.glob("work/*")
    data = bytearray(file.read_bytes())
    data[500] ^= 1
    file.write_bytes(data)
    assert not work.has_batch(name)


def test_a_second_build_exits_4_or_waits(tmp_path, write_grid):
    words = ("build", write_grid(problem="best", n=5), "--tables", tmp_path / "tables")
    with writing(tmp_path / "tables", 0):
        assert run(*words).returncode == run(*words, "--wait-for", 0.1).returncode == 4
        waiting = subprocess.Popen([*COMMAND, *words, "--wait"], stderr=subprocess.PIPE, text=True)
        assert "Waiting" in waiting.stderr.readline()
        assert not (tmp_path / "tables/current").exists()
    waiting.communicate()
    assert (waiting.returncode, stoptables.status(tmp_path / "tables").cells) == (0, 1)


@pytest.mark.slow
def test_racing_builds_lose_no_grid(tmp_path, write_grid):
    grids = [write_grid(name=f"{n}.toml", problem="best", n=n) for n in (3, 4, 5)]
    builds = [subprocess.Popen([*COMMAND, "build", grid, "--tables", tmp_path / "tables", "--wait"]) for grid in grids]
    assert [build.wait() for build in builds] == [0, 0, 0]
    stoptables.build(*grids, tables=tmp_path / "clean")
    assert contents(tmp_path / "tables/current") == contents(tmp_path / "clean/current")


READER = """
import pathlib, sys, stoptables
seen = set()
while not pathlib.Path(sys.argv[2]).exists():
    with stoptables.connect(sys.argv[1]) as tables:
        sizes = [tables.sql(f"SELECT max(n) FROM {table}").item() for table in ("solutions", "rules", "thresholds")]
        assert len(set(sizes)) == 1 and tables.lookup("offers", sizes[0]).max_steps == sizes[0], sizes
        print(sizes[0], flush=True)
"""


@pytest.mark.slow
def test_a_reader_loops_through_refreshes_and_clean_ups(tmp_path, write_grid):
    tables, sizes, seen = tmp_path / "tables", itertools.count(1), set()

    def build():
        stoptables.build(write_grid(problem=["best", "offers"], n=f"1..{next(sizes)}"), tables=tables, keep=1, grace=0)

    build()
    with subprocess.Popen([sys.executable, "-c", READER, tables, tmp_path / "stop"], stdout=subprocess.PIPE) as reader:
        listener = threading.Thread(target=lambda: [seen.add(line) for line in reader.stdout])
        listener.start()
        while len(seen) < 15 and reader.poll() is None:
            build()
        (tmp_path / "stop").touch()
        listener.join()
    assert reader.returncode == 0


def test_an_open_connection_stays_on_its_snapshot_until_it_asks(tmp_path, write_grid):
    tables = tmp_path / "tables"
    stoptables.build(write_grid(problem="best", n=3), tables=tables)
    with stoptables.connect(tables) as dataset:
        for n in (4, 5):
            stoptables.build(write_grid(problem="best", n=n), tables=tables, keep=1, grace=0)
        assert dataset.lookup("best", 3).skip == 1
        assert len(stoptables.status(tables).snapshots) == 2
        assert (dataset.refresh(), dataset.refresh()) == (True, False)
        assert dataset.sql("SELECT n FROM solutions").item() == 5
        stoptables.build(tables=tables, keep=1, grace=0)
        assert len(stoptables.status(tables).snapshots) == 1


def test_a_snapshots_grace_period_starts_when_it_stops_being_current(tmp_path, write_grid):
    tables = tmp_path / "tables"
    first = stoptables.build(write_grid(problem="best", n=3), tables=tables).snapshot
    for still_kept in (True, False):
        os.utime(tables / "snapshots" / first, (0, 0))
        stoptables.build(write_grid(problem="best", n=4), tables=tables, keep=1)
        assert (tables / "snapshots" / first).exists() == still_kept


def test_everything_works_without_links(tmp_path, write_grid, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    monkeypatch.setattr(os, "symlink", refuse)
    tables = tmp_path / "tables"
    for problems in (["best"], ["best", "offers"]):
        stoptables.build(write_grid(problem=problems, n=10), tables=tables)
    assert (tables / "current").is_file()
    for place in (tables, tables / "current"):
        with stoptables.connect(place) as dataset:
            assert dataset.lookup("best", 10).skip == 3
    stoptables.rollback(tables)
    assert stoptables.verify(tables).cells == 1


def test_a_folder_that_holds_something_else_is_refused(tmp_path, write_grid):
    grid = write_grid(problem="best", n=3)
    stoptables.build(grid, tables=tmp_path / "tables")
    before = files(tmp_path)
    for place, cause in (
        (".", "not a dataset"),
        ("grid.toml/t", "not a folder"),
        ("tables/current/t", "is a snapshot"),
    ):
        with pytest.raises(stoptables.InputError, match=cause):
            stoptables.build(grid, tables=tmp_path / place)
    assert files(tmp_path) == before


def test_no_file_of_the_users_is_ever_deleted(tmp_path, write_grid):
    tables = tmp_path / "tables"
    old = tables / "snapshots" / stoptables.build(write_grid(problem="best", n=3), tables=tables).snapshot
    (tables / "snapshots/mine").mkdir()
    mine = [tables / "notes.txt", tables / "work/x.tmp", tables / "snapshots/mine/a", old / "solutions/mine.parquet"]
    for file in mine:
        file.write_text("mine")
    for n in (4, 5):
        stoptables.build(write_grid(problem="best", n=n), tables=tables, keep=1, grace=0)
    assert all(file.read_text() == "mine" for file in mine)
    assert list(files(old)) == [Path("solutions/mine.parquet")]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no /dev/full")
def test_a_build_that_cannot_write_its_report_has_published_all_the_same(tmp_path, write_grid):
    command = [*COMMAND, "build", write_grid(problem="best", n=3), "--tables", tmp_path / "tables"]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 0
    assert f"{stoptables.status(tmp_path / 'tables').snapshot} is current" in done.stderr


def test_work_that_no_grid_wants_goes_before_anything_is_written(tmp_path, write_grid, monkeypatch):
    tables, replace = tmp_path / "tables", os.replace
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
        patch.setattr(FolderWriter, "publish", lambda *_: 1 / 0)
        stoptables.build(write_grid(problem="top_k", n="1..9"), tables=tables)
    unwanted = list(tables.glob("work/*.rules.parquet"))

    def replace_if_there_is_room(source, target):
        if any(file.exists() for file in unwanted):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_if_there_is_room)
    assert unwanted
    assert stoptables.build(write_grid(problem="best", n=3), tables=tables).published
