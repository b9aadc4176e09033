"""One sheet of an XLSX workbook, as cells."""

import io
import posixpath
import re
import zipfile
import zlib
from typing import Any
from xml.etree import ElementTree

import polars as pl
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from stoptables.datafiles import file_limits
from stoptables.datafiles.headings import folded
from stoptables.datafiles.source import option
from stoptables.datafiles.table import Column, Table, row_numbers, trimmed
from stoptables.model.errors import InputError, quote, unknown

UNCALCULATED = "#UNCALCULATED!"

_DAMAGE = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    ElementTree.ParseError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    ValueError,
    pl.exceptions.PanicException,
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
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            file_limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError("this archive is not an XLSX workbook. Save the table as XLSX or CSV.")
            # The sizes are only declared; a member that is longer than it says fails its checksum.
            if damaged := archive.testzip():
                raise zipfile.BadZipFile(f"bad checksum in {damaged}")
            return _chosen_sheet(CalamineWorkbook.from_filelike(io.BytesIO(data)), archive, sheet)
    except InputError:
        raise
    except BaseException as error:
        # Each Rust library has a panic class of its own, which cannot be imported.
        if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"the workbook is damaged ({quote(str(error))}). Save it again.") from None


def _chosen_sheet(book: CalamineWorkbook, archive: zipfile.ZipFile, wanted: str | None) -> Table:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    parts = _parts(archive)
    if wanted is not None:
        names = [sheet.name for sheet in sheets if sheet.name == wanted]
        names = names or [sheet.name for sheet in sheets if folded(sheet.name) == folded(wanted)]
        if len(names) != 1:
            raise unknown("sheet", wanted, (sheet.name for sheet in sheets))
    else:
        filled = [s for s in sheets if re.search(rb"<(?:\w+:)?(?:v|is|f)[ >]", archive.read(parts[s.name]))]
        visible = [sheet for sheet in filled if sheet.visible == SheetVisibleEnum.Visible]
        names = [sheet.name for sheet in visible or filled]
        if not names:
            raise InputError("the workbook is empty.")
        if len(names) > 1:
            listed = ", ".join(map(quote, names[:10]))
            raise InputError(f"several sheets are filled: {listed}. Name one with {option('sheet')}.")
    return _cells(book, names[0], pl.Series([archive.read(parts[names[0]]).decode()]))


def _parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's XML file within the archive."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        parts[sheet.get("name", "")] = posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")
    return parts


def _cells(book: CalamineWorkbook, name: str, xml: pl.Series) -> Table:
    _check_extent(xml)
    sheet = book.get_sheet_by_name(name)
    last_row, last_column = sheet.end or (0, 0)
    file_limits.check_shape(last_row + 1, last_column + 1)
    rows = sheet.to_python(skip_empty_area=False)
    faults = _faults(xml)
    height = max([len(rows), *(row for row, _ in faults)])
    width = max([len(rows[0]) if rows else 0, *(position for _, position in faults)])
    columns: list[list[Any]] = [[row[at] for row in rows] for at in range(len(rows[0]) if rows else 0)]
    columns += [[] for _ in range(width - len(columns))]
    for cells in columns:
        cells.extend([""] * (height - len(cells)))
    for (row, position), fault in faults.items():
        columns[position - 1][row - 1] = fault
    return Table(
        rows=row_numbers(height),
        columns=tuple(_column(position, cells) for position, cells in enumerate(columns, 1)),
        sheet=name,
        notes=("hidden rows are included",) if xml.str.contains(_HIDDEN_ROW)[0] else (),
    )


def _position(letters: str) -> int:
    position = 0
    for letter in letters[:10]:
        position = 26 * position + ord(letter) - ord("A") + 1
    return position


def _check_extent(xml: pl.Series) -> None:
    """calamine allocates the whole rectangle, so one stray cell far away would exhaust the memory."""
    tags = xml.str.extract_all(_FILLED_CELL)[0]
    addresses = tags.str.extract(_ADDRESS, 0).drop_nulls().str.slice(3).str.strip_chars("\"'")
    if len(addresses):
        letters = addresses.str.strip_chars_end("0123456789").unique()
        rows = addresses.str.strip_chars_start("ABCDEFGHIJKLMNOPQRSTUVWXYZ").cast(pl.Float64)
        file_limits.check_shape(int(min(rows.max(), 1e18)), max(map(_position, letters)))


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


def _column(position: int, cells: list[Any]) -> Column:
    # `type`, because a boolean is an int to `isinstance`.
    stored = pl.Series([cell if type(cell) in (int, float) else None for cell in cells], dtype=pl.Float64)
    others = pl.Series([None if type(cell) in (int, float) else str(cell) for cell in cells], dtype=pl.String)
    spelled = stored.cast(pl.String).str.strip_suffix(".0")
    return Column(position, spelled.zip_with(stored.is_not_null(), trimmed(others)), stored)
