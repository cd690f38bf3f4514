"""What MCAP and ROS 1 files share: records within chunks, each of which may be damaged alone."""

import io
from abc import ABC, abstractmethod
from collections.abc import Iterator

from lbekf_ros.offline.logs.bags.storage.stored_messages import Cursor, DamageError, Message, Wanted


class ChunkedScan(ABC):
    """One pass over a file, which counts its damaged chunks and goes on with the next."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted
        self._bad_chunks = 0

    @abstractmethod
    def records(self, cursor: Cursor, in_chunk: bool = False) -> Iterator[Message]:
        """The wanted messages among the records from the cursor on."""

    def check_chunks(self) -> None:
        """Raise a `DamageError` if any chunk so far was damaged."""
        if self._bad_chunks:
            raise DamageError(f"is damaged in {self._bad_chunks} of its chunks")

    def _chunk_messages(self, content: bytes, corrupt: bool) -> Iterator[Message]:
        """The messages of a decompressed chunk up to its first fault, or none if it is corrupt."""
        if corrupt:
            self._bad_chunks += 1
            return
        try:
            yield from self.records(Cursor(io.BytesIO(content)), in_chunk=True)
        except DamageError:
            self._bad_chunks += 1
