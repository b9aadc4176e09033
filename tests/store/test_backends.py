"""What holds in a folder and in a bucket alike. Each is looked at from outside, by its own means."""

import io
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import pytest

import stoptables
from buckets import bucket_server, store  # noqa: F401
from datasets import COMMAND, run
from stoptables.store.manifest import FORMAT
from stoptables.store.objects import Objects
from stoptables.store.snapshots import locate_tables, open_snapshot
from stoptables.sweep import jobs


class InFolder:
    def __init__(self, folder):
        self.folder, self.tables = folder, str(folder)

    def paths(self):
        return sorted(
            p.relative_to(self.folder).as_posix() for p in self.folder.rglob("*") if p.is_symlink() or p.is_file()
        )

    def read(self, path):
        return (self.folder / path).read_bytes()

    def write(self, path, data):
        (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / path).unlink(missing_ok=True)  # it may be a link
        (self.folder / path).write_bytes(data)

    def delete(self, path):
        (self.folder / path).unlink()


class InBucket:
    def __init__(self, bucket):
        self.bucket, self.tables = bucket, f"{bucket.address}/team/tables"

    def paths(self):
        return [key.removeprefix("team/tables/") for key in self.bucket.list_keys("team/tables/")]

    def read(self, path):
        return self.bucket.read(f"team/tables/{path}")

    def write(self, path, data):
        self.bucket.write(f"team/tables/{path}", data)

    def delete(self, path):
        self.bucket.delete(f"team/tables/{path}")


@pytest.fixture(params=["folder", "bucket"])
def place(request, tmp_path):
    return InFolder(tmp_path / "tables") if request.param == "folder" else InBucket(request.getfixturevalue("store"))


@pytest.fixture
def build(place, write_grid):
    """Build the cells of `best` for n from 1 to `last`."""
    return lambda last, **options: stoptables.build(
        write_grid(problem="best", n=f"1..{last}"), tables=place.tables, **options
    )


def list_snapshots(place):
    return sorted({path.split("/")[1] for path in place.paths() if path.startswith("snapshots/")})


def find_file(place, table):
    home = f"snapshots/{stoptables.status(place.tables).snapshot}/{table}/"
    return next(path for path in place.paths() if path.startswith(home))


def assert_holds(place, cells):
    verdict = stoptables.verify(place.tables, sample=1)
    assert (verdict.faults, verdict.cells) == ((), cells)


def test_a_refresh_solves_only_what_is_new_and_leaves_plain_parquet(place, build):
    first, planned, second, idle = build(5), build(7, dry_run=True), build(7), build(7)
    assert [(r.solved, r.published) for r in (first, planned, second, idle)] == [
        (5, True), (2, False), (2, True), (0, False),
    ]  # fmt: skip
    path = find_file(place, "solutions")
    assert path.startswith(f"snapshots/{second.snapshot}/solutions/problem=best/horizon=fixed/")
    assert pl.read_parquet(io.BytesIO(place.read(path)))["n"].to_list() == list(range(1, 8))


def test_every_name_of_a_snapshot_opens_it(place, build, tmp_path):
    first, second = build(2).snapshot, build(3).snapshot
    found = stoptables.status(place.tables)
    assert (found.path, found.damaged, found.strays) == (f"{place.tables}/snapshots/{second}", (), ())
    assert [(one.snapshot, one.current) for one in found.snapshots] == [(first, False), (second, True)]
    for address in (
        f"{place.tables}/",
        f"{place.tables}/current",
        found.path,
        stoptables.export(tmp_path / "x", place.tables),
    ):
        with stoptables.connect(address) as tables:
            assert (tables.snapshot, tables.lookup("best", 3).value) == (second, 0.5)
    with open_snapshot(locate_tables(place.tables), first) as snapshot:
        assert snapshot.manifest.cells == 2
    with pytest.raises(stoptables.InputError, match="unknown snapshot"):
        open_snapshot(locate_tables(place.tables), "../..")


