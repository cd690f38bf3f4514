import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import pdist, squareform
from support.paper_graphs import (
    information_bandwidth,
    laplacian,
    matrix_bandwidth,
    random_geometric_graph,
)

from lbekf_ros import LbekfError, Positions, Ranges
from lbekf_ros.banded import graphs
from lbekf_ros.banded.orderings import coordinate_order
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.system import Linearized, System

seeded = settings(max_examples=80, derandomize=True, deadline=None, database=None)


@st.composite
def layouts(draw, ties=True):
    """Points and a radius. With `ties`, some lie on a lattice whose spacing divides the radius."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    points = rng.uniform(-5, 5, (draw(st.integers(2, 40)), draw(st.sampled_from([2, 3]))))
    if ties and draw(st.booleans()):
        return np.round(points) * 0.1, draw(st.integers(1, 5)) * 0.1
    return points, draw(st.floats(1, 9))


def information(points, i, j):
    """S, for ranges on the links and a fix on every third agent."""
    beacons = np.arange(0, len(points), 3)
    batches = [Positions(beacons, points[beacons], 2.0), Ranges(i, j, np.ones(len(i)), 10.0)]
    model = MODELS[f"position{points.shape[1]}d"]
    parts = [Linearized.of(batch, points, model) for batch in batches if len(batch)]
    jacobian = System.of(parts).matrix(points.size)
    return (jacobian.T @ jacobian).toarray()


@seeded
@given(layouts(ties=False))
def test_links_join_exactly_the_points_within_the_radius(layout):
    points, radius = layout
    expected = np.nonzero(np.triu(squareform(pdist(points)) <= radius, 1))
    np.testing.assert_array_equal(graphs.geometric_links(points, radius), expected)


@seeded
@given(layouts(ties=False))
def test_lemma_1_information_has_the_pattern_of_the_laplacian(layout):
    points, radius = layout
    count, d = points.shape
    i, j = graphs.geometric_links(points, radius)
    expected = np.kron(laplacian(count, i, j).toarray(), np.ones((d, d))) != 0
    expected |= np.diag(np.repeat(np.arange(count) % 3 == 0, d))
    np.testing.assert_array_equal(information(points, i, j) != 0, expected)


@seeded
@given(layouts(ties=False), st.booleans())
def test_the_bandwidth_of_the_information_follows_from_the_graphs(layout, relabeled):
    points, radius = layout
    points = points[coordinate_order(points)] if relabeled else points
    i, j = graphs.geometric_links(points, radius)
    width = matrix_bandwidth(laplacian(len(points), i, j))
    assert width == graphs.graph_bandwidth(i, j)
    expected = information_bandwidth(width, points.shape[1]) if len(i) else 0
    assert matrix_bandwidth(information(points, i, j)) == expected


@seeded
@given(layouts(), st.integers(1, 3))
def test_theorem_1_bounds_the_sorted_bandwidth_even_with_links_cut(layout, stride):
    points, radius = layout
    i, j = graphs.geometric_links(points, radius)
    width = graphs.graph_bandwidth(i[::stride], j[::stride], coordinate_order(points))
    assert width < graphs.strip_bound(points, radius)


@seeded
@given(layouts())
def test_the_strip_bound_equals_a_count_of_every_strip(layout):
    points, radius = layout
    ahead = points[:, 0] - points[:, :1]
    fullest = ((ahead >= 0) & (ahead <= radius + 1e-12)).sum(axis=1).max()
    assert graphs.strip_bound(points, radius) == fullest


def test_the_laplacian_counts_a_repeated_link_once():
    matrix = laplacian(4, np.array([0, 1, 1]), np.array([1, 0, 2]))
    assert matrix.toarray().tolist() == [[1, -1, 0, 0], [-1, 2, -1, 0], [0, -1, 1, 0], [0, 0, 0, 0]]


def test_stored_zeros_do_not_widen_a_matrix():
    matrix = sparse.csr_matrix(([1.0, 0.0], ([2, 0], [1, 3])), shape=(4, 4))
    assert matrix_bandwidth(matrix) == matrix_bandwidth(matrix.toarray()) == 1


@pytest.mark.parametrize("sides", [(50.0, 20.0), (20.0, 10.0, 5.0)])
def test_random_graphs_are_poisson_and_uniform(sides):
    rng = np.random.default_rng(1)
    drawn = [random_geometric_graph(sides, 0.03, 6.0, rng) for _ in range(600)]
    counts = [len(points) for points, _, _ in drawn]
    assert np.mean(counts) == pytest.approx(30, rel=0.03)
    assert np.var(counts) == pytest.approx(30, rel=0.2)
    shares = np.vstack([points for points, _, _ in drawn]) / sides
    np.testing.assert_allclose(
        np.quantile(shares, [0, 0.25, 1], axis=0).T, [[0, 0.25, 1]] * len(sides), atol=0.015
    )
    points, i, _ = drawn[0]
    assert len(i) == (pdist(points) <= 6.0).sum()


def test_an_empty_graph():
    points, i, j = random_geometric_graph((5, 5), 0.0, 1.0, np.random.default_rng(0))
    assert points.shape == (0, 2)
    assert graphs.graph_bandwidth(i, j) == graphs.strip_bound(points, 1.0) == 0


@pytest.mark.parametrize("function", [graphs.geometric_links, graphs.strip_bound])
def test_bad_arguments_are_named(function):
    with pytest.raises(LbekfError, match="radius"):
        function(np.zeros((2, 2)), -1.0)
    with pytest.raises(LbekfError, match="points"):
        function(np.array([[0.0, np.nan]]), 1.0)
