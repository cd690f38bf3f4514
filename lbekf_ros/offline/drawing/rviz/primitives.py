"""Arrays of points, and text, as RViz markers; and those as a message."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from lbekf_ros.arrays import Floats

_ADD, _DELETE, _DELETE_ALL = 0, 2, 3


@dataclass
class Marker:
    """What is used of a `visualization_msgs/Marker`, with its constants."""

    LINE_LIST: ClassVar[int] = 5
    CUBE_LIST: ClassVar[int] = 6
    SPHERE_LIST: ClassVar[int] = 7
    TEXT_VIEW_FACING: ClassVar[int] = 9
    TRIANGLE_LIST: ClassVar[int] = 11

    ns: str
    type: int
    points: Floats  # (P, 3)
    colours: Floats  # (1, 4) for all, or (N, 4) for as many equal runs of points
    scale: tuple[float, float, float]
    id: int = 0
    text: str = ""
    place: tuple[float, ...] = (0.0, 0.0, 0.0)


def shape(
    name: str, kind: int, points: Floats, size: float, colours: ArrayLike, alpha: float = 1.0
) -> Marker:
    """`points` are (N, ..., 3), with one colour for all, (3,), or for each of the N, (N, 3)."""
    depth = 0.0 if kind == Marker.LINE_LIST else size  # RViz warns of a scale that it ignores.
    rgba = np.insert(np.atleast_2d(colours).astype(float), 3, alpha, axis=1)
    return Marker(name, kind, points.reshape(-1, 3), rgba, (size, depth, depth))


def label(
    name: str, number: int, text: str, place: Floats, size: float, colour: ArrayLike
) -> Marker:
    """Text of height `size`, centred on `place`."""
    marker = shape(name, Marker.TEXT_VIEW_FACING, np.empty((0, 3)), size, colour)
    marker.id, marker.text, marker.place = number, text, tuple(place.tolist())
    marker.scale = 0.45 * size, 0.0, size  # x is the width of a space.
    return marker


def marker_array(
    types: Any, frame: str, drawn: Iterable[Marker], gone: Iterable[tuple[str, int]] | None = ()
) -> Any:
    """A `MarkerArray`. It has no stamps, so that RViz waits for no transform.

    Args:
        types: has the message classes as attributes, whether ROS's own or a bag's.
        gone: the namespace and id of each marker to delete; or None, to delete all earlier ones.
    """
    header, point, level = types.Header(frame_id=frame), types.Point, types.Quaternion(w=1.0)
    found = [types.Marker(header=header, action=_DELETE_ALL)] if gone is None else []
    for marker in drawn:
        shades = [types.ColorRGBA(r=r, g=g, b=b, a=a) for r, g, b, a in marker.colours.tolist()]
        run = len(marker.points) // len(shades) if len(shades) > 1 else 0
        message = types.Marker(
            header=header,
            ns=marker.ns,
            id=marker.id,
            type=marker.type,
            action=_ADD,
            pose=types.Pose(position=point(**dict(zip("xyz", marker.place))), orientation=level),
            scale=types.Vector3(**dict(zip("xyz", map(float, marker.scale)))),
            color=shades[0],
            points=[point(x=x, y=y, z=z) for x, y, z in marker.points.tolist()],
            colors=[shade for shade in shades for _ in range(run)],
            text=marker.text,
        )
        found.append(message)
    for ns, number in gone or ():
        found.append(types.Marker(header=header, ns=ns, id=number, action=_DELETE))
    return types.MarkerArray(markers=found)
