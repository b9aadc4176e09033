"""Tables by segment, of offers and of settings: the segments' names, their rows, and values that lie far out."""

import json
import logging
from collections.abc import Container
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from stoptables.datafiles import column_choice, file_limits, headings, numerals, patterns, roles, totals, typed
from stoptables.datafiles.condition import choose_rows
from stoptables.datafiles.rows import Reading
from stoptables.datafiles.source import Groups, Source, option
from stoptables.datafiles.table import Column, Table, encode, first
from stoptables.model.arrays import Floats, Ints
from stoptables.model.errors import InputError, quote
from stoptables.model.notation import spell_count
from stoptables.model.options import OPTIONS, Form

SEGMENT = "segment"
_WHOLE = ("n", "picks")
_NUMBERS = (Form.NUMBER, Form.CHANCE)
_MOST_FAR, _FAR = 3, 5  # how many values may be far out, and by how many times the range of the others


def read_offers(table: Table, source: Source) -> Groups:
    keys = [column_choice.named(table, each, "by") for each in source.by]
    if len({key.position for key in keys}) < len(keys):
        raise InputError(f"{option('by')} names a column twice.")
    keys = [_spell_names(key) for key in keys]
    table = table.replacing(*keys)
    order = None if source.order_by is None else column_choice.named(table, source.order_by, "order_by")
    read = roles.read_values(table, source, "offers", keys, order)
    table, keys, order = read.table, [read.narrow(key) for key in keys], order and read.narrow(order)
    frame, ids = _name_segments(table, keys, source)
    indexes, ends = _sort_rows(ids, typed.read_order(table, order, source) if order else None, len(table.rows))
    lists = {name: each.gather(indexes) for name, each in zip(("values", "weights"), read.series, strict=False)}
    if order and (times := typed.read_times(order, source)) is not None and not times.has_nulls():
        lists["times"] = times.gather(indexes).cast(pl.Datetime("us"))
    frame = frame.with_columns(**{name: _cut(each, ends) for name, each in lists.items()})
    if "weights" in lists:
        frame = frame.filter(pl.col("weights").list.sum() > 0)
    else:
        read.warnings += _warn_of_far_values(frame["segment"], lists["values"], ends, indexes, read)
    if keys:
        read.warnings += _warn_of_names(frame["segment"], read)
        read.what += f" in {spell_count(len(frame), 'segment')} by {' and '.join(key.label for key in keys)}"
    read.what += f" in the order of {order.label}" if order else ""
    return Groups(frame, *read.report([*keys, order]))


def read_settings(table: Table, source: Source) -> pl.DataFrame:
    table = table.replacing(*(column.as_labels() for column in table.columns))  # a merged setting is every row's
    keys = {c.position: name for name in (SEGMENT, *source.by) for c in column_choice.find_headed(table, name)}
    forms = {headings.plain(name): option.form for name, option in OPTIONS.items()}
    table = table.replacing(*(replace(c, is_whole=headings.plain(c.name) in _WHOLE) for c in table.columns))
    numeric = [c.position for c in table.columns if c.is_whole or forms.get(headings.plain(c.name)) in _NUMBERS]
    keep, warnings = _choose_settings(table, source, keys, [at for at in numeric if at not in keys])
    table = table.where(keep)
    others = [c for c in table.columns if c.position not in keys]
    used = [c for c in others if c.position in numeric]
    for column in table.columns:
        if column.position in keys or headings.plain(column.name) in (*forms, *_WHOLE):
            numerals.check_calculated(table, column_choice.check_usable(column))
    plain, doubts = numerals.undress(table, used, source.decimal)
    for warning in warnings + doubts:
        logging.getLogger("stoptables").warning("%s: %s", source.describe(is_short=True), warning)
    texts = dict(zip((c.position for c in used), plain, strict=True))
    for column in others:
        # The offers 100,200 are two, and a column that is no setting may hold anything.
        if column.position not in texts and forms.get(headings.plain(column.name)) != Form.DISTRIBUTION:
            with suppress(InputError):
                texts[column.position] = numerals.undress(table, [*used, column], source.decimal)[0][-1]
    frame = {"row": table.rows.cast(pl.Int64)}
    for column in table.columns:
        name = keys.get(column.position, column.name)
        if name in frame and name != "row":
            raise InputError(f"two columns are headed {quote(name)}. Remove one.")
        if column.position in keys:
            _check_names(table, names := _spell_names(column))
            texts[column.position] = names.text
        if name or len(column.sample):
            frame[name if name and name != "row" else f"column {column.position}"] = texts.get(
                column.position, column.text
            )
    return pl.DataFrame(frame)


