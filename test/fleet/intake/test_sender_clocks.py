"""Senders whose clocks are not the host's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.localizer_rig import AS_DECLARED, Rig

from lbekf_ros import Status


def drive(rig, count, offset=lambda t: 0.0, begin=0.0):
    """Robot `a` drives east at 1 m/s. Its clock is `offset(t)` ahead of the host's."""
    for t in rig.steps(count):
        rig.odometry(begin + t, stamp=rig.now + offset(t))
        rig.ranges([10 + begin + t, 10], stamp=rig.now + offset(t))


def test_wrong_clocks_are_named_and_carried_and_do_not_move_the_fleets_time():
    rig = Rig(robots=[{"name": name, "start": [10, 10, 0]} for name in "abc"])
    for t in rig.steps(30):
        for name, offset in zip("abc", (0, -96 * 86400, 3600)):
            rig.odometry(agent=name, stamp=rig.now + offset)
            rig.ranges([10, 10], name, rig.now + offset)
        if t == 0.9:
            assert rig.localizer.estimates().names == ["a"] and rig.refused == {"clock": 90}
    health, estimates = rig.localizer.health(), rig.localizer.estimates()
    assert health.clock_offsets == pytest.approx({"b": -96 * 86400, "c": 3600})
    assert (estimates.status == Status.TRACKING).tolist() == [True] * 3
    assert_allclose([estimates.time, *estimates.stamps], rig.now - 0.1, atol=1e-3, rtol=0)
    assert_allclose(estimates.clock_offsets, [0, -96 * 86400, 3600], atol=1e-3)
    assert [text[:12] for text in rig.localizer.notices()] == ["b: stamps ar", "c: stamps ar"]


@pytest.mark.parametrize("by_s", [-3600, -1.2, 1, 30])
def test_a_robot_whose_clock_is_set_and_set_back_stays_tracked(by_s):
    rig = Rig()
    drive(rig, 20)
    drive(rig, 30, lambda t: by_s, begin=2)
    assert rig.localizer.estimates().has_odom[0] and rig.pose()[0] == pytest.approx(14.9, abs=0.05)
    drive(rig, 5, begin=5)
    assert rig.pose()[0] == pytest.approx(15.4, abs=0.05)
    assert not rig.localizer.estimates().clock_offsets.any()


def test_stamps_keep_their_spacing_when_messages_bunch_up():
    rig = Rig()
    for t in rig.steps(60):
        for age in (0.2, 0.1, 0.0) if round(10 * t) % 3 == 0 else ():
            x = max(t - age - 2, 0)
            rig.odometry(x, stamp=rig.now + 500 - age)
            rig.ranges([10 + x, 10], stamp=rig.now + 500 - age)
    assert rig.pose()[0] == pytest.approx(13.7, abs=0.02) and set(rig.refused) == {"clock"}


@pytest.mark.parametrize(
    "offset",
    [lambda t: -1.5, lambda t: -min(t, 3.5), lambda t: -50 - t, lambda t: -20 + 0.5 * t],
    ids=["a sudden delay", "a growing delay", "a frozen stamp", "a backlog that drains"],
)
def test_old_readings_are_not_taken_for_another_clock(offset):
    rig = Rig()
    rig.stand(10)
    for t in rig.steps(80):
        rig.odometry()
        if t + offset(t) >= 0 or offset(t) < -10:  # a delay begins with a silence
            rig.ranges([10, 10] if offset(t) > -1.05 else [10.3, 10], stamp=rig.now + offset(t))
    assert_allclose(rig.pose(), [10, 10, 0], atol=1e-6)
    assert rig.refused.get("late", 0) + rig.refused.get("clock", 0) >= 4 * 65


def test_a_queue_that_backs_up_at_once_is_named_and_not_taken_for_a_clock():
    rig = Rig()
    rig.stand(10)
    for t in rig.steps(100):
        rig.odometry(t)
        if t >= 4:
            rig.ranges([10 + t - 4, 10], stamp=rig.now - 4)
    assert_allclose(rig.pose(), [19.9, 10, 0], atol=0.01)
    assert rig.refused == {"clock": 4 * 60}
    assert any("a queue that has backed up" in text for text in rig.localizer.notices())


def test_a_robot_whose_clock_stood_still_is_heard_again():
    rig = Rig(filter=AS_DECLARED)
    rig.stand(10)
    for t in rig.steps(100):
        if t >= 5:
            rig.odometry(stamp=rig.now - 5)
            rig.ranges([10, 10], stamp=rig.now - 5)
        if t == 8:
            refused = rig.refused
    assert rig.refused == refused and rig.sigma() < 0.2


def test_a_bag_played_beside_the_real_robot_is_dropped():
    rig = Rig()
    for _ in rig.steps(40):
        rig.odometry()
        rig.odometry(7.0, stamp=rig.now - 900)
    assert_allclose(rig.pose(), [10, 10, 0])
    assert rig.refused == {"clock": 40}


def test_a_slow_crystal_is_followed():
    rig = Rig(rate_hz=0.1, timing={"stale_after_s": 30})
    for k in range(300):
        rig.now += 10
        rig.odometry(stamp=rig.now + 100 - 5e-4 * k)
        rig.localizer.advance(rig.now)
    assert np.abs(rig.localizer.estimates().stamps - rig.now) < 0.01


def test_a_clock_that_is_only_a_little_ahead_is_named_but_still_heard():
    rig = Rig()
    for _ in rig.steps(3):
        rig.odometry(stamp=rig.now + 1.5)
    assert rig.localizer.health().clock_offsets == pytest.approx({"a": 1.5})
    assert rig.status() == Status.TRACKING and rig.refused == {}
