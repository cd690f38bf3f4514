"""The update stage: one update of the filter from a step's observations."""

from dataclasses import dataclass, replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.errors import NumericalError
from lbekf_ros.estimation.batch import Anchors, Batch
from lbekf_ros.estimation.effects import Effect
from lbekf_ros.estimation.gating import Innovations, squared_distance
from lbekf_ros.estimation.motion import turned
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.readings import LINK_KINDS
from lbekf_ros.fleet.tracking.calibration import (
    ANCHOR_ERRORS,
    AXIS_OFFSETS,
    RECEIVER_ERRORS,
    Calibration,
)
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.monitoring.monitor import Monitor, Outcome
from lbekf_ros.fleet.tracking.monitoring.sensor_noise import Streams
from lbekf_ros.fleet.tracking.monitoring.stream_records import Residuals
from lbekf_ros.fleet.tracking.observations import (
    FIX_KINDS,
    TURNING_KINDS,
    Observations,
    batch,
    range_scale,
    total_variance,
)
from lbekf_ros.fleet.tracking.poses import axes, usable_offsets
from lbekf_ros.fleet.tracking.prediction import scale_slopes
from lbekf_ros.fleet.tracking.states import RobotTable

_VELOCITY_S = 0.25  # about the time over which a velocity is taken
_PARKED_RENEWAL = 0.05
_REDUNDANT_RANGES = 9  # between two robots in one step
_PASSING_SIGMAS = 4.0
_CAUCHY_SCALE = 1.5**2  # variances, as in the fit that found the newcomers


@dataclass
class _Part:
    kind: str
    rows: Observations  # as the filter gets them
    streams: Ints
    in_state: Mask  # whether the bias is a parameter of the filter, and so not in `rows`
    renewal: Floats
    batch: Batch


def velocity_trust(tracks: Tracks, table: RobotTable) -> Floats:
    """By slot, from 0 to 1, how far odometry's rates of x, y, z and yaw stand out from noise."""
    trust = np.zeros((len(table.state), 4))
    slots = np.flatnonzero(table.guided & table.oriented & table.in_filter)
    trust[slots] = tracks.in_motion(slots, _VELOCITY_S)[:, [0, 0, 0, 1]]
    return trust


