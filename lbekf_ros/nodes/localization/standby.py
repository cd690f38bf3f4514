"""Hot standby: two nodes follow the same inputs, and only the active one publishes.

The primary sends its estimates to the standby, from when it could serve in its place. The standby
says whether it has taken over, and for how many subscribers.
Whichever is inactive when it starts takes a snapshot from the other, since the declared starts are
long past, and parked robots show no heading.
"""

import math
import time
from array import array
from collections.abc import Callable
from dataclasses import replace

from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Bool, Int32, UInt8MultiArray

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.agreement import DISAGREEMENT_S, DISCOVERY_S, count_disagreements
from lbekf_ros.fleet.checkpoint import decode_snapshot, encode_snapshot
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.fleet.reports import Estimates
from lbekf_ros.messages.outgoing import estimates_table
from lbekf_ros.messages.tables import decode_estimates
from lbekf_ros.nodes.localization.peer import PEER_QOS, Peer
from lbekf_ros.nodes.localization.polling import PollingNode

_PRIMARY_TOPIC, _STANDBY_TOPIC = "fleet/primary", "fleet/standby"
_SERVED_TOPIC = f"{_STANDBY_TOPIC}/subscribers"
_CONNECTION_S = 20.0  # for it to find every subscriber. By then it has also forgotten dead ones.
_RETURN_S = 4.0  # that a primary must have been back, so that its subscribers have found it too
_SNAPSHOT_PERIOD_S = 0.5
_TOLERATED_SHARE = 0.02  # of a large fleet, some robots are always being found


class _Handover:
    """Gives the other node a snapshot while it asks for one, and takes one from it, once."""

    def __init__(self, node: PollingNode, localizer: Localizer, ours: str, theirs: str) -> None:
        self._node, self._localizer, self._due = node, localizer, 0.0
        self._publisher = node.create_publisher(UInt8MultiArray, f"{ours}/snapshot", PEER_QOS)
        self._source: Peer | None = Peer(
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
        if (source := self._source) is None:
            return
        source.listen()
        if source.silent_steps:
            return
        try:
            snapshot = decode_snapshot(bytes(getattr(source.message(), "data", b"")))
            self._localizer.resume(replace(snapshot, time=min(snapshot.time, now)))
            self._node.get_logger().info(f"took {len(snapshot.names)} poses from the other node")
        except LbekfError as error:
            self._node.get_logger().warning(f"cannot follow the other node: {error}")
        self._node.destroy_subscription(source.subscription)
        self._source = None


class Primary:
    """Active unless a standby has taken over. With no standby it costs next to nothing.

    DDS may discover the robots seconds before it discovers an active standby. So a primary that
    `expects` one waits to hear it first. DDS may find a subscriber later still, so the primary
    does not ask for the outputs until it has as many `subscribers` as the standby.
    """

    def __init__(
        self, node: PollingNode, localizer: Localizer, subscribers: Callable[[], int], expects: bool
    ) -> None:
        fleet, self._subscribers = localizer.fleet, subscribers
        self._handover = _Handover(node, localizer, _PRIMARY_TOPIC, _STANDBY_TOPIC)
        self._log, self._frame = node.get_logger(), fleet.outputs.map_frame
        self._publisher = node.create_publisher(PointCloud2, _PRIMARY_TOPIC, PEER_QOS)
        self._standby = Peer(node, Bool, _STANDBY_TOPIC, fleet)
        self._served = Peer(node, Int32, _SERVED_TOPIC, fleet)
        self._waits_until = time.monotonic() + (DISCOVERY_S if expects else 0.0)
        self._connects_until = time.monotonic() + _CONNECTION_S
        self.is_active = self._had_standby = self._displaced = False

    def step(self, estimates: Estimates) -> None:
        """Decide whether these estimates go out."""
        self._standby.listen()
        self._had_standby |= self._standby.is_heard
        displaced = self._standby.is_heard and getattr(self._standby.message(), "data", False)
        if displaced != self._displaced:
            self._log.info(f"the outputs are {'with the standby' if displaced else 'ours again'}")
        discovering = not self._had_standby and time.monotonic() < self._waits_until
        self._displaced = displaced
        self.is_active = not (displaced or discovering)
        connecting = displaced and self._lacks_subscribers()
        if not (discovering or connecting) and self._publisher.get_subscription_count():
            self._publisher.publish(estimates_table(estimates, self._frame))
        self._handover.step(estimates, self.is_active)

    def _lacks_subscribers(self) -> bool:
        if time.monotonic() >= self._connects_until:
            return False
        self._served.listen()
        said = self._served.message() if self._served.is_heard else None
        return self._subscribers() < getattr(said, "data", math.inf)

    def problems(self) -> list[str] | None:
        """What is wrong with the pair; None if there has never been one."""
        if not self._had_standby:
            return None
        if not self._standby.is_heard:
            return ["the standby is not heard"]
        return ["the standby has the outputs until this node tracks"] if self._displaced else []


class Standby:
    """Active from when the primary falls silent until that tracks the same robots again."""

    def __init__(
        self, node: PollingNode, localizer: Localizer, subscribers: Callable[[], int]
    ) -> None:
        fleet, self._subscribers = localizer.fleet, subscribers
        self._handover = _Handover(node, localizer, _STANDBY_TOPIC, _PRIMARY_TOPIC)
        self._log, self._rate_hz = node.get_logger(), fleet.rate_hz
        self._publisher = node.create_publisher(Bool, _STANDBY_TOPIC, PEER_QOS)
        self._served = node.create_publisher(Int32, _SERVED_TOPIC, PEER_QOS)
        self._primary = Peer(node, PointCloud2, _PRIMARY_TOPIC, fleet)
        self._steps = self._heard_steps = self._disagreeing_steps = 0
        self.is_active = False

    def step(self, estimates: Estimates) -> None:
        """Decide whether these estimates go out."""
        primary = self._primary
        primary.listen()
        self._steps += 1
        self._heard_steps = self._heard_steps + 1 if primary.is_heard else 0
        never_heard = math.isinf(primary.silent_steps)
        discovering = never_heard and self._steps < DISCOVERY_S * self._rate_hz
        if not self.is_active and not primary.is_heard and not discovering:
            self.is_active, self._disagreeing_steps = True, 0
            self._log.warning("the primary is silent; taking over the outputs")
        elif self.is_active and not primary.silent_steps and self._may_yield(estimates):
            self.is_active = False
            self._log.info("the primary is tracking again; yielding the outputs")
        self._publisher.publish(Bool(data=self.is_active))
        if self.is_active:
            self._served.publish(Int32(data=self._subscribers()))
        self._handover.step(estimates, self.is_active)

    def problems(self) -> list[str] | None:
        """What is wrong with the pair."""
        return ["this standby has the outputs, in place of the primary"] if self.is_active else []

    def _may_yield(self, ours: Estimates) -> bool:
        """Whether the primary tracks the same robots as this node, at the same poses.

        A restarted primary first puts them at their declared starts. One that has them all, but
        keeps disagreeing about their poses, gets the outputs back after a while all the same.
        """
        if self._heard_steps < _RETURN_S * self._rate_hz:
            return False
        try:
            theirs = decode_estimates(self._primary.message())
        except (LbekfError, AttributeError):
            return False
        missing, elsewhere = count_disagreements(ours, theirs)
        allowed = _TOLERATED_SHARE * len(ours.ids)
        self._disagreeing_steps = self._disagreeing_steps + 1 if missing <= allowed else 0
        agreed = missing + elsewhere <= allowed
        return agreed or self._disagreeing_steps > DISAGREEMENT_S * self._rate_hz
