"""Simulated readings between agents: ranges and their differences, bearings, and the like."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import cKDTree

from lbekf_ros.arrays import Floats, Ints, Mask, wrap
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.measurements import Bearings, Ranges, RelativePositions, SignalStrengths
from lbekf_ros.fleet.kinds import LINK_KINDS
from lbekf_ros.fleet.readings import COLUMNS, Readings, as_peer
from lbekf_ros.simulation.antennas import Antennas
from lbekf_ros.simulation.attitude import Attitude
from lbekf_ros.simulation.lasting_errors import RangeErrors
from lbekf_ros.simulation.miscalibration import TrueCalibration
from lbekf_ros.simulation.scenario import Scenario
from lbekf_ros.simulation.sensor_errors import error_models
from lbekf_ros.simulation.world_snapshot import WorldSnapshot

_MUTUAL = ("range", "signal")  # by radio, and the same from both ends, so read once for each pair
_TIMED = ("range", "tdoa")  # by a signal's time of flight


class LinkSensors:
    """Reads every pair within the sensing radius that no wall separates."""

    def __init__(
        self, scenario: Scenario, seed: int | None, calibration: TrueCalibration, attitude: Attitude
    ) -> None:
        self._scenario = scenario
        self._model, self._roster = scenario.model, scenario.fleet.roster
        self._carriers = scenario.carriers_by_kind(LINK_KINDS)
        self._errors = error_models(scenario, self._carriers, seed)
        self._range_scale = calibration.range_scale
        self._offsets = self._roster.range_offset + calibration.radio_offset_m
        self._offsets += calibration.range_offset_m / 2  # at each end
        self._blocked_random = {
            "range": scenario.random("blocked", seed),
            "tdoa": scenario.random("blocked_legs", seed),
        }
        self._only_listens = scenario.carriers("tdoa") & ~scenario.carriers("range")
        self._antennas = Antennas(scenario, attitude)
        self._lasting, self._radio_ids = RangeErrors(scenario, seed), self._antennas.ids.copy()
        for misnamed in scenario.simulation.faults.misnamed_radios:
            own, other = self._roster.slot(misnamed.robot), self._roster.slot(misnamed.called)
            self._radio_ids[self._roster.owner == own] = self._antennas.ids[other]
        self._delays = calibration.delays

    def read(self, world: WorldSnapshot, delayed_poses: Mapping[str, Floats]) -> list[Readings]:
        """One `Readings` for each kind. A kind in `delayed_poses` measures those older poses."""
        if not self._carriers:
            return []
        pairs, readings = self._pairs(world), []
        for kind in self._errors:
            i, j = self._directed(kind, world.sending, *pairs)
            if not len(i):
                continue
            ids = self._antennas.ids
            if kind in (*_MUTUAL, *_TIMED):
                (i, j), ids = self._antennas.pairs(i, j), self._radio_ids  # These are devices.
            values = self._measured(kind, i, j, delayed_poses.get(kind, world.poses), world.time)
            if kind == "tdoa":
                plus, minus = self._paired_legs(i, j)
                i, values = i[plus], values[plus] - values[minus]
                peer = as_peer([ids[j[plus]], ids[j[minus]]])
            else:
                peer = ids[j]
            columns = dict(zip(COLUMNS[kind], values.T))
            readings.append(Readings(kind, world.stamp, ids[i], columns, peer))
        return readings

    def _measured(self, kind: str, i: Ints, j: Ints, bodies: Floats, time: float) -> Floats:
        """The values between these devices, (M, m), with errors. For `tdoa`, the legs' lengths."""
        owner, taken = self._roster.owner, time - self._delays.get(kind, 0.0)
        poses = self._antennas.poses(bodies, taken)
        states = self._model.wrapped(self._scenario.states(poses))
        batch = self._batch(kind, i, j, poses[:, 2] + self._ground(poses))
        exact = batch.expect(states.take(i, axis=0), states.take(j, axis=0), self._model)
        if kind in _TIMED and self._scenario.simulation.shadow_m:
            exact[:, 0] += self._antennas.shadows(poses, taken, i, j)
        if kind == "range":
            exact = self._range_scale * exact
        values = self._errors[kind].add(exact, i * len(owner) + j, time, owner[i], owner[j])
        if kind == "tdoa":  # A leg has half the variance of a difference.
            values = exact + np.sqrt(0.5) * (values - exact)
        if kind in _TIMED:
            values[:, 0] += self._range_errors(i, j, time, self._blocked_random[kind])
            values[:, 0] += self._lasting.of(i, j, poses, taken)
        return wrap(values) if batch.angular else values

    def _paired_legs(self, i: Ints, j: Ints) -> tuple[Ints, Ints]:
        """The rows of each difference's two legs, among those from tags `i` to anchors `j`."""
        order = np.lexsort((j, self._roster.owner[j], i))
        firsts = np.searchsorted(i[order], i[order])  # of the same tag
        plus = np.flatnonzero(firsts < np.arange(len(order)))
        minus = firsts[plus] if self._scenario.simulation.tdoa_pairs == "reference" else plus - 1
        return order[plus], order[minus]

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
        if kind == "range":
            forward &= ~self._only_listens[j]
            backward &= ~self._only_listens[i]
        if kind == "tdoa":
            forward &= self._roster.is_station[j]
            backward[:] = False
        return np.concatenate([i[forward], j[backward]]), np.concatenate([j[forward], i[backward]])

    def _batch(self, kind: str, i: Ints, j: Ints, heights: Floats) -> Batch:
        """The filter's own model of these readings. Its values are only placeholders."""
        blank = np.zeros(len(i))
        if kind not in (*_MUTUAL, *_TIMED):
            return (Bearings if kind == "bearing" else RelativePositions)(i, j, blank, 1.0)
        height = heights[j] - heights[i] if self._model.dimension == 2 else None
        if kind in _TIMED:
            return Ranges(i, j, blank, 1.0, height=height)
        signal = self._scenario.fleet.sensors.signal
        power, exponent = signal.power_at_1m_dbm, signal.exponent
        return SignalStrengths(
            i, j, blank, 1.0, power_at_1m=power, exponent=exponent, height=height
        )

    def _range_errors(self, i: Ints, j: Ints, time: float, random: np.random.Generator) -> Floats:
        """What the radios' offsets and the faults add to the ranges between these devices."""
        faults = self._scenario.simulation.faults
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
