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
        "diff",
    }
