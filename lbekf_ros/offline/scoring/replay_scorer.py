"""Scores a replay against the truth in its log, while the log is being read."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.readings import Readings
from lbekf_ros.fleet.reports import Status
from lbekf_ros.offline.logs.truth import LONGEST_GAP_S, Truth
from lbekf_ros.offline.scoring.coverage import Coverage
from lbekf_ros.offline.scoring.metrics import Score, aligned, ratio
from lbekf_ros.offline.scoring.reported_poses import ReportedPoses
from lbekf_ros.offline.scoring.track_history import TrackHistory

_MOST_ROBOTS_FOR_PAIRS = 30  # the number of pairs grows with its square
_BATCH_S = 5.0  # of the log's time: poses are scored in batches, for speed


class ReplayScorer:
    """Holds each pose until the truth around its stamp has been read, then compares the two.

    Args:
        survey: true positions that hold at all times.

    Attributes:
        scored_from: steps before this time appear in the plots, but not in the metrics.
    """

    def __init__(self, fleet: Fleet, survey: Sequence[Readings]) -> None:
        self.truth = Truth(fleet.roster, survey)
        self.tracks = TrackHistory()
        self.scored_from = -math.inf
        self._roster, self._model = fleet.roster, MODELS[fleet.model]
        self._truth_lag_s = LONGEST_GAP_S + fleet.timing.window_s
        self._pending: list[ReportedPoses] = []
        self._next_batch_at = -math.inf

        robots = fleet.roster.robot_count
        self._score = Score(robots, self._model.dimension)
        self._steps_present = np.zeros(robots)
        self._steps_tracking = np.zeros(robots)
        self._heard = np.zeros(robots, dtype=bool)
        self._located = np.zeros(robots, dtype=bool)
        self._scored = np.zeros(robots, dtype=bool)
        self._poses_to_score = 0  # whether the truth covers them or not
        self._pair_count = 0
        self._pair_squared_error = 0.0

    def count_statuses(self, time: float, slots: Ints, status: Ints) -> None:
        """Note which robots are present at a step, and which of them are tracking."""
        self._heard[slots] = True
        self._located[slots[status >= Status.TRACKING]] = True
        if time >= self.scored_from:
            self._steps_present[slots] += 1
            self._steps_tracking[slots] += status == Status.TRACKING

    def add(self, poses: ReportedPoses) -> None:
        """Queue one step's poses for scoring."""
        self._pending.append(poses)

    def score_until(self, now: float) -> None:
        """Score what can be scored once the log is read up to `now`. Cheap to call often."""
        if now < self._next_batch_at:
            return
        self._next_batch_at = now + _BATCH_S
        if self._pending:
            poses = joined(self._pending)
            ready = poses.times < now - self._truth_lag_s
            self._pending = [] if ready.all() else [poses.take(~ready)]
            self._compare(poses.take(ready))
        self.truth.forget(now - 3 * self._truth_lag_s)

    def metrics(self) -> dict[str, Any]:
        """The metrics of the fleet and of each robot, for the summary."""
        present, tracking = self._steps_present, self._steps_tracking
        per_agent = {
            self._roster.names[slot]: {
                **self._score.figures(slot),
                "tracking_share": ratio(tracking[slot], present[slot]),
            }
            for slot in np.flatnonzero(self._heard).tolist()
        }
        pair_mse = ratio(self._pair_squared_error, self._pair_count)
        return {
            "agents": int(self._heard.sum()),
            **self._score.figures(),
            "tracking_share": ratio(tracking.sum(), present.sum()),
            "pair_distance_rms_m": None if pair_mse is None else math.sqrt(pair_mse),
            "per_agent": per_agent,
        }

    def coverage(self, has_truth: bool) -> Coverage:
        """Which robots, and how much of the log, the metrics cover."""
        scored_poses = self._score.figures()["scored_poses"] or 0
        return Coverage(
            self._roster,
            self._heard,
            self._located,
            self._scored,
            tracking_share=ratio(self._steps_tracking.sum(), self._steps_present.sum()),
            scored_share=ratio(scored_poses, self._poses_to_score) if has_truth else None,
        )

    def _compare(self, poses: ReportedPoses) -> None:
        d = self._model.dimension
        true = self._true_positions(poses)
        self.tracks.add(poses, true)
        wanted = poses.times >= self.scored_from
        self._poses_to_score += int(np.count_nonzero(wanted))
        scored = wanted & np.isfinite(true).all(axis=1)
        poses, true = poses.take(scored), true[scored]
        self._scored[poses.slots] = True
        self._score.add(poses.slots, poses.poses[:, :d] - true, poses.covariances[:, :d, :d])
        if 1 < self._roster.robot_count <= _MOST_ROBOTS_FOR_PAIRS:
            errors = self._pair_distances(poses, poses.poses[:, :d])
            errors -= self._pair_distances(poses, true)
            self._pair_count += int(np.isfinite(errors).sum())
            self._pair_squared_error += float(np.nansum(errors**2))

    def _true_positions(self, poses: ReportedPoses) -> Floats:
        """The truth for each pose, (M, d), in that pose's frame. NaN where there is none."""
        d = self._model.dimension
        true = self.truth.at(poses.slots, poses.stamps)[:, :d]
        # A frame of the fleet's own has no true place, so each step is scored after a rigid fit.
        for time in np.unique(poses.times[poses.own_frame]):
            rows = poses.times == time
            true[rows] = aligned(true[rows], poses.poses[rows, :d], YAW in self._model)
            if np.isfinite(true[rows, 0]).sum() < 2:  # A single robot would always fit exactly.
                true[rows] = np.nan
        return true

    def _pair_distances(self, poses: ReportedPoses, positions: Floats) -> Floats:
        """The distance between each two robots, (steps, pairs). NaN if either has no pose."""
        robots = self._roster.robot_count
        times, steps = np.unique(poses.times, return_inverse=True)
        by_step = np.full((len(times), robots, self._model.dimension), np.nan)
        by_step[steps, poses.slots] = positions
        i, j = np.triu_indices(robots, 1)
        return np.asarray(np.linalg.norm(by_step[:, i] - by_step[:, j], axis=-1))
