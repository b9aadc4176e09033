"""Exactly optimal policies for secretary problems, as Parquet tables served by DuckDB.

The names in `__all__` are the whole public API. Each loads on first use, so that a lookup never
waits for the solver's libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stoptables.audit.verifying import verify as verify
    from stoptables.direct.comparing import compare as compare
    from stoptables.direct.solving import solve as solve
    from stoptables.model.errors import BusyError as BusyError
    from stoptables.model.errors import InputError as InputError
    from stoptables.model.errors import NotStoredError as NotStoredError
    from stoptables.model.errors import StoptablesError as StoptablesError
    from stoptables.model.solution import Solution as Solution
    from stoptables.serve.exporting import export as export
    from stoptables.serve.plotting import plot as plot
    from stoptables.serve.replaying import replay as replay
    from stoptables.serve.tables import Tables as Tables
    from stoptables.serve.tables import connect as connect
    from stoptables.store.history import rollback as rollback
    from stoptables.store.history import status as status
    from stoptables.sweep.refresh import build as build

_HOMES = {
    "BusyError": "model.errors",
    "InputError": "model.errors",
    "NotStoredError": "model.errors",
    "Solution": "model.solution",
    "StoptablesError": "model.errors",
    "Tables": "serve.tables",
    "build": "sweep.refresh",
    "compare": "direct.comparing",
    "connect": "serve.tables",
    "export": "serve.exporting",
    "plot": "serve.plotting",
    "replay": "serve.replaying",
    "rollback": "store.history",
    "solve": "direct.solving",
    "status": "store.history",
    "verify": "audit.verifying",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stoptables' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"stoptables.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
