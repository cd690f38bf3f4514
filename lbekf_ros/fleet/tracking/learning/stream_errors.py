"""The lasting errors of receivers and of links."""

from abc import ABC, abstractmethod

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, clipped, or_zero
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.tracking.learning.calibration import Calibration
from lbekf_ros.fleet.tracking.learning.lasting_errors import UNSEEN, LastingErrors
from lbekf_ros.fleet.tracking.monitoring.sensor_noise import Streams

_FADED = 0.05  # the correlation below which a link that is not read gives up its place
# A receiver that is back after an outage has few satellites. For a while, its error may jump by so
# many times its usual variance.
_OUTAGE_S, _REACQUIRED, _SETTLING_S = 10.0, 50.0, 10.0
# The errors of orbits and of the atmosphere last so many times as long as a receiver's reflections.
_SHARED_LASTS = 5.0


class StreamErrors(LastingErrors, ABC):
    """Those of one kind's streams. A reading has T of these errors added, by `slopes`, (T, m)."""

    def __init__(
        self, streams: Streams, calibration: Calibration, rows: Ints, in_hindsight: bool
    ) -> None:
        super().__init__(calibration, rows, in_hindsight)
        self._streams, legs = streams, streams.sensor.legs
        self.slopes: Floats = np.array(legs)[:, None] if legs else np.eye(rows.shape[1])

    @abstractmethod
    def _places(self, radios: Ints) -> Ints:
        """For readings between these radios, (M, E), each leg's place, (M, L); -1 for none."""

    @abstractmethod
    def factors(self, radios: Ints) -> Floats:
        """How many times its usual variance each of these streams' errors has shown."""

    def variances(self, rows: Observations) -> Floats:
        """The part of these readings' `bias` that a state stands for."""
        return rows.bias

    def held(self, radios: Ints) -> tuple[Ints, Mask]:
        """These streams' rows of the calibration, (M, T), and which have them in the filter."""
        rows = self._rows[places := self._places(radios)]
        held = (places >= 0) & (self._calibration.index[rows[..., 0]] >= 0)
        return rows.reshape(len(rows), len(self.slopes)), np.asarray(held.all(axis=1))

    def errors(self, radios: Ints) -> tuple[Floats, Floats]:
        """Their estimates beyond what is declared, (M, m), and the variances of those, (M,)."""
        calibration, (rows, held) = self._calibration, self.held(radios)
        errors = (calibration.value[rows] - calibration.declared[rows]) * held[:, None]
        return errors @ self.slopes, calibration.variance[rows] @ self.slopes[:, 0] ** 2 * held

    def shared(self, usual: Floats) -> list[tuple[Ints, Floats]]:
        """Errors that all streams share: each one's row, and its slope, (M, m), in M readings.

        `usual` is the variance that those readings' own errors are expected to have.
        """
        return []

    def _correlation(self, places: Ints, metres: Floats | float, now: float) -> Floats:
        """Since their last readings, over which their ends have moved by these `metres`."""
        seconds, streams = now - self._time[places], self._streams
        decay = streams.sensor.bias_decay(seconds, np.asarray(metres), streams.bias_time_s)
        return np.exp(-decay)


