"""Two inertial drones and a bare tag, over real DDS and with compiled messages."""

import math
import time

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, PointCloud2
from support.ros_rig import Rig, start_peer, transforms_heard

from benchmarks import flights
from lbekf_ros.messages.outgoing import table_message, time_message
from lbekf_ros.messages.tables import seconds

IMU_HZ, SETTLING_S = 50, 6
FLEET = flights.fleet_text(
    2,
    robots=[
        {"name": "drone{id}", "ids": "1..2", "motion": "inertial"},
        {"name": "tag", "ids": 3, "motion": "free"},
    ],
    inputs=[
        *({"kind": kind, "topic": "/{robot}/imu", "robots": "1..2"} for kind in ("imu", "heading")),
        {"kind": "range", "topic": "ranges"},
    ],
    rate_hz=5,
    outputs={"at_odometry_rate": True, "tf_except": ["drone2"]},
)


def take_off(rig):
    """Play the flights from when the node listens, and return that time."""
    imus = {k: rig.node.create_publisher(Imu, f"/drone{k}/imu", 100) for k in (1, 2)}
    radios = rig.node.create_publisher(PointCloud2, "/ranges", 20)
    rig.wait(radios.get_subscription_count, "the node")
    times = np.arange(120 * IMU_HZ) / IMU_HZ
    rows = {
        k: np.hstack([flights.samples(k, times), flights.attitudes(k, times).as_quat()])
        for k in imus
    }
    began, sent, message = time.time(), 0, Imu()
    a, w, q = message.linear_acceleration, message.angular_velocity, message.orientation

    def play():
        nonlocal sent
        while (stamp := began + times[sent]) < time.time():
            message.header.stamp = time_message(stamp)
            for k, publisher in imus.items():
                a.x, a.y, a.z, w.x, w.y, w.z, q.x, q.y, q.z, q.w = rows[k][sent].tolist()
                publisher.publish(message)
            for k in (1, 2, 3) if sent % 5 == 0 else ():
                (ranges,) = flights.ranges(k, times[[sent]])
                table = {"from": k, "to": flights.ANCHOR_IDS, "range": ranges}
                radios.publish(table_message(table, stamp, ""))
            sent += 1

    rig.node.create_timer(1 / IMU_HZ, play)
    return began


def numbers(field, axes="xyz"):
    return np.array([getattr(field, axis) for axis in axes])


def states(messages, began):
    """Their times, positions, attitudes, velocities in the map, and rates."""
    poses, twists = [m.pose.pose for m in messages], [m.twist.twist for m in messages]
    attitudes = Rotation.from_quat([numbers(pose.orientation, "xyzw") for pose in poses])
    return (
        np.array([seconds(m.header.stamp) for m in messages]) - began,
        np.array([numbers(pose.position) for pose in poses]),
        attitudes,
        attitudes.apply([numbers(twist.linear) for twist in twists]),
        np.array([numbers(twist.angular) for twist in twists]),
    )


def rms(errors):
    return math.sqrt(np.mean(np.square(errors)))


def test_each_sample_gets_a_full_pose_and_its_transforms_and_a_tag_its_velocity(tmp_path, compiled):
    (tmp_path / "fleet.yaml").write_text(FLEET)
    with Rig(tmp_path) as rig:
        poses, tags = (rig.listen(Odometry, f"/{name}/odometry/map") for name in ("drone1", "tag"))
        rig.start("localization", fleet=tmp_path / "fleet.yaml", environment=compiled)
        peer = start_peer(rig, compiled)
        began = take_off(rig)
        rig.wait(lambda: poses and len(transforms_heard(peer, "drone1/base_link")) > 50, "TF")
        rig.wait(lambda: time.time() > began + SETTLING_S, "the estimates to settle")
        poses.clear()
        tags.clear()
        rig.wait(lambda: len(poses) > 60 and len(tags) > 5, "poses")
        poses = poses[10:60]
        last = seconds(poses[-1].header.stamp)
        rig.wait(lambda: transforms_heard(peer, "drone1/base_link")[-1]["stamp"] > last, "the last")

    times, _, _, velocities, _ = states(tags, began)
    truth = flights.poses(3, times, 1)[:, :3]
    assert rms(velocities - truth) < 0.7 * rms(truth)
    assert min(tags[-1].twist.covariance[::7]) > 0

    times, places, attitudes, velocities, rates = states(poses, began)
    assert np.diff(times).min() == pytest.approx(1 / IMU_HZ, rel=0.01)
    assert rms(places - flights.poses(1, times)[:, :3]) < 0.2
    assert rms((attitudes.inv() * flights.attitudes(1, times)).magnitude()) < 0.2
    assert rms(velocities - flights.poses(1, times, 1)[:, :3]) < 0.4
    assert rms(rates - flights.samples(1, times)[:, 3:]) < 0.03
    for covariance in (poses[-1].pose.covariance, poses[-1].twist.covariance):
        assert 0 < min(covariance[::7]) <= max(covariance[::7]) < 3

    frames = {(t["parent"], t["child"]) for t in transforms_heard(peer)}
    assert frames == {("map", "drone1/odom"), ("drone1/odom", "drone1/base_link")}
    children = {round(t["stamp"] - began, 3): t for t in transforms_heard(peer, "drone1/base_link")}
    parents = transforms_heard(peer, "drone1/odom")
    turns, origins = (
        Rotation.from_quat([t["quaternion"] for t in parents]),
        [t["place"] for t in parents],
    )
    for k, child in enumerate(children[round(elapsed, 3)] for elapsed in times):
        # Some step's transform takes the sample's pose in the odom frame to that in the map.
        angles = (attitudes[k].inv() * turns * Rotation.from_quat(child["quaternion"])).magnitude()
        distances = np.linalg.norm(turns.apply(child["place"]) + origins - places[k], axis=1)
        assert (angles + distances).min() < 1e-6
