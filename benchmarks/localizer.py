"""A step of the whole `Localizer`, on robots with headings and precise ranges.

python -m benchmarks.localizer [--robots 4 100 1000]
"""

import argparse
import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.moving_fleet import DENSITY, RADIUS
from lbekf_ros import parse_fleet
from lbekf_ros.offline.scoring.metrics import rmse, share_inside
from lbekf_ros.offline.scoring.simulated_run import SimulatedRun
from lbekf_ros.simulation.scenario import scenario_of

FLEET = """
robots: {{name: "r{{id}}", ids: 1..{robots}, start: given}}
inputs:
  - {{kind: start, topic: starts}}
  - {{kind: odometry, topic: odometry}}
  - {{kind: range, topic: ranges}}
  - {{kind: position, topic: fixes, robots: 1..{beacons}}}
filter: {{method: regions}}
simulation: {{size_m: [{side}, {side}], sensing_radius_m: {radius}}}
"""
SECONDS = {4: 30, 30: 20, 100: 10, 300: 6, 1000: 6, 3000: 4, 10_000: 4}
SETTLING_S = 2


def simulated_run(robots: int, seed: int, begin: Callable[[], None]) -> SimulatedRun:
    """It calls `begin` in each step, once the simulator has done its part."""
    side, beacons = np.sqrt(robots / DENSITY), max(3, robots // 12)
    fleet = parse_fleet(FLEET.format(robots=robots, beacons=beacons, side=side, radius=RADIUS))
    return SimulatedRun(scenario_of(fleet), seed, lambda readings, _: begin() or readings)


def measure(robots: int, seed: int) -> str:
    """One row of the table. The simulator's time is left out, but its memory is not."""
    began, times, steps = [], [], []
    run = simulated_run(robots, seed, lambda: began.append(time.process_time()))
    for step in run.run(SECONDS[robots]):
        if step.truth.time > SETTLING_S:
            times.append(time.process_time() - began[-1])
            steps.append((step.errors, step.covariances))
    errors, covariances = map(np.concatenate, zip(*steps))
    inside = share_inside(errors, covariances)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return (
        f"{robots:6} {np.mean(times) * 1e3:8.1f} {max(times) * 1e3:11.1f} {peak_mb:8.0f} "
        f"{len(errors) / len(steps) / robots:9.1%} {rmse(errors):7.3f} {inside:10.0%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robots", type=int, nargs="+", choices=SECONDS, default=list(SECONDS))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print("robots  step_ms  slowest_ms  peak_mb  tracking  rmse_m  inside_95")
    for robots in arguments.robots:  # each in a new process, for its own peak of memory
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(measure, robots, arguments.seed).result(), flush=True)


if __name__ == "__main__":
    main()
