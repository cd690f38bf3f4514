"""The update stage: one update of the filter from a step's observations."""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Mask, lengths, or_zero
from lbekf_ros.errors import NumericalError
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.effects import end_name
from lbekf_ros.estimation.gating import Innovations, squared_distance
from lbekf_ros.estimation.graph.losses import BLOCKED_LINKS
from lbekf_ros.estimation.graph.rivals import SIGMAS
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.sensors.odometry import step_slopes, unscaled
from lbekf_ros.fleet.sensors.quantities import Slope
from lbekf_ros.fleet.sensors.sensor import Sensor
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.lever_arms import usable_offsets
from lbekf_ros.fleet.tracking.monitoring.monitor import Outcome
from lbekf_ros.fleet.tracking.monitoring.stream_records import Residuals
from lbekf_ros.fleet.tracking.shared_legs import SharedLegs
from lbekf_ros.fleet.tracking.weighting import renewal, weights

_MOMENT_S = 0.15  # The way that a robot makes in less time is too short to depend on anything.


@dataclass
class _Part:
    """One kind's batch, with what the monitor will need to know of its rows."""

    sensor: Sensor
    rows: Observations  # as the filter gets them
    in_state: Mask  # whether the bias is a parameter of the filter, and so not in `rows`
    renewal: Floats
    batch: Batch


def update(
    state: FleetState, observations: dict[str, Observations], entering: bool = False
) -> Outcome | None:
    """Apply the observations among members and anchors. Returns how that went, if it was judged.

    Readings that robots are `entering` by meet a vague prior, and are not judged.
    """
    estimate, states, parts = state.estimate, state.estimate.states(), []
    trust = velocity_trust(state)[:, state.model.axes]
    for kind, rows in observations.items():
        if len(rows := _usable(state, state.sensors[kind], rows)):
            parts.append(_part(state, state.sensors[kind], rows, states, trust))
    if not parts:
        return None
    before = estimate.filter.marginals.diagonal(axis1=1, axis2=2)
    shared = {
        k: SharedLegs(estimate.filter, part.sensor, part.rows, part.batch)
        for k, part in enumerate(parts)
        if len(part.sensor.legs) > 1
    }
    verdicts = []
    try:
        batches, linearization = (part.batch for part in parts), "jacobian" if entering else None
        verdicts = estimate.filter.update(*batches, linearization=linearization)
    except NumericalError as error:
        state.counters.refuse("no finite result", sum(len(part.rows) for part in parts))
        state.counters.notice(f"a step was skipped: {error}")
        return None
    finally:
        for k in reversed(shared):
            shared[k].release(verdicts[k] if verdicts else None)
    state.calibration.refresh()
    if verdicts and not entering:
        return _outcome(state, parts, verdicts, states, before)
    for part in parts:
        state.monitor.streams[part.sensor.name].touch(part.rows.stream, state.now)
    return None


def velocity_trust(state: FleetState) -> Floats:
    """By slot, from 0 to 1, how far odometry's rates of x, y, z and yaw stand out from noise."""
    trust = state.tracks.averages.swift * state.table.follows_odometry[:, None]
    return np.asarray(trust.take([0, 0, 0, 1], axis=1))


def _usable(state: FleetState, sensor: Sensor, rows: Observations) -> Observations:
    """The rows between known ends of one frame. Without a heading, an offset counts as noise."""
    table, keep = state.table, np.ones(len(rows), dtype=bool)
    state.counters.refuse_where("not located yet", keep, rows.any_end(~state.estimate.located))
    if table.own_frames:  # The window keeps the others, for merging.
        keep &= table.within_frame(sensor.name, rows.slots)
    if (table.heading_known | ~table.in_filter).all():
        return rows.take(keep)
    if sensor.needs_heading:
        state.counters.refuse_where("no heading yet", keep, ~table.heading_known[rows.agent])
    offset, lost = usable_offsets(rows.offset, table.heading_known[rows.slots], state.model)
    variance = rows.offset_variance + np.outer(lost.sum(axis=1), [1, 0])
    return rows.but(offset=offset, offset_variance=variance).take(keep)


def _part(
    state: FleetState, sensor: Sensor, rows: Observations, states: Floats, trust: Floats
) -> _Part:
    model, calibration, ends = state.model, state.calibration, states.take(rows.slots, axis=0)
    distance = lengths((ends[:, 0] - ends[:, min(ends.shape[1] - 1, 1)])[:, model.position])
    slopes, in_state = sensor.slopes(rows, distance, calibration.values), np.zeros(len(rows), bool)
    effects, bias = [], np.zeros(len(rows))
    if lasting := state.lasting_errors.get(sensor.name):
        held, in_state = lasting.held(rows.radios)
        bias = lasting.variances(rows) * in_state
        rows = rows.but(variance=rows.variance - bias[:, None], bias=rows.bias - bias)
        own = zip(held.T, in_state[:, None] * lasting.slopes[:, None])
        shared = lasting.shared(state.monitor.streams[sensor.name].record.usual_bias[rows.stream])
        which, by_errors = zip(*own, *shared)
        effects = calibration.terms(np.array(which), np.array(by_errors))
    for end in range(ends.shape[1]):
        slopes += _slopes_of_place(state, sensor, rows, end, ends[:, end], trust)
        effects += state.velocities.effects(rows.slots[:, end], rows.ahead[:, end], end_name(end))
    rows = rows.but(variance=sensor.total_variance(rows, distance))
    changing = renewal(state, rows)
    weight = weights(state, sensor, rows, distance, changing)
    weight /= 1 + sensor.quick_bias * bias / rows.variance[:, 0]
    agents = state.estimate.index[rows.slots]
    batch = sensor.batch(rows, agents, ends, weight, calibration.effects(*slopes) + effects)
    batch.redundant = sensor.redundant(rows)
    if len(sensor.ends) > 1 and (new := rows.any_end(_too_vague_to_gate(state))).any():
        residual = batch.residual(*ends.swapaxes(0, 1), model)
        misfit = squared_distance(residual, batch.variance) / residual.shape[1]
        batch.weight = weight * BLOCKED_LINKS.weight(misfit * new)
    return _Part(sensor, rows, in_state, changing, batch)


