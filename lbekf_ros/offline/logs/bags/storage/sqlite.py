"""The messages of a sqlite3 bag: through SQLite if the file is whole, or else from its pages."""

import contextlib
import sqlite3
from collections.abc import Collection, Iterator
from pathlib import Path

from lbekf_ros.offline.logs.bags.storage.sqlite_pages import Pages, Row, is_closed
from lbekf_ros.offline.logs.bags.storage.stored_messages import (
    Channel,
    DamageError,
    Message,
    Wanted,
)


def read_sqlite(path: Path, wanted: Wanted) -> Iterator[Message]:
    """The messages in the file's order. If it is not whole, a `DamageError` follows the last."""
    with Pages(path) as pages:
        roots: dict[str, int] = {}
        for _, columns in pages.table(1):
            match columns:
                case ["table", str(name), _, int(root), _]:
                    roots[name] = root
        channels = {number: one for number, one in _channels(pages, roots) if wanted(one)}
        for _, columns in _rows(path, pages, roots.get("messages", 0), channels):
            match columns:
                case [None, int(topic), int(recorded), bytes(data)] if topic in channels:
                    yield Message(channels[topic], recorded, data)


def _rows(path: Path, pages: Pages, root: int, topics: Collection[int]) -> Iterator[Row]:
    """Rows among which are the topics' messages, as (NULL, topic_id, timestamp, data)."""
    last_id, damage = -1, "was not closed, as when its recorder is killed"
    if is_closed(path):
        query = (
            "SELECT id, NULL, topic_id, timestamp, data FROM messages "
            f"WHERE topic_id IN ({','.join(map(str, topics))}) ORDER BY id"
        )
        address = f"{path.absolute().as_uri()}?immutable=1"  # so that nothing is written beside it
        try:
            database = sqlite3.connect(address, uri=True, check_same_thread=False)
            with contextlib.closing(database):
                for row_id, *columns in database.execute(query):
                    last_id = row_id if isinstance(row_id, int) else last_id
                    yield last_id, columns
            return
        except (sqlite3.Error, UnicodeError):
            damage = "cannot be read through its index, and may be damaged"
    # The pages that lead to the newest leaves may never have been written, so all are looked at.
    # A full root hands its rows down to a new leaf, which may reach the disk before it does.
    in_root = {row_id for row_id, _ in pages.rows(root)}
    for number in pages.numbers() if topics else ():
        for row_id, columns in pages.rows(number):
            if row_id > last_id and (number == root or row_id not in in_root):
                yield row_id, columns
    raise DamageError(damage)


def _channels(pages: Pages, roots: dict[str, int]) -> Iterator[tuple[int, Channel]]:
    definitions: dict[str, str] = {}
    for _, columns in pages.table(roots.get("message_definitions", 0)):
        match columns:
            case [_, str(name), _, str(definition), *_]:
                definitions[name] = definition
    for number, columns in pages.table(roots.get("topics", 0)):
        match columns:
            case [_, str(topic), str(name), str(encoding), *_]:
                yield number, Channel.of(topic, name, encoding, definitions.get(name, ""))
