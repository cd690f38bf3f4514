"""The predict stage: every member moves by its odometry, by its velocity, or by noise alone.

A member whose odometry falls silent is left as it is, so that its next pose can bridge the gap
exactly. One without odometry is carried by the models in `motion/`. Noise alone moves those that
the filter has no room for there, and those whose odometry has no heading yet.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.motion import turned
from lbekf_ros.fleet.intake.inbox import Rows
from lbekf_ros.fleet.intake.odometry_tracks import UNAIDED_TURN_RAD_S
from lbekf_ros.fleet.intake.progress import Progress
from lbekf_ros.fleet.kinds import LINK_KINDS
from lbekf_ros.fleet.sensors.geometry import RADIO_ANTENNA, SURVEY_FRAME
from lbekf_ros.fleet.sensors.links import Range
from lbekf_ros.fleet.sensors.odometry import by_turn, step_slopes
from lbekf_ros.fleet.sensors.quantities import Slope
from lbekf_ros.fleet.tracking import states
from lbekf_ros.fleet.tracking.changes import Changes, Explain, Fitted, Place, Tie, Transit
from lbekf_ros.fleet.tracking.estimate import IDLE_YAW_VARIANCE, LOST_YAW_RAD
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.gauge import expected_progress
from lbekf_ros.fleet.tracking.lever_arms import usable_offsets
from lbekf_ros.fleet.tracking.motion.steps import Steps, motion_effects, move_values
from lbekf_ros.fleet.tracking.poses import position_variance
from lbekf_ros.fleet.tracking.update import velocity_trust

_CREEP = 0.05**2 / 3600  # m² a second, by which a fixed node is taken to move
_UNAIDED_S = 2.0  # without a link or a fix, so that none still waits for its odometry
_LONGEST_UNSEEN_M = 5.0  # a robot that may have moved further unseen is searched for anew


def sense(state: FleetState, rows: Rows | None) -> Changes:
    """Take in the IMUs' samples. A robot whose IMU has broken off may have turned any way."""
    yield from forget_headings(state, np.flatnonzero(state.velocities.sense(rows, state.now)))


def predict(state: FleetState, dt: float) -> Changes:
    """Move every member on by `dt` seconds, and drop what that leaves too vague."""
    table, tracks, presence, now = state.table, state.tracks, state.presence, state.now
    slots, stale_s = state.estimate.slots, state.fleet.timing.stale_after_s
    # A member whose other readings go on for `stale_after_s` without odometry has lost it.
    lost = presence.heard > np.maximum(tracks.heard, presence.awake) + stale_s
    lost &= table.has_odometry & table.in_filter
    missed_s = np.where(np.isfinite(tracks.heard), now - tracks.heard, stale_s) * lost
    state.unaided_variance[:] = 0.0
    since = now - np.where(lost, missed_s, dt)
    state.velocities.review(tracks.twist, state.has_fixes(now), since, now)
    carried = state.velocities.steps(now)
    unseen_s = _move(state, dt, missed_s[slots], carried) if len(slots) else np.zeros(0)
    state.priors.review(state.voting.contest is not None, state.monitor.odometry_factor, now)
    if state.fleet.has_link_states:
        poses = tracks.progress.pose[:, state.model.axes]
        poses = np.where(table.has_odometry[:, None], poses, state.estimate.states())
        state.odometers.follow(poses, table.has_odometry)
        state.ground.follow(state.odometers.metres, now)
    has_odometry = bool((table.has_odometry & table.in_filter).any())
    state.calibration.set_scale_observable(state.map_is_heard or has_odometry)

    far = state.fleet.sensors.odometry.blind_speed_m_s * unseen_s > _LONGEST_UNSEEN_M
    yield Transit(states.STRAYED, slots[far & (unseen_s > dt)])
    live = tracks.live(now)
    yield Transit(states.ODOMETRY_BACK, table.odometry_lost & live)
    yield Transit(states.ODOMETRY_LOST, (lost | table.has_odometry & ~table.in_filter) & ~live)
    if lost.any():  # Its readings have missed a pose that nothing moved.
        yield Explain(np.flatnonzero(lost))
    yield from _lost_headings(state)


