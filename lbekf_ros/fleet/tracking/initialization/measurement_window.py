"""A sliding window of readings for each robot that is being searched for."""

from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.kinds import AXIS_KINDS, LINK_KINDS, TURNING_KINDS
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.initialization.fit_rows import (
    FitRows,
    thinning_priority,
)
from lbekf_ros.fleet.tracking.lever_arms import usable_offsets
from lbekf_ros.fleet.tracking.observations import Observations
from lbekf_ros.fleet.tracking.poses import axes
from lbekf_ros.fleet.tracking.states import MAP, RobotTable

_MOST_ROWS = 120  # of one kind, for one robot
_OLDEST_S, _OLDEST_UNGUIDED_S = 60.0, 1.0
_WIDEST_SWAY_M = 0.5  # Any more of a fleet's error is slow GPS error, which does not jump about.


class MeasurementWindow:
    """Readings between a sought robot and robots, anchors or fixes that can be trusted."""

    def __init__(
        self,
        fleet: Fleet,
        tracks: Tracks,
        table: RobotTable,
        estimate: Estimate,
        levelled: Mask,
    ) -> None:
        self._fleet, self._tracks, self._table = fleet, tracks, table
        self._estimate = estimate
        self._stored: dict[str, FitRows] = {}
        self._levelled = levelled  # by founder: whether its frame's z is the map's
        # By slot, the time of its last row.
        self.newest: Floats = np.full(len(fleet.roster), -np.inf)
        self._random = np.random.default_rng(0)

    def __bool__(self) -> bool:
        return bool(self._stored)

    def retain(self, sought: Mask, now: float) -> None:
        """Forget all but the `sought` robots, and what is too old to use."""
        unguided = self._table.blind | (self._table.driven & ~self._tracks.live(now))
        oldest = now - np.where(unguided, _OLDEST_UNGUIDED_S, _OLDEST_S)
        oldest[self._table.static] = -np.inf
        for kind, stored in list(self._stored.items()):
            self._stored[kind] = stored.take(sought[stored.a] & (stored.stamp >= oldest[stored.a]))
            if not len(self._stored[kind]):
                del self._stored[kind]

    def drop(self, slots: Ints) -> None:
        """Forget these robots' readings."""
        for kind, stored in self._stored.items():
            self._stored[kind] = stored.take(~np.isin(stored.a, slots))

    def drop_frame(self, frame: int) -> None:
        """Forget the peers in a frame that is no more."""
        for kind, stored in self._stored.items():
            self._stored[kind] = stored.take(stored.frame != frame)

    def halve(self, slot: int) -> None:
        """Forget the older half of one robot's readings, but for the last moments."""
        stamps = np.concatenate(
            [stored.stamp[stored.a == slot] for stored in self._stored.values()]
        )
        oldest = min(np.median(stamps), stamps.max() - _OLDEST_UNGUIDED_S)
        for kind, stored in self._stored.items():
            self._stored[kind] = stored.take((stored.a != slot) | (stored.stamp >= oldest))

    def collect(
        self,
        observations: dict[str, Observations],
        sought: Mask,
        doubted: Mask,
        local_variance: Floats,
        now: float,
    ) -> None:
        """Keep what these observations say of the `sought` robots. No `doubted` peer counts."""
        estimate = self._estimate
        states, overall = estimate.states(), estimate.variances()
        variance = np.minimum(overall, local_variance)
        sway = np.minimum(overall, _WIDEST_SWAY_M**2) * ~self._table.oriented
        trusted = ~np.isnan(states[:, 0]) & ~doubted
        oriented = self._table.oriented | self._fleet.roster.is_anchor
        for kind, rows in observations.items():
            link = kind in LINK_KINDS
            found = [self._side(rows.take(sought[rows.a] & (trusted[rows.b] | (not link))), True)]
            if link:
                usable = trusted & oriented if kind in TURNING_KINDS else trusted
                found.append(self._side(rows.take(sought[rows.b] & usable[rows.a]), False))
            if not len(stored := joined(found)):
                continue
            if link:
                arms, lost = usable_offsets(stored.offset_b, oriented[stored.b])
                stored.offset_b = estimate.model.compose(states[stored.b], arms)
                stored.peer_variance = variance[stored.b] + lost
                stored.sway, stored.frame = sway[stored.b], self._table.frame[stored.b]
            if kind != "height":
                self.newest[stored.a] = now
            older = [self._stored[kind]] if kind in self._stored else []
            self._stored[kind] = self._thinned(joined([*older, stored]), now)

    def _side(self, rows: Observations, observer: bool) -> FitRows:
        if not observer:
            rows = replace(rows, a=rows.b, b=rows.a, offset_a=rows.offset_b, offset_b=rows.offset_a)
        model, progress = self._estimate.model, self._tracks.progress
        on_track = model.compose(progress.pose[rows.a][:, axes(model)], rows.offset_a)
        return FitRows(
            **vars(replace(rows, offset_a=on_track)),
            observer=np.full(len(rows), observer),
            peer_variance=np.zeros(len(rows)),
            sway=np.zeros(len(rows)),
            drift=progress.drift[rows.a],
            peer_drift=progress.drift[rows.b],
            frame=np.full(len(rows), MAP),
        )

    def _thinned(self, stored: FitRows, now: float) -> FitRows:
        """At most so many rows a robot: most of the newest, and a thinning trail of older ones."""
        counts = np.bincount(stored.a)
        if counts.max() <= _MOST_ROWS:
            return stored
        recent = now - stored.stamp < 0.05
        worth = self._random.random(len(stored)) + recent * 0.02
        # What settles a side in 3-D, or a static robot's place, may have been seen long ago.
        lasting = self._table.static | self._table.guided & (self._estimate.model.dimension == 3)
        if lasting[stored.a].any():
            worth = np.where(
                lasting[stored.a], -thinning_priority(stored.a, stored.stamp) * worth, worth
            )
        order = np.lexsort((worth, stored.a))
        rank = np.arange(len(stored)) - (np.cumsum(counts) - counts)[stored.a[order]]
        return stored.take(order[rank < _MOST_ROWS])

    def holders(self, kinds: tuple[str, ...] | None = None) -> Mask:
        """By slot, who has any stored readings; or any of these kinds that it took itself."""
        holding = np.zeros(len(self._fleet.roster), dtype=bool)
        for kind, stored in self._stored.items():
            if kinds is None or kind in kinds:
                holding[stored.a if kinds is None else stored.a[stored.observer]] = True
        return holding

    def frame(self, slot: int) -> int:
        """The frame to fit a robot in: its own, the fleet's, or else the first of its peers'."""
        table = self._table
        if table.in_filter[slot]:
            return int(table.frame[slot])
        own = [c.frame[c.a == slot] for kind, c in self._stored.items() if kind not in AXIS_KINDS]
        frames = np.concatenate(own) if own else np.zeros(0, dtype=np.intp)
        return table.shown if table.shown in frames or not len(frames) else int(frames.min())

    def links_of(self, slot: int) -> list[FitRows]:
        """One robot's rows with peers, in whichever frame."""
        links = (stored for kind, stored in self._stored.items() if kind in LINK_KINDS)
        return [stored.take(stored.a == slot) for stored in links]

    def rows_of(self, slot: int, frame: int) -> list[tuple[str, FitRows]]:
        """One robot's rows of each kind that bear on its place in this frame."""
        level = frame == MAP or self._levelled[frame]
        own = []
        for kind, stored in self._stored.items():
            usable = level if kind == "height" else stored.frame == frame
            own.append((kind, stored.take((stored.a == slot) & usable)))
        return own

    def vantage_points(self, slot: int) -> Floats:
        """The places that a robot has been ranged from, (M, d)."""
        own = self.rows_of(slot, self.frame(slot))
        points = [stored.offset_b for kind, stored in own if kind in LINK_KINDS]
        size, dimension = self._estimate.model.size, self._estimate.model.dimension
        return np.vstack([np.zeros((0, size)), *points])[:, :dimension]
