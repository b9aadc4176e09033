import subprocess
import sys
import tomllib
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import stoptables
from stoptables import InputError, NotStoredError, StoptablesError
from stoptables.plots import curves, derived, outcomes, region, style
from stoptables.serve.series import value_series

pytestmark = pytest.mark.filterwarnings("error")

HORIZONS = [
    *("fixed", "uniform", "uniform(4)", "binomial(0.8)", "binomial(1)", "power_hazard(2)"),
    *("poisson", "geometric", "negative_binomial(5)", "gaps", "peaks"),
]
RANK_PROBLEMS = [
    *("best", "top_k", "kth_best", "expected_rank", "squared_rank", "rising_rank"),
    *("bands", "blind", "fallback", "dear", "dear_rank"),
]
OFFER_PROBLEMS = ["offers", "cheap", "digits"]
GRID = f"""
[problems]
bands = {{ kind = "rank_reward", reward = [5, -2, 0, 9] }}
blind = {{ kind = "squared_rank", miss = "random" }}
fallback = {{ kind = "top_k", miss = "last" }}
dear = {{ kind = "top_k", cost = 0.02, miss = "random" }}
dear_rank = {{ kind = "expected_rank", cost = 0.1 }}
cheap = {{ kind = "offers", offers = "integers(1,20)", buy = true, cost = 0.5 }}
digits = {{ kind = "offers", offers = "integers(0,9)", weights = [1, 10, 100] }}

[horizons]
gaps = {{ weights = [0, 1, 0, 0, 3, 0, 0, 0, 1] }}
peaks = {{ mix = [{{ horizon = "binomial(0.2)", n = 50, weight = 1 }},
                  {{ horizon = "fixed", n = 80, weight = 1 }}] }}

[[sweep]]
problem = {RANK_PROBLEMS + OFFER_PROBLEMS}
n = [1, 5, 40]
k = [1, 3]
picks = [1, 3]
horizon = {HORIZONS}
thresholds = true

[[sweep]]
problem = "top_k"
n = ["10..20", 30]
k = [2, "20%"]

[[sweep]]
problem = "best"
n = 40
picks = 40
thresholds = true

[[sweep]]
problem = "top_k"
n = 1000000
k = 3
horizon = ["fixed", "binomial(0.5)"]
"""


def load(tables, *key, **more):
    solution = tables.lookup(*key, **more)
    return solution.cell, solution


@pytest.fixture(scope="module", params=RANK_PROBLEMS + OFFER_PROBLEMS)
def cells(request, tables):
    keys = tables.sql(
        "SELECT problem, n, k, picks, horizon FROM solutions WHERE problem = ? AND n <> 5",
        [request.param],
    )
    return [load(tables, *key) for key in keys.rows()]


def words(svg):
    return [element.text for element in ElementTree.parse(svg).findall(".//{*}text")]


def test_the_law_of_the_stopping_time_has_the_stored_figures(cells):
    assert cells
    for cell, solution in cells:
        picked, missed = derived.stopping_chances(solution)
        law, t = picked + missed, np.arange(1, solution.max_steps + 1)
        mean, below = law @ t, np.cumsum(law)
        assert law.min() >= 0, cell
        assert (law.sum(), missed.sum()) == pytest.approx((1, solution.p_miss), abs=1e-9), cell
        # The law stops at max_steps, and the stored mean has the tail as well.
        tail = max(1 - law.sum(), 0) * 2 * solution.max_steps * (not cell.horizon.bounded)
        assert abs(mean - solution.expected_stop) <= 1e-9 * mean + tail, cell
        assert np.sqrt(law @ (t - mean) ** 2) == pytest.approx(solution.stop_sd, rel=1e-5, abs=1e-5), cell
        for p, stored in ((0.5, solution.stop_p50), (0.9, solution.stop_p90)):
            assert np.argmax(below >= p - 1e-12) + 1 == stored, cell
        if solution.policy.thresholds:
            assert picked == pytest.approx(derived.as_floats(solution.policy.thresholds, 1)[2], abs=1e-12), cell


