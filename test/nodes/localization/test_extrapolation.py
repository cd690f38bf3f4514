"""An inertial robot between steps, against a flight in closed form."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import flights
from lbekf_ros import Localizer, parse_fleet
from lbekf_ros.fleet.reports import Inertial
from lbekf_ros.nodes.localization.extrapolation import Extrapolation

ARM, BIAS = (0.3, -0.2, 0.1), np.array([0.2, -0.1, 0.3, 0.01, 0.02, -0.03])


def started(model="pose3d"):
    """Drone 1 as it truly is at time 0, with an odom frame elsewhere, and an IMU in g."""
    text = flights.fleet_text(1, {"imu_m": list(ARM)}).replace("pose3d", model)
    fleet, zero = parse_fleet(text), np.zeros(1)
    pose, velocity = flights.poses(1, zero), flights.poses(1, zero, 1)[:, :3]
    matrix = np.diag([9.81] * 3 + [1.0] * 3)
    estimates = dataclasses.replace(
        Localizer(fleet).estimates(),
        names=["drone1"],
        stamps=zero,
        poses=pose[:, [0, 1, 2, 5]] * [1, 1, model == "pose3d", 1],
        tilts=pose[:, 3:5],
        twists=Rotation.from_euler("z", -pose[0, 5]).apply(velocity),
        odometry=np.array([[1.0, -2.0, 0.0, 2.5]]),
        inertial={"drone1": Inertial(flights.samples(1, zero)[0, 3:], 1e-4, matrix, -BIAS)},
    )
    return Extrapolation(fleet, estimates, 0)


def fly(now, times):
    for stamp, sample in zip(times, flights.samples(1, times, ARM) + BIAS):
        assert now.advance(stamp, sample / np.repeat([9.81, 1], 3))


def test_it_follows_a_flight_with_the_imu_off_centre():
    now, times = started(), np.arange(1, 61) / 200
    assert now.in_odom()[:3] == pytest.approx([1, -2, 0])
    fly(now, times)
    attitude = flights.attitudes(1, times)[-1]
    assert now.in_map()[:3] == pytest.approx(flights.poses(1, times)[-1, :3], abs=1e-3)
    assert (attitude.inv() * Rotation.from_quat(now.in_map()[3:])).magnitude() < 1e-4
    velocity = attitude.inv().apply(flights.poses(1, times, 1)[-1, :3])
    assert now.twist() == pytest.approx([*velocity, *flights.samples(1, times)[-1, 3:]], abs=0.01)


def test_a_planar_robot_stays_in_its_plane():
    now, times = started("pose2d"), np.arange(1, 61) / 200
    fly(now, times)
    assert now.in_map()[:3] == pytest.approx([*flights.poses(1, times)[-1, :2], 0], abs=1e-3)


@pytest.mark.parametrize(
    ("stamp", "value"), [(0.0, 0.0), (5.0, 0.0), (0.01, math.nan), (0.01, math.inf), (0.01, 40.0)]
)
def test_a_bad_sample_moves_nothing(stamp, value):
    now = started()
    for axis in (0, 5):
        assert not now.advance(stamp, np.eye(6)[2] + np.where(np.arange(6) == axis, value, 0))
    assert now.in_map() == started().in_map()
