"""Simulated readings between two agents: ranges, bearings, signal strength, relative positions."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import cKDTree

from lbekf_ros.arrays import Floats, Ints, Mask, wrap
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.measurements import Bearings, Ranges, RelativePositions, SignalStrengths
from lbekf_ros.fleet.kinds import LINK_KINDS
from lbekf_ros.fleet.readings import COLUMNS, Readings
from lbekf_ros.simulation.antennas import Antennas
from lbekf_ros.simulation.lasting_errors import RangeErrors
from lbekf_ros.simulation.miscalibration import TrueCalibration
from lbekf_ros.simulation.scenario import Scenario
from lbekf_ros.simulation.sensor_errors import error_models
from lbekf_ros.simulation.world_snapshot import WorldSnapshot

_MUTUAL = ("range", "signal")  # by radio, and the same from both ends, so read once for each pair


class LinkSensors:
    """Reads every pair within the sensing radius that no wall separates."""

    def __init__(self, scenario: Scenario, seed: int | None, calibration: TrueCalibration) -> None:
        self._scenario = scenario
        self._model, self._roster = scenario.model, scenario.fleet.roster
        self._carriers = scenario.carriers_by_kind(LINK_KINDS)
        self._errors = error_models(scenario, self._carriers, seed)
        self._range_scale = calibration.range_scale
        self._offsets = self._roster.range_offset + calibration.radio_offset_m
        self._offsets += calibration.range_offset_m / 2  # at each end
        self._blocked_random = scenario.random("blocked", seed)
        self._antennas = Antennas(scenario, seed)
        self._lasting, self._radio_ids = RangeErrors(scenario, seed), self._antennas.ids.copy()
        for misnamed in scenario.simulation.faults.misnamed_radios:
            own, other = self._roster.slot(misnamed.robot), self._roster.slot(misnamed.called)
            self._radio_ids[self._roster.owner == own] = self._antennas.ids[other]
        self._delays = calibration.delays

    def read(self, world: WorldSnapshot, delayed_poses: Mapping[str, Floats]) -> list[Readings]:
        """One `Readings` for each kind. A kind in `delayed_poses` measures those older poses."""
        if not self._carriers:
            return []
        owner, pairs = self._roster.owner, self._pairs(world)
        readings = []
        for kind, errors in self._errors.items():
            i, j = self._directed(kind, world.sending, *pairs)
            if not len(i):
                continue
            if kind in _MUTUAL:
                i, j = self._antennas.pairs(i, j)  # From here on, these are devices.
            taken = world.time - self._delays.get(kind, 0.0)
            poses = self._antennas.poses(delayed_poses.get(kind, world.poses), taken)
            states = self._model.wrapped(self._scenario.states(poses))
            batch = self._batch(kind, i, j, poses[:, 2] + self._ground(poses))
            values = batch.expect(states.take(i, axis=0), states.take(j, axis=0), self._model)
            if kind == "range":
                if self._scenario.simulation.shadow_m:
                    values[:, 0] += self._antennas.shadows(poses, taken, i, j)
                values = self._range_scale * values
            factors = self._scenario.noise_factors(kind, world.time, owner[i], owner[j])
            link_numbers = i * len(owner) + j
            values = errors.add(values, link_numbers, world.time, factors)
            if kind == "range":
                values[:, 0] += self._range_errors(i, j, world.time)
                values[:, 0] += self._lasting.of(i, j, poses, taken)
            columns = dict(zip(COLUMNS[kind], (wrap(values) if batch.angular else values).T))
            ids = self._radio_ids if kind in _MUTUAL else self._antennas.ids
            readings.append(Readings(kind, world.stamp, ids[i], columns, peer=ids[j]))
        return readings

    def _ground(self, poses: Floats) -> Floats:
        """Its height under each device. Anchors stand at heights of their own."""
        simulation = self._scenario.simulation
        rise = (poses[:, :2] - np.divide(simulation.size_m[:2], 2)) @ simulation.faults.slope
        return np.asarray(rise * ~self._roster.is_station[self._roster.owner])

    def _pairs(self, world: WorldSnapshot) -> tuple[Ints, Ints]:
        """The slots of the pairs in sight, with the lower one first."""
        slots = np.flatnonzero(world.heard)
        tree = cKDTree(world.poses[slots, : self._model.dimension], balanced_tree=False)
        radius = self._scenario.simulation.sensing_radius_m
        i, j = slots[tree.query_pairs(radius, output_type="ndarray").T]
        seen = ~self._roster.is_station[i]  # anchors come last, so this drops only pairs of them
        if len(self._scenario.site.walls):
            seen &= ~self._scenario.site.wall_between(world.poses[i], world.poses[j])
        return i[seen], j[seen]

    def _directed(self, kind: str, sending: Mask, i: Ints, j: Ints) -> tuple[Ints, Ints]:
        """The (observer, target) slots of the pairs, for observers with this kind of input."""
        observers = self._carriers[kind] & sending
        forward, backward = observers[i], observers[j]
        if kind in _MUTUAL:
            backward &= ~forward
        return np.concatenate([i[forward], j[backward]]), np.concatenate([j[forward], i[backward]])

    def _batch(self, kind: str, i: Ints, j: Ints, heights: Floats) -> Batch:
        """The filter's own model of these readings. Its values are only placeholders."""
        blank = np.zeros(len(i))
        if kind not in _MUTUAL:
            return (Bearings if kind == "bearing" else RelativePositions)(i, j, blank, 1.0)
        height = heights[j] - heights[i] if self._model.dimension == 2 else None
        if kind == "range":
            return Ranges(i, j, blank, 1.0, height=height)
        signal = self._scenario.fleet.sensors.signal
        power, exponent = signal.power_at_1m_dbm, signal.exponent
        return SignalStrengths(
            i, j, blank, 1.0, power_at_1m=power, exponent=exponent, height=height
        )

    def _range_errors(self, i: Ints, j: Ints, time: float) -> Floats:
        """What the radios' offsets and the faults add to the ranges between these devices."""
        faults, random = self._scenario.simulation.faults, self._blocked_random
        errors = self._offsets[i] + self._offsets[j]
        if faults.blocked is not None and faults.blocked.holds(time):
            blocked = random.random(len(i)) < faults.blocked.share
            least, most = faults.blocked.excess_m
            errors[blocked] += random.uniform(least, most, int(blocked.sum()))
        for link in faults.biased_links:
            if link.holds(time):
                ends = [self._roster.slot(name) for name in link.between]
                on_an_end = np.isin(self._roster.owner, ends)
                errors[on_an_end[i] & on_an_end[j]] += link.bias_m
        return errors
