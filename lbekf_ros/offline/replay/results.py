"""Turns the estimates of a replay into its metrics, files and plots."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lbekf_ros.estimation.motion import MODELS, turned
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.geodesy import TangentPlane
from lbekf_ros.fleet.readings import Readings
from lbekf_ros.fleet.reports import Estimates, Status
from lbekf_ros.offline.drawing.calibration_history import CalibrationHistory
from lbekf_ros.offline.logs.truth import pose_rows
from lbekf_ros.offline.replay.estimate_files import ANCHOR, EstimateFiles
from lbekf_ros.offline.replay.geojson_paths import GeoPaths
from lbekf_ros.offline.replay.smoothed_results import SmoothedResults
from lbekf_ros.offline.result_files import save_figure
from lbekf_ros.offline.scoring.coverage import Coverage
from lbekf_ros.offline.scoring.replay_scorer import ReplayScorer
from lbekf_ros.offline.scoring.reported_poses import ReportedPoses
from lbekf_ros.offline.story.story import Story


class ReplayResults:
    """Takes estimates step by step, in memory that does not grow with the log.

    Args:
        survey: true positions that hold at all times.
        folder: where to write, if anywhere.

    Attributes:
        smoothed: if it is set, it is given the truth, and is finished with the rest.
    """

    def __init__(
        self, fleet: Fleet, survey: Sequence[Readings], folder: Path | None, score_after_s: float
    ) -> None:
        self._roster = fleet.roster
        self._folder = folder
        self._score_after_s = score_after_s
        self._scorer = ReplayScorer(fleet, survey)
        self._files = None if folder is None else EstimateFiles(folder, fleet.roster)
        self._by_id = np.argsort(fleet.roster.ids)
        self._last_stamps = np.full(len(fleet.roster), -np.inf)  # of each robot's last row
        self._anchors = np.where(fleet.roster.is_anchor[:, None], fleet.roster.start, np.nan)
        self._last_poses: ReportedPoses | None = None
        self._first_time: float | None = None
        self._duration_s = 0.0
        self._has_truth = bool(survey)
        self._has_heights = MODELS[fleet.model].dimension == 3
        self.calibration = CalibrationHistory()
        self.story = Story(fleet, is_drawn=folder is not None)
        self._geo_paths = None if folder is None else GeoPaths(fleet)
        self.smoothed: SmoothedResults | None = None

    def observe(self, readings: Readings, arrival: float) -> None:
        """Note the truth, for the scores, and where the anchors are, for the map."""
        if readings.kind == "truth":
            self._has_truth = True
            self._scorer.truth.add(readings)
            self._scorer.score_until(arrival)
            if self.smoothed is not None:
                self.smoothed.add_truth(readings, arrival)
        elif readings.kind == "anchor":
            slots, _, poses = pose_rows(readings, self._roster)
            unplaced = self._roster.is_anchor[slots] & np.isnan(self._roster.start[slots, 0])
            self._anchors[slots[unplaced]] = poses[unplaced]

    def add_step(self, estimates: Estimates) -> None:
        """Take the located robots whose pose is newer than their last."""
        poses = self._begin_step(estimates.time, estimates)
        self._show(poses.take(estimates.located))
        is_new = poses.stamps > self._last_stamps[poses.slots] + 1e-6
        poses = poses.take(estimates.located & is_new)
        self._last_stamps[poses.slots] = poses.stamps
        self._scorer.add(poses)
        self._scorer.score_until(estimates.time)
        if self._files is not None:
            self._files.add(poses)

    def add_network(self, estimates: Estimates) -> None:
        """Take the one result of an untimed list: a row for every anchor and placed agent."""
        self._score_after_s = 0.0
        poses = self._begin_step(0.0, estimates).take(estimates.status >= Status.AMBIGUOUS)
        poses.stamps[:] = 0.0
        self._show(poses)
        self._scorer.add(poses)
        if self._files is not None:
            rows = joined([poses, self._anchor_rows()])
            self._files.add(rows.take(np.argsort(self._roster.ids[rows.slots])))

    def finish(self, plane: TangentPlane | None) -> dict[str, Any]:
        """Write what is left, draw the plots, and return the metrics. `plane` is of the datum."""
        self._scorer.score_until(math.inf)
        metrics = {
            "duration_s": self._duration_s,
            "score_after_s": self._score_after_s,
            **self._scorer.metrics(),
        }
        if self.smoothed is not None:
            metrics["smoothed"] = self.smoothed.finish(self._scorer.scored_from)
        if self._files is not None and self._folder is not None and self._last_poses is not None:
            self._files.flush()
            if plane is not None and self._geo_paths is not None:
                self._geo_paths.write(self._folder / "paths.geojson", plane, self._anchors)
                if self.smoothed is not None:
                    path = self._folder / "smoothed.geojson"
                    self.smoothed.geo_paths.write(path, plane, self._anchors)
            self._save_plots(self._folder, self._last_poses, self._map_title(metrics))
        return metrics

    def coverage(self) -> Coverage:
        """Which robots, and how much of the log, the metrics cover. Call `finish` first."""
        return self._scorer.coverage(self._has_truth)

    def _begin_step(self, time: float, estimates: Estimates) -> ReportedPoses:
        """Count a step's time and statuses, and return a row for each of its estimates."""
        if self._first_time is None:
            self._first_time = time
            self._scorer.scored_from = time + self._score_after_s
        self._duration_s = time - self._first_time
        slots = self._by_id[np.searchsorted(self._roster.ids, estimates.ids, sorter=self._by_id)]
        self._scorer.count_statuses(time, slots, estimates.status)
        return ReportedPoses(
            times=np.full(len(slots), time),
            slots=slots,
            stamps=estimates.stamps,
            status=estimates.status,
            poses=estimates.poses,
            covariances=estimates.covariances,
            tilts=estimates.tilts,
            velocities=turned(estimates.twists, estimates.poses[:, 3]),
            own_frame=np.full(len(slots), estimates.own_frame),
        )

    def _show(self, poses: ReportedPoses) -> None:
        """Take all of a step's poses that are to be seen on a map."""
        self._last_poses = poses
        if self._geo_paths is not None:
            poses = poses.take(~poses.own_frame & (poses.status >= Status.TRACKING))
            self._geo_paths.add(poses.slots, poses.stamps, poses.poses)

    def _anchor_rows(self) -> ReportedPoses:
        """The anchors that have a place, as exact poses in the map at time zero."""
        slots = np.flatnonzero(np.isfinite(self._anchors[:, 0]))
        count = len(slots)
        return ReportedPoses(
            times=np.zeros(count),
            slots=slots,
            stamps=np.zeros(count),
            status=np.full(count, ANCHOR),
            poses=np.nan_to_num(self._anchors[slots]),
            covariances=np.zeros((count, 4, 4)),
            tilts=np.zeros((count, 2)),
            velocities=np.zeros((count, 4)),
            own_frame=np.zeros(count, dtype=bool),
        )

    def _map_title(self, metrics: dict[str, Any]) -> str:
        counts = self.coverage().counts()
        shown = counts["scored"] or counts["located"]
        total = counts["fleet"] or metrics["agents"]  # A survey may have only anchors.
        title = f"{shown} of " * (shown < counts["fleet"])
        title += f"{total} {'robot' if counts['fleet'] else 'anchor'}{'s' * (total != 1)}"
        if "smoothed" in metrics and metrics["rmse_m"] is not None:
            return f"{title}, filtered{_scores(metrics)}\nsmoothed{_scores(metrics['smoothed'])}"
        return title + _scores(metrics)

    def _save_plots(self, folder: Path, last: ReportedPoses, title: str) -> None:
        # Imported here, so that a replay without plots does not wait for Matplotlib to load.
        from lbekf_ros.offline.drawing.calibration_plot import calibration_figure
        from lbekf_ros.offline.drawing.links_plot import MOST_SHOWN, links_figure
        from lbekf_ros.offline.drawing.replay_plots import MapNotes, error_figure, map_figure
        from lbekf_ros.offline.drawing.timeline_plot import timeline_figure

        points, roster = self._scorer.tracks.points(), self._roster
        story, first_t = self.story, self._first_time or 0.0
        events, _ = story.events()
        notes = MapNotes(roster, self._anchors, story.anchors, events, first_t, self._has_heights)
        smoothed = None if self.smoothed is None else self.smoothed.scorer.tracks.points()
        save_figure(folder / "map.png", map_figure(points, last, notes, title, smoothed))
        save_figure(folder / "errors.png", error_figure(points, roster, first_t))
        if story.robots is not None and story.robots.bins.used:
            save_figure(folder / "timeline.png", timeline_figure(story.robots, events, roster))
        if links := story.worst_links(MOST_SHOWN):
            save_figure(folder / "links.png", links_figure(links, roster, story.duration_s))
        save_figure(folder / "calibration.png", calibration_figure(self.calibration))


def _scores(metrics: dict[str, Any]) -> str:
    if metrics["rmse_m"] is None:
        return ""
    return ": RMSE {rmse_m:.3f} m, NEES per degree of freedom {nees_per_dof:.2f}".format(**metrics)
