"""A node on a robot, alone and beside a central one."""

import signal
import time

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from support.ros_rig import no_shared_memory, start_peer, transforms_heard
from support.toy_fleet import STARTS, ToyFleet, fleet_file

from lbekf_ros.messages.tables import seconds


def test_a_robot_takes_its_frame_from_the_central_node_and_outlasts_that(tmp_path, compiled):
    compiled = compiled | no_shared_memory(tmp_path)
    with ToyFleet(tmp_path) as rig:
        path, poses = fleet_file(tmp_path), rig.listen(Odometry, "/rover1/odometry/map")
        peer = start_peer(rig, compiled)
        central = rig.start("localization", fleet=path, environment=compiled)
        own = rig.start(
            "localization",
            *("-r", "__node:=localization_rover1"),
            fleet=path,
            robot="rover1",
            scope="robot",
            environment=compiled,
        )
        rig.wait(lambda: "rover1 has a node of its own" in central.output, "the claim")
        rig.wait(lambda: "following the central node" in own.output, "the central pose")
        rig.drive()
        rig.wait(lambda: "localization_rover1" in rig.node.get_node_names(), "its name's discovery")
        names = dict(rig.node.get_subscriber_names_and_types_by_node("localization_rover1", "/"))
        assert "/rover1/odom" in names and "/rover2/odom" not in names
        assert rig.node.count_publishers("/fleet/estimates") == 1
        began = time.time()
        rig.spin(1.5)

        central.send_signal(signal.SIGSTOP)
        rig.callback(central.send_signal, signal.SIGCONT)
        rig.wait(lambda: "carrying on alone" in own.output, "the silence")
        alone = time.time()
        rig.wait(lambda: transforms_heard(peer, "rover1/odom")[-1]["stamp"] > alone + 1.5, "TF")
        assert seconds(poses[-1].header.stamp) > alone
        central.send_signal(signal.SIGCONT)
        rig.wait(lambda: own.output.count("following the central") > 1, "the central's return")
        rig.finish(own, keep_playing=True)
        rig.finish(central)

    heard = [t for t in transforms_heard(peer, "rover1/odom") if began + 1 < t["heard"] < alone + 1]
    stamps = np.array([t["stamp"] for t in heard])
    assert (np.diff(stamps) > 0).all()  # The central node's would be dated further ahead.
    sent = np.array([seconds(message.header.stamp) for message in rig.odometry[1]])
    assert (np.abs(stamps[:, None] - 0.25 - sent).min(axis=1) < 1e-5).mean() > 0.25
    assert np.abs(np.array([t["pose"] for t in heard]) - STARTS[1]).max() < 0.3
    assert transforms_heard(peer, "rover2/odom")


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [({"robot": "rover3"}, "unknown robot 'rover3'"), ({"scope": "robot"}, "needs the parameter")],
)
def test_a_wrong_parameter_ends_the_node(tmp_path, parameters, cause):
    with ToyFleet(tmp_path) as rig:
        node = rig.start("localization", fleet=fleet_file(tmp_path), **parameters)
        assert node.wait(40) == 1 and cause in node.output
