"""Readings between two frames, and the rigid fit that puts one frame in the other.

A frame's members move as one body, so the fit is that of a single robot whose sensors have very
long lever arms.
"""

from dataclasses import dataclass, replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.measurements import Headings, Positions
from lbekf_ros.estimation.placement import place
from lbekf_ros.fleet.columns import joined, pair_numbers
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.kinds import FIX_KINDS, LINK_KINDS, MEASUREMENTS, TURNING_KINDS
from lbekf_ros.fleet.tracking.batches import calibration_variance, total_variance
from lbekf_ros.fleet.tracking.calibration import Calibration
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.initialization.fit_rows import (
    correlated_weight,
    placing_batch,
    shape_share,
    thinning_priority,
)
from lbekf_ros.fleet.tracking.initialization.proposals import Merge
from lbekf_ros.fleet.tracking.lever_arms import usable_offsets
from lbekf_ros.fleet.tracking.monitoring.sensor_noise import Streams
from lbekf_ros.fleet.tracking.observations import Observations
from lbekf_ros.fleet.tracking.states import MAP, RobotTable

_PERIOD_S, _MEMORY_S, _MOST_ROWS = 1.0, 60.0, 200
_SHAPE_VARIANCE = 0.15**2  # of a member within its frame, over that time
_AGREEING_SHARE = 0.7
_LOOSEST_TURN_RAD = 0.15  # while more readings are coming, a looser fit waits for them
_SURVEY_S = 30.0  # that rough anchors which are heard, but not placed yet, are waited for
_COURSE_RAD = 0.4  # the sigma up to which a course is worth having
_STALLED_S = 3.0
_CAUTION = 2.0


@dataclass
class _Ties(Observations):
    """Readings between `offset_a` in the frame `body` and `offset_b` in the frame `target`."""

    observer: Mask  # whether `a` took the reading
    body: Ints
    target: Ints


