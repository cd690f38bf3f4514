"""What the node says of itself once a second, in its log and its diagnostics."""

from collections import Counter
from dataclasses import dataclass

from rclpy.node import Node

from lbekf_ros.arrays import Ints
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.nodes.localization.checkpoint_saver import CheckpointSaver
from lbekf_ros.nodes.localization.diagnostics import Diagnostics, no_transform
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
        self._last = 0.0
        self._tf_reports: Counter[tuple[str, str]] = Counter()  # in a row, by robot and reason

    def follow(self, localizer: Localizer, inputs: Subscriptions) -> None:
        """Report on these from now on, as after the fleet file has been read again."""
        self._localizer, self._inputs = localizer, inputs

    def report(self, situation: Situation) -> None:
        """Log what is new, and publish the diagnostics."""
        now, halt = self._clock.now(), situation.failure
        if now == 0:
            halt = f"waiting for {self._clock.topic}, because use_sim_time is true"
            self._log.warning(halt, throttle_duration_sec=30)
        elif now == self._last:
            halt = f"waiting for {self._clock.topic}, which stands still"
        self._last = now
        for notice in self._localizer.notices():
            self._log.warning(notice)
        self._log_missing_transforms(situation.without_tf or {})
        silent = self._inputs.silent(now, situation.present) if now else []
        topics = list(self._inputs.topics.values())
        try:
            health, more = self._localizer.health(), (situation.without_tf, situation.pair)
            saver = situation.checkpoints
            self._diagnostics.publish(now, health, topics, silent, halt, *more, saver)
        except Exception as error:  # Localization matters more than the report on it.
            self._log.error(f"the diagnostics failed: {error!r}", throttle_duration_sec=10)

    def _log_missing_transforms(self, reasons: dict[str, str]) -> None:
        """A reason goes to the log once it has lasted a little."""
        self._tf_reports = Counter({pair: self._tf_reports[pair] + 1 for pair in reasons.items()})
        due = dict(pair for pair, count in self._tf_reports.items() if count == _TF_REPORTS)
        for text in no_transform(due):
            self._log.warning(text)
