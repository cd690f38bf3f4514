"""How wide each prior should have been, learned from the values themselves; and their wander.

A value's prior is Student's t: a Gaussian whose variance s is itself estimated. In units of the
declared variance, for a value θ from the declared one, with a variance P,

    s = (ν f + γ θ²) / (ν + γ)      f = (n + Σ θ² f / s) / (n + Σ γ)      γ = 1 − P / s

γ is the share of a value that the readings have told. The sums are over a *family*, such as all
the anchors' survey errors, whose common size is f; for other values f is 1. So one value may lie
far out, and a family that the readings find near zero is held there.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.sensors.geometry import COMMON_HEIGHT, QUANTITIES
from lbekf_ros.fleet.tracking.learning.calibration import SLIGHT, Calibration
from lbekf_ros.fleet.tracking.learning.declared import has_known_tracks

_PERIOD_S = 1.0
_FREEDOM, _DECLARED_WEIGHT = 4.0, 0.5  # ν and n
# The bounds of f and of s. Where readings tell little, an EKF's errors of linearization push a
# value along, and a prior that gave way without end would let it run off.
_FAMILY_BOUNDS, _NARROWEST, _WIDEST = (1 / 16, 4.0), 1e-3, 9.0
_LARGEST_STEP = 2.0  # by which one revision multiplies or divides a variance
_WARM_UP_M, _WARM_UP_S = 0.08, 60.0  # how far a radio's offset moves at first, and for how long


class Priors:
    """Revises the priors now and then, and lets the values wander. Arrays are by row."""

    def __init__(self, fleet: Fleet, calibration: Calibration) -> None:
        self._calibration, self._time = calibration, -np.inf
        self.age_s = np.zeros(len(calibration.value))  # in the filter
        self._owed = np.zeros(len(self.age_s))  # of variance, while it is too slight to add
        self._warms_up, self._is_square = np.zeros((2, len(calibration.value)), dtype=bool)
        self._warms_up[calibration.rows["radio_offset_m"]] = has_known_tracks(fleet)
        self._is_square[calibration.rows[COMMON_HEIGHT]] = True
        self._is_geometry = np.isin(
            np.arange(len(self.age_s)), calibration.rows_of(tuple(QUANTITIES))
        )
        self._sizes = np.ones(calibration.family.max() + 1)  # by family

    def review(self, contested: bool, odometry_factor: Floats, now: float) -> None:
        """While the estimate is `contested`, wider priors would only hide the contradiction.

        Odometry's scales wander faster by the factors, (S, 2), on its noise.
        """
        if (elapsed := min(now - self._time, 3600.0)) < _PERIOD_S:
            return
        calibration, first, self._time = self._calibration, self._time == -np.inf, now
        rows = calibration.held[calibration.hourly_variance[calibration.held] > 0]
        rows = rows[calibration.declared_variance[rows] > 0]
        if first or not len(rows):
            return
        if not contested:
            calibration.reweigh(rows, self._revised(rows))
        hourly = calibration.hourly_variance[rows]
        warming = self._warms_up[rows] * np.exp(-self.age_s[rows] / _WARM_UP_S)
        pace = np.ones(len(self.age_s))
        for name, factor in zip(("distance_scale", "turn_scale"), odometry_factor.T):
            pace[calibration.rows[name][: len(factor)]] = factor
        growth = (pace[rows] * hourly / 3600 + warming * _WARM_UP_M**2 / _WARM_UP_S) * elapsed
        # An unobservable value stops growing at its prior's variance, or an hour's wander.
        growing = calibration.variance[rows] < np.maximum(calibration.prior_variance[rows], hourly)
        self._owed[rows] += growth * growing
        due = rows[self._owed[rows] > SLIGHT * calibration.variance[rows]]
        calibration.drift(due, self._owed[due])
        self._owed[due] = 0.0
        self.age_s[rows] += elapsed

    def _revised(self, rows: Ints) -> Floats:
        calibration, sizes = self._calibration, self._sizes
        declared, family = calibration.declared_variance[rows], calibration.family[rows]
        squares = np.square(calibration.value - calibration.declared)[rows] / declared
        widths = calibration.prior_variance[rows] / declared
        told = np.clip(
            1 - calibration.variance[rows] * calibration.prior_information(rows), 0.0, 1.0
        )
        shown = _DECLARED_WEIGHT + np.bincount(family, squares * sizes[family] / widths, len(sizes))
        evidence = _DECLARED_WEIGHT + np.bincount(family, told, len(sizes))
        sizes[1:] = np.clip(shown / evidence, *_FAMILY_BOUNDS)[1:]
        # A member of a family has had its say in f already, and narrows no further by itself.
        wanted = ((_FREEDOM + told * (family > 0)) * sizes[family] + told * squares) / (
            _FREEDOM + told
        )
        wanted[self._is_square[rows] & (calibration.value[rows] < 0)] = 0.0  # which cannot be
        wanted = np.clip(wanted, _NARROWEST, np.where(self._is_geometry[rows], _WIDEST, np.inf))
        return np.asarray(declared * wanted.clip(widths / _LARGEST_STEP, widths * _LARGEST_STEP))
