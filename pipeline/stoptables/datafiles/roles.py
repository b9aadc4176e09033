"""What a table means as a horizon, offers, rewards or sequences, and the summary of what was read."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import polars as pl

from stoptables.datafiles import arrival, column_choice, headings, missing, totals
from stoptables.datafiles.condition import choose_rows
from stoptables.datafiles.numerals import read_columns
from stoptables.datafiles.source import REFUSE, Numbers, Role, Sequences, Source, option
from stoptables.datafiles.table import Column, Table, first
from stoptables.model.errors import InputError, quote
from stoptables.model.notation import spell_count

ONLY_SEARCH = "1"


@dataclass(frozen=True)
class _Reading:
    """The rows that are read, with the numbers of each column that was asked for."""

    table: Table
    series: list[pl.Series]
    notes: list[str]
    warnings: list[str]

    def narrow(self, column: Column) -> Column:
        """A column of the whole table, with only these rows."""
        return next(other for other in self.table.columns if other.position == column.position)


def numbers(table: Table, source: Source, role: Role, name: str) -> Numbers:
    column, weight, rank = _number_columns(table, source, role)
    warnings = column_choice.warn_of_choice(table, source, role, column, weight)
    if role == "horizon":
        column = replace(column, is_whole=True)
        table = replace(table, columns=tuple(column if c.position == column.position else c for c in table.columns))
    elif role == "reward":
        source = replace(source, missing=(REFUSE,))  # a gap would move every later reward up a rank
    # Beside weights or ranks, the values are a list of outcomes, which nobody adds up.
    found = totals.find_totals(table, weight or column, source.decimal, None if weight or rank else "move it up")
    read = _read_rows(table, [column, weight] if weight else [column], found, source)
    values, weights = read.series[0], read.series[1] if weight else None
    what, notes = column.label, read.notes
    if role == "horizon":
        _check_lengths(read.table, read.narrow(column), values)
    if weight is not None and weights is not None:
        notes += _check_weights(read.table, read.narrow(weight), weights)
        what += f" weighted by {weight.label}"
        if source.weight_column is None:
            notes.append(f"weights found by their header, unless {option('weight_column', 'none')}")
    if rank is not None:
        values = values.gather(_ranks(read.table, read.narrow(rank)).arg_sort())
        what += f" in the order of {rank.label}"
    elif role == "reward":
        _check_no_gap(table, found)
        notes.append("the first row is rank 1")
    return Numbers(
        tuple(values.to_list()),
        None if weights is None else tuple(weights.to_list()),
        _summary(table, name, what, values, notes, [column, weight, rank]),
        tuple(f"{name}: {warning}" for warning in warnings + read.warnings),
    )


def sequences(table: Table, source: Source, name: str, search_column: str | None, order_by: str | None) -> Sequences:
    order = None if order_by is None else column_choice.named(table, order_by, "order_by")
    column, search = _sequence_columns(table, source, search_column, order)
    warnings = column_choice.warn_of_choice(table, source, "score", column, None)
    # Order matters here, so a last row cannot be moved. One that continues a search is no total.
    continues = search is not None and not search.text.is_first_distinct()[-1]
    keep = "give each row its search's id in a column `search`" if search is None else "move its search up"
    found = totals.find_totals(table, column, source.decimal, None if continues else keep)
    read = _read_rows(table, [column], found, source)
    scores = read.series[0]
    if search is None:
        ids, what = pl.repeat(ONLY_SEARCH, len(scores), eager=True), f"{column.label} as one search"
    else:
        ids = _search_ids(read.table, read.narrow(search))
        what = f"{column.label} in {spell_count(ids.n_unique(), 'search', 'searches')} by {search.label}"
        warnings += _warn_of_case(ids)
    frame = pl.DataFrame({"row": read.table.rows, "search": ids, "score": scores})
    if order is None:
        warnings += arrival.warn_of_falling_dates(read.table, ids, source)
    else:
        frame = frame.sort(pl.lit(arrival.read_order(read.table, read.narrow(order), source)), maintain_order=True)
        what += f" in the order of {order.label}"
    summary = _summary(table, name, what, scores, read.notes, [column, search, order], list_all=not search)
    return Sequences(frame, summary, tuple(f"{name}: {warning}" for warning in warnings + read.warnings))


def _read_rows(table: Table, columns: Sequence[Column], found: totals.Totals, source: Source) -> _Reading:
    """Leave out what `where` does not choose, totals and missing values, and read the rest.

    `columns` are the values, and then their weights if they have any.
    """
    chosen, warnings = choose_rows(table, columns, source)
    notes = [] if source.where is None else [f"{spell_count(int((~chosen).sum()), 'row')} left out by `where`"]
    observed, summaries, doubts = totals.leave_out(table, found, chosen)
    keep, gaps = missing.skip_missing(table, columns, observed, source)
    series, spellings = read_columns(table, columns, keep, source, *columns[1:])
    absent = int((observed & ~keep).sum())
    if columns[0].is_whole and REFUSE not in source.missing and (at := first(series[0] == 0)) is not None:
        empty = (series[0] == 0).fill_null(False)
        keep &= ~empty
        if not keep.any():
            raise InputError(f"every length in {columns[0].label} is 0, which leaves nothing to decide.")
        count = spell_count(int(empty.sum()), "search", "searches")
        gaps.append(f"{count} of length 0 skipped ({'first ' if empty.sum() > 1 else ''}in {table.row(at)})")
    missing.check_enough(columns, int(keep.sum()), absent, source)
    warnings += missing.warn_of_many(int(keep.sum()), absent, source)
    series = [values.filter(keep) for values in series]
    return _Reading(table.where(keep), series, notes + summaries + gaps + spellings, warnings + doubts)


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


def _number_columns(table: Table, source: Source, role: Role) -> tuple[Column, Column | None, Column | None]:
    """The values, their weights and their ranks."""
    column = None if source.column is None else column_choice.named(table, source.column, "column")
    weight = rank = None
    if source.weight_column is not None and not column_choice.is_declined(table, source.weight_column):
        if role == "reward":
            raise InputError(f"rewards have no weights. Leave out {option('weight_column')}.")
        weight = column_choice.named(table, source.weight_column, "weight_column")
    if role == "reward":
        others = (other for other in table.columns if other is not column)
        rank = column_choice.headed(others, headings.RANKS, "Keep one column of ranks.")
    column = column or column_choice.value_column(table, role, [weight, rank], may_weigh=role != "reward")
    if column is weight:
        raise InputError(f"{column.label} cannot hold both the values and their weights.")
    if role != "reward" and source.weight_column is None:
        beside = (other for other in table.columns if other is not column and not _is_description(table, other))
        fix = f"Name the weights with {option('weight_column')}, or give {option('weight_column', 'none')}."
        weight = column_choice.headed(beside, headings.WEIGHTS, fix)
        if weight is not None and not weight.is_numeric:
            raise InputError(
                f"{table.place(0, weight)}: the header says weights, but the column does not hold numbers. "
                f"Fill it in, or give {option('weight_column', 'none')}."
            )
    return column, weight, rank


def _is_description(table: Table, column: Column) -> bool:
    """Whether a column among several holds words, as a `freq` of "monthly" and a `weight` of "1200 kg" do."""
    return len(table.columns) > 2 and not column.is_numeric and len(column_choice.sample_values(column)) > 0


def _refuse(table: Table, column: Column, bad: pl.Series, cause: str) -> None:
    if (at := first(bad)) is not None:
        raise InputError(f"{table.place(at, column)}: {quote(column.text[at])} {cause}")


def _check_lengths(table: Table, column: Column, lengths: pl.Series) -> None:
    _refuse(
        table,
        column,
        lengths == 0,
        "is a search with no candidates, which leaves nothing to decide. "
        f"Remove such rows, or leave out {option('missing', REFUSE)} to skip them.",
    )
    whole = (lengths >= 1) & (lengths == lengths.floor())
    _refuse(table, column, ~whole, "is not a length: a number of candidates is a whole number, at least 1.")


def _check_weights(table: Table, column: Column, weights: pl.Series) -> list[str]:
    _refuse(table, column, weights < 0, "is negative, and a weight must be 0 or more.")
    total = float(weights.sum())
    if total == 0:
        raise InputError(f"every weight in {column.label} is 0. At least one must be above 0.")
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
    if (at := first(column.text.is_null())) is not None:
        raise InputError(f"{table.place(at, column)}: the rank is blank. Fill it in or remove the row.")
    spelled = column.text.str.replace_all("(?i)^#|(?:st|nd|rd|th|,0{1,2})$", "")
    ranks = spelled.cast(pl.Float64, strict=False).fill_null(0)
    whole = ranks.is_finite() & (ranks >= 1) & (ranks == ranks.floor())
    _refuse(table, column, ~whole, "is not a rank: ranks are whole numbers, and 1 is best.")
    _refuse(table, column, ~ranks.is_first_distinct(), "is given twice. Give each rank one reward.")
    if (ranks > len(ranks)).any():
        missing = min(set(range(1, len(ranks) + 1)) - set(ranks))
        cause = f"is listed, but rank {missing} is not. List every rank up to the last, with 0 for no reward."
        _refuse(table, column, ranks > len(ranks), cause)
    return ranks


def _search_ids(table: Table, column: Column) -> pl.Series:
    if (at := first(column.text.is_null())) is not None:
        raise InputError(f"{table.place(at, column)}: the search id is blank. Give it in every row.")
    failed = column.text.str.contains(r"^#(?:N/A|[A-Z/0]+[!?])$")
    if column.stored is not None:
        failed = failed | column.stored.is_nan()
    _refuse(table, column, failed, "is a failed formula or a missing value, not a search id.")
    return column.text


def _warn_of_case(ids: pl.Series) -> list[str]:
    distinct = ids.unique(maintain_order=True)
    lowered = distinct.str.to_lowercase()
    if (at := first(lowered.is_duplicated())) is None:
        return []
    one, other = distinct.filter(lowered == lowered[at]).head(2)
    return [f"the search ids {quote(one)} and {quote(other)} differ only in case, and are read as two searches."]


def _summary(
    table: Table,
    name: str,
    what: str,
    values: pl.Series,
    notes: list[str],
    read: Iterable[Column | None],
    list_all: bool = False,
) -> str:
    used = {column.position for column in read if column is not None}
    unread = [c for c in table.columns if c.position not in used and len(c.sample) and (list_all or c.is_numeric)]
    notes = [*table.notes, *notes, *([f"not read: {column_choice.listed(unread)}"] if unread else [])]
    low, high = values.sort()[[0, -1]]
    return "; ".join([f"{name}: {what}, {spell_count(len(values), 'row')}, from {low:.15g} to {high:.15g}", *notes])
