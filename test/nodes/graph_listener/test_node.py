"""`lbekf init --live`, against real publishers."""

import contextlib
import sys

from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image, PointCloud2, Range
from support.ros_rig import Rig

from lbekf_ros.fleet.config import load_fleet
from lbekf_ros.messages.outgoing import table_message
from lbekf_ros.nodes.common.runtime import LATCHED_QOS


def test_it_drafts_the_running_fleet_and_only_listens(tmp_path):
    with Rig(tmp_path) as rig:
        node, published = rig.node, set()
        messages = {f"/rover{k}/odom": Odometry() for k in (1, 2)}
        messages |= {f"/rover{k}/uwb/anchor7": Range(range=4.25) for k in (1, 2)}
        best_effort = [
            (node.create_publisher(type(message), topic, qos_profile_sensor_data), message)
            for topic, message in messages.items()
        ]
        camera = node.create_publisher(Image, "/rover1/image", 1)
        anchors = node.create_publisher(PointCloud2, "/fleet/anchors", LATCHED_QOS)
        anchors.publish(table_message({"agent": [9], "x": [1.0], "y": [2.0]}, 1.0, "map"))

        def publish():
            for publisher, message in best_effort:
                publisher.publish(message)
            assert not camera.get_subscription_count()
            if "lbekf_init" in node.get_node_names():
                with contextlib.suppress(RuntimeError):  # It has just left.
                    published.update(
                        dict(node.get_publisher_names_and_types_by_node("lbekf_init", "/"))
                    )

        node.create_timer(0.05, publish)
        process = rig.run([sys.executable, "-m", "lbekf_ros", "init", "--live", "--duration", "60"])
        ranges = [publisher for publisher, _ in best_effort[2:]]
        rig.wait(lambda: all(one.get_subscription_count() for one in (*ranges, anchors)))
        rig.spin(0.6)
        assert process.stop() == 0, process.output  # Ctrl-C ends the listening, and no more.
    fleet = load_fleet(tmp_path / "fleet.yaml")
    assert fleet.roster.names == ["rover1", "rover2", "anchor7", "anchor9"]
    topics = {one.kind: one.topic for one in fleet.inputs}
    assert topics == {
        "odometry": "/{robot}/odom",
        "range": "/{robot}/uwb/{to}",
        "anchor": "/fleet/anchors",
    }
    assert published <= {"/parameter_events"}  # which rclpy gives every node
