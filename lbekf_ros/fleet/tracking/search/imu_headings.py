"""Headings for inertial robots, once their accelerations have shown them."""

import numpy as np

from lbekf_ros.fleet.tracking import states
from lbekf_ros.fleet.tracking.changes import Changes, Fitted, Place, Tie, Transit
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.motion.velocities import Mode

_SHOWN_RAD = 0.3  # the sigma from which a heading is taken over
_MISFIT = 0.5  # by which the size of m may differ from 1
_MARGIN = 2.0  # on its variance, since it enters without its tie to the velocity and the tilt


def align_imus(state: FleetState) -> Changes:
    """Adopt the angle of each m that is known well enough; see `motion.coasting`."""
    velocities, calibration, model = state.velocities, state.calibration, state.model
    slots = velocities.among(Mode.ALIGNING)
    if not len(slots := slots[(state.trusted & ~state.table.heading_known)[slots]]):
        return
    rows = velocities.rows(slots, 4)[:, -2:]
    heading = calibration.value[rows] @ [1, 1j]
    variance = calibration.variance[rows].max(axis=1) / (np.abs(heading) ** 2 + 1e-9)
    shown = (variance < _SHOWN_RAD**2) & (np.abs(np.abs(heading) - 1) < _MISFIT)
    yaw, fits = model.filled(yaw=1.0), []
    for slot, angle, spread in zip(
        slots[shown].tolist(), np.angle(heading[shown]), variance[shown]
    ):
        tie = Tie.independent(slot, _MARGIN * spread * np.eye(model.size))
        fits.append(Fitted(slot, angle * yaw, yaw > 0, tie))
    yield Place(fits)
    yield Transit(states.HEADING_FOUND, slots[shown])
