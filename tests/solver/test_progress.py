"""A long solve says so, shows how far it is, and stops on Ctrl-C."""

import logging
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import stoptables
from reference import cell_of
from stoptables.model import limits
from stoptables.solver import progress

COMMAND = str(Path(sys.executable).with_name("stoptables"))
LONG = {"problem": "top_k", "n": 400_000, "k": 40_000}  # takes about a minute


class InterruptOnProgress(logging.Handler):
    def emit(self, record):
        if getattr(record, "share", None):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            logging.getLogger("stoptables").removeHandler(self)


@pytest.mark.parametrize(
    "ask",
    [LONG, {"problem": "expected_rank", "n": 10**8, "picks": 5}],
    ids=["rewards", "losses"],
)
def test_ctrl_c_stops_the_kernel_and_leaves_the_solver_usable(ask, monkeypatch, caplog):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.01)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_RECORDS", 0.01)
    monkeypatch.setattr(progress, "_SECONDS_TO_STOP", 20)
    monkeypatch.setattr(logging.getLogger("stoptables"), "handlers", [InterruptOnProgress()])
    caplog.set_level(logging.DEBUG, "stoptables")
    with pytest.raises(KeyboardInterrupt):
        stoptables.solve(**ask)
    for thread in threading.enumerate():
        if thread.name == "stoptables-kernel":
            thread.join(2)
    assert not [
        thread for thread in threading.enumerate() if thread.name in ("stoptables-kernel", "stoptables-progress")
    ]
    assert any(message.endswith("backward pass.") for message in caplog.messages)
    assert stoptables.solve("best", 10).skip == 3


@pytest.mark.slow
@pytest.mark.parametrize(("command", "number"), [("solve", signal.SIGINT), ("compare", signal.SIGTERM)])
def test_the_command_warns_shows_progress_and_ends_with_one_line(command, number):
    words = [COMMAND, command, "top_k", "--n", "400000", "--k", "40000"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        try:
            first = run.stderr.readline()
            assert any(line.startswith("Solving top_k n=400000") for line in run.stderr)
            run.send_signal(number)
            last = [line for line in run.stderr if not line.startswith(("Solving", "Compiling"))]
            assert (run.wait(), run.stdout.read()) == (1, "")
        finally:
            run.kill()
    assert first.startswith("warning: top_k n=400000 k=40000 picks=1 horizon=fixed may take about")
    assert last == [f"error: interrupted by {number.name}\n"]


def test_a_program_without_logging_gets_lines_on_standard_error(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(logging.getLogger("stoptables"), "hasHandlers", lambda: False)
    stoptables.solve("top_k", 10**7, 5)
    assert capsys.readouterr().err.startswith("Solving top_k n=10000000 k=5 picks=1 horizon=fixed: 0 s")


def test_gigabytes_are_announced_and_everyday_cells_are_not(caplog):
    for ask in ({"problem": "top_k", "n": 50_000, "k": 5000}, {"problem": "squared_rank", "n": 10**8}):
        with progress.watching("it", limits.forecast(cell_of(ask), thresholds=False)):
            assert caplog.messages == []
    with progress.watching("it", limits.forecast(cell_of({"problem": "offers", "n": 10**8}), thresholds=True)):
        assert "GB of memory" in caplog.text


def test_an_error_in_a_watched_kernel_reaches_the_caller():
    with pytest.raises(ZeroDivisionError), progress.watching("it", None):
        progress.run_interruptibly(divmod, (1, 0))
