"""`--smooth`: the smoothed paths of a replay, as files and as scores."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lbekf_ros.estimation.motion import turned
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.fleet.readings import Readings
from lbekf_ros.fleet.smoothing.paths import Paths
from lbekf_ros.fleet.smoothing.smoother import Smoother
from lbekf_ros.fleet.smoothing.spool import Spool
from lbekf_ros.fleet.tracking.states import MAP
from lbekf_ros.offline.replay.estimate_files import EstimateFiles
from lbekf_ros.offline.replay.geojson_paths import GeoPaths
from lbekf_ros.offline.scoring.replay_scorer import ReplayScorer
from lbekf_ros.offline.scoring.reported_poses import ReportedPoses

_TRUTH_AT_ONCE = 200  # messages


class SmoothedResults:
    """Call `smoother.record` after each step. The truth waits in a file until the paths are ready.

    Args:
        survey: true positions that hold at all times.
        folder: where to write, if anywhere.
    """

    def __init__(
        self, localizer: Localizer, survey: Sequence[Readings], folder: Path | None
    ) -> None:
        roster = localizer.fleet.roster
        self.smoother, self.scorer = Smoother(localizer), ReplayScorer(localizer.fleet, survey)
        self._files = None if folder is None else EstimateFiles(folder, roster, smoothed=True)
        self._has_arrays = bool(roster.has_array.any())
        self.geo_paths = GeoPaths(localizer.fleet)
        self._last_stamps = np.full(len(roster), -np.inf)  # of each robot's last row
        self._newest_truth: list[tuple[float, Readings]] = []
        self._truth: Spool[list[tuple[float, Readings]]] = Spool()

    def add_truth(self, readings: Readings, arrival: float) -> None:
        """Keep it for the scores."""
        self._newest_truth.append((arrival, readings))
        if len(self._newest_truth) >= _TRUTH_AT_ONCE:
            self._truth.append(self._newest_truth)
            self._newest_truth = []

    def finish(self, scored_from: float) -> dict[str, Any]:
        """Smooth, write the files, and return the summary's `smoothed`."""
        scorer, read_until = self.scorer, -math.inf
        scorer.scored_from = scored_from
        truth = itertools.chain(itertools.chain.from_iterable(self._truth), self._newest_truth)

        def score_until(time: float) -> None:
            nonlocal read_until
            while read_until < time and (entry := next(truth, None)):
                read_until, readings = entry
                scorer.truth.add(readings)
                scorer.score_until(min(read_until, time))
            scorer.score_until(time)

        for paths in self.smoother.paths():
            scorer.add(poses := self._new_poses(paths))
            score_until(float(paths.times[-1]))
            if self._files is not None:
                self._files.add(poses)
        score_until(math.inf)
        if self._files is not None:
            self._files.flush()
        return {"true_marginals": self.smoother.exact and not self._has_arrays, **scorer.metrics()}

    def _new_poses(self, paths: Paths) -> ReportedPoses:
        """As in `estimates.csv`, the located robots whose pose is newer than their last."""
        is_new = paths.located
        for span in paths.spans():
            slots, stamps = paths.slots[span], paths.stamps[span]
            self.scorer.count_statuses(paths.times[span.start], slots, paths.status[span])
            in_map = is_new[span] & (paths.frames[span] == MAP)
            self.geo_paths.add(slots[in_map], stamps[in_map], paths.poses[span][in_map])
            is_new[span] &= stamps > self._last_stamps[slots] + 1e-6
            self._last_stamps[slots[is_new[span]]] = stamps[is_new[span]]
        rows = paths.take(is_new)
        return ReportedPoses(
            times=rows.times,
            slots=rows.slots,
            stamps=rows.stamps,
            status=rows.status,
            poses=rows.poses,
            covariances=rows.covariances,
            tilts=rows.tilts,
            velocities=turned(rows.twists, rows.poses[:, 3]),
            own_frame=rows.frames != MAP,
        )