class Merging:
    """Keeps the readings that the filter cannot use, since their ends are in different frames."""

    def __init__(
        self,
        fleet: Fleet,
        table: RobotTable,
        estimate: Estimate,
        calibration: Calibration,
        streams: dict[str, Streams],
    ) -> None:
        self._fleet, self._table, self._estimate = fleet, table, estimate
        self._calibration, self._streams = calibration, streams
        self._ties: dict[str, _Ties] = {}
        self._random, self._next_fit = np.random.default_rng(0), -np.inf
        self._rough = fleet.roster.is_rough

    def divert(
        self, observations: dict[str, Observations], levelled: Mask, now: float
    ) -> dict[str, Observations]:
        """Keep the observations that cross frames, and return the others."""
        table = self._table
        if not table.own_frames:
            self._ties.clear()
            return observations
        states = self._estimate.states()
        # The map is senior to the fleet's frame, and that to the rest.
        rank = np.where(
            table.frame == MAP, -2, np.where(table.frame == table.shown, -1, table.frame)
        )
        known, others = ~np.isnan(states[:, 0]), {}
        for kind, rows in observations.items():
            if kind in LINK_KINDS:
                crossing = known[rows.a] & known[rows.b] & (rank[rows.a] != rank[rows.b])
            else:
                crossing = known[rows.a] & (table.frame[rows.a] != MAP)
            if crossing.any():
                self._keep(kind, rows.take(crossing), rank, states, now)
            if kind == "height":
                crossing &= ~levelled[table.frame[rows.a]]
            if not crossing.all():
                others[kind] = rows.take(~crossing)
        return others

    def _keep(self, kind: str, rows: Observations, rank: Ints, states: Floats, now: float) -> None:
        table, model = self._table, self._estimate.model
        oriented = table.oriented | self._fleet.roster.is_anchor
        rows = rows.take(oriented[rows.a] | (kind not in TURNING_KINDS))
        observer = rank[rows.a] >= rank[rows.b]
        ends, offset_variance = [], rows.offset_variance + np.array([_SHAPE_VARIANCE, 0.0])
        for slots, offsets in ((rows.a, rows.offset_a), (rows.b, rows.offset_b)):
            arms, lost = usable_offsets(offsets, oriented[slots])
            offset_variance[:, 0] += lost
            ends.append(model.compose(states[slots], arms))
        a, b = np.where(observer, [rows.a, rows.b], [rows.b, rows.a])
        here, there = np.where(observer[:, None], ends, ends[::-1])
        ties = _Ties(
            **vars(
                replace(
                    rows, a=a, b=b, offset_a=here, offset_b=there, offset_variance=offset_variance
                )
            ),
            observer=observer,
            body=table.frame[a],
            target=table.frame[b] if kind in LINK_KINDS else np.full(len(a), MAP),
        )
        ties = joined([self._ties[kind], ties] if kind in self._ties else [ties])
        ties = ties.take(ties.stamp >= now - _MEMORY_S)
        if (excess := len(ties) - _MOST_ROWS) > 0:
            worth = thinning_priority(ties.body, ties.stamp) * self._random.random(len(ties))
            ties = ties.take(np.argsort(worth)[excess:])
        self._ties[kind] = ties

    def forget(self, frame: int) -> None:
        """Drop the ties of a frame that is no more."""
        for kind, ties in self._ties.items():
            self._ties[kind] = ties.take((ties.body != frame) & (ties.target != frame))

    def propose(self, now: float) -> Merge | None:
        """The first pair of frames whose ties fit just one way."""
        if now < self._next_fit:
            return None
        self._next_fit = now + _PERIOD_S
        for body in (frames := self._table.own_frames):
            for target in (MAP, *frames):
                if merge := self._fit(body, target, now):
                    return merge
        return None

    def _fit(self, body: int, target: int, now: float) -> Merge | None:
        model, members = self._estimate.model, self._table.members_of(body)
        states, centre = self._estimate.states(), np.zeros(model.size)
        centre[: model.dimension] = states[members, : model.dimension].mean(axis=0)
        batches = []
        for kind, ties in self._ties.items():
            ties = ties.take((ties.body == body) & (ties.target == target))
            for observer in (True, False):
                if len(some := ties.take(ties.observer == observer)):
                    batches.append(self._batch(kind, some, centre, observer))
            if kind in FIX_KINDS and model.has_heading:
                batches += self._courses(kind, ties)
        rough, final = members[self._rough[members]], False
        if target == MAP and len(rough):
            roster, point = self._fleet.roster, slice(model.dimension)
            declared = roster.start[rough, point], roster.start_variance[rough, point]
            batches.append(Positions(0 * rough, *declared, offset_i=states[rough] - centre))
            waiting = self._rough & self._table.present & ~self._table.in_filter
            final = not waiting.any() or now - self._table.since[rough].max() > _SURVEY_S
            if not final and len(batches) == 1:
                return None
        found = place(batches, model)
        if found is None or not found.located or found.inliers < _AGREEING_SHARE:
            return None
        turn_variance = found.covariance[-1, -1] * model.has_heading
        if turn_variance > (_LOOSEST_TURN_RAD * (1 + 2 * final)) ** 2:
            return None
        return Merge(
            body, target, centre, found.state, found.covariance * (1 if final else _CAUTION)
        )

    def _courses(self, kind: str, ties: _Ties) -> list[Batch]:
        """The body's turn by each receiver's track, whose shape a slow error hardly changes."""
        batches: list[Batch] = []
        for own in (ties.take(ties.a == slot) for slot in np.unique(ties.a)):
            track, fixes = (p[:, :2] - p[:, :2].mean(axis=0) for p in (own.offset_a, own.value))
            lasting = own.bias.mean() * shape_share(
                track, own.stamp, self._streams[kind].bias_time_s
            )
            scatter = (own.variance[:, 0] - own.bias).mean() / len(own)
            variance = (lasting + scatter) / (track.var(axis=0).sum() + 1e-9)
            if variance < _COURSE_RAD**2:
                turn = np.angle(np.vdot(track @ [1, 1j], fixes @ [1, 1j]))
                batches.append(Headings([0], [turn], variance))
        return batches

    def stalled(self, now: float) -> list[int]:
        """The frames, other than the fleet's, that keep a robot from a place that it could have.

        Fixes or enough anchors would locate it alone, but have not shown how its frame is turned.
        """
        table, roster, frames = self._table, self._fleet.roster, []
        for frame in set(table.own_frames) - {table.shown}:
            for kind, ties in self._ties.items():
                old = ties.take((ties.body == frame) & (ties.stamp < now - _STALLED_S))
                anchors = len(np.unique(old.b[roster.is_anchor[old.b]]))
                if len(old) and (kind in FIX_KINDS or anchors > self._estimate.model.dimension):
                    frames.append(frame)
        return frames

    def _batch(self, kind: str, ties: _Ties, centre: Floats, observer: bool) -> Batch:
        """A source's lasting error counts once for each time that it can have changed."""
        doubt = calibration_variance(kind, ties, self._calibration)
        distance = MEASUREMENTS[kind].distance(ties.value, self._fleet.sensors)
        variance = total_variance(kind, ties, distance, self._fleet.sensors) + doubt[:, None]
        source = pair_numbers(ties.a, ties.b)
        looks = 1 + np.ptp(ties.stamp) / (2 * self._streams[kind].bias_time_s)
        lasting = variance[:, 0] - ties.variance[:, 0] + ties.bias
        repeats = np.maximum(np.bincount(source)[source] / looks - 1, 0.0)
        weight = correlated_weight(variance[:, 0], lasting, repeats)
        rows = replace(ties, offset_a=ties.offset_a - centre, variance=variance)
        return placing_batch(kind, rows, observer, weight, self._fleet)
