"""The keys of `log` that a CSV file needs: a guess wherever a replay would refuse it and ask."""

import itertools
import math
import re
import statistics
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lbekf_ros.fleet.file.log_section import CsvFormat
from lbekf_ros.fleet.kinds import LINK_KINDS
from lbekf_ros.fleet.readings import COLUMNS
from lbekf_ros.offline.init.draft import GUESS
from lbekf_ros.offline.init.range_fields import PEER_IN_FRAME, range_fields
from lbekf_ros.offline.logs.csv.shapes import column_names
from lbekf_ros.offline.logs.csv.shapes.recognition import recognize
from lbekf_ros.offline.logs.csv.shapes.routing import field_path
from lbekf_ros.offline.logs.csv.shapes.shape import Shape, first_rows
from lbekf_ros.offline.logs.csv.shapes.time_of_day import TimeOfDay
from lbekf_ros.offline.logs.csv.shapes.time_unit import TICKS, UnclearTimeUnit
from lbekf_ros.offline.logs.tabular.table_header import (
    NUMBER,
    Header,
    given_header,
    is_value,
)
from lbekf_ros.offline.logs.tabular.table_reader import Table
from lbekf_ros.offline.logs.tabular.units import factor, split_unit
from lbekf_ros.offline.logs.vocabulary import (
    ANCHOR,
    METADATA,
    MOTION_SENSOR,
    ODOMETRY,
    RANGE,
    RANGE_LETTERS,
    SIGNAL,
    TRUTH,
    YAW_STEMS,
    vocabulary,
    words,
)

_NO_PEERS = (
    METADATA | SIGNAL | vocabulary("seq index counter frame battery voltage temperature temp")
)
# Words of a heading or of a file's name that speak of the robot's own motion.
_MOTION = (
    MOTION_SENSOR
    | YAW_STEMS
    | vocabulary("ticks gyro accel acc speed v w omega yaw steer steering")
)
_RANGE_COLUMN = RANGE | RANGE_LETTERS | ANCHOR | {"a"}
_POSE_KINDS = {"truth": TRUTH, "odometry": ODOMETRY, "anchor": ANCHOR}
_WHEN_AND_WHO = {"t", "nanosec", "agent", "from"}
_BY_NAME = f"{GUESS}: going by the headings and the values"
_SIGN = (
    f"{_BY_NAME}. `difference` must be in metres: the distance to `to` less that to `minus`. "
    "Exchange those two if the log has it the other way round."
)
_LONGEST_PERIOD_S = 2.0  # that a guessed unit of time may leave between rows


@dataclass
class CsvKeys:
    """Keys of the fleet file's `log`, each with its comment if it is a guess.

    Attributes:
        preface: comments on all of them, which say what is left to a user.
    """

    path: Path
    alone: bool  # whether the log has no other file
    values: dict[str, Any] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    preface: list[str] = field(default_factory=list)

    def add(self, key: str, value: Any, note: str | None = None) -> None:
        """Set a key, unless there is nothing to say."""
        if value:
            self.values[key] = value
            if note:
                self.notes[key] = note

    def shape(self) -> Shape:
        """The file as these keys describe it, with its times taken for seconds."""
        return recognize(self.path, CsvFormat(**self.values, time_unit="s"))

    def settle_time(self) -> list[str]:
        """Guess the times' unit if a replay would ask for it. Returns any caveats that remain.

        This comes last, since a replay judges that unit by how fast the ranges change.
        """
        try:
            shape = recognize(self.path, CsvFormat(**self.values))
        except UnclearTimeUnit:
            self._guess_time_unit(self.shape())
            return []
        if isinstance(shape.clock, TimeOfDay) and shape.caveats:
            self.add("time_unit", shape.clock.form, f"{GUESS}: the times skip as times of day do")
            return []
        return shape.caveats

    def _guess_time_unit(self, shape: Shape) -> None:
        stamps = {_number(row.cell("t")) for row in first_rows(shape.table())}
        times = sorted(filter(math.isfinite, stamps))
        periods = [late - early for early, late in itertools.pairwise(times) if late > early]
        period = statistics.median(periods or [math.inf])
        unit = next((u for u in ("ms", "us") if period * TICKS[u] < _LONGEST_PERIOD_S), "ns")
        self.add("time_unit", unit, f"{GUESS}: that puts rows {period * TICKS[unit]:.3g} s apart")


