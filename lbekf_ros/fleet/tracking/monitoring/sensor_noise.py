"""The noise of every reading: learned for each link, receiver and compass, alike for all kinds.

A stream's error is white noise plus a Gauss-Markov bias. Both are learned, with the declared values
as floors. `Streams.with_noise` gives a reading its variance, and `Streams.learn` takes in its
residual.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Mask, clipped, or_zero, row_sums
from lbekf_ros.estimation.gating import chi_square_limit
from lbekf_ros.fleet.config import FilterSettings
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.sensors.sensor import Sensor
from lbekf_ros.fleet.tracking.monitoring.stream_records import Residuals
from lbekf_ros.fleet.tracking.monitoring.stream_table import StreamTable

_AVERAGING_S = 1.0  # of a stream's mean residual
_FORGIVING_S = 3.0  # in which a stream that has mended regains its weight
_MEASURED_BY = 10.0  # readings, after which the white noise is roughly known
_WHITE_READINGS = 60  # that its white noise is averaged over
# The factor by which a running quantile moves, and how many times that the white noise may be.
_QUANTILE_STEP, _LOUDEST = 1.3, 4.0
_BIAS_SPANS = 10  # bias time constants that the size of the bias is averaged over
_WIDEST_BIAS = 3.0  # declared sigmas; a larger lasting error is a fault, not noise
# Chi-square probabilities of the mean residual. From the first to the second, it is taken ever
# more for the stream's own bias. At the third the stream is named, and below the fourth cleared.
_DOUBTED_AT, _DISCOUNTED_AT, _BIASED_AT, _CLEARED_AT = 0.99, 0.9995, 1 - 1e-7, 0.95
_ERRATIC_AT, _STEADY_AT = 0.2, 0.08  # shares of readings refused


class Streams(StreamTable):
    """The streams of one kind, with the noise that they have shown."""

    def __init__(self, sensor: Sensor, settings: FilterSettings) -> None:
        super().__init__(sensor)
        self._noise, self._learn = sensor.noise, settings.learn
        self._gate = chi_square_limit(min(settings.gate, 1 - 1e-12), self.width)
        levels = _DOUBTED_AT, _DISCOUNTED_AT, _BIASED_AT, _CLEARED_AT
        self._limits = [chi_square_limit(level, self.width) for level in levels]
        self._floor, self.first_bias = sensor.noise.bias_sigma**2, sensor.first_bias
        self._widest = max(_WIDEST_BIAS**2 * (self._noise.sigma**2 + self._floor), self.first_bias)
        self._pooled_at, self._least_bias, self._bias_is_set = -np.inf, self._floor, False
        self.shown_bias = 0.0  # the typical bias as measured, without margins or guesses
        unmeasured = self._learn and sensor.unmeasured_sigmas > 1 and settings.gate < 1
        self._samples = 0.0 if unmeasured else np.inf

    def with_noise(
        self,
        rows: Observations,
        own_bias: Floats,
        factor: Floats,
        attribute_to_sensor: Mask,
        now: float,
    ) -> Observations:
        """`rows` with their streams, and the noise that those have shown.

        A reading's variance is  max(σ², s) + f b + e.  Here σ² is its own or the declared
        variance, s the stream's measured white variance, b the kind's bias variance, f the
        `factor`, and e the excess of a stream whose mean residual is beyond chance.

        Args:
            own_bias: (M,), a bias variance declared for that very sensor, or NaN.
            factor: (M,), on the variance of the bias.
            attribute_to_sensor: (M,), whether a lasting residual is held against the stream. It is
                not while the robot's own estimate is in doubt.
        """
        streams = self.find(rows.radios, now)
        record, white, pooled = self.record, rows.variance, np.isnan(own_bias)
        bias, stated = np.full(len(rows), self.bias), np.zeros(len(rows))
        if self._learn:
            measured = record.white[streams]
            measured += np.maximum(self.white - measured, 0) * 10 / (10 + record.readings[streams])
            bias, stated = self.sensor.stated_bias(white, measured, self.bias)
            white = np.maximum(white, measured[:, None])
        pooled &= (bias == self.bias) & (stated <= 2 * bias)  # Other fixes are not typical.
        bias = np.where(np.isnan(own_bias), bias, own_bias) + stated
        if (fell := stated < record.stated_bias[streams]).any():  # Its old error goes too.
            kept = (bias + 1e-30) / np.maximum(record.usual_bias[streams], bias + 1e-30)
            record.mean[streams] *= np.sqrt(np.where(fell, kept, 1))[:, None]
        record.usual_bias[streams], record.stated_bias[streams] = bias, stated
        record.pooled[streams] = pooled
        bias = self.sensor.stream_bias(rows, bias, record.power[streams], record.mean[streams])
        bias = bias * factor + record.excess[streams] * attribute_to_sensor
        if not self.sensor.slow_errors:  # Otherwise the lasting part is a parameter of the filter.
            white = np.maximum(white - stated[:, None], white / 10)
        return rows.but(variance=white + bias[:, None], bias=bias, stream=streams)

    @property
    def typical_variance(self) -> float:
        """Of a typical stream's readings."""
        return max(self.white, self._noise.sigma**2) + self.bias

    @property
    def plain_bias(self) -> float:
        """The typical bias as it has shown, or until then as declared."""
        return min(max(self.shown_bias, self._least_bias), self.bias)

    @property
    def plausible_sigma(self) -> float:
        """Of the white noise: as measured, or until then the most that it may be."""
        unmeasured = self.sensor.unmeasured_sigmas * self._noise.sigma * np.isfinite(self._samples)
        return float(self.white**0.5 or unmeasured)

    @property
    def bias_time_s(self) -> float:
        """How long the bias lasts. Until its size is known, a larger one lasts longer."""
        unknown = min(self.bias, self.first_bias) / max(self._floor, 1e-12)
        return float(self._noise.bias_time_s * min(max(unknown, 1.0), 100.0) ** 0.5)

    def weights(
        self, rows: Observations, unaided_variance: Floats, rate: Floats, now: float
    ) -> Floats:
        """The share of each reading's information that is new.

        For a Gauss-Markov bias b of time constant τ, readings Δt apart are worth independent ones
        of variance b² coth(Δt / 2τ), and readings within one step share a single such error. So a
        biased link never adds up to certainty.

        Args:
            rate: 1/τ, in 1/s. An estimate that forgets at the rate 1/T averages over no more than
                T, so that is added.
            unaided_variance: of ends that have moved without odometry. Once that is past the bias,
                the estimate has forgotten the earlier readings, and the new ones count for more.
        """
        streams, variance, bias = rows.stream, rows.variance[:, 0], rows.bias
        # Until the white noise is measured, it may be far larger. This step's readings count too,
        # since a large fleet measures it at once.
        samples = self._samples + len(streams) / _MEASURED_BY
        larger = (self.sensor.unmeasured_sigmas**2 - 1) * np.exp(-samples / _MEASURED_BY)
        if not bias.any():
            return np.full(len(streams), 1 / (1 + larger))
        pause = np.maximum(now - self.record.seen[streams], 1e-6)
        earlier = 1 / np.tanh(pause / 2 * rate) - 1
        remembered = np.square(bias / np.maximum(unaided_variance / 2, bias + 1e-30))
        repeats = np.bincount(streams)[streams] * (1 + earlier * remembered)
        return np.asarray(variance / (variance + (variance - bias) * larger + bias * (repeats - 1)))

    def learn(self, residuals: Residuals, is_corroborated: bool, now: float) -> None:
        """Take in an update's residuals: of each stream, the last.

        Unless the estimate `is_corroborated`, a lasting residual may be its own error, and so says
        nothing about the kind's bias.
        """
        last = np.full(len(self.record), -1)
        last[residuals.stream] = np.arange(len(residuals))
        new = residuals.take(last[residuals.stream] == np.arange(len(residuals)))
        pause = now - self.record.seen[new.stream]
        self._note_misses(new)
        self._average(new, pause)
        self.touch(new.stream, now)
        if self._learn:
            self._learn_white_noise(new.take(new.accepted))
            if now - self._pooled_at >= _AVERAGING_S / 2:
                self._pool(new, is_corroborated, now)

    def _note_misses(self, new: Residuals) -> None:
        record, rows = self.record, new.stream
        tolerance = new.white + new.spread + (record.usual_bias[rows] * ~new.in_state)[:, None]
        missed = row_sums(new.innovation**2 / tolerance) > self._gate
        before = record.innovation[rows]
        alike = row_sums(np.square(new.innovation - before)) < 0.4 * row_sums(new.innovation**2)
        record.repeated[rows] = missed & record.missed[rows] & alike
        record.missed[rows], record.innovation[rows] = missed, new.innovation
        record.tolerance[rows], record.slope[rows] = tolerance, new.slope
        refusals = record.refusals[rows] + 0.03 * (~new.accepted - record.refusals[rows])
        limit = np.where(record.erratic[rows], _STEADY_AT, _ERRATIC_AT)
        record.refusals[rows], record.erratic[rows] = refusals, refusals > limit

    def _average(self, new: Residuals, pause: Floats) -> None:
        """Follow each stream's mean error, and judge it against the usual bias."""
        record, rows, white = self.record, new.stream, row_sums(new.white) / self.width
        # A refused reading counts only by the part of its error that the two before it share.
        usual = record.usual_bias[rows]
        confirmed_error = _common(new.error, record.confirmed_error[rows])
        record.confirmed_error[rows] = _common(new.error, record.error[rows])
        bound = 5 * np.sqrt(white + usual + record.excess[rows] + new.pose_spread)[:, None]
        error = clipped(np.where(new.accepted[:, None], new.error, confirmed_error), -bound, bound)
        gain = np.minimum(-np.expm1(-pause / _AVERAGING_S), 0.3)
        mean = record.mean[rows] + gain[:, None] * (error - record.mean[rows])
        noise = (1 - gain) ** 2 * record.mean_variance[rows] + gain**2 * white
        record.error[rows], record.mean[rows], record.mean_variance[rows] = new.error, mean, noise

        square, expected = row_sums(mean**2), noise + usual + new.pose_spread
        doubted, discounted, biased, cleared = self._limits
        score = square / expected
        excess = square * clipped((score - doubted) / (discounted - doubted), 0, 1)
        faded = record.excess[rows] * np.exp(-np.minimum(pause, 1e3) / _FORGIVING_S)
        record.excess[rows] = np.maximum(excess, faded)
        record.biased[rows] = score > np.where(record.biased[rows], cleared, biased)
        longer = record.biased_for[rows] + np.minimum(pause, 1.0)
        record.biased_for[rows] = longer * record.biased[rows]

        # The mean keeps τ / (τ + averaging time) of a bias's variance, and the estimate absorbs
        # about as much of the bias as it is itself uncertain.
        time_s = self.bias_time_s
        shown = np.minimum(square / self.width, 9 * expected) - noise
        shown *= 1 + _AVERAGING_S / time_s
        shown += np.minimum(new.pose_spread, usual / 2) - record.stated_bias[rows]
        shown -= np.maximum(new.pose_spread - usual, 0.0)  # a wider estimate may itself be lagging
        span = np.minimum(pause, _AVERAGING_S) * (record.pooled[rows] & new.renewed)
        record.age[rows] = age = np.minimum(record.age[rows] + span, _BIAS_SPANS * time_s)
        record.power[rows] += span / (age + 1e-9) * (shown - record.power[rows])

    def _learn_white_noise(self, new: Residuals) -> None:
        """From y, a reading's innovation less the residual that the one before it left.

        That is v − v′ for white noises v and v′, plus the error of the motion between the two. So
        −y y′ of successive ones has the mean var(v), and bad odometry adds nothing to it.
        """
        record, rows = self.record, new.stream
        change = new.innovation - record.remaining[rows]
        sample = -row_sums(change * record.change[rows]) / self.width
        record.change[rows], record.remaining[rows] = change, new.remaining
        white, known = row_sums(new.white) / self.width, ~np.isnan(sample)
        # A reading against a much wider estimate says little about its own noise.
        worth = (
            known
            / np.maximum(np.maximum(new.pose_spread, new.spread[:, 0]) / (4 * white), 1.0) ** 2
        )
        record.readings[rows] = count = np.minimum(record.readings[rows] + worth, _WHITE_READINGS)
        self._samples += (len(known) + np.count_nonzero(known)) / 2
        sample = clipped(or_zero(sample), -4 * white, 25 * white)
        measured = record.white[rows] + worth / (count + 5) * (sample - record.white[rows])
        # Earlier samples passed a gate that was set for less noise, and count for less.
        record.readings[rows] *= np.minimum(white / np.maximum(measured, 1e-30), 1.0)
        # Outliers would raise that mean, and the gate with it. They hardly raise the lower third of
        # y², which noise alone puts at 2 var(v) times the same quantile of chi-square.
        quiet = np.where(record.quiet[rows] > 0, record.quiet[rows], white)
        above = change[:, 0] ** 2 > 2 * chi_square_limit(1 / 3, 1) * quiet
        quiet *= np.where(above, _QUANTILE_STEP, _QUANTILE_STEP**-2) ** known
        record.quiet[rows] = quiet = np.maximum(quiet, self._noise.sigma**2 / _LOUDEST)
        record.white[rows] = clipped(measured, 0.0, _LOUDEST * quiet)

    def _pool(self, new: Residuals, is_corroborated: bool, now: float) -> None:
        """The kind's typical noise: medians over its streams, so that a few faults do not count."""
        record, self._pooled_at = self.record, now
        current = self.recent(now - 10.0)
        if (known := current & (record.readings >= 2)).any():
            self.white = float(np.median(record.white[known]))
        # A sensor that is far noisier than declared is taken to have larger lasting errors too.
        noisier = self.white / self._noise.sigma**2
        least = self._least_bias = self._floor * (noisier if noisier > 2 else 1.0)
        self.bias = max(self.bias, least)
        known = current & record.pooled & (record.age >= 3 * _AVERAGING_S)
        if self._bias_is_set or not (is_corroborated and known.any()):
            return
        # One receiver's slow error cannot be told from its robot's. It takes several to raise the
        # typical bias, and an estimate that is far surer than that bias to lower it.
        several, sure = known.sum() > 2, np.median(new.pose_spread) < self.bias / 4
        if self.sensor.slow_errors and not (several or sure):
            return
        floor = least if several and sure else max(min(self.first_bias, self.bias), least)
        powers = np.sort(record.power[known])
        # The median of a variance from few independent samples lies below its mean.
        samples = self.width * (1 + np.median(record.age[known]) / self.bias_time_s)
        typical = powers[(len(powers) - 1) // 2] / (1 - 2 / (9 * samples)) ** 3
        self.bias = self.shown_bias = float(max(min(typical, self._widest), floor))

    def set_bias(self, variance: float, shown: float) -> None:
        """Take the typical bias from the filter's states, from now on, and not from residuals."""
        self.shown_bias = shown
        self.bias, self._bias_is_set = max(min(variance, self._widest), self._least_bias), True

    @property
    def is_unmeasured(self) -> bool:
        """Whether the white noise is to be learned, and no stream has had the readings for it."""
        return self._learn and not (self.record.readings >= _MEASURED_BY).any()

    def assume(self, white: float) -> None:
        """Start from the white noise that a fit has shown."""
        self.white = self.record.white[:] = self.record.quiet[:] = max(white, self.white)

    def restore(self, white: float, bias: float) -> None:
        """Start from the typical variances of an earlier run."""
        if self._learn:
            self.white, self.bias = white, max(bias, self._floor)
            self._samples = np.inf if white else self._samples


def _common(first: Floats, second: Floats) -> Floats:
    """The smaller of two errors, or zero if their signs differ."""
    return clipped(first, np.minimum(second, 0.0), np.maximum(second, 0.0))
