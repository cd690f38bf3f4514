"""A ROS message put together again from the columns that a tool flattened it into.

`rostopic echo -p` writes `field.nodes0.dis`, and PlotJuggler `nodes[0]/dis` or `nodes.0/dis`.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from lbekf_ros.fleet.file.io_sections import Input
from lbekf_ros.fleet.readings import COLUMNS
from lbekf_ros.offline.logs.tabular.table_reader import Row

Tree = dict[Any, Any]  # by field name or list index: a tree, a `_Cell` or a constant

_POSE = ("pose", "position", "point", "orientation", "x", "y", "z")
_RANGE = ("range", "min_range", "max_range", "variance", "data")
_FIX = ("latitude", "longitude", "altitude", "status")
# The fields that `StandardReader` may look at. A kind that is not here reads a pose.
_STANDARD = {
    "twist": ("twist", "linear", "angular"),
    "imu": ("linear_acceleration", "angular_velocity"),
    "gps": (*_FIX, "position_covariance", "position_covariance_type"),
    **dict.fromkeys(("heading", "yaw"), (*_POSE, "orientation_covariance", "data")),
    "height": (*_POSE, *_RANGE, "fluid_pressure"),
    **dict.fromkeys(("range", "signal", "bearing"), _RANGE),
}
_MATRIX_CELL = re.compile(r"covariance/?\[([0-5])[;,]([0-5])\]$")
_NUMBERED = re.compile(r"(.*?)(\d{1,4})")


@dataclass(frozen=True)
class _Cell:
    column: str
    is_text: bool = False
    convert: Callable[[float], float] = float


class FlatMessage:
    """Builds the part of a message that one input reads.

    Args:
        fields: the column of each flattened field, by its path within the message.

    Attributes:
        columns: those that are read, by their paths.
    """

    def __init__(self, source: Input, fields: Mapping[str, str]) -> None:
        paths = " ".join([*source.fields.values(), source.sequence or ""])
        spelling = {name.lower(): name for name in re.findall(r"\w+", paths)}
        lists = {name.lower() for name in re.findall(r"(\w+)\[", paths)}
        wanted = {_names(_steps(path, ())): name for name, path in source.fields.items()}
        if source.sequence:
            wanted.setdefault(_names(_steps(source.sequence, ())), "sequence")
        texts = {names for names, ours in wanted.items() if ours in source.id_columns}
        # The frame's name tells whether an IMU's z is down, and whether a pose is in the map.
        if source.kind in ("imu", "heading", "position", "pose"):
            texts.add(("header", "frame_id"))
        standard = (
            () if source.fields.keys() & COLUMNS[source.kind] else _STANDARD.get(source.kind, _POSE)
        )
        self._tree: Tree = {}
        self.columns: dict[str, str] = {}
        for path, column in fields.items():
            for steps in _places(path, lists):
                names = _names(steps)
                if names in wanted or names in texts or (steps and steps[0] in standard):
                    steps = [spelling.get(s, s) if isinstance(s, str) else s for s in steps]
                    _put(self._tree, steps, _Cell(column, names in texts))
                    self.columns[path] = column
        if standard:
            _complete(self._tree, "")
        self._build = _builder(self._tree)

    def build(self, row: Row | None) -> Any:
        """The row's message. Without a row, one that has 1 in every exported field."""
        return self._build(row)


def _steps(path: str, lists: Iterable[str]) -> list[Any]:
    """A path's names and indices. `ranges0` is an item only if `ranges` is known as a list."""
    steps: list[Any] = []
    for word in re.findall(r"\w+", path.lower(), re.ASCII):
        item = _NUMBERED.fullmatch(word)
        if item and (not item[1] or item[1] in lists or item[1].endswith("covariance")):
            if item[1]:
                steps.append(item[1])
            steps.append(int(item[2]))
        else:
            steps.append(word)
    return steps


def _names(steps: list[Any]) -> tuple[str, ...]:
    return tuple(step for step in steps if isinstance(step, str))


