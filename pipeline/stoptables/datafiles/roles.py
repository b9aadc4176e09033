"""What a table means as a horizon, offers, rewards or sequences."""

import math
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from stoptables.datafiles import column_choice, headings, totals, typed
from stoptables.datafiles.rows import Reading, read_rows
from stoptables.datafiles.source import REFUSE, Numbers, Role, Sequences, Source, option
from stoptables.datafiles.table import Column, NoRowsError, Table, first
from stoptables.model.errors import InputError, quote
from stoptables.model.notation import LARGEST, SMALLEST, spell_count

ONLY_SEARCH = "1"


def numbers(table: Table, source: Source, role: Role) -> Numbers:
    rank = None
    if role == "reward":
        source = replace(source, missing=(REFUSE,))  # a gap would move every later reward up a rank
        column = None if source.column is None else column_choice.named(table, source.column, "column")
        others = (other for other in table.columns if other is not column)
        rank = column_choice.headed(others, headings.RANKS, "Keep one column of ranks.")
    read = read_values(table, source, role, [], rank)
    values, *weights = read.series
    if role == "horizon":
        _check_lengths(read.table, read.narrow(read.columns[0]), values)
    elif rank is not None:
        values = values.gather(_ranks(read.table, read.narrow(rank)).arg_sort())
        read.what += f" in the order of {rank.label}"
    else:
        read.notes.append("the first row is rank 1")
    return Numbers(tuple(values), tuple(weights[0]) if weights else None, *read.report([rank]))


def read_values(table: Table, source: Source, role: Role, keys: Sequence[Column], order: Column | None) -> Reading:
    """The values and their weights, in the rows that have all their `keys`. `order` holds their ranks or times."""
    column, weight = _number_columns(table, source, role, order)
    for each in keys:
        if each is column or each is weight:
            raise InputError(f"{each.label} cannot both name the segments and hold their numbers.")
    warnings = column_choice.warn_of_choice(table, source, role, column, weight)
    if role == "horizon":
        column = replace(column, is_whole=True)
        table = table.replacing(column)
    # Beside weights or ranks, the values are a list of outcomes, which nobody adds up. Nor does a warehouse.
    may_end_in_sum = not (weight or order or any(other.is_key for other in table.columns))
    found = totals.find_totals(table, weight or column, source.decimal, "move it up" if may_end_in_sum else None)
    read = read_rows(table, [column, weight] if weight else [column], keys, found, source)
    read.warnings[:0] = warnings
    if weight is not None:
        read.notes += _check_weights(read.table, read.narrow(weight), read.series[1])
        read.what += f" weighted by {weight.label}"
        if source.weight_column is None:
            read.notes.append(f"weights found by their header, unless {option('weight_column', 'none')}")
    for each, values in zip(read.columns, read.series, strict=True):
        is_extreme = (values != 0) & ~(values.is_between(SMALLEST, LARGEST) | values.is_between(-LARGEST, -SMALLEST))
        cause = f"is out of range: each number must be 0, or between {SMALLEST:g} and {LARGEST:g} in size."
        read.table.refuse(read.narrow(each), is_extreme, cause)
    if role == "reward" and order is None:
        _check_no_gap(table, found)
    return read


def sequences(table: Table, source: Source, search_column: str | None) -> Sequences:
    order = None if source.order_by is None else column_choice.named(table, source.order_by, "order_by")
    column, search = _sequence_columns(table, source, search_column, order)
    warnings = column_choice.warn_of_choice(table, source, "score", column, None)
    # Order matters here, so a last row cannot be moved. One that continues a search is no total.
    continues = search is not None and not search.as_labels().text.is_first_distinct()[-1]
    keep = "give each row its search's id in a column `search`" if search is None else "move its search up"
    found = totals.find_totals(table, column, source.decimal, None if continues else keep)
    read = read_rows(table, [column], [], found, source)
    scores = read.series[0]
    if search is None:
        ids = pl.repeat(ONLY_SEARCH, len(scores), eager=True)
        read.what += " as one search"
    else:
        ids = _search_ids(read.table, read.narrow(search).as_labels())
        read.what += f" in {spell_count(ids.n_unique(), 'search', 'searches')} by {search.label}"
        warnings += warn_of_lookalikes(ids, "search ids", "searches")
    frame = pl.DataFrame({"row": read.table.rows.cast(pl.Int64), "search": ids, "score": scores})
    if order is None:
        warnings += typed.warn_of_falling_dates(read.table, ids, source)
    else:
        frame = frame[typed.read_order(read.table, read.narrow(order), source)]
        read.what += f" in the order of {order.label}"
    read.warnings[:0] = warnings
    return Sequences(frame, *read.report([search, order], list_all=not search))


def _sequence_columns(
    table: Table, source: Source, search_column: str | None, order: Column | None
) -> tuple[Column, Column | None]:
    """The scores, and the ids of their searches."""
    if source.weight_column is not None:
        raise InputError(f"sequences have no weights. Leave out {option('weight_column')}.")
    column = None if source.column is None else column_choice.named(table, source.column, "column")
    if search_column is None:
        fix = f"Name one with {option('search_column')}."
        search = column_choice.headed((c for c in table.columns if c is not column), headings.SEARCHES, fix)
    elif column_choice.is_declined(table, search_column):
        search = None
    else:
        search = column_choice.named(table, search_column, "search_column")
    column = (
        column
        or column_choice.headed(table.columns, headings.SCORES, f"Name one with {option('column')}.")
        or column_choice.value_column(table, "score", [search, order], may_weigh=False)
    )
    if column is search:
        raise InputError(f"{column.label} cannot hold both the scores and the search ids.")
    return column, search


