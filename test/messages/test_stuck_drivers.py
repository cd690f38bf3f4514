"""Drivers that go on sending while a part of their message stands still."""

import math

import pytest
from numpy.testing import assert_allclose
from support.bagged_messages import define, message
from support.localizer_rig import Rig

from lbekf_ros.fleet.config import load_fleet
from lbekf_ros.messages.adapters import Adapters
from lbekf_ros.messages.stuck_drivers import RepeatedFrameError
from lbekf_ros.resources import config_directory

define("toy_msgs/msg/Node", "uint8 id\nfloat32 dis")
define("toy_msgs/msg/Frame", "uint8 id\nuint32 local_time\nNode[] nodes")


def test_a_repeated_frame_is_dropped_and_an_equal_range_is_not():
    fleet = load_fleet(config_directory() / "drivers" / "linktrack.yaml")
    (adapter,) = Adapters(fleet).for_topic("/rover1/nlink_linktrack_nodeframe2")
    first, second = (
        message("toy_msgs/msg/Frame", local_time=time, nodes=[{"id": 12, "dis": 7.25}])
        for time in (20, 40)
    )
    assert adapter.read(first) and adapter.read(second)
    with pytest.raises(RepeatedFrameError):
        adapter.read(second)


def drive(yaw_of_turn, turn_rad_s, count=60):
    """An arc at 1 m/s by odometry alone, whose orientation is `yaw_of_turn` of the true turn."""
    rig = Rig({}, inputs=[{"kind": "odometry", "topic": "/{robot}/odom"}])
    (adapter,) = Adapters(rig.localizer.fleet).for_topic("/a/odom")
    for t in rig.steps(count):
        turn = turn_rad_s * t
        x, y, yaw = (
            math.sin(turn) / turn_rad_s,
            (1 - math.cos(turn)) / turn_rad_s,
            yaw_of_turn(turn),
        )
        pose = {
            "position": {"x": x, "y": y},
            "orientation": {"z": math.sin(yaw / 2), "w": math.cos(yaw / 2)},
        }
        twist = {"linear": {"x": 1.0}, "angular": {"z": turn_rad_s}}
        sent = message("nav_msgs/msg/Odometry", pose={"pose": pose}, twist={"twist": twist})
        (readings,) = adapter.read(sent, rig.now)
        rig.localizer.add(readings, rig.now)
    return rig, [10 + x, 10 + y, turn]


def test_a_frozen_orientation_is_named_and_the_twist_used():
    rig, truth = drive(lambda turn: 0.0, 0.4)
    assert_allclose(rig.pose(), truth, atol=0.02)
    assert any("a: the orientation in its odometry never" in n for n in rig.localizer.notices())
    assert rig.refused == {} and not rig.localizer.estimates().has_odom[0]


@pytest.mark.parametrize(("yaw_of_turn", "turn_rad_s"), [(float, 0.4), (lambda turn: 0.0, 0.03)])
def test_poses_are_kept_if_they_turn_or_the_twist_may_be_a_bias(yaw_of_turn, turn_rad_s):
    rig, _ = drive(yaw_of_turn, turn_rad_s)
    assert rig.localizer.estimates().has_odom[0]
    assert not any("orientation" in text for text in rig.localizer.notices())
