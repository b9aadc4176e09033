"""Cells that are not stored, and problems given by their options, solved on the spot."""

import inspect
import json
from decimal import Decimal

import polars as pl
import pytest
from typer.main import get_command

import stoptables
from datasets import files, run
from stoptables import InputError, NotStoredError
from stoptables.cli.main import app
from stoptables.inputs.keywords import CALL_OPTIONS
from stoptables.serve.series import value_series

DIE = {"offers": "integers(1,6)"}


@pytest.fixture(scope="module")
def solving(small_tables):
    with stoptables.connect(small_tables, solve=True) as tables:
        yield tables


@pytest.fixture
def bare(tmp_path):
    """A connection that solves, with no dataset."""
    with stoptables.connect(tmp_path / "none", solve=True) as tables:
        yield tables


def test_only_what_is_not_stored_is_solved_and_nothing_is_written(small_tables, solving):
    before = files(small_tables)
    for n, stored in ((12, True), (13, False), (13, False)):
        found, decision = solving.lookup("top_k", n, 5), solving.decide("top_k", n, 5, t=n, rank=1)
        assert found == stoptables.solve("top_k", n, 5)
        assert (found.stored, decision.stored, decision.accept) == (stored, stored, True)
    assert files(small_tables) == before


def test_a_name_typed_loosely_finds_the_stored_cell_and_takes_options(small, solving):
    assert small.lookup("Top-K", 12, 5).stored
    assert solving.decide("Top-K", 12, 5, t=1, rank=1).stored
    assert small.lookup("Offers", 2, **DIE).value == 4.25


def test_stored_takes_no_part_in_equality(small, bare):
    assert small.lookup("best", 10) == bare.lookup("best", 10)
    assert small.decide("offers", 10, t=2, offer=0.9) == bare.decide("offers", 10, t=2, offer=0.9)


def test_a_name_is_solved_from_its_stored_definition(tmp_path, write_grid):
    (tmp_path / "prices.csv").write_text("price\n1\n2\n6\n")
    text = "[problems.mine]\nkind = 'offers'\noffers = {file = 'prices.csv'}\n[horizons.few]\nweights = [0, 1, 3]"
    grid = write_grid(text, problem="mine", horizon="few")
    stoptables.build(grid, tables=tmp_path / "t")
    grid.unlink()
    (tmp_path / "prices.csv").unlink()
    few = {"weights": [0, 1, 3]}
    with stoptables.connect(tmp_path / "t", solve=True) as tables:
        assert tables.lookup("mine", 9).value == stoptables.solve("offers", 9, offers=[1, 2, 6]).value
        assert tables.lookup("best", horizon="few").value == stoptables.solve("best", horizon=few).value
        assert (
            tables.lookup("offers", horizon="few", **DIE).value == stoptables.solve("offers", horizon=few, **DIE).value
        )
        other = write_grid("[problems.mine]\nkind = 'offers'\noffers = [7]")
        assert tables.lookup("mine", horizon="few", grid=other).value == 7
        with pytest.raises(InputError, match="options from the grid"):
            tables.lookup("mine", 9, cost=1)
        with pytest.raises(InputError, match="Did you mean 'mine'"):
            tables.lookup("mien", 9)


def test_an_option_solves_and_is_never_taken_for_the_stored_cell(small):
    for _ in range(2):
        assert small.decide("offers", 3, t=1, offer=4).threshold == 0.625
        assert small.decide("offers", 3, t=1, offer=4, **DIE).threshold == 4.25
    assert small.lookup("offers", 3, cost=None, buy=False).stored
    assert not small.lookup("offers", 3, cost=0).stored


def test_a_file_is_read_each_time(bare, tmp_path):
    for last in (3, 5):
        (tmp_path / "x.csv").write_text(f"x\n1\n{last}\n")
        assert bare.lookup("offers", 1, offers=tmp_path / "x.csv").value == (1 + last) / 2
        assert bare.lookup("best", horizon=str(tmp_path / "x.csv")).n == last


