"""`lbekf replay --publish`: plays a log onto the fleet file's input topics, for the live node."""

import dataclasses
import itertools
import logging
import math
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from tqdm import tqdm

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.readings import COLUMNS, STANDING_KINDS, Readings
from lbekf_ros.messages.outgoing import table_message
from lbekf_ros.nodes.common import runtime
from lbekf_ros.nodes.common.input_publisher import InputPublisher
from lbekf_ros.nodes.common.loopback import isolated_environment, own_domain, range_was_chosen
from lbekf_ros.nodes.player.bag_publisher import BagPublisher
from lbekf_ros.offline.logs.bags.bag_log import BaggedReadings
from lbekf_ros.offline.logs.reading_streams import Entry, Observer
from lbekf_ros.offline.logs.recording import Logs, Recording
from lbekf_ros.offline.logs.truth import pose_rows

_LOGGER = logging.getLogger(__name__)
_TICK_S = 0.01
_LONGEST_WAIT_S, _QUIET_S = 5.0, 1.0  # for subscribers: in all, and after the last has come
_LONGEST_SILENCE_S = 30.0  # in the log; a longer one is skipped


def publish(
    fleet: Fleet,
    log: Logs,
    cold: bool = False,
    clock: bool = False,
    speed: float = 1.0,
    duration_s: float | None = None,
    allow_network: bool = False,
) -> int:
    """Play a log until it ends or a signal comes. Returns the exit status.

    Args:
        cold: publish no starting poses.
        clock: keep the log's stamps and publish `/clock`, for nodes with `use_sim_time`.
            Otherwise the stamps are shifted to the present.
        speed: log seconds per second. Needs `clock`.
        duration_s: how much of the log to play, from its first reading.
        allow_network: do not keep to this machine.
    """
    if not 0 < speed <= 1000 or not (duration_s is None or duration_s > 0):
        raise LbekfError("the speed must be above 0 and at most 1000, and the duration above 0")
    if speed != 1 and not clock:
        raise LbekfError("another speed needs --clock, and nodes that run with use_sim_time")
    if not fleet.inputs:
        raise LbekfError("the fleet file has no inputs, so there is no topic to publish on")
    if not range_was_chosen():
        os.environ.update(isolated_environment(own_domain(), allow_network, "--allow-network"))
    warned: set[str] = set()

    def refuse(cause: str, count: int, notice: str | None) -> None:
        if notice and cause not in warned:
            warned.add(cause)
            _LOGGER.warning("%s", notice)

    with tqdm(desc="publish", unit="", unit_scale=True, disable=None) as bar:
        recording = Recording(fleet, log, Observer(bar, refuse), cold)
        start, entries = _from_first_reading(recording, log)
        end = start + (duration_s or math.inf)
        entries = itertools.takewhile(lambda entry: entry[0] <= end, entries)
        topics, statics = recording.topics(), recording.static_messages()
        pace = speed if clock else None
        return runtime.run(lambda: Player(fleet, entries, start, topics, pace, statics))


