"""One sheet of a workbook (XLSX, XLSB, XLS or ODS), as cells."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from xml.etree import ElementTree

import polars as pl

from stoptables.datafiles import file_limits
from stoptables.datafiles.calamine_sheets import Sheet, load_sheets
from stoptables.datafiles.confined import confine
from stoptables.datafiles.patterns import PLACEHOLDER, UNCALCULATED
from stoptables.datafiles.source import reporting_damage
from stoptables.datafiles.table import Table, choose_table, make_column, row_numbers
from stoptables.model.errors import InputError

_FILLED_CELL = r"<(?:\w+:)?c\s(?:[^>]*[^/>])?>"
_ADDRESS = r"""\br=["']([A-Z]+)([0-9]+)["']"""
_ERROR_CELL = r"""<(?:\w+:)?c\s[^>]*\bt=["']e["'][^>]*>(?s:.*?)</(?:\w+:)?c>"""
_FORMULA = _FILLED_CELL + r"\s*<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</(?:\w+:)?f>)\s*"
_BARE_FORMULA = _FORMULA + r"(?:<(?:\w+:)?v\s*/>|<(?:\w+:)?v></(?:\w+:)?v>)?\s*</"
_ZERO_FORMULA = _FORMULA + r"<(?:\w+:)?v>0</"
_HIDDEN_ROW = r"""<(?:\w+:)?row\s[^>]*\bhidden=["'](?:1|true)["']"""


def read_workbook(data: bytes, sheet: str | None) -> Table:
    with reporting_damage("the workbook"):
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        if archive is not None:
            check_members(archive.infolist())
            file_limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
            # The sizes are only declared; a member that is longer than it says fails its checksum.
            if damaged := archive.testzip():
                raise zipfile.BadZipFile(f"bad checksum in {damaged}")
    with confine("reading the workbook", file_limits.WORKBOOK_SECONDS) as call:
        loaded = call(load_sheets, data, sheet)
    with reporting_damage("the workbook"):
        texts, is_stale = _read_xml(archive, list(loaded)) if archive else ({}, False)
        tables = {name: _cells(name, one, pl.Series([texts.get(name, "")]), is_stale) for name, one in loaded.items()}
    filled = {name: table for name, table in tables.items() if sheet is not None or len(table.rows)}
    if not filled:
        raise InputError("the workbook is empty.")
    return choose_table("sheet", filled)[1]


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


def list_members(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """By their names in lower case and with forward slashes, as calamine finds them."""
    return {member.filename.replace("\\", "/").lower(): member for member in archive.infolist()}


def _read_xml(archive: zipfile.ZipFile, names: list[str]) -> tuple[dict[str, str], bool]:
    """The text of these sheets of an XLSX workbook, and whether its writer left the formulas to be calculated."""
    members, texts = list_members(archive), {}
    if "xl/workbook.xml" not in members:
        return {}, False
    links = ElementTree.fromstring(unpack(archive, members["xl/_rels/workbook.xml.rels"]))
    targets = {link.get("Id"): link.get("Target", "").replace("\\", "/").lower() for link in links}
    book = ElementTree.fromstring(unpack(archive, members["xl/workbook.xml"]))
    for sheet in book.iterfind(".//{*}sheet"):
        if (name := sheet.get("name", "")) in names:
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            path = posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")
            texts[name] = unpack(archive, members[path]).decode()
    return texts, any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr"))


def _cells(name: str, sheet: Sheet, xml: pl.Series, is_stale: bool) -> Table:
    """`xml` is the sheet's own text in an XLSX workbook, and is otherwise empty."""
    rows, faults = sheet.rows, _faults(xml, is_stale)
    height = max([len(rows), *(row for row, _ in faults)])
    width = max([len(rows[0]) if rows else 0, *(position for _, position in faults)])
    file_limits.check_shape(height, width)
    columns = [[*cells, *[""] * (height - len(cells))] for cells in zip(*rows, strict=True)]
    columns += [[""] * height for _ in range(width - len(columns))]
    for (row, position), fault in faults.items():
        columns[position - 1][row - 1] = fault
    made = [make_column(position, cells) for position, cells in enumerate(columns, 1)]
    covered = sheet.covered if rows else {}
    for (row, at), (top, left) in covered.items():
        columns[at][row] = columns[left][top]
    for at in {at for _, at in covered}:
        made[at] = replace(made[at], labels=make_column(at + 1, columns[at]))
    notes = ("hidden rows are included",) if xml.str.contains(_HIDDEN_ROW)[0] else ()
    return Table(row_numbers(height), tuple(made), sheet=name, notes=notes)


def _position(letters: str) -> int:
    position = 0
    for letter in letters[:10]:
        position = 26 * position + ord(letter) - ord("A") + 1
    return position


def _faults(xml: pl.Series, is_stale: bool) -> dict[tuple[int, int], str]:
    """Formulas that failed or were never calculated. calamine gives them as blanks, or as the 0 that was stored."""
    found = []
    for cell in xml.str.extract_all(_ERROR_CELL)[0]:
        error = re.search(r"v>(#[^<]*)<", cell)
        found.append((cell, error[1] if error else "#ERROR!"))
    # A formula whose result is the empty text is a true blank.
    bare = xml.str.extract_all(_BARE_FORMULA)[0]
    found += [(cell, UNCALCULATED) for cell in bare if not re.search(r"""\bt=["']str["']""", cell)]
    found += [(cell, PLACEHOLDER) for cell in xml.str.extract_all(_ZERO_FORMULA)[0] if is_stale]
    faults = {}
    for cell, fault in found:
        address = re.search(_ADDRESS, cell)
        if address is None or int(address[2]) < 1:
            raise InputError(f"a formula in the sheet gives {fault}. Mend it, and save the workbook again.")
        faults[int(address[2]), _position(address[1])] = fault
    return faults
