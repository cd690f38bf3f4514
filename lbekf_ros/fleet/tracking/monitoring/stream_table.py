"""Which streams there are, between whom, and which of them are still being read.

A *stream* is the readings of one kind between the same radios, or of one robot alone.
"""

import numpy as np

from lbekf_ros.arrays import Ints, Mask
from lbekf_ros.fleet.columns import joined, row_keys
from lbekf_ros.fleet.sensors.sensor import Sensor
from lbekf_ros.fleet.tracking.monitoring.stream_records import Record

_FEW_STREAMS, _KEPT_S = 1000, 120.0  # a table this small keeps silent streams this long
_SILENT_SHARE = 0.1  # Older ones are dropped once they are so many, since that copies the table.


class StreamTable:
    """A row of `record` for each stream of one kind.

    Attributes:
        width: how many numbers a reading has.
        white, bias: the kind's typical variances, from which a new stream starts.
    """

    def __init__(self, sensor: Sensor) -> None:
        self.sensor, self.width = sensor, max(sensor.width(sensor.model), 1)
        self.white, self.bias = 0.0, sensor.first_bias
        self._memory_s = 3 * sensor.noise.bias_time_s  # by when a bias has faded
        self.record = self._blank(np.zeros((0, len(sensor.ends)), dtype=np.intp))
        self._order = self.record.key.argsort()

    def _blank(self, radios: Ints) -> Record:
        slots, dimension = self.sensor.roster.owner[radios], self.sensor.model.dimension
        return Record.blank(radios, slots, self.width, dimension, self.white, self.bias)

    def pairs(self, rows: Mask | Ints) -> tuple[Ints, Ints, Ints]:
        """Some streams as pairs of slots: each stream's row, its first end, and each other end.

        A stream of one robot alone has it at both.
        """
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.intp)
        first, *others = self.record.slots[rows].T
        repeats = max(len(others), 1)
        return np.tile(rows, repeats), np.tile(first, repeats), np.concatenate(others or [first])

    def recent(self, since: float) -> Mask:
        """Which streams have been in an update since then."""
        return self.record.seen >= since

    def current(self, now: float) -> Mask:
        """Which streams are still being read, going by their own pace."""
        return now - self.record.seen <= np.maximum(2.5 * self.record.interval, 0.5)

    def _touching(self, slots: Ints) -> Mask:
        chosen = np.zeros(len(self.sensor.roster), dtype=bool)
        chosen[slots] = True
        return np.asarray(chosen.take(self.record.slots.T).any(axis=0))

    def forget(self, slots: Ints) -> None:
        """Drop the residuals of these slots' streams, which were against an estimate now gone."""
        record = self.record
        rows = np.flatnonzero(self._touching(slots))
        blank = self._blank(record.radios[rows])
        for name, column in vars(record).items():
            if name not in ("white", "quiet", "readings"):
                column[rows] = getattr(blank, name)

    def clear_misses(self, slots: Ints) -> None:
        """Clear the misses of these slots' streams, which another fault explains."""
        record = self.record
        rows = self._touching(slots)
        record.missed[rows] = record.repeated[rows] = record.biased[rows] = False
        record.biased_for[rows] = record.confirmed_error[rows] = 0.0
        record.innovation[rows] = record.mean[rows] = record.error[rows] = record.excess[rows] = 0.0

    def find(self, radios: Ints, now: float) -> Ints:
        """Each reading's stream, made if new. The indices hold until a call makes another."""
        keys, known = row_keys(radios), self.record.key
        found, new = np.zeros(len(keys), dtype=np.intp), np.ones(len(keys), dtype=bool)
        if len(known):
            found = self._order.take(known[self._order].searchsorted(keys), mode="clip")
            new = known[found] != keys
        if not new.any():
            return found
        kept_s = max(self._memory_s, _KEPT_S if len(known) < _FEW_STREAMS else 10.0)
        keep = self.recent(now - kept_s)
        keep[found[~new]] = True
        if np.count_nonzero(~keep) > _SILENT_SHARE * len(keep):
            self.record, found = self.record.take(keep), keep.cumsum()[found] - 1
        _, first, found[new] = np.unique(keys[new], return_index=True, return_inverse=True)
        found[new] += len(self.record)
        self.record = joined([self.record, self._blank(radios[new][first])])
        self._order = self.record.key.argsort(kind="stable")
        return found

    def touch(self, streams: Ints, now: float) -> None:
        """Note that these streams were in an update."""
        record = self.record
        pause, old = now - record.seen[streams], record.interval[streams]
        usual = np.where(
            old > 0, old + 0.3 * (np.minimum(pause, 4.0) - old), np.minimum(pause, 1.0)
        )
        record.interval[streams], record.seen[streams] = usual, now
