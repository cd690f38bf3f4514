"""The readings that bear on one rigid body, as a problem for `place`.

The body is one robot along its odometry track, or all the members of a frame. Every other end of
a reading is a peer, which stands where the filter has it.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.effects import Effect
from lbekf_ros.estimation.gating import chi_square_limit
from lbekf_ros.estimation.geometry import Plane
from lbekf_ros.estimation.graph.rivals import reflected
from lbekf_ros.estimation.placement import TIGHT_RAD, Belief, Placement, place
from lbekf_ros.estimation.states import UNKNOWN_VARIANCE
from lbekf_ros.fleet.columns import group_numbers
from lbekf_ros.fleet.kinds import AXIS_KINDS, FIX_KINDS, TURNING_KINDS
from lbekf_ros.fleet.sensors.sensor import Sensor
from lbekf_ros.fleet.tracking.changes import Tie
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.lever_arms import arm_variance, usable_offsets
from lbekf_ros.fleet.tracking.search.errors import ESTIMATE_ERROR_S, Ends, Errors, Part
from lbekf_ros.fleet.tracking.states import MAP
from lbekf_ros.fleet.tracking.window import Stored, swing_variance

AGREEING_SHARE = 0.7  # of a fit's readings that must be inliers, for it to be sound
# The most that fixes move a fleet without headings about. Any more of its error is slow GPS error.
_WIDEST_JITTER_M = 0.5
_FEWEST_DIFFERENCES = 8
_ARRAY_LOOSENESS = 2.5  # An iterated update takes over from so much looser a fit, given an array.


class Evidence:
    """The `body` is placed in `frame`, by those of the `stored` readings that bear on that.

    Args:
        centre: if the body is a frame's members, the pose in that frame which is to be found.
        mirrored: suppose that the robot's odometry turns the wrong way.
    """

    def __init__(
        self,
        state: FleetState,
        body: Ints,
        frame: int,
        stored: dict[str, Stored],
        centre: Floats | None = None,
        mirrored: bool = False,
    ) -> None:
        self._state, self._body, self._frame, self._centre = state, body, frame, centre
        self._mirrored = mirrored
        self._states = state.estimate.states(unknown=0.0)
        self._on_body = np.zeros(len(state.roster), dtype=bool)
        self._on_body[body] = True
        self._rows = {
            kind: state.recalibrated(kind, state.window.limited(usable))
            for kind, rows in stored.items()
            if len(usable := rows.take(self._usable(kind, rows)))
        }
        self._ends = [self._where(rows) for rows in self._rows.values()]
        self._estimated: dict[int, int] = {}  # by row of the calibration, the search's parameter

    def __bool__(self) -> bool:
        return bool(self._rows)

    @property
    def kinds(self) -> set[str]:
        """Of the readings that bear on the body's place."""
        return self._rows.keys() - set(AXIS_KINDS)

    @property
    def peers(self) -> tuple[Ints, Floats]:
        """The slot and the position of every end that is not on the body."""
        slots = np.hstack([self._body[:0], *(ends.slot[~ends.own] for ends in self._ends)])
        poses = np.vstack([self._states[:0], *(ends.pose[~ends.own] for ends in self._ends)])
        return slots, poses[:, self._state.model.position]

    @property
    def may_give_heading(self) -> bool:
        """False if the track is too short for its peers' jitter, whatever the readings say."""
        if not self or self._rows.keys() & {*TURNING_KINDS, *FIX_KINDS}:
            return bool(self)
        track = np.vstack([ends.pose[ends.own, :2] for ends in self._ends])
        jitter = np.hstack([ends.jitter[~ends.own] for ends in self._ends])
        is_array = self._state.roster.has_array[self._body[0]]
        return bool(
            is_array
            or jitter.sum() <= len(jitter) * TIGHT_RAD**2 * np.sum(np.ptp(track, axis=0) ** 2)
        )

    def place(self, guess: Floats | None = None, belief: Belief | None = None) -> Placement | None:
        """The fit; None without readings."""
        if not self:
            return None
        state, batches = self._state, [part.batch for part in self._parts]
        is_array = self._centre is None and state.roster.has_array[self._body[0]]
        return place(
            batches,
            state.model,
            guess,
            belief,
            parameter_sigmas=np.sqrt(state.calibration.variance[list(self._estimated)]),
            covariance=self._errors.covariance,
            looseness=_ARRAY_LOOSENESS if is_array else 1.0,
        )

    def tie(self, found: Placement) -> Tie:
        """How the error of the fit `found` depends on the filter's."""
        tie = self._errors.tie(found)
        if self._centre is None:
            tie.slopes[0] = np.eye(self._state.model.size)  # exactly so, whatever the fit left open
        return tie

    def white_noise(self, found: Placement) -> dict[str, float]:
        """By kind, a white noise that the filter has yet to measure, if clearly more than assumed.

        It is told by the second differences of each stream's residuals, whose variance is 6 σ².
        Those show neither a bias nor a wrong place, and their lower third shows no outliers. Nor
        does it show a jump, which spoils two of the three or more that a stream must have.
        """
        model, larger = self._state.model, {}
        for part in self._parts:
            if not self._state.monitor.streams[part.sensor.name].is_unmeasured:
                continue
            streams, batch = group_numbers(part.rows.radios), part.batch
            order = np.lexsort((part.rows.stamp, streams))
            residual = batch.residual(*batch.states(found.state[None], model), model)[order]
            streams = streams[order]
            within = (streams[2:] == streams[:-2]) & (np.bincount(streams)[streams[2:]] >= 5)
            squares = np.square(np.diff(residual, 2, axis=0)[within])
            if len(squares) >= _FEWEST_DIFFERENCES:
                third = np.sort(squares, axis=None)[(squares.size - 1) // 3]
                white = float(third) / (6 * chi_square_limit(1 / 3, 1))
                if white > 2 * np.median(part.white):
                    larger[part.sensor.name] = white
        return larger

    def _follows_odometry(self, rows: Stored) -> Mask:
        """The ends, (M, E), whose past poses follow from their present states."""
        table = self._state.table
        unbroken = rows.added[:, None] > self._state.window.odometry_from[rows.slots]
        return table.static[rows.slots] | table.follows_odometry[rows.slots] & unbroken

    def _usable(self, kind: str, rows: Stored) -> Mask:
        state, table, own = self._state, self._state.table, self._on_body[rows.slots]
        known = self._follows_odometry(rows) | (rows.place_variance < UNKNOWN_VARIANCE)
        known &= state.trusted[rows.slots]
        if state.sensors[kind].needs_heading:
            known[:, 0] &= table.heading_known[rows.agent]
        in_frame = table.frame[rows.slots] == self._frame
        usable = np.where(own, known | (self._centre is None), known & in_frame).all(axis=1)
        if rows.slots.shape[1] == 1:
            return np.asarray(usable & own[:, 0] & table.is_in_frame(kind, self._frame))
        return np.asarray(usable & own.any(axis=1) & ~own.all(axis=1))

    def _where(self, rows: Stored) -> Ends:
        """A member's past pose is its present one less its odometry, or as it was estimated then.

        The surer of the two is taken.
        """
        state, model, slots = self._state, self._state.model, rows.slots
        own, heading_known = self._on_body[slots], state.table.heading_known[slots]
        steps, declared_drift = state.window.since(rows)
        drift = declared_drift * state.monitor.odometry_factor[slots][..., [0, 0, 1]]
        age = (state.now - rows.added)[:, None] + np.zeros(slots.shape)
        # The estimate's error then is compared with its present one, carried back along the way.
        overall, carried = state.estimate.variances()[slots], state.local_variance[slots]
        carried = np.minimum(overall, carried)
        carried += state.estimate.yaw_variances()[slots] * arm_variance(steps[..., :2])
        recorded = np.maximum(rows.place_variance, carried)
        change = -2 * recorded * np.expm1(-(age + 1e-3) / ESTIMATE_ERROR_S)
        driven = self._follows_odometry(rows)
        attached = driven & (self._way_variance(slots, steps, drift) <= change)
        arms, lost = usable_offsets(steps, heading_known, model)
        drift[..., 0] += lost
        present = self._states[slots]
        pose = np.where(attached[..., None], model.compose(present, arms), rows.in_frame)
        ends = Ends(
            slot=slots,
            own=own,
            pose=pose,
            way=pose - present,
            attached=attached,
            driven=driven,
            drift=drift * attached[..., None],
            change=recorded * ~attached,
            jitter=np.minimum(overall, _WIDEST_JITTER_M**2) * ~(heading_known | attached),
            age=age,
        )
        if self._centre is not None:
            ends.pose[own] = model.between(self._centre, pose[own])
            return ends
        ahead = Plane(np.zeros(model.dimension), np.eye(model.dimension)[1], np.zeros(()))
        steps = reflected(steps, ahead, model) if self._mirrored else steps
        ends.pose[own] = ends.way[own] = steps[own]
        ends.drift[own], ends.attached[own] = declared_drift[own], True
        ends.driven[own] = state.table.has_odometry[self._body[0]]
        ends.change[own] = ends.jitter[own] = 0.0
        return ends

    def _way_variance(self, slots: Ints, ways: Floats, drift: Floats) -> Floats:
        """Roughly, the variance along any one axis of ways that odometry has measured."""
        scale = self._state.calibration.variances("distance_scale", slots)
        shift = drift[..., : self._state.model.dimension - 1].max(axis=-1)
        return np.asarray(shift + swing_variance(ways, drift) + scale * arm_variance(ways[..., :2]))

    @cached_property
    def _members(self) -> tuple[Ints, Floats, Floats]:
        """The members at any end, their joint covariance, and by slot their position variances.

        Readings among members alone cannot show a rigid motion of them all. So that is left out of
        the variances, and of the covariance too unless there are fixes.
        """
        state, model, ends = self._state, self._state.model, [r.slots for r in self._rows.values()]
        slots = np.unique(np.hstack([some.ravel() for some in ends]))
        has_anchor = state.roster.is_anchor[slots].any()
        slots = slots[
            state.table.in_filter[slots] & ~(self._on_body[slots] & (self._centre is None))
        ]
        joint = state.estimate.filter.covariance_among(state.estimate.index[slots])
        values, vectors = np.linalg.eigh(joint.reshape(2 * [len(slots) * model.size]))
        roots = (vectors * np.sqrt(np.abs(values))).reshape(len(slots), model.size, len(values))
        relative = roots.copy()
        for frame in np.unique(state.table.frame[slots]).tolist():
            if frame != MAP or not has_anchor:
                group = state.table.frame[slots] == frame
                relative[group] = self._without_rigid_motion(slots[group], roots[group])
        if self._centre is not None or not self._rows.keys() & FIX_KINDS:
            roots = relative
        variances = np.zeros(len(state.roster))
        variances[slots] = np.square(relative[:, model.position]).sum(axis=2).max(axis=1)
        roots = roots.reshape(len(values), len(values))
        return slots, roots @ roots.T, variances

    def _without_rigid_motion(self, slots: Ints, errors: Floats) -> Floats:
        """`errors`, (K, size, k), of these members, less the rigid motion that fits each best."""
        model, states = self._state.model, self._states[slots]
        motions = model.rigid_motions(states, states.mean(axis=0))
        weights = np.ones(states.shape)
        weights[:, model.yaw] = self._state.table.heading_known[slots, None]
        flat = (weights[..., None] * motions).reshape(-1, model.size)
        fit = np.linalg.pinv(flat) @ (weights[..., None] * errors).reshape(len(flat), -1)
        return np.asarray(errors - motions @ fit)

    @cached_property
    def _parts(self) -> list[Part]:
        sensors = (self._state.sensors[kind] for kind in self._rows)
        return list(map(self._part, sensors, self._rows.values(), self._ends))

    @cached_property
    def _errors(self) -> Errors:
        return Errors(self._state, self._parts, *self._members[:2])

    def _part(self, sensor: Sensor, rows: Stored, ends: Ends) -> Part:
        """The batch is for the search, which takes errors as independent, and repeats as fewer.

        It estimates the calibration values that all readings share. The rest count as noise.
        """
        state, calibration = self._state, self._state.calibration
        distance = np.sqrt(np.maximum(sensor.distance(rows.value) ** 2 - rows.height**2, 0.0))
        streams = state.monitor.streams[sensor.name]
        if links := state.links.get(sensor.name):
            # A fit scales its noise up by itself, so it needs no margin. Its tie brings that back.
            margin = links.variances(rows) * (1 - streams.plain_bias / (streams.bias + 1e-30))
            rows = replace(rows, variance=rows.variance - margin[:, None], bias=rows.bias - margin)
        rows = replace(rows, variance=np.maximum(rows.variance, streams.white + rows.bias[:, None]))
        plain = sensor.total_variance(rows, distance)
        moved = self._members[2][ends.slot]
        moved += self._way_variance(ends.slot, ends.way, ends.drift) * ends.attached
        moved -= 2 * ends.change * np.expm1(-ends.age / ESTIMATE_ERROR_S)
        more = np.column_stack([moved.sum(axis=1), ends.drift[:, 0, 2]])
        of_poses, of_devices = sensor.total_variance(rows, distance, more) - plain, 0 * plain
        slopes, effects = [], []
        for name, owners, slope, _ in sensor.slopes(rows, distance, calibration.values):
            if (variance := calibration.variances(name, owners)).any():
                which = np.broadcast_to(calibration.rows[name][owners], len(rows))
                slopes.append((which, slope := slope.reshape(len(rows), -1) + 0 * plain))
                if (which == which[0]).all():
                    parameter = self._estimated.setdefault(int(which[0]), len(self._estimated))
                    effects.append(Effect(parameter, slope))
                else:
                    of_devices += slope**2 * variance[:, None]
        # The mean of n readings of variance v, with the part c in common, has (v + (n − 1) c) / n.
        variance = plain + of_poses + of_devices
        shared = _others(rows.slots) * of_poses[:, 0]
        shared += _others(rows.radios) * (rows.bias + of_devices[:, 0])
        weight = variance[:, 0] / (variance[:, 0] + shared)
        placed = replace(rows, offset=ends.pose * ends.own[..., None], variance=variance)
        batch = sensor.batch(placed, ends.own - 1, ends.pose, weight, effects)
        return Part(sensor, rows, ends, plain - rows.bias[:, None] + 1e-12, slopes, batch)


def _others(ends: Ints) -> Ints:
    """For each row, how many others have the same `ends`."""
    groups = group_numbers(ends)
    return np.asarray(np.bincount(groups)[groups] - 1)
