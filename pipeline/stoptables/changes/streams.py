"""Rows in key order, read a few at a time, so that two tables of any size can be walked side by side."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import polars as pl
import pyarrow.parquet as pq

from stoptables.results.schema import TABLES
from stoptables.store.manifest import File
from stoptables.store.snapshots import Snapshot

Key: TypeAlias = tuple[int, ...]

_BATCH_ROWS = 32768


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

    def _read_more(self) -> bool:
        frame = next(self._frames, None)
        if frame is not None:
            self._held = pl.concat([self._held, frame], rechunk=True)
        return frame is not None


def read_stream(snapshot: Snapshot, files: Sequence[File], table: str, names: Sequence[str], depth: int) -> Stream:
    """These columns of a partition's files of one table. The first `depth` of them give the order."""
    types = {c.name: pl.Int64 if c.type == "BIGINT" else pl.Float64 for c in TABLES[table].in_files}

    def read_frames() -> Iterator[pl.DataFrame]:
        for file in files:
            with snapshot.fetch_checked(file).open("rb") as opened:
                parquet = pq.ParquetFile(opened, pre_buffer=False)
                yield from map(pl.DataFrame, parquet.iter_batches(_BATCH_ROWS, columns=names, use_threads=False))

    return Stream(read_frames(), names[:depth], pl.DataFrame(schema={name: types[name] for name in names}))


def align(old: Stream, new: Stream) -> Iterator[tuple[Key, pl.DataFrame, pl.DataFrame]]:
    """Runs of keys, each with its last key and all the rows that either stream has in it."""
    while reached := [key for key in (old.peek(), new.peek()) if key is not None]:
        last = min(reached)
        yield last, old.take(last), new.take(last)
