import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space

from lbekf_ros import (
    Anchors,
    Bearings,
    Headings,
    Pairwise,
    Positions,
    Ranges,
    RelativePositions,
    SignalStrengths,
)
from lbekf_ros.banded.graphs import geometric_links
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.observability import unpinned

PLANE, POSE = MODELS["position2d"], MODELS["pose2d"]
SQUARE = np.array([[0.0, 0.0], [4.0, 0.3], [4.2, 3.0], [-0.4, 3.5]])
ALL_PAIRS = np.triu_indices(4, 1)


def ranges(i, j, variance=1.0, **options):
    return Ranges(i, j, np.ones(len(i)), variance, **options)


def fixes(agents, dimension=2, variance=1.0, **options):
    return Positions(agents, np.zeros((len(agents), dimension)), variance, **options)


def loose(points, *batches, model=PLANE):
    return np.flatnonzero(unpinned(np.array(points, dtype=float), model, batches)).tolist()


def by_svd(mean, model, batches):
    """The same answer from a dense Jacobian, taken numerically, and its null space."""

    def residuals(flat):
        states = flat.reshape(mean.shape)
        parts = [batch.residual(*batch.states(states, model), model) for batch in batches]
        return np.concatenate([part.ravel() for part in parts])

    nudges = 1e-5 * np.eye(mean.size)
    slopes = [residuals(mean.ravel() + d) - residuals(mean.ravel() - d) for d in nudges]
    motions = null_space(np.array(slopes).T, rcond=1e-8).reshape(*mean.shape, -1)
    return np.linalg.norm(motions[:, : model.dimension], axis=(1, 2)) > 1e-6


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 2**32),
    st.sampled_from(list(MODELS.values())),
    st.sets(st.sampled_from([Ranges, SignalStrengths, Bearings, RelativePositions]), min_size=1),
)
def test_agrees_with_a_dense_null_space(seed, model, kinds):
    rng = np.random.default_rng(seed)
    count, d = rng.integers(4, 25), model.dimension
    mean = rng.uniform(0, 10, (count, model.size))
    i, j = geometric_links(mean[:, :d], rng.uniform(3, 8))
    batches = [fixes(rng.choice(count, rng.integers(1, 5), replace=False), d)]
    for kind in sorted(kinds, key=lambda kind: kind.__name__):
        chosen = np.flatnonzero(rng.random(len(i)) < 0.9 / len(kinds))
        width = {Bearings: d - 1, RelativePositions: d}.get(kind, 1)
        if len(chosen):
            batches.append(kind(i[chosen], j[chosen], np.zeros((len(chosen), width)), 1.0))
    assert unpinned(mean, model, batches).tolist() == by_svd(mean, model, batches).tolist()


@pytest.mark.parametrize(
    ("beacons", "expected"), [([], [0, 1, 2, 3]), ([1], [0, 2, 3]), ([1, 3], [])]
)
def test_a_rigid_group_floats_then_turns_then_stands(beacons, expected):
    assert loose(SQUARE, ranges(*ALL_PAIRS), fixes(beacons)) == expected


def test_two_beacons_leave_a_turn_about_their_axis_in_three_dimensions():
    points, model = np.column_stack([SQUARE, [0.0, 1.0, 0.0, 2.0]]), MODELS["position3d"]
    assert loose(points, ranges(*ALL_PAIRS), fixes([0, 1], 3), model=model) == [2, 3]
    assert loose(points, ranges(*ALL_PAIRS), fixes([0, 1, 2], 3), model=model) == []


def test_a_hinged_cluster_swings_although_every_agent_has_three_links():
    points = np.vstack([SQUARE, SQUARE[1:] + SQUARE[2]])
    second = np.array([2, 4, 5, 6])
    both = ranges(*ALL_PAIRS), ranges(second[ALL_PAIRS[0]], second[ALL_PAIRS[1]])
    assert loose(points, *both, fixes([0, 1])) == [4, 5, 6]
    assert loose(points, *both, fixes([0, 1]), ranges([1], [4])) == []


