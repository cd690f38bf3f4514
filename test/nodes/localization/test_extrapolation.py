"""An inertial robot between steps: against a flight in closed form, and over real DDS."""

import dataclasses
import math
import time

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, PointCloud2
from support.ros_rig import Rig, start_peer, transforms_heard

from benchmarks import flights
from lbekf_ros import Localizer, parse_fleet
from lbekf_ros.fleet.reports import Inertial
from lbekf_ros.messages.outgoing import table_message, time_message
from lbekf_ros.messages.tables import seconds
from lbekf_ros.nodes.localization.extrapolation import Extrapolation

ARM, BIAS = (0.3, -0.2, 0.1), np.array([0.2, -0.1, 0.3, 0.01, 0.02, -0.03])


def started(model="pose3d"):
    """Drone 1 as it truly is at time 0, with an odom frame elsewhere, and an IMU in g."""
    text = flights.fleet_text(1, {"imu_m": list(ARM)}).replace("pose3d", model)
    fleet, zero = parse_fleet(text), np.zeros(1)
    pose, velocity = flights.poses(1, zero), flights.poses(1, zero, 1)[:, :3]
    matrix = np.diag([9.81] * 3 + [1.0] * 3)
    estimates = dataclasses.replace(
        Localizer(fleet).estimates(),
        names=["drone1"],
        stamps=zero,
        poses=pose[:, [0, 1, 2, 5]] * [1, 1, model == "pose3d", 1],
        tilts=pose[:, 3:5],
        twists=Rotation.from_euler("z", -pose[0, 5]).apply(velocity),
        odometry=np.array([[1.0, -2.0, 0.0, 2.5]]),
        inertial={"drone1": Inertial(flights.samples(1, zero)[0, 3:], 1e-4, matrix, -BIAS)},
    )
    return Extrapolation(fleet, estimates, 0)


def fly(now, times):
    for stamp, sample in zip(times, flights.samples(1, times, ARM) + BIAS):
        assert now.advance(stamp, sample / np.repeat([9.81, 1], 3))


def test_it_follows_a_flight_with_the_imu_off_centre():
    now, times = started(), np.arange(1, 61) / 200
    assert now.in_odom()[:3] == pytest.approx([1, -2, 0])
    fly(now, times)
    attitude = flights.attitudes(1, times)[-1]
    assert now.in_map()[:3] == pytest.approx(flights.poses(1, times)[-1, :3], abs=1e-3)
    assert (attitude.inv() * Rotation.from_quat(now.in_map()[3:])).magnitude() < 1e-4
    velocity = attitude.inv().apply(flights.poses(1, times, 1)[-1, :3])
    assert now.twist() == pytest.approx([*velocity, *flights.samples(1, times)[-1, 3:]], abs=0.01)


def test_a_planar_robot_stays_in_its_plane():
    now, times = started("pose2d"), np.arange(1, 61) / 200
    fly(now, times)
    assert now.in_map()[:3] == pytest.approx([*flights.poses(1, times)[-1, :2], 0], abs=1e-3)


@pytest.mark.parametrize(
    ("stamp", "value"), [(0.0, 0.0), (5.0, 0.0), (0.01, math.nan), (0.01, math.inf), (0.01, 40.0)]
)
def test_a_bad_sample_moves_nothing(stamp, value):
    now = started()
    for axis in (0, 5):
        assert not now.advance(stamp, np.eye(6)[2] + np.where(np.arange(6) == axis, value, 0))
    assert now.in_map() == started().in_map()


def numbers(field, axes="xyz"):
    return np.array([getattr(field, axis) for axis in axes])


