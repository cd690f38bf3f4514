"""Bag files as recorders leave them: in small chunks, compressed, or never closed."""

import bz2
import contextlib
import shutil
import sqlite3
import struct
import zlib

import lz4.frame
from rosbags import rosbag1
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from lbekf_ros.offline.logs.bags.storage.compression import _module
from support import generated_bags as bags

COMPRESS = {"": bytes, "bz2": bz2.compress, "lz4": lz4.frame.compress}
COMPRESS["zstd"] = _module("zstd").compress

ROS1_STORE = get_typestore(Stores.ROS1_NOETIC)
for _file in (bags.VENDOR / "msg").iterdir():
    ROS1_STORE.register(get_types_from_msg(_file.read_text(), f"vendor_msgs/msg/{_file.stem}"))


def serialized(entries):
    """(topic, type, nanoseconds, CDR) for each of `generated_bags.messages`."""
    return [
        (topic, kind, round(time * 1e6) * 1000, bytes(bags.STORE.serialize_cdr(message, kind)))
        for time, topic, message in entries
        for kind in [message.__msgtype__]
    ]


def write_ros1(path, records, compression="", chunk_size=2000, definitions=None):
    """A closed ROS 1 bag. As with `rosbag record odom`, its topics have no leading slash."""
    writer, connections = rosbag1.Writer(path), {}
    if compression:
        writer.set_compression(writer.CompressionFormat[compression.upper()])
    writer.chunk_threshold = chunk_size
    with writer:
        for topic, kind, time, data in records:
            if topic not in connections:
                text = (definitions or {}).get(kind) or ROS1_STORE.generate_msgdef(kind)[0]
                connections[topic] = writer.add_connection(topic[1:], kind, msgdef=text, md5sum="0")
            writer.write(connections[topic], time, as_ros1(kind, data))
    return path


def as_ros1(kind, data):
    return bytes(bags.STORE.cdr_to_ros1(data, kind))


def leave_active(path):
    """Undo the closing of a ROS 1 bag: no index, and a last chunk whose sizes are still zero."""
    data = bytearray(path.read_bytes())
    place = data.index(b"index_pos=") + 10
    data[place : place + 8] = bytes(8)
    size = data.rindex(b"size=") + 5
    header = data.rindex(b"op=\5") - 4
    header = min(header, data.rindex(b"compression=") - 4, size - 9) - 4
    length = header + 4 + struct.unpack_from("<I", data, header)[0]
    end = length + 4 + struct.unpack_from("<I", data, length)[0]
    data[size : size + 4] = data[length : length + 4] = bytes(4)
    path.unlink()
    (active := path.with_name(path.name + ".active")).write_bytes(data[:end])
    return active


def _sized(text):
    return struct.pack("<I", len(text.encode())) + text.encode()


def _record(opcode, *parts):
    return struct.pack("<BQ", opcode, sum(map(len, parts))) + b"".join(parts)


SUMMARY = {"schemas", "channels", "message index", "chunk index"}


def mcap_bytes(records, compression="", per_chunk=4, summary=()):
    """An MCAP file, with these parts of a `SUMMARY`. With `per_chunk` of zero it has no chunks."""
    magic, channels, written = b"\x89MCAP0\r\n", {}, []
    repeated = {"schemas": b"", "channels": b"", "chunk index": b""}
    for topic, kind, time, data in records:
        schema = channel = b""
        if topic not in channels:
            number = channels[topic] = struct.pack("<H", len(channels) + 1)
            text = bags.STORE.generate_msgdef(kind, ros_version=2)[0]
            schema = _record(3, number, *map(_sized, (kind, "ros2msg", text)))
            channel = _record(4, number, number, *map(_sized, (topic, "cdr", "")))
        repeated["schemas"] += schema
        repeated["channels"] += channel
        times = struct.pack("<IQQ", 0, time, time)
        written.append(schema + channel + _record(5, channels[topic], times, data))
    body = magic + _record(1, _sized("ros2"), _sized(""))
    for k in range(0, len(written), per_chunk) if per_chunk else ():
        content = b"".join(written[k : k + per_chunk])
        packed = COMPRESS[compression](content)
        fields = struct.pack("<QQQI", 0, 2**62, len(content), zlib.crc32(content))
        chunk = _record(6, fields, _sized(compression), struct.pack("<Q", len(packed)), packed)
        topics = {one[0] for one in records[k : k + per_chunk] if "message index" in summary}
        listed = b"".join(channels[topic] + bytes(8) for topic in topics)
        place = struct.pack("<QQQQI", 0, 2**62, len(body), len(chunk), len(listed))
        repeated["chunk index"] += _record(8, place, listed, bytes(28))
        body += chunk
    body += b"".join([*([] if per_chunk else written), _record(15, bytes(4))])
    footer = _record(2, struct.pack("<QQI", len(body) if summary else 0, 0, 0))
    return b"".join(
        [body, *(repeated[part] for part in repeated if part in summary), footer, magic]
    )


@contextlib.contextmanager
def recording_sqlite(path, records, journal="MEMORY"):
    """A sqlite3 bag whose recorder is still running. Gives the database, and the rows to insert."""
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.executescript(
            f"PRAGMA page_size = 1024; PRAGMA journal_mode = {journal}; PRAGMA synchronous = OFF;"
            "CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format);"
            "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data);"
            "CREATE INDEX timestamp_idx ON messages (timestamp ASC);"
        )
        topics = list(dict.fromkeys(record[:2] for record in records))
        database.executemany("INSERT INTO topics VALUES (NULL, ?, ?, 'cdr')", topics)
        yield database, [(topics.index(one[:2]) + 1, *one[2:]) for one in records]


def insert(database, rows):
    database.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?)", rows)


def snapshot(folder, copy):
    """What a kill at this moment would leave."""
    return shutil.copytree(folder, copy)
