"""Finding robots: all at once from the range graph, or one by one among those already found."""

from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, wrap
from lbekf_ros.estimation.gating import squared_distance
from lbekf_ros.estimation.measurements import Ranges
from lbekf_ros.estimation.placement import Belief, Placement, place
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.tracking.calibration import Calibration
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.initialization.antenna_arrays import reaim
from lbekf_ros.fleet.tracking.initialization.compasses import Compasses
from lbekf_ros.fleet.tracking.initialization.graph_initializer import GraphInitializer
from lbekf_ros.fleet.tracking.initialization.measurement_window import (
    MeasurementWindow,
    SensorHypothesis,
)
from lbekf_ros.fleet.tracking.initialization.patches import reference_counts
from lbekf_ros.fleet.tracking.initialization.proposals import Entries, Located, Proposals
from lbekf_ros.fleet.tracking.monitoring.fault_isolation import Diagnosis
from lbekf_ros.fleet.tracking.observations import AXIS_KINDS, FIX_KINDS, TURNING_KINDS, Observations
from lbekf_ros.fleet.tracking.states import MAP, RobotTable

_MOST_SOUGHT = 200  # robots whose evidence is kept at one time; or a quarter of those waiting
_ATTEMPTS_PER_S = 30  # so that searching takes a bounded share of the time
# While more robots wait than are sought, each success earns further attempts, up to a multiple.
_EARNED_ATTEMPTS, _MOST_HASTE = 3, 8
_RETRY_S = 0.4
# Coarser ranges are first averaged down to this, for at most so many steps. A single set of them
# fits a wrong place too often.
_AVERAGED_SIGMA_M, _MOST_AVERAGED_STEPS = 1.0, 10
_TELLING_DISTANCE_M = 0.15  # a robot must move this far before its heading is worth another try
_STRUGGLE_S = 2.0
_LINEAR_SIGMAS = 0.15  # of a range: the linearization error that a surveyed node may enter with
_SETTLING_S = 1.0
_CAUTION = 4.0  # a fit's variances are widened by this, as its readings are about to be used again
_AGREEING_SHARE, _FITTING_SHARE = 0.7, 0.9  # of a fit's readings, for it to be sound; and close
_LOOSEST_HEADING_RAD = 0.3
_MIRROR_LEAD = 0.2  # the share of readings that only the mirrored track must explain
_TRUSTED_OFFSET_RAD = 0.2  # a compass whose offset has a smaller sigma can give a heading
_UNCHECKED_M = 25.0  # a robot that has driven this far without a heading takes its compass's


