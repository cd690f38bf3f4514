"""Arrays of points, and text, as RViz markers."""

import numpy as np
from geometry_msgs.msg import Point, Vector3
from numpy.typing import ArrayLike
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from lbekf_ros.arrays import Floats


def shape(
    name: str, kind: int, points: Floats, size: float, colours: ArrayLike, alpha: float = 1.0
) -> Marker:
    """`points` are (N, ..., 3), with one colour for all, (3,), or for each of the N, (N, 3)."""
    marker = Marker(ns=name, type=kind, action=Marker.ADD)
    marker.pose.orientation.w = 1.0
    depth = 0.0 if kind == Marker.LINE_LIST else size  # RViz warns of a scale that it ignores.
    marker.scale = Vector3(x=size, y=depth, z=depth)
    marker.points = [Point(x=x, y=y, z=z) for x, y, z in points.reshape(-1, 3).tolist()]
    shades = [ColorRGBA(r=r, g=g, b=b, a=alpha) for r, g, b in np.atleast_2d(colours).tolist()]
    if shades:
        marker.color = shades[0]
    if len(shades) > 1:
        marker.colors = [shade for shade in shades for _ in range(points[0].size // 3)]
    return marker


def label(
    name: str, number: int, text: str, place: Floats, size: float, colour: ArrayLike
) -> Marker:
    """Text of height `size`, centred on `place`."""
    marker = shape(name, Marker.TEXT_VIEW_FACING, np.empty((0, 3)), size, colour)
    marker.id, marker.text = number, text
    marker.pose.position = Point(**dict(zip("xyz", place.tolist())))
    marker.scale = Vector3(x=0.45 * size, z=size)  # x is the width of a space.
    return marker
