"""The estimated and true paths of a whole replay, thinned for its plots."""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.fleet.columns import Columns, joined
from lbekf_ros.offline.scoring.metrics import position_variances
from lbekf_ros.offline.scoring.reported_poses import ReportedPoses
from lbekf_ros.offline.scoring.thinned_series import ThinnedSeries

_MOST_POINTS = 20_000
_FEWEST_STEPS = 20
_GAP_STEPS, _GAP_S = 3, 2.0  # A gap is longer than both.


@dataclass
class TrackPoints(Columns):
    """M positions in the plane, of any robots and steps."""

    times: Floats  # of the step
    slots: Ints
    estimated: Floats  # (M, 2)
    true: Floats  # (M, 2), NaN where there is no truth
    sigmas: Floats  # the horizontal RMS error that the covariance reports
    heights: Floats  # (M, 2), estimated and true

    @property
    def errors(self) -> Floats:
        """The horizontal distances from the truth, (M,)."""
        return np.asarray(np.linalg.norm(self.estimated - self.true, axis=1))

    def by_robot(self) -> dict[int, "TrackPoints"]:
        """Each robot's points, in the order of the slots. A point of NaNs marks each gap."""
        order = np.argsort(self.slots, kind="stable")
        slots, starts = np.unique(self.slots[order], return_index=True)
        groups = np.split(order, starts[1:])
        return {slot: self.take(rows)._broken() for slot, rows in zip(slots.tolist(), groups)}

    def _broken(self) -> "TrackPoints":
        steps = np.diff(self.times)
        usual = np.median(steps) if len(steps) else 0.0
        gaps = np.flatnonzero(steps > max(_GAP_STEPS * usual, _GAP_S))
        points = self.take(np.sort(np.concatenate([np.arange(len(self)), gaps])))
        for values in points.estimated, points.true, points.sigmas, points.heights:
            values[gaps + 1 + np.arange(len(gaps))] = np.nan
        return points


class TrackHistory:
    """Keeps evenly spaced steps, from the first to the latest."""

    def __init__(self) -> None:
        self._series = ThinnedSeries[TrackPoints](_MOST_POINTS, _FEWEST_STEPS)
        self._step_count = 0

    def add(self, poses: ReportedPoses, true: Floats) -> None:
        """Add the poses of one or more whole steps, with their true positions (M, 2 or 3)."""
        sigmas = np.sqrt(position_variances(poses.covariances[:, :2, :2]))
        true_z = true[:, 2] if true.shape[1] > 2 else np.full(len(true), np.nan)
        heights = np.column_stack([poses.poses[:, 2], true_z])
        places = poses.poses[:, :2], true[:, :2]
        points = TrackPoints(poses.times, poses.slots, *places, sigmas, heights)
        for time in np.unique(poses.times):
            if self._step_count % self._series.stride == 0:
                step = points.take(np.flatnonzero(poses.times == time))
                self._series.append(step, len(step))
            self._step_count += 1

    def points(self) -> TrackPoints:
        """All that has been kept, in the order of time."""
        if self._series.samples:
            return joined(self._series.samples)
        nowhere = np.empty((0, 2))
        return TrackPoints(
            np.empty(0), np.empty(0, np.intp), nowhere, nowhere, np.empty(0), nowhere
        )
