"""Robots that an IMU carries."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from support.flight import Flight
from support.localizer_rig import AS_DECLARED
from support.textbook_eskf import Navigation, TextbookEskf

from lbekf_ros import Localizer, Status
from lbekf_ros.fleet.checkpoint import decode_snapshot, encode_snapshot
from lbekf_ros.fleet.tracking.learning.priors import Priors

START = {"start": [6, 5, 1.5, 2.0]}


def held(flight):
    """The robot's state and its covariance, (15, 15), in the textbook's terms."""
    state = flight.localizer._state
    filter_, velocities, known = state.estimate.filter, state.velocities, state.calibration
    rows = np.append(velocities.rows(np.array([0]), 3), velocities.imus.rows[0, :6])
    which, values, (pose,) = known.index[rows], known.value[rows], filter_.mean
    cross = filter_.cross_covariance[0, :3][:, which]
    own = filter_.marginals[0, :3, :3], filter_.parameter_covariance[np.ix_(which, which)]
    attitude = Rotation.from_rotvec([*values[3:5], 0]) * Rotation.from_rotvec([0, 0, pose[3]])
    attitude *= Rotation.from_matrix(velocities.imus.attitude[0])
    covariance = np.block([[own[0], cross], [cross.T, own[1]]])
    return Navigation(pose[:3], values[:3], attitude, values[6:]), covariance


@pytest.mark.parametrize("method", ["banded", "dense", "regions"])
def test_the_localizer_is_a_dense_error_state_filter(method, monkeypatch):
    monkeypatch.setattr(Priors, "review", lambda *_: None)  # The textbook's biases are constant.
    biases = np.array([0.2, -0.1, 0.1, 0.01, -0.005, 0.008])
    settings = AS_DECLARED | {"method": method, "gate": 1}
    flight = Flight(START, spoil=lambda _, samples: samples + biases, filter=settings)
    flight.fly(0.6, ranging=False)
    for _ in flight.steps(1):
        last = flight.send_imu()[-1]
    plain, noise = (
        TextbookEskf(*held(flight)),
        flight.localizer._state.velocities.imu_noise.value[0],
    )
    for t in flight.steps(40):
        ends = np.vstack([last, samples := flight.send_imu()])
        last, means = samples[-1], (ends[1:] + ends[:-1]) / 2
        turned = np.linalg.norm(means[:, 3:], axis=1).sum() / 100
        plain.predict(means, np.full(10, 0.01), noise[0] / 10, noise[2] / 10 + 0.003**2 * turned)
        if t % 0.5 < 0.25:
            fix = flight.place(flight.time) + flight.random.normal(0, 0.1, 3)
            flight.send("position", **dict(zip("xyz", fix)), variance=0.01)
            plain.fix(fix, 0.01)
    state, covariance = held(flight)
    assert_allclose(state.minus(plain.state), 0, atol=1e-6)
    assert_allclose(covariance, plain.covariance, atol=1e-6)
    assert flight.errors()[0] < 0.3


def test_it_starts_cold_in_flight_learns_a_poor_imu_and_bridges_an_outage():
    def poor(_, samples):
        return samples * np.repeat([1.04, 1], 3) + [0.2, -0.1, 0, 0.01, -0.01, 0.005]

    flight = Flight(spoil=poor)
    exact = flight.samples
    flight.samples = lambda t: exact(t - 0.12)
    found = flight.fly(1)
    assert found.status[0] == Status.TRACKING and not found.oriented[0] and not found.has_odom[0]
    found = flight.fly(24)
    off, angles = flight.errors()
    assert found.has_odom[0] and off < 0.1 and (angles < [3, 3, 6]).all()
    assert "a: its IMU is stamped 0.1" in flight.findings
    t, yaw = flight.time - 0.1, Rotation.from_euler("z", found.poses[0, 3])
    velocity = (flight.place(t + 1e-4) - flight.place(t - 1e-4)) / 2e-4
    assert_allclose(yaw.apply(found.twists[0, :3]), velocity, atol=0.2)
    found = flight.fly(3, ranging=False)  # By its velocity alone it would be metres off.
    assert flight.errors()[0] < min(0.6, 3 * np.sqrt(found.covariances[0, 0, 0]))

    again = Localizer(flight.localizer.fleet)
    again.resume(decode_snapshot(encode_snapshot(flight.localizer.snapshot())))
    delay = {one.quantity: one.value for one in again.calibration()}["imu_delay_s"]
    assert delay == pytest.approx(0.12, abs=0.04)


def test_a_gyro_that_keeps_tilting_the_imu_does_not_hide_the_heading():
    flight = Flight(size=0.35, spoil=lambda _, samples: np.add(samples, [0, 0, 0, 0.03, -0.03, 0]))
    assert flight.fly(25).oriented[0] and flight.errors()[1][2] < 15


def test_a_standing_robot_knows_its_tilt_and_claims_no_yaw():
    flight = Flight(size=0.0, spoil=lambda _, s: s + flight.random.normal(0, 1, s.shape) * SHAKE)
    found = flight.fly(20)
    off, angles = flight.errors()
    assert off < 0.1 and (angles[:2] < 2).all() and not found.oriented[0] and not flight.findings


SHAKE = [1.5, 1.5, 1.5, 0.02, 0.02, 0.02]


def test_a_compass_gives_a_standing_robot_its_yaw_and_a_transform():
    flight = Flight(size=0.0)
    for _ in range(15):
        flight.send("heading", yaw=2.0)
        found = flight.fly(0.1)
    assert found.has_odom[0] and flight.errors()[1][2] < 1


def test_a_start_that_faces_the_wrong_way_is_given_up():
    flight = Flight({"start": [6, 5, 1.5, 2.0 - np.pi]})
    found = flight.fly(20)
    assert found.oriented[0] and flight.errors()[1][2] < 10


@pytest.mark.parametrize("model", ["pose3d", "pose2d"])
def test_a_mount_and_units_that_are_declared_are_applied(model):
    rpy, units = [np.pi, 0.3, 1.0], {"acceleration_unit": "g", "rate_unit": "deg/s"}
    mount = Rotation.from_euler("xyz", rpy).as_matrix()

    def mounted(_, samples):
        return np.hstack([samples[:, :3] @ mount / 9.80665, np.degrees(samples[:, 3:] @ mount)])

    start = [6, 5, 1.5, 2.0] if model == "pose3d" else [6, 5, 2.0]
    robot = {"imu_mount_rad": rpy, "sensors": {"imu": units}, "start": start}
    flight = Flight(robot, spoil=mounted, model=model)
    for _ in flight.steps(80):
        flight.send_imu()
        flight.send("position", **dict(zip("xyz", flight.place(flight.time))), variance=1e-3)
    assert (flight.errors()[1] < [1, 1, 3]).all() and not flight.findings


def test_the_odom_frame_is_free_of_jumps():
    flight, poses = Flight(START), []
    flight.fly(3)
    flight.send("place", x=9.0, y=1.0, z=1.0, yaw=0.0)
    for _ in range(5):
        poses.append(flight.fly(0.1, ranging=False).odometry[0])
    assert np.abs(np.diff(poses, axis=0)).max() < 0.3
    assert flight.errors()[0] > 3
