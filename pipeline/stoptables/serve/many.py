"""Many decisions at once: the macro `decide_all`, and then the rows whose cells must be solved."""

import logging
from collections.abc import Mapping
from decimal import Decimal
from functools import cache, partial
from typing import Any, NamedTuple

import duckdb
import pyarrow as pa

from stoptables.datafiles.frame import is_pandas
from stoptables.model.errors import InputError, NotStoredError
from stoptables.model.notation import fold_name
from stoptables.model.options import OPTIONS
from stoptables.model.problems import Problem
from stoptables.results.schema import KEY_NAMES
from stoptables.serve.answers import Answer, name_outside
from stoptables.serve.database import translating
from stoptables.serve.frames import for_duckdb, registering, restore_zones
from stoptables.serve.reading import Reading

_log = logging.getLogger("stoptables")
_STATE = ("t", "observed", "picks_left")
_RESULTS = {"accept": pa.bool_(), "slot": pa.int64(), "reason": pa.string()}
_NOT_STORED, _BAD_INPUT = "not in the tables: ", "bad input: "  # how the macros begin a reason
_OFFERS_OUTSIDE = """
    WITH _named AS (
        SELECT _given, _folded(_given) AS _problem, _has_segments(_folded(_given)) AS _segmented
        FROM (SELECT DISTINCT problem::VARCHAR AS _given FROM _frame)
        WHERE _folded(_given) IN (SELECT _name FROM _problems WHERE _offers)
    )
    SELECT count(*) OVER (), *
    FROM (
        SELECT _problem, CASE WHEN _segmented THEN _segment({segment}) ELSE '' END AS _within,
            _whole(t) AS _t, _number(observed) AS _observed
        FROM _frame JOIN _named ON _given = problem::VARCHAR WHERE accept IS NOT NULL
    )
    WHERE _outside(_problem, _within, _t, _observed) ORDER BY ALL LIMIT 1
"""


class _Outside(NamedTuple):
    """Some rows whose offers are out of range, with one for an example."""

    rows: int
    problem: Problem
    t: int
    offer: float


def decide_rows(reading: Reading, frame: Any, solve: bool, options: Mapping[str, Any]) -> pa.Table:
    """The rows of a polars, pandas or Arrow frame, with accept, slot and reason."""
    rows = for_duckdb(frame)
    _check_columns(rows, options)
    outside: list[_Outside] = []
    solves_all = options or (solve and reading.stored is None)
    decided = _leave_undecided(rows) if solves_all else _run_macro(reading, rows, outside)
    if (solve or options) and decided["accept"].null_count:
        decided = _solve_missing(reading, decided, options, outside)
    if outside:
        example, count = name_outside(*outside[0][1:]), sum(some.rows for some in outside)
        _log.warning("%s. Rows with such an offer: %s of %s.", example, f"{count:,}", f"{len(decided):,}")
    return restore_zones(decided, rows)


def _check_columns(rows: Any, options: Mapping[str, Any]) -> None:
    columns = {str(name).lower() for name in getattr(rows, "column_names", getattr(rows, "columns", ()))}
    levels = {str(name).lower() for name in rows.index.names} - columns if is_pandas(rows) else set()
    if indexed := ", ".join(name for name in (*KEY_NAMES, *_STATE) if name in levels):
        _log.warning("decide_all does not read the index, so it ignores %s. Give the frame's reset_index().", indexed)
    if missing := [name for name in ("problem", "t", "observed") if name not in columns]:
        raise InputError(f"decide_all takes a frame with problem, t and observed; not found: {', '.join(missing)}")
    if unread := ", ".join(name for name in OPTIONS if name in columns and name not in options):
        _log.warning("decide_all takes no options from columns, so it ignores %s. Give options as arguments.", unread)


def _run_macro(reading: Reading, rows: Any, outside: list[_Outside]) -> pa.Table:
    with reading.open_session("decide_all").using(users_sql=True) as connection:
        with registering(connection, {"_frame": rows}):
            decided = connection.sql("FROM decide_all('_frame')").to_arrow_table()
        with registering(connection, {"_frame": decided}):
            query = _OFFERS_OUTSIDE.format(
                segment="segment" if "segment" in map(str.lower, decided.column_names) else "''"
            )
            for count, problem, segment, t, offer in connection.execute(query).fetchall():
                outside.append(_Outside(count, reading.require_stored().read_problem(problem, segment), t, offer))
    return decided


