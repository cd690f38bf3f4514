"""The filter by slot: how robots enter it, are moved in it and leave it."""

from collections.abc import Callable

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, wrap
from lbekf_ros.estimation.effects import Effect
from lbekf_ros.estimation.filter import FleetFilter
from lbekf_ros.estimation.measurements import RelativePositions
from lbekf_ros.estimation.motion import MODELS, turned
from lbekf_ros.estimation.validation import as_matrices
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.tracking.lever_arms import arm_variance
from lbekf_ros.fleet.tracking.poses import axes, position_variance

_NO_YAW_VARIANCE = 1e-6  # of the idle heading that a robot without one has in the filter
_NOTHING_KNOWN = 1e3  # times the variance that is to come
_WIDEST_COMMON_M = 5.0  # the most that newcomers' common error is raised by for the fleet's size


class Estimate:
    """Wraps the `FleetFilter`, whose indices change, in arrays by slot, which do not.

    A robot in the filter is a *member*. Its state holds at the time of its newest odometry.
    """

    def __init__(self, fleet: Fleet, anchors: Floats | None = None) -> None:
        self._roster, self.model, settings = fleet.roster, MODELS[fleet.model], fleet.filter
        self.filter = FleetFilter(
            np.zeros((0, self.model.size)),
            1.0,
            settings.method,
            model=fleet.model,
            bandwidth=settings.bandwidth,
            ordering=settings.ordering,
            modes=settings.modes,
            gate=settings.gate if settings.gate < 1 else None,
            robust=settings.gate < 1,
            linearization=settings.linearization,
            memory_limit_mb=fleet.limits.memory_mb,
            threads=settings.threads,
            iterations=settings.iterations,
            workers=settings.workers,
            scheduler=settings.scheduler,
        )
        self.slots: Ints = np.zeros(0, dtype=np.intp)  # by filter index
        self.index: Ints = np.full(len(fleet.roster), -1)  # the reverse, by slot
        # By slot; NaN until surveyed.
        self.anchors: Floats = (fleet.roster.start[:, :3] if anchors is None else anchors).copy()
        self._anchor_errors = np.zeros((len(fleet.roster) - fleet.roster.robot_count, 2))

    def displace(self, errors: Floats) -> None:
        """Set how far each anchor stands from its surveyed place: (S, 2)."""
        self._anchor_errors = errors[self._roster.robot_count :]

    def survey(self, slots: Ints, points: Floats) -> None:
        """Put anchors at these points."""
        self.anchors[slots] = points

    def admit(self, slots: Ints, states: Floats, covariances: Floats, oriented: Mask) -> None:
        """Put robots in the filter, or elsewhere in it, independent of the rest."""
        states, covariances = states.copy(), covariances.copy()
        if self.model.has_heading:
            states[~oriented, -1] = covariances[~oriented, -1] = covariances[~oriented, :, -1] = 0.0
            covariances[~oriented, -1, -1] = _NO_YAW_VARIANCE
        self.evict(slots)
        self.filter.add(states, covariances)
        self._seat(np.concatenate([self.slots, slots]))

    def admit_beside(
        self,
        slots: Ints,
        states: Floats,
        covariances: Floats,
        peer: int,
        effects: Callable[[Floats], list[Effect]],
    ) -> None:
        """Put robots without headings in the filter, with `covariances` relative to a member.

        So they share its error: they enter knowing nothing, and are then seen from it just so.
        `effects` says how such relative positions depend on the calibration.
        """
        model, point = self.model, slice(self.model.dimension)
        own, spread = self.filter.mean[self.index[peer]], covariances[:, point, point]
        wide = _NOTHING_KNOWN * (1 + self.variances()[peer] + spread.max()) * np.eye(model.size)
        self.admit(slots, states, np.tile(wide, (len(slots), 1, 1)), slots < 0)
        seen, rows = model.between(own, states)[:, point], self.index[slots]
        spread = model.in_map_frame(-own[None], spread)
        self.filter.update(
            RelativePositions(
                0 * rows + self.index[peer], rows, seen, spread, effects=effects(seen)
            )
        )

    def move_frame(self, slots: Ints, centre: Floats, pose: Floats, covariance: Floats) -> None:
        """Move members as one body, so that `centre` comes to `pose`, which has this covariance."""
        model, rows = self.model, self.index[slots]
        self.filter.transform(rows, model.compose(pose, model.between(centre, 0 * centre)))
        shared = np.zeros((len(self.slots), model.size, model.size))
        shared[rows] = model.rigid_motions(self.filter.mean[rows], pose)
        self.filter.widen(shared @ np.linalg.cholesky(covariance))

    def share_error(self, slots: Ints) -> None:
        """For new members whose errors are largely each other's, and the fleet's.

        Taken as independent, they would average those errors away. So they get a common shift, turn
        and dilation, wide enough that they teach the fleet next to nothing that it knew already.
        Without the dilation, a shape made from ranges would seem to confirm those ranges' scale.
        """
        everyone = position_variance(self.filter.marginals, self.model)
        typical = float(max(np.median(everyone[self.index[slots]]), np.median(everyone)))
        others = len(self.slots) - len(slots)
        sigma = np.sqrt(typical + min(typical * others, _WIDEST_COMMON_M**2))
        self.filter.widen(self._common_motions(slots, sigma))

    def share_errors_singly(self, slots: Ints) -> None:
        """As `share_error`, for each of these members by itself.

        One that is vague already gets no more: its next update could throw it across its peers.
        """
        everyone = position_variance(self.filter.marginals, self.model)
        own = everyone[self.index[slots]]
        variance = np.maximum(own, np.median(everyone)) * len(self.slots)
        variance = np.minimum(variance, np.maximum(_WIDEST_COMMON_M**2 - own, 0.0))
        self.loosen(slots, np.multiply.outer(variance, np.eye(self.model.dimension)))

    def widen_rigidly(self, slots: Ints, sigma: float) -> None:
        """Let these members shift and turn as one body, by about `sigma` metres."""
        self.filter.widen(self._common_motions(slots, sigma)[:, :, :-1])

    def _common_motions(self, slots: Ints, sigma: float) -> Floats:
        """Columns for `widen`: these members' shift along each axis, level turn and dilation."""
        dimension, rows = self.model.dimension, self.index[slots]
        shared = np.zeros((len(self.slots), self.model.size, dimension + 2))
        shared[rows, :, :dimension] = sigma * np.eye(self.model.size, dimension)
        if len(rows) > 1:
            points = self.filter.mean[rows, :2]
            points -= points.mean(axis=0)
            angle = min(sigma / max(np.sqrt(np.square(points).sum(axis=1).mean()), 1e-3), 0.1)
            shared[rows, :2, -2] = angle * points[:, ::-1] * [-1, 1]
            shared[rows, :2, -1] = angle * points
            if self.model.has_heading:
                # An idle heading turns too: one found later shares the fleet's error of rotation.
                shared[rows, -1, -2] = angle
        return shared

    def loosen(self, slots: Ints, covariances: Floats, points: Floats | None = None) -> None:
        """Add `covariances`, (K, d, d), to these members' positions, and move them to `points`.

        Their headings stay as they are.
        """
        rows, size, point = self.index[slots], self.model.size, slice(self.model.dimension)
        step, noise = np.zeros((len(self.slots), size)), np.zeros((len(self.slots), size, size))
        noise[rows, point, point] = covariances
        mean = self.filter.mean
        if points is not None:
            step[rows, point] = points - mean[rows, point]
        if self.model.has_heading:  # the filter takes both in each robot's own frame
            step, noise = turned(step, -mean[:, -1]), self.model.in_map_frame(-mean, noise)
        self.filter.predict(step, noise)

    def orient(self, slots: Ints, yaw: Floats, variance: Floats) -> None:
        """Give members a heading, keeping their ties to the fleet."""
        rows = self.index[slots]
        step, noise = np.zeros((2, len(self.slots), self.model.size))
        step[rows, -1], noise[rows, -1] = wrap(yaw - self.filter.mean[rows, -1]), variance
        noise[rows, :2] = self.arm_variance(slots)[:, None] * 2
        self.filter.predict(step, noise)

    def evict(self, slots: Ints) -> None:
        """Take those of these robots that are members out of the filter."""
        rows = self.index[slots]
        if (rows := rows[rows >= 0]).size:
            self.filter.remove(rows)
            self._seat(np.delete(self.slots, rows))

    def _seat(self, slots: Ints) -> None:
        self.index[self.slots] = -1
        self.slots, self.index[slots] = slots, np.arange(len(slots))

    def arm_variance(self, slots: Ints) -> Floats:
        """Without a heading, the filter tracks a robot's antenna: this is how far off that is."""
        roster = self._roster
        arms = np.maximum(np.abs(roster.arm[slots, :2]), np.abs(roster.gps_arm[slots, :2]))
        return arm_variance(arms)

    def states(self) -> Floats:
        """Every slot's state, (S, size): NaN if it is neither a member nor an anchor."""
        states = np.full((len(self.index), self.model.size), np.nan)
        first = self._roster.robot_count
        states[first:] = 0.0
        states[first:, : self.model.dimension] = self.anchors[first:, : self.model.dimension]
        states[first:, :2] += self._anchor_errors
        states[self.slots] = self.filter.mean
        return states

    def variances(self) -> Floats:
        """Every slot's position variance: zero if it is no member."""
        variance = np.zeros(len(self.index))
        variance[self.slots] = position_variance(self.filter.marginals, self.model)
        return variance

    def diagonal(self, variances: Floats) -> Floats:
        """State covariances from the variances of x, y, z and yaw, (N, 4)."""
        return as_matrices(variances[:, axes(self.model)])
