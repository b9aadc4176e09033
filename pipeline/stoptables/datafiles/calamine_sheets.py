"""calamine's part in reading a workbook. It runs in a confined process."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from stoptables.datafiles import file_limits
from stoptables.datafiles.headings import find_sheet
from stoptables.model.errors import InputError, quote


def load_sheets(data: bytes, wanted: str | None) -> dict[str, list[list[Any]]]:
    """The rows of the sheet that is wanted, or else of each visible sheet. Hidden sheets are the last resort."""
    with _reporting_damage():
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets]
        if wanted is not None:
            return _load(book, [find_sheet(wanted, names)])
        visible = _load(book, [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible])
        return visible if any(visible.values()) else _load(book, names)


def _load(book: CalamineWorkbook, names: list[str]) -> dict[str, list[list[Any]]]:
    sheets, cells, letters = {}, 0, 0
    for name in names:
        sheet = book.get_sheet_by_name(name)
        height, width = (last + 1 for last in sheet.end or (0, 0))
        file_limits.check_shape(height, width)
        cells += height * width
        file_limits.check_cells(cells)
        sheets[name] = sheet.to_python(skip_empty_area=False)
        # A long text that is repeated takes no room in the file.
        letters += sum(len(cell) for row in sheets[name] for cell in row if type(cell) is str)
        file_limits.check_unpacked(letters)
    return sheets


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except PasswordError:
        raise InputError("the workbook is locked with a password. Save it without one.") from None
    except BaseException as error:
        if too_many := re.search(r"(\d+) cells requested", str(error)):
            file_limits.check_cells(int(too_many[1]))
        # A Rust library's class for panics cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if not is_panic and not isinstance(error, CalamineError | OSError | ValueError | OverflowError):
            raise
        raise InputError(f"the workbook is damaged ({quote(str(error))}). Save it again.") from None
