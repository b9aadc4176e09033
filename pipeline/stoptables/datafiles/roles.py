"""What a table means as a horizon, offers, rewards or sequences, and the summary of what was read."""

import math
from collections.abc import Iterable

import polars as pl

from stoptables.datafiles import column_choice, headings, totals
from stoptables.datafiles.numerals import read_columns
from stoptables.datafiles.source import Numbers, Role, Sequences, Source, option
from stoptables.datafiles.table import Column, Table, counted, first
from stoptables.model.errors import InputError, quote

ONLY_SEARCH = "1"


def numbers(table: Table, source: Source, role: Role) -> Numbers:
    totals.check_labels(table)
    column, weight, rank = _number_columns(table, source, role)
    series, notes = read_columns(table, [column, weight] if weight else [column], source.decimal, weight)
    values, weights = series[0], series[1] if weight else None
    what = column.label
    if role == "horizon":
        _check_lengths(table, column, values)
    if weight is not None and weights is not None:
        notes += _check_weights(table, weight, weights)
        what += f" weighted by {weight.label}"
        if source.weight_column is None:
            notes.append(f"weights found by their header, unless {option('weight_column', 'none')}")
    # Beside weights or ranks, the values are a list of outcomes, which nobody adds up.
    totals.check_values(table, weight or column, series[-1], by_value=not (weight or rank))
    if rank is not None:
        values = values.gather(_ranks(table, rank).arg_sort())
        what += f" in the order of {rank.label}"
    elif role == "reward":
        _check_no_gap(table)
        notes.append("the first row is rank 1")
    summary = _summary(table, source, what, values, notes, [column, weight, rank])
    return Numbers(tuple(values.to_list()), None if weights is None else tuple(weights.to_list()), summary)


def sequences(table: Table, source: Source, search_column: str | None) -> Sequences:
    if source.weight_column is not None:
        raise InputError(f"sequences have no weights. Leave out {option('weight_column')}.")
    totals.check_labels(table)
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
        or column_choice.value_column(table, "score", [search], may_weigh=False)
    )
    if column is search:
        raise InputError(f"{column.label} cannot hold both the scores and the search ids.")

    (scores,), notes = read_columns(table, [column], source.decimal)
    # Order matters here, so a last row cannot be moved. One that continues a search is no total.
    continues = search is not None and not search.text.is_first_distinct()[-1]
    keep = "give each row its search's id in a column `search`" if search is None else "move its search up"
    totals.check_values(table, column, scores, by_value=not continues, keep=keep)
    if search is None:
        ids, what = pl.repeat(ONLY_SEARCH, len(scores), eager=True), f"{column.label} as one search"
    else:
        ids = _search_ids(table, search)
        what = f"{column.label} in {counted(ids.n_unique(), 'search', 'searches')} by {search.label}"
    frame = pl.DataFrame({"row": table.rows, "search": ids, "score": scores})
    return Sequences(frame, _summary(table, source, what, scores, notes, [column, search], list_all=not search))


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
        beside = (other for other in table.columns if other is not column)
        fix = f"Name the weights with {option('weight_column')}, or give {option('weight_column', 'none')}."
        weight = column_choice.headed(beside, headings.WEIGHTS, fix)
        if weight is not None and not weight.is_numeric:
            raise InputError(
                f"{table.place(0, weight)}: the header says weights, but the column does not hold numbers. "
                f"Fill it in, or give {option('weight_column', 'none')}."
            )
    return column, weight, rank


def _refuse(table: Table, column: Column, bad: pl.Series, cause: str) -> None:
    if (at := first(bad)) is not None:
        raise InputError(f"{table.place(at, column)}: {quote(column.text[at])} {cause}")


def _check_lengths(table: Table, column: Column, lengths: pl.Series) -> None:
    _refuse(
        table,
        column,
        lengths == 0,
        "is a search with no candidates. It leaves nothing to decide, so a horizon is always given at "
        "least one candidate. Remove such rows: the policy does not depend on them.",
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
    is_whole = any(math.isclose(total, whole, rel_tol=1e-6) for whole in (1, 100))
    if headings.plain(column.name) in headings.PROBABILITIES and not is_whole:
        return [f"the probabilities add up to {total:.6g}, and are scaled to 1"]
    return []


def _check_no_gap(table: Table) -> None:
    """Rows are ranks, so skipping an empty one would move every later reward up. Even spacing is harmless."""
    steps = table.rows.diff()
    at = first(steps > 1)
    if at is not None and (len(steps) == 2 or steps.drop_nulls().n_unique() > 1):
        raise InputError(f"row {table.rows[at] - 1} is empty, and could stand for a rank. Write 0, or remove the row.")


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


def _summary(
    table: Table,
    source: Source,
    what: str,
    values: pl.Series,
    notes: list[str],
    read: Iterable[Column | None],
    list_all: bool = False,
) -> str:
    used = {column.position for column in read if column is not None}
    unread = [c for c in table.columns if c.position not in used and len(c.sample) and (list_all or c.is_numeric)]
    notes = [*table.notes, *notes, *([f"not read: {column_choice.listed(unread)}"] if unread else [])]
    name = source.file.name + (f", sheet {quote(table.sheet)}" if table.sheet else "")
    low, high = values.sort()[[0, -1]]
    return "; ".join([f"{name}: {what}, {counted(len(values), 'row')}, from {low:.15g} to {high:.15g}", *notes])
