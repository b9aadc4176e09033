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
from typing import TYPE_CHECKING, Any, TypeVar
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
_UPLOAD_TIMEOUT = timedelta(minutes=10)  # other requests have obstore's 30 seconds, and a download resumes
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
        self._clients: dict[bool, ObjectStore] = {}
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
    def download(self, key: str, target: Path) -> None:
        with target.open("wb") as file:
            file.writelines(self._stream(key))

    def _stream(self, key: str) -> Iterator[bytes]:
        with self._asking(key) as client:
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
        with self._asking(key, uploading=True) as client:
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
        with self._asking(source, uploading=True) as client:
            client.copy(source, key)

    @unforked
    def delete(self, keys: Sequence[str]) -> None:
        def delete_one(key: str) -> None:
            try:
                with self._asking(key) as client:
                    client.delete(key)
            except FileNotFoundError:
                pass

        run_together(delete_one, keys)

    @contextmanager
    def _asking(self, key: str, *, uploading: bool = False) -> Iterator[ObjectStore]:
        try:
            yield self._connect(uploading)
        except BaseException as error:
            # obstore panics at some bad settings, and that is no Exception.
            if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
                raise
            raise self._explain(error, key) from None

    def _connect(self, uploading: bool) -> ObjectStore:
        from obstore.store import from_url

        if uploading not in self._clients:
            options: Any = {"timeout": _UPLOAD_TIMEOUT} if uploading else {}
            if any(os.environ.get(name, "").startswith("http://") for name in _ENDPOINTS[self._scheme]):
                options["allow_http"] = True
            self._clients[uploading] = from_url(self.address, client_options=options, retry_config=RETRIES)
        return self._clients[uploading]

    def _explain(self, error: BaseException, key: str) -> OSError:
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
        if status in (401, 403):
            return PermissionError(f"access to {address} was refused ({answer}). {advice}")
        if status == 501 or isinstance(error, NotImplementedError):
            return OSError(f"{NO_CONDITIONS}, or something else that was asked of {address}")
        if status:
            return OSError(f"the store answered {answer} for {address}. {advice}")
        if re.search(r"error sending request|timed out|body error|error decoding response", text):
            hosts = [urlsplit(os.environ[name]).netloc for name in _ENDPOINTS[self._scheme] if name in os.environ]
            at = f" at {hosts[0].rpartition('@')[2]}" if hosts else ""
            return ConnectionError(f"the connection to {self.address}{at} failed or was lost. Try again. {advice}")
        return OSError(f"cannot use {address} ({type(error).__name__}). {advice}")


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
