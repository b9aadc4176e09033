"""The three output formats, each written once."""

import csv
import json
import math
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

from stoptables.cli.options import Format
from stoptables.model.errors import StoptablesError
from stoptables.results.phrases import spell_figure

if TYPE_CHECKING:
    import polars as pl

_SLICE = 100_000  # rows of a frame that are turned into text at a time
_MOST_ROWS = 1000  # of a table for a person
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")


def escape_controls(text: str) -> str:
    """Text that cannot steer a terminal."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def show(value: object, name: str = "") -> str:
    """A value for a person to read."""
    if isinstance(value, float):
        rounded = spell_figure(value)
        # A threshold just below 6 accepts a six, and must not be printed as 6.
        misleads = name == "threshold" and float(rounded) != value and float(f"{value:.8g}") == float(rounded)
        return repr(value) if misleads else rounded
    if isinstance(value, bool):
        return str(value).lower()
    return "-" if value is None else escape_controls(str(value)).replace("\n", "\\n")


@contextmanager
def _printing() -> Iterator[None]:
    """A reader that closes the pipe early, as `head` does, has what it wanted."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        raise StoptablesError(f"cannot write to standard output: {error.strerror or error}") from error


def say(lines: Iterable[str]) -> None:
    with _printing():
        for line in lines:
            print(escape_controls(line))


def print_record(record: Mapping[str, Any], form: Format) -> None:
    """One object. In JSON an iterator or a polars frame in it is written as a list; other formats omit lists."""
    if form is Format.json:
        with _printing():
            sys.stdout.writelines(_encode_object(record))
        return
    flat = {name: value for name, value in record.items() if not isinstance(value, list | tuple | Iterator)}
    if form is Format.csv:
        print_rows(list(flat), [tuple(flat.values())], form)
    else:
        say(format_pairs(flat))


def print_rows(names: Sequence[str], rows: Iterable[Sequence[Any]], form: Format) -> None:
    rows = iter(rows)
    head = list(islice(rows, _MOST_ROWS + 1))  # most failures come before anything is printed
    with _printing():
        if form is Format.json:
            keys = [name if name not in names[:i] else f"{name}_{i + 1}" for i, name in enumerate(names)]
            sys.stdout.writelines(
                _encode_list(_encode_json(dict(zip(keys, row, strict=True))) for row in chain(head, rows))
            )
            print()
        elif form is Format.csv:
            lines = ([_encode_csv(value) for value in row] for row in chain([names], head, rows))
            csv.writer(sys.stdout, lineterminator="\n").writerows(lines)
        else:
            say(format_table(names, head[:_MOST_ROWS]))
            if len(head) > _MOST_ROWS:
                say([f"These are the first {_MOST_ROWS:,} rows. --format csv or json prints all."])


def print_csv(frame: "pl.DataFrame") -> None:
    """The CSV of `print_rows`, written by polars: quick enough for millions of rows."""
    import polars as pl

    texts = [column for column in frame if column.dtype == pl.String]
    changes = {c.name: {x: y for x in c.drop_nulls().unique() if (y := _encode_csv(x)) != x} for c in texts}
    frame = frame.with_columns(pl.col(name).replace(changed) for name, changed in changes.items() if changed)
    with _printing():
        for first in range(0, max(len(frame), 1), _SLICE):
            sys.stdout.write(frame.slice(first, _SLICE).write_csv(include_header=not first))


def format_pairs(record: Mapping[str, Any]) -> list[str]:
    width = max(map(len, record), default=0)
    return [f"{show(name):<{width}}  {show(value, name)}" for name, value in record.items()]


def format_table(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    """Aligned columns. No number is ever cut short: a few rows that do not fit are listed downwards."""
    texts = [
        list(map(show, names)),
        *([show(*pair) for pair in zip(row, names, strict=True)] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() or len(rows) == 1 else math.inf
    if 0 < len(rows) <= 10 and sum(widths) + 2 * len(widths) - 2 > room and len(set(names)) == len(names):
        return [line for row in rows for line in ["", *format_pairs(dict(zip(names, row, strict=True)))]][1:]
    left = [any(isinstance(row[i], str | list | tuple) for row in rows) for i in range(len(names))]
    return [
        "  ".join(
            text.ljust(w) if flush else text.rjust(w) for text, w, flush in zip(line, widths, left, strict=True)
        ).rstrip()
        for line in texts
    ]


def _encode_csv(value: object) -> object:
    if isinstance(value, str):
        return ("'" if _FORMULA.match(value) else "") + escape_controls(value)
    if isinstance(value, list | tuple | dict):
        return _encode_json(value)
    return show(value) if isinstance(value, bool) else value


def _make_strict(value: Any) -> Any:
    """JSON has no infinity and no fractions: the one becomes null, and the other text such as "3/8"."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, Mapping):
        return {str(name): _make_strict(one) for name, one in value.items()}
    if isinstance(value, list | tuple):
        return [_make_strict(one) for one in value]
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    return value.hex() if isinstance(value, bytes) else str(value)


def _encode_json(value: object) -> str:
    return json.dumps(_make_strict(value))


def _encode_list(entries: Iterable[str]) -> Iterator[str]:
    yield "["
    for place, entry in enumerate(entries):
        yield (",\n " if place else "") + entry
    yield "]"


def _encode_object(record: Mapping[str, Any]) -> Iterator[str]:
    for place, (name, value) in enumerate(record.items()):
        yield (", " if place else "{") + json.dumps(name) + ": "
        if hasattr(value, "write_ndjson"):
            parts = (some.write_ndjson().rstrip().replace("\n", ",\n ") for some in value.iter_slices(_SLICE))
            yield from _encode_list(parts)
        elif isinstance(value, Iterator):
            yield from _encode_list(map(_encode_json, value))
        else:
            yield _encode_json(value)
    yield "}\n"