def test_keep_grace_and_rollback(place, build):
    names = [build(last, keep=1).snapshot for last in (1, 2, 3, 4)]
    assert list_snapshots(place) == names
    assert not build(4, keep=3, grace=0).published
    assert list_snapshots(place) == names[1:]
    assert [stoptables.rollback(place.tables), stoptables.rollback(place.tables)] == [names[2], names[1]]
    with pytest.raises(stoptables.InputError, match="no snapshot before"):
        stoptables.rollback(place.tables)
    assert_holds(place, 2)
    assert stoptables.rollback(place.tables, to=names[3]) == names[3]
    assert_holds(place, 4)


@pytest.mark.parametrize("damage", ["missing", "short", "flipped"])
def test_a_damaged_file_is_named_and_mended(place, build, damage):
    build(5)
    assert_holds(place, 5)  # so that a cache has a sound copy
    data = bytearray(place.read(path := find_file(place, "rules")))
    data[100] ^= 4
    place.delete(path) if damage == "missing" else place.write(path, bytes(data[: 200 if damage == "short" else None]))
    (fault,) = stoptables.verify(place.tables).faults
    assert fault.startswith(f"{place.tables}/{path} ")
    if damage == "flipped":
        place.delete(path)
    assert len(stoptables.status(place.tables).damaged) == 1
    with pytest.raises(stoptables.StoptablesError, match="stoptables build"):
        stoptables.connect(place.tables)
    assert build(5).solved == 5
    assert_holds(place, 5)


def test_damaged_rows_are_not_copied(place, build):
    build(5)
    data = bytearray(place.read(path := find_file(place, "solutions")))
    data[300] ^= 1
    place.write(path, bytes(data))
    assert build(6).solved == 6
    assert_holds(place, 6)


@pytest.mark.parametrize("harm", ["no pointer", "a bad pointer", "no manifest", "a bad manifest"])
def test_a_lost_or_damaged_pointer_or_manifest_is_mended(place, build, harm):
    first, second = build(2).snapshot, build(3).snapshot
    path = "current" if "pointer" in harm else f"snapshots/{second}/manifest.json"
    place.delete(path) if harm.startswith("no") else place.write(path, b"{")
    with pytest.raises(stoptables.StoptablesError, match=r"stoptables (rollback|build)"):
        stoptables.connect(place.tables)
    if "bad" in harm:
        assert stoptables.rollback(place.tables, to=first if "pointer" in harm else None) == first
    assert stoptables.build(tables=place.tables).published
    assert_holds(place, 3)


def test_a_failed_worker_publishes_nothing(place, build, monkeypatch):
    build(2)
    before = place.paths()
    monkeypatch.setattr(jobs, "run", lambda job: 1 / 0)
    with pytest.raises(stoptables.StoptablesError, match="a worker failed"):
        build(3)
    assert place.paths() == before


@pytest.mark.slow
def test_a_build_that_is_killed_as_it_publishes_is_cleared_by_the_next(place, build, write_grid):
    build(2)
    grid = write_grid(problem=["best", "offers"], n="1..3", horizon=["fixed", "uniform", "poisson", "geometric"])
    with subprocess.Popen([*COMMAND, "build", grid, "--tables", place.tables], stderr=subprocess.DEVNULL) as killed:
        while killed.poll() is None and len(list_snapshots(place)) < 2:
            time.sleep(0.001)
        killed.kill()
    verdict = stoptables.verify(place.tables, sample=1)
    assert (verdict.faults, verdict.cells in (2, 24)) == ((), True)
    name = stoptables.build(grid, tables=place.tables, keep=1, grace=0).snapshot
    assert_holds(place, 24)
    assert {path for path in place.paths() if not path.startswith(f"snapshots/{name}/")} <= {
        "current",
        "stoptables.lock",
    }


@pytest.mark.slow
def test_racing_builds_lose_no_grid(place, write_grid):
    grids = [write_grid(name=f"{n}.toml", problem="best", n=n) for n in (3, 4, 5)]
    words = ("--tables", place.tables, "--wait", "--keep", "1", "--grace", "0")
    builds = [subprocess.Popen([*COMMAND, "build", grid, *words]) for grid in grids]
    assert [build.wait() for build in builds] == [0, 0, 0]
    assert_holds(place, 3)


