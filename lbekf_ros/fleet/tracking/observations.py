"""The align stage: readings, corrected and referred to the robots' present states.

A reading taken a moment ago, by an antenna off the robot's centre, is a reading from a place
that odometry knows relative to the robot's pose now. So lateness and lever arms are one offset,
and nothing is ever rolled back.
"""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.motion import Model, tilted, turned
from lbekf_ros.fleet.columns import Columns
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.inbox import Rows
from lbekf_ros.fleet.intake.odometry_tracks import BLIND_TURN_RAD_S, Tracks
from lbekf_ros.fleet.kinds import DISTANCE_KINDS, FIX_KINDS, LINK_KINDS, MEASUREMENTS
from lbekf_ros.fleet.tracking.calibration import AXIS_OFFSETS, DELAYS, RECEIVER_ERRORS, Calibration
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.poses import axes
from lbekf_ros.fleet.tracking.states import RobotTable

_STEADY_S = 0.5  # for about this long, a robot keeps its speed


@dataclass
class Observations(Columns):
    """M measurements of one kind, by slot `a` of slot `b`; for one robot alone, `b` equals `a`."""

    stamp: Floats
    a: Ints
    b: Ints
    radios: Ints  # (M, 2), the devices at both ends
    value: Floats  # (M, m)
    variance: Floats  # (M, m), white noise, and the bias once the monitor has added it
    bias: Floats  # (M,), the part of the variance that lasts from one reading to the next
    offset_a: Floats  # (M, size), the step from the robot's present state to its sensor's then
    offset_b: Floats
    rate_a: Floats  # (M, size), how fast that step changes with the time of the reading
    rate_b: Floats
    height: Floats  # between the two sensors, in a planar fleet
    offset_variance: Floats  # (M, 2), what the offsets add: m², and rad² on `a`'s heading
    stream: Ints  # its row in the monitor's record, for this step; -1 until the monitor has seen it

    @classmethod
    def blank(cls, kind: str, a: Ints, b: Ints, model: Model) -> "Observations":
        """Observations for their Jacobians alone, whose values do not matter."""
        zeros, offsets = np.zeros(len(a)), np.zeros((len(a), model.size))
        ones = np.ones((len(a), MEASUREMENTS[kind].width(model)))
        return cls(
            stamp=zeros,
            a=a,
            b=b,
            radios=np.column_stack([a, b]),
            value=ones,
            variance=ones,
            bias=zeros,
            offset_a=offsets,
            offset_b=offsets,
            rate_a=offsets,
            rate_b=offsets,
            height=zeros,
            offset_variance=offsets[:, :2],
            stream=np.full(len(a), -1),
        )


