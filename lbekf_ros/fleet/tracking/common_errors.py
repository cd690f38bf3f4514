"""Errors that robots have in common, where the filter has no record of them."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.motion import Model

_SMALLEST_PART = 6  # robots; so few are not divided
# A band carries so many columns whole to its next update. A huge fleet has room for fewer.
_MOST_COLUMNS, _MOST_NUMBERS = 64, 2_000_000


def common_motions(model: Model, states: Floats, sigma: float) -> Floats:
    """A shift along each axis, a level turn and a dilation, each by about `sigma` metres.

    Returns how far each of these `states` moves, (K, size, d + 2).
    """
    shared = np.zeros((*states.shape, model.dimension + 2))
    shared[:, :, : model.dimension] = sigma * np.eye(model.size, model.dimension)
    if len(states) > 1:
        points = states[:, :2] - states[:, :2].mean(axis=0)
        angle = min(sigma / max(np.sqrt(np.square(points).sum(axis=1).mean()), 1e-3), 0.1)
        shared[:, :2, -2] = angle * points[:, ::-1] * [-1, 1]
        shared[:, model.yaw, -2] = angle
        shared[:, :2, -1] = angle * points
    return shared


def forgotten_errors(model: Model, states: Floats, variances: Floats) -> Floats:
    """Columns, (K, size, k), that stand in for the correlations between these robots.

    Their errors, of these `variances`, were largely each other's. Taken as independent they would
    average away. How far the correlation reached is not known: over the fleet, over a cluster, or
    over a stretch of a long site. So the fleet is halved again and again, and every part gets
    `common_motions` of its own. Without the dilation, its shape would seem to confirm the ranges'
    scale.

    Halves with the shares a and b of a part's robots leave a² + b² of their variance in its mean.
    The part itself adds the other 2 a b, so that every part's mean is as unsure as its robots.
    """
    count, blocks = min(_MOST_COLUMNS, _MOST_NUMBERS // states.size), []
    for rows, share in _parts(states[:, :2], most := max(count // (model.dimension + 2), 1)):
        motions = common_motions(model, states[rows], np.sqrt(share * np.median(variances[rows])))
        blocks.append(np.zeros((len(states), *motions.shape[1:])))
        blocks[-1][rows] = motions
    # A part's motions are sums of its halves', so fewer columns hold the same covariance.
    columns = np.concatenate(blocks, axis=2).reshape(states.size, -1)
    axes = np.linalg.eigh(columns.T @ columns)[1][:, -most * (model.dimension + 2) :]
    return np.asarray(columns @ axes).reshape(*states.shape, -1)


def _parts(points: Floats, most: int) -> list[tuple[Ints, float]]:
    """The rows of each part, and its share of the variance. At `most` so many stay undivided."""
    divided, whole = [], [np.arange(len(points))]
    while len(whole) < most:
        scatter = [points[r].var(axis=0).sum() * len(r) * (len(r) > _SMALLEST_PART) for r in whole]
        if not any(scatter):
            break
        rows = whole.pop(int(np.argmax(scatter)))
        first, second = (rows[half] for half in _halves(points[rows]))
        divided.append((rows, 2 * len(first) * len(second) / len(rows) ** 2))
        whole += first, second
    return divided + [(rows, 1.0) for rows in whole]


def _halves(points: Floats) -> list[Ints]:
    """The cut across their longest axis that leaves the least scatter, as between clusters."""
    centred, sizes = points - points.mean(axis=0), np.arange(1, len(points))
    order = np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1], kind="stable")
    between = np.square(np.cumsum(centred[order], axis=0)[:-1]).sum(axis=1) / (sizes * sizes[::-1])
    return np.split(order, [between.argmax() + 1])
