"""The fingerprint changes with all code that can change a row, and with no comment or docstring."""

import ast
import io
import os
import shutil
import subprocess
import sys
import tokenize
from pathlib import Path

import pytest

import stoptables
from stoptables.solver.fingerprint import bare_code, digest, fingerprint

PACKAGE = Path(stoptables.__file__).parent
SOURCES = [file for folder in ("model", "solver") for file in sorted((PACKAGE / folder).rglob("*.py"))]


@pytest.fixture
def copy(tmp_path):
    for folder in ("model", "solver"):
        shutil.copytree(PACKAGE / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def words(source, without=()):
    """Python's own tokens, each with its column if it starts a line."""
    layout = (tokenize.COMMENT, tokenize.NL, tokenize.NEWLINE, tokenize.INDENT, tokenize.DEDENT, tokenize.ENDMARKER)
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    return [(t.string, t.start[1]) for t in tokens if t.type not in layout and t.start not in without]


def test_what_is_left_of_each_file_is_all_its_tokens_but_comments_and_docstrings():
    for file in SOURCES:
        source = file.read_text("utf-8")
        blocks = (node for node in ast.walk(ast.parse(source)) if isinstance(getattr(node, "body", None), list))
        firsts = (node.body[0] for node in blocks if node.body and isinstance(node.body[0], ast.Expr))
        docstrings = {
            (x.lineno, x.col_offset) for x in firsts if isinstance(x.value, ast.Constant) and x.value.value != ...
        }
        assert words(bare_code(source)) == words(source, docstrings), file


def test_comments_docstrings_and_blank_lines_do_not_count():
    bare = 'def f(x="a"):\n    y = "b"\n    return y\n'
    worded = '''# it's first
"""A "module"."""

def f(x="a"):  # a """ quote
    """Why.

    # How.
    """  # noqa
    y = "b"  # that's all

    # the end
    return y
'''
    assert bare_code(worded) == bare_code(bare)


@pytest.mark.parametrize(
    "source",
    [
        'x = "# 1"',
        "x = '\\'# 1'",
        'x = """\n# 1\n"""',
        'f(\n    """1"""\n)',
        'x = {0: """1"""\n}',
        'if x:\n    """1""".join(y)',
        'x = "a"\\\n    """1"""',
    ],
)
def test_a_string_that_is_a_value_counts(source):
    assert bare_code(source) != bare_code(source.replace("1", "2"))


def test_an_edit_to_any_file_counts_unless_it_is_a_comment(copy):
    for source in SOURCES:
        file, text = copy / source.relative_to(PACKAGE), source.read_bytes()
        file.write_bytes(text + b"x = 1\n")
        assert (digest(copy) == fingerprint()) == (source.name == "errors.py"), source
        file.write_bytes((text + b"# x = 1\n").replace(b"\n", b"\r\n"))
    (copy / "solver/._rules.py").write_bytes(b"\xff")
    assert digest(copy) == fingerprint()


def test_the_solver_takes_no_arithmetic_from_outside_the_fingerprint():
    modules = {
        node.module
        for file in SOURCES
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("stoptables")
    }
    # From `results` it takes the names of columns.
    assert {module.split(".")[1] for module in modules} <= {"model", "solver", "results"}


def test_every_python_gives_the_same_without_any_library():
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    code = "import runpy, sys; print(runpy.run_path(sys.argv[1])['fingerprint']())"
    for python in (sys.executable, *pyenv.glob("versions/3.1[1-9].*/bin/python")):
        printed = subprocess.check_output([python, "-IS", "-c", code, PACKAGE / "solver/fingerprint.py"], text=True)
        assert printed.strip() == fingerprint(), python
