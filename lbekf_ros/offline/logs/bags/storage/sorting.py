"""Messages in the order of their recording, in bounded memory.

Scripts write bags topic by topic, and the bags of several robots overlap, so a file's own order
will not do.
"""

import contextlib
import sqlite3
from collections.abc import Iterable, Iterator

from tqdm import tqdm

from lbekf_ros.errors import LbekfError
from lbekf_ros.offline.logs.bags.storage.stored_messages import Channel, Message

_LATEST = 2**63 - 1  # that SQLite can hold


def in_time_order(messages: Iterable[Message], bar: tqdm) -> Iterator[Message]:
    """All are read before the first is given. Those of one time keep their order."""
    numbers: dict[Channel, int] = {}

    def rows() -> Iterator[tuple[int, int, bytes]]:
        for channel, nanoseconds, data in messages:
            bar.update()
            yield numbers.setdefault(channel, len(numbers)), min(nanoseconds, _LATEST), data

    try:
        # With no name, SQLite keeps a few megabytes in memory and the rest in a temporary file.
        with contextlib.closing(sqlite3.connect("", check_same_thread=False)) as spool:
            spool.execute("CREATE TABLE spool (channel, time, data)")
            spool.execute("CREATE INDEX by_time ON spool (time)")
            bar.reset(spool.executemany("INSERT INTO spool VALUES (?, ?, ?)", rows()).rowcount)
            channels = list(numbers)
            for number, time, data in spool.execute("SELECT * FROM spool ORDER BY time, rowid"):
                bar.update()
                yield Message(channels[number], time, data)
    except sqlite3.Error as error:
        raise LbekfError(f"cannot sort the bag in a temporary file: {error}") from error
