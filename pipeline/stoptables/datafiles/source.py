"""Which data file to read and how, and what comes back."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import polars as pl

Role = Literal["horizon", "offers", "reward"]


@dataclass(frozen=True)
class Source:
    """A data file, with the options that settle what the file itself leaves open."""

    file: Path
    column: str | None = None  # a header (any case, stray spaces), or a 1-based position such as "2"
    weight_column: str | None = None  # counts, probabilities or weights; "none" for no weights
    sheet: str | None = None
    decimal: str | None = None  # "." or ","
    encoding: str | None = None


@dataclass(frozen=True)
class Numbers:
    """One column of finite numbers, in file order (rewards: in order of rank)."""

    values: tuple[float, ...]
    weights: tuple[float, ...] | None  # as written, not normalised
    summary: str


@dataclass(frozen=True)
class Sequences:
    """Candidates in file order: `row` (Int64), `search` (String) and `score` (Float64)."""

    frame: "pl.DataFrame"
    summary: str


def option(key: str, value: str | None = None) -> str:
    """An option as a message names it, so that it reads right for a grid and for the command line."""
    flag = "--" + key.replace("_", "-")
    return f"`{key}` ({flag})" if value is None else f'`{key} = "{value}"` ({flag} {value})'
