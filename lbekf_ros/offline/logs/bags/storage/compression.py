"""Decompression that gives all it can of a stream that is cut short."""

import functools
import importlib
import io
from collections.abc import Iterator
from typing import IO, Any

from lbekf_ros.errors import LbekfError
from lbekf_ros.offline.logs.bags.storage.stored_messages import DamageError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
LARGEST = 2**31  # bytes in a chunk or a message that does not state its size

# `rosbags` brings these along. Which zstd it brings depends on its version and on Python's.
_MODULES = {
    "bz2": ("bz2",),
    "lz4": ("lz4.frame",),
    "zstd": ("compression.zstd", "backports.zstd", "zstandard"),
}
_BLOCK = 1 << 16


def blocks(stream: IO[bytes], compression: str) -> Iterator[bytes]:
    """The stream's content, up to its end or its first fault. The caller checks the length."""
    with _module(compression).open(stream, "rb") as content:
        while True:
            try:
                block = content.read1(_BLOCK)
            except MemoryError:
                raise
            except Exception:  # Each library raises its own type for a damaged stream.
                return
            if not block:
                return
            yield block


def decompress(data: bytes, compression: str, most: int = LARGEST) -> bytes:
    """As much of the content as can be had, up to `most` bytes."""
    if compression in ("", "none"):
        return data[:most]
    content = bytearray()
    for block in blocks(io.BytesIO(data), compression):
        content += block
        if len(content) > most:
            break
    return bytes(content[:most])


@functools.cache
def _module(compression: str) -> Any:
    if compression not in _MODULES:
        raise DamageError(f"has the unknown compression {compression[:20]!r}")
    for name in _MODULES[compression]:
        try:
            return importlib.import_module(name)
        except ImportError:
            continue
    raise LbekfError(f"{compression} needs the packages that rosbags brings: pip install rosbags")
