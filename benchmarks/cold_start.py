"""A large fleet with no starting poses: how soon it is found, and whether any robot is mirrored.

python -m benchmarks.cold_start [--agents 10000] [--seed 0] [city] [uwb]
"""

import argparse
import math
import time

import numpy as np

from benchmarks.robustness import mirrored
from lbekf_ros import parse_fleet
from lbekf_ros.offline.scoring.metrics import nees, rmse
from lbekf_ros.offline.scoring.simulated_run import SimulatedRun
from lbekf_ros.simulation.scenario import scenario_of

# As the scenario `city`, but at 2 Hz and without starts.
FLEET = """
model: position2d
rate_hz: 2
filter: {{method: regions}}
robots: [{{name: "agent{{id}}", ids: 1..{agents}}}]
inputs:
  - {{kind: odometry, topic: odometry}}
  - {{kind: range, topic: ranges}}
  - {{kind: position, topic: positions, robots: 1..{beacons}}}
sensors:
  odometry: {{sigma_m_per_root_s: 0.2, sigma_m_per_root_m: 0}}
  range: {{sigma: {range_sigma_m}, bias_sigma: 0}}
  position: {{sigma: 1.4142}}
timing: {{window_s: 3, clock_tolerance_s: 5, stale_after_s: 5, leave_after_s: 75}}
simulation: {{size_m: [{side_m}, {side_m}], speed_m_s: 0.3, sensing_radius_m: 15}}
"""
AGENTS_PER_M2 = 0.01875
# The share of beacons, a range's sigma in metres, and the seconds to run.
REGIMES = {"city": (0.2667, 3.1623, 100), "uwb": (0.02, 0.1, 40)}


def cold_start(regime: str, agents: int, seed: int) -> None:
    share, range_sigma_m, duration_s = REGIMES[regime]
    text = FLEET.format(
        agents=agents,
        beacons=round(share * agents),
        range_sigma_m=range_sigma_m,
        side_m=round(math.sqrt(agents / AGENTS_PER_M2)),
    )
    print(f"\n{regime}\n")
    print("| s | CPU, s | tracking | RMSE, m | NEES/dof | mirrored | at any step so far |")
    print("|---" * 7 + "|")
    ever, began = set(), time.process_time()
    steps = SimulatedRun(scenario_of(parse_fleet(text)), seed).run(duration_s)
    for number, step in enumerate(steps, start=1):
        ever.update(mirrored(step))
        if number % 20 == 0 and len(step.ids):
            nees_per_dof = np.mean(nees(step.errors, step.covariances)) / 2
            print(
                f"| {step.truth.time:.0f} | {time.process_time() - began:.0f} | {len(step.ids)} "
                f"| {rmse(step.errors):.2f} | {nees_per_dof:.2f} "
                f"| {len(mirrored(step))} | {len(ever)} |",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("regimes", nargs="*", default=list(REGIMES))
    parser.add_argument("--agents", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for regime in arguments.regimes:
        cold_start(regime, arguments.agents, arguments.seed)


if __name__ == "__main__":
    main()
