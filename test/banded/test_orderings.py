import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.paper_graphs import random_geometric_graph

from lbekf_ros import LbekfError
from lbekf_ros.banded import orderings
from lbekf_ros.banded.graphs import geometric_links, graph_bandwidth
from lbekf_ros.offline.paper.bandwidths import awkward_sites

RADIUS = 15.0
SITES = {name: graph.points for name, graph in awkward_sites(seed=0).items()}


def box(count, low, high):
    return np.random.default_rng(0).uniform(low, high, (count, len(low)))


def width(points, ordering):
    i, j = geometric_links(points, RADIUS)
    return graph_bandwidth(i, j, orderings.relabel(points, i, j, ordering))


def test_algorithm_3_resolves_ties_by_y_and_then_z():
    points = np.array([[1, 0, 0], [0, 2, 0], [0, 1, 5], [0, 1, -5], [-1, 9, 9]], dtype=float)
    none = np.zeros(0, dtype=int)
    assert orderings.relabel(points, none, none, "sort").tolist() == [4, 3, 2, 1, 0]
    assert orderings.relabel(points, none, none, "none").tolist() == [0, 1, 2, 3, 4]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.lists(st.floats(5, 120), min_size=2, max_size=3), st.booleans())
def test_every_order_is_a_permutation_and_auto_is_never_wider_than_sorting(seed, sides, smooth):
    rng = np.random.default_rng(seed)
    points, i, j = random_geometric_graph(sides, rng.uniform(0, 120) / np.prod(sides), RADIUS, rng)
    widths = {}
    for name in orderings.ORDERINGS:
        order = orderings.relabel(points, i, j, name, smooth)
        assert sorted(order) == list(range(len(points)))
        widths[name] = graph_bandwidth(i, j, order)
        assert orderings.width_and_cost(order, i, j)[0] == widths[name]
    sorted_width = graph_bandwidth(i, j, orderings.coordinate_order(points))
    assert max(widths["auto"], widths["projection"], widths["sort"]) <= sorted_width


@pytest.mark.parametrize(
    ("site", "gain"), [("corridor", 3), ("l_shape", 3), ("groups", 3), ("ring", 2)]
)
def test_awkward_sites_get_a_narrow_band(site, gain):
    narrow = width(SITES[site], "auto")
    assert narrow <= 40
    assert width(SITES[site], "sort") >= gain * narrow


def test_a_vertical_shaft_gets_a_narrow_band():
    points = box(1000, (0, 0, 0), (25, 25, 1000))
    assert width(points, "sort") >= 10 * width(points, "auto")


def test_a_sweep_finds_a_corridor_at_any_angle():
    cos, sin = np.cos(0.2), np.sin(0.2)
    turned = SITES["corridor"] @ np.array([[cos, sin], [-sin, cos]])
    assert width(turned, "projection") <= width(SITES["corridor"][:, ::-1], "sort") + 1


def test_separate_groups_get_consecutive_labels():
    points = SITES["groups"]
    order = orderings.relabel(points, *geometric_links(points, RADIUS), "auto")
    assert np.count_nonzero(np.diff(order // 50)) == 19


def test_smoothing_narrows_a_sweep():
    points = box(1000, (0, 0), (230, 230))
    i, j = geometric_links(points, RADIUS)
    order = orderings.coordinate_order(points)
    before = orderings.width_and_cost(order, i, j)[1]
    assert orderings.width_and_cost(orderings.smoothed_order(order, i, j), i, j)[1] < 0.9 * before


def test_an_unknown_ordering_is_named():
    with pytest.raises(LbekfError, match="ordering must be one of"):
        width(SITES["corridor"], "best")
