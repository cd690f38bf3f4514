"""Tells what a CSV log looks like: its layout, columns, units and times. This needs no fleet.

Example:
    shape = recognize(Path("ranges.csv"))
    print(shape.layout, shape.kind, shape.columns, shape.peers, shape.clock)
"""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.log_section import FILL_IN, TIME_COLUMNS, CsvFormat
from lbekf_ros.fleet.file.text import read_lines
from lbekf_ros.fleet.kinds import LINK_KINDS
from lbekf_ros.fleet.readings import COLUMNS
from lbekf_ros.offline.logs.csv.shapes import column_names
from lbekf_ros.offline.logs.csv.shapes.shape import Shape
from lbekf_ros.offline.logs.csv.shapes.time_columns import find_clocks
from lbekf_ros.offline.logs.csv.shapes.time_unit import TimingPrior
from lbekf_ros.offline.logs.tabular.table_header import (
    Header,
    given_header,
    heading,
    is_value,
    likeliest_header,
)
from lbekf_ros.offline.logs.tabular.units import split_unit
from lbekf_ros.offline.logs.vocabulary import PLOTJUGGLER_TIME, RECEIPT_TIME, ROSTOPIC_TIME

_ANY_POSE = ""  # in place of a kind: a pose could be odometry, a position fix or the truth
_KIND_BY_COLUMN = column_names.KIND_BY_COLUMN | {"dx": "odometry", "x": _ANY_POSE}
_LIST_ITEM = re.compile(r"(field\..*?\D)(\d{1,4})(\..+)")  # such as field.nodes3.dis
_MOST_ITEMS = 1000


def recognize(
    path: Path,
    settings: CsvFormat | None = None,
    find_peer: Callable[[str], str | None] | None = None,
    prior: TimingPrior | None = None,
    has_inputs: bool = True,
) -> Shape:
    """A file's shape, from its first rows. `UnclearTimeUnit` asks for `settings.time_unit`.

    Args:
        find_peer: the anchor or radio that a heading names. Without it, a file with times and
            no known values is taken to have an anchor in each of its other columns.
        has_inputs: whether there are topics that headings such as `rover1/odom/x` could be of.
    """
    settings = settings or CsvFormat()
    prior = prior or TimingPrior()
    if settings.unfilled:
        raise LbekfError(
            f"the fleet file's keys for {path.name} still have {FILL_IN} under "
            f"{', '.join(settings.unfilled)}; the comment above them lists the file's columns"
        )
    column_names.check_names([*settings.columns, *settings.units])
    header = replace(_header(path, settings, find_peer), first_cell=settings.first_cell)
    shape = Shape(path, header, settings, _layout(header, settings, has_inputs), settings.kind)
    if shape.layout == "rows":
        shape.columns = column_names.find_columns(header, settings.columns)
        if settings.first_cell and settings.kind:  # The file has its own words for the kinds.
            shape.columns.pop("kind", None)
        shape.peers = {peer: heading(name) for peer, name in settings.peers.items()}
    else:  # The messages' fields are not columns of ours.
        found = column_names.find_columns(header, {})
        receipt = [name for name in header.names if name in RECEIPT_TIME]
        shape.columns = {"t": receipt[0] if receipt else found.get("t", "time")}
    for name in (*shape.columns.values(), *shape.peers.values()):
        if name not in header.names:
            shape.refuse_missing_column(name)
    if shape.layout == "rows":
        if not prior.moving and not _asks_for_times(shape):
            shape.columns.pop("t", None)
        _find_kind(shape, find_peer)
    elif shape.columns["t"] == ROSTOPIC_TIME:
        _find_widths(shape)
    if "t" in shape.columns:
        find_clocks(shape, prior)
    return shape


