"""The CSV files of a log: finds them, opens each by its shape, and merges them by time."""

import fnmatch
import glob
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet, Timing
from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.file.log_section import CsvFormat, LogFile
from lbekf_ros.offline.logs.csv.plain_columns import CsvLog
from lbekf_ros.offline.logs.csv.shapes.owners import peer_finder
from lbekf_ros.offline.logs.csv.shapes.recognition import recognize
from lbekf_ros.offline.logs.csv.shapes.time_unit import TimingPrior, UnclearTimeUnit
from lbekf_ros.offline.logs.csv.topic_exports import TopicLog
from lbekf_ros.offline.logs.reading_streams import Observer, Record

CsvFile = CsvLog | TopicLog

_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook: unpack it, or save it as CSV",
    b"\x89MCAP": "an MCAP bag, whose name must end in .mcap",
    b"SQLite format": "a sqlite3 bag, whose name must end in .db3",
}


def listed_files(fleet: Fleet, folder: Path) -> list[Path]:
    """The files that `log.files` names in a folder."""
    paths: list[Path] = []
    for entry in fleet.log.files:
        wildcard = re.sub(r"\{.*?\}", "*", _escaped(entry.path))
        pattern = str(Path(glob.escape(str(folder))) / wildcard)
        found = sorted(map(Path, glob.glob(pattern)))  # noqa: PTH207, as it may be absolute
        found = [path for path in found if _format(fleet, entry, path)]
        if not found:
            raise LbekfError(f"log.files names {entry.path}, but {folder} has no such file")
        paths += found
    return list(dict.fromkeys(paths))


def open_files(fleet: Fleet, path: Path, observer: Observer, alone: bool) -> list[CsvFile]:
    """A reader for each entry of `log.files` that fits the file, or else one by the keys of `log`.

    Args:
        alone: whether the log has no other file. If it has, `log.kind` may be meant for another.
    """
    if formats := list(filter(None, (_format(fleet, entry, path) for entry in fleet.log.files))):
        return [_open(fleet, path, settings, observer) for settings in formats]
    try:
        return [_open(fleet, path, fleet.log, observer)]
    except LbekfError as error:
        if alone or fleet.log.kind is None or fleet.log.unfilled:
            raise
        # The keys may describe another file. Try again with those that can apply to any.
        general = CsvFormat(
            time_unit=fleet.log.time_unit, agent=fleet.log.agent, increments=fleet.log.increments
        )
        try:
            log = _open(fleet, path, general, observer)
        except LbekfError:
            raise LbekfError(f"{error}; keys for this file alone go under log.files") from None
        if log.shape.kind == fleet.log.kind:
            raise
        return [log]


def open_truth(fleet: Fleet, path: Path, observer: Observer) -> CsvFile:
    """The file of `log.truth`. It takes `log.time_unit` only if its own unit is in doubt."""
    settings = CsvFormat(kind="truth", columns=fleet.log.truth_columns, agent=fleet.log.agent)
    try:
        log = _open(fleet, path, settings, observer, "truth_columns")
        if not log.shape.caveats or fleet.log.time_unit is None:
            return log
    except UnclearTimeUnit:
        if fleet.log.time_unit is None:
            raise
    settings = replace(settings, time_unit=fleet.log.time_unit)
    return _open(fleet, path, settings, observer, "truth_columns")


def records_of(logs: Sequence[CsvFile], timing: Timing) -> Iterator[Record]:
    """Every file's records. A file whose times lie apart from the others' gets a caveat."""
    spans = []
    for log in logs:
        first, last = math.inf, -math.inf
        for record in log:
            first, last = min(first, record[0]), max(last, record[0])
            yield record
        if first > last and len(logs) > 1:
            log.shape.add_caveat("it holds no readings")
        elif log.shape.clock is not None:
            spans.append((first, last, log.shape))
    spans.sort(key=lambda span: span[0])
    reached = spans[0][1] if spans else math.inf
    for first, last, shape in spans[1:]:
        if first - reached > timing.leave_after_s:
            shape.add_caveat(
                f"it begins {first - reached:.0f} s after the files before it end; "
                "are all on one clock, in one time zone and unit?"
            )
        reached = max(reached, last)


def check_is_text(path: Path) -> None:
    """Refuse what is plainly no CSV file, and say what it is."""
    if not path.is_file():
        raise LbekfError(f"{path} is a folder, a pipe or a device: save the log to a file")
    with path.open("rb") as stream:
        head = stream.read(16)
    for mark, what in _OTHER_FORMATS.items():
        if head.startswith(mark):
            raise LbekfError(f"{path} is {what}")


def _open(
    fleet: Fleet, path: Path, settings: CsvFormat, observer: Observer, columns_key: str = "columns"
) -> CsvFile:
    check_is_text(path)
    shape = recognize(path, settings, peer_finder(fleet), _timing_prior(fleet), bool(fleet.inputs))
    if shape.layout in ("topic", "topics"):
        return TopicLog(shape, fleet, observer)
    return CsvLog(shape, fleet, observer, columns_key)


def _timing_prior(fleet: Fleet) -> TimingPrior:
    """A low `rate_hz`, or a long timeout for silent robots, means that a sparse log is expected."""
    timing = fleet.timing
    timeout_s = timing.leave_after_s if timing.leave_after_s > Timing().leave_after_s else 0.0
    moving = bool((fleet.roster.motion != "static").any())
    return TimingPrior(moving, max(1 / fleet.rate_hz, timing.stale_after_s, timeout_s))


def _format(fleet: Fleet, entry: LogFile, path: Path) -> CsvFormat | None:
    """The keys for a file, if its path ends as the entry's does."""
    parts = [part for part in Path(entry.path).parts if part != ".."]
    tail = Path(*path.absolute().parts[-len(parts) :]).as_posix()
    pattern = _escaped(Path(*parts).as_posix())
    settings = fleet.log.format_of(entry)
    roster = fleet.roster
    if not patterns.placeholders(pattern):
        return settings if fnmatch.fnmatchcase(tail, pattern) else None
    if not fnmatch.fnmatchcase(tail, re.sub(r"\{.*?\}", "*", pattern)):
        return None
    # The longest name first, so that `{robot}*.csv` gives rover12.csv to rover12, not to rover1.
    for slot in sorted(roster.select(()), key=lambda slot: -len(roster.names[slot])):
        values = {"robot": _escaped(roster.names[slot]), "id": roster.ids[slot]}
        if fnmatch.fnmatchcase(tail, patterns.fill(pattern, values)):
            return replace(settings, agent=entry.agent or roster.names[slot])
    return None


def _escaped(pattern: str) -> str:
    """A path in which only `*` is special."""
    return "*".join(map(glob.escape, pattern.split("*")))
