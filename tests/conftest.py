import itertools
import signal

import pytest

import stoptables
from marketplace import Marketplace

# One of everything that a reader has to tell apart.
SMALL = """
[problems.die]
kind = "offers"
offers = "integers(1,6)"

[problems.cheap]
kind = "offers"
offers = "integers(1,20)"
buy = true

[problems.digits]
kind = "offers"
offers = "integers(0,9)"
weights = [1, 10, 100, 1000, 10000]

[problems.bands]
kind = "rank_reward"
reward = [5, -2, 0, 9]

[horizons.short]
weights = [0, 1, 3, 1]

[[sweep]]
problem = ["best", "top_k", "kth_best", "expected_rank", "bands", "offers", "die", "cheap"]
n = ["1..12", 100]
k = [1, 2, 5]
picks = [1, 2]
horizon = ["fixed", "uniform", "poisson", "binomial(0.8)", "short"]

[[sweep]]
problem = "die"
n = 5000

[[sweep]]
problem = "expected_rank"
n = 30000
horizon = "uniform"

[[sweep]]
problem = "digits"
n = [5, 7]

[[sweep]]
problem = "best"
n = 10
thresholds = true
compare = ["fixed", { horizon = "poisson", n = 6 }]
"""


def pytest_configure():
    """A script that starts the tests in the background has them, and all that they start, ignore Ctrl-C."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_make_parametrize_id(val, argname):
    """A packed file holds the time, and workers that name a test differently refuse to run."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(autouse=True)
def no_default_tables(monkeypatch):
    monkeypatch.delenv("STOPTABLES_TABLES", raising=False)


@pytest.fixture(scope="module")
def folder(request, tmp_path_factory):
    """The folder of a dataset with the test module's own GRID. Do not change it."""
    grid = tmp_path_factory.mktemp("own") / "grid.toml"
    grid.write_text(request.module.GRID)
    stoptables.build(grid, tables=grid.parent / "tables")
    return grid.parent / "tables"


@pytest.fixture(scope="module")
def tables(folder):
    with stoptables.connect(folder) as opened:
        yield opened


@pytest.fixture(scope="session")
def paper_tables(tmp_path_factory):
    """The folder of a dataset with the paper's grid. Do not change it."""
    folder = tmp_path_factory.mktemp("paper") / "tables"
    stoptables.build("paper", tables=folder)
    return folder


@pytest.fixture(scope="session")
def small_tables(tmp_path_factory):
    """The folder of a dataset with the grid SMALL. Do not change it."""
    grid = tmp_path_factory.mktemp("small") / "small.toml"
    grid.write_text(SMALL)
    stoptables.build(grid, tables=grid.parent / "tables")
    return grid.parent / "tables"


@pytest.fixture(scope="session")
def small(small_tables):
    with stoptables.connect(small_tables) as tables:
        yield tables


@pytest.fixture
def write_grid(tmp_path):
    """Write a grid file from its text, or from the keys of one sweep."""

    def write(text="", name="grid.toml", **sweep):
        lines = (
            f"{key} = {str(value).lower()!s}" if isinstance(value, bool) else f"{key} = {value!r}"
            for key, value in sweep.items()
        )
        (tmp_path / name).write_text("\n".join(itertools.chain([text], ["[[sweep]]"] * bool(sweep), lines)) + "\n")
        return tmp_path / name

    return write


@pytest.fixture
def market(tmp_path):
    return Marketplace(tmp_path)
