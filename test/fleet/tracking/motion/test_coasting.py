"""Robots that their velocity carries."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from support.localizer_rig import Rig

from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.tracking.motion.coasting import coasting

FREE = {"name": "a", "motion": "free"}


@pytest.mark.parametrize("dt", [0.01, 0.1, 3.0, 20.0])
def test_a_step_is_the_exact_solution_of_the_model(dt):
    agility, usual, one = 0.5, 4.0, np.ones((1, 2))
    dynamics, noise = np.array([[0, 1], [0, -agility / (2 * usual)]]), np.diag([0, agility])
    both = expm(np.block([[-dynamics, noise], [0 * noise, dynamics.T]]) * dt)  # after Van Loan
    transition = both[2:, 2:].T
    step = coasting(
        MODELS["position2d"], [0], None, one, np.array([dt]), agility * one, usual * one
    )
    assert_allclose(step.slopes[0, ::2, 0], transition[:, 1])
    covariance = np.outer(*[step.noise[0, ::2, 0]] * 2) + np.diag([step.variance[0, 0], 0])
    assert_allclose(covariance, transition @ both[:2, 2:], rtol=1e-4)


def drive(rig, path, seconds, every=10):
    """Fixes of 0.1 m, one in `every` steps. Returns each step's error, and that in sigmas."""
    random, errors, start = np.random.default_rng(1), [], rig.now
    for step, t in enumerate(rig.steps(10 * seconds)):
        if step:
            off = np.linalg.norm(rig.pose()[:2] - path(rig.now - start - 0.1))
            errors.append((off, off / rig.sigma()))
        if step % every == 0:
            x, y = path(t) + random.normal(0, 0.1, 2)
            rig.send("position", x=x, y=y, variance=0.01)
    return np.transpose(errors)


def test_a_car_on_a_highway_is_followed_and_its_velocity_is_published():
    rig = Rig({}, robots=[FREE])
    metres, sigmas = drive(rig, lambda t: np.array([30 * t, 4 * np.sin(t / 3)]), 30)[:, 30:]
    assert metres.max() < 1.5 and sigmas.max() < 3.5 and "gate" not in rig.refused
    found = rig.localizer.estimates()
    assert found.twists[0, 0] == pytest.approx(30, abs=0.3) and found.twist_variances[0, 0] < 2
    assert not rig.localizer.health().findings


def test_a_parked_tag_settles_and_is_followed_when_it_is_carried_off():
    rig = Rig({}, robots=[FREE])
    metres, sigmas = drive(rig, lambda t: np.array([1.5 * max(t - 30, 0), 0]), 36, every=1)
    assert np.sqrt(np.mean(metres[200:300] ** 2)) < 0.09  # The fixes themselves are 0.14 m off.
    assert metres[300:].max() < 0.75 and np.mean(sigmas[310:] < 2.45) > 0.85


def test_a_robot_whose_odometry_stops_keeps_its_velocity():
    rig = Rig()
    for t in rig.steps(90):
        if t < 3:
            rig.odometry(x=2 * t)
        if t < 8:
            rig.ranges((10 + 2 * t, 10))
    assert rig.pose()[0] == pytest.approx(10 + 2 * 8.9, abs=0.4)
    assert rig.localizer.estimates().twists[0, 0] == pytest.approx(2, abs=0.4)


def test_a_fleet_too_large_for_velocities_is_a_random_walk_and_says_so():
    rig = Rig(robots=[FREE, FREE | {"name": "b"}], filter={"max_velocities": 1})
    for t in rig.steps(30):
        rig.ranges((10 + t / 2, 10))
    assert "random walks" in rig.localizer.notices()[0]
    assert not rig.localizer.estimates().twists.any() and abs(rig.pose()[0] - 11.45) < 0.2


def test_rovers_hold_no_velocity_beside_a_tag():
    rig = Rig(robots=[{"name": "a", "start": [10, 10, 0]}, FREE | {"name": "b"}])
    for _ in rig.steps(10):
        rig.odometry()
        rig.ranges((10, 10))
        rig.ranges((20, 10), "b")
    state = rig.localizer._state
    assert state.estimate.filter.mean.shape == (2, 3)
    assert (state.calibration.index[state.calibration.motion_rows] >= 0).sum(1).tolist() == [0, 2]
