"""The noise of every reading: learned for each link, receiver and compass, alike for all kinds.

A stream's error is white noise plus a Gauss-Markov bias. Both are learned, with the declared values
as floors. `Streams.with_noise` gives a reading its variance, and `Streams.learn` takes in its
residual.
"""

from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.gating import chi_square_limit
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.kinds import FIX_KINDS
from lbekf_ros.fleet.tracking.monitoring.stream_records import Residuals
from lbekf_ros.fleet.tracking.monitoring.stream_table import StreamTable
from lbekf_ros.fleet.tracking.observations import Observations

_AVERAGING_S = 1.0  # of a stream's mean residual
_FORGIVING_S = 3.0  # in which a stream that has mended regains its weight
# Until their scatter has been measured from some readings, ranges may be this many times noisier.
_UNMEASURED_SIGMAS, _MEASURED_BY = 5.0, 10.0
_SCATTER_READINGS = 60  # that its white noise is averaged over
_BIAS_SPANS = 10  # bias time constants that the size of the bias is averaged over
_WIDEST_BIAS = 3.0  # declared sigmas; a larger lasting error is a fault, not noise
# Chi-square probabilities of the mean residual. From the first to the second, it is taken ever
# more for the stream's own bias. At the third the stream is named, and below the fourth cleared.
_DOUBTED_AT, _DISCOUNTED_AT, _BIASED_AT, _CLEARED_AT = 0.99, 0.9995, 1 - 1e-7, 0.95
_ERRATIC_AT, _STEADY_AT = 0.2, 0.08  # shares of readings refused


