"""A connection inherited through fork, as under gunicorn's preload or `multiprocessing`."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

SCRIPT = """
import gc, os, sys, threading
import polars as pl
import stoptables

tables = stoptables.connect(sys.argv[1])
half = pl.DataFrame({"problem": "best", "n": 100, "t": [37, 38], "observed": 1})
rows = pl.concat([half, half], rechunk=False)


def ask():
    assert tables.lookup("best", 100).accepts(38, 1)
    assert tables.lookup("die", 3).thresholds["threshold"][0] == 4.25
    assert tables.decide("best", 100, t=38, rank=1).accept
    assert tables.decide_all(rows)["accept"].to_list() == [False, True] * 2
    assert tables.sql("SELECT skip FROM solution('best', 100)").item() == 37


def forked(work):
    if child := os.fork():
        assert os.waitpid(child, 0)[1] == 0, work.__name__
    else:
        work()
        sys.exit()  # with all that Python does at exit


def close():
    tables.close()


def drop():
    global tables
    del tables
    gc.collect()


def nothing():
    pass


def ask_and_fork_again():
    assert not tables.refresh()
    ask()
    forked(ask)
    tables.close()


def hold():
    with tables._statement("SELECT 1", None), tables._decide_all_turn, tables._reading.groups._turn:
        held.set()
        done.wait()


ask()
tables.sql("CREATE TEMP TABLE mine AS SELECT 7")
for work in (nothing, close, drop):
    forked(work)
held, done = threading.Event(), threading.Event()
threading.Thread(target=hold, daemon=True).start()
held.wait()
for work in (close, ask_and_fork_again):
    forked(work)
done.set()
ask()
assert tables.sql("FROM mine").item() == 7
tables.close()
print("done")
"""


@pytest.mark.parametrize("name", ["plain", "read=through a link"])
@pytest.mark.slow
def test_a_child_may_use_close_or_ignore_a_connection_and_the_parent_goes_on(small_tables, tmp_path, name):
    shutil.copytree(small_tables / "current", tmp_path / name)
    (tmp_path / "temporary").mkdir()
    with subprocess.Popen(
        [sys.executable, "-c", SCRIPT, tmp_path / name],
        stdout=subprocess.PIPE,
        text=True,
        env={**os.environ, "TMPDIR": str(tmp_path / "temporary")},
        start_new_session=True,
    ) as process:
        try:
            assert process.communicate(timeout=120)[0] == "done\n"
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # a child that hangs
    assert list((tmp_path / "temporary").iterdir()) == []
