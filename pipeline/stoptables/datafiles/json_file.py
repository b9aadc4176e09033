"""JSON records or lines, as cells."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from stoptables.datafiles import file_limits
from stoptables.datafiles.headings import ROW_NAMES, find_sheet
from stoptables.datafiles.patterns import UNREADABLE
from stoptables.datafiles.table import Table, choose_table, make_column, row_numbers
from stoptables.model.errors import InputError

_DEEPEST = 4


def read_json(text: str, wanted: str | None, is_named_json: bool) -> Table | None:
    """None if the text is not JSON, and is not named so. `wanted` is the key of one of several lists."""
    if not re.match(r"\s*[\[{]", text) and not (is_named_json and "{" in text):
        return None
    file_limits.check_shape(text.count("{"), 1)
    file_limits.check_cells(text.count(",") + text.count("["))
    try:
        document = _parse(text)
        tables = {key: _tabulate(records) for key, records in _find_records(document, "", _DEEPEST)}
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        if is_named_json or re.match(r'\s*\[?\s*\{\s*"', text):
            raise InputError(f"the file is not valid JSON: {error}.") from None
        return None
    if not tables:
        raise InputError('the JSON holds no list of records, such as [{"price": 10}, {"price": 14}].')
    if wanted is not None:
        return tables[find_sheet(wanted, list(tables))]
    key, table = choose_table("list", tables)
    return replace(table, sheet=key or None)


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    # One record a line. The line ends stay, so that an error names the right line.
    return json.loads("[" + re.sub(r"(?<=\S)([ \t]*\n\s*)(?=\S)", r",\1", text) + "]")


def _find_records(part: Any, key: str, depth: int) -> Iterator[tuple[str, list[Any]]]:
    """The lists that could be the table, with their keys. Web services wrap theirs in an object or two."""
    if isinstance(part, list):
        if len(part) == 2 and isinstance(part[0], dict) and isinstance(part[1], list):
            part = part[1]  # a page's heading, and then its records
        if part or not key:
            yield key, part
    elif isinstance(part, dict) and depth:
        inner = list(part.values())
        if isinstance(part.get("columns"), list) and isinstance(part.get("data"), list):  # pandas' "split"
            names = [str(name) for name in part["columns"]]
            yield key, [dict(zip(names, row, strict=True)) if isinstance(row, list) else row for row in part["data"]]
        elif inner and all(map(_is_flat, inner)) and len({_list_keys(each) for each in inner}) == 1:
            yield key, _cross(part)
        elif not key and not any(isinstance(each, list | dict) for each in inner):
            yield key, [part]  # the only line
        else:
            for name, each in part.items():
                yield from _find_records(each, f"{key}.{name}" if key else name, depth - 1)


def _is_flat(part: Any) -> bool:
    cells = part.values() if isinstance(part, dict) else part
    return isinstance(part, list | dict) and not any(isinstance(cell, list | dict) for cell in cells)


def _list_keys(part: list[Any] | dict[str, Any]) -> tuple[Any, ...]:
    return tuple(part) if isinstance(part, dict) else tuple(range(len(part)))


def _cross(parts: dict[str, Any]) -> list[Any]:
    """Records from an object of columns, or of rows. The keys of rows are numbers or dates."""
    keys = _list_keys(next(iter(parts.values())))
    if keys and isinstance(keys[0], str) and all(name[:1].isdigit() for name in parts) and not keys[0].isdigit():
        return [{ROW_NAMES: name, **record} for name, record in parts.items()]
    return [{ROW_NAMES: key, **{name: cells[key] for name, cells in parts.items()}} for key in keys]


def _tabulate(records: list[Any]) -> Table:
    columns: dict[str, list[Any]] = {}

    def enter(at: int, name: str, cell: Any, depth: int) -> None:
        if depth and (isinstance(cell, dict) or (isinstance(cell, list) and depth == _DEEPEST)):
            for key, inner in cell.items() if isinstance(cell, dict) else enumerate(cell, 1):
                enter(at, f"{name}.{key}" if name else str(key), inner, depth - 1)
            return
        if name not in columns:
            file_limits.check_shape(len(records), len(columns) + 1)
            columns[name] = [None] * len(records)
        columns[name][at] = UNREADABLE if isinstance(cell, list | dict) else cell

    for at, record in enumerate(records):
        enter(at, "", record, _DEEPEST)
    # A list of lists is laid out like a sheet, and may start with a header.
    has_header = not (records and isinstance(records[0], list))
    made = (
        replace(make_column(position, cells), name=(name.encode(errors="replace").decode().strip() or None))
        if has_header
        else make_column(position, cells)
        for position, (name, cells) in enumerate(columns.items(), 1)
    )
    return Table(row_numbers(len(records)), tuple(made), has_header=has_header, has_points=True)
