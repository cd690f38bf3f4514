"""The pipeline's state, put in the terms of `Estimates` and `Health`."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, wrap
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.odometry_tracks import BLIND_TURN_RAD_S
from lbekf_ros.fleet.intake.screening import UNKNOWN_VARIANCE
from lbekf_ros.fleet.intake.sender_clocks import SenderClocks
from lbekf_ros.fleet.kinds import DISTANCE_KINDS, FIX_KINDS, LINK_KINDS
from lbekf_ros.fleet.reports import Estimates, Status, odom_frames
from lbekf_ros.fleet.tracking.gauge import free_axes, without_gauge
from lbekf_ros.fleet.tracking.initialization.mirror_ambiguity import depth_spread
from lbekf_ros.fleet.tracking.pipeline import Pipeline
from lbekf_ros.fleet.tracking.poses import UNKNOWN_YAW_VARIANCE, as_poses
from lbekf_ros.fleet.tracking.reporting.delay_reference import on_time
from lbekf_ros.fleet.tracking.states import MAP


def estimates(run: Pipeline, now: float, clocks: SenderClocks) -> Estimates:
    """Every present robot's estimate at the fleet's time `now`, dated by the host's clock.

    While steps wait to see what a jump in time was, `now` is later than the last of them.
    """
    estimate, table, tracks, roster = run.estimate, run.table, run.tracks, run.fleet.roster
    model, dimension = estimate.model, estimate.model.dimension
    slots = np.flatnonzero(table.present & ~run.presence.gone(now))
    rows, status = estimate.index[slots], table.status(slots)
    status[(status == Status.TRACKING) & run.presence.silent(now)[slots]] = Status.STALE
    inside = rows >= 0
    states, covariances = run.search.guesses[slots], run.search.guess_covariances[slots]
    guessed = ~np.isnan(states[:, 0]) & covariances.any(axis=(1, 2))
    covariances[~guessed] = UNKNOWN_VARIANCE * np.eye(model.size)
    means, marginals = on_time(run, now)
    marginals = in_fleet_frame(run, marginals)
    marginals *= np.maximum(run.monitor.variance_factor[estimate.slots], 1.0)[:, None, None]
    if dimension == 3 and len(anchors := _only_anchors(run, now)) >= dimension:
        marginals[:, :3, :3] += depth_spread(anchors, means[:, :3], marginals[:, :3, :3])
    states[inside], covariances[inside] = means[rows[inside]], marginals[rows[inside]]
    poses, covariances = as_poses(np.nan_to_num(states), covariances, model)

    guided = inside & table.guided[slots] & np.isfinite(tracks.stamp[slots])
    live = tracks.live(now)[slots]
    oriented = inside & table.oriented[slots] & (model.has_heading | guided)
    oriented &= ~table.apart[slots]
    # The filter has not been told of a silent robot's motion, in the hope that odometry will.
    unstepped_s = max(now - run.time, 0.0) * (inside & ~table.static[slots])
    silence = np.where(guided & ~live, now - tracks.heard[slots], unstepped_s)
    extra = np.square(run.fleet.sensors.odometry.blind_speed_m_s * silence)
    # Until the next reading tells an outlier from a jump, the ellipse holds both.
    extra += run.diagnosis.unconfirmed[slots] * inside / 4
    if model.has_heading:
        extra += estimate.arm_variance(slots) * ~oriented
    else:
        poses[:, 3] = wrap(tracks.progress.pose[slots, 3])
    covariances[:, range(dimension), range(dimension)] += extra[:, None]
    covariances[table.apart[slots], :dimension, :dimension] = UNKNOWN_VARIANCE * np.eye(dimension)
    if (alone := inside & (run.diagnosis.sources[slots] <= 1)).any():
        # With nothing else to ask, what is put down to a receiver may be the odometry's error
        # instead. The ellipse holds that too, at two sigmas.
        error = run.calibration.receiver_errors(slots[alone]) / 2
        covariances[alone, :dimension, :dimension] += error[:, :, None] * error[:, None]
    covariances[:, 3, 3] += np.square(BLIND_TURN_RAD_S * silence)
    covariances[:, 3, 3] += min(run.frames.unheld_turn, UNKNOWN_YAW_VARIANCE)
    covariances[~oriented, 3] = covariances[~oriented, :, 3] = 0.0
    covariances[~oriented | (not model.has_heading), 3, 3] = UNKNOWN_YAW_VARIANCE
    compasses = run.search.compasses
    in_map = inside & (table.frame[slots] == MAP)
    if (by_compass := in_map & ~oriented & compasses.current(now)[slots]).any():
        poses[by_compass, 3] = compasses.yaw(slots[by_compass])
        covariances[by_compass, 3, 3] = compasses.variance[slots[by_compass]]
        oriented |= by_compass

    has_odom = (
        oriented & guided & live & (status == Status.TRACKING) & ~np.isnan(tracks.raw[slots, 0])
    )
    labels = np.full(len(slots), -1)
    labels[inside] = estimate.filter.labels[rows[inside]]
    beacons, suspects = fixes(run, now)
    return Estimates(
        time=now + clocks.host_offset,
        names=[roster.names[slot] for slot in slots.tolist()],
        ids=roster.ids[slots],
        status=status,
        stamps=np.where(guided & live, tracks.stamp[slots], now) + clocks.host_offset,
        poses=poses,
        covariances=covariances,
        oriented=oriented,
        map_from_odom=odom_frames(poses, np.nan_to_num(tracks.raw[slots])) * has_odom[:, None],
        has_odom=has_odom,
        twists=tracks.twist[slots] * live[:, None],
        labels=labels,
        beacons=beacons[slots],
        suspects=suspects[slots],
        tilts=tracks.tilt[slots] * live[:, None],
        reference=reference(run),
        odometry=np.nan_to_num(tracks.raw[slots]),
        has_odometry=live & ~np.isnan(tracks.raw[slots, 0]),
        twist_variances=_twist_variances(run, slots, live),
        clock_offsets=clocks.odometry_offsets()[slots],
    )


def _twist_variances(run: Pipeline, slots: Ints, live: Mask) -> Floats:
    """Odometry's noise, as learned; without odometry, the speeds that a robot is taken to have."""
    variances = run.tracks.twist_variance[slots] * run.monitor.odometry_factor[slots]
    blind = np.square([run.fleet.sensors.odometry.blind_speed_m_s, BLIND_TURN_RAD_S])
    return np.where(live[:, None], variances, blind)[:, [0, 0, 0, 1]]