def renew_first_estimates(state: FleetState) -> None:
    """A prediction of no motion, after which the members' first estimates are their present ones.

    Slopes taken at the present states then agree with the filter on what no reading can tell.
    """
    estimate, mean = state.estimate, state.estimate.filter.mean
    if ((first := estimate.first_estimates[estimate.slots]) != mean).any():
        none = np.zeros(mean.shape)
        slopes = _range_scale_slopes(state, none) + _antenna_slopes(state)
        estimate.filter.predict(none, none, state.calibration.effects(*slopes), first)
        estimate.first_estimates[estimate.slots] = mean


def free_survey(state: FleetState) -> None:
    """Let the survey's shift and turn enter the filter. The members move with their anchors."""
    estimate, calibration, model = state.estimate, state.calibration, state.model
    calibration.enter(calibration.rows_of(SURVEY_FRAME))
    if (
        len(slots := estimate.slots)
        and np.isfinite(state.presence.heard[state.roster.is_anchor]).any()
    ):
        mean = estimate.filter.mean
        slopes = state.geometry.survey_slopes(mean, state.table.frame[slots] == states.MAP)
        for slope in slopes:
            slope.slope[~state.table.heading_known[slots], model.yaw] = 0.0
        effects = calibration.effects(
            *(s._replace(slope=model.to_body(mean, s.slope)) for s in slopes)
        )
        estimate.filter.predict(0 * mean, 0 * mean, effects)


def _lost_headings(state: FleetState) -> Changes:
    """With several antennas, one iterated update can turn a robot twice as far.

    Dead reckoning has no update to go wrong, so a robot keeps its heading for longer there too.
    After an outage the heading's error shows in the place, so the first readings may mend both.
    """
    slots = state.estimate.slots
    variance = state.estimate.yaw_variances()[slots]
    if variance.max(initial=0.0) <= LOST_YAW_RAD**2:
        return
    presence, lately = state.presence, state.now - _UNAIDED_S
    unaided = state.table.has_odometry & (
        (presence.aided < lately) | (presence.outage_ended > lately)
    )
    limit = LOST_YAW_RAD * (1 + (state.roster.has_array | unaided)[slots])
    yield from forget_headings(state, slots[variance > limit**2])


def forget_headings(state: FleetState, slots: Ints) -> Changes:
    """Leave those of these robots that are members with the idle yaw."""
    table, model = state.table, state.model
    if len(lost := slots[(table.heading_known & table.in_filter)[slots]]):
        yield Transit(states.HEADING_LOST, lost)
        yaw, idle = model.filled(yaw=1.0) > 0, IDLE_YAW_VARIANCE * np.eye(model.size)
        zero = np.zeros(model.size)
        yield Place([Fitted(s, zero, yaw, Tie.independent(s, idle)) for s in lost.tolist()])


def _move(state: FleetState, dt: float, missed_s: Floats, carried: list[Steps]) -> Floats:
    """The prediction itself. Returns, by member, the seconds of motion that odometry has missed."""
    estimate, table, model = state.estimate, state.table, state.model
    slots = estimate.slots
    now, then = state.tracks.progress.take(slots), estimate.applied.take(slots)
    gain = now - then
    has_odometry, heading_known = table.has_odometry[slots], table.heading_known[slots]
    unseen_s = np.where(missed_s > 0, missed_s, np.where(table.no_odometry[slots], dt, gain.unseen))
    steps = model.between(then.pose.take(model.axes, 1), now.pose.take(model.axes, 1))
    steps *= has_odometry[:, None]
    if not heading_known.all():
        steps = usable_offsets(steps, heading_known, model)[0]
    steps[:, :2] *= expected_progress(state)
    # How far each may have gone in an unknown direction.
    blind_s = unseen_s * ~(table.static | state.velocities.carried)[slots]
    wander = gain.distance * (has_odometry & ~heading_known)
    wander += state.fleet.sensors.odometry.blind_speed_m_s * blind_s
    variance, together = _process_noise(state, gain, unseen_s, blind_s, wander, dt)
    slopes = _odometry_slopes(state, steps, gain.raw * (has_odometry & heading_known)[:, None])
    first, mean = estimate.first_estimates[slots], estimate.filter.mean
    for some in carried:
        members = estimate.index[some.slots]
        steps[members] = model.to_body(mean[members], some.way)
        variance[members] += some.variance
        # Its yaw does not steer it. With an IMU, φ does, and not even corrections turn with it.
        is_strapped = state.velocities.strapped[some.slots, None]
        first[members] = np.where(is_strapped, mean[members], first[members]) + some.way
    slopes += _range_scale_slopes(state, steps) + _antenna_slopes(state)
    effects = state.calibration.effects(*slopes)
    if carried:
        effects += motion_effects(carried, estimate, state.calibration)
    estimate.filter.predict(steps, variance, effects, first)
    if carried:
        move_values(carried, estimate, state.calibration)
        state.velocities.refresh()
        _extend_imu_odometry(state, carried)
    if together:
        estimate.loosen_together(slots[wander > 0], together)
    estimate.catch_up(slots)
    return unseen_s


