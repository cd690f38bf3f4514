"""Follows a running fleet's topics, and makes a `FleetScene` of the newest estimates."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.io_sections import TABLE_TYPE
from lbekf_ros.fleet.reports import Status
from lbekf_ros.messages.adapters import Adapters
from lbekf_ros.messages.tables import EstimatesTable, decode_estimates, decode_table, seconds
from lbekf_ros.nodes.common.runtime import LATCHED_QOS, TABLE_QOS, subscribe
from lbekf_ros.nodes.launching.node_specs import DENSE_ESTIMATES
from lbekf_ros.offline.drawing.fleet_scene import Backdrop, FleetScene, rows_of
from lbekf_ros.offline.scoring.metrics import aligned

_TRUTH_KEPT = 50  # messages: estimates describe a moment a little before the newest
_LARGEST_VALUE = 1e15  # larger numbers are dropped, so that what is drawn fits single precision


class FleetSubscriber:
    """Keeps messages as they come, and decodes only those that get into a scene.

    The tables' publishers keep their last few messages and never wait for a reader, so a
    subscriber that falls behind loses scenes and slows nobody.
    """

    def __init__(self, node: Node, fleet: Fleet) -> None:
        self.backdrop = Backdrop.of(fleet)
        self._node = node
        self._fleet = fleet
        self._slots = fleet.roster.slots
        self._subscriptions: list[Any] = []
        self._links: PointCloud2 | None = None
        self._dense: PointCloud2 | None = None
        self._truth: deque[PointCloud2] = deque(maxlen=_TRUTH_KEPT)

    def start(self, on_estimates: Callable[[PointCloud2], None]) -> None:
        """Subscribe, unless that is done already."""
        if self._subscriptions:
            return
        wanted = [
            ("fleet/estimates", on_estimates, TABLE_QOS),
            ("fleet/truth", self._on_truth, TABLE_QOS),
            ("fleet/links", self._on_links, TABLE_QOS),
            (DENSE_ESTIMATES, self._on_dense, TABLE_QOS),
        ]
        for source in self._fleet.inputs:
            if (
                source.kind == "anchor"
                and source.message_type == TABLE_TYPE
                and not source.per_robot
            ):
                wanted.append((source.topic, partial(self._on_anchors, source.topic), LATCHED_QOS))
        self._subscriptions = [
            subscribe(self._node, PointCloud2, topic, lambda m, f=callback: f(m), qos)
            for topic, callback, qos in wanted
        ]

    def stop(self) -> None:
        """Unsubscribe, so that the tables are not even sent here."""
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())
        self._links = self._dense = None
        self._truth.clear()

    def scene(self, message: PointCloud2) -> FleetScene:
        """The scene of an estimates table. A malformed table on any topic is an `LbekfError`."""
        estimates = self._drawable(message)
        slots = self._slots.find_all(estimates.ids)
        links, suspect = np.empty((0, 2), np.intp), np.empty(0, bool)
        if self._links is not None:
            *ends, flags = self._columns(self._links, "from", "to", "suspect")
            links = np.column_stack([self._slots.find_all(end) for end in ends])
            suspect = flags != 0
        dense = None if self._dense is None else self._drawable(self._dense)
        # A stale agent's pose is old, but its ellipse has grown to cover the present.
        stamps = np.where(estimates.status == Status.TRACKING, estimates.stamps, estimates.time)
        truth = self._truth_at(slots, stamps)
        if estimates.own_frame:  # the truth is brought into that frame
            truth[estimates.status != Status.TRACKING] = np.nan
            truth = aligned(truth, estimates.poses[:, :3], YAW in MODELS[self._fleet.model])
        scene = FleetScene.of(self.backdrop, estimates, slots, links, suspect)
        return replace(scene, truth=truth, dense=dense)

    def _drawable(self, message: PointCloud2) -> EstimatesTable:
        """The rows of known agents that have a position, and only finite numbers."""
        table = decode_estimates(message)
        numbers = np.hstack(
            [table.poses, table.twists, table.tilts, table.covariances.reshape(-1, 16)]
        )
        in_range = (np.abs(numbers) < _LARGEST_VALUE).all(axis=1) & np.isfinite(table.stamps)
        known = self._slots.find_all(table.ids) >= 0
        return rows_of(table, in_range & known & (table.status != Status.UNINITIALIZED))

    def _columns(self, message: PointCloud2, *names: str) -> list[Any]:
        table = decode_table(message, self._fleet.limits.table_rows)
        if missing := [name for name in names if name not in table]:
            raise LbekfError(f"a table with {', '.join(table)} lacks the column {missing[0]}")
        return [table[name] for name in names]

    def _on_links(self, message: PointCloud2) -> None:
        self._links = message

    def _on_dense(self, message: PointCloud2) -> None:
        self._dense = message

    def _on_truth(self, message: PointCloud2) -> None:
        if self._truth and seconds(message.header.stamp) <= seconds(self._truth[-1].header.stamp):
            self._truth.clear()  # A bag has looped.
        self._truth.append(message)

    def _on_anchors(self, topic: str, message: PointCloud2) -> None:
        try:
            for adapter in Adapters(self._fleet).for_topic(topic):
                for readings in adapter.read(message):
                    slots = self._slots.find_all(np.atleast_1d(readings.agent))
                    axes = [readings.values.get(axis, 0.0) for axis in "xyz"]
                    places = np.column_stack(np.broadcast_arrays(*axes, slots)[:3])
                    anchors = slots >= self._fleet.roster.robot_count
                    anchors &= (np.abs(places) < _LARGEST_VALUE).all(axis=1)
                    self.backdrop.places[slots[anchors]] = places[anchors]
        except LbekfError:
            pass  # The localization node reads the same table, and reports it.

    def _truth_at(self, slots: Ints, stamps: Floats) -> Floats:
        """True positions, (N, 3), between the messages on either side of each stamp."""
        if not self._truth:
            return np.full((len(slots), 3), np.nan)
        times = np.array([seconds(message.header.stamp) for message in self._truth])
        # Each stamp as a fractional index into the messages. Only those needed are decoded.
        index = np.interp(stamps, times, np.arange(len(times)))
        ends = np.stack([np.floor(index), np.ceil(index)]).astype(np.intp)
        needed, which = np.unique(ends, return_inverse=True)
        places = np.full((len(needed), len(self._fleet.roster) + 1, 3), np.nan)
        for row, number in enumerate(needed):
            agents, *axes = self._columns(self._truth[number], "agent", "x", "y", "z")
            places[row, self._slots.find_all(agents)] = np.column_stack(axes)
        places[~(np.abs(places) < _LARGEST_VALUE)] = np.nan
        before, after = places[which.reshape(ends.shape), slots]
        truth: Floats = before + (index - ends[0])[:, None] * (after - before)
        slack = 2 / self._fleet.rate_hz
        truth[(stamps < times[0] - slack) | (stamps > times[-1] + slack)] = np.nan
        return truth
