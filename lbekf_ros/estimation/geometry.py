"""The line or plane that points lie nearest to. Ranges to such points leave a mirror image."""

from typing import NamedTuple

import numpy as np

from lbekf_ros.arrays import Floats

FLAT_SIGMA_M = 0.25  # Points that scatter less about a line or plane count as lying in it.


class Plane(NamedTuple):
    """A plane in 3-D, or a line in 2-D."""

    centre: Floats
    normal: Floats
    variance: float  # of the points along the normal


def best_plane(points: Floats) -> Plane:
    """The total least-squares fit to `points`, (M, d)."""
    centre = points.mean(axis=0)
    scatters, axes = np.linalg.eigh((points - centre).T @ (points - centre))
    return Plane(centre, axes[:, 0], float(scatters[0] / len(points)))
