"""A cache with a limit in bytes, which threads read without a lock."""

import threading
from collections import deque
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Cache(Generic[Value]):
    """The oldest entry makes room for a new one. A hit then needs no bookkeeping, and is a dictionary's `get`."""

    def __init__(self, limit: float) -> None:
        self.limit, self.size = limit, 0
        self._values: dict[Hashable, Value] = {}
        self._arrivals: deque[tuple[Hashable, int]] = deque()  # each key with its size, oldest first
        self._turn = threading.Lock()
        self.get: Callable[[Hashable], Value | None] = self._values.get

    def put(self, key: Hashable, value: Value, size: int) -> None:
        """Keep a value, unless it is larger than the whole cache."""
        with self._turn:
            if size > self.limit or key in self._values:
                return
            while self.size + size > self.limit:
                oldest, freed = self._arrivals.popleft()
                self._values.pop(oldest, None)
                self.size -= freed
            self._arrivals.append((key, size))
            self._values[key] = value
            self.size += size

    def close(self) -> None:
        """Drop everything, and keep nothing from now on."""
        with self._turn:
            self.limit, self.size = 0, 0
            self._values.clear()
            self._arrivals.clear()

    def mend_after_fork(self) -> None:
        """A thread that the child lacks may have been midway through `put`."""
        if self._turn.locked():
            self._turn, self.size = threading.Lock(), 0
            self._values.clear()
            self._arrivals.clear()
