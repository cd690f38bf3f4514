"""The cold start of many robots at once: when to lay out the range graph, and what to believe."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.banded.orderings import adjacency
from lbekf_ros.estimation.cold_start import Layout, lay_out
from lbekf_ros.fleet.columns import Columns
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.kinds import DISTANCE_KINDS, FIX_KINDS
from lbekf_ros.fleet.tracking.calibration import Calibration
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.initialization.graph_snapshot import Graph, graph_of
from lbekf_ros.fleet.tracking.initialization.patches import Patches, reference_counts
from lbekf_ros.fleet.tracking.observations import Observations
from lbekf_ros.fleet.tracking.poses import UNKNOWN_YAW_VARIANCE
from lbekf_ros.fleet.tracking.states import RobotTable

_CONFIRM_AFTER_S, _RETRY_S = 0.25, 1.0
_UNSOLVED_PER_S = 50  # robots laid out in vain, so that those cannot take all the time
_FITTING_WEIGHT = 0.7  # if the median link has less, the radios are not as calibrated
_MEMORY_S, _STATIC_MEMORY_S = 1.0, 30.0


@dataclass
class Proposal(Columns):
    """States for some missing robots, without headings."""

    slots: Ints
    states: Floats
    covariances: Floats
    sure: Mask  # good enough to track from
    pending: Mask  # sure if the next layout agrees


class GraphInitializer:
    """Lays out the missing robots' links.

    Noise and blocked links can make a folded layout look right, but seldom twice alike. So a
    moving fleet must give the same shape from two sets of readings. A static fleet needs only one,
    since its errors would be the same again.
    """

    def __init__(
        self,
        fleet: Fleet,
        tracks: Tracks,
        table: RobotTable,
        estimate: Estimate,
        calibration: Calibration,
    ) -> None:
        self._fleet, self._tracks, self._static = fleet, tracks, table.static
        self._estimate, self._calibration = estimate, calibration
        self._recent: deque[tuple[float, str, Observations]] = deque()
        self._last = np.full((len(fleet.roster), estimate.model.dimension), np.nan)
        self._last_time = self._next_time = -np.inf
        self._patches = Patches(len(fleet.roster))
        self._unconfirmed: Mask | None = None  # a patch that is to be laid out once more

    def propose(
        self, observations: dict[str, Observations], missing: Mask, doubted: Mask, now: float
    ) -> Proposal | None:
        """Take in a step's observations. Now and then, solve those of the last moments."""
        if not missing.any():
            self._recent.clear()
            return None
        for kind in (*DISTANCE_KINDS, *FIX_KINDS):
            if (rows := observations.get(kind)) is not None:
                self._recent.append((now, kind, rows.take(missing[rows.a] | missing[rows.b])))
        fixed = bool(self._static[missing].all())
        while self._recent and now - self._recent[0][0] > (
            _STATIC_MEMORY_S if fixed else _MEMORY_S
        ):
            self._recent.popleft()
        if now < self._next_time:
            return None
        recent = [(kind, rows) for _, kind, rows in self._recent]
        is_second_look = self._unconfirmed is not None
        patch, self._unconfirmed = self._next_patch(recent, missing), None
        if is_partial := bool((missing & ~patch).any()):
            recent = [(kind, rows.take(patch[rows.a] | patch[rows.b])) for kind, rows in recent]
        known = self._static, self._estimate, self._calibration
        if (graph := graph_of(recent, patch, doubted, self._fleet, *known)) is None:
            return None
        layout = lay_out(graph.known, graph.known_variance, *graph.links)
        if graph.doubt.any() and np.median(layout.link_weight) < _FITTING_WEIGHT:
            i, j, distance, variance, height = graph.links
            graph.links = i, j, distance, variance + graph.doubt, height
            layout = lay_out(graph.known, graph.known_variance, *graph.links)
        sure = layout.certain if fixed else self._confirmed(graph, layout, now)
        rows_sought = layout.solved & patch[graph.slots]
        pending = layout.certain & ~sure & np.isnan(self._last[graph.slots, 0])
        confirming = bool((pending & rows_sought).any())
        if confirming and is_partial and not is_second_look:
            self._unconfirmed = patch
        unsolved = np.count_nonzero(rows_sought & ~layout.certain)
        wait = _CONFIRM_AFTER_S if confirming or is_partial else _RETRY_S
        if unsolved > _UNSOLVED_PER_S * _RETRY_S:
            wait = unsolved / _UNSOLVED_PER_S
        self._next_time = now + wait
        self._last[:], self._last_time = np.nan, now
        self._last[graph.slots[layout.certain]] = layout.points[layout.certain]

        size, point = self._estimate.model.size, slice(self._estimate.model.dimension)
        states = np.zeros((len(graph.slots), size))
        covariances = np.tile(UNKNOWN_YAW_VARIANCE * np.eye(size), (len(states), 1, 1))
        states[:, point], covariances[:, point, point] = layout.points, layout.covariance
        return Proposal(graph.slots, states, covariances, sure, pending).take(rows_sought)

    def _next_patch(self, recent: list[tuple[str, Observations]], missing: Mask) -> Mask:
        if self._unconfirmed is not None:
            return self._unconfirmed & missing
        ends = [np.zeros((2, 0), dtype=np.intp), *(np.stack([r.a, r.b]) for _, r in recent)]
        a, b = np.hstack(ends)
        return self._patches.choose(missing, a, b, reference_counts(a, b, missing))

    def _confirmed(self, graph: Graph, layout: Layout, now: float) -> Mask:
        """The certain nodes that the last layout had in the same place within their group."""
        before, (i, j, _, variance, _) = self._last[graph.slots], graph.links
        both: Mask = layout.certain & ~np.isnan(before[:, 0])
        speed = self._fleet.sensors.odometry.blind_speed_m_s
        speed = max(speed, np.linalg.norm(self._tracks.twist[graph.slots, :3], axis=1).max())
        tolerance = 1.5 * speed * min(now - self._last_time, 10.0) + 5 * np.sqrt(
            np.median(variance)
        )
        groups = csgraph.connected_components(adjacency(len(both), i, j), directed=False)[1]
        for group in np.unique(groups[both]):
            nodes = np.flatnonzero(both & (groups == group))
            gaps = _gaps(before[nodes], layout.points[nodes], np.ones(len(nodes), dtype=bool))
            gaps = _gaps(before[nodes], layout.points[nodes], gaps <= np.median(gaps))
            both[nodes] = gaps < tolerance
        return both


def _gaps(old: Floats, new: Floats, used: Mask) -> Floats:
    """How far points lie apart once the `used` ones are matched by a shift and a turn alone."""
    old, new = old - old[used].mean(axis=0), new - new[used].mean(axis=0)
    left, _, right = np.linalg.svd(old[used].T @ new[used])
    left[:, -1] *= np.linalg.det(left @ right)
    return np.asarray(np.linalg.norm(old @ left @ right - new, axis=1))
