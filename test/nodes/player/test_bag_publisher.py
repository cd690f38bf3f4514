"""ROS 1 messages, published as the installed ROS 2 types."""

import pytest
from support import generated_bags as bags
from support import recorder_files as files
from support.bagged_messages import define, message
from support.generated_logs import read_log
from support.ros_rig import Rig

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import parse_fleet
from lbekf_ros.messages.tables import decode_table, seconds
from lbekf_ros.nodes.common.message_types import PortError, installed_type, ported
from lbekf_ros.nodes.player.bag_publisher import BagPublisher
from lbekf_ros.offline.logs.bags.bag_log import bag_topics

FLEET = """
robots: {name: rover1}
inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: range, topic: ranges}
"""


def test_an_unclosed_ros1_bag_is_played_over_dds(tmp_path):
    entries = [entry for entry in bags.messages(0.3) if entry[1] == "/rover1/odom"]
    time, _, last = entries[-1]
    entries.append((time, "/ranges", bags.table(time, {"from": [1], "to": [2], "range": [4.5]})))
    bag = files.leave_active(files.write_ros1(tmp_path / "x.bag", files.serialized(entries), "lz4"))
    fleet = parse_fleet(FLEET)
    with Rig(tmp_path) as rig:
        odometry = rig.listen(installed_type("nav_msgs/msg/Odometry"), "/rover1/odom")
        tables = rig.listen(installed_type("sensor_msgs/msg/PointCloud2"), "/ranges")
        publisher = BagPublisher(rig.node, fleet, bag_topics(fleet, bag))
        rig.wait(lambda: publisher.listeners() == 2, "the subscriptions")
        for _, readings in read_log(fleet, bag)[0]:
            publisher.publish(readings.topic, readings.data, 100.0)
        rig.wait(lambda: tables and len(odometry) == 3, "the bag's messages")
    assert seconds(odometry[-1].header.stamp) == pytest.approx(time + 100, abs=1e-5)
    assert odometry[-1].pose.pose.position.x == last.pose.pose.position.x
    assert decode_table(tables[0], 1)["range"].tolist() == [4.5]


def test_a_port_may_respell_a_field_but_not_narrow_it():
    define("old_msgs/msg/Cell", "string Name\nint32 dataType\nuint8 extra")
    port = installed_type("sensor_msgs/msg/PointField")
    field = ported(message("old_msgs/msg/Cell", Name="x", dataType=7), port)
    assert (field.name, field.datatype) == ("x", 7)
    with pytest.raises(PortError, match="datatype is uint8 there"):
        ported(message("old_msgs/msg/Cell", dataType=300), port)


@pytest.mark.parametrize(
    ("topics", "cause"),
    [({"/uwb": "old_msgs/msg/Cell"}, "its ROS 2 port"), ({"/uwb/0": ""}, "no such topic name")],
)
def test_what_ros2_cannot_carry_is_refused(topics, cause):
    with pytest.raises(LbekfError, match=cause):
        BagPublisher(None, parse_fleet(FLEET), topics)
