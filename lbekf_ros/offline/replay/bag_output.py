"""`--bag`: what the live node and the visualizer would publish, as a rosbag2 in MCAP."""

import contextlib
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.fleet.reports import Estimates, Health, Status
from lbekf_ros.fleet.transforms import MapToOdom
from lbekf_ros.messages import cdr, diagnostic_reports
from lbekf_ros.messages.per_robot import MOST_ROBOTS, with_unknown_height
from lbekf_ros.messages.rotations import quaternions_of
from lbekf_ros.messages.tables import EstimatesTable, estimates_columns, packed, stamp_fields
from lbekf_ros.offline.drawing.fleet_scene import Backdrop, FleetScene, rows_of
from lbekf_ros.offline.drawing.rviz import painter
from lbekf_ros.offline.drawing.rviz.config import rviz_config
from lbekf_ros.offline.drawing.rviz.viewport import Viewport, view_frame
from lbekf_ros.offline.logs.bags.type_definitions import require_rosbags
from lbekf_ros.offline.replay.bag_types import BagTypes

BAG, RVIZ = "replay_bag", "replay.rviz"

_LOGGER = logging.getLogger(__name__)
_NODE = "/localization"
_ODOMETRY, _TF = "nav_msgs/msg/Odometry", "tf2_msgs/msg/TFMessage"
_SHORTEST_SCENE_S, _POINTS_PER_S = 0.2, 10_000  # Markers are most of a bag's size and cost.
_LATEST_START_S = 2**31 - 1e7  # A stamp's seconds are an int32.
_KNOWN_COVARIANCE = 3  # of a `NavSatFix`


@dataclass
class _Robot:
    """Its topics and its frames."""

    odometry: str
    fix: str
    tf: str
    frames: tuple[str, str, str]  # map, odom and base
    has_odom_frame: bool  # so far
    last_stamp: float = -math.inf


