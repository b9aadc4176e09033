"""A DuckDB database with the views and macros over one snapshot."""

import json
import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import resources
from pathlib import Path

import duckdb

from stoptables.model.errors import InputError, NotStoredError, StoptablesError
from stoptables.model.families import FAMILIES
from stoptables.results.schema import TABLES
from stoptables.serve.newer_views import NEWER_VIEWS
from stoptables.store.manifest import Manifest

# DuckDB reads a folder named k=9 as a column, the others as a pattern, and \ as a separator.
_MISREAD = re.compile(r"[=*?\[\\]|[\ud800-\udfff]")
_SETTINGS = {"autoinstall_known_extensions": False, "python_enable_replacements": False}
_DEFINITIONS = ("views", "macros", "postgres")


def query_text(name: str) -> str:
    return resources.files("stoptables.queries").joinpath(f"{name}.sql").read_text("utf-8")


def ready_queries() -> dict[str, str]:
    """The ready queries by name, each with the question that heads its file."""
    files = resources.files("stoptables.queries").iterdir()
    names = sorted(file.name.removesuffix(".sql") for file in files if file.name.endswith(".sql"))
    return {name: query_text(name).partition("\n")[0].lstrip("- ") for name in names if name not in _DEFINITIONS}


def is_plain(place: Path) -> bool:
    return not _MISREAD.search(place.as_posix())


def _plain_path(place: Path, cleanup: ExitStack) -> Path:
    """A path to the same folder that DuckDB takes for nothing but a path."""
    if is_plain(place):
        return place
    link = Path(tempfile.mkdtemp(prefix="stoptables-")) / "tables"
    cleanup.callback(weakref.finalize(cleanup, _remove_own, link.parent, os.getpid()))
    link.symlink_to(place, target_is_directory=True)
    return link


def _remove_own(folder: Path, maker: int) -> None:
    """A forked child that exits must leave the link that its parent still reads through."""
    if os.getpid() == maker:
        shutil.rmtree(folder, ignore_errors=True)


def open_database(
    snapshot: Path,
    cleanup: ExitStack,
    file: str = ":memory:",
    *,
    manifest: Manifest | None = None,
    macros: bool = False,
) -> duckdb.DuckDBPyConnection:
    """A connection with the views, and the macros if they are asked for. `cleanup` closes it.

    The views read the files that the snapshot's manifest lists, or those of a `manifest` that was read earlier.
    """
    folder = _plain_path(snapshot, cleanup)
    with translating():
        connection = cleanup.enter_context(duckdb.connect(file, config=dict(_SETTINGS)))
        # A snapshot's files never change, so their footers can be read once.
        connection.execute("SET parquet_metadata_cache = true")
        with suppress(duckdb.InvalidInputException):  # in Jupyter without ipywidgets there is no bar, and no setting it
            connection.execute("SET enable_progress_bar = false")
        if file == ":memory:":  # DuckDB would spill into the working directory
            spill = Path(tempfile.gettempdir()) / f"stoptables-{id(connection):x}-{os.getpid()}"
            connection.execute(f"SET temp_directory = {literal(str(spill))}")
        connection.execute(f"SET VARIABLE stoptables_snapshot = {literal(folder.as_posix())}")
        # To define a view, DuckDB goes through every file that it reads. So at first each table is given one.
        _run_with(connection, _section("files"), _outline(manifest, all_files=False) if manifest else None)
        connection.execute(_section("views") + _section("accepts"))
        if macros:
            define_macros(connection)
        if manifest:
            _run_with(connection, _section("files"), _outline(manifest, all_files=True))
    return connection


def literal(text: str) -> str:
    """Text as SQL spells it."""
    return "'" + text.replace("'", "''") + "'"


def _section(name: str) -> str:
    """One section of views.sql."""
    return query_text("views").split(f"\n-- section: {name}\n")[1].partition("\n-- section: ")[0]


def _run_with(connection: duckdb.DuckDBPyConnection, script: str, given: str | None) -> None:
    connection.execute("SET VARIABLE stoptables_given = ?", [given])
    connection.execute(script + "RESET VARIABLE stoptables_given")


def _outline(manifest: Manifest, *, all_files: bool) -> str:
    """What views.sql reads of a manifest, as JSON. Unless `all_files`, it has one file of each table."""
    files = manifest.files if all_files else {file.table: file for file in manifest.files}.values()
    part = {"cells": manifest.cells, "files": [{"path": file.path} for file in files]}
    return json.dumps({**manifest.origin, "partitions": [{"parts": [part]}], "others": []})


def define_macros(connection: duckdb.DuckDBPyConnection) -> None:
    """Run macros.sql on a database that has the tables, or views of them."""
    parameters = {
        name: {"name": family.parameter, "usual": family.default, "chance": family.is_chance}
        for name, family in FAMILIES.items()
    }
    connection.execute(f"SET VARIABLE stoptables_parameters = {literal(json.dumps(parameters))}")
    connection.execute(query_text("macros"))


def equip_tables(connection: duckdb.DuckDBPyConnection) -> None:
    """Give a database of plain tables the view `accepts` and the macros, so that it needs no Parquet file.

    If it came from `open_database`, whatever there pointed at the files is removed.
    """
    with translating():
        connection.execute(
            "DROP MACRO TABLE IF EXISTS _partitioned; DROP TABLE IF EXISTS _files; DROP TABLE IF EXISTS _described"
        )
        for table in TABLES:
            if table in NEWER_VIEWS:
                connection.execute(f"CREATE OR REPLACE VIEW _{table} AS FROM {table}")
            connection.execute(f"DROP TYPE IF EXISTS _{table}_files")
        connection.execute(_section("accepts"))
        define_macros(connection)


@contextmanager
def translating(*, users_sql: bool = False) -> Iterator[None]:
    """DuckDB's errors as this package's. The macros mark theirs with a first few words."""
    try:
        yield
    except duckdb.Error as error:
        message = str(error)
        raised = message.removeprefix("Invalid Input Error: ")
        if raised.startswith("not in the tables: "):
            raise NotStoredError(raised) from None
        if raised.startswith("bad input: "):
            raise InputError(raised.removeprefix("bad input: ")) from None
        of_a_table = re.search("problem=|TProtocolException|ZSTD", message.partition("\n")[0])
        failed = of_a_table or isinstance(error, duckdb.OutOfMemoryException | duckdb.InternalException)
        if users_sql and not failed:
            raise InputError(message) from None
        raise StoptablesError(f"{message}\n`stoptables verify` checks the tables for damage.") from None
