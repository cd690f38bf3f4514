"""Cold starts, blocked links, a spoofed beacon and churn, each over many seeds.

python -m benchmarks.robustness [--seeds 20]
"""

import argparse
import json

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from lbekf_ros import parse_fleet
from lbekf_ros.offline.scoring.metrics import nees, rmse
from lbekf_ros.offline.scoring.simulated_run import SimulatedRun
from lbekf_ros.simulation.scenario import scenario_of

# 100 ground robots at the paper's density, eight with GPS, all with the default sensors.
FLEET = """
datum: {latitude_deg: 40.4, longitude_deg: -86.9}
robots:
  - {name: "r{id}", ids: 1..100, START}
  - {name: "r{id}", ids: 101..120, optional: true}
inputs:
  - {kind: start, topic: starts}
  - {kind: odometry, topic: odometry}
  - {kind: range, topic: ranges}
  - {kind: gps, topic: fixes, robots: 1..8}
simulation: {size_m: [73, 73], sensing_radius_m: 15, faults: {FAULTS}}
"""
SPOOFED_AT_S, CHURN_AT_S = 15, 12


def simulated_run(
    seed: int, faults: str = "", start: str = "start: given", learn: bool = True
) -> SimulatedRun:
    text = FLEET.replace("FAULTS", faults).replace("START", start) + f"filter: {{learn: {learn}}}"
    return SimulatedRun(scenario_of(parse_fleet(text)), seed)


def mirrored(step) -> list[int]:
    """The tracking robots that are 3 m off, and five sigma outside their own ellipse."""
    far = np.linalg.norm(step.errors, axis=1) > 3
    return step.ids[far & (nees(step.errors, step.covariances) > 25)].tolist()


def cold_start(seed: int) -> dict[str, float]:
    steps = list(simulated_run(seed, start="").run(12))
    return {
        "mirrored": len({robot for step in steps for robot in mirrored(step)}),
        "worst_error_m": max(np.linalg.norm(s.errors, axis=1).max(initial=0) for s in steps),
        "tracking_after_2_s": len(steps[19].ids),
        "oriented_after_12_s": steps[-1].estimates.oriented.sum(),
    }


def disturbances(seed: int) -> dict[str, float]:
    """The same world three times: clean, with blocked links, and with a beacon dragged away."""
    clean = list(simulated_run(seed).run(30))
    blocked = list(simulated_run(seed, "blocked: {share: 0.1, excess_m: [1, 5]}").run(30))
    drag = f"spoofed: [{{robot: r3, velocity_m_s: [0.4, 0.3], start_s: {SPOOFED_AT_S}}}]"
    spoofed = []
    for step in simulated_run(seed, drag).run(60):
        spoofed.append(step)
        if step.estimates.suspects.any():
            break
    named, last = spoofed[-1].estimates, min(len(spoofed), len(clean)) - 1
    usual = overall_rmse(clean[SPOOFED_AT_S * 10 - 50 : last + 1])
    return {
        "clean_rmse_m": overall_rmse(clean),
        "blocked_rmse_ratio": overall_rmse(blocked) / overall_rmse(clean),
        "false_alarms": sum(step.estimates.suspects.any() for step in clean + blocked),
        "right_beacon_named": named.ids[named.suspects].tolist() == [3],
        "named_after_s": spoofed[-1].truth.time - SPOOFED_AT_S,
        "rmse_ratio_when_named": max(rmse(s.errors) for s in spoofed[SPOOFED_AT_S * 10 :]) / usual,
    }


def churn(seed: int) -> dict[str, float]:
    """A fifth of the fleet is replaced at once, by robots with no starting pose."""
    fault = f"churn: {{every_s: {CHURN_AT_S}, end_s: {CHURN_AT_S + 1}, count: 20, robots: 9..120}}"
    steps = list(simulated_run(seed, fault).run(CHURN_AT_S + 30))[CHURN_AT_S * 10 :]
    scores = np.concatenate([nees(step.errors, step.covariances) for step in steps])
    return {"nees_per_dof": scores.mean() / 2, "tracking_at_the_end": len(steps[-1].ids)}


def learning(seed: int) -> dict[str, float]:
    """What learning costs in a short run, with sensors that are as declared."""
    errors = [overall_rmse(list(simulated_run(seed, learn=on).run(30))) for on in (True, False)]
    return {"rmse_ratio": errors[0] / errors[1]}


def overall_rmse(steps: list) -> float:
    return rmse(np.concatenate([step.errors for step in steps]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for trial in (cold_start, disturbances, churn, learning):
        seeds = tqdm(range(arguments.seeds), desc=trial.__name__, disable=None)
        results = Parallel(arguments.jobs)(delayed(trial)(seed) for seed in seeds)
        for name in results[0]:
            values = np.array([result[name] for result in results], dtype=float)
            figures = {"least": values.min(), "mean": values.mean(), "most": values.max()}
            print(trial.__name__, name, json.dumps({k: round(v, 3) for k, v in figures.items()}))


if __name__ == "__main__":
    main()
