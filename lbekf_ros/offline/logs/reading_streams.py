"""What the log readers share: their types, batching and outlier removal, in bounded memory."""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
from tqdm import tqdm

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.readings import STANDING_KINDS, Readings, as_peer
from lbekf_ros.messages.stuck_drivers import REPEATED, RepeatedFrameError
from lbekf_ros.offline.logs.sorting import by_time

# What a reader yields: the time of arrival, and the readings that arrived then.
Entry: TypeAlias = tuple[float, Readings]
# A kind of reading, and the names of its values.
Form: TypeAlias = tuple[str, tuple[str, ...]]
# A single reading: (arrival, stamp, form, agent, peers, values). It is a plain tuple because
# sorting pickles every one.
Record: TypeAlias = tuple[float, float, Form, Any, tuple[Any, ...], tuple[float, ...]]

WILD = "wild timestamp"

LATEST_S = 1e11  # beyond any Unix time in seconds, and below any in milliseconds
_BATCH = 10_000  # the most records in one `Readings`
_CLUSTER_GAP_S = 30.0  # A longer gap between two arrivals starts a new cluster.
_MOST_OUTLIER_ARRIVALS = 4  # A cluster with more distinct times is part of the log.
_MOST_OUTLIER_CLUSTERS = 8  # More small clusters in a row mean that the log is sparse.


@dataclass(frozen=True)
class Observer:
    """Where a reader reports its progress, and what it drops.

    Attributes:
        refuse: takes a cause, a count and a notice for the user or None, as `Localizer.refuse`.
    """

    bar: tqdm
    refuse: Callable[[str, int, str | None], None]

    def refuse_message(self, topic: str, error: LbekfError) -> None:
        """Count a ROS message that could not be decoded, or that its adapter rejected."""
        if isinstance(error, RepeatedFrameError):
            self.refuse(REPEATED, 1, None)
        else:
            self.refuse("malformed message", 1, f"{topic}: {error}")

    def report_silent_inputs(self, fleet: Fleet, heard: Collection[str], log_name: str) -> None:
        """Name each input that should send regularly, but whose `topic` is not in `heard`."""
        for source in fleet.inputs:
            if source.topic not in heard and source.kind not in (*STANDING_KINDS, "place"):
                self.refuse("silent input", 0, f"{log_name} has nothing on {source.topic}")


def sorted_entries(
    records: Iterable[Record],
    fleet: Fleet,
    observer: Observer,
    transform: Callable[[Iterable[Record]], Iterable[Record]] = iter,
) -> Iterator[Entry]:
    """Sort records by arrival and batch them.

    All records are read before the first entry is yielded.

    Args:
        transform: applied to the sorted records, before they are batched.
    """
    in_order = by_time(_with_valid_times(records, observer), itemgetter(0), observer.bar)
    yield from batched(transform(in_order), fleet, observer.bar)


def batched(records: Iterable[Record], fleet: Fleet, bar: tqdm) -> Iterator[Entry]:
    """Combine sorted records of the same form into one `Readings` for each short slice of time.

    A batch arrives with the last record of its slice. No slice spans a filter step, or lasts more
    than a quarter of `timing.window_s`, so batching does not make a reading late.
    """
    # With a power of two of slices in a step, their ends fall exactly on the steps' times.
    slices = 2 ** math.ceil(math.log2(max(4 / (fleet.rate_hz * fleet.timing.window_s), 1)))
    rate = fleet.rate_hz * slices
    for _, together in itertools.groupby(records, lambda record: tick(record[0], rate)):
        while part := list(itertools.islice(together, _BATCH)):
            forms: dict[Form, list[Record]] = {}
            for record in part:
                forms.setdefault(record[2], []).append(record)
            for (kind, names), group in forms.items():
                _, stamps, _, agents, peers, values = zip(*group)
                columns = dict(zip(names, np.array(values).T))
                peer = as_peer([np.array(names) for names in zip(*peers)])
                yield part[-1][0], Readings(kind, np.array(stamps), np.array(agents), columns, peer)
            bar.update(len(part))


def tick(time: float, rate: float) -> int:
    """The number of the first step at or after `time`, with steps at whole multiples of 1/rate."""
    nearest = round(time * rate)
    return nearest + 1 if nearest / rate < time else nearest


def without_time_outliers(entries: Iterable[Entry], observer: Observer) -> Iterator[Entry]:
    """Drop the few entries that lie far in time from a log that is otherwise dense.

    Starts and anchors hold whatever their stamp. They are given the arrival of the next entry
    that is kept, so that they cannot set the replay's clock.
    """
    standing: list[Readings] = []

    def timed() -> Iterator[Entry]:
        for entry in entries:
            if entry[1].kind in STANDING_KINDS:
                standing.append(entry[1])
            else:
                yield entry

    for entry in _without_small_clusters(timed(), observer):
        yield from ((entry[0], readings) for readings in standing)
        standing.clear()
        yield entry


def _without_small_clusters(entries: Iterable[Entry], observer: Observer) -> Iterator[Entry]:
    """Split the entries into clusters at long gaps, and drop the small clusters.

    A cluster is held back until it is known to be large. Small ones are kept where many follow one
    another, or if the log has no large one: such a log is sparse, not faulty.
    """
    held: list[list[Entry]] = []  # the small clusters since the last large one
    previous = -math.inf
    arrivals = 0  # distinct times in the current cluster
    any_large = sparse = False

    def drop(clusters: list[list[Entry]]) -> None:
        for arrival, readings in itertools.chain(*clusters):
            notice = f"dropped readings at {arrival:.3f} s, far from the rest of the log"
            observer.refuse(WILD, int(np.size(readings.stamp)), notice)

    for entry in entries:
        if abs(entry[0] - previous) > _CLUSTER_GAP_S:
            arrivals = 0
            held.append([])
        if entry[0] != previous:
            arrivals += 1
        previous = entry[0]
        if not held:
            yield entry
            continue
        held[-1].append(entry)
        if arrivals > _MOST_OUTLIER_ARRIVALS:
            if sparse:
                yield from itertools.chain(*held)
            else:
                drop(held[:-1])
                yield from held[-1]
            held = []
            any_large, sparse = True, False
        elif len(held) > _MOST_OUTLIER_CLUSTERS:
            yield from held.pop(0)
            sparse = True
    if any_large and not sparse:
        drop(held)
    else:
        yield from itertools.chain(*held)


def _with_valid_times(records: Iterable[Record], observer: Observer) -> Iterator[Record]:
    """Drop the records whose arrival is NaN or too large for seconds. Fail if most are."""
    valid = invalid = 0
    for record in records:
        if abs(record[0]) < LATEST_S:
            valid += 1
            yield record
        else:
            invalid += 1
    if invalid > valid:
        raise LbekfError("the log's times are too large, or not numbers: check log.time_unit")
    if invalid:
        observer.refuse(WILD, invalid, "dropped readings whose time is no number of seconds")
