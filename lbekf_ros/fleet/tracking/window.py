"""The one store of recent observations, for every fit.

A row says where each of its sensors was in two ways: on its robot's odometry track, and in that
robot's frame as it was then estimated. Two things keep a row. Each link of a missing robot keeps
its newest. A robot that a fit is wanted for keeps a trail, which thins out with age.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.states import UNKNOWN_VARIANCE
from lbekf_ros.fleet.columns import group_numbers, joined, row_keys
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.odometry_tracks import UNAIDED_TURN_RAD_S, Tracks
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.lever_arms import usable_offsets
from lbekf_ros.fleet.tracking.states import RobotTable

TRAIL_VALUES = 120  # scalar values of one kind, in one robot's trail
MOMENT_S = 1.0  # for about this long, a reading of a moving robot is of use without its odometry
_TRAIL_S = 60.0  # the oldest that a moving robot's trail gets
_LINK_S, _STATIC_LINK_S = 5.0, 30.0  # for which a link that is not read again is remembered
# More missing robots than this are found link by link, and each link would cost seconds of
# gathering. So their trails keep the readings among them, for this long.
_MANY_MISSING, _AWAITING_S = 20, 10.0
_SIMULTANEOUS_S = 0.05


@dataclass
class Stored(Observations):
    """Observations with what a later fit needs. `offset` was from the states at the time."""

    added: Floats  # the time of that step
    luck: Floats  # from 0 to 1; a trail keeps the rows with the least luck × age
    on_track: Floats  # (M, E, size), each sensor's pose on its robot's odometry track
    drift: Floats  # (M, E, 3), that track's variance so far: level, vertical and in yaw
    odometer: Floats  # how far all its ends together had moved
    in_frame: Floats  # (M, E, size), each sensor's pose by the estimate
    place_variance: Floats  # (M, E), of that among its neighbours; `UNKNOWN_VARIANCE` if none


class Window:
    """`rows` has the stored observations of each kind. Other arrays are by slot."""

    def __init__(self, fleet: Fleet, tracks: Tracks, table: RobotTable, estimate: Estimate) -> None:
        self._fleet, self._tracks, self._table, self._estimate = fleet, tracks, table, estimate
        self.rows: dict[str, Stored] = {}
        self._trail_from = np.full(len(fleet.roster), -np.inf)  # a trail's rows were added later
        self.odometry_from = self._trail_from.copy()  # since when its odometry has been unbroken
        self._random, self._now = np.random.default_rng(0), -np.inf

    def add(
        self,
        observations: dict[str, Observations],
        sought: Mask,
        missing: Mask,
        trusted: Mask,
        local_variance: Floats,
        now: float,
    ) -> None:
        """Take in a step's observations, and forget what is no longer needed.

        A robot has a trail if it is `sought`, or if it has readings that reach into another frame.
        """
        table, self._now = self._table, now
        unaided = table.no_odometry | table.expects_odometry & ~self._tracks.live(now)
        self.odometry_from[unaided] = now
        oldest = np.maximum(now - _TRAIL_S, self.odometry_from - MOMENT_S)
        oldest = np.where(sought, np.where(table.static, -np.inf, oldest), now)
        self._trail_from = np.maximum(self._trail_from, oldest)
        if not (sought | missing | table.in_own_frame).any():
            self.rows.clear()
            return
        for kind in self._fleet.measurements:
            parts = [self.rows.pop(kind)] if kind in self.rows else []
            if (new := observations.get(kind)) is not None:
                wanted = new.any_end(sought | missing) | self._crossing(kind, new)
                if wanted.any():
                    parts.append(self.stored(kind, new.take(wanted), trusted, local_variance))
            if parts and len(rows := self._thinned(kind, joined(parts), missing, trusted)):
                self.rows[kind] = rows

    def stored(
        self, kind: str, rows: Observations, trusted: Mask, local_variance: Floats
    ) -> Stored:
        """This step's observations as the window holds them."""
        estimate, model, progress = self._estimate, self._estimate.model, self._tracks.progress
        slots, heading_known = rows.slots, self._table.heading_known[rows.slots]
        arms, lost = usable_offsets(rows.offset, heading_known, model)
        # A newcomer's links have not yet had the time to hold it as well as they can.
        local_variance = np.where(self._table.is_new(self._now), np.inf, local_variance)
        variance = np.minimum(estimate.variances(), local_variance)[slots] + lost
        known = trusted[slots]
        known[:, 0] &= heading_known[:, 0] | (not self._fleet.measurements[kind].needs_heading)
        speed = self._fleet.sensors.odometry.blind_speed_m_s
        states = estimate.states(unknown=0.0)[slots]
        states[..., model.position] += estimate.velocity[slots] * rows.ahead[..., None]
        return Stored(
            **vars(rows),
            added=np.full(len(rows), self._now),
            luck=self._random.random(len(rows)),
            on_track=model.compose(progress.pose[slots][..., model.axes], rows.offset),
            drift=progress.drift[slots],
            odometer=rows.summed(progress.distance + self._table.no_odometry * speed * self._now),
            in_frame=model.compose(states, arms),
            place_variance=np.where(known, variance, UNKNOWN_VARIANCE),
        )

    def _crossing(self, kind: str, rows: Observations) -> Mask:
        """The rows that bear on where one frame lies in another."""
        if not self._table.own_frames:
            return np.zeros(len(rows), dtype=bool)
        frames = self._table.frame[rows.slots]
        crossing = (frames != frames[:, :1]).any(axis=1)
        if frames.shape[1] == 1:
            crossing = self._table.in_own_frame[rows.agent]
        return np.asarray(crossing & rows.all_ends(self._estimate.located))

    def _thinned(self, kind: str, rows: Stored, missing: Mask, trusted: Mask) -> Stored:
        age, keep = self._now - rows.added, np.zeros(len(rows), dtype=bool)
        if len(links := np.flatnonzero(rows.any_end(missing))):
            memory_s = np.where(rows.all_ends(self._table.static), _STATIC_LINK_S, _LINK_S)
            keep[links] = _newest(rows.slots[links], rows.stamp[links]) & (age <= memory_s)[links]
        untrusted = ~trusted[rows.slots]
        usable = untrusted.sum(axis=1, keepdims=True) == untrusted  # All other ends are trusted.
        # A reading between two missing robots will serve one as soon as the other is found.
        awaiting = rows.all_ends(missing) & (age <= _AWAITING_S) & (missing.sum() > _MANY_MISSING)
        trail = (usable | awaiting[:, None]) & (rows.added[:, None] > self._trail_from[rows.slots])
        crossing = self._crossing(kind, rows) & (age < _TRAIL_S)
        trail |= crossing[:, None] & self._table.in_own_frame[rows.slots]
        which, end = np.nonzero(trail)
        # Such readings have a trail's room of their own.
        owners = 2 * rows.slots[which, end] + (awaiting[which] & ~usable[which, end])
        keep[which[self._best(rows, which, owners)]] = True
        return rows.take(keep)

    def _best(self, rows: Stored, which: Ints, owners: Ints) -> Mask:
        """Of the rows `which`, those that their `owners` have room for in their trails.

        The density of what is kept falls as one over the age.
        """
        room, counts = TRAIL_VALUES // rows.value.shape[1], np.bincount(owners)
        if counts.max(initial=0) <= room:
            return np.ones(len(which), dtype=bool)
        age = self._now - rows.added[which] + 1 / self._fleet.rate_hz
        order, rank = np.lexsort((rows.luck[which] * age, owners)), np.empty(len(which))
        rank[order] = np.arange(len(which)) - (np.cumsum(counts) - counts)[owners[order]]
        return np.asarray(rank < room)

    def limited(self, rows: Stored) -> Stored:
        """No more of these rows than one trail holds."""
        everything = np.arange(len(rows))
        return rows.take(self._best(rows, everything, 0 * everything))

    def trail(self, slot: int) -> dict[str, Stored]:
        """One robot's trail, by kind."""
        found = {}
        for kind, rows in self.rows.items():
            own = np.unique(np.flatnonzero(rows.slots == slot) // rows.slots.shape[1])
            if len(own := own[rows.added[own] > self._trail_from[slot]]):
                found[kind] = rows.take(own)
        return found

    def newest_in_trail(
        self, kinds: tuple[str, ...], trusted: Mask, ends: int | None = None
    ) -> Floats:
        """When each trail last gained a usable row of these kinds, as one of its first `ends`."""
        newest = np.full(len(trusted), -np.inf)
        for rows in (self.rows[kind] for kind in kinds if kind in self.rows):
            untrusted = ~trusted[rows.slots]
            which, end = np.nonzero((untrusted.sum(axis=1, keepdims=True) == untrusted)[:, :ends])
            slots = rows.slots[which, end]
            # Rows are in the order of their steps, so the last wins.
            newest[slots] = np.maximum(newest[slots], rows.added[which])
        return np.where(newest > self._trail_from, newest, -np.inf)

    def spans(self, kind: str, trusted: Mask) -> tuple[Ints, Floats]:
        """For each link or receiver in a trail, whose it is, and how far back it can be used."""
        rows, table = self.rows[kind], self._table
        placed = (table.static | table.follows_odometry)[rows.slots]
        unknown = ~(trusted[rows.slots] & (placed | (rows.place_variance < UNKNOWN_VARIANCE)))
        usable = unknown.sum(axis=1, keepdims=True) == unknown
        which, end = np.nonzero(usable & (rows.added[:, None] > self._trail_from[rows.slots]))
        owners = rows.slots[which, end]
        keys = row_keys(np.column_stack([owners, rows.slots[which].sum(axis=1)]))
        first = np.unique(keys, return_index=True)[1]  # Rows are in the order of their steps.
        return owners[first], self._now - rows.added[which[first]]

    def links(self, kind: str, robots: Mask, within_s: float) -> Stored | None:
        """The newest rows of each link of these robots, if they were added so lately."""
        if (rows := self.rows.get(kind)) is None:
            return None
        rows = rows.take(rows.any_end(robots) & (rows.added >= self._now - within_s))
        return rows.take(_newest(rows.slots, rows.stamp)) if len(rows) else None

    def since(self, rows: Stored) -> tuple[Floats, Floats]:
        """The steps from each end's present state to its sensor's then, by odometry.

        Also their variances, (M, E, 3): level, vertical and in yaw.
        """
        model, slots = self._estimate.model, rows.slots
        steps = model.between(self._tracks.progress.pose[slots][..., model.axes], rows.on_track)
        variance = np.maximum(self._tracks.progress.drift[slots] - rows.drift, 0.0)
        unaided_s = np.maximum(self.odometry_from[slots] - rows.added[:, None], 0.0)
        speed = self._fleet.sensors.odometry.blind_speed_m_s
        unseen = unaided_s[..., None] * [speed, speed, UNAIDED_TURN_RAD_S]
        return steps, variance + np.square(unseen)

    def as_of_now(self, rows: Stored) -> Observations:
        """The rows as observations of this step, referred to the present states."""
        steps, variance = self.since(rows)
        level = variance[..., 0] + swing_variance(steps, variance)
        more = np.column_stack([level.sum(axis=1), variance[:, 0, 2]])
        rows = replace(
            rows, offset=steps, ahead=0 * rows.ahead, offset_variance=rows.offset_variance + more
        )
        return Observations(*(getattr(rows, column.name) for column in fields(Observations)))

    def restart(self, slots: Ints, after: float) -> None:
        """Let these robots' trails begin anew, after this time."""
        self._trail_from[slots] = after

    def drop(self, slots: Ints) -> None:
        """Forget all readings of these robots."""
        dropped = np.isin(np.arange(len(self._table.state)), slots)
        kept = {kind: rows.take(~rows.any_end(dropped)) for kind, rows in self.rows.items()}
        self.rows = {kind: rows for kind, rows in kept.items() if len(rows)}

    def halve(self, slot: int) -> None:
        """Forget the older half of one robot's trail, but for the last moment."""
        added = np.concatenate([rows.added for rows in self.trail(slot).values()])
        middle = min(float(np.median(added)), added.max() - MOMENT_S)
        self._trail_from[slot] = max(self._trail_from[slot], middle)

    def forget_places(self, slots: Ints) -> None:
        """Forget where these robots were estimated to be."""
        chosen = np.zeros(len(self._trail_from), dtype=bool)
        chosen[slots] = True
        for rows in self.rows.values():
            rows.place_variance[chosen[rows.slots]] = UNKNOWN_VARIANCE


def swing_variance(ways: Floats, drift: Floats) -> Floats:
    """A yaw variance q that builds up evenly over a way d displaces its end by q d² / 3."""
    return np.asarray(drift[..., 2] * np.square(ways[..., :2]).sum(axis=-1) / 3)


def _newest(slots: Ints, stamps: Floats) -> Mask:
    """Of each link, the readings from the moment of its last."""
    links, last = group_numbers(slots), np.full(len(stamps), -np.inf)
    np.maximum.at(last, links, stamps)
    return np.asarray(stamps >= last[links] - _SIMULTANEOUS_S)
