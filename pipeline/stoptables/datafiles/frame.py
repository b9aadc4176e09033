"""A frame, a column or a list that Python gives in place of a data file. It is read as a Parquet file would be."""

import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from stoptables.model.errors import InputError, quote
from stoptables.model.notation import is_frame, parse_number

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, eq=False)
class Frame:
    content: Any
    name: str = "frame"

    def __str__(self) -> str:
        return self.name

    @property
    def column(self) -> str | None:
        """The name of the values, if they came as one column. Its index is then never taken for them."""
        if is_frame(self.content):
            return None
        name = getattr(self.content, "name", None)
        return name if isinstance(name, str) and name.strip() else "value"

    def to_parquet(self) -> bytes:
        import polars as pl

        try:
            self._to_polars().write_parquet(file := io.BytesIO())
        except InputError:
            raise
        except (pl.exceptions.PolarsError, TypeError, ValueError, NotImplementedError) as error:
            raise InputError(f"it cannot be read as a table ({quote(str(error))}).") from None
        return file.getvalue()

    def _to_polars(self) -> "pl.DataFrame":
        import polars as pl

        content = self.content
        if isinstance(content, pl.LazyFrame):
            return content.collect()
        if self.column is None:
            return pl.DataFrame(tidy_pandas(with_index(content)))
        if not _has_one_type(content):  # polars would give every entry the type of the first, and cut off fractions
            entries = content.to_pylist() if hasattr(content, "to_pylist") else content  # Arrow's are wrapped
            numbers = [None if _is_blank(entry) else parse_number("each entry", entry) for entry in entries]
            if not is_pandas(content):
                return pl.Series(self.column, numbers, pl.Float64).to_frame()
            content = type(content)(numbers, content.index)
        if is_pandas(content):
            return pl.DataFrame(tidy_pandas(with_index(content.to_frame(self.column))))
        return pl.Series(self.column, content).to_frame()


def is_column(given: object) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping) and not is_frame(given)


def is_pandas(given: object) -> bool:
    return hasattr(type(given), "reset_index")


def with_index(frame: Any) -> Any:
    """With the named levels of a pandas index as its last columns, unless a column has the name already.

    A heading of several levels becomes one name, such as t_max.
    """
    if not is_pandas(frame):
        return frame
    frame = frame.copy(deep=False)
    if frame.columns.nlevels > 1:
        frame.columns = ["_".join(str(label) for label in labels if label != "") for labels in frame.columns]
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in frame.columns:
            frame[name] = frame.index.get_level_values(level)
    return frame.reset_index(drop=True)


def tidy_pandas(frame: Any) -> Any:
    """With text in place of whatever only pandas has a type for, such as periods."""
    if not is_pandas(frame):
        return frame
    kinds = {name: getattr(kind, "categories", kind) for name, kind in frame.dtypes.items()}
    own = [name for name, kind in kinds.items() if str(getattr(kind, "dtype", kind)).startswith(("period", "interval"))]
    return frame.astype(dict.fromkeys(own, "string")) if own else frame


def _has_one_type(column: Any) -> bool:
    """Whether it is a Series or a NumPy array, and does not hold Python's objects."""
    import numpy as np
    import polars as pl

    known = is_pandas(column) or isinstance(column, np.ndarray | pl.Series)
    return known and str(column.dtype).lower() != "object"


def _is_blank(entry: object) -> bool:
    return entry is None or str(entry) in ("nan", "NaN", "<NA>")
