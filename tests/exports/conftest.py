import polars as pl
import pytest

import stoptables

GRID = """
[problems]
die = { kind = "offers", offers = "integers(1,6)" }
cheap = { kind = "offers", offers = "integers(1,6)", buy = true }
signed = { kind = "offers", offers = [-1, 0, 1] }
slots = { kind = "offers", offers = "integers(1,6)", weights = [0.1, 10, 100] }
stock = { kind = "offers", offers = "integers(1,6)", rate = 1.5, fallback = 0, reserve = 3 }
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
problem = "stock"
n = 2
picks = 3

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


NAMES = ["West/Model 3", 'it\'s "new"', "Zoë, 東京", "=1+1", "007", "a\\N%s{0}", "NULL\nand more"]
SEGMENTED = """
[problems.car]
kind = "offers"
offers = { file = "bids.parquet", column = "price", by = "kind" }
settings = [{ segment = "007", n = 3, picks = 2, cost = 1.5 }]

[problems.shop]
kind = "offers"
offers = "integers(1,6)"
buy = true
settings = [{ segment = "near", cost = 0.25 }, { segment = "far", cost = 1 }]

[problems.hire]
kind = "best"
settings = [{ segment = "near", n = 4 }, { segment = "far", n = 7 }]

[[sweep]]
problem = "car"
n = 5
outlook = true

[[sweep]]
problem = ["shop", "offers"]
n = [2, 3]

[[sweep]]
problem = "shop"
horizon = "endless"

[[sweep]]
problem = "hire"
"""


@pytest.fixture(scope="session")
def segmented(tmp_path_factory):
    """The folder of a dataset with segments of awkward names, one kept and one left out. Do not change it."""
    grid = tmp_path_factory.mktemp("segmented") / "grid.toml"
    grid.write_text(SEGMENTED)
    bids = [(name, 10.0 * place + bid) for place, name in enumerate([*NAMES, "kept"]) for bid in range(12)]
    for rows in (bids, [*bids[:-9], ("thin", 1.0)]):
        pl.DataFrame(rows, ["kind", "price"], orient="row").write_parquet(grid.parent / "bids.parquet")
        stoptables.build(grid, tables=grid.parent / "tables")
    return grid.parent / "tables"
