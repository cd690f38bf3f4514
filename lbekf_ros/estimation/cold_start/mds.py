"""A first, rough shape for each connected group, from shortest paths."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lbekf_ros.arrays import Floats

_LANDMARKS = 32


def scaled(graph: sparse.csr_matrix, dimension: int) -> Floats:
    """Landmark multidimensional scaling (de Silva and Tenenbaum) of a connected graph, (N, d)."""
    count = graph.shape[0]
    landmarks, paths = [], []
    nearest = np.full(count, np.inf)
    for _ in range(min(_LANDMARKS, count)):
        landmarks.append(int(nearest.argmax()))
        paths.append(csgraph.dijkstra(graph, indices=landmarks[-1]))
        nearest = np.minimum(nearest, paths[-1])
    squares = np.square(paths)
    squares -= squares[:, landmarks].mean(axis=1, keepdims=True)
    squares -= squares.mean(axis=0)
    values, vectors = np.linalg.eigh(-0.5 * squares[:, landmarks])
    axes = np.flatnonzero(values > 1e-9 * values[-1])[::-1][:dimension]
    points = np.zeros((count, dimension))
    points[:, : len(axes)] = -0.5 * squares.T @ (vectors[:, axes] / np.sqrt(values[axes]))
    # A shape that is exactly flat has no gradient out of its plane, so a fit could not leave it.
    points += np.random.default_rng(0).normal(0, 0.01 * graph.data.mean(), points.shape)
    return points
