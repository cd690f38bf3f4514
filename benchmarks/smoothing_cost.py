"""What `--smooth` adds to a replay's time, and the peak memory, within one run.

python -m benchmarks.smoothing_cost FLEET.yaml LOG
python -m benchmarks.smoothing_cost --robots 200 --seconds 20 [--rate 10]

The second form writes a log first: a site with an anchor for every eight robots, and at least four.
"""

import argparse
import csv
import json
import math
import resource
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from lbekf_ros import load_fleet, parse_fleet
from lbekf_ros.estimation.smoothing.tape import Tape
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.fleet.smoothing.smoother import Smoother
from lbekf_ros.offline.replay import replay
from lbekf_ros.offline.replay.smoothed_results import SmoothedResults
from lbekf_ros.offline.scoring.simulated_run import EPOCH
from lbekf_ros.simulation.scenario import scenario_of
from lbekf_ros.simulation.sensor_suite import SimulatedSensors
from lbekf_ros.simulation.world import World

AREA_M2, REACH_M = 50.0, 15.0  # for each robot, and of its radio
COLUMNS = ("x", "y", "yaw", "range")
# All that a plain replay does not call. `Smoother.record` stands in for `Localizer.estimates`.
ADDED = {
    Tape: ("moved", "stepped", "selected", "reindexed", "reweighed", "updated"),
    Smoother: ("record",),
    SmoothedResults: ("add_truth", "finish"),
}


class Stopwatch:
    """The CPU time in some methods, less that in the report which `Smoother.record` asks for."""

    def __init__(self) -> None:
        self.seconds, self._running = 0.0, False
        for owner, names in ADDED.items():
            for name in names:
                setattr(owner, name, self._timed(getattr(owner, name), True))
        setattr(Localizer, "report", self._timed(Localizer.report, False))  # noqa: B010

    def _timed(self, method: Callable[..., Any], running: bool) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            before, self._running, began = self._running, running, time.process_time()
            result = method(*arguments)
            self.seconds += (running - before) * (time.process_time() - began)
            self._running = before
            return result

        return timed


def site(robots: int, rate_hz: float) -> Fleet:
    side, count = math.sqrt(robots * AREA_M2), max(round(math.sqrt(robots / 8)), 2)
    places = (np.argwhere(np.ones((count, count))) * side / (count - 1)).tolist()
    document = {
        "rate_hz": rate_hz,
        "robots": {"name": "r{id}", "ids": f"1..{robots}", "start": "given"},
        "anchors": [{"name": f"a{k}", "position": at} for k, at in enumerate(places)],
        "inputs": [{"kind": kind, "topic": kind} for kind in ("start", "odometry", "range")],
        "simulation": {"size_m": [side, side], "motion": "waypoints", "sensing_radius_m": REACH_M},
    }
    return parse_fleet(json.dumps(document))


def write_log(fleet: Fleet, seconds: float, path: Path) -> Path:
    scenario = scenario_of(fleet)
    world, sensors = World(scenario, 0), SimulatedSensors(scenario, 0)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, ["t", "kind", "agent", "to", *COLUMNS], extrasaction="ignore")
        writer.writeheader()
        for _ in range(round(seconds * fleet.rate_hz)):
            truth = world.step(1 / fleet.rate_hz)
            now, true = EPOCH + truth.time, dict(zip(COLUMNS, truth.poses[:, [0, 1, 3]].T))
            tables = [(r.kind, r.agent, r.peer, r.values) for r in sensors.read(truth, now)]
            for kind, agents, peers, values in [*tables, ("truth", truth.ids, None, true)]:
                columns = {"agent": agents, **values} | ({} if peers is None else {"to": peers})
                cells = zip(*(np.round(column, 5).tolist() for column in columns.values()))
                writer.writerows({"t": now, "kind": kind, **dict(zip(columns, c))} for c in cells)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="a fleet file and its log")
    parser.add_argument("--robots", type=int, default=4)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--rate", type=float, default=10)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        fleet = load_fleet(given.paths[0]) if given.paths else site(given.robots, given.rate)
        log = given.paths[1:] or write_log(fleet, given.seconds, Path(folder, "log.csv"))
        stopwatch = Stopwatch()
        summary = replay(fleet, log, Path(folder, "out"), smooth=True)
    figures = {
        "replay_s": summary["cpu_time_s"],
        "smoothing_s": stopwatch.seconds,
        "added_share": stopwatch.seconds / (summary["cpu_time_s"] - stopwatch.seconds),
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }
    for key in "rmse_m", "nees_per_dof", "inside_95_share":
        figures |= {key: summary[key], f"smoothed_{key}": summary["smoothed"][key]}
    print(json.dumps({key: value and round(value, 3) for key, value in figures.items()}))


if __name__ == "__main__":
    main()
