"""Bytes to text, however the file was saved."""

import codecs
import logging
import re

from stoptables.datafiles.source import option
from stoptables.model.errors import InputError, quote, within

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKED = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
_SAVE_AGAIN = "save it as UTF-8"
_SAVE_OR_NAME = f"{_SAVE_AGAIN}, or give its {option('encoding')}"
_WESTERN = ("cp1252", "mac_roman")
_CODE_PAGES = [*_WESTERN, "cp850", "cp932", "cp949", "cp950", "gbk", "cp874", "cp866", "mac_cyrillic"]
_CODE_PAGES += ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CONTROLS = [chr(code) for code in range(32) if chr(code) not in "\t\n\v\f\r"]
# What Western text does not hold, but another code page read as a Western one does.
_GARBLED = re.compile(
    r"[^\x00-\x7fÀ-ÖØ-öø-ÿŒœŠšŽž€£¥¢\xa0°ºª²§©®™µ×½¼«»¿¡·•…–—‘’“”„]"
    r"|[À-ÖØ-öø-ÿ]{4}|[a-z][À-ÖØ-Þ]|[ß-öø-ÿ][A-Z]|[A-Z][À-ÖØ-Þ][a-z]|[a-z][ŠŽŒ]"
    r"|[0-9][À-ÖØ-öø-ÿ]|[À-ÖØ-öø-ÿ][0-9]|(?<![^\W\d_])[Á-ÈÊ-ÖØ-Þ](?![^\W\d_])"
    r"|[^\W\d_][£¥¢§©®™¿¡•…“„‘º][^\W\d_]|[a-z]{2}Ž"
)


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text of the file `name`, without a byte-order mark and with "\\n" for every line end."""
    with within(name):
        # Grids, SQL and policies have no option for their encoding, and no summary to show a guess in.
        text, guess = decode_text(data, encoding, _SAVE_AGAIN)
    if guess:
        warning = f"{name} is not UTF-8, and was read as {guess}. If its letters come out wrong, {_SAVE_AGAIN}."
        logging.getLogger("stoptables").warning("%s", warning)
    return text


def decode_text(data: bytes, encoding: str | None, fix: str = _SAVE_OR_NAME) -> tuple[str, str | None]:
    """The text, and its code page if that had to be guessed."""
    if encoding is not None:
        _check_known(encoding)
    marked = next((codec for codec in _MARKED if data.startswith("\ufeff".encode(codec))), None)
    codec = marked or encoding or _unmarked_utf16(data)
    guess = None
    if codec is None and not _is_meant_as_utf8(data):
        _check_not_binary(data[:65536].decode("latin-1").rstrip("\x1a"), fix)
        codec = guess = _code_page(data)
    codec = codec or "utf-8"
    try:
        text = data.decode(codec)
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)].decode(codec, "ignore")
        row = _unix_lines(before).count("\n") + 1
        raise InputError(f"row {row} is not valid {codec}: {fix}.") from None
    # DOS programs end a file with Ctrl-Z.
    text = _unix_lines(text.lstrip("\ufeff").rstrip("\x1a"))
    _check_not_binary(text, fix)
    return text, guess


def _check_known(encoding: str) -> None:
    try:
        "a".encode(encoding)
        # These turn plain ASCII into other characters, and no program saves a table in them.
        if codecs.lookup(encoding).name in ("unicode-escape", "raw-unicode-escape", "punycode", "idna"):
            raise LookupError
    except (LookupError, ValueError):
        raise InputError(
            f"unknown encoding {quote(encoding)}. Common ones are utf-8, utf-16, cp1252 and mac_roman."
        ) from None


def _unix_lines(text: str) -> str:
    # CR CR LF is what Python's csv module writes on Windows to a file opened the usual way.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _check_not_binary(text: str, fix: str) -> None:
    found = [at for control in _CONTROLS if (at := text.find(control)) >= 0]
    if found:
        row = text.count("\n", 0, min(found)) + 1
        raise InputError(
            f"this is not a text file: row {row} holds the control character {quote(text[min(found)])}. "
            f"If it is text, {fix}."
        )


def _is_meant_as_utf8(data: bytes) -> bool:
    """Also true of UTF-8 with a stray byte, where a code page would garble every other accent."""
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        text = data[:1_000_000].decode("utf-8", "replace")
        stray = text.count("\ufffd")
        return len(text) - len(text.encode("ascii", "ignore")) - stray > 2 * stray
    return True


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators in UTF-16 have a zero for every other byte."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes) -> str:
    """The likeliest legacy code page. All agree on digits, so a wrong guess cannot change a number."""
    lines = re.split(rb"[\r\n]+", data, maxsplit=200_000)
    sample = b"\n".join(line for line in lines if not line.isascii())
    # A table has too few words for statistics, which take one "é" for Baltic or Chinese.
    for codec in _WESTERN:
        if not _GARBLED.search(sample[:200_000].decode(codec, "replace")):
            return codec

    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES, preemptive_behaviour=False).best()
    if best is not None:
        return best.encoding
    return min(_WESTERN, key=lambda codec: len(_GARBLED.findall(sample[:200_000].decode(codec, "replace"))))
