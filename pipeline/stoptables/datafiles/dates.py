"""Cells to dates. The order of day and month is settled once for a column, never cell by cell."""

import re
import unicodedata
from datetime import date, datetime, timedelta

import polars as pl

from stoptables.datafiles.source import DATE_ORDERS, option
from stoptables.model.errors import InputError, quote

# In English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLERS = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b")
_EPOCH = "[0-9]{9,10}|[0-9]{12,13}"  # seconds or milliseconds since 1970
_CLOCK = (
    r"(?i)(?:T|,? +(?:at )?)([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:\.[0-9]+)?))?\s*([ap]m)?"
    r"\s*(?:[a-z]{1,4})?\s*(?:([+-])([0-9]{2}):?([0-9]{2})?)?(?: \(.*\))?$"
)
# The fields of each spelling, by its shape: Y for four digits, n for one or two, M for a month's name.
_FIELDS = {
    "Ynn": "ymd", "YMn": "ymd", "nMY": "dmy", "nMn": "dmy", "MnY": "mdy", "Mnn": "mdy",
    "Yn": "ym", "YM": "ym", "Ymn": "y-m", "nY": "my", "MY": "my", "Y": "y",
    "Yqn": "y-q", "qnY": "-qy", "nqY": "q-y",
}  # fmt: skip


def is_date(text: str) -> bool:
    day = re.sub(_CLOCK, "", text) if len(text) < 100 else ""
    return any(_parse_day(day, order) for order in DATE_ORDERS)


def read_dates(text: pl.Series, order: str | None, in_utc: bool = False) -> pl.Series:
    """Dates, or times if any cell has one, and null for other cells. A period stands for its first day.

    A time is the local one that is written, unless `in_utc`.
    """
    if text.str.contains(f"^(?:{_EPOCH})$").all():
        milliseconds = text.cast(pl.Int64) * (1 + 999 * (text.str.len_bytes() <= 10).cast(pl.Int64))
        return drop_midnight((1000 * milliseconds).cast(pl.Datetime("us")))
    clocks = text.str.extract(_CLOCK, 0)
    days = text.str.strip_suffix(clocks.fill_null(""))
    distinct = days.drop_nulls().unique(maintain_order=True)
    parsed = pl.Series(_settle_order(distinct.to_list(), order), dtype=pl.Datetime("us"))
    moments = days.replace_strict(distinct, parsed, default=None, return_dtype=parsed.dtype)
    if clocks.is_not_null().any():
        distinct = clocks.drop_nulls().unique()
        since = _parse_clocks(distinct, in_utc)
        moments += clocks.replace_strict(distinct, since, default=timedelta(0), return_dtype=since.dtype)
    return drop_midnight(moments)


def drop_midnight(moments: pl.Series) -> pl.Series:
    return moments.dt.date() if (moments == moments.dt.truncate("1d")).all() else moments


def _settle_order(days: list[str], order: str | None) -> list[datetime | None]:
    """The days in the one order that makes dates of them all."""
    open_ = [day for day in days if re.fullmatch(r"\d\d?\W+\d\d?\W+\d\d(?:\d\d)?\.?", day)]
    if order is None and open_:
        orders = DATE_ORDERS if "-" in open_[0] else ("dmy", "mdy")
        readings = {each: [_parse_day(day, each) for day in open_] for each in orders}
        valid = [at for at in range(len(open_)) if any(reading[at] for reading in readings.values())]
        fitting = [each for each, reading in readings.items() if all(reading[at] for at in valid)]
        if not fitting:
            one, other = (next(open_[at] for at in valid if not readings[each][at]) for each in ("mdy", "dmy"))
            raise InputError(f"day and month are in both orders, as in {quote(one)} and {quote(other)}. Use one.")
        order = fitting[0]
        doubtful = [open_[at] for at in valid if len({readings[each][at] for each in fitting}) > 1]
        # Nobody who writes 01.02.2024 puts the month first.
        if doubtful and "." not in doubtful[0]:
            choices = " or ".join(option("date_order", each) for each in fitting)
            raise InputError(
                f"day and month could be swapped in {quote(doubtful[0])}, and no other date settles it. "
                f"Write dates as 2024-01-31, or give {choices}."
            )
    return [_parse_day(day, order or "dmy") for day in days]


def _parse_day(text: str, order: str) -> datetime | None:
    if re.fullmatch(_EPOCH, text):
        return datetime(1970, 1, 1) + timedelta(milliseconds=int(text) * (1000 if len(text) <= 10 else 1))
    if packed := re.fullmatch(r"((?:1[89]|2[01])\d\d)(\d\d)(\d\d)?", text):
        text = "-".join(filter(None, packed.groups()))
    plain = unicodedata.normalize("NFKD", re.sub("[年月日년월일]", " ", text[:60])).lower()
    words = re.findall(r"[0-9]+|[^\W0-9_]+", _FILLERS.sub(" ", re.sub("[\u0300-\u036f]", "", plain)))
    shape = "".join(map(_find_shape, words))
    fields = order if shape == "nnn" else order.replace("ymd", "") if shape == "nnY" else _FIELDS.get(shape)
    if not fields:
        return None
    parts = {field: int(word) if word.isascii() and word.isdigit() else _find_month(word)
             for field, word in zip(fields, words, strict=True)}  # fmt: skip
    year = parts["y"]
    if "Y" not in shape:  # the last such year that is at most ten years ahead
        latest = date.today().year + 10
        year = latest - (latest - year) % 100
    try:
        return datetime(year, 3 * parts["q"] - 2 if "q" in parts else parts.get("m", 1), parts.get("d", 1))
    except ValueError:
        return None


def _find_shape(word: str) -> str:
    if word.isascii() and word.isdigit():
        return "n" if len(word) <= 2 else "Y" if len(word) == 4 and "1500" <= word <= "2999" else "?"
    return word if word in ("m", "q") else "M" if _find_month(word) else "?"


def _find_month(word: str) -> int:
    """The one month whose name starts so, or else 0."""
    found = [month for month, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return found[0] if len(word) >= 3 and len(found) == 1 else 0


def _parse_clocks(clocks: pl.Series, in_utc: bool) -> pl.Series:
    """The time since midnight."""
    names = ["hour", "minute", "second", "half", "sign", "zone_hour", "zone_minute"]
    fields = clocks.str.extract_groups(_CLOCK).struct.rename_fields(names).struct.unnest()
    number = {name: pl.col(name).cast(pl.Float64).fill_null(0) for name in names}
    half = pl.col("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(number["hour"]).otherwise(number["hour"] % 12 + 12 * (half == "pm"))
    seconds = 3600 * hour + 60 * number["minute"] + number["second"]
    if in_utc:
        zone = 3600 * number["zone_hour"] + 60 * number["zone_minute"]
        seconds -= pl.when(pl.col("sign") == "-").then(-zone).otherwise(zone)
    return fields.select((seconds * 1e6).round().cast(pl.Int64).cast(pl.Duration("us"))).to_series()