class Search:
    """Looks for robots without a position, members without a heading, and members in doubt."""

    def __init__(
        self,
        fleet: Fleet,
        tracks: Tracks,
        table: RobotTable,
        estimate: Estimate,
        calibration: Calibration,
        levelled: Mask,
    ) -> None:
        self._fleet, self._tracks, self._table = fleet, tracks, table
        self._estimate, self._calibration, self._levelled = estimate, calibration, levelled
        count, size = len(fleet.roster), estimate.model.size
        # The best that can be said of a robot that is not a member, by slot; NaN if nothing.
        self.guesses = np.full((count, size), np.nan)
        self.guess_covariances = np.zeros((count, size, size))
        self.compasses = Compasses(fleet, tracks)
        self._window = MeasurementWindow(fleet, tracks, table, estimate, calibration, levelled)
        self._graph_initializer = GraphInitializer(fleet, tracks, table, estimate, calibration)
        self._successes = 0  # of the last step's attempts
        self._gathered_steps = np.zeros(count)  # in a row, in which there has been evidence
        self._misfits = np.zeros(count)  # fits in a row that left readings unexplained
        self._tried, self._found = np.full((2, count), -np.inf)
        # The odometer's readings at the last try, and when the heading was last not wanted.
        self._tried_at, self._headless_from = np.zeros((2, count))

    def newcomers(self, now: float) -> Mask:
        """By slot, the robots that entered a moment ago with a wide prior."""
        return np.asarray(self._found > now - _SETTLING_S)

    @property
    def struggled(self) -> Mask:
        """By slot, whose readings fitted no place for some seconds of its search."""
        return self._misfits > _STRUGGLE_S / _RETRY_S

    def hint(self, slots: Ints, states: Floats | float) -> None:
        """Set where to look first for these robots: a vague start, or NaN for nowhere."""
        self.guesses[slots], self.guess_covariances[slots] = states, 0.0

    def settle(self, slots: Ints, now: float) -> None:
        """Treat those of these new members as newcomers whose start is much vaguer than a range.

        Otherwise a blocked link in the very first update could pin them to a wrong place.
        """
        noise = self._fleet.sensors.range
        vague = self._estimate.variances()[slots] > 4 * (noise.sigma**2 + noise.bias_sigma**2)
        self._found[slots[vague & (self._fleet.filter.gate < 1)]] = now
        self.hint(slots, np.nan)

    def reaim(self, ranges: Observations) -> Entries | None:
        """Better states for members with antenna arrays and no odometry, if there are any."""
        table, roster = self._table, self._fleet.roster
        free = roster.has_array & table.blind & table.oriented & table.in_filter
        if not (self._estimate.model.has_heading and free.any()):
            return None
        states = self._estimate.states()
        known = ~np.isnan(states[:, 0]) & (table.oriented | ~roster.has_array)
        return reaim(
            ranges.take(known[ranges.a] & known[ranges.b]), states, free, self._estimate.model
        )

    def lay_out(
        self, observations: dict[str, Observations], missing: Mask, doubted: Mask, now: float
    ) -> Proposals:
        """Look for all the `missing` robots at once."""
        table = self._table
        doubted = doubted | (table.frame != table.shown) & ~missing
        if table.shown != MAP:
            observations = {k: rows for k, rows in observations.items() if k not in FIX_KINDS}
        if (found := self._graph_initializer.propose(observations, missing, doubted, now)) is None:
            return Proposals()
        self.guesses[found.slots] = found.states
        self.guess_covariances[found.slots] = found.covariances
        self._tried[found.slots[found.pending]] = now  # let the next layout come first
        sure = found.take(found.sure)
        entries = Entries(sure.slots, sure.states, _CAUTION * sure.covariances, ~sure.sure)
        self._entered(entries.slots, now)
        return Proposals([Located(entries, table.shown)], undecided=found.slots)

    def fit(
        self,
        observations: dict[str, Observations],
        missing: Mask,
        slipping: Mask,
        diagnosis: Diagnosis,
        local_variance: Floats,
        now: float,
    ) -> Proposals:
        """Fit single robots: the `missing`, the disputed, and those whose heading is wanted.

        Odometry that seems to be `slipping` may only be driving along a wrong heading.
        """
        table, found, distance = self._table, Proposals(), self._tracks.progress.distance
        observations = self._without_unchecked_compasses(observations, now)
        inside, disputed = table.in_filter, diagnosis.disputed & table.in_filter
        turning = self._turning(observations)
        headless = inside & ~table.oriented & (table.guided | turning)
        self._headless_from = np.where(headless, self._headless_from, distance)
        if headless.any():
            self._orient_by_compass(headless, diagnosis, found, now)
        headless |= slipping & inside & self._estimate.model.has_heading
        # While newcomers settle, their estimates move in ways that would pass for a track.
        headless &= ~self.newcomers(now) | turning
        sought = missing | disputed | headless
        if not (sought.any() or self._window):
            return found
        budget = max(round(_ATTEMPTS_PER_S / self._fleet.rate_hz), 1)
        if sought.sum() > _MOST_SOUGHT:
            sought = self._most_urgent(sought, missing, headless, observations, now)
            budget = min(budget + _EARNED_ATTEMPTS * self._successes, _MOST_HASTE * budget)
        self._window.retain(sought, now)
        self._window.collect(observations, sought, disputed, local_variance, now)
        moved = np.abs(distance - self._tried_at) > _TELLING_DISTANCE_M
        due = (missing & self._averaged()) | disputed | (headless & (moved | turning))
        due &= ~table.static | (self._window.newest > self._tried)
        slots = np.flatnonzero(due & self._window.holders() & (now - self._tried >= _RETRY_S))
        for slot in slots[np.argsort(self._tried[slots], kind="stable")][:budget].tolist():
            self._attempt(slot, bool(disputed[slot]), found, now)
        if placed := [*(one.entries for one in found.located), *found.relocated]:
            self._entered(joined(placed).slots, now)
        self._successes = len(found.located) + len(found.oriented)
        return found

    def _averaged(self) -> Mask:
        """By slot, whose evidence is precise enough for a fit. Call it once a step."""
        self._gathered_steps = (self._gathered_steps + 1) * self._window.holders()
        needed = min(
            (self._fleet.sensors.range.sigma / _AVERAGED_SIGMA_M) ** 2, _MOST_AVERAGED_STEPS
        )
        return (self._gathered_steps >= needed) | self._window.holders(FIX_KINDS)

    def _most_urgent(
        self,
        waiting: Mask,
        missing: Mask,
        headless: Mask,
        observations: dict[str, Observations],
        now: float,
    ) -> Mask:
        """As many as evidence is kept for: places before headings, and the likeliest first."""
        moving = self._tracks.twist[:, :2].any(axis=1)
        urgency = np.where(headless, 1.0 * moving, 2.0) + self._window.holders() / 2
        references = np.zeros(len(waiting))
        for kind in observations.keys() - set(AXIS_KINDS):
            references += reference_counts(observations[kind].a, observations[kind].b, missing)
        urgency += missing * np.minimum(references, 8) / 4
        urgency += np.sin(np.arange(len(waiting)) + now // 20) / 3  # so that all get turns
        room = max(_MOST_SOUGHT, np.count_nonzero(waiting) // 4)
        sought = np.zeros_like(waiting)
        sought[np.argsort(np.where(waiting, -urgency, np.inf))[:room]] = True
        return sought

    def _without_unchecked_compasses(
        self, observations: dict[str, Observations], now: float
    ) -> dict[str, Observations]:
        if (rows := observations.get("heading")) is None:
            return observations
        self.compasses.read(rows, now)
        known = self._calibration.variances("compass_offset_rad", rows.a) <= _TRUSTED_OFFSET_RAD**2
        return observations | {"heading": rows.take(known)}

    def _orient_by_compass(
        self, headless: Mask, diagnosis: Diagnosis, found: Proposals, now: float
    ) -> None:
        """Take the compass's word where nothing else is going to tell the heading."""
        driven_m = self._tracks.progress.distance - self._headless_from
        unchecked = driven_m > np.where(diagnosis.sources > 0, _UNCHECKED_M, 1.0)
        unchecked &= self._table.frame == MAP
        if len(slots := np.flatnonzero(headless & unchecked & self.compasses.current(now))):
            size = self._estimate.model.size
            states, covariances = np.zeros((len(slots), size)), np.zeros((len(slots), size, size))
            states[:, -1] = self.compasses.yaw(slots)
            covariances[:, -1, -1] = self.compasses.variance[slots] + _TRUSTED_OFFSET_RAD**2
            found.oriented.append(Entries(slots, states, covariances, headless[slots]))
            headless[slots] = False

    def _turning(self, observations: dict[str, Observations]) -> Mask:
        """By slot, who has readings that depend on its heading."""
        turning = self._window.holders(TURNING_KINDS) | self._fleet.roster.has_array
        for kind in TURNING_KINDS:
            if kind in observations:
                turning[observations[kind].a] = True
        return turning

    def _attempt(self, slot: int, disputed: bool, proposals: Proposals, now: float) -> None:
        estimate, slots, row = self._estimate, np.array([slot]), self._estimate.index[slot]
        self._tried[slot], self._tried_at[slot] = now, self._tracks.progress.distance[slot]
        guess = estimate.filter.mean[row] if row >= 0 else self.guesses[slot]
        sway = self._window.sway(slot) if estimate.model.has_heading else 0.0
        if row >= 0 and not disputed and sway > _LOOSEST_HEADING_RAD**2:
            return
        frame = self._window.frame(slot)
        found, hypothesis = self._place(slot, frame, guess, row >= 0 and not disputed, now)
        if found is None:
            return
        covariance, oriented = _CAUTION * found.covariance, found.oriented
        if sway:
            covariance[-1, -1] += 2 * sway
            oriented &= sway <= _LOOSEST_HEADING_RAD**2
        entry = Entries(slots, found.state[None], covariance[None], np.array([oriented]))
        if row < 0 and (not found.located or self._premature(slot, frame, found, oriented)):
            self._misfits[slot] = (self._misfits[slot] + 1) * (found.inliers < _FITTING_SHARE)
            self.guesses[slot], self.guess_covariances[slot] = found.state, found.covariance
            proposals.undecided = np.append(proposals.undecided, slot)
        elif row < 0:
            if estimate.model.dimension == 3:
                entry.covariances += _CAUTION * self._offset_spread(slot, frame, found, now)
            proposals.located.append(Located(entry, frame, self._window.surveyor(slot, frame)))
        elif disputed:
            if self._elsewhere(found, row):
                proposals.relocated.append(entry)
        elif hypothesis is SensorHypothesis.MIRRORED or (
            found.oriented and self._turned(found, slot)
        ):
            entry.covariances /= 2
            proposals.oriented.append(entry)
            if hypothesis is SensorHypothesis.MIRRORED:
                proposals.mirrored.append(slot)
                self._window.drop(slots)

    def _place(
        self, slot: int, frame: int, guess: Floats, for_heading: bool, now: float
    ) -> tuple[Placement | None, SensorHypothesis]:
        """The fit with the sensors as they are calibrated, unless one fault makes it far better."""
        model, start = self._estimate.model, None if np.isnan(guess[0]) else guess

        def fit(hypothesis: SensorHypothesis) -> Placement | None:
            batches = self._window.batches(slot, frame, now, for_heading, hypothesis)
            return place(batches, model, start, self._belief(slot, frame))

        found = fit(SensorHypothesis.CALIBRATED)
        if found is None or found.inliers >= _FITTING_SHARE:
            return found, SensorHypothesis.CALIBRATED
        hypothesis = SensorHypothesis.MIRRORED if for_heading else SensorHypothesis.UNCALIBRATED
        if self._calibration.is_learned("turn_scale" if for_heading else "range_offset_m", slot):
            other = fit(hypothesis)
            if other is not None and other.inliers >= _FITTING_SHARE:
                clearly = other.oriented and other.inliers - found.inliers > _MIRROR_LEAD
                if clearly if for_heading else other.located:
                    return other, hypothesis
        if found.inliers < _AGREEING_SHARE:  # its odometry may not join the older readings up
            self._window.halve(slot)
        return found, SensorHypothesis.CALIBRATED

    def _offset_spread(self, slot: int, frame: int, found: Placement, now: float) -> Floats:
        """What the doubt about the ranges' offset adds to a fit's covariance.

        Near the plane of its peers, a robot's distance from it trades against that offset.
        """
        model, sigma = self._estimate.model, np.sqrt(self._calibration.variances("range_offset_m"))
        batches = self._window.batches(slot, frame, now, False, SensorHypothesis.CALIBRATED)
        for batch in batches:
            batch.value = batch.value - sigma * (type(batch) is Ranges)
        other = place(batches, model, found.state, self._belief(slot, frame)) if sigma else found
        gap = np.zeros(model.size)
        gap[:3] = ((other or found).state - found.state)[:3]
        return np.outer(gap, gap)

    def _premature(self, slot: int, frame: int, found: Placement, oriented: bool) -> bool:
        """Whether a robot that has one place should still wait for a better fit."""
        table = self._table
        model = self._estimate.model
        point = slice(self._estimate.model.dimension)
        if (surveyor := self._window.surveyor(slot, frame)) is not None:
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

    def leave_frame(self, frame: int) -> None:
        """Forget what was gathered in a frame that is no more."""
        self._window.drop_frame(frame)

    def vantage_points(self, slot: int) -> Floats:
        """The places that a sought robot has been ranged from, (M, d)."""
        return self._window.vantage_points(slot)

    def _elsewhere(self, found: Placement, row: int) -> bool:
        """Whether a fit is sound, and its place differs from the member's estimate."""
        if not found.located or found.inliers < _AGREEING_SHARE:
            return False
        filter_, point = self._estimate.filter, slice(self._estimate.model.dimension)
        gap = (found.state - filter_.mean[row])[point]
        spread = (found.covariance + filter_.marginals[row])[point, point]
        return bool(squared_distance(gap[None], spread[None])[0] > 9.0)

    def _turned(self, found: Placement, slot: int) -> bool:
        """Whether a member has no heading, or a track that fits closely gives it another."""
        if not self._table.oriented[slot]:
            return True
        filter_, row = self._estimate.filter, self._estimate.index[slot]
        gap = wrap(found.state[-1] - filter_.mean[row, -1])
        spread = _CAUTION * found.covariance[-1, -1] + filter_.marginals[row, -1, -1]
        return bool(found.inliers >= _FITTING_SHARE and gap**2 > 9.0 * spread)

    def _entered(self, slots: Ints, now: float) -> None:
        self._window.drop(slots)
        self._found[slots] = now
        self.hint(slots, np.nan)
