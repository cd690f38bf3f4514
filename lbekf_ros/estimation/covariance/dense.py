"""The two methods that hold the whole matrix: the full EKF, and the paper's Algorithm 2."""

from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.banded.kernels import inverse
from lbekf_ros.banded.l_banded_inverse import l_banded_inverse
from lbekf_ros.banded.orderings import labels_of, relabel, width_and_cost
from lbekf_ros.estimation.covariance.interface import Covariance, Options, Statistics, Update
from lbekf_ros.estimation.system import System

COPIES = 6  # n × n arrays alive at the peak of a step


class DenseCovariance(Covariance):
    """The full EKF in information form: M = (P⁻¹ + S)⁻¹."""

    def __init__(self, marginals: Floats, options: Options) -> None:
        self.options = options
        self.statistics = Statistics()
        self._size = marginals.shape[1]
        self._allocate(len(marginals))
        self.predict(None, marginals)

    def _allocate(self, count: int) -> None:
        size = count * self._size
        self.options.require(count, size - 1, COPIES * size**2)
        self.matrix: Floats = np.zeros((size, size))
        self.labels = np.arange(count)
        self.statistics = replace(self.statistics, bandwidth=max(size - 1, 0))

    @property
    def _blocks(self) -> Floats:
        count = len(self.labels)
        return self.matrix.reshape(count, self._size, count, self._size)

    def _refresh(self) -> None:
        agents = np.arange(len(self.labels))
        self.marginals = self.cross(agents, agents)

    def predict(self, jacobian: Floats | None, noise: Floats) -> None:
        if jacobian is not None:
            shape = self.matrix.shape
            for _ in range(2):
                rows = jacobian @ self.matrix.reshape(len(jacobian), self._size, shape[1])
                self.matrix = rows.reshape(shape).T.copy()
        agents = np.arange(len(noise))
        self._blocks[agents, :, agents, :] += noise
        self._refresh()

    def widen(self, columns: Floats) -> None:
        flat = columns.reshape(len(self.matrix), -1)
        self.matrix = self.matrix + flat @ flat.T
        self._refresh()

    def cross(self, i: Ints, j: Ints) -> Floats:
        return self._blocks[i, :, j, :]

    def times(self, columns: Floats) -> Floats:
        return self.matrix @ columns

    def updated(self, system: System, points: Floats) -> Update:
        size = len(self.matrix)
        columns, values = system.columns(), system.values
        where = columns[:, None] * size + columns
        sums = np.bincount(where.ravel(), (values[:, None] * values).ravel(), size**2)
        information = sums.astype(float, copy=False).reshape(size, size)
        result = copy(self)
        result.matrix = np.ascontiguousarray(self._posterior(information))
        result._refresh()
        correction = (result.matrix @ system.gradient(size)).reshape(-1, self._size)
        times = partial(self._times, information)
        return Update(
            correction,
            self.parameters,
            lambda: result,
            system,
            partial(times, result.matrix),
            lambda: partial(times, result.matrix.copy()),  # A prediction changes it in place.
        )

    def _times(self, information: Floats, posterior: Floats, columns: Floats) -> Floats:
        return posterior @ columns

    def _posterior(self, information: Floats) -> Floats:
        return inverse(inverse(self.matrix) + information)

    def reindexed(self, source: Ints, fresh: Floats, points: Floats) -> Covariance:
        result = copy(self)
        result._allocate(len(source))
        kept, new = np.flatnonzero(source >= 0), np.flatnonzero(source < 0)
        result._blocks[kept[:, None], :, kept, :] = self._blocks[
            source[kept][:, None], :, source[kept], :
        ]
        result._blocks[new, :, new, :] = fresh
        result._refresh()
        return result


class PaperCovariance(DenseCovariance):
    """Algorithm 2: both inverses are Algorithm 1's, on relabeled agents.

    With a fixed L, a link outside the band still pulls on the mean and adds to its agents' own
    information, as in the paper; only its cross term is lost, and counted.
    """

    def _allocate(self, count: int) -> None:
        super()._allocate(count)
        self._labeled = False
        self.statistics = replace(self.statistics, bandwidth=self.options.bandwidth or 0)

    def prepared(self, points: Floats, i: Ints, j: Ints) -> Covariance:
        fixed = self.options.bandwidth
        frozen = fixed is not None and self.options.ordering == "none"
        if self._labeled and (frozen or not self._outside(np.abs(self.labels[i] - self.labels[j]))):
            return self
        result = copy(self)
        order = relabel(points, i, j, self.options.ordering)
        width = width_and_cost(order, i, j)[0]
        if self._labeled and width >= np.abs(self.labels[i] - self.labels[j]).max():
            order = labels_of(self.labels)
            width = width_and_cost(order, i, j)[0]
        result.labels, result._labeled = labels_of(order), True
        result.statistics = replace(
            self.statistics,
            bandwidth=self._size * (width + 1) - 1 if fixed is None else fixed,
            relabelings=self.statistics.relabelings + int((result.labels != self.labels).any()),
        )
        return result

    def _outside(self, gaps: Ints) -> int:
        """How many of these differences between labels the band does not hold."""
        return int(((gaps > 0) & (self._size * (gaps + 1) - 1 > self.statistics.bandwidth)).sum())

    def updated(self, system: System, points: Floats) -> Update:
        update = super().updated(system, points)
        labels = self.labels[system.agents[:, system.leads]]
        if outside := self._outside(np.ptp(labels, axis=0)):
            total = self.statistics.out_of_band + outside
            update.posterior.statistics = replace(self.statistics, out_of_band=total)
        return update

    def _relabeled_sum(self, information: Floats) -> tuple[Floats, Ints]:
        """The posterior information in label order, and the row there of each agent's row."""
        rows = (self.labels[:, None] * self._size + np.arange(self._size)).ravel()
        order = labels_of(rows)
        prior = l_banded_inverse(self.matrix[order][:, order], self.statistics.bandwidth)  # line 3
        return prior + information[order][:, order], rows

    def _posterior(self, information: Floats) -> Floats:
        total, rows = self._relabeled_sum(information)
        posterior = l_banded_inverse(total, self.statistics.bandwidth)  # line 4
        return np.asarray(posterior[rows][:, rows])

    def _times(self, information: Floats, posterior: Floats, columns: Floats) -> Floats:
        """Line 4's approximation could give parameters negative information, so this is exact."""
        total, rows = self._relabeled_sum(information)
        return np.asarray(inverse(total[rows][:, rows]) @ columns)
