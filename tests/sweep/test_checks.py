"""A bad night: one bad segment never holds up the rest, and never goes unreported."""

import json

import pytest

import stoptables
from datasets import run
from marketplace import assert_same, draw
from stoptables import FailedCheck
from stoptables.store.folder import FolderSnapshot
from stoptables.sweep import targets

GOOD = draw(["a", "b", "c"])
TYPO = GOOD | {"b": [GOOD["b"][0] * 10, *GOOD["b"][1:]]}


def list_failures(report):
    return [(each.segment, each.check, each.action) for each in report.checks]


def test_a_thin_or_missing_segment_keeps_its_offers_and_a_new_one_is_left_out(market, caplog):
    first = market.write(GOOD).build().snapshot
    market.write(GOOD | {"c": draw(["c"], seed=1)["c"]}).build()
    bad = {"a": GOOD["a"][:2], "c": draw(["c"], seed=2)["c"], "d": [5.0]}
    report = market.write(bad).build()
    assert report.checks == (
        FailedCheck("car", "a", "min_rows", 2, 10, "kept"),
        FailedCheck("car", "b", "min_rows", 0, 10, "kept"),
        FailedCheck("car", "d", "min_rows", 1, 10, "left_out"),
    )
    assert (report.solved, report.published) == (1, True)
    rows = market.segments()
    assert [(x["status"], x["since"], x["rows"]) for x in rows.values()] == [
        ("kept", first, 40),
        ("kept", first, 40),
        ("fresh", None, 40),
        ("left_out", None, 1),
    ]
    assert (rows["a"]["reason"], rows["b"]["keys"]) == ("2 rows, where min_rows is 10", '{"kind":"b"}')
    assert_same(market.lookup("a"), stoptables.solve("offers", 6, offers=GOOD["a"]))
    with pytest.raises(stoptables.NotStoredError, match="left out of the tables: 1 row, where"):
        market.lookup("d")
    status = stoptables.status(market.tables)
    assert (status.segments, status.kept, status.oldest_kept) == (3, 2, first)
    caplog.clear()
    again = market.build()
    assert (again.published, again.checks) == (False, report.checks)
    assert caplog.text.count("where min_rows is 10") == 3
    assert market.write(GOOD).build().checks == ()
    assert {name: row["status"] for name, row in market.segments().items()} == dict.fromkeys("abc", "fresh")


def test_a_kept_segment_takes_todays_settings_and_survives_a_new_solver_and_a_rollback(market, monkeypatch):
    first = market.write(GOOD).build().snapshot
    market.write({"b": GOOD["b"]}).build()
    market.write({"b": GOOD["b"]}, "cost = 3", "n = 9").build()
    assert_same(market.lookup("a"), stoptables.solve("offers", 9, offers=GOOD["a"], cost=3))
    for module in (targets, stoptables.sweep.jobs):
        monkeypatch.setattr(module, "fingerprint", lambda: "newer")
    assert market.build(keep=2, grace=0).solved == 3
    stoptables.rollback(market.tables)
    verdict = stoptables.verify(market.tables)
    assert (verdict.faults, verdict.kept, verdict.solved_again) == ((), 2, 3)
    assert market.segments()["a"]["since"] == first


def test_max_move_compares_old_and_new_offers_under_todays_settings(market, caplog):
    checks = 'checks = {max_move = "15%"}'
    market.write(GOOD, checks).build()
    assert market.write(GOOD | {"a": GOOD["a"][1:]}, f"cost = 20\n{checks}", "n = 30").build().checks == ()
    (failure,) = market.write(TYPO, checks).build().checks
    old, new = (stoptables.solve("offers", 6, offers=bids["b"]).thresholds["threshold"][:5] for bids in (GOOD, TYPO))
    assert (failure.segment, failure.check, failure.action) == ("b", "max_move", "kept")
    assert failure.found == (new - old).abs().max()
    assert failure.limit == pytest.approx(0.15 * sum(GOOD["b"]) / 40)
    assert not market.build().published
    assert market.write(TYPO, f"checks = {{max_move = {failure.found}}}").build(dry_run=True).checks == ()
    assert market.write(TYPO, checks).build(accept=True).checks == ()
    (named,) = (message for message in caplog.messages if "--accept overrides" in message)
    assert "segment 'b': a threshold moves by" in named
    assert market.lookup("b").thresholds["threshold"][:5].equals(new)


