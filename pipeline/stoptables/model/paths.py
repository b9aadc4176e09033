"""Paths as users give them. An address, such as s3://bucket/x, is never taken for one."""

import os
import re
from pathlib import Path

from stoptables.model.errors import InputError

# A Path folds s3://bucket to s3:/bucket, so one slash counts. One letter before the colon is a drive.
_ADDRESS = re.compile(r"\s*([a-z][a-z0-9+.-]+)(?::+[a-z][a-z0-9+.-]*)*:(?:[/\\]|\Z)", re.IGNORECASE)
# A password can hold any character, so all up to a line's last @ goes, and so does a query.
_LOGIN = re.compile(r"(?<=[a-z0-9]{2})(://?).*@", re.IGNORECASE)
_QUERY = re.compile(r"(?<=[a-z0-9]{2})(://?[^\s?#]{0,2000}[?#])\S+", re.IGNORECASE)


def parse_path(what: str, given: str | os.PathLike[str]) -> Path:
    """The path that a user gave for `what`. Call this before joining it to a folder, which would hide an address."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{what} must be a path, not a {type(given).__name__}")
    if address := _ADDRESS.match(os.fspath(given)):
        # Any part but the scheme could be a secret.
        raise InputError(
            f"{what} must be a path on this machine, not an address ({address[1]}://...). "
            "If a folder really has such a name, give its absolute path."
        )
    return Path(given)


def hide_secrets(text: str) -> str:
    """The text without the login and the query of any address in it."""
    return _QUERY.sub(r"\1...", _LOGIN.sub(r"\1...@", text))
