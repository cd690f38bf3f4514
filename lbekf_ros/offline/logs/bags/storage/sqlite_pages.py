"""The rows of a SQLite file, straight from its pages.

SQLite itself refuses a file that ends before its last page, and writes beside a file to apply its
write-ahead log. The format is at https://www.sqlite.org/fileformat2.html.
"""

import contextlib
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, TypeAlias

from lbekf_ros.offline.logs.bags.storage.stored_messages import CUT_SHORT, DamageError

MAGIC = b"SQLite format 3\0"

Row: TypeAlias = tuple[int, list[Any]]  # its row id, and its columns

_FILE_HEADER, _LOG_HEADER, _FRAME_HEADER = 100, 32, 24  # bytes
_PAGE_SIZES = {2**power for power in range(9, 17)}
_INTERIOR, _LEAF = 5, 13  # the first byte of a table's pages
_NUMBER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)  # by serial type; text and blobs follow


def is_closed(path: Path) -> bool:
    """Whether the file has just the pages that it states, and no changes wait beside it."""
    with path.open("rb") as stream:
        header = stream.read(_FILE_HEADER)
    stated = int.from_bytes(header[28:32], "big") * _page_size(header)
    journals = (path.with_name(path.name + ending) for ending in ("-wal", "-journal"))
    waiting = any(file.is_file() and file.stat().st_size for file in journals)
    return path.stat().st_size == stated and not waiting


class Pages(contextlib.ExitStack):
    """A database's whole pages, each in its newest version. They are numbered from 1."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        with contextlib.ExitStack() as stack:
            self._file = stack.enter_context(path.open("rb"))
            header = self._file.read(_FILE_HEADER)
            if len(header) < _FILE_HEADER or (size := _page_size(header)) not in _PAGE_SIZES:
                raise DamageError(CUT_SHORT)
            self._size, self._usable = size, size - header[20]
            self._pages_in_file = path.stat().st_size // size
            self._pages_in_log: dict[int, tuple[IO[bytes], int]] = {}
            if (log := path.with_name(path.name + "-wal")).is_file():
                self._index_log(stack.enter_context(log.open("rb")))
            self.push(stack.pop_all())

    def table(self, root: int) -> Iterator[Row]:
        """The rows of a small table that can be reached from its root page."""
        waiting, seen = [root], set()
        while waiting:
            if (number := waiting.pop()) in seen:
                continue
            seen.add(number)
            yield from self.rows(number)
            page, start = self._page(number), _header_start(number)
            if page and page[start] == _INTERIOR:
                # The right-most child is named in the header, and the others in the cells.
                places = [start + 8, *_cells(page, start, 12)]
                waiting += [int.from_bytes(page[at : at + 4], "big") for at in places]

    def numbers(self) -> Iterator[int]:
        """The numbers of all pages, in the file or in its write-ahead log."""
        yield from range(1, self._pages_in_file + 1)
        yield from sorted(number for number in self._pages_in_log if number > self._pages_in_file)

    def rows(self, number: int) -> Iterator[Row]:
        """The rows on a page, if it is a table's leaf, up to the first that is not whole."""
        page, start = self._page(number), _header_start(number)
        if page and page[start] == _LEAF:
            with contextlib.suppress(IndexError):
                for place in _cells(page, start, 8):
                    length, place = _varint(page, place)
                    row_id, place = _varint(page, place)
                    yield row_id, _columns(self._payload(page, place, length))

    def _index_log(self, log: IO[bytes]) -> None:
        """Find each page's newest version among the frames of the write-ahead log.

        SQLite reuses the log from its start. A frame with another salt is left from an earlier
        use, and one with a wrong checksum was only partly written.
        """
        header = log.read(_LOG_HEADER)
        salt, checksum = header[16:24], header[24:]
        place = _LOG_HEADER
        step = _FRAME_HEADER + self._size
        while len(frame := log.read(step)) == step and frame[8:16] == salt:
            checksum = _checksum(checksum, frame[:8] + frame[_FRAME_HEADER:], header[3] % 2 == 1)
            if checksum != frame[16:_FRAME_HEADER]:
                break
            self._pages_in_log[int.from_bytes(frame[:4], "big")] = log, place + _FRAME_HEADER
            place += step

    def _page(self, number: int) -> bytes:
        if number not in self._pages_in_log and not 0 < number <= self._pages_in_file:
            return b""
        stream, place = self._pages_in_log.get(number, (self._file, (number - 1) * self._size))
        stream.seek(place)
        return stream.read(self._size)

    def _payload(self, page: bytes, place: int, length: int) -> bytes:
        """A cell's content. What does not fit on the leaf is on a chain of overflow pages.

        The file format fixes how much stays on the leaf, by the formulas below. An `IndexError`
        means that the chain is broken.
        """
        usable, local = self._usable, length
        if length > usable - 35:
            least = (usable - 12) * 32 // 255 - 23
            local = least + (length - least) % (usable - 4)
            local = local if local <= usable - 35 else least
        payload, seen = bytearray(page[place : place + local]), set()
        following = page[place + local : place + local + 4]
        while len(payload) < length:
            if following in seen or not (page := self._page(int.from_bytes(following, "big"))):
                raise IndexError
            seen.add(following)
            following = page[:4]
            payload += page[4:usable]
        return bytes(payload[:length])


def _header_start(number: int) -> int:
    """Where a page's own header starts. On the first page, the file's header precedes it."""
    return _FILE_HEADER if number == 1 else 0


def _page_size(header: bytes) -> int:
    size = int.from_bytes(header[16:18], "big")
    return 65536 if size == 1 else size


def _checksum(previous: bytes, data: bytes, big_endian: bool) -> bytes:
    first, second = struct.unpack(">II", previous)
    for one, other in struct.iter_unpack(">II" if big_endian else "<II", data):
        first = (first + one + second) & 0xFFFFFFFF
        second = (second + other + first) & 0xFFFFFFFF
    return struct.pack(">II", first, second)


def _cells(page: bytes, start: int, header_size: int) -> tuple[int, ...]:
    """Where on the page its cells are."""
    first = start + header_size
    count = min(int.from_bytes(page[start + 3 : start + 5], "big"), (len(page) - first) // 2)
    return struct.unpack_from(f">{count}H", page, first)


def _varint(data: bytes, place: int) -> tuple[int, int]:
    """A number of up to nine bytes, and the place after it."""
    value = 0
    for at in range(place, place + 8):
        value = value << 7 | data[at] & 0x7F
        if data[at] < 0x80:
            return value, at + 1
    return value << 8 | data[place + 8], place + 9


def _columns(payload: bytes) -> list[Any]:
    """Whole numbers, text and blobs. Any other value is None."""
    end, place = _varint(payload, 0)
    columns: list[Any] = []
    at = end
    while place < end:
        serial, place = _varint(payload, place)
        size = _NUMBER_BYTES[serial] if serial < 12 else (serial - 12) // 2
        value = payload[at : at + size]
        at += size
        if serial >= 12:
            columns.append(value.decode(errors="replace") if serial % 2 else value)
        elif 1 <= serial <= 6:
            columns.append(int.from_bytes(value, "big", signed=True))
        else:
            columns.append({8: 0, 9: 1}.get(serial))
    if at != len(payload):
        raise IndexError
    return columns
