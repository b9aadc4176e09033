"""Requests to an object store, through obstore.

A failure is an OSError, as it is on a disk. obstore's own messages hold addresses and the store's whole answer,
in which there can be keys and signatures, so only a status and an error code are taken from them.
"""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar
from urllib.parse import urlsplit

from stoptables.model.errors import InputError
from stoptables.model.extras import require_extra
from stoptables.store.unforked import unforked

if TYPE_CHECKING:
    from obstore import PutMode, UpdateVersion
    from obstore.store import ObjectStore, RetryConfig

Item = TypeVar("Item")
Result = TypeVar("Result")

# obstore would try for three minutes, which a person at a prompt takes for a hang.
RETRIES: RetryConfig = {
    "max_retries": 5,
    "retry_timeout": timedelta(seconds=45),
    "backoff": {"init_backoff": timedelta(seconds=0.2), "max_backoff": timedelta(seconds=4), "base": 3},
}
_Purpose = Literal["ask", "download", "upload", "delete"]
# `timeout` caps a whole request, and `read_timeout` a silence. The store is silent throughout an upload.
_PATIENT = {"timeout": "1day", "read_timeout": "30s"}
_TIMEOUTS: dict[_Purpose, dict[str, str]] = {
    "ask": _PATIENT,
    "download": _PATIENT,
    "upload": {"timeout": "10min"},
    "delete": {},
}
_PREFIXES = {"s3": "AWS_", "gs": "GOOGLE_", "az": "AZURE_"}
# obstore reads these from the environment only if it is given none of them.
_CLIENT_SETTINGS = re.compile(
    r"allow_http|allow_invalid_certificates|disable_system_certificates|(connect_|read_|pool_idle_)?timeout"
    r"|default_content_type|http[12]_only|http2_keep_alive_(interval|timeout|while_idle)|http2_max_frame_size"
    r"|pool_max_idle_per_host|proxy_(url|ca_certificate|excludes)|randomize_addresses|user_agent"
)
_AT_ONCE = 8
_ENDPOINTS = {
    "s3": ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"),
    "gs": ("GOOGLE_BASE_URL",),
    "az": ("AZURE_STORAGE_ENDPOINT", "AZURE_ENDPOINT"),
}
_ENDPOINT = re.compile(r"https?://([\w.-]+|\[[0-9a-fA-F:]+\])(:\d{1,5})?(/[\w./%~-]*)?", re.ASCII)
_S3_HEADERS = ("AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN", "AWS_REGION", "AWS_DEFAULT_REGION")
_SETTINGS = {
    "s3": "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_REGION and AWS_ENDPOINT_URL",
    "gs": "GOOGLE_APPLICATION_CREDENTIALS",
    "az": "AZURE_STORAGE_ACCOUNT_NAME and AZURE_STORAGE_ACCOUNT_KEY",
}
# What obstore's message holds, and then the cause and its cure.
_CAUSES = {
    r"redirect without LOCATION|<Code>(PermanentRedirect|AuthorizationHeaderMalformed|IllegalLocationConstraint)": (
        "it is in another region. Set AWS_REGION to the bucket's own."
    ),
    r"InvalidCertificate": (
        "the server's certificate is not trusted, has expired or is for another host. To trust your own authority, "
        "name its certificate with SSL_CERT_FILE. AWS_CA_BUNDLE is not read."
    ),
    r"<Code>RequestTimeTooSkewed": "this machine's clock is too far from the store's. Set it right.",
    r"Unable to (decode|open) service account": (
        "GOOGLE_APPLICATION_CREDENTIALS must name the file of a service account or an authorized user. "
        "That of an external_account cannot be read."
    ),
    r"Generic Config error": "a setting {prefix}... has a bad value. A time has a unit, as in {prefix}TIMEOUT=90s.",
    r"Generic HTTP client error": "{prefix}PROXY_URL, or a certificate that a setting names, is malformed.",
    r"BadScheme": "its endpoint is http://, which {prefix}ALLOW_HTTP forbids.",
}
NO_CONDITIONS = "the store lacks conditional puts, without which two builds could undo each other's work"


