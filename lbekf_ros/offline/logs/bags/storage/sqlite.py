"""The messages of a sqlite3 bag that SQLite cannot, or must not, open."""

from collections.abc import Iterator
from pathlib import Path

from lbekf_ros.offline.logs.bags.storage.sqlite_pages import Pages
from lbekf_ros.offline.logs.bags.storage.stored_messages import Channel, Message, Wanted


def read_sqlite(path: Path, wanted: Wanted) -> Iterator[Message]:
    """Every message that is on a page, in the pages' order.

    The pages that lead to the newest leaves may never have been written. So all leaves are looked
    at, and a message is known by its columns: (id, topic_id, timestamp, data).
    """
    with Pages(path) as pages:
        roots: dict[str, int] = {}
        for _, columns in pages.table(1):
            match columns:
                case ["table", str(name), _, int(root), _]:
                    roots[name] = root
        channels = {number: one for number, one in _channels(pages, roots) if wanted(one)}
        # A full root hands its rows down to a new leaf, which may reach the disk before it does.
        root = roots.get("messages", 0)
        in_root = {row_id for row_id, _ in pages.rows(root)}
        for number in pages.numbers() if channels else ():
            for row_id, columns in pages.rows(number):
                match columns:
                    case [None, int(topic), int(recorded), bytes(data)] if topic in channels:
                        if number == root or row_id not in in_root:
                            yield Message(channels[topic], recorded, data)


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
