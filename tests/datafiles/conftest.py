from contextlib import nullcontext

import pytest

from stoptables.datafiles import condition, workbook
from stoptables.datafiles.reader import Source


@pytest.fixture
def source(tmp_path):
    def write(text, name="data.csv", **options):
        file = tmp_path / name
        file.write_bytes(text.encode() if isinstance(text, str) else text)
        return Source(file, **options)

    return write


@pytest.fixture
def unconfined(monkeypatch):
    """Run DuckDB and calamine in this process, which saves starting one for each of many small cases."""
    direct = nullcontext(lambda function, *given: function(*given))
    for module in (condition, workbook):
        monkeypatch.setattr(module, "confine", lambda what, seconds: direct)
