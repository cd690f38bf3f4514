"""What frames make of a message's readings, against homogeneous matrices."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.framed_robot import (
    RADIO,
    Listener,
    amcl_pose,
    fleet_text,
    level,
    matrix,
    odometry,
    ranges,
    stamped,
    transforms,
    urdf,
)
from support.generated_bags import STORE, make, table

from lbekf_ros import LbekfError
from lbekf_ros.messages.cdr import read_odometry

OPTICAL = (-math.pi / 2, 0, -math.pi / 2)
CAMERAS = [matrix((0.3, 0.1, 0.5), OPTICAL), matrix((0.1, 0, -0.2), (0, math.pi / 2, 0))]
RANGES = ranges(0, np.eye(4), np.random.default_rng(0), frame="uwb")


def columns(readings, names):
    return np.ravel([readings.values[name] for name in names.split()])


@pytest.mark.parametrize(
    ("topic", "prefix", "tf"),
    [
        ("/tf_static", "rover1/", "shared"),
        ("/tf_static", "/", "shared"),
        ("/rover1/tf_static", "", "namespaced"),
        ("/rover1/tf_static", "rover1/", "namespaced"),
    ],
)
def test_a_mount_is_found_however_the_frames_are_named(topic, prefix, tf):
    listener = Listener(fleet_text(more=f"outputs: {{tf: {tf}}}"))
    message = ranges(0, np.eye(4), np.random.default_rng(0), frame=f"{prefix}uwb")
    assert listener.read("/rover1/uwb", message).mount is None
    listener.statics.add(topic, urdf(prefix))
    assert_allclose(listener.read("/rover1/uwb", message).mount.place_m, RADIO)


@pytest.mark.parametrize(
    ("topic", "links", "loose"),
    [
        ("/rover2/tf_static", [("base_link", "uwb")], ""),
        ("/tf_static", [("map", "base_link"), ("map", "uwb")], ""),
        ("/tf_static", [("chassis", "uwb")], "uwb"),
        ("/tf_static", [("mast", "uwb"), ("uwb", "mast")], "uwb"),
    ],
)
def test_a_frame_that_is_not_on_the_robot_gives_no_mount(topic, links, loose):
    listener = Listener(fleet_text())
    listener.statics.add(topic, transforms(*((*link, matrix(RADIO)) for link in links)))
    readings = listener.read("/rover1/uwb", RANGES)
    assert (readings.mount, readings.frame) == (None, loose)
    listener.localizer.add(readings, 1.0)
    assert any("base_frame" in text for text in listener.localizer.notices()) == bool(loose)


def test_a_faulty_transform_is_named_and_the_others_are_kept():
    listener = Listener(fleet_text())
    message = transforms(("base_link", "gps", np.eye(4)), ("base_link", "uwb", matrix(RADIO)))
    message.transforms[0].transform.rotation.w = 0.0
    with pytest.raises(LbekfError, match="'gps' has a NaN or a zero quaternion"):
        listener.statics.add("/tf_static", message)
    assert_allclose(listener.read("/rover1/uwb", RANGES).mount.place_m, RADIO)


@pytest.mark.parametrize("camera", CAMERAS)
def test_a_cameras_pose_and_twist_are_carried_to_the_base(camera):
    twists = "{kind: twist, topic: '/{robot}/twist', type: nav_msgs/Odometry}"
    listener = Listener(fleet_text(inputs=[twists], more="model: pose3d"))
    listener.statics.add("/tf_static", transforms(("camera", "base_link", np.linalg.inv(camera))))
    tilted, back = matrix((4, 5, 6), (0.1, -0.2, 2.0)), camera[:3, :3].T
    velocity, rates = np.array([1.0, 0.2, 0.3]), np.array([0.1, 0.2, 0.5])
    twist = {"linear": back @ (velocity + np.cross(rates, camera[:3, 3])), "angular": back @ rates}
    message = odometry(0, tilted @ camera, "camera", **twist)
    as_live = read_odometry(bytes(STORE.serialize_cdr(message, message.__msgtype__)))
    plain = listener.read("/rover1/twist", odometry(0, tilted, linear=velocity, angular=rates))
    for one in (message, as_live):
        found = columns(listener.read("/rover1/odom", one), "x y z roll pitch yaw")
        assert_allclose(found, [4, 5, 6, 0.1, -0.2, 2.0])
        assert listener.read("/rover1/twist", one).values == pytest.approx(plain.values)


@pytest.mark.parametrize("frame", [level(3, -1, 2.0), matrix((3, -1, 0.5), OPTICAL)])
def test_a_pose_is_carried_into_the_map(frame):
    slam = "{kind: pose, topic: '/{robot}/slam', type: nav_msgs/Odometry}"
    listener = Listener(fleet_text(inputs=["{kind: pose, topic: '/{robot}/pose'}", slam]))
    links = ("map", "slam", frame), ("base_link", "camera", CAMERAS[0])
    listener.statics.add("/tf_static", transforms(*links))
    pose = np.linalg.inv(frame) @ level(4, 5, -1.0)
    messages = amcl_pose(0, pose, "slam"), odometry(0, pose @ CAMERAS[0], "camera", "slam")
    for topic, message in zip(("/rover1/pose", "/rover1/slam"), messages):
        readings = listener.read(topic, message)
        assert not readings.frame
        assert_allclose(columns(readings, "x y yaw"), [4, 5, -1.0])


def test_a_table_of_poses_is_carried_too():
    listener = Listener(fleet_text(inputs=["{kind: pose, topic: poses}"]))
    listener.statics.add("/tf_static", transforms(("map", "slam", level(1, 0, math.pi / 2))))
    values = {"x": [2], "y": [0], "yaw": [0.5], "variance_x": [4], "variance_y": [1]}
    message = table(0, {"agent": [1]} | values)
    message.header = stamped(0, "slam")
    found = columns(listener.read("/poses", message), "x y yaw variance_y")
    assert_allclose(found, [1, 2, 0.5 + math.pi / 2, 4])


def test_an_imu_in_a_ned_frame_is_not_turned_over_twice():
    listener = Listener(fleet_text(inputs=["{kind: imu, topic: '/{robot}/imu'}"]))
    link = "base_link", "imu_ned", matrix((0.1, 0, 0), (math.pi, 0, 0.5))
    listener.statics.add("/tf_static", transforms(link))
    force, zeros = make("geometry_msgs/Vector3", 0.0, 0.0, -9.81), np.zeros(9)
    parts = make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0), zeros, force, zeros, force, zeros
    readings = listener.read("/rover1/imu", make("sensor_msgs/Imu", stamped(0, "imu_ned"), *parts))
    assert readings.values["az"] == 9.81
    assert_allclose(readings.mount.angles_rad, [0, 0, 0.5], atol=1e-12)
