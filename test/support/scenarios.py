"""Short ways to write a scenario and run it, for tests."""

from pathlib import Path

import numpy as np
import yaml

from lbekf_ros.fleet.config import parse_fleet
from lbekf_ros.simulation.scenario import scenario_of
from lbekf_ros.simulation.sensor_suite import SimulatedSensors
from lbekf_ros.simulation.world import World

SCENARIOS = Path(__file__).resolve().parents[2] / "config" / "scenarios"
DATUM = {"latitude_deg": 40.0, "longitude_deg": -86.0}
EPOCH = 1000.0  # the stamp at which a run starts

NO_DRIFT = {
    "sigma_m_per_root_s": 0,
    "sigma_m_per_root_m": 0,
    "sigma_rad_per_root_s": 0,
    "sigma_rad_per_root_rad": 0,
}
_MEASURED = ("range", "bearing", "signal", "relative", "position", "gps", "heading")
EXACT = {"odometry": NO_DRIFT} | {kind: {"sigma": 1e-5, "bias_sigma": 0} for kind in _MEASURED}


def scenario_with(kinds=(), count=10, simulation=None, **sections):
    """Robots `r1` and up, with a table for each of `kinds`. Sensors are exact unless given."""
    document = {
        "datum": DATUM,
        "robots": [{"name": "r{id}", "ids": f"1..{count}"}],
        "inputs": [{"kind": kind, "topic": kind} for kind in kinds],
        "sensors": EXACT,
        "simulation": simulation or {},
    }
    return scenario_of(parse_fleet(yaml.safe_dump(document | sections)))


def run(scenario, steps, dt=0.1, seed=None):
    """Each step's truth, and its readings by kind."""
    world, sensors = World(scenario, seed), SimulatedSensors(scenario, seed)
    truths = (world.step(dt) for _ in range(steps))
    return [(t, {r.kind: r for r in sensors.read(t, EPOCH + t.time)}) for t in truths]


def values(readings, *names):
    """The named columns side by side."""
    return np.column_stack([readings.values[name] for name in names])


def pairs(readings):
    return list(zip(readings.agent.tolist(), readings.peer.tolist()))
