"""A bag's static transforms, in `init` and in a replay."""

import numpy as np
import pytest
from support.framed_robot import (
    RADIO,
    START,
    bag_entries,
    error_at,
    fleet_text,
    matrix,
    odometry,
    stamped,
    transforms,
)
from support.generated_bags import make, table, write_bag
from support.generated_logs import EPOCH

from lbekf_ros import load_fleet, parse_fleet
from lbekf_ros.offline.init.command import init
from lbekf_ros.offline.replay.playback import playing


def first_file(folder, entries):
    init(write_bag(folder / "bag", entries), folder / "fleet.yaml")
    return load_fleet(folder / "fleet.yaml"), (folder / "fleet.yaml").read_text()


def test_a_replay_has_the_mounts_from_its_first_step(tmp_path):
    fleet = parse_fleet(fleet_text(f"start: {list(START)}"))
    with playing(fleet, write_bag(tmp_path / "bag", bag_entries(2)), "test") as playback:
        poses = [playback.localizer.estimates() for _ in playback.steps()]
    assert len(poses) >= 20 and not playback.notices
    assert max(error_at(one.stamps[0], *one.poses[0, :2]) for one in poses) < 0.06


def test_init_writes_a_radios_mount(tmp_path):
    fleet, text = first_file(tmp_path, bag_entries(0.5, "/rover1/tf_static", ""))
    assert fleet.robots[0].antenna_m == RADIO
    assert "Left out" not in text


def test_init_writes_each_robots_own_mounts(tmp_path):
    zeros, still = np.zeros(9), make("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
    force = make("geometry_msgs/Vector3", 0.0, 0.0, -9.81)
    parts = make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0), zeros, still, zeros, force, zeros
    entries = [("/drone3/imu", make("sensor_msgs/Imu", stamped(0, "drone3/imu"), *parts))]
    links = [("drone3/base_link", "drone3/imu", matrix((0, 0, 0.1), (3.0, 0, 1.0)))]
    entries += [(f"/{name}/odom", odometry(0, np.eye(4), "")) for name in ("rover1", "rover2")]
    radios = [("rover1", 11, 0.3), ("rover1", 12, -0.3), ("rover2", 21, 0.2), ("drone3", 31, 0.0)]
    for robot, radio, forward in radios:
        message = table(EPOCH, {"from": [radio] * 2, "to": [100, 101], "range": [5.0, 6.0]})
        message.header = stamped(0, f"uwb{radio}")
        entries.append((f"/{robot}/uwb", message))
        links.append((f"{robot}/base_link", f"uwb{radio}", matrix((forward, 0, 0))))
    entries.append(("/tf_static", transforms(*links)))
    fleet, text = first_file(tmp_path, [(EPOCH, *entry) for entry in entries])
    roster = fleet.roster
    assert [roster.arm[roster.devices.find(k), 0] for _, k, _ in radios] == [0.3, -0.3, 0.2, 0]
    assert roster.imu_mount[roster.slot("drone3")] == pytest.approx([3.0, 0, 1.0])
    assert "reads gravity along" not in text
