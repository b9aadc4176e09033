"""Real processes whose cache of compiled code is damaged, unwritable or old."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import stoptables
from stoptables.solver.jit.cache import prune

# A small kernel stands for all, as each is cached in the same way and the large ones take long to compile.
SORT = """
import logging, numpy as np
logging.basicConfig(level=logging.INFO)
from stoptables.solver import rules
log = rules.Log(np.array([[0, 1, 5, 9, 1, 2], [0, 1, 3, 4, 1, 1]], np.int32), np.array([2]))
assert rules.sort(log, np.array([1])).columns[rules.T_FROM].tolist() == [3, 5]
"""
COMPILES = "Compiling the solver"
DAY = 24 * 3600


def run(code=SORT, **variables):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment = inherited | {name: str(value) for name, value in variables.items()}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    assert "WARNING" not in run(NUMBA_CACHE_DIR=folder)
    return folder


@pytest.fixture
def cache(filled, tmp_path):
    return shutil.copytree(filled, tmp_path / "cache")


def flip_a_bit_of_machine_code(data):
    at = data.index(b"ELF") + 200 if b"ELF" in data else len(data) // 4
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda data: b""),
        ("*.nbc", flip_a_bit_of_machine_code),
        ("*.nbi", lambda data: data[: len(data) // 2]),
        ("*.nbc", lambda data: b""),
    ],
)
def test_a_damaged_cache_is_compiled_again_and_mended(cache, pattern, damage):
    (file,) = cache.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    said = run(NUMBA_CACHE_DIR=cache)
    assert said.count("WARNING") == 1
    assert "is damaged" in said
    assert run(NUMBA_CACHE_DIR=cache) == ""


@pytest.mark.slow
def test_without_any_cache_folder_it_compiles_and_names_the_remedy(tmp_path):
    # A file where a folder should be stops root too.
    package = Path(stoptables.__file__).parent
    copy = shutil.copytree(package, tmp_path / "stoptables", ignore=shutil.ignore_patterns("__pycache__"))
    (blocked := copy / "solver/__pycache__").touch()
    said = run(PYTHONPATH=tmp_path, HOME=blocked, XDG_CACHE_HOME=blocked, NUMBA_CACHE_DIR=blocked)
    assert said.count("WARNING") == 1
    assert "Set NUMBA_CACHE_DIR" in said


@pytest.mark.skipif(sys.platform == "win32", reason="sets limits on a process")
def test_a_full_disk_does_not_stop_a_run(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    assert "cannot be saved" in run(full + SORT, NUMBA_CACHE_DIR=tmp_path, PYTHONDONTWRITEBYTECODE=1)


@pytest.mark.slow
def test_a_filled_cache_is_read_though_nothing_can_be_written(cache):
    refuse_writes = """
import os, sys
def refuse(event, arguments):
    if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        raise PermissionError(13, "Permission denied")
sys.addaudithook(refuse)
"""
    assert run(refuse_writes + SORT, NUMBA_CACHE_DIR=cache) == ""


def test_disabling_the_compiler_gets_a_clear_message():
    command = [sys.executable, "-m", "stoptables", "solve", "best", "--n", "10"]
    done = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("error: NUMBA_DISABLE_JIT is set")


def leave_solver(folder, digit, days_ago):
    files = [folder / f"rules._sweep_{digit * 16}_2p-140.py311.{end}" for end in ("nbi", "1.nbc")]
    for file in files:
        file.touch()
        os.utime(file, (time.time() - days_ago * DAY,) * 2)
    return files


def test_compiling_removes_old_solvers_and_nothing_else(cache):
    (index,) = cache.rglob("*.nbi")
    index.unlink()
    kept = [*leave_solver(index.parent, "a", 3), *leave_solver(index.parent, "b", 4), index.parent / "my.f-1.py311.nbi"]
    kept[-1].touch()
    os.utime(kept[-1], (0, 0))
    old = leave_solver(index.parent, "c", 5)
    assert COMPILES in run(NUMBA_CACHE_DIR=cache)
    assert all(file.exists() for file in [*kept, index])
    assert not any(file.exists() for file in old)


def test_solvers_that_are_in_use_all_stay(tmp_path):
    files = [file for digit in "abcde" for file in leave_solver(tmp_path, digit, 30)]
    for index in files[::2]:
        index.touch()
    prune(tmp_path)
    assert all(file.exists() for file in files)


def test_loading_marks_a_solver_as_in_use(cache):
    (index,) = cache.rglob("*.nbi")
    os.utime(index, (0, 0))
    assert run(NUMBA_CACHE_DIR=cache) == ""
    assert time.time() - index.stat().st_mtime < DAY