@pytest.mark.parametrize("cells", RANK_PROBLEMS, indirect=True)
def test_worth_beats_the_threshold_exactly_where_the_rules_accept(cells):
    ranks = [1, 2, 3, 4, 5, 9]
    for cell, solution in (pair for pair in cells if pair[1].policy.thresholds):
        for rank, worth in derived.worth(solution, ranks).items():
            for left in range(1, cell.picks + 1):
                threshold = derived.as_floats(solution.policy.thresholds, left)[1]
                accepts = derived.accepted(solution, left, rank, rank) > 0
                free = np.isfinite(threshold) & (np.arange(1, len(worth) + 1) >= rank)
                tied = np.isclose(worth, threshold, rtol=1e-11, atol=1e-14)
                assert not np.isnan(worth[free]).any(), cell
                assert ((worth > threshold) == accepts)[free & ~tied].all(), (cell, rank, left)


def test_worth_has_the_papers_closed_forms(tables):
    t = np.arange(1, 41)
    best = derived.worth(load(tables, "best", 40, horizon="uniform")[1], [1])[1]
    assert best == pytest.approx(t * np.cumsum(1 / t[::-1])[::-1] / (41 - t), rel=1e-12)
    second = derived.worth(load(tables, "expected_rank", 40)[1], [2])[2]
    assert second[1:-1] == pytest.approx(-2 * 41 / (t[1:-1] + 1), rel=1e-12)


@pytest.mark.parametrize("key", [("bands", 40, 1, 3, "uniform"), ("kth_best", 40, 3), ("best", 80, 1, 1, "peaks")])
def test_the_region_drawn_is_the_region_accepted(tables, key):
    cell, solution = load(tables, *key)
    for left, axes in zip(range(cell.picks, 0, -1), region.region(solution).axes, strict=True):
        boxes = axes.patches[0].get_path().to_polygons()
        drawn = {
            (t, rank)
            for (x0, y0), (x1, y1) in ((box.min(0), box.max(0)) for box in boxes)
            for t in range(int(x0 + 0.5), int(x1 + 0.5))
            for rank in range(int(y0 + 0.5), int(y1 + 0.5))
        }
        states = [(t, rank) for t in range(1, cell.n - left + 1) for rank in range(1, t + 1)]
        assert drawn == {state for state in states if solution.accepts(*state, left)}


def test_the_forced_last_step_does_not_set_the_scale(tables):
    _, solution = load(tables, "top_k", 10**6, 3)
    assert region.region(solution).axes[0].get_ylim()[1] < 5
    assert curves.stopping(solution).axes[0].get_ylim()[1] < 1e-5


def test_an_island_of_one_step_in_a_million_shows():
    rule = np.array([[654321], [654321], [2], [2]], float)
    assert region.paint(rule, region.edges(10**6, 1000), region.edges(3, 400)).sum() == 1


def test_a_long_curve_is_thinned_but_keeps_its_spikes_and_ends():
    y = np.linspace(0, 1, 10**6 + 7)
    y[[123456, 654321, -1]] = 9, -9, np.nan
    t, kept = curves.outline(y)
    assert len(t) < 5000
    assert {1, 123457, 654322, len(y) - 1, len(y)} <= set(t.tolist())
    assert np.array_equal(kept, y[t - 1], equal_nan=True)


