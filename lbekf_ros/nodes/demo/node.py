"""The demo's own node: it listens to the others, as any user's node could, and keeps the score."""

import math
import re
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.reports import Status
from lbekf_ros.messages.diagnostic_reports import SEPARATOR
from lbekf_ros.nodes.common.fleet_subscriber import FleetSubscriber
from lbekf_ros.nodes.common.runtime import finish
from lbekf_ros.nodes.demo.processes import NodeProcess
from lbekf_ros.offline.scoring.demo_history import DemoHistory
from lbekf_ros.offline.story.finding_log import FindingLog

_FIRST_POSE_S, _FIRST_POSE_STEPS = 90.0, 20  # their sum is the timeout for the first pose
_LAST_REPORT_S = 15.0  # the wait for diagnostics that cover the run's end, and for one drawing


class DemoNode(Node):  # type: ignore[misc]
    """Ends the spin `duration_s` after the first pose, with `complete` set, or with a `failure`."""

    def __init__(self, fleet: Fleet, nodes: list[NodeProcess], duration_s: float, bar: Any) -> None:
        super().__init__("demo")
        self._nodes = nodes
        self._duration_s = duration_s
        self._bar = bar
        self._subscriber = FleetSubscriber(self, fleet)
        self.history = DemoHistory(fleet, self._subscriber.backdrop)
        self.failure: str | None = None
        self.complete = False
        self._timeout_s = _FIRST_POSE_S + _FIRST_POSE_STEPS / fleet.rate_hz
        self._created = time.monotonic()
        self._began = math.inf  # when the first pose came
        self._cpu_before: list[float] = []
        self._cpu_shares: dict[str, float] = {}
        self._diagnostics: dict[str, str] = {}
        self._suspect_beacons: set[str] = set()
        self._findings = FindingLog()
        self._reported_at = 0.0  # when the last diagnostics came
        self._marker_arrays = 0
        self._subscriber.start(self._on_estimates)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        # The visualizer draws only for a listener. Counting its drawings needs no decoding.
        self.create_subscription(MarkerArray, "fleet/markers", self._on_markers, 1, raw=True)
        self.create_timer(0.1, self._tick)

    def summary(self) -> dict[str, Any]:
        """The metrics of a complete run. Those that `/diagnostics` did not give are None."""
        steps, fleet = self.history.errors, self.history.fleet
        status = self.history.scenes[-1].estimates.status
        span = steps[-1].time - steps[0].time
        return {
            "method": fleet.filter.method,
            "agents": len(status),
            "tracking": int((status == Status.TRACKING).sum()),
            "duration_s": self._duration_s,
            "steps": len(steps),
            "rate_hz": (len(steps) - 1) / span if span > 0 else None,
            **self.history.score.figures(),
            "step_time_ms": self._number("step_time_ms"),
            "bandwidth": self._number("bandwidth"),
            "modes": self._number("modes"),
            "relabelings": self._number("relabelings"),
            "merged_steps": self._number("merged_steps"),
            "lost_tables": self._number("tables_lost"),
            "suspect_beacons": sorted(self._suspect_beacons),  # at any time
            "suspect_links": [
                s for s in self._diagnostics.get("suspect_links", "").split(", ") if s
            ],
            "findings": self._findings.texts,  # at any time
            "marker_arrays": self._marker_arrays,
            "cpu_share": self._cpu_shares,  # of one core
        }

    def _number(self, key: str) -> float | None:
        text = self._diagnostics.get(key, "")
        if not text.replace(".", "").isdecimal():
            return None
        return float(text) if "." in text else int(text)

    def _on_estimates(self, message: PointCloud2) -> None:
        if time.monotonic() > self._began + self._duration_s:
            return
        try:
            scene = self._subscriber.scene(message)
        except LbekfError as error:
            self._fail(str(error))
            return
        if not self.history.errors:
            if not scene.estimates.located.any():
                return
            self._began = time.monotonic()
            self._cpu_before = self._cpu_times()
        self.history.add(scene)
        names = self.history.fleet.roster.names
        self._suspect_beacons.update(names[s] for s in scene.slots[scene.estimates.suspects])

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        self._reported_at = time.monotonic()
        self._diagnostics = {
            item.key: item.value for part in message.status for item in part.values
        }
        for part in message.status:
            if part.name.endswith(": calibration") and part.level == part.WARN:
                self._findings.add(re.sub(r" and \d+ more$", "", part.message).split(SEPARATOR))

    def _on_markers(self, _: bytes) -> None:
        self._marker_arrays += 1

    def _cpu_times(self) -> list[float]:
        return [] if self.failure else [node.cpu_time() for node in self._nodes]

    def _fail(self, cause: str) -> None:
        self.failure = self.failure or cause
        finish()

    def _tick(self) -> None:
        """Wait for the first pose, run, measure the CPU time, and wait for the last reports."""
        now, end = time.monotonic(), self._began + self._duration_s
        if cause := next(filter(None, (node.failure() for node in self._nodes)), None):
            self._fail(cause)
        elif not self.history.errors:
            if now > self._created + self._timeout_s:
                self._fail(f"no robot had a pose after {self._timeout_s:.0f} s; try `lbekf check`")
        elif now < end:
            self._bar.set_postfix_str(
                f"error {self.history.errors[-1].error_m:.2f} m", refresh=False
            )
            self._bar.update(now - self._began - self._bar.n)
        elif not self._cpu_shares:
            self._cpu_shares = {
                node.name: round((after - before) / (now - self._began), 3)
                for node, before, after in zip(self._nodes, self._cpu_before, self._cpu_times())
            }
        elif (self._reported_at > end and self._marker_arrays) or now > end + _LAST_REPORT_S:
            self.complete = True
            finish()
