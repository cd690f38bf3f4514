"""Errors that last from one reading to the next, as states of the filter.

Each is a Gauss-Markov process of variance v, with the correlation φ since its last reading:

    b′ = φ b + w,      var(w) = (1 − φ²) v

When v rises, as from RTK fixed to float, the difference is a new error. When it falls, the old
error keeps only that share.

v cannot be read from residuals, since the estimate follows a lasting error. But the filter's
estimates b, of variance P, have E[b²] = v − P. So v is learned by MacKay's rule,
v = Σ b² / Σ (1 − P / v), to which an error adds only as much as the readings have told of it.
That is done for all errors of a kind together, and for each one beside them.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, clipped
from lbekf_ros.fleet.tracking.learning.calibration import Calibration

# Errors that are alike on several links, or outlast the model's, go into the poses unseen. So the
# variance is taken to be this many times what shows.
UNSEEN = 2.0
WIDEST = 16.0  # of one error's v over its kind's. A larger one is a fault.
# Counts of independent errors: what the first v is worth, and what is remembered. First for the
# kind, and then for one error beside it.
_FIRST, _MEMORY = 3.0, 100.0
_OWN_FIRST, _OWN_MEMORY = 4.0, 10.0
_NOTICEABLY = 0.2  # a change in ln v that is applied


class LastingErrors:
    """One kind's. Each error has a *place*, and arrays are by that.

    Args:
        rows: (P, m), each place's rows of the calibration.
        in_hindsight: whether a newly learned v also holds for the past. That matters for errors
            that last long, and costs an inversion.
    """

    def __init__(self, calibration: Calibration, rows: Ints, in_hindsight: bool) -> None:
        self._calibration, self._rows, self._in_hindsight = calibration, rows, in_hindsight
        self._time = np.full(len(rows), -np.inf)  # of its last step
        self._news = np.zeros(len(rows))  # var(w) in that step
        self._variance, self._learned = np.ones((2, len(rows)))  # v then, and its learned factor
        # Learned factors on v: the kind's, and each error's on that.
        self._size, self._own_size = 1.0, np.ones(len(rows))
        # Both sums of MacKay's rule, over the errors that have gone.
        self._sums, self._own_sums = np.full(2, _FIRST), np.zeros((2, len(rows)))

    @property
    def _is_measured(self) -> bool:
        """Whether the kind's size rests on many errors."""
        return bool(self._sums[1] > _MEMORY / 4)

    def _restart(self, places: Ints) -> None:
        self._time[places], self._own_size[places], self._own_sums[:, places] = -np.inf, 1.0, 0.0

    def _renew(
        self, places: Ints, variance: Floats, learned: Floats, decay: Floats, now: float
    ) -> None:
        """One step of the process. `learned` is a factor in the `variance`."""
        rows, calibration, learned = self._rows[places], self._calibration, learned + 1e-30
        new = self._time[places] == -np.inf
        self._learned[places[new]] = learned[new]
        # A change of that factor says that v was misjudged, and not that the error has changed.
        ratio = clipped(learned / self._learned[places], 1 / 4, 4)
        if np.abs(np.log(ratio)).max(initial=0.0) > _NOTICEABLY:
            if self._in_hindsight:
                held, revised = calibration.index[rows] >= 0, calibration.prior_variance[rows]
                calibration.reweigh(rows[held], (revised * ratio[:, None])[held])
            self._learned[places] *= ratio
            self._variance[places] *= ratio
        variance = variance * self._learned[places] / learned
        news = np.maximum((1 - decay**2) * variance, 1e-12)
        decay = decay * np.minimum(variance / self._variance[places], 1.0)
        kept = decay**2 * calibration.prior_variance[rows[:, 0]]
        news = np.maximum(variance - kept, news)
        calibration.renew(rows, decay, news, kept + news)
        self._time[places], self._news[places], self._variance[places] = now, news, variance + 1e-30

    def _learn_sizes(self, places: Ints, unit: Floats | float, size: float, decay: Floats) -> None:
        """Take in these errors, whose v would be `unit` if nothing had been learned.

        `size` is the kind's factor as it is applied.
        """
        calibration, rows = self._calibration, self._rows[places]
        variance, unit = calibration.prior_variance[rows[:, 0]] + 1e-30, unit + 1e-30
        told = clipped(1 - calibration.variance[rows] / variance[:, None], 0.0, 1.0).sum(axis=1)
        squares = np.square(calibration.value[rows] - calibration.declared[rows]).sum(axis=1)
        terms = np.array([UNSEEN * squares / unit, told]) * (self._time[places] > -np.inf)
        gone, present = terms * (1 - decay**2), terms * decay**2
        own = self._own_sums[:, places] * np.exp((decay**2 - 1) / _OWN_MEMORY) + gone
        self._own_sums[:, places], (squares, told) = own, own + present
        own_size = np.minimum((_OWN_FIRST + squares / size) / (_OWN_FIRST + told), WIDEST)
        # An error whose v is larger than the kind's says less of that.
        weights = np.minimum(size * unit / variance, 1 / own_size)
        gone, present = (np.array([weights @ some[0], some[1].sum()]) for some in (gone, present))
        self._sums = self._sums * np.exp(-gone[1] / _MEMORY) + gone
        squares, told = self._sums + present
        self._size, self._own_size[places] = max(float(squares / told), 1e-6), own_size
