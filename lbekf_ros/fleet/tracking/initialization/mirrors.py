"""Members whose ranges would fit their mirror image just as well."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.initialization.neighbours import moments
from lbekf_ros.fleet.tracking.observations import DISTANCE_KINDS
from lbekf_ros.fleet.tracking.states import RobotTable
from lbekf_ros.fleet.tracking.streams import Streams

_PERIOD_S = 0.5
_DISTINCT, _PLAUSIBLE = 2.0**2, 3.5**2  # squared distances to the image, in variances


class Mirrors:
    """Ranges to peers in one line (in 3-D, one plane) say nothing about the side a robot is on.

    An EKF stays on the side where it began, and draws a tight ellipse there. That is right only
    if the start ruled out the other side, and odometry tells when the robot crosses over.
    """

    def __init__(
        self, fleet: Fleet, table: RobotTable, estimate: Estimate, streams: dict[str, Streams]
    ) -> None:
        self._fleet, self._table, self._estimate, self._streams = fleet, table, estimate, streams
        # By slot: the widest its variance has been since its side was last beyond doubt.
        self._doubt = np.zeros(len(fleet.roster))
        self._adrift = np.zeros(len(fleet.roster), dtype=bool)  # in doubt from moving unguided
        self._next_review = -np.inf

    def start(self, slots: Ints) -> None:
        """Note how well new or displaced members are placed, before any reading narrows that."""
        self._doubt[slots] = self._estimate.variances()[slots]
        self._next_review = -np.inf

    def review(self, local_variance: Floats, now: float) -> Ints:
        """The members that may as well be at their mirror image."""
        table, estimate, doubt = self._table, self._estimate, self._doubt
        if now < self._next_review or self._fleet.filter.gate == 1:
            return estimate.slots[:0]
        states, variance = estimate.states(), np.minimum(estimate.variances(), local_variance)
        unguided = (table.blind | ~table.oriented & table.driven) & table.in_filter
        np.maximum(doubt, variance * unguided, out=doubt)
        slots, square = self._images(states[:, : estimate.model.dimension], now)
        distinct = square > _DISTINCT * variance[slots]
        # A robot adrift may have been anywhere in its ellipse, so reaching the line is enough.
        reach = _PLAUSIBLE * doubt[slots] * np.where((self._adrift | unguided)[slots], 4, 1)
        mirrored = slots[distinct & (square < reach)]
        doubt[slots[distinct | (square == 0)]] = doubt[~table.in_filter] = 0.0
        # An unguided robot in doubt can settle on the wrong side within a few steps.
        self._adrift = (self._adrift | unguided) & (doubt > 0)
        self._next_review = now + _PERIOD_S * (not self._adrift.any())
        return mirrored

    def _images(self, points: Floats, now: float) -> tuple[Ints, Floats]:
        """The members with enough peers, and the squared distance to a mirror image, or zero."""
        count, dimension = points.shape
        since, otherwise, pairs = now - self._fleet.timing.stale_after_s, np.zeros(count, bool), []
        for kind, streams in self._streams.items():
            ends = np.stack(streams.ends(streams.recent(since) | streams.current(now)))
            if kind in DISTANCE_KINDS:
                pairs += [ends, ends[::-1]]
            elif kind != "heading":
                otherwise[ends] = True
        here, there = np.hstack(pairs)
        peers = np.bincount(here, minlength=count)
        slots = np.flatnonzero(((peers >= dimension) | otherwise) & self._table.in_filter)
        padded = np.column_stack([np.nan_to_num(points[there] - points[here]), np.ones(len(here))])
        means = moments(here, padded, count)[slots] / np.maximum(peers[slots, None, None], 1)
        centre, second = means[:, -1, :-1], means[:, :-1, :-1]
        scatter, directions = np.linalg.eigh(second - centre[:, :, None] * centre[:, None, :])
        square = np.square(2 * (directions[:, :, 0] * centre).sum(axis=1))
        # Peers that are nearly flat will do, if the image would change the ranges but little.
        thinness = scatter[:, 0] / np.maximum(np.trace(second, axis1=1, axis2=2), 1e-12)
        noise = self._fleet.sensors.range.sigma**2 + self._fleet.sensors.range.bias_sigma**2
        alike = (thinness < 0.01) & (square * thinness < 2 * noise)
        # Seen from afar, along a cluster of peers, the places between the two fit as well as the
        # image does. That is one long ellipse, which the filter already has.
        apart = (
            4 * thinness * np.square(np.trace(second, axis1=1, axis2=2)) < square * scatter[:, -1]
        )
        flat = (scatter[:, 0] < noise / 4) | (alike & apart)
        return slots, square * (flat & ~otherwise[slots])
