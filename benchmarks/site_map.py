"""The sigma of `lbekf check --map`, over the RMS error of the `Localizer` at ten places of a site.

python -m benchmarks.site_map [SITE ...] [--first-seed 0]

The robots drive a loop through the ten places, and their ranges to each other are withheld. Errors
count in the last two thirds of a run, near a place, over all robots and seeds. The map
is made from the same fleet file, for the middle of that time. Where the file leaves the survey and
the radios uncertain, they are off by that much: the offsets at random, and the survey by the rows
of a Hadamard matrix, so that a few seeds have its covariance exactly.
"""

import argparse
import json
import time
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import hadamard

from lbekf_ros import Readings, parse_fleet
from lbekf_ros.fleet.check.coverage.conditions import conditions_of
from lbekf_ros.fleet.check.coverage.site_map import site_map
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.offline.scoring.simulated_run import SimulatedRun
from lbekf_ros.simulation.scenario import scenario_of

TARGET = 0.3
SURVEY_M, OFFSET_M, FIRST_ANCHOR = 0.1, 0.15, 101
# As shares of the site's sides, in the order of the loop.
PLACES = np.array(
    [
        [0.07, 0.2, 0.35, 0.5, 0.7, 0.93, 0.9, 0.65, 0.45, 0.12],
        [0.12, 0.5, 0.15, 0.5, 0.12, 0.3, 0.88, 0.65, 0.9, 0.85],
    ]
).T
ERRORS = ("anchor_east_m", "anchor_north_m", "anchor_up_m", "radio_offset_m")


@dataclass(frozen=True)
class Site:
    size: list[float]
    anchors: list[list[float]]
    robots: int = 16
    duration_s: float = 60.0
    rate_hz: float = 10.0
    seeds: int = 2
    reach_m: float = 40.0
    speed_m_s: float = 1.0
    height_m: float = 0.0
    kind: str = "range"
    motion: str = "odometry"
    noise: dict[str, float] = field(default_factory=dict)
    errors: str = "none"  # as declared; `default`, as by default; `unknown`, none but undeclared


def corners(east: float, north: float) -> list[list[float]]:
    return [[0, 0, 2.5], [east, 0, 2.5], [east, north, 2.5], [0, north, 2.5]]


HALL = Site([20, 12], corners(20, 12))
AISLE = [[x, 3 * (k % 2), 2.5] for k, x in enumerate(range(0, 41, 8))]
GRID = [[x, y, 3] for x in (0, 12, 24, 36) for y in (0, 16)]
ROOM = [
    [x, y, 0.3 + 4.5 * ((k + j) % 2)]
    for k, x in enumerate((0, 8, 16))
    for j, y in enumerate((0, 12))
]
SITES = {
    "hall": HALL,
    "hall_fast": replace(HALL, speed_m_s=3.0),
    "hall_slow": replace(HALL, speed_m_s=0.3, rate_hz=4, duration_s=150),
    "hall_undeclared": replace(HALL, errors="unknown"),
    "aisle_noisy": Site(
        [40, 3],
        AISLE,
        rate_hz=5,
        duration_s=120,
        reach_m=25,
        noise={"sigma": 0.3, "bias_sigma": 0.1},
    ),
    "tags": replace(HALL, motion="free"),
    "tdoa": Site([36, 16], GRID, reach_m=25, kind="tdoa"),
    "tdoa_tags_3d": Site([16, 12, 5], ROOM, height_m=2, kind="tdoa", motion="free"),
    "drones_3d": Site([16, 12, 5], ROOM, height_m=2),
    "imu_3d": Site([16, 12, 5], ROOM, height_m=2, motion="inertial", robots=8),
    "two_rough": Site(
        [12, 8], corners(12, 8), robots=2, seeds=8, rate_hz=2, duration_s=150, errors="default"
    ),
    "thirty_rough": replace(HALL, robots=30, seeds=8, rate_hz=5, errors="default"),
}


