"""A large fleet that starts cold, or resumes: how soon it is found, and whether that is honest.

python -m benchmarks.cold_start [--agents N] [--seed 0] [city] [uwb] [corridor] [no_map] [resumed]
"""

import argparse
import json
import math
import time

import numpy as np

from benchmarks.moving_fleet import DENSITY
from benchmarks.robustness import mirrored
from benchmarks.unsurveyed import inside
from lbekf_ros import Localizer, parse_fleet
from lbekf_ros.offline.scoring.metrics import nees, rmse
from lbekf_ros.offline.scoring.simulated_run import SimulatedRun
from lbekf_ros.simulation.scenario import scenario_of

# As the scenario `city`, but at 2 Hz and without starts.
POINTS = """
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
# Robots with headings, and the default noise.
ROBOTS = """
rate_hz: 2
filter: {{method: regions}}
robots: [{{name: "r{{id}}", ids: 1..{agents}}}]
inputs: [{{kind: odometry, topic: odometry}}, {{kind: range, topic: ranges}}{fixes}]
simulation: {{size_m: [{length_m}, {width_m}], sensing_radius_m: 12}}
"""
# Five clusters, each with five beacons. Nothing is learned, so that no slack hides a fault.
CLUSTERS = """
rate_hz: 2
filter: {{learn: false}}
robots: [{{name: "r{{id}}", ids: 1..{agents}, start: given}}]
inputs:
  - {{kind: start, topic: starts}}
  - {{kind: odometry, topic: odometry}}
  - {{kind: range, topic: ranges}}
  - {{kind: position, topic: positions, robots: 1..25}}
sensors: {{range: {{bias_sigma: 0}}}}
simulation: {{size_m: [3000, 500], layout: {layout}}}
"""


def points(agents: int, share: float, range_sigma_m: float) -> str:
    side_m = round(math.sqrt(agents / DENSITY))
    beacons = round(share * agents)
    return POINTS.format(agents=agents, beacons=beacons, range_sigma_m=range_sigma_m, side_m=side_m)


def robots(agents: int, share: float, width_m: float | None = None) -> str:
    area, beacons = agents / DENSITY, round(share * agents)
    fixes = f", {{kind: position, topic: positions, robots: 1..{beacons}}}" * (beacons > 0)
    width_m = width_m or math.sqrt(area)
    return ROBOTS.format(agents=agents, fixes=fixes, length_m=area / width_m, width_m=width_m)


# The fleet file for a number of agents, the usual number, and the seconds to run.
REGIMES = {
    "city": (lambda agents: points(agents, 0.2667, 3.1623), 10_000, 100),
    "uwb": (lambda agents: points(agents, 0.02, 0.1), 10_000, 40),
    "corridor": (lambda agents: robots(agents, 0.05, 30), 1600, 40),
    "no_map": (lambda agents: robots(agents, 0), 1600, 100),
}


def cold_start(regime: str, agents: int | None, seed: int) -> None:
    """Each row has the errors at its time, and the rest for the 10 s up to that."""
    text, usual, duration_s = REGIMES[regime]
    print(
        "| s | CPU, s | slowest step, s | tracking | RMSE, m | NEES/dof | inside "
        "| mirrored | at any step so far |\n" + "|---" * 9 + "|"
    )
    run = SimulatedRun(scenario_of(parse_fleet(text(agents or usual))), seed)
    ever, times, recent = set(), [time.process_time()], []
    for number, step in enumerate(run.run(duration_s), start=1):
        times.append(time.process_time())
        ever.update(mirrored(step))
        recent = [*recent[-19:], step]
        if number % 20 == 0 and len(step.ids):
            nees_per_dof = np.mean(nees(step.errors, step.covariances)) / 2
            print(
                f"| {step.truth.time:.0f} | {times[-1] - times[0]:.0f} "
                f"| {np.diff(times[-21:]).max():.2f} | {len(step.ids)} | {rmse(step.errors):.2f} "
                f"| {nees_per_dof:.2f} | {inside(recent):.0%} "
                f"| {len(mirrored(step))} | {len(ever)} |",
                flush=True,
            )


def resumed(agents: int, seed: int) -> None:
    """The share inside the ellipse, from 1 to 10 s after a snapshot and in an unbroken run."""
    places = np.random.default_rng(seed).uniform(0, (agents / 5 / DENSITY) ** 0.5, (agents, 2))
    places += np.outer(np.arange(agents) % 5, [500, 0]) + 50
    layout = json.dumps({f"r{k + 1}": place for k, place in enumerate(places.tolist())})
    fleet = parse_fleet(CLUSTERS.format(agents=agents, layout=layout))
    for name in ("unbroken", "resumed"):
        run = SimulatedRun(scenario_of(fleet), seed)
        list(run.run(4))
        if name == "resumed":
            snapshot, run.localizer = run.localizer.snapshot(), Localizer(fleet)
            run.localizer.resume(snapshot)
        print(f"{name}: {inside(list(run.run(10))[2:]):.1%} inside")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("regimes", nargs="*", default=[*REGIMES, "resumed"])
    parser.add_argument("--agents", type=int)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for regime in arguments.regimes:
        print(f"\n{regime}\n")
        if regime == "resumed":
            resumed(arguments.agents or 500, arguments.seed)
        else:
            cold_start(regime, arguments.agents, arguments.seed)


if __name__ == "__main__":
    main()
