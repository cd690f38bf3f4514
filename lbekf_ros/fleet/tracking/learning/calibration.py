"""The calibration as parameters of the filter: their values, and how they enter and change.

A *quantity* is a key of the fleet file's `calibration` section, and an *owner* is the robot or
radio that one of its values belongs to; the fleet as a whole is owner 0. Readings are corrected by
the present values before anything else sees them, so an effect carries only a slope. Lasting
errors alone are left in their readings, but for the part that is declared.
"""

from collections import defaultdict

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.errors import NumericalError
from lbekf_ros.estimation.effects import Terms, stacked
from lbekf_ros.estimation.filter import FleetFilter
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.calibration_section import DEFAULTS, INDIVIDUAL
from lbekf_ros.fleet.kinds import QUANTITIES
from lbekf_ros.fleet.sensors.quantities import Quantity, Slope
from lbekf_ros.fleet.tracking.learning.declared import (
    LASTING_LINKS,
    RECEIVER_ERRORS,
    declared_priors,
    worth_learning,
)

# The filter holds true over reported for these, in which odometry is linear.
INVERTED = ("distance_scale", "turn_scale")
# It holds the logarithms of these. A larger fleet with other scales would give the same readings,
# and only in logarithms is that the same change whatever their present values. Below the
# second number, the logarithm gives way to a straight line (arsinh), so a scale can change sign.
_LOGARITHMIC, _LINEAR_SCALE = ("range_scale", "distance_scale"), 0.2
_MOTION_VALUES = 9  # the most that one robot has; see `motion.velocities.Mode`
SLIGHT = 0.02  # a change of a value's information that is not worth making