def _choose_settings(
    table: Table, source: Source, keys: Container[int], numeric: list[int]
) -> tuple[pl.Series, list[str]]:
    """The rows that `where` keeps, apart from units and totals, with a warning for those."""
    keep, warnings = choose_rows(table, [], source)
    columns = [column for column in table.columns if column.position in numeric]
    is_nameless = all(headings.plain(c[0]) in ("", *headings.UNITS) for c in table.columns if c.position in keys)
    if is_nameless and any(c[0] for c in columns) and not any(c.is_number[0] for c in columns):
        keep &= pl.int_range(len(keep), eager=True) > 0
        warnings.append(f"{table.row(0)} is taken for a row of units, and skipped.")
    for column in columns:
        certain = totals.find_totals(table, column, source.decimal, None).certain
        keep, notes, _ = totals.leave_out(table, totals.Totals(certain), keep)
        warnings += notes
    return keep, warnings


def _spell_names(column: Column) -> Column:
    """The column as parts of segments' names, each of which it holds once, with a code for each row."""
    column = column.as_labels()
    cells, codes = column.encode()
    text = cells.cast(pl.String)
    if cells.dtype.is_float():
        whole = cells.cast(pl.Int128, strict=False).cast(pl.String)
        text = whole.zip_with((cells == cells.floor()) & whole.is_not_null(), text).set(cells.is_nan(), None)
    # 1.000 may be a thousand, unless the file stores it as a number.
    text = text.str.replace(r"^([+-]?[0-9]+)[.,]0+$" if cells.dtype.is_numeric() else r"^([+-]?[0-9]+)[.,]00?$", "$1")
    text = text.str.replace(r"^([0-9]{4}-[0-9]{2}-[0-9]{2}[ T][0-9:]{8})\.0+(Z|[+-][0-9:]+)?$", "$1$2")
    text = text.str.replace(r"^([0-9]{4}-[0-9]{2}-[0-9]{2})[ T]00:00(?::00)?(?:Z|[+-][0-9:]+)?$", "$1")
    names, places = encode(text)
    codes = places.gather(codes) if column.mixed is None else places.gather(codes).set(column.mixed.is_nan(), None)
    return replace(column, cells=names, codes=codes, mixed=None, is_key=True, labels=column)


def _check_names(table: Table, column: Column) -> None:
    numerals.check_calculated(table, column)
    faults = f"\\x00|^#[A-Z/0_]+[!?]$|^{patterns.UNREADABLE}$"
    table.refuse(column, column.has(faults), "cannot name a segment: it is a failed formula or no text, or holds NUL.")


def _name_segments(table: Table, keys: list[Column], source: Source) -> tuple[pl.DataFrame, pl.Series | None]:
    """The sorted names with their keys, and each row's index among them."""
    if not keys:
        return pl.DataFrame({"segment": [""], "keys": ["{}"]}), None
    for key in keys:
        _check_names(table, key)
    _, ids = keys[0].encode()
    for names, codes in (key.encode() for key in keys[1:]):
        _, ids = encode(ids.cast(pl.Int64) * len(names) + codes)
    firsts = ids.arg_unique()
    file_limits.check(len(firsts), file_limits.MAX_SEGMENTS, "segments", "Name fewer columns with `by`.")
    parts = pl.DataFrame([key.pick(lambda cells: cells.gather(firsts)).text.alias(str(key.position)) for key in keys])
    segment = parts.select(pl.concat_str(pl.all(), separator="/")).to_series()
    spelled = parts.to_struct().struct.rename_fields(source.by).struct.json_encode()
    frame = pl.DataFrame({"segment": segment, "keys": spelled, "id": ids.gather(firsts)}).sort("segment", "keys")
    if (at := first(frame["segment"].str.len_chars() > file_limits.MAX_NAME)) is not None:
        raise InputError(f"the name {quote(frame['segment'][at])} has more than {file_limits.MAX_NAME} characters.")
    if (at := first(frame["segment"].is_duplicated())) is not None:
        one, other = (quote(tuple(json.loads(each).values())) for each in frame["keys"][at : at + 2])
        raise InputError(f"{one} and {other} would both be the segment {quote(frame['segment'][at])}. Rename one.")
    places = np.zeros(frame["id"].to_numpy().max() + 1, dtype=np.uint32)
    places[frame["id"].to_numpy()] = np.arange(len(frame))
    return frame.drop("id"), pl.Series(places).gather(ids)


