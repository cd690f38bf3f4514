"""Two nodes follow the same inputs, and only one of them speaks.

The primary sends its estimates to the standby, and the standby says whether it has taken over.
Whichever is silent when it starts takes a snapshot from the other, since the declared starts are
long past, and parked robots show no heading.

Silence is counted in a node's own steps, so neither a paused simulation nor a stepped clock looks
like a dead peer.
"""

import math
import time
from array import array
from dataclasses import replace

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Bool, UInt8MultiArray

from lbekf_ros.arrays import wrap
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.gating import chi_square_limit, squared_distance
from lbekf_ros.fleet.checkpoint import decode_snapshot, encode_snapshot
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.fleet.reports import Estimates, Status
from lbekf_ros.messages.outgoing import estimates_table
from lbekf_ros.messages.tables import EstimatesTable, decode_estimates
from lbekf_ros.nodes.common.runtime import subscribe
from lbekf_ros.nodes.localization.polling import PollingNode, take

_PRIMARY_TOPIC, _STANDBY_TOPIC = "fleet/primary", "fleet/standby"
_QOS = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE)
_SILENCE_S, _SILENT_STEPS = 0.4, 3  # at least, before a peer counts as gone
_DISCOVERY_S = 10.0  # for DDS to find the other node. Fast DDS announces itself every 3 s.
_DISAGREEMENT_S = 15.0  # by when a primary that began in the wrong place has been relocated
_SNAPSHOT_PERIOD_S = 0.5
_STRAGGLERS = 0.02  # of a large fleet, some robots are always being found
_KNOWN_YAW_VARIANCE = 1.0


class _Peer:
    """The other node's newest message."""

    def __init__(self, node: PollingNode, message_type: type, topic: str, fleet: Fleet) -> None:
        self.subscription = subscribe(node, message_type, topic, lambda _: None, _QOS, raw=True)
        node.polled.add(self.subscription)
        self._type, self._patience = message_type, max(_SILENCE_S * fleet.rate_hz, _SILENT_STEPS)
        self._data, self.silent_steps = b"", math.inf

    def listen(self) -> None:
        """Once a step."""
        self.silent_steps += 1
        if taken := take(self.subscription):
            self._data, self.silent_steps = taken[0], 0

    @property
    def is_heard(self) -> bool:
        return self.silent_steps <= self._patience

    def message(self) -> object:
        """None if it is no such message."""
        try:
            return deserialize_message(self._data, self._type)
        except RuntimeError:
            return None


class _Handover:
    """Gives the other node a snapshot while it asks for one, and takes one from it, once."""

    def __init__(self, node: PollingNode, localizer: Localizer, ours: str, theirs: str) -> None:
        self._node, self._localizer, self._due = node, localizer, 0.0
        self._publisher = node.create_publisher(UInt8MultiArray, f"{ours}/snapshot", _QOS)
        self._wanted: _Peer | None = _Peer(
            node, UInt8MultiArray, f"{theirs}/snapshot", localizer.fleet
        )

    def step(self, estimates: Estimates, is_active: bool) -> None:
        if not is_active:
            self._take(estimates.time)
        elif (
            time.monotonic() >= self._due
            and self._publisher.get_subscription_count()
            and estimates.located.any()
        ):
            content = encode_snapshot(self._localizer.snapshot())
            self._publisher.publish(UInt8MultiArray(data=array("B", content)))
            self._due = time.monotonic() + _SNAPSHOT_PERIOD_S

    def _take(self, now: float) -> None:
        if (wanted := self._wanted) is None:
            return
        wanted.listen()
        if wanted.silent_steps:
            return
        try:
            snapshot = decode_snapshot(bytes(getattr(wanted.message(), "data", b"")))
            self._localizer.resume(replace(snapshot, time=min(snapshot.time, now)))
            self._node.get_logger().info(f"took {len(snapshot.names)} poses from the other node")
        except LbekfError as error:
            self._node.get_logger().warning(f"cannot follow the other node: {error}")
        self._node.destroy_subscription(wanted.subscription)
        self._wanted = None


