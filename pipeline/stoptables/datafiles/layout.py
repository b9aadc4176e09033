"""Finding the table among the cells: titles above it, its header rows, notes below it, and rows that do not fit."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import takewhile

from stoptables.datafiles import headings, patterns
from stoptables.datafiles.source import option
from stoptables.datafiles.table import ALONG_A_ROW, NoRowsError, Table, first
from stoptables.model.errors import InputError, quote
from stoptables.model.notation import spell_count

_LOOKED_AT = 200  # rows at each end
_NO_HEADING = [
    re.compile(pattern)
    for pattern in (
        patterns.MISSING,
        patterns.NO_VALUE,
        patterns.NOT_FINITE,
        patterns.FORMULA_ERROR,
        patterns.BOOLEAN,
        # A mistyped or hedged number ("12O", "100k", "about 90", "9 per day"), but not "2024 prices", "1st bid" or
        # "30 year rate".
        r"(?i)^(?!(?:19|20)\d\d\W+[^\W\d]{2}|\d+(?:st|nd|rd|th)\W*[^\W\d]"
        r"|\d+[- ]?(?!per |or |to )[^\W\d]{2,} [^\W\d]{3})(?:about|approx|around|ca?|circa)?\W*\d",
    )
]
_THOUSANDS = re.compile(r"[$£€¥'’(]{1,3}000\)?")  # a unit, though $000 and '000 also spell the number 0
_UNIT = re.compile(
    rf"[(\[].*[)\]]|(?:in )?(?:%|{patterns.CURRENCY}|(?i:euros?|dollars?|pounds|per ?cent|thousands|millions|number))"
    r"(?:[ /'’].*| ?[km]|bn|000s?)?|.*\d{4} ?= ?100|\D*(?:[/°²³µ%]|\bper\b).*|[A-Z]{0,2}[a-z]{1,2}[A-Z0-9]?|[kMGT]Wh?"
)


@dataclass(frozen=True)
class _Row:
    number: int
    cells: dict[int, str]  # the filled ones, by position
    numbers: frozenset[int]
    dates: frozenset[int]

    @property
    def is_remark(self) -> bool:
        """A comment, or a line such as `Year:, 2024`."""
        start = next(iter(self.cells.values()))
        return start.startswith(("# ", "//")) or start.endswith(":")

    @property
    def is_note(self) -> bool:
        """Whether the row starts as a note does, such as `Source: ...`, and holds no number but a year."""
        has_value = any(not re.fullmatch(r"(?:19|20)\d\d", self.cells[position]) for position in self.numbers)
        return re.match(patterns.NOTE, next(iter(self.cells.values()))) is not None and not has_value

    @property
    def text(self) -> str:
        return quote(" ".join(self.cells.values()))


@dataclass(frozen=True)
class _Shape:
    """What a usual row of data looks like."""

    filled: int
    numbers: frozenset[int]
    dates: frozenset[int]
    has_periods: bool = False  # whether every row starts with a year, as "2024 Q1" does


def find_table(cells: Table, names: list[str], is_plain: bool) -> Table:
    """The rows of data, with columns named by the header. `names` are headers that the user has given.

    In a table that `is_plain`, a row without a number is data too, unless it starts as a note does.
    """
    table = cells.without_empty_rows()
    if not len(table.rows):
        raise NoRowsError("the file is empty." if table.sheet is None else "the sheet is empty.")
    head = _list_rows(table, 0)
    shape = _shape(head)
    wanted = {headings.folded(n) for n in names if not (n.strip().isdecimal() and len(n.strip()) < 4)}
    header = _plain_header(head, wanted) if is_plain else _header(head, shape, wanted)
    top = _start_without_header(table, head, shape) if header is None else header
    extra = [] if header is None else list(takewhile(lambda row: _continues_header(row, shape), head[header + 1 :]))
    below = _find_notes(table, shape)
    if is_plain:
        tail = _list_rows(table, max(len(table.rows) - _LOOKED_AT, top + 1))
        extra, below = [], list(takewhile(lambda row: row.is_note, reversed(tail)))[::-1]
    above = head[: top if header is None else top + 1 + len(extra)]

    start = above[-1].number if above else 0
    body = table.where((table.rows > start) & (table.rows < (below[0].number if below else table.rows[-1] + 1)))
    if not len(body.rows):
        raise NoRowsError(f"there are no rows below the header in row {start}.")
    if header is None:
        body = body.noting("no header")
    else:
        named = _name_columns(head[header], extra, head[header - 1] if header else None, shape)
        body = replace(body, columns=tuple(replace(c, name=named.get(c.position)) for c in body.columns))
    if table.widths is not None:
        body = _check_widths(body, head[top], table.widths[top], cells.rows[-1] if cells.is_cut else None)
    for rows, what in ((head[:top], "title row"), (extra, "extra header row"), (below, "closing note")):
        if rows:
            body = body.noting(f"{spell_count(len(rows), what)} skipped ({rows[0].text})")
    if empty := body.rows[-1] - (body.rows[0] - 1 if header is None else start) - len(body.rows):
        body = body.noting(f"{spell_count(empty, 'empty row')} skipped")
    return body


def _list_rows(table: Table, start: int) -> list[_Row]:
    columns = {column.position: column.text.slice(start, _LOOKED_AT).to_list() for column in table.columns}
    rows = []
    for at, number in enumerate(table.rows.slice(start, _LOOKED_AT)):
        cells = {position: texts[at] for position, texts in columns.items() if texts[at] is not None}
        numbers = frozenset(
            p for p, text in cells.items() if patterns.is_number(text) and not _THOUSANDS.fullmatch(text)
        )
        dates = frozenset(position for position, text in cells.items() if re.match(patterns.DATE, text))
        rows.append(_Row(number, cells, numbers, dates))
    return rows


def _shape(head: list[_Row]) -> _Shape:
    rows = [row for row in head if row.numbers and not row.is_note] or head
    # Later rows first, since ties go to the first seen and the earliest rows may be titles.
    shapes = Counter(_Shape(len(row.cells), row.numbers, row.dates) for row in reversed(rows))
    has_periods = all(re.match(r"(?:19|20)\d\d(?:$|[- /QM])", row.cells.get(1, "")) for row in rows)
    return replace(shapes.most_common(1)[0][0], has_periods=has_periods and any(row.numbers - {1} for row in rows))


def _is_data(row: _Row, shape: _Shape) -> bool:
    fits = len(row.cells) >= shape.filled and shape.dates <= row.dates
    return fits and bool(row.numbers & shape.numbers) and not row.is_remark


def _could_be_header(row: _Row, shape: _Shape) -> bool:
    if row.numbers or row.dates:
        return False
    if shape.filled > 1 and len(row.cells) == 1 and 1 in row.cells:
        return False
    over_numbers = [row.cells[position] for position in shape.numbers if position in row.cells]
    if shape.numbers and not over_numbers:
        return False
    # A heading may start with a digit, as "10 year" does, if the rest of its row shows that it is one.
    return not over_numbers or not all(map(_is_bad_value, over_numbers)) or _has_word_for_date(row, shape)


def _is_bad_value(text: str) -> bool:
    return any(pattern.match(text) for pattern in _NO_HEADING)


def _has_word_for_date(row: _Row, shape: _Shape) -> bool:
    cells = (row.cells[position] for position in shape.dates if position in row.cells)
    return any(not re.search(r"\d", text) and not _is_bad_value(text) for text in cells)


def _continues_header(row: _Row, shape: _Shape) -> bool:
    """Whether a row below the header holds units or more headings, and not a bad or missing value."""
    if shape.has_periods and not row.numbers and re.fullmatch(r"\D+", row.cells.get(1, "")):
        return not _is_bad_value(row.cells[1])
    if row.numbers or row.dates or not shape.numbers:
        return False
    if _has_word_for_date(row, shape):
        return True
    over_numbers = [row.cells[position] for position in shape.numbers if position in row.cells]
    words = [text for text in over_numbers if not _is_bad_value(text) and not text[0].isdigit()]
    if over_numbers and all(map(_THOUSANDS.fullmatch, over_numbers)):
        return True
    words += [text for text in over_numbers if re.fullmatch(r"1[ ,.]?000 \D+", text)]
    if not words:
        # The line on which pandas names its index.
        return list(row.cells) == [1] and headings.is_dated(row.cells[1])
    is_partial = shape.filled > len(shape.numbers) or min(shape.numbers) not in row.cells
    lacks_label = is_partial and row.cells.keys() <= shape.numbers
    is_labelled = headings.plain(row.cells.get(1)) in headings.UNITS
    return all(map(_UNIT.fullmatch, words)) or lacks_label or is_labelled or len(set(words)) > 1


def _name_columns(header: _Row, extra: list[_Row], title: _Row | None, shape: _Shape) -> dict[int, str]:
    """The header's cells. The rows next to it fill its blanks, and tell apart the names that it repeats."""
    names = dict(header.cells)
    if extra and list(extra[-1].cells) == [1] and (1 not in shape.numbers or 1 not in names):
        names[1] = extra[-1].cells[1]
    is_adjacent = title is not None and title.number == header.number - 1 and len(title.cells) >= len(header.cells)
    for row in [*extra, *([title] if title and is_adjacent else [])]:
        uses = Counter(names.values())
        for position, text in row.cells.items():
            if position not in names:
                names[position] = text
            elif uses[names[position]] > 1:
                names[position] += f" {text}"
    return names


