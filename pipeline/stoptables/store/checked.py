"""For readers that need only some of a snapshot's files, and must not take damage for data."""

from pathlib import Path

from stoptables.store.backend import Snapshot
from stoptables.store.manifest import File


def fetch_checked(snapshot: Snapshot, file: File) -> Path:
    """A path on this machine to the file, once it has matched its digest."""
    path = snapshot.fetch(file)
    if fault := file.fault(path, deep=True):
        snapshot.refuse(file.path, fault)
    return path
