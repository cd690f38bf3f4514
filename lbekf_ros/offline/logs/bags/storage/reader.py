"""A bag's messages, whatever its files' format and state."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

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

_READERS = {ros1.MAGIC: ros1.read_ros1, mcap.MAGIC: mcap.read_mcap, sqlite_pages.MAGIC: read_sqlite}


class BagReader:
    """Reads all that was written of a bag. It never writes to it, or beside it.

    Attributes:
        channels: all that have been declared so far, and whether each is wanted.
        problems: what was found wrong, each as a sentence that names its file.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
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
                    yield from map(_decompressed, _read(file, note))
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


def _read(file: Path, wanted: Wanted) -> Iterator[Message]:
    with file.open("rb") as stream:
        head = stream.read(max(map(len, _READERS)))
    for magic, reader in _READERS.items():
        if head.startswith(magic):
            return reader(file, wanted)
    cut = any(magic.startswith(head) for magic in _READERS)
    raise DamageError(CUT_SHORT if cut else "is no ROS 1, MCAP or sqlite3 bag")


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
