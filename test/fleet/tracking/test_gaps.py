"""A robot whose messages stop for a while, as its peers go on ranging to it."""

import numpy as np
import pytest
from support.localizer_rig import AS_DECLARED, Rig, simulated_run

from lbekf_ros import Status
from lbekf_ros.arrays import wrap


def after_a_gap(odometry_after, gap_s=5, **sections):
    """It drives from (10, 10) to (13, 14) in the gap, and turns by 1 rad."""
    rig = Rig(filter=AS_DECLARED, **sections)
    rig.stand(10)
    for t in rig.steps(10 * gap_s):
        rig.ranges([10, 10] + np.array([3, 4]) * min(t / 4, 1))
    assert not rig.localizer.estimates().oriented[0]
    for _ in rig.steps(2):
        rig.odometry(*odometry_after)
        rig.ranges([13, 14])
    return rig


def test_odometry_that_ran_on_restores_the_heading_at_once():
    rig = after_a_gap((3, 4, 1))
    assert rig.localizer.estimates().has_odom[0]
    assert rig.pose() == pytest.approx([13, 14, 1], abs=0.03)


@pytest.mark.parametrize("pose", [(0.1, 0.1, 0.1), (-3, -4, 1)], ids=["stood still", "elsewhere"])
def test_odometry_that_disagrees_with_the_ranges_gives_no_heading(pose):
    rig = after_a_gap(pose)
    assert not rig.localizer.estimates().oriented[0]
    assert rig.pose()[:2] == pytest.approx([13, 14], abs=0.03)


def test_a_robot_that_two_peers_could_not_hold_gets_its_place_back_too():
    rig = Rig({"sw": [0, 0], "se": [30, 0]}, robots=[{"name": "a", "start": [10, 1, 0]}])
    rig.stand(10, (10, 1))
    for t in rig.steps(50):
        rig.ranges([10, 1 - min(t, 4)])
    assert rig.status() == Status.AMBIGUOUS
    for _ in rig.steps(2):
        rig.odometry(0, -4, -1.5)
        rig.ranges([10, -3])
    assert rig.status() == Status.TRACKING
    assert rig.pose() == pytest.approx([10, -3, -1.5], abs=0.05)


def test_a_turn_scale_far_from_one_cannot_bridge_a_long_gap():
    scale = {"turn_scale": {"value": 1.4, "sigma": 0}}
    assert not after_a_gap((3, 4, 1.4), 15, calibration=scale).localizer.estimates().oriented[0]


@pytest.mark.parametrize("seed", range(3))
def test_the_bridged_heading_is_as_good_as_it_claims(seed):
    offline = {"offline": {"robots": "5..8", "start_s": 4, "end_s": 10}}
    last = list(simulated_run(offline, seed, count=8).run(10.2))[-1]
    errors = wrap(last.estimates.poses[:, 3] - last.truth.poses[:, 3])
    assert last.estimates.oriented.all()
    assert (np.abs(errors) < 3 * np.sqrt(last.estimates.covariances[:, 3, 3])).all()
