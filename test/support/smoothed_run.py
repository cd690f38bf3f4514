"""A simulated hall, filtered and smoothed, with the errors of both."""

import json

import numpy as np

from lbekf_ros import Status, parse_fleet
from lbekf_ros.arrays import wrap
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.smoothing.smoother import Smoother
from lbekf_ros.offline.scoring.metrics import nees, nees_bound_95, rmse
from lbekf_ros.offline.scoring.simulated_run import SimulatedRun
from lbekf_ros.simulation.scenario import scenario_of
from support.site_run import CORNERS, anchors, inputs, robots


class SmoothedRun:
    """By default, two robots start cold among four anchors. Arrays are by row of `paths`."""

    def __init__(self, seconds, tamper=None, world=(), window_mb=300, seed=5, **sections):
        hall = anchors([[*corner, 2.5] for corner in CORNERS])
        world = {"size_m": [16, 12], "motion": "waypoints", "sensing_radius_m": 40} | dict(world)
        document = {"rate_hz": 5, "robots": robots(2), "anchors": hall, "inputs": inputs("range")}
        scenario = scenario_of(parse_fleet(json.dumps(document | sections | {"simulation": world})))
        run, self.steps = SimulatedRun(scenario, seed, tamper), []
        self.smoother, d = Smoother(run.localizer, window_mb), scenario.model.dimension
        for step in run.run(seconds):
            self.smoother.record()
            self.steps.append(step)
        self.paths = paths = joined(list(self.smoother.paths()))
        rows = [(s, np.searchsorted(s.truth.ids, s.estimates.ids)) for s in self.steps]
        self.true = np.concatenate([step.truth.poses[some] for step, some in rows])
        self.true_tilts = np.concatenate([step.truth.tilts[some] for step, some in rows])
        self.seconds = paths.times - paths.times[0]
        self.was_located = self.filtered("status") >= Status.TRACKING
        self.errors = (paths.poses - self.true)[:, :d]
        self.filter_errors = (self.filtered("poses") - self.true)[:, :d]
        self.yaw_errors = wrap(paths.poses[:, 3] - self.true[:, 3])
        self.nees = nees(self.errors, paths.covariances[:, :d, :d])

    def filtered(self, name):
        return np.concatenate([getattr(step.estimates, name) for step in self.steps])

    def ratio(self, rows=True):
        """Of the smoother's RMSE to the filter's, where both have a pose."""
        rows = rows & self.was_located
        return rmse(self.errors[rows]) / rmse(self.filter_errors[rows])

    def inside(self, rows=True):
        return np.mean(self.nees[rows & self.paths.located] < nees_bound_95(self.errors.shape[1]))
