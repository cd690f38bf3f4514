"""The scenario `mixed` from a cold start: how each kind of robot fares in one fleet.

python -m benchmarks.mixed [--seeds 20] [--first-seed 0] [--jobs 2] [--duration 60]
"""

import argparse
import json
import re
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from benchmarks.unsurveyed import SCENARIOS
from lbekf_ros.offline.scoring.metrics import nees, nees_bound_95, rmse
from lbekf_ros.offline.scoring.simulated_run import SimulatedRun
from lbekf_ros.simulation.scenario import load_scenario

SCENARIO = load_scenario(SCENARIOS / "mixed.yaml")
ROSTER = SCENARIO.fleet.roster
# By slot, a robot's name without its number.
KINDS = np.array([re.sub(r"\d", "", name) for name in ROSTER.names[: ROSTER.robot_count]])
POSITIONS_AFTER_S, ATTITUDES_AFTER_S = 20, 30


class Run(NamedTuple):
    """Arrays over T steps and N robots. Errors are NaN while a robot is not tracking."""

    times: np.ndarray
    errors: np.ndarray  # (T, N, 3)
    scores: np.ndarray  # (T, N), their NEES
    angles: np.ndarray  # (T, N, 3), the errors of roll, pitch and yaw
    named: list[str]  # each finding and suspect link, as it first appeared


def run(seed: int, duration_s: float) -> Run:
    simulated_run, named = SimulatedRun(SCENARIO, seed), {}
    times, rows = [], []
    for step in simulated_run.run(duration_s):
        row = np.full((len(KINDS), 7), np.nan)
        scored = step.errors, nees(step.errors, step.covariances), step.attitude_errors
        row[ROSTER.slots.find_all(step.ids)] = np.column_stack(scored)
        times.append(step.truth.time)
        rows.append(row)
        if step.truth.time % 1 == 0:
            health = simulated_run.localizer.health()
            for what in map(str, (*health.findings, *health.suspect_links)):
                # A finding's figures change as it is learned.
                named.setdefault(re.sub(r"\b[\d.]+", "", what), f"at {times[-1]:g} s, {what}")
    table = np.array(rows)
    return Run(np.array(times), table[..., :3], table[..., 3], table[..., 4:], [*named.values()])


def all_tracking_after_s(one: Run) -> float:
    """When every robot first tracks at once. Infinite if that never happens."""
    return float(np.min(one.times[np.isfinite(one.scores).all(axis=1)], initial=np.inf))


def positions(runs: list[Run], kind: str, after_s: float = POSITIONS_AFTER_S) -> dict[str, float]:
    """A pose is confidently wrong if it is over 0.5 m and five sigma off, at any time."""
    errors, scores = (np.array([one[k][:, kind == KINDS] for one in runs]) for k in (1, 2))
    wrong = (np.linalg.norm(errors, axis=-1) > 0.5) & (scores > 25)
    errors, scores = (values[:, runs[0].times > after_s] for values in (errors, scores))
    tracking = np.isfinite(scores)
    return {
        "tracking_share": tracking.mean(),
        "rmse_m": rmse(errors[tracking]),
        "inside_95_share": np.mean(scores[tracking] <= nees_bound_95(3)),
        "nees_per_dof": scores[tracking].mean() / 3,
        "confidently_wrong_poses": wrong.sum(),
    }


def attitudes(runs: list[Run], after_s: float = ATTITUDES_AFTER_S) -> dict[str, float]:
    """Of the inertial drones that are tracking. A yaw counts even if it is reported as unknown."""
    angles = np.array([one.angles[one.times > after_s][:, KINDS == "inertial"] for one in runs])
    squares, figures = np.degrees(angles) ** 2, {}
    for name, square in zip(("roll", "pitch", "yaw"), np.moveaxis(squares, -1, 0)):
        figures[f"{name}_rms_deg"] = np.sqrt(np.nanmean(square))
        figures[f"worst_drone_{name}_rms_deg"] = np.sqrt(np.nanmax(np.nanmean(square, axis=1)))
    return figures


def show(name: str, figures: dict[str, float]) -> None:
    print(name, json.dumps({key: round(float(value), 3) for key, value in figures.items()}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--duration", type=float, default=60, help="of a run, in seconds")
    arguments = parser.parse_args()
    if arguments.seeds < 1 or arguments.duration < ATTITUDES_AFTER_S + 1:
        parser.error(f"it needs a seed, and a duration of {ATTITUDES_AFTER_S + 1} s or more")
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    jobs = (delayed(run)(seed, arguments.duration) for seed in tqdm(seeds, disable=None))
    runs = Parallel(arguments.jobs)(jobs)
    waits = [all_tracking_after_s(one) for one in runs]
    show("all_tracking_after_s", {"least": min(waits), "mean": np.mean(waits), "most": max(waits)})
    for kind in dict.fromkeys(KINDS):
        show(kind, positions(runs, kind))
    show("attitude", attitudes(runs))
    show("findings", {"runs": len(runs), "with_any": sum(bool(one.named) for one in runs)})
    for seed, one in zip(seeds, runs):
        for what in one.named:
            print(f"  seed {seed}: {what}")


if __name__ == "__main__":
    main()
