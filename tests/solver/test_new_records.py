"""A kind or a horizon family that is only a record in the model is solved with no edit to the solver."""

from dataclasses import replace

import numpy as np
import pytest

from reference import cell_of
from stoptables.model.families import FAMILIES, Family
from stoptables.model.horizons import weighted
from stoptables.model.kinds import KINDS, LossKind, RewardKind
from stoptables.model.masses import Masses
from stoptables.solver.batch import solve_cell


def assert_same(cell, known):
    found, wanted = solve_cell(cell, True), solve_cell(known, True)
    for table, columns in wanted.items():
        for name, column in columns.items():
            assert found[table][name] == pytest.approx(column, rel=1e-12, abs=1e-12, nan_ok=True), (table, name)


def test_a_new_reward(monkeypatch):
    podium = RewardKind(name="podium", aim="", has_k=True, rewards=lambda k, given: [(1, 3.0), (k - 1, 1.0)])
    monkeypatch.setitem(KINDS, "podium", podium)
    key = {"n": 30, "picks": 2, "horizon": "poisson"}
    assert_same(
        cell_of({"problem": "podium", "k": 3, **key}), cell_of({"problem": "rank_reward", "reward": [3, 1, 1], **key})
    )


def test_a_new_loss(monkeypatch):
    monkeypatch.setitem(KINDS, "cubed", LossKind(name="cubed", aim="", degree=lambda k: 3, linear=2.0))
    found = solve_cell(cell_of({"problem": "cubed", "n": 12}))
    rewards = [2 * r - r * (r + 1) * (r + 2) for r in range(1, 13)]
    wanted = solve_cell(cell_of({"problem": "rank_reward", "n": 12, "reward": rewards}))
    assert found["solutions"]["value"] == pytest.approx(-wanted["solutions"]["value"], rel=1e-12)
    assert all((found["rules"][name] == column).all() for name, column in wanted["rules"].items())


class Rising(Family):
    name = "rising"


class ByRatios(Rising):
    def ratios(self, parameter, n, t):
        return (t + 1) / t


class ByLogs(Rising):
    def ratios(self, parameter, n, t):
        return np.exp(np.log1p(1 / t))


class ByMasses(Rising):
    def masses(self, horizon, n, last, multiply):
        return Masses.of(np.arange(1.0, n + 1))


@pytest.mark.parametrize("family", [ByRatios, ByLogs, ByMasses])
@pytest.mark.parametrize(
    "ask",
    [
        {"problem": "squared_rank"},
        {"problem": "rank_reward", "reward": [0, 0.3]},  # whose ties are checked in long decimals
        {"problem": "offers", "offers": "integers(1,5)"},
    ],
    ids=str,
)
def test_a_new_family(monkeypatch, family, ask):
    monkeypatch.setitem(FAMILIES, "rising", family())
    cell = cell_of({**ask, "n": 12, "horizon": "rising"})
    assert_same(cell, replace(cell, horizon=weighted("given", range(1, 13), np.arange(1.0, 13).tolist())))
