"""Headings by `yaw` readings, which have no offset to be found first."""

import numpy as np

from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.tracking.changes import Changes, Fitted, Place, Tie
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.search.robots import headings_found
from lbekf_ros.fleet.tracking.states import MAP

_ENTRY_SIGMA_RAD = 0.2  # so wide that the update which follows does not count the reading twice


def take_yaws(state: FleetState, observations: dict[str, Observations]) -> Changes:
    """Give headings to the members that lack one, before the update.

    Until then the filter tracks their antennas, which the position of the same `pose` would
    contradict.
    """
    if (rows := observations.get("yaw")) is None:
        return
    table, model = state.table, state.model
    rows = rows.take((table.in_filter & ~table.heading_known & (table.frame == MAP))[rows.agent])
    if not len(rows):
        return
    slots, first = np.unique(rows.agent, return_index=True)
    rows, axis = rows.take(first), model.filled(yaw=1.0)
    headings = rows.value[:, 0] - model.heading(rows.offset[:, 0])
    covariances = np.multiply.outer(rows.variance[:, 0] + _ENTRY_SIGMA_RAD**2, np.eye(model.size))
    yield Place(
        [
            Fitted(slot, heading * axis, axis > 0, Tie.independent(slot, covariance))
            for slot, heading, covariance in zip(slots.tolist(), headings, covariances)
        ]
    )
    yield from headings_found(state, slots)
