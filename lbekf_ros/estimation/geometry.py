"""The line or plane that points lie nearest to. Ranges to such points leave a mirror image."""

from typing import NamedTuple

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask

FLAT_SIGMA_M = 0.25  # Points with a smaller standard deviation from a line or plane lie in it.
FLAT_RAD = 0.1  # Points within this RMS angle of a plane, as seen from a robot, leave an image.
_LEVEL_RAD = 0.2


class Plane(NamedTuple):
    """A plane in 3-D, or a line in 2-D; or one for each of several groups."""

    centre: Floats  # (..., d)
    normal: Floats  # (..., d)
    variance: Floats  # (...), of the points along the normal


def is_level(plane: Plane) -> Mask:
    """Whether planes in 3-D are so nearly horizontal that an image differs mostly in height."""
    return np.asarray(np.abs(plane.normal[..., 2:]).sum(axis=-1) > np.cos(_LEVEL_RAD))


def best_plane(points: Floats) -> Plane:
    """The total least-squares fit to `points`, (M, d)."""
    planes = best_planes(points, np.zeros(len(points), dtype=np.intp), 1)
    return Plane(*(column[0] for column in planes))


def best_planes(points: Floats, groups: Ints, count: int) -> Plane:
    """The same for each of `count` groups of points."""
    sizes = np.maximum(np.bincount(groups, minlength=count), 1)[:, None]
    centre = np.column_stack([np.bincount(groups, axis, count) for axis in points.T]) / sizes
    squares, axes = np.linalg.eigh(moments(points - centre[groups], groups, count))
    return Plane(centre, axes[:, :, 0], squares[:, 0] / sizes[:, 0])


def moments(vectors: Floats, groups: Ints, count: int) -> Floats:
    """For each of `count` groups, the sum of v vᵀ over its `vectors`, (M, d)."""
    size = vectors.shape[1]
    sums = np.empty((count, size, size))
    for row in range(size):
        for column in range(row + 1):
            products = vectors[:, row] * vectors[:, column]
            sums[:, row, column] = sums[:, column, row] = np.bincount(groups, products, count)
    return sums


def rigid_fit(points: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """The turn R and shift t, with no mirroring, for which `points` R + t is nearest `targets`."""
    here, there = points.mean(axis=0), targets.mean(axis=0)
    left, _, right = np.linalg.svd((points - here).T @ (targets - there))
    left[:, -1] *= np.linalg.det(left @ right)
    return left @ right, there - here @ left @ right
