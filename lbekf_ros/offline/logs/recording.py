"""Opens a log of any format, with its ground truth and the starting poses that the fleet needs.

A new format is added in `Recording._open`. The package's docstring says what its reader must do.
"""

import heapq
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from tqdm import tqdm

from lbekf_ros.arrays import Mask
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.readings import COLUMNS, STANDING_KINDS, Readings
from lbekf_ros.offline.logs.bags.bag_log import bag_topics, read_bag, static_messages
from lbekf_ros.offline.logs.bags.storage.parts import bag_parts
from lbekf_ros.offline.logs.csv.csv_log import (
    CsvFile,
    listed_files,
    open_files,
    open_truth,
    records_of,
)
from lbekf_ros.offline.logs.csv.shapes.increments import integrated
from lbekf_ros.offline.logs.mrclam import mrclam_files, read_mrclam
from lbekf_ros.offline.logs.reading_streams import (
    Entry,
    Observer,
    Record,
    batched,
    sorted_entries,
    without_time_outliers,
)
from lbekf_ros.offline.logs.truth import pose_rows

Logs: TypeAlias = str | Path | Sequence[str | Path]  # one log, or the several parts of one

_LOGGER = logging.getLogger(__name__)


def log_paths(logs: Logs) -> list[Path]:
    """The paths that were given, each once."""
    paths = [Path(logs)] if isinstance(logs, str | os.PathLike) else map(Path, logs)
    unique = {os.path.realpath(path): path for path in paths}
    if not unique:
        raise LbekfError("no log was given")
    return list(unique.values())


def truth_path(fleet: Fleet, logs: Logs) -> Path | None:
    """Where `log.truth` is: in a folder of `log.files`, or else beside the first log."""
    if fleet.log.truth is None:
        return None
    first = log_paths(logs)[0].absolute()
    inside = first / fleet.log.truth
    return inside if fleet.log.files and os.path.lexists(inside) else first.parent / fleet.log.truth


