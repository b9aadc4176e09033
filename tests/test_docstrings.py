"""What `help` and a notebook show of the public names."""

import doctest
import inspect
import re
import shutil
from dataclasses import fields, is_dataclass, replace
from functools import cached_property

import pytest

import stoptables
from stoptables.model.families import FAMILIES
from stoptables.model.kinds import KINDS

# The cells that the examples read. Each is also in the standard grid.
GRID = 'sweep = [{problem = ["best", "top_k"], n = 100, k = 5}, {problem = "offers", n = 3}]'
PRIVATE_FIELDS = {"cell", "policy", "outcome_rows", "outlook_rows"}  # of Solution

PUBLIC = {name: getattr(stoptables, name) for name in stoptables.__all__}
PUBLIC |= {
    f"{owner.__name__}.{name}": member
    for owner in (stoptables.Tables, stoptables.Solution)
    for name, member in vars(owner).items()
    if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property | cached_property))
}


@pytest.fixture(scope="module")
def tiny_tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiny")
    (folder / "tiny.toml").write_text(GRID)
    stoptables.build(folder / "tiny.toml", tables=folder / "tables")
    return folder / "tables"


def find_explained(doc, heading):
    """The names that have an entry under a heading such as Args."""
    section = doc.partition(f"\n{heading}:\n")[2].partition("\n\n")[0]
    return {name for names in re.findall(r"^    (\w[\w, ]*): \S", section, re.MULTILINE) for name in names.split(", ")}


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_has_an_example_that_runs(name, tiny_tables, tmp_path, monkeypatch):
    shutil.copytree(tiny_tables, tmp_path / "data/tables", symlinks=True)
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    report = []
    results = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert results.attempted
    assert not results.failed, "".join(report)


@pytest.mark.parametrize("name", [name for name, member in PUBLIC.items() if inspect.isfunction(member)])
def test_each_function_explains_its_parameters_and_its_result(name):
    doc, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    assert find_explained(doc, "Args") == set(signature.parameters) - {"self"}
    assert ("\nReturns:\n" in doc) == (signature.return_annotation not in (None, "None"))


@pytest.mark.parametrize("name", [name for name, member in PUBLIC.items() if is_dataclass(member)])
def test_each_result_explains_its_fields(name):
    public = {field.name for field in fields(PUBLIC[name])} - PRIVATE_FIELDS
    assert find_explained(inspect.getdoc(PUBLIC[name]), "Attributes") == public


def test_the_help_of_solve_names_every_problem_and_horizon():
    assert [name for name in (*KINDS, *FAMILIES) if f'"{name}' not in stoptables.solve.__doc__] == []


def test_results_stay_short_however_much_they_list(tiny_tables, tmp_path):
    status, report = stoptables.status(tiny_tables), stoptables.build(tables=tiny_tables, dry_run=True, rebuild=True)
    (tmp_path / "scores.csv").write_text("\n".join(["score", *map(str, range(100))]))
    shown = {
        "strays=<1000 listed>": replace(status, coverage=status.coverage * 1000, strays=("x",) * 1000),
        "plan=<3000 listed>": replace(report, plan=report.plan * 1000),
        "faults=<1000 listed, the first: 'bad'>": stoptables.Verdict(False, None, ("bad",) * 1000),
        "decisions=<100 rows>": stoptables.replay("best", tmp_path / "scores.csv", n=100, tables=tiny_tables),
    }
    with stoptables.connect(tiny_tables) as tables:
        shown["outside=True"] = tables.decide("offers", n=3, t=1, offer=45)
    shown[status.snapshot] = tables
    for words, result in shown.items():
        assert words in repr(result)
        assert len(repr(result)) < 250
