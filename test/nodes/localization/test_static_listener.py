"""Mounts by the real `/tf_static`, which a bag's player latches."""

import sys

import numpy as np
from sensor_msgs.msg import PointCloud2
from support.framed_robot import START, bag_entries, error_at, fleet_text
from support.generated_bags import write_bag
from support.generated_logs import EPOCH
from support.ros_rig import Rig

from lbekf_ros.messages.tables import decode_estimates


def test_a_radio_that_is_mounted_only_in_a_robots_tf_static(tmp_path, compiled):
    (fleet := tmp_path / "fleet.yaml").write_text(fleet_text(f"start: {list(START)}"))
    bag = write_bag(tmp_path / "bag", bag_entries(3, "/rover1/tf_static", ""))
    with Rig(tmp_path) as rig:
        tables = rig.listen(PointCloud2, "/fleet/estimates")
        node = rig.start("localization", fleet=fleet, use_sim_time=True, environment=compiled)
        rig.wait(lambda: rig.node.count_publishers("/fleet/estimates"), "the node")
        command = [sys.executable, "-m", "lbekf_ros", "replay", fleet, bag, "--publish", "--clock"]
        player = rig.run(command, compiled)
        rig.wait(lambda: player.poll() is not None, "the end of the bag")
        assert player.returncode == 0, player.output
        assert node.stop() == 0, node.output
    poses = [e for e in map(decode_estimates, tables) if len(e.ids) and 1 < e.time - EPOCH < 3]
    errors = [error_at(e.stamps[0], *e.poses[0, :2]) for e in poses]
    assert len(errors) > 5 and np.sqrt(np.mean(np.square(errors))) < 0.06
