"""`where`: the rows that a SQL condition keeps.

DuckDB parses the condition. Its tree may hold only columns, constants, operators and the functions listed here,
so it can name no file, setting or other query. Each column in it is then replaced by its cells: numbers or dates
where it holds those, and the text as written where the condition treats it as text.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from stoptables.datafiles import column_choice, dates, file_limits, numerals, patterns
from stoptables.datafiles.confined import confine
from stoptables.datafiles.source import Source, option
from stoptables.datafiles.sql_engine import Node, evaluate_condition, parse_condition
from stoptables.datafiles.table import Column, NoRowsError, Table
from stoptables.datafiles.typed import Typed, read_typed
from stoptables.model.errors import InputError, quote, unknown, within


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_NODES = _names("BETWEEN CASE CAST COLLATE COLUMN_REF COMPARISON CONJUNCTION CONSTANT FUNCTION OPERATOR TYPE")
_TEXT_FUNCTIONS = _names(
    "~~ !~~ ~~* !~~* ~~~ ^@ || like_escape ilike_escape not_like_escape not_ilike_escape lower upper lcase ucase "
    "trim ltrim rtrim strip_accents length len char_length left right substr substring position strpos instr "
    "contains starts_with ends_with prefix suffix concat concat_ws replace split_part strptime try_strptime "
    "regexp_matches regexp_full_match regexp_extract regexp_replace"
)
_FUNCTIONS = _TEXT_FUNCTIONS | _names(
    "+ - * / // % ** ^ abs round floor ceil ceiling trunc sign sqrt pow power exp ln log log2 log10 mod "
    "least greatest isnan isinf isfinite if ifnull nullif list_value list_contains row "
    "today now current_date get_current_timestamp timezone make_date make_timestamp last_day age strftime "
    "date_part datepart date_trunc datetrunc date_diff datediff date_sub date_add epoch epoch_ms to_timestamp date "
    "year isoyear quarter month monthname week weekofyear day dayname dayofmonth dayofweek dayofyear weekday isodow "
    "hour minute second to_years to_quarters to_months to_weeks to_days to_hours to_minutes to_seconds to_decades"
)
_CLOCKS = _names("current_date current_timestamp localtimestamp")
_EQUALITIES = _names(
    "COMPARE_EQUAL COMPARE_NOTEQUAL COMPARE_IN COMPARE_NOT_IN COMPARE_DISTINCT_FROM COMPARE_NOT_DISTINCT_FROM"
)
_QUOTING = """Text and dates go in single quotes, and a header with spaces in double: "sale date" >= '2024-01-31'."""


@dataclass
class _Cells:
    """The columns that the condition uses, as DuckDB gets them."""

    table: Table
    source: Source
    measured: Sequence[Column]
    given: dict[str, pl.Series] = field(default_factory=dict)
    typed: dict[int, Typed] = field(default_factory=dict)
    texts: list[str] = field(default_factory=list)  # that the condition spells out
    warnings: list[str] = field(default_factory=list)

    def is_measured(self, column: Column) -> bool:
        return any(column.position == other.position for other in self.measured)

    def read(self, column: Column) -> Typed:
        if column.position not in self.typed:
            # A price of 0 may be marked as missing, and a floor of 0 is still a floor.
            words = tuple(mark for mark in self.source.missing if not patterns.is_number(mark))
            source = self.source if self.is_measured(column) else replace(self.source, missing=words)
            self.typed[column.position] = read_typed(self.table, column, source)
        return self.typed[column.position]


def choose_rows(table: Table, measured: Sequence[Column], source: Source) -> tuple[pl.Series, list[str]]:
    """Whether each row is kept, and warnings. `measured` are the columns of values and weights."""
    if source.where is None:
        return pl.repeat(True, len(table.rows), eager=True), []
    with within(option("where")):
        if len(source.where) > file_limits.MAX_CONDITION:
            raise InputError(f"the condition is longer than the limit of {file_limits.MAX_CONDITION:,} characters.")
        cells = _Cells(table, source, measured)
        seconds = file_limits.CONDITION_SECONDS * (1 + len(table.rows) // file_limits.MAX_ROWS)
        with confine("the condition", seconds) as call:
            try:
                condition = call(parse_condition, source.where)
            except InputError as error:
                raise InputError(f"{error} {_QUOTING}") from None
            _bind(condition, None, cells, depth=0)
            frame = pl.DataFrame(cells.given or {"row": table.rows}).to_arrow()
            keep = pl.Series(call(evaluate_condition, condition, frame)).fill_null(False).rechunk()
        doubts = _warn_of_encoding(cells)
        if not keep.any():
            found = " ".join([_show_examples(cells), *doubts])
            raise NoRowsError(f"no row meets the condition {quote(source.where)}.{found.rstrip()}")
    return keep, [*dict.fromkeys(cells.warnings), *doubts]


def _warn_of_encoding(cells: _Cells) -> list[str]:
    """Letters that the condition names and no cell holds may have been garbled by a wrong guess."""
    if cells.table.has_guessed_encoding:
        held = [values.str.to_lowercase() for values in cells.given.values() if values.dtype == pl.String]
        for letters in re.findall(r"[^\x00-\x7f]+", " ".join(cells.texts)):
            if not any(text.str.contains(letters.lower(), literal=True).any() for text in held):
                return [f"The encoding was guessed, and no cell holds {quote(letters)}. Give {option('encoding')}."]
    return []


def _operands(part: object) -> Iterator[Node]:
    """The nearest nodes below a node."""
    for inner in part.values() if isinstance(part, dict) else part if isinstance(part, list) else ():
        if isinstance(inner, dict) and "class" in inner:
            yield inner
        else:
            yield from _operands(inner)


def _bind(node: Node, parent: Node | None, cells: _Cells, depth: int) -> None:
    """Check a node and those below it, and point each column at its cells."""
    if depth > 100:
        raise InputError("the condition is nested too deeply.")
    if node["class"] not in _NODES:
        raise InputError(f"a condition looks at one row at a time, and cannot hold a {node['class'].lower()}.")
    if node["class"] == "FUNCTION" and (name := node["function_name"].lower()) not in _FUNCTIONS:
        raise unknown("function", name, sorted(filter(str.isidentifier, _FUNCTIONS)))
    if node["class"] == "COLUMN_REF":
        _bind_column(node, parent or {}, cells)
    if node["class"] == "CONSTANT" and node["literal"]["kind"] == "STRING":
        cells.texts.append(node["literal"]["text"])
    if node["class"] == "CAST" and re.match("date|timestamp", node["type_expr"].get("type_name", "").lower()):
        _respell_dates([node["child"]], cells.source)
    for operand in _operands(node):
        _bind(operand, node, cells, depth + 1)


def _bind_column(node: Node, parent: Node, cells: _Cells) -> None:
    name = ".".join(node["column_names"])
    if name.lower() in _CLOCKS:
        return
    try:
        column = column_choice.named(cells.table, name, "where").as_labels()
    except InputError as error:
        raise InputError(f"{error} {_QUOTING}") from None
    numerals.check_calculated(cells.table, column)
    form, values = _choose_form(column, parent, cells)
    # DuckDB shows this name in its messages.
    node["column_names"] = [f"{column.name or ''} (column {column.position}, as {form})".lstrip()]
    cells.given[node["column_names"][0]] = values


def _choose_form(column: Column, parent: Node, cells: _Cells) -> tuple[str, pl.Series]:
    """The column as text, dates or numbers: whichever the operator or function that takes it calls for."""
    if parent.get("function_name", "").lower() in _TEXT_FUNCTIONS or parent.get("class") == "COLLATE":
        return "text", _as_text(column)
    compares = parent.get("type", "").startswith("COMPARE_")
    constants = [other for other in _operands(parent) if compares and other["class"] == "CONSTANT"]
    texts = [other["literal"]["text"] for other in constants if other["literal"]["kind"] == "STRING"]
    typed = cells.read(column)
    if typed.dates is not None and (typed.numbers is None or len(texts) == len(constants)):
        form, values, fit = "dates", typed.dates, all(map(dates.is_date, texts))
    elif typed.numbers is not None:
        form, values = "numbers", typed.numbers
        fit = all(re.match(patterns.PLAIN, text) for text in texts) and not (texts and typed.unread)
    else:
        return "text", _as_text(column)
    if not fit and parent["type"] in _EQUALITIES:
        return "text", _as_text(column)
    if form == "dates":
        _respell_dates(constants, cells.source)
    elif not cells.is_measured(column) and not column.has(",").any():
        cells.warnings += numerals.warn_of_points(cells.table, [column], column.is_number, cells.source.decimal)
    if typed.unread:
        cells.warnings.append(f"{typed.unread}. The condition takes each such cell for NULL.")
    return form, values


def _as_text(column: Column) -> pl.Series:
    """Rows that share a cell go on sharing it."""
    return column.text if column.codes is None else column.map(lambda text: text.cast(pl.Categorical))


def _respell_dates(nodes: list[Node], source: Source) -> None:
    """Read a date in the condition as one in the file is read. DuckDB would take '01-02-24' for the year 1."""
    for literal in (node["literal"] for node in nodes if node["class"] == "CONSTANT"):
        if literal["kind"] == "STRING" and dates.is_date(literal["text"]):
            literal["text"] = str(dates.read_dates(pl.Series([literal["text"]]), source.date_order)[0])


def _show_examples(cells: _Cells) -> str:
    shown = []
    for name, values in list(cells.given.items())[:3]:
        found = values.drop_nulls().unique().sort()
        if len(found) and values.dtype in (pl.String, pl.Categorical):
            shown.append(f" {name} holds {', '.join(map(quote, found.head(8)))}{', ...' if len(found) > 8 else ''}.")
        elif len(found):
            shown.append(f" {name} runs from {found[0]} to {found[-1]}.")
    return "".join(shown)
