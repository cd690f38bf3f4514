"""Our preintegration of IMU samples beside GTSAM's, on the inertial drones of `mixed`.

python -m benchmarks.preintegration [--seed 0]

GTSAM is in the extra `peers`. It takes each interval's force at the attitude at its start, and we
at that in its middle. So it also gets the same intervals cut into parts, and forces that are turned
by half an interval.
"""

import argparse
import json
import time
from collections.abc import Callable

import gtsam
import numpy as np
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits

from benchmarks.unsurveyed import SCENARIOS
from lbekf_ros.estimation.inertial import preintegrate
from lbekf_ros.fleet.readings import COLUMNS
from lbekf_ros.simulation.scenario import load_scenario
from lbekf_ros.simulation.sensor_suite import SimulatedSensors
from lbekf_ros.simulation.world import World

SCENARIO = load_scenario(SCENARIOS / "mixed.yaml")
DT = 1 / SCENARIO.simulation.imu_rate_hz
DURATION_S, PARTS = 20, 20
BIAS = np.array([0.2, -0.1, 0.15, 0.01, -0.02, 0.015])  # that both subtract
NUDGE = 1e-4  # of a bias, for GTSAM's slopes
PARAMETERS = gtsam.PreintegrationParams(np.zeros(3))  # no gravity
# The default integrates in the tangent space, which is an approximation of its own.
Preintegrated = gtsam.PreintegratedImuMeasurementsManifold


def simulated(seed: int) -> np.ndarray:
    """Each drone's samples, (3, n, 6), from the second step on, when every IMU has begun."""
    world, sensors = World(SCENARIO, seed), SimulatedSensors(SCENARIO, seed)
    truths = (world.step(0.1) for _ in range(10 * DURATION_S + 2))
    found = [r for t in truths for r in sensors.read(t, t.time) if r.kind == "imu"][1:]
    rows = np.concatenate([np.column_stack([r.values[c] for c in COLUMNS["imu"]]) for r in found])
    return rows.reshape(-1, SCENARIO.has_imu.sum(), 6).swapaxes(0, 1)


def ours(runs: np.ndarray):
    calibration = np.tile([*BIAS, 1.0], (len(runs), 1))
    return preintegrate(runs, np.full(runs.shape[:2], DT), calibration)


def bias_of(values: np.ndarray):
    return gtsam.imuBias.ConstantBias(values[:3], values[3:])


def theirs(runs: np.ndarray, dt: float = DT) -> list:
    sums = [Preintegrated(PARAMETERS, bias_of(BIAS)) for _ in runs]
    for one, run in zip(sums, runs):
        for force, rate in zip(run[:, :3], run[:, 3:]):
            one.integrateMeasurement(force, rate, dt)
    return sums


def moved(one, nudge: np.ndarray) -> np.ndarray:
    """The position, the velocity and the further rotation, as GTSAM corrects them for a bias."""
    state = one.predict(gtsam.NavState(), bias_of(BIAS + nudge))
    turn = gtsam.Rot3.Logmap(state.attitude().compose(one.deltaRij().inverse()))
    return np.concatenate([state.position(), state.velocity(), turn])


def turned_by_half(runs: np.ndarray) -> np.ndarray:
    """Samples whose forces are along the axes at the start of each interval."""
    samples = (runs - BIAS).reshape(-1, 6)
    samples[:, :3] = Rotation.from_rotvec(samples[:, 3:] * DT / 2).apply(samples[:, :3])
    return samples.reshape(runs.shape) + BIAS


def differences(runs: np.ndarray, sums: list) -> dict[str, float]:
    """The largest of any run. Those of the slopes are shares of the largest slope by that bias."""
    own = ours(runs)
    turns = np.array([one.deltaRij().matrix() for one in sums]) @ own.rotation.swapaxes(1, 2)
    nudges = NUDGE * np.eye(6)
    slopes = np.array([[moved(one, step) - moved(one, -step) for step in nudges] for one in sums])
    gaps = np.abs(slopes.swapaxes(1, 2) / (2 * NUDGE) - own.slopes[..., :6])
    figures = {
        "rotation_rad": Rotation.from_matrix(turns).magnitude().max(),
        "velocity_m_s": np.abs(own.velocity - [one.deltaVij() for one in sums]).max(),
        "position_m": np.abs(own.position - [one.deltaPij() for one in sums]).max(),
    }
    blocks = {
        "position_by_accelerometer": np.s_[:, :3, :3],
        "velocity_by_accelerometer": np.s_[:, 3:6, :3],
        "position_by_gyro": np.s_[:, :3, 3:6],
        "velocity_by_gyro": np.s_[:, 3:6, 3:6],
        "rotation_by_gyro": np.s_[:, 6:, 3:6],
    }
    return figures | {k: gaps[at].max() / np.abs(own.slopes[at]).max() for k, at in blocks.items()}


def seconds(function: Callable, runs: np.ndarray) -> float:
    start = time.perf_counter()
    function(runs)
    return time.perf_counter() - start


def show(name: str, figures: dict[str, float]) -> None:
    print(name, json.dumps({key: float(f"{value:.2g}") for key, value in figures.items()}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    samples = simulated(parser.parse_args().seed)
    for count in (20, 200):
        runs, name = samples.reshape(-1, count, 6), f"{count * DT:g} s,"
        show(f"{name} the same samples", differences(runs, theirs(runs)))
        parts = theirs(np.repeat(runs, PARTS, axis=1), DT / PARTS)
        show(f"{name} each in {PARTS} parts", differences(runs, parts))
        show(f"{name} turned by half", differences(runs, theirs(turned_by_half(runs))))
    threadpool_limits(1)
    for drones in (1, 10, 50):
        runs = samples.reshape(-1, 20, 6)[:drones]
        own, other = np.median([[seconds(f, runs) for f in (ours, theirs)] for _ in range(200)], 0)
        show(f"a step of {drones} IMUs", {"ours_ms": 1e3 * own, "gtsam_over_ours": other / own})


if __name__ == "__main__":
    main()
