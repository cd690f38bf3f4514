"""Sorts a log by time, in bounded memory.

Scripts write logs sensor by sensor, and the files of several robots overlap, so a file's own order
will not do.
"""

import contextlib
import pickle
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

from lbekf_ros.errors import LbekfError

_T = TypeVar("_T")


def by_time(items: Iterable[_T], time_of: Callable[[_T], float], bar: tqdm) -> Iterator[_T]:
    """All are read before the first is given. Those of one time keep their order.

    `bar` counts the items as they are read, and then starts again with that total.
    """

    def rows() -> Iterator[tuple[float, bytes]]:
        for item in items:
            bar.update()
            yield time_of(item), pickle.dumps(item)

    try:
        # With no name, SQLite keeps a few megabytes in memory and the rest in a temporary file.
        with contextlib.closing(sqlite3.connect("", check_same_thread=False)) as spool:
            spool.execute("CREATE TABLE spool (time, item)")
            spool.execute("CREATE INDEX by_time ON spool (time)")
            bar.reset(spool.executemany("INSERT INTO spool VALUES (?, ?)", rows()).rowcount)
            for (item,) in spool.execute("SELECT item FROM spool ORDER BY time, rowid"):
                yield pickle.loads(item)  # safe: the file is our own, never a user's
    except sqlite3.Error as error:
        raise LbekfError(f"cannot sort the log in a temporary file: {error}") from error
