"""The align stage: readings, corrected and referred to the robots' present states.

A reading taken a moment ago, by an antenna off the robot's centre, is a reading from a place
that odometry knows relative to the robot's pose now. So lateness and lever arms are one offset,
and nothing is ever rolled back.
"""

from collections.abc import Iterator

import numpy as np

from lbekf_ros.arrays import Ints, Mask, row_sums
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.intake.inbox import Rows
from lbekf_ros.fleet.intake.measurement_queue import MeasurementQueue
from lbekf_ros.fleet.kinds import FIX_KINDS, MEASUREMENT_KINDS
from lbekf_ros.fleet.phrases import listed
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.sensors.sensor import Sensor
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.offsets import Offsets, add_arms, offsets_at

_TOO_MANY_LINKS = (
    "there are more links than `filter.max_links`; the ranges of the rest are weighed down for "
    "their lasting errors"
)


class Aligner:
    """Turns screened rows into observations, once their robots' odometry has caught up."""

    def __init__(self, state: FleetState) -> None:
        self._state = state
        self._height_variance = state.fleet.declared(lambda own: own.height.sigma**2)
        self._queues = {k: MeasurementQueue(state.fleet, state.counters) for k in MEASUREMENT_KINDS}

    def align(self, rows: dict[str, Rows]) -> dict[str, Observations]:
        """The observations that are due, by kind, with the noise that their streams have shown."""
        state, table, now = self._state, self._state.table, self._state.now
        observations = {}
        # After a silence, a member's readings are of no use until its odometry is back too.
        stranded = table.has_odometry & table.in_filter & ~state.tracks.live(now)
        for sensor, found in self.observations(self._due(rows)):
            keep = np.ones(len(found), dtype=bool)
            state.counters.refuse_where("no odometry", keep, found.any_end(stranded))
            self._refuse_impossible(sensor, found, keep)
            if keep.any():
                observations[sensor.name] = self._with_noise(sensor, found.take(keep))
        if "range" in observations:
            state.starts.note_departures(observations["range"], state.estimate, now)
        return observations

    def _due(self, rows: dict[str, Rows]) -> dict[str, Rows]:
        state, now, found = self._state, self._state.now, {}
        until = np.where(state.table.has_odometry, state.tracks.stamp, np.inf)
        until = np.where(state.velocities.sensed, state.velocities.stamp, until)
        for kind, queue in self._queues.items():
            if kind in rows and len(rows[kind]):
                queue.add(rows[kind], now)
            due = queue.due(now, until)
            if (due := self._with_constants(due) if kind == "height" else due) is not None:
                found[kind] = state.frozen_fixes[kind].fresh(due, now) if kind in FIX_KINDS else due
        return found

    def _refuse_impossible(self, sensor: Sensor, rows: Observations, keep: Mask) -> None:
        state = self._state
        if (
            found := sensor.impossible(rows, state.estimate.anchors[:, state.model.position])
        ) is None:
            return
        struck = state.counters.refuse_where(f"impossible {sensor.name}", keep, found[0])
        for slots in rows.slots[struck][:1]:
            first, *others = (state.roster.names[slot] for slot in slots)
            text = f"{first}: one of its {sensor.plural} to {listed(others)} {found[1]}"
            state.counters.notice(text, f"impossible {sensor.name} {first}")

    def _with_constants(self, heights: Rows | None) -> Rows | None:
        """These height readings, and one for each robot that has a constant height."""
        state, declared = self._state, self._state.roster.height
        if not len(slots := np.flatnonzero(np.isfinite(declared) & state.table.present)):
            return heights
        stamps = np.where(state.tracks.live(state.now), state.tracks.stamp, state.now)
        stamps = np.where(state.velocities.carried, state.velocities.stamp, stamps)[slots]
        variance = self._height_variance[slots, None]
        nobody = np.zeros((len(slots), 0), dtype=np.intp)
        constants = Rows(stamps, stamps, slots, nobody, declared[slots, None], variance)
        return constants if heights is None else joined([heights, constants])

    def _with_noise(self, sensor: Sensor, rows: Observations) -> Observations:
        state, diagnosis = self._state, self._state.diagnosis
        streams = state.monitor.streams[sensor.name]
        own_bias, factor = np.full(len(rows), np.nan), np.ones(len(rows))
        if lasting := state.lasting_errors.get(sensor.name):
            factor = lasting.factors(rows.radios)
        if lasting is state.receivers:
            own_bias = state.calibration.declared_variances(sensor.slow_errors[0], rows.agent)
            factor = np.maximum(factor, state.monitor.receiver_factor[rows.agent])
        # A lasting residual is attributed to the sensor only while other readings support the
        # estimate. Otherwise the estimate may be what is wrong.
        supported = ~diagnosis.contradicted
        if sensor.name in FIX_KINDS:
            supported &= diagnosis.sources > 1
            for vote in state.voting.votes:
                supported[vote.members] &= not vote.lost
        attributed, sound = rows.all_ends(supported), state.voting.contest is None
        rows = streams.with_noise(rows, own_bias, factor, attributed, state.now)
        if lasting is state.receivers:
            state.receivers.follow(rows, (diagnosis.sources > 1) & sound, state.now)
        elif links := state.links.get(sensor.name):
            jumped = streams.record.repeated[rows.stream] & attributed
            if not links.follow(rows, jumped, state.odometers.metres, sound, state.now):
                state.counters.notice(_TOO_MANY_LINKS)
        return rows

    def observations(self, rows: dict[str, Rows]) -> Iterator[tuple[Sensor, Observations]]:
        """These rows as observations, still with their declared noise."""
        state, sensors = self._state, [self._state.sensors[kind] for kind in rows]
        radios = [sensor.ordered(rows[sensor.name].ends) for sensor in sensors]
        wanted = [
            (state.roster.owner[ends], rows[sensor.name].stamp, self._delay(sensor))
            for sensor, ends in zip(sensors, radios)
        ]
        for sensor, ends, offsets in zip(sensors, radios, offsets_at(state, wanted)):
            yield sensor, self._observed(sensor, rows[sensor.name], ends, offsets)

    def _delay(self, sensor: Sensor) -> float:
        return float(self._state.calibration.values(sensor.delay)) if sensor.delay else 0.0

    def _observed(self, sensor: Sensor, rows: Rows, radios: Ints, offsets: Offsets) -> Observations:
        state, model, calibration = self._state, self._state.model, self._state.calibration
        slots, delay = state.roster.owner[radios], self._delay(sensor)
        add_arms(state, offsets, slots.ravel(), state.geometry.arms(sensor, radios.ravel()))
        shape, variances = (*slots.shape, model.size), offsets.variance.reshape(*slots.shape, 2)
        variance = variances[:, 0].copy()
        variance[:, 0] = row_sums(variances[..., 0])
        if sensor.name in FIX_KINDS and sensor.delay:
            # A delay displaces a fix along the robot's way. Without a heading, that is only noise.
            square = delay**2 + calibration.variances(sensor.delay)
            speeds = np.square(state.tracks.twist[rows.agent, :3]).sum(axis=1)
            variance[:, 0] += square * speeds * ~state.table.heading_known[rows.agent]
        width, carried = sensor.width(model), state.velocities
        reported = rows.value[:, :width]
        if sensor.slow_errors:  # Only the declared part: the filter has the rest as a state.
            reported = reported - calibration.applied(state.receivers.held(radios)[0])
        return Observations(
            stamp=rows.stamp,
            slots=slots,
            radios=radios,
            reported=reported,
            value=sensor.corrected(reported, radios, calibration.values),
            variance=rows.variance[:, :width],
            bias=np.zeros(len(rows)),
            offset=offsets.step.take(model.axes, axis=1).reshape(shape),
            rate=offsets.rate.take(model.axes, axis=1).reshape(shape),
            ahead=(rows.stamp[:, None] - delay - carried.stamp[slots]) * carried.carried[slots],
            level=state.geometry.levels(sensor, radios),
            offset_variance=variance,
            stream=np.full(len(rows), -1),
        )
