"""Logs played over DDS to the live node, from the fleet file that the replay uses."""

import csv
import os
import re
import sys

import numpy as np
import pytest
from sensor_msgs.msg import PointCloud2
from support.generated_logs import CONFIG, EPOCH, FLEET, true_pose, true_range, write_mrclam
from support.recordings import start_of_mrclam
from support.ros_rig import Rig

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import load_fleet
from lbekf_ros.fleet.reports import Status
from lbekf_ros.messages.tables import decode_estimates, decode_table
from lbekf_ros.nodes.player import command
from lbekf_ros.offline.replay.command import replay

MRCLAM = CONFIG / "mrclam.yaml"


def play(folder, fleet, log, *options):
    """The live node's tracked poses, as rows of (id, log time, x, y), and the truth tables."""
    with Rig(folder) as rig:
        tables, truth = (rig.listen(PointCloud2, f"/fleet/{n}") for n in ("estimates", "truth"))
        rig.start("localization", fleet=fleet, use_sim_time="--clock" in options)
        rig.wait(lambda: rig.node.count_publishers("/fleet/estimates"), "the node")
        command = [sys.executable, "-m", "lbekf_ros", "replay", fleet, log, "--publish", *options]
        process = rig.run([str(word) for word in command])
        rig.wait(lambda: process.poll() is not None, "the end of the log", timeout=120)
        assert process.returncode == 0, process.output
    shift = float(re.search(r"stamps \+ (\S+) s", process.output)[1])
    rows = [
        np.column_stack([e.ids, e.stamps - shift, e.poses[:, :2]])[e.status == Status.TRACKING]
        for e in map(decode_estimates, tables)
    ]
    return np.concatenate(rows), truth


def distances_from_replay(folder, fleet, log, live):
    replay(fleet := load_fleet(fleet), log, folder / "out")
    with (folder / "out/estimates.csv").open() as file:
        rows = list(csv.DictReader(file))
    distances = []
    for name, number in zip(fleet.roster.names[: fleet.roster.robot_count], fleet.roster.ids):
        t, x, y = np.array([[r[n] for n in "txy"] for r in rows if r["agent"] == name], float).T
        own = live[(live[:, 0] == number) & (live[:, 1] >= t[0]) & (live[:, 1] <= t[-1])]
        assert len(own) > 10
        gaps = own[:, 2] - np.interp(own[:, 1], t, x), own[:, 3] - np.interp(own[:, 1], t, y)
        distances.append(np.hypot(*gaps))
    return np.concatenate(distances)


def test_a_generated_run_on_the_wall_clock_agrees_with_its_replay(tmp_path):
    log = write_mrclam(tmp_path / "run", 4)
    live, truth = play(tmp_path, MRCLAM, log, "--duration", 3)
    assert np.median(distances_from_replay(tmp_path, MRCLAM, log, live)) < 0.005
    last = decode_table(truth[-1], 100)
    assert last["agent"].tolist() == [1, 2, 3, 4, 5]
    assert last["x"][0] == pytest.approx(true_pose(1, 3)[0], abs=0.02)


def test_a_stretch_of_mrclam_agrees_with_its_replay(tmp_path, datasets):
    log = start_of_mrclam(datasets, tmp_path, 33)
    live, _ = play(tmp_path, MRCLAM, log, "--clock", "--speed", 3)
    distances = distances_from_replay(tmp_path, MRCLAM, log, live)
    # Their steps are out of phase, so one may take up a correction a moment before the other.
    assert len(distances) > 500
    assert np.sqrt(np.mean(distances**2)) < 0.02 and np.quantile(distances, 0.9) < 0.02


def test_a_bag_is_republished_in_its_own_types(tmp_path):
    from support import generated_bags as bags

    fleet = tmp_path / "fleet.yaml"
    fleet.write_text(
        FLEET
        + """
inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: truth, topic: "/{robot}/truth"}
  - {kind: start, topic: fleet/starts}
  - {kind: range, topic: "/{robot}/uwb/{to}", type: sensor_msgs/msg/Range}
"""
    )
    messages = [entry for entry in bags.messages(3) if entry[1] != "/uwb"]
    for t in np.arange(0, 3, 0.1):
        fields = bags.header(EPOCH + t), 0, 0.0, 0.0, 0.0, true_range(1, 6, t)
        messages.append((EPOCH + t, "/rover1/uwb/a6", bags.make("sensor_msgs/Range", *fields)))
    live, _ = play(tmp_path, fleet, bags.write_bag(tmp_path / "bag", messages))
    live = live[live[:, 1] < EPOCH + 2.95]
    errors = [np.hypot(*(true_pose(robot, t - EPOCH)[:2] - np.array(xy))) for robot, t, *xy in live]
    assert len(errors) > 20 and max(errors) < 0.02


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, "LOCALHOST"),
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_DISTRO": "jazzy"}, "LOCALHOST"),
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF"}, "OFF"),
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF", "ROS_DISTRO": "humble"}, "LOCALHOST"),
    ],
)
def test_it_keeps_to_loopback_unless_a_range_was_chosen(tmp_path, monkeypatch, given, expected):
    monkeypatch.setattr(os, "environ", dict(given))
    with pytest.raises(LbekfError, match="cannot read"):
        command.publish(load_fleet(MRCLAM), tmp_path / "absent")
    assert os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == expected


def test_a_speed_needs_the_clock(tmp_path):
    with pytest.raises(LbekfError, match="needs --clock"):
        command.publish(load_fleet(MRCLAM), tmp_path, speed=2)
