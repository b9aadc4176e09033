"""Run a script, given as the first argument, with what Windows lacks taken away, and what it forbids refused."""

import errno
import os
import signal
import sys
from pathlib import Path

import filelock  # noqa: F401 (loaded first, so that its flock stands in for its LockFileEx on Windows)
import psutil

_process, _read_only = psutil.Process(), set()
_open, _fsync = os.open, os.fsync


def _open_no_folder(path, flags, *rest, **options):
    if not options and sys._getframe(1).f_globals["__name__"] != "shutil" and Path(path).is_dir():
        raise PermissionError(errno.EACCES, "a folder cannot be opened", path)
    descriptor = _open(path, flags, *rest, **options)
    (_read_only.discard if flags & (os.O_WRONLY | os.O_RDWR) else _read_only.add)(descriptor)
    return descriptor


def _sync_only_writable(descriptor):
    if descriptor in _read_only:
        raise OSError(errno.EBADF, "a file that is open for reading cannot be synced")
    _fsync(descriptor)


def _unless_open(operation):
    def call(*paths, **options):
        for path in (Path(path).parent.resolve() / Path(path).name for path in paths):
            if path.name.startswith(".filelock-"):  # only the stand-in makes these
                continue
            if any(Path(file.path).is_relative_to(path) for file in _process.open_files()):
                raise PermissionError(errno.EACCES, "it is in use", str(path))
        if len(paths) == 2 and Path(paths[1]).is_dir():
            raise PermissionError(errno.EACCES, "a folder cannot be replaced", str(paths[1]))
        return operation(*paths, **options)

    return call


def _refuse_link(*_, **__):
    raise OSError(errno.EINVAL, "a required privilege is not held")


sys.modules.update(fcntl=None, resource=None, termios=None)
os.open, os.fsync, os.symlink, os.link = _open_no_folder, _sync_only_writable, _refuse_link, _refuse_link
os.replace, os.rename, os.unlink = map(_unless_open, (os.replace, os.rename, os.unlink))
for _name in ("fork", "register_at_fork", "geteuid", "sched_getaffinity"):
    vars(os).pop(_name, None)
for _name in ("SIGKILL", "SIGHUP", "SIGPIPE", "SIGALRM"):
    delattr(signal, _name)

exec(sys.argv.pop(1))
