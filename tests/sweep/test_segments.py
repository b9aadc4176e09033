"""A build gives each segment the policy that `solve` gives for its rows, and solves only those that changed."""

import json

import polars as pl
import pytest

import stoptables
from datasets import contents
from marketplace import NAMES, assert_same, draw
from stoptables.sweep import cells

SETTINGS = """
cost = 0.5
settings = [
    { kind = "East/007", n = 4, cost = 2 },
    { kind = "West/Model 3", picks = 2, fallback = "$90", decline = "10%" },
    { kind = "typed", offers = "normal(100,10)", discount = 0.9 },
    { kind = "listed", offers = "1:25%,5:75%" },
]
"""
OWN = {
    "East/007": {"n": 4, "cost": 2},
    "West/Model 3": {"picks": 2, "fallback": 90, "decline": 0.1},
    "typed": {"offers": "normal(100,10)", "discount": 0.9},
    "listed": {"offers": "1:25%,5:75%"},
}


def test_each_segment_has_the_policy_of_its_own_rows_and_settings(market):
    bids, horizons = draw(), ["fixed", "poisson", "endless"]
    report = market.write(bids, SETTINGS, f"n = 6\nhorizon = {horizons}").build()
    assert (report.cells, report.checks) == (7 * 3, ())
    for name in (*NAMES, "typed", "listed"):
        for horizon in horizons:
            given = {"offers": bids.get(name), "n": 6, "cost": 0.5} | OWN.get(name, {})
            given["n"] = None if horizon == "endless" else given["n"]
            assert_same(market.lookup(name, horizon=horizon), stoptables.solve("offers", horizon=horizon, **given))
    assert stoptables.verify(market.tables, sample=6).faults == ()


def test_the_table_segments_describes_each(market):
    bids = draw()
    market.write(bids, SETTINGS).build()
    rows, own = market.segments(), bids["East/007"]
    assert list(rows) == sorted([*NAMES, "typed", "listed"])
    assert json.loads(rows['say "hi", a/b']["keys"]) == {"kind": 'say "hi", a/b'}
    expected = {"rows": 40, "status": "fresh", "reason": None, "since": None, "cost": 2, "fallback": None}
    assert rows["East/007"].items() >= (expected | {"min_offer": min(own), "max_offer": max(own)}).items()
    assert rows["East/007"]["mean"] == pytest.approx(sum(own) / 40)
    assert rows["typed"].items() >= {"rows": None, "offers": "normal(100,10)", "mean": 100, "max_offer": None}.items()


def test_a_refresh_solves_only_what_changed_and_ends_as_a_first_build_does(market, monkeypatch, tmp_path):
    monkeypatch.setattr(cells, "_PART_ROWS", 100)
    bids, sweep = draw([f"s{i:02}" for i in range(20)]), "n = [3, 6]\noutcomes = [80]\ncompare = true"
    assert market.write(bids, sweep=sweep).build().solved == 40
    assert not market.write({name: own[::-1] for name, own in bids.items()}, sweep=sweep).build().published
    bids["s07"][0] += 0.01
    bids["a first"] = bids["s03"]
    report = market.write(bids, 'settings = [{segment = "s11", cost = 1}, {segment = "s12", n = 3}]', sweep).build()
    assert (report.solved, report.reused, report.dropped) == (6, 35, 1)
    assert report.plan[0].reasons == {"new": 2, "the segment's offers or settings changed": 4}
    stoptables.build(market.grid, tables=tmp_path / "anew")
    assert contents(market.tables / "current") == contents(tmp_path / "anew/current")
    for name, own in bids.items():
        assert (
            market.lookup(name, n=3).value == stoptables.solve("offers", 3, offers=own, cost=int(name == "s11")).value
        )


def test_a_change_to_the_problems_cost_spares_a_segment_with_its_own(market):
    market.write(draw(), SETTINGS).build()
    assert market.write(draw(), SETTINGS.replace("cost = 0.5", "cost = 0.6")).build().solved == 6


