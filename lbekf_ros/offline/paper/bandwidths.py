"""The experiments on matrices and graphs, which need no filter."""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.banded.graphs import geometric_links, graph_bandwidth, strip_bound
from lbekf_ros.banded.kernels import blas_threads, inverse
from lbekf_ros.banded.l_banded_inverse import l_banded_inverse
from lbekf_ros.banded.orderings import relabel
from lbekf_ros.offline.paper.trials import RADIUS

MATRIX_SIZE = 500
MATRIX_BANDWIDTHS = (4, 10, 20, 30)
INVERSE_BANDWIDTHS = tuple(range(0, 51, 2))
RATES = (0.005, 0.01, 0.02, 0.05, 0.1)  # agents per square metre
SCAN_AGENTS = (100, 200, 500, 1_000, 2_000, 5_000, 10_000, 20_000, 50_000)
_SCAN_SAMPLES = 40


@dataclass(frozen=True)
class Graph:
    """Points, (N, d), and the links between those within a radius."""

    points: Floats
    i: Ints
    j: Ints

    @classmethod
    def within(cls, points: Floats, radius: float = RADIUS) -> "Graph":
        """The geometric graph on `points`."""
        return cls(points, *geometric_links(points, radius))

    def bandwidth(self, ordering: str) -> int:
        """The bandwidth after relabeling by `ordering`."""
        return graph_bandwidth(self.i, self.j, relabel(self.points, self.i, self.j, ordering))


def cycle_and_grid() -> dict[str, Graph]:
    """Two graphs on which Algorithm 3 reaches the minimal bandwidth."""
    angles = np.arange(12) * np.pi / 6
    # Rounded, so that vertices above each other tie exactly.
    cycle = np.round(1.5 * np.column_stack([np.cos(angles), np.sin(angles)]), 9)
    grid = np.mgrid[0.0:6, 0.0:4].reshape(2, -1).T
    return {"cycle": Graph.within(cycle, 1.1), "grid": Graph.within(grid, 1.1)}


def awkward_sites(seed: int) -> dict[str, Graph]:
    """Sites that a sweep along x suits badly, each with 1,000 agents at the paper's density."""
    unit = np.random.default_rng(seed).random((1000, 2))
    radius = 192 + 40 * unit[:, 0]
    angle = 2 * np.pi * unit[:, 1]
    corners = np.mgrid[:4, :5].reshape(2, -1).T * 200.0
    sites = {
        "corridor": unit * [40, 1333],
        "l_shape": np.vstack([unit[:500] * [40, 667], unit[500:] * [667, 40] + [40, 0]]),
        "ring": radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]),
        "groups": corners.repeat(50, axis=0) + unit * 52,
    }
    return {name: Graph.within(points) for name, points in sites.items()}


def inverse_errors(bandwidth: int, seed: int) -> Floats:
    """Algorithm 1's error on a random matrix of this bandwidth, at each of `INVERSE_BANDWIDTHS`.

    Errors are Frobenius norms relative to the inverse's, so the matrix's scale drops out.
    """
    entries = np.random.default_rng([seed, bandwidth]).uniform(-1, 1, (MATRIX_SIZE, MATRIX_SIZE))
    upper = np.tril(np.triu(entries, 1), bandwidth)
    matrix = upper + upper.T + 15 * np.eye(MATRIX_SIZE)
    with blas_threads(1):
        exact = inverse(matrix)
        errors = [np.linalg.norm(l_banded_inverse(matrix, k) - exact) for k in INVERSE_BANDWIDTHS]
        return np.array(errors) / float(np.linalg.norm(exact))


def scan_statistic(rate: float, seed: int) -> Floats:
    """Samples of Theorem 1's bound on a square with each of `SCAN_AGENTS`, (sizes, samples).

    Given their number, Poisson points are uniform, and the bound reads only their x.
    """
    rng = np.random.default_rng([seed, RATES.index(rate)])
    bounds = []
    for agents in SCAN_AGENTS:
        side = (agents / rate) ** 0.5
        samples = rng.uniform(0, side, (_SCAN_SAMPLES, agents, 1))
        bounds.append([strip_bound(x, RADIUS) for x in samples])
    return np.array(bounds, dtype=float)


def growth_exponent(bounds: Floats) -> float:
    """The p of the best fit of `c N^p` to the mean of a `scan_statistic`."""
    return float(np.polyfit(np.log(SCAN_AGENTS), np.log(bounds.mean(axis=1)), 1)[0])
