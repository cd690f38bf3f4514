"""The fleet's time, real or simulated, and when a step is due."""

import math
import time
from contextlib import suppress

from rosgraph_msgs.msg import Clock

from lbekf_ros.messages.tables import seconds
from lbekf_ros.nodes.localization.polling import PollingNode, take

_LONGEST_TICK_S = 0.02
_TICKS_PER_PERIOD = 5
_IDLE_SHARE = 0.15  # of a step's duration, for the subscriptions, before the next may start


class FleetClock:
    """The node's time in seconds: zero until a simulated clock has been heard.

    rclpy would run a callback for every `/clock` message, which at 1 kHz takes much of a core.
    Its subscription keeps only the newest, so here that is read when the time is needed.
    """

    def __init__(self, node: PollingNode) -> None:
        self.topic: str = node.resolve_topic_name("/clock")
        self._node, self._latest = node, 0.0
        self._subscription = next((s for s in node.subscriptions if s.msg_type is Clock), None)
        if self._subscription is not None:
            node.polled.add(self._subscription)

    def now(self) -> float:
        """The time."""
        clock = self._node.get_clock()
        if not clock.ros_time_is_active:  # If it was active, rclpy has ended the subscription.
            self._subscription = None
        if self._subscription is None:
            return float(clock.now().nanoseconds * 1e-9)
        with suppress(RuntimeError):  # from bytes that are no clock message
            if taken := take(self._subscription):
                self._latest = max(seconds(taken[0].clock), 0.0)
        return self._latest


class Schedule:
    """Says at each tick of a steady timer whether to step.

    A timer on the fleet's clock would starve the subscriptions whenever a step outlasts the
    period. A tick that finds nothing due costs nothing, so missed steps cannot pile up.
    """

    def __init__(self, rate_hz: float) -> None:
        self._period = 1 / rate_hz
        self.tick_s = self._period / max(_TICKS_PER_PERIOD, round(self._period / _LONGEST_TICK_S))
        self._next, self._last = -math.inf, -math.inf
        self._began = self._idle_until = time.monotonic()

    def begin(self, now: float) -> bool:
        """Whether a step is due at `now`; if so, `end` must follow it."""
        early = self._last <= now < self._next - self.tick_s / 2
        if early or time.monotonic() < self._idle_until:
            return False
        in_phase = abs(now - self._next) < self._period / 2
        self._next = (self._next if in_phase else now) + self._period
        self._last, self._began = now, time.monotonic()
        return True

    def end(self) -> None:
        """The step is over."""
        ended = time.monotonic()
        self._idle_until = ended + _IDLE_SHARE * (ended - self._began)
