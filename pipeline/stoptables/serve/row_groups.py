"""A cell's rows, read straight from a Parquet file by decoding the row groups that can hold them."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stoptables.model.arrays import Ints
from stoptables.results.schema import SIZES
from stoptables.serve.cache import Cache
from stoptables.store.parquet import CheckedFile

# A structured array, with a field for each column. Whole numbers have the narrowest type that holds them.
Records: TypeAlias = NDArray[np.void]

Size: TypeAlias = tuple[str, int, int, int]  # a cell within its partition: segment, n, k and picks

_TYPES = {pa.int32(): np.int32, pa.int64(): np.int64, pa.float64(): np.float64}
_GROUP_OVERHEAD = 2000  # bytes of Python's objects
_BYTES_A_SEGMENT = 250


class Spans:
    """The least and the greatest key in each of some runs of sorted rows, or bounds on those."""

    def __init__(self, firsts: Sequence[Any], lasts: Sequence[Any]) -> None:
        self._firsts, self._reach = firsts, list(accumulate(lasts, max))

    def locate(self, least: Any, greatest: Any) -> range:
        """The runs that can hold a key from `least` to `greatest`."""
        first = last = bisect_left(self._reach, least)
        while last < len(self._firsts) and self._firsts[last] <= greatest:
            last += 1
        return range(first, last)


class RowGroup:
    """A decoded row group. It holds the key of each cell once, and the other columns as packed records."""

    def __init__(self, table: pa.Table, columns: Sequence[str]) -> None:
        n, k, picks = (_to_numpy(table[name]) for name in SIZES)
        changes = (n[1:] != n[:-1]) | (k[1:] != k[:-1]) | (picks[1:] != picks[:-1])
        names, edges = _split_segments(table)
        changes[edges[1:-1] - 1] = True
        starts = np.concatenate([[0], changes.nonzero()[0] + 1])
        values = {name: _to_numpy(table[name]) for name in columns}
        records = np.empty(len(n), [(name, _find_narrowest(column)) for name, column in values.items()])
        for name, column in values.items():
            records[name] = column
        self._type, self._bytes = records.dtype, records.tobytes()
        self._cells = dict(zip(names, pairwise(starts.searchsorted(edges).tolist()), strict=True))  # by segment
        # `bisect` searches a memoryview many times quicker than an array.
        self._n, self._k_and_picks = n[starts].data, (k[starts] << 32 | picks[starts]).data
        self._offsets = (np.append(starts, len(n)) * records.itemsize).data
        self.size = len(self._bytes) + 3 * starts.nbytes + _GROUP_OVERHEAD + _BYTES_A_SEGMENT * len(names)

    def find(self, segment: str, n: int, k: int, picks: int) -> Records | None:
        """A copy of the cell's rows, which cannot be written to and does not keep the group in memory."""
        first, last = self._cells.get(segment, (0, 0))
        first = bisect_left(self._n, n, first, last)
        last = bisect_right(self._n, n, first, last)
        place = bisect_left(self._k_and_picks, wanted := k << 32 | picks, first, last)
        if place == last or self._k_and_picks[place] != wanted:
            return None
        return np.frombuffer(self._bytes[self._offsets[place] : self._offsets[place + 1]], self._type)

    def list_cells(self, segment: str) -> tuple[Ints, Ints, Ints, Records]:
        """For a table with one row a cell: n, k, picks and the rows."""
        own = slice(*self._cells.get(segment, (0, 0)))
        k, picks = np.divmod(self._k_and_picks[own], 1 << 32)
        return np.asarray(self._n[own]), k, picks, np.frombuffer(self._bytes, self._type)[own]


def _split_segments(table: pa.Table) -> tuple[list[str], Ints]:
    """Each segment's name, and the rows at which they start, with the end."""
    if "segment" not in table.column_names:
        return [""], np.array([0, len(table)])
    column = table["segment"].combine_chunks()
    codes, names = _to_numpy(pa.chunked_array([column.indices])), column.dictionary.to_pylist()
    edges = np.flatnonzero(np.diff(codes, prepend=-1, append=-1))
    return [names[code] for code in codes[edges[:-1]].tolist()], edges


class _Extent(NamedTuple):
    """The least and the greatest values in a row group, from the file's footer."""

    k_from: int
    k_to: int
    picks_from: int
    picks_to: int
    t_from: int
    t_to: int
    rows: int


class CellFile:
    """One file of a table whose rows are in order of segment, n, k and picks."""

    def __init__(self, file: CheckedFile, columns: Sequence[str], cache: Cache[Any], *, segmented: bool) -> None:
        self._file, self._columns, self._cache, self._segmented = file, columns, cache, segmented
        self._extents: list[_Extent] = []
        self._spans: Spans | None = None

    def find(self, key: Size, t: int | None = None) -> Records | None:
        """The rows of a cell, or given `t`, those that speak of that step. None if there are none."""
        pieces = []
        for number in self._locate(*key):
            if t is None or self._extents[number].t_from <= t <= self._extents[number].t_to:
                rows = (self._cache.get((self, number)) or self._decode(number)).find(*key)
                if rows is not None:
                    pieces.append(rows if t is None else _keep_step(rows, t))
        if len(pieces) < 2:
            return pieces[0] if pieces else None
        joined = np.concatenate(pieces)
        joined.flags.writeable = False
        return joined

    def count_most(self, key: Size) -> int:
        """An upper bound on the rows of a cell, for which nothing is decoded."""
        return sum(self._extents[number].rows for number in self._locate(*key))

    def list_groups(self, segment: str) -> Iterator[RowGroup]:
        for number in (self._spans or self._read_footer()).locate((segment, 0), (segment, math.inf)):
            yield self._cache.get((self, number)) or self._decode(number)

    def _locate(self, segment: str, n: int, k: int, picks: int) -> list[int]:
        """The numbers of the row groups that can hold the cell."""
        found = []
        for number in (self._spans or self._read_footer()).locate((segment, n), (segment, n)):
            extent = self._extents[number]
            if extent.k_from <= k <= extent.k_to and extent.picks_from <= picks <= extent.picks_to:
                found.append(number)
        return found

    def _read_footer(self) -> Spans:
        first_step, last_step = _name_steps(self._columns)
        least = self._file.read_bounds(["segment", *SIZES, first_step], "min")
        greatest = self._file.read_bounds(["segment", *SIZES, last_step], "max")
        self._extents = [
            _Extent(low[2], high[2], low[3], high[3], low[4], high[4], low[5])
            for low, high in zip(least, greatest, strict=True)
        ]
        # Set last, as other threads go by it.
        self._spans = Spans(*([(segment or "", n) for segment, n, *_ in ends] for ends in (least, greatest)))
        return self._spans

    def _decode(self, number: int) -> RowGroup:
        segment = ["segment"] if self._segmented else []
        group = RowGroup(self._file.read([*SIZES, *self._columns, *segment], [number], segment), self._columns)
        self._cache.put((self, number), group, group.size)
        return group


def _name_steps(columns: Sequence[str]) -> tuple[str, str]:
    """The columns with a row's first and last step."""
    return ("t_from", "t_to") if "t_from" in columns else ("t", "t")


def _keep_step(rows: Records, t: int) -> Records:
    first, last = _name_steps(rows.dtype.names or ())
    return rows[(rows[first] <= t) & (rows[last] >= t)]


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