def test_settings_alone_sweep_an_option_of_any_kind_of_problem(tmp_path, write_grid):
    (tmp_path / "costs.csv").write_text("Segment,Cost,N,note\n01,0.01,,x\n02,0.02,7,y\n")
    grid = write_grid('[problems.hire]\nkind = "top_k"\nsettings = "costs.csv"', problem="hire", n=10, k=[1, 2])
    stoptables.build(grid, tables=tmp_path / "tables")
    with stoptables.connect(tmp_path / "tables") as tables:
        for segment, n, cost in (("01", 10, 0.01), ("02", 7, 0.02)):
            stored, solved = tables.lookup("hire", k=2, segment=segment), stoptables.solve("top_k", n, 2, cost=cost)
            assert (stored.n, stored.value, stored.rules.rows()) == (n, solved.value, solved.rules.rows())
    (tmp_path / "costs.csv").write_text("segment,cost\n01,0.01\n")
    report = stoptables.build(tables=tmp_path / "tables")
    assert (report.solved, report.dropped, report.checks) == (0, 2, ())


def test_the_sweep_may_leave_n_out_only_if_every_segment_has_one(market):
    bids, settings = draw(["a", "b"]), 'settings = [{kind = "a", n = 3}, {kind = "b", n = 5, picks = 6}]'
    with pytest.raises(stoptables.InputError, match="the segment 'c': n is needed"):
        market.write(draw(["a", "b", "c"]), settings, "").build()
    report = market.write(bids | {"short": [1.0]}, settings, "").build()
    assert (report.cells, report.skipped, market.lookup("a").n) == (1, 1, 3)
    with pytest.raises(stoptables.NotStoredError, match=r"left out.*do not go together"):
        market.lookup("b")


def test_settings_do_not_reach_another_combination_of_the_same_name(tmp_path, write_grid):
    (tmp_path / "bids.csv").write_text("x,y,price\n" + "a/b,c,5\n" * 10)
    problem = '[problems.car]\nkind = "offers"\noffers = {file = "bids.csv", by = ["x", "y"]}\nsettings = '
    grid = write_grid(problem + '[{x = "a/b", y = "c", n = 2}]', problem="car")
    assert stoptables.build(grid, tables=tmp_path / "tables").cells == 1
    with pytest.raises(stoptables.InputError, match="would both be the segment 'a/b/c'"):
        stoptables.build(
            write_grid(problem + '[{x = "a", y = "b/c", n = 2}]', problem="car"), tables=tmp_path / "tables"
        )


def test_a_list_that_was_typed_is_not_taken_for_rows_of_data(market, tmp_path, write_grid):
    typed = str(stoptables.solve("offers", 6, offers="1,2,7")).splitlines()[1:]
    market.write(draw(["a"]), 'settings = [{kind = "b", offers = "1,2,7"}]').build()
    assert market.lookup("a").cell.problem.offers[0].sampled
    assert str(market.lookup("b")).splitlines()[1:] == typed
    grid = write_grid(
        '[problems.car]\nkind = "offers"\noffers = [1, 2, 7]\nchecks = {max_move = 1}', problem="car", n=6
    )
    stoptables.build(grid, tables=market.tables, prune=True)
    assert str(market.lookup(None, n=6)).splitlines()[1:] == typed


def test_trim_leaves_out_a_share_at_each_end_rounded_down(market):
    bids = {"a": [float(x) for x in range(1, 101)], "b": [float(x) for x in range(1, 35)]}
    market.write(bids, "checks = {min_rows = 34}", file=', trim = "2.9%"').build()
    assert [(x["rows"], x["min_offer"], x["max_offer"]) for x in market.segments().values()] == [
        (100, 3, 98),
        (34, 1, 34),
    ]
    frame = pl.DataFrame({"price": bids["a"]})
    assert stoptables.solve("offers", 1, offers=frame, trim="29%").options["offers"] == "42 values from 30 to 71"


