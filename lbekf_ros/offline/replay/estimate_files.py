"""`estimates.csv`, and a TUM trajectory for each robot, written as the replay goes."""

import csv
import re
from pathlib import Path

import numpy as np

from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.reports import Status
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.messages.rotations import quaternions_of
from lbekf_ros.offline.replay.reported_poses import Poses
from lbekf_ros.offline.result_files import cell_text

HEADER = (
    *("t", "agent", "x", "y", "z", "yaw"),
    *("cov_xx", "cov_xy", "cov_yy", "cov_xz", "cov_yz", "cov_zz", "variance_yaw", "status"),
    "frame",
)
ANCHOR = -1  # in place of a status

_ENTRIES = ([0, 0, 1, 0, 1, 2, 3], [0, 1, 1, 2, 2, 2, 3])
_STATUS = {int(status): status.name.lower() for status in Status} | {ANCHOR: "anchor"}
_BUFFER_ROWS, _BUFFER_STEPS = 50_000, 200


class Trajectories:
    """Appends in bursts, so that a large fleet needs neither much memory nor many open files."""

    def __init__(self, folder: Path, roster: Roster) -> None:
        self._table = folder / "estimates.csv"
        self._table.write_text(",".join(HEADER) + "\n", encoding="utf-8")
        self._names = [cell_text(name) for name in roster.names]
        self._files = [folder / f"{stem}.tum" for stem in _file_stems(roster)]
        self._buffer: list[Poses] = []
        self._rows = 0

    def add(self, poses: Poses) -> None:
        """Take one step's poses."""
        self._buffer.append(poses)
        self._rows += len(poses)
        if self._rows >= _BUFFER_ROWS or len(self._buffer) >= _BUFFER_STEPS:
            self.flush()

    def flush(self) -> None:
        """Write what has been taken."""
        if not self._buffer:
            return
        rows, self._buffer, self._rows = joined(self._buffer), [], 0
        entries = rows.covariances[:, _ENTRIES[0], _ENTRIES[1]]
        frames = np.where(rows.own_frame, "own", "map")
        turns = quaternions_of(rows.poses[:, 3], rows.tilts)
        columns = rows.stamps, rows.slots, rows.poses, entries, rows.status, frames, turns
        lists = [column.tolist() for column in columns]
        lines: dict[int, list[str]] = {}
        with self._table.open("a", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream, lineterminator="\n")
            for stamp, slot, pose, covariance, status, frame, quaternion in zip(*lists):
                time, cells = f"{stamp:.6f}", [f"{value:.6f}" for value in pose]
                spread = [f"{value:.8g}" for value in covariance]
                writer.writerow([time, self._names[slot], *cells, *spread, _STATUS[status], frame])
                if status != ANCHOR:
                    turn = [f"{value:.8f}" for value in quaternion]
                    lines.setdefault(slot, []).append(" ".join([time, *cells[:3], *turn]) + "\n")
        for slot, text in lines.items():
            with self._files[slot].open("a", encoding="ascii") as stream:
                stream.writelines(text)


def _file_stems(roster: Roster) -> list[str]:
    """Each robot's name, if it is safe in a file name. Otherwise a safe form of it, and its id."""
    stems = []
    for name, number in zip(roster.names[: roster.robot_count], roster.ids):
        safe = re.sub(r"[^A-Za-z0-9_-]|^-", "_", name)
        stems.append(name if safe == name else f"{safe}.{number}")
    return stems
