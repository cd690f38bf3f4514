"""A robot's own localizer follows a central one, and goes on without it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.localizer_rig import Rig
from support.split_fleet import central_poses, through_a_cut

from lbekf_ros import Status
from lbekf_ros.fleet.on_robot.central_pose import CentralPose
from lbekf_ros.fleet.on_robot.follower import Follower


class Pair:
    """Robot `a` drives east from (10, 10). Only the central localizer has ranges, or a start."""

    def __init__(self):
        self.central, self.x = Rig(), 0.0
        self.own = Rig(anchors={}, robots=[{"name": "a"}], frame={"own": False})
        self.follower, self._sent = Follower(self.own.localizer, "a"), None

    def drive(self, count, edit=lambda pose: pose):
        """Returns what is shown in the last step. Poses arrive a step late."""
        for _ in zip(self.central.steps(count + 1), range(count)):
            for _ in self.own.steps(1):
                self.x += 0.1
                self.own.odometry(self.x)
            self.central.odometry(self.x)
            self.central.ranges([10 + self.x - 0.1, 10])
            shown = self.follower.shown(
                self.own.localizer.estimates(), self._sent and edit(self._sent)
            )
            self.central.localizer.advance(self.central.now)
            self._sent = central_poses(self.central.localizer)["a"]
        return shown


def moved(metres):
    return lambda pose: replace(pose, pose=pose.pose + np.array([0, metres, 0, 0]))


def test_the_central_pose_is_carried_to_the_newest_odometry_and_then_outlasted():
    pair = Pair()
    shown, central = pair.drive(20), pair.central.localizer.estimates()
    assert pair.follower.is_following and shown.has_odom[0]
    assert_allclose(shown.poses, central.poses, atol=0.01)
    assert_allclose(shown.covariances, central.covariances, atol=2e-3)

    sigmas = []
    for _ in range(30):
        shown = pair.drive(1, lambda _: None)
        assert shown.has_odom[0] and abs(shown.poses[0, 0] - (9.9 + pair.x)) < 0.05
        sigmas.append(shown.covariances[0, 0, 0])
    assert not pair.follower.is_following and (np.diff(sigmas) > 0).all()
    assert pair.drive(1).has_odom[0] and pair.follower.is_following


def test_a_central_pose_that_returns_elsewhere_is_followed_only_if_it_stays_there():
    pair = Pair()
    pair.drive(100)
    pair.drive(15, lambda _: None)
    assert abs(pair.drive(140, moved(8.0)).poses[0, 1] - 10) < 0.3 and pair.follower.is_disputed
    assert abs(pair.drive(20, moved(8.0)).poses[0, 1] - 18) < 0.3
    assert abs(pair.own.pose()[1] - 18) < 0.3


def test_a_frame_of_the_central_nodes_own_is_followed_but_never_replaces_the_map():
    def own_frame(pose):
        return replace(pose, own_frame=True)

    pair = Pair()
    assert pair.drive(5, own_frame).own_frame and pair.drive(15, lambda _: None).own_frame
    assert not pair.drive(5).own_frame
    pair.drive(75, lambda _: None)
    assert not pair.drive(5, own_frame).own_frame and pair.follower.is_disputed


def test_the_central_nodes_doubt_is_passed_on_but_not_its_loss_of_the_odometry():
    pair = Pair()
    pair.drive(5)
    shown = pair.drive(2, lambda pose: replace(pose, status=Status.AMBIGUOUS))
    assert shown.status[0] == Status.AMBIGUOUS and not shown.has_odom[0]
    pair.drive(2)
    shown = pair.drive(15, lambda pose: replace(moved(3.0)(pose), odometry=np.full(4, np.nan)))
    assert not pair.follower.is_following and abs(shown.poses[0, 1] - 10) < 0.1


@pytest.mark.parametrize("numbers", [np.zeros(0), np.zeros(39), np.full(39, np.nan)])
def test_numbers_that_are_no_pose_are_ignored(numbers):
    assert CentralPose.unpacked(numbers) is None


def test_without_anchors_a_robot_that_is_cut_off_keeps_an_honest_ellipse():
    (found,) = through_a_cut(False, False, "fleet", 0, cut_s=(3, 33), end_s=36, robots=1)
    assert found["gap_s"] < 0.11 and found["inside"] > 0.95 and found["jump"] < 1


def test_a_central_localizer_keeps_a_robot_that_it_is_asked_to():
    rig = Rig(timing={"leave_after_s": 3})
    rig.localizer.keep(["a", "nobody"], 60.0)
    rig.stand(2)
    list(rig.steps(40))
    assert rig.status() == Status.STALE
