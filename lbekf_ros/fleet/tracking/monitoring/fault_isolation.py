"""Fault isolation: when a robot's readings and its estimate disagree, the fewest faults that do it.

A *source* is a peer, with all the streams to it, or a receiver. Each explanation is scored by the
squared misses that it leaves, in sigmas. A source that it gives up on costs one fault, and so does
its own assumption: that odometry missed a move, or that the robot's radio is off. Nothing here
changes a robot or a record.
"""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.gating import chi_square_limit
from lbekf_ros.estimation.graph.losses import GAUSSIAN, HEAVY_TAILED
from lbekf_ros.estimation.graph.solver import minimize
from lbekf_ros.estimation.graph.stacked import Factor, Stacked
from lbekf_ros.estimation.measurements import Linear
from lbekf_ros.estimation.motion import Model
from lbekf_ros.estimation.states import POSITION, Block
from lbekf_ros.fleet.columns import Columns, group_numbers, joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.agents_section import FARTHEST_M
from lbekf_ros.fleet.kinds import AXIS_KINDS
from lbekf_ros.fleet.tracking.monitoring.sensor_noise import Streams
from lbekf_ros.fleet.tracking.states import RobotTable, State

_FAULT = chi_square_limit(0.999, 1)  # what one lasting fault costs; a stray reading costs half
_CLEARLY, _EQUALLY = 4.0, -2.0  # the leads at which an explanation is better, and as good
_MISFIT = 0.08  # of a shift's length: what a linear fit to slightly different moments leaves
_LARGEST_OFFSET_M = 2.0  # a radio that is further off is not told from a wrong place
_ESTABLISHED_S = 2.0  # a source that has been biased for this long is a known fault
_ONLY_LINK_S = 5.0  # for which a robot's only link must disagree before the robot gives way


@dataclass
class Shifts(Columns):
    """Members whose misses one change explains at least as well as faults of their sources do."""

    slots: Ints
    shift: Floats  # (K, d) for a displacement; (K, 1) for an offset on all its ranges
    lead: Floats  # how much better it explains them
    fix: Mask  # whether the only alternative is that its receiver is off

    @property
    def clear(self) -> Mask:
        """Where the change is the better explanation, and not just as good."""
        return self.lead > _CLEARLY


@dataclass
class Diagnosis:
    """What the streams say of the estimate. Arrays are by slot."""

    sources: Ints  # how many bear on its place
    disputed: Mask  # at least half of them, and two, disagree
    contradicted: Mask  # most do
    unconfirmed: Floats  # if the last reading of every stream missed, the least miss in m²
    at_fault: Mask  # whether its own estimate or radio is what explains its misses
    displaced: Shifts | None = None
    offset: Shifts | None = None


@dataclass
class _StreamEnds(Columns):
    """The current streams, with one row for each of their ends."""

    slot: Ints
    peer: Ints  # the slot itself for a receiver
    kind: Ints  # these three say where it is in the streams' records
    row: Ints
    end: Ints
    missed: Mask
    repeated: Mask
    biased_for: Floats


@dataclass
class _Equations(Columns):
    """Their last readings as scalar rows:  innovation ≈ slope · shift."""

    stream_end: Ints
    innovation: Floats
    variance: Floats
    slope: Floats  # (R, d)
    is_range: Mask


