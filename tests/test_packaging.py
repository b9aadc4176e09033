import subprocess
import sys
import tomllib

import stoptables
from datasets import ROOT


def test_every_package_is_listed_for_the_wheel():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {".".join(file.parent.relative_to(ROOT / "pipeline").parts) for file in ROOT.glob("pipeline/**/*.py")}
    assert found | set(settings["package-dir"]) == set(settings["packages"])


def test_the_public_names_all_load():
    """Programs depend on these names, so one may be added here but never removed."""
    assert {getattr(stoptables, name).__name__ for name in stoptables.__all__} == {
        *("solve", "compare", "build", "connect", "verify", "status", "rollback", "export", "replay", "plot"),
        *("Solution", "Tables", "StoptablesError", "InputError", "NotStoredError", "BusyError"),
        *("diff", "Decision", "Replay", "Report", "Change", "Verdict", "Status", "SnapshotStatus", "Coverage"),
        *("backtest", "CheckError", "FailedCheck"),
    }


def test_the_version_is_the_projects():
    assert stoptables.__version__ == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


def test_importing_the_package_loads_none_of_its_modules_and_no_metadata():
    code = "import sys; before = set(sys.modules); import stoptables; print(*set(sys.modules) - before)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert [name for name in loaded if name.startswith(("stoptables", "importlib.metadata"))] == ["stoptables"]
