"""A bag's messages, whatever its files' format and state."""

import contextlib
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

from lbekf_ros.errors import LbekfError
from lbekf_ros.offline.logs.bags.storage import mcap, ros1, sqlite_pages
from lbekf_ros.offline.logs.bags.storage.compression import ZSTD_MAGIC, blocks, decompress
from lbekf_ros.offline.logs.bags.storage.parts import METADATA, bag_parts, lacks_metadata
from lbekf_ros.offline.logs.bags.storage.sqlite import read_sqlite
from lbekf_ros.offline.logs.bags.storage.stored_messages import (
    CUT_SHORT,
    ROS1,
    Channel,
    DamageError,
    Message,
    Wanted,
)

_Scanner: TypeAlias = Callable[[Path, Wanted], Iterator[Message]]


class BagReader:
    """Reads all that was written of a bag. It never writes to it, or beside it.

    Attributes:
        channels: all that have been declared so far, and whether each is wanted.
        problems: what was found wrong, each as a sentence that names its file.
    """

    def __init__(self, path: Path) -> None:
        try:
            from rosbags.rosbag2 import Reader
        except ImportError as error:
            hint = "reading bags needs the rosbags package: pip install rosbags"
            raise LbekfError(hint) from error
        self._path, self._open_indexed = path, Reader
        self.channels: dict[Channel, bool] = {}
        self.problems: list[str] = []

    def messages(self, wanted: Wanted) -> Iterator[Message]:
        """The wanted channels' messages, file by file, and not always in the order of time."""

        def note(channel: Channel) -> bool:
            if channel not in self.channels:
                self.channels[channel] = wanted(channel)
            return self.channels[channel]

        parts = bag_parts(self._path)
        for part in parts:
            try:
                with _uncompressed(part) as file:
                    yield from map(_decompressed, self._read(file, note))
            except DamageError as damage:
                self.problems.append(f"{part} {damage}")
            except FileNotFoundError:
                self.problems.append(f"{part} is missing")
            except OSError as error:
                raise LbekfError(f"cannot read the bag {part}: {error.strerror}") from error
        if not self.problems and lacks_metadata(self._path, parts):
            self.problems.append(
                f"{self._path} has no whole {METADATA}, as when its recorder is killed"
            )
        if self.problems and not self.channels:
            raise LbekfError(f"cannot read the bag: {self.problems[0]}")

    def _read(self, file: Path, wanted: Wanted) -> Iterator[Message]:
        with file.open("rb") as stream:
            head = stream.read(len(sqlite_pages.MAGIC))
        if head.startswith(ros1.MAGIC):
            yield from ros1.read_ros1(file, wanted)
        elif head.startswith(mcap.MAGIC) and mcap.has_summary(file):
            yield from self._by_index(file, wanted, mcap.read_mcap)
        elif head.startswith(mcap.MAGIC):
            yield from mcap.read_mcap(file, wanted)
        elif head != sqlite_pages.MAGIC:
            cut = any(m.startswith(head) for m in (ros1.MAGIC, mcap.MAGIC, sqlite_pages.MAGIC))
            raise DamageError(CUT_SHORT if cut else "is no ROS 1, MCAP or sqlite3 bag")
        elif sqlite_pages.is_closed(file):
            yield from self._by_index(file, wanted, _damaged_sqlite)
        else:
            yield from read_sqlite(file, wanted)
            raise DamageError("was not closed, as when its recorder is killed")

    def _by_index(self, file: Path, wanted: Wanted, scan: _Scanner) -> Iterator[Message]:
        """Read with `rosbags`. Where that fails, `scan` yields the messages still missing."""
        given: Counter[Channel] = Counter()
        with contextlib.suppress(_UnreadableError):
            for message in self._indexed(file, wanted):
                given[message.channel] += 1
                yield message
            return
        for message in scan(file, wanted):  # Skip as many of each channel as were yielded.
            given[message.channel] -= 1
            if given[message.channel] < 0:
                yield message

    def _indexed(self, file: Path, wanted: Wanted) -> Iterator[Message]:
        try:
            with self._open_indexed(file) as reader:
                channels = {c.id: _channel(c) for c in reader.connections}
                chosen = [c for c in reader.connections if wanted(channels[c.id])]
                missing = sum(connection.msgcount for connection in chosen)
                for connection, nanoseconds, data in reader.messages(chosen) if chosen else ():
                    missing -= 1
                    yield Message(channels[connection.id], int(nanoseconds), bytes(data))
        except Exception as error:  # whatever SQLite, a decompressor or a parser makes of it
            raise _UnreadableError from error
        if missing > 0:  # `rosbags` skips the chunks of an MCAP file that has no message index.
            raise _UnreadableError


class _UnreadableError(Exception):
    """`rosbags` cannot read all of a file."""


def _channel(connection: Any) -> Channel:
    encoding = connection.ext.serialization_format
    return Channel.of(connection.topic, connection.msgtype, encoding, connection.msgdef.data)


def _damaged_sqlite(file: Path, wanted: Wanted) -> Iterator[Message]:
    yield from read_sqlite(file, wanted)
    raise DamageError("cannot be read through its index, and may be damaged")


def _decompressed(message: Message) -> Message:
    """Undo per-message compression. No CDR starts with zstd's magic, so no metadata is needed."""
    if message.channel.encoding != ROS1 and message.data.startswith(ZSTD_MAGIC):
        return message._replace(data=decompress(message.data, "zstd"))
    return message


@contextlib.contextmanager
def _uncompressed(part: Path) -> Iterator[Path]:
    """The file itself, or if it was compressed whole, a temporary one with its content."""
    if part.suffix.lower() not in (".zstd", ".zst"):
        yield part
        return
    with tempfile.TemporaryDirectory() as folder, part.open("rb") as packed:
        file = Path(folder, part.stem)
        with file.open("wb") as unpacked:
            unpacked.writelines(blocks(packed, "zstd"))
        yield file