def _places(path: str, lists: Iterable[str]) -> list[list[Any]]:
    """Where a column goes. PlotJuggler has only one triangle of a covariance."""
    if (cell := _MATRIX_CELL.search(path.lower())) is None:
        return [_steps(path, lists)]
    steps = _steps(path, lists)[:-2]
    i, j = int(cell[1]), int(cell[2])
    size = 6 if steps[-1] == "covariance" else 3
    return [[*steps, i * size + j], [*steps, j * size + i]]


def _put(tree: Tree, steps: list[Any], cell: _Cell) -> None:
    for step in steps[:-1]:
        tree = tree.setdefault(step, {})
        if not isinstance(tree, dict):
            return
    tree.setdefault(steps[-1], cell)


def _complete(tree: Tree, name: Any) -> None:
    """Fill in what a partial export leaves out of a standard message: zero, or unknown."""
    absent: Tree = {}
    if str(name).endswith("covariance"):
        absent = dict.fromkeys(range(36 if name == "covariance" else 9), 0.0)
    elif name == "orientation":
        absent = {"x": 0.0, "y": 0.0, "z": math.nan, "w": math.nan}
        for field, scale in (("yaw_deg", math.pi / 360), ("yaw", 0.5)):
            if isinstance(cell := tree.get(field), _Cell) and not {"z", "w"} <= tree.keys():
                tree |= {"x": 0.0, "y": 0.0} | _yaw_quaternion(cell.column, scale)
    elif name in ("position", "point", "linear", "angular") or "x" in tree:
        absent = {"x": math.nan, "y": 0.0 if name == "linear" else math.nan, "z": math.nan}
    elif "linear" in tree:
        absent = {"angular": {}}
    elif "range" in tree:
        absent = {"min_range": 0.0, "max_range": 0.0}
    elif "latitude" in tree:
        absent = {"status": {"status": 0}, "altitude": math.nan, "position_covariance": {}}
        absent["position_covariance_type"] = 2
    for field, value in absent.items():
        tree.setdefault(field, value)
    for field, value in tree.items():
        if isinstance(value, dict):
            _complete(value, field)


def _yaw_quaternion(column: str, half: float) -> Tree:
    """A yaw column's quaternion: z = sin(yaw / 2), w = cos(yaw / 2). `half` is 0.5 for radians."""

    def part(function: Callable[[float], float]) -> _Cell:
        return _Cell(
            column, False, lambda yaw: function(half * yaw) if abs(yaw) < 1e9 else math.nan
        )

    return {"z": part(math.sin), "w": part(math.cos)}


def _cells(node: Any) -> list[str]:
    if isinstance(node, dict):
        return [column for child in node.values() for column in _cells(child)]
    return [node.column] if isinstance(node, _Cell) else []


def _builder(node: Any, padded: bool = False) -> Callable[[Row | None], Any]:
    """A function that makes this part of the message from a row."""
    if isinstance(node, _Cell):
        if node.is_text:
            return lambda row: "1" if row is None else row.cell(node.column)
        return lambda row: node.convert(1.0 if row is None else row.number(node.column, math.nan))
    if not isinstance(node, dict):
        return lambda row: node
    if node and all(isinstance(key, int) for key in node):
        return _list_builder(node, padded)
    parts = {str(key): _builder(v, str(key).endswith("covariance")) for key, v in node.items()}
    # Field paths look a message's fields up as they do those of rclpy's classes.
    described = {"get_fields_and_field_types": staticmethod(lambda: parts)}
    message = type("message", (SimpleNamespace,), described)
    return lambda row: message(**{name: build(row) for name, build in parts.items()})


def _list_builder(node: Tree, padded: bool) -> Callable[[Row | None], Any]:
    """A list ends at the last item that the row has, unless it is of fixed length."""
    items = [node.get(index, math.nan) for index in range(max(node) + 1)]
    builders, columns = [_builder(item) for item in items], [_cells(item) for item in items]

    def build(row: Row | None) -> list[Any]:
        length = len(items)
        while row and length and not padded and not any(map(row.cell, columns[length - 1])):
            length -= 1
        return [item(row) for item in builders[:length]]

    return build
