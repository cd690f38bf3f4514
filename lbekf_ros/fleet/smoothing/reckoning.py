"""Dead reckoning backwards, over the steps at which the filter had no pose or heading for a robot.

Its odometry leads back from the first smoothed pose after them, with the calibration that the whole
log has taught. So it does into a frame of the fleet's own that was later merged with another,
and over the poses that a robot owed to another's radio. The readings of those steps correct it on
the way.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, wrap
from lbekf_ros.estimation.gating import chi_square_limit, squared_distance
from lbekf_ros.estimation.graph.rivals import MARGIN
from lbekf_ros.estimation.motion import MODELS, turned
from lbekf_ros.estimation.states import UNKNOWN_YAW_VARIANCE
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.intake.odometry_tracks import UNAIDED_TURN_RAD_S
from lbekf_ros.fleet.reports import Status
from lbekf_ros.fleet.smoothing.paths import Paths
from lbekf_ros.fleet.smoothing.spare_readings import Kept, Misfit, misfits
from lbekf_ros.fleet.tracking.fleet_state import FleetState

CALIBRATION = ("distance_scale", "turn_scale", "gyro_bias_rad_s")
_AGREEMENT = 0.999  # the probability that a true reckoning ends near enough to the filter's place
_POSE = MODELS["pose3d"]  # as the rows have it, whatever the fleet's model


class Reckoning:
    """Give it the paths in pieces, from the last to the first. Arrays are by slot.

    Args:
        state: the last, with all that was learned.
        values, variances: (S, 3), of odometry's `CALIBRATION`.
        frames: the last that each robot was in.
    """

    def __init__(self, state: FleetState, values: Floats, variances: Floats, frames: Ints) -> None:
        self._state, self._fleet, self._model = state, state.fleet, state.model
        self._values, self._variances, self._frames = values, variances, frames
        self._static, count = state.table.static, len(state.roster)
        self._reckoned = np.zeros(count, dtype=bool)  # whether its pose a step later was
        # Whether its radio's id later proved another's, and its own poses have been off since.
        self._misnamed = np.zeros(count, dtype=bool)
        self._crosses = np.zeros((count, 4, 3))  # of that pose with the calibration
        self._later: tuple[Paths, Paths] | None = None  # a step later: filled in, and as it came

    def filled(self, paths: Paths, readings: dict[int, Kept]) -> Paths:
        """The same rows, with a pose for as many as can be reached. `readings` are by step."""
        count, rows = len(paths), np.arange(len(paths))
        wanted = paths.unsteered | paths.is_alone | (paths.frames != self._frames[paths.slots])
        spans, given = paths.spans(), paths
        if self._later is None:
            paths = paths.take(rows)
        else:
            paths, given = (joined([paths, later]) for later in self._later)
        order = np.lexsort((paths.steps, paths.slots))
        follows = (np.diff(paths.slots[order]) == 0) & (np.diff(paths.steps[order]) == 1)
        successors = np.full(len(paths), -1)
        successors[order[:-1][follows]] = order[1:][follows]
        wanted |= ((successors >= 0) & (paths.radios != paths.radios[successors]))[:count]
        for span in reversed(spans):
            if not len(earlier := rows[span][wanted[span] | self._reckoned[paths.slots[span]]]):
                continue
            later = successors[earlier]
            reached = (later >= 0) & (paths.status[later] >= Status.TRACKING)
            self._reckoned[paths.slots[earlier[~reached]]] = False
            if not reached.any():
                continue
            moved = self._step(paths, given, earlier[reached], later[reached])
            if len(moved) and (kept := readings.get(int(paths.steps[span.start]))):
                self._correct(paths, list(misfits(self._state, kept, paths, span, moved)))
        self._later = paths.take(rows[spans[0]]), given.take(rows[spans[0]])
        return paths.take(np.arange(count))

    def _step(self, paths: Paths, given: Paths, earlier: Ints, later: Ints) -> Ints:
        """Take the `earlier` rows' poses from the `later` ones', unless their own are surer.

        Returns the rows whose places that has given, and whose readings are their own.
        """
        slots, d = paths.slots[earlier], self._model.dimension
        poses, covariances, guided = self._reckon(paths, given, earlier, later)
        oriented = paths.heading_known[later] & guided
        own, spread = paths.poses[earlier], paths.covariances[earlier]
        placed = paths.status[earlier] >= Status.TRACKING
        placed &= paths.frames[earlier] == paths.frames[later]
        together = (covariances + spread)[:, :d, :d]
        square = squared_distance((poses - own)[:, :d], together)
        agrees = square < chi_square_limit(_AGREEMENT, d)
        misnamed = self._misnamed[slots] & self._reckoned[slots]
        misnamed |= paths.radios[earlier] != paths.radios[later]
        if len(some := np.flatnonzero(misnamed)):
            is_own = _is_own(poses[some, :d], own[some, :d], together[some])
            misnamed[some] = guided[some] & ~(placed[some] & is_own)
        self._misnamed[slots] = misnamed
        has_company = ~paths.is_alone[later] | self._reckoned[slots]
        placed &= ~misnamed & ~(paths.is_alone[earlier] & has_company & guided)
        variance, own_variance = (np.einsum("nkk->n", c[:, :d, :d]) for c in (covariances, spread))
        within = guided | self._static[slots] | (variance < d * self._fleet.filter.warn_sigma_m**2)
        moved = np.where(placed, agrees & guided & (variance < own_variance), within)
        steered = placed & paths.heading_known[earlier]
        turns = oriented & (moved | placed & agrees & ~steered)
        if len(kept := np.flatnonzero(turns & ~moved)):  # Its own place takes the reckoned yaw.
            poses[kept, :3], self._crosses[slots[kept], :3] = own[kept, :3], 0.0
            covariances[kept, :3, :3] = spread[kept, :3, :3]
            covariances[kept, :3, 3] = covariances[kept, 3, :3] = 0.0
        if not self._model.has_heading:  # The yaw is odometry's own.
            poses[:, 3] = own[:, 3]
        unknown = ~(oriented & self._model.has_heading)
        covariances[unknown, 3] = covariances[unknown, :, 3] = self._crosses[slots[unknown], 3] = 0
        covariances[unknown, 3, 3] = UNKNOWN_YAW_VARIANCE
        self._reckoned[slots] = taken = moved | turns
        rows, found = earlier[taken], taken & ~placed
        paths.poses[rows], paths.covariances[rows] = poses[taken], covariances[taken]
        paths.frames[rows], paths.heading_known[rows] = paths.frames[later[taken]], oriented[taken]
        tracked = (guided | self._static[slots])[found]
        paths.status[earlier[found]] = np.where(tracked, Status.TRACKING, Status.STALE)
        return np.asarray(earlier[moved & ~misnamed])

    def _correct(self, paths: Paths, readings: list[Misfit]) -> None:
        """Apply those that pass the filter's gate, one by one.

        Without odometry a robot may have crossed to its mirror image, so its ellipse stays as wide.
        """
        changes, gate = dict[int, Floats](), self._fleet.filter.gate
        stale = np.array([row for row, *_ in readings if paths.status[row] == Status.STALE], int)
        widths = paths.covariances[stale]
        for row, residual, slope, noise, weight in readings:
            covariance, change = paths.covariances[row], changes.setdefault(row, np.zeros(4))
            residual, spread = residual - slope @ change, slope @ covariance @ slope.T
            square = residual @ np.linalg.solve(spread + noise, residual)
            if gate < 1 and square > chi_square_limit(gate, len(residual)):
                continue
            gain = np.linalg.solve(spread + noise / weight, slope @ covariance).T
            change += gain @ residual
            covariance -= gain @ slope @ covariance
            self._crosses[paths.slots[row]] -= gain @ slope @ self._crosses[paths.slots[row]]
        paths.covariances[stale] = widths
        for row, change in changes.items():
            paths.poses[row] = _POSE.plus(paths.poses[row], change)

    def _reckon(
        self, paths: Paths, given: Paths, earlier: Ints, later: Ints
    ) -> tuple[Floats, Floats, Mask]:
        """The poses a step before the `later` rows, their covariances, and whom odometry led."""
        slots, d, count = paths.slots[earlier], self._model.dimension, len(earlier)
        start, has_track = paths.poses[later], paths.has_track[earlier] & paths.has_track[later]
        steps, slopes = self._odometry(paths, earlier, later)
        steps *= has_track[:, None]
        # In an own frame, the smoothed path is better than the odometry that went into it.
        own = given.heading_known[earlier] & given.heading_known[later] & has_track
        own &= given.frames[earlier] == given.frames[later]
        own &= given.frames[later] != paths.frames[later]
        if own.any():
            ends = (given.poses[rows[own]][:, self._model.axes] for rows in (later, earlier))
            steps[np.flatnonzero(own)[:, None], self._model.axes] = self._model.between(*ends)
        guided = has_track & paths.heading_known[later]
        yaw = start[:, 3] * self._model.has_heading
        way = turned(steps, yaw) * guided[:, None]
        poses = _POSE.plus(start, way)

        jacobian = np.zeros((count, 4, 7))
        jacobian[..., :4] = _POSE.rigid_motions(start + way * self._model.has_heading, start)
        jacobian[..., 4:] = turned(slopes, yaw[:, None]).swapaxes(1, 2) * guided[:, None, None]
        joint = np.zeros((count, 7, 7))
        joint[:, :4, :4] = paths.covariances[later]
        joint[:, :4, 4:] = self._crosses[slots] * self._reckoned[slots, None, None]
        joint[:, 4:, :4] = joint[:, :4, 4:].swapaxes(1, 2)
        joint[:, range(4, 7), range(4, 7)] = self._variances[slots]
        half = jacobian @ joint
        covariances, self._crosses[slots] = half @ jacobian.swapaxes(1, 2), half[..., 4:]

        drift = np.abs(paths.drift[later] - paths.drift[earlier]) * has_track[:, None]
        unseen_s = np.abs(paths.unseen_s[later] - paths.unseen_s[earlier])
        unseen_s = np.where(has_track, unseen_s, np.abs(paths.times[later] - paths.times[earlier]))
        speed = np.linalg.norm(paths.twists[later, :3], axis=1)
        wander = np.maximum(speed, self._fleet.sensors.odometry.blind_speed_m_s) * unseen_s
        wander = (wander + np.linalg.norm(steps[:, :3], axis=1) * ~guided) * ~self._static[slots]
        # Unknown motion persists from step to step, so sigmas add.
        more = np.column_stack([wander, wander, wander, UNAIDED_TURN_RAD_S * unseen_s])
        sigmas = np.sqrt(covariances.diagonal(axis1=1, axis2=2).clip(0))
        noise = drift[:, [0, 0, 1, 2]] + (2 * sigmas + more) * more
        noise[:, d:3] = 0.0
        covariances[:, range(4), range(4)] += noise
        return poses, covariances, guided

    def _odometry(self, paths: Paths, earlier: Ints, later: Ints) -> tuple[Floats, Floats]:
        """The steps back, (K, 4), and their slopes by the calibration, (K, 3, 4)."""
        distance, scale, bias = self._values[paths.slots[earlier]].T
        steps = paths.track[earlier] - paths.track[later]
        steps[:, :3] /= paths.distance_scale[later, None]
        steps[:, self._model.dimension : 3] = 0.0
        slopes = np.zeros((len(steps), 3, 4))
        if self._model.has_heading:
            reported, seconds = (paths.raw[earlier] - paths.raw[later]).T
            turn = reported - bias * seconds
            # A step goes along its arc's chord, at half its turn.
            steps = turned(steps, wrap((scale * turn - steps[:, 3]) / 2 - paths.track[later, 3]))
            slopes[:, 1, 3], slopes[:, 2, 3], steps[:, 3] = turn, -scale * seconds, scale * turn
        slopes[:, 0, :3] = steps[:, :3]
        steps[:, :3] *= distance[:, None]
        return steps, slopes


def _is_own(reckoned: Floats, given: Floats, covariances: Floats) -> Mask:
    """Whether each of K misnamed robots is `reckoned` at its `given` place, and not at another's.

    Their given places are each other's, so closeness alone tells nothing where they pass.
    """
    squares = np.array([squared_distance(reckoned - place, covariances) for place in given])
    own = squares.diagonal().copy()
    np.fill_diagonal(squares, np.inf)
    return np.asarray((own < given.shape[1]) & (own + 2 * MARGIN < squares.min(axis=0)))
