"""Outcomes and the endless horizon, from a grid to the tables and back."""

import polars as pl
import pytest

import stoptables
from datasets import contents

PROBLEMS = """
[problems.die]
kind = "offers"
offers = "1..6"
cost = 0.25
decline = 0.5

[problems.slots]
kind = "offers"
offers = "1..6"
discount = 0.9
weights = [10, 1]

[problems.chores]
kind = "offers"
offers = [-1]
cost = 1
discount = 0.9
"""


@pytest.fixture(scope="module")
def endless(tmp_path_factory):
    grid = tmp_path_factory.mktemp("endless") / "grid.toml"
    grid.write_text(
        PROBLEMS + "[[sweep]]\nproblem = ['die', 'slots', 'chores', 'best', 'offers']\nhorizon = 'endless'\n"
        "picks = [1, 2, 30]\noutcomes = [6]\ncompare = true\n"
        "[[sweep]]\nproblem = 'die'\nn = [3, 4]\n"
    )
    return grid.parent / "tables", stoptables.build(grid, tables=grid.parent / "tables")


def test_a_sweep_skips_and_counts_what_does_not_fit(endless):
    folder, report = endless
    with stoptables.connect(folder) as tables:
        assert tables.sql("SELECT problem, n, picks FROM solutions ORDER BY ALL").rows() == [
            *(("chores", 0, picks) for picks in (1, 2)),
            *(("die", 0, picks) for picks in (1, 2, 30)),
            ("slots", 0, 2),
        ]
    assert (report.cells, report.skipped) == (6, 11)
    verdict = stoptables.verify(folder)
    assert (verdict.faults, verdict.solved_again, verdict.simulated) == ((), 6, 6)
    assert not stoptables.build(tables=folder).published


def test_an_endless_cell_is_looked_up_without_an_n(endless):
    with stoptables.connect(endless[0]) as tables:
        stored = tables.lookup("die", horizon="endless")
        assert stored == tables.lookup("die", 0, horizon="endless")
        assert (stored.value, stored.outcomes.rows()) == (4, [(6, pytest.approx(0.5))])
        assert tables.sql("SELECT value FROM solution('die', NULL, horizon := 'endless')").item() == 4
        assert tables.sql("SELECT max(abs(regret)) FROM comparisons").item() == 0
        assert tables.sql("SELECT miss, fallback, discount, decline FROM problems WHERE problem = 'die'").row(0) == (
            "last", None, 1, 0.5,
        )  # fmt: skip


@pytest.mark.parametrize("cache_mb", [0, 256])
def test_every_way_to_decide_answers_at_any_step_of_an_endless_search(endless, cache_mb):
    states = [
        (problem, picks, "endless", t, float(offer), left)
        for problem, picks, lefts in (("die", 1, [1]), ("slots", 2, [1, 2]))
        for t in (1, 40, 10**4, 2**53)
        for offer in (3, 4, 5)
        for left in lefts
    ]
    right = [
        offer > {("die", 1): 4, ("slots", 1): 33 / 8, ("slots", 2): 147 / 44}[p, left] for p, *_, offer, left in states
    ]
    frame = pl.DataFrame(states, ["problem", "picks", "horizon", "t", "observed", "picks_left"], orient="row")
    macro = "SELECT accept FROM decide('{}', NULL, {}, {}, picks := {}, horizon := 'endless', picks_left := {})"
    view = (
        "SELECT count(*) > 0 FROM accepts WHERE problem = ? AND picks = ? AND horizon = ? "
        "AND ? BETWEEN t_from AND t_to AND ? BETWEEN low AND high AND picks_left = ?"
    )
    with stoptables.connect(endless[0], cache_mb=cache_mb) as tables:
        assert tables.decide_all(frame)["accept"].to_list() == right
        for state, accept in zip(states, right, strict=True):
            problem, picks, horizon, t, offer, left = state
            assert (
                tables.decide(problem, picks=picks, horizon=horizon, t=t, offer=offer, picks_left=left).accept == accept
            )
            if cache_mb:
                assert tables.sql(macro.format(problem, t, offer, picks, left)).item() == accept, state
                assert tables.sql(view, state).item() == accept, state
        assert tables.sql("SELECT max(t_to) FROM accepts").item() == 2**63 - 1
        lateral = "SELECT accept FROM (VALUES (99999, 5)) v(t, x), decide('die', NULL, t, x, horizon := 'endless')"
        assert tables.sql(lateral).item()


