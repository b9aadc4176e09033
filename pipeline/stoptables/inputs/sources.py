"""The source of a table of numbers, from the settings that a grid file, a command or a Python call gives."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stoptables.datafiles.frame import Frame
from stoptables.datafiles.reader import Source, find_files
from stoptables.datafiles.source import FILE_OPTIONS, PACKED_SUFFIXES, REFUSE, SKIP, SUFFIXES
from stoptables.model.errors import InputError, quote
from stoptables.model.notation import check_table, is_frame, parse_list
from stoptables.model.paths import parse_path

FILE_KEYS = ("file", *FILE_OPTIONS)
_SUFFIXES = (*SUFFIXES, *PACKED_SUFFIXES)


def find_file_settings(given: object) -> Mapping[str, Any] | None:
    """The settings of a file, if that is what was given: a path, `path:column`, a table with `file`, or a frame."""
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
        if "/" in given and not given.replace("/", "").replace(",", "").isdigit():
            return {"file": given}
    return None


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


def _find_source(given: object, folder: Path) -> Frame | tuple[Path, ...]:
    if isinstance(given, Frame):
        return given
    if is_frame(given):
        return Frame(given)
    names = [_parse_text("file", name, os.PathLike) for name in parse_list("file", given)]
    paths = [parse_path("a data file", os.path.expanduser(name)) for name in names]  # noqa: PTH111 (Path's can raise)
    return find_files(paths, folder)


def _parse_text(key: str, given: object, *other_kinds: type) -> str:
    if isinstance(given, bool) or not isinstance(given, (str, *other_kinds)) or "\0" in str(given):
        raise InputError(f"{key} must be text, not {quote(given)}")
    text = os.fsdecode(given) if isinstance(given, os.PathLike) else str(given)
    if key != "file" and text != text.encode(errors="replace").decode():
        raise InputError(f"{key} must be valid Unicode, not {quote(given)}")
    return text
