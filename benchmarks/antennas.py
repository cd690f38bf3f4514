"""Robots with several antennas, which their bodies shadow or tilt. All start cold.

python -m benchmarks.antennas [free] [ground] [drone] [--seeds 20] [--first-seed 0]
"""

import json
from collections.abc import Callable

import numpy as np

from benchmarks.unsurveyed import inside, main, mirrored, of_tracked
from lbekf_ros import parse_fleet
from lbekf_ros.arrays import wrap
from lbekf_ros.estimation.motion import turned
from lbekf_ros.offline.scoring.metrics import rmse
from lbekf_ros.offline.scoring.simulated_run import SimulatedRun, Step
from lbekf_ros.simulation.scenario import scenario_of

DURATION_S, SCORED_FROM_S, ARM_M = 20, 10, 0.3
FREE = """
robots: {name: "r{id}", ids: 1..4, motion: free}
inputs: [{kind: range, topic: ranges}]
simulation: {size_m: [10, 10], motion: waypoints, speed_m_s: 0.5, shadow_m: 0.3}
"""
GROUND = """
robots: {name: "r{id}", ids: 1..3}
anchors:
  - {name: a1, position: [0, 0, 2]}
  - {name: a2, position: [20, 0, 2]}
  - {name: a3, position: [20, 14, 2]}
  - {name: a4, position: [0, 14, 2]}
inputs: [{kind: odometry, topic: odometry}, {kind: range, topic: ranges}]
simulation: {size_m: [20, 14], motion: waypoints, sensing_radius_m: 30, shadow_m: 0.3}
"""
DRONE = """
model: pose3d
robots: {name: r1}
anchors:
  - {name: a1, position: [0, 0, 0.5]}
  - {name: a2, position: [14, 0, 5]}
  - {name: a3, position: [14, 10, 0.5]}
  - {name: a4, position: [0, 10, 5]}
inputs: [{kind: odometry, topic: odometry}, {kind: range, topic: ranges}]
simulation: {size_m: [14, 10, 6], motion: waypoints, sensing_radius_m: 30, sway: {angle_rad: 0.35}}
"""


def simulate(text: str, antennas: list[int], seed: int) -> list[Step]:
    """Run a scenario whose robots have these numbers of antennas, each in a level ring."""
    radios = [
        {"id": 100 * robot + k, "on": f"r{robot}", "antenna_m": [arm.real, arm.imag, 0]}
        for robot, count in enumerate(antennas, 1)
        for k, arm in enumerate(ARM_M * np.exp(2j * np.pi * np.arange(count) / count))
    ]
    fleet = parse_fleet(f"{text}radios: {json.dumps(radios, indent=1)}")
    return list(SimulatedRun(scenario_of(fleet), seed).run(DURATION_S))


def in_the_map(poses: np.ndarray) -> np.ndarray:
    return poses


def in_each_others_frames(poses: np.ndarray) -> np.ndarray:
    """Each robot's pose as every other sees it, (N (N - 1), 4)."""
    i, j = np.nonzero(~np.eye(len(poses), dtype=bool))
    return turned(poses[j] - poses[i], -poses[i, 3])


def figures(steps: list[Step], seen: Callable[[np.ndarray], np.ndarray]) -> dict[str, float]:
    """Errors are those of the robots that are tracking, so read them with `tracking_share`.

    The time is that from which all track to the end: the whole duration, if they never do.
    """
    whole = [len(s.ids) == len(s.truth.ids) and s.estimates.oriented.all() for s in steps]
    late = [step for step in steps if step.truth.time > SCORED_FROM_S]
    errors = np.concatenate([np.subtract(*map(seen, of_tracked(step))) for step in late])
    return {
        "all_tracking_with_yaw_after_s": (len(whole) - np.argmin([*whole[::-1], False])) / 10,
        "tracking_share": np.mean([len(step.ids) / len(step.truth.ids) for step in late]),
        "rmse_m": rmse(errors[:, : late[0].errors.shape[1]]),
        "yaw_rms_deg": np.degrees(rmse(wrap(errors[:, 3:]))),
        "inside_95_share": inside(late),
        "confidently_wrong": mirrored(steps),
    }


def free(seed: int) -> dict[str, float]:
    """No odometry and no anchors. The ellipses are judged after a rigid fit of the whole fleet."""
    return figures(simulate(FREE, [4, 4, 5, 6], seed), in_each_others_frames)


def ground(seed: int) -> dict[str, float]:
    return figures(simulate(GROUND, [4, 4, 4], seed), in_the_map)


def drone(seed: int) -> dict[str, float]:
    return figures(simulate(DRONE, [4], seed), in_the_map)


if __name__ == "__main__":
    main(__doc__, free, ground, drone)
