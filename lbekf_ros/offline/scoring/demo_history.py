"""What the live demo keeps for its summary and its figure: metrics, and the latest scenes."""

from collections import deque
from typing import NamedTuple

import numpy as np

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.reports import Status
from lbekf_ros.offline.drawing.fleet_scene import Backdrop, FleetScene
from lbekf_ros.offline.scoring.metrics import Score, position_variances, rmse

_KEPT_S = 20.0
_MOST_KEPT_POSES = 250_000


class StepError(NamedTuple):
    """The fleet's error at one step. The errors are NaN if no agent could be scored."""

    time: float
    error_m: float  # the root mean square over the agents that are tracking
    expected_m: float  # what their covariances say that it should be
    has_suspect: bool  # whether a beacon is suspect


class DemoHistory:
    """Scores the agents that are tracking.

    Attributes:
        scenes: the latest ones only, for trails and the animation.
        errors: one for each step of the run.
    """

    def __init__(self, fleet: Fleet, backdrop: Backdrop) -> None:
        self.fleet, self.backdrop = fleet, backdrop
        kept = min(_KEPT_S * fleet.rate_hz, _MOST_KEPT_POSES / fleet.roster.robot_count)
        self.scenes: deque[FleetScene] = deque(maxlen=max(round(kept), 2))
        self.errors: list[StepError] = []
        self.score = Score(len(fleet.roster), backdrop.dimension)

    def add(self, scene: FleetScene) -> None:
        """Score one step's scene, and keep it for a while."""
        table, d = scene.estimates, self.backdrop.dimension
        scored = (table.status == Status.TRACKING) & np.isfinite(scene.truth).all(axis=1)
        actual = expected = np.nan
        if scored.any():
            errors = (scene.positions - scene.truth)[scored, :d]
            covariances = table.covariances[scored, :d, :d]
            self.score.add(scene.slots[scored], errors, covariances)
            actual = rmse(errors)
            expected = position_variances(covariances).mean() ** 0.5
        self.errors.append(StepError(table.time, actual, expected, bool(table.suspects.any())))
        self.scenes.append(scene)
