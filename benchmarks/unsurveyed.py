"""Drones from a cold start, a fleet with no reference at all, and anchors that survey themselves.

python -m benchmarks.unsurveyed [drones] [expedition] [survey] [uncalibrated_survey] [--seeds 20]
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy.spatial.distance import pdist
from tqdm import tqdm

from lbekf_ros import parse_fleet
from lbekf_ros.arrays import wrap
from lbekf_ros.offline.scoring.metrics import aligned, nees, rmse, share_inside
from lbekf_ros.offline.scoring.simulated_run import SimulatedRun, Step
from lbekf_ros.simulation.scenario import load_scenario, scenario_of

SCENARIOS = Path(__file__).parents[1] / "config" / "scenarios"
# One robot with no start. Each anchor's declared place is off by a sigma of 2 m along each axis.
SURVEY = """
robots: {name: rover}
anchors: ROUGH
inputs: [{kind: odometry, topic: odometry}, {kind: range, topic: ranges}]
simulation: {size_m: [20, 14], motion: waypoints, sensing_radius_m: 30, layout: LAYOUT,
  faults: FAULTS}
"""
OFFSETS = "{miscalibration: {range_offset_m: 0.3, radio_offset_m: [-0.2, 0.2]}}"
ANCHORS = np.array([[0, 0], [10, 0], [20, 0], [20, 14], [10, 14], [0, 14]], dtype=float)


def inside(steps: list[Step]) -> float:
    return share_inside(*map(np.concatenate, zip(*((s.errors, s.covariances) for s in steps))))


def mirrored(steps: list[Step]) -> int:
    """Robots that were ever tracking 1 m off and far outside their ellipse."""
    wrong = (
        step.ids[
            (np.linalg.norm(step.errors, axis=1) > 1) & (nees(step.errors, step.covariances) > 25)
        ]
        for step in steps
    )
    return len(np.unique(np.concatenate(list(wrong))))


def of_tracked(step: Step) -> tuple[np.ndarray, np.ndarray]:
    """The estimated and the true poses of the robots that are tracking."""
    estimates, truth = step.estimates, step.truth
    return estimates.poses[np.isin(estimates.ids, step.ids)], truth.poses[
        np.isin(truth.ids, step.ids)
    ]


def drones(seed: int) -> dict[str, float]:
    steps = list(SimulatedRun(load_scenario(SCENARIOS / "drones.yaml"), seed).run(45))
    whole = [len(s.ids) == len(s.truth.ids) and s.estimates.oriented.all() for s in steps]
    late = [step for step in steps if step.truth.time >= 30]
    yaws = np.concatenate([wrap(np.subtract(*of_tracked(step))[:, 3]) for step in late])
    return {
        "all_tracking_with_yaw_after_s": (len(whole) - np.argmin([*whole[::-1], False])) / 10,
        "yaw_rms_deg": np.degrees(np.sqrt(np.mean(yaws**2))),
        "yaw_within_5_deg_share": np.mean(np.abs(yaws) < np.radians(5)),
        "worst_yaw_deg": np.degrees(np.abs(yaws).max()),
        "rmse_m": rmse(np.concatenate([step.errors for step in late])),
        "inside_95_share": inside(late),
        "mirrored": mirrored(steps),
    }


def expedition(seed: int) -> dict[str, float]:
    """The reference robot falls silent at 60 s, and leaves at 70."""
    steps = list(SimulatedRun(load_scenario(SCENARIOS / "expedition.yaml"), seed).run(100))
    figures = {"mirrored": mirrored(steps[:599] + steps[625:])}  # its last pose holds for 2 s
    for name, some, count in (("before", steps[300:599], 12), ("after", steps[700:], 11)):
        gaps = [np.subtract(*(pdist(poses[:, :2]) for poses in of_tracked(step))) for step in some]
        figures[f"distance_rms_m_{name}"] = np.sqrt(np.mean(np.concatenate(gaps) ** 2))
        figures[f"tracking_share_{name}"] = np.mean([len(step.ids) for step in some]) / count
        figures[f"inside_95_share_{name}"] = inside(some)
    return figures | {"all_tracking_after_s": np.argmax([len(s.ids) == 12 for s in steps]) / 10}


def survey(seed: int, faults: str = "{}") -> dict[str, float]:
    """The anchors after two minutes."""
    rough = ANCHORS + np.random.default_rng(seed).normal(0, 2, ANCHORS.shape)
    anchors = [
        {"name": f"a{k}", "position": at, "position_sigma_m": 2}
        for k, at in enumerate(rough.tolist())
    ]
    layout = {f"a{k}": at for k, at in enumerate(ANCHORS.tolist())}
    text = SURVEY.replace("ROUGH", json.dumps(anchors)).replace("LAYOUT", json.dumps(layout))
    text = text.replace("FAULTS", faults)
    steps = list(SimulatedRun(scenario_of(parse_fleet(text)), seed).run(120))
    last, places = steps[-1], steps[-1].estimates.poses[1:, :2]
    return {
        "rmse_after_fit_m": rmse(places - aligned(ANCHORS, places)),
        "tracking": len(last.ids),
        "all_tracking_after_s": np.argmax([len(step.ids) == 7 for step in steps]) / 10,
        "inside_95_share": inside([last]),
        "nees_per_dof": nees(last.errors, last.covariances).mean() / 2,
    }


def uncalibrated_survey(seed: int) -> dict[str, float]:
    """The same with radios whose offsets are like those that the default priors expect."""
    return survey(seed, OFFSETS)


def main(description: str, *functions: Callable[[int], dict[str, float]]) -> None:
    trials = {trial.__name__: trial for trial in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("trials", nargs="*", help=", ".join(trials))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    for name in arguments.trials or trials:
        jobs = (delayed(trials[name])(seed) for seed in tqdm(seeds, desc=name, disable=None))
        results = Parallel(arguments.jobs)(jobs)
        for key in results[0]:
            values = np.array([result[key] for result in results], dtype=float)
            figures = {"least": values.min(), "mean": values.mean(), "most": values.max()}
            print(name, key, json.dumps({k: round(v, 3) for k, v in figures.items()}), flush=True)


if __name__ == "__main__":
    main(__doc__, drones, expedition, survey, uncalibrated_survey)
