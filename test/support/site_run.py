"""A simulated site whose fleet file is not quite true, localized with default settings."""

import json
from copy import deepcopy

import numpy as np

from lbekf_ros import parse_fleet
from lbekf_ros.offline.scoring.metrics import nees, nees_bound_95, rmse
from lbekf_ros.offline.scoring.simulated_run import SimulatedRun
from lbekf_ros.simulation.scenario import scenario_of
from support.localizer_rig import DATUM

CORNERS = [[0, 0], [16, 0], [16, 12], [0, 12]]
RTK = {"gps": {"sigma": 0.02, "bias_sigma": 0.01}}


def anchors(positions):
    return [
        {"name": f"a{k + 1}", "position": list(map(float, at))} for k, at in enumerate(positions)
    ]


def robots(count=3, **keys):
    return {"name": "r{id}", "ids": f"1..{count}", **keys}


def inputs(*kinds):
    return [{"kind": kind, "topic": kind} for kind in ("odometry", *kinds)]


class SiteRun:
    """By default, three robots start cold among four anchors. The second half is scored.

    `true` and `declared` replace sections of the fleet file, as the world and the filter have it.
    """

    def __init__(self, faults=(), true=(), declared=(), seconds=30, seed=5, world=(), **sections):
        hall = anchors([[*corner, 2.5] for corner in CORNERS])
        document = {"rate_hz": 5, "datum": DATUM, "robots": robots(), "anchors": hall}
        document |= {"inputs": inputs("range")} | sections
        world = {"size_m": [16, 12], "motion": "waypoints", "sensing_radius_m": 40} | dict(world)
        scenario = deepcopy(document) | dict(true)
        scenario["simulation"] = {"speed_m_s": 1.0, "faults": dict(faults)} | world
        self.fleet = parse_fleet(json.dumps(document | dict(declared)))
        run = SimulatedRun(
            scenario_of(parse_fleet(json.dumps(scenario))), seed, declared=self.fleet
        )
        steps = list(run.run(seconds))
        self.steps, self.localizer = steps[len(steps) // 2 :], run.localizer
        self.said = " | ".join(run.localizer.notices() + run.localizer.health().findings)
        self.errors = np.concatenate([step.errors for step in self.steps])
        self.nees = nees(self.errors, np.concatenate([step.covariances for step in self.steps]))
        self.tracking = len(self.errors) / sum(len(step.truth.ids) for step in self.steps)

    def assert_honest(self, limit_m, tracking=0.95):
        assert self.tracking >= tracking and rmse(self.errors) < limit_m
        assert np.mean(self.nees < nees_bound_95(self.errors.shape[1])) > 0.85

    def value(self, quantity, of=""):
        return next(v for v in self.localizer.calibration() if (v.quantity, v.of) == (quantity, of))

    def assert_learned(self, quantity, of, true, sigma):
        learned = self.value(quantity, of)
        assert learned.sigma < sigma and abs(learned.value - true) < 3.5 * learned.sigma
