"""A long run with churn, outliers and late data: is memory flat, and are the ellipses honest?

python -m benchmarks.soak [--steps 100000]
"""

import argparse
import resource

import numpy as np
from tqdm import tqdm

from lbekf_ros import parse_fleet
from lbekf_ros.offline.scoring.metrics import Score
from lbekf_ros.offline.scoring.simulated_run import SimulatedRun
from lbekf_ros.simulation.scenario import scenario_of

# 200 ground robots at the paper's density, started cold. Two are replaced every 10 s. A quarter
# have GPS, as in the paper. With only a few, the error is one slow shift of the whole fleet, and
# a tenth of the run holds too few independent samples of it to say much about NEES.
FLEET = """
datum: {latitude_deg: 40.4, longitude_deg: -86.9}
robots:
  - {name: "r{id}", ids: 1..200}
  - {name: "r{id}", ids: 201..240, optional: true}
inputs:
  - {kind: odometry, topic: odometry}
  - {kind: range, topic: ranges}
  - {kind: gps, topic: fixes, robots: 1..50}
sensors:
  gps: {sigma: 1.5, bias_sigma: 0.3, bias_time_s: 5}
simulation:
  size_m: [103, 103]
  sensing_radius_m: 15
  faults:
    churn: {every_s: 10, count: 2, robots: 51..240}
    blocked: {share: 0.05, excess_m: [1, 5]}
    delivery: {late_share: 0.2, delay_s: 0.5, duplicated_share: 0.02, shuffled: true}
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    simulated_run = SimulatedRun(scenario_of(parse_fleet(FLEET)), arguments.seed)
    print("tenth  peak_mb  tracking  rmse_m  nees_per_dof  least_eigenvalue  step_ms")
    for tenth in range(1, 11):
        score, least, tracking = Score(1, 2), np.inf, []
        for step in tqdm(simulated_run.run(arguments.steps / 100), leave=False, disable=None):
            score.add(np.zeros_like(step.ids), step.errors, step.covariances)
            planar = step.estimates.covariances[:, [0, 1, 3]][:, :, [0, 1, 3]]
            least = min(least, np.linalg.eigvalsh(planar).min())
            tracking.append(len(step.ids))
        figures, health = score.figures(), simulated_run.localizer.health()
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        print(
            f"{tenth:5} {peak_mb:8.1f} {np.mean(tracking):9.1f} {figures['rmse_m']:7.3f} "
            f"{figures['nees_per_dof']:13.2f} {least:17.1e} {health.step_time_s * 1e3:8.1f}",
            flush=True,
        )
    print("refused:", health.refused)


if __name__ == "__main__":
    main()