def _too_vague_to_gate(state: FleetState) -> Mask:
    """By slot, newcomers whose prior would let a blocked link pin them to a wrong place.

    Their links are weighted by how well they suit that prior's mean.
    """
    new = state.table.is_new(state.now) & (state.fleet.filter.gate < 1)
    if not new.any():
        return new
    noise = state.fleet.sensors.range
    return new & (state.estimate.variances() > SIGMAS * (noise.sigma**2 + noise.bias_sigma**2))


def _slopes_of_place(
    state: FleetState, sensor: Sensor, rows: Observations, end: int, states: Floats, trust: Floats
) -> list[Slope]:
    """How the place of one end depends on delays, on odometry, and on anchors' survey errors."""
    model, tracks, slots, on = state.model, state.tracks, rows.slots[:, end], end_name(end)
    slopes, values = [], state.calibration.values
    if np.count_nonzero(velocity := rows.rate[:, end] * trust.take(slots, axis=0)):
        # A reading that is stamped too late shows the robot further back along its way.
        velocity = model.to_map(states, velocity)
        slopes += [Slope(sensor.delay, 0, -velocity, on)] if sensor.delay else []
        slopes.append(Slope("odometry_delay_s", slots, velocity, on))
        ahead_s = or_zero(rows.stamp - tracks.stamp[slots])
        ahead_s += values("odometry_delay_s", slots) - (values(sensor.delay) if sensor.delay else 0)
        if np.abs(ahead_s).max() > _MOMENT_S:  # Odometry measured the way there, with its scales.
            way, corrections = velocity * ahead_s[:, None], tracks.corrections[slots]
            turns = unscaled(model.heading(way), corrections[:, 1])
            slopes += step_slopes(slots, way, corrections, turns, model, on)
            # Effects act on the present state, whose turn would swing that way too.
            swing = model.turning(way) * model.filled(position=1.0)
            slopes = [
                one._replace(slope=one.slope - swing * model.heading(one.slope)[:, None])
                for one in slopes
            ]
    poses = states.copy()
    poses[:, model.yaw] += rows.offset[:, end, model.yaw]  # as the robots were turned then
    oriented = state.table.heading_known[slots]
    return slopes + state.geometry.slopes(sensor, rows.radios[:, end], poses, oriented, on)


def _outcome(
    state: FleetState,
    parts: list[_Part],
    verdicts: list[Innovations],
    states: Floats,
    before: Floats,
) -> Outcome:
    estimate, model, residuals = state.estimate, state.model, {}
    informed = np.zeros(len(states), dtype=bool)
    for part, verdict in zip(parts, verdicts):
        rows, accepted = part.rows, verdict.accepted
        state.counters.refuse("gate", len(rows) - int(np.count_nonzero(accepted)))
        informed[rows.slots[accepted]] = True
        spread = np.abs(verdict.spread)
        error, pose_spread = verdict.remaining, spread[:, :2].max(axis=1)
        if part.in_state.any():
            lasting, variance = state.lasting_errors[part.sensor.name].errors(rows.radios)
            own = np.zeros(len(states))
            own[estimate.slots] = before[:, :2].max(axis=1)
            pose = rows.summed(own)
            if rows.slots.shape[1] > 1:
                # What the readings cannot tell from the link's error may be the pose's.
                pose = np.minimum(pose, np.maximum(pose_spread, variance))
            else:
                pose = state.receivers.without_shared(pose)
            error, pose_spread = error + lasting, np.where(part.in_state, pose, pose_spread)
        residuals[part.sensor.name] = Residuals(
            stream=rows.stream,
            innovation=verdict.residual,
            remaining=verdict.remaining,
            error=error,
            spread=spread,
            pose_spread=pose_spread,
            white=rows.variance - rows.bias[:, None],
            slope=np.array(verdict.jacobians)[..., model.position].swapaxes(0, 1),
            in_state=part.in_state,
            accepted=accepted,
            renewed=part.renewal > 0.5,
        )
    chosen = np.flatnonzero(informed[estimate.slots])
    slots, after = estimate.slots[chosen], estimate.filter.marginals[chosen]
    correction = model.minus(estimate.filter.mean[chosen], states[slots])
    return Outcome(residuals, slots, correction, before[chosen], after.diagonal(axis1=1, axis2=2))