def _find_notes(table: Table, shape: _Shape) -> list[_Row]:
    """The rows below the table: from one that is plainly no observation, if none follows it."""
    start = max(len(table.rows) - _LOOKED_AT, 0)
    tail = _list_rows(table, start)
    observed = [at for at, row in enumerate(tail) if _holds_values(row, shape)]
    if not observed:
        return []
    for at in range(observed[-1] + 1, len(tail)):
        row, text = tail[at], next(iter(tail[at].cells.values()))
        is_short = table.widths is not None and table.widths[start + at] < table.widths[start + observed[-1]]
        is_apart = row.number > tail[at - 1].number + 1
        is_sentence = len(text.split()) > 2 or text.startswith(("*", "# ", "//"))
        if shape.filled == 1:
            is_note = is_sentence and is_apart
        else:
            is_lone = len(row.cells) == 1 and (is_short or is_apart or text.startswith(("*", "# ", "//")))
            is_note = is_lone or (is_sentence and (is_short or _has_word_for_date(row, shape)))
        if row.is_note or (is_note and not row.numbers and not row.dates):
            return tail[at:]
    return []


def _holds_values(row: _Row, shape: _Shape) -> bool:
    """A footnote's own number, in a table of several columns of numbers, does not count."""
    shared = row.numbers & shape.numbers
    is_footnote = shared == {1} and len(shape.numbers) > 1 and len(row.cells) < shape.filled
    return bool(shared) and not row.is_note and not is_footnote


