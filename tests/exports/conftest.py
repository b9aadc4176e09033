import pytest

import stoptables

GRID = """
[problems]
die = { kind = "offers", offers = "integers(1,6)" }
cheap = { kind = "offers", offers = "integers(1,6)", buy = true }
signed = { kind = "offers", offers = [-1, 0, 1] }
slots = { kind = "offers", offers = "integers(1,6)", weights = [0.1, 10, 100] }
patient = { kind = "offers", offers = "integers(1,6)", cost = 1 }
wary = { kind = "best", fallback = 0.2, discount = 0.9, decline = 0.25 }
bands = { kind = "rank_reward", reward = [5, -2, 0, 9e-7] }

[horizons.short]
weights = [0, 1, 3, 1]

[[sweep]]
problem = ["die", "cheap", "signed", "best", "top_k", "kth_best", "expected_rank", "bands"]
n = [2, 5]
k = [1, 2]
picks = [1, 2]
horizon = ["fixed", "binomial(0.8)"]
thresholds = true

[[sweep]]
problem = ["slots", "offers"]
n = 4
horizon = ["fixed", "short"]

[[sweep]]
problem = "patient"
horizon = "endless"

[[sweep]]
problem = "wary"
n = 3
outcomes = [1, 2]
thresholds = true

[[sweep]]
problem = "best"
n = 4
compare = ["fixed", { horizon = "poisson", n = 6 }]
"""


@pytest.fixture(scope="session")
def source(tmp_path_factory):
    """The folder of a dataset with ties, a threshold of 0, every option and rows in every table. Do not change it."""
    grid = tmp_path_factory.mktemp("source") / "grid.toml"
    grid.write_text(GRID)
    stoptables.build(grid, tables=grid.parent / "tables")
    return grid.parent / "tables"
