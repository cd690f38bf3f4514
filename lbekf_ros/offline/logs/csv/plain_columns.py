"""CSV logs of plain columns: a reading on each row, or a column for each anchor."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.schema import unknown
from lbekf_ros.fleet.file.sensors_section import ImuSettings
from lbekf_ros.fleet.kinds import LINK_KINDS, id_columns
from lbekf_ros.fleet.readings import COLUMNS, KINDS, STANDING_KINDS
from lbekf_ros.messages.rotations import tilt_of, yaw_of
from lbekf_ros.offline.logs.csv.shapes import increments
from lbekf_ros.offline.logs.csv.shapes.column_names import (
    INCREMENTS,
    QUATERNION,
    VALUES,
    columns_hint,
    likely,
    needed_columns,
)
from lbekf_ros.offline.logs.csv.shapes.owners import owner
from lbekf_ros.offline.logs.csv.shapes.shape import SAMPLE_ROWS, Shape
from lbekf_ros.offline.logs.reading_streams import Observer, Record
from lbekf_ros.offline.logs.tabular import units
from lbekf_ros.offline.logs.tabular.table_reader import Row


@dataclass(frozen=True)
class _Value:
    """Where one value of a reading is."""

    name: str
    column: str
    scale: float  # to SI
    needed: bool  # whether an empty cell is a dropout, and not just an omitted value


class CsvLog:
    """One file of readings, whose shape is `rows` or `wide`.

    Args:
        columns_key: the fleet file's key that names this file's columns, for errors.
    """

    def __init__(
        self, shape: Shape, fleet: Fleet, observer: Observer, columns_key: str = "columns"
    ) -> None:
        self.shape = shape
        self._fleet, self._model = fleet, MODELS[fleet.model]
        self._key = columns_key
        self._table = shape.table()
        columns = shape.columns
        named = "agent" in columns or "from" in columns
        linked = shape.peers or shape.settings.to or columns.keys() & {"to", "kind"}
        self._lacks_peer = shape.kind in LINK_KINDS and not linked
        self._agent = shape.settings.agent
        if not named:
            self._agent = owner(shape, fleet, shape.unread, self._lacks_peer)
        self._frame = shape.settings.increments
        self._steps = self._increment_columns()
        self._check_columns(fleet, named)
        if shape.layout == "wide" and shape.unread and not shape.settings.peers:
            notice = f"{shape.path.name}: these columns name no anchor or radio, and are not read"
            observer.refuse("unread column", 0, f"{notice}: {', '.join(shape.unread[:20])}")

    def __iter__(self) -> Iterator[Record]:
        if self._steps and self._frame is None:
            self._frame = self._find_frame()
        return self._records(self._frame or "body")

    def _records(self, frame: str) -> Iterator[Record]:
        shape = self.shape
        layouts: dict[tuple[str, ImuSettings | None], list[_Value]] = {}  # by kind and units
        peers = self._peer_columns()
        noise = self._shared_variances() if peers else []
        for row in self._table:
            kind = row.cell("kind").lower() or shape.kind or row.text("kind")
            stamp = shape.clock.read(row) if shape.clock else 0.0
            arrival = shape.arrival.read(row) if shape.arrival and row.cell("arrival") else stamp
            agent = row.cell("from") or row.cell("agent") or self._agent or row.text("agent")
            if peers and kind == shape.kind:
                for peer, value in peers.items():
                    if row.cell(value.column):  # An empty cell is an anchor that did not answer.
                        names, values = _read(row, [value, *noise])
                        ends = peer, *map(row.text, id_columns(kind)[2:])
                        yield arrival, stamp, (kind, names), agent, ends, values
                continue
            imu = self._imu_of(agent) if kind == "imu" else None
            if (kind, imu) not in layouts:
                layouts[kind, imu] = self._layout(kind, row, imu)
            names, values = _read(row, layouts[kind, imu])
            if "yaw" in COLUMNS[kind] and row.cell("qw") and not row.cell("yaw"):
                names, values = _with_orientation(row, kind, dict(zip(names, values)))
            form = kind, names
            if kind == "twist" and "vy" not in names:  # most robots cannot move sideways
                form, values = (kind, (*names, "vy")), (*values, 0.0)
            elif kind == "odometry" and self._steps:
                step = dict.fromkeys(INCREMENTS, 0.0) | dict(zip(names, values))
                form = increments.FORMS[frame]
                values = tuple(step.get(name, math.nan) for name in increments.STEP_COLUMNS)
            others: tuple[str, ...] = ()
            if kind in LINK_KINDS:
                to = row.cell("to") or shape.settings.to or row.text("to")
                others = to, *map(row.text, id_columns(kind)[2:])
            yield arrival, stamp, form, agent, others, values

    def _increment_columns(self) -> dict[str, str]:
        """The column of each increment, if the odometry is logged as increments. Else empty."""
        columns = self.shape.columns
        named_as_steps = "dx" in columns or ("dyaw" in columns and "x" not in columns)
        if named_as_steps and ("x" not in columns or self._frame or self._has_steps()):
            return {name: name for name in (*INCREMENTS, "yaw") if name in columns}
        if self._frame:  # `log.increments` says that x, y, z and yaw are increments.
            return {f"d{name}": name for name in COLUMNS["truth"] if name in columns}
        return {}

    def _has_steps(self) -> bool:
        """Whether the odometry is in `dx`, in a file whose `x` may be that of other kinds."""
        rows = (r for r in self._table if (r.cell("kind").lower() or self.shape.kind) == "odometry")
        mixed = "kind" in self.shape.columns
        return mixed and not any(row.cell("x") for row in itertools.islice(rows, SAMPLE_ROWS))

    def _find_frame(self) -> str:
        turns = self.shape.columns.keys() & {"dyaw", "yaw", "qw"}
        if "dy" not in self._steps or not turns:
            return "body"
        return increments.frame_of(self._records("body")) or self.shape.refuse(
            "dx and dy may be along the robot's own axes or along its odom frame's; "
            "set log.increments to body or odom"
        )

    def _needed(self, kind: str) -> list[str]:
        """The values that every reading of a kind must have in this file."""
        needed = needed_columns(kind, self._model)
        if kind != "odometry" or not self._steps:
            return needed
        columns = self.shape.columns.keys()
        if "dy" not in self._steps:  # A robot with a heading may log only how far it went.
            needed = [name for name in needed if name != "y"]
        if not columns & {"dyaw", "yaw", "qw"} and "y" not in needed:
            needed.append("y")
        absolute_yaw = "dyaw" not in self._steps and columns & {"yaw", "qw"}
        return [name if name == "yaw" and absolute_yaw else f"d{name}" for name in needed]

    def _missing(self, kind: str) -> list[str]:
        has = {*self.shape.columns, *self._steps}
        if {"qz", "qw"} <= has:
            has.add("yaw")
        if self.shape.layout == "wide" and kind == self.shape.kind:
            has.add(COLUMNS[kind][0])
        return [name for name in (*id_columns(kind)[2:], *self._needed(kind)) if name not in has]

    def _check_columns(self, fleet: Fleet, named: bool) -> None:
        """Refuse a header that lacks anything, with all that it lacks."""
        shape, kind = self.shape, self.shape.kind
        moving = (fleet.roster.motion != "static").any()
        timeless = kind in STANDING_KINDS or (kind == "truth" and not self._has_trajectories())
        missing: list[str] = []
        advice: list[str] = []
        if shape.clock is None and moving and not timeless:
            missing.append("t")
        if not named and not self._agent:
            missing.append("from" if kind in LINK_KINDS else "agent")
        if self._lacks_peer:
            missing.append("to")
        if kind is not None:
            missing += self._missing(kind)
        lacks_kind = kind is None and "kind" not in shape.columns
        if not missing and not lacks_kind:
            return
        if lacks_kind:
            advice.append("kind: KIND")
        absent = [*missing, "kind"] if lacks_kind else [*missing]
        cause = f"the header has no column {', '.join(absent)}"
        if "t" in missing and kind != "truth":
            cause += " (only a fixed network, with `motion: static`, needs no times)"
        for column in {"from", "agent"} & set(missing):
            if not likely(column, shape.unread) and self._key == "columns":
                missing.remove(column)
                advice.append("agent: NAME")
        if {"to", "range"} <= set(missing) and not likely("to", shape.unread):
            missing = [name for name in missing if name not in ("to", "range")]
            advice.append("peers: {ANCHOR: COLUMN, ...}")
        if missing:
            advice.append(columns_hint(missing, shape.unread, self._key))
        shape.refuse_columns(cause, ", ".join(advice), absent)

    def _has_trajectories(self) -> bool:
        """Whether a file without times gives some robot several places."""
        places: dict[str, tuple[str, str]] = {}
        for row in itertools.islice(self._table, SAMPLE_ROWS):
            place = row.cell("x"), row.cell("y")
            if places.setdefault(row.cell("from") or row.cell("agent"), place) != place:
                return True
        return False

    def _imu_of(self, agent: str) -> ImuSettings:
        """An agent's `sensors.imu`. A stranger has the fleet's."""
        roster = self._fleet.roster
        device = roster.devices.find(agent)
        return self._fleet.own_sensors[
            roster.group[roster.owner[device]] if device >= 0 else -1
        ].imu

    def _layout(self, kind: str, row: Row, imu: ImuSettings | None) -> list[_Value]:
        """The values of a kind that this file has."""
        if kind not in KINDS:
            row.refuse(unknown("kind", kind, KINDS))
        if missing := self._missing(kind):
            row.refuse(
                f"a {kind} reading needs the column {missing[0]!r}, which the header lacks; its "
                f"columns are {self.shape.header.listed()}; write "
                f"`log: {{{columns_hint(missing, self.shape.unread, self._key)}}}`"
            )
        columns = {name: name for name in VALUES[kind] if name in self.shape.columns}
        if kind == "odometry" and self._steps:
            columns = dict(self._steps)
            if "dyaw" in columns:
                columns.pop("yaw", None)
        needed = self._needed(kind)
        scale = partial(self._imu_scale, imu) if imu else partial(self._scale, kind)
        return [_Value(n, c, scale(c), n in needed) for n, c in columns.items()]

    def _imu_scale(self, imu: ImuSettings, column: str) -> float:
        """From the unit that a column states, if any, to the one that the `Localizer` expects."""
        stated = self.shape.scale(column)
        expected = units.factor(column, imu.acceleration_unit) or units.factor(
            column, imu.rate_unit
        )
        return float(stated / expected) if stated and expected else 1.0

    def _peer_columns(self) -> dict[str, _Value]:
        """Where each anchor's value is, in a wide file."""
        if self.shape.layout != "wide" or (kind := self.shape.kind) is None:
            return {}
        name = COLUMNS[kind][0]
        return {
            peer: _Value(name, f"column {heading}", self._scale(kind, name, heading), True)
            for peer, heading in self.shape.peers.items()
        }

    def _shared_variances(self) -> list[_Value]:
        """The variance that all readings in a wide row share."""
        kind = self.shape.kind or ""
        names = [n for n in VALUES[kind] if n.startswith("variance") and n in self.shape.columns]
        return [_Value(name, name, self._scale(kind, name), False) for name in names]

    def _scale(self, kind: str, column: str, heading: str | None = None) -> float:
        """A column's factor to SI. A variance that states no unit follows its value's."""
        shape = self.shape
        if not column.startswith("variance"):
            given = shape.settings.unit if kind == shape.kind else None
            fits = given is not None and units.factor(column, given) is not None
            return float(shape.scale(column, heading, given if fits else None) or 1)
        value = column.removeprefix("variance").lstrip("_") or COLUMNS[kind][0]
        if own := shape.scale(f"variance_{value}", shape.columns[column]):
            return float(own)
        heading = shape.columns.get(value) or next(iter(shape.peers.values()), None)
        return 1.0 if kind == "gps" or heading is None else self._scale(kind, value, heading) ** 2


def _read(row: Row, layout: list[_Value]) -> tuple[tuple[str, ...], tuple[float, ...]]:
    # A needed cell that is empty is a dropout, which the Localizer counts.
    kept = [value for value in layout if value.needed or row.cell(value.column)]
    numbers = tuple(row.number(value.column, math.nan) * value.scale for value in kept)
    return tuple(value.name for value in kept), numbers


def _with_orientation(
    row: Row, kind: str, values: dict[str, float]
) -> tuple[tuple[str, ...], tuple[float, ...]]:
    """The values with the angles of the row's quaternion. A level one may lack `qx` and `qy`."""
    defaults = 0.0, 0.0, math.nan, math.nan
    quaternion = [row.number(name, default) for name, default in zip(QUATERNION, defaults)]
    values["yaw"] = yaw_of(*quaternion)
    if kind == "odometry" and math.isfinite(values["yaw"]):
        values = dict(zip(("roll", "pitch"), tilt_of(*quaternion))) | values
    return tuple(values), tuple(values.values())
