"""What all kinds of measurement share: their ends, lever arms, noise and linearization."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from lbekf_ros.arrays import Floats, Ints, Mask, wrap
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation import validation
from lbekf_ros.estimation.effects import Effect, Term, terms
from lbekf_ros.estimation.motion import Model


@dataclass(frozen=True)
class Anchors:
    """Known points, (M, d), to pass in place of `i` or `j`. A heading may follow each point."""

    points: ArrayLike


class End:
    """One end of M measurements: agents or anchors, and where on them the sensor sits."""

    def __init__(self, name: str, who: ArrayLike | Anchors, offset: ArrayLike | None) -> None:
        self.name = name
        self.agents: Ints | None = None
        self.points: Floats = np.empty((0, 0))
        if isinstance(who, Anchors):
            points = validation.numbers(name, who.points)
            self.points = np.atleast_2d(points) if points.size else self.points
        else:
            self.agents = validation.indices(name, who)
        self.count = len(self.points if self.agents is None else self.agents)
        self.offset = None if offset is None else validation.numbers(f"offset_{name}", offset)

    def states(self, mean: Floats, model: Model) -> Floats:
        """This end's states, (..., M, size), taken from the fleet's, (..., N, size)."""
        if self.agents is None:
            return self._padded(self.name, self.points, model)
        validation.within(self.name, self.agents, mean.shape[-2])
        return mean.take(self.agents, axis=-2)

    def sensors(self, states: Floats, model: Model) -> Floats:
        """The states of the sensors that agents in `states` carry."""
        if self.offset is None:
            return states
        return model.compose(states, self._padded(f"offset_{self.name}", self.offset, model))

    def _padded(self, name: str, rows: Floats, model: Model) -> Floats:
        if rows.shape == (self.count, model.size):
            return rows
        if rows.shape != (self.count, model.dimension):
            raise LbekfError(
                f"{name} must have shape {(self.count, model.dimension)}, got {rows.shape}"
            )
        return np.column_stack([rows, np.zeros(self.count)])


class Batch(ABC):
    """M measurements of one kind, each made by agent `i[m]` of agent `j[m]`, or of itself.

    Args:
        i, j: agent indices, or `Anchors` for one of the two.
        value: (M,) or (M, m).
        variance: one number, (M,), (M, m) or (M, m, m).
        offset_i, offset_j: (M, d) or (M, size), the sensor's place on each agent, in the frame
            that the motion model's steps are in.
        weight: (M,) in [0, 1], the share of each reading's information to use. The gate judges
            a reading by its full variance; at weight 0 it is judged but not applied.
        effects: how the filter's parameters enter these readings; see `Effect`.

    A subclass gives `expect`, and `jacobians` if finite differences will not do.
    """

    value_name: ClassVar[str] = "value"
    needs_j: ClassVar[bool] = False  # whether a reading makes no sense without a second end
    terms: Sequence[Term] = ()
    # (M,), readings that many others repeat. A robust update judges them by their own median miss.
    redundant: Mask | None = None
    angular: bool = False  # whether values are angles, whose differences wrap

    def __init__(
        self,
        i: ArrayLike | Anchors,
        j: ArrayLike | Anchors | None,
        value: ArrayLike,
        variance: ArrayLike,
        *,
        offset_i: ArrayLike | None = None,
        offset_j: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        effects: Sequence[Effect] = (),
    ) -> None:
        if j is None and self.needs_j:
            raise LbekfError("j must name agents or Anchors, got None")
        self.first = End("i", i, offset_i)
        self.second = None if j is None else End("j", j, offset_j)
        count = self.first.count
        if self.second is not None and self.second.count != count:
            raise LbekfError(f"i and j must be equally long, got {count} and {self.second.count}")
        self.i, self.j = self.first.agents, self.second.agents if self.second else None
        if self.i is None and self.j is None:
            raise LbekfError("i or j must name agents")
        if self.i is not None and self.j is not None and (self.i == self.j).any():
            raise LbekfError("i and j must differ: an agent cannot measure itself")
        value = validation.numbers(self.value_name, value)
        if value.ndim < 2:
            value = value.reshape((1, -1) if count == 1 else (-1, 1))
        if value.ndim > 2 or len(value) != count:
            raise LbekfError(f"{self.value_name} must have {count} rows, got shape {value.shape}")
        self.value: Floats = value
        self.variance = validation.variances("variance", variance, count, value.shape[1])
        self.weight = None if weight is None else validation.numbers("weight", weight, (count,))
        if self.weight is not None and ((self.weight < 0) | (self.weight > 1)).any():
            raise LbekfError("weight must lie between 0 and 1")
        if effects != ():
            self.terms = terms(effects, count)
        if j is None and any(term.on == "j" for term in self.terms):
            raise LbekfError("an effect cannot be on j in a measurement of one agent")

    def __len__(self) -> int:
        return len(self.value)

    @abstractmethod
    def expect(self, a: Floats, b: Floats, model: Model) -> Floats:
        """The noiseless values, (..., M, m), for sensors in states `a` and `b`, (..., M, size)."""

    def jacobians(self, a: Floats, b: Floats, model: Model) -> tuple[Floats, Floats]:
        """∂expect/∂a and ∂expect/∂b, each (..., M, m, size), by central differences."""
        step = 1e-5
        nudges = step * np.eye(model.size)
        by_a = [(self.expect(a + d, b, model), self.expect(a - d, b, model)) for d in nudges]
        by_b = [(self.expect(a, b + d, model), self.expect(a, b - d, model)) for d in nudges]
        first, second = (
            np.stack([self.difference(*pair) for pair in pairs], axis=-1) / (2 * step)
            for pairs in (by_a, by_b)
        )
        return first, second

    def difference(self, value: Floats, other: Floats) -> Floats:
        """`value - other`, wrapped if they are angles."""
        return wrap(value - other) if self.angular else value - other

    def states(
        self, mean: Floats, model: Model, parameters: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The states at both ends, with the effects of `parameters` on them.

        A measurement of one agent has it at both.
        """
        ends = {"i": self.first.states(mean, model)}
        if self.second:
            ends["j"] = self.second.states(mean, model)
        for term in self.terms:
            if parameters is not None and term.on in ends:
                ends[term.on] = ends[term.on] + term.added(parameters, model.size)
        return ends["i"], ends.get("j", ends["i"])

    def residual(self, a: Floats, b: Floats, model: Model) -> Floats:
        """Measured minus expected, (..., M, m), for agents in states `a` and `b`."""
        return self._residual(*self._sensors(a, b, model), model)

    def linearize(self, a: Floats, b: Floats, model: Model) -> tuple[Floats, Floats, Floats]:
        """The residual, and the Jacobians of the expected value by both agents' states."""
        at_a, at_b = self._sensors(a, b, model)
        residual = self._residual(at_a, at_b, model)
        by_a, by_b = self.jacobians(at_a, at_b, model)
        if at_a is not a and (arm := model.state_jacobian(a, at_a)) is not None:
            by_a = by_a @ arm
        if at_b is not b and (arm := model.state_jacobian(b, at_b)) is not None:
            by_b = by_b @ arm
        return residual, by_a, by_b

    def _sensors(self, a: Floats, b: Floats, model: Model) -> tuple[Floats, Floats]:
        return self.first.sensors(a, model), self.second.sensors(b, model) if self.second else b

    def _residual(self, a: Floats, b: Floats, model: Model) -> Floats:
        expected = self.expect(a, b, model)
        if expected.shape[-2:] != self.value.shape:
            raise LbekfError(
                f"{self.value_name} must have shape {expected.shape[-2:]}, got {self.value.shape}"
            )
        return self.difference(self.value, expected)
