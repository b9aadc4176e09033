"""With NUMBA_BOUNDSCHECK=1, the kernels check every index into a Row or an array."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

STRAY = """
from typing import NamedTuple
from numba import njit
from stoptables.solver.jit.lanes import LaneFormat, lane
from stoptables.solver.jit.memory import reserve, rows, set_lane

class Memory(NamedTuple):
    before: int
    G: int
    after: int

@njit(_nrt=False)
def touch(zero, room, written, one, which, read):
    G = rows(zero, room).G
    G[written] = zero + 1.0
    set_lane(G, one, which, 2.0)
    return lane(G[read], 0) + lane(G[read], 1)

lanes = LaneFormat(2)
for indices in [(2, 2, 1, 2), (3, 0, 0, 0), (-1, 0, 0, 0), (0, 3, 0, 0), (0, 0, 2, 0), (0, 0, 0, 3), (0, 0, 0, -1)]:
    try:
        print(touch(lanes, reserve(lanes, Memory(before=2, G=3, after=2)), *indices))
    except IndexError:
        print("refused")
"""


def checked(*arguments):
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    return subprocess.run([sys.executable, *map(str, arguments)], env=environment, capture_output=True, text=True)


def test_an_index_that_strays_into_a_neighbouring_row_is_refused():
    done = checked("-c", STRAY)
    assert done.stdout.split() == ["3.0"] + ["refused"] * 6, done.stderr


@pytest.mark.slow
def test_no_kernel_strays():
    """Every width of lanes, precise ones too, and every kind, option and horizon."""
    tests = (Path(__file__).with_name(name) for name in ("test_batch.py", "test_reference.py"))
    done = checked("-m", "pytest", "-qx", "-p", "no:cacheprovider", *tests)
    assert done.returncode == 0, done.stdout
