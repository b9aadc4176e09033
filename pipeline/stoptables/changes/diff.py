"""Which two snapshots to compare, and the answer as one frame."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import polars as pl

from stoptables.changes.cells import COLUMNS, find_changes
from stoptables.model.errors import InputError, failing
from stoptables.store.backend import CURRENT
from stoptables.store.manifest import SNAPSHOT_NAME
from stoptables.store.snapshots import Place, Snapshot, locate_tables, open_snapshot


def diff(old: Place | None = None, new: Place | None = None, tables: Place | None = None) -> pl.DataFrame:
    """List the cells that differ between two snapshots, such as those before and after a build.

    Numbers within a relative 1e-9 of each other, with the same rules, are no change.

    Args:
        old: The name of a snapshot in `tables`, or any place that `tables` could be. The default is the snapshot
            that `new` was refreshed from.
        new: A name or a place, as for `old`. The default is the current snapshot.
        tables: The dataset's folder or address. The default is $STOPTABLES_TABLES, or else data/tables.

    Returns:
        A polars frame with a row for each such cell: its key, `change`, `old_value`, `new_value`, `policy_changed`,
        `segment` and `move`. `change` is added, dropped or changed, and a segment whose only n is another has one
        changed row, with the new n. `move` is the most that a finite threshold of offers moved, between states with
        the same picks left and steps to go. It and `policy_changed` are null unless both snapshots have the cell.

    Example:
        >>> import pathlib, stoptables
        >>> _ = pathlib.Path("hiring.toml").write_text('sweep = [{problem = "best", n = "1..10"}]')
        >>> first = stoptables.build("hiring.toml", tables="hiring")
        >>> _ = pathlib.Path("hiring.toml").write_text('sweep = [{problem = "best", n = "1..11"}]')
        >>> second = stoptables.build("hiring.toml", tables="hiring")
        >>> stoptables.diff(tables="hiring").select("problem", "n", "change").rows()
        [('best', 11, 'added')]
    """
    with opening_changes(old, new, tables) as frames:
        return pl.concat([pl.DataFrame(schema=COLUMNS), *frames], rechunk=True)


@contextmanager
def opening_changes(old: Place | None, new: Place | None, tables: Place | None) -> Iterator[Iterator[pl.DataFrame]]:
    """The rows of `diff`, some at a time."""
    with failing("cannot compare the tables"), ExitStack() as cleanup:
        after = cleanup.enter_context(_open_side(CURRENT if new is None else new, tables))
        before = cleanup.enter_context(_open_parent(after) if old is None else _open_side(old, tables))
        yield cleanup.enter_context(closing(find_changes(before, after)))


def _open_side(given: Place, tables: Place | None) -> Snapshot:
    if given == "":  # as from a variable that a script never set
        raise InputError("a snapshot's name or place is empty")
    if given == CURRENT:
        return open_snapshot(locate_tables(tables), inherited=False)
    if isinstance(given, str) and SNAPSHOT_NAME.fullmatch(given):
        dataset = locate_tables(tables)
        if given in dataset.list_published() or not Path(given).is_dir():
            return open_snapshot(dataset, given, inherited=False)
    return open_snapshot(locate_tables(given), inherited=False)


def _open_parent(snapshot: Snapshot) -> Snapshot:
    name, parent = snapshot.manifest.snapshot, snapshot.manifest.parent
    if parent is None:
        raise InputError(f"there is no snapshot before {name}, which is the first. Name one to compare it with.")
    if snapshot.dataset is None or parent not in snapshot.dataset.list_published():
        raise InputError(f"the snapshot before {name}, {parent}, is not kept beside it. Name one to compare it with.")
    return open_snapshot(snapshot.dataset, parent, inherited=False)
