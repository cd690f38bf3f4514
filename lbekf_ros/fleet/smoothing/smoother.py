"""`Smoother`: follows a `Localizer` through a log, and then gives the smoothed paths."""

from collections.abc import Iterator

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.banded.kernels import blas_threads
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.smoothing.tape import Tape
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.fleet.reports import Estimates
from lbekf_ros.fleet.smoothing.paths import Paths, Step, marked_step, revised
from lbekf_ros.fleet.smoothing.reckoning import CALIBRATION, Reckoning
from lbekf_ros.fleet.smoothing.silences import Silences
from lbekf_ros.fleet.smoothing.spare_readings import Keeper, Kept
from lbekf_ros.fleet.smoothing.spool import Spool
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.states import MAP

_PIECE_ROWS = 5000  # that are worked on at once
_ROW_BYTES, _STEP_BYTES = 700, 4000  # of a `Step` that waits


class Smoother:
    """Call `record` after each `Localizer.advance`, and `paths` at the end.

    The localizer's own results stay as they are. Where it starts afresh, so does the smoothing.

    Args:
        window_mb: the memory for the filter's record. A longer log goes in overlapping windows.

    Attributes:
        exact: whether the covariances are true marginals, as they are while the filter keeps the
            whole matrix.
    """

    def __init__(self, localizer: Localizer, window_mb: float = 300.0) -> None:
        self._localizer, self._fleet, self._window_mb = localizer, localizer.fleet, window_mb
        self._model, count = MODELS[self._fleet.model], len(self._fleet.roster)
        self.exact = True
        self._state: FleetState | None = None
        self._tape, self._steps = Tape(), 0
        self._waiting: list[Step] = []
        self._keeper, self._kept = Keeper(), dict[int, Kept]()  # by step
        self._pieces: Spool[tuple[Paths, dict[int, Kept]]] = Spool()
        # By slot: `Progress.slip`, and what learned noise has made of it; the last calibration of
        # its odometry; and its last frame.
        self._slip, self._more_drift = np.zeros((2, count, 2))
        self._values, self._variances = np.tile([1.0, 1.0, 0.0], (count, 1)), np.zeros((count, 3))
        self._frames = np.full(count, MAP)

    def record(self) -> Estimates:
        """Note the last step. Returns the filter's estimates, as `Localizer.estimates` does."""
        pipeline, report = self._localizer.report()
        if (state := pipeline.state) is not self._state:
            self._smooth(final=True)
            self._state, self._steps = state, self._steps + 1  # No path leads across that.
            self._tape = state.estimate.filter.tape = Tape(self._window_mb)
        self._steps += 1
        if len(report.slots):
            drift = self._follow_odometry(state)
            self._frames[report.slots[report.estimates.located]] = state.table.shown
            self._waiting.append(step := marked_step(state, report, self._steps, drift))
            self._tape.reserve(_STEP_BYTES + _ROW_BYTES * len(report.slots))
            self.exact &= self._tape.exact
            if self.exact and len(slots := report.slots[step.paths.unsteered]):
                wanted = np.bincount(slots, minlength=len(state.roster)) > 0
                if kept := self._keeper.kept(state, pipeline.observations, wanted):
                    self._kept[self._steps] = kept
            self._smooth()
        return report.estimates

    def paths(self) -> Iterator[Paths]:
        """All that was recorded, smoothed: in order, and in pieces of whole steps."""
        self._smooth(final=True)
        if self._state is None:
            return iter(())
        reckoning = Reckoning(self._state, self._values, self._variances, self._frames)
        silences, filled = Silences(self._fleet), Spool[Paths]()
        for piece, readings in reversed(self._pieces):
            silences.bridge(piece := reckoning.filled(piece, readings))
            filled.append(piece)
        return reversed(filled)

    def _follow_odometry(self, state: FleetState) -> Floats:
        """Returns `Paths.drift` by slot."""
        progress, calibration = state.tracks.progress, state.calibration
        slip, slots = (progress.slip - self._slip).clip(0), state.estimate.slots
        self._more_drift += (state.monitor.odometry_factor - 1) * slip
        self._slip = progress.slip.copy()
        for k, name in enumerate(CALIBRATION):
            self._values[slots, k] = calibration.values(name, slots)
            self._variances[slots, k] = calibration.variances(name, slots)
        return np.asarray(progress.drift + self._more_drift[:, [0, 0, 1]])

    def _smooth(self, final: bool = False) -> None:
        """Move the steps whose revisions are ready to the spool."""
        if not (self._waiting and (final or self._tape.is_full)):
            return
        with blas_threads(1):
            revisions = self._tape.revisions(final)
            size = max(_PIECE_ROWS // max(len(step.paths) for step in self._waiting), 1)
            steps = self._waiting[: len(revisions)]
            del self._waiting[: len(revisions)]
            for k in range(0, len(steps), size):
                some, arrays = slice(k, k + size), self._fleet.roster.has_array
                piece = revised(steps[some], revisions[some], self._model, arrays)
                numbers = self._kept.keys() & set(piece.steps.tolist())
                self._pieces.append((piece, {number: self._kept.pop(number) for number in numbers}))
