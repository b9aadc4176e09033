"""Exactly optimal policies for secretary problems, as Parquet tables served by DuckDB.

Start with `solve`, which needs no tables. `build` stores many policies, and `connect` reads them. The examples that
read tables assume the dataset in data/tables that `build()` makes.

The names in `__all__`, and `__version__`, are the whole public API. Each loads on first use, so that a lookup never
waits for the solver's libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stoptables.audit.verify import Verdict as Verdict
    from stoptables.audit.verify import verify as verify
    from stoptables.backtests.backtest import backtest as backtest
    from stoptables.changes.diff import diff as diff
    from stoptables.direct.compare import compare as compare
    from stoptables.direct.solve import solve as solve
    from stoptables.exports.export import export as export
    from stoptables.model.errors import BusyError as BusyError
    from stoptables.model.errors import CheckError as CheckError
    from stoptables.model.errors import InputError as InputError
    from stoptables.model.errors import NotStoredError as NotStoredError
    from stoptables.model.errors import StoptablesError as StoptablesError
    from stoptables.plots.plot import plot as plot
    from stoptables.replays.replay import replay as replay
    from stoptables.replays.result import Replay as Replay
    from stoptables.results.decision import Decision as Decision
    from stoptables.results.solution import Solution as Solution
    from stoptables.serve.tables import Tables as Tables
    from stoptables.serve.tables import connect as connect
    from stoptables.store.history import Coverage as Coverage
    from stoptables.store.history import SnapshotStatus as SnapshotStatus
    from stoptables.store.history import Status as Status
    from stoptables.store.history import rollback as rollback
    from stoptables.store.history import status as status
    from stoptables.sweep.build import Report as Report
    from stoptables.sweep.build import build as build
    from stoptables.sweep.plan import Change as Change
    from stoptables.sweep.targets import FailedCheck as FailedCheck

    __version__: str

_HOMES = {
    "BusyError": "model.errors",
    "Change": "sweep.plan",
    "CheckError": "model.errors",
    "Coverage": "store.history",
    "Decision": "results.decision",
    "FailedCheck": "sweep.targets",
    "InputError": "model.errors",
    "NotStoredError": "model.errors",
    "Replay": "replays.result",
    "Report": "sweep.build",
    "SnapshotStatus": "store.history",
    "Solution": "results.solution",
    "Status": "store.history",
    "StoptablesError": "model.errors",
    "Tables": "serve.tables",
    "Verdict": "audit.verify",
    "backtest": "backtests.backtest",
    "build": "sweep.build",
    "compare": "direct.compare",
    "connect": "serve.tables",
    "diff": "changes.diff",
    "export": "exports.export",
    "plot": "plots.plot",
    "replay": "replays.replay",
    "rollback": "store.history",
    "solve": "direct.solve",
    "status": "store.history",
    "verify": "audit.verify",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version  # slow to import, so only on request

        return version("stoptables")
    if name not in _HOMES:
        raise AttributeError(f"module 'stoptables' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"stoptables.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