class ReceiverErrors(StreamErrors):
    """A receiver's place is its robot's slot. The last place is for the error that they share."""

    def __init__(self, streams: Streams, calibration: Calibration, shared_ratio: float) -> None:
        rows = calibration.rows_of(streams.sensor.slow_errors).reshape(3, -1).T
        rows = np.vstack([rows, calibration.shared_rows])[:, : streams.width]
        super().__init__(streams, calibration, rows, in_hindsight=True)
        self._shared_ratio = shared_ratio
        self._unsettled = np.zeros(len(rows))  # the variance that each may have after an outage
        self._usual = 0.0  # the variance that the median receiver states, or is taken to have

    def _places(self, radios: Ints) -> Ints:
        return radios[:, :1]

    def factors(self, radios: Ints) -> Floats:
        return np.maximum(self._size * self._own_size[radios[:, 0]], 1.0)

    def shared(self, usual: Floats) -> list[tuple[Ints, Floats]]:
        """A receiver that is far better than the rest, as with RTK, has little of it."""
        if self._calibration.index[(rows := self._rows[-1])[0]] < 0:
            return []
        shares = np.minimum(2 * np.sqrt(usual / (self._usual + 1e-30)), 1.0)
        slopes = shares[:, None] * self.slopes[:, None]
        return list(zip(rows[:, None].repeat(len(usual), axis=1), slopes))

    def follow(self, rows: Observations, checked: Mask, now: float) -> None:
        """Bring these fixes' errors up to `now`, and into the filter if there is room.

        Their size is learned from the slots that are `checked` by other readings.
        """
        streams, record = self._streams, self._streams.record
        if streams.sensor.slow_errors[0] not in self._calibration.learned:
            return
        slots, first = np.unique(rows.agent, return_index=True)
        variance, own, size = rows.bias[first], rows.stream[first], max(self._size, 1.0)
        # The typical variance is learned too. It is a part of most receivers' usual one.
        is_typical = np.isclose(record.usual_bias - record.stated_bias, streams.bias)
        at_first = record.usual_bias + is_typical * (streams.first_bias - streams.bias)
        typical = (record.usual_bias + 1e-30) / (at_first + 1e-30)
        learned = self.factors(slots[:, None]) * typical[own]
        pause = or_zero(now - self._time[slots])
        outage = clipped(pause / _OUTAGE_S - 1, 0.0, 1.0) * _REACQUIRED * record.usual_bias[own]
        self._unsettled[slots] = self._unsettled[slots] * np.exp(-pause / _SETTLING_S) + outage
        if (some := checked[slots]).any():
            decay = self._correlation(slots[some], 0.0, now)
            self._learn_sizes(slots[some], record.usual_bias[own[some]], size, decay)
        if self._shared_ratio:
            heard = np.union1d(np.flatnonzero(streams.recent(now - streams.bias_time_s)), own)
            median = heard[np.argsort(record.usual_bias[heard])[len(heard) // 2]]
            self._usual, slots = record.usual_bias[median], np.append(slots, len(self._rows) - 1)
            variance = np.append(variance, size * self._usual * self._shared_ratio**2)
            learned = np.append(learned, size * typical[median])
        pace = np.where(slots == len(self._rows) - 1, 1 / _SHARED_LASTS, 1.0)
        self._renew(slots, variance, learned, self._correlation(slots, 0.0, now) ** pace, now)

    def without_shared(self, variances: Floats) -> Floats:
        """Roughly, robots' position `variances` less the part that moves them all alike."""
        row = self._rows[-1, 0]
        shared = self._calibration.variance[row] * (self._calibration.index[row] >= 0)
        return np.asarray(np.maximum(variances - shared, variances / 20))

    def drift(self, slots: Ints) -> Floats:
        """The variance by which these receivers' errors can have moved between their last fixes."""
        return np.asarray((self._news + self._unsettled)[slots] * self.held(slots[:, None])[1])


class LinkErrors(StreamErrors):
    """The legs of one kind's links take turns in a pool of places, which has these `rows`."""

    def __init__(self, streams: Streams, calibration: Calibration, rows: Ints) -> None:
        super().__init__(streams, calibration, rows[:, None], in_hindsight=False)
        self._keys, self._metres = np.full(len(self._rows), -1), np.zeros(len(self._rows))
        self._slots = np.zeros((len(self._rows), 2), dtype=np.intp)
        self._unit = 0.0  # the variance that they start with
        self._found: tuple[Ints, Ints] | None = None  # A step asks often for the same radios.

    def _places(self, radios: Ints) -> Ints:
        if self._found is None or self._found[0] is not radios:
            keys, order = self._streams.sensor.leg_keys(radios), self._keys.argsort()
            places = order.take(self._keys[order].searchsorted(keys), mode="clip")
            self._found = radios, np.where(self._keys[places] == keys, places, -1)
        return self._found[1]

    def factors(self, radios: Ints) -> Floats:
        places = self._places(radios)
        sizes = np.where(places >= 0, self._own_size[places], 1.0)
        return np.asarray(sizes.sum(axis=1) / places.shape[1])

    def variances(self, rows: Observations) -> Floats:
        """A link that is at fault is weighed down instead, and its readings go on missing."""
        return np.minimum(rows.bias, self._streams.bias * self.factors(rows.radios))

    def follow(
        self, rows: Observations, jumped: Mask, odometer: Floats, sound: bool, now: float
    ) -> bool:
        """Bring these readings' errors up to `now`. Returns whether there was room for all.

        Those that have `jumped` start afresh. Their size is learned while the estimate is `sound`.
        """
        streams, legs = self._streams, len(self.slopes)
        keys, first = np.unique(streams.sensor.leg_keys(rows.radios), return_index=True)
        places, (first, leg) = self._places(rows.radios).ravel()[first], np.divmod(first, legs)
        if len(new := np.flatnonzero(places < 0)):
            self._restart(free := self._free(places, odometer, now)[: len(new)])
            new = new[: len(free)]
            places[new], self._keys[free], self._found = free, keys[new], None
            self._slots[free] = rows.slots[first[new, None], np.outer(leg[new] + 1, [0, 1])]
        places, first = places[places >= 0], first[places >= 0]
        metres = odometer[self._slots[places]].sum(axis=1)
        decay = self._correlation(places, metres - self._metres[places], now) * ~jumped[first]
        # A bias that is declared to be zero needs some size to grow from.
        self._unit = self._unit or (streams.bias or (streams.sensor.noise.sigma / 10) ** 2) / legs
        variance = streams.bias * self._own_size[places] / legs
        if sound:
            size = max(streams.bias / legs / self._unit, 1e-6)
            self._learn_sizes(places, self._unit, size, decay)
        self._renew(places, variance, variance, decay, now)
        self._metres[places], typical = metres, self._size * self._unit * legs
        streams.set_bias(typical, shown=typical / UNSEEN * self._is_measured)
        return len(places) == len(keys)

    def _free(self, read: Ints, odometer: Floats, now: float) -> Ints:
        """The places that new links may take: first those that are in the filter already."""
        places = np.setdiff1d(np.arange(len(self._keys)), read)
        metres = odometer[self._slots[places]].sum(axis=1) - self._metres[places]
        places = places[self._correlation(places, metres, now) < _FADED]
        return np.asarray(places[np.argsort(self._keys[places] < 0, kind="stable")])

    def forget(self, slots: Ints) -> None:
        """Start the errors of these robots' links afresh."""
        rows = self._rows[np.isin(self._slots, slots).any(axis=1) & (self._keys >= 0), 0]
        self._calibration.drift(rows, self._calibration.prior_variance[rows], 0.0)
