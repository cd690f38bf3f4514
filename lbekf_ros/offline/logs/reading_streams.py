"""What the log readers share: sorting, batching and weeding, all in bounded memory."""

import heapq
import itertools
import math
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from operator import itemgetter
from typing import IO, Any, TypeAlias

import numpy as np
from tqdm import tqdm

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.readings import STANDING_KINDS, Readings

Entry: TypeAlias = tuple[float, Readings]  # with the time of arrival
# Arrival, stamp, (kind, column names), agent, peer, values.
Record: TypeAlias = tuple[float, float, tuple[str, tuple[str, ...]], Any, Any, tuple[float, ...]]

WILD = "wild timestamp"

LATEST_S = 1e11  # beyond any Unix time in seconds, and below any in milliseconds
_RUN, _BLOCK, _BATCH = 20_000, 200, 10_000  # records
_STRAY_GAP_S, _STRAY_ARRIVALS, _STRAY_GROUPS = 30.0, 4, 8
_ARRIVAL = itemgetter(0)


@dataclass(frozen=True)
class DemoNode:
    """Where a reader reports its progress, and what it drops: as `Localizer.refuse`."""

    bar: tqdm
    refuse: Callable[[str, int, str | None], None]


def ordered(
    records: Iterable[Record],
    fleet: Fleet,
    observer: DemoNode,
    then: Callable[[Iterable[Record]], Iterable[Record]] = iter,
) -> Iterator[Entry]:
    """Records in any order, as batches in time order. All are read before the first is given.

    Args:
        then: a step between sorting and batching.
    """
    try:
        with tempfile.TemporaryFile() as spool:
            runs, total = _spool(_in_seconds(records, observer), spool, observer.bar)
            observer.bar.reset(total)
            merged = heapq.merge(*(_unspool(spool, run) for run in runs), key=_ARRIVAL)
            yield from batched(then(merged), fleet, observer.bar)
    except OSError as error:
        raise LbekfError(f"cannot sort the log in a temporary file: {error.strerror}") from error


def batched(records: Iterable[Record], fleet: Fleet, bar: tqdm) -> Iterator[Entry]:
    """Gather records of a kind that reach the same step, and that are not made late by waiting."""
    # A power of two keeps the slices' ends exactly on the steps' times.
    slices = 2 ** math.ceil(math.log2(max(4 / (fleet.rate_hz * fleet.timing.window_s), 1)))
    rate = fleet.rate_hz * slices
    for _, together in itertools.groupby(records, lambda record: tick(record[0], rate)):
        while part := list(itertools.islice(together, _BATCH)):
            forms: dict[tuple[str, tuple[str, ...]], list[Record]] = {}
            for record in part:
                forms.setdefault(record[2], []).append(record)
            for (kind, names), group in forms.items():
                _, stamps, _, agents, peers, values = zip(*group)
                columns = dict(zip(names, np.array(values).T))
                peer = None if peers[0] is None else np.array(peers)
                yield part[-1][0], Readings(kind, np.array(stamps), np.array(agents), columns, peer)
            bar.update(len(part))


def tick(time: float, rate: float) -> int:
    """The number of the first step at or after `time`, with steps at whole multiples of 1/rate."""
    return (number := round(time * rate)) + (number / rate < time)


def without_strays(entries: Iterable[Entry], observer: DemoNode) -> Iterator[Entry]:
    """Drop the few entries that lie far in time from a log that is otherwise dense.

    Standing entries are passed on with the first sound arrival, so they cannot set the clock.
    """
    standing: list[Readings] = []

    def timed() -> Iterator[Entry]:
        for entry in entries:
            if entry[1].kind in STANDING_KINDS:
                standing.append(entry[1])
            else:
                yield entry

    for entry in _dense(timed(), observer):
        yield from ((entry[0], readings) for readings in standing)
        standing.clear()
        yield entry


def _dense(entries: Iterable[Entry], observer: DemoNode) -> Iterator[Entry]:
    held: list[list[Entry]] = []  # groups too short to tell, each far from the one before
    last, arrivals, any_dense, sparse = -math.inf, 0, False, False

    def drop(groups: list[list[Entry]]) -> None:
        for arrival, readings in itertools.chain(*groups):
            notice = f"dropped readings at {arrival:.3f} s, far from the rest of the log"
            observer.refuse(WILD, int(np.size(readings.stamp)), notice)

    for entry in entries:
        if abs(entry[0] - last) > _STRAY_GAP_S:
            arrivals = 0
            held.append([])
        arrivals, last = arrivals + (entry[0] != last), entry[0]
        if not held:
            yield entry
            continue
        held[-1].append(entry)
        if arrivals > _STRAY_ARRIVALS:
            drop([] if sparse else held[:-1])
            yield from itertools.chain(*(held if sparse else held[-1:]))
            held, any_dense, sparse = [], True, False
        elif len(held) > _STRAY_GROUPS:  # so many are no accident: the log is sparse here
            yield from held.pop(0)
            sparse = True
    if any_dense and not sparse:
        drop(held)
    else:
        yield from itertools.chain(*held)


def _in_seconds(records: Iterable[Record], observer: DemoNode) -> Iterator[Record]:
    sound = wild = 0
    for record in records:
        if abs(record[0]) < LATEST_S:
            sound += 1
            yield record
        else:
            wild += 1
    if wild > sound:
        raise LbekfError("the log's times are too large, or not numbers: check log.time_unit")
    if wild:
        observer.refuse(WILD, wild, "dropped readings whose time is no number of seconds")


def _spool(records: Iterator[Record], spool: IO[bytes], bar: tqdm) -> tuple[list[list[int]], int]:
    """Write sorted runs. Gives each run's first and last offset, and the number of records."""
    runs: list[list[int]] = []
    total, latest = 0, math.inf
    while chunk := sorted(itertools.islice(records, _RUN), key=_ARRIVAL):
        if chunk[0][0] < latest:
            runs.append([spool.tell()] * 2)
        for first in range(0, len(chunk), _BLOCK):
            pickle.dump(chunk[first : first + _BLOCK], spool)
        runs[-1][1], latest, total = spool.tell(), chunk[-1][0], total + len(chunk)
        bar.update(len(chunk))
    return runs, total


def _unspool(spool: IO[bytes], run: list[int]) -> Iterator[Record]:
    offset, end = run
    while offset < end:
        spool.seek(offset)
        block = pickle.load(spool)  # our own nameless file, never a user's
        offset = spool.tell()
        yield from block
