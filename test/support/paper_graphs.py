"""The paper's random graphs and matrix bandwidths, with which the tests check its claims."""

import numpy as np
from scipy.sparse import csgraph

from lbekf_ros.banded.graphs import geometric_links, graph_bandwidth
from lbekf_ros.banded.orderings import adjacency


def random_geometric_graph(sides, rate, radius, rng):
    """Algorithm 4: Poisson points in a box, `rate` to a unit of area or volume, and their links."""
    points = rng.uniform(0.0, sides, (rng.poisson(rate * np.prod(sides)), len(sides)))
    return points, *geometric_links(points, radius)


def laplacian(count, i, j):
    """Each vertex's degree on the diagonal, and -1 for each linked pair."""
    return csgraph.laplacian(adjacency(count, i, j)).tocsr()


def matrix_bandwidth(matrix):
    """How far from the main diagonal the farthest entry that is not zero lies."""
    return graph_bandwidth(*matrix.nonzero())


def information_bandwidth(bandwidth, size):
    """The bandwidth of S, for a graph of this `bandwidth` and agents of `size` numbers."""
    return size * (bandwidth + 1) - 1
