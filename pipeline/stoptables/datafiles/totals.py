"""Rows that sum up the others. Read as data they would pass for one very large observation.

"Total" is also a brand, "Somme" a place and "Max" a name. So a label alone leaves no row out: the row's number, or
the layout, must bear it out.
"""

import math
import re
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from stoptables.datafiles import numerals, patterns
from stoptables.datafiles.source import option
from stoptables.datafiles.table import Column, Table
from stoptables.model.arrays import Flags, Floats, Ints
from stoptables.model.errors import InputError, quote
from stoptables.model.notation import spell_count

_MEANS = "average|avg|mean|median|mittelwert|durchschnitt|moyenne|promedio|gemiddelde"
_OTHERS = r"min|max|minimum|maximum|count|all|overall|std|stdev|std\.? dev|standard deviation"
# These have no \b, which is many times slower on text that is not ASCII.
_SUM = rf"(?i)^\W*(?:{patterns.SUMS})(?:\W|$)|(?:^|\W)(?:{patterns.SUMS})\W*$"
_SUM_OR_MEAN = rf"{_SUM}|^\W*(?:{_MEANS})(?:\W|$)|(?:^|\W)(?:{_MEANS})\W*$"
LABEL = rf"{_SUM_OR_MEAN}|^\W*(?:{_OTHERS})(?:\W|$)"
_BARE = rf"(?i)^\W*(?:{patterns.SUMS}|{_MEANS})\W*$"
_BARE_SUM = rf"(?i)^\W*(?:{patterns.SUMS})\W*$"
_ADDS = rf"{_SUM}|^\W*(?:all|overall)(?:\W|$)"
_NO_NAME = rf"(?i)^\W*(?:grand total|sub[- ]?total|zwischensumme|gesamtsumme)s?\W*$|^(?:{patterns.SUMS}|{_MEANS}) ?:$"
_CLOSING = 20  # rows at the end that may all be summaries


@dataclass
class Totals:
    """What was found, by the index of the row."""

    certain: dict[int, str] = field(default_factory=dict)  # its label
    likely: dict[int, str] = field(default_factory=dict)  # why it is refused
    possible: dict[int, str] = field(default_factory=dict)  # its label; it is read, with a warning


@dataclass(frozen=True)
class _File:
    """One file's rows. Indexes count from its first."""

    table: Table
    span: slice
    column: Column
    values: Floats  # NaN where there is no number

    def text(self, column: Column, at: int) -> str | None:
        return column[self.span.start + at]


def find_totals(table: Table, column: Column, decimal: str | None, unlabelled: str | None) -> Totals:
    """`column` is the one that a total would add up. `unlabelled` says how to keep a last row that has no label and is
    the sum of the others; with None, such a row is data."""
    labels = pl.Series().clear(len(table.rows))
    for other in table.columns:
        if not other.is_key and (found := other.has(LABEL)).any():  # a segment may be called Total
            labels = labels.cast(pl.String).fill_null(other.text.set(~found, None))
    totals = Totals()
    if unlabelled is None and not labels.count():
        return totals
    values = numerals.guess_numbers(table, column, decimal).to_numpy()
    with np.errstate(all="ignore"):
        for span in table.spans():
            file = _File(table, span, column, values[span])
            _judge_labelled(file, labels[span], totals)
            if unlabelled is not None and labels[span.stop - 1] is None:
                _judge_last(file, unlabelled, totals)
    return totals


def leave_out(table: Table, totals: Totals, keep: pl.Series) -> tuple[pl.Series, list[str], list[str]]:
    """The rows of `keep` that are no totals, with notes and warnings."""
    kept = keep.to_numpy().copy()
    for at, cause in totals.likely.items():
        if kept[at]:
            raise InputError(cause)
    doubtful = [at for at in totals.possible if kept[at]]
    warnings = [
        f"{table.row(at)}: {quote(totals.possible[at])} is read as an observation, as its number does not sum up "
        f"its neighbours. If such rows are summaries, leave them out with {option('where')}."
        for at in doubtful[:1]
        if len(doubtful) < kept.sum()
    ]
    found = [at for at in sorted(totals.certain) if kept[at]]
    # A condition that chooses nothing but totals asks for them.
    if not found or len(found) == kept.sum():
        return keep, [], warnings
    kept[found] = False
    example = f"{totals.certain[found[0]]} in {table.row(found[0])}"
    return pl.Series(kept), [f"{spell_count(len(found), 'summary row')} left out ({example})"], warnings


