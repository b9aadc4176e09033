"""Digests of code: of all that can change a row, and of all that is compiled into a kernel.

Each follows imports, so a new module counts as soon as it is used. Comments and prose are left out: a row holds only
numbers and names, and no name has a space in it. The text is not parsed, as that would be ten times slower and its
result differs between versions of Python.
"""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_JOBS = "sweep/jobs"  # it asks the solver for a build's rows
_WITHOUT_ARITHMETIC = (
    "model/errors",
    "model/options",  # what an option is parsed to has a digest of its own, in the problem's definition
    "solver/fingerprint",
    "solver/jit/cache",
    "solver/progress",
    "solver/reference",
)

# Both are matched at once, since a comment can hold a quote and a string can hold a #.
_STRING = "|".join(
    [rf"{q * 3}[^{q}\\]*(?:(?:\\.|{q}(?!{q * 2}))[^{q}\\]*)*{q * 3}" for q in "\"'"]
    + [rf"{q}[^{q}\\]*(?:\\.[^{q}\\]*)*{q}" for q in "\"'"]
)
_COMMENT_OR_STRINGS = re.compile(rf"(?=[#\"'])(#[^\n]*|(?:{_STRING})(?:\s+f?(?:{_STRING}))*)", re.DOTALL)
_FIELD = re.compile(r"\{[^{}]*\}")
_PROSE = re.compile(r'^#|^"""|\w[,.:;]? \w')
_IMPORT = re.compile(r"(?:from|import) stoptables\.([\w.]+)(?: import (\([^)]*\)|.*))?")


@cache
def fingerprint() -> str:
    """Rows that were solved under another fingerprint are stale."""
    return digest(_PACKAGE, find_row_code(_PACKAGE))


def kernel_digest(module: str) -> str:
    """For the kernels of a module, given by its full name."""
    return digest(_PACKAGE, find_kernel_code(_PACKAGE, module.removeprefix("stoptables.").replace(".", "/")))


def find_row_code(package: Path) -> list[str]:
    # An editor's lock or a copy's sidecar, such as ._rules.py, is no module.
    files = (file.with_suffix("") for file in (package / "solver").rglob("*.py") if file.stem.isidentifier())
    solver = [file.relative_to(package).as_posix() for file in files]
    return _follow_imports(package, [_JOBS, *solver], within=("model/", "results/"))


def find_kernel_code(package: Path, module: str) -> list[str]:
    return _follow_imports(package, [module], within=("solver/",))


def digest(package: Path, modules: Iterable[str]) -> str:
    texts = (f"{module}\0{code}\0" for module in modules if (code := _read(package, module)))
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:16]


def _follow_imports(package: Path, waiting: list[str], within: tuple[str, ...]) -> list[str]:
    found = set()
    while waiting:
        module = waiting.pop()
        if module in found or module in _WITHOUT_ARITHMETIC or not (code := _read(package, module)):
            continue
        found.add(module)
        for dotted, names in _IMPORT.findall(code):
            source = dotted.replace(".", "/")
            members = ["__init__", *re.findall(r"\w+", names)] if (package / source).is_dir() else []
            waiting += [each for each in (source, *(f"{source}/{name}" for name in members)) if each.startswith(within)]
    return sorted(found)


@cache
def _read(package: Path, module: str) -> str:
    """Once, so that it is the code that was loaded, and not what an upgrade may leave later."""
    file = package / f"{module}.py"
    return bare_code(file.read_text("utf-8")) if file.is_file() else ""


def bare_code(source: str) -> str:
    """The source without its comments, docstrings, prose, blank lines and trailing spaces."""
    code, *rest = _COMMENT_OR_STRINGS.split(source)
    kept = [code]
    for found, after in zip(rest[::2], rest[1::2], strict=True):
        if _PROSE.search(_FIELD.sub("x", found)):
            kept[-1] = kept[-1].removesuffix("f")
        else:
            kept.append(found)
        kept.append(after)
    lines = filter(None, map(str.rstrip, "".join(kept).split("\n")))
    return re.sub(r"\(\s+\)", "()", "\n".join(lines))  # however a message is wrapped
