"""The vote of a group's references, its anchors and beacons, followed over time."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csgraph

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.banded.orderings import adjacency
from lbekf_ros.estimation.geometry import rigid_fit
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.columns import group_numbers
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.kinds import AXIS_KINDS, FIX_KINDS
from lbekf_ros.fleet.tracking.monitoring.sensor_noise import Streams
from lbekf_ros.fleet.tracking.states import RobotTable

VOTE_S = 10.0  # for which a vote must hold before it moves a group, or settles its place
_ALIKE = 0.25  # of their misses, what a rigid motion may leave of fixes that agree
_GROSS_M = 1.0  # a miss that no reflection explains


@dataclass(frozen=True)
class Vote:
    """A connected group of members, some of whose references disagree with its estimate."""

    members: Ints
    agreeing: Ints
    against: Ints
    corroborated: bool  # whether the estimate rests on more than these readings
    miss_m: float
    # Whether receivers that agree with each other oppose the anchors, which share one survey.
    two_parties: bool = False

    @property
    def margin(self) -> int:
        """The votes for the estimate less those against. A corroborated one has a vote itself."""
        margin = len(self.agreeing) - len(self.against) + self.corroborated
        return min(margin, 0) if self.two_parties else margin

    @property
    def lost(self) -> bool:
        """Whether the estimate is outvoted, or has no reference on its side."""
        return self.margin < 0 or not len(self.agreeing)


@dataclass
class VoteOutcome:
    """What follows from the votes so far. Masks are by slot."""

    contested: Mask  # the members whose place has no clear majority
    tied: Mask  # of those, the ones that have had none at all
    unanimous: Mask  # those against whom no reference has spoken for `VOTE_S`
    votes: list[Vote] = field(default_factory=list)  # of this step
    contest: Vote | None = None  # the last that made members contested, while any are
    overruled: list[Vote] = field(default_factory=list)  # groups that must follow their references
    astray: list[tuple[int, float]] = field(default_factory=list)  # outvoted anchors, their misses


class References:
    """Each anchor and each beacon has one vote, in the group of robots that it is linked to."""

    def __init__(self, fleet: Fleet, table: RobotTable, streams: dict[str, Streams]) -> None:
        self._roster, self._table, self._streams = fleet.roster, table, streams
        # So few references can fit some place by chance.
        self._few, count = MODELS[fleet.model].dimension + 1, len(fleet.roster)
        never = np.full(count, -np.inf)
        # By member's slot, the last time that its group had any dissent, had no majority, and was
        # not outvoted.
        self._dissent, self._tie, self._upheld = never.copy(), never.copy(), never.copy()
        # By reference's slot, the last time that it missed grossly, and that it was let move.
        self._gross, self._moved = never.copy(), never.copy()
        self._probation = np.full(count, np.nan)  # until when a few must go on agreeing, if ever
        self._contest: Vote | None = None

    def review(
        self, at_fault: Mask, moved_m: Floats, poor_fit: Mask, points: Floats, now: float
    ) -> VoteOutcome:
        """Count the votes.

        Args, all by slot:
            at_fault: robots whose own estimate explains their misses, which therefore do not count.
            moved_m: how far an anchor has had to move to agree. It still votes against.
            poor_fit: robots that fit their readings only with difficulty: after many fits that
                failed, by implausible calibration, or against their odometry.
            points: the estimated x and y.
        """
        table, outvoted = self._table, np.zeros(len(at_fault), dtype=bool)
        self._dissent[~table.in_filter | np.isinf(self._dissent)] = now
        np.maximum(self._dissent, table.entered_at, out=self._dissent)
        votes, astray = self._votes(at_fault, moved_m, points, now)
        for vote in votes:
            self._dissent[vote.members], outvoted[vote.members] = now, vote.lost
            self._note_contest(vote, poor_fit, now)
        self._upheld[~outvoted] = now
        if not (table.corroborated & table.in_filter).any():
            # No member has a start or a long agreement, so a tie in one group holds for all.
            self._tie[table.present] = self._tie.max()
            if (
                self._roster.is_anchor.any()
                and (poor_fit & table.in_filter & np.isnan(self._probation)).any()
            ):
                self._probation[table.present] = now + VOTE_S
        tied = now - self._tie < VOTE_S
        contested = tied | (now < self._probation)
        self._contest = self._contest if (contested & table.present).any() else None
        voting = VoteOutcome(contested, tied, now - self._dissent >= VOTE_S, votes, self._contest)
        for vote in votes:
            if now - self._upheld[vote.members].min() >= VOTE_S:
                self._upheld[vote.members] = now
                voting.overruled.append(vote)
            elif vote.margin > 0 and not tied[vote.members].any() and self._are_few(vote):
                anchors = vote.against[(astray & (now - self._moved > VOTE_S / 5))[vote.against]]
                self._moved[anchors] = now
                voting.astray += [(anchor, vote.miss_m) for anchor in anchors.tolist()]
        return voting

    def _are_few(self, vote: Vote) -> bool:
        """Whether the anchors against are so few that each may have been moved by itself."""
        against, agreeing = (
            self._roster.is_anchor[side].sum() for side in (vote.against, vote.agreeing)
        )
        return bool(against <= max(agreeing - 1, 1))

    def _note_contest(self, vote: Vote, poor_fit: Mask, now: float) -> None:
        members = vote.members
        # A group's only reference cannot be checked against another, so it contests nothing.
        if vote.margin <= 0 and len(vote.agreeing) + len(vote.against) > 1:
            self._tie[members], self._contest = now, vote
        elif vote.corroborated:
            return
        elif now - self._tie[members].max() < VOTE_S:  # only unanimity ends a tie at a cold start
            self._tie[members] = now
        elif len(vote.agreeing) <= self._few and vote.miss_m > _GROSS_M:
            self._put_on_probation(vote, poor_fit, now)

    def _put_on_probation(self, vote: Vote, poor_fit: Mask, now: float) -> None:
        """If few references agree, require `VOTE_S` of agreement. Restart that after a poor fit."""
        if np.isnan(self._probation[vote.members]).any() or poor_fit[vote.members].any():
            self._probation[vote.members], self._contest = now + VOTE_S, vote

    def _votes(
        self, at_fault: Mask, moved_m: Floats, points: Floats, now: float
    ) -> tuple[list[Vote], Mask]:
        """The votes that are not unanimous, and the anchors that several robots find far off."""
        table, count, is_anchor = self._table, len(at_fault), self._roster.is_anchor
        kinds = {k: s for k, s in self._streams.items() if k not in AXIS_KINDS and len(s.record)}
        if not (
            (moved_m > _GROSS_M).any()
            or any((s.record.biased | s.record.repeated).any() for s in kinds.values())
        ):
            return [], is_anchor
        heard, biased, short, miss = np.zeros((4, count))
        pairs = [np.zeros((2, 0), dtype=np.intp)]
        for kind, streams in kinds.items():
            record, (rows, *ends) = streams.record, streams.pairs(streams.current(now))
            pairs.append(np.sort(ends, axis=0))  # anchors come last
            a, b = pairs[-1]
            counted = ~at_fault[a] & (is_anchor[b] | (a == b))
            rows, a, b = rows[counted], a[counted], b[counted]
            # A robot has one vote, however many antennas it has.
            pair = group_numbers(np.column_stack([a, b]))
            streams_of_pair = np.bincount(pair)[pair]

            def most(flags: Mask, pair: Ints = pair) -> Mask:
                return np.asarray((2 * np.bincount(pair, flags) > np.bincount(pair))[pair])

            heard += np.bincount(b, 1 / streams_of_pair, count)
            biased += np.bincount(b, (wrong := most(record.biased[rows])) / streams_of_pair, count)
            if kind in (*FIX_KINDS, "range", "tdoa"):
                np.maximum.at(
                    miss,
                    b,
                    np.abs(record.error[rows]).max(axis=1) * (wrong | record.repeated[rows]),
                )
            if kind == "range":
                far_short = (
                    record.confirmed_error[rows, 0] < -_GROSS_M - 3 * streams.plausible_sigma
                )
                far_short &= wrong | record.repeated[rows]
                short += np.bincount(
                    b, (most(far_short) & ~table.corroborated[a]) / streams_of_pair, count
                )
        # An obstacle only makes a range long. Short ones show the geometry itself to be wrong, and
        # an estimate that rests on that geometry alone cannot outvote them.
        opposed = (2 * biased > heard) | (4 * short > heard)
        astray = opposed & is_anchor & (biased > 1.5) & (miss > _GROSS_M / 2)
        self._gross[opposed & (miss > _GROSS_M)] = now
        if not (dissents := opposed | (moved_m > _GROSS_M) & (heard > 0)).any():
            return [], astray
        miss, graph = np.maximum(miss, moved_m), adjacency(count, *np.hstack(pairs))
        groups, votes = csgraph.connected_components(graph, directed=False)[1], []
        for group in np.unique(groups[dissents]):
            voters = np.flatnonzero((groups == group) & (heard > 0))
            members = np.flatnonzero((groups == group) & table.in_filter)
            if len(members) + len(voters) <= 2:  # one stream against odometry is no vote
                continue
            corroborated, against = bool(table.corroborated[members].any()), dissents[voters]
            if not corroborated:  # Recent misses count too: a wrong place suits each in turn.
                against = against | (now - self._gross[voters] < 2 * VOTE_S)
            miss_m = float(miss[voters[against]].max())
            parties = (against != is_anchor[voters]).all() and not against.all()
            parties = parties and self._agree(voters[against], points, now)
            votes.append(
                Vote(
                    members, voters[~against], voters[against], corroborated, miss_m, bool(parties)
                )
            )
        return votes, astray

    def _agree(self, receivers: Ints, points: Floats, now: float) -> bool:
        """Whether one shift and turn takes these robots, two or more, to their fixes."""
        record, misses = self._streams["gps"].record, np.full(points.shape, np.nan)
        current = self._streams["gps"].current(now)
        misses[record.slots[current, 0]] = record.error[current, :2]
        here, misses = points[receivers], misses[receivers]
        if len(receivers) < 2 or np.isnan(misses).any():
            return False
        turn, shift = rigid_fit(here, here + misses)
        left = here @ turn + shift - here - misses
        return bool(
            np.square(left).sum() * len(here)
            < _ALIKE**2 * np.square(misses).sum() * (len(here) - 1.5)
        )
