"""What a filter did to its joint state z: the agents' n numbers, and then the K parameters.

Every change is linear and Gaussian. It is a `Transition`, δz′ = F δz + noise, or a `Correction`.
A backward pass needs no process noise, since the filter's covariances hold its effect.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from lbekf_ros.arrays import Floats, Ints

# A and W, both (N, s, g). Of the agents' errors δx, only δx − A Wᵀ δx counts.
Gauge: TypeAlias = tuple[Floats, Floats]


class Transition(ABC):
    """δz′ = F δz + noise."""

    @abstractmethod
    def back(self, columns: Floats) -> Floats:
        """Fᵀ times `columns`, which it may overwrite."""


@dataclass
class Motion(Transition):
    """δx′ = jacobian δx + Σ slopes δθ[parameters] + noise, for each agent."""

    jacobian: Floats | None  # (N, s, s); None is the identity
    parameters: Ints  # (T, N)
    slopes: Floats  # (T, N, s)
    before: Floats  # the agents' marginals
    after: Floats

    def back(self, columns: Floats) -> Floats:
        count, size = self.before.shape[:2]
        n, width = count * size, columns.shape[1]
        if self.slopes.size:
            where = self.parameters[..., None] * n + np.arange(n).reshape(count, size)
            slopes = np.bincount(where.ravel(), self.slopes.ravel(), (len(columns) - n) * n)
            columns[n:] += slopes.reshape(-1, n) @ columns[:n]
        if self.jacobian is not None:
            turned = self.jacobian.swapaxes(1, 2) @ columns[:n].reshape(count, size, width)
            columns[:n] = turned.reshape(n, width)
        return columns


@dataclass
class ParameterStep(Transition):
    """Some `rows` of z change by a `jacobian` of their own, (W, W), or by its diagonal, (W,)."""

    rows: Ints
    jacobian: Floats

    def back(self, columns: Floats) -> Floats:
        if self.jacobian.ndim == 1:
            columns[self.rows] *= self.jacobian[:, None]
        else:
            columns[self.rows] = self.jacobian.T @ columns[self.rows]
        return columns


@dataclass
class Selection(Transition):
    """Row r of z′ is row `source[r]` of the `size` rows of z; or is new, where that is -1."""

    source: Ints
    size: int

    def back(self, columns: Floats) -> Floats:
        result, kept = np.zeros((self.size, columns.shape[1])), self.source >= 0
        result[self.source[kept]] = columns[kept]
        return result


@dataclass
class Reindexing(Selection):
    """The same, for whole `agents`, which had the marginals `before`."""

    agents: Ints
    before: Floats


@dataclass
class Correction:
    """R readings of H δz, each with a `weight`: its information, which may be negative.

    With the posterior covariance P and the weights W, the `gain` is P Hᵀ W. Where that is too large
    to hold, `times` multiplies columns by P instead, unless the filter's method cannot.
    """

    jacobian: Any  # H, (R, n + K), dense or sparse
    weight: Floats  # (R,)
    remaining: Floats  # (R,), the residuals after the update
    change: Floats  # (N, s), of the agents
    gain: Floats | None = None
    times: Callable[[Floats], Floats] | None = None


@dataclass
class Mark:
    """A moment at which outputs y = L z are wanted: s for each agent, and then some parameters."""

    marginals: Floats  # (N, s, s), of the agents' outputs
    with_state: Floats | None  # cov(y, z) = L P, unless the fleet is too large
    gauge: Gauge | None = None


def without(gauge: Gauge | None, columns: Floats) -> Floats:
    """What counts of each of these `columns` of errors, (N s, k)."""
    if gauge is None:
        return columns
    motions, fit = (array.reshape(len(columns), -1) for array in gauge)
    return np.asarray(columns - motions @ (fit.T @ columns))


Record: TypeAlias = Transition | Correction | Mark