class BagOutput:
    """A context manager. All stamps are on the log's clock."""

    def __init__(self, folder: Path, fleet: Fleet) -> None:
        require_rosbags()
        from rosbags import rosbag2

        self._types = BagTypes()
        # Humble cannot read the QoS profiles of version 9.
        self._writer = rosbag2.Writer(
            folder / BAG, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP
        )
        self._writer.set_compression(
            rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD
        )
        self._writer.set_custom_data("written_by", "lbekf replay")
        self._fleet, self._map = fleet, fleet.outputs.map_frame
        self._planar = MODELS[fleet.model].dimension == 2
        self._connections: dict[tuple[str, str], Any] = {}
        self._robots: dict[int, _Robot] = {}
        self._map_to_odom, self._backdrop = MapToOdom(fleet), Backdrop.of(fleet)
        self._painter = painter.Painter(fleet, self._backdrop, self._types, for_bag=True)
        self._view: Viewport | None = None
        self._shift_s: float | None = None
        self._now, self._next_scene_at = 0.0, -math.inf
        (folder / RVIZ).write_text(yaml.safe_dump(rviz_config(fleet), sort_keys=False), "utf-8")

    def __enter__(self) -> "BagOutput":
        self._writer.open()
        return self

    def __exit__(self, *raised: Any) -> None:
        if self._writer.storage is not None:
            with contextlib.suppress(OSError):  # An earlier error is the one to report.
                self._writer.__exit__(*raised)

    def close(self) -> None:
        """Finish the bag."""
        self._writer.close()

    def add_step(
        self, localizer: Localizer, estimates: Estimates, anchors: Floats, health: Health | None
    ) -> None:
        """Write a step. `anchors` are as in `Activity`."""
        if self._shift_s is None:
            self._shift_s = _shift_s(estimates.time)
        self._now, types = estimates.time + self._shift_s, self._types
        stamps = estimates.stamps + self._shift_s
        slots = self._fleet.roster.slots.find_all(estimates.ids)
        header = self._header(self._now, self._map)
        columns = estimates_columns(estimates) | {"stamp": stamps}
        self._write("/fleet/estimates", self._table(header, columns))
        if self._fleet.outputs.per_robot:
            self._write_robots(localizer, estimates, slots, stamps)
        if self._now >= self._next_scene_at - 1e-3:
            self._backdrop.places[:] = anchors
            self._write_scene(self._scene(localizer, estimates, slots))
        if health is not None:
            statuses = [
                types.DiagnosticStatus(**diagnostic_reports.status(types.KeyValue, _NODE, *part))
                for part in diagnostic_reports.of_health(health).items()
            ]
            array = types.DiagnosticArray(header=self._header(self._now, ""), status=statuses)
            self._write("/diagnostics", array)

    def _write_robots(
        self, localizer: Localizer, estimates: Estimates, slots: Ints, stamps: Floats
    ) -> None:
        found = self._map_to_odom.update(estimates)
        odom_frames = dict(zip(found.rows.tolist(), found.map_from_odom))
        robots = {}
        for row in np.flatnonzero(estimates.located & (slots < MOST_ROBOTS)).tolist():
            if stamps[row] > (robot := self._robot(int(slots[row]))).last_stamp + 1e-6:
                robots[row], robot.last_stamp = robot, stamps[row]
        if not (rows := list(robots)):
            return
        if self._planar:
            estimates = with_unknown_height(estimates)
        covariances = estimates.covariances[rows]
        messages = cdr.write_odometry(
            [cdr.odometry_frames(self._map, robot.frames[2]) for robot in robots.values()],
            stamps[rows],
            estimates.poses[rows],
            covariances,
            estimates.twists[rows],
            estimates.twist_variances[rows],
            estimates.tilts[rows],
            [estimates.inertial.get(estimates.names[row]) for row in rows],
        )
        for robot, data in zip(robots.values(), messages):
            self._write_bytes(robot.odometry, _ODOMETRY, data)
        if localizer.plane is not None and not estimates.own_frame:
            fixes = localizer.plane.to_fixes(estimates.poses[rows, :3]).tolist()
            for robot, fix, covariance in zip(robots.values(), fixes, covariances):
                self._write_fix(robot, fix, covariance)
        if self._fleet.outputs.tf != "none":
            self._write_transforms(estimates, robots, odom_frames)

    def _write_fix(self, robot: _Robot, fix: Sequence[float], covariance: Floats) -> None:
        message = self._types.NavSatFix(
            header=self._header(robot.last_stamp, robot.frames[2]),
            **dict(zip(("latitude", "longitude", "altitude"), fix)),
            position_covariance=covariance[:3, :3].ravel(),
            position_covariance_type=_KNOWN_COVARIANCE,
        )
        self._write(robot.fix, message)

    def _write_transforms(
        self, estimates: Estimates, robots: dict[int, _Robot], odom_frames: dict[int, Floats]
    ) -> None:
        """The robots' own drivers are not in this bag, so it also has the way to `base_link`."""
        links: list[tuple[_Robot, str, str]] = []
        poses, tilts = [], []
        for row, robot in robots.items():
            in_map, in_odom, base = robot.frames
            robot.has_odom_frame |= bool(estimates.has_odometry[row])
            if row in odom_frames:
                links += [(robot, in_map, in_odom), (robot, in_odom, base)]
                poses += [odom_frames[row], estimates.odometry[row]]
                tilts += [np.zeros(2), estimates.tilts[row]]
            elif not robot.has_odom_frame:
                links.append((robot, in_map, base))
                poses.append(estimates.poses[row])
                tilts.append(estimates.tilts[row])
        if links:
            table = np.array(poses)
            table = np.hstack([table[:, :3], quaternions_of(table[:, 3], np.array(tilts))])
            for (robot, *frames), pose in zip(links, table.tolist()):
                data = cdr.write_transform(cdr.transform_frames(*frames), robot.last_stamp, pose)
                self._write_bytes(robot.tf, _TF, data)

    def _scene(self, localizer: Localizer, estimates: Estimates, slots: Ints) -> FleetScene:
        table = EstimatesTable(
            **{f.name: getattr(estimates, f.name) for f in fields(EstimatesTable)}
        )
        drawn = estimates.status != Status.UNINITIALIZED
        *ends, suspect = localizer.links()
        links = np.column_stack([self._fleet.roster.slots.find_all(end) for end in ends])
        return FleetScene.of(self._backdrop, rows_of(table, drawn), slots[drawn], links, suspect)

    def _write_scene(self, scene: FleetScene) -> None:
        message = self._painter.draw(scene)
        if self._view is not self._painter.view:  # a frame for the camera
            self._view = self._painter.view
            frames = cdr.transform_frames(self._map, view_frame(""))
            data = cdr.write_transform(frames, self._now, [*self._view.centre, 0, 0, 0, 1])
            self._write_bytes("/tf_static", _TF, data)
        self._write(f"/{painter.TOPIC}", message)
        points = sum(len(marker.points) for marker in message.markers)
        self._next_scene_at = self._now + max(_SHORTEST_SCENE_S, points / _POINTS_PER_S)

    def _robot(self, slot: int) -> _Robot:
        if slot not in self._robots:
            outputs, roster = self._fleet.outputs, self._fleet.roster
            name, number = roster.names[slot], int(roster.ids[slot])
            tf = "/{robot}/tf" if outputs.tf == "namespaced" else "/tf"
            odometry, fix, tf = (
                _topic(t, name, number) for t in (outputs.odometry, outputs.fix, tf)
            )
            is_inertial = roster.motion[slot] == "inertial" and self._fleet.has_velocities
            self._robots[slot] = _Robot(
                odometry, fix, tf, outputs.frames(name, number), is_inertial
            )
        return self._robots[slot]

    def _header(self, stamp: float, frame: str) -> Any:
        sec, nanosec = stamp_fields(stamp)
        return self._types.Header(stamp=self._types.Time(sec=sec, nanosec=nanosec), frame_id=frame)

    def _table(self, header: Any, columns: dict[str, Any]) -> Any:
        rows, layout = packed(columns)
        return self._types.PointCloud2(
            header=header,
            height=1,
            width=len(rows),
            fields=[self._types.PointField(**field) for field in layout],
            point_step=rows.itemsize,
            row_step=rows.nbytes,
            data=np.frombuffer(rows.tobytes(), np.uint8),
            is_dense=True,
        )

    def _write(self, topic: str, message: Any) -> None:
        self._write_bytes(topic, message.__msgtype__, self._types.serialize(message))

    def _write_bytes(self, topic: str, message_type: str, data: bytes) -> None:
        if (key := (topic, message_type)) not in self._connections:
            self._connections[key] = self._writer.add_connection(
                *key, typestore=self._types.store, offered_qos_profiles=[_qos(topic)]
            )
        sec, nanosec = stamp_fields(self._now)
        self._writer.write(self._connections[key], sec * 10**9 + nanosec, data)


