"""A program that prints each table on one topic as a line of JSON."""

import json
import sys

from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from lbekf_ros.messages.tables import decode_table, seconds
from lbekf_ros.nodes.common.runtime import TABLE_QOS, run


def show(message):
    columns = {name: column.tolist() for name, column in decode_table(message, 1000).items()}
    print(json.dumps({"time": seconds(message.header.stamp), **columns}), flush=True)


def make_node():
    node = Node("recorder")
    node.create_subscription(PointCloud2, sys.argv[1], show, TABLE_QOS)
    return node


if __name__ == "__main__":
    sys.exit(run(make_node))
