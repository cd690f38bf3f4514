"""Notices when the node has not run: it was frozen, starved of CPU, or held up by one step."""

import math
import time

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from lbekf_ros.fleet.reports import Alarm

STALL = "stall"  # the alarm's topic
_BEAT_S, _STALL_S = 0.1, 1.0
_WARNED_FOR_S = 10.0  # A stall can be told only when it is over.


class Stalls:
    """A fast timer, which shares the node's one thread, and so is late whenever that is."""

    def __init__(self, node: Node) -> None:
        self._last, self._ended, self._longest_s = math.inf, -math.inf, 0.0
        node.create_timer(_BEAT_S, self._beat, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def alarms(self) -> list[Alarm]:
        """One for the longest of the recent stalls, if there are any."""
        self._beat()
        if self._last - self._ended > _WARNED_FOR_S:
            self._longest_s = 0.0
            return []
        fault = f"the node stalled for {self._longest_s:.1f} s"
        remedy = "check its host's load and memory, and `step_time_ms` in the diagnostics"
        over = f"the node has run for {_WARNED_FOR_S:g} s without a stall"
        return [Alarm(STALL, (), fault, remedy, over)]

    def _beat(self) -> None:
        now = time.monotonic()
        if now - self._last > _STALL_S:
            self._ended, self._longest_s = now, max(self._longest_s, now - self._last)
        self._last = now
