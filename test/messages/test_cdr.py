import struct

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.bagged_messages import message, serialized

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.reports import Inertial
from lbekf_ros.messages.cdr import (
    odometry_frames,
    read_imu,
    read_odometry,
    rewrite_odometry,
    transform_frames,
    write_odometry,
    write_transform,
)

NAME = "nav_msgs/msg/Odometry"


def odometry(frame, child):
    numbers = iter(np.random.default_rng(0).normal(size=85))

    def vector(axes="xyz"):
        return dict(zip(axes, numbers))

    pose = {"position": vector(), "orientation": vector("xyzw")}
    twist = {"linear": vector(), "angular": vector()}
    return message(
        NAME,
        header={"stamp": {"sec": -7, "nanosec": 9}, "frame_id": frame},
        child_frame_id=child,
        pose={"pose": pose, "covariance": vector(range(36)).values()},
        twist={"twist": twist, "covariance": vector(range(36)).values()},
    )


def imu(frame):
    numbers = iter(np.random.default_rng(0).normal(size=37))
    parts = {"orientation": "xyzw", "angular_velocity": "xyz", "linear_acceleration": "xyz"}
    return message(
        "sensor_msgs/msg/Imu",
        header={"stamp": {"sec": 7, "nanosec": 9}, "frame_id": frame},
        **{part: dict(zip(axes, numbers)) for part, axes in parts.items()},
        **{f"{part}_covariance": [next(numbers) for _ in range(9)] for part in parts},
    )


def assert_same(ours, theirs):
    if hasattr(ours, "__dict__"):
        for name, value in vars(ours).items():
            assert_same(value, getattr(theirs, name))
    else:
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("little_endian", [True, False])
def test_agrees_with_a_full_decoder_at_every_alignment(little_endian):
    for first, second in np.ndindex(9, 9):
        full = odometry("o" * first, "b" * second)
        assert_same(read_odometry(serialized(full, little_endian)), full)
    for full in (imu("i" * length) for length in range(9)):
        assert_same(read_imu(serialized(full, little_endian)), full)


def test_writes_what_a_full_encoder_does_at_every_alignment():
    covariance, full = np.arange(16.0).reshape(4, 4), np.zeros((6, 6))
    full[np.ix_([0, 1, 2, 5], [0, 1, 2, 5])] = covariance
    full[[3, 4], [3, 4]] = np.pi**2 / 3
    pose = {"position": {"x": 1, "y": 2, "z": 3}, "orientation": {"w": 1}}
    twist = {"linear": {"x": 4, "y": 5, "z": 6}, "angular": {"z": 7}}
    arrays = np.array([9.5]), np.array([[1.0, 2, 3, 0]]), covariance[None], np.array([[4, 5, 6, 7]])
    arrays += (np.array([[0.1, 0.2, 0.3, 0.4]]),)
    for first, second in np.ndindex(9, 9):
        frame, child = "m" * first, "é" + "b" * second
        expected = message(
            NAME,
            header={"stamp": {"sec": 9, "nanosec": 500_000_000}, "frame_id": frame},
            child_frame_id=child,
            pose={"pose": pose, "covariance": full.ravel()},
            twist={"twist": twist, "covariance": np.diag([0.1, 0.2, 0.3, 1e4, 1e4, 0.4]).ravel()},
        )
        assert write_odometry([odometry_frames(frame, child)], *arrays) == [serialized(expected)]


@pytest.mark.parametrize(
    ("read", "full"), [(read_odometry, odometry("odom", "base_link")), (read_imu, imu("imu_link"))]
)
def test_bad_bytes_are_refused(read, full):
    data = serialized(full)
    too_long = data[:12] + struct.pack("<I", 2**32 - 1) + data[16:]
    for bad in [too_long, b"\0\7" + data[2:], *(data[:length] for length in range(len(data)))]:
        with pytest.raises(LbekfError):
            read(bad)


def test_a_tilted_pose_has_its_twist_in_the_tilted_frame():
    poses, twists = np.array([[1.0, 2, 3, 2]]), np.array([[0, 0, 1.0, 0]])
    frames, tilts = [odometry_frames("map", "base")], np.array([[0, 0.5]])
    (data,) = write_odometry(frames, np.ones(1), poses, np.eye(4)[None], twists, 1 + twists, tilts)
    found = read_odometry(data)
    turn = Rotation.from_quat(list(vars(found.pose.pose.orientation).values()))
    np.testing.assert_allclose(turn.as_euler("xyz"), [0, 0.5, 2], atol=1e-12)
    velocity = turn.apply(list(vars(found.twist.twist.linear).values()))
    np.testing.assert_allclose(velocity, [0, 0, 1], atol=1e-12)
    own = np.reshape(found.twist.covariance, (6, 6))[:3, :3]
    tilt = Rotation.from_euler("y", 0.5).as_matrix()
    np.testing.assert_allclose(tilt @ own @ tilt.T, np.diag([1, 1, 2]), atol=1e-12)


def test_an_imu_adds_rates_and_variances_which_outlast_a_new_pose():
    imu = Inertial(np.array([0.1, 0.2, 0.3]), 1e-4, np.eye(6), np.zeros(6))
    variances = np.array([[0.01, 0.01, 1e4, 0.02]])
    arrays = np.ones(1), np.ones((1, 4)), np.eye(4)[None], np.ones((1, 4)), variances
    (data,) = write_odometry([odometry_frames("map", "b")], *arrays, np.full((1, 2), 0.1), [imu])
    assert list(vars(read_odometry(data).twist.twist.angular).values()) == [0.1, 0.2, 0.3]
    found = read_odometry(rewrite_odometry(data, 7.5, range(7), range(7, 13)))
    parts = found.header.stamp, *vars(found.pose.pose).values(), *vars(found.twist.twist).values()
    assert [n for part in parts for n in vars(part).values()] == [7, 500_000_000, *range(13)]
    assert found.pose.covariance[::7] == (1, 1, 1, 1e-4, 1e-4, 1)
    assert found.twist.covariance[::7] == pytest.approx([0.01, 0.01, 1e4, *[0.02] * 3], rel=0.02)


def test_writes_a_transform_as_a_full_encoder_does_at_every_alignment():
    pose = {"translation": dict(zip("xyz", range(3))), "rotation": dict(zip("xyzw", range(3, 7)))}
    for first, second in np.ndindex(9, 9):
        header = {"stamp": {"sec": 9, "nanosec": 500_000_000}, "frame_id": "o" * first}
        transform = {"header": header, "child_frame_id": "b" * second, "transform": pose}
        expected = serialized(message("tf2_msgs/msg/TFMessage", transforms=[transform]))
        assert (
            write_transform(transform_frames("o" * first, "b" * second), 9.5, range(7)) == expected
        )
