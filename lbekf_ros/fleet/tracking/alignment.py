"""The align stage: readings, corrected and referred to the robots' present states.

A reading taken a moment ago, by an antenna off the robot's centre, is a reading from a place
that odometry knows relative to the robot's pose now. So lateness and lever arms are one offset,
and nothing is ever rolled back.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.motion import tilted, turned
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.intake.inbox import Rows
from lbekf_ros.fleet.intake.measurement_queue import MeasurementQueue
from lbekf_ros.fleet.intake.odometry_tracks import UNAIDED_TURN_RAD_S
from lbekf_ros.fleet.kinds import FIX_KINDS, MEASUREMENT_KINDS
from lbekf_ros.fleet.phrases import listed
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.sensors.sensor import Sensor
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.learning.declared import DELAYS

_STEADY_S = 0.5  # for about this long, a robot keeps its speed
_TOO_MANY_LINKS = (
    "there are more links than `filter.max_links`; the ranges of the rest are weighed down for "
    "their lasting errors"
)


class Aligner:
    """Turns screened rows into observations, once their robots' odometry has caught up."""

    def __init__(self, state: FleetState) -> None:
        self._state = state
        self._height_variance = state.fleet.declared(lambda own: own.height.sigma**2)
        speed = state.fleet.sensors.odometry.blind_speed_m_s
        self._blind_speeds = np.array([speed, UNAIDED_TURN_RAD_S])
        self._learns_delays = not set(DELAYS).isdisjoint(state.calibration.learned)
        self._queues = {k: MeasurementQueue(state.fleet, state.counters) for k in MEASUREMENT_KINDS}

    def align(self, rows: dict[str, Rows]) -> dict[str, Observations]:
        """The observations that are due, by kind, with the noise that their streams have shown."""
        state, table, now = self._state, self._state.table, self._state.now
        until = np.where(table.has_odometry, state.tracks.stamp, np.inf)
        until = np.where(state.velocities.sensed, state.velocities.stamp, until)
        # After a silence, a member's readings are of no use until its odometry is back too.
        stranded = table.has_odometry & table.in_filter & ~state.tracks.live(now)
        observations = {}
        for kind, queue in self._queues.items():
            if kind in rows and len(rows[kind]):
                queue.add(rows[kind], now)
            due = queue.due(now, until)
            if (due := self._with_constants(due) if kind == "height" else due) is None:
                continue
            if kind in FIX_KINDS:
                due = state.frozen_fixes[kind].fresh(due, now)
            found = self._observations(state.sensors[kind], due)
            keep = np.ones(len(found), dtype=bool)
            state.counters.refuse_where("no odometry", keep, found.any_end(stranded))
            self._refuse_impossible(state.sensors[kind], found, keep)
            if keep.any():
                observations[kind] = self._with_noise(state.sensors[kind], found.take(keep))
        if "range" in observations:
            state.starts.note_departures(observations["range"], state.estimate, now)
        return observations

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

    def _observations(self, sensor: Sensor, rows: Rows) -> Observations:
        state, model, calibration = self._state, self._state.model, self._state.calibration
        radios = sensor.ordered(rows.ends)
        slots, arms = state.roster.owner[radios], state.geometry.arms(sensor, radios.ravel())
        delay = float(calibration.values(sensor.delay)) if sensor.delay else 0.0
        offset, rate, variances = self._offsets(slots, arms, rows.stamp, delay)
        variance = variances[:, 0].copy()
        for more in variances.swapaxes(0, 1)[1:]:
            variance[:, 0] += more[:, 0]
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
            offset=offset,
            rate=rate,
            ahead=(rows.stamp[:, None] - delay - carried.stamp[slots]) * carried.carried[slots],
            level=state.geometry.levels(sensor, radios),
            offset_variance=variance,
            stream=np.full(len(rows), -1),
        )

    def _offsets(
        self, slots: Ints, arms: Floats, stamps: Floats, delay: float
    ) -> tuple[Floats, Floats, Floats]:
        """The offsets, rates and offset variances at these ends, (M, E): each (M, E, ...)."""
        state, tracks, table = self._state, self._state.tracks, self._state.table
        count, axes = len(state.roster), state.model.axes
        # The stamp that the robot's odometry gave to the moment of the reading.
        shift = state.calibration.values("odometry_delay_s", np.arange(count)) - delay
        shift *= table.has_odometry & np.isfinite(tracks.stamp) & table.heading_known
        shift -= delay * state.velocities.carried
        # A table's readings share their stamps, so each robot's motion is looked up once a stamp.
        changes = np.concatenate([[True], stamps[1:] != stamps[:-1]])
        runs = changes.nonzero()[0]
        shape, when, slots = slots.shape, (stamps[:, None] + shift[slots]).ravel(), slots.ravel()
        if len(runs) * count < len(slots):
            everyone = np.arange(count * len(runs)) % count
            grid = self._motion(everyone, (stamps[runs, None] + shift).ravel())
            cells = slots + count * (changes.cumsum() - 1).repeat(shape[1])
            offsets, rates, offset_variance = (column.take(cells, axis=0) for column in grid)
        else:
            offsets, rates, offset_variance = self._motion(slots, when)
        if np.count_nonzero(arms):
            if np.count_nonzero(tracks.tilt):
                arms = tilted(arms, tracks.tilt_at(slots, when))
            if len(rows := np.flatnonzero(state.velocities.sensed[slots])):
                arms[rows] = tilted(arms[rows], state.velocities.imus.body_tilts(slots[rows]))
            offsets[:, :3] += turned(arms, offsets[:, 3] + tracks.facing(slots))
        offsets, rates = (
            some.take(axes, axis=1).reshape(*shape, len(axes)) for some in (offsets, rates)
        )
        return offsets, rates, offset_variance.reshape(*shape, 2)

    def _motion(self, slots: Ints, stamps: Floats) -> tuple[Floats, Floats, Floats]:
        """The steps from robots' present poses to those at `stamps`, their rates and variances."""
        state, tracks, model = self._state, self._state.tracks, self._state.model
        offsets, offset_variance = np.zeros((len(slots), 4)), np.zeros((len(slots), 2))
        has_odometry = state.table.has_odometry & np.isfinite(tracks.stamp)
        ahead = stamps - np.where(has_odometry, tracks.stamp, state.now)[slots]
        if len(rows := np.flatnonzero(has_odometry[slots] & (ahead != 0))):
            some, span = slots[rows], np.abs(ahead[rows])
            present = tracks.progress.pose.take(some, axis=0)
            change = tracks.pose_at(some, stamps[rows]) - present
            offsets[rows] = model.to_body(present.take(model.axes, axis=1), change)
            drift = tracks.drift(some, span, np.abs(change[:, :3]).sum(axis=1))
            drift[0] = np.maximum(drift[0], drift[model.dimension - 2])
            # Past the newest odometry the way is extrapolated, and so ever less certain.
            guessed = np.square(span * np.minimum(span / _STEADY_S, 1.0)) * (ahead[rows] > 0)
            learned = drift[::2].T * state.monitor.odometry_factor.take(some, axis=0)
            offset_variance[rows] = learned + guessed[:, None] * self._blind_speeds**2
        if len(rows := np.flatnonzero((~has_odometry & ~state.table.static)[slots])):
            offset_variance[rows] = np.square(ahead[rows, None] * self._blind_speeds)
        if len(rows := np.flatnonzero(state.velocities.carried[slots])):
            offsets[rows, 3], offset_variance[rows] = state.velocities.until(
                slots[rows], stamps[rows]
            )
        rates = np.zeros((len(slots), 4))
        if self._learns_delays:
            rates = tracks.velocity_at(slots, stamps, model.heading(offsets[:, model.axes]))
            if np.count_nonzero(facing := tracks.facing(slots)):
                rates = turned(rates, facing)
        return offsets, rates, offset_variance
