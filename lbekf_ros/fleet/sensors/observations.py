"""Observations: readings that are corrected, and referred to their robots' present states."""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.columns import Columns


@dataclass
class Observations(Columns):
    """M measurements of one kind, each with E ends. The first end took the reading."""

    stamp: Floats
    slots: Ints  # (M, E)
    radios: Ints  # (M, E), the device at each end
    reported: Floats  # (M, m)
    value: Floats  # the same, corrected by the calibration
    variance: Floats  # (M, m), of white noise and bias together
    bias: Floats  # (M,), the part of that variance which lasts from one reading to the next
    offset: Floats  # (M, E, size), the step from each end's present state to its sensor's then
    rate: Floats  # (M, E, size), how fast that step changes with the time of the reading
    ahead: (
        Floats  # (M, E), of an end whose velocity is in the filter: seconds from its state to then
    )
    level: Floats  # (M, E), in a planar fleet the height of each sensor; else zero
    offset_variance: Floats  # (M, 2), of the offsets: m² in all, and rad² on the first end's yaw
    stream: Ints  # its row in the monitor's record, in this step

    @classmethod
    def blank(cls, slots: Ints, width: int, size: int) -> "Observations":
        """Observations for their Jacobians alone, whose values do not matter."""
        zeros, ones = np.zeros(len(slots)), np.ones((len(slots), width))
        offset, rate = np.zeros((2, *slots.shape, size))
        level, variance = np.zeros(slots.shape), np.zeros((len(slots), 2))
        return cls(
            zeros,
            slots,
            slots,
            ones,
            ones,
            ones,
            zeros,
            offset,
            rate,
            level,
            level,
            variance,
            slots[:, 0],
        )

    @property
    def agent(self) -> Ints:
        """The slot that took each reading."""
        return self.slots[:, 0]

    @property
    def height(self) -> Floats:
        """Of the second sensor above the first, in a planar fleet; zero if there is one end."""
        return self.level[:, :2][:, -1] - self.level[:, 0]

    def any_end(self, chosen: Mask) -> Mask:
        """The rows with an end among the `chosen` slots."""
        return np.asarray(np.logical_or.reduce(chosen.take(self.slots.T)))

    def all_ends(self, chosen: Mask) -> Mask:
        """The rows with all their ends among the `chosen` slots."""
        return np.asarray(np.logical_and.reduce(chosen.take(self.slots.T)))

    def summed(self, by_slot: Floats) -> Floats:
        """For each row, the sum over its ends."""
        return np.asarray(np.add.reduce(by_slot.take(self.slots.T, axis=0)))
