"""The whole `Localizer` beside GTSAM's iSAM2 and fixed-lag smoother, on four simulated robots.

python -m benchmarks.small_fleet [--seeds 3] [--seconds 40]

The fleets and GTSAM's factors are those of `benchmarks.smoothing`. After each step's readings every
contender gives the newest poses with their marginals, and those are what is scored.
"""

import time
from collections.abc import Iterator

import gtsam
import numpy as np

from benchmarks.smoothing import (
    ROBOTS,
    Log,
    anchors_of,
    factors_of,
    in_map,
    mean_figures,
    poses_of,
    scores,
    simulated,
)
from lbekf_ros import Localizer
from lbekf_ros.fleet.config import Fleet

LAG_S = 1.0  # as long as our `timing.window_s`
Steps = Iterator[tuple[np.ndarray, np.ndarray, float]]  # positions, covariances and CPU seconds


def ours(fleet: Fleet, log: Log) -> Steps:
    localizer = Localizer(fleet)
    for now, kinds in log:
        began = time.process_time()
        for readings in kinds.values():
            localizer.add(readings, now)
        localizer.advance(now)
        found = localizer.estimates()
        yield found.poses[:, :2], found.covariances[:, :2, :2], time.process_time() - began


def theirs(fleet: Fleet, log: Log, lag_s: float | None) -> Steps:
    """Making the factors and the first guesses, in Python, is not timed."""
    settings = gtsam.ISAM2Params()
    solver = gtsam.IncrementalFixedLagSmoother(lag_s, settings) if lag_s else gtsam.ISAM2(settings)
    anchors, poses = anchors_of(fleet), poses_of(log[0][1]["start"])
    before = poses_of(log[0][1]["odometry"])
    for k, ((now, kinds), factors) in enumerate(zip(log, factors_of(fleet, log))):
        keys, values = range(100 + k * ROBOTS, 100 + (k + 1) * ROBOTS), gtsam.Values()
        odometry = poses_of(kinds["odometry"])
        for key, pose, old, new in zip(keys, poses, before, odometry):
            values.insert(key, pose.compose(old.between(new)))
        for number, place in anchors.items() if k == 0 else ():
            values.insert(number, place)
        stamps = [dict.fromkeys([*keys, *anchors], now)] if lag_s else []
        before, began = odometry, time.process_time()
        solver.update(factors, values, *stamps)
        poses = [solver.calculateEstimatePose2(key) for key in keys]
        marginals = [solver.marginalCovariance(key) for key in keys]
        seconds = time.process_time() - began
        yield *in_map(poses, marginals), seconds


def trial(fleet: Fleet, seed: int, seconds: float) -> dict[str, float]:
    log, true = simulated(fleet, seed, seconds)
    runs = {"ours": ours(fleet, log), "isam2": theirs(fleet, log, None)}
    figures = {}
    for name, steps in (runs | {"fixed_lag": theirs(fleet, log, LAG_S)}).items():
        positions, covariances, times = zip(*steps)
        figures |= scores(name, np.concatenate(positions) - true, np.concatenate(covariances))
        figures |= {f"{name}_s": np.mean(times), f"{name}_99_s": np.quantile(times, 0.99)}
    return figures


def main() -> None:
    print("fleet         contender  step_ms  99th_percentile_ms  rmse_m  inside_95")
    for fleet, means in mean_figures(__doc__, trial):
        for name in "ours", "isam2", "fixed_lag":
            print(
                f"{fleet:13} {name:10} {means[f'{name}_s'] * 1e3:7.2f} "
                f"{means[f'{name}_99_s'] * 1e3:19.1f} {means[f'{name}_m']:7.3f} "
                f"{means[f'{name}_inside_95_share']:10.0%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