def test_max_move_holds_distributions_from_the_settings_too(market):
    problem = 'checks = {{max_move = "10%"}}\nsettings = [{{kind = "x", offers = "normal({},1)"}}]'
    market.write(GOOD, problem.format(-100)).build()
    (failure,) = market.write(GOOD, problem.format(-111)).build().checks
    assert (failure.found, failure.limit) == pytest.approx((11, 10))
    assert market.segments()["x"]["offers"] == "normal(-100,1)"


def test_accept_drops_only_what_is_gone_from_both_data_and_settings(market, caplog):
    market.write(GOOD).build()
    report = market.write({"c": GOOD["c"]}, 'settings = [{kind = "a"}]').build(accept=True)
    assert (list_failures(report), report.dropped, list(market.segments())) == (
        [("a", "min_rows", "kept")],
        1,
        ["a", "c"],
    )
    (named,) = (message for message in caplog.messages if "--accept drops it" in message)
    assert "segment 'b'" in named


def test_warn_publishes_whatever_has_a_row(market):
    checks = 'checks = {on_fail = "warn", max_move = 1}'
    market.write(GOOD, checks).build()
    report = market.write({"a": [7.0], "b": TYPO["b"]}, checks).build()
    assert list_failures(report) == [
        ("a", "max_move", "published"),
        ("a", "min_rows", "published"),
        ("b", "max_move", "published"),
        ("c", "min_rows", "kept"),
    ]
    assert market.lookup("a").value == 7
    assert not market.build().published


def test_stop_publishes_nothing_and_exits_5_with_every_failure(market):
    checks = 'checks = {on_fail = "stop", max_move = 1}'
    first = market.write(GOOD, checks).build().snapshot
    with pytest.raises(stoptables.CheckError, match=r"2 segments failed.*--accept") as raised:
        market.write(TYPO | {"c": []}, checks).build()
    assert list_failures(raised.value) == [("b", "max_move", "stopped"), ("c", "min_rows", "stopped")]
    done = run("build", "--quiet", "--format", "json", "--tables", market.tables)
    report = json.loads(done.stdout)
    assert (done.returncode, report["exit_code"], done.stderr.count("stops the build")) == (5, 5, 2)
    assert report["checks"][1] == {
        "problem": "car",
        "segment": "c",
        "check": "min_rows",
        "found": 0,
        "limit": 10,
        "action": "stopped",
    }
    assert stoptables.status(market.tables).snapshot == first


def test_a_night_with_no_data_at_all_keeps_everything_and_a_first_one_publishes_nothing_wrong(market):
    assert market.write({"a": [1.0]}).build().cells == 0
    assert stoptables.verify(market.tables).faults == ()
    assert not market.build().published
    market.write(GOOD).build()
    assert [each.action for each in market.write({}).build().checks] == ["kept"] * 3
    assert market.lookup("c").n == 6


def test_offers_that_give_no_policy_fail_a_check(market):
    bids = GOOD | {"b": [-x for x in GOOD["b"]]}
    report = market.write(bids, "discount = 0.9", 'horizon = "endless"').build()
    assert (list_failures(report), report.cells) == ([("b", "solvable", "left_out")], 2)
    assert "never picking" in market.segments()["b"]["reason"]


