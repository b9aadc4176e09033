"""A snapshot for use elsewhere: one DuckDB file, or a plain Parquet folder."""

import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

from stoptables.model.errors import InputError, failing
from stoptables.model.paths import parse_path
from stoptables.results.schema import TABLES
from stoptables.serve.database import equip_tables, is_plain, open_database, translating
from stoptables.store.manifest import MANIFEST
from stoptables.store.scratch import staging, using_scratch
from stoptables.store.snapshots import Location, Place, Snapshot, locate_tables, open_snapshot
from stoptables.store.system import sync


def export(output: Place, tables: Place | None = None, *, force: bool = False) -> Path:
    """Write the current snapshot to `output`: a file if its name ends in .duckdb, and else a folder.

    `force` replaces an existing .duckdb file. A folder that holds anything is never replaced.
    """
    place, target = locate_tables(tables), parse_path("an export's output", output).absolute()
    database = target.suffix.lower() == ".duckdb"
    with failing("the export failed"), open_snapshot(place, inherited=False) as snapshot:
        _check(target, database, force, (place, snapshot))
        snapshot.require_intact(deep=True)
        with staging(target, "export") as made:
            (_write_database if database else _write_folder)(snapshot, made)
    return target


def _check(target: Path, database: bool, force: bool, sources: tuple[Location, Snapshot]) -> None:
    if not target.parent.is_dir():
        raise InputError(f"there is no folder {target.parent} to export into")
    if any(source.contains(target) for source in sources):
        raise InputError(f"{target} is inside the dataset; export to another place")
    if not database and target.suffix.lower() in (
        ".csv",
        ".db",
        ".ddb",
        ".json",
        ".parquet",
        ".sqlite",
        ".xlsx",
    ):
        raise InputError(
            f"an export is a .duckdb file or a folder, not a {target.suffix} file. For CSV, use `sql --format csv`."
        )
    if not os.path.lexists(target):
        return
    if database and not (force and target.is_file()):
        raise InputError(f"{target} exists; --force replaces a file")
    if database and os.path.lexists(f"{target}.wal"):
        raise InputError(f"{target}.wal holds changes that DuckDB would apply to the new file; close or remove it")
    if not database and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target} exists and is not an empty folder")


def _write_database(snapshot: Snapshot, file: Path) -> None:
    with ExitStack() as cleanup, translating():
        if not is_plain(file.resolve()):  # DuckDB follows links to a database, so a link would not hide the name
            elsewhere = cleanup.enter_context(using_scratch(Path(tempfile.gettempdir()))) / file.name
            cleanup.callback(shutil.move, elsewhere, file)
            file = elsewhere
        connection = open_database(snapshot.fetch_all(), cleanup, str(file))
        for table in TABLES.values():
            name = table.name
            connection.execute(
                f"CREATE TABLE _copy AS FROM {name}; DROP VIEW {name}; ALTER TABLE _copy RENAME TO {name}"
            )
            for column in table.columns:
                meaning = column.meaning.replace("'", "''")
                connection.execute(f"COMMENT ON COLUMN {name}.\"{column.name}\" IS '{meaning}'")
        equip_tables(connection)


def _write_folder(snapshot: Snapshot, folder: Path) -> None:
    source = snapshot.fetch_all()
    for path in [*(file.path for file in snapshot.manifest.files), MANIFEST]:
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / path, folder / path)
        sync(folder / path)
