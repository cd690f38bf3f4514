"""A fixed number of bins of time, which widen as a log goes on."""

import math

import numpy as np
from numpy.typing import NDArray

from lbekf_ros.arrays import Floats

_NARROWEST_S = 0.5


class TimeBins:
    """When a time is past the last bin, neighbours merge in every array that was made here.

    Args:
        count: an even number.

    Attributes:
        width_s: a whole number of steps.
        used: how many bins the log has reached.
    """

    def __init__(self, count: int, rate_hz: float) -> None:
        self._count, self._step_s = count, 1 / rate_hz
        self.width_s, self.used = math.ceil(_NARROWEST_S * rate_hz) / rate_hz, 0
        self._arrays: list[tuple[NDArray[np.float32], np.ufunc]] = []

    def array(self, rows: int, merge: np.ufunc) -> NDArray[np.float32]:
        """An empty array, (rows, bins). `merge` is `np.add`, `np.fmin` or `np.fmax`."""
        self._arrays.append((np.full((rows, self._count), _empty(merge), np.float32), merge))
        return self._arrays[-1][0]

    def reach(self, time: float) -> int:
        """The bin of a step's time, which is the latest so far."""
        while (number := int((time + self._step_s / 2) / self.width_s)) >= self._count:
            self.width_s, half = 2 * self.width_s, self._count // 2
            for array, merge in self._arrays:
                array[:, :half] = merge(array[:, ::2], array[:, 1::2])
                array[:, half:] = _empty(merge)
        self.used = number + 1
        return number

    def clear(self, rows: NDArray[np.intp]) -> None:
        """Empty these rows of every array."""
        for array, merge in self._arrays:
            array[rows] = _empty(merge)

    @property
    def edges(self) -> Floats:
        """Of the bins that are used."""
        return self.width_s * np.arange(self.used + 1, dtype=float)


def _empty(merge: np.ufunc) -> float:
    """The value that changes nothing in such a merge."""
    return 0.0 if merge is np.add else math.nan
