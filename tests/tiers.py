"""Which cases `make test` runs, which `make test-slow` runs, and which only `make test-seeds` runs."""

import os

import pytest

ALL_SEEDS = os.environ.get("ALL_SEEDS") == "1"


def first_quick(quick, cases):
    """Cases of one parameter, of which all but the first few are slow."""
    return [case if place < quick else pytest.param(case, marks=pytest.mark.slow) for place, case in enumerate(cases)]


def seeds(usual, every):
    """A few seeds, or with ALL_SEEDS=1 many."""
    return range(every if ALL_SEEDS else usual)
