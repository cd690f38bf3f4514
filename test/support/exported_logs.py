"""One short drive, written in the shapes that loggers and ROS tools save, and read back."""

import math
from datetime import datetime, timezone

import numpy as np

from lbekf_ros.fleet.config import parse_fleet
from support.generated_logs import ANCHORS, EPOCH, FLEET, read_log, true_pose, true_range

ONE = FLEET.replace("ids: 1..2, start: given,", "ids: 1,")
TICKS = range(12)  # tenths of a second
NAMES = [f"a{anchor}" for anchor in ANCHORS]


def seconds(tick):
    return f"{EPOCH + tick / 10:.1f}"


def nanoseconds(tick):
    return int(EPOCH) * 10**9 + tick * 10**8


def date(tick, form="%Y-%m-%dT%H:%M:%S.%fZ", shift_s=0):
    return datetime.fromtimestamp(EPOCH + tick / 10 + shift_s, timezone.utc).strftime(form)


def ranges(tick, robot=1):
    return [round(true_range(robot, anchor, tick / 10), 3) for anchor in ANCHORS]


def millimetres(tick):
    return [round(1000 * distance) for distance in ranges(tick)]


def pose(tick, robot=1):
    return [float(value) for value in true_pose(robot, tick / 10)]


def quaternion(tick, robot=1):
    yaw = pose(tick, robot)[2]
    return [0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)]


def table(header, rows, delimiter=","):
    lines = [delimiter.join(map(str, row)) for row in rows]
    return "\n".join([*filter(None, [header]), *lines, ""])


def long_table(header, cells):
    """A row for each range, of `cells(tick, anchor, distance)`."""
    return table(header, [cells(k, *one) for k in TICKS for one in zip(NAMES, ranges(k))])


def expected_ranges(robot=1):
    return [
        (float(seconds(k)), f"rover{robot}", name, distance)
        for k in TICKS
        for name, distance in zip(NAMES, ranges(k, robot))
    ]


def read(folder, text, more="", fleet=ONE):
    (folder / "log.csv").write_text(text, encoding="utf-8")
    return read_log(parse_fleet(fleet + more), folder / "log.csv")[0]


def rows_of(entries, kind, *names):
    """Each reading of a kind: its stamp, its agent, any peer, and these values to 9 decimals."""
    rows = []
    for _, readings in entries:
        if readings.kind == kind:
            ends = [readings.agent, *([] if readings.peer is None else [readings.peer])]
            values = [np.round(readings.values[name], 9) for name in names]
            rows += zip(*(np.asarray(part).tolist() for part in (readings.stamp, *ends, *values)))
    return sorted(rows)
