"""Linearized measurements, and the sparse least-squares system that they make together."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, cast

import numpy as np
from scipy import sparse

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.motion import Model

_DENSE_ENTRIES = 20_000  # up to which a sparse matrix costs more to build than it saves


class JointCovariance(Protocol):
    """What linearization and gating need to know of the fleet's covariance."""

    marginals: Floats
    parameters: Floats

    def cross(self, i: Ints, j: Ints) -> Floats:
        """cov(agent i, agent j), (M, s, s)."""


class Bordered(Protocol):
    """What they need to know besides, if readings depend on K parameters."""

    border: Floats  # cov(agents, parameters), (N, s, K)
    parameter_covariance: Floats


@dataclass
class Linearized:
    """One batch as `residual ≈ by_i δ[i] + by_j δ[j] + by_parameters δθ[parameters] + noise`.

    A measurement of one agent alone has `j == i` and a zero `by_j`.
    """

    i: Ints
    j: Ints
    residual: Floats  # (M, m)
    by_i: Floats  # (M, m, s)
    by_j: Floats
    noise: Floats  # (M, m) or (M, m, m)
    weight: Floats | None
    parameters: Ints | None = None  # (M, c)
    by_parameters: Floats | None = None  # (M, m, c)

    @classmethod
    def of(
        cls, batch: Batch, mean: Floats, model: Model, parameters: Floats | None = None
    ) -> "Linearized":
        """`batch`, linearized at `mean` and `parameters` by its Jacobians: the paper's H."""
        residual, by_i, by_j = batch.linearize(*batch.states(mean, model, parameters), model)
        which = by_parameters = None
        if parameters is not None and batch.terms:
            width, slopes = residual.shape[1], []
            for term in batch.terms:
                if term.on == "value":
                    residual = batch.difference(residual, term.added(parameters, width))
                    slopes.append(term.slope(width))
                else:
                    by_end = by_i if term.on == "i" else by_j
                    slopes.append(np.einsum("mks,ms->mk", by_end, term.slope(model.size)))
            which = np.stack([term.parameter for term in batch.terms], axis=1)
            by_parameters = np.stack(slopes, axis=2)
        i, j = batch.i, batch.j
        if i is None or j is None:
            i, by_i = (j, by_j) if i is None else (i, by_i)
            j, by_j = i, np.zeros(by_i.shape)
        assert i is not None and j is not None
        return cls(i, j, residual, by_i, by_j, batch.variance, batch.weight, which, by_parameters)

    def spread(self, covariance: JointCovariance) -> Floats:
        """H P Hᵀ, (M, m, m): how far the state's uncertainty moves each expected value."""
        total = _sandwich(self.by_i, covariance.marginals.take(self.i, axis=0), self.by_i)
        if self.j is not self.i:
            mixed = _sandwich(self.by_i, covariance.cross(self.i, self.j), self.by_j)
            total += _sandwich(self.by_j, covariance.marginals.take(self.j, axis=0), self.by_j)
            total += mixed + mixed.transpose(0, 2, 1)
        if self.parameters is not None and self.by_parameters is not None:
            joint, which = cast(Bordered, covariance), self.parameters
            within = np.arange(self.by_i.shape[2])[:, None]
            own = joint.parameter_covariance[which[:, :, None], which[:, None]]
            half = self.by_parameters @ own / 2
            half += self.by_i @ joint.border[self.i[:, None, None], within, which[:, None]]
            if self.j is not self.i:
                half += self.by_j @ joint.border[self.j[:, None, None], within, which[:, None]]
            mixed = np.einsum("mkc,mlc->mkl", half, self.by_parameters)
            total += mixed + mixed.transpose(0, 2, 1)
        return total

    def remaining(self, correction: Floats, change: Floats) -> Floats:
        """The residual after the states move by `correction`, and the parameters by `change`."""
        moved: Floats = np.einsum("mks,ms->mk", self.by_i, correction.take(self.i, axis=0))
        moved += np.einsum("mks,ms->mk", self.by_j, correction.take(self.j, axis=0))
        if self.parameters is not None and self.by_parameters is not None:
            moved += np.einsum("mkc,mc->mk", self.by_parameters, change[self.parameters])
        return self.residual - moved

    def weighted(self, weight: Floats) -> "Linearized":
        """The same readings, with their weights multiplied by `weight`."""
        return replace(self, weight=weight if self.weight is None else weight * self.weight)

    def whitened(self, terms: int = 0) -> Floats:
        """The rows [by_i, by_j, by_parameters, residual] at unit noise: (M m, 2 s + terms + 1)."""
        blocks = [self.by_i, self.by_j, self.residual[:, :, None]]
        if terms:
            blocks.insert(2, _widened(self.by_parameters, self.residual.shape, terms))
        rows = np.concatenate(blocks, axis=2)
        if self.noise.ndim == 2:
            rows /= np.sqrt(self.noise)[:, :, None]
        else:
            rows = np.linalg.solve(np.linalg.cholesky(self.noise), rows)
        if self.weight is not None:
            rows *= np.sqrt(self.weight)[:, None, None]
        return rows.reshape(-1, rows.shape[2])


