"""Tables held as a dataclass of equally long arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from lbekf_ros.arrays import Ints, Mask

Table = TypeVar("Table", bound="Columns")
_KEY_BASE = 2**21 - 9  # a prime above any slot or device


@dataclass
class Columns:
    """Base of such a table. Every field is an array with one entry for each row."""

    def __len__(self) -> int:
        for column in self.__dict__.values():
            return len(column)
        return 0

    def but(self: Table, **columns: Any) -> Table:
        """The same table with some other columns: `dataclasses.replace`, in a fifth of the time."""
        return type(self)(**(self.__dict__ | columns))

    def take(self: Table, rows: Mask | Ints) -> Table:
        """Some of the rows; the table itself if that is all of them."""
        if rows.dtype == bool:
            if np.count_nonzero(rows) == len(rows):
                return self
            rows = rows.nonzero()[0]
        return type(self)(*[column.take(rows, axis=0) for column in vars(self).values()])


def joined(tables: Sequence[Table]) -> Table:
    """The rows of one or more tables, in turn."""
    if len(tables) == 1:
        return tables[0]
    columns = zip(*(vars(table).values() for table in tables))
    return type(tables[0])(*(np.concatenate(parts) for parts in columns))


def row_keys(numbers: Ints) -> Ints:
    """One key for each row of `numbers`, (M, E), in their order. Past E = 3 it is a hash."""
    keys = numbers[:, 0].astype(np.int64)
    for column in numbers.T[1:]:
        keys = keys * _KEY_BASE + column
    return keys


def group_numbers(numbers: Ints) -> Ints:
    """For each row of `numbers`, (M, E), which of the distinct rows it is, in ascending order."""
    return np.asarray(np.unique(row_keys(numbers), return_inverse=True)[1])
