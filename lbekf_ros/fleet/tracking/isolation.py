"""Fault isolation: when readings and the estimate disagree, the fewest faults that explain it.

Each explanation is scored by the squared misses that it leaves, in sigmas. A stream that it gives
up on costs one fault, and so does its own assumption. Nothing here changes a robot or a record.
"""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.gating import chi_square_limit
from lbekf_ros.fleet.columns import Columns, joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.tracking.states import RobotTable, State
from lbekf_ros.fleet.tracking.streams import Record, Streams

_FAULT = chi_square_limit(0.999, 1)  # what one lasting fault costs; a stray reading costs half
_CLEARLY, _EQUALLY = 4.0, -2.0  # the leads at which an explanation is better, and as good
_ESTABLISHED_S = 2.0
_LARGEST_OFFSET_M = 2.0  # a radio that is further off is not told from a wrong place
_MISFIT = 0.08  # of a shift's length: what a linear fit to slightly different moments leaves


@dataclass
class Shifts(Columns):
    """Members whose misses one change explains at least as well as faults of their sensors do."""

    slots: Ints
    shift: Floats  # (K, d) for a displacement; (K, 1) for an offset on all its ranges
    lead: Floats  # how much better it explains them
    fix: Mask  # whether the alternative is one fix that is off

    @property
    def clear(self) -> Mask:
        """Where the change is the better explanation, and not just as good."""
        return self.lead > _CLEARLY


@dataclass
class Diagnosis:
    """What the streams say of the estimate. Masks are by slot."""

    sources: Ints  # how many streams bear on its place
    disputed: Mask  # at least half of them, and two, disagree
    contradicted: Mask  # most do
    unconfirmed: Floats  # the square of its least miss, if the last reading of every stream missed
    at_fault: Mask  # its own estimate or radio is what explains its misses
    displaced: Shifts | None = None
    offset: Shifts | None = None


@dataclass
class _Rows(Columns):
    """The streams' last readings as scalar rows, once for each robot that they bear on."""

    slot: Ints
    peer: Ints
    stream: Ints  # the same for the rows of one reading
    innovation: Floats
    variance: Floats
    slope: Floats  # (R, d)
    is_range: Mask
    missed: Mask
    repeated: Mask


def diagnose(fleet: Fleet, table: RobotTable, streams: dict[str, Streams], now: float) -> Diagnosis:
    """Weigh each robot's current streams against its estimate."""
    count, lost = len(fleet.roster), table.among(State.CONTRADICTED)
    current = {k: s.current(now) for k, s in streams.items() if k != "heading" and len(s.record)}
    sources, against, strikes = np.zeros((3, count))
    least = np.full(count, np.inf)
    for kind, rows in current.items():
        record, ends = streams[kind].record, streams[kind].ends(rows)
        wrong, missed = (record.repeated | record.biased)[rows], record.missed[rows]
        for here, there in (ends, ends[::-1])[: 1 + streams[kind].is_link]:
            heeded = ~lost[there] | lost[here]  # a lost robot is no witness against a sound one
            sources += np.bincount(here, heeded, count)
            least[here[~missed]] = 0.0
            if missed.any() or wrong.any():
                np.minimum.at(least, here[missed], _squared_miss(record, rows & record.missed))
                against += np.bincount(here, heeded & wrong, count)
                strikes += np.bincount(here, heeded * (1.0 * missed + record.repeated[rows]), count)
    disputed = (against >= 2) & (2 * against >= sources) & table.in_filter
    contradicted, least = disputed & (2 * against > sources), np.where(sources > 0, least, 0.0)
    diagnosis = Diagnosis(
        sources.astype(np.intp), disputed, contradicted, least, contradicted | lost
    )
    suspected, speed = (strikes >= 2) & table.in_filter, fleet.sensors.odometry.blind_speed_m_s
    if not suspected.any():
        return diagnosis
    if not len(scalars := _scalar_rows(streams, current, suspected, disputed, lost, speed, now)):
        return diagnosis
    shift, offset = (
        _explain(scalars, scalars.slope),
        _explain(scalars, 1.0 * scalars.is_range[:, None]),
    )
    by_offset = offset.clear & (offset.lead > shift.lead) & fleet.filter.learn
    by_offset &= np.abs(offset.shift[:, 0]) < _LARGEST_OFFSET_M
    # A link is cleared by a peer that has clearly moved.
    cleared = np.isin(scalars.peer, shift.slots[shift.clear]) & scalars.repeated
    equal = (shift.lead > _EQUALLY) & ~np.isin(shift.slots, scalars.slot[cleared])
    diagnosis.displaced = shift.take((shift.clear | equal) & ~by_offset)
    diagnosis.offset = offset.take(by_offset)
    diagnosis.at_fault[shift.slots[shift.clear | by_offset]] = True
    for shifts in (diagnosis.displaced, diagnosis.offset):
        disputed[shifts.slots] = contradicted[shifts.slots] = False
    return diagnosis


