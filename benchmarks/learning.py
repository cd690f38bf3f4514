"""Ten robots with every calibration error at once, beside the same fleet calibrated.

python -m benchmarks.learning [--seeds 20] [--first-seed 0]
"""

import argparse
import json
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.special import chdtri
from tqdm import tqdm

from lbekf_ros import parse_fleet
from lbekf_ros.offline.scoring.metrics import nees, rmse
from lbekf_ros.offline.scoring.simulated_run import SimulatedRun
from lbekf_ros.simulation.scenario import scenario_of

# A cold start, with the default sensors.
FLEET = """
datum: {latitude_deg: 40.4, longitude_deg: -86.9}
robots: {name: "r{id}", ids: 1..10}
anchors:
  - {name: south_west, position: [1, 1]}
  - {name: south_east, position: [29, 2]}
  - {name: north_west, position: [2, 28]}
  - {name: north_east, position: [28, 29]}
inputs:
  - {kind: odometry, topic: odometry}
  - {kind: range, topic: ranges}
  - {kind: gps, topic: fixes, robots: 1..3}
  - {kind: heading, topic: headings, robots: 3..6}
filter: {SETTINGS}
simulation: {size_m: [30, 30], sensing_radius_m: 20, faults: {FAULTS}}
"""
ERRORS = """miscalibration: {
    range_offset_m: 0.5, range_scale: 1.03, radio_offset_m: [-0.15, 0.15],
    distance_scale: [0.9, 1.1], turn_scale: [0.8, 1.3], gyro_bias_rad_s: [-0.005, 0.005],
    compass_offset_rad: [-1.5708, 1.5708], gps_delay_s: 0.2}"""
# The faults and the filter's settings of each fleet.
FLEETS = {"calibrated": ("", "learn: false"), "uncalibrated": (ERRORS, ""), "learning": ("", "")}
ROBOTS, DURATION_S, SCORED_AFTER_S = 10, 90, 30


class Run(NamedTuple):
    errors: np.ndarray  # of the tracking poses that are scored
    scores: np.ndarray  # their NEES
    tracking_share: float
    named: list[str]  # what was first blamed, if anything ever was


def run(fleet: str, seed: int) -> Run:
    faults, settings = FLEETS[fleet]
    text = FLEET.replace("FAULTS", faults).replace("SETTINGS", settings)
    simulated_run = SimulatedRun(scenario_of(parse_fleet(text)), seed)
    errors, scores, named = [], [], []
    for step in simulated_run.run(DURATION_S):
        if step.truth.time > SCORED_AFTER_S:
            errors.append(step.errors)
            scores.append(nees(step.errors, step.covariances))
        if step.truth.time % 1 == 0 and not named:
            health = simulated_run.localizer.health()
            blamed = [*health.findings, *health.suspect_links, *health.suspect_beacons]
            named = [f"at {step.truth.time:g} s, {what}" for what in blamed]
    share = sum(map(len, errors)) / (ROBOTS * len(errors))
    return Run(np.concatenate(errors), np.concatenate(scores), share, named)


def figures(runs: list[Run], calibrated: list[Run]) -> dict[str, float]:
    """A pose is confidently wrong if it is over 0.5 m and over five sigma off."""
    errors, scores = (np.concatenate([one[k] for one in runs]) for k in (0, 1))
    return {
        "rmse_m": rmse(errors),
        "rmse_ratio": rmse(errors) / rmse(np.concatenate([one.errors for one in calibrated])),
        "worst_rmse_ratio": np.max(
            [rmse(a.errors) / rmse(b.errors) for a, b in zip(runs, calibrated)]
        ),
        "inside_95_share": np.mean(scores <= chdtri(2, 0.05)),
        "confidently_wrong_share": np.mean((np.linalg.norm(errors, axis=1) > 0.5) & (scores > 25)),
        "tracking_share": np.mean([one.tracking_share for one in runs]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    count, first, runs = arguments.seeds, arguments.first_seed, {}
    for fleet in FLEETS:
        # False alarms are counted over twice as many seeds.
        seeds = range(first, first + count * (2 if fleet == "learning" else 1))
        jobs = (delayed(run)(fleet, seed) for seed in tqdm(seeds, desc=fleet, disable=None))
        runs[fleet] = Parallel(arguments.jobs)(jobs)
        found = figures(runs[fleet][:count], runs["calibrated"])
        print(fleet, json.dumps({k: round(float(v), 5) for k, v in found.items()}), flush=True)
    alarms = {seed: one.named for seed, one in enumerate(runs["learning"], first) if one.named}
    print("false_alarms", json.dumps({"runs": 2 * count, "with_a_fault_named": len(alarms)}))
    for seed, named in alarms.items():
        print(f"  seed {seed}: {named[0]}")


if __name__ == "__main__":
    main()
