"""The filter by slot: how robots enter it, are moved in it and leave it."""

from collections.abc import Callable

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.filter import FleetFilter
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.states import YAW
from lbekf_ros.estimation.validation import as_matrices
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.intake.progress import Progress
from lbekf_ros.fleet.tracking.common_errors import common_motions, forgotten_errors
from lbekf_ros.fleet.tracking.poses import position_variance

VAGUE = 1e3  # A prior with this many times the variance that is to come tells next to nothing.
IDLE_YAW_VARIANCE = 1e-6  # of the unused yaw that a robot without a heading has in the filter
LOST_YAW_RAD = 0.6  # past this sigma, an EKF's heading does more harm than good


class Estimate:
    """Wraps the `FleetFilter`, whose indices change, in arrays by slot, which do not.

    A robot in the filter is a *member*. Its state holds at the time of its newest odometry.
    """

    def __init__(self, fleet: Fleet, tracks: Tracks, anchors: Floats | None = None) -> None:
        self._roster, self._tracks, self.model = fleet.roster, tracks, MODELS[fleet.model]
        settings, count, size = fleet.filter, len(fleet.roster), self.model.size
        self.filter = FleetFilter(
            np.zeros((0, size)),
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
        self.index: Ints = np.full(count, -1)  # the reverse. The rest are by slot too.
        # NaN until surveyed.
        self.anchors: Floats = (fleet.roster.start[:, :3] if anchors is None else anchors).copy()
        # Where the surveyed ones are taken to stand, (A, 3). `Geometry` corrects that.
        self.anchor_places: Callable[[], Floats] = lambda: self.anchors[self._roster.is_anchor]
        self.applied = Progress.zero(count)  # of each track, to the filter
        self.first_estimates = np.zeros((count, size))  # the states before any update
        # Along the map's axes, of a member whose velocity is in the filter; see `motion/`.
        self.velocity = np.zeros((count, self.model.dimension))
        # The best that can be said of a robot that is not a member; NaN if nothing.
        self.guesses = np.full((count, size), np.nan)
        self.guess_covariances = np.zeros((count, size, size))
        # The widest its level and its vertical variance have been, since it was last certain which
        # side of its peers it is on.
        self.side_variance = np.zeros((count, 2))
        self.sides_changed = False
        # A point and the normal of the level plane that its peers last lay in.
        self.mirrors = np.zeros((count, 2, self.model.dimension))
        self.unheld_turn = 0.0  # see `gauge.review_gauges`

    def add(
        self, slots: Ints, states: Floats, covariances: Floats, known: Mask, vague: bool = False
    ) -> Mask:
        """Put robots in the filter, or elsewhere in it, independent of the rest.

        Returns which have a heading: those for which it is `known`, and is tight enough unless
        `vague` says that a tie will follow.
        """
        states, covariances, yaw = states.copy(), covariances.copy(), self.model.yaw
        known = known & (vague | (covariances[:, yaw, yaw] < LOST_YAW_RAD**2).all(axis=(1, 2)))
        states[~known, yaw] = covariances[~known, yaw] = covariances[~known, :, yaw] = 0.0
        covariances[~known, yaw, yaw] = IDLE_YAW_VARIANCE
        self.evict(slots)
        self.filter.add(states, covariances)
        self._seat(np.concatenate([self.slots, slots]))
        self.guess(slots, np.nan)
        self.catch_up(slots)
        return known

    def evict(self, slots: Ints) -> None:
        """Take those of these robots that are members out of the filter."""
        rows = self.index[slots]
        if (rows := rows[rows >= 0]).size:
            self.filter.remove(rows)
            self._seat(np.delete(self.slots, rows))

    def _seat(self, slots: Ints) -> None:
        self.index[self.slots] = -1
        self.slots, self.index[slots] = slots, np.arange(len(slots))

    def guess(self, slots: Ints, states: Floats | float, covariances: Floats | float = 0.0) -> None:
        """Set `guesses`."""
        self.guesses[slots], self.guess_covariances[slots] = states, covariances

    def catch_up(self, slots: Ints) -> None:
        """Count these members' tracks as applied, since their states hold now."""
        self.applied.totals[slots] = self._tracks.progress.take(slots).totals
        self.first_estimates[slots] = self.filter.mean[self.index[slots]]

    def caught_up(self, slots: Ints) -> Mask:
        """Whether the filter has had all of these members' odometry."""
        same = self.applied.pose[slots] == self._tracks.progress.pose[slots]
        return np.asarray(same.all(axis=1))

    def reset(self, slots: Ints, states: Floats, variances: Floats) -> None:
        """Set those axes of members' states for which `variances`, (K, size), adds any."""
        change = self.model.minus(states, self.filter.mean[self.index[slots]]) * (variances > 0)
        self._shift(slots, change, as_matrices(variances))
        self.first_estimates[slots] += change

    def loosen(self, slots: Ints, covariances: Floats) -> None:
        """Add `covariances`, (K, d, d), to these members' positions."""
        noise = np.zeros((len(slots), self.model.size, self.model.size))
        noise[:, self.model.position, self.model.position] = covariances
        self._shift(slots, np.zeros(noise.shape[:2]), noise)

    def _shift(self, slots: Ints, change: Floats, covariances: Floats) -> None:
        """Add both, which are along the map's axes."""
        model, mean, rows = self.model, self.filter.mean, self.index[slots]
        steps, noise = np.zeros(mean.shape), np.zeros((*mean.shape, model.size))
        steps[rows] = model.to_body(mean[rows], change)
        noise[rows] = model.in_map_frame(-mean[rows], covariances)
        # It is no motion, so it takes no error of the yaw along: its Jacobian is the identity.
        self.filter.predict(steps, noise, first_estimates=model.compose(mean, steps))

    def move_frame(self, slots: Ints, centre: Floats, pose: Floats, sigma: float) -> None:
        """Move members as one body, so that `centre` comes to `pose`, give or take `sigma`."""
        model, rows = self.model, self.index[slots]
        self.filter.transform(rows, model.compose(pose, model.between(centre, 0 * centre)))
        shared = np.zeros((len(self.slots), model.size, model.size))
        shared[rows] = model.rigid_motions(self.filter.mean[rows], pose)
        self.filter.widen(shared * model.filled(sigma, yaw=np.sqrt(VAGUE)))
        self.catch_up(slots)

    def share_error(self, slots: Ints) -> None:
        """For members whose errors were largely each other's, when that has been forgotten."""
        states, variances = self.states()[slots], self.variances()[slots]
        self._widen(slots, forgotten_errors(self.model, states, variances))

    def loosen_together(self, slots: Ints, sigma: float) -> None:
        """Let these members shift and turn as one body, by about `sigma` metres."""
        self._widen(slots, common_motions(self.model, self.states()[slots], sigma)[:, :, :-1])

    def _widen(self, slots: Ints, columns: Floats) -> None:
        shared = np.zeros((len(self.slots), *columns.shape[1:]))
        shared[self.index[slots]] = columns
        self.filter.widen(shared)

    def doubt_side(self, slots: Ints) -> None:
        """Note how well new or displaced members are placed, before any reading narrows that."""
        self.side_variance[slots], self.sides_changed = self.split_variances()[slots], True

    @property
    def located(self) -> Mask:
        """By slot, the members, and the anchors that have a position."""
        return (self.index >= 0) | self._roster.is_anchor & ~np.isnan(self.anchors[:, 0])

    def states(self, unknown: float = np.nan) -> Floats:
        """Every slot's state, (S, size): `unknown` if it is not `located`."""
        states = np.full((len(self.index), self.model.size), unknown)
        anchors, point = slice(self._roster.robot_count, None), self.model.position
        states[anchors] = 0.0
        states[anchors, point] = self.anchor_places()[:, point]
        states[anchors][np.isnan(states[anchors])] = unknown
        states[self.slots] = self.filter.mean
        return states

    def variances(self) -> Floats:
        """Every slot's position variance, along its worst axis: zero if it is no member."""
        variance = np.zeros(len(self.index))
        variance[self.slots] = position_variance(self.filter.marginals, self.model)
        return variance

    def yaw_variances(self) -> Floats:
        """The same for the yaw."""
        variance, yaw = np.zeros(len(self.index)), self.model.yaw
        if YAW in self.model:
            variance[self.slots] = self.filter.marginals[:, yaw.start, yaw.start]
        return variance

    def split_variances(self) -> Floats:
        """The same for the level axes and for the height: (S, 2)."""
        variances = np.zeros((len(self.index), 2))
        own = self.filter.marginals.diagonal(axis1=1, axis2=2)[:, self.model.position]
        variances[self.slots] = np.column_stack([own[:, :2].max(axis=1), own[:, 2:].sum(axis=1)])
        return variances
