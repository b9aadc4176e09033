"""The fingerprint changes with all code that can change a row, and with no comment, help or message."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stoptables
from stoptables.solver import fingerprint as digests
from stoptables.solver.fingerprint import bare_code, digest, find_kernel_code, find_row_code, fingerprint

PACKAGE = Path(stoptables.__file__).parent
TREES = {module: ast.parse((PACKAGE / f"{module}.py").read_text("utf-8")) for module in find_row_code(PACKAGE)}


@pytest.fixture
def copy(tmp_path):
    for folder in ("model", "results", "solver", "sweep"):
        shutil.copytree(PACKAGE / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def edit(package, module, old, new):
    """Whether the edit changes the fingerprint, and whether it changes the digest of the kernels for rewards."""

    def take_both():
        digests._read.cache_clear()
        return digest(package, find_row_code(package)), digest(package, find_kernel_code(package, "solver/rewards"))

    before, file = take_both(), package / f"{module}.py"
    file.touch()
    text = file.read_text("utf-8")
    assert old in text
    file.write_text(text.replace(old, new, 1), "utf-8")
    return tuple(a != b for a, b in zip(before, take_both(), strict=True))


@pytest.mark.parametrize(
    ("module", "old", "new"),
    [
        ("model/options", "What you pay", "What one pays"),
        ("model/options", '"LIST"', '"NUMBERS"'),
        ("model/kinds", "most likely to pick the best", "likeliest to pick the best"),
        ("model/families", "N is n", "there are n"),
        ("model/offer_families", '"a must be below b"', 'f"{a} must be below {b}"'),
        ("model/limits", "; use a smaller k", '"\n                "; lower it'),
        ("model/paths", "", "x = 1\n"),
        ("solver/progress", "", "x = 1\n"),
        ("solver/rewards", "", "# x = 1\n\n"),
    ],
)
def test_help_messages_and_code_that_no_row_meets_do_not_count(copy, module, old, new):
    assert edit(copy, module, old, new) == (False, False)


@pytest.mark.parametrize(
    ("module", "old", "new", "compiled"),
    [
        ("model/kinds", "[(k, 1.0)]", "[(k, 2.0)]", False),
        ("model/problems", '("random", "last")', '("random", "first")', False),
        ("model/families", "n / (t + 1)", "n / t", False),
        ("model/notation", "Fraction(", "-Fraction(", False),
        ("sweep/jobs", "", "x = 1\n", False),
        ("solver/a_new_model", "", "x = 1\n", False),
        ("solver/offers", "", "x = 1\n", False),
        ("solver/recursion", "stage.t + s", "stage.t - s", True),
        ("solver/jit/vectors", "", "x = 1\n", True),
    ],
)
def test_arithmetic_and_names_count_and_only_a_kernels_own_code_compiles_it_again(copy, module, old, new, compiled):
    assert edit(copy, module, old, new) == (True, compiled)


@pytest.mark.parametrize(
    "statement",
    [
        "from stoptables.model import (\n    limits,\n    fresh as other,\n)",
        "def f():\n    from stoptables.model.fresh import x",
        "import stoptables.model.fresh",
    ],
)
def test_a_module_counts_once_it_is_imported(copy, statement):
    assert edit(copy, "model/fresh", "", "x = 1\n") == (False, False)
    edit(copy, "model/cell", "", statement + "\n")
    assert edit(copy, "model/fresh", "1", "2") == (True, False)


def test_line_ends_and_sidecars_do_not_count(copy):
    for file in copy.rglob("*.py"):
        file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    (copy / "solver/._rules.py").write_bytes(b"\xff")
    assert digest(copy, find_row_code(copy)) == fingerprint()


def test_comments_docstrings_and_the_wrapping_of_a_message_do_not_count():
    bare = 'def f(x="a"):\n    y = "b"\n    raise E("No such x")\n'
    worded = '''# it's first
"""A "module"."""

def f(x="a"):  # a """ quote
    """Why.

    # How.
    """  # noqa
    y = "b"  # that's all

    raise E(
        f"There is no {x} "
        "here"
    )
'''
    assert bare_code(worded) == bare_code(bare)


@pytest.mark.parametrize("source", ['x = "#1"', "x = '\\'#1'", 'x = f"{y if z else 1}"', '"""A."""\nx = "1"'])
def test_a_string_that_is_no_prose_counts(source):
    assert bare_code(source) != bare_code(source.replace("1", "2"))


def test_no_number_or_name_outside_a_string_is_left_out():
    for module, tree in TREES.items():
        inside = {id(part) for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for part in ast.walk(node)}
        names = [node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and id(node) not in inside]
        code = digests._read(PACKAGE, module)
        assert all(code.count(name) >= names.count(name) for name in set(names)), module


def test_no_prose_decides_anything():
    """It is never compared, looked up or taken apart."""
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            used = []
            if isinstance(node, ast.Compare | ast.Subscript | ast.MatchValue):
                used = list(ast.walk(node.slice if isinstance(node, ast.Subscript) else node))
            elif isinstance(node, ast.Attribute) and node.attr not in ("format", "format_map", "join"):
                used = [node.value]
            texts = [each.value for each in used if isinstance(each, ast.Constant) and isinstance(each.value, str)]
            assert all(bare_code(repr(text)) for text in texts), (module, node.lineno)


def imports_of(tree):
    return [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and "stoptables." in node.module]


def test_the_solver_takes_nothing_from_a_package_whose_imports_are_not_followed():
    solver = [tree for module, tree in TREES.items() if not module.startswith("sweep/")]
    assert {node.module.split(".")[1] for tree in solver for node in imports_of(tree)} <= {"model", "solver", "results"}


def test_compiled_code_uses_nothing_from_outside_the_solver():
    checked = 0
    for module, tree in TREES.items():
        foreign = {
            name.asname or name.name for node in imports_of(tree) if ".solver" not in node.module for name in node.names
        }
        for function in (node for node in tree.body if isinstance(node, ast.FunctionDef)):
            if {"kernel", "piece", "shared_piece"} & set(map(ast.unparse, function.decorator_list)):
                used = {node.id for line in function.body for node in ast.walk(line) if isinstance(node, ast.Name)}
                assert not used & foreign, (module, function.name)
                checked += 1
    assert checked > 50


def test_every_python_gives_the_same_without_any_library():
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    code = "import runpy, sys; print(runpy.run_path(sys.argv[1])['fingerprint']())"
    for python in (sys.executable, *pyenv.glob("versions/3.1[1-9].*/bin/python")):
        printed = subprocess.check_output([python, "-IS", "-c", code, PACKAGE / "solver/fingerprint.py"], text=True)
        assert printed.strip() == fingerprint(), python
