"""The README and the docs are run.

Each page's blocks marked sh, python or sql run in order, in a scratch copy of the repository with the
shipped tables built. A text block straight after one shows its output: whole lines, in order, with
"..." for any that are left out between them. A toml block is a grid: it is built,
under the name in its first comment if it has one.
"""

import os
import re
import shutil
import subprocess
import sys
from itertools import groupby
from pathlib import Path
from subprocess import PIPE, STDOUT

import pytest
from typer.main import get_command

import stoptables
from datasets import ROOT
from stoptables.cli.main import app
from stoptables.datafiles import file_limits
from stoptables.model import limits
from stoptables.model.options import OPTIONS
from stoptables.results.schema import KEY, TABLES

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def shipped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shipped") / "tables"
    stoptables.build(tables=folder)
    return folder


@pytest.fixture
def clone(shipped, tmp_path, monkeypatch):
    for name in ("data/examples", "data/grids", "queries"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copytree(shipped, tmp_path / "data/tables", symlinks=True, copy_function=os.link)
    (tmp_path / ".venv").symlink_to(sys.prefix)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def shell(script):
    done = subprocess.run(["bash", "-eo", "pipefail", "-c", script], stdout=PIPE, stderr=STDOUT, text=True, check=False)
    assert done.returncode == 0, f"{script}\n{done.stdout}"
    return done.stdout


def shows(shown, output):
    """Whether each run of lines between the "..." is in the output as it stands, after the run before it."""
    printed, start = [line.rstrip() for line in output.splitlines()], 0
    for piece in re.split(r"^\.\.\.\n", shown, flags=re.MULTILINE):
        lines = piece.splitlines()
        found = [i for i in range(start, len(printed) + 1) if printed[i : i + len(lines)] == lines]
        if not found:
            return False
        start = found[0] + len(lines)
    return True


def test_only_whole_lines_in_their_order_count_as_shown():
    output = "value 0.37\nskip 37\nislands 1\n"
    assert shows(output, output)
    assert shows("value 0.37\n...\nislands 1\n", output)
    for wrong in ("skip 3", "37", "skip 37\n...\nvalue 0.37", "value 0.37\nislands 1", "skip 37\n...\nskip 37"):
        assert not shows(wrong + "\n", output)


@pytest.mark.usefixtures("clone")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_the_examples_run_and_print_what_is_shown(page, capsys):
    names, wrong = {}, []
    for language, code, shown in BLOCK.findall(page.read_text()):
        if language == "sh":
            output = shell(code)
        elif language == "sql":
            Path("example.sql").write_text(code)
            output = shell("stoptables sql --file example.sql")
        elif language == "python":
            exec(code, names)
            output = capsys.readouterr().out
        elif language == "toml":
            grid = Path(named[1] if (named := re.match(r"# (\S+\.toml)", code)) else "data/examples/example.toml")
            grid.write_text(code)
            output = shell(f"stoptables build {grid} --dry-run --tables elsewhere")
        else:
            continue
        if not shows(shown, output):
            wrong.append(f"{code}\ndoes not print:\n{shown}\nbut:\n{output}")
    assert not wrong, "\n".join(wrong)


@pytest.mark.usefixtures("clone")
@pytest.mark.parametrize("name", [name for name in get_command(app).commands if name != "rollback"])
@pytest.mark.slow
def test_the_examples_in_each_commands_help_run(name):
    examples = re.findall(r"^ +(stoptables .*)$", shell(f"stoptables {name} --help"), re.MULTILINE)
    assert examples
    shell("\n".join(examples))


@pytest.mark.slow
def test_the_standard_tables_are_within_their_size(shipped):
    assert stoptables.status(shipped).bytes <= 200 * 10**6


def test_every_command_option_and_public_name_is_documented():
    commands, python = ((ROOT / f"docs/{name}.md").read_text() for name in ("commands", "python"))
    for name, command in get_command(app).commands.items():
        assert f"`{name}" in commands
        for flag in (flag for option in command.params for flag in option.opts if flag.startswith("--")):
            assert re.search(rf"{flag}(?![\w-])", commands), flag
    assert [name for name in stoptables.__all__ if f"`{name}" not in python] == []


def find_anchors(page):
    """As GitHub makes them from the headings. A comment in a block of code is no heading."""
    prose = re.sub(r"(?ms)^```.*?^```$", "", page.read_text())
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", prose)}


def test_the_readme_lists_every_page_and_every_link_leads_somewhere():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []
    broken = []
    for page in [*PAGES, ROOT / "data/examples/README.md"]:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in find_anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def test_every_path_that_the_architecture_names_is_there():
    package = ROOT / "pipeline/stoptables"
    paths = re.findall(r"`([\w./]+(?:\.py|\.sql|\.toml)|[\w.]+/[\w/]*)`", (ROOT / "docs/architecture.md").read_text())
    assert paths
    assert [x for x in paths if not any((base / x).exists() for base in (ROOT, package, package / "solver"))] == []


def test_the_stated_limits_are_the_real_ones():
    page = (ROOT / "docs/grids.md").read_text()
    names = (
        "FIXED_STEPS",
        "RANDOM_STEPS",
        "CELL_WORK",
        "CELL_ROWS",
        "GRID_CELLS",
        "SWEEP_THRESHOLDS",
        "COMPARED_STATES",
        "SERIES_STATES",
        "RATE_STEPS",
        "RATE_STATES",
        "RATE_WORK",
        "RATE_TABLE",
    )
    real = [*(getattr(limits, name) for name in names), file_limits.MAX_SEGMENTS, file_limits.MAX_PARQUET_ROWS]
    assert [limit for limit in real if f"| {limit:,} |" not in page] == []


def test_the_table_reference_follows_from_the_schema():
    """With UPDATE_DOCS=1 in the environment, this rewrites the page."""

    def rows(columns, options=()):
        """Neighbours of one type and meaning share a row."""

        def explain(column):
            return column.type, "An [option](problems.md#options)." if column.name in options else column.meaning

        yield from ("| column | type | meaning |", "|---|---|---|")
        for (kind, meaning), group in groupby(columns, explain):
            names = ", ".join(f"`{column.name}`" for column in group)
            yield f"| {names} | {kind} | {meaning} |"

    keyed = ", ".join(f"`{table.name}`" for table in TABLES.values() if table.by_cell)
    about = f"These tables have their cell's key: {keyed}. `segment` is their last column, and the rest come first."
    lines = ["## The key", "", about, "", *rows(KEY)]
    for table in TABLES.values():
        options = OPTIONS if table.name == "problems" else ()
        lines += ["", f"## `{table.name}`", "", table.meaning, "", *rows(table.own, options)]
    page = ROOT / "docs/tables.md"
    start, marker, rest = page.read_text().partition(
        "<!-- From here on, made from the schema by tests/test_docs.py. -->\n\n"
    )
    if os.environ.get("UPDATE_DOCS"):
        page.write_text(start + marker + "\n".join(lines) + "\n")
    assert rest.splitlines() == lines