def _leave_undecided(rows: Any) -> pa.Table:
    """What the macro would give if no cell were stored."""
    query = f"""
        SELECT COLUMNS(lambda name: lower(name) NOT IN {tuple(_RESULTS)}),
            NULL::BOOLEAN AS accept, NULL::BIGINT AS slot, '{_NOT_STORED}' AS reason
        FROM _frame
    """
    with translating(users_sql=True), duckdb.connect() as connection, registering(connection, {"_frame": rows}):
        return connection.sql(query).to_arrow_table()


def _solve_missing(
    reading: Reading, decided: pa.Table, options: Mapping[str, Any], outside: list[_Outside]
) -> pa.Table:
    """Decide the rows that the tables could not. Each cell is solved once, and one at a time is held."""
    results = {name: decided[name].to_pylist() for name in _RESULTS}
    places = [place for place, reason in enumerate(results["reason"]) if reason and reason.startswith(_NOT_STORED)]
    if not places:
        return decided
    keys, states = (
        zip(*(_read_column(decided, name, places) for name in names), strict=True) for names in (KEY_NAMES, _STATE)
    )
    by_key: dict[tuple[Any, ...], list[tuple[int, tuple[Any, ...]]]] = {}
    has_segments = cache(partial(_has_segments, reading))
    for place, key, state in zip(places, keys, states, strict=True):
        by_key.setdefault(key if has_segments(key[0]) else (*key[:-1], None), []).append((place, state))
    for key, some in by_key.items():
        answer = _find_answer(reading, key, options)
        for place, state in some:
            verdict = (None, None, answer) if isinstance(answer, str) else _decide(answer, outside, *state)
            results["accept"][place], results["slot"][place], results["reason"][place] = verdict
    for name, kind in _RESULTS.items():
        decided = decided.set_column(decided.column_names.index(name), name, pa.array(results[name], kind))
    return decided


def _has_segments(reading: Reading, problem: object) -> bool:
    """If not, a column `segment` is the caller's own."""
    problems: Mapping[Any, Problem] = reading.stored.problems if reading.stored else {}
    return fold_name(problem) in problems and problems[fold_name(problem)].has_segments


def _read_column(table: pa.Table, name: str, places: list[int]) -> list[Any]:
    """Some of a column's values, as the macros read them. An absent column is all null."""
    names = [name.lower() for name in table.column_names]
    if name not in names:
        return [None] * len(places)
    column = table.column(names.index(name)).take(places)
    if pa.types.is_float32(column.type) or pa.types.is_dictionary(column.type):
        column = column.cast(pa.string())  # the single-precision 0.7 is the decimal that it shows
    if pa.types.is_nested(column.type):
        return [None if value is None else str(value) for value in column.to_pylist()]
    return [float(value) if isinstance(value, Decimal) else value for value in column.to_pylist()]


def _find_answer(reading: Reading, key: tuple[Any, ...], options: Mapping[str, Any]) -> Answer | str:
    """The answer, or the reason why there is none."""
    from stoptables.serve import solving

    if not solving.is_a_name(key[4]):  # rows of data do not get to open files
        return f"{_BAD_INPUT}a horizon is a name such as uniform or binomial(0.8)"
    try:
        return reading.answer((*key, *map(type, key[1:4])), options, solve=True)
    except InputError as error:
        return f"{_BAD_INPUT}{error}"
    except NotStoredError as error:
        return f"{_NOT_STORED}{error}"


def _decide(
    answer: Answer, outside: list[_Outside], t: Any, observed: Any, picks_left: Any
) -> tuple[bool | None, int | None, str | None]:
    """One row's accept, slot and reason."""
    problem = answer.policy.cell.problem
    observed = "NULL" if observed is None else observed
    rank, offer = (None, observed) if problem.sees_offers else (observed, None)
    try:
        answer.policy.check_state(t, picks_left)  # first, as in the macro
        decision = answer.decide(t, rank, offer, picks_left, None, warn=False)
    except InputError as error:
        return None, None, f"{_BAD_INPUT}{error}"
    except NotStoredError as error:
        return None, None, f"{_NOT_STORED}{error}"
    if decision.outside:
        outside.append(_Outside(1, problem, decision.t, decision.observed))
    return decision.accept, decision.slot, None
