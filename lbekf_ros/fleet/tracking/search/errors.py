"""The covariance of all the errors in a fit's readings, and which of them the filter holds too.

    C = white noise + each stream's lasting error + J Σ Jᵀ + G P Gᵀ + H K Hᵀ

J is the slope by the calibration, whose covariance is Σ, and G the slope by the peers' present
states, whose covariance is P. The filter holds those two. H is the slope by a sensor's pose, and K
the covariance of what has changed since its reading: odometry's drift, or the estimate's error.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, eigh

from lbekf_ros.arrays import Floats, Ints, Mask, wrap
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.placement import Placement
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.columns import Columns, joined
from lbekf_ros.fleet.sensors.odometry import unscaled
from lbekf_ros.fleet.sensors.sensor import Sensor
from lbekf_ros.fleet.tracking.changes import Tie
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.shared_legs import BY_LEGS
from lbekf_ros.fleet.tracking.window import Stored

ESTIMATE_ERROR_S = 2.0  # about how long the error of a peer's estimate lasts
_LEAST_OWN_SHARE = 0.01  # of a fit's variance: the tie is linear, and so never exact


@dataclass
class Ends(Columns):
    """Where the sensors of M readings were. All are (M, E, ...)."""

    slot: Ints
    own: Mask  # whether it is on the body that is fitted
    pose: Floats  # relative to the body if so, else in the frame
    way: Floats  # to there from its robot's present state, along the same axes
    attached: Mask  # whether the pose was found from that state, and not as it was estimated then
    driven: Mask  # whether the way is known by odometry
    drift: Floats  # (M, E, 3), of odometry since: level, vertical and in yaw
    change: Floats  # where the pose is as it was estimated then, the variance of that
    jitter: Floats  # the same, of an error that all peers without a heading share
    age: Floats


@dataclass
class Part:
    """The readings of one kind in a fit."""

    sensor: Sensor
    rows: Stored
    ends: Ends
    white: Floats  # (M, m)
    calibration: list[tuple[Ints, Floats]]  # each reading's row of a quantity, and its slope (M, m)
    batch: Batch


class Errors:
    """Of the R scalar values of some `parts`. A value has one *term* for each end but anchors."""

    def __init__(self, state: FleetState, parts: list[Part], members: Ints, joint: Floats) -> None:
        """`joint`, (P s, P s), is the covariance of the `members` that are at any end."""
        self._state, self._parts, self._model = state, parts, state.model
        self._members, self._joint = members, joint
        self._count = sum(part.white.size for part in parts)
        self._slopes: dict[int, Floats] = {}  # J, by row of the calibration
        self._values: list[slice] = []  # each part's
        blocks, terms, values = [], [], []
        for part, stop in zip(parts, np.cumsum([part.white.size for part in parts])):
            own, width = slice(stop - part.white.size, stop), part.white.shape[1]
            overlap, white = part.sensor.overlap(part.rows.radios), np.diag(part.white.ravel())
            if len(part.sensor.legs) > 1:
                at_once = BY_LEGS * overlap * (part.rows.stamp[:, None] == part.rows.stamp)
                white = at_once * np.sqrt(part.white * part.white.T) + (1 - BY_LEGS) * white
            blocks.append(np.kron(self._lasting(part) * overlap, np.eye(width)) + white)
            for which, slope in part.calibration:
                for row in np.unique(which).tolist():
                    self._column(row)[own] += (slope * (which == row)[:, None]).ravel()
            self._values.append(own)
            columns = (column.repeat(width, axis=0) for column in vars(part.ends).values())
            terms.append(Ends(*(column.reshape(-1, *column.shape[2:]) for column in columns)))
            values.append(np.arange(own.start, own.stop).repeat(part.ends.slot.shape[1]))
        self._of_robots = ~state.roster.is_anchor[(every := joined(terms)).slot]
        self._terms = every.take(self._of_robots)
        self._value = np.hstack(values)[self._of_robots]
        self._summing = (np.arange(self._count)[:, None] == self._value).astype(float)
        self._same = self._terms.slot[:, None] == self._terms.slot
        self._fixed = block_diag(*blocks) + self._through(self._slopes)

    def _column(self, row: int) -> Floats:
        return self._slopes.setdefault(row, np.zeros(self._count))

    def _through(self, columns: dict[int, Floats], variances: Floats | None = None) -> Floats:
        """J Σ Jᵀ, for some columns of J. By default Σ has the calibration's variances."""
        if variances is None:
            variances = self._state.calibration.variance[list(columns)]
        slopes = np.reshape(list(columns.values()), (len(columns), self._count))
        return np.asarray(slopes.T * variances @ slopes)

    def _lasting(self, part: Part) -> Floats:
        """The covariance that the readings' biases would have, (M, M), were all of one stream."""
        rows, time_s = part.rows, self._state.monitor.streams[part.sensor.name].bias_time_s
        seconds, metres = (
            np.abs(column[:, None] - column) for column in (rows.stamp, rows.odometer)
        )
        sigma = np.sqrt(rows.bias)
        correlation = np.exp(-part.sensor.bias_decay(seconds, metres, time_s))
        return np.asarray(correlation * np.outer(sigma, sigma))

    def _lasting_states(self) -> tuple[dict[int, Floats], Floats]:
        """The filter may hold a stream's present bias, of which each of its readings has a share.

        Returns those shares as columns of J, and the biases' variances. Errors that streams share
        are not in C, and so have none.
        """
        columns, variances = {}, []
        for part, own in zip(self._parts, self._values):
            if not (errors := self._state.lasting_errors.get(part.sensor.name)):
                continue
            rows, lasting = part.rows, self._lasting(part)
            held, in_filter = errors.held(rows.radios)
            in_state = errors.variances(rows) / max(len(part.sensor.legs), 1)
            for row in np.unique(held[in_filter]).tolist():
                has = (held == row) & in_filter[:, None]
                last = np.where(has.any(axis=1), rows.stamp, -np.inf).argmax()
                share = lasting[last] / (rows.bias[last] + 1e-30)
                columns[row] = self._padded(own, share[:, None] * (has @ errors.slopes))
                variances.append(in_state[last])
            for row, slope in errors.shared(rows.bias / errors.factors(rows.radios)):
                columns[int(row[0])] = self._padded(own, slope)
                variances.append(0.0)
        return columns, np.array(variances)

    def _change_kernel(self) -> Floats | float:
        """For the Gauss-Markov errors e of estimates, the covariance of e(then) − e(now)."""
        terms = self._terms
        if not (terms.change.any() or terms.jitter.any()):
            return 0.0
        kept = np.exp(-terms.age / ESTIMATE_ERROR_S)
        shape = np.exp(-np.abs(terms.age[:, None] - terms.age) / ESTIMATE_ERROR_S)
        shape += 1 - kept[:, None] - kept
        own, common = np.sqrt(terms.change), np.sqrt(terms.jitter)
        return np.asarray(shape * (self._same * np.outer(own, own) + np.outer(common, common)))

    def _by_end(self, part: Part, body: Floats) -> tuple[list[Floats], list[Floats]]:
        """For each end, its sensors' poses, (M, size), and the slopes by them, (M, m, size)."""
        model, ends = self._model, part.ends
        poses = np.where(ends.own[..., None], model.compose(body, ends.pose), ends.pose)
        sensors = list(poses.swapaxes(0, 1))
        by_end = part.batch.jacobians(*sensors, *sensors[: 2 - len(sensors[:2])], model)
        return sensors, list(by_end[: len(sensors)])

    def _geometry(self, found: Placement) -> Iterator[tuple[int, Floats]]:
        """Columns of J for the places of antennas and anchors, which C leaves out.

        Without a yaw, the filter will track the body's antenna, wherever on the body that is.
        """
        state, calibration = self._state, self._state.calibration
        for part, own in zip(self._parts, self._values):
            oriented = np.where(
                part.ends.own, found.oriented, state.table.heading_known[part.ends.slot]
            )
            for end, (poses, by_pose) in enumerate(zip(*self._by_end(part, found.state))):
                radios = part.rows.radios[:, end]
                for name, owners, way, _ in state.geometry.slopes(
                    part.sensor, radios, poses, oriented[:, end]
                ):
                    rows = np.broadcast_to(calibration.rows[name][owners], len(way))
                    slope = np.einsum("mks,ms->mk", by_pose, way)
                    is_open = way.any(axis=1) & (calibration.variances(name, owners) > 0)
                    for row in np.unique(rows[is_open]).tolist():
                        yield row, self._padded(own, slope * (rows == row)[:, None])

    def _padded(self, own: slice, slopes: Floats) -> Floats:
        column = np.zeros(self._count)
        column[own] = slopes.ravel()
        return column

    def _linearized(self, body: Floats) -> tuple[Floats, Floats]:
        """For each term, the way from its robot's present state to its sensor's pose, and H.

        H is the slope of its value by that pose. Both are (T, size).
        """
        model, ways, slopes = self._model, [], []
        for part in self._parts:
            ends, width, own = part.ends, part.white.shape[1], part.ends.own[..., None]
            slopes.append(np.stack(self._by_end(part, body)[1], axis=2).reshape(-1, model.size))
            way = np.where(own, model.to_map(body, ends.way), ends.way)
            ways.append(way.repeat(width, axis=0).reshape(-1, model.size))
        return np.vstack(ways)[self._of_robots], np.vstack(slopes)[self._of_robots]

    def _columns(self, name: str, owners: Ints, slopes: Floats) -> dict[int, Floats]:
        """Columns of J, from each term's slope by its owner's value of a quantity."""
        calibration = self._state.calibration
        rows, slopes = (
            calibration.rows[name][owners],
            slopes * (calibration.variances(name, owners) > 0),
        )
        used = np.unique(rows[slopes != 0])
        return dict(zip(used.tolist(), (used[:, None] == rows) * slopes @ self._summing.T))

    def _stretching(
        self, ways: Floats, slopes: Floats, name: str, terms: Mask
    ) -> dict[int, Floats]:
        """J for the scale, of odometry or of ranges, that the ways of some `terms` have."""
        if name not in self._state.calibration.learned:
            return {}
        point, owners = self._model.position, self._terms.slot * (name != "range_scale")
        along = np.einsum("tk,tk->t", ways[:, point], slopes[:, point]) * terms
        along /= self._state.calibration.values(name, owners)
        return self._columns(name, owners, -along if name == "range_scale" else along)

    @cached_property
    def _drift_kernels(self) -> list[tuple[slice, Floats]]:
        """For the level axes and the height, the covariance between terms of their errors.

        That is of the estimates, and of odometry's noise, which builds up back from now.
        """
        kernels, change = [], self._change_kernel()
        for axes, drift in zip((slice(2), slice(2, self._model.dimension)), self._terms.drift.T):
            if axes.stop > (axes.start or 0):
                kernels.append((axes, change + np.minimum.outer(drift, drift) * self._same))
        return kernels

    @cached_property
    def _legs(self) -> tuple[Ints, Mask, Floats]:
        """A term's leg leads to it from its robot's next newer one, or else from the present.

        Returns that term and whether there is one; and, (T, T), the legs that lie on each's way.
        """
        terms = self._terms
        order = np.lexsort((terms.age, ~terms.attached, terms.slot))
        rank, has_newer = np.argsort(order), np.diff(terms.slot[order], prepend=-1) == 0
        on_way = self._same & (rank[:, None] >= rank) & terms.attached[:, None]
        return np.roll(order, 1)[rank], has_newer[rank], on_way.astype(float)

    def _odometry(self, ways: Floats, slopes: Floats) -> tuple[Floats, dict[int, Floats]]:
        """A root, (R, k), of what odometry's turns add to C by their noise; J by its calibration.

        An error ε in the turn of one leg swings all that lies before it by −ε, about that leg.
        """
        terms, model = self._terms, self._model
        on_track = terms.attached & terms.driven
        columns = self._stretching(ways, slopes, "distance_scale", on_track)
        if YAW not in model or not terms.drift[:, 2].any():
            return np.zeros((self._count, 0)), columns
        newer, has_newer, on_way = self._legs
        totals = np.column_stack([terms.drift[:, 2], terms.age, ways])
        legs = totals - totals[newer] * has_newer[:, None]
        about_present = np.einsum("tk,tk->t", slopes, model.turning(ways))
        pivots = model.turning(ways - legs[:, 2:] / 2)
        pivots[:, 2] = -1.0
        swing = np.column_stack([slopes[:, :2], about_present]) @ pivots[:, :3].T
        swing *= on_way
        scale = self._state.tracks.corrections[terms.slot, 1]
        turns = -unscaled(wrap(model.heading(legs[:, 2:])), scale)
        for name, by_leg in (("turn_scale", turns), ("gyro_bias_rad_s", -scale * legs[:, 1])):
            columns |= self._columns(name, terms.slot, swing @ by_leg * on_track)
        noisy = np.flatnonzero(legs[:, 0] > 0)
        return self._summing @ swing[:, noisy] * np.sqrt(legs[noisy, 0]), columns

    def _by_states(self, ways: Floats, slopes: Floats, slots: Ints) -> Floats:
        """The slopes of the values by these robots' present states, (R, K, size)."""
        model, own = self._model, self._terms.slot[:, None] == slots
        by_state = slopes[:, None] @ model.rigid_motions(ways, np.zeros(model.size))
        by_term = (own[..., None] * by_state).reshape(len(own), len(slots) * model.size)
        return np.asarray(self._summing @ by_term).reshape(self._count, len(slots), model.size)

    def _through_members(self, ways: Floats, slopes: Floats) -> Floats:
        by_states = self._by_states(ways, slopes, self._members).reshape(self._count, -1)
        return np.asarray(by_states @ self._joint @ by_states.T)

    def covariance(self, body: Floats) -> Floats:
        """C, (R, R), for the body in this state."""
        ways, slopes = self._linearized(body)
        swings, columns = self._odometry(ways, slopes)
        by_term = sum(kernel * (slopes[:, k] @ slopes[:, k].T) for k, kernel in self._drift_kernels)
        held = self._through(columns) + self._through_members(ways, slopes)
        drift = self._summing @ by_term @ self._summing.T + swings @ swings.T
        return np.asarray(self._fixed + held + drift)

    def tie(self, found: Placement) -> Tie:
        """The fit is a linear function of its residuals, so its error is that function of theirs.

        Each way turns with its robot, and stretches with its scale. Otherwise the tie would seem
        to tell how the whole fleet is turned, or how large it is.
        """
        terms, gain = self._terms, found.gain
        ways, slopes = self._linearized(found.state)
        first = terms.slot[terms.own][0]
        slots = np.append(first, np.setdiff1d(terms.slot, first))
        # What the filter holds is taken out of the fit's covariance, since the tie brings it back.
        columns = self._slopes | self._odometry(ways, slopes)[1]
        moving = ~self._state.table.static[terms.slot]
        held = self._through(columns) + self._through_members(ways, slopes)
        lasting, variances = self._lasting_states()
        held += self._through(lasting, variances)
        columns |= lasting
        for row, column in self._geometry(found):
            columns[row] = columns.get(row, 0.0) + column
        for name, some in (
            ("distance_scale", terms.driven & ~terms.attached),
            ("range_scale", ~terms.driven),
        ):
            for row, column in self._stretching(ways, slopes, name, some & moving).items():
                columns[row] = columns.get(row, 0.0) + column
        shares, axes = eigh(gain @ held @ gain.T, found.covariance)
        axes = found.covariance @ axes
        return Tie(
            slots,
            gain @ self._by_states(ways, slopes, slots).swapaxes(0, 1),
            (axes * np.maximum(1 - shares, _LEAST_OWN_SHARE)) @ axes.T,
            np.array(list(columns), dtype=np.intp),
            np.reshape(list(columns.values()), (len(columns), self._count)) @ gain.T,
            {part.sensor.name: (part.rows.radios, part.rows.added) for part in self._parts},
        )
