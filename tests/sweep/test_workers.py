"""Builds on a real Dask cluster, with every port on 127.0.0.1."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import dask
import pytest
from distributed import Client, LocalCluster

import stoptables
from datasets import COMMAND, ROOT, contents, run
from stoptables.sweep import cells, cluster

GRID = {"problem": ["top_k", "offers"], "n": "1..80", "k": [1, 3], "horizon": ["fixed", "poisson"]}


@pytest.fixture
def scheduler():
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as local:
        yield local


@pytest.fixture
def start_worker(scheduler, tmp_path):
    started = []

    def start(**environment):
        home = tmp_path / f"worker{len(started)}"
        home.mkdir()
        local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard", "--no-nanny"]
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address, "--nthreads", "1"]
        started.append(subprocess.Popen([*command, *local], cwd=home, env={**os.environ, **environment}))
        with Client(scheduler.scheduler_address, set_as_default=False) as client:
            client.wait_for_workers(len(started), timeout=120)
        return started[-1]

    yield start
    for worker in started:
        worker.kill()
        worker.wait()


@pytest.mark.slow
def test_a_cluster_gives_the_same_rows_though_it_loses_a_worker(
    scheduler, start_worker, write_grid, tmp_path, monkeypatch
):
    grid, doomed, most = write_grid(**GRID), start_worker(), 0
    start_worker()
    stoptables.build(grid, tables=tmp_path / "local")
    monkeypatch.setattr(cells, "_BATCH_ROWS", 300)
    finished = threading.Event()

    def watch():
        nonlocal most
        while not finished.is_set():
            tasks = list(scheduler.scheduler.tasks.values())
            most = max(most, sum(task.state in ("queued", "processing") for task in tasks))
            if most >= 4 and doomed.poll() is None:  # by now both workers have batches
                doomed.send_signal(signal.SIGKILL)
            time.sleep(0.002)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        stoptables.build(grid, tables=tmp_path / "remote", scheduler=scheduler.scheduler_address)
    finally:
        finished.set()
        watcher.join()
    assert doomed.wait(10) == -signal.SIGKILL
    assert most <= 6
    assert contents(tmp_path / "remote/current") == contents(tmp_path / "local/current")
    assert not list(tmp_path.glob("worker*/**/*.parquet"))


def test_a_cluster_solves_the_options_and_outcomes_too(scheduler, start_worker, write_grid, tmp_path):
    named = "[problems.a]\nkind = 'offers'\ndiscount = 0.9\ndecline = 0.2\n[problems.b]\nkind = 'best'\nfallback = 0.3"
    named += "\n[[sweep]]\nproblem = 'a'\nhorizon = 'endless'\noutcomes = [0.5]"
    grid = write_grid(named, problem="b", n="1..9", outcomes=[2])
    start_worker()
    assert stoptables.build(grid, tables=tmp_path / "remote", scheduler=scheduler.scheduler_address).solved == 10
    stoptables.build(grid, tables=tmp_path / "local")
    assert contents(tmp_path / "remote/current") == contents(tmp_path / "local/current")


@pytest.mark.slow
def test_a_worker_with_other_solver_code_is_refused(scheduler, start_worker, write_grid, tmp_path):
    shutil.copytree(ROOT / "pipeline", tmp_path / "other", ignore=shutil.ignore_patterns("__pycache__", "*.egg-info"))
    source = tmp_path / "other/stoptables/solver/guards/effort.py"
    assert "TIE = 4e-13" in source.read_text()
    source.write_text(source.read_text().replace("TIE = 4e-13", "TIE = 1e-3"))
    start_worker(PYTHONPATH=str(tmp_path / "other"))
    done = run(
        "build",
        write_grid(**GRID),
        "--tables",
        tmp_path / "t",
        "--scheduler",
        scheduler.scheduler_address,
        "--format",
        "json",
    )
    assert done.returncode == 1
    assert "other solver code" in json.loads(done.stdout)["error"]
    assert not (tmp_path / "t/current").exists()


def customized(folder, code):
    """The environment of a Python that runs `code` first."""
    (folder / "site").mkdir()
    (folder / "site/sitecustomize.py").write_text(code)
    return {"PYTHONPATH": str(folder / "site")}


# As on another version of Python, bytecode that arrives in a pickle is the end of the worker.
NO_BYTECODE = """
import os, sys
def watch(event, arguments):
    if event == "pickle.find_class" and arguments[1] in ("_make_function", "_make_skeleton_class", "_builtin_type"):
        os._exit(139)