def _squared_miss(record: Record, rows: Mask) -> Floats:
    """How far a robot would have to be off for these streams' last readings to be right."""
    slopes = np.square(record.slope[rows]).sum(axis=(1, 2)) / record.slope.shape[1]
    return np.asarray(np.square(record.innovation[rows]).sum(axis=1) / np.maximum(slopes, 1e-6))


def _scalar_rows(
    streams: dict[str, Streams],
    current: dict[str, Mask],
    suspected: Mask,
    disputed: Mask,
    lost: Mask,
    speed: float,
    now: float,
) -> _Rows:
    parts, first = [], 0
    for kind, alive in current.items():
        record, ends = streams[kind].record, streams[kind].ends(alive)
        for sign, (here, there) in zip((1, -1), (ends, ends[::-1])[: 1 + streams[kind].is_link]):
            chosen = suspected[here] & (~lost[there] | lost[here])
            # A minority that has long been at fault is no sign of a new one.
            chosen &= disputed[here] | (record.biased_for[alive] < _ESTABLISHED_S)
            rows, width = np.flatnonzero(alive)[chosen], record.innovation.shape[1]
            slope = sign * record.slope[rows]
            # The robot may have slipped since a stream was last read.
            aged = np.square(speed / 2 * (now - record.seen[rows]))[:, None] * (slope**2).sum(
                axis=2
            )
            parts.append(
                _Rows(
                    here[chosen].repeat(width),
                    there[chosen].repeat(width),
                    (first + np.arange(len(rows))).repeat(width),
                    record.innovation[rows].ravel(),
                    (record.tolerance[rows] + aged).ravel(),
                    slope.reshape(-1, slope.shape[2]),
                    np.full(len(rows) * width, kind == "range"),
                    record.missed[rows].repeat(width),
                    record.repeated[rows].repeat(width),
                )
            )
            first += len(rows)
    return joined(parts)


def _explain(rows: _Rows, slope: Floats) -> Shifts:
    """For each robot, the robust least-squares shift d in  innovation ≈ slope d,  and its lead."""
    slots, robot = np.unique(rows.slot, return_inverse=True)
    heads = np.flatnonzero(np.diff(rows.stream, prepend=-1))
    count, size, weight = len(slots), slope.shape[1], 1 / rows.variance
    for _ in range(3):
        normal, pull = np.zeros((count, size, size)), np.zeros((count, size))
        np.add.at(normal, robot, slope[:, :, None] * (slope * weight[:, None])[:, None])
        np.add.at(pull, robot, slope * (weight * rows.innovation)[:, None])
        # A ridge of a hundredth keeps it from running off along an axis that the streams graze.
        ridge = 0.01 * np.einsum("kss->k", normal) / size + 1e-12
        shift = np.linalg.solve(normal + ridge[:, None, None] * np.eye(size), pull[..., None])[
            ..., 0
        ]
        left = rows.innovation - np.einsum("rs,rs->r", slope, shift[robot])
        slack = _MISFIT**2 * (shift**2).sum(axis=1)[robot] * (slope**2).sum(axis=1)
        after = np.add.reduceat(left**2 / (rows.variance + slack), heads)
        weight = 1 / (rows.variance * (1 + after / 4)[rows.stream])
    missed, repeated, robot = rows.missed[heads], rows.repeated[heads], robot[heads]
    before = np.add.reduceat(rows.innovation**2 / rows.variance, heads)
    cost = np.where(missed & ~repeated, _FAULT / 2, _FAULT)
    lead = np.bincount(robot, np.minimum(before, cost) - np.minimum(after, cost), count) - _FAULT
    mended = repeated & (after < _FAULT)
    lead[(np.bincount(robot, mended, count) == 0) & (lead <= _CLEARLY)] = -np.inf
    fix = np.bincount(robot, mended & (rows.slot == rows.peer)[heads], count) > 0
    return Shifts(slots, shift, lead, fix & (lead <= _CLEARLY))
