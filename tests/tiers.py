"""Which cases `make test` runs. `make test-slow` runs the others."""

import pytest


def first_quick(quick, cases):
    """Cases of one parameter, of which all but the first few are slow."""
    return [case if place < quick else pytest.param(case, marks=pytest.mark.slow) for place, case in enumerate(cases)]
