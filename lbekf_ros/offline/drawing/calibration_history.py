"""The learned values over time, thinned to a bounded size."""

import math
from collections.abc import Sequence

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.reports import Learned

_MOST_SAMPLES = 400


class CalibrationHistory:
    """A sample each second at first. The period doubles whenever the samples outgrow their bound.

    Attributes:
        latest: the last of each value, by quantity and owner.
    """

    def __init__(self) -> None:
        self.latest: dict[tuple[str, str], Learned] = {}
        self._columns: dict[tuple[str, str], int] = {}
        self._samples: list[tuple[float, Floats]] = []  # time, and rows of column, value and sigma
        self._period, self._last = 1.0, -math.inf

    def is_due(self, time: float) -> bool:
        """Whether a sample is wanted at this time."""
        return time - self._last >= self._period - 1e-3

    def add(self, time: float, learned: Sequence[Learned]) -> None:
        """Take a sample."""
        if len(self._samples) >= _MOST_SAMPLES:
            self._samples, self._period = self._samples[::2], 2 * self._period
        rows = []
        for one in learned:
            self.latest[name := (one.quantity, one.of)] = one
            rows.append((self._columns.setdefault(name, len(self._columns)), one.value, one.sigma))
        self._samples.append((time, np.reshape(rows, (-1, 3))))
        self._last = time

    def arrays(self) -> tuple[Floats, Floats, Floats]:
        """Times (T,), and values and sigmas (T, K) in the order of `latest`, NaN where absent."""
        table = np.full((2, len(self._samples), len(self._columns)), np.nan)
        for number, (_, rows) in enumerate(self._samples):
            table[:, number][:, rows[:, 0].astype(int)] = rows[:, 1:].T
        return np.array([time for time, _ in self._samples]), table[0], table[1]
