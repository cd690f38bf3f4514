"""Noise that is declared for single robots."""

import numpy as np
import pytest
from support.localizer_rig import AS_DECLARED, Rig

from lbekf_ros import LbekfError, parse_fleet


def pair(own):
    robots = [{"name": name, "start": [10, 10, 0], "start_sigma_m": 0.01} for name in "ab"]
    return Rig(robots=[robots[0], robots[1] | {"sensors": own}], filter=AS_DECLARED)


def test_each_robot_drifts_by_its_own_odometry():
    rig = pair({"odometry": {"sigma_m_per_root_s": 0.5}})
    for _ in rig.steps(41):
        rig.send("odometry", ["a", "b"], x=0.0, y=0.0, yaw=0.0)
    assert [rig.sigma("a"), rig.sigma("b")] == pytest.approx([np.hypot(0.01, 0.02), 1], rel=0.01)


def test_a_robot_with_a_better_sensor_is_surer():
    rig = pair({"position": {"sigma": 0.005}})
    for _ in rig.steps(1):
        rig.send("odometry", ["a", "b"], x=0.0, y=0.0, yaw=0.0)
        rig.send("position", ["a", "b"], x=10.0, y=10.0)
    assert rig.sigma("b") < 0.006 < 0.009 < rig.sigma("a")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("sensors: {range: {bias_sigma: 1}}", "holds for the whole fleet"),
        ("sensors: {odometry: {max_speed_m_s: 1}}", "holds for the whole fleet"),
        ("sensors: {imus: {}}", "did you mean 'imu'"),
        ("sensors: {imu: {rate_unit: rpm}}", "unknown value"),
        ("motion: inertial", "needs `model: pose3d`"),
    ],
)
def test_what_one_robot_cannot_have_is_refused_with_its_line(keys, cause):
    with pytest.raises(LbekfError, match=f"2.*{cause}"):
        parse_fleet(f"model: position2d\nrobots: [{{name: a, {keys}}}]")
