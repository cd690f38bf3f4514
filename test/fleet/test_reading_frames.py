"""Mounts that come with readings, and poses, through the Localizer."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.framed_robot import (
    RADIO,
    START,
    Listener,
    amcl_pose,
    drive,
    fleet_text,
    level,
    matrix,
    odometry,
    transforms,
    urdf,
    way,
)
from support.localizer_rig import AS_DECLARED, DATUM, Rig

from lbekf_ros import Mount, Readings

STARTED = f"start: {list(START)}"
POSES = "{kind: pose, topic: '/{robot}/pose'}"


def mounted(robot=STARTED, **sections):
    listener = Listener(fleet_text(robot, **sections))
    listener.statics.add("/tf_static", urdf())
    return listener


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_a_mount_from_tf_gives_what_a_declared_one_does():
    declared = Listener(fleet_text(f"antenna_m: {list(RADIO)}, {STARTED}")).follow(drive(1))
    errors = mounted().follow(drive(1))
    assert_allclose(errors, declared, atol=1e-6)
    assert errors[:, 0].max() < 0.06


def test_a_robot_without_a_start_is_within_six_centimetres_after_two_seconds():
    assert rms(mounted("").follow(drive(3.5))[20:, 0]) < 0.06


def test_a_mount_may_come_late():
    listener, steps = Listener(fleet_text(STARTED)), drive(3)
    assert listener.follow(itertools.islice(steps, 15))[-1, 0] > 0.15
    listener.statics.add("/tf_static", urdf())
    assert rms(listener.follow(steps)[5:, 0]) < 0.06


@pytest.mark.parametrize("learn", ["true", "false"])
def test_mounts_outlast_a_new_fleet_file(learn):
    listener, steps = mounted(more=f"filter: {{learn: {learn}}}"), drive(1)
    listener.follow(itertools.islice(steps, 5))
    listener.localizer.reload(listener.localizer.fleet)
    listener.statics.add("/tf_static", transforms(("elsewhere", "rover1/uwb", np.eye(4))))
    assert listener.follow(steps)[:, 0].max() < 0.06


@pytest.mark.parametrize(
    ("robot", "more", "declared"),
    [
        ("antenna_m: [0, 0, 0], ", "", 0.0),
        ("", "calibration: {antenna_forward_m: {value: 0.2}}", 0.2),
        ("", "", RADIO[0]),
    ],
)
def test_the_fleet_file_overrules_tf(robot, more, declared):
    listener = mounted(robot + STARTED, more=more)
    listener.follow(drive(0.3))
    (found,) = (v for v in listener.localizer.calibration() if v.quantity == "antenna_forward_m")
    assert found.declared == pytest.approx(declared)


def test_odometry_that_is_carried_from_some_time_on_makes_no_step():
    listener, camera = Listener(fleet_text(STARTED)), matrix((0.3, 0, 0.2), (0, 0, 0.2))
    for k in range(6):
        if k == 3:
            listener.statics.add("/tf_static", transforms(("base_link", "camera", camera)))
        listener.send(k / 10, "/rover1/odom", odometry(k / 10, camera, "camera"))
        assert max(listener.step(k / 10, level(*START))) < 1e-3


def send(rig, kind, mount, agent="a", peer=None, **values):
    rig.localizer.add(Readings(kind, rig.now, agent, values, peer, mount=mount), rig.now)


def test_a_gps_antenna_is_mounted():
    robots = [{"name": "a", "start": [0, 0, 0], "start_sigma_m": 5, "start_sigma_rad": 0.001}]
    rig = Rig({}, robots=robots, datum=DATUM, filter=AS_DECLARED)
    fix = {"latitude": DATUM["latitude_deg"], "longitude": DATUM["longitude_deg"], "variance": 1e-4}
    for _ in rig.steps(5):
        rig.odometry()
        send(rig, "gps", Mount("gps", (1.0, 0.5, 0.0), (0.0, 0.0, 0.0)), **fix)
    assert_allclose(rig.pose()[:2], [-1.0, -0.5], atol=0.06)


@pytest.mark.parametrize("from_s", [0.0, 0.5])
def test_an_imu_that_lies_on_its_side_leaves_its_robot_level(from_s):
    robots = [{"name": "a", "motion": "inertial", "start": [10, 10, 0]}]
    rig, mount = Rig(robots=robots), Mount("imu", (0.1, 0.0, 0.0), (math.pi / 2, 0.0, 0.0))
    random = np.random.default_rng(0)
    for t in rig.steps(15):
        noisy = random.normal([0, 9.81, 0, 0, 0, 0], 1e-3).tolist()
        sample = dict(zip(("ax", "ay", "az", "wx", "wy", "wz"), noisy))
        send(rig, "imu", mount if t >= from_s else None, **sample)
        rig.ranges((10, 10))
    assert_allclose(rig.localizer.estimates().tilts[0], 0, atol=0.01)
    assert_allclose(rig.pose()[:2], 10, atol=0.06)


def test_two_frames_for_one_radio_are_named():
    rig = Rig()
    for frame, forward in (("front", 0.3), ("rear", -0.3)):
        send(rig, "range", Mount(frame, (forward, 0.0, 0.0), (0.0,) * 3), peer="sw", range=14.0)
    (notice,) = rig.localizer.notices()
    assert "'front' and 'rear'" in notice and "`radios`" in notice


@pytest.mark.parametrize("pose_at_s", [0.0, 0.8])
def test_one_pose_gives_a_parked_robot_its_yaw(pose_at_s):
    listener = mounted("", inputs=[POSES])
    steps = list(drive(1.2, speed=0))
    t, truth, messages = steps[round(10 * pose_at_s)]
    messages["/rover1/pose"] = amcl_pose(t, truth @ level(0.03, -0.02, 0.02))
    distance, turn = listener.follow(steps)[-1]
    assert distance < 0.06 and turn < math.radians(3)


def test_a_pose_in_another_frame_is_refused_by_name():
    listener = mounted(inputs=[POSES])
    steps = list(drive(3.5))
    for t, _, messages in steps:
        messages["/rover1/pose"] = amcl_pose(t, way(t), "rover1/slam_map")
    assert listener.follow(steps)[:, 0].max() < 0.06
    health = listener.localizer.health()
    assert health.refused == {"pose in another frame": len(steps)}
    assert "static transform" in " ".join(health.warnings)
    assert "'rover1/slam_map'" in listener.localizer.notices()[0]


def test_positions_in_another_frame_are_used_and_the_anchors_are_not_blamed():
    rig = Rig({"a1": [0, 0], "a2": [12, 0], "a3": [12, 9]}, robots=[{"name": "a"}])
    warnings = set()
    for _ in rig.steps(30):
        rig.odometry()
        rig.ranges((5, 3))
        values = {"x": 0.0, "y": 0.0, "variance": 0.0025}
        rig.localizer.add(Readings("position", rig.now, "a", values, frame="slam"), rig.now)
        warnings |= set(rig.localizer.health().warnings)
    assert "taken to be the same" in rig.localizer.notices()[0]
    assert "the position input in 'slam' disagrees" in " ".join(warnings)
    assert "anchors'" not in " ".join(warnings)