def _header(
    path: Path, settings: CsvFormat, find_peer: Callable[[str], str | None] | None
) -> Header:
    if settings.header:
        return given_header(path, settings.header, settings.first_cell)
    own = {heading(name) for name in (*settings.columns.values(), *settings.peers.values())}
    header = likeliest_header(
        path,
        lambda name: (
            name in own or column_names.is_known(name) or bool(find_peer and find_peer(name))
        ),
    )
    if (header.is_data or is_value(header.written[0])) and header.names[0] not in own:
        first = ["t"] if is_value(header.written[0]) else ["_", "t"]
        names = ", ".join([*first, *["COLUMN"] * min(len(header.written) - len(first), 12)])
        only = "" if first == ["t"] else f"first_cell: {header.written[0][:40]}, "
        raise LbekfError(
            f"{path} has no header: line {header.line} is {header.listed()}; "
            f"name its {len(header.written)} columns, as in `log: {{{only}header: [{names}]}}`"
        )
    return header


def _layout(header: Header, settings: CsvFormat, has_inputs: bool) -> str:
    """One of `Shape.layout`. `_find_kind` may later turn `rows` into `wide`."""
    names, described = header.names, bool(settings.columns or settings.peers)
    if ROSTOPIC_TIME in names and any(name.startswith("field") for name in names):
        return "topic"
    if described or any(name in ("kind", "agent", "from", "to") for name in names):
        return "rows"
    if any(name.startswith("/") or ("/" in name and PLOTJUGGLER_TIME in names) for name in names):
        return "topics"
    # Newer PlotJuggler writes `time`, and topics with no slash in front.
    depths = [split_unit(name)[0].count("/") for name in names[1:] if name] or [0]
    if names[0] == "time" and min(depths) > 0 and max(depths) > 1 and has_inputs:
        return "topics"
    return "topic" if "time" in names and "header.stamp.secs" in names else "rows"


def _asks_for_times(shape: Shape) -> bool:
    """Whether a fixed network's list is timed. A column such as `datetime` is only a note."""
    named = {ours.lower() for ours in shape.settings.columns} | {shape.columns.get("t")}
    return bool(shape.settings.time_unit or named & set(TIME_COLUMNS))


def _find_widths(shape: Shape) -> None:
    """`rostopic` names only the first message's fields, and shifts the cells of any other length.

    A list of structures at a message's end may safely grow or shrink, so it gets more headings.
    """
    header, width = shape.header, len(shape.header.names)
    shape.widths = range(width, width + 1)
    if last := _LIST_ITEM.fullmatch(header.names[-1]):
        name = last[1]  # field.nodes
        item = name + last[2]  # field.nodes3
        count = int(last[2]) + 1
        parts = [n.removeprefix(item) for n in header.names if n.startswith(f"{item}.")]
        widest = max(line.count(header.delimiter) + 1 for line in read_lines(shape.path))
        items = range(count, min(count + (widest - width) // len(parts), _MOST_ITEMS))
        more = [f"{name}{number}{part}" for number in items for part in parts]
        shape.header = replace(header, written=(*header.written, *more))
        shape.widths = range(width - count * len(parts), width + len(more) + 1, len(parts))


def _find_kind(shape: Shape, find_peer: Callable[[str], str | None] | None) -> None:
    """The kind, where the columns allow only one, and the anchors' columns of a wide file."""
    columns = shape.columns
    if "kind" in columns and not shape.peers:
        return
    kinds = {kind for name, kind in _KIND_BY_COLUMN.items() if name in columns}
    link = shape.kind or "range"
    lacks_link_columns = link in LINK_KINDS and not columns.keys() & {"to", COLUMNS[link][0]}
    may_be_wide = find_peer or shape.kind or ("t" in columns and not kinds)
    if lacks_link_columns and may_be_wide and not shape.peers:
        shape.peers = column_names.find_peers(shape.unread, link, find_peer)
    if shape.peers:
        kinds.add(link)
    if len(kinds) > 1:  # Many loggers write an IMU's newest sample beside each other reading.
        kinds.discard("imu")
    if shape.kind is None and shape.settings.increments and kinds == {_ANY_POSE}:
        shape.kind = "odometry"
    elif shape.kind is None and len(kinds) == 1:
        shape.kind = kinds.pop() or None
    if shape.kind == link and shape.peers:
        shape.layout = "wide"
