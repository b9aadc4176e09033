"""One sheet of a workbook (XLSX, XLSB, XLS or ODS), as cells."""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterable
from typing import Any
from xml.etree import ElementTree

import polars as pl

from stoptables.datafiles import file_limits, sheets
from stoptables.datafiles.calamine_sheets import load_sheets
from stoptables.datafiles.confined import confine
from stoptables.datafiles.table import Table, make_column, row_numbers
from stoptables.model.errors import InputError, quote

UNCALCULATED = "#UNCALCULATED!"

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ElementTree.ParseError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    ValueError,
)
_FILLED_CELL = r"<(?:\w+:)?c\s(?:[^>]*[^/>])?>"
_ADDRESS = r"""\br=["']([A-Z]+)([0-9]+)["']"""
_ERROR_CELL = r"""<(?:\w+:)?c\s[^>]*\bt=["']e["'][^>]*>(?s:.*?)</(?:\w+:)?c>"""
_BARE_FORMULA = (
    _FILLED_CELL + r"\s*<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</(?:\w+:)?f>)\s*"
    r"(?:<(?:\w+:)?v\s*/>|<(?:\w+:)?v></(?:\w+:)?v>)?\s*</"
)
_HIDDEN_ROW = r"""<(?:\w+:)?row\s[^>]*\bhidden=["'](?:1|true)["']"""


def read_workbook(data: bytes, sheet: str | None) -> Table:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        if archive is not None:
            check_members(archive.infolist())
            file_limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
            # The sizes are only declared; a member that is longer than it says fails its checksum.
            if damaged := archive.testzip():
                raise zipfile.BadZipFile(f"bad checksum in {damaged}")
        with confine("reading the workbook", file_limits.WORKBOOK_SECONDS) as call:
            loaded = call(load_sheets, data, sheet)
        parts = _parts(archive) if archive is not None and "xl/workbook.xml" in archive.namelist() else {}
        tables = {}
        for name, rows in loaded.items():
            xml = unpack(archive, archive.getinfo(parts[name])).decode() if archive is not None and parts else ""
            tables[name] = _cells(name, rows, pl.Series([xml]))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"the workbook is damaged ({quote(str(error))}). Save it again.") from None
    filled = {name: table for name, table in tables.items() if sheet is not None or len(table.rows)}
    if not filled:
        raise InputError("the workbook is empty.")
    return sheets.choose_table("sheet", filled)[1]


def check_members(members: Iterable[zipfile.ZipInfo]) -> None:
    """Python can stop midway through unpacking only these two methods."""
    for member in members:
        if member.flag_bits & 1:
            raise InputError("the archive is locked with a password. Unpack it first.")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("the archive is compressed by an unusual method. Unpack it first.")


def unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """No more is unpacked than the member declares, which `ZipFile.read` does not promise."""
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


def _parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's XML file within the archive."""
    links = ElementTree.fromstring(unpack(archive, archive.getinfo("xl/_rels/workbook.xml.rels")))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {}
    book = ElementTree.fromstring(unpack(archive, archive.getinfo("xl/workbook.xml")))
    for sheet in book.iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        parts[sheet.get("name", "")] = posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")
    return parts


def _cells(name: str, rows: list[list[Any]], xml: pl.Series) -> Table:
    """`xml` is the sheet's own text in an XLSX workbook, and is otherwise empty."""
    faults = _faults(xml)
    height = max([len(rows), *(row for row, _ in faults)])
    width = max([len(rows[0]) if rows else 0, *(position for _, position in faults)])
    file_limits.check_shape(height, width)
    columns: list[list[Any]] = [[row[at] for row in rows] for at in range(len(rows[0]) if rows else 0)]
    columns += [[] for _ in range(width - len(columns))]
    for cells in columns:
        cells.extend([""] * (height - len(cells)))
    for (row, position), fault in faults.items():
        columns[position - 1][row - 1] = fault
    return Table(
        rows=row_numbers(height),
        columns=tuple(make_column(position, cells) for position, cells in enumerate(columns, 1)),
        sheet=name,
        notes=("hidden rows are included",) if xml.str.contains(_HIDDEN_ROW)[0] else (),
    )


def _position(letters: str) -> int:
    position = 0
    for letter in letters[:10]:
        position = 26 * position + ord(letter) - ord("A") + 1
    return position


def _faults(xml: pl.Series) -> dict[tuple[int, int], str]:
    """Formulas that failed or were never calculated. calamine gives both as blanks, to be skipped."""
    found = []
    for cell in xml.str.extract_all(_ERROR_CELL)[0]:
        error = re.search(r"v>(#[^<]*)<", cell)
        found.append((cell, error[1] if error else "#ERROR!"))
    # A formula whose result is the empty text is a true blank.
    bare = xml.str.extract_all(_BARE_FORMULA)[0]
    found += [(cell, UNCALCULATED) for cell in bare if not re.search(r"""\bt=["']str["']""", cell)]
    faults = {}
    for cell, fault in found:
        address = re.search(_ADDRESS, cell)
        if address is None or int(address[2]) < 1:
            raise InputError(f"a formula in the sheet gives {fault}. Mend it, and save the workbook again.")
        faults[int(address[2]), _position(address[1])] = fault
    return faults
