"""Robots that differences of ranges have put far outside their anchors.

From there, differences tell the direction to a robot, but hardly its distance. So many readings fit,
and a filter that has once been led there does not come back by itself. Outside its anchors, a robot
is fitted anew now and then. Beyond `FARTHEST`, it is not placed at all.
"""

import numpy as np

from lbekf_ros.arrays import Floats, lengths
from lbekf_ros.fleet.tracking.fleet_state import FleetState

FARTHEST = 2.0


def remoteness(point: Floats, anchors: Floats) -> float:
    """How far `point` is from the middle of these anchors, (M, d), over how far the outermost is."""
    centre = (anchors.min(axis=0) + anchors.max(axis=0)) / 2
    return float(np.linalg.norm(point - centre) / (lengths(anchors - centre).max() + 1e-9))


def by_differences(state: FleetState) -> Floats:
    """By slot, that of members with neither odometry nor any other reading of their place; or 0."""
    streams, since = state.monitor.streams, state.now - state.fleet.timing.stale_after_s
    found, ends = np.zeros(len(state.roster)), streams["tdoa"].record.slots
    if not len(ends):
        return found
    ends = ends[streams["tdoa"].recent(since) & state.estimate.located[ends].all(axis=1)]
    held, points = state.has_fixes(state.now), state.estimate.states()[:, state.model.position]
    held[streams["range"].record.slots[streams["range"].recent(since)]] = True
    for slot in np.unique(ends[(state.table.no_odometry & ~held)[ends[:, 0]], 0]):
        found[slot] = remoteness(points[slot], points[ends[ends[:, 0] == slot, 1:].ravel()])
    return found
