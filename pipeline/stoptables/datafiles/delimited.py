"""CSV and its kin: finding the separator, and splitting text into cells."""

import csv
import io
import re
from itertools import islice

import polars as pl

from stoptables.datafiles import file_limits
from stoptables.datafiles.headings import ROW_NAMES
from stoptables.datafiles.patterns import CURRENCY, MISSING, NOTE, NUMBER_WITH, PADDING, is_number
from stoptables.datafiles.source import Source
from stoptables.datafiles.table import Column, Table, row_numbers, trimmed
from stoptables.model.errors import InputError

# A control character, which decoded text never holds: as a separator it leaves each line whole.
_NONE = "\x1f"
_SEP_LINE = re.compile(r'"?sep=([^\n"])"?[,;\t ]*(?:\n|$)', re.IGNORECASE)
_EUROSTAT = re.compile(r"[\w,]+\\(?:TIME_PERIOD|time)\t")
# Names in quotes with single spaces between, and then a row that starts with one: R's default.
_SPACED = re.compile(r'"[^"\n]*"(?: "[^"\n]*")+\n|"[^"\n]*"\n"[^"\n]*" [^\s,;|]+\n')
_QUOTED_LINE = re.compile(r'(?m)^"((?:[^"\n]|"")*+)"$')
_HEADER_WITH_UNIT = re.compile(rf"[^,]*, +(?:in )?(?:{CURRENCY}|(?i:euro|dollar|pound)s?)")


def read_delimited(text: str, source: Source, others: tuple[str, ...]) -> Table:
    """`others` are the columns that the user has named, beside that of the values."""
    file_limits.check_shape(text.count("\n"), 1)
    text = _unwrap_lines(text) if '"' in text else text
    if declared := _SEP_LINE.match(text):
        # The line stays as an empty one, so that rows keep the numbers that an editor shows.
        text, separator = "\n" + text[declared.end() :], declared[1]
    else:
        two = any(name.strip().lower() != "none" for name in others) or (source.column or "").strip() == "2"
        separator = _separator(text, source.decimal, two_columns=two)

    if _EUROSTAT.match(text):
        # The first field is several, divided by commas, and a number may be followed by letters that flag it.
        text, separator = re.sub(r"(?<=[0-9]) [a-z]{1,3}(?=\t|\n|$)", "", text).replace(",", "\t"), "\t"
        text = re.sub(r"\\\w+", "", text, count=1)

    records, joint = _records(text, separator)
    if _has_row_names(text, records, joint, separator):
        records = records.scatter(0, ROW_NAMES + joint + records[0])
    widths = records.str.count_matches(joint, literal=True).cast(pl.Int64) + 1
    width = int(widths.sort()[-1])
    file_limits.check_shape(len(records) - text.endswith("\n"), width)
    fields = records.str.split_exact(joint, width - 1).struct.unnest()
    return Table(
        rows=row_numbers(len(records)),
        columns=tuple(Column(at, trimmed(field)) for at, field in enumerate(fields, 1)),
        widths=widths,
        separator=None if separator == _NONE else separator,
        is_cut=not text.endswith("\n"),
        has_points=separator == ",",
    )


def _unwrap_lines(text: str) -> str:
    """A spreadsheet that took whole lines for single cells saves them in quotes: all, or those that hold a quote."""
    lines = [line for line in _without_notes(text[:100_000]).split("\n") if line][:300]
    quoted = [_QUOTED_LINE.fullmatch(line) for line in lines]
    divided = [bool(q and re.search(r"[\t;|]|,\S", q[1]) and not is_number(q[1].strip(PADDING))) for q in quoted]
    is_all = (any(divided[:1]) and all(quoted)) or 2 * sum(divided) > len(divided)
    if not is_all and '""' not in text:
        return text
    inner = re.compile(r'[\t;|,]""[^"]|^""[^"]+""[\t;|,]')
    return _QUOTED_LINE.sub(lambda q: q[1].replace('""', '"') if is_all or inner.search(q[1]) else q[0], text)


def _has_row_names(text: str, records: pl.Series, joint: str, separator: str) -> bool:
    """R's `write.table` starts each row with its name, in quotes or a number, and has no header for that."""
    header, rows = records[0].split(joint), records.slice(1).replace("", None).drop_nulls()
    if not len(rows) or rows[0].count(joint) != len(header) or not all(header) or any(map(is_number, header)):
        return False
    if (rows.str.count_matches(joint, literal=True) != len(header)).any() or rows.str.ends_with(joint).all():
        return False
    names = rows.str.splitn(joint, 2).struct[0]
    if text.startswith('"') and text.count('\n"') >= len(rows):
        # Unless the extra field is the end of a number such as 1,250.
        is_split = separator == "," and rows.str.contains(f"{joint}[0-9]{{1,3}}{joint}[0-9]{{3}}$").all()
        return names.is_unique().all() and not is_split
    return separator != "," and names.eq_missing(row_numbers(len(names)).cast(pl.String)).all()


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
    head = _without_notes(text.lstrip("\n")[:100_000])
    if _SPACED.match(head + "\n") and not re.search(r"[\t;|,]", re.sub('"[^"]*"|[0-9],[0-9]', "", head)):
        return " "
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
    even = [s for s in usual if len({len(row) for row in splits[s]}) == 1]
    return next((s for s in ",\t;|" if s in (even or usual)), ",")


def _without_notes(head: str) -> str:
    """The text up to its last line with a number. Notes below a short table would outvote its rows."""
    lines = head.split("\n")
    for end in range(len(lines), max(len(lines) - 300, 0), -1):
        line = lines[end - 1].replace('"', "")
        if any(is_number(cell.strip(PADDING)) for cell in re.split(r"[\t;|,]", line)) and not re.match(NOTE, line):
            return "\n".join(lines[:end])
    return head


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
    body = [line[0] for line in lines[start:] if not re.match(MISSING, line[0])]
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
