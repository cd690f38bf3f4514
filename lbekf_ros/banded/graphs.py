"""Geometric graphs and their bandwidths.

A graph is its points, (N, d), and its links as two index arrays `i` and `j`.
"""

import numpy as np
from scipy.spatial import cKDTree

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.banded.orderings import labels_of
from lbekf_ros.errors import LbekfError


def geometric_links(points: Floats, radius: float) -> tuple[Ints, Ints]:
    """Each pair of points at most `radius` apart, once, with i < j, in ascending order."""
    _require_radius(radius)
    pairs = cKDTree(_finite(points)).query_pairs(radius, output_type="ndarray").astype(np.intp)
    i, j = np.divmod(np.sort(pairs[:, 0] * len(points) + pairs[:, 1]), max(len(points), 1))
    return i, j


def graph_bandwidth(i: Ints, j: Ints, order: Ints | None = None) -> int:
    """The bandwidth of the Laplacian, with the vertices as they are or relabeled by `order`."""
    if order is not None:
        labels = labels_of(order)
        i, j = labels[i], labels[j]
    return int(np.abs(i - j).max(initial=0))


def strip_bound(points: Floats, radius: float) -> int:
    """Theorem 1: the most points in a strip `radius` wide across the x axis, in O(N log N).

    The bandwidth after Algorithm 3 is below this, also if obstacles cut some links.
    """
    _require_radius(radius)
    x = np.sort(_finite(points)[:, 0])
    # A fullest strip can be slid up to start at a point. Its far edge allows for rounding, since
    # `x + radius` can fall just short of a point whose computed distance is `radius`.
    edges = x + radius + 4 * np.spacing(np.abs(x) + radius)
    return int((np.searchsorted(x, edges, "right") - np.arange(len(x))).max(initial=0))


def _require_radius(radius: float) -> None:
    if not 0 <= radius < np.inf:
        raise LbekfError(f"radius must be finite and not negative, got {radius}")


def _finite(points: Floats) -> Floats:
    points = np.asarray(points, dtype=float)
    if points.ndim != 2 or not points.shape[1] or not np.isfinite(points).all():
        raise LbekfError("points must be finite, and of shape (N, d)")
    return points
