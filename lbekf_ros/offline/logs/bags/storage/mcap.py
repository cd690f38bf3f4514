"""An MCAP file from front to back, with no need of its summary or its footer.

The format is at https://mcap.dev/spec. A record is an opcode, a 64-bit length and its content.
"""

import contextlib
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from lbekf_ros.offline.logs.bags.storage.chunks import ChunkedScan
from lbekf_ros.offline.logs.bags.storage.compression import LARGEST, decompress
from lbekf_ros.offline.logs.bags.storage.stored_messages import (
    CUT_SHORT,
    Channel,
    Cursor,
    DamageError,
    Message,
    Wanted,
)

MAGIC = b"\x89MCAP0\r\n"

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX = 2, 3, 4, 5, 6, 8
_MESSAGE_FIELDS = 22  # bytes before a message's data
_FOOTER_FIELDS = 20  # bytes, of which the first eight are the summary's place


def read_mcap(path: Path, wanted: Wanted) -> Iterator[Message]:
    """The messages in the file's order. If it is not whole, a `DamageError` follows the last."""
    with path.open("rb") as stream:
        cursor, scan = Cursor(stream), _Scan(wanted)
        scan.read_summary(cursor)
        cursor.seek(len(MAGIC))
        yield from scan.records(cursor)
    if not scan.closed:
        raise DamageError(CUT_SHORT)
    scan.check_chunks()


class _Scan(ChunkedScan):
    """The schemas and channels so far, and what was found wrong."""

    def __init__(self, wanted: Wanted) -> None:
        super().__init__(wanted)
        self._schemas = {0: ("", "")}  # name and definition; a channel with the id 0 has none
        self._channels: dict[int, Channel | None] = {}  # None for one that is not wanted
        self._needless: set[int] = set()  # the places of chunks with no wanted message
        self.closed = False  # whether the footer and the closing magic were found

    def read_summary(self, cursor: Cursor) -> None:
        """Take what a recorder repeats at the file's end. It may leave out any part of that."""
        with contextlib.suppress(DamageError):
            cursor.seek(max(cursor.left - _FOOTER_FIELDS - len(MAGIC), 0))
            start, _, _, magic = cursor.unpack("QQI8s")
            if start and magic == MAGIC:
                cursor.seek(start)
                next(self.records(cursor), None)
        self.closed = False

    def records(self, cursor: Cursor, in_chunk: bool = False) -> Iterator[Message]:
        while cursor.left:
            start = cursor.position
            opcode, length = cursor.unpack("BQ")
            end = cursor.position + length
            if not opcode:  # A power cut leaves zeros where the last writes should be.
                raise DamageError(CUT_SHORT)
            if opcode == _MESSAGE:
                number, _, recorded, _ = cursor.unpack("HIQQ")
                if channel := self._channels.get(number):
                    yield Message(channel, recorded, cursor.take(length - _MESSAGE_FIELDS))
            elif opcode == _SCHEMA:
                (number,) = cursor.unpack("H")
                name, _, definition = cursor.text(), cursor.text(), cursor.text()
                self._schemas[number] = name, definition
            elif opcode == _CHANNEL:
                self._channel(cursor)
            elif opcode == _CHUNK_INDEX:
                self._chunk_index(cursor)
            elif opcode == _CHUNK and not in_chunk and start not in self._needless:
                yield from self._chunk(cursor, end)
            cursor.seek(end)
            if opcode == _FOOTER and not in_chunk:
                self.closed = cursor.take(len(MAGIC)) == MAGIC
                return

    def _channel(self, cursor: Cursor) -> None:
        number, schema = cursor.unpack("HH")
        topic, encoding = cursor.text(), cursor.text()
        if schema in self._schemas:  # A summary may repeat a channel, and not its schema.
            name, definition = self._schemas[schema]
            channel = Channel.of(topic, name, encoding, definition)
            self._channels[number] = channel if self._wanted(channel) else None

    def _chunk_index(self, cursor: Cursor) -> None:
        """Note a chunk whose channels are all known, and not wanted. It may list none at all."""
        _, _, start, _ = cursor.unpack("QQQQ")
        listed = cursor.sized()
        entries = struct.iter_unpack("<HQ", b"" if len(listed) % 10 else listed)
        if {self._channels.get(number, "unknown") for number, _ in entries} == {None}:
            self._needless.add(start)

    def _chunk(self, cursor: Cursor, end: int) -> Iterator[Message]:
        """A truncated chunk is read as far as it goes. A whole one must pass its checks."""
        _, _, size, checksum = cursor.unpack("QQQI")
        compression = cursor.text()
        (stored,) = cursor.unpack("Q")
        whole = end - cursor.position <= cursor.left
        data = cursor.take(min(stored, cursor.left, LARGEST))
        content = decompress(data, compression, min(size, LARGEST) if whole else LARGEST)
        # A checksum of zero means that the writer computed none.
        corrupt = whole and (len(content) != size or checksum not in (0, zlib.crc32(content)))
        yield from self._chunk_messages(content, corrupt)
