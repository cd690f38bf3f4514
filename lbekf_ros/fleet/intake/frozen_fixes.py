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
        self._tracks, self._counters, count = tracks, counters, len(fleet.roster)
        self._value = np.full((count, 2), np.nan)  # by slot, the last fix
        self._place = np.zeros((count, 3))  # and where on its track that was first given
        self.frozen_at: Floats = np.full(count, -np.inf)  # when a repeat was last dropped

    def fresh(self, rows: Rows, now: float) -> Rows:
        """`rows` without the repeats from robots that have moved by more than a fix's sigma."""
        slots, place = rows.agent, self._tracks.progress.pose[rows.agent, :3]
        same = (rows.value[:, :2] == self._value[slots]).all(axis=1)
        moved = np.square(place - self._place[slots]).sum(axis=1) > rows.variance[:, 0]
        self._value[slots[~same]], self._place[slots[~same]] = rows.value[~same, :2], place[~same]
        keep = np.ones(len(rows), dtype=bool)
        self.frozen_at[slots[self._counters.refuse_where("frozen fix", keep, same & moved)]] = now
        return rows.take(keep)
