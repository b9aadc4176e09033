"""Workbooks and Parquet files, which store numbers as such."""

import datetime
import decimal
import io
import re
import struct
import zipfile
from functools import partial

import openpyxl
import polars as pl
import pytest

from stoptables.datafiles import file_limits
from stoptables.datafiles.reader import Source, read_groups, read_numbers, read_sequences
from stoptables.model.errors import InputError
from workbooks import WRITERS, write_merged

DAY = datetime.date(2025, 3, 4)


@pytest.fixture
def workbook(tmp_path):
    def write(change=None, **sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if change:
            change(book)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


@pytest.fixture
def parquet(tmp_path):
    def write(**columns):
        pl.DataFrame(columns).write_parquet(tmp_path / "data.parquet")
        return tmp_path / "data.parquet"

    return write


def test_a_table_is_found_anywhere_on_the_only_filled_sheet(workbook):
    rows = [[], ["Offers"], [], [None, "date", "Price "], [None, DAY, 1.125], [], [None, DAY, "1.250,5"]]
    read = read_numbers(Source(workbook(Sales=rows)), "offers")
    assert read.values == (1.125, 1250.5)
    assert read.summary.startswith("book.xlsx, sheet 'Sales': column 'Price', 2 rows")


def test_stored_numbers_do_not_depend_on_the_decimal_mark(workbook):
    file = workbook(Sales=[[1.125], [0.1 + 0.7], [3]])
    for mark in (None, ".", ","):
        assert read_numbers(Source(file, decimal=mark), "offers").values == (1.125, 0.1 + 0.7, 3)


@pytest.mark.parametrize("last", [True, False])
@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("#DIV/0!", "'#DIV/0!' is a formula error"),
        ("=A2*2", "never calculated"),
        (DAY, "date"),
        (datetime.time(12, 30), "time"),
        (True, "true/false"),
        ("1,250", "decimals or thousands"),
    ],
)
def test_a_bad_cell_is_not_taken_for_an_empty_row(workbook, cell, message, last):
    file = workbook(Sales=[["price"], [1.5], [cell], *([] if last else [[2]])])
    with pytest.raises(InputError, match=f"book.xlsx, sheet 'Sales': row 3, column 'price': .*{message}"):
        read_numbers(Source(file), "offers")


def test_a_formula_s_placeholder_is_refused_where_it_is_used(workbook, source, unconfined):
    def write(result, is_stale=True, **options):
        with zipfile.ZipFile(workbook(Sales=[["price", "double"], [1, 2], [4, "=A3*2"]])) as old:
            members = {name: old.read(name).decode() for name in old.namelist()}
        with zipfile.ZipFile(saved := io.BytesIO(), "w") as new:
            for name, xml in members.items():
                xml = re.sub("</f><v ?(/>|></v>)", f"</f><v>{result}</v>", xml)
                new.writestr(name, xml if is_stale else xml.replace('fullCalcOnLoad="1"', ""))
        return source(saved.getvalue(), **options)

    assert read_numbers(write(0, column="price"), "offers").values == (1, 4)
    assert read_numbers(write(8, column="double"), "offers").values == (2, 8)
    assert read_numbers(write(0, is_stale=False, column="double"), "offers").values == (2, 0)
    with pytest.raises(InputError, match="could each hold"):
        read_groups(write(0))
    for options in ({"column": "2"}, {"column": "2", "missing": ("skip",)}, {"where": '"2" > 0'}, {"by": ("2",)}):
        with pytest.raises(InputError, match=r"row 3.*never calculated"):
            read_groups(write(0, **{"column": "1", **options}))


def write_merged_xlsb(rows, merges):
    """The writer cannot merge, so the records are put in after BrtEndSheetData, where Excel has them."""
    records = b"".join(b"\xb0\x01\x10" + struct.pack("<4I", top, bottom, at, at) for top, bottom, at in merges)
    records = b"\xb1\x01\x04" + struct.pack("<I", len(merges)) + records + b"\xb2\x01\0"
    plain = zipfile.ZipFile(io.BytesIO(WRITERS["xlsb"]({"About": [["Made up"]], "Données": rows})))
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as book:
        for name in plain.namelist():
            extra = records if name.endswith("/sheet2.bin") else b""
            book.writestr(name, plain.read(name).replace(b"\x92\x01\0", b"\x92\x01\0" + extra))
    return saved.getvalue()


