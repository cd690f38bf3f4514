"""A ROS 1 bag from front to back, with no need of its index.

The format is at https://wiki.ros.org/Bags/Format/2.0. A record is a header of `name=value` fields
and then data, each after its 32-bit length. Chunks hold the connections and the messages.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from lbekf_ros.offline.logs.bags.storage.chunks import ChunkedScan
from lbekf_ros.offline.logs.bags.storage.compression import LARGEST, decompress
from lbekf_ros.offline.logs.bags.storage.stored_messages import (
    CUT_SHORT,
    ROS1,
    Channel,
    Cursor,
    DamageError,
    Message,
    Wanted,
)

MAGIC = b"#ROSBAG"

_VERSION = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\2", b"\5", b"\6", b"\7"


def read_ros1(path: Path, wanted: Wanted) -> Iterator[Message]:
    """The messages in the file's order. If it is not whole, a `DamageError` follows the last."""
    with path.open("rb") as stream:
        cursor, scan = Cursor(stream), _Scan(wanted)
        header = _bag_header(cursor)
        first = cursor.position
        scan.read_index(cursor, header)
        if scan.indexed and not scan.channels:
            return
        cursor.seek(first)
        yield from scan.records(cursor)
    if not scan.indexed:
        raise DamageError("has no index, as when its recorder is killed")
    scan.check_chunks()


class _Scan(ChunkedScan):
    """The wanted connections so far, and what was found wrong."""

    def __init__(self, wanted: Wanted) -> None:
        super().__init__(wanted)
        self.channels: dict[int, Channel] = {}
        self.indexed = False  # whether the index is all there
        self._chunk_infos = 0

    def read_index(self, cursor: Cursor, header: dict[bytes, bytes]) -> None:
        """Take the connections from the file's end, where a recorder lists them as it closes."""
        if position := _number(header, b"index_pos"):
            with contextlib.suppress(DamageError):
                cursor.seek(position)
                if next(self.records(cursor), None) is None:
                    self.indexed = self._chunk_infos == _number(header, b"chunk_count")

    def records(self, cursor: Cursor, in_chunk: bool = False) -> Iterator[Message]:
        while cursor.left:
            header = _fields(cursor.sized())
            (length,) = cursor.unpack("I")
            if (operation := header.get(b"op")) is None:  # as in the zeros after a power cut
                raise DamageError(CUT_SHORT)
            if operation == _MESSAGE and (channel := self.channels.get(_number(header, b"conn"))):
                nanoseconds, seconds = divmod(_number(header, b"time"), 2**32)
                yield Message(channel, seconds * 10**9 + nanoseconds, cursor.take(length))
            elif operation == _CONNECTION:
                self._connection(header, _fields(cursor.take(length)))
            elif operation == _CHUNK and not in_chunk:
                yield from self._chunk(cursor, header, length)
            else:
                if operation == _CHUNK_INFO:
                    self._chunk_infos += 1
                cursor.skip(length)

    def _connection(self, header: dict[bytes, bytes], details: dict[bytes, bytes]) -> None:
        # The topic among the details is the publisher's, before any remapping.
        topic, name = _text(header, b"topic"), _text(details, b"type")
        channel = Channel.of(topic, name, ROS1, _text(details, b"message_definition"))
        if self._wanted(channel):
            self.channels[_number(header, b"conn")] = channel

    def _chunk(self, cursor: Cursor, header: dict[bytes, bytes], length: int) -> Iterator[Message]:
        """The recorder fills in a chunk's sizes as it ends it. Until then they are zero.

        Some tools state too small a size for the content, so that is no limit to it.
        """
        size = _number(header, b"size")
        whole = length <= cursor.left and (length > 0 or self.indexed)
        data = cursor.take(length if whole else min(cursor.left, LARGEST))
        content = decompress(data, _text(header, b"compression"))
        yield from self._chunk_messages(content, corrupt=whole and len(content) < size)


def _bag_header(cursor: Cursor) -> dict[bytes, bytes]:
    if cursor.take(len(_VERSION)) != _VERSION:
        raise DamageError("is a ROS 1 bag of another format than 2.0: run `rosbag fix` on it")
    try:
        header = _fields(cursor.sized())
        cursor.sized()  # padding
    except DamageError:
        raise DamageError("is a ROS 1 bag without a whole header") from None
    if header.get(b"encryptor", b"") not in (b"", b"rosbag/NoEncryptor"):
        raise DamageError("is encrypted: run `rosbag decrypt` on it")
    return header


def _fields(data: bytes) -> dict[bytes, bytes]:
    fields, position = {}, 0
    while position < len(data):
        end = position + 4 + int.from_bytes(data[position : position + 4], "little")
        name, equals, value = data[position + 4 : end].partition(b"=")
        if not equals or end > len(data):
            raise DamageError("has a damaged record")
        fields[name] = value
        position = end
    return fields


def _number(fields: dict[bytes, bytes], name: bytes) -> int:
    return int.from_bytes(fields.get(name, b"")[:8], "little")


def _text(fields: dict[bytes, bytes], name: bytes) -> str:
    return fields.get(name, b"").decode(errors="replace")
