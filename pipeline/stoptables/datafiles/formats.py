"""From a file to its table: unpacking it, telling its format, and choosing among the tables that it holds."""

import bz2
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

from stoptables.datafiles import delimited, file_limits, json_file, layout, parquet_file, workbook
from stoptables.datafiles.encodings import decode_text
from stoptables.datafiles.headings import find_sheet
from stoptables.datafiles.patterns import is_number
from stoptables.datafiles.source import PACKED_SUFFIXES, SUFFIXES, Source, option, reporting_damage
from stoptables.datafiles.table import NoRowsError, Table, choose_table, refuse_several
from stoptables.model.errors import InputError, quote

_STREAMS: dict[bytes, Callable[[], Any]] = {
    b"\x1f\x8b": lambda: zlib.decompressobj(wbits=31),
    b"BZh[1-9](?:1AY&SY|\x17rE8P)": bz2.BZ2Decompressor,
    b"\xfd7zXZ\0": lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ),
}
_PADDING = re.compile(rb"[\0\s]*")
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_OTHER_PACKED = (".zst", ".lz4", ".lzma", ".7z", ".rar", ".tar", ".tgz")  # not read, but not passed over either
_BOOKS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_MOST_MEMBERS = 20
_PACKED = "the compressed file"


def read_table(data: bytes, source: Source, name: str, others: tuple[str, ...], is_plain: bool) -> Table:
    """`others` are the columns named beside that of the values. A table that `is_plain` need hold no number."""
    if begin := _find_unpacker(data):
        data, name = _unpack_streams(data, begin), name.rpartition(".")[0]
    cells = _read_archive(data, source, others) if _is_archive(data) else _read_cells(data, source, name, others)
    if not cells.has_header:
        return layout.find_table(cells, [name for name in (source.column, *others) if name is not None], is_plain)
    if not len(cells.rows):
        raise NoRowsError("the file has no rows.")
    return cells


def _find_unpacker(data: bytes) -> Callable[[], Any] | None:
    return next((begin for start, begin in _STREAMS.items() if re.match(start, data)), None)


def _unpack_streams(data: bytes, begin: Callable[[], Any]) -> bytes:
    """Python's `bz2.open` and `lzma.open` would take a damaged later stream for junk, and stop in silence."""
    unpacked, at = bytearray(), 0
    with reporting_damage(_PACKED):
        while at < len(data):
            stream = begin()
            while not stream.eof:
                if not (piece := data[at : at + 2**14]):
                    raise EOFError("it ends too soon")
                unpacked += stream.decompress(piece, file_limits.MAX_BYTES + 1 - len(unpacked))
                file_limits.check_bytes(len(unpacked), "the unpacked file")
                at += len(piece) - len(stream.unused_data)
            at = padding.end() if (padding := _PADDING.match(data, at)) else at
    return bytes(unpacked)


def _read_cells(data: bytes, source: Source, name: str, others: tuple[str, ...]) -> Table:
    if _is_archive(data) or _find_unpacker(data):
        raise InputError("the file is compressed twice. Unpack it first.")
    if data.startswith((_ZIP, _OLD_WORKBOOK)):
        return workbook.read_workbook(data, source.sheet)
    if data.startswith(b"%PDF"):
        raise InputError("the file is a PDF. Save the table as CSV or XLSX.")
    suffix = PurePosixPath(name).suffix.lower()
    if parquet_file.is_parquet(data):
        cells = parquet_file.read_parquet([parquet_file.read_footer("unpacked", data)])
    elif suffix in (".xlsx", ".xlsb", ".parquet"):
        raise InputError(f"the file is damaged, or is not {suffix} at all. If it is text, rename it to .csv.")
    else:
        text, guess = decode_text(data, source.encoding)
        notes = (f"encoding taken to be {guess}",) if guess else ()
        if re.match(r"(?i)\s*<(?:\?xml|!doctype|html|table|meta)", text):
            raise InputError("the file is a web page or XML. Save the table as CSV or XLSX.")
        if (records := json_file.read_json(text, source.sheet, "json" in suffix)) is not None:
            return replace(records, notes=notes + records.notes)
        cells = replace(delimited.read_delimited(text, source, others), notes=notes)
    check_no_sheet(source)
    return cells


def check_no_sheet(source: Source) -> None:
    if source.sheet is not None:
        raise InputError(f"only a workbook has sheets. Leave out {option('sheet')}.")


def _is_archive(data: bytes) -> bool:
    """Whether it is a zip file, and no workbook."""
    with reporting_damage(_PACKED):
        return data.startswith(_ZIP) and not _BOOKS & workbook.list_members(zipfile.ZipFile(io.BytesIO(data))).keys()


def _read_archive(data: bytes, source: Source, others: tuple[str, ...]) -> Table:
    """The table in a zip file. `sheet` names one of several files, or else is for the only file."""
    with reporting_damage(_PACKED), zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if not re.search(r"(?:^|/)(?:\.[^/]+|__MACOSX/.*|)$", name)]
        names = [name for name in names if _may_hold_table(archive, name)] or names
        if len(names) > 1 and source.sheet is not None:
            names, source = [find_sheet(source.sheet, names)], replace(source, sheet=None)
        if not names:
            raise InputError("the archive is empty.")
        if len(names) > _MOST_MEMBERS:
            raise refuse_several("file", names)
        members = {name: archive.getinfo(name) for name in names}
        file_limits.check_bytes(sum(member.file_size for member in members.values()), "the unpacked file")
        workbook.check_members(members.values())
        contents = {name: workbook.unpack(archive, member) for name, member in members.items()}
    found = {}
    for name, content in contents.items():
        try:
            found[name] = _read_cells(content, source, name, others)
        except InputError as error:
            several = f"{refuse_several('file', names)} " if len(names) > 1 else ""
            raise InputError(f"{several}{quote(name)}: {error}") from None
    name, table = choose_table("file", found)
    return table.noting(f"unpacked {quote(name)}")


def _may_hold_table(archive: zipfile.ZipFile, name: str) -> bool:
    """By its name, or for a licence and a file of unknown kind, by whether half of its first lines have a number."""
    path = PurePosixPath(name.lower())
    if re.fullmatch("read.?me", path.name.partition(".")[0]):
        return False
    is_prose = re.search(r"(?:read.?me|licen[cs]e).*\.txt$", str(path))
    if path.suffix in (*SUFFIXES, *PACKED_SUFFIXES, *_OTHER_PACKED) and not is_prose:
        return True
    workbook.check_members([archive.getinfo(name)])
    with archive.open(name) as member:
        start = member.read(4096)
    lines = [line for line in start.replace(b"\0", b"").decode(errors="ignore").splitlines() if line.strip()]
    numbered = sum(any(is_number(cell.strip(' "')) for cell in re.split(r"[\t;|,]", line)) for line in lines)
    return 0 < len(lines) <= 2 * numbered or parquet_file.is_parquet(start) or _find_unpacker(start) is not None
