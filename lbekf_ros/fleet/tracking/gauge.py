"""The gauge of a frame of the fleet's own: the shift and turn that no reading can tell.

The filter lets that error grow, which keeps the frame as steady as the fleet's odometry allows.
It is no part of where robots are among each other, so it is left out of what is reported.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.filter import FleetFilter
from lbekf_ros.estimation.measurements import Headings, Positions
from lbekf_ros.estimation.motion import Model
from lbekf_ros.fleet.tracking.poses import position_variance

_FINEST = 0.01**2  # m² and rad²; a lone robot is the frame, but no variance may be zero
_WIDEST_M, _WIDEST_RAD = 5.0, 0.2  # sigmas of the gauge, past which it is fixed anew
_FIXED_M, _FIXED_RAD = 0.1, 0.02
_FLOODING = 30.0  # times the present sigma


def free_axes(model: Model, levelled: bool) -> Mask:
    """The axes of a frame's gauge, (s,). Height readings hold the z of a `levelled` one."""
    return np.asarray((np.arange(model.size) != 2) | (not levelled))


def _motions(filter_: FleetFilter, rows: Ints, free: Mask) -> Floats:
    """A, (N, s, g): how the agents in `rows` move with the gauge."""
    model, mean = filter_.model, filter_.mean
    motions = np.zeros((len(mean), model.size, model.size))
    motions[rows] = model.rigid_motions(mean[rows], mean[rows].mean(axis=0))
    return motions[:, :, free]


def without_gauge(filter_: FleetFilter, rows: Ints, oriented: Mask, free: Mask) -> Floats:
    """The marginals of a group after the rigid fit that suits its errors best, (K, s, s).

    This is the S-transformation of free-network adjustment. For weights D, the fit is
    g = Wᵀ δx with W = D A (Aᵀ D A)⁻¹, and what remains of the error is δx − A g.
    """
    model, marginals = filter_.model, filter_.marginals[rows]
    motions, weights = _motions(filter_, rows, free), np.zeros((len(filter_), model.size, 1))
    variance = position_variance(marginals, model)  # all count alike, but for the vaguest quarter
    usual = np.sort(variance)[3 * len(rows) // 4]
    weights[rows] = 1 / np.maximum(variance, usual)[:, None, None]
    if model.has_heading:  # a radian counts as a metre
        weights[rows, -1] *= np.where(oriented, 1.0, 1e-6)[:, None]
    fit = weights * motions
    fit = fit @ np.linalg.inv(np.einsum("nsg,nsh->gh", motions, fit))
    with_fit = filter_.covariance_times(fit)  # cov(δx, g)
    half = (with_fit - motions @ np.einsum("nsg,nsh->gh", fit, with_fit) / 2)[rows]
    mixed = half @ motions[rows].transpose(0, 2, 1)
    # The band holds far correlations only roughly, which could leave a little less than nothing.
    values, vectors = np.linalg.eigh(marginals - mixed - mixed.transpose(0, 2, 1))
    values = np.abs(values)[:, None] + _FINEST
    return np.asarray((vectors * values) @ vectors.transpose(0, 2, 1))


def fix_gauge(filter_: FleetFilter, rows: Ints, oriented: Mask, free: Mask) -> Floats:
    """Take the gauge's variance out of the filter, if it has grown wide. Nothing else changes.

    The gauge is first widened a great deal, and then one robot's pose is declared. So that pose
    tells nothing of the group's shape.
    `free`, (s,), picks the gauge's axes. Returns the variance that each of them has lost.
    """
    model, pinnable = filter_.model, rows[oriented] if oriented.any() else rows
    marginals = filter_.marginals[pinnable]
    point, turn = slice(model.dimension), slice(model.dimension, None)
    widest, fixed = np.full(model.size, _WIDEST_M), np.full(model.size, _FIXED_M)
    widest[turn], fixed[turn] = _WIDEST_RAD, _FIXED_RAD
    squares = marginals.diagonal(axis1=1, axis2=2).min(axis=0) * free
    if (squares < widest**2).all():
        return np.zeros(model.size)
    sigmas = _FLOODING * np.maximum(np.sqrt(squares), widest)
    filter_.widen(_motions(filter_, rows, free) * sigmas[free])
    best = pinnable[[marginals.diagonal(axis1=1, axis2=2)[:, -1].argmin()]]
    state, variance = filter_.mean[best], np.where(free, fixed**2, 1e12)[None]
    declared: list[Batch] = [Positions(best, state[:, point], variance[:, point])]
    if model.has_heading:
        declared.append(Headings(best, state[:, turn], variance[:, turn]))
    filter_.update(*declared)
    return np.asarray(squares)
