"""Which data file to read and how, and what comes back."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypedDict

from stoptables.model.options import Form, Option, declared_in

if TYPE_CHECKING:
    import polars as pl

Role = Literal["horizon", "offers", "reward"]


class FileOptions(TypedDict, total=False):
    """How to read a data file, as a call or a grid gives it. Each becomes the field of `Source` that has its name."""

    column: Annotated[
        str | int | None,
        Option(Form.TEXT, "NAME", "The file's column, by header or position. FILE:NAME does the same."),
    ]
    weight_column: Annotated[
        str | int | None, Option(Form.TEXT, "NAME", "The file's column of counts or probabilities, or none.")
    ]
    sheet: Annotated[str | None, Option(Form.TEXT, "NAME", "The workbook's sheet.")]
    decimal: Annotated[str | None, Option(Form.TEXT, "MARK", "The file's decimal mark: a point or a comma.")]
    encoding: Annotated[str | None, Option(Form.TEXT, "NAME", "The file's encoding, such as cp1252.")]


FILE_OPTIONS = declared_in(FileOptions)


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