def test_no_file_of_the_users_is_deleted_and_strays_are_named(place, build):
    old = build(1).snapshot
    mine = ["notes.txt", "work/x.draft", "snapshots/mine/a", f"snapshots/{old}/solutions/mine.parquet"]
    for path in mine:
        place.write(path, b"mine")
    assert stoptables.status(place.tables).strays == ("solutions/mine.parquet",)
    assert "not in the manifest" in stoptables.verify(place.tables).faults[0]
    new = build(2, keep=1, grace=0).snapshot
    assert {path for path in place.paths() if new not in path} == {*mine, "current", "stoptables.lock"}


def test_a_snapshot_that_is_gone_is_said_to_be(place, build):
    old = build(1).snapshot
    build(2, keep=1, grace=0)
    with pytest.raises(stoptables.NotStoredError, match="--keep"):
        stoptables.connect(f"{place.tables}/snapshots/{old}")


def test_a_place_that_holds_something_else_is_refused(place, build, write_grid):
    with pytest.raises(stoptables.NotStoredError, match="there are no tables in"):
        stoptables.connect(place.tables)
    place.write("thesis.tex", b"mine")
    with pytest.raises(stoptables.InputError, match="not a dataset"):
        build(1)
    assert place.paths() == ["thesis.tex"]
    place.delete("thesis.tex")
    name = build(1).snapshot
    for inside in ("current", f"snapshots/{name}", f"snapshots/{name}/more"):
        with pytest.raises(stoptables.InputError, match="is a snapshot"):
            stoptables.build(write_grid(problem="best", n=2), tables=f"{place.tables}/{inside}")


def test_format_1_opens_refreshes_and_rolls_back(place):
    source = Path(__file__).parent / "format_1"
    for path in filter(Path.is_file, (source / "tables").rglob("*")):
        place.write(path.relative_to(source / "tables").as_posix(), path.read_bytes())
    assert_holds(place, 7)
    assert stoptables.build(source / "grid.toml", tables=place.tables).published
    assert_holds(place, 7)
    assert stoptables.status(place.tables).format == FORMAT
    stoptables.rollback(place.tables)
    assert json.loads(run("status", "--tables", place.tables, "--format", "json").stdout)["format"] == 1


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError("no answer"), MemoryError()], ids=repr)
def test_a_switch_is_a_success_whatever_cuts_it_short(place, build, monkeypatch, caplog, error):
    """The failure comes before the writer has learned that its switch was made."""

    def fail_after(real, is_switch):
        def call(*arguments):
            result = real(*arguments)
            if is_switch(*arguments):
                raise error
            return result

        return call

    first = build(1).snapshot
    monkeypatch.setattr(os, "replace", fail_after(os.replace, lambda _, target: Path(target).name == "current"))
    monkeypatch.setattr(Objects, "put_if", fail_after(Objects.put_if, lambda _, key, *__: key.endswith("/current")))
    report = build(2)
    assert (report.published, report.solved, report.snapshot) == (True, 1, stoptables.status(place.tables).snapshot)
    assert f"{report.snapshot} is current, but" in caplog.text
    assert stoptables.rollback(place.tables) == first == stoptables.status(place.tables).snapshot


# The command, with a signal at the switch, another as it finds out what happened, and a third as it reports.
SIGNALLED = """
import os, signal, sys
from stoptables.cli import main, output
from stoptables.store import backend, objects

def signal_after(owner, name, when=lambda *_: True):
    real = getattr(owner, name)
    def call(*arguments):
        result = real(*arguments)
        if when(*arguments):
            signal.raise_signal(signal.SIGTERM)
        return result
    setattr(owner, name, call)

signal_after(os, "replace", lambda _, target: str(target).endswith("current"))
signal_after(objects.Objects, "put_if", lambda _, key, *__: key.endswith("current"))
signal_after(backend.Writer, "has_switched")
signal_after(output, "print_record")
main.main()
"""


@pytest.mark.slow
def test_the_command_reports_a_switch_that_a_signal_follows(place, build):
    first = build(1).snapshot
    for words in (["build", "--rebuild"], ["rollback"]):
        command = [sys.executable, "-c", SIGNALLED, *words, "--tables", place.tables, "--format", "json"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        report = json.loads(done.stdout)
        assert (done.returncode, report["snapshot"]) == (0, stoptables.status(place.tables).snapshot)
        assert report.get("published", report["snapshot"] == first)
        assert "stopped early: interrupted by SIGTERM" in done.stderr
