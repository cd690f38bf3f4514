"""What a replay makes of the Localizer's estimates: scores, files and plots."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.readings import Readings
from lbekf_ros.fleet.reports import Estimates, Status
from lbekf_ros.offline.drawing.calibration_history import CalibrationHistory
from lbekf_ros.offline.logs.truth import pose_rows
from lbekf_ros.offline.replay.estimate_files import ANCHOR, Trajectories
from lbekf_ros.offline.replay.reported_poses import Poses
from lbekf_ros.offline.result_files import save_figure
from lbekf_ros.offline.scoring.coverage import Coverage
from lbekf_ros.offline.scoring.replay_scorer import Scoring


class Results:
    """Takes estimates step by step, and keeps only what is bounded in size.

    Args:
        survey: true positions that hold at all times.
        folder: where to write, if anywhere.
    """

    def __init__(
        self, fleet: Fleet, survey: Sequence[Readings], folder: Path | None, score_after_s: float
    ) -> None:
        self._roster, self._folder, self._score_after_s = fleet.roster, folder, score_after_s
        self._scoring = Scoring(fleet, survey)
        self._files = None if folder is None else Trajectories(folder, fleet.roster)
        self._by_id = np.argsort(fleet.roster.ids)
        self._newest = np.full(len(fleet.roster), -np.inf)  # the stamp of each robot's last row
        self._anchors = np.where(fleet.roster.is_anchor[:, None], fleet.roster.start, np.nan)
        self._last: Poses | None = None
        self._span: list[float] = []
        self._has_truth = bool(survey)
        self.calibration = CalibrationHistory()

    def observe(self, readings: Readings, arrival: float) -> None:
        """Note the truth, for the scores, and where the anchors are, for the map."""
        if readings.kind == "truth":
            self._has_truth = True
            self._scoring.truth.add(readings)
            self._scoring.settle(arrival)
        elif readings.kind == "anchor":
            slots, _, poses = pose_rows(readings, self._roster)
            unplaced = self._roster.is_anchor[slots] & np.isnan(self._roster.start[slots, 0])
            self._anchors[slots[unplaced]] = poses[unplaced]

    def add_step(self, estimates: Estimates) -> None:
        """Take the located robots whose pose is newer than their last."""
        poses = self._count(estimates.time, estimates)
        self._last = poses.take(estimates.located)
        poses = poses.take(estimates.located & (poses.stamps > self._newest[poses.slots] + 1e-6))
        self._newest[poses.slots] = poses.stamps
        self._scoring.add(poses)
        self._scoring.settle(estimates.time)
        if self._files is not None:
            self._files.add(poses)

    def add_network(self, estimates: Estimates) -> None:
        """Take the one result of an untimed list: a row for every anchor and placed agent."""
        self._score_after_s = 0.0
        poses = self._count(0.0, estimates).take(estimates.status >= Status.AMBIGUOUS)
        poses.stamps[:] = 0.0
        self._last = poses
        self._scoring.add(poses)
        if self._files is not None:
            slots = np.flatnonzero(np.isfinite(self._anchors[:, 0]))
            zeros, places = np.zeros(len(slots)), np.nan_to_num(self._anchors[slots])
            exact, status = np.zeros((len(slots), 4, 4)), np.full(len(slots), ANCHOR)
            anchors = Poses(zeros, slots, zeros, status, places, exact, exact[:, 0, :2], slots < 0)
            rows = joined([poses, anchors])
            self._files.add(rows.take(np.argsort(self._roster.ids[rows.slots])))

    def finish(self) -> dict[str, Any]:
        """Write what is left, draw the plots, and return the figures."""
        self._scoring.settle(math.inf)
        figures = {
            "duration_s": self._span[-1] - self._span[0],
            "score_after_s": self._score_after_s,
            **self._scoring.figures(),
        }
        if self._files is not None and self._folder is not None and self._last is not None:
            # Only now, since matplotlib takes a while to load.
            from lbekf_ros.offline.drawing import calibration_plot, replay_plots

            self._files.flush()
            history, roster = self._scoring.history.rows, self._roster
            counts, title = self.coverage().counts(), dict(figures)
            if (shown := counts["scored"] or counts["located"]) < counts["fleet"]:
                title["agents"] = f"{shown} of {counts['fleet']}"
            chart = replay_plots.map_figure(history, self._last, self._anchors, roster, title)
            save_figure(self._folder / "map.png", chart)
            save_figure(self._folder / "errors.png", replay_plots.error_figure(history, roster))
            chart = calibration_plot.calibration_figure(self.calibration)
            save_figure(self._folder / "calibration.png", chart)
        return figures

    def coverage(self) -> Coverage:
        """Who and what the figures stand for, once they are finished."""
        return self._scoring.coverage(self._has_truth)

    def _count(self, time: float, estimates: Estimates) -> Poses:
        if not self._span:
            self._scoring.scored_from = time + self._score_after_s
        self._span = [*(self._span[:1] or [time]), time]
        slots = self._by_id[np.searchsorted(self._roster.ids, estimates.ids, sorter=self._by_id)]
        self._scoring.count(time, slots, estimates.status)
        times = np.full(len(slots), time)
        own_frame = np.full(len(slots), estimates.own_frame)
        rest = estimates.status, estimates.poses, estimates.covariances, estimates.tilts, own_frame
        return Poses(times, slots, estimates.stamps, *rest)
