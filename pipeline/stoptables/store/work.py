"""The work folder: solved batches and finished parts, kept until a snapshot that holds them is published."""

import json
import zipfile
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stoptables.store.backend import WORK
from stoptables.store.durable import WORK_NAME, replacing
from stoptables.store.manifest import File, Part, decode_part, digest, encode

Rows = dict[str, dict[str, Any]]  # arrays, by table and column


@dataclass(frozen=True)
class Work:
    dataset: Path  # its folder, or for a bucket a scratch folder

    def locate(self, id: str, table: str) -> Path:
        """Where a part's file waits to be published."""
        return self._locate_entry(id, f"{table}.parquet")

    def describe(self, id: str, table: str, folder: str, prefix: str, rows: int) -> File:
        """The record of a waiting file, which is named for its content."""
        place = self.locate(id, table)
        sha256 = digest(place)
        return File(f"{folder}/{prefix}{sha256[:16]}.parquet", rows, place.stat().st_size, sha256)

    def keep_part(self, part: Part, batches: Sequence[str]) -> None:
        with replacing(self.dataset, self._locate_entry(part.id, "json")) as scratch:
            scratch.write_bytes(encode(part))
        for batch in batches:
            self._locate_entry(batch, "npz").unlink(missing_ok=True)

    def read_part(self, id: str) -> Part | None:
        """The finished part with this id, if it is here and intact."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            part = decode_part(json.loads(self._locate_entry(id, "json").read_bytes()))
            if not any(file.fault(self.locate(id, file.table), deep=True) for file in part.files):
                return part
        return None

    def keep_batch(self, id: str, rows: Mapping[str, Mapping[str, Any]]) -> None:
        import numpy as np

        # Not synced: if power fails the archive's checksums show it, and the batch is solved again.
        with (
            replacing(self.dataset, self._locate_entry(id, "npz"), synced=False) as scratch,
            scratch.open("wb") as file,
        ):
            np.savez(file, **{f"{table}.{name}": x for table, columns in rows.items() for name, x in columns.items()})

    def has_batch(self, id: str) -> bool:
        with suppress(OSError, zipfile.BadZipFile, EOFError), zipfile.ZipFile(self._locate_entry(id, "npz")) as archive:
            return archive.testzip() is None
        return False

    def read_batch(self, id: str) -> Rows:
        import numpy as np

        rows: Rows = {}
        with np.load(self._locate_entry(id, "npz")) as archive:
            for entry in archive.files:
                table, name = entry.split(".")
                rows.setdefault(table, {})[name] = archive[entry]
        return rows

    def clear(self, keeping: Container[str] = ()) -> None:
        """Remove all but the parts and batches with these ids."""
        with suppress(FileNotFoundError):
            for entry in list((self.dataset / WORK).iterdir()):
                if WORK_NAME.fullmatch(entry.name) and entry.name.partition(".")[0] not in keeping:
                    entry.unlink()

    def _locate_entry(self, id: str, suffix: str) -> Path:
        return self.dataset / WORK / f"{id}.{suffix}"
