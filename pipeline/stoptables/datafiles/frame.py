"""A frame, a column or a list that Python gives in place of a data file. It is read as a Parquet file would be."""

import io
from dataclasses import dataclass
from typing import Any

from stoptables.model.errors import InputError, quote
from stoptables.model.notation import is_frame, parse_number

_BLANKS = ("nan", "NaN", "<NA>")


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
            table = self.content if self.column is None else _as_table(self.content, self.column)
            table = table.collect() if isinstance(table, pl.LazyFrame) else pl.DataFrame(tidy_pandas(with_index(table)))
            table.write_parquet(file := io.BytesIO(), compression="uncompressed", statistics=False)
        except InputError:
            raise
        except (pl.exceptions.PolarsError, TypeError, ValueError, NotImplementedError) as error:
            raise InputError(f"it cannot be read as a table ({quote(str(error))}).") from None
        return file.getvalue()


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


def _as_table(column: Any, name: str) -> Any:
    """A frame of this one column. That of a pandas Series keeps its index."""
    import numpy as np
    import polars as pl

    is_array = is_pandas(column) or isinstance(column, np.ndarray | pl.Series)
    if not is_array or str(column.dtype).lower() == "object":
        # polars alone would give every entry the type of the first, and cut off fractions.
        entries = column.to_pylist() if hasattr(column, "to_pylist") else column  # Arrow's are wrapped
        numbers = [None if e is None or str(e) in _BLANKS else parse_number("each entry", e) for e in entries]
        column = type(column)(numbers, column.index) if is_pandas(column) else pl.Series(numbers, dtype=pl.Float64)
    return column.to_frame(name) if is_pandas(column) else pl.Series(name, column).to_frame()
