"""Per-robot poses and TF, over real DDS and with compiled messages."""

import importlib.util
import math

import pytest
from nav_msgs.msg import Odometry
from support.ros_rig import start_peer, transforms_heard
from support.toy_fleet import ToyFleet, compose, fleet_file

from lbekf_ros.messages.rotations import yaw_of
from lbekf_ros.messages.tables import seconds

VENDOR = (
    "{kind: range, topic: /uwb, type: vendor_msgs/msg/UwbRanges, unit: mm, "
    "fields: {from: tag_id, to: 'ranges[].peer_id', range: 'ranges[].distance_mm'}}"
)


def planar(pose):
    q = pose.orientation
    return pose.position.x, pose.position.y, yaw_of(q.x, q.y, q.z, q.w)


@pytest.mark.parametrize(
    ("convention", "topics", "frames"),
    [
        ("shared", ["/tf", "/tf"], ["rover1/odom", "rover2/odom"]),
        ("namespaced", ["/rover1/tf", "/rover2/tf"], ["odom", "odom"]),
    ],
)
def test_vendor_ranges_give_tf_that_composes_to_the_pose(
    tmp_path, compiled, convention, topics, frames
):
    path = fleet_file(tmp_path, [VENDOR], f"outputs: {{tf: {convention}}}")
    # Only the vendor's ranges can take this error out of the start.
    path.write_text(path.read_text().replace("start: [3, 2,", "start: [3.5, 1.6,"))
    with ToyFleet(tmp_path) as rig:
        poses = {robot: rig.listen(Odometry, f"/rover{robot}/odometry/map") for robot in (1, 2)}
        node = rig.start("localization", fleet=path, environment=compiled)
        peer = start_peer(rig, compiled)
        rig.drive()
        rig.wait(lambda: all(topic in peer.output for topic in topics), "transforms")
        rig.spin(1.5)
        assert rig.is_tracking()
        rig.finish(node)
        peer.stop()

    heard = transforms_heard(peer)
    assert {(t["topic"], t["parent"], t["child"]) for t in heard} == {
        (topic, "map", frame) for topic, frame in zip(topics, frames)
    }
    for robot, topic, frame in zip(poses, topics, frames):
        own = [t for t in heard if (t["topic"], t["child"]) == (topic, frame)]
        # A lookup at the newest odometry stamp needs a transform that is dated no earlier.
        assert all(t["stamp"] > t["heard"] for t in own[len(own) // 2 :])
        pose = poses[robot][-3]
        stamp = seconds(pose.header.stamp)
        odometry = min(rig.odometry[robot], key=lambda m: abs(seconds(m.header.stamp) - stamp))
        transform = next(t for t in own if t["stamp"] - 0.5 >= stamp - 1e-6)
        composed, published = (
            compose(transform["pose"], planar(odometry.pose.pose)),
            planar(pose.pose.pose),
        )
        assert composed[:2] == pytest.approx(published[:2], abs=0.005)
        assert math.remainder(composed[2] - published[2], math.tau) == pytest.approx(0, abs=0.005)
        assert (pose.header.frame_id, pose.child_frame_id) == ("map", frame[:-4] + "base_link")
        assert min(*pose.pose.covariance[::7], *pose.twist.covariance[::7]) > 0


def test_poses_at_the_odometry_rate_skip_its_faults(tmp_path):
    def spoil(robot, odometry):
        if len(rig.odometry[robot]) % 10 == 0:
            odometry.pose.pose.position.y = math.nan

    path = fleet_file(tmp_path, more="rate_hz: 4\noutputs: {at_odometry_rate: true}")
    with ToyFleet(tmp_path) as rig:
        poses = rig.listen(Odometry, "/rover1/odometry/map")
        node = rig.start("localization", fleet=path)
        rig.drive()
        rig.wait(lambda: poses)
        rig.edit, steps = spoil, len(rig.tables)
        rig.wait(lambda: len(poses) > 30)
        assert len(poses) > 2 * (len(rig.tables) - steps)
        stamps = [seconds(pose.header.stamp) for pose in poses[3:]]
        assert stamps == sorted(set(stamps))
        for stamp, pose in zip(stamps, poses[3:]):
            assert planar(pose.pose.pose)[:2] == pytest.approx(rig.truth(1, stamp)[:2], abs=0.05)
        absent = importlib.util.find_spec("tf2_msgs") is None
        assert node.output.count("tf2_msgs is not installed") == absent
        rig.finish(node)
