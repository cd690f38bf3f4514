"""What a live run leaves for its summary and its figure: scores, and the latest pictures."""

from collections import deque
from typing import NamedTuple

import numpy as np

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.reports import Status
from lbekf_ros.offline.drawing.fleet_scene import Backdrop, FleetScene
from lbekf_ros.offline.scoring.metrics import Score, rmse

_KEPT_S = 20.0
_MOST_KEPT_POSES = 250_000


class Sample(NamedTuple):
    """The fleet at one step. Errors are NaN if no agent could be scored."""

    time: float
    error_m: float  # the root mean square over the agents that are tracking
    expected_m: float  # what their covariances say that it should be
    spoofed: bool  # whether a beacon is suspect


class History:
    """Takes a picture of each step. Only agents that are tracking are scored."""

    def __init__(self, fleet: Fleet, backdrop: Backdrop) -> None:
        self.fleet, self.backdrop = fleet, backdrop
        kept = min(_KEPT_S * fleet.rate_hz, _MOST_KEPT_POSES / fleet.roster.robot_count)
        self.pictures: deque[FleetScene] = deque(maxlen=max(round(kept), 2))
        self.samples: list[Sample] = []
        self.score = Score(len(fleet.roster), backdrop.dimension)

    def add(self, picture: FleetScene) -> None:
        """Score a step, and keep its picture for a while."""
        table, d = picture.estimates, self.backdrop.dimension
        scored = (table.status == Status.TRACKING) & np.isfinite(picture.truth).all(axis=1)
        error = expected = np.nan
        if scored.any():
            errors = (picture.positions - picture.truth)[scored, :d]
            covariances = table.covariances[scored, :d, :d]
            self.score.add(picture.slots[scored], errors, covariances)
            error, expected = rmse(errors), np.einsum("nii->n", covariances).mean() ** 0.5
        self.samples.append(Sample(table.time, error, expected, bool(table.suspects.any())))
        self.pictures.append(picture)
