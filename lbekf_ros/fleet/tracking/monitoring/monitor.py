"""The monitor stage: what each update shows of every sensor and odometry. It moves no robot."""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, clipped
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.kinds import YAW_KINDS
from lbekf_ros.fleet.tracking.monitoring.sensor_noise import Streams
from lbekf_ros.fleet.tracking.monitoring.stream_records import Residuals

_MEMORY = 0.8  # of the earlier corrections, from one update to the next
_RATE = 0.1  # of the noise factor's logarithm, for each unit of correlation
_TOLERATED = 0.2  # correlation, so that chance does not raise the noise
_LARGEST_FACTOR, _LARGEST_RECEIVER_FACTOR = 1e5, 100.0
_FIT_S, _FIT_READINGS = 2.0, 5.0  # the least that the variance factor is averaged over
_RELIABLE_FACTOR, _SLIPPING_FACTOR = 5.0**2, 10.0**2  # in declared sigmas, squared


@dataclass
class Outcome:
    """What one update did."""

    residuals: dict[str, Residuals]  # by kind
    slots: Ints  # the K members that had readings of their own
    correction: Floats  # (K, size), to their states
    before: Floats  # (K, size), their variances
    after: Floats


class Monitor:
    """A `Streams` for each kind of reading, and a noise factor for each robot's odometry.

    Where the odometry's noise is as declared, successive corrections to a robot are independent.
    Where it is larger, the filter lags, and they point the same way. Their correlation u is the
    gradient of the likelihood by that noise, so the factor q follows

        log q += rate (u − tolerated).

    One biased link does not raise it: the estimate settles between its links, and stays there.
    """

    def __init__(self, fleet: Fleet) -> None:
        self._model, self._learn, count = MODELS[fleet.model], fleet.filter.learn, len(fleet.roster)
        self.streams = {
            kind: Streams(one, fleet.filter) for kind, one in fleet.measurements.items()
        }
        # These are by slot. The factors are on the variance in position and in yaw.
        self.odometry_factor: Floats = np.ones((count, 2))
        self.usual_factor: Floats = np.ones((count, 2))  # their geometric means so far
        self.receiver_factor: Floats = np.ones(count)  # on the variance of its slow error
        # The a-posteriori variance factor: how much worse than expected its readings fit lately.
        self.variance_factor: Floats = np.ones(count)
        self._fitted = np.full(count, -np.inf)
        self._settled = np.zeros(count)  # its position's variance after its last accepted reading
        self._grown = np.zeros(count)  # and what that had gained since the one before
        self._updates = np.zeros(count)
        self._trend = np.zeros((count, self._model.size))  # of its corrections, at unit variance
        # Takes the mean over the position's axes, and beside it the yaw.
        position = self._model.filled(position=1 / self._model.dimension)
        self._pooling = np.column_stack([position, self._model.filled(yaw=1.0)])

    def record(
        self,
        outcome: Outcome,
        follows_odometry: Mask,
        receiver_drift: Floats,
        is_corroborated: bool,
        now: float,
    ) -> None:
        """Take in an update.

        Args:
            follows_odometry: by slot, who was moved by odometry along a heading.
            receiver_drift: for a robot that has nothing but fixes, the variance by which its
                receiver's slow error can have moved since the last one; else zero.
            is_corroborated: whether the estimate is corroborated, and not contested.
        """
        for kind, residuals in outcome.residuals.items():
            self.streams[kind].learn(residuals, is_corroborated, now)
        if self._learn:
            self._weigh_fit(outcome, now)
        dimension, slots = self._model.dimension, outcome.slots
        before = outcome.before[:, :dimension].max(axis=1)
        share = self.odometry_share(slots, before, receiver_drift[slots])
        self._grown[slots] = np.abs(before - self._settled[slots])
        self._settled[slots] = outcome.after[:, :dimension].max(axis=1)
        if not (self._learn and (chosen := follows_odometry[slots]).any()):
            return
        slots, share = slots[chosen], share[chosen, None]
        sigma = np.sqrt(np.maximum((outcome.before - outcome.after)[chosen], 1e-18))
        correction = clipped(outcome.correction[chosen] / sigma, -3.0, 3.0)
        products = correction * self._trend[slots]
        self._trend[slots] = _MEMORY * self._trend[slots] + np.sqrt(1 - _MEMORY**2) * correction
        correlation = clipped(products @ self._pooling, -1.5, 8.0)
        self._scale(slots, _RATE * (share * correlation - _TOLERATED))
        growth = np.exp(_RATE * ((1 - share) * correlation - _TOLERATED)[:, 0])
        self.receiver_factor[slots] = clipped(
            self.receiver_factor[slots] * growth, 1.0, _LARGEST_RECEIVER_FACTOR
        )
        self._updates[slots] += 1
        ratio = self.odometry_factor[slots] / self.usual_factor[slots]
        self.usual_factor[slots] *= ratio ** (1 / self._updates[slots, None])

    def _weigh_fit(self, outcome: Outcome, now: float) -> None:
        """Average each robot's normalized squared innovations, over a time and a least count."""
        count = len(self.variance_factor)
        squares, readings = np.zeros((2, count))
        for kind, residuals in outcome.residuals.items():
            streams, rows = self.streams[kind], residuals.stream[residuals.accepted]
            record = streams.record
            if kind not in YAW_KINDS:
                square = (record.innovation[rows] ** 2 / record.tolerance[rows]).sum(axis=1)
                square, ends = np.minimum(square / streams.width, 9.0), record.slots[rows]
                squares += np.bincount(ends.ravel(), square.repeat(ends.shape[1]), count)
                readings += np.bincount(ends.ravel(), minlength=count)
        slots = np.flatnonzero(readings)
        gain = np.minimum((now - self._fitted[slots]) / _FIT_S, readings[slots] / _FIT_READINGS)
        change = squares[slots] / readings[slots] - self.variance_factor[slots]
        self.variance_factor[slots] += np.minimum(gain, 0.5) * change
        self._fitted[slots] = now

    def odometry_share(
        self, slots: Ints, variance: Floats, receiver_drift: Floats, most: Floats | float = np.inf
    ) -> Floats:
        """Of a disagreement between odometry and one receiver, the part that is the odometry's.

        It goes by how far each could have moved since they last agreed: the robot by the growth of
        its position's `variance`, up to `most`, and the receiver's slow error by `receiver_drift`.
        """
        grown = np.maximum(np.abs(variance - self._settled[slots]), self._grown[slots]) + 1e-12
        grown = np.minimum(grown, most)
        return np.asarray(grown / (grown + receiver_drift))

    def _scale(self, slots: Ints, logarithm: Floats) -> None:
        factor = self.odometry_factor[slots] * np.exp(logarithm)
        self.odometry_factor[slots] = clipped(factor, 1.0, _LARGEST_FACTOR)

    @property
    def slipping(self) -> Mask:
        """By slot, whose odometry is far from telling where it goes."""
        return self.odometry_factor[:, 0] > _SLIPPING_FACTOR

    @property
    def unreliable(self) -> Mask:
        """By slot, whose odometry is clearly noisier than declared."""
        return self.odometry_factor[:, 0] > _RELIABLE_FACTOR

    def restart_yaw_noise(self, slots: Ints) -> None:
        """For robots that have new headings."""
        self.odometry_factor[slots, 1], self._trend[slots] = 1.0, 0.0

    def explain(self, slots: Ints, slipped: Ints | None, only: str | None) -> None:
        """See `changes.Explain`."""
        if self._learn and slipped is not None:
            self._scale(slipped, np.array([1.0, 0.0]))
        for kind, streams in self.streams.items():
            if kind == only if only else kind not in YAW_KINDS:
                streams.clear_misses(slots)

    def forget(self, slots: Ints) -> None:
        """Drop the residuals of robots that have been put somewhere new, or nowhere."""
        self._trend[slots], self.variance_factor[slots] = 0.0, 1.0
        for streams in self.streams.values():
            if len(slots) and len(streams.record):
                streams.forget(slots)

    def restore(self, slots: Ints, factors: Floats) -> None:
        """Start these robots' odometry from the factors of an earlier run."""
        if self._learn:
            self.odometry_factor[slots] = clipped(factors, 1.0, _LARGEST_FACTOR)
