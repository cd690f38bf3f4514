"""One robot's drivers, and a listener in its controller's place.

python -m benchmarks.partition.robot NUMBER HAS_ANCHORS SEED EPOCH SECONDS OUT.npz
"""

import sys
import time

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from benchmarks.partition import site
from lbekf_ros.messages.cdr import odometry_frames, read_odometry, write_odometry
from lbekf_ros.messages.outgoing import table_message
from lbekf_ros.messages.rotations import yaw_of
from lbekf_ros.messages.tables import seconds
from lbekf_ros.nodes.localization.polling import take


def messages(number: int, has_anchors: bool, seed: int, epoch: float, duration_s: float):
    """By time, the odometry's bytes and any table of ranges. And the true and odometry poses."""
    name = site.ROBOTS[number]
    frames, due, path = odometry_frames(f"{name}/odom", f"{name}/base_link"), [], []
    for now, truth, readings in site.moments(has_anchors, seed, epoch, duration_s):
        by_kind = {some.kind: some for some in readings[number]}
        x, y, yaw = (by_kind["odometry"].values[column][0] for column in ("x", "y", "yaw"))
        pose, zeros = np.array([[x, y, 0, yaw]]), np.zeros((1, 4))
        (data,) = write_odometry([frames], np.array([now]), pose, np.zeros((1, 16)), zeros, zeros)
        table = None
        if ranges := by_kind.get("range"):
            table = table_message({"to": ranges.peer, "range": ranges.values["range"]}, now, "")
        due.append((now, data, table))
        path.append([now, *truth[number, :2], x, y])
    return due, np.array(path)


def main() -> None:
    number, has_anchors, seed, epoch, duration_s = map(int, sys.argv[1:6])
    name = site.ROBOTS[number]
    due, path = messages(number, bool(has_anchors), seed, epoch, duration_s)
    rclpy.init()
    node = rclpy.create_node(f"{name}_drivers")
    odometry = node.create_publisher(Odometry, f"/{name}/odom", qos_profile_sensor_data)
    ranges = node.create_publisher(PointCloud2, f"/{name}/ranges", qos_profile_sensor_data)
    tf = node.create_subscription(TFMessage, "/tf", print, 100)
    poses = node.create_subscription(Odometry, f"/{name}/odometry/map", print, 100, raw=True)
    transforms, ellipses = [], []
    for now, data, table in due:
        while True:
            while taken := take(tf):
                for each in taken[0].transforms:
                    if each.child_frame_id == f"{name}/odom":
                        at, q = each.transform.translation, each.transform.rotation
                        frame = at.x, at.y, yaw_of(q.x, q.y, q.z, q.w)
                        transforms.append([time.time(), seconds(each.header.stamp), *frame])
            while taken := take(poses):
                spread = read_odometry(taken[0]).pose.covariance
                ellipses.append([time.time(), spread[0], spread[1], spread[7]])
            if (wait_s := now - time.time()) <= 0:
                break
            time.sleep(min(wait_s, 0.02))
        odometry.publish(data)
        if table is not None:
            ranges.publish(table)
    np.savez(sys.argv[6], path=path, transforms=transforms, ellipses=ellipses)


if __name__ == "__main__":
    main()