def _only_anchors(run: Pipeline, now: float) -> Floats:
    """The places of the anchors that are heard; none if other readings tell of heights too."""
    since, states = now - run.fleet.timing.stale_after_s, run.estimate.states()
    others = (s for k, s in run.monitor.streams.items() if k not in (*DISTANCE_KINDS, "heading"))
    heard = run.fleet.roster.is_anchor & (run.presence.heard >= since) & ~np.isnan(states[:, 0])
    return states[heard & (not any(streams.recent(since).any() for streams in others)), :3]


def in_fleet_frame(run: Pipeline, marginals: Floats) -> Floats:
    """The members' `marginals`; in a frame of the fleet's own, without the error of that frame."""
    table, estimate = run.table, run.estimate
    members = table.members_of(table.shown)
    # A robot that is alone and has no odometry can have gone anywhere, even in its own frame.
    if table.shown != MAP and (len(members) > 1 or not table.blind[members].all()):
        marginals[estimate.index[members]] = _among(run, members)
    return marginals


def among_static(run: Pipeline) -> dict[str, Floats]:
    """See `Localizer.static_covariances`. Exact anchors or fixes define the map instead."""
    table, estimate, roster = run.table, run.estimate, run.fleet.roster
    slots = np.flatnonzero(table.static & table.in_filter & ~table.apart)
    point = slice(estimate.model.dimension)
    marginals = in_fleet_frame(run, estimate.filter.marginals)[estimate.index[slots]]
    held = run.presence.heard[roster.is_anchor].max(initial=run.presence.last_fix) > -np.inf
    if len(slots) > 1 and not held:
        marginals = _among(run, slots)
    return {roster.names[slot]: own[point, point] for slot, own in zip(slots, marginals)}


def _among(run: Pipeline, slots: Ints) -> Floats:
    table, estimate = run.table, run.estimate
    free = free_axes(estimate.model, table.shown != MAP and run.founding.levelled[table.shown])
    return without_gauge(estimate.filter, estimate.index[slots], table.oriented[slots], free)


def reference(run: Pipeline) -> str | None:
    """The founder of the fleet's frame, unless that is the map."""
    return None if run.table.shown == MAP else run.fleet.roster.names[run.table.shown]


def uncertain(fleet: Fleet, found: Estimates) -> list[str]:
    """The located robots whose ellipses have grown past `filter.warn_sigma_m`."""
    rows = np.flatnonzero(found.located)
    longest = np.linalg.eigvalsh(found.covariances[rows, :3, :3])[:, -1]
    return [found.names[row] for row in rows[longest > fleet.filter.warn_sigma_m**2]]


def fixes(run: Pipeline, now: float) -> tuple[Mask, Mask]:
    """By slot, who has position fixes now, and whose fixes disagree with its other readings."""
    beacons, suspects = np.zeros((2, len(run.fleet.roster)), dtype=bool)
    for streams in (run.monitor.streams[kind] for kind in FIX_KINDS):
        recent = streams.recent(now - run.fleet.timing.stale_after_s)
        beacons[streams.ends(recent)[0]] = True
        suspects[streams.ends(recent & streams.record.biased)[0]] = True
    return beacons, suspects & (run.diagnosis.sources > 1)


def links(run: Pipeline, since: float, suspect_only: bool = False) -> tuple[Ints, Ints, Mask]:
    """The slots at both ends of every link used since then, and whether each is suspect."""
    found = []
    for streams in (run.monitor.streams[kind] for kind in LINK_KINDS):
        suspect = streams.record.biased | streams.record.erratic
        chosen = streams.recent(since) & (suspect | (not suspect_only))
        found.append((*streams.ends(chosen), suspect[chosen]))
    first, second, flags = (np.concatenate(column) for column in zip(*found))
    return first, second, flags
