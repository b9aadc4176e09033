"""Cells to numbers. The decimal mark is settled once for all the columns read from a file, never cell by cell."""

import re
from collections.abc import Sequence

import polars as pl

from stoptables.datafiles import patterns
from stoptables.datafiles.source import REFUSE, SKIP, Source, option
from stoptables.datafiles.table import Column, Table, first
from stoptables.model.errors import InputError, quote

_OTHER = {".": ",", ",": "."}
_DIGITS = f"[.,]?[0-9][0-9.,{patterns.SPACES}{patterns.APOSTROPHES}]*{patterns.EXPONENT}"
_TRAILING_MINUS = f"[0-9][^0-9.,]*[{patterns.MINUS}][^0-9]*$"
_NOT_FINITE = "is not a finite number. Correct it or remove the row"
_CAUSES = (
    (patterns.FORMULA_ERROR, "is a formula error, not a number. Mend the formula or remove the row"),
    (patterns.NOT_FINITE, _NOT_FINITE),
    (patterns.BOOLEAN, "is a true/false value, not a number"),
    (patterns.DATE, "is a date or a time, not a number"),
)


def read_columns(
    table: Table, columns: Sequence[Column], keep: pl.Series, source: Source
) -> tuple[list[pl.Series], list[str], list[str]]:
    """The kept rows of the values and any weights as finite floats, null elsewhere, and notes and warnings."""
    for column in columns:
        if (at := first(keep & ~column.is_number)) is not None:
            raise InputError(f"{table.place(at, column)}: {_explain(table, column, at, source)}.")
    if source.decimal is None and table.widths is not None and len(table.columns) == 1:
        _check_not_spaced_columns(table, columns[0], keep)
    commas = _settle_marks(table, columns, keep, source.decimal)
    notes, series = [], []
    for column in columns:
        values = _convert_all(table, column, keep, commas)
        if (is_dressed := keep & column.is_spelled & ~column.has(patterns.PLAIN)).any():
            text = column.text.set(~is_dressed, None)
            notes += _note_currency(table, column, text)
            values = values / 100 if _is_percent(table, column, keep, column is not columns[0]) else values
            if text.str.contains("(", literal=True).any():
                notes.append("amounts in brackets are negative")
            if text.str.contains(_TRAILING_MINUS).any():
                notes.append("amounts that end in a minus are negative")
        table.refuse(column, ~values.is_finite(), f"{_NOT_FINITE}.")
        series.append(values)
    if commas.any() and any((keep & commas & c.has("[.,]")).any() for c in columns):
        notes.append("decimal comma")
    return series, notes, [] if commas.any() else warn_of_points(table, columns, keep, source.decimal)


def warn_of_points(table: Table, columns: Sequence[Column], keep: pl.Series, decimal: str | None) -> list[str]:
    """Where only custom says that 1.200 has decimals, and it stands beside whole numbers or none uses three places."""
    if decimal is not None or any((column.fits["."] & ~column.fits[","]).any() for column in columns):
        return []
    for column in columns:
        doubts = keep & column.has(r"^[+-]?[0-9]+\.[0-9]{3}$")
        if (at := first(doubts)) is not None and (
            (keep & column.has("^[+-]?[1-9][0-9]*$")).any() or column.has("0$").filter(doubts).all()
        ):
            return [
                f"{table.show(at, column)} is read with a decimal point. If points group thousands, give "
                f"{option('decimal', ',')}. If it is right, give {option('decimal', '.')}."
            ]
    return []


def find_marks(column: Column, source: Source) -> pl.Series:
    """The cells that are blank, or hold a usual mark for a missing value or one of the user's."""
    found = column.is_blank | column.has(patterns.MISSING)
    marks = [mark.strip().lower() for mark in source.missing if mark not in (SKIP, REFUSE)]
    # The mark -999 is also written -999.0 or -999,00.
    numbers = [float(mark) for mark in marks if re.match(patterns.PLAIN, mark)]

    def is_marked(text: pl.Series) -> pl.Series:
        spelled = text.str.replace(",(0{1,2}|0{4,})$", "").cast(pl.Float64, strict=False)
        return text.str.to_lowercase().is_in(marks) | spelled.is_in(numbers)

    if column.stored is not None:
        numbers += [float(mark) for mark in marks if mark in ("inf", "-inf")]
        found |= (column.stored.is_nan() | column.stored.is_in(numbers)).fill_null(False)
    if marks and not column.cells.dtype.is_numeric():
        found |= column.map(is_marked).fill_null(False)
    return found


