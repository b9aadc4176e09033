"""The source of a table of numbers, from the settings that a grid file, a command or a Python call gives."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from stoptables.datafiles import file_limits
from stoptables.datafiles.frame import Frame
from stoptables.datafiles.parts import choose_names, find_files
from stoptables.datafiles.source import FILE_OPTIONS, PACKED_SUFFIXES, REFUSE, SKIP, SUFFIXES, Copy, Source
from stoptables.model.errors import InputError, failing, quote, within
from stoptables.model.notation import check_table, is_frame, parse_list
from stoptables.model.offer_families import OFFER_FAMILIES
from stoptables.model.offers import parse_distribution
from stoptables.model.paths import parse_path
from stoptables.store.snapshots import is_bucket

FILE_KEYS = ("file", *FILE_OPTIONS)
_SUFFIXES = (*SUFFIXES, *PACKED_SUFFIXES)


def find_file_settings(given: object, folder: Path | None = None) -> Mapping[str, Any] | None:
    """The settings of a file, if that is what was given: a path, `path:column`, a table with `file`, or a frame.

    With a `folder`, any name of a file in it is one too, unless it spells a distribution or numbers.
    """
    if is_frame(given):
        return {"file": Frame(given)}
    if isinstance(given, Mapping):
        return given if "file" in given else None
    if isinstance(given, os.PathLike | Frame):
        return {"file": given}
    if isinstance(given, str):
        if given.lower().endswith(_SUFFIXES):
            return {"file": given}
        file, _, column = given.rpartition(":")
        if file.lower().endswith(_SUFFIXES):
            return {"file": file, "column": column}
        if folder is not None and _is_file(given, folder):
            return {"file": given}
        if (folder is not None and _is_file(file, folder)) or (is_bucket(file) and file.endswith("/")):
            return {"file": file, "column": column}
        if "/" in given and not given.replace("/", "").replace(",", "").isdigit():
            return {"file": given}
    return None


def _is_file(name: str, folder: Path) -> bool:
    if not any(map(str.isalpha, name)) or not os.path.exists(folder / name):  # noqa: PTH110 (Path's can raise)
        return False
    try:
        parse_distribution(name)
    except InputError:
        return name not in OFFER_FAMILIES
    return False


def parse_source(settings: Mapping[str, Any], folder: Path) -> Source:
    """Patterns are matched now, so each refresh finds the files that are there."""
    check_table("a file", settings, FILE_KEYS)
    marks = parse_list("missing", settings["missing"]) if "missing" in settings else []
    missing = [_parse_text("missing", mark, int, float) for mark in marks]
    texts: dict[str, Any] = {
        key: _parse_text(key, value, int) for key, value in settings.items() if key not in ("file", "missing")
    }
    file = _find_source(settings["file"], folder)
    if isinstance(file, Frame) and file.column is not None:
        texts.setdefault("column", file.column)
    return Source(
        file,
        missing=tuple(mark.lower() if mark.lower() in (SKIP, REFUSE) else mark for mark in missing),
        **texts,
    )


def _find_source(given: object, folder: Path) -> Frame | tuple[Path | Copy, ...]:
    if isinstance(given, Frame):
        return given
    if is_frame(given):
        return Frame(given)
    names = [_parse_text("file", name, os.PathLike) for name in parse_list("file", given)]
    files: list[Path | Copy] = []
    for at, name in enumerate(names):
        if not is_bucket(name):
            path = parse_path("a data file that is in no bucket", os.path.expanduser(name))  # noqa: PTH111 (Path's can raise)
            files += find_files(path, folder)
            continue
        files.append(_fetch(name))
        for other in filter(is_bucket, names[:at]):
            shorter, longer = sorted((f"{name.rstrip('/')}/", f"{other.rstrip('/')}/"))
            if longer.startswith(shorter):
                raise InputError(f"{longer[:-1]} is given twice, so its rows would count double.")
    return tuple(files)


def _fetch(address: str) -> Copy:
    """A file or a folder in a bucket. The copies are named by number, as a key need be no safe name for a file."""
    from stoptables.store.bucket import Bucket
    from stoptables.store.objects import run_together

    bucket = Bucket.parse(address)  # which refuses an address that holds a login or a query
    scratch = _Scratch()
    with within(address), failing(f"cannot fetch {address}"):
        if bucket.prefix and not address.endswith("/"):
            with suppress(FileNotFoundError):
                bucket.objects.download(bucket.prefix[:-1], file := scratch.path / "file")
                if file.stat().st_size or not bucket.list_objects():  # some tools mark a folder with an empty object
                    return Copy(address, file, scratch)
        entries = bucket.list_objects()
        if not entries and not address.endswith("/"):
            raise InputError("there is no such file or folder.")
        files = {name: scratch.path / str(at) for at, name in enumerate(choose_names(entries))}
        file_limits.check(sum(entries[name].bytes for name in files), file_limits.MAX_FETCHED_BYTES, "bytes")
        run_together(lambda name: bucket.objects.download(bucket.prefix + name, files[name]), files)
    return Copy(address, files, scratch)


class _Scratch:
    """A folder that lasts as long as this object."""

    def __init__(self) -> None:
        with failing("cannot make a scratch folder"):
            self.path = Path(tempfile.mkdtemp(prefix="stoptables-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


def _parse_text(key: str, given: object, *other_kinds: type) -> str:
    if isinstance(given, bool) or not isinstance(given, (str, *other_kinds)) or "\0" in str(given):
        raise InputError(f"{key} must be text, not {quote(given)}")
    text = os.fsdecode(given) if isinstance(given, os.PathLike) else str(given)
    if key != "file" and text != text.encode(errors="replace").decode():
        raise InputError(f"{key} must be valid Unicode, not {quote(given)}")
    return text
