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
from postgres import PASSWORD, Database, database, postgres_server  # noqa: F401
from stoptables import InputError, StoptablesError
from stoptables.exports import postgres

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


def test_a_schemas_name_is_only_a_name(db, load):
    name = 'My "odd" %s {0}; schema'
    load("die")
    for problem in ("best", "cheap"):
        load(problem, schema=name)
    assert db.run(HELD) == [("die",)]
    assert db.run('SELECT problem FROM "My ""odd"" %s {0}; schema".problems') == [("cheap",)]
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
    note = f"The export holds 87 cells of {stoptables.status(source).snapshot}.\n"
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
def test_an_unclear_address_is_refused_before_any_connection(db, source, address, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(psycopg, "connect", lambda *_, **__: pytest.fail("it tried to connect"))
    with pytest.raises(InputError, match="address") as refusal:
        stoptables.export(address.format(port=db.port), source)
    assert_secret(refusal.value)
    assert list(tmp_path.iterdir()) == []


def test_without_psycopg_the_extra_is_named(db, load, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(InputError, match=r'pip install "\.\[postgres\]"'):
        load("die")
