"""An export shares its database with an application. It is one step for readers, and touches only what it made."""

import logging
import socket
import sys
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psycopg
import pytest

import stoptables
from datasets import run
from exports.conftest import NAMES
from postgres import PASSWORD, Database, database, postgres_server  # noqa: F401
from stoptables import InputError, StoptablesError
from stoptables.exports import postgres
from stoptables.exports.rows import EXPORTED, PRIMARY_KEYS

# What three of the tables hold: the first that is loaded, a small one, and the last.
HELD = " UNION ".join(f"SELECT problem FROM stoptables.{table}" for table in ("solutions", "problems", "accepts"))


@pytest.fixture
def db(request):
    return request.getfixturevalue("database")


@pytest.fixture
def load(db, source):
    return lambda problem, **options: stoptables.export(db.address(), source, problem=problem, **options)


@contextmanager
def paused(monkeypatch, load, problem):
    """An export that has copied all its rows, and commits at the end of the block."""
    copy_rows, reached, resumed = postgres._copy_rows, threading.Event(), threading.Event()

    def copy_and_wait(connection, name, table, views):
        copy_rows(connection, name, table, views)
        if table.name == "accepts" and not reached.is_set():
            reached.set()
            resumed.wait(60)

    monkeypatch.setattr(postgres, "_copy_rows", copy_and_wait)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(load, problem)
        try:
            assert reached.wait(60)
            yield pool
        finally:
            resumed.set()
        running.result()


def test_readers_see_old_or_new_and_never_wait(db, load, monkeypatch):
    load("die")
    with db.connect(options="-c lock_timeout=5s") as reader, db.connect() as earlier:
        earlier.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        with paused(monkeypatch, load, "cheap"):
            assert reader.execute(HELD).fetchall() == [("die",)]
        assert reader.execute(HELD).fetchall() == [("cheap",)]
        assert earlier.execute(HELD).fetchall() == [("die",)]


@pytest.mark.parametrize("first", [True, False], ids=["new schema", "refresh"])
def test_two_exports_at_once_take_turns(db, load, monkeypatch, first):
    db.run(f"ALTER DATABASE {db.name} SET default_transaction_isolation = 'repeatable read'")
    if not first:
        load("best")
    with paused(monkeypatch, load, "die") as pool:
        second = pool.submit(load, "cheap")
        while not second.done() and not db.run("SELECT 1 FROM pg_locks WHERE NOT granted"):
            time.sleep(0.02)
    second.result()
    assert db.run(HELD) == [("cheap",)]
    assert db.run("SELECT count(*) FROM stoptables.snapshot") == [(1,)]


def test_an_export_that_fails_or_is_cut_off_leaves_the_old_rows(db, load, monkeypatch):
    load("die")
    db.run("ALTER TABLE stoptables.accepts ADD CONSTRAINT only_dice CHECK (problem <> 'cheap')")
    with pytest.raises(StoptablesError, match="only_dice"):
        load("cheap")
    with pytest.raises(StoptablesError, match="export to PostgreSQL failed"), paused(monkeypatch, load, "best"):
        db.run("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = 'stoptables'")
    assert db.run(HELD) == [("die",)]


def test_what_users_made_survives(db, load):
    db.run("CREATE TABLE public.accepts AS SELECT 7")
    load("die")
    db.run(f"""
        CREATE VIEW public.mine AS SELECT DISTINCT problem FROM stoptables.accepts;
        CREATE TABLE stoptables.notes AS SELECT 8;
        CREATE TABLE public.heir () INHERITS (stoptables.rules);
        INSERT INTO public.heir VALUES ('a', 1, 1, 1, 'b', 1, 1, 1, 1, 1);
        CREATE INDEX by_value ON stoptables.solutions (value);
        CREATE ROLE {db.name}; GRANT SELECT ON stoptables.accepts TO {db.name};
        ALTER TABLE stoptables.snapshot ADD loaded timestamptz DEFAULT now()
    """)
    load("cheap")
    assert db.run("SELECT * FROM public.mine, public.accepts a(x), stoptables.notes n(y)") == [("cheap", 7, 8)]
    assert db.run("SELECT problem, to_regclass('stoptables.by_value') IS NOT NULL FROM heir") == [("a", True)]
    assert db.run("SELECT has_table_privilege(%s, 'stoptables.accepts', 'SELECT')", [db.name]) == [(True,)]


