"""Scratch folders outside a dataset. The next run removes any that a killed run left in the same place."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from stoptables.model.errors import StoptablesError
from stoptables.store.system import FileLock, is_own, replace, sync

_NAME = re.compile(r"\.stoptables-[0-9a-f]{24}")
_LOCK = "lock"  # held for as long as the folder is in use


@contextmanager
def staging(target: Path, name: str) -> Iterator[Path]:
    """A path called `name` to make a file or a folder at. It then becomes `target`, so no reader meets half of it."""
    with using_scratch(target.parent) as scratch:
        yield scratch / name
        sync(scratch / name, fully=True)
        if not (scratch / _LOCK).exists():  # a machine that cannot see our lock took the folder for a leftover
            raise StoptablesError(f"{scratch} was removed while it was in use. Try again.")
        replace(scratch / name, target)
    with suppress(PermissionError):  # a folder can be writable and not readable
        sync(target.parent)


@contextmanager
def using_scratch(parent: Path, *, inherited: bool = False) -> Iterator[Path]:
    """A new folder in `parent`, which is removed afterwards. If it is `inherited`, a forked child keeps it too."""
    _remove_leftovers(parent)
    with ExitStack() as cleanup:
        while not _claim(folder := _name_folder(parent), inherited, cleanup):
            pass  # another run took it for a leftover in the moment before it was locked
        yield folder


def _name_folder(parent: Path) -> Path:
    return parent / f".stoptables-{secrets.token_hex(12)}"


def _claim(folder: Path, inherited: bool, cleanup: ExitStack) -> bool:
    folder.mkdir(mode=0o700)
    cleanup.callback(_release, folder, os.getpid())
    try:
        lock = cleanup.enter_context(FileLock(folder / _LOCK, "ab", inherited=inherited))
    except FileNotFoundError:
        return False
    with suppress(OSError):  # where there are no locks, nobody can take the folder either
        return lock.take() and (folder / _LOCK).exists()
    return True


def _release(folder: Path, maker: int) -> None:
    """Of a parent and its children, the last to let go removes it. Where locks cannot tell, its maker does."""
    try:
        _remove_if_unused(folder)
    except OSError:
        if os.getpid() == maker:
            shutil.rmtree(folder, ignore_errors=True)


def _remove_leftovers(parent: Path) -> None:
    with suppress(OSError):
        for folder in [entry for entry in parent.iterdir() if _NAME.fullmatch(entry.name)]:
            with suppress(OSError):
                if not folder.is_symlink() and is_own(folder):
                    _remove_if_unused(folder)


def _remove_if_unused(folder: Path) -> None:
    with FileLock(folder / _LOCK, "ab") as lock:
        if not lock.take():
            return
        # Renamed first, so that a run that is only now claiming it finds all of it gone.
        lock.rename_held(folder, unused := _name_folder(folder.parent))
    shutil.rmtree(unused)
