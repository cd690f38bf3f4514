"""Each shipped driver file reads a message of that driver's shape: rover1, 7.25 m from north."""

from pathlib import Path

import numpy as np
import pytest
from support.bagged_messages import define, message

from lbekf_ros.fleet.config import load_fleet
from lbekf_ros.messages.adapters import Adapters

DRIVERS = Path(__file__).resolve().parents[2] / "config" / "drivers"
STAMPED = {"stamp": {"sec": 12, "nanosec": 500_000_000}}

define(
    "nlink_parser_ros2_interfaces/msg/LinktrackNode2",
    "uint8 role\nuint8 id\nfloat32 dis\nfloat32 fp_rssi\nfloat32 rx_rssi",
)
define(
    "nlink_parser_ros2_interfaces/msg/LinktrackNodeframe2",
    "uint8 role\nuint8 id\nuint32 local_time\nfloat32[3] pos_3d\nLinktrackNode2[] nodes",
)
define("dwm1001_ros_interfaces/msg/Anchor", "string id\ngeometry_msgs/Point location\nfloat64 dist")
define("dwm1001_ros_interfaces/msg/UWBMeas", "Anchor[] measurements")
define("px4_msgs/msg/SensorUwb", "uint64 timestamp\nuint16 mac\nuint16 mac_dest\nfloat32 distance")
define("gtec_msgs/msg/Ranging", "int16 anchor_id\nint16 tag_id\nint32 range\nint32 seq")
define(
    "mrs_msgs/msg/RangeWithCovarianceIdentified",
    "uint64 id\nsensor_msgs/Range range\nfloat64 variance\nfloat64 power_a",
)
define(
    "mrs_msgs/msg/RangeWithCovarianceArrayStamped",
    "std_msgs/Header header\nRangeWithCovarianceIdentified[] ranges",
)

CASES = {
    "linktrack": ("/rover1/nlink_linktrack_nodeframe2", {"nodes": [{"id": 12, "dis": 7.25}]}),
    "dwm1001_ctu": ("/ID_5722/distances", {"measurements": [{"id": "D81B", "dist": 7.25}]}),
    "dwm1001_tiers": ("/uwb/tof/n_4/n_3/distance", {"header": STAMPED, "range": 7.25}),
    "px4": (
        "/rover1/fmu/out/sensor_uwb",
        {"timestamp": 4_000_000, "mac": 0x0101, "mac_dest": 0x0A03, "distance": 7.25},
    ),
    "gazebo_gtec": ("/gtec/toa/ranging", {"tag_id": 100, "anchor_id": 2, "range": 7250}),
    "mrs": (
        "/rover1/uwb_range/range",
        {"header": STAMPED, "ranges": [{"id": 33, "range": {"range": 7.25}, "variance": 0.04}]},
    ),
}


@pytest.mark.parametrize("path", sorted(DRIVERS.glob("*.yaml")), ids=lambda path: path.stem)
def test_driver(path):
    fleet = load_fleet(path)
    topic, values = CASES[path.stem]
    (adapter,) = Adapters(fleet).for_topic(topic)
    (readings,) = adapter.read(message(adapter.source.message_type, **values), arrival=12.5)

    roster = fleet.roster
    ends = [np.ravel(end)[0] for end in (readings.agent, readings.peer)]
    assert [roster.names[slot] for slot in roster.owner[roster.devices.find_all(ends)]] == [
        "rover1",
        "north",
    ]
    assert np.ravel(readings.values["range"]) == pytest.approx([7.25])
    assert np.isnan(readings.stamp) if path.stem == "linktrack" else readings.stamp == 12.5
