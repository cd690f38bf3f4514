"""A fit enters the filter with the covariance that its tie implies.

For a newcomer whose error is  δx = A δp + B δθ + e,  with M = [A, B] and the joint covariance P of
the peers and parameters, that is  M P Mᵀ + cov(e).  Its cross-covariance is  M P.
"""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from support.measurement_kinds import covariances

from lbekf_ros import Effect, Ranges, parse_fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.tracking.changes import Tie
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.starts import Starts
from lbekf_ros.fleet.tracking.ties import apply_ties, vague_variance

MEMBERS = np.array([4, 0, 2, 5])  # slots, in an order that differs from the filter's
ALL_AXES = np.ones((1, 3), dtype=bool)
# A vague prior has a thousand times the variance, so it still takes about that share away.
TOLERANCE = {"rtol": 0, "atol": 5e-4}


def correlated_fleet(rng, **settings):
    """Members that ranges have correlated with each other, and with the ranges' offset."""
    document = {"robots": [{"name": "r{id}", "ids": "1..6"}], "filter": settings}
    fleet, counters = parse_fleet(yaml.safe_dump(document)), Counters()
    state = FleetState(fleet, Starts(fleet, counters), counters)
    poses = rng.uniform([0, 0, -3], [20, 20, 3], (4, 3))
    state.estimate.add(MEMBERS, poses, covariances(4, 3, rng, 0.05), np.ones(4, dtype=bool))
    offset = state.calibration.rows["range_offset_m"]
    index = state.calibration.parameters(offset, np.array([True]))
    i, j = np.triu_indices(4, 1)
    apart = np.linalg.norm((poses[i] - poses[j])[:, :2], axis=1)
    state.estimate.filter.update(Ranges(i, j, apart, 0.01, effects=[Effect(index[0])]))
    state.calibration.refresh()
    return state, offset


def joint(state):
    """The dense covariance of all members' states, followed by the parameters."""
    filter_ = state.estimate.filter
    size = filter_.mean.size
    among = filter_.covariance_among(np.arange(len(filter_))).reshape(size, size)
    border = filter_.cross_covariance.reshape(size, -1)
    return np.block([[among, border], [border.T, filter_.parameter_covariance]])


def random_tie(state, rng, slot, peers, rows):
    """A tie of `slot` to these members and calibration rows, and its [A, B] over all of them."""
    by_peers, by_rows = rng.normal(0, 0.4, (len(peers), 3, 3)), rng.normal(0, 0.5, (len(rows), 3))
    slopes, noise = np.concatenate([np.eye(3)[None], -by_peers]), covariances(1, 3, rng, 0.02)[0]
    by_members = np.zeros((3, len(MEMBERS), 3))
    by_members[:, state.estimate.index[peers]] = by_peers.transpose(1, 0, 2)
    tie = Tie(np.array([slot, *peers]), slopes, noise, rows, -by_rows)
    return tie, by_members.reshape(3, -1), by_rows.T


def enter(state, ties):
    slots, count = np.array([tie.slots[0] for tie in ties]), len(ties)
    vague = np.array([vague_variance(state, tie) * np.eye(3) for tie in ties])
    poses = np.tile([7.0, 9.0, 0.5], (count, 1))
    state.estimate.add(slots, poses, vague, np.ones(count, dtype=bool), vague=True)
    mean = state.estimate.filter.mean
    apply_ties(state, ties, ALL_AXES.repeat(count, axis=0))
    assert_allclose(state.estimate.filter.mean, mean, atol=1e-9)


@pytest.mark.parametrize("method", ["banded", "dense", "regions"])
def test_newcomers_share_the_errors_of_their_peers_and_of_the_calibration(method):
    rng = np.random.default_rng(0)
    state, offset = correlated_fleet(rng, method=method)
    before = joint(state)
    first, *its_slopes = random_tie(state, rng, 1, [5, 4, 2], offset)
    second, by_members, _ = random_tie(state, rng, 3, [2], offset[:0])
    slopes = np.block([its_slopes, [by_members, np.zeros((3, 1))]])
    own = slopes @ before @ slopes.T
    own[:3, :3] += first.covariance
    own[3:, 3:] += second.covariance

    enter(state, [first, second])
    after, new, old = joint(state), np.arange(12, 18), [*range(12), 18]
    assert np.abs(slopes @ before).max() > 0.01
    assert_allclose(after[np.ix_(new, new)], own, **TOLERANCE)
    assert_allclose(after[np.ix_(new, old)], slopes @ before, **TOLERANCE)
    assert_allclose(after[np.ix_(old, old)], before, **TOLERANCE)


def test_a_calibration_value_that_the_filter_has_no_room_for_counts_as_noise():
    rng = np.random.default_rng(1)
    state, _ = correlated_fleet(rng, max_parameters=1)
    before, scale = joint(state)[:12, :12], state.calibration.rows["range_scale"]
    state.calibration.variance[scale] = 0.1
    tie, by_members, by_scale = random_tie(state, rng, 1, [0, 5], scale)
    enter(state, [tie])
    own = by_members @ before @ by_members.T + 0.1 * by_scale @ by_scale.T + tie.covariance
    assert len(state.estimate.filter.parameters) == 1
    assert_allclose(state.estimate.filter.marginals[-1], own, **TOLERANCE)


def test_a_tie_of_the_yaw_alone_leaves_the_position_as_it_was():
    rng = np.random.default_rng(2)
    state, offset = correlated_fleet(rng)
    before, yaw = joint(state), np.array([[False, False, True]])
    tie, *slopes = random_tie(state, rng, MEMBERS[0], [2, 5], offset)
    row, poses = np.hstack(slopes)[2], state.estimate.filter.mean
    state.estimate.reset(MEMBERS[:1], poses[:1], vague_variance(state, tie) * yaw)
    apply_ties(state, [tie], yaw)
    transition = np.eye(len(before))
    transition[2] = row
    expected = transition @ before @ transition.T
    expected[2, 2] += tie.covariance[2, 2]
    assert_allclose(joint(state), expected, **TOLERANCE)