def test_a_schema_of_somebody_elses_is_used_only_once_it_is_handed_over(db, load):
    db.run("CREATE SCHEMA stoptables")
    for schema in ("public", None):
        with pytest.raises(InputError, match="not made by an export") as refusal:
            load("die", schema=schema)
    assert db.run("SELECT * FROM pg_tables WHERE schemaname IN ('public', 'stoptables')") == []
    db.run(str(refusal.value).partition("over: ")[2])
    load("die")
    assert db.run(HELD) == [("die",)]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("DROP TABLE rules; CREATE TABLE rules (LIKE accepts INCLUDING ALL)", "rules was not made by an export"),
        ("DROP TABLE rules; CREATE VIEW rules AS SELECT * FROM accepts", "rules was not made by an export"),
        ("CREATE TABLE mine (problem text REFERENCES problems ON DELETE CASCADE)", "would change stoptables.mine"),
        ("ALTER TABLE problems ADD note text; UPDATE problems SET note = 'mine'", "problems.note holds values"),
        ("ALTER TABLE accepts ALTER high TYPE numeric", "must have double precision"),
    ],
)
def test_rows_that_are_not_ours_to_replace_are_refused(db, load, change, cause):
    load("die")
    db.run(f"SET search_path = stoptables; {change}")
    with pytest.raises(InputError, match=cause):
        load("cheap")
    assert db.run(HELD) == [("die",)]


def test_a_deferrable_foreign_key_holds_across_an_export(db, load):
    load("die")
    db.run(
        "CREATE TABLE mine (problem text REFERENCES stoptables.problems DEFERRABLE); INSERT INTO mine VALUES ('die')"
    )
    load(["die", "cheap"])
    with pytest.raises(StoptablesError, match="foreign key"):
        load("cheap")
    assert sorted(db.run(HELD)) == [("cheap",), ("die",)]


def test_a_later_formats_column_and_table_are_added_under_users_views(db, load):
    load("die")
    db.run("""
        ALTER TABLE stoptables.problems DROP fallback, DROP discount; DROP TABLE stoptables.outcomes;
        CREATE VIEW mine AS SELECT * FROM stoptables.problems
    """)
    load("cheap")
    assert db.run("SELECT problem, fallback, discount, decline FROM stoptables.problems") == [("cheap", None, 1, 0)]
    assert db.run("SELECT problem, (SELECT count(*) FROM stoptables.outcomes) FROM mine") == [("cheap", 0)]


def test_timeouts_of_the_role_are_lifted_and_those_of_the_address_hold(db, load, source):
    load("die")
    db.run("""
        CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.2); RETURN NULL; END';
        CREATE TRIGGER slow BEFORE DELETE ON stoptables.rules EXECUTE FUNCTION public.dawdle()
    """)
    with pytest.raises(StoptablesError, match="statement timeout"):
        stoptables.export(f"{db.address()}?options=-c%20statement_timeout%3D100", source, problem="cheap")
    limits = {"statement_timeout": 100, "idle_in_transaction_session_timeout": 20}
    db.run(";".join(f"ALTER ROLE owner IN DATABASE {db.name} SET {name} = {ms}" for name, ms in limits.items()))
    load("cheap")
    assert db.run(HELD) == [("cheap",)]


@pytest.fixture
def released(db, load):
    """An export as the last release left it, before segments."""
    load(["die", "best", "wary"])
    steps = ["SET search_path = stoptables", "DROP TABLE segments, outlook", "DROP FUNCTION decide"]
    for table in (table for table in EXPORTED if table.since < 3):
        steps += [f"ALTER TABLE {table.name} DROP {column.name}" for column in table.columns if column.since >= 3]
        if table.by_cell and table.name not in ("comparisons", "outcomes"):
            steps.append(f"ALTER TABLE {table.name} ADD PRIMARY KEY ({join_old_key(table.name)})")
    db.run(";".join(steps))


def join_old_key(table):
    return ", ".join(name for name in PRIMARY_KEYS[table] if name != "segment")


def describe(db, schema):
    columns = "SELECT table_name, column_name, data_type FROM information_schema.columns WHERE table_schema = %s"
    indexes = "SELECT tablename, split_part(indexdef, ' USING ', 2) FROM pg_indexes WHERE schemaname = %s"
    return sorted(db.run(columns, [schema])), sorted(db.run(indexes, [schema]))


@pytest.mark.usefixtures("released")
def test_a_released_export_is_upgraded_beside_a_foreign_key_views_grants_and_a_publication(db, segmented):
    db.run(f"""
        CREATE TABLE mine (horizon text REFERENCES stoptables.horizons DEFERRABLE, problem text);
        ALTER TABLE mine ADD FOREIGN KEY (problem) REFERENCES stoptables.problems DEFERRABLE;
        INSERT INTO mine VALUES ('fixed'); CREATE VIEW seen AS SELECT * FROM stoptables.solutions;
        CREATE ROLE {db.name} LOGIN PASSWORD 'other'; GRANT USAGE ON SCHEMA stoptables TO {db.name};
        GRANT SELECT ON ALL TABLES IN SCHEMA stoptables TO {db.name};
        ALTER TABLE stoptables.rules REPLICA IDENTITY USING INDEX rules_pkey; CREATE PUBLICATION p FOR ALL TABLES
    """)
    for schema in (None, None, "fresh"):
        stoptables.export(db.address(), segmented, schema=schema)
    assert describe(db, "stoptables") == describe(db, "fresh")
    assert db.run("SELECT count(*) FROM seen") == [(stoptables.status(segmented).cells,)]
    with psycopg.connect(db.address(db.name, "other")) as app:
        assert app.execute("SELECT accept FROM stoptables.decide('car', 1, 99, '007')").fetchall() == [(True,)]


