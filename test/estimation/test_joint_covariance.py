"""`covariance_among` against the covariance of the textbook's EKF."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.measurement_kinds import covariances
from support.textbook_ekf import TextbookEkf

from lbekf_ros import Effect, FleetFilter, LbekfError, Ranges
from lbekf_ros.estimation.filter import METHODS

COUNT = 8


def ranged(method, shared_offset=False):
    """A filter of planar poses after ranges between all pairs, and the dense covariance then."""
    rng = np.random.default_rng(0)
    mean, own = rng.uniform([0, 0, -3], [20, 20, 3], (COUNT, 3)), covariances(COUNT, 3, rng, 0.2)
    bandwidth = 10**6 if method == "paper" else None
    ours, theirs = (
        FleetFilter(mean, own, method, model="pose2d", bandwidth=bandwidth),
        TextbookEkf(mean, own, heading=True),
    )
    effects = [Effect(ours.add_parameters(0.0, 0.25)[0])] if shared_offset else []
    i, j = np.triu_indices(COUNT, 1)
    values = rng.normal(np.linalg.norm((mean[i] - mean[j])[:, :2], axis=1), 0.1)
    ours.update(Ranges(i, j, values, 0.01, effects=effects))

    def distance(states):
        return np.sqrt([np.sum((states[:2] - states[3:5]) ** 2)])

    jacobian, _, noise = theirs.linearized(
        [(distance, [a, b], [z], [[0.01]], False) for a, b, z in zip(i, j, values)]
    )
    seen = jacobian @ theirs.matrix
    innovation = seen @ jacobian.T + noise + 0.25 * shared_offset
    dense = theirs.matrix - seen.T @ np.linalg.solve(innovation, seen)
    return ours, dense.reshape(COUNT, 3, COUNT, 3)


@pytest.mark.parametrize("shared_offset", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_the_joint_covariance_is_that_of_the_dense_filter(method, shared_offset):
    ours, dense = ranged(method, shared_offset)
    assert np.abs(dense[5, :, 0] - dense[0, :, 5]).max() > 1e-3  # A transposed block would show.
    for agents in ([5, 0, 7, 2], [3], [4, 1, 4], list(range(COUNT))):
        assert_allclose(ours.covariance_among(agents), dense[agents][:, :, agents], atol=1e-6)


def test_no_agents_have_an_empty_covariance_and_an_unknown_one_is_refused():
    ours = FleetFilter([[0, 0], [4, 0]], 1.0)
    assert ours.covariance_among([]).shape == (0, 2, 0, 2)
    with pytest.raises(LbekfError, match=r"^agents "):
        ours.covariance_among([0, 2])