def _header(head: list[_Row], shape: _Shape, wanted: set[str]) -> int | None:
    """Of several rows that could be the header, the earlier is the safer: the later is then refused as
    text among numbers, where the other choice would drop a bad row of data."""
    data = next((at for at, row in enumerate(head) if _is_data(row, shape)), len(head) - 1)
    top = range(data + 1)
    named = [at for at in top if wanted & {headings.folded(text) for text in head[at].cells.values()}]
    found = [at for at in top if _could_be_header(head[at], shape)]
    if named:
        # Naming it makes a header even of "2024".
        over_numbers = [at for at in named if _names_numbers(head[at], shape, wanted)]
        found = [at for at in named if at in found] or over_numbers or found
    if not found:
        return next((at for at in top if _is_numbered_header(head[at], shape)), None)

    found = [at for at in found if not head[at].is_remark] or found[-1:]
    widest = min(shape.filled, max(len(head[at].cells) for at in found))
    found = [at for at in found if len(head[at].cells) >= widest]
    # A word such as "price" over the numbers is no bad value, so what stands above it is a title.
    for at in reversed(found):
        if any(headings.plain(head[at].cells.get(position)) in headings.KNOWN for position in shape.numbers):
            return at
    for at in found:
        if any(headings.without_unit(text) in headings.KNOWN for text in head[at].cells.values()):
            return at
    # An empty row sets a title apart from the table.
    header = found[-1]
    while header - 1 in found and head[header - 1].number == head[header].number - 1:
        is_title = any(text[0].isdigit() for text in head[header - 1].cells.values())  # such as "1st quarter"
        if is_title and not _continues_header(head[header], shape):
            break
        header -= 1
    return header


def _plain_header(head: list[_Row], wanted: set[str]) -> int:
    """The first row with a name that is wanted, or else the first that is no title."""
    named = [at for at, row in enumerate(head) if wanted & {headings.folded(text) for text in row.cells.values()}]
    widest = max(len(row.cells) for row in head)
    full = [at for at, row in enumerate(head) if len(row.cells) >= min(2, widest) and not row.is_remark]
    return (named or full or [0])[0]


