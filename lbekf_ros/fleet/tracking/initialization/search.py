"""Finding robots: all at once from the range graph, or one by one among those already found."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.kinds import FIX_KINDS, TURNING_KINDS
from lbekf_ros.fleet.tracking.calibration import Calibration
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.initialization.antenna_arrays import reaim
from lbekf_ros.fleet.tracking.initialization.compasses import Compasses
from lbekf_ros.fleet.tracking.initialization.error_budget import ErrorBudget, SensorHypothesis
from lbekf_ros.fleet.tracking.initialization.graph_initializer import GraphInitializer
from lbekf_ros.fleet.tracking.initialization.measurement_window import MeasurementWindow
from lbekf_ros.fleet.tracking.initialization.proposals import Entries, Located, Proposals
from lbekf_ros.fleet.tracking.initialization.robot_fit import CAUTION, FITTING_SHARE, RobotFit
from lbekf_ros.fleet.tracking.initialization.search_schedule import RETRY_S, SearchSchedule
from lbekf_ros.fleet.tracking.monitoring.fault_isolation import Diagnosis
from lbekf_ros.fleet.tracking.observations import Observations
from lbekf_ros.fleet.tracking.states import MAP, RobotTable

_STRUGGLE_S = 2.0
_SETTLING_S = 1.0  # for which a robot that has entered counts as a newcomer
_LOOSEST_HEADING_RAD = 0.3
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
        self._estimate, self._calibration = estimate, calibration
        count, size = len(fleet.roster), estimate.model.size
        # The best that can be said of a robot that is not a member, by slot; NaN if nothing.
        self.guesses = np.full((count, size), np.nan)
        self.guess_covariances = np.zeros((count, size, size))
        self.compasses = Compasses(fleet, tracks)
        self._window = MeasurementWindow(fleet, tracks, table, estimate, levelled)
        self._errors = ErrorBudget(fleet, tracks, table, estimate, calibration, self._window)
        self._graph_initializer = GraphInitializer(fleet, tracks, table, estimate, calibration)
        self._schedule = SearchSchedule(fleet, tracks, self._window)
        self._fit = RobotFit(
            fleet, table, estimate, calibration, self._window, self._errors, levelled
        )
        self._misfits = np.zeros(count)  # fits in a row that left readings unexplained
        self._found = np.full(count, -np.inf)  # when it entered
        self._headless_from = np.zeros(count)  # its odometer when it came to need a heading

    def newcomers(self, now: float) -> Mask:
        """By slot, the robots that entered a moment ago with a wide prior."""
        return np.asarray(self._found > now - _SETTLING_S)

    @property
    def struggled(self) -> Mask:
        """By slot, whose readings fitted no place for some seconds of its search."""
        return self._misfits > _STRUGGLE_S / RETRY_S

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
        self._schedule.postpone(found.slots[found.pending], now)  # let the next layout come first
        sure = found.take(found.sure)
        entries = Entries(sure.slots, sure.states, CAUTION * sure.covariances, ~sure.sure)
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
        sought = self._schedule.select(sought, missing, headless, observations, now)
        self._window.retain(sought, now)
        self._window.collect(observations, sought, disputed, local_variance, now)
        for slot in self._schedule.due(missing, disputed, headless, turning, now).tolist():
            self._attempt(slot, bool(disputed[slot]), found, now)
        if placed := [*(one.entries for one in found.located), *found.relocated]:
            self._entered(joined(placed).slots, now)
        self._schedule.successes = len(found.located) + len(found.oriented)
        return found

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
        """Take the heading from the compass where nothing else is going to give it."""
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
        """Fit one robot, and add what follows from that to the `proposals`."""
        estimate, fit = self._estimate, self._fit
        slots, row = np.array([slot]), estimate.index[slot]
        is_member = row >= 0
        for_heading = is_member and not disputed
        sway = self._errors.sway(slot) if estimate.model.has_heading else 0.0
        if for_heading and sway > _LOOSEST_HEADING_RAD**2:
            return
        frame = self._window.frame(slot)
        guess = estimate.filter.mean[row] if is_member else self.guesses[slot]
        found, hypothesis = fit.place(slot, frame, guess, for_heading, now)
        if found is None:
            return
        covariance, oriented = CAUTION * found.covariance, found.oriented
        if sway:
            covariance[-1, -1] += 2 * sway
            oriented &= sway <= _LOOSEST_HEADING_RAD**2
        entry = Entries(slots, found.state[None], covariance[None], np.array([oriented]))
        if for_heading:
            mirrored = hypothesis is SensorHypothesis.MIRRORED
            if mirrored or (found.oriented and fit.is_turned(found, slot)):
                entry.covariances /= 2
                proposals.oriented.append(entry)
            if mirrored:
                proposals.mirrored.append(slot)
                self._window.drop(slots)
        elif is_member:
            if fit.is_elsewhere(found, row):
                proposals.relocated.append(entry)
        elif found.located and not fit.is_premature(slot, frame, found, oriented):
            if estimate.model.dimension == 3:
                entry.covariances += CAUTION * fit.offset_spread(slot, frame, found, now)
            proposals.located.append(Located(entry, frame, self._errors.surveyor(slot, frame)))
        else:
            self._misfits[slot] = self._misfits[slot] + 1 if found.inliers < FITTING_SHARE else 0
            self.guesses[slot], self.guess_covariances[slot] = found.state, found.covariance
            proposals.undecided = np.append(proposals.undecided, slot)

    def leave_frame(self, frame: int) -> None:
        """Forget what was gathered in a frame that is no more."""
        self._window.drop_frame(frame)

    def vantage_points(self, slot: int) -> Floats:
        """The places that a sought robot has been ranged from, (M, d)."""
        return self._window.vantage_points(slot)

    def _entered(self, slots: Ints, now: float) -> None:
        self._window.drop(slots)
        self._found[slots] = now
        self.hint(slots, np.nan)
