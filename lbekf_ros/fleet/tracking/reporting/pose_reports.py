"""The pipeline's state, put in the terms of `Estimates` and `Health`."""

from typing import NamedTuple

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, or_zero, wrap
from lbekf_ros.estimation.filter import FleetFilter
from lbekf_ros.estimation.states import UNKNOWN_VARIANCE, UNKNOWN_YAW_VARIANCE, YAW
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.odometry_tracks import UNAIDED_TURN_RAD_S
from lbekf_ros.fleet.intake.sender_clocks import SenderClocks
from lbekf_ros.fleet.kinds import FIX_KINDS, LINK_KINDS
from lbekf_ros.fleet.reports import Estimates, Status, odom_frames
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.gauge import free_axes, rigid_fit, without_gauge
from lbekf_ros.fleet.tracking.poses import as_poses
from lbekf_ros.fleet.tracking.reporting.delay_reference import on_time
from lbekf_ros.fleet.tracking.reporting.heights import allow_for_planes
from lbekf_ros.fleet.tracking.reporting.motion_reports import with_velocities
from lbekf_ros.fleet.tracking.states import MAP

_FOR_EVER_S = 1e9


class Report(NamedTuple):
    """The `estimates`, with what a smoother needs to know of how they were made."""

    estimates: Estimates
    slots: Ints  # of their rows
    silence_s: Floats  # by row, for how long it may have moved without the filter's knowing
    marginals: Floats  # by member, the part of its reported covariance that is the filter's
    slopes: Floats | None  # by member, of its reported state by the filter's parameters


def report(state: FleetState, now: float, clocks: SenderClocks) -> Report:
    """Every present robot's estimate at the fleet's time `now`, dated by the host's clock.

    While steps wait to see what a jump in time was, `now` is later than the last of them.
    """
    estimate, table, tracks, roster = state.estimate, state.table, state.tracks, state.roster
    model, dimension, has_yaw = state.model, state.model.dimension, YAW in state.model
    slots = np.flatnonzero(table.present & ~state.presence.gone(now))
    rows, status = estimate.index[slots], table.status(slots)
    tracking, silent = status == int(Status.TRACKING), state.presence.silent(now)[slots]
    status[tracking & silent] = int(Status.STALE)
    inside = rows >= 0
    states, covariances = estimate.guesses[slots], estimate.guess_covariances[slots]
    guessed = ~np.isnan(states[:, 0]) & covariances.any(axis=(1, 2))
    covariances[~guessed] = UNKNOWN_VARIANCE * model.identity
    means, marginals, slopes = on_time(state, now)
    marginals = in_fleet_frame(state, marginals)
    marginals *= np.maximum(state.monitor.variance_factor[estimate.slots], 1.0)[:, None, None]
    filtered = marginals.copy()
    if dimension == 3:
        allow_for_planes(state, means[:, :3], marginals[:, :3, :3], now)
    states[inside], covariances[inside] = means[rows[inside]], marginals[rows[inside]]
    poses, covariances = as_poses(or_zero(states), covariances, model)

    has_odometry = inside & table.has_odometry[slots] & np.isfinite(tracks.stamp[slots])
    live = tracks.live(now)[slots]
    oriented = inside & table.heading_known[slots] & (has_yaw | has_odometry)
    oriented &= ~(apart := table.apart[slots])
    # The filter has not been told of a silent robot's motion, in the hope that odometry will.
    unstepped_s = max(now - state.now, 0.0) * (inside & ~table.static[slots])
    missed = has_odometry & (~live | tracks.overdue(now)[slots])
    silence = np.where(missed, now - tracks.heard[slots], unstepped_s)
    extra = np.square(state.fleet.sensors.odometry.blind_speed_m_s * silence)
    # Until the next reading tells an outlier from a jump, the ellipse holds both.
    extra += state.diagnosis.unconfirmed[slots] * inside / 4
    if has_yaw:
        if not oriented.all():
            extra += state.geometry.arm_variance(slots) * ~oriented
        # An error δ of the yaw bends the ellipse: a way d falls short by d δ² / 2.
        widest = np.maximum(covariances[:, 0, 0], covariances[:, 1, 1])
        extra += 0.75 * covariances[:, 3, 3] * widest * (oriented & has_odometry)
    else:
        poses[:, 3] = wrap(tracks.progress.pose[slots, 3])
    for axis in range(dimension):
        covariances[:, axis, axis] += extra
    if apart.any():
        covariances[apart, :dimension, :dimension] = UNKNOWN_VARIANCE * np.eye(dimension)
    if (alone := inside & (state.diagnosis.sources[slots] <= 1)).any():
        # With nothing else to ask, what is put down to a receiver may be the odometry's error
        # instead. The ellipse holds that too, at two sigmas.
        error = state.receivers.errors(slots[alone, None])[0] / 2
        covariances[alone, :dimension, :dimension] += error[:, :, None] * error[:, None]
    covariances[:, 3, 3] += np.square(UNAIDED_TURN_RAD_S * silence)
    covariances[:, 3, 3] += min(estimate.unheld_turn, UNKNOWN_YAW_VARIANCE)
    covariances[~oriented, 3] = covariances[~oriented, :, 3] = 0.0
    covariances[~oriented | (not has_yaw), 3, 3] = UNKNOWN_YAW_VARIANCE
    compasses = state.compasses
    in_map = inside & (table.frame[slots] == MAP)
    if (by_compass := in_map & ~oriented & compasses.current(now)[slots]).any():
        poses[by_compass, 3] = compasses.yaw(slots[by_compass])
        covariances[by_compass, 3, 3] = compasses.variance[slots[by_compass]]
        oriented |= by_compass

    has_odom = oriented & has_odometry & live & tracking & ~silent & ~np.isnan(tracks.raw[slots, 0])
    labels = np.full(len(slots), -1)
    labels[inside] = estimate.filter.labels[rows[inside]]
    (beacons, suspects), odometry = fixes(state, now), or_zero(tracks.raw[slots])
    found = Estimates(
        time=now + clocks.host_offset,
        names=[roster.names[slot] for slot in slots.tolist()],
        ids=roster.ids[slots],
        status=status,
        stamps=np.where(has_odometry & live, tracks.stamp[slots], now) + clocks.host_offset,
        poses=poses,
        covariances=covariances,
        oriented=oriented,
        map_from_odom=odom_frames(poses, odometry) * has_odom[:, None],
        has_odom=has_odom,
        twists=tracks.twist[slots] * live[:, None],
        labels=labels,
        beacons=beacons[slots],
        suspects=suspects[slots],
        tilts=tracks.tilt[slots] * live[:, None],
        reference=reference(state),
        odometry=odometry,
        has_odometry=live & ~np.isnan(tracks.raw[slots, 0]),
        twist_variances=_twist_variances(state, slots, live),
        clock_offsets=clocks.odometry_offsets()[slots],
        unaided_s=np.minimum(now - state.presence.aided[slots], _FOR_EVER_S),
    )
    return Report(with_velocities(found, state, slots, clocks), slots, silence, filtered, slopes)


