"""Three rovers in a hall, with default sensors, and each one's own readings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lbekf_ros import Readings, parse_fleet
from lbekf_ros.simulation.scenario import scenario_of
from lbekf_ros.simulation.sensor_suite import SimulatedSensors
from lbekf_ros.simulation.world import World

ROBOTS = ("rover1", "rover2", "rover3")
ODOMETRY_HZ = 20  # Ranges come half as often.
_FLEET = """
robots:
  - {name: rover1, ids: 1, start: [4, 4, 0]}
  - {name: rover2, ids: 2, start: [16, 6, 2]}
  - {name: rover3, ids: 3, start: [9, 15, -1]}
inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: range, topic: "/{robot}/ranges"}
simulation: {size_m: [20, 20], motion: waypoints, speed_m_s: 0.5, sensing_radius_m: 30}
"""
_ANCHORS = """
anchors:
  - {name: sw, ids: 11, position: [0, 0]}
  - {name: se, ids: 12, position: [20, 0]}
  - {name: ne, ids: 13, position: [20, 20]}
  - {name: nw, ids: 14, position: [0, 20]}
"""


def fleet_file(has_anchors: bool) -> str:
    """The file's text."""
    return _FLEET + _ANCHORS * has_anchors


def moments(
    has_anchors: bool, seed: int, epoch: float, duration_s: float
) -> Iterator[tuple[float, np.ndarray, list[list[Readings]]]]:
    """For each odometry: the time, the true poses, and by robot the readings that it sends."""
    scenario = scenario_of(parse_fleet(fleet_file(has_anchors)))
    world, sensors = World(scenario, seed), SimulatedSensors(scenario, seed)
    for count in range(round(duration_s * ODOMETRY_HZ)):
        truth = world.step(1 / ODOMETRY_HZ)
        every = sensors.read(truth, now := epoch + truth.time)
        every = [some for some in every if some.kind == "odometry" or count % 2]
        yield now, truth.poses[:3], [list(_sent_by(every, k + 1)) for k in range(len(ROBOTS))]


def logs(has_anchors: bool, seed: int, duration_s: float) -> list[dict[str, list]]:
    """By robot, its times, true poses and odometry, and ranges as rows of (moment, peer, range)."""
    found = [{"times": [], "truth": [], "odometry": [], "ranges": []} for _ in ROBOTS]
    for count, (now, truth, readings) in enumerate(moments(has_anchors, seed, 0.0, duration_s)):
        for log, pose, (odometry, *ranges) in zip(found, truth, readings):
            x, y, yaw = (odometry.values[name][0] for name in ("x", "y", "yaw"))
            for name, value in (("times", now), ("truth", pose), ("odometry", [x, y, 0, yaw])):
                log[name].append(value)
            for some in ranges:
                log["ranges"] += [(count, *row) for row in zip(some.peer, some.values["range"])]
    for log in found:
        log["ranges"] = np.reshape(log["ranges"], (-1, 3))
    return found


def _sent_by(every: list[Readings], number: int) -> Iterator[Readings]:
    for some in every:
        if (own := some.agent == number).any():
            values = {name: np.broadcast_to(v, own.shape)[own] for name, v in some.values.items()}
            peer = None if some.peer is None else some.peer[own]
            stamp = float(np.max(some.stamp))
            yield replace(some, stamp=stamp, agent=some.agent[own], values=values, peer=peer)
