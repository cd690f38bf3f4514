"""One run of the fleet's estimate, from its start to a reset: what happens in a step, in order.

readings → align in time → predict → update → monitor → manage → report
                                        ↑         │         └ start, find, relocate, delete
                                        └ noise ──┘
"""

import numpy as np

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.frozen_fixes import FrozenFixes
from lbekf_ros.fleet.intake.inbox import MOTION_KINDS, Rows
from lbekf_ros.fleet.intake.measurement_queue import MeasurementQueue
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.kinds import FIX_KINDS, LINK_KINDS, MEASUREMENT_KINDS
from lbekf_ros.fleet.tracking import states
from lbekf_ros.fleet.tracking.calibration import RECEIVER_ERRORS, Calibration
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.frames import Frames
from lbekf_ros.fleet.tracking.initialization.founding import Founding
from lbekf_ros.fleet.tracking.initialization.link_geometry import local_variance
from lbekf_ros.fleet.tracking.initialization.merging import Merging
from lbekf_ros.fleet.tracking.initialization.mirror_ambiguity import MirrorAmbiguity
from lbekf_ros.fleet.tracking.initialization.search import Search
from lbekf_ros.fleet.tracking.initialization.starts import Starts, placings
from lbekf_ros.fleet.tracking.manager import Manager
from lbekf_ros.fleet.tracking.monitoring.fault_isolation import diagnose
from lbekf_ros.fleet.tracking.monitoring.monitor import Monitor
from lbekf_ros.fleet.tracking.monitoring.reference_votes import References, VoteOutcome
from lbekf_ros.fleet.tracking.observations import Aligner, Observations
from lbekf_ros.fleet.tracking.prediction import Predictor
from lbekf_ros.fleet.tracking.presence import Presence
from lbekf_ros.fleet.tracking.states import RobotTable
from lbekf_ros.fleet.tracking.update import Updater

_START_WAIT_S = 5.0  # how long a robot with a declared start is given to bring odometry, or it


