"""`lbekf replay`: a recorded log through the `Localizer`, as fast as it goes."""

import contextlib
import dataclasses
import logging
import math
import time
from pathlib import Path
from typing import Any

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.check.description import learning
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.reports import Health
from lbekf_ros.offline.logs.recording import Logs, log_paths
from lbekf_ros.offline.replay.bag_output import BagOutput
from lbekf_ros.offline.replay.playback import Playback, nobody_tracked, playing
from lbekf_ros.offline.replay.results import ReplayResults
from lbekf_ros.offline.replay.run_folder import sizes, staged_run
from lbekf_ros.offline.replay.smoothed_results import SmoothedResults
from lbekf_ros.offline.result_files import write_summary
from lbekf_ros.offline.scoring.coverage import (
    Coverage,
    broken_odometry,
    left_out,
    unknown_ids,
    unused_imus,
)

_LOGGER = logging.getLogger(__name__)


def replay(
    fleet: Fleet,
    log: Logs,
    out: Path | None,
    cold: bool = False,
    score_after_s: float = 0.0,
    smooth: bool = False,
    bag: bool = False,
) -> dict[str, Any]:
    """Localize `fleet` from a log, and return the summary. Warnings go to `logging`.

    The summary's `failure` says why the replay is of no use, if it is not, and its `caveats` what
    the scores leave out.

    Args:
        log: a ROS 1 or ROS 2 bag, a CSV file or an MRCLAM folder; or several, to merge by time.
        out: the folder for estimates, trajectories, plots and the summary.
        cold: ignore every starting pose.
        score_after_s: leave this much of the log's beginning out of the scores.
        smooth: also revise each pose by all later readings, for `smoothed.csv` and the summary.
        bag: also write poses, TF, markers and diagnostics as a rosbag2, in `out`.
    """
    if bag and out is None:
        raise LbekfError("--bag needs --out, the folder to write it in")
    if not 0 <= score_after_s < math.inf:
        raise LbekfError(f"the time before scoring must be zero or more, got {score_after_s}")
    if cold:
        robots = tuple(dataclasses.replace(group, start=None) for group in fleet.robots)
        fleet = dataclasses.replace(fleet, robots=robots)
    began = time.process_time()
    with playing(fleet, log, "replay", cold) as playback, contextlib.ExitStack() as stack:
        localizer, recording = playback.localizer, playback.recording
        folder = None if out is None else stack.enter_context(staged_run(Path(out), log_paths(log)))
        results = ReplayResults(fleet, recording.survey, folder, score_after_s)
        bag_output = stack.enter_context(BagOutput(folder, fleet)) if bag and folder else None
        estimated = localizer.estimates
        if smooth and recording.timed:
            results.smoothed = SmoothedResults(localizer, recording.survey, folder)
            estimated = results.smoothed.smoother.record
        elif smooth:
            _LOGGER.warning("nothing is smoothed: without times, the estimate has every reading")

        for now in playback.steps(results.observe):
            if recording.timed:
                estimates, activity = estimated(), localizer.activity()
                results.add_step(estimates)
                results.story.add_step(now, estimates, activity, playback.health)
                results.story.add_gaps(playback.gaps)
                if bag_output is not None:
                    bag_output.add_step(localizer, estimates, activity.anchors, playback.health)
            if folder is not None and results.calibration.is_due(now):
                results.calibration.add(now, localizer.calibration())
        health = playback.finish()
        results.calibration.add(now, health.calibration)
        if not recording.timed:
            results.add_network(estimates := localizer.estimates())
            if bag_output is not None:
                bag_output.add_step(localizer, estimates, localizer.activity().anchors, health)
        if bag_output is not None:
            bag_output.close()

        metrics = results.finish(localizer.plane)
        per_agent = metrics.pop("per_agent")
        events, events_left_out = results.story.events()
        summary = {
            **_reliability(results.coverage(), health, playback),
            "events": [vars(event) | {"names": list(event.names)} for event in events],
            "events_left_out": events_left_out,
            "first_t": results.story.first_t if recording.timed else None,
            "steps": health.steps,
            **metrics,
            "cpu_time_s": time.process_time() - began,
            "received": health.received,
            "refused": health.refused,
            "learning": learning(fleet),
            "findings": playback.findings.texts,
            "notices": playback.notices,
            "calibration": [
                dataclasses.asdict(one) | {"determined": bool(one.determined)}
                for one in playback.learned.values()
            ],
            "noise": health.noise,
            "ambiguous": health.ambiguous,
            "uncertain": health.uncertain,
            "reference": health.reference,
            "unplaced": health.unplaced,
            "per_agent": per_agent,
        }
        if summary["failure"]:
            _LOGGER.warning("%s", summary["failure"])
        if folder is not None:
            summary["files"] = sizes(folder)
            write_summary(folder / "summary.json", summary)
    return summary


def _reliability(coverage: Coverage, health: Health, playback: Playback) -> dict[str, Any]:
    """The part of the summary that says how far the rest can be trusted."""
    counts = coverage.counts()
    failure = None
    readings_caveat = left_out(health.received, health.refused, playback.unread)
    odometry_caveat = broken_odometry(health.received, health.refused)
    imu_caveat = unused_imus(playback.localizer.fleet, health.received, health.refused)
    if not counts["located"]:
        failure = nobody_tracked(health)
    elif coverage.most_were_lost(readings_caveat is not None):
        failure = f"only {counts['located']} of {counts['fleet']} robots could be located"
        if readings_caveat:
            failure += f"; {readings_caveat}"
    readings_caveat = readings_caveat or unknown_ids(health.received, health.refused)
    caveats = [
        *coverage.caveats(),
        *filter(None, [readings_caveat, odometry_caveat, imu_caveat]),
        *playback.recording.caveats,
    ]
    return {"robots": counts, "failure": failure, "caveats": caveats}
