"""The smoother beside GTSAM's Levenberg-Marquardt, on the same simulated logs.

python -m benchmarks.smoothing [--seeds 3] [--seconds 40]

GTSAM is in the extra `peers`. It gets the same starts, readings and declared noise, Huber's loss on
the ranges, and the filter's paths as its first guess. It has no variables for calibration.
"""

import argparse
import json
import time
from collections.abc import Callable, Iterator

import gtsam
import numpy as np

from lbekf_ros import Localizer, Readings, parse_fleet
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.smoothing.smoother import Smoother
from lbekf_ros.offline.scoring.metrics import rmse, share_inside
from lbekf_ros.offline.scoring.simulated_run import EPOCH
from lbekf_ros.simulation.scenario import scenario_of
from lbekf_ros.simulation.sensor_suite import SimulatedSensors
from lbekf_ros.simulation.world import World

FLEET = """
robots: {name: "r{id}", ids: 1..4, start: given}
anchors:
  - {name: a, ids: 11, position: [0, 0]}
  - {name: b, ids: 12, position: [20, 0]}
  - {name: c, ids: 13, position: [20, 14]}
  - {name: d, ids: 14, position: [0, 14]}
inputs:
  - {kind: start, topic: starts}
  - {kind: odometry, topic: odometry}
  - {kind: range, topic: ranges}
filter: {SETTINGS}
simulation: {size_m: [20, 14], motion: waypoints, sensing_radius_m: 30, faults: {FAULTS}}
"""
ERRORS = """miscalibration: {
    range_offset_m: 0.2, radio_offset_m: [-0.1, 0.1], distance_scale: [0.97, 1.03],
    turn_scale: [0.95, 1.05], gyro_bias_rad_s: [-0.002, 0.002]}"""
# The faults and the filter's settings of each fleet.
FLEETS = {"calibrated": ("", "learn: false"), "learning": ("", ""), "uncalibrated": (ERRORS, "")}
ROBOTS, HUBER = 4, 1.345
Log = list[tuple[float, dict[str, Readings]]]


def simulated(fleet: Fleet, seed: int, seconds: float) -> tuple[Log, np.ndarray]:
    """Each step's time and readings, and the true positions of all steps and robots."""
    scenario = scenario_of(fleet)
    world, sensors = World(scenario, seed), SimulatedSensors(scenario, seed)
    truths = [world.step(1 / fleet.rate_hz) for _ in range(round(seconds * fleet.rate_hz))]
    log = [(EPOCH + t.time, {r.kind: r for r in sensors.read(t, EPOCH + t.time)}) for t in truths]
    return log, np.concatenate([truth.poses[:, :2] for truth in truths])


