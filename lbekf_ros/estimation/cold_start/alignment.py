"""Puts a rigid body of nodes on the map, by its priors and its links to nodes already there."""

import itertools
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph
from scipy.spatial.transform import Rotation

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.cold_start.range_graph import (
    PEER_INFLATION,
    WRONG_FIX,
    RangeGraph,
    norm,
    prior_cost,
)
from lbekf_ros.estimation.graph.losses import HEAVY_TAILED
from lbekf_ros.estimation.graph.rivals import MARGIN, SIGMAS
from lbekf_ros.estimation.graph.sparse import ANYWHERE

_TIES = 200  # the most priors, and the most links, that judge one body
_SOFTENING = (100.0, 100.0, 100.0, 30.0, 30.0, 10.0, 10.0, 3.0, 3.0, 1.0, 1.0, 1.0, 1.0, 1.0)
_TURN_SIGMA = 0.2  # radians; a body that is looser than this is not yet on the map

_Item = TypeVar("_Item", bound=np.generic)


def pose_of(
    network: RangeGraph, points: Floats, body: Ints, placed: Mask, slack: float
) -> tuple[Floats, bool]:
    """The points of `body` in its likeliest pose, mirrored or not, and whether that is unique.

    `slack` is how far, in metres, the body's shape may be off.
    """
    d = network.dimension
    fixes = _thinned(body[network.has_prior[body]])
    owner, far, link = network.around(body)
    ties = _thinned(np.flatnonzero(placed[far]))
    if not len(fixes) + len(ties):
        return points[body], False
    held = points[np.concatenate([fixes, body[owner[ties]]])]
    centre, count = held.mean(axis=0), len(fixes)
    known, known_variance = network.known[fixes], network.known_variance[fixes] + slack**2
    peers, distance = points[far[ties]], network.distance[link[ties]]
    variance = PEER_INFLATION * network.variance[link[ties]] + slack**2

    turns, shifts = _starts(held, np.concatenate([known, peers]))
    size = float(norm(points[body] - centre).max()) + network.sigma
    ridge = np.diag([1 / ANYWHERE] * d + [1.0] * (2 * d - 3))
    for step, softening in enumerate(_SOFTENING):
        arms = (held - centre) @ turns  # (starts, held, d)
        slopes = _slopes(arms)
        gap = known - arms[:, :count] - shifts[:, None]
        gap_misfit = (gap**2 / known_variance).sum(axis=-1)
        offset = arms[:, count:] + shifts[:, None] - peers
        length = norm(offset)
        excess = distance - length
        along = (offset / length[..., None])[:, :, None] @ slopes[:, count:]
        jacobian = _rows(slopes[:, :count], along)
        weight = _rows(
            HEAVY_TAILED.weight(gap_misfit / (d * softening))[..., None] / known_variance,
            (HEAVY_TAILED.weight(excess**2 / variance / softening) / variance)[..., None],
        )
        weighted = (jacobian * weight[..., None]).swapaxes(1, 2)
        information = weighted @ jacobian
        information += ridge + 1e-12 * information * np.eye(len(ridge))
        if step < len(_SOFTENING) - 1:
            gradient = weighted @ _rows(gap, excess[..., None])[..., None]
            move = np.asarray(np.linalg.solve(information, gradient)[..., 0], dtype=np.float64)
            move /= np.maximum(norm(move[:, d:]), 1.0)[:, None]
            turns = turns @ _turns(move[:, d:])
            shifts = shifts + move[:, :d]

    cost = prior_cost(gap_misfit).sum(axis=1) + network.link_cost(excess, variance).sum(axis=1)
    cost += _overreach(network, points, body, placed, turns, shifts - centre @ turns)
    # Ties go to the first start, which leaves the body where it is.
    best = int(np.flatnonzero(cost <= cost.min() + 0.1)[0])
    shape = points[body] - centre

    covariance = np.linalg.inv(information[best])
    turn_sigma = np.sqrt(np.linalg.eigvalsh(covariance[d:, d:])[-1])
    shift_sigma = np.sqrt(np.linalg.eigvalsh(covariance[:d, :d])[-1])
    close = cost < cost[best] + MARGIN
    apart = norm(
        _thinned(shape) @ (turns[close] - turns[best]) + (shifts[close] - shifts[best])[:, None]
    )
    mirrored = np.linalg.det(turns[close] @ turns[best].T) < 0
    allowed = network.tolerance + ~mirrored * SIGMAS * (shift_sigma + size * turn_sigma)
    fixed, linked = gap_misfit[best] < d * SIGMAS**2, excess[best] ** 2 < SIGMAS**2 * variance
    # The links of a bare simplex have not been checked against each other.
    spare = 3 if len(body) == d + 1 else 2
    return shape @ turns[best] + shifts[best], bool(
        (apart.max(axis=1) < allowed).all()
        and turn_sigma < _TURN_SIGMA
        and shift_sigma < max(network.length, size) / 2
        and d * fixed.sum() + linked.sum() - (~linked).sum() >= len(ridge) + spare
        and 2 * (fixed.sum() + linked.sum()) > len(held)
    )