class Calibration:
    """One row for each quantity and owner. A value enters the filter when it is first needed.

    The last rows have no quantity: `link_rows` for links' errors, `shared_rows` for the error that
    receivers share, and by slot `motion_rows` for velocities and what goes with them.
    """

    def __init__(self, fleet: Fleet, filter_: FleetFilter) -> None:
        self._fleet, self._filter, self.learned = fleet, filter_, set(worth_learning(fleet))
        self.rows: dict[str, Ints] = {}  # by quantity, each owner's row
        columns, total, families = [], 0, {"": 0}
        for name in DEFAULTS:
            prior, quantity = declared_priors(fleet, name), QUANTITIES.get(name, Quantity())
            self.rows[name], total = np.arange(total, total + len(prior)), total + len(prior)
            if name in INVERTED:
                prior = np.column_stack([1 / prior[:, 0], prior[:, 1] / prior[:, 0] ** 2])
            family = families.setdefault(quantity.family, len(families))
            columns.append(
                np.hstack([prior, np.tile([quantity.hourly_sigma, family], (len(prior), 1))])
            )
        self.link_rows = total + np.arange(
            len(LASTING_LINKS) * fleet.filter.max_links * fleet.has_link_states
        )
        self.shared_rows = total + len(self.link_rows) + np.arange(3)
        motion = np.arange(_MOTION_VALUES * fleet.roster.robot_count)
        self.motion_rows = (self.shared_rows[-1] + 1 + motion).reshape(-1, _MOTION_VALUES)
        columns.append(np.zeros((len(self.link_rows) + len(self.shared_rows) + len(motion), 4)))
        self.declared, sigma, hourly, family = np.concatenate(columns).T.copy()
        self.declared_variance = sigma**2  # NaN for a receiver that has none of its own
        self.hourly_variance, self.family = hourly**2, family.astype(np.intp)
        self.value, self.variance = self.declared.copy(), np.nan_to_num(self.declared_variance)
        self.prior_variance = self.variance.copy()  # as it has been revised
        self._prior_share = np.ones(len(sigma))  # of the prior's information, not yet drifted away
        self._left_in, self._logarithmic = np.zeros((2, len(sigma)), dtype=bool)
        self._left_in[self.rows_of(RECEIVER_ERRORS)] = True
        self._left_in[self.link_rows] = self._left_in[self.shared_rows] = True
        self._logarithmic[self.rows_of(_LOGARITHMIC)] = True
        self.index: Ints = np.full(len(sigma), -1)  # each row's parameter in the filter
        self.used = np.zeros(len(sigma), dtype=bool)  # whether it has ever had one
        self.held: Ints = np.zeros(0, dtype=np.intp)  # the reverse
        self.resting: tuple[str, ...] = ()  # quantities that are not learned just now
        self._tabulate()

    def rows_of(self, names: tuple[str, ...], owners: Ints | slice = slice(None)) -> Ints:
        """The rows of several quantities, end to end."""
        return np.concatenate([self.rows[name][owners] for name in names])

    def values(self, name: str, owners: Ints | int = 0) -> Floats:
        """The present values."""
        return np.asarray(self.value[self.rows[name][owners]])

    def variances(self, name: str, owners: Ints | int = 0) -> Floats:
        """Their variances; zero for what is not learned, and so taken as declared."""
        return np.asarray(self.variance[self.rows[name][owners]] * (name in self.learned))

    def declared_variances(self, name: str, owners: Ints) -> Floats:
        """Their variances in the fleet file; NaN for a receiver that has none of its own."""
        return np.asarray(self.declared_variance[self.rows[name][owners]])

    def over_declared(self, name: str, owner: int) -> float:
        """A scale's present value over its declared one."""
        return float(self.values(name, owner) / self.declared[self.rows[name][owner]])

    def in_filter(self, name: str, owners: Ints | int) -> Mask:
        """Whether these values are parameters of the filter now."""
        return np.asarray(self.index[self.rows[name][owners]] >= 0)

    def applied(self, rows: Ints) -> Floats:
        """The values that readings have been corrected by."""
        return np.asarray(np.where(self._left_in[rows], self.declared[rows], self.value[rows]))

    def prior_information(self, rows: Ints) -> Floats:
        """What these values' priors still add to their information."""
        return np.asarray(self._prior_share[rows] / (self.prior_variance[rows] + 1e-30))

    def units(self, rows: Ints) -> Floats:
        """The slopes of these values by their parameters in the filter."""
        return np.where(self._logarithmic[rows], np.hypot(self.value[rows], _LINEAR_SCALE), 1.0)

    def _as_parameters(self, rows: Ints, values: Floats) -> Floats:
        return np.where(self._logarithmic[rows], np.arcsinh(values / _LINEAR_SCALE), values)

    def _tabulate(self) -> None:
        """By parameter, its value as applied and its unit. One more entry stands for none."""
        rows = np.concatenate([self.held, [0]])
        self._at, self._units = self._as_parameters(rows, self.applied(rows)), self.units(rows)

    def terms(self, rows: Ints, slopes: Floats, on: str = "value") -> list[Terms]:
        """For readings or steps with these `slopes`, (T, M, m), by the values in `rows`, (T, M)."""
        index = self.index.take(rows)
        return stacked(index, slopes * self._units.take(index)[..., None], self._at.take(index), on)

    def set_scale_observable(self, observable: bool) -> None:
        """Note whether there is anything but ranges to measure length by: odometry, anchors, fixes.

        Without, the range scale would drift to wherever the fleet seems to move least.
        """
        self.resting = () if observable else ("range_scale",)

    def is_learned(self, name: str, owner: int) -> bool:
        """Whether this owner's value of a quantity, or else the fleet's, is open to learning."""
        row = self.rows[name][owner if name in INDIVIDUAL else 0]
        return name in self.learned and bool(self.declared_variance[row] != 0)

    def effects(self, *slopes: Slope) -> list[Terms]:
        """The slopes whose quantity is learned, as effects of the filter's parameters.

        Those that are `on` the same thing must have the same shape.
        """
        groups, effects = defaultdict(list), []
        for slope in slopes:
            if slope.quantity in self.learned and slope.quantity not in self.resting:
                groups[slope.on].append(slope)
        for on, some in groups.items():
            columns = np.array([one.slope for one in some])
            columns = columns if columns.ndim == 3 else columns[..., None]
            rows = np.empty(columns.shape[:2], np.intp)
            for k, one in enumerate(some):
                rows[k] = self.rows[one.quantity][one.owners]
            needed = (self.index.take(rows) < 0) & (self.variance.take(rows) > 0)
            if np.count_nonzero(needed) and self._room:
                needed &= columns.any(axis=2)
                for k in np.flatnonzero(needed.any(axis=1)).tolist():
                    self.parameters(rows[k], needed[k])
            effects += self.terms(rows, columns, on)
        return effects

    def parameters(self, rows: Ints, needed: Mask) -> Ints:
        """Each row's parameter in the filter, or -1. The `needed` ones enter it if they can."""
        for name in self.resting:
            needed = needed & (rows != self.rows[name][0])
        self.enter(np.unique(rows[needed & ~self._left_in[rows]]))
        return np.asarray(self.index[rows])

    @property
    def _room(self) -> int:
        """For more parameters. Links' errors and velocities have bounds of their own."""
        apart = np.count_nonzero(self.index[self.link_rows] >= 0)
        apart += np.count_nonzero(self.held > self.shared_rows[-1])
        return int(self._fleet.filter.max_parameters - len(self.held) + apart)

    def enter(self, rows: Ints) -> None:
        """Make these values parameters of the filter, as far as there is room."""
        rows = rows[(self.index[rows] < 0) & (self.variance[rows] > 0)]
        self._add(rows[: self._room])

    def enter_at(self, rows: Ints, value: Floats | float, variance: Floats) -> None:
        """Make these `motion_rows` parameters of the filter."""
        self.value[rows], self.variance[rows] = value, variance
        self._add(rows)

    def _add(self, rows: Ints) -> None:
        if len(rows):
            self.index[rows] = self._filter.add_parameters(
                self._as_parameters(rows, self.value[rows]),
                self.variance[rows] / self.units(rows) ** 2,
            )
            self.held, self.used[rows] = np.concatenate([self.held, rows]), True
            self._tabulate()

    def refresh(self) -> None:
        """Take the values over from the filter, after an update."""
        if len(rows := self.held):
            values, scales = self._filter.parameters, self._logarithmic[rows]
            values[scales] = _LINEAR_SCALE * np.sinh(values[scales])
            self.value[rows] = values
            self._tabulate()
            variances = self._filter.parameter_covariance.diagonal()
            self.variance[rows] = variances * self._units[:-1] ** 2

    def drift(
        self, rows: Ints, variance: Floats, decay: Floats | float = 1.0, to: Floats | None = None
    ) -> None:
        """Let those in the filter decay `to` values, or the declared ones, and gain `variance`."""
        if (held := self.index[rows] >= 0).any():
            self._prior_share[rows] *= 1 - held * variance / (
                self.variance[rows] + variance + 1e-30
            )
            decay = decay + np.zeros(rows.shape)
            to = self._as_parameters(rows, self.declared[rows] if to is None else to)
            which, variance = self.index[rows[held]], variance / self.units(rows) ** 2
            self._filter.drift_parameters(which, variance[held], decay[held], to[held])
            self.refresh()

    def move(
        self, rows: Ints, value: Floats, jacobian: Floats, noise: Floats, shared: Floats
    ) -> None:
        """As `FleetFilter.move_parameters`. Values that are not in the filter count as exact."""
        held = self.index[rows] >= 0
        which, jacobian = self.index[rows[held]], jacobian[held][:, held]
        self._filter.move_parameters(which, value[held], jacobian, noise[held], shared)
        self.refresh()

    def renew(self, rows: Ints, decay: Floats, news: Floats, variance: Floats) -> None:
        """A step of K Gauss-Markov errors, with `rows`, (K, m), that leaves them this `variance`.

        Those that are not in the filter enter it, if there is room.
        """
        width = rows.shape[1]
        self.drift(rows.ravel(), news.repeat(width), decay.repeat(width))
        self.prior_variance[rows], self._prior_share[rows] = variance[:, None], 1.0
        if len(new := rows[(self.index[rows[:, 0]] < 0) & (variance > 1e-11)]):
            new = new if new[0, 0] in self.link_rows else new[: self._room // width]
            self.value[new], self.variance[new] = self.applied(new), self.prior_variance[new]
            self._add(new.ravel())

    def reweigh(self, rows: Ints, variance: Floats) -> None:
        """Make these parameters what they would be, had their priors had this `variance`.

        A lasting error keeps its estimate, since all its past changes are scaled alike. A slight
        change is not made, and not booked either: a later one would take away what was never added.
        What a value has drifted by since stays as it is, and so its prior's share changes.
        """
        share, before = self._prior_share[rows], self.prior_variance[rows]
        share = share * variance / (share * variance + (1 - share) * before)
        information = share / variance - self.prior_information(rows)
        if (np.abs(information) * self.variance[rows]).max(initial=0.0) <= SLIGHT:
            return
        centre = np.where(self._left_in[rows], self.value[rows], self.declared[rows])
        centre = self._as_parameters(rows, centre)
        units = np.where(self._logarithmic[rows], np.hypot(self.declared[rows], _LINEAR_SCALE), 1)
        try:
            self._filter.reweigh_parameters(self.index[rows], information * units**2, centre)
        except NumericalError:  # Less of the priors was left than was thought.
            self._prior_share[rows] /= 2
            return
        self.prior_variance[rows], self._prior_share[rows] = variance, share
        self.refresh()

    def surprise(self, name: str) -> Floats:
        """By owner, how many declared sigmas each value has been learned to be off."""
        rows = self.rows[name]
        return np.asarray(
            (self.value - self.declared)[rows] / np.sqrt(self.declared_variance[rows] + 1e-30)
        )

    def is_implausible(self) -> bool:
        """Whether the fleet's range scale and offset are beyond those of any usual radio."""
        return bool(self.surprise("range_scale") ** 2 + self.surprise("range_offset_m") ** 2 > 16)

    def widen(self, name: str, owners: Ints, variance: Floats | float) -> None:
        """Add to the variance of values that may have jumped, unless they are fixed."""
        rows = self.rows[name][owners]
        added = variance * (self.declared_variance[rows] != 0)
        self.variance[rows] += added * (self.index[rows] < 0)
        self.prior_variance[rows] += added * (self._left_in[rows] | (self.index[rows] < 0))
        self.drift(rows, added)

    def discount(self, names: tuple[str, ...], factor: float) -> None:
        """Multiply variances by `factor`, up to the declared ones: their readings were noisier."""
        rows = self.rows_of(names)
        rows = rows[self.index[rows] >= 0]
        added = np.minimum(factor * self.variance[rows], self.declared_variance[rows])
        self.drift(rows, np.maximum(added - self.variance[rows], 0.0))

    def restart(self, names: tuple[str, ...], owners: Ints, sign: Floats | float = 1.0) -> None:
        """Start these owners' values afresh, at `sign` times the declared ones."""
        rows = self.rows_of(names, owners)
        variance = self.declared_variance[rows]
        variance = np.where(np.isnan(variance), self.prior_variance[rows], variance)
        self.value[rows], self.variance[rows] = sign * self.declared[rows], variance
        self.drift(rows, variance, 0.0, self.value[rows])
        self.prior_variance[rows], self._prior_share[rows] = variance, float(np.all(sign == 1))

    def release(self, slots: Ints) -> None:
        """Take the values of robots that leave out of the filter. They are kept for a return."""
        owners = np.flatnonzero(np.isin(self._fleet.roster.owner, slots))
        self.drop(self.rows_of(INDIVIDUAL, owners))

    def drop(self, rows: Ints) -> None:
        """Take those of these values that are in the filter out of it."""
        if len(rows := rows[self.index[rows] >= 0]):
            self._filter.remove_parameters(self.index[rows])
            self.held, self.index[rows] = np.delete(self.held, self.index[rows]), -1
            self.index[self.held] = np.arange(len(self.held))
            self._tabulate()

    def restore(self, rows: Ints, value: Floats, variance: Floats) -> None:
        """Start from saved values, before any has entered the filter."""
        self.value[rows], self.variance[rows], self.used[rows] = value, variance, True
        self._prior_share[rows] = 0.0
