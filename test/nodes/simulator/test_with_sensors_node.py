"""The simulator and sensors nodes, as processes on real DDS."""

import math

import numpy as np
import pytest
from support.ros_rig import Rig, start_peer, transforms_heard
from support.scenarios import EPOCH, SCENARIOS, run, values

from lbekf_ros.fleet.readings import COLUMNS
from lbekf_ros.messages.rotations import tilt_of
from lbekf_ros.messages.tables import decode_table, seconds
from lbekf_ros.simulation.scenario import load_scenario
from lbekf_ros.simulation.world import World

ROVERS = SCENARIOS / "rovers.yaml"


def test_readings_follow_the_seeded_truth_and_a_late_listener_gets_fresh_starts(tmp_path):
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import NavSatFix, PointCloud2

    from lbekf_ros.messages.outgoing import table_message
    from lbekf_ros.nodes.common.runtime import LATCHED_QOS

    with Rig(tmp_path) as rig:
        truths = rig.listen(PointCloud2, "/fleet/truth")
        ranges = rig.listen(PointCloud2, "/fleet/ranges")
        odometry = rig.listen(Odometry, "/rover30/odom")
        fixes = rig.listen(NavSatFix, "/rover5/fix")
        nodes = [rig.start(name, fleet=ROVERS, seed=7) for name in ("simulator", "sensors")]
        rig.wait(lambda: truths and len(ranges) >= 3 and odometry and fixes, "readings")

        intruder = rig.node.create_publisher(PointCloud2, "/fleet/truth", 10)
        rig.wait(lambda: intruder.get_subscription_count() == 2, "the sensors' subscription")
        intruder.publish(table_message({"agent": [1]}, 1.0, "map"))
        rig.wait(lambda: "no column 'x'" in nodes[1].output, "a complaint")

        subscribed = seconds(ranges[-1].header.stamp)
        starts = rig.listen(PointCloud2, "/fleet/starts", LATCHED_QOS)
        rig.wait(lambda: starts, "starts")
        moment = starts[0].header.stamp
        [truth] = rig.wait(lambda: [m for m in truths if m.header.stamp == moment], "their truth")
        for messages in (ranges, odometry, fixes):
            rig.wait(lambda found=messages: moment in [m.header.stamp for m in found], "its stamp")
        assert [node.stop() for node in nodes] == [0, 0]
        assert not any("Traceback" in node.output for node in nodes)

    assert min(*odometry[-1].pose.covariance[::7], *odometry[-1].twist.covariance[::7]) > 0
    assert seconds(moment) > subscribed and len(starts) == 1
    truth, start = decode_table(truth, 30), decode_table(starts[0], 30)
    assert np.std(start["x"] - truth["x"]) == pytest.approx(0.5, rel=0.5)
    world = World(load_scenario(ROVERS), seed=7)
    while world.truth.time < truth["elapsed"][0]:
        world.step(0.1)
    assert np.array_equal(world.truth.poses[:, 0], truth["x"])


ARRAY = """
robots: {name: drone, ids: 1}
anchors: {name: mast, ids: 2, position: [1, 1, 1]}
radios: [{id: 11, on: drone}, {id: SECOND, on: drone, antenna_m: [0.3, 0, 0]}]
model: pose3d
inputs: [{kind: range, topic: ranges}, {kind: odometry, topic: "/{robot}/odom"}]
simulation: {size_m: [5, 5, 5], sway: {angle_rad: 0.3}}
"""


def test_ranges_name_their_radios_and_odometry_is_tilted(tmp_path):
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import PointCloud2

    (path := tmp_path / "fleet.yaml").write_text(ARRAY.replace("SECOND", "0x1A"))
    with Rig(tmp_path) as rig:
        ranges, odometry = rig.listen(PointCloud2, "/ranges"), rig.listen(Odometry, "/drone/odom")
        for name in ("simulator", "sensors"):
            rig.start(name, fleet=path)
        rig.wait(lambda: ranges and odometry, "readings")
    turn = odometry[0].pose.pose.orientation
    assert 0 < np.abs(tilt_of(turn.x, turn.y, turn.z, turn.w)).max() <= 0.3
    table = decode_table(ranges[0], 2)
    assert (table["from"].tolist(), table["to"].tolist()) == ([11, 26], [2, 2])


