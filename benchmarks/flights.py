"""Drones that weave about a hall, and what their IMUs and radios read, all in closed form."""

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from lbekf_ros.arrays import Floats
from lbekf_ros.estimation.inertial import GRAVITY

ANCHORS = np.array(
    [(0, 0, 0), (12, 0, 5), (12, 12, 0), (0, 12, 5), (6, 0, 1), (6, 12, 4)], dtype=float
)
ANCHOR_IDS = np.arange(101, 107)
# Of x, y, z, roll, pitch and yaw, each of which follows a sine.
_CENTRE, _REACH = np.array([6, 6, 2.5, 0, 0, 0]), np.array([2, 2, 0.5, 0.3, 0.3, 1])
_PACE_RAD_S = np.array([1.1, 1.4, 0.9, 1.7, 1.3, 0.5])


def fleet_text(count: int, robot: dict | None = None, **sections: object) -> str:
    """The fleet file of drones 1 to `count`, which have the keys of `robot` too."""
    drones = {"name": "drone{id}", "ids": f"1..{count}", "motion": "inertial"}
    anchors = [
        {"name": f"anchor{number}", "ids": number, "position": place}
        for number, place in zip(ANCHOR_IDS.tolist(), ANCHORS.tolist())
    ]
    inputs = [{"kind": "imu", "topic": "/{robot}/imu"}, {"kind": "range", "topic": "ranges"}]
    document = {"model": "pose3d", "robots": [drones | (robot or {})], "anchors": anchors}
    return yaml.safe_dump(document | {"inputs": inputs} | sections)


def poses(drone: int, times: Floats, derivative: int = 0) -> Floats:
    """(T, 6): the position, roll, pitch and yaw at each time, or one of their derivatives."""
    phases = np.outer(times, _PACE_RAD_S) + drone * np.arange(1, 7) + derivative * np.pi / 2
    return _CENTRE * (derivative == 0) + _REACH * _PACE_RAD_S**derivative * np.sin(phases)


def attitudes(drone: int, times: Floats) -> Rotation:
    """From its own axes to the map's."""
    return Rotation.from_euler("xyz", poses(drone, times)[:, 3:])


def samples(drone: int, times: Floats, arm: tuple[float, ...] = (0.0, 0.0, 0.0)) -> Floats:
    """(T, 6): the specific force and the rates, at the place `arm` on the drone."""
    dt = 1e-3
    before, now, after = (attitudes(drone, times + shift) for shift in (-dt, 0, dt))
    swing = (before.apply(arm) - 2 * now.apply(arm) + after.apply(arm)) / dt**2
    force = now.inv().apply(poses(drone, times, 2)[:, :3] + swing + (0, 0, GRAVITY))
    return np.hstack([force, (before.inv() * after).as_rotvec() / (2 * dt)])


def ranges(drone: int, times: Floats) -> Floats:
    """(T, anchors)."""
    return np.linalg.norm(poses(drone, times)[:, None, :3] - ANCHORS, axis=2)
