"""One robot's drivers, and a listener in its controller's place.

python -m benchmarks.partition.robot NAME EPOCH IN.npz OUT.npz
"""

import sys
import time

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from lbekf_ros.messages.cdr import odometry_frames, read_odometry, write_odometry
from lbekf_ros.messages.outgoing import table_message
from lbekf_ros.messages.rotations import yaw_of
from lbekf_ros.messages.tables import seconds
from lbekf_ros.nodes.localization.polling import take


def main() -> None:
    name, epoch, log = sys.argv[1], float(sys.argv[2]), dict(np.load(sys.argv[3]))
    times, zeros = epoch + log["times"], np.zeros((len(log["times"]), 4))
    frames = [odometry_frames(f"{name}/odom", f"{name}/base_link")] * len(times)
    due = write_odometry(frames, times, log["odometry"], np.tile(zeros, 4), zeros, zeros)
    rclpy.init()
    node = rclpy.create_node(f"{name}_drivers")
    odometry = node.create_publisher(Odometry, f"/{name}/odom", qos_profile_sensor_data)
    ranges = node.create_publisher(PointCloud2, f"/{name}/ranges", qos_profile_sensor_data)
    tf = node.create_subscription(TFMessage, "/tf", print, 100)
    poses = node.create_subscription(Odometry, f"/{name}/odometry/map", print, 100, raw=True)
    transforms, ellipses = [], []
    for count, (now, data) in enumerate(zip(times.tolist(), due)):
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
        _, peers, distances = log["ranges"][log["ranges"][:, 0] == count].T
        if len(peers):
            ranges.publish(table_message({"to": peers.astype(int), "range": distances}, now, ""))
    path = np.column_stack([times, log["truth"][:, :2], log["odometry"][:, :2]])
    np.savez(sys.argv[4], path=path, transforms=transforms, ellipses=ellipses)


if __name__ == "__main__":
    main()
