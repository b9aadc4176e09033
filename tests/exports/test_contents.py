"""Every kind of export holds the dataset's rows and decides as `decide_all` does, whole or in part."""

import json
import math
import re
import shutil
import sqlite3
from contextlib import ExitStack, closing
from dataclasses import replace

import duckdb
import polars as pl
import psycopg
import pytest

import stoptables
from buckets import bucket_server, store  # noqa: F401
from datasets import ROOT, list_states, read_query
from exports.conftest import NAMES
from postgres import database, postgres_server  # noqa: F401
from stoptables.exports.rows import EXPORTED
from stoptables.results.schema import TABLES
from stoptables.store.manifest import FORMAT
from tiers import first_quick

FORMAT_1 = ROOT / "tests/store/format_1/tables"
KEY = ["problem", "n", "k", "picks", "horizon", "segment"]
ASK, SLOT = (read_query("exports.md", name) for name in ("ASK", "SLOT"))


@pytest.fixture(params=["duckdb", "sqlite", "postgres", "folder", "bucket"])
def kind(request):
    return request.param


@pytest.fixture
def output(kind, request, tmp_path):
    if kind == "postgres":
        return request.getfixturevalue("database").address()
    if kind == "bucket":
        return f"{request.getfixturevalue('store').address}/out"
    return tmp_path / ("out" if kind == "folder" else f"out.{kind}")


@pytest.fixture
def export(kind, output, request):
    """Export, and give a function that runs SQL with :named parameters in the export's own engine."""

    def open_export(tables, **options):
        written = stoptables.export(output, tables, **options)
        if kind == "sqlite":
            engine, mark = cleanup.enter_context(closing(sqlite3.connect(written))), r":\1"
        elif kind == "duckdb":
            engine, mark = cleanup.enter_context(duckdb.connect(written, read_only=True)), r"$\1"
        elif kind == "postgres":
            connection = request.getfixturevalue("database").connect(options="-c search_path=stoptables")
            engine, mark = cleanup.enter_context(connection), r"%(\1)s"
        else:
            copy = cleanup.enter_context(stoptables.connect(written))
            return lambda query, values=None: copy.sql(re.sub(r":(\w+)", r"$\1", query), values).rows()
        return lambda query, values=None: engine.execute(re.sub(r":(\w+)", mark, query), values or ()).fetchall()

    with ExitStack() as cleanup:
        yield open_export


def read_table(ask, table, where="true"):
    """In one order, with SQLite's JSON read as lists."""
    lists = [column.type == "DOUBLE[]" for column in table.columns]
    rows = ask(f"SELECT * FROM {table.name} WHERE {where}")
    rows = [
        [json.loads(x) if many and isinstance(x, str) else x for x, many in zip(r, lists, strict=True)] for r in rows
    ]
    return sorted(rows, key=lambda row: [(x is None, x) for x in row])


@pytest.fixture(scope="module")
def decided(source):
    with stoptables.connect(source) as tables:
        states = pl.DataFrame(list(list_states(tables)), [*KEY, "picks_left", "t", "observed"], orient="row")
        decided = tables.decide_all(states)
    assert all(decided["accept"].to_list().count(answer) > 200 for answer in (True, False, None))
    assert set(decided["slot"]) == {None, 1, 2, 3}
    return decided


def test_every_state_is_decided_as_decide_all_does(export, kind, source, decided):
    ask, states = export(source), decided.drop("accept", "slot", "reason")
    step = 1 if kind in ("sqlite", "postgres") else 149  # DuckDB takes milliseconds to plan a query
    for state, (accept, slot) in list(zip(states.to_dicts(), decided["accept", "slot"].rows(), strict=True))[::step]:
        assert ask(ASK, state) == ([] if accept is None else [(accept,)]), state
        if state["problem"] == "slots" and accept is not None:
            assert ask(SLOT, state) == [(slot,)], state