class Primary:
    """Speaks unless a standby has taken over. With no standby it costs next to nothing.

    DDS may find the robots seconds before it finds a standby that speaks for them. So a primary
    that `expects` one waits to hear it first.
    """

    def __init__(self, node: PollingNode, localizer: Localizer, expects: bool) -> None:
        fleet = localizer.fleet
        self._handover = _Handover(node, localizer, _PRIMARY_TOPIC, _STANDBY_TOPIC)
        self._log, self._frame = node.get_logger(), fleet.outputs.map_frame
        self._publisher = node.create_publisher(PointCloud2, _PRIMARY_TOPIC, _QOS)
        self._standby = _Peer(node, Bool, _STANDBY_TOPIC, fleet)
        self._waits_until = time.monotonic() + _DISCOVERY_S * expects
        self.is_active = self._had_standby = self._displaced = False

    def step(self, estimates: Estimates) -> None:
        """Decide whether these estimates go out."""
        if self._publisher.get_subscription_count():
            self._publisher.publish(estimates_table(estimates, self._frame))
        self._standby.listen()
        self._had_standby |= self._standby.is_heard
        displaced = self._standby.is_heard and getattr(self._standby.message(), "data", False)
        if displaced != self._displaced:
            self._log.info(f"the outputs are {'with the standby' if displaced else 'ours again'}")
        looking = not self._had_standby and time.monotonic() < self._waits_until
        self._displaced, self.is_active = displaced, not (displaced or looking)
        self._handover.step(estimates, self.is_active)

    def problems(self) -> list[str] | None:
        """What is wrong with the pair; None if there has never been one."""
        if not self._had_standby:
            return None
        if not self._standby.is_heard:
            return ["the standby is not heard"]
        return ["the standby has the outputs until this node tracks"] * self._displaced


class Standby:
    """Speaks from when the primary falls silent until that tracks the same robots again."""

    def __init__(self, node: PollingNode, localizer: Localizer) -> None:
        fleet = localizer.fleet
        self._handover = _Handover(node, localizer, _STANDBY_TOPIC, _PRIMARY_TOPIC)
        self._log, self._rate_hz = node.get_logger(), fleet.rate_hz
        self._publisher = node.create_publisher(Bool, _STANDBY_TOPIC, _QOS)
        self._primary = _Peer(node, PointCloud2, _PRIMARY_TOPIC, fleet)
        self._steps = self._disagreed = 0
        self.is_active = False

    def step(self, estimates: Estimates) -> None:
        """Decide whether these estimates go out."""
        primary = self._primary
        primary.listen()
        self._steps += 1
        looking = math.isinf(primary.silent_steps) and self._steps < _DISCOVERY_S * self._rate_hz
        if not self.is_active and not primary.is_heard and not looking:
            self.is_active, self._disagreed = True, 0
            self._log.warning("the primary is silent; taking over the outputs")
        elif self.is_active and not primary.silent_steps and self._may_yield(estimates):
            self.is_active = False
            self._log.info("the primary is tracking again; yielding the outputs")
        self._publisher.publish(Bool(data=self.is_active))
        self._handover.step(estimates, self.is_active)

    def problems(self) -> list[str] | None:
        """What is wrong with the pair."""
        return ["this standby has the outputs, in place of the primary"] * self.is_active

    def _may_yield(self, ours: Estimates) -> bool:
        """Whether the primary tracks whom we do, and there; a restart puts them at their starts."""
        try:
            theirs = decode_estimates(self._primary.message())
        except (LbekfError, AttributeError):
            return False
        missing, elsewhere = _compared(ours, theirs)
        allowed = _STRAGGLERS * len(ours.ids)
        self._disagreed = (self._disagreed + 1) * (missing <= allowed)
        agreed = missing + elsewhere <= allowed
        return agreed or self._disagreed > _DISAGREEMENT_S * self._rate_hz


def _compared(ours: Estimates, theirs: EstimatesTable) -> tuple[int, int]:
    """Of the robots that we track: how many they have no pose for, and how many another pose."""
    tracked = np.flatnonzero(ours.status == Status.TRACKING)
    _, a, b = np.intersect1d(ours.ids[tracked], theirs.ids, return_indices=True)
    a = tracked[a]
    headed = [
        table.covariances[rows, 3, 3] < _KNOWN_YAW_VARIANCE
        for table, rows in ((ours, a), (theirs, b))
    ]
    known = (theirs.status[b] == Status.TRACKING) & (headed[1] | ~headed[0])
    a, b = a[known], b[known]
    # The two poses are not of the very same moment.
    speeds = np.column_stack([*[np.linalg.norm(ours.twists[a, :3], axis=1)] * 3, ours.twists[a, 3]])
    travel = speeds * (ours.stamps[a] - theirs.stamps[b])[:, None]
    spread = ours.covariances[a] + theirs.covariances[b]
    spread += (np.square(travel) + 1e-6)[:, :, None] * np.eye(4)
    difference = ours.poses[a] - theirs.poses[b]
    difference[:, 3] = wrap(difference[:, 3])
    apart = squared_distance(difference, spread)
    return len(tracked) - len(a), int(np.count_nonzero(~(apart <= chi_square_limit(0.95, 4))))