def test_a_separate_group_and_a_silent_agent_float():
    points = np.vstack([SQUARE, SQUARE + 50, [[9.0, 9.0]]])
    i, j = ALL_PAIRS
    assert loose(points, ranges(i, j), ranges(i + 4, j + 4), fixes([0, 1])) == [4, 5, 6, 7, 8]


@pytest.mark.parametrize("direction", [(1.0, 0.0), (0.6, 0.8)])
def test_peers_in_line_with_an_agent_do_not_pin_it(direction):
    points = np.outer([0.0, 3.0, 7.0, 12.0], direction)
    batches = ranges([3, 3, 3], [0, 1, 2]), fixes([0, 1, 2])
    assert loose(points, *batches) == [3]
    points[3, 1] += 0.01
    assert loose(points, *batches) == []


def test_bearings_leave_the_scale_free():
    bearings = Bearings(*ALL_PAIRS, np.zeros(6), 1.0)
    assert loose(SQUARE, bearings, fixes([0])) == [1, 2, 3]
    assert loose(SQUARE, bearings, fixes([0]), ranges([1], [2])) == []


def test_anchors_pin():
    to_anchors = ranges([0, 0, 1], Anchors([[9.0, 0.0], [0.0, 9.0], [9.0, 9.0]]))
    assert loose(SQUARE[:2], to_anchors) == [1]


def test_an_unseen_heading_counts_only_if_it_swings_another_agent():
    poses = np.column_stack([SQUARE, [0.1, 1.0, 2.0, -2.0]])
    assert loose(poses, ranges(*ALL_PAIRS), fixes([0, 1]), model=POSE) == []
    seen = RelativePositions([0], [1], [[1.0, 1.0]], 1.0)
    assert loose(poses[:2], seen, fixes([0]), model=POSE) == [1]
    assert loose(poses[:2], seen, fixes([0]), Headings([0], [0.0], 1.0), model=POSE) == []


def test_turning_about_an_antenna_does_not_count():
    poses, arm = np.column_stack([SQUARE, [0.1, 1.0, 2.0, -2.0]]), np.tile([0.3, 0.1], (6, 1))
    links = ranges(*ALL_PAIRS, offset_i=arm, offset_j=arm)
    assert loose(poses, links, fixes([0, 1], offset_i=arm[:2]), model=POSE) == []
    assert loose(poses, links, fixes([0], offset_i=arm[:1]), model=POSE) == [1, 2, 3]


def test_variances_do_not_count_but_a_weight_of_zero_does():
    links = ranges(*ALL_PAIRS, 1e-12)
    assert loose(SQUARE, links, fixes([0, 1], variance=1e12)) == []
    assert loose(SQUARE, links, fixes([0, 1], weight=[1.0, 0.0])) == [1, 2, 3]
    assert loose(SQUARE, fixes([0], weight=[0.0])) == [0, 1, 2, 3]


def test_a_function_of_your_own_far_from_the_origin():
    own = Pairwise(lambda a, b: np.linalg.norm(a - b, axis=1), *ALL_PAIRS, np.ones(6), 1.0)
    assert loose(SQUARE + 3000, own, fixes([0])) == [1, 2, 3]
    assert loose(SQUARE + 3000, own, fixes([0, 2])) == []


def test_coincident_agents_no_readings_and_no_agents():
    assert loose([[1, 1], [1, 1]], ranges([0], [1]), fixes([0])) == [1]
    assert loose(SQUARE) == [0, 1, 2, 3]
    assert loose(np.zeros((0, 2))) == []


def lattice(columns, rows):
    grid = np.mgrid[:columns, :rows].reshape(2, -1).T * 7.0
    points = grid + np.random.default_rng(0).uniform(-1, 1, grid.shape)
    return points, ranges(*geometric_links(points, 15.0))


def test_a_corridor_of_seven_kilometres_is_pinned_from_one_end():
    points, links = lattice(1000, 4)
    assert loose(points, links, fixes([0, 3])) == []


def test_ten_thousand_agents():
    points, links = lattice(100, 100)
    assert loose(points, links, fixes([5050])) == [a for a in range(10_000) if a != 5050]
    points = np.vstack([points, [[-9.0, -3.0]]])
    assert loose(points, links, fixes([0, 1]), ranges([10_000], [0])) == [10_000]
