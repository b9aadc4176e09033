"""Changing a dataset in a bucket. Nothing can be locked there, so writers race, and a put of `current` decides.

That put succeeds only if `current` is as the writer read it. Two kinds of mark stand beside it:

work/NAME.draft  the manifest of a snapshot that is being made or removed, so the files that are ours to delete
work/NAME.left   written as the snapshot stops being current, which starts its grace period

A clean-up must not delete what another writer is about to make current. So it marks its snapshots as drafts, then
changes `current` by a blank line, and only then deletes. A writer that read `current` earlier now loses. One that
reads it later makes a snapshot of its own, or goes back to one that is no draft.
"""

import logging
import random
import secrets
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from stoptables.model.errors import BusyError, InputError, StoptablesError, failing, quote
from stoptables.store.backend import CURRENT, LOCK, SNAPSHOTS, WORK, Snapshot, Writer, name_next, sort_snapshots
from stoptables.store.bucket import Bucket, BucketSnapshot, GoneError
from stoptables.store.cache import make_cache
from stoptables.store.manifest import MANIFEST, File, Manifest, decode_manifest, encode
from stoptables.store.objects import NO_CONDITIONS, Stored, run_together
from stoptables.store.scratch import using_scratch

_MARKS = ("draft", "left")


class _LostError(Exception):
    """Another writer came first."""


def race(bucket: Bucket, change: Callable[[Writer], None], wait: float) -> None:
    """All attempts share a work folder, so a later one reuses what an earlier one solved."""
    deadline = time.monotonic() + wait
    with using_scratch(make_cache()) as workplace:
        while True:
            with suppress(_LostError, GoneError):
                return change(BucketWriter(bucket, workplace))
            if time.monotonic() >= deadline:
                raise BusyError(f"another build changed {bucket} first, so this one did not. Try again, or add --wait.")
            logging.getLogger("stoptables").info("Another build changed %s first. Going again.", bucket)
            time.sleep(random.uniform(0, 0.5))  # or two losers would meet again