@pytest.mark.parametrize("kind", ["duckdb", "folder", "bucket"])
def test_the_macro_decides_every_state_alike(export, source, decided, tmp_path):
    decided.write_parquet(tmp_path / "asked.parquet")
    ask = export(source)
    ask(f"CREATE TEMP TABLE asked AS FROM '{tmp_path / 'asked.parquet'}'")
    assert ask("SELECT accept, slot FROM decide_all('asked')") == decided["accept", "slot"].rows()


@pytest.fixture
def dataset(request):
    """A fixture's dataset, or a released one."""
    if request.param.startswith("format"):
        return ROOT / f"tests/store/{request.param}/tables"
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize("dataset", first_quick(2, ["segmented", "format_1", "source", "format_2"]), indirect=True)
def test_every_row_arrives_to_the_last_bit(export, kind, dataset):
    ask = export(dataset)
    with stoptables.connect(dataset) as tables:
        for table in EXPORTED:
            assert [row[:2] for row in tables.sql(f"DESCRIBE {table.name}").rows()] == [
                (column.name, column.type) for column in table.columns
            ]
            rows = read_table(lambda query: tables.sql(query).rows(), table)
            if table.name == "snapshot" and kind in ("folder", "bucket"):
                rows[0][3] = FORMAT  # Parquet is always written in today's format
            assert read_table(ask, table) == rows, table.name


@pytest.mark.parametrize("kind", ["postgres"])
def test_the_function_decides_every_state_alike(export, source, decided):
    ask = export(source)
    names = ", ".join(f"{name} => :{name}" for name in (*KEY, "picks_left", "t", "observed"))
    for state in decided.to_dicts():
        if state["accept"] is None:
            with pytest.raises((psycopg.errors.NoDataFound, psycopg.errors.InvalidParameterValue)):
                ask(f"SELECT accept FROM decide({names})", state)
        else:
            assert ask(f"SELECT accept FROM decide({names})", state) == [(state["accept"],)], state


def test_a_part_has_its_problems_segments_and_each_decides_by_its_own_policy(export, kind, segmented):
    ask = export(segmented, problem="car")
    statuses = {**dict.fromkeys(NAMES, "fresh"), "kept": "kept", "thin": "left_out"}
    assert dict(ask("SELECT segment, status FROM segments")) == statuses
    with stoptables.connect(segmented) as tables:
        for name in NAMES:
            found = tables.decide("car", t=1, offer=0, segment=name)
            state = {x: getattr(found, x) for x in (*KEY, "picks_left", "t")}
            assert ask(ASK, state | {"observed": found.threshold}) == [(False,)]
            assert ask(ASK, state | {"observed": math.nextafter(found.threshold, math.inf)}) == [(True,)]
    assert ask(ASK, state | {"observed": None}) == ask(ASK, state | {"observed": 1, "segment": ""}) == []
    if kind not in ("folder", "bucket"):
        with pytest.raises(Exception, match="samples"):
            ask("SELECT * FROM samples")


@pytest.mark.parametrize("part", [{}, {"problem": "car"}, {"problem": "shop"}], ids=str)
def test_a_folder_keeps_the_offers_of_just_its_own_segments(segmented, tmp_path, part):
    folder = stoptables.export(tmp_path / "out", segmented, **part)
    assert stoptables.verify(folder).faults == ()
    has_car = part != {"problem": "shop"}
    assert ("car" in pl.read_parquet(folder / "samples")["problem"]) == has_car
    if has_car:
        with stoptables.connect(folder, solve=True) as tables:
            value = tables.lookup("car", 9, segment=NAMES[1]).value
        assert value == stoptables.solve("offers", 9, offers=list(range(10, 22))).value


