"""The gauge of a frame of the fleet's own: the shift and turn that no reading can tell.

The filter lets that error grow, which keeps the frame as steady as the fleet's odometry allows.
It is no part of where robots are among each other, so it is left out of what is reported.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.filter import FleetFilter
from lbekf_ros.estimation.measurements import Headings, Positions
from lbekf_ros.fleet.tracking.poses import position_variance

_FINEST = 0.01**2  # m² and rad²; a lone robot is the frame, but no variance may be zero
_WIDEST_M, _WIDEST_RAD = 5.0, 0.2  # sigmas of the gauge, past which it is fixed anew
_FIXED_M, _FIXED_RAD = 0.1, 0.02
_FLOODING = 10.0  # times the present sigma


def _motions(filter_: FleetFilter, rows: Ints, levelled: bool) -> Floats:
    """A, (N, s, g): how the agents in `rows` move with the gauge. Heights hold a `levelled` z."""
    model, mean = filter_.model, filter_.mean
    motions = np.zeros((len(mean), model.size, model.size))
    motions[rows] = model.rigid_motions(mean[rows], mean[rows].mean(axis=0))
    return np.delete(motions, 2, axis=2) if levelled else motions


def without_gauge(filter_: FleetFilter, rows: Ints, oriented: Mask, levelled: bool) -> Floats:
    """The marginals of a group after the rigid fit that suits its errors best, (K, s, s).

    This is the S-transformation of free-network adjustment. For weights D, the fit is
    g = Wᵀ δx with W = D A (Aᵀ D A)⁻¹, and what remains of the error is δx − A g.
    """
    model, marginals = filter_.model, filter_.marginals[rows]
    motions, weights = _motions(filter_, rows, levelled), np.zeros((len(filter_), model.size, 1))
    weights[rows] = 1 / position_variance(marginals, model)[:, None, None]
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


def fix_gauge(filter_: FleetFilter, rows: Ints, levelled: bool) -> None:
    """Take the gauge's variance out of the filter, if it has grown wide. Nothing else changes.

    It is flooded first, so that the pose which is then declared tells nothing of the shape.
    """
    model, marginals = filter_.model, filter_.marginals[rows]
    squares = marginals.diagonal(axis1=1, axis2=2).min(axis=0)
    if squares[:2].max() < _WIDEST_M**2 and squares[-1] * model.has_heading < _WIDEST_RAD**2:
        return
    sigmas = np.maximum(np.sqrt(squares), _WIDEST_M)
    sigmas[model.dimension :] = 2 * _WIDEST_RAD
    sigmas = np.delete(sigmas, 2) if levelled else sigmas
    filter_.widen(_motions(filter_, rows, levelled) * _FLOODING * sigmas)
    best = rows[[position_variance(marginals, model).argmin()]]
    state, variance = filter_.mean[best], np.full((1, model.dimension), _FIXED_M**2)
    variance[:, 2:] = 1e8 if levelled else _FIXED_M**2
    declared: list[Batch] = [Positions(best, state[:, : model.dimension], variance)]
    if model.has_heading:
        declared.append(Headings(best, state[:, -1], _FIXED_RAD**2))
    filter_.update(*declared)
