"""What every kind of measurement has in common."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.batch import Anchors, Batch
from lbekf_ros.estimation.effects import Effect, Terms
from lbekf_ros.estimation.motion import Model
from lbekf_ros.fleet.columns import row_keys
from lbekf_ros.fleet.file.sensors_section import Sensors
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.sensors.quantities import Quantity, Slope, Values

# Every subclass that has a `name`, in the order of definition.
KINDS: dict[str, type["Sensor"]] = {}
_NEAREST_M = 0.1  # A peer is taken to be at least this far, where a variance is divided by that.


class Sensor:
    """One kind of measurement: its model, correction, noise, effects, lasting error and words.

    A subclass with a `name` is thereby a kind of reading. It needs a field of that name in the
    fleet file's `Sensors`. The methods here suit a value in metres that needs no calibration.

    Attributes:
        columns: the names of its values in `Readings`, tables and CSV logs.
        ends: the names of the columns that say who is at each end. The first took the reading.
        batch_type: its measurement model, called with each end, the values and their variances.
        plural, unit: how warnings speak of its readings.
        needs_heading: whether its values depend on the first end's yaw. They are then not used
            until that is known, and help to find it.
        delay: the key of `calibration` that holds its delay. Kinds may share one, or have none.
        quantities: the calibration values that it brings, by key.
        slow_errors: the quantities that hold its lasting error as a state, one for each column.
        legs: if its value is a sum of distances from the first end, the sign of each. Every leg has
            errors of its own, which all readings with that leg share.
        arm_errors: those that correct its `arms`, forward and to the left.
    """

    name: ClassVar[str]
    columns: ClassVar[tuple[str, ...]]
    ends: ClassVar[tuple[str, ...]] = ("agent",)
    batch_type: ClassVar[Callable[..., Batch]]
    plural: ClassVar[str]
    unit: ClassVar[str] = "m"
    needs_heading: ClassVar[bool] = False
    delay: ClassVar[str | None] = None
    quantities: ClassVar[dict[str, Quantity]] = {}
    slow_errors: ClassVar[tuple[str, ...]] = ()
    legs: ClassVar[tuple[float, ...]] = ()
    arm_errors: ClassVar[tuple[str, ...]] = ()
    # Until its white noise has been measured, that may be so many times the declared sigma.
    unmeasured_sigmas: ClassVar[float] = 1.0
    # Where its lasting error is a state, each reading also errs by so many times that variance.
    quick_bias: ClassVar[float] = 0.0

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            KINDS[cls.name] = cls

    def __init__(self, sensors: Sensors, roster: Roster, model: Model, learn: bool) -> None:
        self.noise, self.roster, self.model = sensors.of(self.name), roster, model
        self._sensors, self._learn = sensors, learn

    # The model

    @classmethod
    def width(cls, model: Model) -> int:
        """How many of the `columns`, from the first, a motion model uses; 0 if it cannot."""
        return len(cls.columns)

    def ordered(self, radios: Ints) -> Ints:
        """The devices at each end, (M, E), in the order in which the model takes them."""
        return radios

    def arms(self, radios: Ints) -> Floats:
        """Where these devices sit on their robots, (M, 3)."""
        return np.zeros((len(radios), 3))

    def options(self, rows: Observations) -> dict[str, Any]:
        """Further arguments of `batch_type`."""
        return {}

    def batch(
        self,
        rows: Observations,
        agents: Ints,
        states: Floats,
        weight: Floats | None = None,
        effects: Sequence[Effect | Terms] = (),
    ) -> Batch:
        """The rows as a batch, with each end's index in `agents`, (M, E).

        Where that is -1, the end stands fixed at `states`, (M, E, size).
        """
        ends, offsets = [], []
        for end, index in enumerate(agents.T):
            offset = rows.offset[:, end]
            ends.append(Anchors(states[:, end], index) if np.count_nonzero(index < 0) else index)
            offsets.append(offset if np.count_nonzero(offset) else None)
        options = dict(zip(("offset_i", "offset_j"), offsets)) | self.options(rows)
        if len(ends) > 2:
            options["more_offsets"] = offsets[2:]
        return type(self).batch_type(
            *ends, rows.value, rows.variance, weight=weight, effects=effects, **options
        )

    def blank(self, slots: Ints) -> Observations:
        """Observations between these slots, (M, E), for their Jacobians alone."""
        return Observations.blank(slots, self.width(self.model), self.model.size)

    def impossible(self, rows: Observations, points: Floats) -> tuple[Mask, str] | None:
        """The rows that no place could give, and why, for anchors at these `points`, (S, d)."""
        return None

    # Calibration

    def corrected(self, value: Floats, radios: Ints, values: Values) -> Floats:
        """What calibrated sensors would have read."""
        return value

    def slopes(self, rows: Observations, distance: Floats, values: Values) -> list[Slope]:
        """How the corrected values depend on the calibration, at this level `distance`, (M,)."""
        return []

    # Noise

    def distance(self, value: Floats) -> Floats:
        """How far the peer is, (M,), as well as the values tell."""
        return np.asarray(np.linalg.norm(value, axis=1))

    def variance_by_pose(self, position: Floats, yaw: Floats, squared_distance: Floats) -> Floats:
        """The variance that values gain from their sensor's, in m² and in rad². All are (M, 1)."""
        return position

    def total_variance(
        self, rows: Observations, distance: Floats, more: Floats | float = 0.0
    ) -> Floats:
        """Each value's variance, (M, m), with that of the offsets, and `more` like it."""
        pose, squares = rows.offset_variance + more, np.maximum(distance, _NEAREST_M)[:, None] ** 2
        return rows.variance + self.variance_by_pose(pose[:, :1], pose[:, 1:], squares)

    def weights(self, distance: Floats, unaided_variance: Floats) -> Floats | float:
        """A share of each reading to use, for ends that moved without odometry by this variance."""
        return 1.0

    def redundant(self, rows: Observations) -> Mask | None:
        """See `Batch.redundant`."""
        return None

    # The lasting error

    def leg_keys(self, radios: Ints) -> Ints:
        """A key for each leg of these readings, (M, L). Without legs, one for the whole stream."""
        if len(self.legs) < 2:
            return row_keys(radios)[:, None]
        return np.column_stack([row_keys(radios[:, [0, k + 1]]) for k in range(len(self.legs))])

    def overlap(self, radios: Ints) -> Floats:
        """The correlation, (M, M), that these readings' errors have through the legs they share."""
        keys, signs = self.leg_keys(radios), np.array(self.legs or (1.0,))
        same = keys[:, None, :, None] == keys[:, None]
        return np.asarray(same @ signs @ signs / len(signs))

    @property
    def first_bias(self) -> float:
        """The variance of its lasting error, until that has been measured."""
        return self.noise.bias_sigma**2

    def stated_bias(self, variance: Floats, white: Floats, typical: float) -> tuple[Floats, Floats]:
        """For readings that state a `variance` and have shown a `white` one: two lasting errors.

        The first is the variance to expect in place of the kind's `typical` one. The second is
        what the reading's own statement adds to that.
        """
        return np.full(len(variance), typical), np.zeros(len(variance))

    def stream_bias(self, rows: Observations, usual: Floats, power: Floats, mean: Floats) -> Floats:
        """The lasting variance, for streams whose errors have had this `power` and `mean`."""
        return usual

    def bias_decay(self, seconds: Floats, metres: Floats, time_s: float) -> Floats:
        """−ln of the lasting error's correlation over this time, and this motion of its ends."""
        return seconds / time_s