def _judge_labelled(file: _File, labels: pl.Series, totals: Totals) -> None:
    rows = labels.is_not_null().arg_true().to_numpy().astype(np.int64)
    if not len(rows):
        return
    texts, count = labels.drop_nulls(), len(labels)
    names: dict[int, str] = dict(zip(rows.tolist(), texts, strict=True))
    closing = [at for place, at in enumerate(rows[::-1][:_CLOSING].tolist(), 1) if at == count - place]
    closing = closing[::-1] if len(closing) < count else []
    adds = texts.str.contains(_ADDS)
    certain = set(rows[texts.str.contains(_NO_NAME).to_numpy()].tolist())
    # A sum leaves out a row "Average", but takes in a person called Max.
    certain |= _find_sums(file.values, rows, texts) | _find_sums(file.values, rows[adds.to_numpy()], texts.filter(adds))
    certain |= _find_closing_summaries(file, closing, names, certain)
    totals.certain |= {file.span.start + at: quote(names[at]) for at in certain}
    for at in {0, *closing} & (names.keys() - certain):
        if re.search(_SUM_OR_MEAN, names[at]):
            _judge_outermost(file, at, names, certain | {at}, totals)

    # Totals of groups that lie elsewhere in the file are larger than a brand's prices would be.
    bare = [at for at in rows[texts.str.contains(_BARE_SUM).to_numpy()].tolist() if at not in certain]
    own, others = _finite(file.values[bare]), _finite(np.delete(file.values, rows))
    if len(own) and len(others) and np.median(own) > 1.5 * np.median(others) > 0:
        totals.possible |= {file.span.start + at: names[at] for at in bare}


def _judge_outermost(file: _File, at: int, names: dict[int, str], apart: set[int], totals: Totals) -> None:
    """A label in the first row or among the last, whose number does not match the rows that are not `apart`."""
    index, others = file.span.start + at, _finite(np.delete(file.values, list(apart)))
    is_large = len(others) > 1 and others.min() >= 0 and 2 * file.values[at] > others.sum() + others.max()
    leads = re.match(_BARE, names[at]) or (at > 0 and file.text(file.table.columns[0], at) == names[at])
    if (is_large and leads and re.search(_SUM, names[at])) or _lacks_cells(file, at, min(apart)):
        totals.likely[index] = (
            f"{file.table.row(index)}: {quote(names[at])} looks like a summary of other rows, but its number does not "
            f"match them. Remove the row, or leave it out with {option('where')}. If it is an observation, move it "
            "among the others."
        )
    elif re.match(_BARE, names[at]) and list(names.values()).count(names[at]) == 1:
        totals.possible[index] = names[at]


def _find_sums(values: Floats, rows: Ints, texts: pl.Series) -> set[int]:
    """The labelled rows that sum up the group above or below them, or all the other rows."""
    if not len(rows):
        return set()
    plain = np.nan_to_num(values, posinf=0, neginf=0)
    plain[rows] = 0
    sums, counts = (np.concatenate([[0], np.cumsum(each)]) for each in (plain, plain != 0))
    edges, own = np.concatenate([[0], rows, [len(values)]]), values[rows]
    before, adds = edges[:-2], texts.str.contains(_ADDS).to_numpy()
    matches = np.zeros(len(rows), dtype=bool)
    for low, high in ((before, rows), (rows, edges[2:]), (0, rows), (0, len(values))):
        matches |= adds & (counts[high] - counts[low] >= 2) & _is_near(own, sums[high] - sums[low])
    group, size = sums[rows] - sums[before], counts[rows] - counts[before]
    averages = ~adds & (texts.str.contains(_BARE) & texts.is_duplicated()).to_numpy()
    matches |= averages & (size >= 2) & _is_near(own, group / size)
    # A label that recurs is judged whole: a brand matches now and then by chance, and a subtotal may have one row.
    uses = pl.DataFrame({"label": texts, "matches": matches})
    found = uses.select(pl.col("matches").mean().over("label") > 0.5).to_series().to_numpy()
    if found.any():
        found = found | (adds & _is_near(own, group))
    # Below a brand of that name, there may still be a real total.
    rest = _finite(np.delete(values, [*rows[found], rows[-1]]))
    is_grand = adds[-1] and rows[-1] == len(values) - 1 and len(rest) > 1 and _is_near(own[-1:], rest.sum())[0]
    return {*rows[found].tolist(), *([int(rows[-1])] if is_grand else [])}


