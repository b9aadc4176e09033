"""The segments of one snapshot: what each one's problem is."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

from stoptables.model.errors import NotStoredError, quote
from stoptables.model.offer_families import SUMMARY, Distribution
from stoptables.model.offers import listed, listed_series, parse_distribution
from stoptables.model.options import SEGMENT_OPTIONS
from stoptables.model.problems import Problem
from stoptables.serve.cache import Cache
from stoptables.serve.row_groups import Spans
from stoptables.store.parquet import CheckedFile, damaged

_BYTES_A_ROW = 700  # of Python's objects
_DESCRIBED = ("status", "reason", "since", "rows", "offers", "min_offer", "max_offer", "mean")


class _Group(NamedTuple):
    rows: dict[str, tuple[Any, ...]]  # by segment


class _SegmentFile:
    """A table with a row for each problem and segment, in that order. A row group holds one problem's."""

    def __init__(self, file: CheckedFile, columns: Sequence[str], cache: Cache[Any] | None) -> None:
        self._file, self._columns, self._cache = file, ["segment", *columns], cache
        self._spans: Spans | None = None

    def find(self, problem: str, segment: str) -> tuple[Any, ...] | None:
        if self._spans is None:
            ends = (self._file.read_bounds(["problem", "segment"], end) for end in ("min", "max"))
            self._spans = Spans(*([bounds[:2] for bounds in each] for each in ends))
        for number in self._spans.locate((problem, segment), (problem, segment)):
            if self._cache is None:  # its rows are long, so only one is turned into Python's values
                table = self._file.read(self._columns, [number])
                names = table[0].to_pylist()
                return tuple(x[names.index(segment)].as_py() for x in table.columns[1:]) if segment in names else None
            return (self._cache.get((self, number)) or self._decode(number, self._cache)).rows.get(segment)
        return None

    def _decode(self, number: int, cache: Cache[Any]) -> _Group:
        names, *columns = (column.to_pylist() for column in self._file.read(self._columns, [number]).columns)
        group = _Group(dict(zip(names, zip(*columns, strict=True), strict=True)))
        cache.put((self, number), group, _BYTES_A_ROW * len(names))
        return group


class StoredSegments:
    def __init__(self, segments: CheckedFile, samples: CheckedFile, cache: Cache[Any]) -> None:
        self._segments = _SegmentFile(segments, [*_DESCRIBED, *SEGMENT_OPTIONS], cache)
        self._samples = _SegmentFile(samples, ["values", "weights", "steps"], None)

    def read(self, shared: Problem, segment: str, *, whole: bool = False) -> Problem:
        """A segment's problem. Unless `whole`, offers from data are only summed up, which is enough to decide."""
        row = self._segments.find(shared.name, segment)
        if row is None:
            raise NotStoredError(
                f"{shared.name} has no segment {quote(segment)} in the tables. The table `segments` lists those it has."
            )
        status, reason, since, rows, text, *summary = row[: len(_DESCRIBED)]
        if status == "left_out":
            raise NotStoredError(f"the segment {quote(segment)} of {shared.name} was left out of the tables: {reason}.")
        if status == "kept" and not whole:
            logging.getLogger("stoptables").info(
                "This segment keeps the offers of %s, as newer ones failed a check: %s.", since, reason
            )
        offers = None
        if text and not shared.offers:
            if not text[0].isdigit():
                offers = parse_distribution(text)
            elif whole or rows is None:  # a list that was typed has no rows, and is described by its values
                offers = self._read_listed(shared.name, segment, sampled=rows is not None)
            else:
                offers = Distribution(SUMMARY.name, (float(text.partition(" ")[0]), *summary), sampled=True)
        return shared.vary(segment, dict(zip(SEGMENT_OPTIONS, row[len(_DESCRIBED) :], strict=True)), offers)

    def _read_listed(self, problem: str, segment: str, *, sampled: bool) -> Distribution:
        if not (sample := self._samples.find(problem, segment)) or not sample[0]:
            raise damaged(f"The segment {quote(segment)} of {problem}", "is stored without its offers.")
        values, weights, steps = sample
        return listed_series(values, steps, sampled=sampled) if steps else listed(values, weights, sampled=sampled)
