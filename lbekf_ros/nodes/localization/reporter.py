"""What the node says of itself once a second, in its log, its diagnostics and its status."""

from collections import Counter
from dataclasses import dataclass, replace

from rclpy.node import Node

from lbekf_ros.arrays import Ints
from lbekf_ros.fleet.alarm_log import AlarmLog
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.fleet.phrases import subjects
from lbekf_ros.nodes.localization.checkpoint_saver import CheckpointSaver
from lbekf_ros.nodes.localization.diagnostics import Diagnostics, no_transform
from lbekf_ros.nodes.localization.refused_topics import refused_topics
from lbekf_ros.nodes.localization.stalls import Stalls
from lbekf_ros.nodes.localization.status_publisher import StatusPublisher
from lbekf_ros.nodes.localization.subscriptions import Subscriptions
from lbekf_ros.nodes.localization.timing import FleetClock

_TF_REPORTS = 3  # in a row without a robot's transform, before the reason is logged


@dataclass(frozen=True)
class Situation:
    """What only the node knows."""

    present: Ints  # the ids of the last step's robots
    failure: str | None  # of that step
    without_tf: dict[str, str] | None  # by robot, the reason; None if the node sends no TF
    pair: list[str] | None  # what is wrong between this node and the other, if there is one
    robot: str | None = None  # on which the node runs
    checkpoints: CheckpointSaver | None = None


class Reporter:
    """Call `report` once a second, by a steady clock."""

    def __init__(
        self, node: Node, localizer: Localizer, inputs: Subscriptions, clock: FleetClock
    ) -> None:
        self._log, self._localizer = node.get_logger(), localizer
        self._inputs, self._clock, self._diagnostics = inputs, clock, Diagnostics(node)
        self._status, self._stalls, self._alarms = StatusPublisher(node), Stalls(node), AlarmLog()
        self._last = 0.0
        self._tf_reports: Counter[tuple[str, str]] = Counter()  # in a row, by robot and reason

    def forget_alarms(self) -> None:
        """Under a new fleet file the localizer misses nobody yet, which ends no alarm."""
        self._alarms = AlarmLog()

    def report(self, situation: Situation) -> None:
        """Log what is new, and publish the diagnostics and the status."""
        now, halt = self._clock.now(), situation.failure
        if now == 0:
            halt = f"waiting for {self._clock.topic}, because use_sim_time is true"
            self._log.warning(halt, throttle_duration_sec=30)
        elif now == self._last:
            halt = f"waiting for {self._clock.topic}, which stands still"
        self._last = now
        for notice in self._localizer.notices():
            if self._is_ours(subjects(notice, self._localizer.fleet.roster)[0], situation.robot):
                self._log.warning(notice)
        self._log_missing_transforms(situation.without_tf or {})
        try:
            self._publish(situation, now, halt)
        except Exception as error:  # Localization matters more than the report on it.
            self._log.error(f"the diagnostics failed: {error!r}", throttle_duration_sec=10)

    def _publish(self, situation: Situation, now: float, halt: str | None) -> None:
        robot, topics = situation.robot, list(self._inputs.topics.values())
        health = self._localizer.health(robot)
        refused = refused_topics(topics, self._localizer.fleet.roster, robot, health.left)
        more = [*self._stalls.alarms(), *refused]
        warnings = [*health.warnings, *(alarm.text for alarm in more)]
        health = replace(health, alarms=[*health.alarms, *more], warnings=warnings)
        begun, ended = self._alarms.update(health.alarms, health.left)
        for text in ended:
            self._log.info(text)
        for text in begun:
            self._log.warning(text)

        silent = self._inputs.silent(now, situation.present) if now else []
        if robot is not None:  # A topic that names nobody may be its own.
            others = set(self._localizer.fleet.roster.names) - {robot}
            theirs = {t.name for t in topics if t.adapters[0].agent in others}
            silent = [n for n in silent if n not in theirs and others.isdisjoint(n.split("/"))]
        without_tf, diagnostics = situation.without_tf, self._diagnostics
        other = "central" if robot else "standby"
        pair = None if situation.pair is None else (other, situation.pair)
        problems = diagnostics.publish(
            now, health, topics, silent, halt, without_tf, pair, situation.checkpoints
        )
        self._status.publish(
            self._localizer, health, robot, diagnostics.rate_hz, problems, without_tf or {}
        )

    def _is_ours(self, names: list[str], robot: str | None) -> bool:
        """A node on a robot keeps quiet about the other robots."""
        if robot is None or robot in names or not names:
            return True
        roster = self._localizer.fleet.roster
        return bool(roster.is_station[roster.slots.find_all(names)].any())

    def _log_missing_transforms(self, reasons: dict[str, str]) -> None:
        """A reason goes to the log once it has lasted a little."""
        self._tf_reports = Counter({pair: self._tf_reports[pair] + 1 for pair in reasons.items()})
        due = dict(pair for pair, count in self._tf_reports.items() if count == _TF_REPORTS)
        for text in no_transform(due):
            self._log.warning(text)
