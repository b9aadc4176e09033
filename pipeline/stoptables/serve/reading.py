"""A connection's hold on one snapshot: where each answer comes from, and what is kept in memory."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from stoptables.model.errors import InputError, NotStoredError, StoptablesError, failing
from stoptables.model.notation import parse_whole
from stoptables.serve.answers import Answer
from stoptables.serve.cache import Cache
from stoptables.serve.keys import Asked
from stoptables.serve.stored import StoredCell, StoredCells
from stoptables.store.snapshots import Location, Snapshot, open_snapshot

if TYPE_CHECKING:
    from stoptables.serve.session import Session

# The rest is for decoded row groups. They are kept apart so that a sweep over the files does not push out answers.
_SHARE_FOR_ANSWERS = 0.1


class Reading:
    def __init__(self, place: Location, memory: float, *, optional: bool) -> None:
        """`memory` is in bytes. If the tables are `optional`, it is no error that there are none."""
        self.answers = Cache[Answer](memory * _SHARE_FOR_ANSWERS)
        self.groups = Cache[Any](memory * (1 - _SHARE_FOR_ANSWERS))
        self.snapshot: Snapshot | None = None
        self.stored: StoredCells | None = None
        self._sessions: dict[str, Session] = {}
        self._closed, self._absence = False, ""
        with failing("cannot read the tables"), ExitStack() as cleanup:
            try:
                self.snapshot = cleanup.enter_context(open_snapshot(place))
            except NotStoredError as error:
                if not optional:
                    raise
                self._absence = str(error)
            else:
                self.snapshot.require_intact()
                self.stored = StoredCells(self.snapshot, self.groups)
            self._cleanup = cleanup.pop_all()

    def answer(self, asked: Asked, options: Mapping[str, Any], solve: bool, t: object = None) -> Answer:
        """The stored answer, or one solved now. Given `t`, it may be good only for deciding at that step.

        It is kept in `answers` under `asked`, which may go on after the key, unless a file could change it.
        """
        self.require_open()
        found = None if options else self._find(asked, solve)
        if found is None:
            from stoptables.serve import solving

            answer = solving.answer(solving.read_cell(self.stored, asked, options), self.answers)
            if options or not solving.is_a_name(asked[4]):
                return answer
        elif t is not None and not found.fits(self.answers.limit):
            return found.read_step(parse_whole("t", t))
        else:
            answer = found.read()
        self.answers.put(asked, answer, answer.size)
        return answer

    def _find(self, asked: Asked, solve: bool) -> StoredCell | None:
        """None if the cell is to be solved."""
        if not solve:
            stored = self.require_stored()
            if found := stored.find(*asked[:6]):
                return found
            raise stored.explain_miss(stored.settle(*asked[:6]))
        try:
            return self.stored.find(*asked[:6]) if self.stored else None
        except (InputError, NotStoredError):  # solving takes more kinds of horizon, and finds any real fault again
            return None

    def require_stored(self) -> StoredCells:
        self.require_open()
        if self.stored is None:
            raise NotStoredError(self._absence)
        return self.stored

    def require_open(self) -> None:
        if self._closed:
            raise StoptablesError("the tables are closed")

    def open_session(self, purpose: str) -> Session:
        """A DuckDB database for each purpose, made on first use. Callers with one purpose must take turns."""
        from stoptables.serve.session import Session

        self.require_stored()
        if purpose not in self._sessions:
            assert self.snapshot
            self._sessions[purpose] = Session(self.snapshot)
            self._cleanup.callback(self._sessions[purpose].close)
        return self._sessions[purpose]

    def close(self) -> None:
        self._closed = True
        self.answers.close()
        self.groups.close()
        self._cleanup.close()

    def mend_after_fork(self) -> None:
        self.answers.mend_after_fork()
        self.groups.mend_after_fork()
        for session in self._sessions.values():
            session.leave_to_parent()
