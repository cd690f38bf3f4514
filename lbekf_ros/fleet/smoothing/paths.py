"""The rows that are smoothed: one for each robot that is present at a step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from lbekf_ros.arrays import Floats, Ints, Mask, wrap
from lbekf_ros.estimation.motion import Model, turned
from lbekf_ros.estimation.smoothing.backward import Revision
from lbekf_ros.fleet.columns import Columns, joined
from lbekf_ros.fleet.reports import Status
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.gauge import FINEST
from lbekf_ros.fleet.tracking.motion.velocities import Mode
from lbekf_ros.fleet.tracking.reporting.pose_reports import Report, frame_error
from lbekf_ros.fleet.tracking.states import MAP

_LEAST_SHARE = 1e-6  # of a variance that smoothing leaves, whatever its rounding errors


@dataclass
class Paths(Columns):
    """M rows, step after step. The first columns are as in `Estimates`."""

    times: Floats  # of the step
    slots: Ints
    stamps: Floats
    status: Ints
    poses: Floats
    covariances: Floats
    tilts: Floats
    twists: Floats
    frames: Ints  # `MAP`, or the slot whose odom frame its pose is in
    steps: Ints  # their numbers
    radios: Ints  # the device that its id was taken to name
    heading_known: Mask  # to the filter, or from dead reckoning
    is_alone: Mask  # in an own frame, so that its ellipse says nothing of its place among others
    silence_s: Floats  # for how long its pose has been held, for want of odometry
    # Its odometry, as in `Progress`. That means something only where it `has_track`.
    has_track: Mask
    track: Floats  # (M, 4), the pose
    raw: Floats  # (M, 2)
    drift: Floats  # (M, 3): level, vertical and of the yaw, with the noise as it was learned
    unseen_s: Floats
    distance_scale: Floats  # that the track's last step was corrected by

    @property
    def located(self) -> Mask:
        """Which rows have a pose."""
        return self.status >= Status.TRACKING

    @property
    def unsteered(self) -> Mask:
        """Which have no pose, or have odometry and no heading to follow it by."""
        return np.asarray(~self.located | self.has_track & ~self.heading_known)

    def spans(self) -> list[slice]:
        """The rows of each step."""
        ends = [0, *(np.flatnonzero(np.diff(self.steps)) + 1).tolist(), len(self)]
        return list(map(slice, ends, ends[1:]))


@dataclass
class Step:
    """The rows of one step as the filter gave them, while they wait for their `Revision`."""

    paths: Paths
    members: Ints  # the rows that are in the filter
    index: Ints  # and their places there
    marginals: Floats  # the filter's part of their covariances
    # (rows, 5): which of the watched parameters are its velocity and its error of tilt, or -1
    watched: Ints
    tilt_errors: Floats  # (rows, 2), as the filter has them


def marked_step(state: FleetState, report: Report, number: int, drift: Floats) -> Step:
    """Mark the filter's tape, and keep what the `report` says. `drift` is by slot."""
    found, slots, table, tracks = report.estimates, report.slots, state.table, state.tracks
    estimate, calibration, d = state.estimate, state.calibration, state.model.dimension
    members = np.flatnonzero(estimate.index[slots] >= 0)
    index, modes = estimate.index[slots[members]], (state.velocities.mode * table.in_filter)[slots]
    which, errors = np.full((len(slots), 5), -1), np.zeros((len(slots), 2))
    if len(rows := np.flatnonzero(modes)):
        which[rows, :d] = calibration.index[state.velocities.rows(slots[rows])]
        rows = np.flatnonzero(modes == Mode.STRAPDOWN)
        tilts = state.velocities.rows(slots[rows], 2)[:, -2:]
        which[rows, 3:], errors[rows] = calibration.index[tilts], calibration.value[tilts]
    held = which >= 0
    estimate.filter.mark(report.slopes, which[held], frame_error(state))
    which[held] = np.arange(np.count_nonzero(held))
    paths = Paths(
        times=np.full(len(slots), found.time),
        slots=slots,
        stamps=found.stamps.copy(),
        status=found.status.copy(),
        poses=found.poses.copy(),
        covariances=found.covariances.copy(),
        tilts=found.tilts.copy(),
        twists=found.twists.copy(),
        frames=np.full(len(slots), table.shown),
        steps=np.full(len(slots), number),
        radios=state.true_radio[slots],
        heading_known=table.heading_known[slots] & found.located,
        is_alone=found.located & (found.own_frame and found.located.sum() == 1),
        silence_s=report.silence_s * table.has_odometry[slots],
        has_track=table.has_odometry[slots] & np.isfinite(tracks.stamp[slots]),
        track=tracks.progress.pose[slots],
        raw=tracks.progress.raw[slots],
        drift=drift[slots],
        unseen_s=tracks.progress.unseen[slots],
        distance_scale=tracks.corrections[slots, 0],
    )
    # A robot that is yet to be found is dated as it will be then.
    late = np.where(paths.has_track, tracks.stamp[slots] - state.now, 0.0) * ~found.located
    paths.stamps[~found.located] = found.time + np.minimum(late, 0.0)[~found.located]
    return Step(paths, members, index, report.marginals[index], which, errors)


