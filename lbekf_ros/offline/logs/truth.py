"""The recent truth, from which a robot's true position at any stamp is interpolated."""

from collections.abc import Sequence

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.fleet.file.agents_section import FARTHEST_M
from lbekf_ros.fleet.readings import COLUMNS, Readings
from lbekf_ros.fleet.roster import Roster

LONGEST_GAP_S = 2.0  # between true poses, to interpolate across
_SAME_S = 1e-5  # Stamps this close count as equal.


def pose_rows(readings: Readings, roster: Roster) -> tuple[Ints, Floats, Floats]:
    """Slots (M,), stamps (M,) and poses (M, 4) of the rows that give a known agent a position."""
    slots = roster.slots.find_all(np.atleast_1d(readings.agent))
    columns = [readings.values.get(name, np.nan) for name in COLUMNS["truth"]]
    table = np.column_stack(np.broadcast_arrays(slots, np.asarray(readings.stamp), *columns))
    table = table[(table[:, 0] >= 0) & (np.abs(table[:, 2:4]) <= FARTHEST_M).all(axis=1)]
    return table[:, 0].astype(np.intp), table[:, 1], table[:, 2:]


class Truth:
    """True positions, as they stream in. `survey` gives those that hold at all times."""

    def __init__(self, roster: Roster, survey: Sequence[Readings] = ()) -> None:
        self._roster = roster
        self._rows = [np.empty((0, 5))]  # slot, stamp, x, y, z
        self._fixed = np.full((len(roster), 3), np.nan)
        for truth in survey:
            slots, _, poses = pose_rows(truth, roster)
            self._fixed[slots] = poses[:, :3]

    def add(self, truth: Readings) -> None:
        """Take readings of the kind `truth`."""
        slots, stamps, poses = pose_rows(truth, self._roster)
        self._rows.append(np.column_stack([slots, stamps, poses[:, :3]]))

    def forget(self, before: float) -> None:
        """Drop what is older than `before`."""
        rows = np.concatenate(self._rows)
        self._rows = [rows[rows[:, 1] >= before]]

    def at(self, slots: Ints, stamps: Floats) -> Floats:
        """Positions (M, 3), interpolated linearly between the true poses around each stamp.

            p(t) = p1 + (1 - s) (p0 - p1),  s = (t - t0) / (t1 - t0)

        Before the truth begins, past its end and in its long gaps, it is the survey's, or NaN.
        """
        rows = np.concatenate(self._rows)
        if not len(rows):
            return self._fixed[slots]
        # Complex numbers sort by their real part first, so with the key slot + i stamp one
        # binary search serves every robot.
        rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
        after = np.searchsorted(rows[:, 0] + 1j * rows[:, 1], slots + 1j * (stamps - _SAME_S))
        early, late = rows[np.maximum(after - 1, 0)], rows[np.minimum(after, len(rows) - 1)]
        gap = late[:, 1] - early[:, 1]
        exact = (late[:, 0] == slots) & (np.abs(late[:, 1] - stamps) <= _SAME_S)
        spanned = (early[:, 0] == slots) & (late[:, 0] == slots)
        spanned &= (gap > 0) & (gap <= LONGEST_GAP_S)
        share = np.where(exact, 1.0, (stamps - early[:, 1]) / np.where(spanned, gap, 1.0))
        between = late[:, 2:] + (1 - share[:, None]) * (early[:, 2:] - late[:, 2:])
        return np.where((exact | spanned)[:, None], between, self._fixed[slots])