def test_every_sample_gets_a_pose_and_transforms_that_compose_to_it(tmp_path, compiled):
    path = tmp_path / "fleet.yaml"
    outputs = {"at_odometry_rate": True, "tf_except": ["drone2"]}
    inputs = [{"kind": kind, "topic": "/{robot}/imu"} for kind in ("imu", "heading")]
    inputs.append({"kind": "range", "topic": "ranges"})
    path.write_text(flights.fleet_text(2, inputs=inputs, outputs=outputs))
    with Rig(tmp_path) as rig:
        imus = {k: rig.node.create_publisher(Imu, f"/drone{k}/imu", 100) for k in (1, 2)}
        radios = rig.node.create_publisher(PointCloud2, "/ranges", 20)
        poses = rig.listen(Odometry, "/drone1/odometry/map")
        rig.start("localization", fleet=path, environment=compiled)
        peer = start_peer(rig, compiled)
        rig.wait(radios.get_subscription_count, "the node")
        began, sent = time.time(), []

        def play():
            while (elapsed := len(sent) / 50) < time.time() - began:
                sent.append(began + elapsed)
                for k, publisher in imus.items():
                    message, (sample,) = Imu(), flights.samples(k, np.array([elapsed])).tolist()
                    a, w = message.linear_acceleration, message.angular_velocity
                    a.x, a.y, a.z, w.x, w.y, w.z = sample
                    q, (turn,) = message.orientation, flights.attitudes(k, [elapsed]).as_quat()
                    q.x, q.y, q.z, q.w = turn.tolist()
                    message.header.stamp = time_message(sent[-1])
                    publisher.publish(message)
                    if len(sent) % 5 == 0:
                        (ranges,) = flights.ranges(k, np.array([elapsed]))
                        table = {"from": k, "to": flights.ANCHOR_IDS, "range": ranges}
                        radios.publish(table_message(table, sent[-1], ""))

        rig.node.create_timer(0.02, play)
        rig.wait(lambda: poses and poses[-1].pose.covariance[35] < 0.03, "a heading")
        rig.wait(lambda: len(transforms_heard(peer, "drone1/base_link")) > 5, "transforms")
        first = len(poses)
        rig.wait(lambda: len(poses) > first + 50, "poses")
        poses = poses[first : first + 50]
        stamps = np.array([seconds(pose.header.stamp) for pose in poses])
        last = stamps[-1] + 0.5
        rig.wait(lambda: transforms_heard(peer, "drone1/odom")[-1]["stamp"] > last, "the last")

    assert np.diff(stamps).min() > 0 and np.median(np.diff(stamps)) == pytest.approx(0.02, rel=0.01)
    frames = {(t["parent"], t["child"]) for t in transforms_heard(peer)}
    assert frames == {("map", "drone1/odom"), ("drone1/odom", "drone1/base_link")}
    own = {round(t["stamp"] - began, 3): t for t in transforms_heard(peer, "drone1/base_link")}
    for elapsed, message in zip(stamps - began, poses):
        pose, twist, at = message.pose.pose, message.twist.twist, np.array([elapsed])
        place, attitude = (
            numbers(pose.position),
            Rotation.from_quat(numbers(pose.orientation, "xyzw")),
        )
        assert place == pytest.approx(flights.poses(1, at)[0, :3], abs=0.3)
        assert (attitude.inv() * flights.attitudes(1, at)[0]).magnitude() < 0.4
        assert attitude.apply(numbers(twist.linear)) == pytest.approx(
            flights.poses(1, at, 1)[0, :3], abs=0.7
        )
        assert numbers(twist.angular) == pytest.approx(flights.samples(1, at)[0, 3:], abs=0.05)
        assert 0 < min(message.twist.covariance[::7]) <= max(message.twist.covariance[::7]) < 10
        # Some step's transform takes this sample's pose in the odom frame to that in the map.
        child, misses = own[round(elapsed, 3)], []
        for parent in transforms_heard(peer, "drone1/odom"):
            turn = Rotation.from_quat(parent["quaternion"])
            angle = (attitude.inv() * turn * Rotation.from_quat(child["quaternion"])).magnitude()
            misses.append(angle + math.dist(parent["place"] + turn.apply(child["place"]), place))
        assert min(misses) < 1e-6
