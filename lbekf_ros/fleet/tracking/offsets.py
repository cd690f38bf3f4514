"""Where a reading's sensors were, from their robots' present poses: by odometry and lever arms."""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.motion import tilted, turned
from lbekf_ros.fleet.columns import Columns
from lbekf_ros.fleet.intake.odometry_tracks import UNAIDED_TURN_RAD_S
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.learning.declared import DELAYS

_STEADY_S = 0.5  # for about this long, a robot keeps its speed


@dataclass
class Offsets(Columns):
    """From robots' present poses to those at other moments, along x, y, z and yaw."""

    step: Floats  # (M, 4)
    rate: Floats  # (M, 4), how fast that changes with the moment
    variance: Floats  # (M, 2), of its way and of its turn
    moment: Floats  # on the clock of the robot's odometry


def offsets_at(state: FleetState, readings: list[tuple[Ints, Floats, float]]) -> list[Offsets]:
    """For each kind of reading, with a row for each end in turn. All are looked up at once.

    A kind is given as its slots, (M, E), its stamps and its delay.
    """
    if not readings:
        return []
    table, count = state.table, len(state.roster)
    driven = table.has_odometry & np.isfinite(state.tracks.stamp) & table.heading_known
    own_delay = state.calibration.values("odometry_delay_s", np.arange(count)) * driven
    moved, slots, moments, rows = driven | state.velocities.carried, list[Ints](), [], []
    for ends, stamps, delay in readings:
        some, stamps, own = _distinct(ends, stamps, count)
        rows.append(sum(map(len, slots)) + own)
        slots.append(some)
        # The stamp that the robot's odometry gave to the moment of the reading.
        moments.append(stamps + (own_delay - delay * moved)[some])
    found = _looked_up(state, np.concatenate(slots), np.concatenate(moments))
    return [found.take(own) for own in rows]


def add_arms(state: FleetState, offsets: Offsets, slots: Ints, arms: Floats) -> None:
    """Extend each step from the robot's origin to its sensor."""
    tracks, velocities = state.tracks, state.velocities
    if np.count_nonzero(arms):
        if np.count_nonzero(tracks.tilt):
            arms = tilted(arms, tracks.tilt_at(slots, offsets.moment))
        if len(rows := velocities.sensed[slots].nonzero()[0]):
            arms[rows] = tilted(arms[rows], velocities.imus.body_tilts(slots[rows]))
        offsets.step[:, :3] += turned(arms, offsets.step[:, 3] + tracks.facing(slots))


def _distinct(slots: Ints, stamps: Floats, count: int) -> tuple[Ints, Floats, Ints]:
    """The slots and stamps to look up for these ends, (M, E), and which of them each end has.

    A table's readings share their stamps, so each of `count` robots is looked up once a stamp.
    """
    changes = stamps != np.concatenate([[np.nan], stamps[:-1]])
    if (size := count * np.count_nonzero(changes)) >= slots.size:
        return slots.ravel(), stamps.repeat(slots.shape[1]), np.arange(slots.size)
    cells = slots + count * (changes.cumsum() - 1)[:, None]
    return np.arange(size) % count, stamps[changes].repeat(count), cells.ravel()


def _looked_up(state: FleetState, slots: Ints, stamps: Floats) -> Offsets:
    tracks, model = state.tracks, state.model
    steps, variance = np.zeros((len(slots), 4)), np.zeros((len(slots), 2))
    blind = np.array([state.fleet.sensors.odometry.blind_speed_m_s, UNAIDED_TURN_RAD_S])
    has_odometry = state.table.has_odometry & np.isfinite(tracks.stamp)
    ahead = stamps - np.where(has_odometry, tracks.stamp, state.now)[slots]
    if len(rows := (has_odometry[slots] & (ahead != 0)).nonzero()[0]):
        some, span = slots[rows], np.abs(ahead[rows])
        present = tracks.progress.take(some).pose
        change = tracks.pose_at(some, stamps[rows]) - present
        steps[rows] = model.to_body(present.take(model.axes, axis=1), change)
        drift = tracks.drift(some, span, np.abs(change[:, :3]).sum(axis=1))
        drift[0] = np.maximum(drift[0], drift[model.dimension - 2])
        # Past the newest odometry the way is extrapolated, and so ever less certain.
        guessed = np.square(span * np.minimum(span / _STEADY_S, 1.0)) * (ahead[rows] > 0)
        learned = drift[::2].T * state.monitor.odometry_factor.take(some, axis=0)
        variance[rows] = learned + guessed[:, None] * blind**2
    if len(rows := (~has_odometry & ~state.table.static)[slots].nonzero()[0]):
        variance[rows] = np.square(ahead[rows, None] * blind)
    if len(rows := state.velocities.carried[slots].nonzero()[0]):
        steps[rows, 3], variance[rows] = state.velocities.until(slots[rows], stamps[rows])
    rates = np.zeros((len(slots), 4))
    if not state.calibration.learned.isdisjoint(DELAYS):
        rates = tracks.velocity_at(slots, stamps, model.heading(steps.take(model.axes, axis=1)))
        if np.count_nonzero(facing := tracks.facing(slots)):
            rates = turned(rates, facing)
    return Offsets(steps, rates, variance, stamps)
