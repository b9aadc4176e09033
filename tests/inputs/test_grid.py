import pytest

import stoptables
from stoptables.inputs.grid import GridText, read_grid
from stoptables.sweep.cells import expand
from stoptables.sweep.targets import gather

SWEEP = "[[sweep]]\nproblem = 'best'\nn = 5\n"


def cells(grid):
    wanted = gather([grid], grid.parent, None, False)
    found = {
        (t.problem.name, t.horizon.name): expand(t.products).select("n", "k", "picks").rows() for t in wanted.targets
    }
    return found, wanted.skipped


def test_ranges_shares_and_overlaps(write_grid):
    grid = write_grid(SWEEP.replace("best", "top_k"), problem="top_k", n=["1..2", "20..45:10", 5, 1e2], k=[1, 2, "29%"])
    assert cells(grid) == (
        {
            ("top_k", "fixed"): [
                (n, k, 1)
                for n, ks in {
                    1: [1],
                    2: [1, 2],
                    5: [1, 2],
                    20: [1, 2, 5],
                    30: [1, 2, 8],
                    40: [1, 2, 11],
                    100: [1, 2, 29],
                }.items()
                for k in ks
            ]
        },
        1,
    )


def test_what_a_problem_or_horizon_settles_is_not_swept(write_grid):
    text = """
        [problems.slots]
        kind = "offers"
        weights = [3, 1]
        [problems.steps]
        kind = "offers"
        offers_by_step = ["normal(0,1)", [1, 2], "integers(1,3)"]
        [horizons.short]
        weights = [0, 1, 3, 0]
    """
    found, skipped = cells(
        write_grid(text, problem=["best", "slots", "steps"], n="1..3", k="1..4", horizon=["Uniform(low=2)", "short"])
    )
    assert found == {
        ("best", "short"): [(3, 1, 1)],
        ("best", "uniform(2)"): [(2, 1, 1), (3, 1, 1)],
        ("slots", "short"): [(3, 1, 2)],
        ("slots", "uniform(2)"): [(2, 1, 2), (3, 1, 2)],
        ("steps", "short"): [(3, 1, 1)],
        ("steps", "uniform(2)"): [(3, 1, 1)],
    }
    assert skipped == 4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_grid_saved_on_windows(tmp_path, encoding):
    (tmp_path / "grid.toml").write_bytes(("# café\n" + SWEEP).replace("\n", "\r\n").encode(encoding))
    assert cells(tmp_path / "grid.toml") == ({("best", "fixed"): [(5, 1, 1)]}, 0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "at least one sweep"),
        ("[sweep]\nproblem = 'best'", "two pairs of brackets"),
        ("[[sweep]\n", "not valid TOML.*line 1"),
        ("[[sweeps]]", "Did you mean 'sweep'"),
        (SWEEP + SWEEP + "horizn = 'fixed'", "sweep 2: unknown key 'horizn'. Did you mean 'horizon'"),
        (SWEEP.replace("best", "bets"), "Did you mean 'best'"),
        (SWEEP.replace("best", "rank_reward"), "needs a reward"),
        (SWEEP.replace("n = 5", ""), "n is needed"),
        (SWEEP.replace("5", "0"), "n must be a whole number"),
        (SWEEP.replace("5", "true"), "n must be a whole number"),
        (SWEEP.replace("5", "2.5"), "n must be a whole number"),
        (SWEEP.replace("5", "[]"), "empty list"),
        (SWEEP.replace("5", '"1..4,20"'), "'1..4,20' is no range"),
        (SWEEP.replace("5", "'9..3'"), "backwards"),
        (SWEEP.replace("5", "'1..9:0'"), "whole number"),
        (SWEEP.replace("5", "'1..100000000'"), "cells or more, and the limit is 20,000,000"),
        (SWEEP.replace("5", "1e30"), "past every limit"),
        (SWEEP.replace("5", "100000001"), "steps, and the limit is 100,000,000"),
        (SWEEP.replace("5", "1000000") + "horizon = 'geometric'", "steps, and the limit is 30,000,000"),
        (SWEEP.replace("5", "10000000") + "picks = 5000", "units of work"),
        (SWEEP.replace("5", "'1..1000000'") + "thresholds = true", "thresholds, and the limit"),
        (SWEEP + "k = '0%'", "above 0%"),
        (SWEEP + "thresholds = 'yes'", "true or false"),
        (SWEEP + "horizon = 'binomial(2)'", "at most 1"),
        (SWEEP + "horizon = '../x'", "a horizon is a name"),
        (SWEEP + "compare = { horizon = 'uniform(9)' }", "needs n of at least 9"),
        ("[problems.'../x']\nkind = 'best'\n" + SWEEP, "lower-case identifier"),
        ("[problems.best]\nkind = 'best'\n" + SWEEP, "reserved"),
        ("[horizons.null]\nweights = [1]\n" + SWEEP, "reserved"),
        ("[problems.p]\ncost = 1\n" + SWEEP, r"\[problems.p\]: a problem needs a kind"),
        ("[problems.p]\nkind = 'best'\ncost = nan\n" + SWEEP, "cost must be"),
        ("[problems.p]\nkind = 'offers'\noffers = { file = 'none.csv' }\n" + SWEEP, "no such file"),
        ("[problems.p]\nkind = 'offers'\noffers = { file = 'a.csv', colum = 'x' }\n" + SWEEP, "Did you mean 'column'"),
        ("[horizons.h]\nweights = [0, 0]\n" + SWEEP, "cannot all be 0"),
        ("[horizons.h]\nweights = [1]\nfile = 'a.csv'\n" + SWEEP, "exactly one of"),
        ("[horizons.h]\nmix = [{ horizon = 'poisson', n = 5 }]\n" + SWEEP, "no largest length"),
        ("[horizons.h]\nmix = [{ horizon = 'h' }]\n" + SWEEP, "contains itself"),
    ],
)
def test_a_bad_grid_is_refused_with_its_cause_and_place(text, cause):
    with pytest.raises(stoptables.InputError, match=f"^bad.toml: .*{cause}"):
        read_grid(GridText("bad.toml", None, text))


@pytest.mark.parametrize(
    "sweep", ["n = 100000000", "n = 10000000\nhorizon = ['uniform', 'poisson']", "n = '1..10000000'"]
)
def test_the_limits_lie_above_real_use(sweep):
    assert read_grid(GridText("large.toml", None, SWEEP.replace("n = 5", sweep))).sweeps
