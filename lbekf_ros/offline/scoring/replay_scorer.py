"""Scores a replay as it runs, and keeps a thinned history of bounded size for its plots."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.readings import Readings
from lbekf_ros.fleet.reports import Status
from lbekf_ros.offline.logs.truth import LONGEST_GAP_S, Truth
from lbekf_ros.offline.replay.reported_poses import Poses
from lbekf_ros.offline.scoring.coverage import Coverage
from lbekf_ros.offline.scoring.metrics import Score, aligned

_MOST_FOR_PAIRS = 30  # robots
_HISTORY_ROWS, _HISTORY_STEPS = 20_000, 20
_PERIOD_S = 5.0


class History:
    """Every k-th step, with k doubling whenever the rows outgrow their bound.

    Attributes:
        rows: (M, 8): step, time, slot, x, y, true x, true y, and the reported sigma in the plane.
    """

    def __init__(self) -> None:
        self.rows = np.empty((0, 8))
        self._stride, self._steps = 1, 0

    def add(self, poses: Poses, true: Floats) -> None:
        """Take whole steps, with their true positions (M, 2 or 3)."""
        times, steps = np.unique(poses.times, return_inverse=True)
        sigma = np.sqrt(poses.covariances[:, 0, 0] + poses.covariances[:, 1, 1])
        columns = [self._steps + steps, poses.times, poses.slots, poses.poses[:, :2], true[:, :2]]
        self._steps += len(times)
        rows = np.concatenate([self.rows, np.column_stack([*columns, sigma])])
        while len(rows := rows[rows[:, 0] % self._stride == 0]) > _HISTORY_ROWS:
            if self._steps < _HISTORY_STEPS * self._stride:
                break
            self._stride *= 2
        self.rows = rows


class Scoring:
    """Holds each pose until the truth around its stamp has come, then compares the two."""

    def __init__(self, fleet: Fleet, survey: Sequence[Readings]) -> None:
        self.truth = Truth(fleet.roster, survey)
        self.history = History()
        self.scored_from = -math.inf
        self._roster, self._dimension = fleet.roster, MODELS[fleet.model].dimension
        self._turning = MODELS[fleet.model].has_heading
        self._lag = LONGEST_GAP_S + fleet.timing.window_s
        self._score = Score(fleet.roster.robot_count, self._dimension)
        self._present = np.zeros((2, fleet.roster.robot_count))  # steps: all, and tracking
        self._seen = np.zeros(fleet.roster.robot_count, dtype=bool)
        self._located, self._scored = self._seen.copy(), self._seen.copy()
        self._to_score = 0  # poses, whether the truth covers them or not
        self._pairs = np.zeros(2)  # count, squared error
        self._pending: list[Poses] = []
        self._due = -math.inf

    def count(self, time: float, slots: Ints, status: Ints) -> None:
        """Note who is present at a step, and who is tracking."""
        self._seen[slots] = True
        self._located[slots[status >= Status.TRACKING]] = True
        if time >= self.scored_from:
            self._present[0, slots] += 1
            self._present[1, slots] += status == Status.TRACKING

    def add(self, poses: Poses) -> None:
        """Take one step's poses."""
        self._pending.append(poses)

    def settle(self, now: float) -> None:
        """Score what can be scored once the log is read up to `now`. Cheap to call often."""
        if now < self._due:
            return
        self._due = now + _PERIOD_S
        if self._pending:
            poses = joined(self._pending)
            ready = poses.times < now - self._lag
            self._pending = [] if ready.all() else [poses.take(~ready)]
            self._compare(poses.take(ready))
        self.truth.forget(now - 3 * self._lag)

    def figures(self) -> dict[str, Any]:
        """The scores, for the summary."""
        seen, (present, tracking) = np.flatnonzero(self._seen), self._present
        pairs, squared = self._pairs
        return {
            "agents": len(seen),
            **self._score.figures(),
            "tracking_share": _ratio(tracking.sum(), present.sum()),
            "pair_distance_rms_m": math.sqrt(squared / pairs) if pairs else None,
            "per_agent": {
                self._roster.names[slot]: self._score.figures(slot)
                | {"tracking_share": _ratio(tracking[slot], present[slot])}
                for slot in seen.tolist()
            },
        }

    def coverage(self, has_truth: bool) -> Coverage:
        """Who and what the scores stand for."""
        present, tracking = self._present.sum(axis=1)
        scored = _ratio(self._score.figures()["scored_poses"] or 0, self._to_score * has_truth)
        masks = self._seen, self._located, self._scored
        return Coverage(self._roster, *masks, _ratio(tracking, present), scored)

    def _compare(self, poses: Poses) -> None:
        d = self._dimension
        true = self.truth.at(poses.slots, poses.stamps)[:, :d]
        # A frame of the fleet's own has no true place, so each step is scored after a rigid fit.
        for time in np.unique(poses.times[poses.own_frame]):
            rows = slice(*np.searchsorted(poses.times, [time, np.nextafter(time, np.inf)]))
            true[rows] = aligned(true[rows], poses.poses[rows, :d], self._turning)
            if np.isfinite(true[rows, 0]).sum() < 2:  # one robot fits whatever it does
                true[rows] = np.nan
        self.history.add(poses, true)
        scored = np.isfinite(true).all(axis=1) & (poses.times >= self.scored_from)
        self._to_score += int(np.count_nonzero(poses.times >= self.scored_from))
        poses, true = poses.take(scored), true[scored]
        self._scored[poses.slots] = True
        self._score.add(poses.slots, poses.poses[:, :d] - true, poses.covariances[:, :d, :d])
        if 1 < self._roster.robot_count <= _MOST_FOR_PAIRS:
            times, steps = np.unique(poses.times, return_inverse=True)
            places = np.full((2, len(times), self._roster.robot_count, d), np.nan)
            places[:, steps, poses.slots] = poses.poses[:, :d], true
            i, j = np.triu_indices(self._roster.robot_count, 1)
            estimated, actual = np.linalg.norm(places[:, :, i] - places[:, :, j], axis=-1)
            errors = estimated - actual
            self._pairs += np.isfinite(errors).sum(), np.nansum(errors**2)


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None
