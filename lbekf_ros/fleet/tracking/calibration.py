"""The sensors' calibration as parameters of the filter: which are learned, and their values.

A *quantity* is a key of the fleet file's `calibration` section, and an *owner* is the robot or
radio that one of its values belongs to; the fleet as a whole is owner 0. Readings are corrected by
the present values before anything else sees them, so an `Effect` carries only a slope. A
receiver's slow error alone is left in its fixes, but for the part that is declared.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.effects import Effect
from lbekf_ros.estimation.filter import FleetFilter
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.calibration_section import DEFAULTS, INDIVIDUAL
from lbekf_ros.fleet.kinds import QUANTITIES
from lbekf_ros.fleet.sensors.links import Range
from lbekf_ros.fleet.sensors.own_pose import Gps, Heading, Height
from lbekf_ros.fleet.sensors.quantities import Quantity, Slope
from lbekf_ros.fleet.sensors.sensor import Sensor

RECEIVER_ERRORS = Gps.slow_errors
ANCHOR_ERRORS = ("anchor_east_m", "anchor_north_m")
OF_RANGES = tuple(Range.quantities)
DELAYS = tuple(name for name in DEFAULTS if name.endswith("_delay_s"))
# The filter holds true over reported for these, in which odometry is linear.
INVERTED = ("distance_scale", "turn_scale")
# It holds the logarithms of these. A larger fleet with other scales would give the same readings,
# and only in logarithms is that the same change whatever their present values. Below the
# second number, the logarithm gives way to a straight line (arsinh), so a scale can change sign.
_LOGARITHMIC, _LINEAR_SCALE = ("range_scale", "distance_scale"), 0.2
# What every robot has, in the order in which a growing fleet keeps them.
_OF_EVERY_ROBOT = (
    "radio_offset_m",
    "distance_scale",
    "turn_scale",
    "gyro_bias_rad_s",
    "odometry_delay_s",
)
_RESERVED_SHARE = 0.1  # of `max_parameters`, for the fleet's own values, receivers and compasses
_COARSE_RANGE_M, _COARSE_ODOMETRY = 1.0, 0.2  # sigmas; the second in metres over one second
_WANDER_PERIOD_S = 2.0
_PUSH_MEMORY_S, _PUSHED_SIGMAS = 10.0, 3.0


def worth_learning(fleet: Fleet) -> list[str]:
    """The quantities that this fleet learns, wherever their sigma is not zero."""
    if not fleet.filter.learn:
        return []
    roster, heading = fleet.roster, YAW in MODELS[fleet.model]
    names = [name for name in DEFAULTS if name not in INDIVIDUAL or name in ANCHOR_ERRORS]
    # A border costs the fleet's size times its width squared, so it must stay narrow at scale.
    expected = ~roster.optional  # spares get parameters while there is room
    room = fleet.filter.max_parameters * (1 - _RESERVED_SHARE)
    if 3 * expected.sum() <= room:
        names += [*RECEIVER_ERRORS, Heading.offset, Height.offset]
        driven = (expected & (roster.motion == "odometry")).sum()
        for name in _OF_EVERY_ROBOT:
            if heading or name not in ("turn_scale", "gyro_bias_rad_s"):
                room -= expected.sum() if name == "radio_offset_m" else driven
                names += [name] * bool(room >= 0)
    # Against coarse sensors the usual errors do not matter, and their estimates are biased by more:
    # the ranges' by which pairs happen to be in reach, and the others' by odometry's own noise.
    coarse = OF_RANGES * (fleet.sensors.range.sigma > _COARSE_RANGE_M)
    if fleet.sensors.odometry.sigma_m_per_root_s > _COARSE_ODOMETRY:
        coarse += ("distance_scale", *DELAYS)
    return [name for name in names if name not in coarse or getattr(fleet.calibration, name).sigma]


class Calibration:
    """One row for each quantity and owner. A value enters the filter when it is first needed."""

    def __init__(self, fleet: Fleet, filter_: FleetFilter) -> None:
        self._fleet, self._filter, self.learned = fleet, filter_, worth_learning(fleet)
        roster, section = fleet.roster, fleet.calibration
        self.rows: dict[str, Ints] = {}  # by quantity, each owner's row
        columns, total = [], 0
        for name, default in DEFAULTS.items():
            count = len(roster.owner) if name in INDIVIDUAL else 1
            self.rows[name], total = np.arange(total, total + count), total + count
            prior = np.tile(np.array(getattr(section, name).over(default), float), (count, 1))
            for entry in section.each if name in INDIVIDUAL else ():
                given = np.array(getattr(entry, name), dtype=float)
                if not np.isnan(given).all():
                    owners = roster.select_devices(entry.of)
                    if name == "radio_offset_m":  # a robot's entry holds for all its radios
                        owners = np.union1d(owners, np.flatnonzero(np.isin(roster.owner, owners)))
                    else:
                        owners = roster.owner[owners]
                    prior[owners] = np.where(np.isnan(given), prior[owners], given)
            if name == "height_offset_m":  # a declared height is no sensor, and has no offset
                prior[np.flatnonzero(np.isfinite(roster.height))] = 0.0
            if name in INVERTED:
                prior = np.column_stack([1 / prior[:, 0], prior[:, 1] / prior[:, 0] ** 2])
            wander = QUANTITIES.get(name, Quantity()).hourly_sigma
            columns.append(np.column_stack([prior, np.full(count, wander)]))
        self.declared, sigma, self._wander = np.concatenate(columns).T.copy()
        self.declared_variance = sigma**2  # NaN for a receiver that has none of its own
        self.value, self.variance = self.declared.copy(), np.nan_to_num(self.declared_variance)
        self._left_in, self._logarithmic = np.zeros((2, total), dtype=bool)
        self._left_in[self.rows_of(RECEIVER_ERRORS)] = True
        self._logarithmic[self.rows_of(_LOGARITHMIC)] = True
        self.index: Ints = np.full(total, -1)  # each row's parameter in the filter
        self.used = np.zeros(total, dtype=bool)  # whether it has ever had one
        self.held: Ints = np.zeros(0, dtype=np.intp)  # the reverse
        self.stationary = np.zeros(total)  # for what has no declared sigma: its prior variance
        self._drifted = np.full(total, -np.inf)  # the time of a receiver's last fix
        self._news = np.zeros(total)  # and the variance that it gained then
        self._receivers = np.ones((len(roster), 2))  # by slot, its variance then, and the typical
        # The sum of its recent corrections, and the variance that chance gives that sum.
        self._pushed, self._expected = np.zeros((2, total))
        self._wandered = -np.inf
        self.resting: tuple[str, ...] = ()  # quantities that are not learned just now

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

    def units(self, rows: Ints) -> Floats:
        """The slopes of these values by their parameters in the filter."""
        return np.where(self._logarithmic[rows], np.hypot(self.value[rows], _LINEAR_SCALE), 1.0)

    def _as_parameters(self, rows: Ints, values: Floats) -> Floats:
        return np.where(self._logarithmic[rows], np.arcsinh(values / _LINEAR_SCALE), values)

    def effect(self, rows: Ints, slope: Floats, on: str = "value") -> Effect:
        """For M readings or steps that have this `slope` by the values in `rows`."""
        at = self.applied(rows)
        if np.count_nonzero(self._logarithmic[rows]):
            slope, at = (slope.T * self.units(rows)).T, self._as_parameters(rows, at)
        return Effect(self.index[rows], slope, at, on)

    def slow_errors(self, sensor: Sensor, slots: Ints) -> Ints:
        """The rows of these robots' slow errors, (M, m)."""
        names = sensor.slow_errors[: sensor.width(sensor.model)]
        return np.column_stack([self.rows[name][slots] for name in names])

    def set_scale_observable(self, observable: bool) -> None:
        """Note whether there is anything but ranges to measure length by: odometry, anchors, fixes.

        Without, the range scale would drift to wherever the fleet seems to move least.
        """
        self.resting = () if observable else ("range_scale",)

    def is_learned(self, name: str, owner: int) -> bool:
        """Whether this owner's value of a quantity, or else the fleet's, is open to learning."""
        row = self.rows[name][owner if name in INDIVIDUAL else 0]
        return name in self.learned and bool(self.declared_variance[row] != 0)

    def effects(self, *slopes: Slope) -> list[Effect]:
        """The slopes whose quantity is learned, as effects of the filter's parameters."""
        effects = []
        for name, owners, slope, on in slopes:
            if name not in self.learned or name in self.resting:
                continue
            rows = self.rows[name][owners]
            if (index := self.index[rows]).min() < 0 and self.variance[rows].any():
                needed = np.asarray(np.reshape(slope, (len(slope), -1)).any(axis=1))
                index = self.parameters(np.broadcast_to(rows, needed.shape), needed)
            if index.max() >= 0:
                effects.append(self.effect(rows, slope, on))
        return effects

    def parameters(self, rows: Ints, needed: Mask) -> Ints:
        """Each row's parameter in the filter, or -1. The `needed` ones enter it if they can."""
        for name in self.resting:
            needed = needed & (rows != self.rows[name][0])
        self._enter(np.unique(rows[needed & ~self._left_in[rows]]))
        return np.asarray(self.index[rows])

    def _enter(self, rows: Ints) -> None:
        rows = rows[(self.index[rows] < 0) & (self.variance[rows] > 0)]
        if len(rows := rows[: self._fleet.filter.max_parameters - len(self.held)]):
            self.index[rows] = self._filter.add_parameters(
                self._as_parameters(rows, self.value[rows]),
                self.variance[rows] / self.units(rows) ** 2,
            )
            self.held, self.used[rows] = np.concatenate([self.held, rows]), True

    def refresh(self) -> None:
        """Take the values over from the filter, after an update."""
        held, value, variance = self.held, self.value[self.held], self.variance[self.held]
        variance /= self.units(held) ** 2
        self._copy()
        self._pushed[held] += self.value[held] - value
        self._expected[held] += variance * self.units(held) ** 2 - self.variance[held]

    def _copy(self) -> None:
        if len(rows := self.held):
            values, scales = np.array(self._filter.parameters), self._logarithmic[rows]
            values[scales] = _LINEAR_SCALE * np.sinh(values[scales])
            self.value[rows] = values
            variances = self._filter.parameter_covariance.diagonal()
            self.variance[rows] = variances * self.units(rows) ** 2

    def _drift(
        self, rows: Ints, variance: Floats, decay: Floats | float = 1.0, to: Floats | None = None
    ) -> None:
        if (held := self.index[rows] >= 0).any():
            decay = np.broadcast_to(decay, rows.shape)
            to = self._as_parameters(rows, self.declared[rows] if to is None else to)
            which, variance = self.index[rows[held]], variance / self.units(rows) ** 2
            self._filter.drift_parameters(which, variance[held], decay[held], to[held])
            self._copy()

    def wander(self, contested: bool, now: float) -> None:
        """Let the values wander, so that none is ever beyond correction. Done now and then.

        A value that the readings keep pushing one way is further off than its sigma allowed. It
        is loosened in proportion to how far it has come, which gives its prior a heavy tail; but
        not while the estimate is `contested`, when it would only hide the contradiction.
        """
        if (elapsed := min(now - self._wandered, 3600.0)) < _WANDER_PERIOD_S:
            return
        first, self._wandered = self._wandered == -np.inf, now
        rows = self.held[self._wander[self.held] > 0]
        variance, growth = self.variance[rows], self._wander[rows] ** 2 * elapsed / 3600
        # An unobservable value stops growing at its declared variance, or an hour's wander.
        growth *= variance < np.maximum(self.declared_variance[rows], self._wander[rows] ** 2)
        pushed = self._pushed[rows] ** 2 > _PUSHED_SIGMAS**2 * self._expected[rows] + 1e-12
        strayed = np.square((self.value - self.declared)[rows] / 3) - variance
        # A value that is still little known remembers all its corrections. If those are one-sided,
        # its sigma is doubled.
        slow = variance > self.declared_variance[rows] / 4
        strayed = np.maximum(strayed, 3 * variance * slow)
        growth = np.where(pushed & (not contested), np.maximum(strayed, growth), growth)
        memory = np.exp(-elapsed / _PUSH_MEMORY_S * ~slow) * ~pushed
        self._pushed[rows] *= memory
        self._expected[rows] *= memory**2
        if not first and (moving := growth > 0).any():
            self._drift(rows[moving], growth[moving])

    def follow_receivers(
        self, slots: Ints, variance: Floats, typical: float, time_s: float, now: float
    ) -> None:
        """Bring receivers' slow errors up to `now`, and into the filter if there is room.

        Each is a Gauss-Markov process of this `variance` and time constant. When the variance
        rises, as from RTK fixed to float, the difference is a new error. When it falls, the old
        error keeps only that share, unless just the `typical` receiver's was overestimated.
        """
        if RECEIVER_ERRORS[0] not in self.learned:
            return
        dimension = self._filter.model.dimension
        rows = np.column_stack([self.rows[name][slots] for name in RECEIVER_ERRORS[:dimension]])
        old, (target, was_typical) = self.index[rows[:, 0]] >= 0, self._receivers[slots].T
        shrunk = variance / target * np.maximum(was_typical / max(typical, 1e-30), 1.0)
        decay = np.exp((self._drifted[rows[:, 0]] - now) / time_s)
        news = np.maximum((1 - decay**2) * variance, 1e-12)
        decay *= np.minimum(shrunk, 1.0)
        kept = decay**2 * self.stationary[rows[:, 0]]
        news = np.maximum(variance - kept, news)
        self._receivers[slots] = np.column_stack([variance + 1e-30, np.full(len(slots), typical)])
        self._drift(rows[old].ravel(), news[old].repeat(dimension), decay[old].repeat(dimension))
        room = (self._fleet.filter.max_parameters - len(self.held)) // dimension
        new = np.flatnonzero(~old & (variance > 0))[:room]
        self.value[rows[new]] = self.declared[rows[new]]
        self.variance[rows[new]] = variance[new, None]
        self._enter(rows[new].ravel())
        self.stationary[rows], self._drifted[rows] = (kept + news)[:, None], now
        self._news[rows] = news[:, None]

    def surprise(self, name: str) -> Floats:
        """By owner, how many declared sigmas each value has been learned to be off."""
        rows = self.rows[name]
        return np.asarray(
            (self.value - self.declared)[rows] / np.sqrt(self.declared_variance[rows] + 1e-30)
        )

    def is_implausible(self) -> bool:
        """Whether the fleet's range scale and offset are beyond those of any usual radio."""
        return bool(self.surprise("range_scale") ** 2 + self.surprise("range_offset_m") ** 2 > 16)

    def anchor_errors(self) -> tuple[Floats, Floats]:
        """By slot, how far it stands from its `position`, and the learned part of that: (S, 2)."""
        count = len(self._fleet.roster)
        rows = np.column_stack([self.rows[name][:count] for name in ANCHOR_ERRORS])
        return self.value[rows], self.value[rows] - self.declared[rows]

    def receiver_errors(self, slots: Ints) -> Floats:
        """These receivers' estimated slow errors, beyond what is declared for them, (M, d)."""
        names = RECEIVER_ERRORS[: self._filter.model.dimension]
        rows = np.column_stack([self.rows[name][slots] for name in names])
        return np.asarray(self.value[rows] - self.declared[rows])

    def receiver_drift(self, slots: Ints) -> Floats:
        """The variance that these receivers' slow errors gained between their last two fixes."""
        rows = self.rows[RECEIVER_ERRORS[0]][slots]
        return np.asarray(self._news[rows] * (self.index[rows] >= 0))

    def widen(self, name: str, owners: Ints, variance: Floats | float) -> None:
        """Add to the variance of values that may have jumped, unless they are fixed."""
        rows = self.rows[name][owners]
        added = variance * (self.declared_variance[rows] != 0)
        self.variance[rows] += added * (self.index[rows] < 0)
        self.stationary[rows] = np.where(
            self.used[rows], self.stationary[rows], self.variance[rows]
        )
        self._drift(rows, added)

    def discount(self, names: tuple[str, ...], factor: float) -> None:
        """Multiply variances by `factor`, up to the declared ones: their readings were noisier."""
        rows = self.rows_of(names)
        rows = rows[self.index[rows] >= 0]
        added = np.minimum(factor * self.variance[rows], self.declared_variance[rows])
        self._drift(rows, np.maximum(added - self.variance[rows], 0.0))

    def restart(self, names: tuple[str, ...], owners: Ints, sign: Floats | float = 1.0) -> None:
        """Start these owners' values afresh, at `sign` times the declared ones."""
        rows = self.rows_of(names, owners)
        receiver = np.where(np.isfinite(self._drifted[rows]), self.stationary[rows], 1e-8)
        variance = self.declared_variance[rows]
        variance = np.where(np.isnan(variance), receiver * self.used[rows], variance)
        self.value[rows], self.variance[rows] = sign * self.declared[rows], variance
        self._drift(rows, variance, 0.0, self.value[rows])

    def release(self, slots: Ints) -> None:
        """Take the values of robots that leave out of the filter. They are kept for a return."""
        owners = np.flatnonzero(np.isin(self._fleet.roster.owner, slots))
        rows = self.rows_of(INDIVIDUAL, owners)
        if len(rows := rows[self.index[rows] >= 0]):
            self._filter.remove_parameters(self.index[rows])
            self.held, self.index[rows] = np.delete(self.held, self.index[rows]), -1
            self.index[self.held] = np.arange(len(self.held))

    def restore(self, rows: Ints, value: Floats, variance: Floats) -> None:
        """Start from saved values, before any has entered the filter."""
        self.value[rows], self.variance[rows], self.used[rows] = value, variance, True
