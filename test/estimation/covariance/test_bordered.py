"""Calibration parameters beside every method, against a textbook EKF with them in its state."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from support.textbook_ekf import derivative, rotation

from lbekf_ros import Anchors, Effect, FleetFilter, LbekfError, Positions, Ranges

COUNT = 5
ANCHOR = np.array([3.0, -8.0])


class Augmented:
    """Poses and then parameters, in one vector with one dense covariance."""

    def __init__(self, poses, variance):
        self.state, self.matrix = poses.ravel().copy(), variance * np.eye(poses.size)

    def add(self, mean, variance):
        self.state = np.append(self.state, mean)
        self.matrix = block_diag(self.matrix, np.diag(variance))

    def predict(self, function, noise):
        jacobian = derivative(function, self.state)
        self.state = function(self.state)
        self.matrix = jacobian @ self.matrix @ jacobian.T + noise

    def update(self, function, value, variance):
        jacobian = derivative(function, self.state)
        spread = jacobian @ self.matrix @ jacobian.T
        gain = np.linalg.solve(spread + variance * np.eye(len(value)), jacobian @ self.matrix).T
        self.state = self.state + gain @ (value - function(self.state))
        self.matrix = self.matrix - gain @ jacobian @ self.matrix
        return spread.diagonal(), value - function(self.state)


def split(state):
    return state[: 3 * COUNT].reshape(COUNT, 3), state[3 * COUNT :]


def assert_same(fleet, plain):
    (poses, parameters), size = split(plain.state), 3 * COUNT
    blocks = plain.matrix[:size, :size].reshape(COUNT, 3, COUNT, 3)
    assert_allclose(fleet.mean, poses, atol=1e-8)
    assert_allclose(fleet.parameters, parameters, atol=1e-8)
    assert_allclose(fleet.marginals, np.einsum("asat->ast", blocks), atol=1e-8)
    assert_allclose(fleet.parameter_covariance, plain.matrix[size:, size:], atol=1e-8)
    assert_allclose(fleet.cross_covariance.reshape(size, -1), plain.matrix[:size, size:], atol=1e-8)


@pytest.mark.parametrize(
    "options", [{"method": "banded"}, {"method": "dense"}, {"method": "paper", "bandwidth": 99}]
)
def test_every_method_is_the_augmented_ekf(options):
    random = np.random.default_rng(1)
    poses = random.uniform(-1, 1, (COUNT, 3)) * [10, 10, 1]
    fleet = FleetFilter(poses, 0.04, model="pose2d", gate=1 - 1e-12, **options)
    plain = Augmented(poses, 0.04)
    mean, variance = [0.1, 0.0, *[1.0] * COUNT, 0.0], [0.25, 0.04, *[0.01] * COUNT, 1.0]
    offset, anchor_east, *scales, slow = fleet.add_parameters(mean, variance)
    plain.add(mean, variance)
    (i, j), everyone = np.triu_indices(COUNT, 1), np.arange(COUNT)
    steps = random.normal(0, 0.1, (COUNT, 3))

    def moved(state):
        poses, theta = split(state.copy())
        for pose, step, scale in zip(poses, steps, theta[scales]):
            pose += np.append(rotation(pose[2]) @ step[:2] * scale, step[2])
        return np.append(poses, theta)

    def decayed(state):
        state = state.copy()
        state[-1] = 0.5 + 0.9 * (state[-1] - 0.5)
        return state

    def expected(state):
        poses, theta = split(state)
        gaps = poses[i, :2] - poses[j, :2], poses[:, :2] - ANCHOR - [theta[anchor_east], 0]
        between, to_anchor = (np.sqrt((gap**2).sum(axis=1)) for gap in gaps)
        fix = poses[0, :2] + [theta[slow], 0]
        return np.concatenate([between + theta[offset], to_anchor, fix])

    for _ in range(6):
        fleet.predict(steps, 1e-3, [Effect(scales, steps * [1, 1, 0], at=1)])
        plain.predict(moved, np.diag([1e-3] * 3 * COUNT + [0] * len(mean)))
        fleet.drift_parameters([slow, offset], [0.19, 1e-4], [0.9, 1], 0.5)
        plain.predict(decayed, np.diag([0] * 3 * COUNT + [1e-4] + [0] * (COUNT + 1) + [0.19]))
        value = expected(plain.state) + random.normal(0, 0.05, len(i) + COUNT + 2)
        shift = Effect(anchor_east, [[1, 0, 0]], on="j")
        verdicts = fleet.update(
            Ranges(i, j, value[: len(i)], 0.01, effects=[Effect(offset)]),
            Ranges(everyone, Anchors([ANCHOR] * COUNT), value[len(i) : -2], 0.01, effects=[shift]),
            Positions([0], [value[-2:]], 0.01, effects=[Effect(slow, [[1, 0]])]),
        )
        spread, remaining = plain.update(expected, value, 0.01)
        assert_allclose(np.concatenate([v.spread for v in verdicts], None), spread, atol=1e-8)
        assert_allclose(np.concatenate([v.remaining for v in verdicts], None), remaining, atol=0.01)
        assert_same(fleet, plain)

    fleet.remove_parameters([anchor_east])
    kept = np.delete(np.arange(len(plain.state)), 3 * COUNT + anchor_east)
    plain.state, plain.matrix = plain.state[kept], plain.matrix[np.ix_(kept, kept)]
    fleet.update(Positions([1], [plain.state[3:5] + 0.1], 0.01))
    plain.update(lambda state: state[3:5], plain.state[3:5] + 0.1, 0.01)
    assert_same(fleet, plain)


@pytest.mark.parametrize(
    "options",
    [{}, {"linearization": "unscented"}, {"bandwidth": 20}, {"method": "paper"}],
    ids=["band", "unscented", "narrow band", "paper"],
)
def test_a_fleet_too_large_for_one_panel_learns_its_offset_as_the_dense_filter_does(options):
    random = np.random.default_rng(0)
    truth = random.uniform(0, 1, (150, 2)) * [200, 25]
    gaps = np.linalg.norm(truth[:, None] - truth, axis=2)
    (i, j), beacons = np.nonzero(np.triu(gaps < 12, 1)), np.arange(0, 150, 4)
    start = truth + random.normal(0, 0.2, truth.shape)
    ours, dense = FleetFilter(start, 0.04, **options), FleetFilter(start, 0.04, "dense")
    effects = [Effect(fleet.add_parameters(0, 0.25)) for fleet in (ours, dense)]
    for _ in range(8):
        ranges = gaps[i, j] + 0.4 + random.normal(0, 0.5, len(i))
        fixes = truth[beacons] + random.normal(0, 0.3, (len(beacons), 2))
        for fleet, effect in zip((ours, dense), effects):
            fleet.predict(np.zeros((150, 2)), 0.01)
            fleet.drift_parameters([0], 1e-6)
            fleet.update(
                Ranges(i, j, ranges, 0.25, effects=[effect]), Positions(beacons, fixes, 0.09)
            )
    assert dense.parameters[0] == pytest.approx(0.4, abs=0.04)
    assert ours.parameters[0] == pytest.approx(dense.parameters[0], abs=0.04)
    if not options:
        assert ours.statistics.bandwidth < 150
        assert_allclose(ours.marginals, dense.marginals, atol=0.002)


def test_parameters_outlast_the_agents_that_taught_them():
    fleet = FleetFilter([[0, 0], [10, 0]], 1e-6)
    offset = Effect(fleet.add_parameters(0, 1.0))
    fleet.update(Ranges([0], [1], [10.5], 1e-4, effects=[offset]))
    fleet.remove([0, 1])
    fleet.drift_parameters([0], 1e-6)
    fleet.add([[0, 0], [7, 0]], [1e-6, 4.0])
    fleet.update(Ranges([0], [1], [7.7], 1e-4, effects=[offset]))
    assert fleet.mean[1, 0] == pytest.approx(7.2, abs=0.01)


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda f: f.add_parameters([0], 0), "must be positive"),
        (lambda f: f.add_parameters([[0]], 1), "shape"),
        (lambda f: f.drift_parameters([1], 1), "of the 1 parameters"),
        (lambda f: f.drift_parameters([0], 1, [1, 1]), "decay must have shape"),
        (lambda f: f.remove_parameters([0, 0]), "different"),
        (lambda f: f.predict(np.ones((2, 2)), 1, [Effect(3)]), "parameter 3"),
        (lambda f: f.predict(np.ones((2, 2)), 1, [Effect(0, on="i")]), "cannot be on i"),
        (lambda f: f.predict(np.ones((2, 2)), 1, [Effect(0, [[1, 2, 3]])]), "2 columns"),
        (lambda f: f.predict(np.ones((2, 2)), 1, Effect(0)), "must be a list"),
        (lambda f: f.update(Ranges([0], [1], [1], 1, effects=[Effect([0, 0])])), "one parameter"),
        (lambda f: f.update(Ranges([0], [1], [1], 1, effects=[0])), "Effect objects"),
        (lambda f: f.update(Positions([0], [[1, 1]], 1, effects=[Effect(0, on="j")])), "on j"),
    ],
)
def test_bad_arguments_are_named_and_change_nothing(act, cause):
    fleet = FleetFilter([[0, 0], [1, 0]], 1.0)
    fleet.add_parameters(0.5, 1.0)
    with pytest.raises(LbekfError, match=cause):
        act(fleet)
    assert fleet.parameters.tolist() == [0.5] and fleet.mean.tolist() == [[0, 0], [1, 0]]


@pytest.mark.parametrize("method", ["banded", "dense", "regions"])
def test_a_prior_changed_in_hindsight_is_as_if_it_had_been_so_from_the_start(method):
    def after_ranges(variances):
        fleet = FleetFilter([[4.0, 3.0], [1.0, 5.0]], 0.5, method)
        first, second = fleet.add_parameters([0.1, -0.2], variances)
        effects = [Effect([first, second, first])]
        fleet.update(
            Ranges(
                [0, 1, 1], Anchors([[0, 0], [8, 0], [0, 9]]), [5.5, 8.2, 4.6], 0.01, effects=effects
            )
        )
        return fleet

    revised, plain = after_ranges([0.04, 0.5]), after_ranges([0.25, 0.01])
    revised.reweigh_parameters([0, 1], [1 / 0.25 - 1 / 0.04, 1 / 0.01 - 1 / 0.5], [0.1, -0.2])
    for name in ("mean", "marginals", "parameters", "parameter_covariance", "cross_covariance"):
        assert_allclose(getattr(revised, name), getattr(plain, name), atol=1e-10)
    with pytest.raises(LbekfError, match="more information than there is"):
        revised.reweigh_parameters([0], [-1e6], [0.1])
    assert_allclose(revised.parameter_covariance, plain.parameter_covariance, atol=1e-10)


@pytest.mark.parametrize("method", ["banded", "dense", "regions"])
def test_parameters_with_dynamics_of_their_own_move_as_in_the_augmented_ekf(method):
    random = np.random.default_rng(2)
    poses = random.uniform(-1, 1, (COUNT, 3)) * [10, 10, 1]
    fleet, plain = FleetFilter(poses, 0.04, method, model="pose2d"), Augmented(poses, 0.04)
    fleet.add_parameters([0.5, -1, 0.2, 0], [1, 0.5, 0.1, 2])
    plain.add([0.5, -1, 0.2, 0], [1, 0.5, 0.1, 2])
    which, rows = [3, 0, 1], 3 * COUNT + np.array([3, 0, 1])
    jacobian = np.eye(3) + random.normal(0, 0.2, (3, 3))

    def moved(state):
        state = state.copy()
        state[rows] = jacobian @ state[rows] + 0.1
        return state

    for _ in range(4):
        value = plain.state[:2] + random.normal(0, 0.1, 2)
        fleet.update(Positions([0], [value], 0.01, effects=[Effect(0, [[1, 0]]), Effect(2)]))
        plain.update(lambda x: x[:2] + [x[-4], 0] + x[-2], value, 0.01)
        noise = random.normal(0, 0.1, (len(plain.state), 2))
        noise[-2] = 0.0
        shared = noise[: 3 * COUNT].reshape(COUNT, 3, 2)
        fleet.move_parameters(which, moved(plain.state)[rows], jacobian, noise[rows], shared)
        plain.predict(moved, noise @ noise.T)
        assert_same(fleet, plain)
    with pytest.raises(LbekfError, match="invertible"):
        fleet.move_parameters(which, [0, 0, 0], 0 * jacobian, noise[rows])
    assert_same(fleet, plain)
