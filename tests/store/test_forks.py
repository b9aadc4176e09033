"""A forked child holds no lock but that of a snapshot which it can go on reading."""

import os
import signal
import subprocess
import sys

import pytest

import stoptables
from stoptables.store.folder_writer import writing
from stoptables.store.snapshots import open_snapshot

# The child forks off in the middle of a refresh, and lives until its input closes.
BUILDER = """
import logging, os, sys, stoptables

class Forker(logging.Handler):
    def emit(self, record):
        logger.removeHandler(self)
        if os.fork() == 0:
            print("forked", flush=True)
            sys.stdin.read()
            os._exit(0)
        if sys.argv[2] == "stay":
            sys.stdin.read()

logger = logging.getLogger("stoptables")
logger.setLevel(logging.DEBUG)
logger.addHandler(Forker())
stoptables.build(tables=sys.argv[1])
"""


@pytest.mark.parametrize("killed", [False, True])
def test_a_child_of_a_build_keeps_neither_its_lock_nor_its_old_snapshot(tmp_path, write_grid, killed):
    tables = tmp_path / "tables"
    stoptables.build(write_grid(problem="best", n=3), tables=tables)
    write_grid(problem="best", n=4)
    command = [sys.executable, "-c", BUILDER, tables, "stay" if killed else "go on"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as builder:
        assert builder.stdout.readline() == b"forked\n"
        if killed:
            with pytest.raises(stoptables.BusyError), writing(tables, 0):  # the child has not unlocked it for all
                pass
            builder.kill()
        assert builder.wait() == (-signal.SIGKILL if killed else 0)
        stoptables.build(tables=tables, keep=1, grace=0)
        assert len(stoptables.status(tables).snapshots) == 1


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("closer", ["parent", "child"])
def test_a_readers_snapshot_stays_until_parent_and_child_have_both_closed_it(tmp_path, write_grid, closer):
    tables = tmp_path / "tables"
    stoptables.build(write_grid(problem="best", n=3), tables=tables)
    snapshot, (started, start), (ended, end) = open_snapshot(tables), os.pipe(), os.pipe()
    if (child := os.fork()) == 0:
        try:
            if closer == "child":
                snapshot.close()
            os.write(start, b".")
            os.close(end)
            os.read(ended, 1)
        finally:
            os._exit(0)
    try:
        os.read(started, 1)
        if closer == "parent":
            snapshot.close()
        stoptables.build(write_grid(problem="best", n=4), tables=tables, keep=1, grace=0)
        assert snapshot.folder.exists()
    finally:
        for descriptor in (started, start, ended, end):
            os.close(descriptor)
        os.waitpid(child, 0)
    snapshot.close()
    stoptables.build(tables=tables, keep=1, grace=0)
    assert not snapshot.folder.exists()
