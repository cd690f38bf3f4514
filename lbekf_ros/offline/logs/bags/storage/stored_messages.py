"""The types that the readers of all storage formats share."""

import os
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Any, NamedTuple, TypeAlias

from tqdm import tqdm

from lbekf_ros.offline.logs.sorting import by_time

ROS1 = "ros1"
_LATEST = 2**63 - 1  # nanoseconds that the sort can hold


@dataclass(frozen=True)
class Channel:
    """A topic, and how its messages are serialized.

    Attributes:
        topic: with a leading slash, which ROS 1 recorders may leave out.
        type: as ROS 2 spells it, `package/msg/Name`.
        encoding: `cdr` or `ros1`.
        definition: the text of the type and of those within it; empty if the bag has none.
    """

    topic: str
    type: str
    encoding: str
    definition: str

    @classmethod
    def of(cls, topic: str, name: str, encoding: str, definition: str) -> "Channel":
        """A channel from the names as a bag has them."""
        topic = "/" + "/".join(filter(None, topic.split("/")))
        is_short = encoding == ROS1 or name.count("/") == 1
        return cls(topic, ros2_name(name) if is_short else name, encoding, definition)


class Message(NamedTuple):
    """A serialized message, and when it was recorded."""

    channel: Channel
    nanoseconds: int
    data: bytes


def in_time_order(messages: Iterable[Message], bar: tqdm) -> Iterator[Message]:
    """In the order of their recording. All are read before the first is given."""
    numbers: dict[Channel, int] = {}  # A channel's definition is too long to store with each.
    rows = ((numbers.setdefault(c, len(numbers)), min(t, _LATEST), d) for c, t, d in messages)
    channels: list[Channel] = []
    for number, nanoseconds, data in by_time(rows, lambda row: row[1], bar):
        channels = channels or list(numbers)
        bar.update()
        yield Message(channels[number], nanoseconds, data)


# Asked of each channel as it is declared, perhaps repeatedly: whether to give its messages.
Wanted: TypeAlias = Callable[[Channel], bool]


class DamageError(Exception):
    """A file is damaged. The text completes a sentence after its name: "is cut short"."""


CUT_SHORT = "is cut short, as when its recorder is killed"


class Cursor:
    """Reads little-endian fields in turn. No stated length can lead past the stream's end."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._end = stream.seek(0, os.SEEK_END)
        self.position = stream.seek(0)

    @property
    def left(self) -> int:
        """The bytes that remain."""
        return self._end - self.position

    def seek(self, position: int) -> None:
        """Go to a place in the stream."""
        if position > self._end:
            raise DamageError(CUT_SHORT)
        self.position = self._stream.seek(position)

    def skip(self, size: int) -> None:
        """Pass over `size` bytes."""
        self.seek(self.position + size)

    def take(self, size: int) -> bytes:
        """Exactly `size` bytes."""
        if not 0 <= size <= self.left:
            raise DamageError(CUT_SHORT)
        self.position += size
        return self._stream.read(size)

    def unpack(self, layout: str) -> tuple[Any, ...]:
        """Numbers, by their codes in `struct`."""
        return struct.unpack("<" + layout, self.take(struct.calcsize("<" + layout)))

    def sized(self) -> bytes:
        """Bytes that follow their 32-bit length."""
        return self.take(int.from_bytes(self.take(4), "little"))

    def text(self) -> str:
        """UTF-8 that follows its 32-bit length."""
        return self.sized().decode(errors="replace")


def ros2_name(name: str) -> str:
    """A type's short name, `Package/Name`, as `package/msg/Name`."""
    return f"{name.partition('/')[0].lower()}/msg/{name.rpartition('/')[2]}"
