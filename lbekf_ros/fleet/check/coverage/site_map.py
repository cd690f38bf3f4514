"""The error to expect at each place of a site, and where a robot would be ambiguous."""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.check.coverage.ambiguity import Doubt, doubts
from lbekf_ros.fleet.check.coverage.arrival import arrival
from lbekf_ros.fleet.check.coverage.conditions import Conditions
from lbekf_ros.fleet.check.coverage.legs import Legs
from lbekf_ros.fleet.check.coverage.steady_errors import Steady, left_in_readings, steady_errors

_HEADINGS = 8


@dataclass(frozen=True)
class SiteMap:
    """Arrays are by the conditions' `places`.

    Attributes:
        sigmas: the RMS error, (P, 1) or (P, 2): level, and vertical in 3-D without a `height_m`.
        if_exact: the same, if the survey and the radios were exactly as declared.
        doubts: each place's `Doubt`.
        errors: the steady errors that `sigmas` allow for.
    """

    conditions: Conditions
    sigmas: Floats
    if_exact: Floats
    doubts: Ints
    errors: dict[str, Steady]

    @property
    def covered(self) -> Mask:
        """Where each of the `sigmas` holds."""
        level = np.isin(self.doubts, (Doubt.NONE, Doubt.TWO_HEIGHTS))
        return np.column_stack([level, self.doubts == Doubt.NONE])[:, : self.sigmas.shape[1]]


def site_map(conditions: Conditions) -> SiteMap:
    """The mean square error over robots that arrive from all round."""
    legs = Legs(conditions)
    errors = steady_errors(conditions, legs)
    headings = 2 * np.pi * (np.arange(_HEADINGS) + 0.5) / _HEADINGS
    arrivals = [arrival(conditions, legs, heading) for heading in headings]
    left = left_in_readings(conditions, legs, errors, arrivals)
    squares = np.zeros((2, len(conditions.places), conditions.dimension))
    for variances, slopes, _ in arrivals:
        steady = [np.square(slopes @ part).sum(axis=1).reshape(variances.shape) for part in left]
        squares += (variances + np.cumsum(steady, axis=0)) / _HEADINGS
    if np.isfinite(conditions.fleet.roster.height[conditions.robot]):
        squares = squares[..., :2]
    if_exact, sigmas = np.sqrt(np.dstack([squares[..., :2].sum(axis=2), squares[..., 2:]]))
    return SiteMap(conditions, sigmas, if_exact, doubts(conditions, legs), errors)
