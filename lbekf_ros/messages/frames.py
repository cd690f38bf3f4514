"""What a message's frames mean for its readings, by the static transforms.

A sensor's frame gives its mount. A camera's motion is carried to the robot's base frame, and a
pose from its own frame into the map.
"""

import math
from collections.abc import Mapping
from types import SimpleNamespace as Fields
from typing import Any, NamedTuple

import numpy as np

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.file.agents_section import LONGEST_ARM_M
from lbekf_ros.fleet.readings import Mount
from lbekf_ros.messages import rotations
from lbekf_ros.messages.standard_readers import unwrap
from lbekf_ros.messages.static_transforms import StaticTransforms, Transform, plain

_MOST_REMEMBERED = 100_000
_NED_TWIN = Transform(rotation=(1.0, 0.0, 0.0, 0.0))  # half a turn about x


class Attachment(NamedTuple):
    """How a frame is fixed to a robot. Both are None if the static transforms do not say.

    Attributes:
        loose: the frame's name, if it has a static parent and yet no way to the base frame.
    """

    pose: Transform | None = None
    mount: Mount | None = None
    loose: str = ""


class Frames:
    """Looks a fleet's frames up in static transforms, which may still grow."""

    def __init__(self, fleet: Fleet, statics: StaticTransforms) -> None:
        self._roster, self._outputs, self._statics = fleet.roster, fleet.outputs, statics
        self._map = plain(fleet.outputs.map_frame)
        self._attachments: dict[tuple[int, str], Attachment] = {}
        self._revision = statics.revision

    def attachment(self, agent: Any, frame: str) -> Attachment:
        """Of a frame on the robot that `agent` names, or whose radio it names."""
        if not (frame and self._statics.revision) or (slot := self._slot(agent)) < 0:
            return Attachment()
        if self._revision != self._statics.revision or len(self._attachments) > _MOST_REMEMBERED:
            self._attachments, self._revision = {}, self._statics.revision
        if (slot, frame) not in self._attachments:
            self._attachments[slot, frame] = self._attach(slot, plain(frame))
        return self._attachments[slot, frame]

    def is_map(self, frame: str) -> bool:
        """Whether this names the map frame, as no name at all is taken to."""
        return plain(frame) in ("", self._map)

    def in_map(self, agent: Any, frame: str) -> Transform | None:
        """The pose of a frame in the map, if static transforms give it."""
        robot = self._roster.names[slot] if (slot := self._slot(agent)) >= 0 else ""
        return self._statics.between(robot, self._map, plain(frame))

    def _slot(self, agent: Any) -> int:
        """Of the one robot that took some readings, or -1."""
        device = self._roster.devices.find(sole(agent))
        slot = int(self._roster.owner[device])
        return -1 if device < 0 or self._roster.is_station[slot] else slot

    def _attach(self, slot: int, frame: str) -> Attachment:
        robot, number = self._roster.names[slot], int(self._roster.ids[slot])
        # Drivers prefix their frames or do not, whichever way the node publishes its own.
        bare = plain(patterns.fill(self._outputs.base_frame, {"robot": robot, "id": number}))
        for base in (plain(self._outputs.frames(robot, number)[2]), bare, f"{robot}/{bare}"):
            if frame == base:
                return Attachment()
            pose = self._statics.between(robot, base, frame, below=self._map)
            if pose is not None and max(map(abs, pose.translation)) <= LONGEST_ARM_M:
                return Attachment(pose, _mount(frame, pose))
        above = self._statics.ancestors(robot, frame)
        return Attachment(loose=frame * (len(above) > 1 and self._map not in above))


def sole(agent: Any) -> Any:
    """An id, or the one id that a column holds throughout; otherwise None."""
    if not isinstance(agent, list | np.ndarray):
        return agent
    return agent[0] if (np.asarray(agent) == agent[0]).all() else None


def _mount(frame: str, pose: Transform) -> Mount:
    """The readings of a `_ned` frame are converted to its twin, so the mount is the twin's."""
    q = (pose.then(_NED_TWIN) if frame.endswith("_ned") else pose).rotation
    x, y, z = pose.translation
    return Mount(frame, (x, y, z), rotations.angles_of(q))


def frame_of(message: Any) -> str:
    """Its header's frame; empty if it has none."""
    return str(getattr(getattr(message, "header", None), "frame_id", ""))


def moving_frame(message: Any) -> str:
    """The frame whose motion a message tells: an `Odometry`'s child, or a stamped twist's own."""
    if hasattr(message, "pose"):
        return str(getattr(message, "child_frame_id", ""))
    return frame_of(message) if hasattr(message, "twist") else ""


def at_base(message: Any, mount: Transform) -> Fields:
    """The pose and the twist that a message tells of a mounted frame, for the base frame.

    With the mount (R, t), the base turns at ω = R ω′ and moves at R v′ − ω × t.
    """
    carried = Fields()
    if hasattr(message, "pose"):
        pose, covariance = unwrap(message, "pose")
        point, q = Transform.of(pose.position, pose.orientation).then(mount.inverse())
        pose = Fields(position=_fields(point), orientation=_fields(q))
        carried.pose = Fields(pose=pose, covariance=covariance)
    if hasattr(message, "twist"):
        twist, covariance = unwrap(message, "twist")
        (vx, vy, vz), (a, b, c) = (
            rotations.rotated(mount.rotation, (v.x, v.y, v.z))
            for v in (twist.linear, twist.angular)
        )
        x, y, z = mount.translation
        linear = vx - b * z + c * y, vy - c * x + a * z, vz - a * y + b * x
        twist = Fields(linear=_fields(linear), angular=_fields((a, b, c)))
        carried.twist = Fields(twist=twist, covariance=covariance)
    return carried


def _fields(numbers: Any) -> Fields:
    return Fields(**dict(zip("xyzw", numbers)))


def into_map(columns: Mapping[str, Any], message: Any, frame: Transform) -> dict[str, Any]:
    """The columns of positions or poses in a frame that has this pose in the map.

    Where `message` has the whole orientation, the frame need not be level.
    """
    carried = dict(columns)
    point = [columns.get(axis, math.nan) for axis in "xy"]
    carried["x"], carried["y"], z = frame.applied([*point, np.nan_to_num(columns.get("z", 0.0))])
    if "z" in columns:
        carried["z"] = z + 0 * columns["z"]  # An unknown z stays unknown.
    if "yaw" in columns:
        forward: Any = np.cos(columns["yaw"]), np.sin(columns["yaw"]), 0.0
        if q := getattr(unwrap(message, "pose")[0], "orientation", None):
            forward = rotations.rotated((q.x, q.y, q.z, q.w), (1.0, 0.0, 0.0))
        east, north, _ = rotations.rotated(frame.rotation, forward)
        carried["yaw"] = np.arctan2(north, east) + 0 * columns["yaw"]
    if names := [name for name in (f"variance_{axis}" for axis in "xyz") if name in columns]:
        # No axis of the map is less certain than the worst of the frame's.
        level = max(map(abs, frame.rotation[:2])) < 1e-3
        names = [name for name in names if name != "variance_z" or not level]
        worst = np.max([columns[name] for name in names], axis=0, initial=0.0)
        carried |= dict.fromkeys(names, worst)
    return carried
