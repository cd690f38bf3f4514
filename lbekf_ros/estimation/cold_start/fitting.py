"""The robust fit of all points at once."""

from functools import partial

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.estimation.cold_start.range_graph import RangeGraph
from lbekf_ros.estimation.graph.losses import BLOCKED_LINKS, GAUSSIAN, HEAVY_TAILED
from lbekf_ros.estimation.graph.solver import minimize
from lbekf_ros.estimation.graph.sparse import Sparse
from lbekf_ros.estimation.graph.stacked import Factor
from lbekf_ros.estimation.measurements import Positions, Ranges
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.system import Linearized


def fit(network: RangeGraph, points: Floats, steps: int, slack: float = 0.0) -> Floats:
    """`points`, (N, d), after at most `steps` steps. `slack`, in metres, widens every link."""
    found = minimize(_problem(network, slack), points.reshape(1, -1), steps, tolerance=3e-3)
    return found.values.reshape(points.shape)


def marginals(network: RangeGraph, points: Floats) -> Floats:
    """Each point's covariance, (N, d, d)."""
    return _problem(network, 0.0).marginals(points.reshape(1, -1))


def _problem(network: RangeGraph, slack: float) -> Sparse:
    links = Ranges(network.i, network.j, network.distance, network.variance + slack**2)
    factors = [Factor(links, BLOCKED_LINKS)]
    # Surveyed points are never outvoted: their links are.
    for chosen, loss in ((network.surveyed, GAUSSIAN), (~network.surveyed, HEAVY_TAILED)):
        if len(nodes := np.flatnonzero(chosen & network.has_prior)):
            factors.append(
                Factor(Positions(nodes, network.known[nodes], network.known_variance[nodes]), loss)
            )
    return Sparse(
        factors, MODELS[f"position{network.dimension}d"], network.count, partial(_strain, network)
    )


def _strain(network: RangeGraph, links: Linearized) -> Floats:
    """The curvature across links that are too long or too short.

    Gauss-Newton leaves it out, and it makes a far better damper than the diagonal does.
    """
    excess, variance = links.residual[:, 0], links.noise[:, 0]
    strain = (np.abs(excess) + np.sqrt(variance)) / (network.distance - excess + 1e-9)
    return np.asarray(np.minimum(strain, 1.0) * links.weight / variance)