class Aligner:
    """Turns screened rows into observations."""

    def __init__(
        self,
        fleet: Fleet,
        tracks: Tracks,
        table: RobotTable,
        estimate: Estimate,
        calibration: Calibration,
    ) -> None:
        self._fleet, self._tracks, self._table = fleet, tracks, table
        self._estimate, self._calibration = estimate, calibration

    def align(self, kind: str, rows: Rows, factors: Floats, now: float) -> Observations:
        """The observations of one kind. `factors`, by slot, are on the odometry's variance."""
        roster, model = self._fleet.roster, self._estimate.model
        first, second = rows.agent, rows.peer if kind in LINK_KINDS else rows.agent
        if kind in DISTANCE_KINDS:  # a link is the same from either end
            swap = roster.owner[first] > roster.owner[second]
            first, second = np.where(swap, second, first), np.where(swap, first, second)
        a, b = roster.owner[first], roster.owner[second]
        arms = roster.arm if kind in LINK_KINDS else roster.gps_arm * (kind == "gps")
        delay = float(self._calibration.values(f"{kind}_delay_s"))
        offset_a, rate_a, offset_variance = self._offsets(
            a, arms[first], rows.stamp, delay, factors, now
        )
        offset_b, rate_b, height = offset_a, rate_a, np.zeros(len(a))
        if kind in LINK_KINDS:
            offset_b, rate_b, more = self._offsets(b, arms[second], rows.stamp, delay, factors, now)
            offset_variance[:, 0] += more[:, 0]
            if model.dimension == 2:
                level = np.where(roster.is_anchor, self._estimate.anchors[:, 2], 0.0)
                height = np.nan_to_num(level[b] - level[a]) + arms[second, 2] - arms[first, 2]
        elif kind in FIX_KINDS:
            # A delay displaces a fix along the robot's way. Without a heading, that is only noise.
            square = delay**2 + self._calibration.variances(f"{kind}_delay_s")
            speeds = np.square(self._tracks.twist[a, :3]).sum(axis=1)
            offset_variance[:, 0] += square * speeds * ~self._table.oriented[a]
        width, radios = MEASUREMENTS[kind].width(model), np.column_stack([first, second])
        return Observations(
            stamp=rows.stamp,
            a=a,
            b=b,
            radios=radios,
            value=self._corrected(kind, rows.value[:, :width], radios),
            variance=rows.variance[:, :width],
            bias=np.zeros(len(a)),
            offset_a=offset_a,
            offset_b=offset_b,
            rate_a=rate_a,
            rate_b=rate_b,
            height=height,
            offset_variance=offset_variance,
            stream=np.full(len(a), -1),
        )

    def _corrected(self, kind: str, value: Floats, radios: Ints) -> Floats:
        """What calibrated sensors would have read. A receiver's learned error is left in."""
        calibration = self._calibration
        if kind == "range":
            own = self._fleet.roster.range_offset[radios] + calibration.values(
                "radio_offset_m", radios
            )
            offset = own[:, :1] + own[:, 1:] + calibration.values("range_offset_m")
            return np.asarray((value - offset) / calibration.range_scale)
        if kind in AXIS_OFFSETS:
            return value - calibration.values(AXIS_OFFSETS[kind], radios[:, :1])
        if kind == "gps":
            rows = [calibration.rows[name][radios[:, 0]] for name in RECEIVER_ERRORS]
            return np.asarray(value - calibration.declared[np.column_stack(rows[: value.shape[1]])])
        return value

    def _offsets(
        self, slots: Ints, arms: Floats, stamps: Floats, delay: float, factors: Floats, now: float
    ) -> tuple[Floats, Floats, Floats]:
        """One end's offsets, rates and offset variances, as `Observations` has them."""
        tracks, model, count = self._tracks, self._estimate.model, len(self._table.state)
        # The stamp that the robot's odometry gave to the moment of the reading.
        shift = self._calibration.values("odometry_delay_s", np.arange(count)) - delay
        shift *= self._table.guided & np.isfinite(tracks.stamp) & self._table.oriented
        # A table's readings share their stamps, so each robot's motion is looked up once a stamp.
        runs = np.flatnonzero(np.diff(stamps, prepend=np.nan))
        if len(runs) * count < len(slots):
            everyone = np.tile(np.arange(count), len(runs))
            grid = self._motion(everyone, np.add.outer(stamps[runs], shift).ravel(), factors, now)
            cells = slots + count * np.arange(len(runs)).repeat(np.diff(runs, append=len(slots)))
            offsets, rates, offset_variance = (column.take(cells, axis=0) for column in grid)
        else:
            offsets, rates, offset_variance = self._motion(
                slots, stamps + shift[slots], factors, now
            )
        if arms.any():
            facing = offsets[:, 3] + (0.0 if model.has_heading else tracks.progress.pose[slots, 3])
            if tracks.tilt.any():
                arms = tilted(arms, tracks.tilt_at(slots, stamps + shift[slots]))
            offsets[:, :3] += turned(arms, facing)
        return offsets[:, axes(model)], rates[:, axes(model)], offset_variance

    def _motion(
        self, slots: Ints, stamps: Floats, factors: Floats, now: float
    ) -> tuple[Floats, Floats, Floats]:
        """The steps from robots' present poses to those at `stamps`, their rates and variances."""
        tracks, model, noise = self._tracks, self._estimate.model, self._fleet.sensors.odometry
        offsets, offset_variance = np.zeros((len(slots), 4)), np.zeros((len(slots), 2))
        guided = self._table.guided & np.isfinite(tracks.stamp)
        ahead = stamps - np.where(guided, tracks.stamp, now)[slots]
        if len(rows := np.flatnonzero(guided[slots] & (ahead != 0))):
            present = tracks.progress.pose[slots[rows]]
            change = tracks.pose_at(slots[rows], stamps[rows]) - present
            offsets[rows] = turned(change, -present[:, 3]) if model.has_heading else change
            span = np.abs(ahead[rows])
            length = np.abs(change[:, :3]).sum(axis=1)
            # Past the newest odometry the way is extrapolated, and so ever less certain.
            guessed = np.square(span * np.minimum(span / _STEADY_S, 1.0)) * (ahead[rows] > 0)
            drift = np.max(noise.drift(span, length)[: model.dimension - 1], axis=0)
            offset_variance[rows] = np.column_stack([drift, noise.sigma_rad_per_root_s**2 * span])
            offset_variance[rows] *= factors[slots[rows]]
            offset_variance[rows] += np.outer(
                guessed, [noise.blind_speed_m_s**2, BLIND_TURN_RAD_S**2]
            )
        if len(rows := np.flatnonzero((~guided & ~self._table.static)[slots])):
            offset_variance[rows] = np.square(
                ahead[rows, None] * [noise.blind_speed_m_s, BLIND_TURN_RAD_S]
            )
        rates = np.zeros((len(slots), 4))
        if not set(DELAYS).isdisjoint(self._calibration.learned):
            rates = tracks.velocity_at(slots, stamps, offsets[:, 3] * model.has_heading)
            rates = rates if model.has_heading else turned(rates, tracks.progress.pose[slots, 3])
        return offsets, rates, offset_variance
