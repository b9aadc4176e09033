"""A cell's key as a reader gives it, and what to say when it is not stored."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from stoptables.model.cell import Key, check_key, settle_k
from stoptables.model.errors import InputError, NotStoredError, quote, unknown
from stoptables.model.families import FAMILIES
from stoptables.model.horizons import Horizon, parse_horizon
from stoptables.model.kinds import KINDS, OfferKind
from stoptables.model.notation import fold_name, parse_whole
from stoptables.results.policy import POLICY_COLUMNS

Asked: TypeAlias = tuple[Any, ...]  # starts with the fields of a Key, as a caller gave them

WHERE_KEY = " AND ".join(f"{name} = ?" for name in Key._fields)
POLICY_QUERIES = {
    table: f"SELECT {', '.join(columns)} FROM {table} WHERE {WHERE_KEY}" for table, columns in POLICY_COLUMNS.items()
}
_LARGEST = 2**62


@dataclass(frozen=True)
class Names:
    """What a dataset's names mean."""

    problems: Mapping[str, Mapping[str, Any]]  # each one's kind, weights and only_n
    horizons: Mapping[str, Horizon]  # the named ones, of which only n is filled in

    def key(self, problem: object, n: object, k: object, picks: object, horizon: object, has_rate: bool = False) -> Key:
        """The key in its stored spelling. A question that no cell could answer is bad input."""
        problem = fold_name(problem)
        if not isinstance(problem, str) or (problem not in self.problems and problem not in KINDS):
            raise unknown("problem", problem, sorted({*KINDS, *self.problems}))
        about = self.problems.get(problem, {"kind": problem, "only_n": None, "weights": None})
        known = parse_horizon("fixed" if horizon is None else horizon, self.horizons)
        if n is None:
            n = about["only_n"] if known.n is None else known.n
        # A named horizon's n changes with its file, so another n is a cell that is no longer stored.
        count = parse_whole("n", n) if known.n and n is not None else known.settle_n(n)
        rank = settle_k(k, count)
        wanted = len(about["weights"] or [0]) if picks is None else parse_whole("picks", picks)
        check_key(problem, KINDS[about["kind"]].has_k, count, rank, wanted, has_rate=has_rate)
        if known.is_endless and not isinstance(KINDS[about["kind"]], OfferKind):
            raise InputError(f"the horizon endless is for offers, and {problem} goes by ranks")
        if count > _LARGEST:
            raise InputError(f"n = {quote(n)} is past every limit on the size of a cell")
        return Key(problem, count, rank, wanted, known.name)


def not_stored(key: Key, nearby: str, grids: Sequence[str]) -> NotStoredError:
    """Say what is stored nearby, and how to get the answer without tables."""
    problem, n, k, picks, horizon, segment = key
    command = ["stoptables", "solve", problem]
    named = horizon.partition("(")[0] not in FAMILIES
    for flag, value, default in (
        ("n", n, n if named else 0),
        ("k", k, 1),
        ("picks", picks, 1),
        ("horizon", horizon, "fixed"),
        ("segment", segment, ""),
    ):
        command += [f"--{flag}", str(value)] if value != default else []
    if problem == "rank_reward":
        command += ["--reward", "100,50,20"]
    if named or problem not in KINDS:
        command += ["--grid", grids[0]] if grids else []
    name = f"the segment {quote(segment)} of {problem}" if segment else problem
    return NotStoredError(
        f"{name} with n={n}, k={k}, picks={picks}, horizon={horizon} is not in the tables. {nearby}\n"
        f"Add --solve to solve it now (in Python, connect with solve=True), or run: {shlex.join(command)}"
    )