class Updater:
    """Applies observations among members and anchors, with the noise that they come with."""

    def __init__(
        self,
        fleet: Fleet,
        tracks: Tracks,
        table: RobotTable,
        estimate: Estimate,
        calibration: Calibration,
        counters: Counters,
    ) -> None:
        self._fleet, self._tracks, self._table, self._counters = fleet, tracks, table, counters
        self._estimate, self._calibration = estimate, calibration

    def update(
        self,
        observations: dict[str, Observations],
        monitor: Monitor,
        unguided_variance: Floats,
        newcomers: Mask,
        now: float,
    ) -> Outcome | None:
        """Update the filter, and say how that went; None if there was nothing to judge.

        Args:
            unguided_variance: see `Predictor`.
            newcomers: by slot, robots that have just entered. Their prior is too wide for the
                gate to work, so their readings are weighted by how well they suit its mean.
        """
        estimate, states = self._estimate, self._estimate.states()
        streams, trust = monitor.streams, velocity_trust(self._tracks, self._table)
        trust = trust[:, axes(estimate.model)]
        parts = [
            part
            for kind, rows in observations.items()
            if len(usable := self._usable(kind, rows, states))
            for part in self._parts(
                kind, usable, streams[kind], states, trust, unguided_variance, newcomers, now
            )
        ]
        if not parts:
            return None
        for part in parts:
            new = newcomers[part.rows.a] | newcomers[part.rows.b]
            if part.kind in LINK_KINDS and new.any():
                misfit = part.batch.residual(
                    states[part.rows.a], states[part.rows.b], estimate.model
                )
                misfit = squared_distance(misfit, part.batch.variance) / misfit.shape[1]
                part.batch.weight = part.batch.weight / (1 + new * misfit / _CAUCHY_SCALE)
        before = estimate.filter.marginals.diagonal(axis1=1, axis2=2)
        try:
            verdicts = estimate.filter.update(*(part.batch for part in parts))
        except NumericalError as error:
            self._counters.refuse("no finite result", sum(len(part.rows) for part in parts))
            self._counters.notice(f"a step was skipped: {error}")
            return None
        self._calibration.refresh()
        if not verdicts:  # without a gate, nothing is judged
            for part in parts:
                streams[part.kind].touch(part.streams, now)
            return None
        return self._outcome(parts, verdicts, states, before)

    def _usable(self, kind: str, rows: Observations, states: Floats) -> Observations:
        """The rows between known ends. Without a heading, an offset can only count as noise."""
        keep = np.ones(len(rows), dtype=bool)
        unknown = np.isnan(states[:, 0])
        self._counters.refuse_where("not located yet", keep, unknown[rows.a] | unknown[rows.b])
        headless = ~self._table.oriented & self._table.in_filter
        if not headless.any():
            return rows.take(keep)
        if kind in TURNING_KINDS:
            self._counters.refuse_where("no heading yet", keep, headless[rows.a])
        kept_a, lost_a = usable_offsets(rows.offset_a, ~headless[rows.a])
        kept_b, lost_b = usable_offsets(rows.offset_b, ~headless[rows.b])
        offset_variance = rows.offset_variance.copy()
        offset_variance[:, 0] += lost_a + lost_b
        return replace(
            rows, offset_variance=offset_variance, offset_a=kept_a, offset_b=kept_b
        ).take(keep)

    def _parts(
        self,
        kind: str,
        rows: Observations,
        streams: Streams,
        states: Floats,
        trust: Floats,
        unguided_variance: Floats,
        newcomers: Mask,
        now: float,
    ) -> list[_Part]:
        """Up to three batches: between members, to anchors, and from anchors."""
        sensors, index = self._fleet.sensors, self._estimate.index
        found, in_state = rows.stream, np.zeros(len(rows), dtype=bool)
        if kind == "gps":
            slots, first = np.unique(rows.a, return_index=True)
            held = self._calibration.follow_receivers(
                slots, rows.bias[first], streams.bias, streams.bias_time_s, now
            )
            in_state = np.isin(rows.a, held)
            rows = replace(
                rows,
                value=rows.value - self._calibration.receiver_errors(rows.a) * in_state[:, None],
                variance=rows.variance - (rows.bias * in_state)[:, None],
                bias=rows.bias * ~in_state,
            )
        gaps = states.take(rows.a, axis=0) - states.take(rows.b, axis=0)
        gaps = gaps[:, : self._estimate.model.dimension]
        distance = np.sqrt(np.einsum("mk,mk->m", gaps, gaps))
        rows = replace(rows, variance=total_variance(kind, rows, distance, sensors))
        local, overall = unguided_variance.T
        loose = (local[rows.a] + local[rows.b]) * (kind == "range")
        if kind in FIX_KINDS:  # every receiver helps to take up the slack of the fleet as a whole
            receivers = streams.recent(now - self._fleet.timing.stale_after_s).sum()
            loose = overall[rows.a] / max(receivers, 1)
        renewal = self._renewal(rows, newcomers)
        weight = streams.weights(
            found,
            rows.variance[:, 0],
            rows.bias,
            loose,
            self._forgetting(rows, local),
            renewal,
            now,
        )
        if kind == "range" and loose.any():
            weight = weight * _passing(distance, loose)
        groups = (index[rows.a] < 0) + 2 * (index[rows.b] < 0)
        parts = []
        for group in np.flatnonzero(np.bincount(groups)):
            some = rows.take(chosen := groups == group)
            i = Anchors(states[some.a]) if group == 1 else index[some.a]
            j = Anchors(states[some.b]) if group == 2 else index[some.b]
            effects = self._value_effects(kind, some, distance[chosen], in_state[chosen])
            ends = ("i", some.a, some.rate_a), ("j", some.b, some.rate_b)
            for end, slots, rate in ends[: 1 + (kind in LINK_KINDS)]:
                if (velocity := rate * trust.take(slots, axis=0)).any():
                    if self._estimate.model.has_heading:
                        velocity = turned(velocity, states[slots, -1])
                    effects += self._timing_effects(kind, end, slots, some.stamp, velocity)
            if group in (1, 2):
                end, anchors = ("i", some.a) if group == 1 else ("j", some.b)
                for name, axis in zip(ANCHOR_ERRORS, np.eye(states.shape[1])):
                    effects += self._calibration.effects(name, anchors, axis[None], end)
            made = batch(kind, (i, j), some, weight[chosen], sensors, effects)
            if kind == "range" and self._fleet.roster.has_array.any():
                # A body shadows some antennas far more than the rest.
                pair = np.unique(some.a << 20 | some.b, return_inverse=True)[1]
                redundant = np.bincount(pair)[pair] >= _REDUNDANT_RANGES
                made.redundant = redundant if redundant.any() else None
            parts.append(_Part(kind, some, found[chosen], in_state[chosen], renewal[chosen], made))
        return parts

    def _timing_effects(
        self, kind: str, end: str, slots: Ints, stamps: Floats, velocity: Floats
    ) -> list[Effect]:
        """How the place that a reading was taken from depends on the delays and on odometry."""
        calibration = self._calibration
        # A reading stamped too late shows the robot further back along its way.
        effects = calibration.effects(f"{kind}_delay_s", 0, -velocity, end)
        effects += calibration.effects("odometry_delay_s", slots, velocity, end)
        ahead = np.nan_to_num(stamps - self._tracks.stamp[slots], posinf=0.0)
        if np.abs(ahead).max() > _VELOCITY_S:  # the way there was measured by odometry's scales
            way = velocity * ahead[:, None]
            for name, slope in scale_slopes(
                way, self._tracks.corrections[slots], self._estimate.model
            ):
                effects += calibration.effects(name, slots, slope, end)
        return effects

    def _renewal(self, rows: Observations, newcomers: Mask) -> Floats:
        """How fast each link's bias changes, as a share of how fast it does in motion."""
        table, moving = self._table, np.ones(len(self._table.state))
        slots = np.flatnonzero(table.guided & table.in_filter)
        moving[table.static], moving[slots] = 0.0, self._tracks.in_motion(slots).max(axis=1)
        # A newcomer's first readings are weighed down, and so not yet spent; but an array's go into
        # the fit of its heading.
        moving[newcomers & ~self._fleet.roster.has_array] = 1.0
        parked = (rows.a != rows.b) & (table.guided[rows.a] | table.guided[rows.b])
        parked &= self._fleet.filter.learn  # or else its time constant is as declared
        return np.where(parked, np.clip(moving[rows.a] + moving[rows.b], _PARKED_RENEWAL, 1.0), 1.0)

    def _forgetting(self, rows: Observations, unguided_variance: Floats) -> Floats:
        """The rate at which motion renews the variance between the ends of each link."""
        noise, table = self._fleet.sensors.odometry, self._table
        speed = np.abs(self._tracks.twist[:, :3]).max(axis=1)
        rate = noise.sigma_m_per_root_s**2 + noise.sigma_m_per_root_m**2 * speed
        rate, variance = rate * (table.guided & table.oriented), self._estimate.variances()
        rate = (rate[rows.a] + rate[rows.b]) / (variance[rows.a] + variance[rows.b])
        # An array's biases are as large as a blind robot's own sigma, which it outruns this fast.
        if (blind := table.blind & self._fleet.roster.has_array & (unguided_variance > 0)).any():
            outrun = blind * noise.blind_speed_m_s / np.sqrt(unguided_variance + 1e-12)
            rate += np.maximum(outrun[rows.a], outrun[rows.b])
        return np.asarray(rate * (rows.a != rows.b))

    def _value_effects(
        self, kind: str, rows: Observations, distance: Floats, in_state: Mask
    ) -> list[Effect]:
        calibration, effects = self._calibration, []
        if kind == "range":  # the slopes of the corrected range, (read − offsets) / scale
            slope = np.full(len(rows), 1 / range_scale(calibration))
            effects += calibration.effects(
                "range_scale", 0, slope * np.hypot(distance, rows.height)
            )
            effects += calibration.effects("range_offset_m", 0, slope)
            for radios in rows.radios.T:
                effects += calibration.effects("radio_offset_m", radios, slope)
        elif kind in AXIS_OFFSETS:
            effects += calibration.effects(AXIS_OFFSETS[kind], rows.a, np.ones(len(rows)))
        elif in_state.any():
            for name, axis in zip(RECEIVER_ERRORS, np.eye(rows.value.shape[1])):
                effects += calibration.effects(name, rows.a, np.outer(in_state, axis))
        return effects

    def _outcome(
        self, parts: list[_Part], verdicts: list[Innovations], states: Floats, before: Floats
    ) -> Outcome:
        estimate, point = self._estimate, slice(self._estimate.model.dimension)
        residuals: dict[str, list[Residuals]] = {}
        informed = np.zeros(len(states), dtype=bool)
        for part, verdict in zip(parts, verdicts):
            rows, accepted = part.rows, verdict.accepted
            self._counters.refuse("gate", len(rows) - int(np.count_nonzero(accepted)))
            informed[rows.a[accepted]] = informed[rows.b[accepted]] = True
            spread = np.abs(verdict.spread)
            error, pose_spread = verdict.remaining, spread[:, :2].max(axis=1)
            if part.in_state.any():
                error = error + self._calibration.receiver_errors(rows.a) * part.in_state[:, None]
                own = before[estimate.index[rows.a], :2].max(axis=1)
                pose_spread = np.where(part.in_state, own, pose_spread)
            slope = verdict.jacobian[:, :, point] * (-1.0 if part.batch.i is None else 1.0)
            residuals.setdefault(part.kind, []).append(
                Residuals(
                    stream=part.streams,
                    innovation=verdict.residual,
                    remaining=verdict.remaining,
                    error=error,
                    spread=spread,
                    pose_spread=pose_spread,
                    white=rows.variance - rows.bias[:, None],
                    slope=slope,
                    in_state=part.in_state,
                    accepted=accepted,
                    renewed=part.renewal > 0.5,
                )
            )
        chosen = np.flatnonzero(informed[estimate.slots])
        slots, after = estimate.slots[chosen], estimate.filter.marginals[chosen]
        after = after.diagonal(axis1=1, axis2=2)
        return Outcome(
            {kind: joined(some) for kind, some in residuals.items()},
            slots,
            estimate.model.wrapped(estimate.filter.mean[chosen] - states[slots]),
            before[chosen],
            after,
        )


def _passing(distance: Floats, unguided_variance: Floats) -> Floats:
    """Weights that let a loose robot pass a very near peer, by its ranges to the farther ones.

    The direction of so short a range is not known, and it would turn the estimate back.
    """
    reach = np.minimum(_PASSING_SIGMAS * np.sqrt(unguided_variance), np.median(distance) / 4)
    return np.asarray(np.minimum((distance + 1e-3) / (reach + 1e-9), 1.0) ** 8)
