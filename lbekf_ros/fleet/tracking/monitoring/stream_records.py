"""What the monitor is told of each reading, and what it keeps of each stream."""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.columns import Columns, row_keys


@dataclass
class Residuals(Columns):
    """How M readings fared in an update."""

    stream: Ints
    innovation: Floats  # (M, m), measured minus expected, before the update
    remaining: Floats  # (M, m), after it
    error: Floats  # (M, m), the same with the receiver's slow error, if that is a state, added back
    spread: Floats  # (M, m), the variance of the expected value
    pose_spread: Floats  # (M,), the same without that slow error
    white: Floats  # (M, m)
    slope: Floats  # (M, E, m, d), of the expected value by each end's position
    in_state: Mask  # whether the stream's bias is a state, and so part of `spread`
    accepted: Mask
    renewed: Mask  # whether its bias changes, which a link's does not between parked robots


@dataclass
class Record(Columns):
    """K streams."""

    key: Ints
    radios: Ints  # (K, E)
    slots: Ints  # (K, E), their owners
    seen: Floats  # when it was last in an update
    interval: Floats  # its usual time between updates
    readings: Floats  # how many its white noise has been learned from
    age: Floats  # seconds that `power` has been learned from
    white: Floats  # the variance of its white noise, as measured
    quiet: Floats  # the same, as the smallest third of its changes show it; or zero
    change: Floats  # (K, m), of the residual between its last two accepted readings
    remaining: Floats  # (K, m), the residual that the last of them left
    error: Floats  # (K, m), of its last reading
    confirmed_error: Floats  # (K, m), the part of that which the reading before had too
    mean: Floats  # (K, m), of recent errors
    mean_variance: Floats  # what white noise alone gives that mean
    usual_bias: Floats  # the variance of the bias that it is expected to have
    stated_bias: Floats  # the part of that which is its own, and not the kind's
    power: Floats  # the variance of its bias, as measured
    pooled: Mask  # whether that counts towards the kind's
    excess: Floats  # the variance of a bias beyond the usual
    innovation: Floats  # (K, m), of its last reading
    tolerance: Floats  # (K, m), the variance that it was expected to have
    slope: Floats  # (K, E, m, d)
    missed: Mask  # whether it was beyond that
    repeated: Mask  # and the one before was too, in the same way
    refusals: Floats  # the recent share of readings refused
    biased: Mask
    biased_for: Floats  # seconds
    erratic: Mask

    @staticmethod
    def blank(
        radios: Ints, slots: Ints, width: int, dimension: int, white: float, bias: float
    ) -> "Record":
        """New streams of `width` numbers a reading, which start from these typical variances."""
        count, ends = radios.shape

        def full(value: float, *shape: int) -> Floats:
            return np.full((count, *shape), float(value))

        def no() -> Mask:
            return np.zeros(count, dtype=bool)

        return Record(
            key=row_keys(radios),
            radios=radios,
            slots=slots,
            seen=full(-np.inf),
            interval=full(0),
            readings=full(0),
            age=full(0),
            white=full(white),
            quiet=full(white),
            change=full(np.nan, width),
            remaining=full(np.nan, width),
            error=full(0, width),
            confirmed_error=full(0, width),
            mean=full(0, width),
            mean_variance=full(0),
            usual_bias=full(bias),
            stated_bias=full(0),
            power=full(bias),
            pooled=no(),
            excess=full(0),
            innovation=full(0, width),
            tolerance=full(1, width),
            slope=full(0, ends, width, dimension),
            missed=no(),
            repeated=no(),
            refusals=full(0),
            biased=no(),
            biased_for=full(0),
            erratic=no(),
        )
