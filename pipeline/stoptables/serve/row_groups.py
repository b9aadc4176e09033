"""A cell's rows, read straight from a Parquet file by decoding the row groups that can hold them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from stoptables.results.schema import SIZES
from stoptables.serve.cache import Cache
from stoptables.store.manifest import File
from stoptables.store.parquet import CheckedFile
from stoptables.store.snapshots import Snapshot

# A structured array, with a field for each column. Whole numbers have the narrowest type that holds them.
Records: TypeAlias = NDArray[np.void]

_TYPES = {pa.int64(): np.int64, pa.float64(): np.float64}
_GROUP_OVERHEAD = 2000  # bytes of Python's objects


class RowGroup:
    """A decoded row group. It holds the key of each cell once, and the other columns as packed records."""

    def __init__(self, table: pa.Table, columns: Sequence[str]) -> None:
        n, k, picks = (_to_numpy(table[name]) for name in SIZES)
        changes = (n[1:] != n[:-1]) | (k[1:] != k[:-1]) | (picks[1:] != picks[:-1])
        starts = np.concatenate([[0], changes.nonzero()[0] + 1])
        values = {name: _to_numpy(table[name]) for name in columns}
        records = np.empty(len(n), [(name, _find_narrowest(column)) for name, column in values.items()])
        for name, column in values.items():
            records[name] = column
        self._type, self._bytes = records.dtype, records.tobytes()
        # `bisect` searches a memoryview many times quicker than an array.
        self._n, self._k_and_picks = n[starts].data, (k[starts] << 32 | picks[starts]).data
        self._offsets = (np.append(starts, len(n)) * records.itemsize).data
        self.size = len(self._bytes) + 3 * starts.nbytes + _GROUP_OVERHEAD

    def find(self, n: int, k: int, picks: int) -> Records | None:
        """A copy of the cell's rows, which cannot be written to and does not keep the group in memory."""
        first = bisect_left(self._n, n)
        last = bisect_right(self._n, n, first)
        place = bisect_left(self._k_and_picks, wanted := k << 32 | picks, first, last)
        if place == last or self._k_and_picks[place] != wanted:
            return None
        return np.frombuffer(self._bytes[self._offsets[place] : self._offsets[place + 1]], self._type)

    def list_cells(self) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64], Records]:
        """For a table with one row a cell: n, k, picks and the rows."""
        k, picks = np.divmod(self._k_and_picks, 1 << 32)
        return np.asarray(self._n), k, picks, np.frombuffer(self._bytes, self._type)


class _Extent(NamedTuple):
    """The least and the greatest values in a row group, from the file's footer."""

    n_from: int
    n_to: int
    k_from: int
    k_to: int
    picks_from: int
    picks_to: int
    t_from: int
    t_to: int
    rows: int


class CellFile:
    """One file of a table whose rows are in order of n, k and picks."""

    def __init__(self, snapshot: Snapshot, file: File, columns: Sequence[str], cache: Cache[RowGroup]) -> None:
        self._file, self._columns, self._cache = CheckedFile(snapshot, file), columns, cache
        self._extents: list[_Extent] = []
        self._last_ns: list[int] | None = None

    def find(self, n: int, k: int, picks: int, t: int | None = None) -> Records | None:
        """The rows of a cell, or given `t`, those that speak of that step. None if there are none."""
        pieces = []
        for number in self._locate(n, k, picks):
            if t is None or self._extents[number].t_from <= t <= self._extents[number].t_to:
                rows = (self._cache.get((self, number)) or self._decode(number)).find(n, k, picks)
                if rows is not None:
                    pieces.append(rows if t is None else _keep_step(rows, t))
        if len(pieces) < 2:
            return pieces[0] if pieces else None
        joined = np.concatenate(pieces)
        joined.flags.writeable = False
        return joined

    def count_most(self, n: int, k: int, picks: int) -> int:
        """An upper bound on the rows of a cell, for which nothing is decoded."""
        return sum(self._extents[number].rows for number in self._locate(n, k, picks))

    def list_groups(self) -> Iterator[RowGroup]:
        for number in range(len(self._last_ns or self._read_footer())):
            yield self._cache.get((self, number)) or self._decode(number)

    def _locate(self, n: int, k: int, picks: int) -> list[int]:
        """The numbers of the row groups that can hold the cell."""
        last_ns, found = self._last_ns or self._read_footer(), []
        for number in range(bisect_left(last_ns, n), len(last_ns)):
            extent = self._extents[number]
            if extent.n_from > n:
                break
            if extent.k_from <= k <= extent.k_to and extent.picks_from <= picks <= extent.picks_to:
                found.append(number)
        return found

    def _read_footer(self) -> list[int]:
        with self._file.open() as parquet:
            footer, names = parquet.metadata, parquet.schema.names
            self._extents = [_read_extent(footer.row_group(i), names) for i in range(footer.num_row_groups)]
        self._last_ns = [extent.n_to for extent in self._extents]  # set last, as other threads go by it
        return self._last_ns

    def _decode(self, number: int) -> RowGroup:
        group = RowGroup(self._file.read([*SIZES, *self._columns], [number]), self._columns)
        self._cache.put((self, number), group, group.size)
        return group


def _name_steps(columns: Sequence[str]) -> tuple[str, str]:
    """The columns with a row's first and last step."""
    return ("t_from", "t_to") if "t_from" in columns else ("t", "t")


def _keep_step(rows: Records, t: int) -> Records:
    first, last = _name_steps(rows.dtype.names or ())
    return rows[(rows[first] <= t) & (rows[last] >= t)]


def _read_extent(group: pq.RowGroupMetaData, names: Sequence[str]) -> _Extent:
    ends = []
    for least, greatest in (("n", "n"), ("k", "k"), ("picks", "picks"), _name_steps(names)):
        if least in names:
            ends += [
                group.column(names.index(least)).statistics.min,
                group.column(names.index(greatest)).statistics.max,
            ]
        else:  # `solutions` has no steps
            ends += [0, 0]
    return _Extent._make([*ends, group.num_rows])


def _to_numpy(column: pa.ChunkedArray) -> NDArray[Any]:
    """With NaN for null. pyarrow's own `to_numpy` imports pandas, which takes longer than a whole lookup."""
    array = column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)
    valid, data = array.buffers()
    end = array.offset + len(array)
    values: NDArray[Any] = np.frombuffer(data, _TYPES[array.type], end)
    if array.null_count:
        values = np.where(np.unpackbits(np.frombuffer(valid, np.uint8), count=end, bitorder="little"), values, np.nan)
    return values[array.offset :]


def _find_narrowest(column: NDArray[Any]) -> np.dtype[Any]:
    """The smallest type that holds the column. No whole number in the tables is negative."""
    if column.dtype.kind == "f":
        return column.dtype
    return np.min_scalar_type(greatest) if (greatest := column.max()) < 2**32 else column.dtype
