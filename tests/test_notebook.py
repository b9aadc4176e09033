"""The package in a real Jupyter kernel, which DuckDB treats apart."""

import nbformat
import pytest
from nbclient import NotebookClient

# None in sys.modules makes the import fail, as it does where the package is not installed.
START = "import sys; sys.modules['ipywidgets'] = None; import stoptables; tables = stoptables.connect({!r})"
CELLS = {
    "sql": "tables.sql('SELECT 7').item()",
    "verify": "stoptables.verify({!r}, sample=1).ok",
    "solution": "tables.lookup('best', n=100)",
    "replay": "stoptables.replay('best', [3, 1, 5, 4, 2], n=5, tables=tables)",
    "plot": "stoptables.plot('best', n=100, tables=tables, output='region.png')",
}


@pytest.mark.slow
def test_calls_work_and_their_results_are_shown(small_tables, tmp_path):
    cells = [nbformat.v4.new_code_cell(code.format(str(small_tables))) for code in (START, *CELLS.values())]
    client = NotebookClient(nbformat.v4.new_notebook(cells=cells), resources={"metadata": {"path": tmp_path}})
    shown = {name: cell.outputs[-1].data for name, cell in zip(CELLS, client.execute().cells[1:], strict=True)}
    assert (shown["sql"]["text/plain"], shown["verify"]["text/plain"]) == ("7", "True")
    assert "Pass the first 37." in shown["solution"]["text/html"]
    assert "candidates seen" in shown["replay"]["text/html"]
    assert shown["plot"]["image/png"].startswith("iVBORw0KGgo")