def _overreach(
    network: RangeGraph, points: Floats, body: Ints, placed: Mask, turns: Floats, shifts: Floats
) -> Floats:
    """The cost of poses that put the body farther from a known node than its links can reach."""
    probes = body[np.unique([points[body].argmin(axis=0), points[body].argmax(axis=0)])]
    limit = float(np.ptp(points[body], axis=0).max()) + 4 * network.length
    paths = csgraph.dijkstra(network.graph, indices=probes, limit=limit)
    placed_nearby = np.isfinite(paths).any(axis=0) & (placed | network.has_prior)
    placed_nearby[body] = False
    others = _thinned(np.flatnonzero(placed_nearby))
    sure = placed[others]
    spots = np.where(sure[:, None], points[others], network.known[others])
    doubt = np.where(sure, 0.0, SIGMAS * np.sqrt(network.known_variance[others].max(axis=1)))
    gaps = norm((points[probes] @ turns + shifts[:, None])[:, :, None] - spots)
    beyond = (gaps > paths[:, others] + doubt + network.length / 2).any(axis=1)
    # One fix may be spoofed, so it counts half. The total is capped, since a single link that
    # reads short could explain all of them.
    return np.asarray(np.minimum(beyond @ np.where(sure, 1.0, 0.5), 1.0) * WRONG_FIX)


def _starts(held: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Poses to search from: orthogonal matrices (S, d, d) that multiply row vectors, and shifts.

    The first leaves the body where it is. The rest mirror and turn it, about the points by which
    it is `held`, and about the `targets` that hold them. A shift is where `held` is centred.
    """
    d, centre, pivot = held.shape[1], held.mean(axis=0), targets.mean(axis=0)
    signs = np.array(list(itertools.product((1.0, -1.0), repeat=d)))
    swaps = np.eye(d)[np.array(list(itertools.permutations(range(d))))]
    symmetries = (signs[:, None, None] * swaps).reshape(-1, d, d)
    if d == 2:
        symmetries = np.vstack([symmetries, symmetries @ _turns(np.array([[np.pi / 4]]))])
    own, theirs = (np.linalg.eigh(p.T @ p)[1] for p in (held - centre, targets - pivot))
    spun, swung = own @ symmetries @ own.T, theirs @ symmetries @ theirs.T
    shifts = [
        pivot + (centre - pivot) @ swung,
        np.broadcast_to(centre, (len(spun), d)),
        np.median(targets - (held - centre) @ spun, axis=1),
    ]
    return np.vstack([swung, spun, spun]), np.vstack(shifts)


def _slopes(arms: Floats) -> Floats:
    """How points at `arms` move with the body's shift and turn: (..., d, 3 or 6)."""
    d = arms.shape[-1]
    if d == 2:
        by_turn = (arms[..., ::-1] * [-1.0, 1.0])[..., None]
    else:
        by_turn = np.cross(arms[..., None, :], np.eye(3)).swapaxes(-1, -2) * -1.0
    return np.concatenate([np.broadcast_to(np.eye(d), (*arms.shape, d)), by_turn], axis=-1)


def _turns(angles: Floats) -> Floats:
    """Matrices that turn row vectors by `angles`: (S, 1) in the plane, or (S, 3)."""
    d = 2 if angles.shape[1] == 1 else 3
    vectors = angles * [0.0, 0.0, 1.0] if d == 2 else angles
    return np.asarray(Rotation.from_rotvec(-vectors).as_matrix()[:, :d, :d])


def _rows(*parts: Floats) -> Floats:
    """Arrays of (starts, readings, numbers, ...) as one of (starts, rows, ...)."""
    flat = [p.reshape(len(p), p.shape[1] * p.shape[2], *p.shape[3:]) for p in parts]
    return np.concatenate(flat, axis=1)


def _thinned(items: NDArray[_Item]) -> NDArray[_Item]:
    return items[:: len(items) // _TIES + 1]
