"""calamine's part in reading a workbook. It runs in a confined process."""

import io
import posixpath
import re
import struct
import zipfile
from collections import defaultdict
from itertools import product
from typing import Any, NamedTuple
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from stoptables.datafiles import file_limits
from stoptables.datafiles.headings import find_sheet
from stoptables.datafiles.source import reporting_damage
from stoptables.model.errors import InputError

_Cell = tuple[int, int]  # row and column, from 0
_Ranges = dict[str, list[tuple[_Cell, _Cell]]]  # by sheet, the first and last cell of each merged range
_XLSB_MERGES = (
    rb"(?s)\xb1\x01\x04.{4}((?:\xb0\x01\x10.{16})+)\xb2\x01\0"  # BrtMergeCell records, between their brackets
)
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class Sheet(NamedTuple):
    rows: list[list[Any]]
    covered: dict[_Cell, _Cell]  # each cell of a merged range, with the one that holds its value


def load_sheets(data: bytes, wanted: str | None) -> dict[str, Sheet]:
    """The rows of the sheet that is wanted, or else of each visible sheet. Hidden sheets are the last resort."""
    with reporting_damage("the workbook"):
        try:
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
            names = [sheet.name for sheet in sheets]
            if wanted is not None:
                return _load(book, data, [find_sheet(wanted, names)])
            visible = _load(book, data, [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible])
            return visible if any(sheet.rows for sheet in visible.values()) else _load(book, data, names)
        except PasswordError:
            raise InputError("the workbook is locked with a password. Save it without one.") from None
        except CalamineError as error:
            if too_many := re.search(r"(\d+) cells requested", str(error)):
                file_limits.check_cells(int(too_many[1]))
            raise


def _load(book: CalamineWorkbook, data: bytes, names: list[str]) -> dict[str, Sheet]:
    sheets, spans, cells, letters = {}, _find_ranges(data), 0, 0
    for name in names:
        sheet = book.get_sheet_by_name(name)
        height, width = (last + 1 for last in sheet.end or (0, 0))
        file_limits.check_shape(height, width)
        cells += height * width
        file_limits.check_cells(cells)
        rows, covered = sheet.to_python(skip_empty_area=False), {}
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or spans.get(name) or ():
            for cell in product(range(top, min(bottom + 1, height)), range(left, min(right + 1, width))):
                covered[cell] = top, left
        sheets[name] = Sheet(rows, covered)
        # A long text that is repeated takes no room in the file.
        letters += sum(len(cell) for row in rows for cell in row if type(cell) is str)
        file_limits.check_unpacked(letters)
    return sheets


def _find_ranges(data: bytes) -> _Ranges:
    """calamine gives the merged ranges of XLSX and XLS only."""
    if not data.startswith(b"PK"):
        return {}
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "xl/workbook.bin" in archive.namelist():
        return _find_xlsb_ranges(archive)
    return _find_ods_ranges(archive.read("content.xml")) if "content.xml" in archive.namelist() else {}


def _find_xlsb_ranges(archive: zipfile.ZipFile) -> _Ranges:
    book, ranges = archive.read("xl/workbook.bin"), {}
    for link in ElementTree.fromstring(archive.read("xl/_rels/workbook.bin.rels")):
        # A sheet's record ends in its link's id and its name, each in UTF-16 after its length.
        key, path = link.get("Id", ""), posixpath.join("/xl", link.get("Target", ""))[1:]
        rest = book.partition(struct.pack("<I", len(key)) + key.encode("utf-16-le"))[2]
        if rest and path in archive.namelist() and (merges := re.search(_XLSB_MERGES, archive.read(path))):
            name = rest[4 : 4 + 2 * rest[0]].decode("utf-16-le")
            records = struct.iter_unpack("<3x4I", merges[1])
            ranges[name] = [((top, left), (bottom, right)) for top, bottom, left, right in records]
    return ranges


def _find_ods_ranges(xml: bytes) -> _Ranges:
    ranges = defaultdict(list)
    for table in ElementTree.fromstring(xml).iter(f"{_ODS}table") if b"-spanned" in xml else ():
        top = 0
        for row in table.iter(f"{_ODS}table-row"):
            left = 0
            for cell in row:
                height, width = (int(cell.get(f"{_ODS}number-{what}-spanned", 1)) for what in ("rows", "columns"))
                if height * width > 1:
                    ranges[table.get(f"{_ODS}name", "")].append(((top, left), (top + height - 1, left + width - 1)))
                left += int(cell.get(f"{_ODS}number-columns-repeated", 1))
            top += int(row.get(f"{_ODS}number-rows-repeated", 1))
    return ranges