class BucketWriter(Writer):
    def __init__(self, bucket: Bucket, workplace: Path) -> None:
        self._bucket, self._objects, self.workplace = bucket, bucket.objects, workplace
        self._pointer, self._prepared = bucket.read(CURRENT), False
        self._own: str | None = None  # the snapshot that it has uploaded

    def prepare(self) -> None:
        """Mark the place as a dataset. Some stores ignore a put's condition, so try two that must fail."""
        if not self._prepared:
            key = self._bucket.prefix + LOCK
            created_twice = self._objects.put_if(key, b"", None) and self._objects.put_if(key, b"", None)
            if created_twice or self._objects.put_if(key, b"", {"e_tag": f'"{"0" * 32}"', "version": "1"}):
                raise StoptablesError(f"cannot change {self._bucket}: {NO_CONDITIONS}. Use a store that has them.")
            self._prepared = True

    def name_snapshot(self, now: datetime) -> str:
        return name_next(self._survey()[0], now)

    def publish(self, manifest: Manifest, sources: Mapping[str, Path | File], before: Snapshot | None) -> None:
        name, data = manifest.snapshot, encode(manifest)
        home = self._bucket.enter(SNAPSHOTS, name)

        def send(path: str) -> None:
            if isinstance(source := sources[path], Path):
                return self._objects.put(home.prefix + path, source)
            assert isinstance(before, BucketSnapshot)
            try:
                return self._objects.copy(before.home.prefix + source.path, home.prefix + path)
            except FileNotFoundError:
                self._renew_pointer()  # the build that came first may have removed it
                raise

        self.prepare()
        self._renew_pointer()
        self._claim(name, data)
        try:
            run_together(send, sources)
            self._objects.put(home.prefix + MANIFEST, data)
            self._leave()
        except BaseException:
            self._discard(name, manifest)
            raise
        self._own = name
        if not self._point_at(name):
            self._discard(name, manifest)
            raise _LostError
        with suppress(OSError):  # it is published all the same, and the next writer removes the draft
            self._objects.delete([self._mark(name, "draft")])

    def switch(self, name: str) -> None:
        self.prepare()
        self._leave()
        if not self._point_at(name):
            raise _LostError

    def retire(self, keep: int, grace: float) -> None:
        # A put whose answer was lost looks like another writer's, so a clean-up that loses goes once more.
        if not self._try_retiring(keep, grace):
            self._try_retiring(keep, grace)

    def _try_retiring(self, keep: int, grace: float) -> bool:
        """An unpublished upload has a grace period too, from when anything of it was last written."""
        pointer = self._bucket.read(CURRENT)
        current, (written, marks) = self._bucket.name_current(pointer), self._survey()
        if not pointer or not current:
            return True
        if f"{current}.draft" in marks:  # its build was killed just after it had won
            self._objects.delete([self._mark(current, "draft")])
        old = written.keys() - self._bucket.list_kept(current, keep)
        if old and grace:
            now = self._objects.read_clock(self._bucket.prefix + LOCK)
            old = {name for name in old if now - written[name] >= grace}
        doomed = {name: manifest for name in sorted(old) if (manifest := self._condemn(name))}
        if not doomed:
            return True
        self.prepare()
        if not self._objects.put_if(self._bucket.prefix + CURRENT, pointer.data + b"\n", pointer.version):
            return False
        for name, manifest in doomed.items():
            self._remove(name, manifest)
        return True

    def _mark(self, name: str, kind: str) -> str:
        return f"{self._bucket.prefix}{WORK}/{name}.{kind}"

    def _survey(self) -> tuple[dict[str, float], set[str]]:
        """The snapshots, whole or not, each with when anything of it was last written; and the marks."""
        files, marks = (self._bucket.enter(folder).list_objects() for folder in (SNAPSHOTS, WORK))
        entries = [(path.partition("/")[0], entry) for path, entry in files.items()]
        entries += [(path.partition(".")[0], entry) for path, entry in marks.items() if path.endswith(_MARKS)]
        written = {name: entry.written for name, entry in sorted(entries, key=lambda one: one[1].written)}
        return {name: written[name] for name in sort_snapshots(written)}, set(marks)

    def _name_current(self, pointer: Stored | None) -> str | None:
        """None if it is damaged, which a rollback mends."""
        with suppress(StoptablesError):
            return self._bucket.name_current(pointer)
        return None

    def _renew_pointer(self) -> None:
        """Before an upload starts, a clean-up's blank line is no reason to lose."""
        pointer = self._bucket.read(CURRENT)
        if self._name_current(pointer) != self._name_current(self._pointer):
            raise _LostError
        self._pointer = pointer

    def _claim(self, name: str, manifest: bytes) -> None:
        """Two builds in the same second choose the same name, and only one may write under it."""
        draft = self._mark(name, "draft")
        # A put that is sent again meets its own object. Random white space tells it from a rival's equal manifest.
        signed = manifest + bytes(secrets.choice(b" \t") for _ in range(96))
        if not self._objects.put_if(draft, signed, None):
            found = self._objects.read(draft)
            if not found or found.data != signed:
                raise _LostError
        if self._bucket.enter(SNAPSHOTS, name).list_objects():  # the other has finished already
            self._objects.delete([draft])
            raise _LostError

    def _leave(self) -> None:
        if leaving := self._name_current(self._pointer):
            self._objects.put(self._mark(leaving, "left"), b"")
            self._objects.delete([self._mark(leaving, "draft")])

    def _point_at(self, name: str) -> bool:
        text, version = f"{SNAPSHOTS}/{name}\n".encode(), self._pointer.version if self._pointer else None
        self.switching_to = name
        try:
            # If the answer to a put is lost, it is sent again, and then fails because it had succeeded.
            done = self._objects.put_if(self._bucket.prefix + CURRENT, text, version)
            self._switched = done or self._became_current(name)
        except OSError as error:
            raise OSError(f"{error} `stoptables status` tells whether {name} became current.") from None
        if not self._switched:
            self.switching_to = None
        return self._switched

    def _became_current(self, name: str) -> bool:
        """A new snapshot that has been left was current too, and is replaced already."""
        if self._name_current(self._bucket.read(CURRENT)) == name:
            return True
        return name == self._own and self._objects.read(self._mark(name, "left")) is not None

    def _condemn(self, name: str) -> Manifest | None:
        """Make it a draft. None if no manifest can say which of its files are ours."""
        home, key = self._bucket.enter(SNAPSHOTS, name), self._mark(name, "draft")
        draft = self._objects.read(key)
        if not (stored := draft or home.read(MANIFEST)):
            self._objects.delete([self._mark(name, "left")])
            return None
        try:
            manifest = decode_manifest(stored.data, str(home))
        except StoptablesError:
            return None
        if not draft:
            self._objects.put(key, stored.data)
        return manifest

    def _discard(self, name: str, manifest: Manifest) -> None:
        with suppress(OSError):  # a later build clears what is left
            self._remove(name, manifest)

    def _remove(self, name: str, manifest: Manifest) -> None:
        home = self._bucket.enter(SNAPSHOTS, name)
        self._objects.delete([home.prefix + MANIFEST])
        self._objects.delete([*(home.prefix + file.path for file in manifest.files), self._mark(name, "left")])
        self._objects.delete([self._mark(name, "draft")])


@failing("the export failed")
def upload_snapshot(snapshot: Snapshot, address: str) -> str:
    """Copy a snapshot to an empty folder of a bucket, where `--tables` can read it. Returns that folder's address.

    The manifest goes last, so the copy opens whole or not at all. One that was cut short can be run again.
    """
    target, files = Bucket.parse(address), list(snapshot.manifest.files)
    target.require_outside_snapshots()
    if snapshot.dataset and f"{target}/".startswith(f"{snapshot.dataset}/"):
        raise InputError(f"{target} is inside the dataset; export to another place")
    names = target.objects.list_names(target.prefix) - {file.table for file in files}
    if others := names or target.list_objects().keys() - {file.path for file in files}:
        raise InputError(f"{target} holds {quote(min(others))}, and an export needs an empty folder")
    snapshot.require_intact(deep=True)
    run_together(lambda file: target.objects.put(target.prefix + file.path, snapshot.fetch(file)), files)
    target.objects.put(target.prefix + MANIFEST, encode(snapshot.manifest))
    return str(target)