def test_a_part_holds_its_cells_and_what_they_name(export, source):
    ask = export(source, problem=["Best", "die"], horizon="Binomial(p=8e-1)")
    with stoptables.connect(source) as tables:
        for table in [table for table in EXPORTED if table.by_cell]:
            where = "problem IN ('best', 'die') AND horizon = 'binomial(0.8)'"
            assert read_table(ask, table) == read_table(lambda query: tables.sql(query).rows(), table, where)
    assert sorted(ask("SELECT problem FROM problems")) == [("best",), ("die",)]
    assert ask("SELECT horizon FROM horizons") == [("binomial(0.8)",)]
    assert ask("SELECT snapshot, cells FROM snapshot") == [(stoptables.status(source).snapshot, 8)]


@pytest.mark.parametrize("kind", ["folder", "bucket"])
@pytest.mark.parametrize(
    "part", first_quick(2, [{}, {"problem": "die"}, {"problem": "best"}, {"horizon": "binomial(0.8)"}]), ids=str
)
@pytest.mark.parametrize("dataset", ["source", "format_1"], indirect=True)
def test_parquet_is_a_valid_dataset(output, dataset, part):
    written = stoptables.export(output, dataset, **part)
    assert stoptables.verify(written, sample=2).faults == ()
    found, whole = stoptables.status(written), stoptables.status(dataset)
    assert (found.format, found.damaged, found.strays) == (FORMAT, (), ())
    wanted = [c for c in whole.coverage if all(getattr(c, x) == y for x, y in part.items())]
    assert [replace(c, bytes=0) for c in found.coverage] == [replace(c, bytes=0) for c in wanted]
    assert stoptables.diff(dataset, written).filter(pl.col("change") != "dropped").is_empty()
    with stoptables.connect(written) as tables:
        assert tables.sql("SELECT true_horizon FROM comparisons EXCEPT SELECT horizon FROM horizons").is_empty()
        with pytest.raises(stoptables.NotStoredError):
            tables.lookup(found.coverage[0].problem, 77)


def test_a_part_may_be_the_endless_cells(source, tmp_path):
    part = stoptables.export(tmp_path / "part", source, horizon="Endless")
    assert stoptables.verify(part).ok
    assert stoptables.diff(part, source).filter(horizon="endless").is_empty()
    with stoptables.connect(part) as tables:
        assert tables.sql("SELECT DISTINCT problem, n FROM accepts").rows() == [("patient", 0)]


def test_a_folder_from_format_1_has_every_table_for_other_engines(tmp_path):
    folder = stoptables.export(tmp_path / "out", FORMAT_1)
    for name, table in TABLES.items():
        assert set(pl.read_parquet(folder / name, hive_partitioning=True).columns) == {c.name for c in table.columns}
    assert (folder / "solutions/problem=best/horizon=binomial(0.8)").is_dir()


@pytest.mark.parametrize("part", [{}, {"problem": "die"}], ids=str)
def test_damage_is_not_exported(kind, output, source, tmp_path, part, request):
    shutil.copytree(source / "current", tmp_path / "damaged")
    [file] = (tmp_path / "damaged/thresholds/problem=die/horizon=fixed").iterdir()
    file.write_bytes(file.read_bytes()[::-1])
    with pytest.raises(stoptables.StoptablesError, match="does not match its digest"):
        stoptables.export(output, tmp_path / "damaged", **part)
    assert [path.name for path in tmp_path.iterdir()] == ["damaged"]
    if kind == "postgres":
        assert request.getfixturevalue("database").run("SELECT to_regnamespace('stoptables')") == [(None,)]
    if kind == "bucket":
        assert request.getfixturevalue("store").list_keys() == []


@pytest.mark.slow
def test_a_part_of_a_bucket_fetches_only_its_own_files(export, source, request):
    bucket = request.getfixturevalue("store")
    bucket.upload(source / "current", "in")
    with bucket.watching() as requests:
        ask = export(f"{bucket.address}/in", problem="die")
    fetched = [one.key for one in requests if one.key.startswith("in/") and "problem=" in one.key]
    assert fetched
    assert all("problem=die/" in key for key in fetched)
    assert ask("SELECT DISTINCT problem FROM accepts") == [("die",)]
