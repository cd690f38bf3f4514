"""Confidence ellipses and ellipsoids: the points x with xᵀ P⁻¹ x = level, for a covariance P."""

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.offline.scoring.metrics import nees_bound_95


def semi_axes(covariances: Floats, level: float | None = None) -> Floats:
    """The semi-axes of covariances (N, d, d) as row vectors, shortest first: (N, d, d).

    Axis k is sqrt(level λₖ) vₖ, for the eigenvalues λ and unit eigenvectors v of P.

    Args:
        level: the squared Mahalanobis distance of the contour. By default it encloses 95%.
    """
    if level is None:
        level = nees_bound_95(covariances.shape[-1])
    variances, directions = np.linalg.eigh(covariances)
    lengths = np.sqrt(level * np.maximum(variances, 0.0))
    return np.asarray(np.swapaxes(directions, 1, 2) * lengths[:, :, None])


def outlines(centres: Floats, axes: Floats, sides: int) -> Floats:
    """Closed polygons c + a cos θ + b sin θ, as (..., sides + 1, d).

    Args:
        centres: c, (..., d).
        axes: the two semi-axes a and b of each ellipse, (..., 2, d).
    """
    angles = np.linspace(0, 2 * np.pi, sides + 1)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.asarray(centres[..., None, :] + circle @ axes)
