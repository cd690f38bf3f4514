"""Several antennas on one robot."""

import numpy as np
import pytest
from support.localizer_rig import Rig

from lbekf_ros import Status
from lbekf_ros.arrays import wrap

RING = 0.35 * np.exp(2j * np.pi * np.arange(4) / 4)


def arrayed(robots, anchors, ring=RING):
    radios = [
        {
            "id": f"{robot['name']}-{k}",
            "on": robot["name"],
            "antenna_m": [float(z.real), float(z.imag), 0],
        }
        for robot in robots
        for k, z in enumerate(ring)
    ]
    return Rig(anchors, robots=[robot | {"motion": "free"} for robot in robots], radios=radios)


def read(rig, poses, random, ring=RING):
    """Poses are by name: a complex point, and a yaw."""
    ends = {
        f"{n}-{k}": at + z * np.exp(1j * yaw)
        for n, (at, yaw) in poses.items()
        for k, z in enumerate(ring)
    }
    ends |= {name: complex(*at) for name, at in rig.anchors.items()}
    for a, here in ends.items():
        for b, there in ends.items():
            if "-" in a and a[0] < b[0]:
                rig.send("range", a, b, range=abs(here - there) + random.normal(0, 0.03))


@pytest.mark.parametrize("ring", [RING, RING[::2]])
def test_they_give_a_heading_without_odometry(ring):
    rig = arrayed([{"name": "a"}], {"p": [0, 0], "q": [10, 0], "r": [5, 9]}, ring)
    random = np.random.default_rng(0)
    for t in rig.steps(100):
        read(rig, {"a": (4 + 3j + 0.2 * t, 2 + 0.5 * t)}, random, ring)
    assert rig.localizer.estimates().oriented[0]
    assert np.abs(wrap(rig.pose() - [4 + 0.2 * t, 3, 2 + 0.5 * t])).max() < 0.2


@pytest.mark.parametrize(
    ("ring", "status"), [(RING, Status.TRACKING), (RING[::2], Status.AMBIGUOUS)]
)
def test_only_an_array_with_a_handedness_tells_the_side_of_two_anchors(ring, status):
    rig, random = (
        arrayed([{"name": "a"}], {"p": [0, 0], "q": [6, 0]}, ring * 2),
        np.random.default_rng(0),
    )
    for _ in rig.steps(50):
        read(rig, {"a": (3 + 3j, 1.0)}, random, ring * 2)
    assert rig.status() == status and (status != Status.TRACKING or rig.pose()[1] > 2.5)


@pytest.mark.parametrize("started", [True, False])
def test_robots_that_spin_and_pass_between_each_other_keep_their_shape(started):
    def poses(t):
        return {
            "a": (-3 + 0j, 1.3 * t),
            "b": (3 + 0j, -0.8 * t),
            "c": (3j * np.cos(t / 5), 0.3 * t),
        }

    starts = {name: [at.real, float(at.imag), yaw] for name, (at, yaw) in poses(0.0).items()}
    rig = arrayed([{"name": n, "start": s if started else None} for n, s in starts.items()], {})
    random, errors = np.random.default_rng(0), []
    for t in rig.steps(400):
        if t % 1 == 0:
            read(rig, poses(t), random)
        elif t > 10 and round(10 * t) % 10 == 1:
            (a, yaw), (c, _) = (poses(t - 0.1)[name] for name in "ac")
            ours, theirs = rig.pose("a"), rig.pose("c")
            seen = complex(*(theirs - ours)[:2]) * np.exp(-1j * ours[2])
            errors.append(abs(seen - (c - a) * np.exp(-1j * yaw)))
    assert rig.localizer.estimates().located.all() and np.sqrt(np.mean(np.square(errors))) < 0.4
