"""A cell that ends in doubt is solved again with just what it lacked, and its rules are exact."""

import random

import numpy as np
import pytest

from exact.random_cells import random_cell
from reference import cell_of
from solver.oracles import faults, rows
from stoptables.model import families
from stoptables.solver import batch, hazards
from stoptables.solver.guards.effort import Effort


@pytest.fixture
def efforts(monkeypatch):
    made, attempt = [], batch._attempt
    monkeypatch.setattr(batch, "_attempt", lambda cells, effort: made.append(effort) or attempt(cells, effort))
    return made


def assert_rules_of_the_greatest_effort(cell, answers, made):
    utmost = batch._solve(batch.Cells.of(cell, False), Effort(True, True, 2 * made.depth))
    assert rows(answers["rules"]) == rows(utmost["rules"])


@pytest.mark.parametrize(
    ("ask", "needed"),
    [
        ({"problem": "top_k", "n": 3000, "k": 1500}, ["wide"]),
        ({"problem": "top_k", "n": 2000, "k": 400, "horizon": "poisson"}, ["deep"]),
        ({"problem": "top_k", "n": 6000, "k": 3000, "horizon": "poisson"}, ["wide", "deep"]),
        ({"problem": "top_k", "n": 1000, "k": 10, "picks": 3, "decline": 0.5}, []),
        ({"problem": "best", "n": 1000, "picks": 3, "fallback": 0, "horizon": "uniform"}, []),
    ],
    ids=str,
)
def test_the_least_effort_gives_the_rules_of_the_greatest(ask, needed, efforts):
    cell = cell_of(ask)
    answers = batch.solve_cell(cell)
    last = efforts[-1]
    assert (last.precise, last.wide, last.depth > 1) == (False, "wide" in needed, "deep" in needed)
    assert_rules_of_the_greatest_effort(cell, answers, last)


@pytest.mark.slow
@pytest.mark.parametrize(
    "ask",
    [
        {"problem": "top_k", "n": 400, "k": 400, "decline": 0.1},
        {"problem": "top_k", "n": 3000, "k": 1500},
        {"problem": "top_k", "n": 600, "k": 300, "horizon": "poisson"},
    ],
    ids=str,
)
def test_rules_that_need_a_wide_exponent_or_a_deeper_cut_are_those_of_the_plain_solver(ask, efforts):
    cell = cell_of(ask)
    assert faults(cell, batch.solve_cell(cell)) == []
    assert efforts[-1] != Effort()


@pytest.mark.slow
def test_a_close_call_over_millions_of_steps_takes_more_digits(efforts):
    cell = cell_of({"problem": "expected_rank", "n": 50_000, "horizon": "geometric"})
    answers = batch.solve_cell(cell)
    assert efforts[-1].precise
    assert_rules_of_the_greatest_effort(cell, answers, efforts[-1])


@pytest.mark.parametrize("seed", range(120))
def test_a_wide_exponent_changes_no_bit_where_nothing_underflows(seed):
    rng = random.Random(seed)
    while (cell := random_cell(rng, 25)).problem.law != "rewards":
        pass
    plain, wide = (batch._solve(batch.Cells.of(cell, True), Effort(wide=wide)) for wide in (False, True))
    for table, columns in plain.items():
        for name, column in columns.items():
            np.testing.assert_array_equal(column, wide[table][name], name)


@pytest.mark.parametrize("horizon", ["poisson", "geometric", "negative_binomial(0.5)"])
def test_slicing_a_long_horizon_changes_no_bit(horizon, monkeypatch):
    cell = cell_of({"problem": "squared_rank", "n": 40, "horizon": horizon})
    whole = hazards.lay_out(*batch.Cells.of(cell, False)[:5])
    for module in (hazards, families):
        monkeypatch.setattr(module, "STEPS_AT_ONCE", 7)
    assert all(map(np.array_equal, whole, hazards.lay_out(*batch.Cells.of(cell, False)[:5])))
