"""A program that speaks the compiled messages, which a test's own process cannot load.

It sends the range table again as a vendor's driver would, and prints each transform as JSON.
"""

import json
import sys
import time

from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage
from vendor_msgs.msg import PeerRange, UwbRanges

from lbekf_ros.messages.rotations import yaw_of
from lbekf_ros.messages.tables import decode_table, seconds
from lbekf_ros.nodes.common.runtime import LATCHED_QOS, run


def resend(publisher, message):
    table = decode_table(message, 100)
    rows = list(zip(*(table[name].tolist() for name in ("from", "to", "range"))))
    for tag in {row[0] for row in rows}:
        own = [PeerRange(peer_id=b, distance_mm=round(m * 1000)) for a, b, m in rows if a == tag]
        publisher.publish(UwbRanges(tag_id=tag, ranges=own))


def show(topic, message):
    for each in message.transforms:
        place, q = each.transform.translation, each.transform.rotation
        line = {
            "topic": topic,
            "parent": each.header.frame_id,
            "child": each.child_frame_id,
            "stamp": seconds(each.header.stamp),
            "heard": time.time(),
            "pose": [place.x, place.y, yaw_of(q.x, q.y, q.z, q.w)],
            "place": [place.x, place.y, place.z],
            "quaternion": [q.x, q.y, q.z, q.w],
        }
        print(json.dumps(line), flush=True)


def make_node():
    node = Node("vendor_peer")
    publisher = node.create_publisher(UwbRanges, "/uwb", 10)
    node.create_subscription(PointCloud2, "/ranges", lambda m: resend(publisher, m), 10)
    for topic in ("/tf", "/rover1/tf", "/rover2/tf"):
        node.create_subscription(TFMessage, topic, lambda m, topic=topic: show(topic, m), 100)
    node.create_subscription(TFMessage, "/tf_static", lambda m: show("/tf_static", m), LATCHED_QOS)
    return node


if __name__ == "__main__":
    sys.exit(run(make_node))
