"""Which robots get `map` to `odom`, and why the others do not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.localizer_rig import Rig

from lbekf_ros import Status
from lbekf_ros.fleet.transforms import MapToOdom

ROBOTS = [{"name": "a"}, {"name": "b"}, {"name": "spare", "optional": True}]


def run(rig, transforms, count, heard=True):
    """Robot `a` stands at (10, 10). Returns the transforms of each step."""
    found = []
    for _ in range(count):
        for _ in rig.steps(1):
            if heard:
                rig.odometry(1.0, 2.0, 0.5)
                rig.ranges([10, 10])
        found.append(transforms.update(rig.localizer.estimates()))
    return found


def test_by_default_a_parked_robot_has_none_and_each_reason_is_given():
    rig = Rig(robots=[*ROBOTS, {"name": "tag", "motion": "free"}])
    transforms = MapToOdom(rig.localizer.fleet)
    assert not any(len(step.rows) for step in run(rig, transforms, 20))
    reasons = transforms.missing(rig.localizer.estimates())
    assert {name: text.split(";")[0] for name, text in reasons.items()} == {
        "a": "heading not known",
        "b": "not heard",
    }


def test_before_the_heading_the_odom_frame_is_only_shifted():
    rig = Rig(robots=ROBOTS, outputs={"tf_before_heading": True})
    transforms = MapToOdom(rig.localizer.fleet)
    assert_allclose(run(rig, transforms, 20)[-1].map_from_odom, [[9, 8, 0, 0]], atol=0.05)
    assert list(transforms.missing(rig.localizer.estimates())) == ["b"]
    assert not rig.localizer.estimates().oriented[0]


@pytest.mark.parametrize("hold_s", [0, 3])
def test_the_last_transform_is_held_for_as_long_as_asked(hold_s):
    rig = Rig(outputs={"tf_hold_s": hold_s})
    transforms = MapToOdom(rig.localizer.fleet)
    last = run(rig, transforms, 5)[-1]
    held = [step for step in run(rig, transforms, 70, heard=False) if len(step.rows)]
    assert rig.status() == Status.STALE and len(held) == pytest.approx(20 + 10 * hold_s, abs=2)
    assert_allclose(held[-1].map_from_odom, last.map_from_odom, atol=1e-6)
    assert transforms.missing(rig.localizer.estimates())["a"].startswith("fallen silent")


def test_nothing_is_held_across_a_reset():
    rig = Rig(outputs={"tf_hold_s": 60})
    transforms = MapToOdom(rig.localizer.fleet)
    assert len(run(rig, transforms, 5)[-1].rows) == 1
    rig.localizer.reset()
    transforms.forget()
    assert not len(run(rig, transforms, 1)[-1].rows)


def test_an_inertial_robot_is_told_what_it_lacks():
    rig = Rig(robots=[{"name": "a", "motion": "inertial"}])
    transforms = MapToOdom(rig.localizer.fleet)
    for has_imu, reason in (
        (False, "no usable IMU samples"),
        (True, "heading not known; it shows"),
    ):
        for _ in rig.steps(15):
            rig.ranges([10, 10])
            if has_imu:
                rig.send("imu", ax=0, ay=0, az=9.81, wx=0, wy=0, wz=0)
        assert not len(transforms.update(estimates := rig.localizer.estimates()).rows)
        assert transforms.missing(estimates)["a"].startswith(reason)


def test_a_robot_that_is_excepted_has_no_transform_and_is_not_missed():
    rig = Rig(outputs={"tf_except": ["a"]})
    transforms = MapToOdom(rig.localizer.fleet)
    assert not len(run(rig, transforms, 5)[-1].rows)
    assert rig.localizer.estimates().has_odom[0]
    assert not transforms.missing(rig.localizer.estimates())


def test_a_guess_is_withdrawn_and_not_held_once_no_reading_can_correct_it():
    rig = Rig(robots=ROBOTS, outputs={"tf_before_heading": True, "tf_hold_s": 60})
    transforms = MapToOdom(rig.localizer.fleet)
    run(rig, transforms, 20)
    published = []
    for _ in rig.steps(30):
        rig.odometry(1.0, 2.0, 0.5)
        published.append(len(transforms.update(rig.localizer.estimates()).rows))
    assert sum(published) == pytest.approx(20, abs=2) and rig.status() == Status.TRACKING
    assert "no range or fix is left" in transforms.missing(rig.localizer.estimates())["a"]
    assert len(run(rig, transforms, 1)[0].rows) == 1


def test_a_correction_is_eased_in_on_tf_alone_and_a_jump_of_odometry_is_not():
    rig = Rig(outputs={"tf_max_speed_m_s": 0.5, "tf_max_turn_rad_s": 0.2})
    transforms = MapToOdom(rig.localizer.fleet)

    def step(x):
        for _ in rig.steps(1):
            rig.odometry(x)
        ((east, north, _, turn),) = transforms.update(rig.localizer.estimates()).map_from_odom
        return east + x * np.cos(turn), north + x * np.sin(turn), turn

    assert_allclose([step(50.0) for _ in range(3)][-1], [10, 10, 0], atol=1e-9)
    rig.send("place", x=11.0, y=10.0, yaw=0.2)
    path = np.array([step(50.0) for _ in range(25)])
    assert_allclose(rig.pose(), [11, 10, 0.2], atol=1e-9)
    assert_allclose(path[:, 0], np.minimum(10 + 0.05 * np.arange(1, 26), 11), atol=1e-6)
    assert_allclose(path[:, 2], np.minimum(0.02 * np.arange(1, 26), 0.2), atol=1e-6)
    assert_allclose(step(0.0), path[-1], atol=1e-6)


def test_a_robot_whose_odometry_is_lost_is_not_told_to_send_poses():
    rig = Rig()
    transforms = MapToOdom(rig.localizer.fleet)
    run(rig, transforms, 5)
    for _ in rig.steps(30):
        rig.ranges([10, 10])
    transforms.update(estimates := rig.localizer.estimates())
    assert transforms.missing(estimates)["a"].startswith("its odometry has stopped")
