"""Small logs for the tests: robots that drive circles among four anchors, in each format."""

import csv
import gzip
from pathlib import Path

import numpy as np
from tqdm import tqdm

from lbekf_ros.arrays import wrap
from lbekf_ros.offline.logs.reading_streams import Observer
from lbekf_ros.offline.logs.recording import Recording

CONFIG = Path(__file__).resolve().parents[2] / "config"
EPOCH = 1_700_000_000.0
SPEED, TURN = 0.3, 0.3  # circles of radius 1
ANCHORS = {6: (-3.0, -3.0), 7: (9.0, -3.0), 8: (9.0, 4.0), 9: (-3.0, 4.0)}
FLEET = """
robots: [{name: "rover{id}", ids: 1..2, start: given, start_sigma_m: 0.05}]
anchors:
  - {name: a6, ids: 6, position: [-3, -3]}
  - {name: a7, ids: 7, position: [9, -3]}
  - {name: a8, ids: 8, position: [9, 4]}
  - {name: a9, ids: 9, position: [-3, 4]}
sensors: {range: {sigma: 0.05, bias_sigma: 0}}
"""
HEADER = ["t", "kind", "agent", "to", "x", "y", "yaw", "vx", "yaw_rate", "range"]


def true_pose(robot, t):
    angle = TURN * t + robot
    return 1.5 * robot - 1.5 + np.cos(angle), np.sin(angle), float(wrap(angle + np.pi / 2))


def true_range(robot, peer, t):
    other = ANCHORS[peer] if peer in ANCHORS else true_pose(peer, t)[:2]
    return float(np.hypot(*np.subtract(other, true_pose(robot, t)[:2])))


def csv_rows(seconds, epoch=EPOCH):
    """Truth, twists and ranges for the robots of `FLEET`, at 5 Hz."""
    random = np.random.default_rng(1)
    for t in np.arange(0, seconds, 0.2):
        for robot in (1, 2):
            row = {"t": round(epoch + t, 3), "agent": f"rover{robot}"}
            pose = dict(zip(("x", "y", "yaw"), np.round(true_pose(robot, t), 5)))
            yield row | {"kind": "truth"} | pose
            yield row | {"kind": "twist", "vx": SPEED, "yaw_rate": TURN}
            for peer in (3 - robot, *ANCHORS):
                distance = true_range(robot, peer, t) + random.normal(0, 0.05)
                yield row | {"kind": "range", "to": peer, "range": round(distance, 4)}


def write_csv(path, rows, header=HEADER):
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, header)
        writer.writeheader()
        writer.writerows(rows)
    return path


def write_mrclam(folder, seconds, zipped=False):
    """A run as the data set's: five robots, barcodes, and ranges that are camera depths."""
    random = np.random.default_rng(2)
    files = {
        "Barcodes": [(subject, 100 - subject) for subject in range(1, 10)],
        "Landmark_Groundtruth": [(subject, *place, 0, 0) for subject, place in ANCHORS.items()],
    }
    for robot in range(1, 6):
        times = np.arange(0, seconds, 0.05)
        files[f"Robot{robot}_Groundtruth"] = [(EPOCH + t, *true_pose(robot, t)) for t in times]
        files[f"Robot{robot}_Odometry"] = [(EPOCH + t, SPEED, TURN) for t in times]
        seen = files[f"Robot{robot}_Measurement"] = [(EPOCH + 0.5, 1, 2.0, 0.0)]  # misread
        for t in times[robot::5]:
            x, y, yaw = true_pose(robot, t)
            for peer in set(range(1, 10)) - {robot}:
                east, north = np.subtract(ANCHORS.get(peer) or true_pose(peer, t)[:2], (x, y))
                if abs(bearing := wrap(np.arctan2(north, east) - yaw)) < 0.6:
                    depth = 1.03 * np.hypot(east, north) * np.cos(bearing) + 0.05
                    noisy = random.normal((depth, bearing), (0.02, 0.005))
                    seen.append((EPOCH + t, 100 - peer, *noisy))
    folder.mkdir()
    for name, rows in files.items():
        lines = ["# a comment", *(" \t ".join(f"{v:.4f}" for v in row) + " " for row in rows)]
        data = "\n".join([*lines, ""]).encode()
        path = folder / (name + (".dat.gz" if zipped else ".dat"))
        path.write_bytes(gzip.compress(data) if zipped else data)
    return folder


def read_log(fleet, path):
    """A log's entries, and what its reader refused: the count and the notice, by cause."""
    refused = {}

    def refuse(cause, count, notice):
        refused[cause] = (refused.get(cause, (0,))[0] + count, notice)

    return list(Recording(fleet, path, Observer(tqdm(disable=True), refuse))), refused


def column(entries, kind, name):
    """All of one kind's values of one column, or its `stamp`s."""
    chosen = [readings for _, readings in entries if readings.kind == kind]
    values = [r.stamp if name == "stamp" else r.values[name] for r in chosen]
    return np.concatenate([np.atleast_1d(value) for value in values])