def ours(fleet: Fleet, log: Log) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The filtered poses; and the smoothed positions, with their covariances."""
    smoother, filtered = Smoother(localizer := Localizer(fleet)), []
    for now, kinds in log:
        for readings in kinds.values():
            localizer.add(readings, now)
        localizer.advance(now)
        filtered.append(smoother.record().poses[:, [0, 1, 3]])
    paths = joined(list(smoother.paths()))
    return np.concatenate(filtered), paths.poses[:, :2], paths.covariances[:, :2, :2]


def poses_of(readings: Readings) -> list[gtsam.Pose2]:
    return [gtsam.Pose2(*pose) for pose in zip(*(readings.values[k] for k in ("x", "y", "yaw")))]


def factors_of(fleet: Fleet, log: Log) -> Iterator[gtsam.NonlinearFactorGraph]:
    """Each step's. Robot r at step k has the key 100 + k ROBOTS + r. An anchor's is its id."""
    graph, models, dt = gtsam.NonlinearFactorGraph(), gtsam.noiseModel, 1 / fleet.rate_hz
    ranges, wheels, group = fleet.sensors.range, fleet.sensors.odometry, fleet.robots[0]
    sigmas = np.array([group.start_sigma_m, group.start_sigma_m, group.start_sigma_rad])
    for robot, start in enumerate(poses_of(log[0][1]["start"])):
        graph.add(gtsam.PriorFactorPose2(100 + robot, start, models.Diagonal.Sigmas(sigmas)))
    for number, place in anchors_of(fleet).items():
        graph.add(gtsam.PriorFactorPoint2(number, place, models.Isotropic.Sigma(2, 1e-4)))
    # As in the filter, a lasting error of variance b² counts as b² coth(Δt / 2τ).
    once = ranges.sigma**2 + ranges.bias_sigma**2
    variance = ranges.sigma**2 + ranges.bias_sigma**2 / np.tanh(dt / 2 / ranges.bias_time_s)
    loss = models.mEstimator.Huber.Create(HUBER * np.sqrt(once / variance))
    robust = models.Robust.Create(loss, models.Isotropic.Variance(1, variance))
    before: list[gtsam.Pose2] = []
    for k, (_, kinds) in enumerate(log):
        first, odometry = 100 + k * ROBOTS, poses_of(kinds["odometry"])
        for key, (old, new) in enumerate(zip(before, odometry), first):
            step = old.between(new)
            way = np.linalg.norm(step.translation())
            level = wheels.sigma_m_per_root_s**2 * dt + wheels.sigma_m_per_root_m**2 * way
            yaw = wheels.sigma_rad_per_root_s**2 * dt
            yaw += wheels.sigma_rad_per_root_rad**2 * abs(step.theta())
            noise = models.Diagonal.Variances(np.array([level, level, yaw]))
            graph.add(gtsam.BetweenFactorPose2(key - ROBOTS, key, step, noise))
        before, links = odometry, kinds["range"]
        for i, j, value in zip(*np.sort([links.agent, links.peer], axis=0), links.values["range"]):
            if j > ROBOTS:
                graph.add(gtsam.RangeFactor2D(first + i - 1, j, value, robust))
            else:
                graph.add(gtsam.RangeFactorPose2(first + i - 1, first + j - 1, value, robust))
        yield graph
        graph = gtsam.NonlinearFactorGraph()


def anchors_of(fleet: Fleet) -> dict[int, np.ndarray]:
    roster = fleet.roster
    return dict(zip(roster.ids[roster.is_anchor].tolist(), roster.start[roster.is_anchor, :2]))


def theirs(fleet: Fleet, log: Log, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The positions, their covariances, and the time of both, without building the graph."""
    graph, values, keys = gtsam.NonlinearFactorGraph(), gtsam.Values(), range(100, 100 + len(guess))
    for factors in factors_of(fleet, log):
        graph.push_back(factors)
    for key, pose in zip(keys, guess):
        values.insert(key, gtsam.Pose2(*pose))
    for number, place in anchors_of(fleet).items():
        values.insert(number, place)
    began = time.process_time()
    solution = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    marginals = gtsam.Marginals(graph, solution)
    own = [marginals.marginalCovariance(key) for key in keys]
    seconds = time.process_time() - began
    return *in_map([solution.atPose2(key) for key in keys], own), seconds


def in_map(poses: list[gtsam.Pose2], marginals: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The positions and their covariances. GTSAM gives those along each pose's own axes."""
    turns = np.array([pose.rotation().matrix() for pose in poses])
    covariances = turns @ np.array(marginals)[:, :2, :2] @ turns.swapaxes(1, 2)
    return np.array([pose.translation() for pose in poses]), covariances


def scores(name: str, errors: np.ndarray, covariances: np.ndarray) -> dict[str, float]:
    return {f"{name}_m": rmse(errors), f"{name}_inside_95_share": share_inside(errors, covariances)}


def trial(fleet: Fleet, seed: int, seconds: float) -> dict[str, float]:
    log, true = simulated(fleet, seed, seconds)
    began = time.process_time()
    filtered, *smoothed = ours(fleet, log)
    figures = {"our_s": time.process_time() - began, "filter_m": rmse(filtered[:, :2] - true)}
    *solved, figures["gtsam_s"] = theirs(fleet, log, filtered)
    for name, (positions, covariances) in ("our", smoothed), ("gtsam", solved):
        figures |= scores(name, positions - true, covariances)
    return figures


def mean_figures(
    description: str, trial: Callable[[Fleet, int, float], dict[str, float]]
) -> Iterator[tuple[str, dict[str, float]]]:
    """For each fleet that the command line asks for, the means over its seeds."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("fleets", nargs="*", help=", ".join(FLEETS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=40)
    arguments = parser.parse_args()
    for name in arguments.fleets or FLEETS:
        faults, settings = FLEETS[name]
        fleet = parse_fleet(FLEET.replace("FAULTS", faults).replace("SETTINGS", settings))
        trials = [trial(fleet, seed, arguments.seconds) for seed in range(arguments.seeds)]
        yield name, {key: float(np.mean([one[key] for one in trials])) for key in trials[0]}


def main() -> None:
    for name, means in mean_figures(__doc__, trial):
        means["error_ratio"] = means["our_m"] / means["gtsam_m"]
        means["time_ratio"] = means["our_s"] / means["gtsam_s"]
        print(name, json.dumps({key: round(value, 4) for key, value in means.items()}), flush=True)


if __name__ == "__main__":
    main()