def _number_columns(table: Table, source: Source, role: Role, order: Column | None) -> tuple[Column, Column | None]:
    """The values and their weights."""
    column = None if source.column is None else column_choice.named(table, source.column, "column")
    weight = None
    if source.weight_column is not None and not column_choice.is_declined(table, source.weight_column):
        if role == "reward":
            raise InputError(f"rewards have no weights. Leave out {option('weight_column')}.")
        weight = column_choice.named(table, source.weight_column, "weight_column")
    column = column or column_choice.value_column(table, role, [weight, order], may_weigh=role != "reward")
    if column is weight:
        raise InputError(f"{column.label} cannot hold both the values and their weights.")
    if role != "reward" and source.weight_column is None:
        beside = (c for c in table.columns if c is not column and c is not order and not _is_description(table, c))
        fix = f"Name the weights with {option('weight_column')}, or give {option('weight_column', 'none')}."
        weight = column_choice.headed(beside, headings.WEIGHTS, fix)
        if weight is not None and not weight.is_numeric:
            raise InputError(
                f"{table.place(0, weight)}: the header says weights, but the column does not hold numbers. "
                f"Fill it in, or give {option('weight_column', 'none')}."
            )
    return column, weight


def _is_description(table: Table, column: Column) -> bool:
    """Whether a column among several holds words, as a `freq` of "monthly" and a `weight` of "1200 kg" do."""
    return len(table.columns) > 2 and not column.is_numeric and len(column_choice.sample_values(column)) > 0


def _check_lengths(table: Table, column: Column, lengths: pl.Series) -> None:
    fix = f"Remove such rows, or leave out {option('missing', REFUSE)} to skip them."
    table.refuse(column, lengths == 0, f"is a search with no candidates, which leaves nothing to decide. {fix}")
    whole = (lengths >= 1) & (lengths == lengths.floor())
    table.refuse(column, ~whole, "is not a length: a number of candidates is a whole number, at least 1.")


def _check_weights(table: Table, column: Column, weights: pl.Series) -> list[str]:
    table.refuse(column, weights < 0, "is negative, and a weight must be 0 or more.")
    total = float(weights.sum())
    if total == 0:
        raise NoRowsError(f"every weight in {column.label} is 0. At least one must be above 0.")
    if not math.isfinite(total):
        raise InputError(f"the weights in {column.label} are too large to add up. Scale them down.")
    adds_up = any(math.isclose(total, certain, rel_tol=1e-6) for certain in (1, 100))
    if headings.plain(column.name) in headings.PROBABILITIES and not adds_up:
        return [f"the probabilities add up to {total:.6g}, and are scaled to 1"]
    return []


def _check_no_gap(table: Table, found: totals.Totals) -> None:
    """Rows are ranks, so skipping an empty one would move every later reward up. Even spacing is harmless."""
    for span in table.spans():
        end = next((at + 1 for at in reversed(range(span.start, span.stop)) if at not in found.certain), span.stop)
        steps = table.rows[span.start : end].diff()
        at = first(steps > 1)
        if at is not None and (len(steps) == 2 or steps.drop_nulls().n_unique() > 1):
            empty = replace(table, rows=table.rows - 1).row(span.start + at)
            raise InputError(f"{empty} is empty, and could stand for a rank. Write 0, or remove the row.")


def _ranks(table: Table, column: Column) -> pl.Series:
    spelled = column.text.str.replace_all("(?i)^#|(?:st|nd|rd|th|,0{1,2})$", "")
    ranks = spelled.cast(pl.Float64, strict=False).fill_null(0)
    whole = ranks.is_finite() & (ranks >= 1) & (ranks == ranks.floor())
    table.refuse(column, ~whole, "is not a rank: ranks are whole numbers, and 1 is best.")
    table.refuse(column, ~ranks.is_first_distinct(), "is given twice. Give each rank one reward.")
    if (ranks > len(ranks)).any():
        missing = min(set(range(1, len(ranks) + 1)) - set(ranks))
        cause = f"is listed, but rank {missing} is not. List every rank up to the last, with 0 for no reward."
        table.refuse(column, ranks > len(ranks), cause)
    return ranks


def _search_ids(table: Table, column: Column) -> pl.Series:
    if (at := first(column.text.is_null())) is not None:
        raise InputError(f"{table.place(at, column)}: the search id is blank. Give it in every row.")
    failed = column.text.str.contains(r"^#(?:N/A|[A-Z/0]+[!?])$")
    if column.stored is not None:
        failed = failed | column.stored.is_nan()
    table.refuse(column, failed, "is a failed formula or a missing value, not a search id.")
    return column.text


def warn_of_lookalikes(names: pl.Series, what: str, things: str) -> list[str]:
    distinct = names.unique(maintain_order=True)
    lowered = distinct.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ").str.strip_suffix(".")
    if (at := first(lowered.is_duplicated())) is None:
        return []
    one, other = distinct.filter(lowered == lowered[at]).head(2)
    more = len(distinct) - lowered.n_unique() - 1
    others = f" So do {spell_count(more, 'other')}." if more else ""
    how = "case" if one.lower() == other.lower() else "spacing, a last dot or how their letters are encoded"
    return [f"the {what} {quote(one)} and {quote(other)} differ only in {how}, and are read as two {things}.{others}"]