def _twist_variances(state: FleetState, slots: Ints, live: Mask) -> Floats:
    """Odometry's noise, as learned; without odometry, the speeds that a robot is taken to have."""
    variances = state.tracks.twist_variance[slots] * state.monitor.odometry_factor[slots]
    unaided = np.square([state.fleet.sensors.odometry.blind_speed_m_s, UNAIDED_TURN_RAD_S])
    return np.where(live[:, None], variances, unaided)[:, [0, 0, 0, 1]]


def in_fleet_frame(state: FleetState, marginals: Floats) -> Floats:
    """The members' `marginals`; in a frame of the fleet's own, without the error of that frame."""
    if len(members := _in_own_frame(state)):
        marginals[state.estimate.index[members]] = without_gauge(*_group(state, members))
    return marginals


def frame_error(state: FleetState) -> tuple[Floats, Floats] | None:
    """The `rigid_fit` that takes that error out, if there is one."""
    return rigid_fit(*_group(state, members)) if len(members := _in_own_frame(state)) else None


def _in_own_frame(state: FleetState) -> Ints:
    table = state.table
    members = table.members_of(table.shown)
    # A robot that is alone and has no odometry can have gone anywhere, even in its own frame.
    is_held = table.shown != MAP and (len(members) > 1 or not table.no_odometry[members].all())
    return members if is_held else members[:0]


def among_static(state: FleetState) -> dict[str, Floats]:
    """See `Localizer.static_covariances`. Exact anchors or fixes define the map instead."""
    table, estimate, roster = state.table, state.estimate, state.roster
    slots = np.flatnonzero(table.static & table.in_filter & ~table.apart)
    point = estimate.model.position
    marginals = in_fleet_frame(state, estimate.filter.marginals)[estimate.index[slots]]
    held = state.presence.heard[roster.is_anchor].max(initial=state.presence.last_fix) > -np.inf
    if len(slots) > 1 and not held:
        marginals = without_gauge(*_group(state, slots))
    return {roster.names[slot]: own[point, point] for slot, own in zip(slots, marginals)}


def _group(state: FleetState, slots: Ints) -> tuple[FleetFilter, Ints, Mask, Mask]:
    table, estimate = state.table, state.estimate
    free = free_axes(estimate.model, table.shown != MAP and table.map_height[table.shown])
    return estimate.filter, estimate.index[slots], table.heading_known[slots], free


def reference(state: FleetState) -> str | None:
    """The robot whose odom frame the fleet's frame is, unless that is the map."""
    return None if state.table.shown == MAP else state.roster.names[state.table.shown]


def sigmas(found: Estimates) -> Floats:
    """For each located robot, the sigma along the longest axis of its ellipse."""
    variances = np.linalg.eigvalsh(found.covariances[found.located, :3, :3])[:, -1]
    return np.asarray(np.sqrt(variances.clip(0)))


def uncertain(fleet: Fleet, found: Estimates) -> list[str]:
    """The located robots whose ellipses have grown past `filter.warn_sigma_m`."""
    rows = np.flatnonzero(found.located)
    return [found.names[row] for row in rows[sigmas(found) > fleet.filter.warn_sigma_m]]


def fixes(state: FleetState, now: float) -> tuple[Mask, Mask]:
    """By slot, who has position fixes now, and whose fixes disagree with its other readings."""
    suspects = np.zeros(len(state.roster), dtype=bool)
    for streams in (state.monitor.streams[kind] for kind in FIX_KINDS):
        if np.count_nonzero(streams.record.biased):
            recent = streams.recent(now - state.fleet.timing.stale_after_s)
            suspects[streams.record.slots[recent & streams.record.biased, 0]] = True
    return state.has_fixes(now), suspects & (state.diagnosis.sources > 1)


def links(state: FleetState, since: float, suspect_only: bool = False) -> tuple[Ints, Ints, Mask]:
    """The slots at both ends of every link used since then, and whether each is suspect."""
    found = []
    for streams in (state.monitor.streams[kind] for kind in LINK_KINDS):
        suspect = streams.record.biased | streams.record.erratic
        chosen = streams.recent(since) & (suspect | (not suspect_only))
        rows, first, second = streams.pairs(chosen)
        found.append((first, second, suspect[rows]))
    first, second, flags = (np.concatenate(column) for column in zip(*found))
    return first, second, flags
