"""When robots that nothing ties to a frame found one of their own, and which of them does."""

from collections import deque

import numpy as np
from scipy.sparse import csgraph

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.banded.orderings import adjacency
from lbekf_ros.estimation.motion import Model
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.kinds import FIX_KINDS, LINK_KINDS, SEEN_PEER_KINDS
from lbekf_ros.fleet.tracking.initialization.proposals import Entries
from lbekf_ros.fleet.tracking.observations import Observations
from lbekf_ros.fleet.tracking.poses import axes
from lbekf_ros.fleet.tracking.states import MAP, RobotTable

_PERIOD_S, _LINK_MEMORY_S = 0.5, 5.0
# How long robots wait for a reference before they do without: if none is declared, and if one is.
_WAIT_S, _PATIENT_WAIT_S = 1.0, 10.0
_MOVED_M = 1.0  # ranges to a robot that stands still say nothing of which way it faces
_FOUNDER_VARIANCE = 1e-4  # m² and rad²


class Founding:
    """Follows the links of the robots that are missing."""

    def __init__(self, fleet: Fleet, tracks: Tracks, table: RobotTable, model: Model) -> None:
        self._roster, self._tracks, self._table, self._model = fleet.roster, tracks, table, model
        roster, settings, count = fleet.roster, fleet.frame, len(fleet.roster)
        self._may_show, self._next_review = settings.own, -np.inf
        self._chosen = roster.slot(settings.reference) if settings.reference else None
        declared = roster.is_anchor.any() or roster.start_given.any()
        declared |= any(source.kind in FIX_KINDS for source in fleet.inputs)
        self._wait_s = _PATIENT_WAIT_S if declared else _WAIT_S
        self._links: deque[tuple[float, Ints]] = deque()
        self._fixed_at = np.full(count, -np.inf)  # by slot, the time of its last fix
        self._height = np.full(count, np.nan)  # and its last height
        self._directed = roster.has_array | (not model.has_heading)  # need not move to show its yaw
        self.levelled: Mask = np.zeros(count, dtype=bool)  # by founder: its frame's z is the map's

    def resume(self, founder: int, levelled: bool) -> None:
        """Take over a frame of an earlier run."""
        self.levelled[founder] = levelled

    def listen(self, observations: dict[str, Observations], missing: Mask, now: float) -> None:
        """Take in a step's observations."""
        for kind, rows in observations.items():
            if kind in FIX_KINDS:
                self._fixed_at[rows.a] = now
            elif kind == "height":
                self._height[rows.a] = rows.value[:, 0]
            elif kind in LINK_KINDS and (wanted := missing[rows.a] | missing[rows.b]).any():
                self._links.append((now, np.stack([rows.a[wanted], rows.b[wanted]])))
                self._directed[rows.a] |= kind in SEEN_PEER_KINDS
        while self._links and self._links[0][0] < now - _LINK_MEMORY_S:
            self._links.popleft()

    def founders(self, missing: Mask, awake_s: Floats, now: float) -> tuple[Entries, Ints] | None:
        """A founder for each group that needs one, and the parked founders whom they replace."""
        if not self._links or now < self._next_review:
            return None
        table, roster, self._next_review = self._table, self._roster, now + _PERIOD_S
        if not (self._may_show or roster.is_rough.any()):
            return None
        a, b = np.hstack([ends for _, ends in self._links])
        groups = csgraph.connected_components(adjacency(len(missing), a, b), directed=False)[1]

        def count(mask: Mask) -> Ints:
            """By slot, how many of its group are in `mask`."""
            return np.asarray(np.bincount(groups[mask], minlength=len(groups))[groups])

        moved_m = np.linalg.norm(self._tracks.progress.pose[:, :2], axis=1)
        telling = (moved_m > _MOVED_M) | self._directed
        idle = self._idle((moved_m > _MOVED_M / 4) | self._directed)
        # Too few anchors to find a robot by do not hold it back from surveying rough ones.
        anchors = count(roster.is_anchor) * (
            1 + (count(roster.is_rough) == 0) * self._model.dimension
        )
        adrift = count(table.in_filter & ~idle | (self._fixed_at > now - _LINK_MEMORY_S)) == 0
        adrift &= (anchors < self._model.dimension) & (count(missing | idle) > 1)
        able = table.guided & self._tracks.live(now) | self._directed & roster.has_array
        able &= missing & adrift & (awake_s >= self._wait_s) & (telling | (count(idle) == 0))
        able[table.own_frames] = False  # its name is taken, by a frame that it has dropped out of
        if self._chosen is not None and not table.in_filter[self._chosen]:
            if able[self._chosen]:
                able = np.arange(len(able)) == self._chosen
            elif table.shown == MAP:  # give it time to appear
                able &= awake_s >= self._wait_s + _PATIENT_WAIT_S
        ranked = np.flatnonzero(able)
        ranked = ranked[np.lexsort((np.isnan(self._height[ranked]), ~telling[ranked]))]
        slots = ranked[np.sort(np.unique(groups[ranked], return_index=True)[1])]
        slots = slots[np.argsort(-count(missing)[slots], kind="stable")]
        replaced = np.flatnonzero(idle & np.isin(groups, groups[slots]))
        return (self._entries(slots), replaced) if len(slots) else None

    def _idle(self, telling: Mask) -> Mask:
        """The founders that are parked and still alone, so that nobody can be placed by them."""
        table, idle = self._table, np.zeros(len(telling), dtype=bool)
        for frame in table.own_frames:
            if table.members_of(frame).tolist() == [frame] and frame != self._chosen:
                idle[frame] = not telling[frame]
        return idle

    def _entries(self, slots: Ints) -> Entries:
        """A founder stands where its odometry says, so its frame is that odom frame."""
        tracks, size = self._tracks, self._model.size
        poses = np.where(
            np.isnan(tracks.raw[slots]), tracks.progress.pose[slots], tracks.raw[slots]
        )
        self.levelled[slots] = levelled = np.isfinite(self._height[slots])
        poses[levelled, 2] = self._height[slots[levelled]]
        covariances = np.tile(_FOUNDER_VARIANCE * np.eye(size), (len(slots), 1, 1))
        covariances[levelled, 2:3, 2:3] = 1.0
        return Entries(slots, poses[:, axes(self._model)], covariances, slots >= 0)
