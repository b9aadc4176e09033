"""Offers by segment: the segments' names, their rows in order, and the values that lie far from the others."""

import json
from dataclasses import replace

import polars as pl

from stoptables.datafiles import arrival, column_choice, file_limits, patterns, roles
from stoptables.datafiles.source import Groups, Source, option
from stoptables.datafiles.table import Column, Table, first
from stoptables.model.errors import InputError, quote
from stoptables.model.notation import spell_count

_MOST_FAR, _FAR = 3, 5  # how many values may be far out, and by how many times the range of the others


def read(table: Table, source: Source, name: str) -> Groups:
    keys = [column_choice.named(table, each, "by") for each in source.by]
    if len({key.position for key in keys}) < len(keys):
        raise InputError(f"{option('by')} names a column twice.")
    keys = [spell_names(key) for key in keys]
    table = table.replacing(*keys)
    order = None if source.order_by is None else column_choice.named(table, source.order_by, "order_by")
    reading = roles.read_values(table, source, "offers", keys, order)
    table, keys, order = reading.table, [reading.narrow(key) for key in keys], order and reading.narrow(order)
    for key in keys:
        check_names(table, key)
    rows = pl.DataFrame(dict(zip(("values", "weights"), reading.series, strict=False))).with_row_index("index")
    rows = rows.with_columns(key.codes.alias(str(at)) for at, key in enumerate(keys) if key.codes is not None)
    if order is not None:
        ranks, times = arrival.read_order(table, order, source), arrival.read_times(order, source)
        rows = rows if times is None else rows.with_columns(times=times)
        rows = rows if ranks.is_sorted() else rows.sort(pl.lit(ranks), maintain_order=True)
    frame = _group(rows, keys, source)
    if "weights" in frame.columns:
        frame = frame.filter(pl.col("weights").list.sum() > 0)
    else:
        reading.warnings.extend(_warn_of_far_values(frame, table, reading.narrow(reading.columns[0]), bool(keys)))
    if keys:
        reading.warnings.extend(_warn_of_lost(reading.chosen, keys, frame))
        reading.warnings.extend(roles.warn_of_case(frame["segment"], "segments", "segments"))
        segments = spell_count(len(frame), "segment")
        reading.what += f" in {segments} by {' and '.join(key.label for key in keys)}"
    reading.what += f" in the order of {order.label}" if order else ""
    return Groups(frame.drop("index"), *reading.report(name, [*keys, order]))


def make_empty(source: Source, cause: str) -> Groups:
    schema = {"segment": pl.String(), "keys": pl.String(), "values": pl.List(pl.Float64)}
    return Groups(pl.DataFrame(schema=schema), f"{source.describe(is_short=True)}: 0 rows", (cause,))


def spell_names(column: Column) -> Column:
    """The column as parts of segments' names, each of which it holds once, with a code for each row."""
    written, column = column, column.encode()
    cells = column.cells
    text = cells.cast(pl.String)
    if cells.dtype.is_float():
        whole = cells.cast(pl.Int128, strict=False).cast(pl.String)
        text = whole.zip_with((cells == cells.floor()) & whole.is_not_null(), text).set(cells.is_nan(), None)
    # 1.000 may be a thousand, unless the file stores it as a number.
    text = text.str.replace(r"^([+-]?[0-9]+)[.,]0+$" if cells.dtype.is_numeric() else r"^([+-]?[0-9]+)[.,]00?$", "$1")
    text = text.str.replace(r"^([0-9]{4}-[0-9]{2}-[0-9]{2}[ T][0-9:]{8})\.0+(Z|[+-][0-9:]+)?$", "$1$2")
    text = text.str.replace(r"^([0-9]{4}-[0-9]{2}-[0-9]{2})[ T]00:00(?::00)?(?:Z|[+-][0-9:]+)?$", "$1")
    names = Column(column.position, text).encode()
    assert names.codes is not None
    assert column.codes is not None
    codes = names.codes.gather(column.codes)
    if column.mixed is not None:
        codes = codes.set(column.mixed.is_nan(), None)
    return replace(column, cells=names.cells, codes=codes, mixed=None, is_key=True, written=written)


