"""The manifest: what a snapshot holds, from which grids, and in which files."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from stoptables.model.errors import InputError, StoptablesError

FORMAT = 3
MANIFEST = "manifest.json"
MISSING = "is missing"
DIGEST = re.compile(r"[0-9a-f]{64}")
SNAPSHOT_NAME = re.compile(r"\d{6,}-\d{8}T\d{6}Z")
# A manifest names the files that clean-ups delete, so no name may lead out of its snapshot.
_FILE_NAME = re.compile(r"[a-z]+(/problem=\w+/horizon=[\w%.(),+-]+)?/[0-9a-f-]+\.parquet", re.ASCII)
# What Hive escapes in a partition's value. Some engines compare any other escape as it is written, and find no rows.
_HIVE_ESCAPED = re.compile(r"""[\x00-\x1f"#%'*/:=?\\\x7f{\[\]^]""")


@dataclass(frozen=True)
class File:
    path: str  # inside the snapshot
    rows: int
    bytes: int
    sha256: str

    def __post_init__(self) -> None:
        if not _FILE_NAME.fullmatch(self.path):
            raise ValueError(f"{self.path!r} is no name for a table's file")
        if not DIGEST.fullmatch(self.sha256):  # it names the file in a cache
            raise ValueError(f"{self.sha256!r} is no digest")

    @property
    def table(self) -> str:
        return self.path.partition("/")[0]

    def fault(self, place: Path, *, deep: bool) -> str | None:
        """What is wrong with the copy of this file at `place`. Only `deep` reads it."""
        try:
            size = place.stat().st_size
        except (FileNotFoundError, NotADirectoryError):
            return MISSING
        if fault := self.fault_of_size(size):
            return fault
        return "does not match its digest" if deep and digest(place) != self.sha256 else None

    def fault_of_size(self, size: int | None) -> str | None:
        """What is wrong with a copy of this size. None stands for no copy."""
        if size is None:
            return MISSING
        return None if size == self.bytes else f"has {size:,} bytes, not {self.bytes:,}"


@dataclass(frozen=True)
class Part:
    """A run of a partition's cells, in order of segment, n, k and picks, with a file for each table that has rows."""

    id: str  # a digest of the recipe and the cells
    cells: int
    n_from: int  # the least
    n_to: int
    files: tuple[File, ...]
    segment_from: str = ""
    segment_to: str = ""


@dataclass(frozen=True)
class Partition:
    problem: str
    horizon: str
    recipe: Mapping[str, str]  # digests of what its rows follow from: problem, horizon, solver, truths, segments
    products: list[dict[str, Any]]  # the ranges whose union its cells are
    parts: tuple[Part, ...]

    @property
    def cells(self) -> int:
        return sum(part.cells for part in self.parts)


@dataclass(frozen=True)
class Remembered:
    """A grid of the dataset. Its text stands in for it if its file goes."""

    name: str
    path: str | None  # None for a shipped grid
    relative: str | None  # from the dataset's folder, for when the two have moved together
    text: str

    @property
    def argument(self) -> str:
        """How a command names it: by its path, or by its shipped name."""
        return self.path or self.name.removesuffix(".toml")


@dataclass(frozen=True)
class Manifest:
    format: int
    snapshot: str
    parent: str | None
    created: str
    grids: tuple[Remembered, ...]
    partitions: tuple[Partition, ...]
    others: tuple[File, ...]  # the small tables, and a file without rows for any table that has none

    @property
    def files(self) -> Iterator[File]:
        for partition in self.partitions:
            for part in partition.parts:
                yield from part.files
        yield from self.others

    @property
    def cells(self) -> int:
        return sum(partition.cells for partition in self.partitions)

    @property
    def origin(self) -> dict[str, Any]:
        """Its row of the table `snapshot`, without the version."""
        return {name: getattr(self, name) for name in ("snapshot", "parent", "created", "format", "cells")}


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def name_partition(table: str, problem: str, horizon: str) -> str:
    problem, horizon = (_HIVE_ESCAPED.sub(lambda found: f"%{ord(found[0]):02X}", x) for x in (problem, horizon))
    return f"{table}/problem={problem}/horizon={horizon}"


def encode(record: Manifest | Part) -> bytes:
    return json.dumps(asdict(record), separators=(",", ":")).encode() + b"\n"


def decode_part(fields: Mapping[str, Any]) -> Part:
    return Part(**{**fields, "files": tuple(File(**file) for file in fields["files"])})


def read_manifest(path: Path) -> Manifest:
    return decode_manifest(path.read_bytes(), str(path))


def decode_manifest(data: bytes, path: str) -> Manifest:
    try:
        fields = json.loads(data)
        if fields["format"] > FORMAT:
            raise InputError(
                f"{path} has format {fields['format']}, and this release reads up to format {FORMAT}. "
                "Upgrade stoptables to use it."
            )
        partitions = (Partition(**{**p, "parts": tuple(map(decode_part, p["parts"]))}) for p in fields["partitions"])
        nested = {
            "grids": tuple(Remembered(**grid) for grid in fields["grids"]),
            "partitions": tuple(partitions),
            "others": tuple(File(**file) for file in fields["others"]),
        }
        return Manifest(**{**fields, **nested})
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise StoptablesError(
            f"{path} is damaged ({error}). Go back with `stoptables rollback`, or build into a new folder."
        ) from None
