"""Members whose ranges would fit their mirror image just as well."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.geometry import FLAT_SIGMA_M, best_plane
from lbekf_ros.estimation.motion import turned
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.kinds import DISTANCE_KINDS
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.initialization.link_geometry import moments
from lbekf_ros.fleet.tracking.monitoring.sensor_noise import Streams
from lbekf_ros.fleet.tracking.states import MAP, RobotTable

_PERIOD_S = 0.5
_EDGE_SIGMAS = 2.8  # of the 95% ellipsoid
_PARTS = slice(2), slice(2, 3)  # of a position: the level one, and the height
_HEIGHT_SLACK_M = 0.5  # that a height reading, a floor or a ceiling may be off by
_DISTINCT, _PLAUSIBLE = 2.0**2, 3.5**2  # squared distances to the image, in variances


class MirrorAmbiguity:
    """Ranges to peers in one line (in 3-D, one plane) say nothing about the side a robot is on.

    An EKF stays on the side where it began, and draws a tight ellipse there. That is right only
    if the start ruled out the other side, and odometry tells when the robot crosses over.
    """

    def __init__(
        self, fleet: Fleet, table: RobotTable, estimate: Estimate, streams: dict[str, Streams]
    ) -> None:
        self._fleet, self._table, self._estimate, self._streams = fleet, table, estimate, streams
        # By slot: the widest its variance has been since its side was last beyond doubt.
        self._doubt = np.zeros((len(fleet.roster), len(_PARTS)))
        self._adrift = self._doubt > 0  # in doubt from moving unguided
        self._next_review = -np.inf
        roster = fleet.roster
        self._level = roster.arm[: len(roster), 2].copy()  # by slot, its antennas' height on it
        self._level[roster.owner[len(roster) :]] = roster.arm[len(roster) :, 2]

    def start(self, slots: Ints) -> None:
        """Note how well new or displaced members are placed, before any reading narrows that."""
        self._doubt[slots] = self._variances()[slots]
        self._next_review = -np.inf

    def review(self, local_variance: Floats, now: float) -> Ints:
        """The members that may as well be at their mirror image."""
        table, estimate, doubt = self._table, self._estimate, self._doubt
        if now < self._next_review or self._fleet.filter.gate == 1:
            return estimate.slots[:0]
        states, variance = estimate.states(), np.minimum(self._variances(), local_variance[:, None])
        # Odometry tells the height at any heading.
        unguided = np.column_stack([table.blind | ~table.oriented & table.driven, table.blind])
        unguided &= table.in_filter[:, None]
        np.maximum(doubt, variance * unguided, out=doubt)
        asked = doubt.any(axis=1)  # Nothing below can unsettle the others, unless a floor does.
        if estimate.model.dimension == 3:
            asked |= self._beyond(np.arange(len(states)), states[:, 2])
        slots, way = self._images(asked & table.in_filter, states, now)
        misplaced = np.zeros(len(slots), dtype=bool)
        if estimate.model.dimension == 3:
            ruled_out = self._beyond(slots, states[slots, 2] + way[:, 2])
            misplaced = self._beyond(slots, states[slots, 2]) & ~ruled_out
            way[ruled_out] = 0.0
        squares = np.column_stack([np.square(way[:, part]).sum(axis=1) for part in _PARTS])
        square = squares.sum(axis=1)
        share = squares / (square[:, None] + 1e-30)
        distinct = square > _DISTINCT * (share * variance[slots]).sum(axis=1)
        # Without odometry, a robot that reaches the line may have crossed it. The line is half as
        # far as the image, hence the factor of 4 on the variance.
        reach = _PLAUSIBLE * doubt[slots] * np.where((self._adrift | unguided)[slots], 4, 1)
        mirrored = slots[distinct & (square < (share * reach).sum(axis=1)) | misplaced]
        doubt[slots[distinct | (square == 0)]] = doubt[~table.in_filter] = 0.0
        # An unguided robot in doubt can settle on the wrong side within a few steps.
        self._adrift = (self._adrift | unguided) & (doubt > 0)
        self._next_review = now + _PERIOD_S * (not self._adrift.any())
        return np.asarray(mirrored)

    def _variances(self) -> Floats:
        """By slot, its variance along the worse level axis, and in height: (S, 2)."""
        estimate, variances = self._estimate, np.zeros_like(self._doubt)
        own = estimate.filter.marginals.diagonal(axis1=1, axis2=2)[:, : estimate.model.dimension]
        for column, part in enumerate(_PARTS):
            variances[estimate.slots, column] = own[:, part].max(axis=1, initial=0.0)
        return variances

    def _antennas(self, states: Floats, radios: Ints) -> Floats:
        """Where these radios are, as far as their robots' headings are known."""
        model, roster = self._estimate.model, self._fleet.roster
        owners = roster.owner[radios]
        arms = roster.arm[radios]
        arms[:, :2] *= self._table.oriented[owners, None]
        arms = turned(arms, np.nan_to_num(states[owners, -1]) * model.has_heading)
        return states[owners, : model.dimension] + arms[:, : model.dimension]

    def _images(self, asked: Mask, states: Floats, now: float) -> tuple[Ints, Floats]:
        """Those `asked` that have enough peers, and the way to a mirror image that fits, or 0."""
        count = len(states)
        dimension = self._estimate.model.dimension
        owner = self._fleet.roster.owner
        since, otherwise, pairs = now - self._fleet.timing.stale_after_s, np.zeros(count, bool), []
        gauged = np.zeros(count, dtype=bool)  # has a height reading
        for kind, streams in self._streams.items():
            radios = np.stack(streams.radios(streams.recent(since) | streams.current(now)))
            if kind in DISTANCE_KINDS:
                pairs += [ends[:, asked[owner[ends[0]]]] for ends in (radios, radios[::-1])]
            elif kind != "heading":
                (gauged if kind == "height" else otherwise)[owner[radios]] = True
        ours, theirs = np.hstack(pairs)
        here = owner[ours]
        offsets = self._antennas(states, theirs) - states[owner[ours], :dimension]
        if self._fleet.radios:  # each of a peer's antennas counts once
            first = np.unique(here * len(owner) + theirs, return_index=True)[1]
            here, offsets = here[first], offsets[first]
        offsets[:, 2:] -= self._level[here, None]
        peers = np.bincount(here, minlength=count)
        slots = np.flatnonzero(((peers >= dimension) | otherwise) & asked)
        padded = np.column_stack([np.nan_to_num(offsets), np.ones(len(here))])
        means = moments(here, padded, count)[slots] / np.maximum(peers[slots, None, None], 1)
        centre, second = means[:, -1, :-1], means[:, :-1, :-1]
        scatter, directions = np.linalg.eigh(second - centre[:, :, None] * centre[:, None, :])
        normal = directions[:, :, 0]
        way = 2 * (normal * centre).sum(axis=1, keepdims=True) * normal
        square = np.square(way).sum(axis=1)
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
        flat &= ~otherwise[slots] & (self._handedness(slots, normal) < 2 * noise)
        if dimension == 3:
            flat &= ~gauged[slots] | (np.abs(way[:, 2]) < _HEIGHT_SLACK_M)
        return slots, way * flat[:, None]

    def _handedness(self, slots: Ints, normal: Floats) -> Floats:
        """The mean square by which a robot's antennas, mirrored, miss their places at any yaw.

        With their scatter S and the mirror M, that is 2 tr S − 2 max tr(R M S) over turns R.
        """
        roster = self._fleet.roster
        states = self._estimate.states()[slots]
        dimension = normal.shape[1]
        if not (self._estimate.model.has_heading and roster.antenna_scatter.any()):
            return np.zeros(len(slots))
        scatter = roster.antenna_scatter[slots, :dimension, :dimension]
        normal = turned(normal, -states[:, -1])
        mirrored = scatter - 2 * normal[:, :, None] * (normal[:, None] @ scatter)
        level = np.hypot(
            mirrored[:, 0, 0] + mirrored[:, 1, 1], mirrored[:, 0, 1] - mirrored[:, 1, 0]
        )
        best = level + mirrored[:, 2:, 2:].sum(axis=(1, 2))
        return np.asarray(
            2 * (np.trace(scatter, axis1=1, axis2=2) - best) * self._table.oriented[slots]
        )

    def _beyond(self, slots: Ints, heights: Floats) -> Mask:
        """Whether these members, at these heights, would be under the floor or over the ceiling."""
        outside = np.abs(heights - np.clip(heights, *self._fleet.site.heights)) > _HEIGHT_SLACK_M
        return np.asarray(outside & (self._table.frame[slots] == MAP))


def depth_spread(anchors: Floats, points: Floats, covariances: Floats) -> Floats:
    """What to add to 3-D `covariances`, (N, 3, 3), if these anchors lie in one plane.

    Ranges then measure h², for a robot h off that plane. Its doubt of 2 h σ reaches much further
    towards the plane than σ does, and even across it.
    """
    centre, normal, off_plane = best_plane(anchors)
    depth, variance = np.abs((points - centre) @ normal), covariances @ normal @ normal
    least = depth**2 - 2 * _EDGE_SIGMAS * depth * np.sqrt(variance)
    reach = depth - np.sign(least) * np.sqrt(np.abs(least))
    extra = np.maximum(np.square(reach / _EDGE_SIGMAS) - variance, 0.0)
    extra *= off_plane < FLAT_SIGMA_M**2
    return np.asarray(np.multiply.outer(extra, np.outer(normal, normal)))
