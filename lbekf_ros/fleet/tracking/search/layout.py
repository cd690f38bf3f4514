"""The cold start of many robots at once: when to lay out the range graph, and what to believe.

Noise and blocked links can make a folded layout look right, but seldom twice alike. So a moving
fleet must give the same shape from two sets of readings. A static fleet needs only one, since its
errors would be the same again.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csgraph

from lbekf_ros.arrays import Floats, Ints, Mask, lengths
from lbekf_ros.banded.orderings import adjacency
from lbekf_ros.estimation.cold_start import Layout, lay_out
from lbekf_ros.estimation.geometry import rigid_fit
from lbekf_ros.estimation.graph.rivals import MARGIN
from lbekf_ros.estimation.states import UNKNOWN_VARIANCE, UNKNOWN_YAW_VARIANCE
from lbekf_ros.fleet.kinds import DISTANCE_KINDS, FIX_KINDS
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.tracking import states
from lbekf_ros.fleet.tracking.changes import Changes, Enter, Entries, Guess, Transit
from lbekf_ros.fleet.tracking.estimate import VAGUE
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.lever_arms import arm_variance
from lbekf_ros.fleet.tracking.poses import position_variance
from lbekf_ros.fleet.tracking.search.handedness import image_cost
from lbekf_ros.fleet.tracking.search.patches import Patches, link_ends, reference_counts
from lbekf_ros.fleet.tracking.search.schedule import RETRY_S
from lbekf_ros.fleet.tracking.window import MOMENT_S

_CONFIRM_AFTER_S, _AGAIN_AFTER_S = 0.25, 1.0
_UNSOLVED_PER_S = 50  # robots laid out in vain, so that those cannot take all the time
# Where a crowd's patch leaves such a share open, robots that drive are found sooner by their fits.
_POOR_SHARE, _DRIVING_PER_S = 0.25, 10
_FITTING_WEIGHT = 0.7  # if the median link has less, the radios are not as calibrated


@dataclass
class _Graph:
    """The arguments of `lay_out`, and the slot of each of its nodes."""

    slots: Ints
    known: Floats
    known_variance: Floats
    i: Ints
    j: Ints
    distance: Floats
    variance: Floats
    height: Floats
    calibration_variance: Floats

    def lay_out(self, more_variance: Floats | float = 0.0) -> Layout:
        links = self.i, self.j, self.distance, self.variance + more_variance, self.height
        return lay_out(self.known, self.known_variance, *links)


class LayoutSearch:
    """Lays out the missing robots' newest links and fixes, now and then."""

    def __init__(self, state: FleetState) -> None:
        self._state, self._patches = state, Patches(len(state.roster))
        self._last = np.full((len(state.roster), state.model.dimension), np.nan)
        self._last_time = self._next_time = -np.inf
        self._unconfirmed: Mask | None = None  # a patch that is to be laid out once more

    @property
    def has_worked(self) -> bool:
        """Whether it has made a layout in this step."""
        return self._last_time == self._state.now

    def review(self) -> Changes:
        """The robots that have one place enter, and the rest get a guess."""
        state = self._state
        table, model, now = state.table, state.model, state.now
        if now < self._next_time or not (missing := state.missing).any():
            return
        static = bool(table.static[missing].all())
        peers = state.trusted & (table.frame == table.shown)
        recent = {}
        for kind in (*DISTANCE_KINDS, *(k for k in FIX_KINDS if table.is_in_frame(k, table.shown))):
            if (
                rows := state.window.links(kind, missing, np.inf if static else MOMENT_S)
            ) is not None:
                rows = state.recalibrated(kind, rows.take(rows.all_ends(missing | peers)))
                recent[kind] = state.window.as_of_now(rows)
        is_second_look = self._unconfirmed is not None
        patch, self._unconfirmed = self._next_patch(recent, missing), None
        recent = {k: rows.take(rows.all_ends(patch | peers)) for k, rows in recent.items()}
        if (graph := self._graph(recent, patch)) is None:
            return
        layout = graph.lay_out()
        if graph.calibration_variance.any() and np.median(layout.link_weight) < _FITTING_WEIGHT:
            layout = graph.lay_out(graph.calibration_variance)
        sought = layout.solved & patch[graph.slots]
        sure = sought & (layout.certain if static else self._confirmed(graph, layout))
        is_peer = peers[graph.slots]
        sure &= image_cost(state, graph.slots[is_peer], graph.known[is_peer]) >= MARGIN
        pending = sought & layout.certain & ~sure & np.isnan(self._last[graph.slots, 0])
        is_partial = bool((missing & ~patch).any())
        if pending.any() and is_partial and not is_second_look:
            self._unconfirmed = patch
        wait = _CONFIRM_AFTER_S if pending.any() or is_partial else _AGAIN_AFTER_S
        unsolved = graph.slots[sought & ~layout.certain]
        unsolved_s = len(unsolved) / _UNSOLVED_PER_S
        if is_partial and len(unsolved) > _POOR_SHARE * np.count_nonzero(sought):
            driving = state.tracks.twist[unsolved, :2].any(axis=1)
            unsolved_s += np.count_nonzero(driving) / _DRIVING_PER_S
        may_rest = unsolved_s > _AGAIN_AFTER_S and self._unconfirmed is None
        self._next_time = now + (unsolved_s if may_rest else wait)
        self._last[:], self._last_time = np.nan, now
        self._last[graph.slots[layout.certain]] = layout.points[layout.certain]
        state.layout_pending_until[graph.slots[pending]] = now + RETRY_S

        poses = np.zeros((len(graph.slots), model.size))
        covariances = np.tile(UNKNOWN_YAW_VARIANCE * np.eye(model.size), (len(poses), 1, 1))
        poses[:, model.position] = layout.points
        covariances[:, model.position, model.position] = layout.covariance
        yield Guess(graph.slots[sought], poses[sought], covariances[sought])
        yield Transit(states.SEVERAL_PLACES, graph.slots[sought])
        if sure.any():
            yield self._entry(graph.slots[sure], poses[sure], covariances[sure], recent)

    def _entry(
        self, slots: Ints, poses: Floats, covariances: Floats, recent: dict[str, Observations]
    ) -> Enter:
        """The robots enter knowing nothing, and the filter then applies the layout's readings.

        So it has their true covariance: with each other, with their peers and with the calibration.
        """
        state, model, readings = self._state, self._state.model, {}
        entering = np.isin(np.arange(len(state.roster)), slots)
        for kind, rows in recent.items():
            if len(
                rows := rows.take(rows.any_end(entering) & rows.all_ends(entering | state.trusted))
            ):
                streams = state.monitor.streams[kind]
                readings[kind] = replace(rows, stream=streams.find(rows.radios, state.now))
        # Their priors add up when they say where the whole group is.
        variance = (
            np.median(position_variance(covariances, model)) + state.estimate.variances().max()
        )
        variance = min(VAGUE * variance * np.sqrt(len(slots)), UNKNOWN_VARIANCE / VAGUE)
        vague = np.tile(variance * np.eye(model.size), (len(slots), 1, 1))
        entries = Entries(slots, poses, vague, np.zeros(len(slots), dtype=bool))
        return Enter(states.FOUND, entries, state.table.shown, readings)

    def _next_patch(self, recent: dict[str, Observations], missing: Mask) -> Mask:
        if self._unconfirmed is not None:
            return self._unconfirmed & missing
        a, b = link_ends(recent.values())
        return self._patches.choose(missing, a, b, reference_counts(a, b, missing))

    def _graph(self, recent: dict[str, Observations], patch: Mask) -> _Graph | None:
        """The graph on a patch and its peers; None if no two robots of the patch are linked.

        Headings are unknown, so a lever arm, and the motion since a reading, count as noise.
        """
        state, point, calibration = self._state, self._state.model.position, self._state.calibration
        known, links = state.estimate.states()[:, point], []
        # What the peers' errors have in common moves the layout with them, and does not bend it.
        among_peers = np.minimum(state.estimate.variances(), state.local_variance)
        known_variance = np.outer(among_peers + 1e-6, np.ones(known.shape[1]))
        for kind, rows in recent.items():
            sensor = state.sensors[kind]
            blur = (
                rows.offset_variance[:, :1]
                + arm_variance(rows.offset[..., point]).sum(axis=1)[:, None]
            )
            if kind in FIX_KINDS:
                known[rows.agent], known_variance[rows.agent] = rows.value, rows.variance + blur
                continue
            distance = np.maximum(sensor.distance(rows.value), 1e-3)
            per_square_metre = sensor.variance_by_pose(
                1 + 0 * blur, 0 * blur, distance[:, None] ** 2
            )
            uncertain = np.zeros(len(rows))
            for name, owners, slope, _ in sensor.slopes(rows, distance, calibration.values):
                uncertain += slope**2 * calibration.variances(name, owners)
            variance = (rows.variance / per_square_metre + blur)[:, 0]
            links.append(
                (rows.slots, distance, variance, rows.height, uncertain / per_square_metre[:, 0])
            )
        if not any(patch[link[0]].all(axis=1).any() for link in links):
            return None
        ends, *columns = map(np.concatenate, zip(*links))
        slots, nodes = np.unique(ends, return_inverse=True)
        i, j = nodes.reshape(-1, 2).T
        return _Graph(slots, known[slots], known_variance[slots], i, j, *columns)

    def _confirmed(self, graph: _Graph, layout: Layout) -> Mask:
        """The certain nodes that the last layout had in the same place within their group."""
        state, before = self._state, self._last[graph.slots]
        both: Mask = layout.certain & ~np.isnan(before[:, 0])
        speed = lengths(state.tracks.twist[graph.slots, :3]).max()
        speed = max(speed, state.fleet.sensors.odometry.blind_speed_m_s)
        tolerance = 1.5 * speed * min(state.now - self._last_time, 10.0)
        tolerance += 5 * np.sqrt(np.median(graph.variance))
        groups = csgraph.connected_components(adjacency(len(both), graph.i, graph.j), False)[1]
        for group in np.unique(groups[both]):
            nodes = np.flatnonzero(both & (groups == group))
            old, new, gaps = before[nodes], layout.points[nodes], np.zeros(len(nodes))
            for _ in range(2):  # by all of them, and then by the better half
                turn, shift = rigid_fit(old[used := gaps <= np.median(gaps)], new[used])
                gaps = lengths(old @ turn + shift - new)
            both[nodes] = gaps < tolerance
        return both