class Streams(StreamTable):
    """The streams of one kind, with the noise that they have shown."""

    def __init__(self, fleet: Fleet, kind: str, width: int, dimension: int) -> None:
        self._noise, self._learn = fleet.sensors.of(kind), fleet.filter.learn
        self._gate = chi_square_limit(min(fleet.filter.gate, 1 - 1e-12), width)
        self._has_array = fleet.roster.has_array
        self._floor = self._noise.bias_sigma**2
        unknown = {
            "gps": fleet.sensors.gps.unknown_bias_sigma,
            "range": fleet.sensors.range.array_bias_sigma * fleet.roster.has_array.any(),
        }
        self.first_bias = max(self._floor, unknown.get(kind, 0.0) ** 2 * self._learn)
        super().__init__(fleet, kind, width, dimension, self.first_bias)
        self._pooled_at = -np.inf
        self._samples = 0.0 if self._learn and kind == "range" and fleet.filter.gate < 1 else np.inf

    def with_noise(
        self,
        rows: Observations,
        own_bias: Floats,
        factor: Floats,
        answerable: Mask,
        now: float,
    ) -> Observations:
        """`rows` with their streams, and the noise that those have shown.

        A reading's variance is  max(σ², s) + f b + e.  Here σ² is its own or the declared variance,
        s the stream's measured scatter, b the kind's bias variance, f the `factor`, and e the
        excess of a stream whose mean residual is beyond chance.

        Args:
            own_bias: (M,), a bias variance declared for that very sensor, or NaN.
            factor: (M,), on the variance of the bias.
            answerable: (M,), whether a lasting residual is held against the stream. It is not
                while the robot's own estimate is in doubt.
        """
        streams = self.find(rows.radios, now)
        record = self.record
        white, bias, stated = rows.variance, np.full(len(rows), self.bias), np.zeros(len(rows))
        pooled = np.isnan(own_bias)
        if self._learn:
            scatter = record.scatter[streams]
            scatter += np.maximum(self.scatter - scatter, 0) * 10 / (10 + record.readings[streams])
            if self.kind in FIX_KINDS:
                # What a fix states as its variance, and does not show as scatter, is lasting.
                own = white[:, :2].mean(axis=1)
                own *= own != self._noise.sigma**2
                stated = np.maximum(own - 2 * scatter, 0.0)
                if self.first_bias > self._floor:  # None was declared, so a precise fix sets it.
                    precise = (own > 0) & (9 * own < bias)
                    bias[precise], pooled = 9 * own[precise], pooled & ~precise
            white = np.maximum(white, scatter[:, None])
        pooled &= stated <= 2 * bias  # A fix that states a large error is not typical.
        bias = np.where(np.isnan(own_bias), bias, own_bias) + stated
        if self.kind in FIX_KINDS:  # When a fix's stated variance falls, its old error goes too.
            kept = (bias + 1e-30) / np.maximum(record.usual_bias[streams], bias + 1e-30)
            kept = np.where(stated < record.stated_bias[streams], kept, 1)
            record.mean[streams] *= np.sqrt(kept)[:, None]
        record.usual_bias[streams], record.stated_bias[streams] = bias, stated
        record.pooled[streams] = pooled
        if self.kind == "range" and self.first_bias > self._floor:
            # An array's antennas are shadowed unequally, so each goes by its own recent error.
            shadowed = self._has_array[rows.a] | self._has_array[rows.b]
            own = (bias + 2 * record.power[streams] + 2 * record.mean[streams, 0] ** 2) / 5
            own = np.maximum(own, bias / 5)
            bias = np.where(shadowed, own, bias)
        bias = bias * factor + record.excess[streams] * answerable
        if self.kind != "gps":  # For GPS, the lasting part is a parameter of the filter.
            white = np.maximum(white - stated[:, None], white / 10)
        return replace(rows, variance=white + bias[:, None], bias=bias, stream=streams)

    @property
    def typical_variance(self) -> float:
        """Of a typical stream's readings."""
        return max(self.scatter, self._noise.sigma**2) + self.bias

    @property
    def plausible_sigma(self) -> float:
        """Of the white noise: as measured, or until then the most that it may be."""
        unmeasured = _UNMEASURED_SIGMAS * self._noise.sigma * np.isfinite(self._samples)
        return float(self.scatter**0.5 or unmeasured)

    @property
    def bias_time_s(self) -> float:
        """How long the bias lasts. Until its size is known, a larger one lasts longer."""
        unknown = min(self.bias, self.first_bias) / max(self._floor, 1e-12)
        return float(self._noise.bias_time_s * np.sqrt(np.clip(unknown, 1.0, 100.0)))

    def weights(
        self,
        streams: Ints,
        variance: Floats,
        bias: Floats,
        unguided_variance: Floats,
        forgetting: Floats,
        renewal: Floats,
        now: float,
    ) -> Floats:
        """The share of each reading's information that is news.

        `variance`, (M,), includes the bias. For a Gauss-Markov bias b of time constant τ, readings
        Δt apart are worth independent ones of variance b² coth(Δt / 2τ), and readings within one
        step share a single such error. So a biased link never adds up to certainty. It is motion
        that changes a link's bias, so 1/τ is taken times its `renewal`, which is small at rest.

        An estimate that is `forgetting` at the rate 1/T averages over no more than T. That shortens
        τ to τ T / (τ + T). One whose own variance, `unguided_variance`, has grown past the bias has
        forgotten the earlier readings, and so they are held against the new ones less.
        """
        # Until the scatter is measured, the white noise is inflated by `caution`. This step's
        # readings count too, since a large fleet measures it at once.
        samples = self._samples + len(streams) / _MEASURED_BY
        caution = 1 + (_UNMEASURED_SIGMAS**2 - 1) * np.exp(-samples / _MEASURED_BY)
        if not bias.any():
            return np.full(len(streams), 1 / caution)
        pause = np.maximum(now - self.record.seen[streams], 1e-6)
        earlier = 1 / np.tanh(pause / 2 * (renewal / self.bias_time_s + forgetting)) - 1
        remembered = np.square(bias / np.maximum(unguided_variance / 2, bias + 1e-30))
        repeats = np.bincount(streams)[streams] * (1 + earlier * remembered)
        return np.asarray(
            variance / (variance + (variance - bias) * (caution - 1) + bias * (repeats - 1))
        )

    def learn(self, residuals: Residuals, is_corroborated: bool, now: float) -> None:
        """Take in an update's residuals: of each stream, the last.

        Unless the estimate `is_corroborated`, a lasting residual may be its own error, and so says
        nothing about the kind's bias.
        """
        last = np.full(len(self.record), -1)
        last[residuals.stream] = np.arange(len(residuals))
        new = residuals.take(last[last >= 0])
        pause = now - self.record.seen[new.stream]
        self._note_misses(new)
        self._average(new, pause)
        self.touch(new.stream, now)
        if self._learn:
            self._learn_scatter(new.take(new.accepted))
            if now - self._pooled_at >= _AVERAGING_S / 2:
                self._pool(new, is_corroborated, now)

    def _note_misses(self, new: Residuals) -> None:
        record, rows = self.record, new.stream
        tolerance = new.white + new.spread + (record.usual_bias[rows] * ~new.in_state)[:, None]
        missed = _sum(new.innovation**2 / tolerance) > self._gate
        before = record.innovation[rows]
        alike = _sum(np.square(new.innovation - before)) < 0.4 * _sum(new.innovation**2)
        record.repeated[rows] = missed & record.missed[rows] & alike
        record.missed[rows], record.innovation[rows] = missed, new.innovation
        record.tolerance[rows], record.slope[rows] = tolerance, new.slope
        refusals = record.refusals[rows] + 0.03 * (~new.accepted - record.refusals[rows])
        limit = np.where(record.erratic[rows], _STEADY_AT, _ERRATIC_AT)
        record.refusals[rows], record.erratic[rows] = refusals, refusals > limit

    def _average(self, new: Residuals, pause: Floats) -> None:
        """Follow each stream's mean error, and judge it against the usual bias."""
        record, rows, white = self.record, new.stream, _sum(new.white) / self.width
        # A refused reading counts only by the part of its error that the two before it share.
        usual, borne_out = record.usual_bias[rows], _common(new.error, record.borne_out[rows])
        record.borne_out[rows] = _common(new.error, record.error[rows])
        bound = 5 * np.sqrt(white + usual + record.excess[rows] + new.pose_spread)[:, None]
        error = np.clip(np.where(new.accepted[:, None], new.error, borne_out), -bound, bound)
        gain = np.minimum(-np.expm1(-pause / _AVERAGING_S), 0.3)
        mean = record.mean[rows] + gain[:, None] * (error - record.mean[rows])
        noise = (1 - gain) ** 2 * record.mean_variance[rows] + gain**2 * white
        record.error[rows], record.mean[rows], record.mean_variance[rows] = new.error, mean, noise

        square, expected = _sum(mean**2), noise + usual + new.pose_spread
        doubted, discounted, biased, cleared = (
            chi_square_limit(level, self.width)
            for level in (_DOUBTED_AT, _DISCOUNTED_AT, _BIASED_AT, _CLEARED_AT)
        )
        score = square / expected
        excess = square * np.clip((score - doubted) / (discounted - doubted), 0, 1)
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

    def _learn_scatter(self, new: Residuals) -> None:
        """From y, a reading's innovation less the residual that the one before it left.

        That is v − v′ for white noises v and v′, plus the error of the motion between the two. So
        −y y′ of successive ones has the mean var(v), and bad odometry adds nothing to it.
        """
        record, rows = self.record, new.stream
        change = new.innovation - record.remaining[rows]
        sample = -_sum(change * record.change[rows]) / self.width
        record.change[rows], record.remaining[rows] = change, new.remaining
        white, known = _sum(new.white) / self.width, ~np.isnan(sample)
        # A reading against a much wider estimate says little about its own noise.
        worth = known / np.maximum(new.pose_spread / (4 * white), 1.0) ** 2
        record.readings[rows] = count = np.minimum(record.readings[rows] + worth, _SCATTER_READINGS)
        self._samples += (len(known) + np.count_nonzero(known)) / 2
        sample = np.clip(np.nan_to_num(sample), -4 * white, 25 * white)
        scatter = record.scatter[rows] + worth / (count + 5) * (sample - record.scatter[rows])
        # Earlier samples passed a gate that was set for less noise, and count for less.
        record.readings[rows] *= np.minimum(white / np.maximum(scatter, 1e-30), 1.0)
        record.scatter[rows] = np.maximum(scatter, 0.0)

    def _pool(self, new: Residuals, is_corroborated: bool, now: float) -> None:
        """The kind's typical noise: medians over its streams, so that a few faults do not count."""
        record, self._pooled_at = self.record, now
        current = self.recent(now - 10.0)
        if (known := current & (record.readings >= 2)).any():
            self.scatter = float(np.median(record.scatter[known]))
        # A sensor that scatters far more than declared is taken to have larger lasting errors too.
        noisier = self.scatter / self._noise.sigma**2
        least = self._floor * (noisier if noisier > 2 else 1.0)
        self.bias = max(self.bias, least)
        known = current & record.pooled & (record.age >= 3 * _AVERAGING_S)
        if not (is_corroborated and known.any()):
            return
        # One receiver's slow error cannot be told from its robot's. It takes several to raise the
        # typical bias, and an estimate that is far surer than that bias to lower it.
        several, sure = known.sum() > 2, np.median(new.pose_spread) < self.bias / 4
        if self.kind == "gps" and not (several or sure):
            return
        floor = least if several and sure else max(min(self.first_bias, self.bias), least)
        powers = np.sort(record.power[known])
        # The median of a variance from few independent samples lies below its mean.
        samples = self.width * (1 + np.median(record.age[known]) / self.bias_time_s)
        typical = powers[(len(powers) - 1) // 2] / (1 - 2 / (9 * samples)) ** 3
        widest = _WIDEST_BIAS**2 * (self._noise.sigma**2 + self._floor)
        self.bias = float(np.clip(typical, floor, max(widest, floor)))

    def restore(self, scatter: float, bias: float) -> None:
        """Start from the typical variances of an earlier run."""
        if self._learn:
            self.scatter, self.bias = scatter, max(bias, self._floor)
            self._samples = np.inf if scatter else self._samples


def _common(first: Floats, second: Floats) -> Floats:
    """The smaller of two errors, or zero if their signs differ."""
    return np.clip(first, np.minimum(second, 0.0), np.maximum(second, 0.0))


def _sum(rows: Floats) -> Floats:
    """Each row's sum, which for so few columns is several times faster than `sum`."""
    return rows[:, 0] if rows.shape[1] == 1 else np.asarray(np.einsum("mk->m", rows))