def guess_keys(keys: CsvKeys, header: Header) -> list[CsvKeys]:
    """Guess every key except the units, which need the values of the whole file.

    A file that has an IMU's samples beside its other readings gets a second set, for those.
    """
    if header.is_data and is_value(header.written[0]):
        _guess_header(keys, len(header.written))
    shape = keys.shape()
    if shape.layout == "topic":
        _guess_message(keys, shape)
    elif shape.layout != "topics":
        _guess_columns(keys, shape)
    if not shape.columns.keys() >= set(COLUMNS["imu"]) or keys.values.get("kind") in (None, "imu"):
        return [keys]
    imu = CsvKeys(keys.path, keys.alone, {"kind": "imu"})
    columns = keys.values.get("columns", {})
    imu.add("columns", {ours: columns[ours] for ours in columns if ours in _WHEN_AND_WHO})
    return [keys, imu]


def _guess_header(keys: CsvKeys, width: int) -> None:
    """Times come first. Then come ids and a range, or a range for each anchor."""
    names = [f"a{k}" for k in range(width)]
    table = Table(keys.path, (), (), dict(zip(names, names)), given_header(keys.path, names))
    rows = first_rows(table)
    columns = [[row.cell(name) for row in rows if row.cell(name)] for name in names[1:]]
    numbers = [[_number(cell) for cell in column] for column in columns]
    if width in (3, 4) and all(map(_are_ids, columns[:-1])):
        ids = ("from", "to")[4 - width :]
        keys.add("header", ("t", *ids, "range"), f"{GUESS}: times, ids and ranges")
    elif width > 3 and all(column and not _is_coordinate(column) for column in numbers):
        norms = [math.hypot(*values) for values in zip(*numbers[-4:])]
        if not all(abs(norm - 1) < 0.01 for norm in norms):  # Else these are a quaternion.
            number = itertools.count(1)  # A column of zeros is no anchor's.
            peers = [f"a{next(number)}" if any(column) else "_" for column in numbers]
            note = f"{GUESS}: times, and then the range to each of {next(number) - 1} anchors"
            keys.add("header", ("t", *peers), note)


def _guess_columns(keys: CsvKeys, shape: Shape) -> None:
    """Guess `columns` from the headings that are not ours, and then `kind`."""
    has = shape.columns.keys()
    free = [name for name in shape.header.names if name and name not in shape.columns.values()]
    columns: dict[str, str] = {}
    kind = None if shape.kind == "imu" else shape.kind  # Other readings may stand beside an IMU's.

    def guess(ours: str, likely: list[str]) -> None:
        if ours not in has and (names := [name for name in likely if name in free]):
            columns[ours] = names[0]
            free.remove(names[0])

    guess("t", column_names.likely("t", free))
    distances = [name for name in column_names.likely("range", free) if not words(name) & _NO_PEERS]
    ends = [name for name in column_names.likely("to", free) if name not in distances]
    # A long table has one link on each row. Three or more distances suggest a wide one.
    long = kind in (None, *LINK_KINDS) and ("to" in has or (ends and len(distances) < 3))
    differences = column_names.likely("difference", free)
    pair = [name for name in column_names.likely("minus", free) if name not in differences]
    has_pair = len(pair) + len(has & {"to", "minus"}) == 2
    has_ranges = "range" in has or set(distances) - set(differences)
    if has_pair and ("difference" in has or differences) and not has_ranges:
        kind = "tdoa"
        for ours, likely in {"to": pair, "minus": pair, "difference": differences}.items():
            guess(ours, likely)
    elif long and ("range" in has or distances or shape.layout != "wide"):
        if kind in (None, "range"):
            guess("range", distances)
        if "x" not in has:
            guess("to", sorted(ends, key=lambda name: name == "id"))
    linked = "to" in has or "to" in columns
    if "from" not in has:
        guess("agent", column_names.likely("agent", free))
    if "x" in has:
        guess("yaw", column_names.likely("yaw", free))
    if "t" not in has and "t" not in columns:
        guess("t", [name for name, cells in _cells(shape, free).items() if _are_times(cells)])
    if linked and "agent" in columns:
        columns["from"] = columns.pop("agent")
    keys.add("columns", columns, _SIGN if columns.keys() & {"minus", "difference"} else _BY_NAME)
    if "kind" in has:
        return
    twist = {ours: column_names.likely(ours, free) for ours in ("vx", "yaw_rate")}
    if "range" in columns or ("range" in has and kind is None):
        keys.add("kind", "range", None if "range" in columns else _BY_NAME)
    elif not linked and "x" not in has and all(twist[n] or n in has for n in twist):
        keys.add("kind", "twist")
        keys.add("columns", columns | {n: twist[n][0] for n in twist if n not in has}, _BY_NAME)
    elif not linked and shape.kind == "imu":  # Its other columns are mostly an IMU's, too.
        keys.add("kind", "imu")
        _guess_peers(keys, shape, [name for name in free if words(name) & _RANGE_COLUMN])
    elif not linked and (shape.layout == "wide" or not has - _WHEN_AND_WHO):
        _guess_peers(keys, shape, free)
    elif kind is None and "x" in has:
        _guess_peers(keys, shape, distances)
        if "peers" not in keys.values and not has & column_names.KIND_BY_COLUMN.keys():
            _guess_pose_kind(keys)
    else:
        keys.add("kind", kind)


