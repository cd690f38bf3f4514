"""Any log, told apart by looking at it, with its truth and the starts that the fleet asks for."""

import heapq
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import TypeAlias

import numpy as np
from tqdm import tqdm

from lbekf_ros.arrays import Mask
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.readings import COLUMNS, STANDING_KINDS, Readings
from lbekf_ros.offline.logs.bags.bag_log import bag_parts, bag_topics, read_bag
from lbekf_ros.offline.logs.csv.csv_log import (
    CsvFile,
    listed_files,
    open_files,
    open_truth,
    records_of,
)
from lbekf_ros.offline.logs.csv.shapes.increments import integrated
from lbekf_ros.offline.logs.mrclam import mrclam_files, read_mrclam
from lbekf_ros.offline.logs.reading_streams import DemoNode, Entry, batched, ordered, without_strays
from lbekf_ros.offline.logs.truth import pose_rows

Logs: TypeAlias = str | Path | Sequence[str | Path]  # one log, or the several parts of one

_LOGGER = logging.getLogger(__name__)


def log_paths(logs: Logs) -> list[Path]:
    """The paths that were given, each once."""
    paths = [Path(logs)] if isinstance(logs, str | os.PathLike) else map(Path, logs)
    if not (unique := {os.path.realpath(path): path for path in paths}):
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

    def __init__(self, fleet: Fleet, path: Logs, observer: DemoNode, cold: bool = False) -> None:
        self._fleet, self._observer, self._cold = fleet, observer, cold
        self._paths, self._truth = log_paths(path), truth_path(fleet, path)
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
        self._entries = self._warning(heapq.merge(*sources, key=itemgetter(0)))

    @property
    def doubts(self) -> list[str]:
        """What may have been misread, in words. They are logged as the first entry is given."""
        return list(dict.fromkeys(doubt for file in self._files for doubt in file.shape.doubts))

    def topics(self) -> dict[str, str]:
        """The type of each topic of the log's bags that an input reads."""
        found = (bag_topics(self._fleet, path) for path in self._paths)
        return {topic: name for topics in found for topic, name in topics.items()}

    def __iter__(self) -> Iterator[Entry]:
        waiting = self._fleet.roster.start_given & (not self._cold)
        surveyed = self.survey
        for arrival, readings in without_strays(self._entries, self._observer):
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
        rows = np.unique(slots, return_index=True)[1]
        if len(rows := rows[waiting[slots[rows]]]):
            waiting[slots[rows]] = False
            columns = zip(COLUMNS["start"], poses[rows].T)
            values = {name: column for name, column in columns if np.isfinite(column).any()}
            yield Readings("start", stamps[rows], [roster.names[s] for s in slots[rows]], values)

    def _warning(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        for number, entry in enumerate(entries):
            for doubt in () if number else self.doubts:  # Every file has been read by now.
                _LOGGER.warning("%s", doubt)
            yield entry

    def _open(self) -> list[Iterator[Entry]]:
        fleet, observer = self._fleet, self._observer
        sources, tables = [], []
        for path in self._paths:
            path.stat()
            if bag_parts(path):
                sources.append(read_bag(fleet, path, observer, len(self._paths) == 1))
            elif not path.is_dir():
                tables.append(path)
            elif mrclam_files(path):
                sources.append(read_mrclam(fleet, path, observer))
            elif fleet.log.files:
                tables += listed_files(fleet, path)
            else:
                raise LbekfError(
                    f"the folder {path} is neither a ROS 2 bag nor an MRCLAM run; "
                    "name its CSV files, on the command line or under log.files"
                )
        alone = len(sources) + len(tables) == 1
        if not alone and self._truth is not None and self._truth.exists():  # as `*.csv` gives it
            tables = [path for path in tables if not path.samefile(self._truth)]
        self._files = [log for path in tables for log in open_files(fleet, path, observer, alone)]
        logs = [log for log in self._files if not self._took_survey(log)]
        self.timed = bool(sources) or any(log.shape.clock for log in logs)
        for shape in (log.shape for log in logs):
            if self.timed and shape.clock is None and shape.kind not in STANDING_KINDS:
                shape.refuse_columns(
                    "it has no times, but other files have", "columns: {t: COLUMN}"
                )
        if logs:
            add_up = partial(integrated, roster=fleet.roster)
            sources.append(ordered(records_of(logs, fleet.timing), fleet, observer, add_up))
        return sources

    def _open_truth(self, path: Path) -> list[Iterator[Entry]]:
        fleet, quiet = self._fleet, DemoNode(tqdm(disable=True), self._observer.refuse)
        if not path.exists():
            quiet.refuse("missing truth", 0, f"there is no {path}, so nothing is scored")
            return []
        self._files.append(log := open_truth(fleet, path, quiet))
        if self._took_survey(log):
            return []
        return [ordered((record for record in log if record[2][0] == "truth"), fleet, quiet)]

    def _took_survey(self, log: CsvFile) -> bool:
        """Take a file of true positions that has no times, if this is one."""
        if log.shape.clock is not None or log.shape.kind != "truth":
            return False
        records = (record for record in log if record[2][0] == "truth")
        self.survey += [one for _, one in batched(records, self._fleet, tqdm(disable=True))]
        return True
