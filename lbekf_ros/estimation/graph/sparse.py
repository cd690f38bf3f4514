"""One large problem, whose readings join its agents, on sparse normal equations."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.banded.kernels import sparse_factor
from lbekf_ros.estimation.graph.solver import Fits
from lbekf_ros.estimation.graph.stacked import Factor
from lbekf_ros.estimation.motion import Model
from lbekf_ros.estimation.system import Linearized, whiten

ANYWHERE = 1e6  # m², the variance of a prior that only holds what the readings leave free
_SAMPLES = 96


class Sparse:
    """N agents. `values` has one row: all their states, end to end.

    Damping adds a spring between the two ends of each reading of the first factor. `springs` gives
    their stiffness, (M,), from that factor as it is linearized and reweighted.
    """

    first_damping, least_retry = 1.0, 0.3

    def __init__(
        self,
        factors: Sequence[Factor],
        model: Model,
        agents: int,
        springs: Callable[[Linearized], Floats],
    ) -> None:
        self._factors, self._model, self._agents, self._springs = factors, model, agents, springs
        self._matrix: sparse.csc_matrix | None = None

    def _rows(self, values: Floats) -> tuple[float, list[tuple[Linearized, Floats]]]:
        """The cost, and each factor with its weighted, whitened rows [H, r]: (M, m, E s + 1)."""
        states, found, cost = values.reshape(self._agents, -1), [], 0.0
        for factor in self._factors:
            part = Linearized.of(factor.batch, states, self._model)
            rows = whiten(np.concatenate([*part.slopes, part.residual[..., None]], 2), part.noise)
            squares = np.einsum("mk,mk->m", rows[..., -1], rows[..., -1])
            long = part.residual[:, 0] > 0
            share = 1.0 if part.weight is None else part.weight
            cost += np.sum(share * factor.loss.cost(squares, long))
            part.weight = share * factor.loss.weight(squares, long)
            found.append((part, rows * np.sqrt(part.weight)[:, None, None]))
        return cost, found

    def _columns(self, part: Linearized) -> Ints:
        """Of each reading's entries in H, (M, E s)."""
        size = self._model.size
        return (np.column_stack(part.agents)[..., None] * size + np.arange(size)).reshape(
            len(part.residual), -1
        )

    def evaluate(self, values: Floats) -> Fits:
        (cost, found), gradient = self._rows(values), np.zeros(values.size)
        for part, rows in found:
            pulls = np.einsum("mkc,mk->mc", rows[..., :-1], rows[..., -1])
            gradient += np.bincount(self._columns(part).ravel(), pulls.ravel(), values.size)
        information = np.empty(1, dtype=object)
        information[0] = found
        return Fits(values, np.array([cost]), gradient[None], information)

    def _factor(self, found: list[tuple[Linearized, Floats]], damping: float) -> SuperLU:
        count, size = self._agents * self._model.size, self._model.size
        if self._matrix is None:  # Where each term goes is worked out once.
            columns = [np.arange(count)[:, None], *(self._columns(part) for part, _ in found)]
            keys = np.concatenate([(c[:, :, None] * count + c[:, None]).ravel() for c in columns])
            entries, self._places = np.unique(keys, return_inverse=True)
            starts = np.searchsorted(entries, np.arange(count + 1) * count)
            self._matrix = sparse.csc_matrix((1.0 * entries, entries % count, starts))
        terms = [np.einsum("mka,mkb->mab", rows[..., :-1], rows[..., :-1]) for _, rows in found]
        spring = np.kron([[1.0, -1.0], [-1.0, 1.0]], np.eye(size))
        terms[0] += np.multiply.outer(damping * self._springs(found[0][0]), spring)
        data = np.bincount(self._places, np.concatenate([np.zeros(count), *terms], axis=None))
        diagonal = self._places[:count]
        data[diagonal] += 1 / ANYWHERE + 1e-12 * data[diagonal].reshape(-1, size).max(1).repeat(
            size
        )
        self._matrix.data = data
        return sparse_factor(self._matrix)

    def step(self, fits: Fits, damping: Floats) -> Floats:
        return np.asarray(
            self._factor(fits.information[0], damping[0]).solve(fits.gradient[0])[None]
        )

    def plus(self, values: Floats, step: Floats) -> Floats:
        shape = self._agents, -1
        return self._model.plus(values.reshape(shape), step.reshape(shape)).reshape(1, -1)

    def marginals(self, values: Floats) -> Floats:
        """Each agent's covariance, (N, s, s), from the solution's response to seeded noise.

        Variances are good to about 15%, for the price of one factorization at any size.
        """
        found, rng = self._rows(values)[1], np.random.default_rng(0)
        pushes = rng.standard_normal((values.size, _SAMPLES)) / np.sqrt(ANYWHERE)
        for part, rows in found:
            entries, columns = rows[..., :-1], self._columns(part).repeat(rows.shape[1], axis=0)
            starts = np.arange(len(columns) + 1) * columns.shape[1]
            transposed = sparse.csc_matrix(
                (entries.ravel(), columns.ravel(), starts), (values.size, len(columns))
            )
            pushes += transposed @ rng.standard_normal((len(columns), _SAMPLES))
        moves = self._factor(found, 0.0).solve(pushes).reshape(self._agents, -1, _SAMPLES)
        return np.asarray(moves @ moves.transpose(0, 2, 1) / _SAMPLES)