sys.addaudithook(watch)
"""


@pytest.mark.slow
def test_a_worker_is_sent_no_bytecode(scheduler, start_worker, write_grid, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 1)
    worker, address = start_worker(**customized(tmp_path, NO_BYTECODE)), scheduler.scheduler_address
    grid = write_grid(**{**GRID, "n": 5, "compare": ["uniform"]})
    assert stoptables.build(grid, tables=tmp_path / "t", scheduler=address).published
    assert worker.poll() is None
    with Client(address, set_as_default=False) as client:
        client.run(lambda: None, on_error="ignore")
    assert worker.wait(10) == 139


def test_a_worker_that_cannot_be_checked_is_refused_with_the_reason(scheduler, start_worker, write_grid, tmp_path):
    start_worker(**customized(tmp_path, "import sys; sys.modules['stoptables'] = None"))
    with pytest.raises(stoptables.StoptablesError, match=r"worker tcp:.* cannot run stoptables .*No module named"):
        stoptables.build(write_grid(**GRID), tables=tmp_path / "t", scheduler=scheduler.scheduler_address)


@contextmanager
def running_scheduler(folder, **environment):
    """A scheduler's process, and its address."""
    local = ["--host", "127.0.0.1", "--port", "0", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    notice = folder / "scheduler.json"
    start = [sys.executable, "-m", "distributed.cli.dask_scheduler", *local, "--scheduler-file", notice]
    with subprocess.Popen(start, env=os.environ | environment) as process:
        try:
            while not (notice.exists() and notice.read_text().rstrip().endswith("\n}")):
                assert process.poll() is None
                time.sleep(0.05)
            yield process, json.loads(notice.read_text())["address"]
        finally:
            process.kill()


@pytest.mark.slow
def test_a_scheduler_without_the_package_is_named(write_grid, tmp_path):
    with (
        running_scheduler(tmp_path, **customized(tmp_path, "import sys; sys.modules['stoptables'] = None")) as (_, at),
        pytest.raises(stoptables.StoptablesError, match=r"^the Dask scheduler .* stoptables on the scheduler"),
    ):
        stoptables.build(write_grid(**GRID), tables=tmp_path / "t", scheduler=at)


@pytest.mark.parametrize("settings", [{}, {"ca-file": "absent.pem", "client.cert": "absent.pem"}])
def test_tls_without_certificates_says_how_to_name_them(scheduler, write_grid, tmp_path, settings):
    address = scheduler.scheduler_address.replace("tcp:", "tls:")
    with (
        dask.config.set({f"distributed.comm.tls.{name}": value for name, value in settings.items()}),
        pytest.raises(stoptables.InputError, match="TLS needs certificates"),
    ):
        stoptables.build(write_grid(**GRID), tables=tmp_path / "t", scheduler=address)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_scheduler_that_dies_is_a_failure_without_a_traceback(write_grid, tmp_path, number):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with running_scheduler(tmp_path) as (doomed, address):
        words = ["--tables", tmp_path / "t", "--scheduler", address]
        with subprocess.Popen([*COMMAND, "build", write_grid(**GRID), *words, "--format", "json"], **pipes) as build:
            assert build.stderr.readline().startswith("Solved 0 of")  # its first batches are waiting for a worker
            doomed.send_signal(number)
            output, errors = build.communicate(timeout=120)
    assert (build.returncode, "Traceback" in errors) == (1, False), errors
    assert "Dask scheduler" in json.loads(output)["error"]
    assert not (tmp_path / "t/current").exists()


def test_a_schedulers_secret_is_not_repeated(write_grid, tmp_path):
    with pytest.raises(stoptables.InputError, match="no scheduler's address") as refusal:
        stoptables.build(write_grid(**GRID), tables=tmp_path / "t", scheduler="nothing://me:SECRET@127.0.0.1:1")
    assert "SECRET" not in str(refusal.value)


def test_a_worker_that_joins_late_checks_the_code_itself():
    from stoptables.sweep import jobs

    with pytest.raises(stoptables.StoptablesError, match="other solver code"):
        jobs.run(jobs.Job("another", None, None, (), {}))


def test_a_cluster_without_workers_fails_in_the_end(scheduler, write_grid, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0.5)
    with pytest.raises(stoptables.StoptablesError, match="no worker"):
        stoptables.build(write_grid(**GRID), tables=tmp_path / "t", scheduler=scheduler.scheduler_address)


def test_without_dask_the_message_says_how_to_install_it(write_grid, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(stoptables.InputError, match=r'pip install "\.\[dask\]"'):
        stoptables.build(write_grid(**GRID), tables=tmp_path / "t", scheduler="tcp://127.0.0.1:1")
    assert not (tmp_path / "t").exists()
