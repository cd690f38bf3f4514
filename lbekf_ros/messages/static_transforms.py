"""The transforms on `/tf_static`, and on each robot's own such topic, as trees of frames."""

import math
import re
from collections import ChainMap
from typing import Any, NamedTuple

from lbekf_ros.errors import LbekfError
from lbekf_ros.messages import rotations
from lbekf_ros.messages.rotations import Quaternion, Vector

SHARED_TOPIC = "/tf_static"
_TOPIC = re.compile(r"/?(?:([^/]+)/)?tf_static")
_MOST_FRAMES = 200_000  # Names come off the network.


class Transform(NamedTuple):
    """The pose of a child frame in its parent."""

    translation: Vector = (0.0, 0.0, 0.0)
    rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)

    @classmethod
    def of(cls, point: Any, q: Any) -> "Transform":
        """From a message's point and quaternion. The rotation is NaN if that is all zeros."""
        norm = math.hypot(q.x, q.y, q.z, q.w) or math.nan
        return cls((point.x, point.y, point.z), (q.x / norm, q.y / norm, q.z / norm, q.w / norm))

    def applied(self, point: Vector) -> Vector:
        """A point of the child frame, in the parent."""
        turned = rotations.rotated(self.rotation, point)
        return tuple(a + b for a, b in zip(self.translation, turned))

    def then(self, other: "Transform") -> "Transform":
        """The pose that `other` has in the child frame, in the parent."""
        rotation = rotations.product(self.rotation, other.rotation)
        return Transform(self.applied(other.translation), rotation)

    def inverse(self) -> "Transform":
        """The pose of the parent in the child."""
        back = rotations.inverse(self.rotation)
        return Transform(tuple(-a for a in rotations.rotated(back, self.translation)), back)


def namespace_of(topic: str) -> str | None:
    """The robot of `/ROBOT/tf_static`; empty for `/tf_static`, and None for any other topic."""
    return (found[1] or "") if (found := _TOPIC.fullmatch(topic)) else None


def plain(frame: str) -> str:
    """A frame's name without the leading slash of ROS 1."""
    return frame.lstrip("/")


class StaticTransforms:
    """A robot sees the shared tree, with its own laid over it. A frame's newest parent counts.

    Attributes:
        revision: grows with each change; zero while there are no transforms.
    """

    def __init__(self) -> None:
        self._trees: dict[str, dict[str, tuple[str, Transform]]] = {}
        self._size = self.revision = 0

    def add(self, topic: str, message: Any) -> None:
        """Take a `TFMessage`. An `LbekfError` names what is left out; the rest is kept."""
        tree, faults = self._trees.setdefault(namespace_of(topic) or "", {}), []
        try:
            links = [
                (plain(one.child_frame_id), plain(one.header.frame_id), one.transform)
                for one in message.transforms
            ]
        except (AttributeError, TypeError):
            raise LbekfError("expected a tf2_msgs/msg/TFMessage") from None
        for child, parent, stated in links:
            transform = Transform.of(stated.translation, stated.rotation)
            if not math.isfinite(sum(transform.translation) + sum(transform.rotation)):
                faults.append(f"the transform of {child[:80]!r} has a NaN or a zero quaternion")
            elif child not in tree and self._size >= _MOST_FRAMES:
                faults.append(f"there are more than {_MOST_FRAMES} static frames")
            elif tree.get(child) != (parent, transform):
                self._size += child not in tree
                tree[child] = parent, transform
                self.revision += 1
        if faults:
            raise LbekfError(faults[0])

    def ancestors(self, robot: str, frame: str, below: str = "") -> dict[str, Transform]:
        """The frame's pose in itself and in each frame above it, short of the frame `below`."""
        tree = ChainMap(self._trees.get(robot, {}), self._trees.get("", {}))
        found, pose = {}, Transform()
        while frame not in found and frame != below:  # A faulty tree may have a loop.
            found[frame] = pose
            if frame not in tree:
                break
            frame, step = tree[frame]
            pose = step.then(pose)
        return found

    def between(self, robot: str, parent: str, child: str, below: str = "") -> Transform | None:
        """The pose of `child` in `parent`, if they are joined without passing through `below`."""
        above = self.ancestors(robot, parent, below)
        for frame, pose in self.ancestors(robot, child, below).items():
            if frame in above:
                return above[frame].inverse().then(pose)
        return None
