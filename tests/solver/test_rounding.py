"""The bound on rounding that decides when a close call is solved again."""

import numpy as np
import pytest

from reference import cell_of
from stoptables.solver import batch
from stoptables.solver.guards.effort import Drift, Effort

PROBLEMS = [
    {"problem": "best"},
    {"problem": "top_k", "k": 3, "picks": 2},
    {"problem": "kth_best", "k": 3},
    {"problem": "expected_rank"},
    {"problem": "squared_rank", "picks": 2},
    {"problem": "top_k", "k": 3, "discount": 0.9999, "fallback": 0.01},
    {"problem": "best", "discount": 0.999999999999999},
    {"problem": "best", "decline": 1e-11},
    {"problem": "expected_rank", "decline": 0.5, "fallback": 1000},
]


@pytest.mark.parametrize("ask", PROBLEMS, ids=str)
@pytest.mark.parametrize(
    ("horizon", "n"),
    [
        *((name, 60_000) for name in ("fixed", "uniform", "binomial(0.8)", "power_hazard(2)", "poisson")),
        ("geometric", 1500),
    ],
)
def test_rounding_stays_below_half_its_bound(ask, horizon, n, monkeypatch):
    cell, bound = cell_of({**ask, "n": n, "horizon": horizon}), Drift.of
    monkeypatch.setattr(Drift, "of", lambda *given: bound(*given[:4], True))  # so that no doubt ends a run early
    plain, precise = (batch._attempt(batch.Cells.of(cell, True), Effort(precise=p))[0] for p in (False, True))
    finite = np.isfinite(precise["thresholds"]["threshold"]) & (precise["thresholds"]["threshold"] != 0)
    gap = np.abs(plain["thresholds"]["threshold"][finite] / precise["thresholds"]["threshold"][finite] - 1).max()
    steps = plain["solutions"]["max_steps"]
    drift = bound(cell.problem, cell.horizon, np.array([n]), steps, False)
    assert 0 < 2 * gap < (drift.root * np.sqrt(steps) + drift.linear * steps).item()