def test_a_solution_shows_its_options(small):
    assert small.lookup("digits", 5).options == {
        name: value
        for name, value in small.sql("FROM problems WHERE problem = 'digits'").row(0, named=True).items()
        if name in CALL_OPTIONS
    }
    assert "'cost': 0.25" in repr(stoptables.solve("offers", 3, cost=0.25))


def test_a_connection_without_a_dataset_has_no_sql_until_one_is_built(bare, tmp_path, write_grid):
    assert (bare.snapshot, bare.refresh(), bare.lookup("best", 3).stored) == (None, False, False)
    with pytest.raises(NotStoredError, match="no tables"):
        bare.sql("SELECT 1")
    assert not (tmp_path / "none").exists()
    stoptables.build(write_grid(problem="best", n=3), tables=tmp_path / "none")
    assert (bare.refresh(), bare.lookup("best", 3).stored) == (True, True)


@pytest.mark.parametrize(
    ("key", "cause"), [(("best", 10**12), "limit"), (("best", 9, 2), "no k"), (("best", 9, 1, 1, "unifrom"), "uniform")]
)
def test_a_bad_question_stays_bad(solving, key, cause):
    with pytest.raises(InputError, match=cause):
        solving.lookup(*key)


def test_decide_all_solves_as_the_macro_decides(small, small_tables, tmp_path, caplog):
    """The same rows, over tables that hold their cells, and over tables that hold only the names."""
    keys = [
        ("top_k", 10, "20%", None),
        ("die", 10, None, "Poisson"),
        ("digits", 7, None, None),
        ("best", None, None, "short"),
    ]
    rows = pl.DataFrame(keys, ["Problem", "n", "k", "horizon"], orient="row").cast({"horizon": pl.Categorical})
    for name, values in (
        ("t", [1, 3.0, 3.5, 900, None]),
        ("observed", [1, 2, 5, 7, None]),
        ("picks_left", [None, 1, 3]),
    ):
        rows = rows.join(pl.DataFrame({name: values}, strict=False), how="cross")
    rows = rows.with_columns(accept=pl.lit("mine"), note=pl.int_range(pl.len()))
    grid = (small_tables.parent / "small.toml").read_text().partition("[[sweep]]")[0]
    sweeps = "[[sweep]]\nproblem = ['die', 'digits']\nn = 6\n[[sweep]]\nproblem = 'best'\nhorizon = 'short'\n"
    (tmp_path / "names.toml").write_text(grid + sweeps)
    stoptables.build(tmp_path / "names.toml", tables=tmp_path / "t")
    caplog.clear()
    with stoptables.connect(tmp_path / "t", solve=True) as tables:
        solved, stored = tables.decide_all(rows), small.decide_all(rows)
    kind = pl.col("reason").str.extract("^(.*?):")
    assert solved.schema == stored.schema
    assert solved.with_columns(kind).equals(stored.with_columns(kind))
    assert set(solved["accept"]) == {True, False, None}
    assert len(caplog.messages) == 2
    assert caplog.messages[0].partition("Rows")[2] == caplog.messages[1].partition("Rows")[2]


def test_decide_all_needs_no_dataset_and_keeps_rows_that_it_cannot_solve(bare, tmp_path):
    (tmp_path / "lengths.csv").write_text("n\n3\n")
    rows = pl.DataFrame(
        {
            "problem": ["offers", "offers", "nope", None, "best", "best"],
            "n": [Decimal(2), Decimal(2), Decimal(2), Decimal(2), Decimal(10**12), None],
            "horizon": [None] * 5 + [str(tmp_path / "lengths.csv")],
            "t": 1,
            "observed": pl.Series([0.5, 0.7, 1, 1, 1, 1], dtype=pl.Float32),
        }
    )
    for frame in (rows, rows.to_arrow()):
        decided = bare.decide_all(frame)
        assert decided.columns == [*rows.columns, "accept", "slot", "reason"]
        assert decided["accept"].to_list() == [False, True, None, None, None, None]
        assert decided["reason"].str.starts_with("bad input").to_list() == [None, None, True, True, True, True]
    assert bare.decide_all(rows.head(0)).shape == (0, 8)


