"""Two robots that circle among three anchors, played from a test's own node."""

import math
import re
import signal
import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2

from lbekf_ros.messages.outgoing import table_message, time_message
from lbekf_ros.messages.rotations import quaternion_of
from lbekf_ros.messages.tables import decode_estimates
from support.ros_rig import Rig

STARTS = {1: (3.0, 2.0, 1.5), 2: (7.0, 4.0, -2.0)}
ANCHORS = {11: (0.0, 0.0), 12: (12.0, 0.0), 13: (6.0, 9.0)}
RANGE_TABLE = "{kind: range, topic: ranges}"
FLEET = """
datum: {latitude_deg: 47.0, longitude_deg: 8.0}
robots:
  - {name: rover1, ids: 1, start: [3, 2, 1.5]}
  - {name: rover2, ids: 2, start: [7, 4, -2]}
  - {name: "spare{id}", ids: 100..1099, optional: true}
anchors:
  - {name: a, ids: 11, position: [0, 0]}
  - {name: b, ids: 12, position: [12, 0]}
  - {name: c, ids: 13, position: [6, 9]}
inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
"""
_RADIUS_M, _TURN_RAD_S = 1.0, 0.3


def fleet_file(folder, inputs=(RANGE_TABLE,), more=""):
    path = folder / "fleet.yaml"
    path.write_text(FLEET + "".join(f"  - {entry}\n" for entry in inputs) + more)
    return path


def odometry_pose(elapsed):
    turn = _TURN_RAD_S * elapsed
    return _RADIUS_M * math.sin(turn), _RADIUS_M * (1 - math.cos(turn)), turn


def compose(frame, pose):
    cos, sin = math.cos(frame[2]), math.sin(frame[2])
    x, y = cos * pose[0] - sin * pose[1], sin * pose[0] + cos * pose[1]
    return frame[0] + x, frame[1] + y, frame[2] + pose[2]


class ToyFleet(Rig):
    """A rig whose robots publish best-effort at 20 Hz, and all call their frames the same.

    They stand still until `began`, and again from `ended`. `clock` gives their stamps.
    """

    def __init__(self, folder, namespace=""):
        super().__init__(folder)
        self._namespace = namespace
        self.clock, self.began, self.playing = time.time, math.inf, True
        self.ended = math.inf
        self.edit = lambda robot, odometry: None
        self.odometry = {robot: [] for robot in STARTS}

    def __enter__(self):
        super().__enter__()
        self._publishers = {
            robot: self.publisher(Odometry, f"/rover{robot}/odom") for robot in STARTS
        }
        self.ranges = self.publisher(PointCloud2, f"{self._namespace}/ranges", 20)
        self.tables = self.listen(PointCloud2, f"{self._namespace}/fleet/estimates")
        self.reports = self.listen(DiagnosticArray, "/diagnostics")
        self.node.create_timer(0.05, self._play)
        return self

    def publisher(self, message_type, topic, qos=qos_profile_sensor_data):
        return self.node.create_publisher(message_type, topic, qos)

    def truth(self, robot, stamp):
        return compose(STARTS[robot], self._odometry_at(stamp))

    def _odometry_at(self, stamp):
        return odometry_pose(max(min(stamp, self.ended) - self.began, 0.0))

    def range_table(self):
        stamp = self.clock()
        rows = [
            (robot, anchor, math.dist(self.truth(robot, stamp)[:2], place))
            for robot in STARTS
            for anchor, place in ANCHORS.items()
        ]
        return table_message(dict(zip(("from", "to", "range"), zip(*rows))), stamp, "")

    def _play(self):
        if not self.playing:
            return
        stamp = self.clock()
        x, y, yaw = self._odometry_at(stamp)
        for robot, publisher in self._publishers.items():
            message = Odometry(child_frame_id="base_link")
            message.header.stamp, message.header.frame_id = time_message(stamp), "odom"
            position, orientation = message.pose.pose.position, message.pose.pose.orientation
            position.x, position.y = x, y
            orientation.x, orientation.y, orientation.z, orientation.w = quaternion_of(yaw)
            self.edit(robot, message)
            publisher.publish(message)
            self.odometry[robot].append(message)
        self.ranges.publish(self.range_table())

    def next_estimates(self):
        count = len(self.tables)
        self.wait(lambda: len(self.tables) > count, "estimates")
        return decode_estimates(self.tables[-1])

    def is_tracking(self, within_m=0.1):
        """Whether the newest estimates are fresh, and have both robots where they are."""
        table = decode_estimates(self.tables[-1]) if self.tables else None
        if table is None or table.status.tolist() != [2, 2]:
            return False
        truth = [self.truth(*row)[:2] for row in zip(table.ids, table.stamps)]
        fresh = np.abs(table.stamps - self.clock()).max() < 1
        return fresh and np.abs(table.poses[:, :2] - truth).max() < within_m

    def drive(self):
        """Wait until both robots are tracked, and set them going."""
        self.wait(self.is_tracking, "tracking")
        self.began = self.clock()

    def status(self, part):
        """The newest diagnostics of one part, as a dict with `level` and `message` too."""
        for status in self.reports[-1].status if self.reports else ():
            if status.name.endswith(f": {part}"):
                head = {"name": status.name, "level": ord(status.level), "message": status.message}
                return head | {pair.key: pair.value for pair in status.values}
        return {}

    def finish(self, process, keep_playing=False):
        """The node must still be running, end quietly, and have published only finite numbers.

        That can take seconds, for which the robots are silent unless they `keep_playing`.
        """
        assert process.poll() is None, process.output
        if keep_playing:
            process.send_signal(signal.SIGINT)
            self.wait(lambda: process.poll() is not None, "the node's end")
        assert process.stop() == 0, process.output
        assert not re.search("Traceback|the (step|diagnostics) failed", process.output)
        for table in map(decode_estimates, self.tables):
            if not np.isfinite(table.poses.sum() + table.covariances.sum() + table.stamps.sum()):
                pytest.fail("an estimate is not finite")
