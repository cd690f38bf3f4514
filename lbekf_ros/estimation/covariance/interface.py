"""What the filter asks of a way to hold the fleet's covariance."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.errors import MemoryLimitError
from lbekf_ros.estimation.system import System

Product = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Options:
    """The arguments of `FleetFilter` that concern the covariance."""

    bandwidth: int | None
    ordering: str
    modes: int | None
    memory_limit_mb: float
    threads: int = 1
    workers: int = 1
    scheduler: str | None = None

    def require(self, agents: int, bandwidth: int, entries: int) -> None:
        """Refuse a covariance whose step would hold `entries` numbers at once, if too many."""
        needed = entries * 8 / 1e6
        if needed > self.memory_limit_mb:
            raise MemoryLimitError(
                f"{agents} agents at bandwidth {bandwidth} need {needed:.0f} MB, "
                f"but memory_limit_mb is {self.memory_limit_mb:g}"
            )


@dataclass(frozen=True)
class Statistics:
    """The shape of the covariance now, and counts of readings since the filter was made."""

    bandwidth: int = 0  # scalar diagonals stored above the main one, at the widest
    modes: int = 0  # slow modes carried beside the band
    relabelings: int = 0
    out_of_band: int = 0  # readings between agents too far apart in the order for the band
    dropped: int = 0  # of those, the ones that a fixed band, or every region, could not apply
    regions: int = 1


@dataclass(frozen=True)
class Update:
    """The result of one measurement update."""

    correction: Floats  # (N, s), to the mean
    parameters: Floats  # (K,), their new mean
    finish: Callable[[], "Covariance"]  # makes the `posterior`
    applied: System  # the rows that were not dropped
    times: Product  # (P⁻¹ + HᵀH)⁻¹ times columns, (N s, k)
    # Called before the next step, it gives a `times` that outlasts that. None if there is none.
    lasting: Callable[[], Product] | None = None

    @cached_property
    def posterior(self) -> "Covariance":
        """Made when first read: of an update that is repeated, only the last pass needs it."""
        return self.finish()


class Covariance(ABC):
    """The covariance of N agents of s numbers each. Arguments and results are in agent order.

    Methods that can fail return a new object and leave this one as it was.
    """

    marginals: Floats  # (N, s, s); a change replaces it, and leaves the old array as it was
    labels: Ints  # (N,), each agent's place in the internal order
    statistics: Statistics
    options: Options
    parameters: Floats = np.zeros(0)  # (K,), the mean of those in its border, if it has one

    @abstractmethod
    def predict(self, jacobian: Floats | None, noise: Floats) -> None:
        """P ← F P Fᵀ + Q in place, for block diagonal F and Q. None is the identity."""

    @abstractmethod
    def widen(self, columns: Floats) -> None:
        """P ← P + C Cᵀ in place, for C of shape (N, s, k)."""

    def absorb(self, columns: Floats) -> None:
        """As `widen`, for many slight columns, whose correlation between far agents may be lost."""
        self.widen(columns)

    @abstractmethod
    def cross(self, i: Ints, j: Ints) -> Floats:
        """cov(agent i, agent j), (M, s, s)."""

    @abstractmethod
    def times(self, columns: Floats) -> Floats:
        """P times `columns`, (N s, k)."""

    def prepared(self, points: Floats, i: Ints, j: Ints) -> "Covariance":
        """The same covariance, relabeled if the links (i, j) call for it."""
        return self

    @abstractmethod
    def updated(self, system: System, points: Floats) -> Update:
        """The posterior after these rows."""

    @abstractmethod
    def reindexed(self, source: Ints, fresh: Floats, points: Floats) -> "Covariance":
        """A fleet whose agent a is our agent `source[a]`, or new where that is -1.

        `fresh` holds the covariances of the new agents, and `points` all agents' positions.
        """


class Joint(Covariance):
    """The covariance of the agents and of K calibration parameters, and the parameters' mean."""

    border: Floats  # cov(agents, parameters), (N, s, K)
    parameter_covariance: Floats  # (K, K)

    @abstractmethod
    def append(self, mean: Floats, variance: Floats) -> None:
        """Add independent parameters."""

    @abstractmethod
    def drift(self, which: Ints, decay: Floats, towards: Floats, variance: Floats) -> None:
        """θ ← towards + decay (θ − towards) + noise of this variance, for some parameters."""

    @abstractmethod
    def transform(self, which: Ints, jacobian: Floats, shift: Floats) -> None:
        """θ ← jacobian θ + shift, for some parameters and an invertible `jacobian`."""

    @abstractmethod
    def disturb(self, which: Ints, columns: Floats, shared: Floats) -> None:
        """Add k unit noises to some parameters, by `columns`, (W, k), and to agents, (N, s, k)."""

    @abstractmethod
    def reweigh(self, which: Ints, information: Floats, towards: Floats) -> None:
        """Add `information`, of either sign, that some parameters have the values `towards`."""

    @abstractmethod
    def remove(self, which: Ints) -> None:
        """Marginalize parameters out. The rest close up."""

    @abstractmethod
    def move(
        self, jacobian: Floats | None, noise: Floats, slopes: list[tuple[Ints, Floats]]
    ) -> None:
        """As `predict`, for a step that depends on parameters: by agent, which one, and ∂x/∂θ."""