def test_value_lines_hold_the_stored_cells_in_the_range(tables):
    two, fifth = value_series(tables, "top_k", ["12..30:2"], [2, "20%", "2"], [None], [None])
    assert two.n.tolist() == fifth.n.tolist() == [12, 14, 16, 18, 20, 30]
    assert two.value.tolist() == [tables.lookup("top_k", n, 2).value for n in two.n.tolist()]
    assert fifth.value.tolist() == [tables.lookup("top_k", n, n // 5).value for n in fifth.n.tolist()]


@pytest.mark.parametrize(
    ("problem", "options", "label"),
    [
        ("bands", {"n": 40, "picks": 3, "horizon": "poisson"}, "3 picks left"),
        ("best", {"n": 40, "picks": 40}, "the end forces: accept any"),
        ("best", {"n": 1}, "relative rank (1 = best so far)"),
        ("best", {"n": 1, "kind": "stopping"}, "P(T ≤ t)"),
        ("best", {"n": 40, "picks": 40, "kind": "thresholds"}, "threshold"),
        ("best", {"n": 10, "decline": 0.3}, "best: n = 10, fixed horizon, declined with chance 0.3"),
        ("expected_rank", {"n": 1, "kind": "thresholds"}, "expected loss of the pick"),
        (
            "rising_rank",
            {"n": 40, "k": 3, "picks": 3, "horizon": "geometric", "kind": "thresholds"},
            "rank 10",
        ),
        ("dear", {"horizon": "gaps", "k": 3, "kind": "thresholds"}, "rank 4"),
        ("offers", {"n": 1}, "threshold for the offer"),
        ("digits", {"n": 5}, "j = 3"),
        ("cheap", {"horizon": "peaks", "kind": "stopping"}, "the sequence ends with a pick unused"),
        ("cheap", {"horizon": ["fixed", "peaks"], "kind": "value"}, "value (lower is better)"),
        ("top_k", {"n": range(10, 21), "k": (2, "20%"), "kind": "value"}, "k = 20%"),
        ("top_k", {"n": 10**6, "k": 3, "horizon": "binomial(0.5)"}, "step t"),
        ("top_k", {"n": 10**6, "k": 3, "kind": "stopping"}, "P(T = t), mean in each bar"),
    ],
)
def test_each_picture_is_labelled_and_small(folder, tmp_path, problem, options, label):
    written = stoptables.plot(problem, **options, output=tmp_path / "a.svg", tables=folder)
    assert label in words(written)
    assert written.stat().st_size < 150_000


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_suffix_sets_the_format_and_the_bytes_repeat(folder, tmp_path, name, start):
    written = stoptables.plot("best", 40, output=tmp_path / name, tables=folder)
    first = written.read_bytes()
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        assert stoptables.plot("best", 40, output=str(written), tables=folder).read_bytes() == first
    assert first.startswith(start)
    assert list(tmp_path.iterdir()) == [written]


def test_text_is_never_read_as_mathematics(tmp_path):
    style.save(lambda: style.sheet(r"$a_b$ $\nothing$", "<&>")[0], tmp_path / "a.svg")
    assert {r"$a_b$ $\nothing$", "<&>"} <= set(words(tmp_path / "a.svg"))


@pytest.mark.parametrize(
    ("problem", "options", "error", "message"),
    [
        ("best", {"n": 40, "kind": "regoin"}, InputError, "Did you mean 'region'"),
        ("offers", {"n": 40, "kind": "region"}, InputError, "--kind thresholds"),
        ("best", {}, InputError, "n is needed"),
        ("best", {"n": "1..40"}, InputError, "only with --kind value"),
        ("top_k", {"n": 40, "k": [1, 3]}, InputError, "only with --kind value"),
        ("best", {"n": 40, "kind": "value"}, InputError, "give a range"),
        ("best", {"k": [1, 3], "kind": "value"}, InputError, "has no k"),
        ("best", {"horizon": HORIZONS, "kind": "value"}, InputError, "11 lines"),
        ("best", {"horizon": [], "kind": "value"}, InputError, "empty"),
        ("best", {"n": 40, "output": "a.jpg"}, InputError, ".png, .svg or .pdf"),
        ("best", {"n": 40, "output": "none/a.png"}, InputError, "no folder"),
        ("best", {"n": 41}, NotStoredError, "Stored nearby"),
        ("best", {"n": [40, 41], "kind": "value"}, NotStoredError, "n=41"),
        ("best", {"n": "41..50", "kind": "value"}, NotStoredError, "some n from 1 to 40"),
        ("top_k", {"k": [3, 17], "kind": "value"}, NotStoredError, "k=17"),
    ],
)
def test_a_refusal_says_why_and_writes_nothing(folder, tmp_path, monkeypatch, problem, options, error, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(error, match=message):
        stoptables.plot(problem, **{"output": "a.png", **options}, tables=folder)
    assert not list(tmp_path.iterdir())


def test_nothing_is_written_into_the_dataset(folder):
    with pytest.raises(InputError, match="inside the dataset"):
        stoptables.plot("best", 40, output=folder / "current" / "a.png", tables=folder)


def test_missing_thresholds_come_with_the_sweep_that_stores_them(folder, tmp_path, write_grid):
    ask = {"n": 20, "k": 2, "kind": "thresholds", "output": tmp_path / "a.png"}
    with pytest.raises(NotStoredError) as caught:
        stoptables.plot("top_k", **ask, tables=folder)
    sweep = str(caught.value).partition("\n\n")[2]
    assert tomllib.loads(sweep)["sweep"][0]["thresholds"]
    stoptables.build(write_grid(sweep), tables=tmp_path / "tables")
    assert stoptables.plot("top_k", **ask, tables=tmp_path / "tables").exists()


@pytest.mark.slow
def test_a_law_past_the_limit_is_refused_but_the_region_is_drawn(paper_tables, tmp_path):
    ask = {"n": 10**8, "output": tmp_path / "a.svg", "tables": paper_tables}
    with pytest.raises(InputError, match="the limit is"):
        stoptables.plot("squared_rank", kind="stopping", **ask)
    assert "off the scale" in " ".join(words(stoptables.plot("squared_rank", **ask)))


def test_a_failed_write_leaves_the_old_picture(folder, tmp_path, monkeypatch):
    def fill_the_disk(_, file, **__):
        file.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    old = tmp_path / "a.png"
    old.write_bytes(b"old")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fill_the_disk)
    with pytest.raises(StoptablesError, match="No space left"):
        stoptables.plot("best", 40, output=old, tables=folder)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_without_matplotlib_the_error_names_the_extra(folder, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r'pip install "\.\[plot\]"'):
        stoptables.plot("best", 40, output=tmp_path / "a.png", tables=folder)


def test_the_command_takes_repeated_options_and_loads_no_solver(folder, tmp_path):
    script = """
import sys
from stoptables.cli.main import app
assert not {"matplotlib", "duckdb"} & set(sys.modules)
app(standalone_mode=False)
assert not {"numba", "stoptables.solver", "stoptables.exact", "matplotlib.pyplot"} & set(sys.modules)
"""
    arguments = ["plot", "top_k", "--kind", "value", "--k", "2", "--k", "3", "--tables", folder]
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments, "--output", tmp_path / "a.svg"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert str(tmp_path / "a.svg") in done.stdout
    assert {"k = 2", "k = 3"} <= set(words(tmp_path / "a.svg"))


def test_outcomes_are_drawn_from_the_levels_given_or_from_a_spread(tmp_path):
    solution = stoptables.solve("best", 100, outcomes=[10, 1])
    assert outcomes.draw_outcomes(solution).axes[0].lines[0].get_xydata().tolist() == list(
        map(list, sorted(solution.outcomes.rows()))
    )
    assert outcomes.choose_levels(stoptables.solve("offers", 9, offers="1..6")) == [1, 2, 3, 4, 5, 6]
    assert 1.2 < outcomes.choose_levels(stoptables.solve("offers", 9, offers="normal(0,1)"))[-1] < 3
    assert stoptables.plot("best", 100, outcomes="1,10", output=tmp_path / "a.png").stat().st_size > 5000


@pytest.mark.parametrize("kind", ["thresholds", "stopping", "outcomes"])
def test_an_endless_cell_is_drawn(tmp_path, kind):
    options = {"horizon": "endless", "cost": 0.02, "picks": 2, "output": tmp_path / "a.svg"}
    assert "offers: 2 picks, endless horizon" in stoptables.plot("offers", kind=kind, **options).read_text()
    with pytest.raises(stoptables.InputError, match="no n to draw"):
        stoptables.plot("offers", kind="value", **options)
