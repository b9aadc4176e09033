"""The rows that a solver gives for a batch of cells, and how those of several batches are put together."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stoptables.model.arrays import Ints

Columns = dict[str, NDArray[Any]]
# For each table its columns, without the key. `cell` is the row's place in the batch, and is sorted.
Answers = dict[str, Columns]


def renumber(answers: Answers, places: list[int] | Ints) -> Answers:
    """For cells that have these places in a larger batch."""
    numbers = np.array(places, np.int32)
    return {table: {**rows, "cell": numbers[rows["cell"]]} for table, rows in answers.items()}


def merge(parts: list[Answers]) -> Answers:
    if len(parts) == 1:
        return parts[0]
    tables = dict.fromkeys(table for part in parts for table in part)
    return {table: _merge([part[table] for part in parts if table in part]) for table in tables}


def keep_rows(columns: Columns, chosen: NDArray[Any]) -> Columns:
    return {name: column[chosen] for name, column in columns.items()}


def _merge(parts: list[Columns]) -> Columns:
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return keep_rows(joined, np.argsort(joined["cell"], kind="stable"))
