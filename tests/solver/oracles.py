"""Ways to hold the fast solver's answers to the plain solver's, and to the recursion in NumPy."""

import numpy as np
import pytest

from stoptables.audit import second_solve
from stoptables.exact import solve_closely
from stoptables.model import limits
from stoptables.solver import batch, reference
from stoptables.solver.guards.effort import Effort


def solve_precisely(cell):
    """In precise Lanes. Offers have no such second try."""
    if cell.problem.sees_offers:
        return batch.solve_cell(cell)
    return batch._solve(batch.Cells.of(cell, True), Effort(precise=True))


def rows(columns):
    return list(zip(*(column.tolist() for name, column in columns.items() if name != "cell"), strict=True))


def figures(answers):
    return {name: None if np.isnan(x[0]) else x[0].item() for name, x in answers["solutions"].items()}


def faults(cell, answers):
    return second_solve.faults(cell, figures(answers), answers["rules"], answers["thresholds"])


def rules_of(answers):
    return list(zip(*(column.tolist() for name, column in answers["rules"].items() if name != "cell"), strict=True))


def hold_to_exact(cell):
    """The rules with no allowance, and figures that a passed lead would move."""
    answers = batch.solve_cell(cell)
    figures = {name: column.item() for name, column in answers["solutions"].items()}
    exact = solve_closely(cell, figures["max_steps"])
    assert rules_of(answers) == exact.rules
    assert (figures["skip"], figures["islands"]) == (exact.skip, exact.islands)
    for name in ("expected_stop", "p_best", "p_miss"):
        assert figures[name] == pytest.approx(float(getattr(exact, name)), rel=1e-9, abs=1e-9)


def hazards_of(cell):
    last = int(limits.steps(cell.problem, cell.horizon, cell.n, cell.k, cell.picks))
    logs = cell.horizon.masses(cell.n, last).logs()
    return np.exp(logs - np.logaddexp.accumulate(logs[::-1])[::-1])


def candidates_of(cell, h):
    sign = -1 if cell.problem.minimises else 1
    if not cell.problem.sees_offers:
        return reference.by_rank(sign * cell.problem.score(cell.k, np.arange(1, len(h) + 1)), h)
    (offers,) = cell.problem.offers
    values = np.array(offers.values or np.arange(offers.span[0], offers.span[1] + 1))
    weights = np.array(offers.weights or np.ones(len(values)))
    return reference.by_offer(sign * values, weights / weights.sum(), h)


def steps_of(cell, h, candidates):
    problem = cell.problem
    cost = problem.cost * (cell.picks if problem.has_losses else 1)
    options = reference.Options(problem.miss, cost, fallback_of(problem), problem.discount, problem.decline)
    return list(reference.go_back(candidates, h, cell.picks, options, cell.end_forces))[::-1]


def fallback_of(problem):
    return (problem.fallback or 0) * (-1 if problem.minimises else 1)


def hold_to_reference(cell, answers):
    problem, h = cell.problem, hazards_of(cell)
    candidates = list(candidates_of(cell, h))
    steps, stored = steps_of(cell, h, candidates), int(answers["solutions"]["max_steps"][0])
    total = steps[0][2] @ (problem.weights or np.ones(cell.picks))
    value = total * (-1 if problem.minimises else 1) / (cell.picks if problem.has_losses else 1)
    assert answers["solutions"]["value"][0] == pytest.approx(value, rel=1e-9, abs=1e-9)

    thresholds = answers["thresholds"]["threshold"].reshape(cell.picks, stored) * (-1 if problem.buy else 1)
    accepted = np.zeros((cell.picks, stored, stored), bool)
    rules = answers["rules"]
    for s, first, last, low, high in zip(*(rules[name] for name in list(rules)[1:]), strict=True):
        accepted[s - 1, first - 1 : last, low - 1 : high] = True
    state, p_pick = np.eye(cell.picks)[-1], answers["thresholds"]["p_pick"].reshape(cell.picks, stored)
    for t, (Y, theta, _), seen in zip(range(stored), steps, candidates[::-1], strict=False):
        u = seen.chance @ seen.if_last if problem.draws_blind else fallback_of(problem)
        wanted = theta / ((1 - h[t]) or 1) if problem.miss == "last" else theta + h[t] * u
        assert thresholds[:, t] == pytest.approx(wanted, rel=1e-9, abs=1e-9)
        accepts = seen.if_last > thresholds[:, t, None] if problem.sees_offers else accepted[:, t, : t + 1]
        clear = ~np.isclose(Y, theta[:, None], rtol=1e-9, atol=1e-9)
        assert (accepts == (Y > theta[:, None]))[clear].all()
        picking = state * (accepts @ seen.chance) * (1 - problem.decline)
        assert p_pick[:, t] == pytest.approx(picking, abs=1e-9)
        state = (state - picking + np.append(picking[1:], 0)) * (1 - h[t])
