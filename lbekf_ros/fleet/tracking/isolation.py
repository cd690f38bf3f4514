"""Fault isolation: when readings and the estimate disagree, the fewest faults that explain it.

Each explanation is scored by the squared misses that it leaves, in sigmas. A stream that it gives
up on costs one fault, and so does its own assumption. Nothing here changes a robot or a record.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csgraph

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.banded.orderings import adjacency
from lbekf_ros.estimation.gating import chi_square_limit
from lbekf_ros.fleet.columns import Columns, joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.tracking.observations import FIX_KINDS
from lbekf_ros.fleet.tracking.states import RobotTable, State
from lbekf_ros.fleet.tracking.streams import Streams

_FAULT = chi_square_limit(0.999, 1)  # what one lasting fault costs; a stray reading costs half
_CLEARLY, _EQUALLY = 4.0, -2.0  # the leads at which an explanation is better, and as good
_FAR_SHORT_M = 1.0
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
class Vote:
    """A connected group of members, some of whose anchors and beacons disagree with it."""

    members: Ints
    agreeing: Ints
    against: Ints
    margin: int  # those agreeing less those against, plus one if the estimate is corroborated
    miss_m: float


@dataclass
class Diagnosis:
    """What the streams say of the estimate. Masks are by slot."""

    sources: Ints  # how many streams bear on its place
    disputed: Mask  # at least half of them, and two, disagree
    contradicted: Mask  # most do
    displaced: Shifts | None = None
    offset: Shifts | None = None
    votes: list[Vote] = field(default_factory=list)

    def answerable(self, kind: str, a: Ints, b: Ints) -> Mask:
        """Whether other streams vouch for the estimate, so that these answer for their residuals."""
        sound = ~self.contradicted
        if kind in FIX_KINDS:
            sound = sound & (self.sources > 1)
            for vote in self.votes:
                sound[vote.members] &= len(vote.agreeing) > 0 and vote.margin >= 0
        return np.asarray(sound[a] & sound[b])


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
    """Weigh the current streams against the estimate."""
    count, lost = len(fleet.roster), table.among(State.CONTRADICTED)
    current = {k: s.current(now) for k, s in streams.items() if k != "heading" and len(s.record)}
    sources, against, strikes = np.zeros((3, count))
    for kind, rows in current.items():
        record, ends = streams[kind].record, streams[kind].ends(rows)
        wrong, missed = (record.repeated | record.biased)[rows], record.missed[rows]
        for here, there in (ends, ends[::-1])[: 1 + streams[kind].is_link]:
            heeded = ~lost[there] | lost[here]  # a lost robot is no witness against a sound one
            sources += np.bincount(here, heeded, count)
            if missed.any() or wrong.any():
                against += np.bincount(here, heeded & wrong, count)
                strikes += np.bincount(here, heeded * (1.0 * missed + record.repeated[rows]), count)
    disputed = (against >= 2) & (2 * against >= sources) & table.in_filter
    diagnosis = Diagnosis(sources.astype(np.intp), disputed, disputed & (2 * against > sources))
    if (suspected := (strikes >= 2) & table.in_filter).any():
        speed = fleet.sensors.odometry.blind_speed_m_s
        rows = _scalar_rows(streams, current, suspected, lost, speed, now)
        moved, offset = _explain(rows, rows.slope), _explain(rows, 1.0 * rows.is_range[:, None])
        by_offset = offset.clear & (offset.lead > moved.lead) & fleet.filter.learn
        by_offset &= np.abs(offset.shift[:, 0]) < _LARGEST_OFFSET_M
        # A link is cleared by a peer that has clearly moved.
        cleared = np.isin(rows.peer, moved.slots[moved.clear]) & rows.repeated
        equal = (moved.lead > _EQUALLY) & ~np.isin(moved.slots, rows.slot[cleared])
        diagnosis.displaced = moved.take((moved.clear | equal) & ~by_offset)
        diagnosis.offset = offset.take(by_offset)
        for explained in (diagnosis.displaced, diagnosis.offset):
            disputed[explained.slots] = diagnosis.contradicted[explained.slots] = False
    if against.any():
        diagnosis.votes = _votes(fleet, table, streams, current, sources, against)
    return diagnosis


def _scalar_rows(
    streams: dict[str, Streams],
    current: dict[str, Mask],
    suspected: Mask,
    lost: Mask,
    speed: float,
    now: float,
) -> _Rows:
    parts, first = [], 0
    for kind, alive in current.items():
        record, ends = streams[kind].record, streams[kind].ends(alive)
        for sign, (here, there) in zip((1, -1), (ends, ends[::-1])[: 1 + streams[kind].is_link]):
            chosen = suspected[here] & (~lost[there] | lost[here])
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


def _votes(
    fleet: Fleet,
    table: RobotTable,
    streams: dict[str, Streams],
    current: dict[str, Mask],
    sources: Floats,
    against: Floats,
) -> list[Vote]:
    """A vote for each group in which an anchor or a beacon disagrees. Each of those has one voice."""
    count, is_anchor = len(sources), fleet.roster.is_anchor
    voter, dissents = is_anchor & (sources > 0), is_anchor & (2 * against > sources)
    miss, pairs = np.zeros(count), [np.zeros((2, 0), dtype=np.intp)]
    for kind, rows in current.items():
        record, (a, b) = streams[kind].record, streams[kind].ends(rows)
        if kind in FIX_KINDS:
            voter[a] = True
            dissents[a[record.biased[rows]]] = True
        else:
            pairs.append(np.stack([a, b]))
        if kind == "range":
            # An obstacle only makes a range long. Short ones show the geometry itself to be wrong,
            # and an estimate that rests on that geometry alone cannot outvote them.
            short = record.biased[rows] & (record.mean[rows, 0] < -_FAR_SHORT_M)
            short &= ~table.corroborated[a] & ~table.among(State.CONTRADICTED)[a]
            dissents |= voter & is_anchor & (4 * np.bincount(b, short, count) > sources)
        if kind in (*FIX_KINDS, "range"):
            np.maximum.at(miss, b, np.abs(record.error[rows]).max(axis=1) * record.biased[rows])
    if not dissents.any():
        return []
    groups = csgraph.connected_components(adjacency(count, *np.hstack(pairs)), directed=False)[1]
    votes = []
    for group in np.unique(groups[dissents]):
        inside = groups == group
        members = np.flatnonzero(inside & table.in_filter)
        agreeing, opposed = (
            np.flatnonzero(inside & some) for some in (voter & ~dissents, dissents)
        )
        if (
            len(members) + len(agreeing) + len(opposed) > 2
        ):  # else it is one stream against odometry
            margin = len(agreeing) - len(opposed) + int(table.corroborated[members].any())
            votes.append(Vote(members, agreeing, opposed, margin, float(miss[opposed].max())))
    return votes