@dataclass(frozen=True)
class Entry:
    bytes: int
    written: float  # seconds since the epoch, by the store's clock


@dataclass(frozen=True)
class Stored:
    data: bytes
    version: UpdateVersion


class Objects:
    """The objects of one bucket, by their whole keys."""

    def __init__(self, scheme: str, bucket: str) -> None:
        require_extra("cloud")
        self._scheme, self.address = scheme, f"{scheme}://{bucket}"
        self._clients: dict[_Purpose, ObjectStore] = {}
        _check_settings(scheme)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_clients": {}}

    @unforked
    def read(self, key: str) -> Stored | None:
        try:
            with self._asking(key) as client:
                answer = client.get(key)
                version: UpdateVersion = {"e_tag": answer.meta["e_tag"]}
                if answer.meta["version"]:  # obstore refuses None here
                    version["version"] = answer.meta["version"]
                return Stored(bytes(answer.bytes()), version)
        except FileNotFoundError:
            return None

    @unforked
    def read_clock(self, key: str) -> float:
        """The store's time, which it tells only as when an object was written. So this writes an empty one."""
        with self._asking(key) as client:
            client.put(key, b"")
            return client.head(key)["last_modified"].timestamp()

    @unforked
    def download(self, key: str, target: Path) -> None:
        with target.open("wb") as file:
            file.writelines(self._stream(key))

    def _stream(self, key: str) -> Iterator[bytes]:
        with self._asking(key, "download") as client:
            yield from client.get(key).stream(2**20)

    @unforked
    def list_below(self, folder: str) -> dict[str, Entry]:
        """Every object below a folder, whose key is empty or ends in /, by the rest of its key."""
        with self._asking(folder) as client:
            found = client.list(folder or None).collect()
        entries = {one["path"]: Entry(one["size"], one["last_modified"].timestamp()) for one in found}
        return {key.removeprefix(folder): entry for key, entry in entries.items() if key.startswith(folder)}

    @unforked
    def list_names(self, folder: str) -> set[str]:
        """The names of the objects and folders directly in a folder."""
        with self._asking(folder) as client:
            found = client.list_with_delimiter(folder or None)
        keys = [*found["common_prefixes"], *(one["path"] for one in found["objects"])]
        return {key.removeprefix(folder) for key in keys if key.startswith(folder)}

    @unforked
    def put(self, key: str, content: bytes | Path) -> None:
        """In one request, as a killed upload in parts would leave them hidden in the bucket."""
        with self._asking(key, "upload") as client:
            client.put(key, content, use_multipart=False)

    @unforked
    def put_if(self, key: str, data: bytes, version: UpdateVersion | None) -> bool:
        """Put it only if the object is still that version, or with None if there is no such object."""
        from obstore.exceptions import AlreadyExistsError, PreconditionError

        mode: PutMode = version or "create"
        with self._asking(key) as client:
            try:
                client.put(key, data, mode=mode)
            except (AlreadyExistsError, PreconditionError):
                return False
        return True

    @unforked
    def copy(self, source: str, key: str) -> None:
        """The store does this by itself, with no download."""
        with self._asking(source, "upload") as client:
            client.copy(source, key)

    @unforked
    def delete(self, keys: Sequence[str]) -> None:
        def delete_one(key: str) -> None:
            try:
                with self._asking(key, "delete") as client:
                    client.delete(key)
            except FileNotFoundError:
                pass

        run_together(delete_one, keys)

    @contextmanager
    def _asking(self, key: str, purpose: _Purpose = "ask") -> Iterator[ObjectStore]:
        try:
            yield self._connect(purpose)
        except BaseException as error:
            # obstore panics at some bad settings, and that is no Exception.
            if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
                raise
            raise self._explain(error, key, purpose) from None

    def _connect(self, purpose: _Purpose) -> ObjectStore:
        from obstore.store import from_url

        if purpose not in self._clients:
            options: Any = _TIMEOUTS[purpose] | _read_client_settings(self._scheme)
            if any(os.environ.get(name, "").startswith("http://") for name in _ENDPOINTS[self._scheme]):
                options.setdefault("allow_http", "true")
            # A download resumes by a retry, however long it has run.
            retries: Any = RETRIES | {"retry_timeout": timedelta(days=1)} if purpose == "download" else RETRIES
            # Some stores lack bulk deletes, and the others hide a refusal inside their answer of 200.
            config: Any = {"disable_bulk_delete": True} if self._scheme == "s3" else {}
            self._clients[purpose] = from_url(self.address, config=config, client_options=options, retry_config=retries)
        return self._clients[purpose]

    def _explain(self, error: BaseException, key: str, purpose: _Purpose) -> OSError:
        text, address, advice = str(error), f"{self.address}/{key}", f"Check {_SETTINGS[self._scheme]}."
        found = re.search(r"status code: (\d{3})", text)
        status = int(found[1]) if found else None
        code = found[1] if (found := re.search(r"<Code>([A-Za-z]{1,50})</Code>", text)) else None
        answer = " ".join(str(part) for part in (status, code) if part)
        if re.search(r"/latest/api/token|/latest/meta-data|/computeMetadata/|/identity/oauth2/", text):
            return PermissionError(f"found no credentials for {self.address}. {advice}")
        if code in ("NoSuchBucket", "ContainerNotFound"):
            return OSError(f"there is no bucket {self.address}. Make it first, or check its name.")
        if isinstance(error, FileNotFoundError):
            return FileNotFoundError(errno.ENOENT, "no such object", address)
        for sign, cause in _CAUSES.items():
            if re.search(sign, text):
                return OSError(f"cannot use {self.address}: {cause.format(prefix=_PREFIXES[self._scheme])}")
        if status in (401, 403) and purpose == "delete":
            return PermissionError(
                f"deleting {address} was refused ({answer}). A build needs the right to delete in its folder, "
                "which in S3 is s3:DeleteObject."
            )
        if status in (401, 403):
            return PermissionError(f"access to {address} was refused ({answer}). {advice}")
        if status == 501 or isinstance(error, NotImplementedError):
            return OSError(f"{NO_CONDITIONS}, or something else that was asked of {address}")
        if status:
            return OSError(f"the store answered {answer} for {address}. {advice}")
        if re.search(r"error sending request|timed out|body error|error decoding response", text):
            return self._explain_lost(timed_out=bool(re.search("timed out|TimedOut", text)))
        return OSError(f"cannot use {address} ({type(error).__name__}). {advice}")

    def _explain_lost(self, timed_out: bool) -> ConnectionError:
        prefix, settings = _PREFIXES[self._scheme], _SETTINGS[self._scheme]
        hosts = [urlsplit(os.environ[name]).netloc for name in _ENDPOINTS[self._scheme] if name in os.environ]
        at = f" at {hosts[0].rpartition('@')[2]}" if hosts else ""
        through = f", through {prefix}PROXY_URL," if os.environ.get(f"{prefix}PROXY_URL") else ""
        why = f"It timed out: see {prefix}TIMEOUT and {prefix}READ_TIMEOUT." if timed_out else f"Check {settings}."
        return ConnectionError(f"the connection to {self.address}{at}{through} failed or was lost. Try again. {why}")


def _read_client_settings(scheme: str) -> dict[str, str]:
    prefix = _PREFIXES[scheme]
    given = {name.removeprefix(prefix).lower(): text for name, text in os.environ.items() if name.startswith(prefix)}
    return {name: text for name, text in given.items() if text and _CLIENT_SETTINGS.fullmatch(name)}


def _check_settings(scheme: str) -> None:
    """obstore panics at these mistakes. A setting's value may be a secret, so only its name is given."""
    for name in _ENDPOINTS[scheme]:
        if name in os.environ and not _ENDPOINT.fullmatch(os.environ[name]):
            raise InputError(f"{name} must be an address such as https://host or http://host:9000, with no login")
    for name in _S3_HEADERS if scheme == "s3" else ():
        if re.search(r"[^!-~]", os.environ.get(name, "")):
            raise InputError(f"{name} holds a space, a line break or another character that it cannot have")


def run_together(request: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Several requests at a time. After a failure none is started, and those under way are waited for."""
    listed = list(items)
    if len(listed) <= 1:
        return list(map(request, listed))
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        return list(pool.map(request, listed))
