"""The gauge of a frame of the fleet's own: the shift and turn that no reading can tell.

The filter lets that error grow, which keeps the frame as steady as the fleet's odometry allows.
It is no part of where robots are among each other, so it is left out of what is reported.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.filter import FleetFilter
from lbekf_ros.estimation.measurements import Linear
from lbekf_ros.estimation.motion import Model
from lbekf_ros.fleet.tracking.estimate import VAGUE
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.poses import position_variance
from lbekf_ros.fleet.tracking.states import MAP

FINEST = 0.01**2  # m² and rad²; a lone robot is the frame, but no variance may be zero
_WIDEST_M, _WIDEST_RAD = 5.0, 0.2  # sigmas of the gauge, past which it is fixed anew
_FIXED_M, _FIXED_RAD = 0.1, 0.02
_NEIGHBOURS = 8  # that show how much of a yaw's variance is common to all


def free_axes(model: Model, map_height: bool) -> Mask:
    """The axes of a frame's gauge, (s,). Height readings hold its z if it has the `map_height`."""
    return np.asarray((np.arange(model.size) != 2) | (not map_height))


def _motions(filter_: FleetFilter, rows: Ints, free: Mask) -> Floats:
    """A, (N, s, g): how the agents in `rows` move with the gauge."""
    model, mean = filter_.model, filter_.mean
    motions = np.zeros((len(mean), model.size, model.size))
    motions[rows] = model.rigid_motions(mean[rows], mean[rows].mean(axis=0))
    return motions[:, :, free]


def rigid_fit(
    filter_: FleetFilter, rows: Ints, heading_known: Mask, free: Mask
) -> tuple[Floats, Floats]:
    """A and W, both (N, s, g), of the rigid fit that suits a group's errors best.

    This is the S-transformation of free-network adjustment. For weights D, the fit is
    g = Wᵀ δx with W = D A (Aᵀ D A)⁻¹, and what remains of the error is δx − A g.
    """
    model, marginals = filter_.model, filter_.marginals[rows]
    motions, weights = _motions(filter_, rows, free), np.zeros((len(filter_), model.size, 1))
    variance = position_variance(marginals, model)  # all count alike, but for the vaguest quarter
    usual = np.sort(variance)[3 * len(rows) // 4]
    weights[rows] = 1 / np.maximum(variance, usual)[:, None, None]
    # A radian counts as a metre.
    weights[rows, model.yaw] *= np.where(heading_known, 1.0, 1e-6)[:, None, None]
    fit = weights * motions
    return motions, fit @ np.linalg.inv(np.einsum("nsg,nsh->gh", motions, fit))


def without_gauge(filter_: FleetFilter, rows: Ints, heading_known: Mask, free: Mask) -> Floats:
    """The marginals of a group after its `rigid_fit`, (K, s, s)."""
    marginals, (motions, fit) = (
        filter_.marginals[rows],
        rigid_fit(filter_, rows, heading_known, free),
    )
    with_fit = filter_.covariance_times(fit)  # cov(δx, g)
    half = (with_fit - motions @ np.einsum("nsg,nsh->gh", fit, with_fit) / 2)[rows]
    mixed = half @ motions[rows].transpose(0, 2, 1)
    # The band holds far correlations only roughly, which could leave a little less than nothing.
    values, vectors = np.linalg.eigh(marginals - mixed - mixed.transpose(0, 2, 1))
    values = np.abs(values)[:, None] + FINEST
    return np.asarray((vectors * values) @ vectors.transpose(0, 2, 1))


def fix_gauge(filter_: FleetFilter, rows: Ints, heading_known: Mask, free: Mask) -> Floats:
    """Take the gauge's variance out of the filter, if it has grown wide. Nothing else changes.

    The gauge is first widened a great deal, and then one robot's pose is declared. So that pose
    tells nothing of the group's shape.
    `free`, (s,), picks the gauge's axes. Returns the variance that each of them has lost.
    """
    model, pinnable = filter_.model, rows[heading_known] if heading_known.any() else rows
    marginals = filter_.marginals[pinnable]
    widest, fixed = model.filled(_WIDEST_M, yaw=_WIDEST_RAD), model.filled(_FIXED_M, yaw=_FIXED_RAD)
    squares = marginals.diagonal(axis1=1, axis2=2).min(axis=0) * free
    if (squares < widest**2).all():
        return np.zeros(model.size)
    sigmas = np.sqrt(VAGUE) * np.maximum(np.sqrt(squares), widest)
    filter_.widen(_motions(filter_, rows, free) * sigmas[free])
    best = pinnable[[marginals.diagonal(axis1=1, axis2=2)[:, -1].argmin()]]
    slopes, pose = np.diag(free.astype(np.float64))[None, None], filter_.mean[best, None]
    declared = Linear([best], slopes, pose, 0 * fixed[None], fixed[None] ** 2)
    filter_.update(declared, linearization="jacobian")
    return np.asarray(squares)


def expected_progress(state: FleetState) -> Floats | float:
    """By member, the share of a step that is expected to lie along its estimated heading.

    That is E[cos δ] = exp(−σ² / 2), for the error δ of its yaw among its neighbours. It matters
    only where odometry alone gives a fleet its size, and has no learned scale to absorb this.
    """
    estimate, table, learned = state.estimate, state.table, state.calibration.learned
    if state.map_is_heard or "distance_scale" in learned or "range_scale" not in learned:
        return 1.0
    driven = (table.follows_odometry & ~table.apart)[estimate.slots]
    if len(rows := np.flatnonzero(driven)) < _NEIGHBOURS or not state.model.has_heading:
        return 1.0
    some = rows[np.argsort(estimate.filter.labels[rows])[(len(rows) - _NEIGHBOURS) // 2 :]]
    joint = estimate.filter.covariance_among(some[:_NEIGHBOURS])[:, -1, :, -1]
    common = np.median(joint[np.triu_indices(_NEIGHBOURS, 1)])
    own = np.maximum(estimate.yaw_variances()[estimate.slots] - common, 0.0)
    return np.asarray(np.exp(-own * driven / 2)[:, None])


def review_gauges(state: FleetState) -> None:
    """After an update, keep in bounds the variance of what no reading can tell.

    That is each own frame's gauge. It is also the turn of a map group without odometry while no
    reference is heard, which would soon cost every member its heading. That variance waits in
    `Estimate.unheld_turn` until a reference is heard again.
    """
    table, estimate, model = state.table, state.estimate, state.model
    for frame in table.own_frames:
        members, free = table.members_of(frame), free_axes(model, table.map_height[frame])
        fix_gauge(estimate.filter, estimate.index[members], table.heading_known[members], free)
    if state.map_is_heard and not estimate.unheld_turn:
        return
    members, yaw = table.members_of(MAP), model.filled(yaw=1.0)
    turning = members[table.heading_known[members]]
    if not state.map_is_heard and len(turning) > 1 and table.no_odometry[turning].all():
        known = table.heading_known[members]
        removed = fix_gauge(estimate.filter, estimate.index[members], known, yaw > 0)
        estimate.unheld_turn += float(removed @ yaw)
    elif estimate.unheld_turn:
        variances = np.tile(estimate.unheld_turn * yaw, (len(turning), 1))
        estimate.reset(turning, estimate.states()[turning], variances)
        estimate.unheld_turn = 0.0
