import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.localizer_rig import Rig

from lbekf_ros import Status


@pytest.mark.parametrize("field", ["x", "y", "yaw"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_a_bad_value_is_dropped_and_named_once(field, bad):
    rig = Rig()
    for t in rig.steps(10):
        rig.odometry(**({"x": t} | ({field: bad} if 0.25 < t < 0.55 else {})))
    assert_allclose(rig.pose(), [10.9, 10, 0], atol=1e-9)
    assert rig.refused == {"invalid value": 3}
    (notice,) = rig.localizer.notices()
    assert notice.startswith(f"a: odometry dropped: {field} is")


def test_axes_that_the_fleet_does_not_use_are_never_touched():
    rig = Rig()
    for t in rig.steps(5):
        rig.send("odometry", x=t, y=0, z=np.nan, yaw=0, variance_z=-1e308)
        rig.send("position", x=10 + t, y=10, z=np.inf, variance_z=np.nan)
    assert_allclose(rig.pose(), [10.4, 10, 0], atol=1e-6)
    assert rig.refused == {}


def test_yaw_wraps_between_messages():
    rig = Rig()
    for t in rig.steps(2):
        rig.odometry(yaw=-3.13 if t else 3.13)
    assert rig.pose()[2] == pytest.approx(2 * np.pi - 6.26)


def test_the_odom_frame_is_never_taken_for_the_map():
    rig = Rig(robots=[{"name": "a", "start": [10, 10, np.pi / 2]}])
    for t in rig.steps(11):
        rig.odometry(120 + t, -40)
    assert_allclose(rig.pose(), [10, 11, np.pi / 2], atol=1e-9)
    x, y, _, yaw = rig.localizer.estimates().map_from_odom[0]
    assert_allclose(x + 1j * y + np.exp(1j * yaw) * (121 - 40j), 10 + 11j)


def test_a_jump_widens_the_ellipse_and_leaves_the_pose():
    rig = Rig(robots=[{"name": "a", "start": [10, 10, 0], "start_sigma_m": 0.05}])
    for _ in rig.steps(3):
        rig.odometry(120, -40)
    before = rig.sigma()
    for t in rig.steps(3):
        rig.odometry(t, 0)
    assert_allclose(rig.pose(), [10.2, 10, 0], atol=1e-9)
    assert rig.sigma() > 3 * before
    assert rig.refused == {"odometry jump": 1}


def test_twists_are_integrated_along_arcs():
    rig = Rig()
    for t in rig.steps(21):
        rig.send("twist", stamp=[rig.now, rig.now - 0.05] if t else rig.now, vx=1, yaw_rate=0.5)
    assert_allclose(rig.pose(), [10 + 2 * np.sin(1), 12 - 2 * np.cos(1), 1], atol=1e-6)


def test_an_absurd_twist_is_refused_and_a_twist_beside_poses_is_not_counted_twice():
    rig = Rig()
    for t in rig.steps(11):
        rig.odometry(t)
        rig.send("twist", stamp=rig.now + 0.01, vx=1, yaw_rate=-125 if t == 0.5 else 0)
    assert_allclose(rig.pose(), [11, 10, 0], atol=1e-9)
    assert rig.refused == {"impossible twist": 1, "twist beside odometry": 10}


def test_a_gap_in_all_data_is_bridged_by_the_next_pose():
    rig = Rig()
    rig.stand(10)
    before = rig.sigma()
    list(rig.steps(100))
    assert rig.status() == Status.STALE and rig.sigma() > 5
    for _ in rig.steps(1):
        rig.odometry(8, 3, 1)
    assert_allclose(rig.pose(), [18, 13, 1], atol=1e-6)
    assert rig.status() == Status.TRACKING and before < rig.sigma() < 1.5


def test_ranges_carry_a_robot_whose_odometry_has_died():
    rig = Rig()
    rig.stand(10)
    for t in rig.steps(80):
        rig.ranges([10 + 0.8 * t, 10])
    assert rig.status() == Status.TRACKING
    assert np.linalg.norm(rig.pose()[:2] - [10 + 0.8 * t, 10]) < min(0.3, 3 * rig.sigma())
    for t in rig.steps(50):  # it comes back, with a new origin
        rig.odometry(t)
        rig.ranges([16.4, 10 + t])
    assert_allclose(rig.pose(), [16.4, 14.9, np.pi / 2], atol=0.1)


def test_a_backlog_is_bounded_and_keeps_all_motion():
    rig = Rig(limits={"queued_rows": 100})
    for k in range(1001):
        rig.now += 0.01
        rig.send("twist", vx=1, yaw_rate=0)
        rig.ranges([10 + k / 100, 10])
    rig.localizer.advance(rig.now)
    assert_allclose(rig.pose(), [20, 10, 0], atol=0.02)
    assert rig.refused["queue full"] >= 3900


def test_a_reboot_during_a_silence_is_no_drive_back_to_the_origin():
    rig = Rig()
    for _ in rig.steps(3):
        rig.odometry(50, 20)
    list(rig.steps(30))
    for _ in rig.steps(1):
        rig.odometry(0.4, 0.1, 0.2)
    assert_allclose(rig.pose()[:2], [10, 10])
    assert rig.sigma() > 3 and rig.refused == {"odometry jump": 1}
