"""What a plane of anchors costs a 3-D pose, beyond the filter's own covariance."""

import numpy as np
from scipy.special import expit

from lbekf_ros.arrays import Floats
from lbekf_ros.estimation.geometry import FLAT_SIGMA_M, best_plane
from lbekf_ros.estimation.graph.rivals import SIGMAS
from lbekf_ros.estimation.placement import Belief
from lbekf_ros.fleet.kinds import LEG_KINDS, YAW_KINDS
from lbekf_ros.fleet.tracking.fleet_state import FleetState


def allow_for_planes(state: FleetState, points: Floats, covariances: Floats, now: float) -> None:
    """Change the members' `points`, (N, 3), and `covariances`, (N, 3, 3), in place.

    A robot that may be on either side of its peers is put at the mean of both places, each weighted
    by how usual its height is. The further one is then at two sigmas.
    """
    if len(anchors := _only_anchors(state, now)) >= 3:
        covariances += _depth_spread(anchors, points, covariances)
    if len(rows := np.flatnonzero(state.table.two_sided[state.estimate.slots])):
        centre, normal = state.estimate.mirrors[state.estimate.slots[rows]].swapaxes(0, 1)
        own, site = points[rows], Belief(state.fleet.site.heights)
        gaps = -2 * np.einsum("nk,nk->n", own - centre, normal)[:, None] * normal
        here, there = (site.cost(some) + site.oddness(some) for some in (own, own + gaps))
        share = expit(here - there)[:, None]
        points[rows] += share * gaps
        gaps *= np.maximum(share, 1 - share) / 2
        covariances[rows] += gaps[:, :, None] * gaps[:, None]


def _only_anchors(state: FleetState, now: float) -> Floats:
    """The places of the anchors that are heard; none if other readings tell of heights too."""
    since, states = now - state.fleet.timing.stale_after_s, state.estimate.states()
    others = (s for k, s in state.monitor.streams.items() if k not in (*LEG_KINDS, *YAW_KINDS))
    heard = state.roster.is_anchor & (state.presence.heard >= since) & ~np.isnan(states[:, 0])
    return states[heard & (not any(streams.recent(since).any() for streams in others)), :3]


def _depth_spread(anchors: Floats, points: Floats, covariances: Floats) -> Floats:
    """What to add to 3-D `covariances`, (N, 3, 3), if these anchors lie in one plane.

    Ranges then measure h², for a robot h off that plane. Its error of 2 h σ reaches much further
    towards the plane than σ does, and even across it.
    """
    centre, normal, off_plane = best_plane(anchors)
    depth, variance = np.abs((points - centre) @ normal), covariances @ normal @ normal
    least = depth**2 - 2 * SIGMAS * depth * np.sqrt(variance)
    reach = depth - np.sign(least) * np.sqrt(np.abs(least))
    extra = np.maximum(np.square(reach / SIGMAS) - variance, 0.0)
    extra *= off_plane < FLAT_SIGMA_M**2
    return np.asarray(np.multiply.outer(extra, np.outer(normal, normal)))
