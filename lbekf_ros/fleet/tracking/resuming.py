"""The state of a fleet to and from a `Snapshot`."""

import dataclasses
from typing import Any

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.motion import turned
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.checkpoint import Snapshot
from lbekf_ros.fleet.config import Datum
from lbekf_ros.fleet.file.calibration_section import INDIVIDUAL
from lbekf_ros.fleet.geodesy import TangentPlane
from lbekf_ros.fleet.tracking.changes import Enter, Entries
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.learning.declared import RECEIVER_ERRORS
from lbekf_ros.fleet.tracking.manager import Manager
from lbekf_ros.fleet.tracking.poses import as_poses, as_states
from lbekf_ros.fleet.tracking.reporting.pose_reports import in_fleet_frame, reference
from lbekf_ros.fleet.tracking.search.local_frames import choose_frame
from lbekf_ros.fleet.tracking.states import MAP, RESUMED

_NOISE, _ODOMETRY = "noise", "odometry_noise"
_WORTH_SAVING = 1.5  # a smaller factor on odometry's noise is chance


def take_snapshot(state: FleetState, datum: Datum | None, now: float) -> Snapshot:
    """The members as they stand after the step at `now`."""
    estimate, table, tracks = state.estimate, state.table, state.tracks
    rows, model = np.flatnonzero(~table.apart[estimate.slots]), estimate.model
    slots, marginals = estimate.slots[rows], in_fleet_frame(state, estimate.filter.marginals)
    poses, covariances = as_poses(estimate.filter.mean[rows], marginals[rows], model)
    has_odometry = (
        table.has_odometry[slots] & estimate.caught_up(slots) & np.isfinite(tracks.stamp[slots])
    )
    return Snapshot(
        time=now,
        datum=np.array(dataclasses.astuple(datum) if datum else [np.nan] * 3),
        names=[state.roster.names[slot] for slot in slots],
        poses=poses,
        covariances=covariances,
        oriented=table.heading_known[slots] & (YAW in model),
        odometry=np.where(has_odometry[:, None], tracks.raw[slots], np.nan),
        stamps=np.where(has_odometry, tracks.stamp[slots], now),
        **_learned(state),
        reference=reference(state) or "",
        levelled=table.shown != MAP and bool(table.map_height[table.shown]),
    )


def saved_datum(snapshot: Snapshot) -> Datum | None:
    """The snapshot's datum, if it has one."""
    if not np.isfinite(snapshot.datum).all() or abs(snapshot.datum[0]) > 90:
        return None
    latitude, longitude, altitude = snapshot.datum.tolist()
    return Datum(latitude_deg=latitude, longitude_deg=longitude, altitude_m=altitude)


def moved_to(snapshot: Snapshot, old: TangentPlane, new: TangentPlane) -> Snapshot:
    """The snapshot with its poses, which are in the plane `old`, in the plane `new`."""
    origin, east = new.to_map(old.to_fixes(np.array([[0.0, 0.0], [1.0, 0.0]])))
    turn = np.full(len(snapshot.poses), np.arctan2(*(east - origin)[1::-1]))
    poses = snapshot.poses + turn[:, None] * [0, 0, 0, 1]
    if len(poses):
        poses[:, :3] = new.to_map(old.to_fixes(snapshot.poses[:, :3]))
    half = turned(snapshot.covariances, turn[:, None]).transpose(0, 2, 1)
    return dataclasses.replace(snapshot, poses=poses, covariances=turned(half, turn[:, None]))


def _of_motion(state: FleetState) -> dict[str, Floats]:
    """What has been learned of robots without odometry, as views with a pair for each slot."""
    velocities = state.velocities
    return {
        "agility": velocities.agility.value,
        "usual_speed": velocities.usual,
        "imu_noise": velocities.imu_noise.value[:, :2],
    }


