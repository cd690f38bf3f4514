"""A standby node takes over from one that is killed, and yields when that is back."""

import signal
import time

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Bool, Int32
from support.ros_rig import no_shared_memory, start_peer, transforms_heard
from support.toy_fleet import ToyFleet, fleet_file

from lbekf_ros.messages.tables import seconds


def test_the_standby_takes_over_within_a_second_and_yields_with_no_jump(tmp_path, compiled):
    compiled = compiled | no_shared_memory(tmp_path)
    with ToyFleet(tmp_path) as rig:
        path, poses = fleet_file(tmp_path), rig.listen(Odometry, "/rover1/odometry/map")
        peer = start_peer(rig, compiled)
        primary = rig.start("localization", fleet=path, has_standby=True, environment=compiled)
        standby = rig.start(
            "localization", "-r", "__node:=spare", fleet=path, standby=True, environment=compiled
        )
        rig.wait(lambda: rig.status("standby").get("level") == 0, "the pair")
        rig.wait(lambda: "poses from the other node" in standby.output, "the primary's state")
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
        rig.finish(standby, keep_playing=True)
        rig.spin(1.0)
        assert rig.is_tracking()
        rig.finish(again)

    heard = np.array([t["heard"] for t in transforms_heard(peer, "rover1/odom")])
    heard = heard[heard > killed - 2]
    began = heard[np.diff(heard).argmax()]
    logs = "\n".join(node.output for node in (primary, standby, again))
    assert np.diff(heard).max() < 1, f"killed at {killed:.2f}, a gap from {began:.2f}\n{logs}"
    assert len(heard) <= 10 * (heard[-1] - heard[0]) + 4  # so never from both for long
    for pose in poses:
        point, covariance = pose.pose.pose.position, pose.pose.covariance.reshape(6, 6)[:2, :2]
        error = np.subtract((point.x, point.y), rig.truth(1, seconds(pose.header.stamp))[:2])
        assert error @ np.linalg.solve(covariance, error) < 5.99


def test_a_primary_asks_for_the_outputs_only_once_it_has_the_standbys_subscribers(tmp_path):
    with ToyFleet(tmp_path) as rig:
        offers = rig.listen(PointCloud2, "/fleet/primary")
        active = rig.publisher(Bool, "/fleet/standby", 1)
        served = rig.publisher(Int32, "/fleet/standby/subscribers", 1)
        rig.node.create_timer(0.05, lambda: active.publish(Bool(data=True)))
        rig.node.create_timer(0.05, lambda: served.publish(Int32(data=2)))
        node = rig.start("localization", fleet=fleet_file(tmp_path), has_standby=True)
        rig.wait(lambda: "with the standby" in node.output, "the standby to be heard")
        rig.spin(0.5)
        assert not offers  # The rig's subscription to the estimates is only one.
        rig.listen(Odometry, "/rover1/odometry/map")
        rig.wait(lambda: offers, "the primary's estimates", timeout=10)
