"""Fixes that a receiver repeats, digit for digit, while its robot drives on."""

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.inbox import Rows
from lbekf_ros.fleet.intake.odometry_tracks import Tracks


class FrozenFixes:
    """A driver that has lost its receiver often goes on publishing the last fix, newly stamped."""

    def __init__(self, fleet: Fleet, tracks: Tracks, counters: Counters) -> None:
        self._tracks, self._counters = tracks, counters
        count = len(fleet.roster)
        self._last_fix = np.full((count, 2), np.nan)  # by slot
        self._first_seen_at = np.zeros((count, 3))  # the odometry position when that fix was new
        self.frozen_at: Floats = np.full(count, -np.inf)  # when a repeat was last dropped

    def fresh(self, rows: Rows, now: float) -> Rows:
        """`rows` without the repeats from robots that have moved by more than a fix's sigma."""
        slots, fixes = rows.agent, rows.value[:, :2]
        positions = self._tracks.progress.pose[slots, :3]
        same = (fixes == self._last_fix[slots]).all(axis=1)
        moved = np.square(positions - self._first_seen_at[slots]).sum(axis=1) > rows.variance[:, 0]
        self._last_fix[slots[~same]] = fixes[~same]
        self._first_seen_at[slots[~same]] = positions[~same]
        keep = np.ones(len(rows), dtype=bool)
        dropped = self._counters.refuse_where("frozen fix", keep, same & moved)
        self.frozen_at[slots[dropped]] = now
        return rows.take(keep)
