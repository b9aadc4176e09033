"""The files that a source stands for: those that are named, that match a pattern, or that lie in a folder."""

import glob
import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from stoptables.datafiles import file_limits
from stoptables.datafiles.frame import Frame
from stoptables.datafiles.source import Copy
from stoptables.model.errors import InputError, within

_LOGS = ("_delta_log", ".hoodie")  # beside these lie files whose rows were deleted
_JOIN = "Save it as fewer and larger files."


@dataclass(frozen=True)
class Part:
    place: str  # in full, for errors
    name: str
    content: Path | bytes
    keys: dict[str, str | None] | None = None  # within a folder: the Hive columns of its path

    def read(self, most: int | None = None) -> bytes:
        """The whole file, or just its start."""
        if isinstance(self.content, bytes):
            return self.content[:most]
        with within(self.place), _reporting_failure():
            status = self.content.stat()
            if not stat.S_ISREG(status.st_mode):
                raise InputError("this is a directory, a pipe or a device. Save the data to a file first.")
            file_limits.check_bytes(most or status.st_size)
            with self.content.open("rb") as file:
                return file.read(most)


def find_files(name: Path, folder: Path) -> list[Path]:
    """The files or the folder that a name or a pattern stands for, relative to `folder`."""
    if os.path.lexists(folder / name) or not set(str(name)) & set("*?["):
        return [folder / name]
    # Unlike Path.glob, this takes an absolute pattern and passes over hidden files. ~$ is Excel's lock.
    matches = (folder / match for match in sorted(glob.glob(str(name), root_dir=folder)))  # noqa: PTH207
    if found := [file for file in matches if not file.name.startswith("~$") and not file.is_dir()]:
        return found
    raise InputError(f"{folder / name}: there is no such file, and none matches it as a pattern.")


def list_parts(files: Sequence[Path | Frame | Copy]) -> list[Part]:
    parts = []
    for file in files:
        with within(str(file)), _reporting_failure():
            content = file.to_parquet() if isinstance(file, Frame) else file.content if isinstance(file, Copy) else file
            if isinstance(content, Path) and content.is_dir():
                content = {name: content / name for name in choose_names(_walk(content))}
            if isinstance(content, dict):
                folder = str(file).rstrip("/")
                parts += [Part(f"{folder}/{name}", name, path, _parse_keys(name)) for name, path in content.items()]
            else:
                parts.append(Part(str(file), file.name, content))
            file_limits.check(len(parts), file_limits.MAX_FILES, "files", _JOIN)
    seen = set()
    for part in parts if len(files) > 1 else ():
        if (real := os.path.realpath(part.content)) in seen:
            raise InputError(f"{part.place} is given twice, so its rows would count double.")
        seen.add(real)
    return parts


def choose_names(names: Iterable[str]) -> list[str]:
    """Of the paths below a folder, those that hold its rows."""
    chosen = []
    for name in names:
        steps = name.split("/")
        if set(steps).intersection(_LOGS):
            raise InputError("this is a Delta or Hudi table, whose files hold deleted rows too. Export it as Parquet.")
        if not any(step.startswith(("_", ".")) for step in steps) and not name.endswith("_$folder$"):
            chosen.append(name)
            file_limits.check(len(chosen), file_limits.MAX_FILES, "files or more", _JOIN)
    return sorted(chosen)


def _walk(folder: Path, prefix: str = "") -> Iterator[str]:
    """The paths of the files below a folder. A hidden folder is listed, and not entered."""
    with os.scandir(folder / prefix) as entries:
        found = [(entry.name, entry.is_dir() and not entry.name.startswith(("_", "."))) for entry in entries]
    for name, is_folder in found:
        yield from _walk(folder, f"{prefix}{name}/") if is_folder else [prefix + name]


def _parse_keys(name: str) -> dict[str, str | None]:
    try:
        pairs = [step.encode().split(b"=", 1) for step in name.split("/")[:-1] if "=" in step]
        keys = {unquote(key): unquote(value, errors="strict") for key, value in pairs}
    except UnicodeError:
        raise InputError(f"the name of a folder in {name!r} is not UTF-8. Rename it.") from None
    return {key: None if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in keys.items()}


@contextmanager
def _reporting_failure() -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError("there is no such file.") from None
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror or error}.") from None
