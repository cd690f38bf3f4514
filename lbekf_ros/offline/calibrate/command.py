"""`lbekf calibrate`: learn the sensors from a log, and write the fleet file with the result."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.document import read_text
from lbekf_ros.fleet.file.schema import parse
from lbekf_ros.fleet.phrases import listed
from lbekf_ros.fleet.reports import Health, Learned, Status
from lbekf_ros.fleet.sensors.geometry import GROUND_HEIGHT
from lbekf_ros.fleet.tracking.learning.declared import RECEIVER_ERRORS
from lbekf_ros.fleet.tracking.reporting.placement_hints import not_placed
from lbekf_ros.offline.calibrate.calibrated_file import calibrated_text, is_writable
from lbekf_ros.offline.calibrate.fleet_text import FleetText
from lbekf_ros.offline.calibrate.surveyed_file import Place, places_of, with_places
from lbekf_ros.offline.logs.recording import Logs, log_paths, truth_path
from lbekf_ros.offline.replay.playback import Playback, nobody_tracked, playing
from lbekf_ros.offline.result_files import staged

_MOST_NAMED = 100
_LOOSE_SURVEY_M = 0.5  # a survey whose sigma in the map is larger than this gets a remark


@dataclass(frozen=True)
class Calibrated:
    """What was written, and what was found on the way."""

    learned: list[Learned]
    noise: Mapping[str, Mapping[str, float]]
    findings: list[str]
    omissions: list[str]  # what the file says nothing new about, in words
    places: Mapping[str, Place] = field(default_factory=dict)

    def lines(self) -> list[str]:
        """A report for people."""
        owners: dict[str, list[str]] = {}
        for one in self.learned:
            if not one.determined:
                owners.setdefault(one.quantity, []).append(one.of or "the fleet")
        determined = sum(one.determined for one in self.learned)
        return [
            f"determined: {determined} of {len(self.learned)} values",
            *(f"finding: {text}" for text in self.findings),
            *(
                f"noise: sensors.{kind}.{name} is now {value:.4g}"
                for kind, keys in self.noise.items()
                for name, value in keys.items()
            ),
            *(f"surveyed: {name} {self.places[name]}" for name in list(self.places)[:_MOST_NAMED]),
            *(
                f"undetermined: {name} of {listed(whose, _MOST_NAMED)}"
                for name, whose in owners.items()
            ),
            *self.omissions,
        ]


def calibrate(fleet_path: Path, log: Logs, out: Path) -> Calibrated:
    """Write the fleet file at `fleet_path` to `out`, with what `log` teaches about its sensors.

    Learning is on whatever the file says. Of the truth, only starts that are `given` are used.
    """
    fleet_path = Path(fleet_path)
    logs = log_paths(log)
    target = Path(os.path.realpath(out))
    document = FleetText(read_text(fleet_path), str(fleet_path))
    fleet = parse(Fleet, document.root)
    _check_target(target, fleet_path, fleet, logs)
    fleet = replace(fleet, filter=replace(fleet.filter, learn=True))
    # Only `given` starts need the truth. With several logs the setting stays, since the truth's
    # file may be one of them.
    if not fleet.roster.start_given.any() and len(logs) == 1:
        fleet = replace(fleet, log=replace(fleet.log, truth=None))
    # The folder comes first, so that a run is not wasted on a place that cannot be written.
    with playing(fleet, logs, "calibrate") as playback, staged(target.parent) as folder:
        health = _run(playback)
        # These will be different in the next run, so they are not kept.
        passing = (*RECEIVER_ERRORS, GROUND_HEIGHT)
        lasting = [one for one in playback.learned.values() if one.quantity not in passing]
        learned = [one for one in lasting if is_writable(one)]
        omissions = _omissions(fleet, learned, lasting)
        localizer = playback.localizer
        places = places_of(localizer)
        omissions += _survey_remarks(fleet, places, health)
        plane = None if health.reference else localizer.plane
        document = with_places(document, places, plane.datum if plane else None)
        log_names = listed([path.absolute().name for path in logs], _MOST_NAMED)
        remarks = [f"learned from {log_names}", *omissions]
        text = calibrated_text(document, learned, health.noise, remarks)
        (folder / target.name).write_text(text, encoding="utf-8")
    return Calibrated(learned, health.noise, playback.findings.texts, omissions, places)


def _check_target(target: Path, fleet_path: Path, fleet: Fleet, logs: list[Path]) -> None:
    """Refuse an output path that is not a file, or that is one of the inputs."""
    if not target.exists():
        return
    if not target.is_file():
        raise LbekfError(f"--out must name a file, but {target} is a folder or a device")
    # A fleet file that an earlier run wrote into a log's folder is no part of the log.
    folders = [log for log in logs if log.is_dir()]
    inside = [
        p
        for log in folders
        for p in log.rglob("*")
        if p.suffix != ".yaml" or p.name == "metadata.yaml"
    ]
    inside += [log / entry.path for log in folders for entry in fleet.log.files]
    truth = truth_path(fleet, logs)
    inputs = {
        "the fleet file": [fleet_path],
        "the log": [*logs, *inside],
        "the log's truth": [truth] if truth else [],
    }
    for what, paths in inputs.items():
        if any(path.exists() and path.samefile(target) for path in paths):
            raise LbekfError(f"--out would overwrite {what}: give it another name")


def _run(playback: Playback) -> Health:
    tracked = False
    for _ in playback.steps():
        tracked = tracked or Status.TRACKING in playback.localizer.estimates().status
    health = playback.finish()
    if not tracked:
        raise LbekfError(f"cannot calibrate, since {nobody_tracked(health)}")
    return health


def _omissions(fleet: Fleet, written: list[Learned], learned: list[Learned]) -> list[str]:
    roster = fleet.roster
    calibrated = {roster.owner[roster.devices.find(one.of)] for one in written if one.of}
    others = [roster.names[slot] for slot in roster.select(()) if slot not in calibrated]
    remarks = [f"nothing was learned of {listed(others, _MOST_NAMED)}"] if others else []
    for one in learned:
        if not is_writable(one):
            what = f"{one.quantity} of {one.of or 'the fleet'}, {one.value:.3g}"
            remarks.append(f"left out, since no fleet file may hold it: {what}")
    return remarks


def _survey_remarks(fleet: Fleet, places: Mapping[str, Place], health: Health) -> list[str]:
    roster = fleet.roster
    wanted = [name for name, rough in zip(roster.names, roster.unsurveyed) if rough]
    reasons = {name: "the log is too short" for name in wanted if name not in places}
    remarks = not_placed(reasons | health.unplaced)
    shift = max((place.in_map_m for place in places.values()), default=0.0)
    if places and health.reference:
        remarks.append(f"the positions are in the odom frame of {health.reference}, now the map")
    elif shift > _LOOSE_SURVEY_M:
        remarks.append(
            f"the positions now define the map; it may be shifted or turned by {shift:.1f} m "
            "against the one that the file had"
        )
    return remarks
