"""The robust fit of all points at once: sparse Levenberg-Marquardt on a Cauchy loss."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from lbekf_ros.arrays import Floats
from lbekf_ros.banded.kernels import sparse_factor
from lbekf_ros.estimation.cold_start.range_graph import UNKNOWN, RangeGraph, cauchy, norm

_SAMPLES = 96
# The Cauchy scales, in sigmas, of links that read long and short. Blocked links read long.
_LONG, _SHORT = 1.5, 4.0


def fit(network: RangeGraph, points: Floats, steps: int, slack: float = 0.0) -> Floats:
    """`points`, (N, d), after at most `steps` steps. `slack`, in metres, widens every link."""
    variance = network.variance + slack**2
    enough = 0.1 * np.hypot(network.sigma, slack)
    pattern = _Pattern(network)
    cost, damping = _cost(network, points, variance), 1.0
    for _ in range(steps):
        unit, excess, weight, prior_weight = _linearized(network, points, variance)
        # Gauss-Newton leaves out the curvature across a strained link. It makes a good damper.
        strain = np.minimum(
            (np.abs(excess) + np.sqrt(variance)) / (network.distance - excess + 1e-9), 1
        )
        factor = pattern.factor(unit, weight, damping * strain * weight, prior_weight)
        pull = prior_weight * (network.known - points)
        pull += pattern.incidence @ (unit * (weight * excess)[:, None])
        step = factor.solve(pull.ravel()).reshape(points.shape)
        trial = _cost(network, points + step, variance)
        if trial > cost:
            damping = max(10 * damping, 0.3)
            continue
        points, gain, cost, damping = points + step, cost - trial, trial, damping / 5
        if np.abs(step).max() < enough or gain < 1e-3 * cost:
            break
    return points


def marginals(network: RangeGraph, points: Floats) -> Floats:
    """Each point's covariance, (N, d, d), from the fit's response to seeded noise.

    Variances are good to about 15%, for the price of one factorization at any size.
    """
    pattern, rng = _Pattern(network), np.random.default_rng(0)
    unit, _, weight, prior_weight = _linearized(network, points, network.variance)
    factor = pattern.factor(unit, weight, 0 * weight, prior_weight)
    along, on_prior = unit * np.sqrt(weight)[:, None], np.sqrt(prior_weight + 1 / UNKNOWN)
    pushes = [
        pattern.incidence @ (along * rng.standard_normal((len(unit), 1)))
        + on_prior * rng.standard_normal(points.shape)
        for _ in range(_SAMPLES)
    ]
    moves = factor.solve(np.reshape(pushes, (_SAMPLES, -1)).T).reshape(*points.shape, _SAMPLES)
    return np.asarray(moves @ moves.transpose(0, 2, 1) / _SAMPLES)


def link_weight(excess: Floats, variance: Floats) -> Floats:
    """The robust weight, in (0, 1], of links that read `excess` too long."""
    return 1 / (1 + (excess / np.where(excess > 0, _LONG, _SHORT)) ** 2 / variance)


def _prior_misfit(network: RangeGraph, points: Floats) -> Floats:
    # Surveyed points are never outvoted: their links are.
    return np.where(network.surveyed, 0.0, network.prior_misfit(points)) / network.dimension


def _cost(network: RangeGraph, points: Floats, variance: Floats) -> float:
    excess = network.excess(points)
    links = -(np.where(excess > 0, _LONG, _SHORT) ** 2) @ np.log(link_weight(excess, variance))
    fixes = -4 * network.dimension * np.log(cauchy(_prior_misfit(network, points))).sum()
    return float(links + fixes + network.prior_misfit(points)[network.surveyed].sum())


def _linearized(
    network: RangeGraph, points: Floats, variance: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each link's direction, excess and robust information, and each prior's information."""
    offset = points[network.j] - points[network.i]
    length = norm(offset)
    excess = network.distance - length
    prior_weight = cauchy(_prior_misfit(network, points))[:, None] / network.known_variance
    return offset / length[:, None], excess, link_weight(excess, variance) / variance, prior_weight


class _Pattern:
    """Where the terms of a network's normal equations go in a sparse matrix."""

    def __init__(self, network: RangeGraph) -> None:
        i, j, d, nodes = network.i, network.j, network.dimension, np.arange(network.count)
        links = np.arange(len(i))
        self.incidence = sparse.csr_matrix(
            (np.repeat([-1.0, 1.0], len(i)), (np.append(i, j), np.append(links, links))),
            shape=(len(nodes), len(links)),
        )
        self._touching = abs(self.incidence)
        rows, columns = np.broadcast_arrays(
            np.concatenate([i, j, nodes])[:, None, None] * d + np.arange(d)[:, None],
            np.concatenate([j, i, nodes])[:, None, None] * d + np.arange(d),
        )
        numbers = np.arange(1.0, rows.size + 1)
        self._matrix = sparse.csc_matrix((numbers, (rows.ravel(), columns.ravel())))
        self._order = self._matrix.data.astype(np.intp) - 1

    def factor(self, unit: Floats, along: Floats, across: Floats, priors: Floats) -> SuperLU:
        """Factor the information of links, `along` them and `across`, and of `priors`, (N, d)."""
        d = unit.shape[1]
        blocks = unit[:, :, None] * (unit * along[:, None])[:, None]
        blocks = blocks.reshape(-1, d * d) + np.outer(across, np.eye(d))
        own = self._touching @ blocks
        # The ridge holds whatever the readings leave free.
        own[:, :: d + 1] += priors + 1 / UNKNOWN + 1e-12 * own.max(axis=1, keepdims=True)
        self._matrix.data = np.concatenate([-blocks, -blocks, own]).ravel()[self._order]
        return sparse_factor(self._matrix)
