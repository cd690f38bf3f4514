"""A robot that was silent is drawn on the straight line to where it was next heard."""

import numpy as np

from lbekf_ros.arrays import Ints, wrap
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.odometry_tracks import UNAIDED_TURN_RAD_S
from lbekf_ros.fleet.smoothing.paths import Paths


class Silences:
    """Give it the paths in pieces, from the last to the first. Arrays are by slot."""

    def __init__(self, fleet: Fleet) -> None:
        count, self._model = len(fleet.roster), MODELS[fleet.model]
        self._speed = fleet.sensors.odometry.blind_speed_m_s
        # Its next pose that was not held, if any.
        self._times, self._poses = np.full(count, np.nan), np.zeros((count, 4))
        self._variances, self._frames = np.zeros((count, 4)), np.zeros(count, dtype=np.intp)
        self._heading_known = np.zeros(count, dtype=bool)

    def bridge(self, paths: Paths) -> None:
        """Move the held poses, in place. Their ellipses are then widest in mid-silence."""
        is_held, located, rows = paths.silence_s > 0, paths.located, np.arange(len(paths))
        spans = paths.spans() if is_held.any() else [slice(None)]
        for span in reversed(spans):
            heard = rows[span][located[span] & ~is_held[span]]
            slots, first = np.unique(paths.slots[heard], return_index=True)
            heard = heard[first]
            self._times[slots], self._poses[slots] = paths.stamps[heard], paths.poses[heard]
            self._variances[slots] = paths.covariances[heard].diagonal(axis1=1, axis2=2)
            self._frames[slots] = paths.frames[heard]
            self._heading_known[slots] = paths.heading_known[heard]
            held = rows[span][located[span] & is_held[span]]
            slots = paths.slots[held]
            ends = (self._times[slots] > paths.times[held]) & (
                self._frames[slots] == paths.frames[held]
            )
            if ends.any():
                self._interpolate(paths, held[ends])

    def _interpolate(self, paths: Paths, rows: Ints) -> None:
        slots, since, d = paths.slots[rows], paths.silence_s[rows, None], self._model.dimension
        whole = since + (self._times[slots] - paths.times[rows])[:, None]
        share, way = since / whole, self._poses[slots] - paths.poses[rows]
        turns = paths.heading_known[rows] & self._heading_known[slots] & self._model.has_heading
        way[:, 3] = wrap(way[:, 3]) * turns
        paths.poses[rows] += share * way
        paths.stamps[rows] = paths.times[rows]
        paths.poses[rows, 3] = wrap(paths.poses[rows, 3])
        # The report had let the ellipse grow at these rates, from the silence's beginning.
        rates = np.array([self._speed] * 3 + [UNAIDED_TURN_RAD_S])
        faster = np.maximum(rates, np.linalg.norm(way[:, :3], axis=1, keepdims=True) / whole)
        faster[:, 3] = rates[3]
        change = since**2 * (np.square(faster * (1 - share)) - rates**2)
        change += share**2 * self._variances[slots]
        change[:, d:3], change[:, 3] = 0.0, change[:, 3] * turns
        paths.covariances[rows[:, None], range(4), range(4)] += change
