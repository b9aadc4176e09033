"""The path of a picture, which a notebook shows as that picture."""

from base64 import b64encode
from pathlib import Path
from typing import TYPE_CHECKING

_MEDIA = {".png": "image/png", ".svg": "image/svg+xml"}

if TYPE_CHECKING:
    _OwnPath = Path
else:
    _OwnPath = type(Path())  # before Python 3.12, Path itself cannot be subclassed


class Picture(_OwnPath):
    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        media = _MEDIA.get(self.suffix.lower())
        if media is None or not self.is_file():
            return {}
        data = self.read_bytes()
        return {media: b64encode(data).decode() if media == "image/png" else data.decode()}