@pytest.mark.usefixtures("released")
def test_an_upgrade_does_not_deadlock_with_a_reader_of_two_tables(db, load):
    with db.connect(autocommit=False) as reader, ThreadPoolExecutor() as pool:
        reader.execute("SELECT FROM stoptables.accepts")
        running = pool.submit(load, "cheap")
        while not running.done() and not db.run("SELECT 1 FROM pg_locks WHERE NOT granted"):
            time.sleep(0.02)
        assert ("die",) in reader.execute("SELECT problem FROM stoptables.solutions").fetchall()
        reader.rollback()
        running.result()
    assert db.run(HELD) == [("cheap",)]


@pytest.mark.usefixtures("released")
@pytest.mark.parametrize(
    "mine",
    [
        "TABLE mine AS SELECT {0} FROM solutions WHERE problem = 'die'; "
        "ALTER TABLE mine ADD FOREIGN KEY ({0}) REFERENCES solutions DEFERRABLE",
        "VIEW mine AS SELECT value FROM solutions GROUP BY {0}",
    ],
    ids=["foreign key", "view"],
)
def test_an_old_key_that_something_rests_on_stays_until_there_are_segments(db, load, segmented, mine):
    db.run(f"SET search_path = stoptables; CREATE {mine.format(join_old_key('solutions'))}")
    load("die")
    with pytest.raises(InputError, match=r"must gain the column segment.* stoptables.mine"):
        stoptables.export(db.address(), segmented)
    assert db.run("SELECT accept FROM stoptables.decide('die', 1, 6, n => 5)") == [(True,)]
    db.run(f"DROP {mine.split()[0]} stoptables.mine")
    stoptables.export(db.address(), segmented)
    assert ("car",) in db.run(HELD)


@pytest.mark.usefixtures("released")
def test_names_that_a_user_took_first_stay_theirs(db, segmented, caplog):
    db.run("""
        CREATE TABLE stoptables.segments AS SELECT 7; CREATE TYPE stoptables.outlook AS ENUM ('bright');
        CREATE FUNCTION stoptables.decide(text, int, int) RETURNS int LANGUAGE sql AS 'SELECT 8'
    """)
    for _ in range(2):
        stoptables.export(db.address(), segmented)
    mine = "SELECT *, stoptables.decide('car', 1, 99), 'bright'::stoptables.outlook FROM stoptables.segments"
    assert (db.run(mine), caplog.text.count("is your own")) == ([(7, 8, "bright")], 3)
    assert db.run("SELECT status FROM stoptables._segments WHERE segment = 'kept'") == [("kept",)]
    assert db.run("SELECT accept FROM stoptables._decide('car', 1, 99, '007')") == [(True,)]


def test_the_function_fills_in_what_is_left_out_and_guesses_nothing(db, segmented):
    stoptables.export(db.address(), segmented)
    asks = [("car", 2, 55.5, name, None, None) for name in (*NAMES, "kept")]
    asks += [
        ("shop", 10**12, 2, "far", None, "endless"),
        ("shop", 3, 6, "near", 3, None),
        ("offers", 1, 0.6, None, 2, None),
    ]
    asks += [("hire", 2, 1, name, None, None) for name in ("near", "far")]
    query = "SELECT * FROM stoptables.decide(%s, %s, %s, segment => %s, n => %s, horizon => %s)"
    with stoptables.connect(segmented) as tables:
        for problem, t, observed, segment, n, horizon in asks:
            seen = {"rank" if problem == "hire" else "offer": observed}
            right = tables.decide(problem, n, t=t, segment=segment, horizon=horizon, **seen)
            found = db.run(query, [problem, t, observed, segment, n, horizon])
            assert found == [(right.accept, right.threshold, right.snapshot)], (problem, segment)
    bad = ["'car', 1, 5", "'car', 1, 5, n => 5", "'shop', 1, 5, 'far'", "'offers', 1, 5"]
    bad += [f"'car', 1, {offer}, '007'" for offer in ("NULL", "'NaN'", "'inf'", "'-inf'")]
    bad += [f"'hire', 2, {rank}, 'far'" for rank in ("NULL", "'NaN'", 0, 1.5, 3)]
    bad += ["'car', 0, 5, '007'", "'car', NULL, 5, '007'", *(f"'car', 1, 5, '007', picks_left => {s}" for s in (0, 3))]
    absent = ["'bus', 1, 5", "NULL, 1, 5", "'car', 1, 5, '7'", "'car', 1, 5, 'thin'", "'car', 4, 5, '007'"]
    absent += ["'car', 1, 5, '007', n => 5", "'car', 1, 5, '007', k => 2", "'offers', 1, 5, '007', n => 2"]
    with db.connect() as connection:
        for error, calls in ((psycopg.errors.InvalidParameterValue, bad), (psycopg.errors.NoDataFound, absent)):
            for call in calls:
                with pytest.raises(error):
                    connection.execute(f"SELECT * FROM stoptables.decide({call})")


