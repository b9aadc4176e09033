"""Local copies of a bucket's files.

CACHE/files/DIGEST       every file that was fetched; those used longest ago go when there are too many
CACHE/.stoptables-…/     a mirror for each open snapshot, with hard links to the files that it has asked for

A mirror's link keeps the bytes, so a process can evict any file without asking who reads it.
"""

import errno
import os
import secrets
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from stoptables.model.errors import InputError
from stoptables.model.notation import parse_number
from stoptables.model.paths import parse_path
from stoptables.store.manifest import DIGEST, File
from stoptables.store.scratch import using_scratch
from stoptables.store.system import link_or_copy, replace

_DEFAULT_MEGABYTES = 2000


def make_cache() -> Path:
    if given := os.environ.get("STOPTABLES_CACHE"):
        cache = parse_path("STOPTABLES_CACHE", given).absolute()
    else:
        from platformdirs import user_cache_path

        cache = user_cache_path("stoptables", appauthor=False)
    try:
        cache.mkdir(0o700, parents=True, exist_ok=True)
        (cache / "files").mkdir(exist_ok=True)
        if not os.access(cache, os.W_OK):
            raise PermissionError(errno.EACCES, "it cannot be written")
    except OSError as error:
        advice = "Name another folder with STOPTABLES_CACHE."
        raise OSError(f"cannot keep a cache in {cache}: {error.strerror}. {advice}") from None
    return cache


def _read_limit() -> float:
    megabytes = parse_number("STOPTABLES_CACHE_MB", os.environ.get("STOPTABLES_CACHE_MB") or _DEFAULT_MEGABYTES)
    if megabytes < 0:
        raise InputError("STOPTABLES_CACHE_MB must be 0 or more")
    return megabytes * 10**6


class Mirror:
    """A folder laid out like one snapshot. A file appears in it whole, and only once it has matched its digest."""

    def __init__(self, inherited: bool) -> None:
        self._limit, cache, cleanup = _read_limit(), make_cache(), ExitStack()
        self._files = cache / "files"
        self._scratch = cleanup.enter_context(using_scratch(cache, inherited=inherited))
        self.folder = self._scratch / "snapshot"
        self.close: Callable[[], object] = weakref.finalize(self, cleanup.close)

    def write(self, path: str, data: bytes) -> None:
        with self._drafting() as draft:
            draft.write_bytes(data)
            self._place(draft, path)

    def take_cached(self, file: File) -> bool:
        """Bring in the cache's copy, and say whether it had a sound one."""
        with suppress(FileNotFoundError), self._drafting() as draft:
            link_or_copy(self._files / file.sha256, draft)
            if not file.fault(draft, deep=True):
                with suppress(OSError):
                    os.utime(self._files / file.sha256)  # it was used just now
                self._place(draft, file.path)
                return True
        return False

    def take_download(self, file: File, download: Callable[[Path], None]) -> str | None:
        """Bring in what `download` writes at a path, and cache it; or say what is wrong with it."""
        with self._drafting() as draft, self._drafting() as twin:
            download(draft)
            if fault := file.fault(draft, deep=True):
                return fault
            with suppress(OSError):  # that only costs the next reader a download
                link_or_copy(draft, twin)
                twin.replace(self._files / file.sha256)
            if not (self.folder / file.path).exists():
                self._place(draft, file.path)
        return None

    def evict(self) -> None:
        """Bring the cache within its limit."""
        found = []
        with suppress(OSError):
            for entry in self._files.iterdir():
                with suppress(OSError):  # another process may be evicting too
                    if DIGEST.fullmatch(entry.name):
                        found.append((entry.stat(), entry))
        excess = sum(stat.st_size for stat, _ in found) - self._limit
        for stat, entry in sorted(found, key=lambda one: one[0].st_mtime_ns):
            if excess > 0:
                with suppress(OSError):
                    entry.unlink(missing_ok=True)
                    excess -= stat.st_size

    @contextmanager
    def _drafting(self) -> Iterator[Path]:
        self._scratch.mkdir(parents=True, exist_ok=True)  # a user may empty a cache at any time
        draft = self._scratch / secrets.token_hex(12)
        try:
            yield draft
        finally:
            with suppress(OSError):
                draft.unlink()

    def _place(self, draft: Path, path: str) -> None:
        (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
        replace(draft, self.folder / path)