def _is_near(values: Floats, figures: Floats | np.float64) -> Flags:
    """A published total is often a little off, as its parts were rounded."""
    return np.asarray((values != 0) & np.isclose(values, figures, rtol=1e-3, atol=0))


def _finite(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _find_closing_summaries(file: _File, closing: list[int], names: dict[int, str], known: set[int]) -> set[int]:
    """Of the labelled rows that end the table, those from the first that is surely a summary."""
    if not closing:
        return set()
    above = _finite(np.delete(file.values[: closing[0]], [at for at in known if at < closing[0]]))
    # A label that observations have too, such as the grade "average", marks no statistic.
    usual = {name for at, name in names.items() if at < closing[0] and at not in known}
    statistics = [at for at in closing if names[at] not in usual and _is_statistic(file, at, names[at], above)]
    matching = {*statistics, *known.intersection(closing)}
    for at in closing:
        is_strong = re.search(_SUM_OR_MEAN, names[at]) is not None
        is_apart = _follows_gap(file, at) or _is_out_of_place(file, at, names[at])
        if at in matching:
            is_sure = is_strong or is_apart or len(matching) > 1 or _lacks_cells(file, at, closing[0])
        else:
            is_sure = is_strong and is_apart
        if is_sure:
            return set(range(at, closing[-1] + 1))
    return set()


def _is_statistic(file: _File, at: int, label: str, above: Floats) -> bool:
    """Whether a row's number is what its label says of the rows above, to the digits that it shows."""
    if len(above) < 2 or above.min() == above.max():
        return False
    statistics = {
        _MEANS: [np.median(above) if "median" in label.lower() else above.mean()],
        "min": [above.min()],
        "max": [above.max()],
        "count": [len(above)],
        "std|standard": [above.std(), above.std(ddof=1)],
    }
    value = float(file.values[at])
    shown = re.search(r"[.,]([0-9]+)\D*$", file.text(file.column, at) or "")
    rounding = min(0.51 * 10.0 ** -len(shown[1] if shown else ""), abs(value) / 100)
    return any(
        math.isclose(value, figure, rel_tol=1e-9, abs_tol=rounding)
        for words, figures in statistics.items()
        if re.search(f"(?i){words}", label) and math.isfinite(value)
        for figure in figures
    )


def _is_out_of_place(file: _File, at: int, label: str) -> bool:
    """Whether the label stands in a column that otherwise holds dates or numbers."""
    column = next(column for column in file.table.columns if file.text(column, at) == label)
    others = column.text[file.span].head(at).tail(100).drop_nulls()
    others = others.filter(~others.str.contains(LABEL))
    return len(others) > 0 and (others.str.contains(patterns.NUMBER) | others.str.contains(patterns.DATE)).all()


def _follows_gap(file: _File, at: int) -> bool:
    """Whether the table's first empty row is just above."""
    rows = file.table.rows[file.span]
    return bool(at > 1 and rows[at] > rows[at - 1] + 1 and rows[at - 1] == rows[0] + at - 1)


def _lacks_cells(file: _File, at: int, usual: int) -> bool:
    """Whether the row leaves blank a column that the first `usual` rows all fill."""
    return usual >= 2 and any(
        file.text(column, at) is None and not column.is_blank[file.span].head(usual).any()
        for column in file.table.columns
        if column is not file.column
    )


def _judge_last(file: _File, keep: str, totals: Totals) -> None:
    """A last row with no label."""
    at, index = len(file.values) - 1, file.span.stop - 1
    value, above = float(file.values[at]), _finite(file.values[:at])
    if len(above) < 2 or value == 0 or (above == value).all():
        return
    is_sum = math.isclose(value, above.sum(), rel_tol=1e-9)
    if not is_sum and not math.isclose(value, above.mean(), rel_tol=1e-5):
        return
    is_apart = _follows_gap(file, at) or _lacks_cells(file, at, at)
    is_alone = all(column.is_number[index] or column.is_blank[index] for column in file.table.columns)
    if is_sum and is_apart and is_alone:
        totals.certain[index] = "the sum of the others"
    # A short list such as 1, 2, 3, 6 may end in its own sum by chance; a long one seldom does.
    elif is_apart or (is_sum and np.count_nonzero(above) >= 5):
        totals.likely[index] = (
            f"{file.table.place(index, file.column)}: {quote(file.column[index])} is the "
            f"{'sum' if is_sum else 'mean'} of the rows above, so it looks like a total. "
            f"Remove the row, or {keep} if it is an observation."
        )
