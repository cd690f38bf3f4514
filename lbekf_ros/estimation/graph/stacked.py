"""Small dense problems, stacked so that one array operation serves all of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.graph.losses import GAUSSIAN, Loss
from lbekf_ros.estimation.graph.own_readings import OwnReadings
from lbekf_ros.estimation.graph.solver import Fits
from lbekf_ros.estimation.motion import Model
from lbekf_ros.estimation.system import whiten


@dataclass(frozen=True)
class Factor:
    """A batch and its loss. A reading's cost is its `weight` in the batch times that loss."""

    batch: Batch
    loss: Loss = GAUSSIAN


class Stacked:
    """N agents that no reading joins, each tried from S starting points.

    Row s N + n of `values` is agent n from start s. A single agent may have K parameters, which
    follow its state, and enter the readings' values through their effects.

    Args:
        scale_m: the size of the scene. It is the longest step, as is a turn of one radian.
        parameter_sigmas: (K,). Each parameter's prior has the mean zero.
        softening: one number or (S, 1). Outliers are judged as if variances were that much larger.
    """

    first_damping, least_retry = 1e-3, 1e-2

    def __init__(
        self,
        factors: Sequence[Factor],
        model: Model,
        scale_m: float,
        agents: int = 1,
        parameter_sigmas: Floats | None = None,
        softening: Floats | float = 1.0,
    ) -> None:
        self.factors, self.model, self._agents, self._softening = factors, model, agents, softening
        sigmas = np.zeros(0) if parameter_sigmas is None else parameter_sigmas
        self._prior = np.concatenate([np.zeros(model.size), sigmas**-2.0])
        self._metric = np.concatenate([model.filled(1.0, position=scale_m**-2), 0 * sigmas])
        self._readings = [OwnReadings(f.batch, model, agents, len(sigmas)) for f in factors]
        self._sums = [_summing(r.agent, agents) if agents > 1 else None for r in self._readings]

    def _whitened(self, values: Floats) -> Iterator[Floats]:
        """Each factor's `OwnReadings.rows`, at unit noise."""
        for factor, readings in zip(self.factors, self._readings):
            yield whiten(readings.rows(values), factor.batch.variance)

    def squares(self, values: Floats) -> Floats:
        """The squared Mahalanobis lengths of all the factors' residuals in turn, (S, M)."""
        return np.hstack([np.square(rows[..., -1]).sum(axis=-1) for rows in self._whitened(values)])

    def evaluate(self, values: Floats) -> Fits:
        count, width = values.shape
        cost = np.square(values) @ self._prior / 2
        normal = np.zeros((count, width, width + 1))  # the information, and beside it the gradient
        normal[..., :-1], normal[..., -1] = np.diag(self._prior), -values * self._prior
        for factor, sums, rows in zip(self.factors, self._sums, self._whitened(values)):
            residual = rows[..., -1]
            squares = np.einsum("smk,smk->sm", residual, residual) / self._softening
            share = 1.0 if factor.batch.weight is None else factor.batch.weight
            long = residual[..., 0] > 0
            costs = share * self._softening * factor.loss.cost(squares, long)
            weighted = rows * (share * factor.loss.weight(squares, long))[..., None, None]
            if sums is None:
                cost += costs.sum(axis=1)
                weighted = weighted.reshape(count, -1, width + 1).swapaxes(1, 2)
                normal += (weighted @ rows.reshape(count, -1, width + 1))[:, :-1]
            else:
                cost += (sums @ costs.T).T.ravel()
                terms = np.einsum("smka,smkb->msab", weighted[..., :-1], rows)
                by_agent = sums @ terms.reshape(sums.shape[1], -1)
                by_agent = by_agent.reshape(self._agents, -1, width, width + 1)
                normal += by_agent.swapaxes(0, 1).reshape(normal.shape)
        return Fits(values, cost, normal[..., -1], normal[..., :-1])

    def step(self, fits: Fits, damping: Floats) -> Floats:
        size = self.model.size
        diagonal = np.einsum("pkk->pk", fits.information)[:, :size]
        stiffness = (diagonal / self._metric[:size]).max(axis=1)
        ridge = np.multiply.outer((damping + 1e-12) * stiffness + 1e-9, np.diag(self._metric))
        step = np.linalg.solve(fits.information + ridge, fits.gradient[..., None])[..., 0]
        return np.asarray(step / np.maximum(np.sqrt(step**2 @ self._metric), 1.0)[:, None])

    def plus(self, values: Floats, step: Floats) -> Floats:
        size, moved = self.model.size, values + step
        moved[:, :size] = self.model.plus(values[:, :size], step[:, :size])
        return moved


class Correlated(Stacked):
    """One agent's readings, whose R scalar errors are jointly Gaussian.

    `whitening`, (S, R, R), makes them independent and of unit variance, for each start.
    """

    def __init__(
        self, batches: Sequence[Batch], model: Model, scale_m: float, whitening: Floats
    ) -> None:
        super().__init__([Factor(batch) for batch in batches], model, scale_m)
        self.whitening = whitening

    def system(self, values: Floats) -> Floats:
        """The whitened Jacobian, with the residual as its last column: (S, R, size + 1)."""
        shape = len(values), -1, values.shape[1] + 1
        rows = [readings.rows(values).reshape(shape) for readings in self._readings]
        return np.asarray(self.whitening @ np.concatenate(rows, axis=1))

    def evaluate(self, values: Floats) -> Fits:
        rows = self.system(values)
        normal = rows.swapaxes(1, 2) @ rows
        return Fits(values, normal[:, -1, -1] / 2, normal[:, :-1, -1], normal[:, :-1, :-1])


def _summing(agents: Ints, count: int) -> sparse.csc_matrix:
    """The matrix, (N, M), that adds up the readings of each agent."""
    readings = len(agents)
    return sparse.csc_matrix(
        (np.ones(readings), agents, np.arange(readings + 1)), (count, readings)
    )