def test_a_schemas_name_is_only_a_name(db, load):
    name = 'My "odd" %s {0}; schema'
    load("die")
    for problem in ("best", "cheap"):
        load(problem, schema=name)
    assert db.run(HELD) == [("die",)]
    assert db.run('SELECT problem FROM "My ""odd"" %s {0}; schema".problems') == [("cheap",)]
    assert db.run('SELECT accept FROM "My ""odd"" %s {0}; schema".decide(\'cheap\', 1, 1, n => 5)') == [(True,)]
    for bad in ("", "x" * 64, "pg_temp", "a\0b", 3):
        with pytest.raises(InputError, match="a schema's name"):
            load("die", schema=bad)


def test_a_role_needs_only_to_create_in_the_database(db, source):
    db.run(f"CREATE ROLE {db.name} LOGIN PASSWORD 'other'")
    with pytest.raises(StoptablesError, match="permission denied"):
        stoptables.export(db.address(db.name, "other"), source)
    db.run(f"GRANT CREATE ON DATABASE {db.name} TO {db.name}")
    for problem in ("die", "cheap"):
        stoptables.export(db.address(db.name, "other").replace("postgresql:", "postgres:"), source, problem=problem)
    assert db.run(HELD) == [("cheap",)]


def assert_secret(error):
    while error:
        assert "SECRET" not in "".join(traceback.format_exception_only(error))
        error = error.__context__


def test_no_password_reaches_a_result_an_error_or_a_log(db, source, caplog):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "psycopg")
    plain = f"postgresql://127.0.0.1:{db.port}/{db.name}"
    done = run("export", db.address(), "--tables", source, "--format", "csv")
    note = f"The export holds 88 cells of {stoptables.status(source).snapshot}.\n"
    assert (done.stdout, done.stderr) == (f"exported\n{plain}\n", note)
    assert stoptables.export(f"{plain}?user=owner&password={PASSWORD.replace('@', '%40')}", source) == plain
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for address, cause in (
            (db.address(password="wrong SECRET"), "authentication failed"),
            (Database(db.port, "absent").address(), "does not exist"),
            (Database(deaf.getsockname()[1], "absent").address(), "refused"),
        ):
            with pytest.raises(StoptablesError, match=cause) as failure:
                stoptables.export(address, source)
            assert_secret(failure.value)
    assert "SECRET" not in caplog.text
    with pytest.raises(StoptablesError, match="authentication failed") as failure:
        stoptables.export(db.address("SECRET", "SECRET"), source)  # the server repeats the user's name
    assert_secret(failure.value)


@pytest.mark.parametrize(
    "address",
    [
        "postgresql://me:a@SECRET@127.0.0.1:{port}/db",
        "postgresql://me:1/SECRET@127.0.0.1:{port}/db",
        "postgresql://me:SECRET%zz@127.0.0.1:{port}/db",
        "postgresql://me:SECRET%ff@127.0.0.1:{port}/db",
        "postgresql://me:SECRET/db",
        "postgresql://127.0.0.1:{port}?password=a@SECRET",
        "postgresql://127.0.0.1:{port}/db?password=a&SECRET",
        "postgresql://me:SECRET@/db",
        "postgresql://me:SECRET@127.0.0.1:{port},/db",
        "postgresql://",
        "host=127.0.0.1 port={port} password=SECRET",
        "host=127.0.0.1 port={port} dbname=db",
        "me:SECRET@127.0.0.1:{port}/db",
    ],
)
def test_an_unclear_address_is_refused_before_any_connection(request, source, address, monkeypatch, tmp_path):
    port = request.getfixturevalue("postgres_server").port
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(psycopg, "connect", lambda *_, **__: pytest.fail("it tried to connect"))
    with pytest.raises(InputError, match="address") as refusal:
        stoptables.export(address.format(port=port), source)
    assert_secret(refusal.value)
    assert list(tmp_path.iterdir()) == []


def test_without_psycopg_the_extra_is_named(db, load, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(InputError, match=r'pip install "\.\[postgres\]"'):
        load("die")