def diagnose(fleet: Fleet, table: RobotTable, streams: dict[str, Streams], now: float) -> Diagnosis:
    """Weigh each robot's current streams against its estimate."""
    count, lost = len(fleet.roster), table.among(State.CONTRADICTED)
    kinds = [some for kind, some in streams.items() if kind not in AXIS_KINDS and len(some.record)]
    nobody, nothing = np.zeros(count, dtype=bool), np.zeros(count)
    if not kinds:
        return Diagnosis(nothing.astype(np.intp), nobody, nobody, nothing, lost)
    heard = joined([part for k, some in enumerate(kinds) for part in _stream_ends(k, some, now)])
    if lost.any():  # A link to a lost robot does not count against a sound one.
        heard = heard.take(~lost[heard.peer] | lost[heard.slot])
    # Whether there is just one stream for each source.
    ends = sorted(len(some.sensor.ends) for some in kinds)
    simple = ends in ([1], [2], [1, 2]) and not fleet.radios

    if not simple:
        pairs, source = np.unique(heard.slot * count + heard.peer, return_inverse=True)
        # Of several antennas' streams to one peer, most must agree. Other kinds count singly.
        kin = group_numbers(np.column_stack([source, heard.kind]))

    def tally(chosen: Mask) -> Ints:
        """By slot, how many different sources the `chosen` streams come from."""
        if simple:
            return np.bincount(heard.slot[chosen], minlength=count)
        most = (2 * np.bincount(kin, chosen) > np.bincount(kin))[kin]
        return np.bincount(pairs[np.unique(source[most])] // count, minlength=count)

    sources, wrong = tally(heard.slot >= 0), heard.repeated | (heard.biased_for > 0)
    if not (wrong.any() or heard.missed.any()):
        return Diagnosis(sources, nobody, nobody, nothing, lost)
    against = tally(wrong)
    disputed = (against >= 2) & (2 * against >= sources) & table.in_filter
    contradicted = disputed & (2 * against > sources)
    unanimous = (sources > 0) & (tally(heard.missed) == sources) & table.in_filter
    unconfirmed = _least_miss(heard.take(unanimous[heard.slot] & heard.missed), kinds, count)
    diagnosis = Diagnosis(sources, disputed, contradicted, unconfirmed, contradicted | lost)

    suspected = (tally(heard.missed) + tally(heard.repeated) >= 2) & table.in_filter
    # A minority that has long been at fault is no sign of a new one.
    news = (disputed | (sources == 1))[heard.slot] | (heard.biased_for < _ESTABLISHED_S)
    if len(heard := heard.take(suspected[heard.slot] & news)):
        _explain(diagnosis, heard, _equations(heard, kinds, fleet, now), fleet.filter.learn)
    return diagnosis


def _stream_ends(kind: int, streams: Streams, now: float) -> list[_StreamEnds]:
    record, rows = streams.record, np.flatnonzero(streams.current(now))
    ends, kinds = record.slots[rows].T, np.full(len(rows), kind)
    shown = record.missed[rows], record.repeated[rows], record.biased_for[rows]
    peers = [ends[min(len(ends) - 1, 1)], *[ends[0]] * (len(ends) - 1)]
    if len(streams.sensor.legs) > 1:  # A reference that all differences share tells none apart.
        legs = group_numbers(streams.sensor.leg_keys(record.radios[rows]).reshape(-1, 1))
        rarest = np.bincount(legs)[legs].reshape(len(rows), len(ends) - 1).argmin(axis=1)
        peers[0] = ends[1 + rarest, np.arange(len(rows))]
    return [
        _StreamEnds(slots, peer, kinds, rows, np.full(len(rows), end), *shown)
        for end, (slots, peer) in enumerate(zip(ends, peers))
    ]


def _least_miss(heard: _StreamEnds, kinds: list[Streams], count: int) -> Floats:
    """By slot, the square of how far off it would be if its nearest miss were right; or zero."""
    least = np.full(count, np.inf)
    for kind in np.unique(heard.kind):
        some, record = heard.take(heard.kind == kind), kinds[kind].record
        slopes = np.square(record.slope[some.row, some.end]).sum(axis=2).mean(axis=1)
        squares = np.square(record.innovation[some.row]).sum(axis=1) / np.maximum(slopes, 1e-6)
        np.minimum.at(least, some.slot, squares)
    return np.where(np.isfinite(least), least, 0.0)


def _equations(heard: _StreamEnds, kinds: list[Streams], fleet: Fleet, now: float) -> _Equations:
    parts, speed = [], fleet.sensors.odometry.blind_speed_m_s
    for kind in np.unique(heard.kind):
        streams, chosen = kinds[kind], np.flatnonzero(heard.kind == kind)
        record, rows = streams.record, heard.row[chosen]
        slope, width = record.slope[rows, heard.end[chosen]], streams.width
        # The robot may have slipped since a stream was last read.
        aged = np.square(speed / 2 * (now - record.seen[rows]))[:, None] * (slope**2).sum(axis=2)
        parts.append(
            _Equations(
                chosen.repeat(width),
                record.innovation[rows].ravel(),
                (record.tolerance[rows] + aged).ravel(),
                slope.reshape(len(rows) * width, -1),
                np.full(len(rows) * width, streams.sensor.name == "range"),
            )
        )
    return joined(parts)


def _explain(diagnosis: Diagnosis, heard: _StreamEnds, rows: _Equations, learn: bool) -> None:
    """Fill in the displacements and the offsets that explain their robots' misses."""
    shift = _fit(heard, rows, rows.slope)
    offset = _fit(heard, rows, rows.is_range[:, None].astype(float))
    by_offset = offset.clear & (offset.lead > shift.lead) & learn
    by_offset &= np.abs(offset.shift[:, 0]) < _LARGEST_OFFSET_M
    # One source against odometry is a tie. If that source is a fix, the robot is widened at once.
    # A link is more often blocked than odometry is wrong, so it counts only if it is the robot's
    # only source, and has disagreed for `_ONLY_LINK_S`.
    persistent = np.isin(shift.slots, heard.slot[heard.biased_for > _ONLY_LINK_S])
    equal = (shift.lead > _EQUALLY) & (
        shift.fix | persistent & (diagnosis.sources[shift.slots] == 1)
    )
    diagnosis.displaced = shift.take((shift.clear | equal) & ~by_offset)
    diagnosis.offset = offset.take(by_offset)
    diagnosis.at_fault[shift.slots[shift.clear | by_offset]] = True
    for explained in (diagnosis.displaced.slots, diagnosis.offset.slots):
        diagnosis.disputed[explained] = diagnosis.contradicted[explained] = False


def _fit(heard: _StreamEnds, rows: _Equations, slope: Floats) -> Shifts:
    """For each robot, the robust least-squares shift in  innovation ≈ slope · shift.

    Its lead is Σ min(χ² before, c) − Σ min(χ² after, c) − c₁ over the robot's sources, where c is
    the cost of calling a source faulty, and c₁ that of the one fault which the shift assumes.
    """
    slots, robot_of = np.unique(heard.slot, return_inverse=True)
    pairs = heard.slot * (heard.peer.max() + 1) + heard.peer
    _, first, source_of = np.unique(pairs, return_index=True, return_inverse=True)
    robot, source, owner = robot_of[rows.stream_end], source_of[rows.stream_end], robot_of[first]
    size, shift = slope.shape[1], _robust_shifts(robot, slope, rows)
    left = rows.innovation - np.einsum("rs,rs->r", slope, shift[robot])
    offset_variance = _MISFIT**2 * (shift**2).sum(axis=1)[robot] * (slope**2).sum(axis=1)
    after = np.bincount(source, left**2 / (rows.variance + offset_variance))
    missed, repeated = (np.bincount(source_of, flag) > 0 for flag in (heard.missed, heard.repeated))
    before = np.bincount(source, rows.innovation**2 / rows.variance)
    cost = np.where(missed & ~repeated, _FAULT / 2, _FAULT)
    lead = np.bincount(owner, np.minimum(before, cost) - np.minimum(after, cost)) - _FAULT
    # As few ranges as the shift has numbers fit any shift. If all miss long, they may be blocked.
    short = missed & (np.bincount(source, rows.innovation) < 0)
    only_ranges = np.bincount(robot, ~rows.is_range) == 0
    blocked = only_ranges & (np.bincount(owner) <= size) & (np.bincount(owner, short) == 0)
    lead[blocked] = np.minimum(lead[blocked], 0.0)
    mended = repeated & (after < _FAULT)
    lead[(np.bincount(owner, mended) == 0) & (lead <= _CLEARLY)] = -np.inf
    fix = np.bincount(owner, mended & (heard.slot == heard.peer)[first]) > 0
    return Shifts(slots, shift, np.asarray(lead, dtype=float), fix & (lead <= _CLEARLY))


def _robust_shifts(robot: Ints, slope: Floats, rows: _Equations) -> Floats:
    """Each robot's shift, (K, k): by plain least squares, and from there with a robust loss."""
    count, size = robot.max() + 1, slope.shape[1]
    at, axes = np.zeros((len(robot), 1, size)), np.tile(np.eye(size), (count, 1, 1, 1))
    readings = Linear([robot], slope[:, None, None], at, rows.innovation[:, None], rows.variance)
    # A prior with a hundredth of the information keeps it from running off along an axis that the
    # streams only graze.
    information = np.bincount(robot, (slope**2).sum(axis=1) / rows.variance) / size
    prior = Linear(
        [np.arange(count)], axes, 0 * axes[:, :, 0], 0 * axes[:, 0, 0], 100 / (information + 1e-10)
    )
    model, shifts = Model((Block(POSITION, size),)), np.zeros((count, size))
    for loss, steps in ((GAUSSIAN, 1), (HEAVY_TAILED, 2)):
        problem = Stacked([Factor(readings, loss), Factor(prior)], model, FARTHEST_M, count)
        shifts = minimize(problem, shifts, steps).values
    return shifts
