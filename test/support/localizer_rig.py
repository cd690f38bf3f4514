"""Small fleets for the Localizer's tests: one driven by hand, and one by the simulator."""

import numpy as np
import yaml

from lbekf_ros import Localizer, Readings, Status, parse_fleet
from lbekf_ros.offline.scoring.metrics import nees, rmse
from lbekf_ros.offline.scoring.simulated_run import SimulatedRun
from lbekf_ros.simulation.scenario import scenario_of

EPOCH = 1000.0
CORNERS = {"sw": [0, 0], "se": [30, 0], "ne": [30, 30], "nw": [0, 30]}
DATUM = {"latitude_deg": 40.0, "longitude_deg": -86.0}

AS_DECLARED = {"learn": False}  # for `filter`, where exact readings must give an exact pose


class Rig:
    """A Localizer with exact readings, at 10 Hz. By default: robot `a` amid four anchors."""

    def __init__(self, anchors=CORNERS, **sections):
        self.anchors = anchors
        document = {
            "robots": [{"name": "a", "start": [10, 10, 0]}],
            "anchors": [{"name": name, "position": at} for name, at in anchors.items()],
        }
        self.localizer = Localizer(parse_fleet(yaml.safe_dump(document | sections)))
        self.now = EPOCH

    def send(self, kind, agent="a", peer=None, stamp=None, **values):
        stamp = self.now if stamp is None else stamp
        self.localizer.add(Readings(kind, stamp, agent, values, peer), self.now)

    def odometry(self, x=0.0, y=0.0, yaw=0.0, agent="a", stamp=None):
        self.send("odometry", agent, stamp=stamp, x=x, y=y, yaw=yaw)

    def ranges(self, point, agent="a", stamp=None, scale=1.0):
        distances = np.linalg.norm(np.array(list(self.anchors.values())) - point, axis=1)
        self.send("range", agent, list(self.anchors), stamp, range=distances * scale)

    def steps(self, count):
        """Yields the seconds since the first; what is sent meanwhile goes into that step."""
        for k in range(count):
            yield k / 10
            self.localizer.advance(self.now)
            self.now += 0.1

    def stand(self, count, point=(10, 10)):
        for _ in self.steps(count):
            self.odometry()
            self.ranges(point)

    def _row(self, agent):
        estimates = self.localizer.estimates()
        return estimates, estimates.names.index(agent)

    def pose(self, agent="a"):
        estimates, row = self._row(agent)
        return estimates.poses[row, [0, 1, 3]]

    def sigma(self, agent="a"):
        estimates, row = self._row(agent)
        return np.sqrt(np.linalg.eigvalsh(estimates.covariances[row, :2, :2])[-1])

    def status(self, agent="a"):
        estimates, row = self._row(agent)
        return Status(estimates.status[row])

    @property
    def refused(self):
        return self.localizer.health().refused


def simulated_run(faults=None, seed=0, count=12, tamper=None, start="given", **sections):
    """Ground robots on a 25 m square, the first four with GPS."""
    simulation = {"size_m": [25, 25], "sensing_radius_m": 20, "faults": faults or {}}
    document = {
        "datum": DATUM,
        "robots": [{"name": "r{id}", "ids": f"1..{count}", "start": start}],
        "inputs": [
            {"kind": "start", "topic": "starts"},
            {"kind": "odometry", "topic": "odometry"},
            {"kind": "range", "topic": "ranges"},
            {"kind": "gps", "topic": "fixes", "robots": "1..4"},
        ],
        "sensors": {"gps": {"sigma": 0.5, "bias_sigma": 0}, "range": {"bias_sigma": 0}},
        "simulation": simulation | sections.pop("simulation", {}),
    }
    return SimulatedRun(scenario_of(parse_fleet(yaml.safe_dump(document | sections))), seed, tamper)


def scores(steps):
    """RMSE, and NEES per degree of freedom."""
    errors = np.concatenate([step.errors for step in steps])
    covariances = np.concatenate([step.covariances for step in steps])
    return rmse(errors), nees(errors, covariances).mean() / errors.shape[1]
