"""Holds each measurement until its robots' odometry has caught up, and lets it through once."""

from collections import deque

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.columns import joined, row_keys
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.inbox import Rows

_LONGEST_HOLD_S = 0.25
_MIXER, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)


class MeasurementQueue:
    """The waiting measurements of one kind."""

    def __init__(self, fleet: Fleet, counters: Counters) -> None:
        self._fleet, self._counters = fleet, counters
        self._waiting: list[Rows] = []
        self._seen: deque[tuple[float, float, Ints]] = deque()  # stamp span, sorted fingerprints
        self._latest = -np.inf  # None of those has a later stamp.
        self._stepped = np.inf  # when the last step was

    def add(self, rows: Rows, now: float) -> None:
        """Queue the rows that have not been seen before."""
        while self._seen and self._seen[0][1] < now - 2 * self._fleet.timing.window_s:
            self._seen.popleft()
        order = (prints := _fingerprints(rows)).argsort()
        prints = prints[order]
        earliest, latest = float(rows.stamp.min()), float(rows.stamp.max())
        new = np.concatenate([[True], prints[1:] != prints[:-1]])
        for begin, end, seen in self._seen if earliest <= self._latest else ():
            if begin <= latest and earliest <= end:
                new &= seen[np.minimum(np.searchsorted(seen, prints), len(seen) - 1)] != prints
        self._seen.append((earliest, latest, prints))
        self._latest = max(self._latest, latest) if len(self._seen) > 1 else latest
        keep = np.empty(len(rows), dtype=bool)
        keep[order] = new
        self._counters.refuse("duplicate", len(rows) - int(np.count_nonzero(keep)))
        if rows.arrival.min() - self._stepped > max(2 / self._fleet.rate_hz, _LONGEST_HOLD_S):
            self._counters.refuse_where("queued without a stamp", keep, _superseded(rows))
        self._waiting.append(rows.take(keep))

    def due(self, now: float, odometry_until: Floats) -> Rows | None:
        """The rows to apply now. `odometry_until` is by slot, and infinite if none is expected."""
        self._stepped = now
        if not self._waiting:
            return None
        rows, owner = joined(self._waiting), self._fleet.roster.owner
        covered = odometry_until.take(owner.take(rows.ends.T)).min(axis=0)
        overdue = np.maximum(rows.stamp, rows.arrival) <= now - _LONGEST_HOLD_S
        due = (rows.stamp <= covered) & ((rows.stamp <= now) | np.isfinite(covered)) | overdue
        held = np.flatnonzero(~due)
        excess = max(len(held) - self._fleet.limits.queued_rows, 0)
        self._counters.refuse("queue full", excess)
        self._waiting = [rows.take(held[excess:])] if len(held) else []
        return rows.take(due) if len(held) < len(rows) else None


def _superseded(rows: Rows) -> Mask:
    """Of rows that were stamped on arrival, all but the last of each stream.

    After a stall, as under a flood, they were taken at unknown times, and would teach a delay.
    """
    order = np.argsort(rows.arrival, kind="stable")[::-1]
    superseded = rows.stamp == rows.arrival
    superseded[order[np.unique(row_keys(rows.ends)[order], return_index=True)[1]]] = False
    return np.asarray(superseded)


def _fingerprints(rows: Rows) -> Ints:
    """64 bits for each row, from its ends, stamp and value."""
    columns = np.array([rows.agent, *rows.peers.T, rows.stamp, *rows.value.T]).view(np.uint64)
    columns += np.arange(len(columns), dtype=np.uint64)[:, None] * _MIXER  # so that order counts
    for _ in range(2):
        columns = (columns ^ columns >> _HALF) * _MIXER
    return np.asarray((columns ^ columns >> _HALF).sum(axis=0).view(np.intp))
