"""All that is known of the fleet, which every stage of a step reads."""

from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.frozen_fixes import FrozenFixes
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.kinds import FIX_KINDS
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.learning.calibration import Calibration
from lbekf_ros.fleet.tracking.learning.declared import LASTING_LINKS
from lbekf_ros.fleet.tracking.learning.geometry import Geometry
from lbekf_ros.fleet.tracking.learning.priors import Priors
from lbekf_ros.fleet.tracking.learning.stream_errors import LinkErrors, ReceiverErrors, StreamErrors
from lbekf_ros.fleet.tracking.learning.travel import GroundHeights, Odometers
from lbekf_ros.fleet.tracking.monitoring.fault_isolation import diagnose
from lbekf_ros.fleet.tracking.monitoring.monitor import Monitor
from lbekf_ros.fleet.tracking.monitoring.reference_votes import VoteOutcome
from lbekf_ros.fleet.tracking.motion.velocities import Velocities
from lbekf_ros.fleet.tracking.presence import Presence
from lbekf_ros.fleet.tracking.search.compasses import Compasses
from lbekf_ros.fleet.tracking.starts import START_WAIT_S, Starts
from lbekf_ros.fleet.tracking.states import RobotTable
from lbekf_ros.fleet.tracking.window import Stored, Window


class FleetState:
    """A reset throws all of this away, but for `starts` and `counters`. Arrays are by slot."""

    def __init__(
        self, fleet: Fleet, starts: Starts, counters: Counters, anchors: Floats | None = None
    ) -> None:
        self.fleet, self.roster, self.sensors = fleet, fleet.roster, fleet.measurements
        self.model, self.starts, self.counters = MODELS[fleet.model], starts, counters
        count = len(fleet.roster)
        self.now = np.inf  # of the last step; before the first, later than any

        # What has come in.
        self.tracks, self.presence = Tracks(fleet, counters), Presence(fleet)
        self.frozen_fixes = {kind: FrozenFixes(fleet, self.tracks, counters) for kind in FIX_KINDS}
        self.foreign_frames: dict[int, str] = {}  # by slot, of fixes that are taken to be the map's

        # The estimate.
        self.table = RobotTable(fleet.roster, self.model)
        self.estimate = Estimate(fleet, self.tracks, anchors)
        self.calibration = Calibration(fleet, self.estimate.filter)
        self.priors = Priors(fleet, self.calibration)
        self.geometry = Geometry(fleet.roster, self.estimate, self.calibration)
        self.velocities = Velocities(fleet, self.table, self.estimate, self.calibration, counters)
        self.compasses = Compasses(fleet, self.tracks, self.velocities.imus)
        self.window = Window(fleet, self.tracks, self.table, self.estimate)
        # For a robot that has just moved without usable odometry, its variance among its
        # neighbours and in the map; otherwise zero.
        self.unaided_variance: Floats = np.zeros((count, 2))

        # What the last step showed.
        self.monitor = Monitor(fleet)
        self.diagnosis = diagnose(fleet, self.table, self.monitor.streams, 0.0)
        self.voting = VoteOutcome(*np.zeros((3, count), dtype=bool))
        self.local_variance: Floats = np.full(count, np.inf)  # see `monitoring.local_variance`
        self.shared_id: Mask = np.zeros(count, dtype=bool)  # whether two radios have its id
        self.true_radio: Ints = np.arange(len(fleet.roster.owner))  # by the device that an id names
        self.fits_nowhere: Mask = np.zeros(count, dtype=bool)  # for some seconds of its search
        self.layout_pending_until: Floats = np.full(count, -np.inf)  # when a second layout is due

        # The errors that last, as far as they are states of the filter.
        streams, shared = self.monitor.streams, fleet.sensors.gps.shared_ratio
        self.receivers = ReceiverErrors(streams["gps"], self.calibration, shared)
        pools = zip(LASTING_LINKS, np.split(self.calibration.link_rows, len(LASTING_LINKS)))
        self.links = {k: LinkErrors(streams[k], self.calibration, r) for k, r in pools if len(r)}
        self.lasting_errors: dict[str, StreamErrors] = {"gps": self.receivers, **self.links}
        self.odometers = Odometers(count, self.model)
        self.ground = GroundHeights(count, self.calibration)

    def recalibrated(self, kind: str, rows: Stored) -> Stored:
        """Stored rows, corrected by the calibration as it is now."""
        value = self.sensors[kind].corrected(rows.reported, rows.radios, self.calibration.values)
        level = self.geometry.levels(self.sensors[kind], rows.radios)
        return replace(rows, value=value, level=level)

    @property
    def missing(self) -> Mask:
        """The robots to search for: heard, not members, and not about to be given a start."""
        table, starts, presence = self.table, self.starts, self.presence
        missing = table.present & ~table.in_filter & ~starts.armed & ~presence.silent(self.now)
        return np.asarray(missing & ~(starts.expected & (self.now - presence.awake < START_WAIT_S)))

    @property
    def trusted(self) -> Mask:
        """The anchors and members that others may be placed by."""
        return np.asarray(self.estimate.located & ~self.diagnosis.disputed)

    def has_fixes(self, now: float) -> Mask:
        """The robots whose position fixes have lately been used."""
        found, since = np.zeros(len(self.roster), bool), now - self.fleet.timing.stale_after_s
        for streams in (self.monitor.streams[kind] for kind in FIX_KINDS):
            found[streams.record.slots[streams.recent(since), 0]] = True
        return found

    @property
    def has_misnamed(self) -> bool:
        """Whether any radio has been found to have the wrong id."""
        return bool(self.shared_id.any() or (np.diff(self.true_radio) != 1).any())

    @property
    def map_is_heard(self) -> bool:
        """Whether there has lately been a fix, or an anchor that has a position."""
        return self.presence.absolute() > self.now - self.fleet.timing.stale_after_s