class Recording:
    """Bags, CSV files or an MRCLAM folder, merged by time. Iterate once, for (arrival, readings).

    Args:
        cold: give no starting poses, neither the log's own nor its first true ones.

    Attributes:
        name: the log's paths, for messages.
        timed: false for a list of readings from a fixed network, which all arrive at zero.
        survey: true positions that hold at all times.
    """

    def __init__(self, fleet: Fleet, path: Logs, observer: Observer, cold: bool = False) -> None:
        self._fleet, self._observer, self._cold = fleet, observer, cold
        self._paths = log_paths(path)
        self._truth = truth_path(fleet, path)
        self.name = ", ".join(map(str, self._paths))
        self.timed = True
        self.survey: list[Readings] = []
        self._files: list[CsvFile] = []
        try:
            sources = self._open()
            if self._truth is not None:
                sources = [*self._open_truth(self._truth), *sources]
        except OSError as error:
            raise LbekfError(
                f"cannot read {error.filename or self.name}: {error.strerror}"
            ) from error
        self._entries = self._logging_caveats(heapq.merge(*sources, key=itemgetter(0)))

    @property
    def caveats(self) -> list[str]:
        """Caveats on what may have been misread. They are logged with the first entry."""
        return list(dict.fromkeys(text for file in self._files for text in file.shape.caveats))

    def topics(self) -> dict[str, str]:
        """The type of each topic of the log's bags that an input reads."""
        found = (bag_topics(self._fleet, path) for path in self._paths)
        return {topic: name for topics in found for topic, name in topics.items()}

    def static_messages(self) -> list[tuple[str, Any]]:
        """Those of the log's bags on `/tf_static` and its like, each with its topic."""
        return [one for path in self._paths if bag_parts(path) for one in static_messages(path)]

    def __iter__(self) -> Iterator[Entry]:
        # By slot, the robots with `start: given` that have had no starting pose yet.
        waiting = self._fleet.roster.start_given & (not self._cold)
        surveyed = self.survey
        for arrival, readings in without_time_outliers(self._entries, self._observer):
            if readings.kind == "start":
                if self._cold:
                    continue
                slots = self._fleet.roster.slots.find_all(np.atleast_1d(readings.agent))
                waiting[slots[slots >= 0]] = False
            for truth in [*surveyed, readings]:
                if truth.kind == "truth" and waiting.any():
                    yield from ((arrival, start) for start in self._starts(truth, waiting))
            surveyed = []
            yield arrival, readings

    def _starts(self, truth: Readings, waiting: Mask) -> Iterable[Readings]:
        """Each waiting robot's first true pose: all that the estimator ever sees of the truth."""
        roster = self._fleet.roster
        slots, stamps, poses = pose_rows(truth, roster)
        _, first_rows = np.unique(slots, return_index=True)
        rows = first_rows[waiting[slots[first_rows]]]
        if len(rows):
            waiting[slots[rows]] = False
            columns = zip(COLUMNS["start"], poses[rows].T)
            values = {name: column for name, column in columns if np.isfinite(column).any()}
            yield Readings("start", stamps[rows], [roster.names[s] for s in slots[rows]], values)

    def _logging_caveats(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        for number, entry in enumerate(entries):
            if number == 0:  # Sorting has read every file by now, so the caveats are complete.
                for caveat in self.caveats:
                    _LOGGER.warning("%s", caveat)
            yield entry

    def _open(self) -> list[Iterator[Entry]]:
        """Detect each path's format, and start its reader. Any unrecognized file is CSV."""
        fleet, observer = self._fleet, self._observer
        sources: list[Iterator[Entry]] = []
        csv_paths: list[Path] = []
        for path in self._paths:
            path.stat()  # raises if it is missing
            if bag_parts(path):
                sources.append(read_bag(fleet, path, observer, alone=len(self._paths) == 1))
            elif path.is_dir() and mrclam_files(path):
                sources.append(read_mrclam(fleet, path, observer))
            elif not path.is_dir():
                csv_paths.append(path)
            elif fleet.log.files:
                csv_paths += listed_files(fleet, path)
            else:
                raise LbekfError(
                    f"the folder {path} is neither a ROS 2 bag nor an MRCLAM run; "
                    "name its CSV files, on the command line or under log.files"
                )
        return sources + self._open_csv(csv_paths, other_sources=len(sources))

    def _open_csv(self, paths: list[Path], other_sources: int) -> list[Iterator[Entry]]:
        """All CSV files as one source, or none if they hold only a survey."""
        fleet, observer = self._fleet, self._observer
        alone = other_sources + len(paths) == 1
        if not alone and self._truth is not None and self._truth.exists():
            # A wildcard such as `*.csv` also matches the truth, which is opened separately.
            paths = [path for path in paths if not path.samefile(self._truth)]
        self._files = [log for path in paths for log in open_files(fleet, path, observer, alone)]
        logs = []
        for log in self._files:
            if _is_survey(log):
                self._add_survey(log)
            else:
                logs.append(log)
        self.timed = other_sources > 0 or any(log.shape.clock for log in logs)
        for shape in (log.shape for log in logs):
            if self.timed and shape.clock is None and shape.kind not in STANDING_KINDS:
                shape.refuse_columns(
                    "it has no times, but other files have", "columns: {t: COLUMN}", ["t"]
                )
        if not logs:
            return []
        integrate = partial(integrated, roster=fleet.roster)
        return [sorted_entries(records_of(logs, fleet.timing), fleet, observer, integrate)]

    def _open_truth(self, path: Path) -> list[Iterator[Entry]]:
        quiet = Observer(tqdm(disable=True), self._observer.refuse)
        if not path.exists():
            quiet.refuse("missing truth", 0, f"there is no {path}, so nothing is scored")
            return []
        log = open_truth(self._fleet, path, quiet)
        self._files.append(log)
        if _is_survey(log):
            self._add_survey(log)
            return []
        return [sorted_entries(_truth_records(log), self._fleet, quiet)]

    def _add_survey(self, log: CsvFile) -> None:
        entries = batched(_truth_records(log), self._fleet, tqdm(disable=True))
        self.survey += [readings for _, readings in entries]


def _is_survey(log: CsvFile) -> bool:
    """Whether a file holds true positions without times."""
    return log.shape.clock is None and log.shape.kind == "truth"


def _truth_records(log: CsvFile) -> Iterator[Record]:
    for record in log:
        kind, _ = record[2]
        if kind == "truth":
            yield record