def _sort_rows(ids: pl.Series | None, order: pl.Series | None, count: int) -> tuple[pl.Series, Ints]:
    """The rows' indexes by segment and then in `order`, and where each segment starts, followed by the end."""
    order = pl.int_range(count, dtype=pl.UInt32, eager=True) if order is None else order
    if ids is None:
        return order, np.array([0, count])
    # With its place in the low bits of each number, NumPy's quickest sort is a stable one.
    packed = ids.gather(order).to_numpy().astype(np.int64)
    packed <<= 32
    packed |= np.arange(count, dtype=np.uint32)
    packed.sort()
    ends = np.searchsorted(packed, np.arange((packed[-1] >> 32) + 2) << 32)
    return order.gather(pl.Series(packed.astype(np.uint32))), ends


def _cut(values: pl.Series, ends: Ints) -> pl.Series:
    """A list for each segment, with no copy."""
    import pyarrow

    return pl.Series(pyarrow.LargeListArray.from_arrays(pl.Series(ends).to_arrow(), values.to_arrow()))


def _warn_of_names(names: pl.Series, read: Reading) -> list[str]:
    warnings = []
    if read.chosen is not None:
        found = pl.DataFrame({str(key.position): key.text for key in read.chosen.columns}).unique()
        every = found.select(pl.concat_str(pl.all(), separator="/")).to_series()
        if len(lost := every.filter(~every.is_in(names.implode())).sort()):
            count = spell_count(len(lost), "segment")
            warnings.append(f"{count} left out for want of a usable value, such as {quote(lost[0])}.")
    if read.table.has_guessed_encoding and (at := first(names.str.contains("[^[:ascii:]]"))) is not None:
        warnings.append(
            f"the encoding was guessed, so check names such as {quote(names[at])}. Give {option('encoding')}."
        )
    return warnings + roles.warn_of_lookalikes(names, "segments", "segments")


def _warn_of_far_values(
    names: pl.Series, values: pl.Series, ends: Ints, indexes: pl.Series, read: Reading
) -> list[str]:
    """Up to three values, and under half of all, that lie beyond the others by over five times the others' range."""
    low, high = -_find_highest(-values.to_numpy(), ends), _find_highest(values.to_numpy().copy(), ends)
    least = most = np.full(len(names), np.nan)  # the ends of the others, in a segment that has far values
    with np.errstate(invalid="ignore"):
        for below, above in sorted(np.ndindex(len(low), len(high)), key=sum):
            reach = _FAR * (high[above] - low[below])
            is_far = (0 < below + above <= _MOST_FAR) & (np.diff(ends) > 2 * (below + above))
            is_far &= (below == 0) | (low[below] - low[below - 1] > reach)
            is_far &= (above == 0) | (high[above - 1] - high[above] > reach)
            is_far &= np.diff(ends) * read.source.trim < max(below, above) - 1e-9
            least, most = np.where(is_far, low[below], least), np.where(is_far, high[above], most)
    if not len(found := np.flatnonzero(~np.isnan(least)).tolist()):
        return []
    at, column = found[0], read.narrow(read.columns[0])
    span = slice(int(ends[at]), int(ends[at + 1]))
    far = indexes[span].filter(~values[span].is_between(least[at], most[at])).sort()
    shown = ", ".join(read.table.show(index, column) for index in far)
    place = f" in {spell_count(len(found), 'segment')}, such as {quote(names[at])}" if names[at] else ""
    return [
        f"values lie far from all the others{place}: {shown}, beside {least[at]:.15g} to {most[at]:.15g}. "
        f"If they are no offers, leave them out with {option('where')} or {option('trim')}."
    ]


def _find_highest(values: Floats, ends: Ints) -> Floats:
    """A row for each segment's highest value, then for its second highest, and so on. `values` is used up."""
    highest = np.empty((_MOST_FAR + 1, len(ends) - 1))
    for row in highest:
        places = ends[:-1] + _cut(pl.Series(values), ends).list.arg_max().to_numpy()
        row[:], values[places] = values[places], -np.inf
    return highest