def test_a_grids_own_horizon_named_endless_keeps_its_meaning(tmp_path, write_grid):
    grid = write_grid("[horizons.endless]\nweights = [1, 1, 1]", problem=["best", "offers"], horizon="endless")
    stoptables.build(grid, tables=tmp_path / "t")
    with stoptables.connect(tmp_path / "t") as tables:
        assert tables.lookup("best", horizon="endless").value == pytest.approx(
            stoptables.solve("best", 3, horizon="uniform").value
        )
        assert tables.sql("SELECT max(t_to) FROM accepts").item() == 3
        for ask in (
            lambda: tables.decide("offers", horizon="endless", t=4, offer=0.5),
            lambda: tables.sql("FROM decide('offers', NULL, 4, 0.5, horizon := 'endless')"),
        ):
            with pytest.raises(stoptables.NotStoredError, match="past the last step"):
                ask()


def test_a_refresh_follows_the_levels_and_ends_as_a_clean_build(tmp_path, write_grid):
    def build(folder, *sweeps):
        text = "".join(f"[[sweep]]\nproblem = 'best'\nn = '{n}'\noutcomes = {levels}\n" for n, levels in sweeps)
        return stoptables.build(write_grid(text, problem="best", n="1..9"), tables=tmp_path / folder).solved

    assert build("t") == 9
    assert build("t", ("3..5", [3, 1])) == 3
    assert build("t", ("3..6", [3, 1])) == 1
    assert build("t", ("3..6", [3, 1]), ("6..7", [2, 3])) == 5
    with stoptables.connect(tmp_path / "t") as tables:
        assert tables.lookup("best", 6).outcomes.equals(stoptables.solve("best", 6, outcomes=[1, 2, 3]).outcomes)
        assert tables.lookup("best", 8).outcomes.is_empty()
    build("clean", ("3..6", [3, 1]), ("6..7", [2, 3]))
    refreshed, clean = (contents(tmp_path / name / "current") for name in ("t", "clean"))
    assert all(refreshed[table] == clean[table] for table in ("solutions", "rules", "outcomes"))
    assert build("t") == 0
    assert contents(tmp_path / "t/current")["outcomes"] == []


def test_a_level_that_is_no_rank_is_refused(tmp_path, write_grid):
    with pytest.raises(stoptables.InputError, match=r"sweep 1: .* a rank from 1 up, not 3\.14"):
        stoptables.build(write_grid(problem="best", n=5, outcomes=3.14), tables=tmp_path / "t")


@pytest.mark.slow
def test_cells_with_each_option_are_stored_verified_and_drawn(tmp_path, write_grid):
    named = {
        "insured": {"kind": "expected_rank", "fallback": 3},
        "spurned": {"kind": "top_k", "decline": 0.3, "discount": 0.95},
        "hopeless": {"kind": "best", "fallback": 2},
        "house": {"kind": "offers", "fallback": 0.6, "decline": 0.2, "discount": 0.9},
    }
    text = "".join(
        f"[problems.{name}]\n" + "".join(f"{key} = {value!r}\n" for key, value in options.items())
        for name, options in named.items()
    )
    sweep = {"n": [5, 12], "k": 2, "picks": [1, 2], "horizon": ["fixed", "poisson"], "outcomes": [1], "compare": True}
    grid, folder = write_grid(text, problem=list(named), **sweep), tmp_path / "t"
    assert stoptables.build(grid, tables=folder).cells == 32
    verdict = stoptables.verify(folder, sample=32)
    assert (verdict.faults, verdict.solved_again, verdict.simulated) == ((), 32, 32)
    with stoptables.connect(folder) as tables:
        for name, options in named.items():
            kind, k = options.pop("kind"), 2 if name == "spurned" else 1
            assert tables.lookup(name, 12, k).value == stoptables.solve(kind, 12, k, **options).value
            for picture in ("thresholds" if kind == "offers" else "region", "stopping", "value", "outcomes"):
                n = None if picture == "value" else 12
                stoptables.plot(name, n, k, kind=picture, output=tmp_path / "p.svg", tables=folder)
        assert tables.sql("SELECT skip, islands, mean_rank FROM solution('hopeless', 12)").row(0) == (12, 0, None)
        assert tables.sql("SELECT count(*) FROM accepts WHERE problem = 'hopeless'").item() == 0
