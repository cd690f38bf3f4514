"""The host's time jumps: its clock is set, a bag loops, or the host was away."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.localizer_rig import Rig

from lbekf_ros import Localizer, Status


def driven_rig(**sections):
    """Robot `a` has driven 5 m east of its start."""
    rig = Rig(**sections)
    rig.now += 1e6
    for k in range(11):
        rig.odometry(k / 2)
        rig.ranges([10 + k / 2, 10])
        rig.localizer.advance(rig.now)
        rig.now += 0.5 if k < 10 else 0.1
    return rig


@pytest.mark.parametrize("by_s", [-86400, -1, -0.3, 1, 30, 3600])
@pytest.mark.parametrize(("speed", "robot_too"), [(0, True), (1, True), (1, False)])
def test_a_stepped_clock_keeps_the_pose_and_the_heading(by_s, speed, robot_too):
    rig = driven_rig()
    rig.now += by_s
    for t in rig.steps(24):
        x, stamp = 5 + speed * (t + 0.1), rig.now - by_s * (not robot_too)
        rig.odometry(x, stamp=stamp)
        rig.ranges([10 + x, 10], stamp=stamp)
        found = rig.localizer.estimates()
        assert found.oriented[0] and abs(found.poses[0, 0] - 10 - found.odometry[0, 0]) < 0.2
        if t >= 2:
            assert found.has_odom[0] and found.time == pytest.approx(rig.now - 0.1, abs=1e-3)
            assert found.stamps + found.clock_offsets == pytest.approx(stamp - 0.1, abs=1e-3)
    assert_allclose(rig.pose(), [10 + x, 10, 0], atol=0.1)
    late = rig.refused.get("late", 0)
    for _ in rig.steps(1):
        rig.ranges([10 + x, 10], stamp=stamp + 0.1)
    assert rig.refused.get("late", 0) == late


@pytest.mark.parametrize("by_s", [-30, 3600])
def test_slow_odometry_is_waited_for(by_s):
    rig = driven_rig()
    rig.now += by_s
    for t in rig.steps(12):
        if t == 0.9:
            assert not rig.localizer.estimates().has_odom.any() or by_s < 0
            rig.odometry(5.0)
    assert rig.localizer.estimates().has_odom[0]
    assert_allclose(rig.pose(), [15, 10, 0], atol=0.05)


def test_a_jump_ahead_is_reported_as_real_until_odometry_tells():
    rig = driven_rig()
    rig.localizer.advance(rig.now + 10)
    assert rig.status() == Status.STALE and rig.sigma() > 9
    rig.localizer.advance(rig.now + 100)
    assert rig.localizer.estimates().names == []


def test_a_robot_that_drove_on_while_the_host_was_away_is_no_clock_step():
    rig = driven_rig()
    rig.now += 8
    for t in rig.steps(2):
        rig.odometry(13 + t)
    assert rig.pose()[0] == pytest.approx(23.1, abs=0.05)
    assert rig.localizer.health().merged_steps == 40 + 80 and not rig.localizer.notices()


def test_nor_is_a_backlog_of_a_parked_robot():
    rig = Rig()
    rig.stand(10)
    rig.now += 4
    for _ in rig.steps(1):
        for age in np.arange(2.5, -0.01, -0.05):
            rig.odometry(stamp=rig.now - age)
    assert rig.localizer.health().merged_steps == 40 and not rig.localizer.notices()


def test_a_clock_that_jumps_back_restarts_cleanly():
    rig = Rig()
    for t in rig.steps(50):
        rig.odometry(t)
    stale, rig.now = rig.now, 1000.0
    for t in rig.steps(3):
        rig.odometry(t)
        if t == 0:
            rig.odometry(5.0, stamp=stale)
    assert_allclose(rig.pose(), [10.2, 10, 0], atol=1e-9)
    assert rig.status() == Status.TRACKING and rig.refused == {"clock": 1}


def test_the_last_message_of_a_loop_and_a_parked_robot_do_not_hide_it():
    rig = Rig(robots=[{"name": name, "start": [10, 10, 0]} for name in "abc"])
    for t in rig.steps(50):
        for name, x in zip("abc", (t, 0, 0)):
            rig.odometry(x, agent=name)
    stale, rig.now = rig.now, 990.0
    for t in rig.steps(4):
        rig.odometry(*([5.0] if t == 0 else [t - 0.1]), stamp=stale if t == 0 else None)
        rig.odometry(agent="b")
        rig.odometry(agent="c")
    assert_allclose(rig.pose(), [10.2, 10, 0], atol=1e-9)


@pytest.mark.parametrize(("back_s", "restarts"), [(1.5, False), (5, True), (60, True)])
def test_without_odometry_only_a_return_to_the_start_is_a_loop(back_s, restarts):
    rig = Rig(robots=[{"name": "a", "start": [10, 10], "motion": "free"}])
    for t in rig.steps(50):
        rig.ranges([10 + t / 2, 10])
    rig.now -= back_s
    for _ in rig.steps(1):
        rig.ranges([10 if restarts else 12.5, 10])
    assert rig.pose()[0] == pytest.approx(10 if restarts else 12.5, abs=0.2)
    assert ("afresh" in rig.localizer.notices()[-1]) == restarts


def test_a_parked_robot_that_sends_twists_keeps_its_heading():
    rig = Rig()
    for by_s in (0, 3600, -1):
        rig.now += by_s
        for _ in rig.steps(20):
            rig.send("twist", vx=0, yaw_rate=0)
            rig.ranges([10, 10])
        assert rig.localizer.estimates().oriented.tolist() == [True]
    assert not any("afresh" in text for text in rig.localizer.notices())


def test_a_checkpoint_is_dated_by_the_new_clock():
    rig = driven_rig()
    rig.now += 3600
    for _ in rig.steps(2):
        rig.odometry(5.0)
    saved, rig.localizer = rig.localizer.snapshot(), Localizer(rig.localizer.fleet)
    rig.localizer.resume(saved)
    for _ in rig.steps(2):
        rig.odometry(5.0)
    assert_allclose(rig.pose(), [15, 10, 0], atol=0.05)
