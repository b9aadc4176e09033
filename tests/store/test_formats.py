"""Datasets that releases wrote stand for those that users have. Never rebuild one that a release has shipped."""

import json
import shutil
from importlib.metadata import version
from pathlib import Path

import datafusion
import polars as pl
import pytest

import stoptables
from datasets import contents
from stoptables.results.schema import STORED
from stoptables.store.manifest import FORMAT, name_partition
from stoptables.sweep import targets

FORMATS = range(1, FORMAT + 1)
# The rows that each format's dataset was built with.
COUNTS = {
    1: {"solutions": 7, "rules": 11, "thresholds": 13, "comparisons": 5, "problems": 3, "horizons": 3},
    2: {"solutions": 9, "rules": 12, "thresholds": 70, "comparisons": 5, "outcomes": 1, "problems": 5, "horizons": 4},
    3: {"solutions": 13, "rules": 12, "thresholds": 81, "outlook": 8, "problems": 7, "horizons": 4, "segments": 4},
}


def copy_dataset(number, tmp_path):
    shutil.copytree(Path(__file__).parent / f"format_{number}", tmp_path / "copy", symlinks=True)
    return tmp_path / "copy/tables"


def locate_current(tables):
    return Path(stoptables.status(tables).path)


def keep_the_solver(tables, monkeypatch):
    """As if the solver had not changed since the dataset was built."""
    manifest = json.loads((locate_current(tables) / "manifest.json").read_text())
    monkeypatch.setattr(targets, "fingerprint", lambda: manifest["partitions"][0]["recipe"]["solver"])


def assert_whole(tables, number, built=1):
    """The dataset that was built in the format `built` is now in the format `number`, and has lost nothing."""
    assert stoptables.status(tables).format == number
    counts = COUNTS[built]
    assert {table: len(rows) for table, rows in contents(locate_current(tables)).items()}.items() >= counts.items()
    with stoptables.connect(tables) as dataset:
        assert dataset.lookup("best", 10).rules.rows() == [(1, 4, 9, 1, 1), (1, 10, 10, 1, 10)]
        assert dataset.sql("SELECT value FROM solution('top_k', 100, k := 5)").item() == pytest.approx(0.8691728456)
        assert dataset.decide("die", 3, t=1, offer=5).threshold == 4.25
        assert dataset.lookup("die", horizon="short").n == 4
        assert dataset.lookup("best", 4, horizon="binomial(0.8)").max_steps == 4
        if built >= 2:
            endless = dataset.lookup("hurried", horizon="endless")
            assert (endless.value, endless.outcomes.rows()) == (pytest.approx(55 / 12), [(6, pytest.approx(0.5))])
            assert dataset.lookup("insured", 4).options.items() >= {"fallback": 0.25, "decline": 0.5}.items()
        if built >= 3:
            kept = stoptables.solve("offers", 3, offers=[20, 30], rate=0.5, fallback=5)
            assert dataset.lookup("car", segment="bus").value == pytest.approx(kept.value)
            assert dataset.lookup("car", segment="van").outlook["t"].to_list() == [1, 2]
            assert dataset.lookup("power", 3).options["cycle"] == 4
            statuses = dataset.sql("SELECT status FROM segments ORDER BY segment")["status"].to_list()
            assert statuses == ["kept", "left_out", "fresh", "fresh"]
    assert stoptables.verify(tables).faults == ()


@pytest.mark.parametrize("number", FORMATS)
def test_each_format_opens_whole_and_refreshes(number, tmp_path):
    tables = copy_dataset(number, tmp_path)
    assert_whole(tables, number, built=number)
    report = stoptables.build(tables=tables)
    assert (report.cells, report.dropped) == (COUNTS[number]["solutions"], 0)
    assert_whole(tables, FORMAT, built=number)


@pytest.mark.parametrize("number", FORMATS[:-1])
def test_an_upgrade_solves_nothing_and_can_be_rolled_back_and_forth(number, tmp_path, monkeypatch):
    tables = copy_dataset(number, tmp_path)
    keep_the_solver(tables, monkeypatch)
    old = locate_current(tables)
    report = stoptables.build(tables=tables)
    assert (report.solved, report.published) == (0, True)
    new = locate_current(tables)
    assert [path for path in new.rglob("*") if "%" in path.name] == []
    for table in ("solutions", "rules", "thresholds", "comparisons", "outcomes")[: 3 + number]:
        was, now = (pl.read_parquet(home / table, hive_partitioning=True) for home in (old, new))
        assert now.drop("segment").equals(was)
        assert set(now["segment"]) == {""}
    problems = pl.read_parquet(new / "problems").filter(problem="best")
    assert problems.select("fallback", "discount", "decline", "rate").rows() == [(None, 1.0, 0.0, None)]
    assert not stoptables.build(tables=tables).published
    assert stoptables.rollback(tables) == old.name
    assert_whole(tables, number, built=number)
    stoptables.rollback(tables, to=new.name)
    assert_whole(tables, FORMAT, built=number)
    stoptables.build(tables=tables, keep=1, grace=0)
    assert not old.exists()


def test_a_snapshot_says_where_it_came_from(tmp_path, write_grid):
    tables = tmp_path / "tables"
    first, second = (stoptables.build(write_grid(problem="best", n=n), tables=tables).snapshot for n in (1, "1..2"))
    created = stoptables.status(tables).snapshots[-1].created
    assert pl.read_parquet(tables / "current/snapshot").rows() == [
        (second, first, created, FORMAT, version("stoptables"), 2)
    ]


def test_verify_finds_a_snapshot_table_that_its_manifest_contradicts(tmp_path):
    tables = copy_dataset(2, tmp_path)
    manifest = locate_current(tables) / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"created": "2001-01-01T00:00:00+00:00"}))
    (fault,) = stoptables.verify(tables).faults
    assert fault.endswith("snapshot does not say what the manifest does")


def test_the_schema_knows_which_format_brought_each_column():
    for number in FORMATS:
        (home,) = (Path(__file__).parent / f"format_{number}/tables/snapshots").iterdir()
        stored = {
            file.relative_to(home).parts[0]: list(pl.read_parquet_schema(file)) for file in home.rglob("*.parquet")
        }
        assert stored == {
            name: [column.name for column in table.in_files if column.since <= number]
            for name, table in STORED.items()
            if table.since <= number
        }


def test_only_what_hive_escapes_is_escaped():
    assert name_partition("rules", "p", "f(1e+16,-0.5)") == "rules/problem=p/horizon=f(1e+16,-0.5)"
    assert name_partition("rules", "a/b", "c=%") == "rules/problem=a%2Fb/horizon=c%3D%25"


def test_datafusion_finds_a_horizon_with_a_parameter(small_tables, small):
    engine, count = (
        datafusion.SessionContext(),
        "SELECT count(*) AS found FROM solutions WHERE horizon = 'binomial(0.8)'",
    )
    engine.sql(
        "CREATE EXTERNAL TABLE solutions STORED AS PARQUET PARTITIONED BY (problem, horizon) "
        f"LOCATION '{(small_tables / 'current').resolve()}/solutions/'"
    )
    assert engine.sql(count).to_pydict()["found"][0] == small.sql(count).item() > 0
