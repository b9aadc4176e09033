"""Rows in key order, read a few at a time, so that two tables of any size can be walked side by side."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import TypeAlias

import polars as pl

from stoptables.store.manifest import File
from stoptables.store.parquet import CheckedFile, make_schema
from stoptables.store.snapshots import Snapshot

Key: TypeAlias = tuple[str | int, ...]


class Stream:
    """Frames whose rows ascend by the columns `order`. Rows that tie may lie in several frames."""

    def __init__(self, frames: Iterable[pl.DataFrame], order: Sequence[str], empty: pl.DataFrame) -> None:
        self._frames, self._order, self._held = (frame for frame in frames if len(frame)), list(order), empty

    def peek(self) -> Key | None:
        """The key of the last row in hand; None once all rows are taken."""
        if self._held.is_empty() and not self._read_more():
            return None
        return self._held[-1].select(self._order).row(0)

    def take(self, last: Key) -> pl.DataFrame:
        """The rows up to this key, inclusive."""
        while (reached := self.peek()) is not None and reached <= last and self._read_more():
            pass
        within = pl.lit(True)
        for name, value in reversed(list(zip(self._order, last, strict=True))):
            within = (pl.col(name) < value) | ((pl.col(name) == value) & within)
        count = self._held.select(within.sum()).item()
        taken, self._held = self._held.head(count), self._held.slice(count)
        return taken

    def map(self, change: Callable[[pl.DataFrame], pl.DataFrame]) -> "Stream":
        """The same rows, after a change that keeps their order."""
        return Stream(map(change, chain([self._held], self._frames)), self._order, self._held.clear())

    def _read_more(self) -> bool:
        frame = next(self._frames, None)
        if frame is not None:
            self._held = pl.concat([self._held, frame], rechunk=True)
        return frame is not None


def read_stream(snapshot: Snapshot, files: Sequence[File], table: str, names: Sequence[str], depth: int) -> Stream:
    """These columns of a partition's files of one table. The first `depth` of them give the order."""
    frames = (pl.DataFrame(group) for file in files for group in CheckedFile(snapshot, file).read_groups(names))
    return Stream(frames, names[:depth], pl.DataFrame(make_schema(table).empty_table().select(names)))


def align(old: Stream, new: Stream) -> Iterator[tuple[Key, pl.DataFrame, pl.DataFrame]]:
    """Runs of keys, each with its last key and all the rows that either stream has in it."""
    while reached := [key for key in (old.peek(), new.peek()) if key is not None]:
        last = min(reached)
        yield last, old.take(last), new.take(last)