def test_replay_solves_and_reads_its_two_files_apart(small, tmp_path):
    (tmp_path / "seen.csv").write_text("a,b\n9,4\n9,5\n9,1\n")
    (tmp_path / "law.csv").write_text("x,w\n" + "".join(f"{face},2\n" for face in range(1, 7)))
    seen, law = tmp_path / "seen.csv", f"{tmp_path / 'law.csv'}:x"
    given = stoptables.replay("offers", seen, 3, offers=law, weight_column="w", column="b", tables=tmp_path / "none")
    assert given.decisions.equals(stoptables.replay("die", seen, 3, column="b", tables=small).decisions)
    assert stoptables.replay("die", seen, 13, column="b", tables=small, solve=True).n == 13
    for call in (lambda: stoptables.replay("die", seen, 13, column="b", tables=small), lambda: small.lookup("die", 13)):
        with pytest.raises(NotStoredError, match="--solve"):
            call()


def test_a_line_of_values_is_solved_where_it_has_gaps(small, solving, bare):
    for tables in (solving, bare):
        (line,) = value_series(tables, "top_k", ["1..15"], [5], [None], [None])
        assert line.n.tolist() == list(range(5, 16))
        assert line.value.tolist() == [stoptables.solve("top_k", n, 5).value for n in range(5, 16)]
    (line,) = value_series(small, "offers", ["1..2"], [None], [None], [None], DIE)
    assert line.value.tolist() == [3.5, 4.25]
    for ns, cause in (([None], "give the n"), (["1..100000"], "at most 10,000")):
        with pytest.raises(InputError, match=cause):
            value_series(bare, "best", ns, [None], [None], [None])


@pytest.mark.parametrize("kind", ["region", "thresholds", "stopping"])
def test_a_picture_is_the_same_stored_or_solved(small_tables, tmp_path, kind):
    stored = stoptables.plot("best", 10, kind=kind, output=tmp_path / "a.png", tables=small_tables)
    solved = stoptables.plot("best", 10, kind=kind, output=tmp_path / "b.png", tables=tmp_path / "none", solve=True)
    assert stored.read_bytes() == solved.read_bytes()


def test_each_option_reaches_each_call_and_command():
    calls = [stoptables.Tables.lookup, stoptables.Tables.decide, stoptables.replay, stoptables.plot]
    for call in calls:
        flags = {flag for option in get_command(app).commands[call.__name__].params for flag in option.opts}
        assert flags >= {"--solve", *(f"--{name.replace('_', '-')}" for name in CALL_OPTIONS)}
        assert inspect.signature(call).parameters.keys() >= CALL_OPTIONS.keys()


def test_the_commands_answer_without_a_dataset(tmp_path):
    def ask(*words):
        done = run(*words, "--format", "json", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    (tmp_path / "seen.csv").write_text("score\n4\n5\n1\n")
    die = ("offers", "--n", 3, "--offers", "integers(1,6)")
    found = ask("lookup", "best", "--n", 100, "--solve")
    assert (found["skip"], found["stored"], found["options"]["miss"]) == (37, False, "nothing")
    assert ask("decide", *die, "--t", 1, "--offer", 4)["threshold"] == 4.25
    assert ask("replay", die[0], "seen.csv", *die[1:])["achieved"] == 5
    ask("plot", *die, "--output", "a.svg")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.svg", "seen.csv"]


def test_an_endless_search_is_decided_without_a_step(small):
    decision = small.decide("offers", horizon="endless", offers="1..6", cost=1, offer=4)
    assert (decision.accept, decision.t) == (True, 1)


@pytest.mark.parametrize(("offer", "fallback", "is_noted"), [(2, 5.5, True), (6, 5.5, False), (2, 3, False)])
def test_decide_says_when_the_fallback_beats_both_choices(small, caplog, offer, fallback, is_noted):
    caplog.set_level("INFO", "stoptables")
    small.decide("offers", n=4, offers="1..6", cost=0.5, fallback=fallback, t=1, offer=offer)
    assert ("beats both this offer and going on" in caplog.text) == is_noted
