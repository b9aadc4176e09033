"""A digest of the code that can change a row. Rows that were solved under another digest are stale.

It is taken from the text, as parsing would be ten times slower and its result differs between versions of Python.
"""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_WITHOUT_ARITHMETIC = ("model/errors.py",)

# Both are matched at once, since a comment can hold a quote and a string can hold a #.
_COMMENT_OR_STRING = re.compile(
    "(#[^\n]*"
    + "".join(rf"|{q * 3}[^{q}\\]*(?:(?:\\.|{q}(?!{q * 2}))[^{q}\\]*)*{q * 3}" for q in "\"'")
    + "".join(rf"|{q}[^{q}\\]*(?:\\.[^{q}\\]*)*{q}" for q in "\"'")
    + ")",
    re.DOTALL,
)


@cache
def fingerprint() -> str:
    return digest(_PACKAGE)


def digest(package: Path) -> str:
    """Of all the code in the package's solver and model."""
    # An editor's lock or a copy's sidecar, such as ._rules.py, is no module.
    files = (file for folder in ("model", "solver") for file in (package / folder).rglob("*.py"))
    names = sorted(file.relative_to(package).as_posix() for file in files if file.stem.isidentifier())
    found = hashlib.sha256()
    for name in names:
        if name not in _WITHOUT_ARITHMETIC:
            found.update(f"{name}\0{bare_code((package / name).read_text('utf-8'))}\0".encode())
    return found.hexdigest()[:16]


def bare_code(source: str) -> str:
    """The source without its comments, docstrings, blank lines and trailing spaces."""
    code, *rest = _COMMENT_OR_STRING.split(source)
    kept: list[str] = []
    for found, after in zip(rest[::2], rest[1::2], strict=True):
        if found.startswith("#"):
            code += after
        elif found.startswith('"""') and _is_docstring(code, after, first=not kept):
            code = code.rstrip() + after
        else:
            kept += [_without_blanks(code), found]
            code = after
    return "".join([*kept, _without_blanks(code)]).strip()


def _is_docstring(before: str, after: str, first: bool) -> bool:
    """Whether a string stands on lines of its own, at the start of the file or of a block."""
    if after.partition("\n")[0].strip():
        return False
    if first and not before.strip():
        return True
    return before.rstrip(" ").endswith("\n") and before.rstrip().endswith(":")


def _without_blanks(code: str) -> str:
    if "\n" not in code:
        return code
    first, *middle, last = code.split("\n")
    return "\n".join([first.rstrip(), *filter(None, map(str.rstrip, middle)), last])