@pytest.mark.parametrize("suffix", ["xlsx", "xlsb", "xls", "ods"])
def test_a_merged_label_covers_its_rows_and_a_merged_number_counts_once(source, unconfined, suffix):
    rows = [["region", "year", "price"], ["North", 2023, 1], [None, None, 2], [None, 2024, 4], ["South", None, None]]
    write = write_merged_xlsb if suffix == "xlsb" else partial(write_merged, suffix)
    data = write([*rows, [None, 2024, 8]], [(1, 3, 0), (1, 2, 1), (3, 4, 1), (3, 4, 2), (4, 5, 0)])
    assert read_numbers(source(data, column="price", where="region = 'North'"), "offers").values == (1, 2, 4)
    frame = read_groups(source(data, by=("region", "year"))).frame
    assert frame.drop("keys").rows() == [("North/2023", [1, 2]), ("North/2024", [4]), ("South/2024", [8])]


def test_one_of_several_sheets_must_be_named(workbook):
    file = workbook(North=[[1]], South=[[2]])
    assert read_numbers(Source(file, sheet=" south"), "offers").values == (2,)
    with pytest.raises(InputError, match=r"'North', 'South'.*--sheet"):
        read_numbers(Source(file), "offers")
    with pytest.raises(InputError, match="unknown sheet 'East'"):
        read_numbers(Source(file, sheet="East"), "offers")


def test_hidden_rows_are_read_and_hidden_sheets_are_not(workbook):
    def hide(book):
        book["Lists"].sheet_state = "hidden"
        book["Sales"].row_dimensions[2].hidden = True

    read = read_numbers(Source(workbook(hide, Lists=[[9]], Sales=[[1], [2]])), "offers")
    assert read.values == (1, 2)
    assert "hidden rows are included" in read.summary


def test_whole_search_ids_have_no_decimals(workbook):
    file = workbook(Hires=[["search", "score"], [1, 7], [2, 8.5]])
    assert read_sequences(Source(file), None).frame.rows() == [(2, "1", 7), (3, "2", 8.5)]


def test_a_stray_far_cell_is_refused_before_the_sheet_is_loaded(workbook):
    file = workbook(lambda book: book["Sales"].cell(1_000_000, 900, "x"), Sales=[[1]])
    with pytest.raises(InputError, match="900,000,000 cells"):
        read_numbers(Source(file), "offers")


def test_a_workbook_is_measured_unpacked(workbook, monkeypatch):
    file = workbook(Sales=[[1]])
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 2_000_000)
    monkeypatch.setattr(file_limits, "MAX_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read_numbers(Source(file), "offers")


def test_empty_files_are_refused(workbook, parquet):
    with pytest.raises(InputError, match="workbook is empty"):
        read_numbers(Source(workbook()), "offers")
    with pytest.raises(InputError, match="no rows"):
        read_numbers(Source(parquet(price=pl.Series([], dtype=pl.Float64))), "offers")


@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: data[10:]])
def test_damaged_files_are_refused(workbook, parquet, damage):
    for file in (workbook(Sales=[[1]]), parquet(price=[1.0])):
        file.write_bytes(damage(file.read_bytes()))
        with pytest.raises(InputError, match="damaged"):
            read_numbers(Source(file), "offers")


@pytest.mark.parametrize(
    "price",
    [
        [1.125, 0.1],
        pl.Series([1.125, 0.1], dtype=pl.Float32),
        [decimal.Decimal("1.125"), decimal.Decimal("0.100")],
        ["1,125", "0,1"],
    ],
)
def test_parquet_columns_of_any_numeric_kind_are_read(parquet, price):
    file = parquet(day=[DAY, DAY], tags=[[1], [2]], sold=[True, False], price=price, count=[2, 3])
    read = read_numbers(Source(file), "offers")
    assert (read.values, read.weights) == ((1.125, 0.1), (2, 3))


@pytest.mark.parametrize(
    ("price", "message"),
    [
        ([1.0, None], "row 2.*blank"),
        ([1.0, float("nan")], "row 2.*finite"),
        ([1.0, float("inf")], "row 2.*finite"),
        ([True], "row 1.*true/false"),
        ([DAY], "row 1.*date"),
        ([[1, 2]], "row 1.*not a number"),
    ],
)
def test_bad_parquet_values_are_refused(parquet, price, message):
    with pytest.raises(InputError, match=message):
        read_numbers(Source(parquet(price=price), missing=("refuse",)), "offers")


def test_parquet_rows_are_counted_from_the_footer(parquet, monkeypatch):
    monkeypatch.setattr(file_limits, "MAX_PARQUET_ROWS", 2)
    with pytest.raises(InputError, match="3 rows, and the limit is 2"):
        read_numbers(Source(parquet(price=[1, 2, 4])), "offers")


def test_a_name_with_pattern_characters_is_a_plain_name(parquet, tmp_path):
    parquet(price=[1]).rename(tmp_path / "a[1]*.parquet")
    parquet(price=[2]).rename(tmp_path / "a1.parquet")
    assert read_numbers(Source(tmp_path / "a[1]*.parquet"), "offers").values == (1,)