def check_calculated(table: Table, column: Column, keep: pl.Series | bool = True) -> None:
    if (at := first(column.has(f"^(?:{patterns.UNCALCULATED}|{patterns.PLACEHOLDER})$") & keep)) is not None:
        raise InputError(
            f"{table.place(at, column)}: a formula that was never calculated. "
            "Open the workbook in a spreadsheet, let it recalculate, and save it again."
        )


def read_numbers_among(table: Table, column: Column, keep: pl.Series, decimal: str | None) -> pl.Series:
    """The numbers in the kept rows of a column, and null for all else."""
    keep &= column.is_number
    _is_percent(table, column, keep, is_weight=False)
    return _convert(column, keep, _settle_marks(table, [column], keep, decimal))


def undress(table: Table, columns: Sequence[Column], decimal: str | None) -> tuple[list[pl.Series], list[str]]:
    """Each column's text, with its numbers in plain digits, and warnings. A percentage stays one."""
    commas = _settle_marks(table, columns, keep := table.rows.is_not_null(), decimal)
    texts = []
    for column in columns:
        _note_currency(table, column, column.text.set(~column.is_number, None))
        values = _convert_all(table, column, column.is_number, commas)
        text = values.cast(pl.String).str.strip_suffix(".0")
        text = (text + "%").zip_with(column.has("%"), text).fill_null(column.text)
        texts.append(text if column.stored is None else text.set(column.stored.is_nan(), None))
    return texts, [] if commas.any() else warn_of_points(table, columns, keep, decimal)


def guess_numbers(table: Table, column: Column, decimal: str | None) -> pl.Series:
    """For comparing a column's rows with each other before any is checked, where a wrong mark does no harm."""
    try:
        commas = _settle_marks(table, [column], column.is_number, decimal)
    except InputError:
        # Reading every doubtful mark as one that groups thousands keeps sums right.
        commas = column.fits[","] & (~column.fits["."] | column.has("[.]"))
    return _convert(column, column.is_number, commas)


def _explain(table: Table, column: Column, at: int, source: Source) -> str:
    text = column[at]
    if text is None:
        return "the value is blank. Fill it in or remove the row"
    for pattern, cause in _CAUSES:
        if re.match(pattern, text):
            return f"{quote(text)} {cause}"
    if text == column.name:
        return "the header is repeated. Remove the row, or keep each table in a file of its own"
    cause = f"{quote(text)} is not a number. Correct it or remove the row"
    if REFUSE not in source.missing:
        mark = text if len(text) <= 40 and text.isprintable() else "TEXT"
        cause += f". To skip such rows give {option('missing', mark)}, or {option('missing', SKIP)} for any text"
    if at == 0 and text[0].isalpha() and not re.search(r"\d", text) and not re.match(patterns.MISSING, text):
        cause += f". If this row is the header, name the column with {option('column')}"
    if not text.isascii() and table.has_guessed_encoding:
        cause += f". If it looks garbled, give the file's {option('encoding')}"
    return cause


def _check_not_spaced_columns(table: Table, column: Column, keep: pl.Series) -> None:
    one_word = column.name is not None and " " not in column.name
    if not one_word and column.has("^[0-9]{1,3}(?: [1-9][0-9]{2})+$").filter(keep).all():
        fix = f"Divide columns with commas or tabs; if spaces group thousands, give {option('decimal')}."
        table.refuse(column, keep, f"could be one number or several. {fix}")


def _settle_marks(table: Table, columns: Sequence[Column], keep: pl.Series, decimal: str | None) -> pl.Series:
    """Whether each row's decimal mark is a comma. It is the same throughout a file."""
    if decimal is not None or not any(column.is_text for column in columns):
        return pl.repeat(decimal == ",", len(keep), eager=True)
    # The cells that only one mark makes a number of, and those like 1.250 that are a thousand times apart.
    proofs = {mark: [c.fits[mark] & ~c.fits[_OTHER[mark]] for c in columns] for mark in ".,"}
    doubts = [keep & c.fits["."] & c.fits[","] & c.has("[0-9][.,][0-9]") for c in columns]
    anywhere = [mark for mark in ".," if any(proof.any() for proof in proofs[mark])]
    if anywhere in ([], ["."]) and not any(doubt.any() for doubt in doubts):
        return pl.repeat(False, len(keep), eager=True)
    commas = []
    for span in table.spans():
        found = {
            mark: f"{quote(column.text[span.start + at])} in {table.place(span.start + at, column)}"
            for mark in ".,"
            for column, proof in reversed(list(zip(columns, proofs[mark], strict=True)))
            if (at := first(proof[span] & keep[span])) is not None
        }
        if len(found) > 1:
            raise InputError(
                f"decimal marks are mixed: {found['.']} needs '.', and {found[',']} needs ','. Use one for all."
            )
        # Rows that are left out still show how the file is written.
        marks = list(found) or [mark for mark in anywhere if any(proof[span].any() for proof in proofs[mark])]
        mark = marks[0] if len(marks) == 1 else _settle_doubts(table, columns, doubts, span, anywhere)
        commas.append(pl.repeat(mark == ",", span.stop - span.start, eager=True))
    return pl.concat(commas, rechunk=True)


