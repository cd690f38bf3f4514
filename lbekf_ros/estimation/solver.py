"""One measurement update: gated, linearized again where need be, and with robust weights."""

from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.estimation import gating
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.covariance.interface import Covariance, Update
from lbekf_ros.estimation.motion import Model
from lbekf_ros.estimation.system import Linearized, System

_ROBUST_PASSES = 4
_NEGLIGIBLE = 1.0  # the sum of one agent's squared linearization errors, in its readings' sigmas
_SLIGHT_TURN_RAD = 0.1


class Solver:
    """Holds the batches, and their `parts` as linearized at the prior `mean`."""

    def __init__(
        self,
        batches: list[Batch],
        parts: list[Linearized],
        prior: Covariance,
        mean: Floats,
        model: Model,
        gate: float | None,
    ) -> None:
        self._batches, self._prior, self._mean, self._model = batches, prior, mean, model
        self._gate, self._parts = gate, parts
        self.verdicts = [] if gate is None else [gating.judge(p, prior, gate) for p in parts]
        if self.verdicts:
            self._parts = [
                p.weighted(v.accepted.astype(float)) for p, v in zip(parts, self.verdicts)
            ]

    def solve(self, iterations: int, robust: bool) -> Update:
        """The update. `verdicts` then say how each reading fared."""
        update = self._solved(self._parts)
        for _ in range(iterations - 1):
            if (parts := self._relinearized(update)) is None:
                break
            self._parts = parts
            update = self._solved(parts)
        return self._reweighted(update, self._gate) if robust and self._gate else update

    def _solved(self, weighted: list[Linearized]) -> Update:
        update = self._prior.updated(System.of(weighted), self._mean[:, self._model.position])
        change = update.parameters - self._prior.parameters
        for part, verdict in zip(self._parts, self.verdicts):
            verdict.remaining = part.remaining(update.correction, change)
        return update

    def _relinearized(self, update: Update) -> list[Linearized] | None:
        """The parts for the next Gauss-Newton step; None if the present ones are good enough.

        At the result xᵢ, the residual for the prior mean x₀ is  z − h(xᵢ) + Hᵢ (xᵢ − x₀).
        """
        model, correction, learned = self._model, update.correction, update.parameters
        largest = np.abs(correction).max(axis=0)
        finest = np.sqrt(min(_variances(part).min() for part in self._parts))
        if (largest < model.filled(finest, yaw=_SLIGHT_TURN_RAD)).all():
            return None
        change, moved = learned - self._prior.parameters, model.plus(self._mean, correction)
        parts, bent = [], np.zeros(len(moved))
        for batch, old in zip(self._batches, self._parts):
            new = Linearized.of(batch, moved, model, learned)
            error = batch.difference(new.residual, old.remaining(correction, change))
            squares = gating.squared_distance(error, old.noise)
            squares *= 1.0 if old.weight is None else old.weight
            bent += np.bincount(old.agents[0], squares, len(bent))
            for end in old.agents[1:]:
                bent += np.bincount(end, squares * (end != old.agents[0]), len(bent))
            residual = new.remaining(-correction, -change)
            parts.append(replace(new, residual=residual, weight=old.weight))
        return parts if bent.max() > _NEGLIGIBLE else None

    def _reweighted(self, update: Update, gate: float) -> Update:
        parts, verdicts = self._parts, self.verdicts
        weights = [np.ones(len(batch)) for batch in self._batches]
        tailed = any(batch.redundant is not None for batch in self._batches)
        for _ in range(_ROBUST_PASSES):
            better = [gating.robust_weights(p, v.remaining, gate) for p, v in zip(parts, verdicts)]
            if not (tailed or any(map(gating.worth_repeating, parts, verdicts, weights, better))):
                break
            weights = better
            update = self._solved(
                [
                    part.weighted(weight * gating.tail_weights(verdict.remaining, batch.redundant))
                    for part, weight, verdict, batch in zip(parts, weights, verdicts, self._batches)
                ]
            )
        for verdict, weight in zip(verdicts, weights):
            verdict.accepted &= weight > 0.25
        return update


def _variances(part: Linearized) -> Floats:
    return part.noise if part.noise.ndim == 2 else part.noise.diagonal(axis1=1, axis2=2)