def revised(
    steps: Sequence[Step], revisions: Sequence[Revision], model: Model, has_array: Mask
) -> Paths:
    """The rows of these steps, smoothed.

    The filter's part of a covariance shrinks as its marginal does. What the report added to that,
    such as a mirror image that cannot be ruled out, stays. So does all of it for the slots that
    have an antenna array: its lasting errors are no states, and later readings repeat them.
    """
    paths, pairs = joined([step.paths for step in steps]), list(zip(steps, revisions))
    starts = np.cumsum([0, *(len(step.paths) for step in steps)])
    rows = np.concatenate([start + step.members for start, step in zip(starts, steps)])
    parts = [[array[step.index] for array in revision[:3]] for step, revision in pairs]
    change, filtered, smoothed = map(np.concatenate, zip(*parts))
    own = np.concatenate([step.marginals for step in steps])
    # Without a heading, the filter's yaw is idle, and not the one that is reported.
    used = np.where(paths.heading_known[rows, None], 1.0, model.filled(position=1.0))
    floor = np.multiply.outer(paths.frames[rows] != MAP, FINEST * np.eye(model.size))
    gained = _shrunk(own, filtered + floor, smoothed + floor) - own
    gained *= used[:, :, None] * used[:, None] * ~has_array[paths.slots[rows], None, None]
    axes, before = np.array(model.axes), paths.poses[:, 3].copy()
    paths.poses[rows[:, None], axes] += change * used
    paths.poses[:, 3] = wrap(paths.poses[:, 3])
    paths.covariances[rows[:, None, None], axes[:, None], axes] += gained

    learned = np.concatenate([_watched(step, revision) for step, revision in pairs])
    if len(rows := np.flatnonzero(learned[:, :3].any(axis=1))):
        velocity = turned(paths.twists[rows, :3], before[rows]) + learned[rows, :3]
        paths.twists[rows, :3] = turned(velocity, -paths.poses[rows, 3])
    errors = learned[:, 3:] + np.concatenate([step.tilt_errors for step in steps])
    if len(rows := np.flatnonzero(errors.any(axis=1))):
        level = np.pad(turned(errors[rows], -paths.poses[rows, 3]), ((0, 0), (0, 1)))
        attitude = Rotation.from_rotvec(level) * Rotation.from_euler("xy", paths.tilts[rows])
        paths.tilts[rows] = attitude.as_euler("xyz")[:, :2]
    return paths


def _watched(step: Step, revision: Revision) -> Floats:
    if revision.parameters is None:
        return np.zeros(step.watched.shape)
    return np.asarray(np.append(revision.parameters, 0.0)[step.watched])


def _shrunk(covariances: Floats, filtered: Floats, smoothed: Floats) -> Floats:
    """A C Aᵀ, for the A that takes `filtered` to `smoothed` along their common axes."""
    # A band's approximations can leave a marginal that is not quite positive definite.
    variances, root = np.linalg.eigh(filtered)
    sigmas = np.sqrt(np.abs(variances) + 1e-30)[:, None]
    root, back = root * sigmas, (root / sigmas).swapaxes(1, 2)
    shares, axes = np.linalg.eigh(back @ smoothed @ back.swapaxes(1, 2))
    shrink = (
        root @ (axes * np.sqrt(shares.clip(_LEAST_SHARE))[:, None]) @ axes.swapaxes(1, 2) @ back
    )
    return np.asarray(shrink @ covariances @ shrink.swapaxes(1, 2))
