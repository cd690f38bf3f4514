"""What happens in a step, in order.

Every stage reads one `FleetState`. A stage that decides something yields changes, and the manager
applies them. So nothing else moves a robot into or out of the filter, or alters its status. The
Kalman prediction and update decide nothing, and act on the filter directly.
"""

import numpy as np

from lbekf_ros.arrays import Ints
from lbekf_ros.fleet.intake.inbox import MOTION_KINDS, Rows
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.tracking.alignment import Aligner
from lbekf_ros.fleet.tracking.arrivals import declared_poses, review_presence, review_survey
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.gaps import Gaps
from lbekf_ros.fleet.tracking.gauge import review_gauges
from lbekf_ros.fleet.tracking.learning.mounts import Mounts
from lbekf_ros.fleet.tracking.manager import Manager
from lbekf_ros.fleet.tracking.monitoring.identity import Identity
from lbekf_ros.fleet.tracking.monitoring.mirror_images import MirrorImages
from lbekf_ros.fleet.tracking.monitoring.monitor import Outcome
from lbekf_ros.fleet.tracking.monitoring.responses import FaultResponses
from lbekf_ros.fleet.tracking.motion.learning import Corrections
from lbekf_ros.fleet.tracking.prediction import predict, sense
from lbekf_ros.fleet.tracking.search.antenna_arrays import aim_arrays
from lbekf_ros.fleet.tracking.search.given_yaws import take_yaws
from lbekf_ros.fleet.tracking.search.imu_headings import align_imus
from lbekf_ros.fleet.tracking.search.layout import LayoutSearch
from lbekf_ros.fleet.tracking.search.local_frames import LocalFrames
from lbekf_ros.fleet.tracking.search.merging import Merging
from lbekf_ros.fleet.tracking.search.robots import RobotSearch
from lbekf_ros.fleet.tracking.update import update


class Pipeline:
    """The stages. Those that remember something between steps are objects.

    Attributes:
        judged: the last update's outcome, and by kind the slots at the ends of its streams.
        observations: those of the last step, by kind.
    """

    def __init__(self, state: FleetState) -> None:
        self.state, self.manager = state, Manager(state)
        self._gaps, self._aligner = Gaps(state), Aligner(state)
        self._faults, self._mirror_images = FaultResponses(state), MirrorImages(state)
        self._identity, self.mounts = Identity(state), Mounts(state)
        self._robots, self._layout = RobotSearch(state), LayoutSearch(state)
        self._local_frames, self._merging = LocalFrames(state), Merging(state)
        self.judged: tuple[Outcome, dict[str, Ints]] | None = None
        self.observations: dict[str, Observations] = {}

    def step(self, rows: dict[str, Rows], now: float, dt: float) -> None:
        """Move the estimate on to `now`, `dt` after the last step, with screened rows by kind."""
        state, apply = self.state, self.manager.apply
        state.now = now

        # Predict: note who is heard, and move every robot in the filter by its odometry, its IMU or
        # its velocity. Odometry that is back after a gap may tell more than the readings in it did.
        self.take_motion(rows)
        apply(review_presence(state, rows))
        self._gaps.note()
        apply(sense(state, rows.get("imu")))
        apply(predict(state, dt))
        apply(self._gaps.bridge())
        apply(declared_poses(state, rows))

        # Update: check the radios' ids, and align each reading in time with its robots' present
        # poses. Orient the robots that their several antennas or a given yaw orient. Apply all
        # readings in one update. Then bound the shift and turn of a frame of the fleet's own, which
        # no reading shows.
        apply(self._identity.review())
        self.observations = observations = self._aligner.align(self._identity.screened(rows))
        apply(review_survey(state, observations))
        apply(aim_arrays(state, observations))
        apply(take_yaws(state, observations))
        corrections = Corrections(state)
        outcome = update(state, observations)
        ends = {kind: streams.record.slots for kind, streams in state.monitor.streams.items()}
        self.judged = None if outcome is None else (outcome, ends)
        review_gauges(state)

        # Monitor: learn each sensor's noise from the residuals, and respond to lasting ones.
        apply(corrections.learn(outcome))
        self._faults.diagnose(outcome)
        apply(self._faults.respond())
        apply(self._mirror_images.review())

        # Search: keep recent readings, and fit what the filter does not know to them.
        self._robots.collect(observations)
        apply(self._merging.review())
        apply(self._local_frames.review())
        apply(self._layout.review())
        apply(self._robots.review(self._layout.has_worked))
        apply(align_imus(state))
        apply(self._faults.contest_newcomers())

    def take_motion(self, rows: dict[str, Rows]) -> None:
        """Extend the odometry tracks. This may also be done at any time between steps."""
        state, slots = self.state, np.arange(len(self.state.roster))
        names = ("distance_scale", "turn_scale", "gyro_bias_rad_s")
        distance, turn, bias = (state.calibration.values(name, slots) for name in names)
        state.tracks.calibrate(distance, turn, bias, state.monitor.odometry_factor[:, 0].copy())
        for kind in MOTION_KINDS:
            if kind in rows:
                senders = rows[kind].agent
                expected = np.ones(len(senders), dtype=bool)
                with state.counters.checking(kind, senders):
                    unexpected = ~state.table.expects_odometry[senders]
                    state.counters.refuse_where("odometry not expected", expected, unexpected)
                state.tracks.ingest(kind, rows[kind].take(expected))