def _learned(state: FleetState) -> dict[str, Any]:
    """The calibration and the noise, as `Snapshot` holds them."""
    calibration, roster, monitor = state.calibration, state.roster, state.monitor
    keys, values = [], []
    for name, rows in calibration.rows.items():
        for owner in np.flatnonzero(calibration.used[rows] & (name not in RECEIVER_ERRORS)):
            keys.append((name, roster.device_names[owner] if name in INDIVIDUAL else ""))
            values.append((calibration.value[rows[owner]], calibration.variance[rows[owner]]))
    for kind, streams in monitor.streams.items():
        keys.append((_NOISE, kind))
        values.append((streams.white, streams.bias))
    for slot in np.flatnonzero((monitor.odometry_factor > _WORTH_SAVING).any(axis=1)):
        keys.append((_ODOMETRY, roster.names[slot]))
        values.append(tuple(monitor.odometry_factor[slot]))
    for name, pairs in _of_motion(state).items():
        for slot in np.flatnonzero(state.velocities.carried):
            keys.append((name, roster.names[slot]))
            values.append(tuple(pairs[slot]))
    return {"learned_keys": np.array(keys, dtype=str), "learned": np.array(values, dtype=float)}


def _restore_learned(state: FleetState, snapshot: Snapshot) -> None:
    """Take over what this fleet file still has, and has not fixed."""
    calibration, roster, motion = state.calibration, state.roster, _of_motion(state)
    devices = {name: device for device, name in enumerate(roster.device_names)} | {"": 0}
    for (name, owner), pair in zip(snapshot.learned_keys.tolist(), snapshot.learned):
        if name == _NOISE and owner in state.monitor.streams:
            state.monitor.streams[owner].restore(*pair)
        elif name == _ODOMETRY and (slot := roster.slots.find(owner)) >= 0:
            state.monitor.restore(np.array([slot]), pair)
        elif name in motion and (slot := roster.slots.find(owner)) >= 0 and (pair > 0).all():
            motion[name][slot] = pair if state.fleet.filter.learn else motion[name][slot]
        elif (
            name in calibration.learned and owner in devices and (name in INDIVIDUAL) == bool(owner)
        ):
            row = calibration.rows[name][[devices[owner]]]
            if calibration.declared_variance[row] > 0 and pair[1] > 0:
                calibration.restore(row, pair[:1], pair[1:])


def restore(state: FleetState, snapshot: Snapshot) -> int:
    """Fill a new state with those robots that the fleet still has, and count them.

    They come back as silent members: their ellipses grow with the gap, until their odometry says
    how they moved in it.
    """
    _restore_learned(state, snapshot)
    roster, model = state.roster, state.estimate.model
    slots = roster.slots.find_all(snapshot.names)
    known = (slots >= 0) & ~roster.is_anchor[slots]
    slots, stamps = slots[known], snapshot.stamps[known]
    # Dated back, so that they count as silent however short the gap.
    silent = np.minimum(stamps, snapshot.time) - state.fleet.timing.stale_after_s - 1e-3
    driven = state.table.expects_odometry[slots]
    state.tracks.resume(
        slots[driven], stamps[driven], snapshot.odometry[known][driven], silent[driven]
    )
    state.presence.backdate(slots, silent)
    poses = as_states(snapshot.poses[known], snapshot.covariances[known], model)
    frame = MAP
    if snapshot.reference and len(slots):  # if its origin is gone, another lends its name
        frame = found if (found := roster.slots.find(snapshot.reference)) >= 0 else int(slots[0])
    try:
        entries = Entries(slots, *poses, snapshot.oriented[known])
        map_height, manager = None if frame == MAP else snapshot.levelled, Manager(state)
        state.now = snapshot.time
        state.estimate.filter.allow_regions(frame == MAP)  # before the fleet is in it
        manager.apply([Enter(RESUMED, entries, frame, map_height=map_height)])
        manager.apply(choose_frame(state, True))
        state.now = np.inf
    except LbekfError as error:
        raise LbekfError(f"the checkpoint does not suit this fleet: {error}") from error
    return len(slots)
