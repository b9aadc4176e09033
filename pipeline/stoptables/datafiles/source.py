"""Which data file to read and how, and what comes back."""

import logging
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypedDict

from stoptables.datafiles.frame import Frame
from stoptables.model.errors import InputError, quote
from stoptables.model.options import Form, Option, declared_in

if TYPE_CHECKING:
    import polars as pl

Role = Literal["horizon", "offers", "reward"]
SKIP, REFUSE = "skip", "refuse"  # the values of `missing` that are no marks
DATE_ORDERS = ("dmy", "mdy", "ymd")
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".json", ".jsonl", ".ndjson")
PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")


class FileOptions(TypedDict, total=False):
    """How to read a data file, as a call or a grid gives it. Each becomes the field of `Source` that has its name."""

    column: Annotated[
        str | int | None,
        Option(Form.TEXT, "NAME", "The column to read, by its header or position. You may also write FILE:NAME."),
    ]
    weight_column: Annotated[
        str | int | None, Option(Form.TEXT, "NAME", "The column that says how often each value occurs, or none.")
    ]
    sheet: Annotated[str | None, Option(Form.TEXT, "NAME", "The sheet to read in a workbook, or the file in a zip.")]
    decimal: Annotated[
        str | None, Option(Form.TEXT, "MARK", "The decimal mark, if the file leaves it in doubt: . or ,")
    ]
    encoding: Annotated[str | None, Option(Form.TEXT, "NAME", "The file's encoding, such as cp1252.")]
    missing: Annotated[
        str | float | Sequence[str | float] | None,
        Option(
            Form.TEXT,
            "TEXT",
            "More text that marks a missing value. `skip` skips all text, and `refuse` allows no gaps.",
        ),
    ]
    where: Annotated[
        str | None, Option(Form.TEXT, "SQL", 'Read only the rows that meet this condition, such as "price > 0".')
    ]
    date_order: Annotated[str | None, Option(Form.TEXT, "ORDER", "How to read dates like 01/02/2024: dmy, mdy or ymd.")]


FILE_OPTIONS = declared_in(FileOptions)


@dataclass(frozen=True)
class Copy:
    """A file or a folder that was fetched from a bucket."""

    address: str
    content: Path | dict[str, Path]  # a folder's files, by their paths below it
    scratch: object  # the files are deleted with this

    def __str__(self) -> str:
        return self.address

    @property
    def name(self) -> str:
        return self.address.rstrip("/").rpartition("/")[2]


@dataclass(frozen=True)
class Source:
    """A data file, with the options that settle what the file itself leaves open."""

    file: Path | Frame | tuple[Path | Copy, ...]  # the rows of several files or folders are joined
    column: str | None = None  # a header (any case, stray spaces), or a 1-based position such as "2"
    weight_column: str | None = None  # counts, probabilities or weights; "none" for no weights
    sheet: str | None = None
    decimal: str | None = None  # "." or ","
    encoding: str | None = None
    missing: tuple[str, ...] = ()  # marks, SKIP or REFUSE
    where: str | None = None
    date_order: str | None = None
    by: tuple[str, ...] = ()  # the columns whose values name a segment
    order_by: str | None = None
    trim: float = 0  # the share at each end that the caller will leave out, of which no warning is needed

    def __str__(self) -> str:
        return self.describe()

    @property
    def files(self) -> tuple[Path | Frame | Copy, ...]:
        return self.file if isinstance(self.file, tuple) else (self.file,)

    def describe(self, sheet: str | None = None, *, is_short: bool = False) -> str:
        names = [(is_short and file.name) or str(file) for file in self.files]
        if len(names) > 3:
            return f"{len(names):,} files, {names[0]} to {names[-1]}"
        return ", ".join(names) + (f", sheet {quote(sheet)}" if sheet else "")


@dataclass(frozen=True)
class Groups:
    """Offers, with one row for each segment, sorted by its name. Without `by` there is one, named ''.

    The columns are `segment`, `keys` (a JSON object of the `by` values) and `values`, a list in the order of `order_by`
    or of the file. Lists of `weights`, and of `times` as written, follow only where there are such.
    """

    frame: "pl.DataFrame"
    summary: str
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Numbers:
    """One column of finite numbers, in file order (rewards: in order of rank)."""

    values: tuple[float, ...]
    weights: tuple[float, ...] | None  # as written, not normalised
    summary: str
    warnings: tuple[str, ...]  # where the reading is probably not what was meant


@dataclass(frozen=True)
class Sequences:
    """Candidates in the order of arrival: `row` (Int64), `search` (String) and `score` (Float64)."""

    frame: "pl.DataFrame"
    summary: str
    warnings: tuple[str, ...]


def report(read: Groups | Numbers | Sequences) -> None:
    """Tell the user what was read."""
    log = logging.getLogger("stoptables")
    log.info("%s", read.summary)
    for warning in read.warnings:
        log.warning("%s", warning)


@contextmanager
def reporting_damage(what: str) -> Iterator[None]:
    """Around a library that reads a file. A damaged one can make it raise anything, or panic if it is in Rust."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"{what} is damaged ({quote(str(error))}). Fetch or save it again.") from None


def option(key: str, value: str | None = None) -> str:
    """An option as a message names it, so that it reads right for a grid and for the command line."""
    flag = "--" + key.replace("_", "-")
    return f"`{key}` ({flag})" if value is None else f'`{key} = "{value}"` ({flag} {shlex.quote(value)})'
