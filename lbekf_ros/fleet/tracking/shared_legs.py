"""The white noise that differences of one moment share, through a leg that they have in common.

Each such leg's noise is a parameter of the filter for one update. That is exact, and every reading
is still judged by itself. Where there are too many, a reading whose legs occur n₁ and n₂ times gets
the weight 2 / (n₁ + n₂), which bounds the true covariance from above.
"""

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.effects import Effect, terms
from lbekf_ros.estimation.filter import FleetFilter
from lbekf_ros.estimation.gating import Innovations
from lbekf_ros.fleet.columns import group_numbers
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.sensors.sensor import Sensor

BY_LEGS = 0.9  # of a difference's white variance. The rest is its own, as from rounding.
_MOST_LEGS = 60


class SharedLegs:
    """Adds those parameters to the filter, and their effects to the `batch` of these `rows`."""

    def __init__(
        self, filter_: FleetFilter, sensor: Sensor, rows: Observations, batch: Batch
    ) -> None:
        self._filter, self._signs, count = filter_, np.array(sensor.legs), len(sensor.legs)
        moments = np.unique(rows.stamp, return_inverse=True)[1].repeat(count)
        legs = group_numbers(np.column_stack([moments, sensor.leg_keys(rows.radios).ravel()]))
        uses, variance = np.bincount(legs), np.full(legs.max() + 1, np.inf)
        np.minimum.at(variance, legs, (rows.variance[:, 0] - rows.bias).repeat(count))
        chosen = np.argsort(-uses, kind="stable")[: min(np.count_nonzero(uses > 1), _MOST_LEGS)]
        index, variance = np.full(len(uses), -1), variance * BY_LEGS / count
        if len(chosen):
            index[chosen] = filter_.add_parameters(0.0 * chosen, variance[chosen])
        self._added, legs = index[chosen], legs.reshape(-1, count)
        self._which, self._variance = index[legs], (variance * (index >= 0))[legs].sum(axis=1)
        effects = [Effect(which, sign) for which, sign in zip(self._which.T, sensor.legs)]
        batch.terms = [*batch.terms, *terms(effects, len(rows))]
        batch.variance = batch.variance - self._variance[:, None]
        weight: Floats | float = 1.0 if batch.weight is None else batch.weight
        batch.weight = weight / np.where(index >= 0, 1, uses)[legs].mean(axis=1)

    def release(self, verdict: Innovations | None) -> None:
        """Take them out again. In the batch's `verdict`, they count as its readings' noise."""
        if not len(self._added):
            return
        if verdict is not None:
            noise = self._filter.parameters[self._which] * (self._which >= 0) @ self._signs
            verdict.remaining = verdict.remaining + noise[:, None]
            verdict.spread = verdict.spread - self._variance[:, None]
        self._filter.remove_parameters(self._added)
