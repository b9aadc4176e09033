"""Workbooks of each kind as bytes, from the rows of their sheets."""

import io
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
import xlwt
from pyxlsbwriter import XlsbWriter


def write_with_pandas(engine, sheets):
    saved = io.BytesIO()
    with pd.ExcelWriter(saved, engine=engine) as book:
        for name, rows in sheets.items():
            pd.DataFrame(rows, dtype=object).to_excel(book, sheet_name=name, header=False, index=False)
    return saved.getvalue()


def write_xls(sheets):
    book, saved, as_date = xlwt.Workbook(), io.BytesIO(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for at, row in enumerate(rows):
            for position, cell in enumerate(row):
                sheet.write(at, position, cell, as_date if hasattr(cell, "year") else xlwt.Style.default_style)
    book.save(saved)
    return saved.getvalue()


def write_xlsb(sheets):
    with tempfile.TemporaryDirectory() as folder:
        with XlsbWriter(f"{folder}/book.xlsb") as book:
            for name, rows in sheets.items():
                book.add_sheet(name)
                book.write_sheet(rows)
        return Path(folder, "book.xlsb").read_bytes()


def write_merged(suffix, rows, merges):
    """One sheet, with cells merged from a first row to a last in one column. All count from 0."""
    saved = io.BytesIO()
    if suffix == "xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("Data")
        for at, row in enumerate(rows):
            for position, cell in enumerate(row):
                if cell is not None:
                    last = next((last for first, last, column in merges if (first, column) == (at, position)), at)
                    sheet.write_merge(at, last, position, position, cell)
        book.save(saved)
        return saved.getvalue()
    with pd.ExcelWriter(saved, engine={"xlsx": "openpyxl", "ods": "odf"}[suffix]) as book:
        pd.DataFrame(rows, dtype=object).to_excel(book, sheet_name="Data", header=False, index=False)
        for first, last, column in merges:
            if suffix == "xlsx":
                letter = "ABCDEFGH"[column]
                book.sheets["Data"].merge_cells(f"{letter}{first + 1}:{letter}{last + 1}")
            else:
                cell = book.sheets["Data"].childNodes[first].childNodes[column]
                cell.setAttribute("numberrowsspanned", last - first + 1)
    return saved.getvalue()


WRITERS = {
    "xlsx": partial(write_with_pandas, "openpyxl"),
    "ods": partial(write_with_pandas, "odf"),
    "xls": write_xls,
    "xlsb": write_xlsb,
}
