"""An export as one DuckDB file, with the view `accepts` and the macros."""

import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import duckdb

from stoptables.exports.rows import opening_views
from stoptables.exports.selection import Selection
from stoptables.results.schema import TABLES
from stoptables.serve.database import equip_tables, is_plain, literal, translating
from stoptables.store.scratch import using_scratch

_OLDEST_READER = "v1.2.0"
_MEMORY = "128MB"  # DuckDB keeps all that it has written until it meets its limit


def write_duckdb(selection: Selection, file: Path) -> None:
    with ExitStack() as cleanup:
        made = file
        if not is_plain(file.resolve()):  # DuckDB follows links to a database, so a link would not hide the name
            made = cleanup.enter_context(using_scratch(Path(tempfile.gettempdir()))) / file.name
        _write_tables(selection, made)
        settings = {"storage_compatibility_version": _OLDEST_READER, "autoinstall_known_extensions": "false"}
        with translating(), duckdb.connect(made, config=dict(settings)) as database:
            equip_tables(database)
            database.execute("CHECKPOINT")  # closing would do it too, but would not tell of a failure
        if made != file:
            shutil.move(made, file)


def _write_tables(selection: Selection, file: Path) -> None:
    with opening_views(selection) as views:
        views.execute(f"ATTACH {literal(str(file))} AS made (STORAGE_VERSION '{_OLDEST_READER}')")
        for table in TABLES.values():
            # A definition holds its data file, and may alone need more.
            views.execute(f"SET memory_limit = '{_MEMORY}'" if table.by_cell else "RESET memory_limit")
            views.execute(f"CREATE TABLE made.{table.name} AS FROM {table.name}")
            views.execute(f"COMMENT ON TABLE made.{table.name} IS {literal(table.meaning)}")
            for column in table.columns:
                views.execute(f'COMMENT ON COLUMN made.{table.name}."{column.name}" IS {literal(column.meaning)}')
        views.execute("CHECKPOINT made; DETACH made")