def _names_numbers(row: _Row, shape: _Shape, wanted: set[str]) -> bool:
    """Whether a name that the user gave stands over numbers in this row."""
    return any(headings.folded(row.cells.get(position, "")) in wanted for position in shape.numbers)


def _is_numbered_header(row: _Row, shape: _Shape) -> bool:
    """Headers that hold numbers: `date,2023,2024`, and the `,0` that pandas writes over unnamed columns."""
    if shape.filled > 1 and row.cells == {at + 2: str(at) for at in range(shape.filled - 1)}:
        return 1 in shape.numbers
    typed = [row.cells.get(position) for position in shape.numbers | shape.dates]
    return len(row.cells) >= shape.filled and any(headings.plain(text) in headings.KNOWN for text in typed)


def _start_without_header(table: Table, head: list[_Row], shape: _Shape) -> int:
    start = 0
    while start + 1 < len(head):
        row = head[start]
        lone = len(row.cells) == 1 and not row.numbers and not row.dates and shape.filled > 1
        # Without a gap or a shorter line to set it apart, it could be a row whose value is missing.
        apart = head[start + 1].number > row.number + 1 or (table.widths is not None and table.widths[start] == 1)
        if not ((lone and apart) or (row.is_remark and not row.numbers)):
            break
        start += 1

    for position in head[start].numbers:
        text = head[start].cells[position]
        below = [row.cells[position] for row in head[start + 1 :] if position in row.numbers]
        four_digits = any(re.match(r"\D*\d[.,' ]?\d{3}(?![.,' ]?\d{3}|\d)", other) for other in below)
        if re.fullmatch(r"19[5-9]\d|20[0-4]\d", text) and len(below) >= 3 and not four_digits:
            raise InputError(
                f"row {head[start].number}: {quote(text)} could be a header or a value. If it is a header, "
                f"give {option('column', text)}; if not, add a header above it."
            )
    return start


def _check_widths(body: Table, model: _Row, width: int, unended: int | None) -> Table:
    """A row with more fields than the header has its cells under the wrong ones. A shorter row spoils only the columns
    that it lacks, unless it is the row `unended`, which may have been cut off."""
    assert body.widths is not None
    short, is_headed = body.widths < max(model.cells), any(column.name for column in body.columns)
    ragged = short & (body.rows == (unended or 0)) if is_headed else short
    for column in body.columns[width:]:
        ragged = ragged | ~column.is_blank
    if body.separator == "," and width > 1 and (short.any() or width < len(body.columns)):
        # Even a blank extra field is suspect where the two before it could be one number, split.
        before, last = body.columns[width - 2 : width]
        split = before.has("^[^A-Za-z/:]{0,2}[0-9.]+$") & last.has("^[0-9]")
        is_grouped = split.any() and last.text.str.contains("^[0-9]{3}([.][0-9]+)?$").all()
        if is_grouped or body.widths.n_unique() > 1:
            ragged = ragged | ((body.widths > width) & split) | (short & is_grouped)
    if (at := first(ragged)) is not None:
        raise InputError(_describe_width(body, at, model, width))
    lacking = ((c, first(short & (body.widths < c.position))) for c in body.columns[:width] if short.any())
    return body.replacing(
        *(replace(c, fault=_describe_width(body, at, model, width)) for c, at in lacking if at is not None)
    )


def _describe_width(body: Table, at: int, model: _Row, width: int) -> str:
    assert body.widths is not None
    text = (body.separator or "").join(column[at] or "" for column in body.columns[: min(body.widths[at], 20)])
    fix = "Give every row the same columns, and remove any notes or totals."
    if body.is_cut and at == len(body.rows) - 1 and body.widths[at] < width:
        fix = "The file may have been cut off, as it has no last line end. If it is whole, add one."
    elif body.separator == "," and (body.widths[at] > width or body.columns[0].name is None):
        fix += " A value with a comma in it needs quotation marks around it."
        if body.columns[0].name is None:
            fix += f" If the file is one column of numbers, give {option('decimal')}."
    if sum(column.is_numeric for column in body.columns[width:100]) > 1:
        fix += f" {ALONG_A_ROW}."
    fields = spell_count(body.widths[at], "field")
    return f"row {body.rows[at]} has {fields} where row {model.number} has {width}: {quote(text)}. {fix}"
