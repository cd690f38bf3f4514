"""Which streams there are, between whom, and which of them are still being read.

A *stream* is the readings of one kind between one pair of radios, or of one robot alone.
"""

import numpy as np

from lbekf_ros.arrays import Ints, Mask
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.kinds import LINK_KINDS
from lbekf_ros.fleet.tracking.monitoring.stream_records import Record

_RADIO_BITS = 20  # A stream's key is its first radio, followed by so many bits of its second.
_FEW_STREAMS, _KEPT_S = 1000, 120.0  # a table this small keeps silent streams this long


class StreamTable:
    """A row of `record` for each stream of one kind, sorted by key.

    Attributes:
        width: how many numbers a reading has.
        scatter, bias: the kind's typical variances, from which a new stream starts.
    """

    def __init__(self, fleet: Fleet, kind: str, width: int, dimension: int, bias: float) -> None:
        self.kind, self.width, self._dimension = kind, width, dimension
        self.scatter, self.bias = 0.0, bias
        self._owner = fleet.roster.owner
        self._memory_s = 3 * fleet.sensors.of(kind).bias_time_s  # by when a bias has faded
        self.record = self._blank(np.zeros(0, dtype=np.intp))

    @property
    def is_link(self) -> bool:
        """Whether these streams join two slots."""
        return self.kind in LINK_KINDS

    def _blank(self, keys: Ints) -> Record:
        return Record.blank(keys, self.width, self._dimension, self.scatter, self.bias)

    def ends(self, rows: Mask | Ints | slice) -> tuple[Ints, Ints]:
        """The slots at both ends of some streams. One slot alone stands at both."""
        first, second = self.radios(rows)
        return self._owner[first], self._owner[second]

    def radios(self, rows: Mask | Ints | slice) -> tuple[Ints, Ints]:
        """The devices at both ends of some streams."""
        keys = self.record.key[rows]
        return keys >> _RADIO_BITS, keys & (1 << _RADIO_BITS) - 1

    def recent(self, since: float) -> Mask:
        """Which streams have been in an update since then."""
        return self.record.seen >= since

    def current(self, now: float) -> Mask:
        """Which streams are still being read, going by their own pace."""
        return now - self.record.seen <= np.maximum(2.5 * self.record.interval, 0.5)

    def _touching(self, slots: Ints) -> Mask:
        chosen, (first, second) = np.isin(self._owner, slots), self.radios(slice(None))
        return chosen.take(first) | chosen.take(second)

    def forget(self, slots: Ints) -> None:
        """Drop the residuals of these slots' streams, which were against an estimate now gone."""
        record = self.record
        rows = np.flatnonzero(self._touching(slots))
        blank = self._blank(record.key[rows])
        for name, column in vars(record).items():
            if name not in ("scatter", "readings"):
                column[rows] = getattr(blank, name)

    def clear_misses(self, slots: Ints) -> None:
        """Clear the misses of these slots' streams, which another fault explains."""
        record = self.record
        rows = self._touching(slots)
        record.missed[rows] = record.repeated[rows] = record.biased[rows] = False
        record.biased_for[rows] = record.borne_out[rows] = 0.0
        record.innovation[rows] = record.mean[rows] = record.error[rows] = record.excess[rows] = 0.0

    def find(self, radios: Ints, now: float) -> Ints:
        """Each reading's stream, made if new. The indices hold until a call makes another."""
        keys, known = radios[:, 0] << _RADIO_BITS | radios[:, 1], self.record.key
        found = np.searchsorted(known, keys)
        new = known[np.minimum(found, len(known) - 1)] != keys if len(known) else keys >= 0
        if not new.any():
            return found
        kept_s = max(self._memory_s, _KEPT_S if len(known) < _FEW_STREAMS else 10.0)
        keep = self.recent(now - kept_s)
        keep[found[~new]] = True
        added, found[new] = np.unique(keys[new], return_inverse=True)
        found[new] += len(known)
        record = joined([self.record, self._blank(added)])
        rows = np.flatnonzero(np.append(keep, added >= 0))
        rows = rows[np.argsort(record.key[rows], kind="stable")]
        self.record, moved_to = record.take(rows), np.empty(len(record), dtype=np.intp)
        moved_to[rows] = np.arange(len(rows))
        return moved_to.take(found)

    def touch(self, streams: Ints, now: float) -> None:
        """Note that these streams were in an update."""
        record = self.record
        pause, old = now - record.seen[streams], record.interval[streams]
        usual = np.where(
            old > 0, old + 0.3 * (np.minimum(pause, 4.0) - old), np.minimum(pause, 1.0)
        )
        record.interval[streams], record.seen[streams] = usual, now
