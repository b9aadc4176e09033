"""`settings`: a table with a row for each segment that has its own n, picks, options or offers."""

import json
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from stoptables.datafiles.reader import read_settings
from stoptables.datafiles.source import Source
from stoptables.inputs.definitions import parse_option
from stoptables.inputs.ranges import read_runs
from stoptables.inputs.samples import describe_offers
from stoptables.inputs.sources import find_file_settings, parse_source
from stoptables.model.cell import parse_segment
from stoptables.model.durations import DAY, Timing, needs_step
from stoptables.model.errors import InputError, quote, within
from stoptables.model.notation import fold_name, parse_whole
from stoptables.model.offers import parse_distribution
from stoptables.model.options import SEGMENT_OPTIONS

SETTING_COLUMNS = {"n": pl.Int32, "picks": pl.Int32, **dict.fromkeys(SEGMENT_OPTIONS, pl.Float64)}


def read_segment_settings(
    given: object, by: Sequence[str], folder: Path, timing: Timing
) -> tuple[pl.DataFrame, pl.DataFrame, Timing]:
    """Each row's `segment`, `keys` and SETTING_COLUMNS, null where blank; and the offers of those that give some.

    The problem's timing comes back with what the settings add to it.
    """
    table = _read_table(given, tuple(by), folder)
    headers = _fold_headers(table.columns[1:], by)
    naming = [headers.pop(str(fold_name(name)), "") for name in by]
    if by and all(naming):
        headers.pop("segment", None)
        keys = [
            json.dumps(dict(zip(by, row, strict=True)), ensure_ascii=False, separators=(",", ":"))
            for row in table[naming].iter_rows()
        ]
    elif "segment" in headers:
        naming, keys = [headers.pop("segment")], ["{}"] * len(table)
    else:
        other = f", or by the columns {', '.join(by)}" if by else ""
        raise InputError(f"each row must name its segment, by a column `segment`{other}")
    frame = table.select(
        row=pl.nth(0), segment=pl.concat_str(naming, separator="/"), keys=pl.Series(keys, dtype=pl.String)
    )
    _check_names(frame)
    if "rate" in headers and needs_step(table[headers["rate"]].unique().to_list()):
        timing = timing._replace(step=timing.step or DAY)
    for name, kind in SETTING_COLUMNS.items():
        parse = partial(_parse_size, name) if kind == pl.Int32 else partial(_parse_number, name, folder, timing.step)
        texts = (
            table[headers.pop(name)] if name in headers else pl.repeat(None, len(table), dtype=pl.String, eager=True)
        )
        parsed = _parse_each(frame["row"], texts, parse)
        frame = frame.with_columns(texts.replace_strict(parsed, default=None, return_dtype=kind).alias(name))
    stated = frame.select("row", "segment", text=table[headers.pop("offers")] if "offers" in headers else None)
    stated = stated.with_columns(pl.col("text").cast(pl.String)).drop_nulls()
    timing = timing._replace(is_series=timing.is_series or frame["persistence"].count() + frame["cycle"].count() > 0)
    offers = _parse_each(stated["row"], stated["text"], partial(parse_distribution, in_order=timing.is_series))
    described = describe_offers(list(offers.values())).with_columns(text=pl.Series(list(offers), dtype=pl.String))
    if headers:
        ignored = ", ".join(map(quote, headers.values()))
        logging.getLogger("stoptables").warning("These columns of the settings are ignored: %s.", ignored)
    return frame.drop("row"), stated.join(described, "text").drop("row", "text"), timing


def _fold_headers(given: Sequence[str], by: Sequence[str]) -> dict[str, str]:
    """Each header, by the name that it stands for."""
    headers: dict[str, str] = {}
    for header in given:
        first = headers.setdefault(name := str(fold_name(header)), header)
        if first != header and name in (*SETTING_COLUMNS, "segment", "offers", *map(fold_name, by)):
            raise InputError(f"{quote(first)} and {quote(header)} are one setting, so spell it one way")
    return headers


def _read_table(given: object, by: tuple[str, ...], folder: Path) -> pl.DataFrame:
    """The rows' numbers, and then each column as text."""
    if isinstance(given, list) and given and all(isinstance(row, Mapping) for row in given):
        names = list(dict.fromkeys(name for row in given for name in row))
        columns = [pl.Series(name, [_spell(row.get(name)) for row in given], pl.String) for name in names]
        return pl.DataFrame([pl.int_range(1, len(given) + 1, eager=True).alias(""), *columns])
    if not (file := find_file_settings(given, folder)):
        raise InputError(f"give a file, or a list of tables with one for each segment, not {quote(given)}")
    source: Source = parse_source(file, folder)
    return read_settings(replace(source, by=by))


def _spell(value: object) -> str | None:
    """A value in a grid, as a file would hold it."""
    if isinstance(value, list):
        return ",".join(map(str, value))
    return (str(value).lower() if isinstance(value, bool) else parse_segment(value)) or None


def _check_names(frame: pl.DataFrame) -> None:
    for row in frame.filter(pl.col("segment").is_null())["row"][:1]:
        raise InputError(f"row {row} names no segment")
    for name, rows in frame.filter(pl.col("segment").is_duplicated()).group_by("segment", maintain_order=True):
        raise InputError(f"the segment {quote(name[0])} is named twice, in rows {rows['row'][0]} and {rows['row'][1]}")


def _parse_number(option: str, folder: Path, step: str | None, text: str) -> float:
    if not isinstance(number := parse_option(option, text, folder, step), float):
        raise InputError(f"a segment's {option} is one number, not {quote(text)}. Leave it blank to take the problem's")
    return number


def _parse_size(what: str, text: str) -> int:
    return read_runs(what, [parse_whole(what, text)])[0][0]


def _parse_each(rows: pl.Series, texts: pl.Series, parse: Callable[[str], Any]) -> dict[str, Any]:
    """What each different text stands for."""
    parsed = {}
    for row, text in (
        pl.DataFrame({"row": rows, "text": texts}).drop_nulls().unique("text", keep="first").sort("row").iter_rows()
    ):
        with within(f"row {row}"):
            parsed[text] = parse(text)
    return parsed