def test_a_column_of_weights_goes_with_segments(tmp_path):
    frame = pl.DataFrame({"shop": ["a", "b", "a", "a"], "price": [9, 5, 1, 7], "count": [3, 1, 1, 0]})
    arguments = {"offers": frame, "by": "shop", "column": "price", "weight_column": "count", "segment": "a"}
    assert stoptables.solve("offers", 1, **arguments).value == 7
    with pytest.raises(stoptables.InputError, match="trim counts rows"):
        stoptables.solve("offers", 1, trim=0.1, **arguments)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ('settings = [{kind = "a"}, {kind = " a "}]', "'a' is named twice, in rows 1 and 2"),
        ("settings = [{cost = 1}]", "must name its segment"),
        ('settings = [{kind = "a"}, {cost = 1}]', "row 2 names no segment"),
        ('settings = [{kind = "a", cost = "dear"}]', "row 1: cost must be a number"),
        ('settings = [{kind = "a", cost = -1}, {kind = "b", cost = 1}]', "the segment 'a': cost cannot be negative"),
        ('settings = [{kind = "a", n = 2.5}]', "row 1: n must be a whole number"),
        ('settings = [{kind = "a", n = 1e9}]', "the segment 'a'.* the limit is"),
        ('settings = [{kind = "b", decline = 0.5}]', "the segment 'b': with decline"),
        ('buy = true\nsettings = [{kind = "a", discount = 0.5}]', "the segment 'a': discount does not go with buy"),
        ('settings = [{kind = "a", offers = "bids.parquet"}]', "row 1"),
        ('settings = [{kind = "a", Cost = 1}, {kind = "b", cost = 2}]', "'Cost' and 'cost' are one setting"),
        ('rate = 1\nsettings = [{kind = "a", fallback = 1}]', "the segment 'b': with a rate"),
        ("settings = 3", "give a file, or a list of tables"),
        ("checks = {min_row = 3}", "Did you mean 'min_rows'"),
        ("checks = {max_move = -1}", "max_move cannot be negative"),
        ('checks = {on_fail = "halt"}', "unknown on_fail"),
    ],
)
def test_bad_settings_and_checks_are_refused_before_anything_is_written(market, problem, message):
    with pytest.raises(stoptables.InputError, match=message):
        market.write(draw(["a", "b"]), problem).build()
    assert not market.tables.exists()


def test_a_problem_that_gains_segments_brings_a_warning_and_can_lose_them(market, caplog):
    text = market.write(draw()).grid.read_text()
    for grid, counts in ((text.replace(', by = "kind"', ""), (1, 0)), (text, (5, 1))) * 2:
        caplog.clear()
        market.grid.write_text(grid)
        report = market.build()
        assert (report.solved, report.checks) == (counts[0], ())
        assert ("gains segments" in caplog.text) == (grid == text)
    assert report.dropped == 1


def test_two_grids_must_give_a_name_the_same_segments(market, tmp_path):
    other = tmp_path / "other.toml"
    other.write_text(market.write(draw(), sweep="n = 2").grid.read_text())
    assert stoptables.build(market.write(draw()).grid, other, tables=market.tables).cells == 10
    with pytest.raises(stoptables.InputError, match="different meanings"):
        market.write(draw(), 'settings = [{kind = "East/007", cost = 1}]').build()


def test_neither_the_manifest_nor_the_problems_grow_with_the_segments(market):
    sizes = []
    for count in (10, 1000):
        market.write(draw([f"s{i:04}" for i in range(count)], rows=10)).build()
        (problems,) = (market.tables / "current/problems").iterdir()
        sizes.append(
            (
                stoptables.status(market.tables).files,
                problems.name,
                (market.tables / "current/manifest.json").stat().st_size,
            )
        )
    assert sizes[0][:2] == sizes[1][:2]
    assert sizes[1][2] < sizes[0][2] + 100
