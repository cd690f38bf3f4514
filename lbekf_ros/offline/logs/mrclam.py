"""The UTIAS Multi-Robot Cooperative Localization and Mapping data set: a folder for each run.

Subject numbers are the ids: 1 to 5 are robots and 6 to 20 landmarks.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.text import read_lines
from lbekf_ros.offline.logs.reading_streams import Entry, Observer, Record, sorted_entries

_FILE = re.compile(r"(barcodes|landmark_groundtruth|robot\d{1,3}_[a-z]+)\.dat(\.gz)?", re.ASCII)
_TWIST = ("twist", ("vx", "vy", "yaw_rate"))
_TRUTH = ("truth", ("x", "y", "yaw"))
_RANGE = ("range", ("range",))
_BEARING = ("bearing", ("azimuth",))
_ANCHOR = ("anchor", ("x", "y"))


def mrclam_files(folder: Path) -> dict[str, Path]:
    """The run's files by their lower-case stem. Empty if the folder is no MRCLAM run."""
    paths = sorted(folder.iterdir(), reverse=True)  # so that a plain file wins over its archive
    return {found[1]: path for path in paths if (found := _FILE.fullmatch(path.name.lower()))}


def read_mrclam(fleet: Fleet, folder: Path, observer: Observer) -> Iterator[Entry]:
    """Landmarks, twists, ranges, bearings and the truth."""
    return sorted_entries(_records(fleet, folder, observer), fleet, observer)


def _records(fleet: Fleet, folder: Path, observer: Observer) -> Iterator[Record]:
    files = mrclam_files(folder)

    def rows(stem: str, width: int) -> Iterator[list[float]]:
        if stem.lower() not in files:
            raise LbekfError(f"{folder} looks like an MRCLAM run, but has no {stem}.dat")
        return _rows(files[stem.lower()], width, observer)

    subjects = {barcode: int(subject) for subject, barcode in rows("Barcodes", 2)}
    for subject, x, y, _, _ in rows("Landmark_Groundtruth", 5):
        yield 0.0, math.nan, _ANCHOR, int(subject), (), (x, y)
    robots = sorted({int(stem[5 : stem.index("_")]) for stem in files if stem.startswith("robot")})
    for robot in robots:
        if f"robot{robot}_groundtruth" in files:
            for t, x, y, yaw in rows(f"Robot{robot}_Groundtruth", 4):
                yield t, t, _TRUTH, robot, (), (x, y, yaw)
        for t, forward, turn in rows(f"Robot{robot}_Odometry", 3):
            yield t, t, _TWIST, robot, (), (forward, 0.0, turn)
        for t, barcode, distance, azimuth in rows(f"Robot{robot}_Measurement", 4):
            if barcode not in subjects:
                observer.refuse("unknown barcode", 1, None)
                continue
            if (scale := fleet.log.depth_scale) is not None:
                # The camera reports a depth: scale * range * cos(azimuth) + offset.
                distance = (distance - fleet.log.depth_offset_m) / (scale * math.cos(azimuth))
            yield t, t, _RANGE, robot, (subjects[barcode],), (distance,)
            yield t, t, _BEARING, robot, (subjects[barcode],), (azimuth,)


def _rows(path: Path, width: int, observer: Observer) -> Iterator[list[float]]:
    """The numbers on each line. Damaged lines are skipped, unless they are the majority."""
    valid = damaged = first_damaged = 0
    for number, line in enumerate(read_lines(path), 1):
        cells = line.split()
        if not cells or cells[0][0] == "#":
            continue
        try:
            values = list(map(float, cells))
        except ValueError:
            values = []
        if len(values) == width and sum(map(abs, values)) < 1e18:  # NaN fails this too
            valid += 1
            yield values
        else:
            damaged += 1
            first_damaged = first_damaged or number
    cause = f"{path}, line {first_damaged}: expected {width} numbers"
    if damaged > valid:
        raise LbekfError(cause)
    if damaged:
        observer.refuse("damaged line", damaged, f"{cause}; skipped {damaged} such")
