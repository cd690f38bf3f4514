"""One subscribed topic: bytes in, readings out, whatever the bytes are."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.io_sections import IMU_TYPE, ODOMETRY_TYPE, TABLE_TYPE, Input
from lbekf_ros.fleet.readings import STANDING_KINDS, Readings
from lbekf_ros.messages.adapters import Adapter
from lbekf_ros.messages.cdr import read_imu, read_odometry
from lbekf_ros.messages.stuck_drivers import REPEATED, RepeatedFrameError
from lbekf_ros.nodes.common.runtime import HAS_EVENTS_EXECUTOR, LATCHED_QOS, TABLE_QOS, subscribe
from lbekf_ros.nodes.localization.polling import PollingNode, take

_ROBOT_DEPTH, _SHARED_DEPTH, _IMU_DEPTH = 50, 500, 400  # messages that may wait while a step runs
_FAST_READERS = {ODOMETRY_TYPE: read_odometry, IMU_TYPE: read_imu}


@dataclass(frozen=True)
class Sink:
    """Where messages end up."""

    now: Callable[[], float]
    add: Callable[[Readings, float], None]  # with their time of arrival
    refuse: Callable[[str], None]  # counts a dropped message by its cause
    rate_hz: float  # the most that one topic may bring


@dataclass
class Refusals:
    """An unbroken run of unusable messages."""

    since: float  # by `time.monotonic`
    count: int = 0
    cause: str = ""  # of the newest


class InputTopic:
    """Subscribes, and hands what comes to a `Sink`.

    Attributes:
        requested_name: its absolute name, before remapping.
        name: its name after remapping.
        is_table: whether it is a fleet-wide table.
        is_polled: whether its messages wait for `poll`.
        received: messages so far.
        lost: tables that were published but never came; None where that cannot be told.
        problem: what was wrong with the newest unusable message.
        refusals: by an adapter's index, the messages since its last usable one, if there are any.
    """

    def __init__(
        self,
        node: PollingNode,
        name: str,
        message_type: Any,
        adapters: Sequence[Adapter],
        sink: Sink,
    ) -> None:
        self._type = message_type
        self._route(adapters)
        self.is_table = _is_fleet_table(self.source)
        # The older executor's cost for one message grows with the number of topics.
        self.is_polled = self.is_table or not HAS_EVENTS_EXECUTOR
        self.received = 0
        self.lost: int | None = 0
        self.problem: str | None = None
        self.refusals: dict[int, Refusals] = {}
        self._node, self.requested_name, self._sink = node, name, sink
        self._tokens, self._refilled = sink.rate_hz, time.monotonic()
        self._sequences: dict[bytes, int] = {}  # each publisher's last sequence number
        self._subscriptions: list[Any] = []  # the last of which is read
        self._subscribe(_qos(adapters))
        self.name: str = self._subscription.topic_name

    def reroute(self, adapters: Sequence[Adapter]) -> bool:
        """Read by these adapters from now on, if the subscription suits them too."""
        if not adapters or _needs(adapters) != _needs(self.adapters):
            return False
        self._route(adapters)
        self.refusals.clear()
        return True

    def retire(self) -> list[Any]:
        """Stop reading. Returns the subscriptions, to destroy once the executor has let them go."""
        self.adapters: Sequence[Adapter] = ()
        self._node.polled.update(self._subscriptions)
        return self._subscriptions

    def _route(self, adapters: Sequence[Adapter]) -> None:
        self.adapters, self.source = adapters, adapters[0].source
        self._decode: Callable[[bytes], Any] = partial(deserialize_message, message_type=self._type)
        if not any(a.source.fields or a.source.sequence for a in adapters):
            self._decode = _FAST_READERS.get(self.source.message_type, self._decode)

    def poll(self) -> None:
        """Read the messages that are waiting."""
        for _ in range(self._depth):
            if (taken := take(self._subscription)) is None:
                return
            data, info = taken
            if self.is_table:
                self._count_losses(info)
            self._on_message(data)

    @property
    def has_strict_qos(self) -> bool:
        """Whether a publisher's QoS could be incompatible, so that none of its messages come."""
        qos = self._subscription.qos_profile
        reliable: bool = qos.reliability == ReliabilityPolicy.RELIABLE
        return reliable or qos.durability == DurabilityPolicy.TRANSIENT_LOCAL

    def relax_qos(self) -> None:
        """Subscribe again with a weaker QoS, if some publisher offers no more than that."""
        requested = self._subscription.qos_profile
        qos = QoSProfile(
            depth=requested.depth,
            reliability=requested.reliability,
            durability=requested.durability,
        )
        for publisher in self._node.get_publishers_info_by_topic(self.requested_name):
            if publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT:
                qos.reliability = ReliabilityPolicy.BEST_EFFORT
            if publisher.qos_profile.durability == DurabilityPolicy.VOLATILE:
                qos.durability = DurabilityPolicy.VOLATILE
        if qos != requested:
            # The old subscription is left unread, since destroying one races with the executor.
            # That happens at most twice, and it keeps no more than its depth.
            self._node.polled.add(self._subscription)
            self._subscribe(qos)
            policies = f"{qos.reliability.short_key} and {qos.durability.short_key}"
            self._node.get_logger().warning(
                f"{self.name} is now read as {policies}, which is all that a publisher offers; "
                "messages may be missed"
            )

    def report_problem(self, problem: str) -> None:
        """Keep `problem` for the diagnostics. Only a topic's first is logged."""
        if self.problem is None:
            self._node.get_logger().warning(f"{self.name}: {problem}")
        self.problem = problem

    def _subscribe(self, qos: QoSProfile) -> None:
        # Raw, so that a flood is dropped before it is decoded.
        self._subscription = subscribe(
            self._node, self._type, self.requested_name, self._on_message, qos, raw=True
        )
        self._subscriptions.append(self._subscription)
        self._depth = qos.depth
        if self.is_polled:
            self._node.polled.add(self._subscription)
        if self._node.executor is not None:
            self._node.executor.wake()

    def _count_losses(self, info: Mapping[str, Any]) -> None:
        """Gaps in a publisher's own numbering show losses on the wire and in either queue."""
        number, gid = info.get("publication_sequence_number"), info.get("publisher_gid")
        if number is None or (gid is None and self._subscription.get_publisher_count() > 1):
            self.lost = None
        elif self.lost is not None:
            publisher = bytes(gid["data"]) if gid else b""
            self.lost += max(number - self._sequences.pop(publisher, number) - 1, 0)
            self._sequences[publisher] = number
            if len(self._sequences) > _SHARED_DEPTH:  # Publishers come and go: forget the oldest.
                del self._sequences[next(iter(self._sequences))]

    def _on_message(self, data: bytes) -> None:
        self.received += 1
        if not self._within_rate():
            self.report_problem("faster than limits.topic_rate_hz; the excess is dropped")
            self._sink.refuse("over the rate limit")
            return
        arrival, message = self._sink.now(), None
        for index, adapter in enumerate(self.adapters):
            try:
                message = message or self._decode(data)
                for readings in adapter.read(message, arrival):
                    self._sink.add(readings, arrival)
                self.refusals.pop(index, None)
                continue
            except RepeatedFrameError:
                cause = "the driver repeats one frame; restart it, or check the input's `sequence`"
                self._sink.refuse(REPEATED)
            except Exception as error:  # Anyone on the network may have sent this.
                cause = str(error) if isinstance(error, LbekfError) else repr(error)[:200]
                self.report_problem(cause)
                self._sink.refuse("unreadable message")
            run = self.refusals.setdefault(index, Refusals(time.monotonic()))
            run.count, run.cause = run.count + 1, cause

    def _within_rate(self) -> bool:
        """A token bucket that holds one second's worth."""
        now, rate_hz = time.monotonic(), self._sink.rate_hz
        self._tokens = min(self._tokens + (now - self._refilled) * rate_hz, rate_hz)
        self._refilled = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True


def _is_fleet_table(source: Input) -> bool:
    return source.message_type == TABLE_TYPE and not source.per_robot


def _needs(adapters: Sequence[Adapter]) -> tuple[object, ...]:
    """What a subscription is made from."""
    source = adapters[0].source
    return source.message_type, _is_fleet_table(source), _qos(adapters)


def _qos(adapters: Sequence[Adapter]) -> QoSProfile:
    source = adapters[0].source
    shared = not source.per_robot
    if shared and source.kind in STANDING_KINDS and source.reliable is not False:
        return LATCHED_QOS
    if _is_fleet_table(source):
        depth = TABLE_QOS.depth
        reliable = source.reliable is not False
    else:
        depth = _SHARED_DEPTH if shared else _ROBOT_DEPTH
        reliable = bool(source.reliable)
    if any(a.source.kind == "imu" for a in adapters):  # A lost sample is motion that is lost.
        depth = max(depth, _IMU_DEPTH)
    policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
    return QoSProfile(depth=depth, reliability=policy)