class Pipeline:
    """All the state that a reset throws away. Arrays are by slot."""

    def __init__(
        self, fleet: Fleet, starts: Starts, counters: Counters, anchors: Floats | None = None
    ) -> None:
        self.fleet, self._starts, self._counters = fleet, starts, counters
        self.tracks, self.presence = Tracks(fleet, counters), Presence(fleet)
        self.estimate, self.monitor = Estimate(fleet, anchors), Monitor(fleet)
        self.table = RobotTable(fleet.roster, self.estimate.model)
        self.calibration = Calibration(fleet, self.estimate.filter)
        known = self.table, self.estimate, self.calibration
        self._queues = {kind: MeasurementQueue(fleet, counters) for kind in MEASUREMENT_KINDS}
        self.repeats = {kind: FrozenFixes(fleet, self.tracks, counters) for kind in FIX_KINDS}
        self._aligner = Aligner(fleet, self.tracks, *known)
        self.predictor = Predictor(fleet, self.tracks, *known)
        self._updater = Updater(fleet, self.tracks, *known, counters)
        self.founding = Founding(fleet, self.tracks, self.table, self.estimate.model)
        self.search = Search(fleet, self.tracks, *known, self.founding.levelled)
        self._mirrors = MirrorAmbiguity(fleet, self.table, self.estimate, self.monitor.streams)
        self.manager = Manager(fleet, *known, self.predictor, self.monitor, counters)
        merging = Merging(fleet, *known, self.monitor.streams)
        stages = self.founding, merging, self.search, self.manager
        self.frames = Frames(fleet, self.table, self.estimate, *stages, counters)
        self.diagnosis = diagnose(fleet, self.table, self.monitor.streams, 0.0)
        self._references = References(fleet, self.table, self.monitor.streams)
        self.voting = VoteOutcome(*np.zeros((3, len(fleet.roster)), dtype=bool))
        self._local_variance = np.full(len(fleet.roster), np.inf)
        self.time = np.inf  # of the last step; before the first, later than any

    def take_motion(self, rows: dict[str, Rows]) -> None:
        """Extend the odometry tracks. This may be done at any time between steps."""
        slots = np.arange(len(self.fleet.roster))
        names = ("distance_scale", "turn_scale", "gyro_bias_rad_s")
        self.tracks.calibrate(*(self.calibration.values(name, slots) for name in names))
        for kind in MOTION_KINDS:
            if kind in rows:
                driven = self.table.driven[rows[kind].agent]
                self._counters.refuse("odometry not expected", int(np.count_nonzero(~driven)))
                self.tracks.ingest(kind, rows[kind].take(driven))

    def step(self, rows: dict[str, Rows], now: float, dt: float) -> None:
        """Move the estimate on to `now`, `dt` after the last step, with these screened rows."""
        self.time = now
        self.take_motion(rows)
        self._listen(rows, now)
        self._predict(now, dt)
        self._start(rows, now)
        observations, awake_s = self._align(rows, now), now - self.presence.awake
        map_heard = self.presence.absolute() > -np.inf
        observations = self.frames.relate(observations, self._missing(now), awake_s, map_heard, now)
        self._search(observations, now)
        self._update(observations, now)
        self._manage(now)

    def _listen(self, rows: dict[str, Rows], now: float) -> None:
        presence = self.presence
        if "start" in rows:
            self._starts.declare(rows["start"])
        returned = presence.listen(rows, self.tracks.heard, now)
        left = self.manager.review_presence(returned, presence.silent(now), presence.gone(now), now)
        if len(left):
            self.tracks.forget(left)
            presence.backdate(left, -np.inf)
            self.search.hint(left, np.nan)
            self._starts.expect_again(left)

    def _predict(self, now: float, dt: float) -> None:
        tracks, presence, stale_s = self.tracks, self.presence, self.fleet.timing.stale_after_s
        # A member whose other readings go on for `stale_after_s` without odometry has lost it, and
        # is moved by noise alone from now on.
        blinded = presence.heard > np.maximum(tracks.heard, presence.awake) + stale_s
        blinded &= self.table.guided & self.table.in_filter
        missed_s = np.where(np.isfinite(tracks.heard), now - tracks.heard, stale_s) * blinded
        factors = self.monitor.odometry_factor
        strayed_m = self.predictor.predict(
            dt, missed_s, factors, self._local_variance, self._among_static()
        )
        self.calibration.wander(self.voting.contest is not None, now)
        held = presence.absolute() > now - stale_s
        self.calibration.set_scale_observable(
            held or bool((self.table.guided & self.table.in_filter).any())
        )
        self.manager.review_motion(blinded, tracks.live(now), strayed_m, now)

    def _among_static(self) -> Mask:
        """By slot, the static robots with a link to another, whose bias no motion ever changes."""
        static, linked = self.table.static, np.zeros(len(self.fleet.roster), dtype=bool)
        for kind in LINK_KINDS if (static & self.table.in_filter).any() else ():
            a, b = self.monitor.streams[kind].ends(slice(None))
            linked[a[static[b]]] = linked[b[static[a]]] = True
        return linked & static

    def _start(self, rows: dict[str, Rows], now: float) -> None:
        """Apply the poses that are declared: anchors, starts, and an operator's placing."""
        table, starts, estimate = self.table, self._starts, self.estimate
        if "anchor" in rows:
            estimate.survey(rows["anchor"].agent, rows["anchor"].value)
        estimate.displace(self.calibration.anchor_errors()[0])
        declared = []
        awake_s = now - self.presence.awake
        ready = ~table.driven | self.tracks.live(now) | (awake_s > _START_WAIT_S)
        ready &= table.present & ~self.presence.silent(now)
        starts.disarm(ready & table.in_filter & (awake_s > 1.0))
        if (ready & starts.armed).any():
            sharp, vague = starts.take(ready, self.tracks, estimate)
            self.search.hint(vague.slots, vague.states)
            declared.append(sharp)
        if "place" in rows:
            declared.append(placings(rows["place"], estimate))
        for entries in filter(len, declared):
            self.frames.carry(entries)
            self.manager.admit(states.STARTED, entries, now)
            self._mirrors.start(entries.slots)
            self.search.settle(entries.slots, now)

    def _align(self, rows: dict[str, Rows], now: float) -> dict[str, Observations]:
        table, tracks = self.table, self.tracks
        until = np.where(table.guided, tracks.stamp, np.inf)
        # After a silence, a member's readings are of no use until its odometry is back too.
        stranded = table.guided & table.in_filter & ~tracks.live(now)
        observations = {}
        for kind, queue in self._queues.items():
            if kind in rows and len(rows[kind]):
                queue.add(rows[kind], now)
            due = queue.due(now, until)
            if (due := self._with_constants(due, now) if kind == "height" else due) is None:
                continue
            if kind in FIX_KINDS:
                due = self.repeats[kind].fresh(due, now)
            found = self._aligner.align(kind, due, self.monitor.odometry_factor, now)
            keep = np.ones(len(found), dtype=bool)
            self._counters.refuse_where("no odometry", keep, stranded[found.a] | stranded[found.b])
            if keep.any():
                observations[kind] = self._with_noise(kind, found.take(keep), now)
        return observations

    def _with_constants(self, heights: Rows | None, now: float) -> Rows | None:
        """These height readings, and one for each robot that has a constant height."""
        declared = self.fleet.roster.height
        if not len(slots := np.flatnonzero(np.isfinite(declared) & self.table.present)):
            return heights
        stamps = np.where(self.tracks.live(now), self.tracks.stamp, now)[slots]
        variance = np.full((len(slots), 1), self.fleet.sensors.height.sigma**2)
        constants = Rows(stamps, stamps, slots, 0 * slots - 1, declared[slots, None], variance)
        return constants if heights is None else joined([heights, constants])

    def _with_noise(self, kind: str, rows: Observations, now: float) -> Observations:
        own_bias, factor = np.full(len(rows), np.nan), np.ones(len(rows))
        if kind == "gps":
            calibration = self.calibration
            own_bias = calibration.declared_variance[calibration.rows[RECEIVER_ERRORS[0]][rows.a]]
            factor = self.monitor.receiver_factor[rows.a]
        # A lasting residual is taken for a stream's own bias only while other readings support
        # the estimate. Otherwise the estimate may be what is wrong.
        sound = ~self.diagnosis.contradicted
        if kind in FIX_KINDS:
            sound &= self.diagnosis.sources > 1
            for vote in self.voting.votes:
                sound[vote.members] &= not vote.lost
        answerable = sound[rows.a] & sound[rows.b]
        return self.monitor.streams[kind].with_noise(rows, own_bias, factor, answerable, now)

    def _search(self, observations: dict[str, Observations], now: float) -> None:
        search, diagnosis = self.search, self.diagnosis
        if "range" in observations:
            self._starts.note_departures(observations["range"], self.estimate, now)
            if aimed := search.reaim(observations["range"]):
                self.manager.aim(aimed)
        found = search.lay_out(observations, self._missing(now), diagnosis.disputed, now)
        self.manager.adopt(found, now)
        slipping, local = self.monitor.slipping, self._local_variance
        found = search.fit(observations, self._missing(now), slipping, diagnosis, local, now)
        self.manager.adopt(found, now)

    def _missing(self, now: float) -> Mask:
        """The robots to search for: heard, not members, and not about to be given a start."""
        table, starts = self.table, self._starts
        missing = table.present & ~table.in_filter & ~starts.armed & ~self.presence.silent(now)
        return np.asarray(
            missing & ~(starts.expected & (now - self.presence.awake < _START_WAIT_S))
        )

    def _update(self, observations: dict[str, Observations], now: float) -> None:
        monitor, unguided_variance = self.monitor, self.predictor.unguided_variance
        newcomers = self.search.newcomers(now)
        outcome = self._updater.update(observations, monitor, unguided_variance, newcomers, now)
        if observations:
            held = self.presence.absolute() > now - self.fleet.timing.stale_after_s
            self.frames.review_gauges(held)
        if outcome is not None:
            drift = self.calibration.receiver_drift(np.arange(len(self.fleet.roster)))
            alone = self.diagnosis.sources <= 1
            steered = self.table.guided & self.table.oriented
            monitor.record(outcome, steered, drift * alone, self._is_corroborated(), now)

    def _is_corroborated(self) -> bool:
        """Whether the estimate is sound enough for its residuals to reshape the sensors' model."""
        sound = self.table.corroborated | self.fleet.roster.has_array  # antennas check each other
        return self.voting.contest is None and bool((sound & self.table.in_filter).any())

    def _manage(self, now: float) -> None:
        table, streams = self.table, self.monitor.streams
        self.diagnosis = diagnose(self.fleet, table, streams, now)
        self.manager.review_faults(self.diagnosis, now)
        if self.diagnosis.displaced:
            self._mirrors.start(self.diagnosis.displaced.slots)
        strained = self.search.struggled | self.calibration.far_fetched()
        for vote in self.voting.votes:
            strained[vote.members] |= self.monitor.unreliable[vote.members]
        moved_m = np.hypot(*self.calibration.anchor_errors()[1].T)
        self.voting = self._references.review(self.diagnosis.at_fault, moved_m, strained, now)
        self.manager.review_references(self.voting, now)
        self.manager.review_calibration(self.diagnosis, now)
        by_fixes = np.isfinite(self.presence.last_fix) and len(streams["range"].record) > 0
        if by_fixes and not self.diagnosis.sources[self.fleet.roster.is_anchor].any():
            self.manager.review_slipping(now)
        self.manager.doubt_side(self._mirrors.review(self._local_variance, now), now)
        settled = table.in_filter & table.oriented & ~table.blind & ~self.diagnosis.disputed
        if (settled | ~table.present).all():  # Only robots in doubt need the local variance.
            self._local_variance[:] = np.inf
        else:
            points = self.estimate.states()[:, : self.estimate.model.dimension]
            self._local_variance = local_variance(points, streams["range"], self.fleet, now)