def _guess_peers(keys: CsvKeys, shape: Shape, names: list[str]) -> None:
    """Columns of numbers are anchors' ranges if they are named as ranges, or else numbered."""
    cells = _cells(shape, names)
    ranges = [name for name in names if _may_be_ranges(name, list(map(_number, cells[name])))]
    named = [name for name in ranges if words(name) & (RANGE | RANGE_LETTERS)]
    numbered = [name for name in ranges if re.search(r"\d", name)]
    ranges = named or ([] if words(keys.path.name) & _MOTION else numbered)
    if len(ranges) > 1:
        keys.add("kind", "range", f"{GUESS}: each anchor has a column of ranges")
        peers = column_names.find_peers(ranges, "range", None)
        # A bare number could be a tag's id as well.
        peers = {f"anchor{peer}" if peer.isdigit() else peer: name for peer, name in peers.items()}
        keys.add("peers", peers)


def _may_be_ranges(heading: str, values: list[float]) -> bool:
    unit = split_unit(heading)[1]
    is_length = not unit or factor("range", unit) is not None
    plausible = any(value > 0 for value in values) and not _is_coordinate(values)
    return is_length and plausible and not words(heading) & (_NO_PEERS | _MOTION)


def _guess_pose_kind(keys: CsvKeys) -> None:
    own = words(keys.path.name)
    kind = next((kind for kind, names in _POSE_KINDS.items() if own & names), None)
    # Beside other files, the truth is the safe guess: it cannot flatter the filter.
    kind = kind or ("position" if keys.alone else "truth")
    keys.add("kind", kind, f"{GUESS}: such poses may be odometry, position fixes or truth")


def _guess_message(keys: CsvKeys, shape: Shape) -> None:
    """One topic, as `rostopic echo -p` flattens it: `nodes0.dis` was `nodes[0].dis`."""
    paths = {name: field_path(name) for name in shape.unread}
    values: dict[str, Any] = {}
    for path, cells in zip(paths.values(), _cells(shape, list(paths)).values()):
        cell = next(filter(None, cells), "")
        value = _number(cell) if NUMBER.fullmatch(cell) else cell
        values.setdefault(re.sub(r"(?<=\D)\d+(?=\.|$)", "[]", path), value)
    own = words(keys.path.name)
    found = range_fields(values, own)
    has_pose = any(path.endswith(("position.x", "point.x")) for path in values)
    if found and found.peer:
        columns = {"from": found.sender, "to": found.peer, "range": found.range}
        keys.add("kind", "range")
        keys.add("columns", {k: v for k, v in columns.items() if v and v != k}, _BY_NAME)
    elif "linear_acceleration.x" in values:
        keys.add("kind", "imu")
    elif "min_range" in values:
        keys.add("kind", "range")
        keys.add("columns", {"to": "header.frame_id"}, PEER_IN_FRAME)
    elif has_pose and ("child_frame_id" not in values or own & TRUTH):
        _guess_pose_kind(keys)


def _cells(shape: Shape, names: list[str]) -> dict[str, list[str]]:
    """The first cells under each of these headings."""
    rows = first_rows(shape.table({f"cell {name}": name for name in names}))
    return {name: [row.cell(f"cell {name}") for row in rows] for name in names}


def _are_times(cells: list[str]) -> bool:
    """Whether these keep rising, and by other steps than a row's number does."""
    if len(set(cells)) < 10 or not all(map(is_value, cells)):
        return False
    if not NUMBER.fullmatch(cells[0]):  # dates
        return cells == sorted(cells)
    steps = {late - early for early, late in itertools.pairwise(map(_number, cells))}
    return min(steps) >= 0 and bool(steps - {0, 1})


def _number(cell: str) -> float:
    return float(cell.replace(",", ".")) if NUMBER.fullmatch(cell) else math.nan


def _are_ids(cells: list[str]) -> bool:
    """Whether these are names, or a few whole numbers over and over."""
    whole = all(cell.isdigit() for cell in cells) and len(set(cells)) <= len(cells) / 4
    return whole or not all(map(NUMBER.fullmatch, cells))


def _is_coordinate(values: list[float]) -> bool:
    """No range is below zero, but for the -1 of an anchor that did not answer."""
    return all(map(math.isnan, values)) or any(value < 0 and value != -1 for value in values)
