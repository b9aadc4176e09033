"""Finding and opening snapshots. This is all of the store that a reader needs."""

import os
from pathlib import Path
from typing import TypeAlias

from stoptables.model.errors import InputError, unknown
from stoptables.model.paths import parse_path
from stoptables.store.backend import Location as Location
from stoptables.store.backend import Snapshot as Snapshot
from stoptables.store.folder import Folder

Place: TypeAlias = str | os.PathLike[str]

_SCHEMES = ("s3://", "gs://", "az://")


def is_bucket(given: object) -> bool:
    return isinstance(given, str) and given.lower().startswith(_SCHEMES)


def locate_tables(given: Place | None) -> Location:
    if given is not None and not isinstance(given, str | os.PathLike):
        raise InputError(f"tables must be a folder or an address, not a {type(given).__name__}")
    what = "the tables' folder" if given else "STOPTABLES_TABLES"
    place = given or os.environ.get("STOPTABLES_TABLES") or "data/tables"
    if is_bucket(place):
        from stoptables.store.bucket import Bucket

        return Bucket.parse(str(place))
    try:
        return Folder(parse_path(what, place).absolute())
    except InputError as error:
        raise InputError(f"{error} A bucket is given as text that starts with one of {', '.join(_SCHEMES)}.") from None


def open_snapshot(place: Location | Path, name: str | None = None, *, inherited: bool = True) -> Snapshot:
    """A dataset's current snapshot or the one named, or the snapshot that `place` is or is a copy of.

    A forked child can go on reading it, and so keeps it from clean-ups too, unless `inherited` is false.
    """
    location = Folder(place) if isinstance(place, Path) else place
    if name is not None and name not in (published := location.list_published()):
        raise unknown("snapshot", name, published) if published else InputError(f"{location} holds no snapshots")
    return location.open(name, inherited=inherited)
