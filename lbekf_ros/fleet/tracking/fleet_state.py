"""All that is known of the fleet, which every stage of a step reads."""

from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.frozen_fixes import FrozenFixes
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.kinds import FIX_KINDS
from lbekf_ros.fleet.tracking.calibration import Calibration
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.monitoring.fault_isolation import diagnose
from lbekf_ros.fleet.tracking.monitoring.monitor import Monitor
from lbekf_ros.fleet.tracking.monitoring.reference_votes import VoteOutcome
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
        self.compasses = Compasses(fleet, self.tracks)
        self.frozen_fixes = {kind: FrozenFixes(fleet, self.tracks, counters) for kind in FIX_KINDS}

        # The estimate.
        self.table = RobotTable(fleet.roster, self.model)
        self.estimate = Estimate(fleet, self.tracks, anchors)
        self.calibration = Calibration(fleet, self.estimate.filter)
        self.window = Window(fleet, self.tracks, self.table, self.estimate)
        # For a robot that has just moved without usable odometry, its variance among its
        # neighbours and in the map; otherwise zero.
        self.unaided_variance: Floats = np.zeros((count, 2))

        # What the last step showed.
        self.monitor = Monitor(fleet)
        self.diagnosis = diagnose(fleet, self.table, self.monitor.streams, 0.0)
        self.voting = VoteOutcome(*np.zeros((3, count), dtype=bool))
        self.local_variance: Floats = np.full(count, np.inf)  # see `monitoring.local_variance`
        self.fits_nowhere: Mask = np.zeros(count, dtype=bool)  # for some seconds of its search
        self.layout_pending_until: Floats = np.full(count, -np.inf)  # when a second layout is due

    def recalibrated(self, kind: str, rows: Stored) -> Stored:
        """Stored rows, corrected by the calibration as it is now."""
        value = self.sensors[kind].corrected(rows.reported, rows.radios, self.calibration.values)
        return replace(rows, value=value)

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

    @property
    def map_is_heard(self) -> bool:
        """Whether there has lately been a fix, or an anchor that has a position."""
        return self.presence.absolute() > self.now - self.fleet.timing.stale_after_s
