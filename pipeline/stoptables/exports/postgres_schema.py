"""What a PostgreSQL schema holds already: which of it an export made, and what that lacks. Nothing here writes."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from psycopg.sql import SQL, Identifier

from stoptables.exports.postgres_address import Connection
from stoptables.exports.rows import PRIMARY_KEYS
from stoptables.model.errors import InputError
from stoptables.results.schema import Column, Table, Type

# The comment on each schema, table and function that an export made starts with this. Later releases must know it too.
MARK = "Written by stoptables export."
TYPES: dict[Type, str] = {
    "VARCHAR": "text",
    "BIGINT": "bigint",
    "DOUBLE": "double precision",
    "BOOLEAN": "boolean",
    "DOUBLE[]": "double precision[]",
}
_FIRST_FORMAT = 2  # that was exported to PostgreSQL

# Each gives a row for whatever has the name, which says whether it is ours. A type takes a table's name too.
_RELATIONS = """
    SELECT c.relkind = 'r' AND starts_with(obj_description(c.oid, 'pg_class'), %(mark)s)
    FROM pg_class c JOIN pg_namespace s ON s.oid = c.relnamespace WHERE s.nspname = %(schema)s AND c.relname = %(name)s
    UNION ALL
    SELECT false FROM pg_type t JOIN pg_namespace s ON s.oid = t.typnamespace
    WHERE s.nspname = %(schema)s AND t.typname = %(name)s AND t.typrelid = 0 AND t.typelem = 0
"""
_FUNCTIONS = """
    SELECT starts_with(obj_description(f.oid, 'pg_proc'), %(mark)s)
    FROM pg_proc f JOIN pg_namespace s ON s.oid = f.pronamespace WHERE s.nspname = %(schema)s AND f.proname = %(name)s
"""
_COLUMNS = """
    SELECT attname, format_type(atttypid, atttypmod), atthasdef OR attidentity <> ''
    FROM pg_attribute WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped
"""
_CASCADES = """
    SELECT conname, conrelid::regclass::text FROM pg_constraint
    WHERE contype = 'f' AND confrelid = %s::regclass AND confdeltype IN ('c', 'n', 'd')
"""
# Its name and columns, whether replication names its index, and the foreign keys and views that rest on it.
_PRIMARY_KEY = """
    SELECT k.conname,
        ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = k.conrelid AND attnum = ANY(k.conkey)),
        (SELECT indisreplident FROM pg_index WHERE indexrelid = k.conindid),
        ARRAY(
            SELECT pg_describe_object(classid, objid, 0) FROM pg_depend WHERE deptype = 'n'
                AND (refclassid, refobjid) IN (('pg_constraint'::regclass, k.oid), ('pg_class'::regclass, k.conindid))
        )
    FROM pg_constraint k WHERE k.contype = 'p' AND k.conrelid = %s::regclass
"""


@dataclass(frozen=True)
class Destination:
    """Where a table's rows go, and what must be done there first."""

    table: Table
    name: Identifier
    is_new: bool
    lacking: tuple[Column, ...]
    needs_key: bool
    old_key: str | None = None  # the constraint that the key replaces
    replicates_by_old_key: bool = False

    @property
    def is_altered(self) -> bool:
        return not self.is_new and bool(self.lacking or self.needs_key)


def name_function(connection: Connection, schema: str) -> Identifier:
    """Beside a user's `decide`, even ours with other arguments could make their calls ambiguous."""
    return Identifier(schema, _choose_name(connection, _FUNCTIONS, schema, "decide", is_later=True)[0])


def find_destination(
    connection: Connection, schema: str, table: Table, has_segments: Callable[[Table], bool]
) -> Destination:
    """Refuses a table whose rows are not ours to replace."""
    chosen, exists = _choose_name(connection, _RELATIONS, schema, table.name, is_later=table.since > _FIRST_FORMAT)
    name, shown = Identifier(schema, chosen), f"{schema}.{chosen}"
    if not exists:
        return Destination(table, name, is_new=True, lacking=table.columns, needs_key=True)
    for constraint, child in connection.execute(_CASCADES, [name.as_string(connection)]).fetchall():
        raise InputError(
            f"replacing the rows of {shown} would change {child}, through its foreign key {constraint}. "
            "Make that key DEFERRABLE, with no ON DELETE action."
        )
    lacking = _find_lacking(connection, name, shown, table)
    key = connection.execute(_PRIMARY_KEY, [name.as_string(connection)]).fetchone()
    if key is None:
        return Destination(table, name, is_new=False, lacking=lacking, needs_key=True)
    constraint, columns, replicates, dependents = key
    is_old = "segment" not in columns and {*columns, "segment"} == set(PRIMARY_KEYS[table.name])
    if is_old and not dependents:
        return Destination(table, name, False, lacking, True, constraint, replicates)
    if is_old and has_segments(table):  # without segments the old key still holds, and so stays
        raise InputError(
            f"the primary key of {shown} must gain the column segment, but these rest on it: {'; '.join(dependents)}. "
            "Drop them, export, and make them again with segment. Or export the problems that have segments to "
            "another --schema."
        )
    return Destination(table, name, is_new=False, lacking=lacking, needs_key=False)


def _choose_name(connection: Connection, query: str, schema: str, name: str, is_later: bool) -> tuple[str, bool]:
    """With whether it is there. A user may have taken a name before a later release did; ours then starts with _."""

    def list_owners(name: str) -> list[bool | None]:
        return [ours for (ours,) in connection.execute(query, {"mark": MARK, "schema": schema, "name": name})]

    found = list_owners(name)
    if is_later and not any(found) and (any(other := list_owners(f"_{name}")) or found):
        if not other:
            message = "%s.%s is your own, so the export's is called _%s."
            logging.getLogger("stoptables").warning(message, schema, name, name)
        name, found = f"_{name}", other
    if found and not any(found):
        raise InputError(f"{schema}.{name} was not made by an export. Rename it, or name another schema with --schema.")
    return name, bool(found)


def _find_lacking(connection: Connection, name: Identifier, shown: str, table: Table) -> tuple[Column, ...]:
    wanted = {column.name: column for column in table.columns}
    for column, stored_type, fills_itself in connection.execute(_COLUMNS, [name.as_string(connection)]).fetchall():
        if column in wanted:
            if stored_type != (needed := TYPES[wanted.pop(column).type]):
                raise InputError(f"{shown}.{column} has the type {stored_type}, and must have {needed}")
        elif not fills_itself and _has_values(connection, name, column):
            raise InputError(
                f"{shown}.{column} holds values that this export would lose. If a later release wrote them, upgrade "
                "stoptables. Otherwise move them to a table of your own, and drop the column."
            )
    return tuple(wanted.values())


def _has_values(connection: Connection, name: Identifier, column: str) -> bool:
    query = SQL("SELECT 1 FROM ONLY {} WHERE {} IS NOT NULL LIMIT 1").format(name, Identifier(column))
    return connection.execute(query).fetchone() is not None