@pytest.mark.parametrize(
    ("problem", "needed", "sweep", "reason"),
    [
        ("", "n", "", "no n"),
        ("rate = 1", "fallback", "n = 6", "a fallback"),
        ("reserve = 9", "fallback", "n = 6", "a fallback"),
    ],
)
def test_a_segment_that_comes_or_goes_without_the_settings_it_needs_is_left_out(market, problem, needed, sweep, reason):
    def build(bids, named):
        settings = ", ".join(f'{{kind = "{name}", {needed} = 5}}' for name in named)
        return market.write(bids, f"{problem}\nsettings = [{settings}]", sweep).build()

    assert list_failures(build(GOOD | {"c": [1.0]}, "ab")) == [("c", "min_rows", "left_out")]
    assert list_failures(build(GOOD, "ab")) == [("c", "solvable", "left_out")]
    assert reason in market.segments()["c"]["reason"]
    with pytest.raises(stoptables.InputError, match="the segment 'b'"):  # an edit must not cost it its policy
        build(GOOD, "a")
    if sweep:  # or else it keeps its own n
        gone = build({"a": GOOD["a"]}, "a")
        assert list_failures(gone) == [("b", "min_rows", "left_out")]
        assert (gone.cells, market.build().published, stoptables.verify(market.tables).faults) == (1, False, ())


def test_a_night_with_no_data_has_the_sweep_checked_as_on_any_other(market):
    sweep = 'n = 6\nhorizon = ["fixed", "endless"]'  # with no cost, endless is skipped
    market.write(GOOD, sweep=sweep).build()
    assert [each.action for each in market.write({}, sweep=sweep).build().checks] == ["kept"] * 3
    with pytest.raises(stoptables.InputError, match="give a fallback"):
        market.write({}, "rate = 1").build()


def test_a_problem_without_segments_is_checked_as_one_if_it_asks(tmp_path, write_grid):
    def build(prices, checks):
        (tmp_path / "bids.csv").write_text("\n".join(map(str, ["price", *prices])) + "\n")
        grid = write_grid(f'[problems.car]\nkind = "offers"\noffers = "bids.csv"\n{checks}', problem="car", n=1)
        return stoptables.build(grid, tables=tmp_path / "tables")

    assert list_failures(build([1], "checks = {min_rows = 2}")) == [("", "min_rows", "left_out")]
    with stoptables.connect(tmp_path / "tables", solve=True) as tables, pytest.raises(ValueError, match="no offers"):
        tables.lookup("car", 1)
    first = build([1, 3], "")
    assert first.checks == ()
    for prices in ([9], []):
        assert list_failures(build(prices, "checks = {min_rows = 2}")) == [("", "min_rows", "kept")]
        with stoptables.connect(tmp_path / "tables", solve=True) as tables:
            assert (tables.lookup("car", 1).value, tables.lookup("car", 2).value) == (2, 2.5)
        assert stoptables.status(tmp_path / "tables").oldest_kept == first.snapshot
    assert stoptables.verify(tmp_path / "tables").faults == ()
    assert (build([9], "").dropped, stoptables.status(tmp_path / "tables").kept) == (0, 0)


@pytest.mark.parametrize("table", ["samples", "segments", "thresholds"])
def test_a_build_mends_a_damaged_file(market, table):
    market.write(GOOD).build()
    next((market.tables / "current" / table).rglob("*.parquet")).unlink()
    assert market.build().published
    assert stoptables.verify(market.tables).faults == ()


@pytest.mark.parametrize("table", ["samples", "segments", "problems"])
def test_a_read_that_fails_for_now_does_not_lift_the_checks(market, monkeypatch, table):
    first, fetch = market.write(GOOD).build().snapshot, FolderSnapshot.fetch

    def fetch_badly(snapshot, file):
        if file.table == table:
            raise TimeoutError("timed out")
        return fetch(snapshot, file)

    with monkeypatch.context() as patched:
        patched.setattr(FolderSnapshot, "fetch", fetch_badly)
        with pytest.raises(stoptables.StoptablesError, match="timed out"):
            market.write({"a": GOOD["a"]}).build()
    assert stoptables.status(market.tables).snapshot == first
