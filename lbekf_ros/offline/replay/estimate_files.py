"""`estimates.csv` or `smoothed.csv`, and a TUM trajectory for each robot, written as they come."""

import csv
import re
from pathlib import Path

import numpy as np

from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.reports import Status
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.messages.rotations import quaternions_of
from lbekf_ros.offline.result_files import cell_text
from lbekf_ros.offline.scoring.reported_poses import ReportedPoses

HEADER = (
    *("t", "agent", "x", "y", "z", "yaw"),
    *("cov_xx", "cov_xy", "cov_yy", "cov_xz", "cov_yz", "cov_zz", "variance_yaw", "status"),
    *("frame", "roll", "pitch", "vx", "vy", "vz", "yaw_rate"),
)
ANCHOR = -1  # in place of a status

# Where the header's columns `cov_xx` to `variance_yaw` lie in a 4 × 4 covariance.
_COVARIANCE_ROWS = [0, 0, 1, 0, 1, 2, 3]
_COVARIANCE_COLUMNS = [0, 1, 1, 2, 2, 2, 3]
_STATUS = {int(status): status.name.lower() for status in Status} | {ANCHOR: "anchor"}
_BUFFER_ROWS, _BUFFER_STEPS = 50_000, 200


class EstimateFiles:
    """Appends in bursts, so that a large fleet needs neither much memory nor many open files."""

    def __init__(self, folder: Path, roster: Roster, smoothed: bool = False) -> None:
        self._csv_path = folder / ("smoothed.csv" if smoothed else "estimates.csv")
        self._csv_path.write_text(",".join(HEADER) + "\n", encoding="utf-8")
        self._names = [cell_text(name) for name in roster.names]
        suffix = ".smoothed.tum" if smoothed else ".tum"
        self._tum_paths = [folder / f"{stem}{suffix}" for stem in _file_stems(roster)]
        self._buffer: list[ReportedPoses] = []
        self._buffered_rows = 0

    def add(self, poses: ReportedPoses) -> None:
        """Buffer one step's poses."""
        self._buffer.append(poses)
        self._buffered_rows += len(poses)
        if self._buffered_rows >= _BUFFER_ROWS or len(self._buffer) >= _BUFFER_STEPS:
            self.flush()

    def flush(self) -> None:
        """Write the buffered poses."""
        if not self._buffer:
            return
        rows = joined(self._buffer)
        self._buffer, self._buffered_rows = [], 0
        entries = rows.covariances[:, _COVARIANCE_ROWS, _COVARIANCE_COLUMNS]
        frames = np.where(rows.own_frame, "own", "map")
        quaternions = quaternions_of(rows.poses[:, 3], rows.tilts)
        columns = rows.stamps, rows.slots, rows.poses, entries, rows.status, frames, quaternions
        lists = [column.tolist() for column in (*columns, np.hstack([rows.tilts, rows.velocities]))]
        tum_lines: dict[int, list[str]] = {}
        with self._csv_path.open("a", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream, lineterminator="\n")
            for stamp, slot, pose, covariance, status, frame, quaternion, motion in zip(*lists):
                time, name = f"{stamp:.6f}", self._names[slot]
                pose_cells = [f"{value:.6f}" for value in pose]
                cov_cells = [f"{value:.8g}" for value in covariance]
                last_cells = _STATUS[status], frame, *(f"{value:.6f}" for value in motion)
                writer.writerow([time, name, *pose_cells, *cov_cells, *last_cells])
                if status != ANCHOR:  # A TUM line is `time x y z qx qy qz qw`.
                    fields = [time, *pose_cells[:3], *(f"{value:.8f}" for value in quaternion)]
                    tum_lines.setdefault(slot, []).append(" ".join(fields) + "\n")
        for slot, text in tum_lines.items():
            with self._tum_paths[slot].open("a", encoding="ascii") as stream:
                stream.writelines(text)


def _file_stems(roster: Roster) -> list[str]:
    """Each robot's name, if it is safe in a file name. Otherwise a safe form of it, and its id."""
    stems = []
    for name, number in zip(roster.names[: roster.robot_count], roster.ids):
        safe = re.sub(r"[^A-Za-z0-9_-]|^-", "_", name)
        stems.append(name if safe == name else f"{safe}.{number}")
    return stems
