"""Fits one robot to its stored readings, and says what that fit is good for."""

from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats, Mask, wrap
from lbekf_ros.estimation.gating import squared_distance
from lbekf_ros.estimation.measurements import Ranges
from lbekf_ros.estimation.placement import Belief, Placement, place
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.tracking.calibration import Calibration
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.initialization.error_budget import ErrorBudget, SensorHypothesis
from lbekf_ros.fleet.tracking.initialization.measurement_window import MeasurementWindow
from lbekf_ros.fleet.tracking.states import MAP, RobotTable

CAUTION = 4.0  # A fit's variances are widened by this, as its readings are about to be used again.
FITTING_SHARE = 0.9  # of a fit's readings that must be inliers, for it to fit closely

_AGREEING_SHARE = 0.7  # likewise, for it to be sound
_MIRROR_LEAD = 0.2  # the share of readings that only the mirrored track must explain
_LINEAR_SIGMAS = 0.15  # of a range: the linearization error that a surveyed node may enter with


class RobotFit:
    """Robots go by slot. `levelled` says, by founder, whether a frame's z is the map's."""

    def __init__(
        self,
        fleet: Fleet,
        table: RobotTable,
        estimate: Estimate,
        calibration: Calibration,
        window: MeasurementWindow,
        errors: ErrorBudget,
        levelled: Mask,
    ) -> None:
        self._fleet, self._table, self._estimate = fleet, table, estimate
        self._calibration, self._window, self._levelled = calibration, window, levelled
        self._errors = errors

    def place(
        self, slot: int, frame: int, guess: Floats, for_heading: bool, now: float
    ) -> tuple[Placement | None, SensorHypothesis]:
        """The fit with the sensors as they are calibrated, unless one fault makes it far better."""
        model, start = self._estimate.model, None if np.isnan(guess[0]) else guess

        def fit(hypothesis: SensorHypothesis) -> Placement | None:
            batches = self._errors.batches(slot, frame, now, for_heading, hypothesis)
            return place(batches, model, start, self._belief(slot, frame))

        found = fit(SensorHypothesis.CALIBRATED)
        if found is None or found.inliers >= FITTING_SHARE:
            return found, SensorHypothesis.CALIBRATED
        hypothesis = SensorHypothesis.MIRRORED if for_heading else SensorHypothesis.UNCALIBRATED
        if self._calibration.is_learned("turn_scale" if for_heading else "range_offset_m", slot):
            other = fit(hypothesis)
            if other is not None and other.inliers >= FITTING_SHARE:
                clearly = other.oriented and other.inliers - found.inliers > _MIRROR_LEAD
                if clearly if for_heading else other.located:
                    return other, hypothesis
        if found.inliers < _AGREEING_SHARE:  # Its odometry may have broken since the older ones.
            self._window.halve(slot)
        return found, SensorHypothesis.CALIBRATED

    def offset_spread(self, slot: int, frame: int, found: Placement, now: float) -> Floats:
        """What the doubt about the ranges' offset adds to a fit's covariance.

        Near the plane of its peers, a robot's distance from it trades against that offset.
        """
        model, sigma = self._estimate.model, np.sqrt(self._calibration.variances("range_offset_m"))
        batches = self._errors.batches(slot, frame, now, False, SensorHypothesis.CALIBRATED)
        for batch in batches:
            batch.value = batch.value - sigma * (type(batch) is Ranges)
        other = place(batches, model, found.state, self._belief(slot, frame)) if sigma else found
        gap = np.zeros(model.size)
        gap[:3] = ((other or found).state - found.state)[:3]
        return np.outer(gap, gap)

    def is_premature(self, slot: int, frame: int, found: Placement, oriented: bool) -> bool:
        """Whether a robot that has one place should still wait for a better fit."""
        table, model = self._table, self._estimate.model
        point = slice(model.dimension)
        if (surveyor := self._errors.surveyor(slot, frame)) is not None:
            # Off by σ across a range d, it would be linearized σ² / 2d wrong, and keep that.
            distance = np.linalg.norm((found.state - self._estimate.states()[surveyor])[point])
            widest = np.linalg.eigvalsh(found.covariance[point, point])[-1]
            return bool(widest > _LINEAR_SIGMAS * self._fleet.sensors.range.sigma * 2 * distance)
        # Without the heading that it can have, a robot would soon be lost again among so few peers.
        few = frame != MAP and len(table.members_of(frame)) <= model.dimension
        turning = table.guided[slot] or self._fleet.roster.has_array[slot]
        return bool(few and model.has_heading and turning and not oriented)

    def _belief(self, slot: int, frame: int) -> Belief:
        roster, dimension = self._fleet.roster, self._estimate.model.dimension
        level = frame == MAP or self._levelled[frame]
        belief = Belief(self._fleet.site.heights) if level else Belief()
        if frame == MAP and roster.is_rough[slot]:
            variance = roster.start_variance[slot, 0] + self._estimate.variances().max()
            return replace(belief, near=roster.start[slot, :dimension], variance=variance)
        return belief

    def is_elsewhere(self, found: Placement, row: int) -> bool:
        """Whether a fit is sound, and its place differs from the member's estimate."""
        if not found.located or found.inliers < _AGREEING_SHARE:
            return False
        filter_, point = self._estimate.filter, slice(self._estimate.model.dimension)
        gap = (found.state - filter_.mean[row])[point]
        spread = (found.covariance + filter_.marginals[row])[point, point]
        return bool(squared_distance(gap[None], spread[None])[0] > 9.0)

    def is_turned(self, found: Placement, slot: int) -> bool:
        """Whether a member has no heading, or a track that fits closely gives it another."""
        if not self._table.oriented[slot]:
            return True
        filter_, row = self._estimate.filter, self._estimate.index[slot]
        gap = wrap(found.state[-1] - filter_.mean[row, -1])
        spread = CAUTION * found.covariance[-1, -1] + filter_.marginals[row, -1, -1]
        return bool(found.inliers >= FITTING_SHARE and gap**2 > 9.0 * spread)
