"""`lbekf replay`: a recorded log through the `Localizer`, as fast as it goes."""

import contextlib
import dataclasses
import logging
import math
import time
from pathlib import Path
from typing import Any

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.check import learning
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.offline.outputs import staged, write_summary
from lbekf_ros.offline.playback import nobody_tracked, playing
from lbekf_ros.offline.results import Results

_LOGGER = logging.getLogger(__name__)


def replay(
    fleet: Fleet, log: Path, out: Path | None, cold: bool = False, score_after_s: float = 0.0
) -> dict[str, Any]:
    """Localize `fleet` from a log, and return the summary. Warnings go to `logging`.

    Args:
        log: an MRCLAM folder, a ROS 2 bag or a CSV file.
        out: the folder for estimates, trajectories, plots and the summary.
        cold: ignore every starting pose.
        score_after_s: leave this much of the log's beginning out of the scores.
    """
    if not 0 <= score_after_s < math.inf:
        raise LbekfError(f"the time before scoring must be zero or more, got {score_after_s}")
    if cold:
        robots = tuple(dataclasses.replace(group, start=None) for group in fleet.robots)
        fleet = dataclasses.replace(fleet, robots=robots)
    began = time.process_time()
    with playing(fleet, Path(log), "replay", cold) as playback, contextlib.ExitStack() as stack:
        localizer, recording = playback.localizer, playback.recording
        folder = None if out is None else stack.enter_context(staged(Path(out)))
        results = Results(fleet, recording.survey, folder, score_after_s)

        for now in playback.steps(results.observe):
            if recording.timed:
                results.add_step(localizer.estimates())
            if folder is not None and results.calibration.is_due(now):
                results.calibration.add(now, localizer.calibration())
        health = playback.finish()
        results.calibration.add(now, health.calibration)
        if not recording.timed:
            results.add_network(localizer.estimates())

        figures = results.finish()
        per_agent = figures.pop("per_agent")
        summary = {
            "steps": health.steps,
            **figures,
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
        if not summary["tracking_share"]:
            _LOGGER.warning("%s", nobody_tracked(health))
        if folder is not None:
            write_summary(folder / "summary.json", summary)
    return summary
