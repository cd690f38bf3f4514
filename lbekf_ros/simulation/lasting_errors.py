"""Simulated errors that change with place, direction or time too slowly to average out."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.simulation.scenario import Scenario

_WAVES = 32


class RangeErrors:
    """What `faults.multipath`, `antenna_pattern_m` and `warm_up` add to ranges."""

    def __init__(self, scenario: Scenario, seed: int | None) -> None:
        self._faults, random = scenario.simulation.faults, scenario.random("lasting", seed)
        devices = len(scenario.fleet.roster.owner)
        self._waves = random.standard_normal((2, 2, _WAVES))  # by end, their vectors on the ground
        self._phases = random.uniform(0, 2 * np.pi, _WAVES)
        self._lobes = random.uniform(0, 2 * np.pi, devices)
        self._drifts = random.standard_normal(devices)

    def of(self, i: Ints, j: Ints, poses: Floats, time: float) -> Floats:
        """For the ranges between these devices, whose antennas have `poses`, (D, 4)."""
        faults, errors = self._faults, np.zeros(len(i))
        if multipath := faults.multipath:
            ends = poses[np.sort([i, j], axis=0), :2] / multipath.length_m
            angles = np.einsum("emk,ekw->mw", ends, self._waves) + self._phases
            errors += multipath.sigma_m * np.sqrt(2 / _WAVES) * np.cos(angles).sum(axis=1)
        if faults.antenna_pattern_m:
            for own, peer in ((i, j), (j, i)):
                east, north = (poses[peer, :2] - poses[own, :2]).T
                bearing = np.arctan2(north, east) - poses[own, 3]
                errors += faults.antenna_pattern_m * np.cos(bearing - self._lobes[own])
        if warm_up := faults.warm_up:
            share = -np.expm1(-time / warm_up.time_s)
            errors += warm_up.sigma_m * share * (self._drifts[i] + self._drifts[j])
        return errors


class SharedError:
    """The Gauss-Markov error that `faults.shared_gps_error` adds to all receivers alike."""

    def __init__(self, scenario: Scenario, seed: int | None) -> None:
        self._fault = scenario.simulation.faults.shared_gps_error
        self._random, self._time = scenario.random("shared", seed), 0.0
        self._error = self._random.standard_normal(3)  # in sigmas

    def add(self, points: Floats, variance: Floats, time: float) -> None:
        """Add it to fixes, (M, 3), and its variance to theirs, in place."""
        if self._fault is None:
            return
        kept, self._time = np.exp(-abs(time - self._time) / self._fault.time_s), time
        self._error = kept * self._error + np.sqrt(1 - kept**2) * self._random.standard_normal(3)
        points += self._fault.sigma_m * self._error
        variance += self._fault.sigma_m**2