def _extend_imu_odometry(state: FleetState, carried: list[Steps]) -> None:
    """An inertial robot has no odom frame but ours. Until it has a heading, a compass may serve."""
    for some in carried:
        if state.velocities.sensed[slots := some.slots].all():
            yaws = state.model.heading(state.estimate.states()[slots])
            guessed = state.compasses.current(state.now) & ~state.table.heading_known
            yaws = np.where(guessed[slots], state.compasses.yaw(slots), yaws)
            state.velocities.imus.travel(slots, some.way[:, state.model.position], yaws)


def _process_noise(
    state: FleetState, gain: Progress, unseen_s: Floats, blind_s: Floats, wander: Floats, dt: float
) -> tuple[Floats, float]:
    """Each member's variances, (N, size), and the sigma of a motion that most may have shared."""
    table, model, slots = state.table, state.model, state.estimate.slots
    has_odometry, static = table.has_odometry[slots], table.static[slots]
    slip = (state.monitor.odometry_factor[slots] - 1) * gain.slip * has_odometry[:, None]
    level, yaw = (gain.drift[:, ::2] * has_odometry[:, None] + slip).T
    # Unknown motion persists from step to step, so sigmas add:  (σ + t)² = σ² + 2 σ t + t².
    turn = UNAIDED_TURN_RAD_S * unseen_s * ~state.velocities.strapped[slots]
    yaw += turn * UNAIDED_TURN_RAD_S * np.maximum(unseen_s, 0.2)
    if (arrays := state.roster.has_array[slots] & table.no_odometry[slots]).any():
        before = state.estimate.yaw_variances()[slots]
        yaw += 2 * np.sqrt(before) * turn * arrays
    if static.any():
        # Ranges between static nodes keep their bias. Unless that is a state, process noise of
        # b² / 2τ a second stops the filter from averaging it away.
        ranges = state.fleet.sensors.range
        lasting = ranges.bias_sigma**2 / (2 * ranges.bias_time_s) * _among_static(state)[slots]
        level[static], yaw[static] = (_CREEP + lasting[static]) * dt, 0.0
    # Odometry tells the height at any heading.
    vertical = level + np.square(state.fleet.sensors.odometry.blind_speed_m_s * blind_s)
    vertical = np.maximum(vertical + gain.drift[:, 1] - gain.drift[:, 0], 0.0)
    together = 0.0
    unsure = np.sqrt(state.velocities.variance[slots, 0]) * dt * state.velocities.carried[slots]
    if (ways := wander + unsure).any():
        overall = position_variance(state.estimate.filter.marginals, model)
        local = np.minimum(overall, state.local_variance[slots])
        level += (2 * np.sqrt(local) + wander) * wander
        state.unaided_variance[slots] = (np.square(np.sqrt([local, overall]) + ways) * (ways > 0)).T
        if len(slots) > 2 and np.count_nonzero(wander) > len(slots) / 2:  # as in a formation
            together = float(np.sqrt(np.median((2 * np.sqrt(overall) + wander) * wander)))
    state.unaided_variance[slots] = np.maximum(state.unaided_variance[slots], 2 * slip[:, :1])
    columns = (
        level,
        level,
        np.where(has_odometry, vertical, level),
        yaw * table.heading_known[slots],
    )
    return np.array([columns[axis] for axis in model.axes]).T, together


