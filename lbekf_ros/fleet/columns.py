"""Tables held as a dataclass of equally long arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from lbekf_ros.arrays import Ints, Mask

Table = TypeVar("Table", bound="Columns")


@dataclass
class Columns:
    """Base of such a table. Every field is an array with one entry for each row."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def take(self: Table, rows: Mask | Ints) -> Table:
        """Some of the rows; the table itself if that is all of them."""
        if rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        return type(self)(*(column.take(rows, axis=0) for column in vars(self).values()))


def joined(tables: Sequence[Table]) -> Table:
    """The rows of one or more tables, in turn."""
    if len(tables) == 1:
        return tables[0]
    columns = zip(*(vars(table).values() for table in tables))
    return type(tables[0])(*(np.concatenate(parts) for parts in columns))


def pair_numbers(a: Ints, b: Ints) -> Ints:
    """For each row, which of the distinct pairs (a, b) it has, counted in ascending order."""
    return np.asarray(np.unique(a.astype(np.int64) << 32 | b, return_inverse=True)[1])
