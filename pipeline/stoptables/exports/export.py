"""A snapshot for use elsewhere. The output's name says which kind of export it is."""

import logging
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from stoptables.exports.duckdb_file import write_duckdb
from stoptables.exports.folder import opening_as_folder, write_folder
from stoptables.exports.selection import Names, Selection, select
from stoptables.exports.sqlite_file import write_sqlite
from stoptables.model.errors import InputError, StoptablesError, failing
from stoptables.model.extras import require_extra
from stoptables.model.notation import spell_count
from stoptables.model.paths import parse_path
from stoptables.store.scratch import staging
from stoptables.store.snapshots import Location, Place, Snapshot, is_bucket, locate_tables, open_snapshot


class _Format(NamedTuple):
    write: Callable[[Selection, Path], None]
    logs: tuple[str, ...] = ()  # endings of the files beside a database that hold its latest changes


_FOLDER = _Format(write_folder)
_FILES: Mapping[str, _Format] = {
    ".duckdb": _Format(write_duckdb, (".wal",)),
    ".sqlite": _Format(write_sqlite, ("-wal", "-journal")),
}
_OTHER_FILES = (".db", ".ddb", ".json", ".parquet")
_FILE_ENDING = re.compile(r"\.[a-z][a-z0-9]{1,6}(?<!\.v\d)")  # as .html is, and .2027 or .v2 is not
_NO_ROOM = re.compile(r"No space left on device|Disk quota exceeded|File too large|disk is full|disk I/O error")
_POSTGRES = ("postgresql://", "postgres://")
# libpq's settings, and an address without its scheme.
_MEANT_FOR_POSTGRES = re.compile(r"(^|\s)(password|dbname)\s*=|\s(host|port|user)=|^[\w.-]{2,}:[^/\s]+@\w")


def export(
    output: Place,
    tables: Place | None = None,
    *,
    force: bool = False,
    problem: Names = None,
    horizon: Names = None,
    schema: str | None = None,
) -> Path | str:
    """Copy the current snapshot, or a part of it, to a database or a folder.

    Args:
        output: A .duckdb file, a .sqlite file, a postgresql:// address, or a folder in a bucket. Any other name
            becomes a folder of Parquet files.
        tables: The dataset's folder or address. The default is $STOPTABLES_TABLES, or else data/tables.
        force: Whether to replace an existing file. A folder that holds anything is never replaced.
        problem: A name or a list of names. Only the cells of these problems are copied.
        horizon: The same, for horizons.
        schema: The schema to fill in PostgreSQL. The default is "stoptables".

    Returns:
        The path that was written, or the address without its login.

    Example:
        >>> import stoptables
        >>> stoptables.export("best.sqlite", problem="best", horizon="fixed").name
        'best.sqlite'
    """
    dataset = locate_tables(tables)
    with failing("the export failed"), open_snapshot(dataset, inherited=False) as snapshot:
        selection = select(snapshot, problem, horizon)
        written = _write(selection, output, dataset, force, schema)
        cells = spell_count(sum(partition.cells for partition in selection.partitions), "cell")
        logging.getLogger("stoptables").info("The export holds %s of %s.", cells, snapshot.manifest.snapshot)
        return written


def _write(selection: Selection, output: Place, dataset: Location, force: bool, schema: str | None) -> Path | str:
    if isinstance(output, str) and output.lower().startswith(_POSTGRES):
        return _export_to_postgres(selection, output, schema)
    if schema is not None:
        raise InputError("a schema is only for an export to postgresql://")
    if is_bucket(output):
        return _export_to_bucket(selection, str(output), dataset)
    target = _parse_target(output)
    form = _FILES.get(target.suffix.lower(), _FOLDER)
    _require_place(target, (dataset, selection.snapshot))
    _require_free(target, form, force)
    with _explaining_full_disk(target, selection), staging(target, "export") as made:
        form.write(selection, made)
        _require_free(target, form, force)  # again, as writing can take minutes
    return target


@contextmanager
def _explaining_full_disk(target: Path, selection: Selection) -> Iterator[None]:
    """Each library has its own error for it, and names a hidden file or none."""
    try:
        yield
    except (OSError, StoptablesError) as error:
        if not (reason := _NO_ROOM.search(str(error))):
            raise
        also = "" if selection.is_complete else f" A part needs room in {tempfile.gettempdir()} too."
        raise StoptablesError(f"cannot write {target}: {reason[0]}. Make room, or export less.{also}") from error


def _export_to_postgres(selection: Selection, address: str, schema: str | None) -> str:
    require_extra("postgres")
    from stoptables.exports.postgres import load_postgres

    return load_postgres(selection, address, schema)


def _export_to_bucket(selection: Selection, address: str, dataset: Location) -> str:
    from stoptables.store.bucket import Bucket
    from stoptables.store.bucket_writer import upload_snapshot

    target = Bucket.parse(address)
    if (suffix := Path(target.name).suffix.lower()) in (*_FILES, *_OTHER_FILES):
        raise InputError(f"an export to a bucket is a folder of Parquet, not a {suffix} file")
    if any(source and f"{target}/".startswith(f"{source}/") for source in (dataset, selection.snapshot.dataset)):
        raise InputError(f"{target} is inside the dataset; export to another place")
    _warn_if_named_as_a_file(target, suffix)
    with opening_as_folder(selection) as snapshot:
        return upload_snapshot(snapshot, address)


def _parse_target(output: Place) -> Path:
    # Each of these would become a folder's name, and may hold a password.
    if isinstance(output, str | os.PathLike) and _MEANT_FOR_POSTGRES.search(os.fspath(output)):
        raise InputError("give PostgreSQL's address as postgresql://HOST/DATABASE, and in no other form")
    try:
        target = parse_path("an export's output", output).absolute()
    except InputError as error:
        raise InputError(f"{error} An export also takes text that starts with postgresql:// or s3://.") from None
    if (suffix := target.suffix.lower()) in _OTHER_FILES:
        raise InputError(
            f"an export is a {' or '.join(_FILES)} file or a folder, not a {suffix} file. "
            "For CSV, use `sql --format csv`."
        )
    if suffix not in _FILES:
        _warn_if_named_as_a_file(target, suffix)
    return target


def _warn_if_named_as_a_file(folder: object, suffix: str) -> None:
    if _FILE_ENDING.fullmatch(suffix):
        logging.getLogger("stoptables").warning(
            "%s will be a folder of Parquet, not a %s file. For one file, end the name in %s, "
            "or use `sql --format csv`.",
            folder,
            suffix,
            " or ".join(_FILES),
        )


def _require_place(target: Path, sources: tuple[Location, Snapshot]) -> None:
    if not target.parent.is_dir():
        raise InputError(f"there is no folder {target.parent} to export into")
    if any(source.contains(target) for source in sources):
        raise InputError(f"{target} is inside the dataset; export to another place")


def _require_free(target: Path, form: _Format, force: bool) -> None:
    if os.path.lexists(target):
        if form is not _FOLDER and not (force and target.is_file()):
            raise InputError(f"{target} exists; --force replaces a file")
        if form is _FOLDER and (not target.is_dir() or any(target.iterdir())):
            raise InputError(f"{target} exists and is not an empty folder")
    for log in (f"{target}{ending}" for ending in form.logs):
        if os.path.lexists(log):
            raise InputError(f"{log} holds changes that would be applied to the new file; close or remove it")