def _among_static(state: FleetState) -> Floats:
    """By slot, 1 for a static robot with a link to another, whose bias no motion ever changes."""
    static, linked = state.table.static, np.zeros(len(state.roster))
    for kind in set(LINK_KINDS) - state.lasting_errors.keys():
        ends = state.monitor.streams[kind].record.slots
        linked[ends[static[ends].all(axis=1)]] = 1.0
    return linked


def _odometry_slopes(state: FleetState, steps: Floats, reported: Floats) -> list[Slope]:
    """How the steps depend on odometry's calibration. `reported` has their turns and durations."""
    slots, (turn, duration) = state.estimate.slots, reported.T
    if not duration.any():
        return []
    moving, turning = state.tracks.averages.moving[slots].T
    corrections = state.tracks.corrections[slots]
    _, turn_scale, bias = corrections.T
    turns = (turn - bias * duration) * turning
    by_distance, by_scale = step_slopes(slots, steps, corrections, turns, state.model)
    by_bias = by_turn(steps, state.model) * (-turn_scale * duration)[:, None]
    by_distance = by_distance._replace(slope=by_distance.slope * moving[:, None])
    return [by_distance, by_scale, Slope("gyro_bias_rad_s", slots, by_bias)]


def _range_scale_slopes(state: FleetState, steps: Floats) -> list[Slope]:
    """The last update's corrections, as motion that was measured by the ranges' own scale.

    Ranges alone cannot tell a larger fleet from a larger scale. Without this slope they would seem
    to, each time that the estimate moves, and the fleet would shrink. The `steps` of a robot that
    hardly moves count likewise: odometry's noise overstates them, which would bias the scale low.
    """
    estimate, model, calibration = state.estimate, state.model, state.calibration
    if not calibration.in_filter("range_scale", 0):
        return []
    mean, slots = estimate.filter.mean, estimate.slots
    slope = model.to_body(mean, estimate.first_estimates[slots] - mean)
    slope -= steps * (1 - state.tracks.averages.moving[slots, :1])
    slope *= model.filled(position=1 / Range.scale(calibration.values))
    return [Slope("range_scale", 0, slope)]


def _antenna_slopes(state: FleetState) -> list[Slope]:
    """The last update's corrections to the yaws, as turns about the places that readings are of.

    Only a real turn shows where on a robot its antennas are, or by how far its readings lag.
    Without this slope, a correction would seem to.
    """
    estimate, model, calibration = state.estimate, state.model, state.calibration
    slots, owner, radios = estimate.slots, state.roster.owner, np.arange(len(state.roster))
    held = np.flatnonzero(calibration.index[calibration.rows[RADIO_ANTENNA[0]]] >= 0)
    radios[owner[held]] = held
    antennas = (state.sensors["range"], radios[slots]), (state.sensors["gps"], slots)
    has = np.array([calibration.in_filter(s.arm_errors[0], owners) for s, owners in antennas])
    if not has.any():
        return []
    velocity = (state.tracks.twist * velocity_trust(state))[slots] * [1, 1, 0, 0]
    ways = [Slope("odometry_delay_s", slots, velocity := velocity[:, model.axes])]
    shares = has[..., None] / np.maximum(has.sum(axis=0), 1)[:, None]
    for (sensor, owners), share in zip(antennas, shares):
        if share.any():
            ways += [
                Slope(name, owners, share * axis)
                for name, axis in zip(sensor.arm_errors, model.identity)
            ]
            ways.append(Slope(str(sensor.delay), 0, -share * velocity))
    turn = model.heading(model.minus(estimate.first_estimates[slots], estimate.filter.mean))
    before = np.array([way.slope for way in ways])
    return [Slope(*way[:2], slope) for way, slope in zip(ways, turned(before, turn) - before)]