def fleet_of(site: Site, seed: int | None = None) -> Fleet:
    """As it is declared; or with a seed, as it truly is."""
    d, anchors, faults = len(site.size), np.array(site.anchors, float), {}
    if seed is not None and site.errors == "default":
        signs = hadamard(site.seeds)[seed % site.seeds, : d * len(anchors)]
        anchors[:, :d] += SURVEY_M * signs.reshape(-1, d)
        faults = {"miscalibration": {"radio_offset_m": [-OFFSET_M * 3**0.5, OFFSET_M * 3**0.5]}}
    carried = {"odometry": ["odometry"], "inertial": ["imu"], "free": []}[site.motion]
    file = {
        "model": f"pose{d}d",
        "rate_hz": site.rate_hz,
        "robots": {"name": "r{id}", "ids": f"1..{site.robots}", "motion": site.motion},
        "anchors": [
            {"name": f"a{k}", "ids": FIRST_ANCHOR + k, "position": place}
            for k, place in enumerate(anchors.tolist())
        ],
        "inputs": [{"kind": kind, "topic": kind} for kind in (*carried, site.kind)],
        "sensors": {site.kind: site.noise},
        "calibration": {name: {"sigma": 0} for name in ERRORS * (site.errors == "none")},
        "simulation": {
            "size_m": site.size,
            "motion": "waypoints",
            "route_m": places_of(site).tolist(),
            "speed_m_s": site.speed_m_s,
            "sensing_radius_m": site.reach_m,
            "faults": faults,
        },
    }
    return parse_fleet(json.dumps(file, indent=1))


def places_of(site: Site) -> np.ndarray:
    ground = PLACES * site.size[:2]
    return np.column_stack([ground, np.full(len(ground), site.height_m)])[:, : len(site.size)]


def without_peers(batches: list[Readings], _: float) -> list[Readings]:
    def of_anchors(ranges: Readings) -> Readings:
        kept = ranges.peer >= FIRST_ANCHOR
        values = {"range": ranges.values["range"][kept]}
        return replace(ranges, agent=ranges.agent[kept], values=values, peer=ranges.peer[kept])

    return [of_anchors(some) if some.kind == "range" else some for some in batches]


def simulated(site: Site, first_seed: int) -> tuple[np.ndarray, float]:
    """Each place's RMS error, level and in 3-D vertical; and the share of poses that tracked."""
    places, errors, near, tracked = places_of(site), [], [], []
    near_m = max(1.0, 0.5 + site.speed_m_s / 2)  # Robots turn away half a second before a goal.
    for seed in range(first_seed, first_seed + site.seeds):
        run = SimulatedRun(scenario_of(fleet_of(site, seed)), seed, without_peers, fleet_of(site))
        for step in run.run(site.duration_s):
            if step.truth.time > site.duration_s / 3:
                true = step.truth.poses[np.isin(step.truth.ids, step.ids), : places.shape[1]]
                near.append(np.linalg.norm(true[:, None] - places, axis=2) < near_m)
                errors.append(step.errors)
                tracked.append(len(step.ids) / site.robots)
    near = np.vstack(near)
    squares = near.T @ np.vstack(errors) ** 2 / near.sum(axis=0)[:, None]
    return np.sqrt(np.column_stack([squares[:, :2].sum(axis=1), squares[:, 2:]])), np.mean(tracked)


def mapped(site: Site) -> np.ndarray:
    conditions = conditions_of(
        fleet_of(site),
        reach_m=site.reach_m,
        height_m=site.height_m,
        extent=[0, 0, *site.size[:2]],
        speed_m_s=site.speed_m_s,
    )
    found = site_map(replace(conditions, driven_s=2 / 3 * site.duration_s))
    sigmas = found.if_exact if site.errors == "unknown" else found.sigmas
    return sigmas[conditions.cells(places_of(site)[:, :2])]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="*", default=list(SITES), help=", ".join(SITES))
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    for name in options.sites:
        began = time.process_time()
        errors, tracked = simulated(SITES[name], options.first_seed)
        for axis, sigmas, error in zip(("level", "vertical"), mapped(SITES[name]).T, errors.T):
            ratios = sigmas / error
            print(
                f"{name}, {axis}: error {error.min():.3f} to {error.max():.3f} m, "
                f"map over error {ratios.min():.2f} to {ratios.max():.2f}, "
                f"{np.sum(np.abs(ratios - 1) <= TARGET)} of {len(ratios)} within {TARGET:.0%}"
                f"\n  {np.round(ratios, 2).tolist()}"
            )
        print(f"  {tracked:.1%} tracking, {time.process_time() - began:.0f} s of CPU", flush=True)


if __name__ == "__main__":
    main()
