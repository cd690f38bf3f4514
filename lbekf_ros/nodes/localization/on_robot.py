"""A node on a robot, and what a central node does for it.

The robot's node *claims* its robot once a second. A central node, primary or standby, then
publishes nothing for that robot. It sends the robot's node the pose instead.
"""

import re
from array import array
from contextlib import suppress
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray, String

from lbekf_ros.fleet.agreement import DISCOVERY_S
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.fleet.on_robot.central_pose import CentralPose, LearnedPairs, learned_of, packed
from lbekf_ros.fleet.on_robot.follower import Follower
from lbekf_ros.fleet.on_robot.scope import LONGEST_CUT_S, Scope
from lbekf_ros.fleet.readings import Readings
from lbekf_ros.fleet.reports import Estimates, Status
from lbekf_ros.messages.per_robot import MOST_ROBOTS
from lbekf_ros.nodes.common.runtime import subscribe
from lbekf_ros.nodes.localization.polling import PollingNode, take

_CLAIMS_TOPIC = "fleet/on_board"
# Only the newest pose is of use, and one that is sent again would hold it up.
_POSE_QOS = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_LEARNED_PERIOD_S = 2.0
_NOTICE_STEPS = 3  # for a central node to act on a claim that has reached it


def _claims_qos(depth: int) -> QoSProfile:
    latched = DurabilityPolicy.TRANSIENT_LOCAL
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.RELIABLE, durability=latched)


def _pose_topic(robot: str) -> str:
    """Any name makes a valid topic."""
    return "fleet/central/of_" + re.sub("[^A-Za-y0-9]", lambda c: f"z{ord(c[0]):x}z", robot)


class OnRobot:
    """Publishes for one robot: the central pose while that arrives, and otherwise its own.

    Attributes:
        scope: may be replaced when the fleet file is read again.
    """

    def __init__(self, node: PollingNode, localizer: Localizer, scope: Scope) -> None:
        self.scope, self._log = scope, node.get_logger()
        self._follower = Follower(localizer, scope.robot)
        topic = _pose_topic(scope.robot)
        self._central = subscribe(node, Float64MultiArray, topic, lambda _: None, _POSE_QOS)
        node.polled.add(self._central)
        self._claims = node.create_publisher(String, _CLAIMS_TOPIC, _claims_qos(1))
        self._claim, self._steps = String(data=scope.robot), 0
        self._claims.publish(self._claim)
        self._is_tracked = self.is_active = False
        reads = "every robot's readings" if scope.is_whole else "only its own readings"
        self._log.info(f"running on {scope.robot}, with {reads}")

    def serves(self, robot: str) -> bool:
        """Whether this node publishes that robot's pose and transform."""
        return robot == self.scope.robot

    def usable(self, readings: Readings, arrival: float) -> Readings | None:
        """Those of the readings that the robot's localizer is to have."""
        return self.scope.own(readings, arrival) if self._follower.can_use(readings) else None

    def step(self, own: Estimates) -> Estimates:
        """What to publish."""
        self._steps += 1
        if self._steps % max(round(self.scope.fleet.rate_hz), 1) == 0:
            self._claims.publish(self._claim)
        self.is_active |= self._steps > _NOTICE_STEPS
        pose, was_following = None, self._follower.is_following
        with suppress(RuntimeError):  # from bytes that are no such message
            if taken := take(self._central):
                pose = CentralPose.unpacked(np.array(taken[0].data, dtype=float))
        shown = self._follower.shown(own, pose)
        if self._follower.is_following and not was_following:
            self._log.info("following the central node")
        elif was_following and not self._follower.is_following:
            self._log.warning("no pose comes from the central node; carrying on alone")
        self._is_tracked = self.scope.robot in np.compress(shown.located, shown.names)
        return shown

    def problems(self) -> list[str] | None:
        """What is wrong between this node and the central one; None if it needs none."""
        follower = self._follower
        if follower.is_following:
            return []
        if follower.is_disputed:
            return ["the central node has this robot elsewhere, and is not followed for now"]
        if self.scope.is_whole and not follower.has_followed:
            return None
        if self._is_tracked:
            return ["no pose comes from the central node; the robot goes on alone"]
        return ["no pose comes from a central node; start one, or set the parameter scope to fleet"]


class Claims:
    """The robots that a central node leaves to their own nodes.

    A claim outlasts any silence of its robot. It lapses only while the robot's odometry arrives
    without it, since then that node has ended.
    """

    def __init__(self, node: PollingNode, localizer: Localizer) -> None:
        self._node, self._localizer = node, localizer
        self._unclaimed_s: dict[str, float] = {}
        self._publishers: dict[str, Any] = {}
        self._learned: LearnedPairs = {}
        self._learned_at = 0.0
        self._declared: set[str] = set()
        self.read_fleet()
        subscribe(node, String, _CLAIMS_TOPIC, self._on_claim, _claims_qos(MOST_ROBOTS))

    def read_fleet(self) -> None:
        """Take in the fleet file's `outputs.on_board`."""
        fleet = self._localizer.fleet
        slots = fleet.roster.select(fleet.outputs.on_board) if fleet.outputs.on_board else ()
        self._declared = {fleet.roster.names[slot] for slot in slots}

    def serves(self, robot: str) -> bool:
        """Whether the central node publishes that robot's pose and transform."""
        return robot not in self._unclaimed_s and robot not in self._declared

    def step(self, estimates: Estimates, is_active: bool) -> None:
        """Send the claimed robots their poses, if this node is the active one."""
        if not self._unclaimed_s:
            return
        if abs(estimates.time - self._learned_at) > _LEARNED_PERIOD_S:
            self._localizer.keep(list(self._unclaimed_s), LONGEST_CUT_S)
            self._learned, self._learned_at = learned_of(self._localizer.snapshot()), estimates.time
        rows = np.flatnonzero([name in self._unclaimed_s for name in estimates.names])
        rows = rows[np.isin(estimates.status[rows], (Status.AMBIGUOUS, Status.TRACKING))]
        for row, numbers in zip(rows.tolist(), packed(estimates, rows, self._learned)):
            name = estimates.names[row]
            if is_active:
                self._publishers[name].publish(Float64MultiArray(data=array("d", numbers)))
            if self._localizer.awaits_motion(name):  # It is cut off, and only its peers hear it.
                continue
            self._unclaimed_s[name] += 1 / self._localizer.fleet.rate_hz
            if self._unclaimed_s[name] > DISCOVERY_S:
                del self._unclaimed_s[name]
                self._node.get_logger().warning(f"{name}: its own node is no longer heard")

    def _on_claim(self, claim: String) -> None:
        name, roster = claim.data, self._localizer.fleet.roster
        if (slot := roster.slots.find(name)) < 0 or roster.names[slot] != name:
            return
        if name not in self._publishers:
            create = self._node.create_publisher
            self._publishers[name] = create(Float64MultiArray, _pose_topic(name), _POSE_QOS)
        if name not in self._unclaimed_s:
            self._node.get_logger().info(f"{name} has a node of its own, which publishes for it")
        self._unclaimed_s[name] = 0.0