def test_imu_samples_and_differences_are_those_of_the_seeded_world(tmp_path):
    from sensor_msgs.msg import Imu, PointCloud2

    path = tmp_path / "fleet.yaml"
    quiet = "sensors: {imu: {sigma_m_s_per_root_s: 1e-5, sigma_rad_per_root_s: 1e-6}}"
    path.write_text(f"{(SCENARIOS / 'mixed.yaml').read_text()}{quiet}")
    with Rig(tmp_path) as rig:
        truths, tdoa = (rig.listen(PointCloud2, f"/fleet/{name}") for name in ("truth", "tdoa"))
        samples = rig.listen(Imu, "/inertial5/imu", 500)
        for name in ("simulator", "sensors"):
            rig.start(name, fleet=path)
        rig.wait(lambda: truths[1:] and tdoa and len(samples) > 60, "readings")
    assert decode_table(tdoa[0], 99).keys() == {"from", "to", "minus", "difference"}
    assert np.diff([seconds(m.header.stamp) for m in samples]) == pytest.approx(0.005, abs=1e-5)
    truth, last = decode_table(truths[-1], 99), samples[-1]
    then = run(load_scenario(path), round(truth["elapsed"][0] * 10))[-1][0]
    assert truth["pitch"] == pytest.approx(then.tilts[:, 1], abs=1e-6)
    assert truth["pitch"][2:].any() and not truth["pitch"][:2].any()  # One at a cruise is level.
    elapsed = truth["elapsed"][0] + seconds(last.header.stamp) - seconds(truths[-1].header.stamp)
    imu = run(load_scenario(path), math.ceil(elapsed * 10 - 0.01))[-1][1]["imu"]
    mine = (imu.agent == 5) & (np.abs(imu.stamp - EPOCH - elapsed) < 1e-4)
    sent = [getattr(v, k) for v in (last.linear_acceleration, last.angular_velocity) for k in "xyz"]
    assert sent == pytest.approx(values(imu, *COLUMNS["imu"])[mine][0], abs=0.05)
    assert last.orientation_covariance[0] == -1


def test_an_antenna_that_no_table_can_name_is_refused(tmp_path):
    (path := tmp_path / "fleet.yaml").write_text(ARRAY.replace("SECOND", "DW0C3A"))
    with Rig(tmp_path) as rig:
        process = rig.start("sensors", fleet=path)
        assert process.wait(40) == 1
        [line] = process.output.splitlines()
        assert "'DW0C3A' has a place or an offset of its own" in line


def test_the_tf_tree_is_whole(tmp_path, compiled):
    names = "simulator", "sensors", "localization", "visualizer"
    tree = {("map", "fleet_view"), ("map", "truck8/odom"), ("truck8/odom", "truck8/base_link")}
    with Rig(tmp_path) as rig:
        peer = start_peer(rig, compiled)
        for name in names:
            rig.start(name, fleet=SCENARIOS / "tunnel.yaml", environment=compiled)
        rig.wait(lambda: tree <= {(t["parent"], t["child"]) for t in transforms_heard(peer)}, "TF")
        rig.spin(0.5)
    stamps = [each["stamp"] for each in transforms_heard(peer, "truck8/base_link")]
    assert len(stamps) > 1 and (np.diff(stamps) > 0).all()


@pytest.mark.parametrize(
    ("name", "parameters", "cause"),
    [
        ("simulator", {}, "the parameter fleet"),
        ("sensors", {"fleet": "absent.yaml"}, "absent.yaml"),
    ],
)
def test_a_missing_scenario_gets_one_line(tmp_path, name, parameters, cause):
    with Rig(tmp_path) as rig:
        process = rig.start(name, **parameters)
        assert process.wait(40) == 1
        [line] = process.output.splitlines()
        assert cause in line
