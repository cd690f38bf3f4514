"""The update stage: one update of the filter from a step's observations."""

from dataclasses import dataclass, replace

import numpy as np

from lbekf_ros.arrays import Floats, Mask, lengths
from lbekf_ros.errors import NumericalError
from lbekf_ros.estimation.batch import Anchors, Batch
from lbekf_ros.estimation.effects import Effect
from lbekf_ros.estimation.gating import Innovations, squared_distance
from lbekf_ros.estimation.motion import turned
from lbekf_ros.fleet.columns import joined, pair_numbers
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.kinds import LINK_KINDS, TURNING_KINDS
from lbekf_ros.fleet.tracking.batches import (
    batch,
    timing_effects,
    total_variance,
    value_effects,
    velocity_trust,
)
from lbekf_ros.fleet.tracking.calibration import (
    ANCHOR_ERRORS,
    Calibration,
)
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.lever_arms import usable_offsets
from lbekf_ros.fleet.tracking.monitoring.monitor import Monitor, Outcome
from lbekf_ros.fleet.tracking.monitoring.sensor_noise import Streams
from lbekf_ros.fleet.tracking.monitoring.stream_records import Residuals
from lbekf_ros.fleet.tracking.observations import Observations
from lbekf_ros.fleet.tracking.poses import axes
from lbekf_ros.fleet.tracking.states import RobotTable
from lbekf_ros.fleet.tracking.weighting import Weighting

_REDUNDANT_RANGES = 9  # between two robots in one step
_CAUCHY_SCALE = 1.5**2  # variances, as in the fit that found the newcomers


@dataclass
class _Part:
    """One batch of an update, with what the monitor will need to know of its rows."""

    kind: str
    rows: Observations  # as the filter gets them
    in_state: Mask  # whether the bias is a parameter of the filter, and so not in `rows`
    renewal: Floats  # see `Weighting.renewal`
    batch: Batch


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
        self._weighting = Weighting(fleet, tracks, table, estimate)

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
        streams, parts = monitor.streams, []
        trust = velocity_trust(self._tracks, self._table)[:, axes(estimate.model)]
        for kind, rows in observations.items():
            if len(usable := self._usable(kind, rows, states)):
                parts += self._parts(
                    streams[kind], usable, states, trust, unguided_variance, newcomers, now
                )
        if not parts:
            return None
        for part in parts:
            self._weigh_newcomers(part, newcomers, states)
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
                streams[part.kind].touch(part.rows.stream, now)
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
        streams: Streams,
        rows: Observations,
        states: Floats,
        trust: Floats,
        unguided_variance: Floats,
        newcomers: Mask,
        now: float,
    ) -> list[_Part]:
        """Up to three batches of one kind: between members, from anchors, and to anchors."""
        kind, sensors, index = streams.kind, self._fleet.sensors, self._estimate.index
        in_state = np.zeros(len(rows), dtype=bool)
        if kind == "gps":
            rows, in_state = self._without_receiver_errors(rows, streams, now)
        gaps = states.take(rows.a, axis=0) - states.take(rows.b, axis=0)
        distance = lengths(gaps[:, : self._estimate.model.dimension])
        rows = replace(rows, variance=total_variance(kind, rows, distance, sensors))
        renewal = self._weighting.renewal(rows, newcomers)
        weight = self._weighting.weights(streams, rows, distance, unguided_variance, renewal, now)
        from_anchor, to_anchor = index[rows.a] < 0, index[rows.b] < 0
        parts = []
        for anchor_end, chosen in (
            (None, ~from_anchor & ~to_anchor),
            ("i", from_anchor & ~to_anchor),
            ("j", ~from_anchor & to_anchor),
        ):
            if not chosen.any():
                continue
            some = rows.take(chosen)
            i = Anchors(states[some.a]) if anchor_end == "i" else index[some.a]
            j = Anchors(states[some.b]) if anchor_end == "j" else index[some.b]
            effects = value_effects(
                kind, some, distance[chosen], in_state[chosen], self._calibration
            )
            effects += self._place_effects(kind, some, states, trust, anchor_end)
            made = batch(kind, (i, j), some, weight[chosen], sensors, effects)
            if kind == "range" and self._fleet.roster.has_array.any():
                # A body shadows some antennas far more than the rest, so those are weighed down.
                pair = pair_numbers(some.a, some.b)
                redundant = np.bincount(pair)[pair] >= _REDUNDANT_RANGES
                made.redundant = redundant if redundant.any() else None
            parts.append(_Part(kind, some, in_state[chosen], renewal[chosen], made))
        return parts

    def _without_receiver_errors(
        self, rows: Observations, streams: Streams, now: float
    ) -> tuple[Observations, Mask]:
        """Fixes less those receivers' slow errors that are in the filter, and which those are."""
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
        return rows, in_state

    def _place_effects(
        self, kind: str, rows: Observations, states: Floats, trust: Floats, anchor_end: str | None
    ) -> list[Effect]:
        """How the places of the readings' ends depend on delays and on anchors' survey errors."""
        calibration, model, effects = self._calibration, self._estimate.model, []
        ends = {"i": (rows.a, rows.rate_a)}
        if kind in LINK_KINDS:
            ends["j"] = rows.b, rows.rate_b
        for end, (slots, rate) in ends.items():
            velocity = rate * trust.take(slots, axis=0)
            if velocity.any():
                if model.has_heading:
                    velocity = turned(velocity, states[slots, -1])
                effects += timing_effects(
                    kind, end, slots, rows.stamp, velocity, self._tracks, calibration, model
                )
        if anchor_end is not None:
            for name, axis in zip(ANCHOR_ERRORS, np.eye(model.size)):
                effects += calibration.effects(name, ends[anchor_end][0], axis[None], anchor_end)
        return effects

    def _weigh_newcomers(self, part: _Part, newcomers: Mask, states: Floats) -> None:
        """Give the newcomers' links Cauchy weights, by their misfit to the prior mean."""
        rows, made = part.rows, part.batch
        new = newcomers[rows.a] | newcomers[rows.b]
        if part.kind in LINK_KINDS and new.any():
            residual = made.residual(states[rows.a], states[rows.b], self._estimate.model)
            misfit = squared_distance(residual, made.variance) / residual.shape[1]
            made.weight = made.weight / (1 + new * misfit / _CAUCHY_SCALE)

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
                    stream=rows.stream,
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
