"""numba's cache of compiled code, made safe: a cache that is damaged or cannot be written only costs time.

This builds on classes that numba does not promise to keep, so pyproject.toml bounds its version.
"""

import hashlib
import logging
import os
import pickle
import re
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, config, serialize

# A version of a module's compiled code stays if it was used this lately, or is among this many that were used last.
_IN_USE_SECONDS = 24 * 3600
_KEPT_VERSIONS = 3
# The module and function, the digest of its code, the variant, and then what numba adds.
_CACHE_FILE = re.compile(r"(\w+)\.\w+?_([0-9a-f]{16})(_\w+)?-\d+\.py\d+\w*(\.\d+)?\.nb[ic](\.tmp\.\w+)?")

_REMEDY = "Set NUMBA_CACHE_DIR to a folder that you can write to, and that lasts between runs."


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("stoptables").warning(message)


class _ReadOnlyLocator(caching.InTreeCacheLocator):  # type: ignore[misc]
    """The last resort, when no folder can be written: one that may have been filled before, as in an image."""

    def get_cache_path(self) -> str:
        if config.CACHE_DIR:
            return str(Path(config.CACHE_DIR, self.get_suitable_cache_subpath(self._py_file)))
        return str(super().get_cache_path())

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_ReadOnlyLocator":
        return cls(function, file)


class _CheckedEntries(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Machine code is stored with its digest, since damaged code could crash or give wrong numbers."""

    _locator_classes = (
        caching.UserProvidedCacheLocator,
        caching.InTreeCacheLocator,
        caching.UserWideCacheLocator,
        _ReadOnlyLocator,
    )

    def reduce(self, compiled: Any) -> tuple[bytes, bytes]:
        data = serialize.dumps(super().reduce(compiled))
        return hashlib.sha256(data).digest(), data

    def rebuild(self, context: Any, stored: tuple[bytes, bytes]) -> Any:
        digest, data = stored
        if hashlib.sha256(data).digest() != digest:
            raise ValueError("the compiled code does not match its digest")
        return super().rebuild(context, pickle.loads(data))


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _CheckedEntries

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba's own method first imports all that it can compile, for 0.3 s, and the kernels need none of it.
        try:
            compiled = self._load_overload(signature, context)
        except OSError:  # nothing to read; saving will say so if that is for good
            return None
        except Exception:  # unpickling damaged bytes can raise anything
            _warn_once(
                f"The compiled solver in {self.cache_path} is damaged, so it is compiled again. "
                "If this happens again, delete that folder or set NUMBA_CACHE_DIR to another."
            )
            with suppress(OSError):
                self.flush()
            return None
        with suppress(OSError):
            os.utime(self._cache_file._index_path)  # marks it as in use, for `prune`
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self._save_overload(signature, compiled)
        except Exception:  # no folder, a full disk, or a damaged index that could not be replaced
            _warn_once(f"The compiled solver cannot be saved, so every run compiles it again. {_REMEDY}")
        else:
            prune(Path(self.cache_path))


def prune(folder: Path) -> None:
    """Remove the compiled code of other solvers that is no longer used.

    numba gives each installed copy a folder of its own, unless containers have theirs at the same path and
    share a cache. Each of those marks its files whenever it starts, and holds in memory what it has loaded.
    """
    files: dict[tuple[str, str], list[Path]] = defaultdict(list)
    used: dict[str, dict[str, float]] = defaultdict(dict)
    for file in folder.glob("*.nb[ic]*"):
        if name := _CACHE_FILE.fullmatch(file.name):
            module, version = name[1], name[2]
            with suppress(OSError):  # another process may be pruning too
                used[module][version] = max(used[module].get(version, 0), file.stat().st_mtime)
                files[module, version].append(file)
    for module, times in used.items():
        for version in sorted(times, key=times.__getitem__, reverse=True)[_KEPT_VERSIONS:]:
            if time.time() - times[version] > _IN_USE_SECONDS:
                for file in files[module, version]:
                    with suppress(OSError):
                        file.unlink()