class Player(Node):  # type: ignore[misc]
    """Waits briefly for subscribers, then sends each entry as its time comes.

    Args:
        start: the log's time at which to begin. Earlier entries are sent at once.
        topics: a bag's, with their types.
        speed: that of `/clock`, or None to go by the wall clock.
        statics: a bag's messages of static transforms, with their topics.
    """

    def __init__(
        self,
        fleet: Fleet,
        entries: Iterator[Entry],
        start: float,
        topics: Mapping[str, str],
        speed: float | None,
        statics: Iterable[tuple[str, Any]] = (),
    ) -> None:
        super().__init__("player")
        self._fleet, self._entries, self._speed = fleet, entries, speed
        self._inputs, self._bag = InputPublisher(self, fleet), BagPublisher(self, fleet, topics)
        self._bag.latch(statics)
        self._truth_topic = self.create_publisher(PointCloud2, "fleet/truth", runtime.TABLE_QOS)
        self._clock_topic = self.create_publisher(Clock, "/clock", 1) if speed else None
        self._truth = np.full((len(fleet.roster), 4), np.nan)
        self._kinds = {source.kind for source in fleet.inputs}
        self._next = next(entries, None)
        self._now = self._truth_due = start  # on the log's clock
        self._shift_s = 0.0
        self._began = self._last = time.monotonic()
        self._listeners, self._lingered_s = 0, 0.0
        self._phase = self._wait
        self.create_timer(_TICK_S, self._tick)

    def _tick(self) -> None:
        try:
            self._phase()
            if self._clock_topic is not None:
                stamp = Time(nanoseconds=max(round(self._now * 1e9), 0))
                self._clock_topic.publish(Clock(clock=stamp.to_msg()))
        except LbekfError as error:
            self._phase = lambda: None
            runtime.finish(error)

    def _wait(self) -> None:
        now = time.monotonic()
        listeners = self._bag.listeners() + sum(map(self._inputs.listeners, self._kinds))
        if listeners != self._listeners:
            self._listeners, self._last = listeners, now
        if (listeners and now > self._last + _QUIET_S) or now > self._began + _LONGEST_WAIT_S:
            if not listeners:
                self.get_logger().warning("nobody subscribes to the inputs yet; playing anyway")
            self._last, self._phase = now, self._play
            self._resume()

    def _resume(self) -> None:
        if not self._speed:
            self._shift_s = time.time() - self._now
        self.get_logger().info(f"playing from {self._now:.3f}, stamps + {self._shift_s:.6f} s")

    def _play(self) -> None:
        # A slow machine slows /clock down, rather than letting it leap.
        wall_time = time.monotonic()
        elapsed = min(wall_time - self._last, 5 * _TICK_S)
        self._last = wall_time
        if self._speed:
            self._now += elapsed * self._speed
        else:
            self._now = time.time() - self._shift_s
        while self._next is not None and self._next[0] <= self._now:
            self._send(self._next[1])
            self._next = next(self._entries, None)
        if self._now >= self._truth_due:
            self._send_truth()
        if self._next is None:  # The last messages need time to arrive, and a step to use them.
            self._lingered_s += elapsed
            if self._lingered_s > _QUIET_S:
                runtime.finish()
        elif self._next[0] > self._now + _LONGEST_SILENCE_S:
            self._now = self._next[0]
            self._resume()

    def _send(self, readings: Readings) -> None:
        if readings.kind == "truth":
            slots, _, poses = pose_rows(readings, self._fleet.roster)
            self._truth[slots] = np.nan_to_num(poses)
        elif isinstance(readings, BaggedReadings):
            if readings.data is not None:
                self._bag.publish(readings.topic, readings.data, self._shift_s)
        else:
            if readings.kind not in self._kinds:
                self._kinds.add(readings.kind)
                self.get_logger().warning(f"the fleet file has no input of kind {readings.kind}")
            stamp = np.asarray(readings.stamp, dtype=float) + self._shift_s
            self._inputs.publish(dataclasses.replace(readings, stamp=stamp))

    def _send_truth(self) -> None:
        self._truth_due = self._now + 1 / self._fleet.rate_hz
        if (known := np.isfinite(self._truth[:, 0])).any():
            columns = dict(zip(COLUMNS["truth"], self._truth[known].T))
            columns["agent"] = self._fleet.roster.ids[known]
            frame = self._fleet.outputs.map_frame
            self._truth_topic.publish(table_message(columns, self._now + self._shift_s, frame))


def _from_first_reading(recording: Recording, log: Logs) -> tuple[float, Iterator[Entry]]:
    """When the first reading arrives, and the entries without the stream of truth before it."""
    entries = iter(recording)
    standing = [(-math.inf, truth) for truth in recording.survey]
    for entry in entries:
        if entry[1].kind in STANDING_KINDS:
            standing.append(entry)
        elif entry[1].kind != "truth":
            return entry[0], itertools.chain(standing, [entry], entries)
    raise LbekfError(f"{recording.name} holds no readings")
