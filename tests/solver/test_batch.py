"""A cell's rows depend on that cell alone."""

import numpy as np
import pytest

from stoptables.model.cell import Cell
from stoptables.model.horizons import parse_horizon
from stoptables.model.problems import define
from stoptables.solver.batch import solve_batch, solve_cell


@pytest.mark.parametrize("horizon", ["fixed", "uniform", "binomial(0.8)", "poisson", "geometric"])
@pytest.mark.parametrize(
    "problem",
    [
        define("p", "top_k"),
        define("p", "top_k", miss="last", cost=0.01),
        define("p", "kth_best", miss="random"),
        define("p", "rank_reward", reward=(5, -2, 0, 9, 9, -4)),
        define("p", "rank_reward", reward=(-1.0,)),
        define("p", "top_k", fallback=0.0, decline=0.3),
        define("p", "kth_best", discount=0.9),
        define("p", "rank_reward", reward=(3, 2, 2, 1), fallback=-1.0, discount=0.99),
        define("p", "rising_rank"),
        define("p", "rising_rank", fallback=6.0, decline=0.5),
        define("p", "offers"),
    ],
    ids=lambda problem: f"{problem.kind}-{problem.miss}",
)
def test_a_batch_gives_each_cell_the_bits_that_it_gets_alone(problem, horizon):
    rng, horizon = np.random.default_rng(7), parse_horizon(horizon, {})
    sizes = [*range(1, 25), *range(150, 160)] if horizon.family != "geometric" else range(1, 20)
    keys = [(n, k, picks) for n in sizes for k in ([1, 2, 20] if problem.has_k else [1]) for picks in (1, 3)]
    n, k, picks = np.array([key for key in keys if max(key[1:]) <= key[0]]).T.copy()
    thresholds = rng.random(len(n)) < 0.1
    together = solve_batch(problem, horizon, n, k, picks, thresholds)
    for c in range(len(n)):
        alone = solve_cell(Cell(problem, horizon, int(n[c]), int(k[c]), int(picks[c])), bool(thresholds[c]))
        for table, columns in together.items():
            for name in columns.keys() - {"cell"}:
                mine = columns[name][columns["cell"] == c]
                assert mine.tobytes() == alone[table][name].tobytes(), (n[c], k[c], picks[c], table, name)


def test_more_rules_than_estimated_are_all_kept():
    # A reward that swings with the rank gives many bands, and far more rows than the formula allows for.
    reward = tuple(float(x) for x in np.random.default_rng(0).integers(0, 9, 300))
    rules = solve_cell(Cell(define("p", "rank_reward", reward=reward), parse_horizon("fixed", {}), 300, 1, 40))["rules"]
    accepted = np.zeros((41, 301, 301), int)
    for left, t_from, t_to, low, high in zip(*(rules[name] for name in list(rules)[1:]), strict=True):
        accepted[left, t_from : t_to + 1, low : high + 1] += 1
    assert len(rules["cell"]) > 300 * 40
    assert accepted.max() == 1
    assert all(accepted[left, 301 - left, 1 : 302 - left].all() for left in range(1, 41))
