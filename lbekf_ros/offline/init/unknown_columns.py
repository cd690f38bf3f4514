"""The keys of a CSV file that `init` cannot read: what it saw there, and what a user must say."""

import contextlib
import csv
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.log_section import FILL_IN
from lbekf_ros.fleet.file.text import read_lines
from lbekf_ros.offline.init.log_keys import CsvKeys
from lbekf_ros.offline.logs.csv.shapes.shape import SAMPLE_ROWS, MissingColumns
from lbekf_ros.offline.logs.tabular.table_header import Header, cell_reader, is_value

_MOST_COLUMNS, _MOST_KINDS = 60, 20
_FEW = 12  # distinct values, which are then all shown: they may be ids
_KINDS = (
    "Each `kind` needs `t`, the time, and `agent` if the file has several robots. And:",
    "  range: to, range. With a column for each anchor, write `peers: {ANCHOR: COLUMN}` instead.",
    "  position, truth: x, y, and in 3-D z     odometry, pose: x, y, yaw",
    "  twist: vx, yaw_rate     gps: latitude, longitude     imu: ax, ay, az, wx, wy, wz",
    "docs/logs.md has the other kinds.",
)
_UNITS = "Add `unit: cm` or `mm` for lengths that are not in metres, and `time_unit` if need be."
_ONE_LINK = (
    "`to` is a link's other end. If the file is all of one anchor, and no column says which, "
    "write `to: ANCHOR` beside `columns` instead."
)
_NAME_CELLS = "Under `header`, give each column's name, or `_` if it is not needed."
_BY_FIRST_CELL = "To read only the rows that begin with one word, add `first_cell: WORD`."


def holds_values(path: Path, header: Header) -> bool:
    """Whether a file is a table of numbers, and not some notes."""
    rows = itertools.islice(_rows(path, header), SAMPLE_ROWS)
    return len(header.written) > 1 and any(map(is_value, itertools.chain(*rows)))


def open_keys(keys: CsvKeys, header: Header, error: LbekfError, brief: bool) -> list[CsvKeys]:
    """The keys that were guessed, with `FILL IN` for the rest, or a set for each kind of row.

    Args:
        error: why a replay would refuse the file with the guessed keys.
        brief: whether a file with the same headings has been described already.
    """
    path = keys.path
    if header.is_data and "header" not in keys.values:
        return _without_header(keys, header, brief)
    with contextlib.suppress(LbekfError):
        keys.settle_time()
    rows = list(itertools.islice(_rows(path, header), SAMPLE_ROWS))
    seen = _seen(keys.values.get("header", header.written), rows, brief)
    if not isinstance(error, MissingColumns):
        cause = str(error).replace(str(path), path.name)
        keys.preface = [f"{FILL_IN}: a replay would stop at {cause}", "The columns are:", *seen]
        if twice := {name for name, count in Counter(header.names).items() if name and count > 1}:
            names = [FILL_IN if name in twice else name or "_" for name in header.names]
            keys.values, keys.notes = {"kind": FILL_IN, "header": names}, {}
            keys.preface += [_NAME_CELLS, *_KINDS]
        return [keys]
    shape, missing = error.shape, [name for name in error.missing if name != "kind"]
    columns = {"t": shape.columns.get("t", FILL_IN)} | keys.values.get("columns", {})
    keys.add("kind", FILL_IN if "kind" in error.missing else shape.kind)
    keys.add("columns", columns | dict.fromkeys(missing, FILL_IN))
    keys.preface = [f"{FILL_IN}: what {path.name} holds. The columns are:", *seen]
    if not brief:
        keys.preface.append("Under `columns`, give the heading of each value, as `NAME: HEADING`.")
        keys.preface += _KINDS if "kind" in error.missing or "range" in missing else ()
        keys.preface += [_ONE_LINK, _UNITS] if "to" in missing else [_UNITS]
        words = {row[0] for row in rows if not is_value(row[0])}
        keys.preface += [_BY_FIRST_CELL] * ("kind" in error.missing and 1 < len(words) <= _FEW)
    return [keys]


def _without_header(keys: CsvKeys, header: Header, brief: bool) -> list[CsvKeys]:
    """Rows that begin with different words and differ in length are of different kinds."""
    rows = _rows(keys.path, header)
    kinds: dict[str | None, list[list[str]]] = {None: list(itertools.islice(rows, SAMPLE_ROWS))}
    by_word: dict[str | None, list[list[str]]] = {}
    if not is_value(header.written[0]):
        for row in itertools.chain(kinds[None], rows):  # A kind may begin anywhere in the file.
            if any(map(is_value, row[1:])) and len(by_word) < _MOST_KINDS:
                by_word.setdefault(row[0], [])
            if row[0] in by_word and len(by_word[row[0]]) < SAMPLE_ROWS:
                by_word[row[0]].append(row)
    if len({len(sample[0]) for sample in by_word.values()}) > 1:
        kinds = by_word
    described: list[CsvKeys] = []
    for word, sample in kinds.items():
        width = max(map(len, sample), default=len(header.written))
        one = CsvKeys(keys.path, keys.alone)
        one.add("first_cell", word)
        one.add("kind", FILL_IN)
        one.add("header", ["_" if word and not k else FILL_IN for k in range(width)])
        what = f"{word[:40]} rows hold, or delete this entry" if word else f"{keys.path.name} holds"
        one.preface = [f"{FILL_IN}: what {what}. The columns are:"]
        one.preface += _seen([f"column {k + 1}" for k in range(width)], sample, False)
        if not described and not brief:
            one.preface += [_NAME_CELLS, *_KINDS, _UNITS]
            one.preface += [_BY_FIRST_CELL] * (word is None and len(by_word) > 1)
        described.append(one)
    return described


def _rows(path: Path, header: Header) -> Iterator[list[str]]:
    """The rows under the headings, of any width, as far as they can be split."""
    lines = itertools.islice(read_lines(path), header.line - header.is_data, None)
    with contextlib.suppress(csv.Error):
        for cells in cell_reader(lines, header.delimiter):
            if any(row := [cell.strip() for cell in cells]):
                yield row


def _seen(headings: Sequence[str], rows: list[list[str]], only_ids: bool) -> list[str]:
    """A line for each column, with its first values."""
    lines = []
    for place, name in enumerate(headings[:_MOST_COLUMNS]):
        values = list(dict.fromkeys(row[place][:30] for row in rows if any(row[place : place + 1])))
        if len(values) <= _FEW:
            lines.append(f"  {name[:60]}: {', '.join(values) or '(empty)'}")
        elif not only_ids:
            lines.append(f"  {name[:60]}: {', '.join(values[:2])}, ...")
    if len(headings) > _MOST_COLUMNS:
        lines.append(f"  and {len(headings) - _MOST_COLUMNS} more")
    return lines