def check_names(table: Table, column: Column) -> None:
    for pattern, cause in (
        (r"\x00", "holds the character NUL"),
        (f"^(?:#[A-Z/0_]+[!?]|{patterns.UNREADABLE})$", "is a formula that failed or was never calculated, or no text"),
    ):
        roles.refuse(table, column, column.has(pattern), f"{cause}, so it cannot name a segment.")


def _group(rows: pl.DataFrame, keys: list[Column], source: Source) -> pl.DataFrame:
    """`rows` has the codes of the keys in columns named 0, 1 and so on."""
    if not keys:
        return rows.select(pl.lit("").alias("segment"), pl.lit("{}").alias("keys"), pl.all().implode())
    codes = [str(at) for at in range(len(keys))]
    if len(rows) > file_limits.MAX_SEGMENTS:
        file_limits.check_segments(rows.n_unique(codes))
    frame = rows.group_by(codes).agg(pl.all())
    names = {by: key.cells.gather(frame[code]) for by, key, code in zip(source.by, keys, codes, strict=True)}
    segment = pl.select(pl.concat_str([pl.lit(part) for part in names.values()], separator="/")).to_series()
    spelled = pl.DataFrame(names).to_struct().struct.json_encode()
    frame = frame.drop(codes).insert_column(0, segment.alias("segment")).insert_column(1, spelled.alias("keys"))
    frame = frame.sort("segment", "keys")
    if (at := first(frame["segment"].str.len_chars() > file_limits.MAX_NAME)) is not None:
        raise InputError(f"the name {quote(frame['segment'][at])} has more than {file_limits.MAX_NAME} characters.")
    if (at := first(frame["segment"].is_duplicated())) is not None:
        one, other = (quote(tuple(json.loads(each).values())) for each in frame["keys"][at : at + 2])
        raise InputError(f"{one} and {other} would both be the segment {quote(frame['segment'][at])}. Rename one.")
    return frame


def _warn_of_lost(chosen: Table | None, keys: list[Column], frame: pl.DataFrame) -> list[str]:
    """Of segments that have rows, but none that can be used."""
    if chosen is None:
        return []
    columns = [chosen.at(key.position) for key in keys]
    found = pl.DataFrame({str(at): column.codes for at, column in enumerate(columns)}).drop_nulls().unique()
    parts = [pl.lit(column.cells.gather(codes)) for column, codes in zip(columns, found, strict=True)]
    names = pl.select(pl.concat_str(parts, separator="/")).to_series()
    lost = names.filter(~names.is_in(frame["segment"].implode())).sort()
    if not len(lost):
        return []
    return [f"{spell_count(len(lost), 'segment')} left out for want of a usable value, such as {quote(lost[0])}."]


def _warn_of_far_values(frame: pl.DataFrame, table: Table, column: Column, has_segments: bool) -> list[str]:
    """Up to three values, and under half of all, that lie beyond the others by over five times the others' range."""
    ordered, count = frame["values"].list.sort(), frame["values"].list.len()
    low = [ordered.list.get(at, null_on_oob=True) for at in range(_MOST_FAR + 1)]
    high = [ordered.list.get(-1 - at, null_on_oob=True) for at in range(_MOST_FAR + 1)]
    least = most = low[0].clear(len(frame))  # the ends of the others, in a segment with far values
    for far in range(1, _MOST_FAR + 1):
        for below, above in zip(range(far + 1), range(far, -1, -1), strict=True):
            reach, is_far = _FAR * (high[above] - low[below]), count > 2 * far
            if below:
                is_far &= low[below] - low[below - 1] > reach
            if above:
                is_far &= high[above - 1] - high[above] > reach
            least, most = low[below].zip_with(is_far, least), high[above].zip_with(is_far, most)
    if (at := first(least.is_not_null())) is None:
        return []
    indexes = frame["index"][at].filter(~frame["values"][at].is_between(least[at], most[at])).sort()
    shown = f"{', '.join(table.show(index, column) for index in indexes)}, beside {least[at]:.15g} to {most[at]:.15g}"
    if has_segments:
        shown = f"in {spell_count(least.count(), 'segment')}, such as {quote(frame['segment'][at])} with {shown}"
    return [
        f"values lie far from all the others{' ' if has_segments else ': '}{shown}. "
        f"If they are no offers, leave them out with {option('where')} or {option('trim')}."
    ]
