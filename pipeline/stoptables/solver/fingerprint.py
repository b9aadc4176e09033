"""A digest of the solver's arithmetic. Rows that were solved under another digest are stale."""

import hashlib
from functools import cache
from pathlib import Path


@cache
def fingerprint() -> str:
    here = Path(__file__).parent
    # The model's part in the arithmetic: where a horizon is cut, and how a decimal is read.
    model = [here.parent / "model" / name for name in ("limits.py", "offers.py", "notation.py")]
    digest = hashlib.sha256()
    for source in [*sorted(here.rglob("*.py")), *model]:
        digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
