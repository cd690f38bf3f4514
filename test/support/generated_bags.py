"""Small bags for the tests, of the robots in `generated_logs`, with a vendor's range message."""

import contextlib
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from support.generated_logs import ANCHORS, EPOCH, FLEET, true_pose, true_range

pytest.importorskip("rosbags")

from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

VENDOR = Path(__file__).parent / "interfaces" / "vendor_msgs"
BAG_FLEET = (
    FLEET
    + """
inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: truth, topic: "/{robot}/truth"}
  - kind: range
    topic: /uwb
    type: vendor_msgs/msg/UwbRanges
    unit: mm
    fields: {from: tag_id, to: "ranges[].peer_id", range: "ranges[].distance_mm"}
"""
)

STORE = get_typestore(Stores.EMPTY)
STORE.register(get_typestore(Stores.ROS2_HUMBLE).fielddefs)
for _file in (VENDOR / "msg").iterdir():
    STORE.register(get_types_from_msg(_file.read_text(), f"vendor_msgs/msg/{_file.stem}"))


def make(name, *fields):
    return STORE.types[name.replace("/", "/msg/")](*fields)


def header(stamp):
    time = make("builtin_interfaces/Time", *divmod(round(stamp * 1e6) * 1000, 10**9))
    return make("std_msgs/Header", time, "")


def pose(x, y, yaw):
    turn = make("geometry_msgs/Quaternion", 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))
    return make("geometry_msgs/Pose", make("geometry_msgs/Point", x, y, 0.0), turn)


def odometry(stamp, x, y, yaw):
    rest, zeros = make("geometry_msgs/Vector3", 0.0, 0.0, 0.0), np.zeros(36)
    twist = make(
        "geometry_msgs/TwistWithCovariance", make("geometry_msgs/Twist", rest, rest), zeros
    )
    place = make("geometry_msgs/PoseWithCovariance", pose(x, y, yaw), zeros)
    return make("nav_msgs/Odometry", header(stamp), "", place, twist)


def table(stamp, columns):
    """A fleet table of float64 columns."""
    rows = np.column_stack(list(columns.values())).astype("<f8")
    fields = [make("sensor_msgs/PointField", name, 8 * k, 8, 1) for k, name in enumerate(columns)]
    sizes, data = (8 * len(columns), rows.nbytes), rows.view(np.uint8).ravel()
    return make(
        "sensor_msgs/PointCloud2", header(stamp), 1, len(rows), fields, False, *sizes, data, True
    )


def messages(seconds):
    """(time, topic, message) for `BAG_FLEET`. Each odom frame is far from the map's."""
    for t in np.arange(0, seconds, 0.1):
        for robot in (1, 2):
            x, y, yaw = true_pose(robot, t)
            truth = make("geometry_msgs/PoseStamped", header(EPOCH + t), pose(x, y, yaw))
            yield EPOCH + t, f"/rover{robot}/truth", truth
            yield EPOCH + t, f"/rover{robot}/odom", odometry(EPOCH + t, 40 - y, x, yaw + np.pi / 2)
            millimetres = {peer: round(1000 * true_range(robot, peer, t)) for peer in ANCHORS}
            ranges = [make("vendor_msgs/PeerRange", *item) for item in millimetres.items()]
            yield EPOCH + t, "/uwb", make("vendor_msgs/UwbRanges", robot, ranges)


def write_bag(path, entries, storage="SQLITE3"):
    connections = {}
    with Writer(path, version=8, storage_plugin=StoragePlugin[storage]) as writer:
        for time, topic, message in entries:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
            data = STORE.serialize_cdr(message, kind)
            writer.write(connections[topic], round(time * 1e6) * 1000, data)
    return path


def edit_database(bag, script):
    with contextlib.closing(sqlite3.connect(next(bag.glob("*.db3")))) as database:
        database.executescript(script)


def forget_definitions(bag):
    """Make a sqlite3 bag as Humble records it, with no message definitions."""
    edit_database(bag, "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;")
