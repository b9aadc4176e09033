"""Compressed files, other workbooks, JSON, and several files as one."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import shutil
import struct
import sys
import zipfile

import pandas as pd
import pytest

import stoptables
from stoptables.datafiles import file_limits
from stoptables.datafiles.reader import read_numbers, read_sequences
from stoptables.inputs.sources import find_file_settings, parse_source
from stoptables.model.errors import InputError
from workbooks import WRITERS

TEXT = b"date,price\n2024-01-02,10.5\n2024-01-03,14\n"
FRAME = pd.DataFrame({"date": pd.to_datetime(["2024-01-02", "2024-01-03", "2024-01-04"]), "price": [10.5, 14, None]})
RECORDS = [{"date": "2024-01-02", "price": 10.5}, {"price": 14, "date": "2024-01-03"}]


def zipped(method=zipfile.ZIP_DEFLATED, **members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


FILES = {
    "a.csv.gz": gzip.compress(TEXT),
    "a.csv.bz2": bz2.compress(TEXT),
    "a.csv.xz": lzma.compress(TEXT),
    "a.parquet.gz": gzip.compress(FRAME.to_parquet()),
    "a.zip": zipped(**{"d/a.csv": TEXT, "__MACOSX/d/._a.csv": b"\0", "README.txt": b'"1\n2\n3', "a.pdf": b"%PDF"}),
    "with_metadata.zip": zipped(**{"Metadata.csv": "code,note\nA,text\n", "API.csv": TEXT}),
    "records.json": json.dumps(RECORDS, indent=1),
    "lines.jsonl": "\n\n".join(map(json.dumps, RECORDS)) + "\n",
    "lines.json.gz": gzip.compress("\r\n".join(map(json.dumps, RECORDS)).encode()),
    "numbers.json": "[10.5, null, 14]",
    "rows.json": '[["date", "price"], ["2024-01-02", 10.5], ["2024-01-03", 14]]',
    "columns.json": '{"town": ["a", "b"], "price": [10.5, 14]}',
    "nested.json": '[{"sale": {"price": 10.5}, "tags": [1]}, {"sale": {"price": 14}, "tags": []}]',
    "fred.json": '{"count": 3, "observations": [{"value": "10.500"}, {"value": "."}, {"value": "14.000"}]}',
    "eia.json": json.dumps({"warnings": [{"warning": "x"}], "response": {"total": 2, "data": RECORDS}}),
    "paged.json": json.dumps([{"page": 1}, RECORDS]),
    "bracket.csv": "[price]\n10.5\n14\n",
    **{
        f"pandas_{orient}.json": FRAME.to_json(orient=orient, date_format="iso")
        for orient in ("records", "columns", "index", "split", "values")
    },
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_values(source, tmp_path, name):
    source(FILES[name], name)
    assert stoptables.solve("offers", n=1, offers=str(tmp_path / name)).value == 12.25


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_kind_of_workbook_is_read_beside_sheets_of_text(source, suffix):
    days = [datetime.date(2024, 1, day) for day in (2, 3, 4)]
    notes = [["About", "this", "workbook"], ["Name", "Series", "Frequency"], ["Data", 1, "Daily"]]
    sheets = {"Contents": notes, "Data": [["Date", "Price"], [days[0], 1.125], [days[1], "NA"], [days[2], 14]]}
    read = read_numbers(source(WRITERS[suffix](sheets), f"book.{suffix}"), "offers")
    assert read.values == (1.125, 14)
    assert "sheet 'Data'" in read.summary
    assert "sheets of text not read: 'Contents'" in read.summary


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_workbook_s_dates_are_dates(source, unconfined, suffix):
    sheets = {"Data": [["Date", "Price"], [datetime.date(2024, 1, 2), 1], [datetime.date(2024, 2, 1), 2]]}
    packed = zipped(**{f"book.{suffix}": WRITERS[suffix](sheets)})
    assert read_numbers(source(packed, "a.zip", where="date > '2024-01-15'"), "offers").values == (2,)


def test_sheet_names_one_of_several_tables(source):
    files = {"a.zip": zipped(**{"a.csv": "1\n2\n", "b.csv": "3\n4\n"}), "a.json": '{"a": [1, 2, 5], "b.csv": [3, 4]}'}
    for name, content in files.items():
        with pytest.raises(InputError, match=r"several.*'b.csv'.*--sheet"):
            read_numbers(source(content, name), "offers")
        assert read_numbers(source(content, name, sheet="b.csv"), "offers").values == (3, 4)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv.gz", gzip.compress(TEXT)[:-9], "damaged"),
        ("a.csv.gz", gzip.compress(gzip.compress(TEXT)), "twice"),
        ("a.zip", zipped(zipfile.ZIP_BZIP2, **{"a.csv": TEXT}), "unusual method"),
        ("a.json", '[{"price": 1},', "not valid JSON"),
        ("a.json", "[" * 100_000, "not valid JSON"),
        ("a.jsonl", '{"price": 1}\n{"price": 2}\n{"price" 3}\n', "line 3"),
        ("a.json", '[{"price": 1}, {"price": 1e999}]', "row 2.*not a finite"),
        ("a.json", '[{"price": "\\ud800"}]', "Unicode"),
        ("a.json", "[]", "no rows"),
        ("a.xls", "<html><table><tr><td>1</td></tr></table>", "web page"),
        ("a.xls", b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
    ],
    ids=lambda given: None if isinstance(given, bytes) else ascii(given)[:20],
)
def test_what_cannot_be_read_is_named(source, name, content, message):
    with pytest.raises(InputError, match=message):
        read_numbers(source(content, name), "offers")


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped(a=data)])
def test_the_size_limit_holds_for_what_is_unpacked(source, monkeypatch, pack):
    monkeypatch.setattr(file_limits, "MAX_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacked file is larger than the limit"):
        read_numbers(source(pack(b"1\n" * 100_000)), "offers")


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_every_stream_is_read_or_the_file_is_refused(source, pack):
    one, other = pack(b"price\n1\n2\n"), pack(b"4\n" * 3)
    for padding in (b"", bytes(4), bytes(2**15), pack(b"")):
        assert read_numbers(source(one + padding + other + padding), "offers").values == (1, 2, 4, 4, 4)
    for damaged in (other[:-1], other[1:], b"x" + other[1:], other[:14] + b"xx" + other[16:]):
        with pytest.raises(InputError, match="damaged"):
            read_numbers(source(one + damaged), "offers")


@pytest.mark.parametrize("name", ["licensed.csv", "license_fees.txt", "spread_mean.csv", "b.csv.gz", "b.dat", "b"])
def test_no_table_in_a_zip_is_passed_over(source, name):
    other = gzip.compress(TEXT) if name.endswith(".gz") else TEXT
    with pytest.raises(InputError, match="several files could hold the table"):
        read_numbers(source(zipped(**{"a.csv": TEXT, name: other})), "offers")
    prose = b'"Version 2, of 2004\nAnyone may use it.\nNobody answers for it.\n'
    assert read_numbers(source(zipped(**{"a.csv": TEXT, "LICENSE.txt": prose, "NOTICE": prose})), "offers").values


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("b", gzip.compress(TEXT)),
        ("b.csv.zst", b"\x28\xb5\x2f\xfd\0"),
        ("b.dat", TEXT.decode().encode("utf-16")),
        ("driver_license.txt", b"who,fee\nAnn,$15\nBo,$25\n"),
        ("readme_prices.csv", TEXT),
    ],
    ids=range(5),
)
def test_no_table_in_a_zip_is_passed_over_for_its_dress(source, name, other):
    with pytest.raises(InputError, match="several files could hold the table"):
        read_numbers(source(zipped(**{"a.csv": TEXT, name: other})), "offers")


def test_a_workbook_s_parts_may_be_named_in_another_case_or_with_backslashes(source, unconfined):
    with zipfile.ZipFile(io.BytesIO(WRITERS["xlsx"]({"Data": [["price"], [1], [2]]}))) as archive:
        for spell in (str.title, lambda name: name.replace("/", "\\")):
            members = {spell(name): archive.read(name) for name in archive.namelist()}
            assert read_numbers(source(zipped(**members), "a.xlsx"), "offers").values == (1, 2)


@pytest.mark.parametrize("program", ["", None, "/no/such/python", shutil.which("false"), shutil.which("echo")])
def test_an_embedded_python_is_named_as_the_cause(source, monkeypatch, program):
    file = source(WRITERS["xlsx"]({"Data": [[1]]}))
    monkeypatch.setattr(sys, "executable", program)
    with pytest.raises(stoptables.StoptablesError, match=r"sys\.executable .* is no Python interpreter"):
        read_numbers(file, "offers")


def test_a_file_needs_no_extension_and_hides_no_distribution(tmp_path):
    for name in ("prices", "normal", "5"):
        (tmp_path / name).write_bytes(TEXT)
    assert find_file_settings("prices", tmp_path) == {"file": "prices"}
    assert find_file_settings("prices:2", tmp_path) == {"file": "prices", "column": "2"}
    assert not any(find_file_settings(given, tmp_path) for given in ("normal", "5", "5:1", "prizes", "a\0", "a" * 999))


def test_an_archive_that_understates_its_size_is_damaged(source):
    honest = zipped(**{"a.csv": b"1\n" * 100_000})
    with pytest.raises(InputError, match="damaged"):
        read_numbers(source(honest.replace(struct.pack("<I", 200_000), struct.pack("<I", 10))), "offers")


def test_a_small_workbook_cannot_take_all_memory(source, monkeypatch):
    monkeypatch.setattr(file_limits, "MAX_MEMORY", 300_000_000)
    with zipfile.ZipFile(io.BytesIO(WRITERS["ods"]({"Data": [["x" * 1000]]}))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["content.xml"] = (
        members["content.xml"]
        .replace(b"<table:table-row", b'<table:table-row table:number-rows-repeated="100000"')
        .replace(b"<table:table-cell", b'<table:table-cell table:number-columns-repeated="200"')
    )
    with pytest.raises(InputError, match="memory"):
        read_numbers(source(zipped(**members), "a.ods"), "offers")


@pytest.fixture
def several(tmp_path):
    def write(file, settings=None, **texts):
        for name, text in texts.items():
            (tmp_path / f"{name}.csv").write_text(text)
        return parse_source({"file": file, **(settings or {})}, tmp_path)

    return write


def test_files_are_joined_in_the_order_given_or_of_their_names(several):
    texts = {"m2": "Price;town\n2,5;a\n4;b\n6,5;Total\n", "m1": "town,price\na,1.250\n"}
    assert read_numbers(several(["m2.csv", "m1.csv"], **texts), "offers").values == (2.5, 4, 1.25)
    read = read_numbers(several("m*.csv", m3="town,price\n", m4="town,price\nc,NA\n"), "offers")
    assert read.values == (1.25, 2.5, 4)
    for said in ("1 file with no rows", "'NA' in row 2 of m4.csv", "'Total' in row 4 of m2.csv"):
        assert said in read.summary


def test_one_file_settles_what_another_leaves_open(several, unconfined):
    texts = {"a": "date;price\n01/02/2024;1.250\n", "b": "date;price\n13/01/2024;2,5\n"}
    assert read_numbers(several("?.csv", {"where": "month(date) = 2"}, **texts), "offers").values == (1250,)


def test_sequences_run_on_from_file_to_file(several):
    read = read_sequences(several("*.csv", a=",score\n0,5\n1,3\n", b=",score\n0,4\n"))
    assert read.frame["score"].to_list() == [5, 3, 4]


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("z*.csv", "none matches"),
        ([], "empty list"),
        (["a.csv", 5], "must be text"),
        (["a.csv", "[a].csv"], "given twice"),
        (["a.csv", "gone.csv"], r"gone\.csv: there is no such file"),
        (["a.csv", "other.csv"], "no column in common"),
        (["a.csv", "less.csv"], r"less\.csv has no column 'price'"),
        (["a.csv", "bad.csv"], r"row 3 of bad\.csv"),
    ],
)
def test_files_that_do_not_go_together_are_refused(several, file, message):
    texts = {"a": "x,price\na,1\n", "other": "volume\n2\n", "less": "x,y\nb,c\n", "bad": "x,price\na,1\nb,c\n"}
    with pytest.raises(InputError, match=message):
        read_numbers(several(file, **texts), "offers")


def test_an_existing_name_is_no_pattern_and_nor_is_the_folder(tmp_path):
    folder = tmp_path / "[x]"
    folder.mkdir()
    for name in ("a[1].csv", "a1.csv", "~$a1.csv", ".a1.csv"):
        (folder / name).write_text("1\n")
    assert parse_source({"file": "a[1].csv"}, folder).files == (folder / "a[1].csv",)
    assert parse_source({"file": "*1.csv"}, folder).files == (folder / "a1.csv",)


def test_the_limits_hold_for_the_files_together(several, monkeypatch):
    monkeypatch.setattr(file_limits, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="4 rows, and the limit is 3"):
        read_numbers(several("*.csv", a="1\n2\n", b="3\n4\n"), "offers")


def test_a_refresh_notices_a_new_file_and_a_window_that_has_moved(tmp_path, monkeypatch):
    def refresh():
        solved = stoptables.build(tmp_path / "grid.toml", tables=tmp_path / "tables").solved
        with stoptables.connect(tmp_path / "tables") as tables:
            return solved, tables.lookup("sales", n=1).value

    (tmp_path / "grid.toml").write_text(
        '[problems.sales]\nkind = "offers"\n'
        'offers = { file = "sales-*.csv", where = "date >= current_date - INTERVAL 1 DAY", missing = [-999] }\n'
        '[[sweep]]\nproblem = "sales"\nn = 1\n'
    )
    # These two zones are 26 hours apart, so it is always a later day in the second.
    monkeypatch.setenv("TZ", "Etc/GMT+12")
    today = datetime.datetime.now(datetime.timezone(datetime.timedelta(hours=-12))).date()
    day = datetime.timedelta(days=1)
    (tmp_path / "sales-1.csv").write_text(f"date,price\n{today - day},10\n{today + 9 * day},20\n{today},-999\n")
    assert refresh() == (1, 15)
    (tmp_path / "sales-2.csv").write_text(f"date,price\n{today + 9 * day},60\n")
    assert refresh() == (1, 30)
    monkeypatch.setenv("TZ", "Etc/GMT-14")
    assert refresh() == (1, 40)
