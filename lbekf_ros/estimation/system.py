"""Linearized measurements, and the sparse least-squares system that they make together."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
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


def linearized(
    batch: Batch, mean: Floats, model: Model, parameters: Floats | None = None
) -> tuple[Floats, list[Floats], list[Floats]]:
    """A batch's residual, its Jacobian by each end's state, and its slopes by each of its `terms`.

    For `mean`, (..., N, s), they are (..., M, m), (..., M, m, s) and (..., M, m, T).
    """
    residual, *jacobians = batch.linearize(*batch.states(mean, model, parameters), model)
    width, slopes = residual.shape[-1], []
    if parameters is None:
        return residual, jacobians[: len(batch.ends)], []
    for term in batch.terms:
        if term.end is None:
            residual = batch.difference(residual, term.added(parameters, width))
            slopes.append(term.widened(width))
        else:
            slopes.append(jacobians[term.end] @ term.widened(model.size))
    return residual, jacobians[: len(batch.ends)], slopes


def whiten(rows: Floats, noise: Floats) -> Floats:
    """`rows`, (..., M, m, k), at unit noise, for variances (M, m) or covariances (M, m, m)."""
    if noise.ndim == 2:
        return np.asarray(rows / np.sqrt(noise)[:, :, None])
    return np.asarray(np.linalg.inv(np.linalg.cholesky(noise)) @ rows)


@dataclass
class Linearized:
    """One batch as  residual ≈ Σ slopes[e] δ[agents[e]] + by_parameters δθ[parameters] + noise.

    The sum is over the ends that have agents. In a row where such an end is an anchor, it has
    another agent of that row, and a slope of zero.
    """

    agents: list[Ints]  # each (M,)
    slopes: list[Floats]  # each (M, m, s)
    residual: Floats  # (M, m)
    noise: Floats  # (M, m) or (M, m, m)
    weight: Floats | None
    jacobians: list[Floats]  # by the state at every end, anchors included
    parameters: Ints | None = None  # (M, c)
    by_parameters: Floats | None = None  # (M, m, c)

    @classmethod
    def of(
        cls, batch: Batch, mean: Floats, model: Model, parameters: Floats | None = None
    ) -> "Linearized":
        """`batch`, linearized at `mean` and `parameters` by its Jacobians: the paper's H."""
        residual, jacobians, by_terms = linearized(batch, mean, model, parameters)
        ends = [
            (e.agents, e.fixed, j) for e, j in zip(batch.ends, jacobians) if e.agents is not None
        ]
        agents, slopes = [end[0] for end in ends], [end[2] for end in ends]
        if mixed := [(k, fixed) for k, (_, fixed, _) in enumerate(ends) if fixed is not None]:
            stand_in = reduce(np.maximum, agents)
            for k, fixed in mixed:
                agents[k] = np.where(fixed, stand_in, agents[k])
                slopes[k] = slopes[k] * ~fixed[:, None, None]
        result = cls(agents, slopes, residual, batch.variance, batch.weight, jacobians)
        if by_terms:
            result.parameters = np.concatenate([term.parameters for term in batch.terms], axis=1)
            result.by_parameters = np.concatenate(by_terms, axis=2)
        return result

    def links(self) -> list[tuple[Ints, Ints]]:
        """The first end's agent with each other agent of the same reading."""
        first, pairs = self.agents[0], []
        for other in self.agents[1:]:
            apart = first != other
            pairs.append((first, other) if apart.all() else (first[apart], other[apart]))
        return pairs

    def crosses(self, covariance: JointCovariance) -> Iterator[tuple[int, int, Floats]]:
        """For each pair of ends, their numbers and the covariance between them, (M, s, s)."""
        if pairs := list(combinations(range(len(self.agents)), 2)):
            i, j = (np.concatenate([self.agents[k] for k in ends]) for ends in zip(*pairs))
            blocks = covariance.cross(i, j)
            for (a, b), block in zip(pairs, blocks.reshape(len(pairs), -1, *blocks.shape[1:])):
                yield a, b, block

    def spread(self, covariance: JointCovariance) -> Floats:
        """H P Hᵀ, (M, m, m): how far the state's uncertainty moves each expected value."""
        ends = list(zip(self.agents, self.slopes))
        half = sum(_sandwich(h, covariance.marginals.take(i, axis=0), h) for i, h in ends) / 2
        for a, b, cross in self.crosses(covariance):
            half += _sandwich(self.slopes[a], cross, self.slopes[b])
        if self.parameters is not None and self.by_parameters is not None:
            # With the readings along the last axis, these short sums are far faster.
            joint, which = cast(Bordered, covariance), self.parameters.T.copy()
            slopes, (_, size, count) = self.by_parameters.T.copy(), joint.border.shape
            own = joint.parameter_covariance.take(count * which[:, None] + which)
            mixed = np.einsum("ckm,cdm->dkm", slopes, own) / 2
            within = count * np.arange(size)[:, None, None] + which
            for agents, slope in ends:
                border = joint.border.take(size * count * agents + within)
                mixed += np.einsum("skm,sdm->dkm", slope.T.copy(), border)
            half += np.einsum("dkm,dlm->mkl", mixed, slopes)
        return np.asarray(half + np.swapaxes(half, 1, 2))

    def remaining(self, correction: Floats, change: Floats) -> Floats:
        """The residual after the states move by `correction`, and the parameters by `change`."""
        residual = self.residual.copy()
        for agents, slope in zip(self.agents, self.slopes):
            residual -= np.einsum("mks,ms->mk", slope, correction.take(agents, axis=0))
        if self.parameters is not None and self.by_parameters is not None:
            residual -= np.einsum("mkc,mc->mk", self.by_parameters, change[self.parameters])
        return residual

    def weighted(self, weight: Floats) -> "Linearized":
        """The same readings, with their weights multiplied by `weight`."""
        return replace(self, weight=weight if self.weight is None else weight * self.weight)

    def whitened(self, ends: int, terms: int) -> Floats:
        """The rows [slopes, by_parameters, residual] at unit noise: (M m, ends s + terms + 1)."""
        unused = [np.zeros(self.slopes[0].shape)] * (ends - len(self.slopes))
        by_parameters = _widened(self.by_parameters, self.residual.shape, terms)
        rows = np.concatenate([*self.slopes, *unused, by_parameters, self.residual[..., None]], 2)
        rows = whiten(rows, self.noise)
        if self.weight is not None:
            rows *= np.sqrt(self.weight)[:, None, None]
        return rows.reshape(-1, rows.shape[2])

    def row_agents(self, ends: int) -> Ints:
        """The agents of each of those rows, (ends, M m). The first fills the unused ends."""
        agents = self.agents + self.agents[:1] * (ends - len(self.agents))
        return np.array(agents).repeat(self.residual.shape[1], axis=1)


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
    """R scalar rows of unit noise, each touching up to E agents: H and the residual, whitened."""

    agents: Ints  # (E, R); an agent may stand twice in a row, and its entries then add
    values: Floats  # (E s, R): the entries in the columns of each of those agents in turn
    residual: Floats  # (R,)
    leads: Mask  # true on the first row of each reading
    parameters: Ints | None = None  # (R, c), those that each row depends on
    slopes: Floats | None = None  # (R, c)

    @classmethod
    def of(cls, parts: list[Linearized]) -> "System":
        """The rows of all `parts` that have any weight."""
        ends = max(len(part.agents) for part in parts)
        terms = max(0 if part.parameters is None else part.parameters.shape[1] for part in parts)
        rows = np.concatenate([part.whitened(ends, terms) for part in parts]).T.copy()
        agents = np.concatenate([part.row_agents(ends) for part in parts], axis=1)
        leads = np.zeros(agents.shape[1], dtype=bool)
        start = 0
        for part in parts:
            leads[start : start + part.residual.size : part.residual.shape[1]] = True
            start += part.residual.size
        system = cls(agents, rows[: -1 - terms], rows[-1], leads)
        if terms:
            which = [
                _widened(part.parameters, part.residual.shape[:1], terms).repeat(
                    part.residual.shape[1], 0
                )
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
        none = np.zeros((1, 0), dtype=np.intp)
        return cls(none, np.zeros((size, 0)), np.zeros(0), np.zeros(0, dtype=bool))

    def __len__(self) -> int:
        return len(self.residual)

    def select(self, rows: Mask | Ints, agents: Ints | None = None) -> "System":
        """Some of the rows, in their order; with other indices for their `agents`, if given."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.intp, copy=False)
        if len(rows) == len(self):
            return self if agents is None else replace(self, agents=agents)
        agents = self.agents.take(rows, axis=1) if agents is None else agents
        some = System(agents, self.values.take(rows, axis=1), self.residual[rows], self.leads[rows])
        if self.parameters is not None and self.slopes is not None:
            some.parameters, some.slopes = self.parameters[rows], self.slopes[rows]
        return some

    def relabeled(self, labels: Ints) -> "System":
        """The same rows on relabeled agents, in ascending order, and with no parameters.

        An agent that stands twice in a row has all its entries in the first place.
        """
        agents, ends = labels[self.agents], len(self.agents)
        values = self.values.reshape(ends, len(self.values) // ends, len(self))
        if ends == 2:  # Nearly all are, and a swap is far faster than a sort.
            values = np.where(agents[0] <= agents[1], values, values[::-1])
            agents = np.array([np.minimum(*agents), np.maximum(*agents)])
        else:
            order = np.argsort(agents, axis=0, kind="stable")
            agents = np.take_along_axis(agents, order, axis=0)
            values = np.take_along_axis(values, order[:, None], axis=0)
        for end in range(ends - 1, 0, -1):
            if len(twice := np.flatnonzero(agents[end] == agents[end - 1])):
                values[end - 1][:, twice] += values[end][:, twice]
                values[end][:, twice] = 0.0
        return System(agents, values.reshape(self.values.shape), self.residual, self.leads)

    def alone(self) -> Mask:
        """The rows that touch one agent only."""
        return np.asarray((self.agents == self.agents[0]).all(axis=0))

    def columns(self) -> Ints:
        """The column of each of `values`."""
        size = len(self.values) // len(self.agents)
        return (self.agents[:, None] * size + np.arange(size)[:, None]).reshape(self.values.shape)

    def gradient(self, size: int) -> Floats:
        """Hᵀ r, for a state of `size` numbers."""
        sums = np.bincount(self.columns().ravel(), (self.values * self.residual).ravel(), size)
        return sums.astype(float, copy=False)

    def matrix(self, size: int) -> sparse.csr_matrix:
        """H, (R, size)."""
        return _sparse_matrix(self.columns().T, self.values.T, size)

    def jacobians(self, size: int, count: int) -> tuple[Any, Any]:
        """H, and J, (R, count): the slopes by the parameters. They are sparse unless small."""
        which, slopes = self.parameters, self.slopes
        if which is None or slopes is None:
            which, slopes = np.zeros((len(self), 1), dtype=np.intp), np.zeros((len(self), 1))
        build = _sparse_matrix if len(self) * (size + count) > _DENSE_ENTRIES else _dense_matrix
        return build(self.columns().T, self.values.T, size), build(which, slopes, count)

    def plus_slopes(self, rows: Floats) -> Floats:
        """`rows`, (R, count), plus J. They may be overwritten."""
        flat = rows.ravel()
        if self.parameters is not None and self.slopes is not None:
            where = self.parameters + np.arange(0, rows.size, rows.shape[1])[:, None]
            np.add.at(flat, where.ravel(), self.slopes.ravel())
        return flat.reshape(rows.shape)


def _dense_matrix(columns: Ints, values: Floats, width: int) -> Floats:
    """Rows with these entries, both (R, c), which add where they meet."""
    where = columns + np.arange(0, size := len(values) * width, width)[:, None]
    return np.bincount(where.ravel(), values.ravel(), size).reshape(-1, width).astype(float)


def _sparse_matrix(columns: Ints, values: Floats, width: int) -> sparse.csr_matrix:
    count, each = values.shape
    # SciPy would check wider indices, and then narrow them.
    starts, columns32 = np.arange(count + 1, dtype=np.int32) * each, columns.astype(np.int32, "C")
    return sparse.csr_matrix((values.ravel(), columns32.ravel(), starts), shape=(count, width))
