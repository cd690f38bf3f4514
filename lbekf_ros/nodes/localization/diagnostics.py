"""`/diagnostics`: a status for each part of the node."""

import time
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import islice

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from lbekf_ros.fleet.phrases import by_reason, listed
from lbekf_ros.fleet.reports import SILENCE, Health
from lbekf_ros.messages.diagnostic_reports import Report, of_health, status
from lbekf_ros.messages.outgoing import time_message
from lbekf_ros.nodes.common.stamps import Stamps
from lbekf_ros.nodes.localization.checkpoint_saver import CheckpointSaver
from lbekf_ros.nodes.localization.input_topic import InputTopic
from lbekf_ros.nodes.localization.stalls import STALL

_listed = partial(listed, most=20)


class Diagnostics:
    """A status warns of what is wrong now. Its counts run from the start.

    Attributes:
        rate_hz: of the steps, as last sent.
    """

    def __init__(self, node: Node) -> None:
        self._name = node.get_fully_qualified_name()
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._stamps = Stamps()
        self._counts: dict[str, int] = {}
        self._last, self._interval = time.monotonic(), 1.0
        self.rate_hz = 0.0

    def publish(
        self,
        now: float,
        health: Health,
        topics: Sequence[InputTopic],
        silent: Sequence[str],
        halt: str | None,
        without_tf: Mapping[str, str] | None = None,
        pair: tuple[str, list[str]] | None = None,
        saver: CheckpointSaver | None = None,
    ) -> list[str]:
        """Send every status. Returns the problems of the node itself, which `health` lacks.

        Args:
            halt: why there are no steps, if there are none.
            without_tf: None if the node sends no TF.
            pair: the status for another node that this one works with, and what is wrong there.
        """
        wall_time = time.monotonic()
        self._interval = max(wall_time - self._last, 1e-3)
        self._last = wall_time
        message = DiagnosticArray()
        message.header.stamp = time_message(self._stamps.next(now))
        inputs, steps = self._inputs(health, topics, silent), self._filter(health)
        own = [*filter(None, [halt]), *steps[0], *inputs[0], *(pair[1] if pair else [])]
        inputs[0][:0] = (a.text for a in health.alarms if a.topic not in (SILENCE, STALL))
        steps[0][:0] = (a.text for a in health.alarms if a.topic == STALL)
        parts = of_health(health)
        message.status = [
            self._status("inputs", inputs),
            self._status("fleet", parts["fleet"]),
            self._status("calibration", parts["calibration"]),
            self._status("filter", steps, halt),
        ]
        if without_tf is not None:
            message.status.append(self._status("tf", _transforms(without_tf)))
        if pair is not None:
            message.status.append(self._status(pair[0], (pair[1], {})))
        if saver:
            figures = {"path": saver.path, "start": saver.start, "saves": saver.saves}
            problems = [saver.problem] if saver.problem else []
            message.status.append(self._status("checkpoint", (problems, figures)))
            own += problems
        self._publisher.publish(message)
        return own

    def _inputs(
        self, health: Health, topics: Sequence[InputTopic], silent: Sequence[str]
    ) -> Report:
        tables = [topic for topic in topics if topic.is_table]
        lost = sum(topic.lost or 0 for topic in tables)
        figures: dict[str, object] = {
            "topics": len(topics),
            "silent_topics": _listed(silent),
            "topic_problems": _listed(
                (f"{t.name}: {t.problem}" for t in topics if t.problem), separator="; "
            ),
            "tables_received": sum(topic.received for topic in tables),
            "tables_lost": "unknown" if any(topic.lost is None for topic in tables) else lost,
            "clock_offsets": _listed(f"{n} {s:+.1f} s" for n, s in health.clock_offsets.items()),
        }
        for kind, count in health.received.items():
            figures[f"rate_hz/{kind}"] = self._rate(f"received/{kind}", count)
        figures |= {f"refused/{cause}": count for cause, count in health.refused.items()}

        problems = [f"silent topics: {_listed(silent, most=3)}"] if silent else []
        mistyped = (t for t in topics if t.problem and not t.received and t.name in silent)
        problems += [f"{topic.name}: {topic.problem}" for topic in islice(mistyped, 3)]
        if self._rate("lost", lost):
            problems.append("tables are being lost")
        # A gate refuses a few good readings by design, so only a large share is worth a warning.
        offered = self._rate("offered", sum(health.received.values()))
        if self._rate("refused", sum(health.refused.values())) > 0.1 * offered:
            problems.append("many readings are refused")
        if health.clock_offsets:
            problems.append(f"clocks are off: {figures['clock_offsets']}")
        return problems, figures

    def _filter(self, health: Health) -> Report:
        self.rate_hz = self._rate("steps", health.steps)
        figures = {
            "steps": health.steps,
            "rate_hz": self.rate_hz,
            "merged_steps": health.merged_steps,
            "step_time_ms": round(health.step_time_s * 1e3, 2),
            **vars(health.statistics),
        }
        behind = self._rate("merged", health.merged_steps) > 0
        problems = ["falling behind: steps are merged"] if behind else []
        return problems, figures

    def _rate(self, counter: str, count: int) -> float:
        """How fast a count has grown since the last report, per second of wall time."""
        growth = max(count - self._counts.get(counter, 0), 0)
        self._counts[counter] = count
        return round(growth / self._interval, 2)

    def _status(self, part: str, report: Report, error: str | None = None) -> DiagnosticStatus:
        fields = status(KeyValue, self._name, part, report, error)
        return DiagnosticStatus(**fields | {"level": bytes([fields["level"]])})


def no_transform(reasons: Mapping[str, str]) -> list[str]:
    """A warning for each reason that robots have no `map` to `odom`."""
    return [f"no TF for {_listed(names)}: {reason}" for reason, names in by_reason(reasons).items()]


def _transforms(reasons: Mapping[str, str]) -> Report:
    return no_transform(reasons), {"without_tf": _listed(reasons)}