def _settle_doubts(
    table: Table, columns: Sequence[Column], doubts: list[pl.Series], span: slice, elsewhere: list[str]
) -> str:
    """The mark of a file in which no number proves it. `elsewhere` has those that other files prove."""
    _, has_points = table.file(span.start)
    by_custom, unsettled = set(), []
    for column, doubt in zip(columns, doubts, strict=True):
        if (at := first(doubt[span])) is None:
            continue
        doubtful = column.text[span].filter(doubt[span])
        fractions = doubtful.filter(~doubtful.str.contains("[.,]000"))
        numbers = column.text[span].filter(column.is_spelled[span])
        is_plain = has_points and numbers.str.contains(patterns.PLAIN).all()
        # Those who put these signs first group with commas, and do not price to three places.
        if is_plain or doubtful.str.contains(f"^[({patterns.MINUS}]?(?:US)?[$£¥₹][0-9]+,[0-9]{{3}}[)]?$").all():
            by_custom.add(".")
        elif column.is_whole and len(fractions) and doubtful.str.contains(",").n_unique() == 1:
            return "." if "," in fractions[0] else ","
        else:
            unsettled.append((span.start + at, column))
    if not unsettled:
        return "."
    if len(elsewhere) == 1 and by_custom <= set(elsewhere):
        return elsewhere[0]
    at, column = unsettled[0]
    raise InputError(
        f"{table.place(at, column)}: the mark in {quote(column.text[at])} could separate decimals or "
        f"thousands, and no other value settles it. Give the file's decimal mark: "
        f"{option('decimal', '.')} or {option('decimal', ',')}."
    )


def _convert_all(table: Table, column: Column, keep: pl.Series, commas: pl.Series) -> pl.Series:
    """Like `_convert`, but a number that needs the other decimal mark is refused."""
    for mark, rows in ((".", ~commas), (",", commas)):
        cause = f"is not a number when the decimal mark is {mark!r}. Correct it, or change {option('decimal')}."
        table.refuse(column, keep & rows & column.is_spelled & ~column.fits[mark], cause)
    return _convert(column, keep, commas)


def _convert(column: Column, keep: pl.Series, commas: pl.Series) -> pl.Series:
    """The kept cells as floats, without their currency or percent sign."""
    if not column.is_text and column.stored is not None:
        return column.stored if keep.all() else column.stored.set(~keep, None)
    text = column.text.set(~(keep & column.fits[","].zip_with(commas, column.fits["."])), None)
    if not commas.any() and text.str.contains(patterns.PLAIN).all():
        values = text.cast(pl.Float64)
    else:
        text = text.str.replace(patterns.CURRENCY, "")
        values = _signed(text.set(~commas, None), ",").fill_null(_signed(text.set(commas, None), "."))
    return values if column.stored is None else values.fill_null(column.stored.set(~keep, None))


def _note_currency(table: Table, column: Column, text: pl.Series) -> list[str]:
    signs = text.str.extract(patterns.CURRENCY, 0)
    start = first(signs.is_not_null())
    if start is None:
        return []
    if (at := first(signs != signs[start])) is not None:
        raise InputError(
            f"{table.place(at, column)}: currencies are mixed: {quote(text[at])} here, and "
            f"{table.show(start, column)}. Convert them to one."
        )
    return [f"amounts in {signs[start]}"]


def _signed(text: pl.Series, mark: str) -> pl.Series:
    groupers = [*patterns.SPACES, *patterns.APOSTROPHES, _OTHER[mark]]
    digits = text.str.extract(_DIGITS, 0).str.replace_many([*groupers, mark], [""] * len(groupers) + ["."])
    values = digits.cast(pl.Float64)
    negative = text.str.contains(f"^[^0-9]*[({patterns.MINUS}]|{_TRAILING_MINUS}").fill_null(False)
    return (0.0 - values).zip_with(negative, values)


def _is_percent(table: Table, column: Column, keep: pl.Series, is_weight: bool) -> bool:
    percent = keep & column.has("%")
    at = first(percent)
    if at is None:
        return False
    if not is_weight:
        fix = "Write plain numbers, without the percent sign."
        table.refuse(column, percent, f"could be meant as a share of 1 or of 100. {fix}")
    cause = f"has no percent sign, but {table.show(at, column)} has. Write all the weights one way."
    table.refuse(column, keep & ~percent & column.text.str.contains("[1-9]"), cause)
    return True