def _topic(pattern: str, name: str, number: int) -> str:
    """A robot's topic. If ROS forbids its name there, its id stands in."""
    topic = patterns.fill(pattern, {"robot": name, "id": number})
    if not patterns.is_topic(topic):
        topic = patterns.fill(pattern, {"robot": f"robot_{number}", "id": number})
    return topic if topic.startswith("/") else f"/{topic}".replace("/~", _NODE, 1)


def _shift_s(first_time: float) -> float:
    if 0 <= first_time < _LATEST_START_S:
        return 0.0
    shift_s = 1 - math.floor(first_time)
    _LOGGER.warning("ROS stamps cannot hold the log's times; the bag's are %+d s off", shift_s)
    return shift_s


def _qos(topic: str) -> Any:
    """Reliable, which suits any subscriber. Static transforms are latched."""
    from rosbags import interfaces

    durability, default = interfaces.QosDurability, interfaces.QosTime(0, 0)
    return interfaces.Qos(
        history=interfaces.QosHistory.KEEP_LAST,
        depth=100,
        reliability=interfaces.QosReliability.RELIABLE,
        durability=durability.TRANSIENT_LOCAL if topic == "/tf_static" else durability.VOLATILE,
        deadline=default,
        lifespan=default,
        liveliness=interfaces.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=default,
        avoid_ros_namespace_conventions=False,
    )
