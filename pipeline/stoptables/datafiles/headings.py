"""Headers that say plainly what their column holds."""

import re
import unicodedata
from collections.abc import Sequence

from stoptables.model.errors import unknown


def _words(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


PROBABILITIES = _words("probability probabilities prob probs p pmf chance wahrscheinlichkeit probabilité")
WEIGHTS = PROBABILITIES | _words(
    "count counts weight weights frequency frequencies freq occurrences relative_frequency "
    "anzahl häufigkeit fréquence frecuencia"
)
MEASURES = _words("weight weights p")  # which may just as well describe the thing in the row
RANKS = _words("rank ranks ranking place position rang platz")
SEARCHES = _words("search search_id searchid")
SCORES = _words("score scores")
DATES = _words("date time timestamp datetime datum fecha")
UNITS = _words("unit units einheit unité unidad currency ticker symbol")
ROW_NAMES = "row.names"  # the header that R leaves out
# Numbers that name a row and measure nothing.
KEYS = SEARCHES | RANKS | _words("id no nr row index idx year month week quarter zip postcode phone job")
VALUES = {
    "horizon": _words("length lengths n horizon viewings candidates applicants"),
    "offers": _words("price prices offer offers value values amount bid bids salary preis prix precio"),
    "reward": _words("reward rewards prize prizes payoff payoffs value values"),
    "score": SCORES,
}
KNOWN = frozenset().union(WEIGHTS, RANKS, SEARCHES, DATES, *VALUES.values())


def folded(name: str) -> str:
    """A header apart from its case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def plain(name: str | None) -> str:
    """A header's words alone: "Search-ID" is "search id". A unit stays, so "weight (kg)" is no weight."""
    return " ".join(re.findall(r"[^\W_]+", folded(name or "")))


def without_unit(name: str | None) -> str:
    """The words of "Price (EUR)" or "price, in €" before the unit."""
    return plain(re.split(r"[(\[,]| in ", folded(name or ""))[0])


def is_key(name: str | None) -> bool:
    words = plain(name)
    return name == "#" or words in KEYS or words.endswith(" id")


def is_dated(name: str | None) -> bool:
    """Whether a header speaks of a date, as "Sale date" and "created_at" do."""
    words = plain(name).split()
    return bool(DATES.intersection(words)) or words[-1:] == ["at"]


def find_sheet(wanted: str, names: Sequence[str]) -> str:
    found = [name for name in names if name == wanted] or [name for name in names if folded(name) == folded(wanted)]
    if len(found) != 1:
        raise unknown("sheet", wanted, names)
    return found[0]
