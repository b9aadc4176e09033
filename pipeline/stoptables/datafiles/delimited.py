"""CSV and its kin: finding the separator, and splitting text into cells."""

import csv
import io
import re
from itertools import islice

import polars as pl

from stoptables.datafiles import file_limits
from stoptables.datafiles.encodings import decode_text
from stoptables.datafiles.patterns import CURRENCY, NUMBER_WITH, PADDING, is_number
from stoptables.datafiles.source import Source
from stoptables.datafiles.table import Column, Table, row_numbers, trimmed
from stoptables.model.errors import InputError

# A control character, which decoded text never holds: as a separator it leaves each line whole.
_NONE = "\x1f"
_SEP_LINE = re.compile(r'"?sep=([^\n"])"?[,;\t ]*(?:\n|$)', re.IGNORECASE)
_HEADER_WITH_UNIT = re.compile(rf"[^,]*, +(?:in )?(?:{CURRENCY}|(?i:euro|dollar|pound)s?)")


def read_delimited(data: bytes, source: Source, second_column: str | None) -> Table:
    """`second_column` is the weight or search column that the user has named, if any."""
    text, guess = decode_text(data, source.encoding)
    file_limits.check_shape(text.count("\n"), 1)
    if declared := _SEP_LINE.match(text):
        # The line stays as an empty one, so that rows keep the numbers that an editor shows.
        text, separator = "\n" + text[declared.end() :], declared[1]
    else:
        two = (second_column or "none").strip().lower() != "none" or (source.column or "").strip() == "2"
        separator = _separator(text, source.decimal, two_columns=two)

    records, joint = _records(text, separator)
    widths = records.str.count_matches(joint, literal=True).cast(pl.Int64) + 1
    width = int(widths.sort()[-1])
    file_limits.check_shape(len(records) - text.endswith("\n"), width)
    fields = records.str.split_exact(joint, width - 1).struct.unnest()
    return Table(
        rows=row_numbers(len(records)),
        columns=tuple(Column(at, trimmed(field)) for at, field in enumerate(fields, 1)),
        widths=widths,
        separator=None if separator == _NONE else separator,
        notes=(f"encoding taken to be {guess}",) if guess else (),
    )


def _records(text: str, separator: str) -> tuple[pl.Series, str]:
    """One string a row, with quoting undone, and the character that now divides its fields."""
    if '"' not in text:
        return pl.Series([text]).str.split("\n")[0], separator
    if f'" {separator}' in text or '" \n' in text or '"  ' in text or text.endswith('" '):
        text = re.sub(f'" +(?={re.escape(separator)}|\n|$)', '"', text)
    # polars' own reader pads short rows and lets an open quote run on, so it cannot report either.
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    joined: list[str] = []
    try:
        joined.extend(map(_NONE.join, reader))
    except csv.Error as error:
        raise InputError(f"row {len(joined) + 1}: a quotation mark is misplaced or never closed ({error}).") from None
    records = pl.Series(joined, dtype=pl.String)
    # Two ditto marks make a well-formed quoted field, which swallows the rows between them.
    mark = f"\\x{{{ord(separator):x}}}"
    swallowed = records.str.contains(f"(?:^|{_NONE})(?:{mark}[^{_NONE}]*\n|\n[^{_NONE}]*{mark}$)")
    if swallowed.any():
        raise InputError(
            f"row {swallowed.arg_true()[0] + 1}: a lone quotation mark joins this row to the next. "
            "Write the cell out in full."
        )
    return records, _NONE


def _separator(text: str, decimal: str | None, two_columns: bool) -> str:
    head = text.lstrip("\n")[:100_000]
    splits = {separator: _split(head, separator) for separator in "\t;|,"}
    usual = [s for s, rows in splits.items() if _is_usual(rows)]
    # Commas come last: they also stand in numbers and in addresses, where the others seldom do.
    for separator in usual:
        rows = splits[separator]
        divides = any(sum(map(bool, row)) > 1 for row in rows)
        if separator != "," and divides and any(is_number(cell) for row in rows for cell in row):
            _check_no_rival(rows, splits[","], separator)
            return separator
    for separator in ";|":
        if separator in usual and all(sum(map(bool, row)) == 1 for row in splits[separator]):
            return separator
    if not two_columns and _commas_are_in_numbers(_split(head, _NONE), splits[","], decimal):
        return _NONE
    return next((s for s in ",\t;|" if s in usual), ",")


def _split(head: str, separator: str) -> list[list[str]]:
    """The first filled rows. Faults in quoting are left for the full reading to report."""
    reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
    rows = ([cell.strip(PADDING) for cell in row] for row in reader)
    return list(islice((row for row in rows if any(row)), 300))


def _is_usual(rows: list[list[str]]) -> bool:
    """Whether a separator divides most rows. The first few may be titles, so the later ones decide."""
    later = rows[len(rows) // 2 :]
    return bool(later) and 2 * sum(len(row) > 1 for row in later) >= len(later)


def _check_no_rival(rows: list[list[str]], by_comma: list[list[str]], separator: str) -> None:
    """Refuse where the header is divided by commas alone, and commas divide every row as evenly."""
    headless = len(rows) > 1 and len(rows[0]) == 1 and any(map(is_number, rows[1]))
    if headless and len(by_comma[0]) > 1 and len({len(row) for row in by_comma}) == 1:
        raise InputError(
            f"the columns could be divided by ',' or by {separator!r}. "
            f"Add a first line that says which: sep=, or sep={separator}"
        )


def _commas_are_in_numbers(lines: list[list[str]], by_comma: list[list[str]], decimal: str | None) -> bool:
    """Whether lines such as `12,5` are one column, as spreadsheets save it without quotes, and not two."""
    if len(lines) != len(by_comma):
        return False
    start = next((at for at, line in enumerate(lines) if is_number(line[0])), len(lines))
    body = [line[0] for line in lines[start:]]
    if not body or 2 * sum(map(is_number, body)) <= len(body):
        return False
    if not any(len(row) > 1 for row in by_comma[start:]):
        # Only a header with commas in it is left: a bad sign if it names two columns.
        return start == 0 or len(by_comma[start - 1]) == 1 or ", " in lines[start - 1][0]
    if start == 0:
        return decimal is not None and all(re.match(NUMBER_WITH[decimal], line) for line in body)
    # Every line above counts: under `length,count`, a short first row must not pass for the header.
    above = [(line[0], row) for line, row in zip(lines[:start], by_comma, strict=False)]
    if any(len(row) > 1 and ", " not in line for line, row in above):
        return False
    header, fields = above[-1]
    return len(fields) == 1 or _HEADER_WITH_UNIT.fullmatch(header) is not None
