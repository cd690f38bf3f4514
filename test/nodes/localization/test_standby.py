"""A standby node takes over from one that is killed, and yields when that is back."""

import signal
import time

import numpy as np
from nav_msgs.msg import Odometry
from support.ros_rig import start_peer, transforms_heard
from support.toy_fleet import ToyFleet, fleet_file

from lbekf_ros.messages.tables import seconds


def test_the_standby_takes_over_within_a_second_and_yields_with_no_jump(tmp_path, compiled):
    with ToyFleet(tmp_path) as rig:
        path, poses = fleet_file(tmp_path), rig.listen(Odometry, "/rover1/odometry/map")
        peer = start_peer(rig, compiled)
        primary = rig.start("localization", fleet=path, has_standby=True, environment=compiled)
        standby = rig.start(
            "localization", "-r", "__node:=spare", fleet=path, standby=True, environment=compiled
        )
        rig.wait(lambda: rig.status("standby").get("level") == 0, "the pair")
        rig.wait(lambda: rig.node.count_publishers("/rover1/odometry/map") == 2, "the standby")
        rig.drive()
        rig.wait(lambda: transforms_heard(peer), "transforms")
        rig.spin(2.5)  # The robots leave their starts, where a new primary will first put them.
        assert "taking over" not in standby.output

        primary.stop(signal.SIGKILL)
        killed = time.time()
        rig.wait(lambda: "taking over" in standby.output, "the takeover")
        again = rig.start("localization", fleet=path, has_standby=True, environment=compiled)
        rig.wait(lambda: "yielding" in standby.output, "the primary's return")
        assert "took 2 poses" in again.output
        rig.finish(standby)
        rig.spin(1.0)
        assert rig.is_tracking()
        rig.finish(again)

    heard = np.array([t["heard"] for t in transforms_heard(peer, "rover1/odom")])
    heard = heard[heard > killed - 2]
    assert np.diff(heard).max() < 1
    assert len(heard) <= 10 * (heard[-1] - heard[0]) + 4  # so never from both for long
    for pose in poses:
        point, covariance = pose.pose.pose.position, pose.pose.covariance.reshape(6, 6)[:2, :2]
        error = np.subtract((point.x, point.y), rig.truth(1, seconds(pose.header.stamp))[:2])
        assert error @ np.linalg.solve(covariance, error) < 5.99