def _widened(columns: Floats | Ints | None, shape: tuple[int, ...], width: int) -> Floats:
    """`columns`, (*shape, c), filled up with zeros to `width`."""
    result = np.zeros((*shape, width))
    if columns is not None:
        result[..., : columns.shape[-1]] = columns
    return result


def _sandwich(left: Floats, middle: Floats, right: Floats) -> Floats:
    product: Floats = np.einsum("mkt,mlt->mkl", np.einsum("mks,mst->mkt", left, middle), right)
    return product


@dataclass
class System:
    """R scalar rows of unit noise, each touching two agents: H and the residual, whitened."""

    i: Ints
    j: Ints
    values: Floats  # (2 s, R): the entries in i's columns, then those in j's
    residual: Floats  # (R,)
    leads: Mask  # true on the first row of each reading
    parameters: Ints | None = None  # (R, c), those that each row depends on
    slopes: Floats | None = None  # (R, c)

    @classmethod
    def of(cls, parts: list[Linearized]) -> "System":
        """The rows of all `parts` that have any weight."""
        terms = max(0 if part.parameters is None else part.parameters.shape[1] for part in parts)
        rows = np.concatenate([part.whitened(terms) for part in parts]).T.copy()
        i = np.concatenate([part.i.repeat(part.residual.shape[1]) for part in parts])
        j = np.concatenate([part.j.repeat(part.residual.shape[1]) for part in parts])
        leads = np.zeros(len(i), dtype=bool)
        start = 0
        for part in parts:
            leads[start : start + part.residual.size : part.residual.shape[1]] = True
            start += part.residual.size
        system = cls(i, j, rows[: -1 - terms], rows[-1], leads)
        if terms:
            which = [
                _widened(part.parameters, part.i.shape, terms).repeat(part.residual.shape[1], 0)
                for part in parts
            ]
            system.parameters = np.concatenate(which).astype(np.intp)
            system.slopes = rows[-1 - terms : -1].T
        if any(part.weight is not None for part in parts):
            return system.select(np.asarray(rows[:-1].any(axis=0)))
        return system

    @classmethod
    def empty(cls, size: int) -> "System":
        """No rows, for agents of `size` numbers."""
        none = np.zeros(0, dtype=np.intp)
        return cls(none, none, np.zeros((2 * size, 0)), np.zeros(0), np.zeros(0, dtype=bool))

    def select(self, rows: Mask) -> "System":
        """Some of the rows."""
        values = self.values.compress(rows, axis=1)
        some = System(self.i[rows], self.j[rows], values, self.residual[rows], self.leads[rows])
        if self.parameters is not None and self.slopes is not None:
            some.parameters, some.slopes = self.parameters[rows], self.slopes[rows]
        return some

    def among(self, rows: Ints, i: Ints, j: Ints) -> "System":
        """Some of the rows, in their order, with other indices for their agents."""
        if len(rows) == len(self.i):
            return replace(self, i=i, j=j)
        some = System(i, j, self.values.take(rows, axis=1), self.residual[rows], self.leads[rows])
        if self.parameters is not None and self.slopes is not None:
            some.parameters, some.slopes = self.parameters[rows], self.slopes[rows]
        return some

    def relabeled(self, labels: Ints) -> "System":
        """The same rows on relabeled agents, with the lower label first, and no parameters."""
        i, j = labels[self.i], labels[self.j]
        size = len(self.values) // 2
        swapped = np.concatenate([self.values[size:], self.values[:size]])
        values = np.where(i <= j, self.values, swapped)
        return System(np.minimum(i, j), np.maximum(i, j), values, self.residual, self.leads)

    def columns(self) -> Ints:
        """The column of each of `values`."""
        size = len(self.values) // 2
        within = np.arange(size)[:, None]
        return np.concatenate([self.i * size + within, self.j * size + within])

    def gradient(self, size: int) -> Floats:
        """Hᵀ r, for a state of `size` numbers."""
        sums = np.bincount(self.columns().ravel(), (self.values * self.residual).ravel(), size)
        return sums.astype(float, copy=False)

    def matrix(self, size: int) -> sparse.csr_matrix:
        """H, (R, size)."""
        width, count = self.values.shape
        entries = self.values.T.ravel(), self.columns().T.ravel(), np.arange(count + 1) * width
        return sparse.csr_matrix(entries, shape=(count, size))

    def jacobians(self, size: int, count: int) -> tuple[Any, Any]:
        """H, and J, (R, count): the slopes by the parameters. They are sparse unless small."""
        rows = len(self.i)
        which, slopes = self.parameters, self.slopes
        if which is None or slopes is None:
            which, slopes = np.zeros((rows, 1), dtype=np.intp), np.zeros((rows, 1))
        if rows * (size + count) > _DENSE_ENTRIES:
            entries = slopes.ravel(), which.ravel(), np.arange(rows + 1) * which.shape[1]
            return self.matrix(size), sparse.csr_matrix(entries, shape=(rows, count))
        columns = np.hstack([self.columns().T, size + which])
        columns += (size + count) * np.arange(rows)[:, None]
        values = np.hstack([self.values.T, slopes])
        both = np.bincount(columns.ravel(), values.ravel(), rows * (size + count))
        both = both.reshape(rows, size + count).astype(float, copy=False)
        return both[:, :size], both[:, size:]
