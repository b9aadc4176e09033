"""Connecting to the PostgreSQL server that an address names. No message repeats the address or its password."""

import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any
from urllib.parse import quote

import psycopg
from psycopg.conninfo import conninfo_to_dict

from stoptables.model.errors import InputError, StoptablesError

Connection = psycopg.Connection[tuple[Any, ...]]

# A bare @ or / in a password would make libpq take its rest for a host or a database, and name it in an error.
_UNAMBIGUOUS = re.compile(r"(?:(?![^@/]*\?\w+=)[^@/]*@)?[^@\x00]*")
# The scheme comes last, or the command would hide what follows it as a login.
_FORM = (
    "PostgreSQL's address is USER:PASSWORD@HOST:PORT/DATABASE?SETTING=VALUE. Within a part, write @ / % & and a space "
    "as %40 %2F %25 %26 and %20. The password may be left to PGPASSWORD or ~/.pgpass. Start it with postgresql://"
)
_SECONDS_TO_CONNECT = 15


@contextmanager
def connecting(address: str) -> Iterator[Connection]:
    """A connection, with its errors as this package's. Closing it undoes whatever was not committed."""
    settings = _parse_address(address)
    if "PGCONNECT_TIMEOUT" not in os.environ:
        settings.setdefault("connect_timeout", str(_SECONDS_TO_CONNECT))
    settings |= {"client_encoding": "utf8", "fallback_application_name": "stoptables"}
    try:
        # Nothing is prepared, so that a pool of connections may stand in between.
        with closing(psycopg.connect(prepare_threshold=None, **settings)) as connection:
            yield connection
    except (psycopg.Error, UnicodeError) as error:
        message = str(error).strip()
    else:
        return
    for secret in (settings.get("password"), settings.get("sslpassword"), os.environ.get("PGPASSWORD")):
        if secret:
            message = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "...", message)
    # Raised out here, as psycopg's error holds the connection's settings, and would stay attached.
    raise StoptablesError("the export to PostgreSQL failed: " + message.replace("\n\t", "\n"))


def name_database(connection: Connection) -> str:
    """Its address, with no login and no settings."""
    info = connection.info
    host = f"[{info.host}]" if ":" in info.host else quote(info.host, safe="")
    return f"postgresql://{host}:{info.port}/{quote(info.dbname, safe='')}"


def _parse_address(address: str) -> dict[str, Any]:
    rest, settings = address.partition("://")[2], None
    try:
        if _UNAMBIGUOUS.fullmatch(rest):
            settings = conninfo_to_dict(f"postgresql://{rest}")
    except (psycopg.Error, UnicodeError):  # libpq's message quotes the address
        pass
    if settings is None or not re.fullmatch(r"[0-9,]*", str(settings.get("port", ""))):
        raise InputError(_FORM)
    # libpq would try a local socket, and an unset variable in a script would then fill the wrong database.
    if not all(str(settings.get("host") or settings.get("hostaddr") or "").split(",")):
        raise InputError("PostgreSQL's address must name its host, or a socket's folder as in ?host=/run/postgresql")
    return dict(settings)
