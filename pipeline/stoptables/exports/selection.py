"""Which of a snapshot's cells an export holds."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NoReturn, TypeAlias

from stoptables.model.errors import InputError, NotStoredError, quote, unknown
from stoptables.model.horizons import parse_horizon
from stoptables.model.kinds import KINDS
from stoptables.model.notation import fold_name, to_list
from stoptables.store.manifest import Partition
from stoptables.store.snapshots import Snapshot

Names: TypeAlias = str | Iterable[str] | None


@dataclass(frozen=True)
class Selection:
    snapshot: Snapshot
    partitions: tuple[Partition, ...]

    @property
    def is_complete(self) -> bool:
        return len(self.partitions) == len(self.snapshot.manifest.partitions)


def select(snapshot: Snapshot, problem: Names, horizon: Names) -> Selection:
    """The cells that have one of the problems and one of the horizons. Every name must bring some."""
    stored = snapshot.manifest.partitions
    known_problems, known_horizons = sorted({p.problem for p in stored}), sorted({p.horizon for p in stored})
    problems = [_spell_problem(name, known_problems) for name in _list_names("problem", problem)]
    horizons = [_spell_horizon(name, known_horizons) for name in _list_names("horizon", horizon)]
    chosen = tuple(
        p for p in stored if (not problems or p.problem in problems) and (not horizons or p.horizon in horizons)
    )
    for name in problems:
        if not any(p.problem == name for p in chosen):
            _refuse(name, "under", horizons, [p.horizon for p in stored if p.problem == name], known_problems)
    for name in horizons:
        if not any(p.horizon == name for p in chosen):
            _refuse(name, "for", problems, [p.problem for p in stored if p.horizon == name], known_horizons)
    return Selection(snapshot, chosen)


def _list_names(what: str, given: Names) -> list[str]:
    if given is None:
        return []
    names = to_list(given)
    # An empty list is most likely a filter that found nothing, and must not stand for everything.
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{what} must be a name or a list of one or more names, not {quote(given)}")
    return names


def _spell_problem(name: str, known: list[str]) -> str:
    folded = str(fold_name(name))
    if folded not in known and folded not in KINDS:
        raise unknown("problem", name, known)
    return folded


def _spell_horizon(name: str, known: list[str]) -> str:
    folded = str(fold_name(name))
    if folded in known:
        return folded
    try:
        return parse_horizon(name, {}).name
    except InputError:
        raise unknown("horizon", name, known) from None


def _refuse(name: str, link: str, asked: list[str], partners: list[str], known: list[str]) -> NoReturn:
    if partners:
        raise NotStoredError(
            f"{name} {link} {' or '.join(asked)} is not in the tables. It is stored {link} {', '.join(partners)}."
        )
    raise NotStoredError(f"{name} is not in the tables. They hold {', '.join(known)}.")
