"""The learned values over time, thinned to a bounded size."""

import math
from collections.abc import Sequence

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.reports import Learned
from lbekf_ros.offline.scoring.thinned_series import ThinnedSeries

_MOST_SAMPLES = 400


class CalibrationHistory:
    """A sample each second at first. The period doubles whenever the samples outgrow their bound.

    Attributes:
        latest: the last of each value, by quantity and owner.
    """

    def __init__(self) -> None:
        self.latest: dict[tuple[str, str], Learned] = {}
        self._columns: dict[tuple[str, str], int] = {}
        # A sample is a time, and a row of (column, value, sigma) for each learned value.
        self._series = ThinnedSeries[tuple[float, Floats]](_MOST_SAMPLES)
        self._last_time = -math.inf

    def is_due(self, time: float) -> bool:
        """Whether a sample is wanted at this time."""
        period_s = self._series.stride
        return time - self._last_time >= period_s - 1e-3

    def add(self, time: float, learned: Sequence[Learned]) -> None:
        """Take a sample."""
        rows = []
        for one in learned:
            key = one.quantity, one.of
            self.latest[key] = one
            column = self._columns.setdefault(key, len(self._columns))
            rows.append((column, one.value, one.sigma))
        self._series.append((time, np.reshape(rows, (-1, 3))))
        self._last_time = time

    def arrays(self) -> tuple[Floats, Floats, Floats]:
        """Times (T,), and values and sigmas (T, K) in the order of `latest`, NaN where absent."""
        samples = self._series.samples
        values = np.full((len(samples), len(self._columns)), np.nan)
        sigmas = values.copy()
        for number, (_, rows) in enumerate(samples):
            columns = rows[:, 0].astype(int)
            values[number, columns] = rows[:, 1]
            sigmas[number, columns] = rows[:, 2]
        return np.array([time for time, _ in samples]), values, sigmas
