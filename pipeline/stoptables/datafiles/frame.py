"""A frame, a column or a list that Python gives in place of a data file. It is read as a Parquet file would be."""

import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from stoptables.model.errors import InputError, quote

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, eq=False)
class Frame:
    content: Any
    name: str = "frame"

    def __str__(self) -> str:
        return self.name

    def to_parquet(self) -> bytes:
        import polars as pl

        try:
            _to_polars(self.content).write_parquet(file := io.BytesIO())
        except (pl.exceptions.PolarsError, TypeError, ValueError, NotImplementedError) as error:
            raise InputError(f"it cannot be read as a table ({quote(str(error))}).") from None
        return file.getvalue()


def is_frame(given: object) -> bool:
    """Whether it is a table of polars, pandas or Arrow. The class is asked, as a lazy frame would work its own out."""
    return hasattr(type(given), "columns")


def is_column(given: object) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)


def tidy_pandas(frame: Any) -> Any:
    """With a named index as the last columns, and as text whatever only pandas has a type for, such as periods."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(named)[[*frame.columns, *named]]
    kinds = {name: getattr(kind, "categories", kind) for name, kind in frame.dtypes.items()}
    own = [name for name, kind in kinds.items() if str(getattr(kind, "dtype", kind)).startswith(("period", "interval"))]
    return frame.astype(dict.fromkeys(own, "string")) if own else frame


def _to_polars(content: Any) -> "pl.DataFrame":
    import polars as pl

    if isinstance(content, pl.LazyFrame):
        return content.collect()
    if not is_frame(content):
        return pl.Series("value", list(content), strict=False).to_frame()
    return pl.DataFrame(tidy_pandas(content) if hasattr(content, "reset_index") else content)
