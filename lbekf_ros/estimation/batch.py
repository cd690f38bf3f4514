"""What all kinds of measurement share: their ends, lever arms, noise and linearization."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from lbekf_ros.arrays import Floats, Ints, Mask, wrap
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation import validation
from lbekf_ros.estimation.effects import Effect, Terms, end_name, terms
from lbekf_ros.estimation.motion import Model


@dataclass(frozen=True)
class Anchors:
    """Known points, (M, d), to pass in place of agents at an end. A heading may follow each.

    If that end is an agent in some rows, `agents`, (M,), has their indices, and -1 in the others.
    """

    points: ArrayLike
    agents: ArrayLike | None = None


class End:
    """One end of M measurements: agents or anchors, and where on them the sensor sits.

    Attributes:
        agents: (M,), or None if all are anchors.
        fixed: (M,), the rows that are anchors, if some but not all are. Their agent is -1.
    """

    def __init__(self, name: str, who: ArrayLike | Anchors, offset: ArrayLike | None) -> None:
        self.name = name
        self.agents: Ints | None = None
        self.fixed: Mask | None = None
        self.points: Floats = np.empty((0, 0))
        if isinstance(who, Anchors):
            points = validation.numbers(name, who.points)
            self.points = np.atleast_2d(points) if points.size else self.points
            if who.agents is not None:
                agents = validation.indices(name, who.agents, least=-1)
                if len(agents) != len(self.points):
                    raise LbekfError(f"{name} must have as many agents as points")
                if not (fixed := agents < 0).all():
                    self.agents, self.fixed = agents, fixed if fixed.any() else None
        else:
            self.agents = validation.indices(name, who)
        self.offset = None if offset is None else validation.numbers(f"offset_{name}", offset)

    @property
    def count(self) -> int:
        """M."""
        return len(self.points if self.agents is None else self.agents)

    def states(self, mean: Floats, model: Model) -> Floats:
        """This end's states, (..., M, size), taken from the fleet's, (..., N, size)."""
        if self.agents is None:
            return self._padded(self.name, self.points, model)
        validation.within(self.name, self.agents, mean.shape[-2])
        states = mean.take(self.agents, axis=-2)
        if self.fixed is None:
            return states
        return np.where(self.fixed[:, None], self._padded(self.name, self.points, model), states)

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
        return np.pad(rows, ((0, 0), (0, model.size - model.dimension)))


class Batch(ABC):
    """M measurements of one kind, each made by agent `i[m]`: of itself, of `j[m]`, or of more.

    Args:
        i, j: agent indices, or `Anchors`. Each reading needs an agent at some end.
        value: (M,) or (M, m).
        variance: one number, (M,), (M, m) or (M, m, m).
        offset_i, offset_j: (M, d) or (M, size), the sensor's place on each agent, in the frame
            that the motion model's steps are in.
        weight: (M,) in [0, 1], the share of each reading's information to use. The gate judges
            a reading by its full variance; at weight 0 it is judged but not applied.
        effects: how the filter's parameters enter these readings; see `Effect`.
        more: further ends, each like `j`. They go by the names k, l and so on.
        more_offsets: for each of those, like `offset_j`.

    A subclass gives `expect`, and `jacobians` if finite differences will not do. Both take the
    state at each end and then the model: `(a, b, model)`, or `(a, b, c, model)` with a third end.
    A measurement of one agent has it as both `a` and `b`.
    """

    value_name: ClassVar[str] = "value"
    needs_j: ClassVar[bool] = False  # whether a reading makes no sense without a second end
    terms: Sequence[Terms] = ()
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
        effects: Sequence[Effect | Terms] = (),
        more: Sequence[ArrayLike | Anchors] = (),
        more_offsets: Sequence[ArrayLike | None] = (),
    ) -> None:
        if j is None and (self.needs_j or len(more)):
            raise LbekfError("j must name agents or Anchors, got None")
        if len(more_offsets) not in (0, len(more)):
            raise LbekfError(f"more_offsets must have {len(more)} entries, like `more`")
        who = [i] if j is None else [i, j, *more]
        offsets = [offset_i, offset_j, *more_offsets, *[None] * len(more)]
        self.ends = [End(end_name(k), who[k], offsets[k]) for k in range(len(who))]
        self.first, self.second = self.ends[0], None if j is None else self.ends[1]
        self.i, self.j = self.first.agents, self.second.agents if self.second else None
        count = self.first.count
        self._check_ends()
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
        for term in self.terms:
            if term.end is not None and term.end >= len(self.ends):
                whose = "one agent" if j is None else f"{len(self.ends)} ends"
                raise LbekfError(f"an effect cannot be on {term.on} in a measurement of {whose}")

    def _check_ends(self) -> None:
        count, free = self.first.count, [end for end in self.ends if end.agents is not None]
        for end in self.ends:
            if end.count != count:
                raise LbekfError(
                    f"i and {end.name} must be equally long, got {count} and {end.count}"
                )
        fixed = [end.fixed for end in free if end.fixed is not None]
        if len(fixed) == len(free) and np.all(fixed, axis=0).any():
            raise LbekfError(f"{' or '.join(e.name for e in self.ends)} must name agents")
        if self.i is not None and self.j is not None and (self.i[self.i == self.j] >= 0).any():
            raise LbekfError("i and j must differ: an agent cannot measure itself")

    def __len__(self) -> int:
        return len(self.value)

    def take(self, rows: Ints) -> "Batch":
        """A copy with only some of the readings."""
        some: Batch = _taken(self, rows, len(self))
        return some

    def spheres(self, peers: Floats) -> tuple[Floats, Floats | None]:
        """Where to start looking for a sensor whose other end is at `peers`, (M, d).

        That is on a sphere: its centre, or NaN; and its radius, or None if the values tell none.
        """
        return peers, None

    @abstractmethod
    def expect(self, a: Floats, b: Floats, model: Any, *more: Any, **named: Any) -> Floats:
        """The noiseless values, (..., M, m), for sensors in these states, each (..., M, size)."""

    def jacobians(
        self, a: Floats, b: Floats, model: Any, *more: Any, **named: Any
    ) -> Sequence[Floats]:
        """∂expect/∂state for each end, (..., M, m, size), by central differences."""
        *states, model = a, b, model, *more  # With further ends, the model is still the last.
        step = 1e-5

        def nudged(end: int, nudge: Floats) -> Floats:
            return self.expect(*(*states[:end], states[end] + nudge, *states[end + 1 :], model))

        nudges = step * np.eye(model.size)
        return tuple(
            np.stack([self.difference(nudged(end, d), nudged(end, -d)) for d in nudges], axis=-1)
            / (2 * step)
            for end in range(len(states))
        )

    def difference(self, value: Floats, other: Floats) -> Floats:
        """`value - other`, wrapped if they are angles."""
        return wrap(value - other) if self.angular else value - other

    def states(
        self, mean: Floats, model: Model, parameters: Floats | None = None
    ) -> tuple[Floats, ...]:
        """The states at all ends, and at least two, with the effects of `parameters` on them."""
        states = [end.states(mean, model) for end in self.ends]
        for term in self.terms:
            if parameters is not None and (end := term.end) is not None:
                states[end] = states[end] + term.added(parameters, model.size)
        return tuple(states * 2 if len(states) == 1 else states)

    def residual(self, a: Floats, b: Floats, model: Any, *more: Any) -> Floats:
        """Measured minus expected, (..., M, m), for agents in these states."""
        *states, model = a, b, model, *more
        return self._residual(self._sensors(states, model), model)

    def linearize(self, a: Floats, b: Floats, model: Any, *more: Any) -> tuple[Floats, ...]:
        """The residual, and then the Jacobian of the expected value by each agent's state."""
        *states, model = a, b, model, *more
        sensors = self._sensors(states, model)
        residual, jacobians = self._residual(sensors, model), list(self.jacobians(*sensors, model))
        for end, (state, sensor) in enumerate(zip(states, sensors)):
            if sensor is not state:
                jacobians[end] = model.chained(jacobians[end], state, sensor)
        return residual, *jacobians

    def _sensors(self, states: list[Floats], model: Model) -> list[Floats]:
        sensors = [end.sensors(state, model) for end, state in zip(self.ends, states)]
        return sensors + states[len(sensors) :]

    def _residual(self, sensors: list[Floats], model: Model) -> Floats:
        expected = self.expect(*sensors, model)
        if expected.shape[-2:] != self.value.shape:
            raise LbekfError(
                f"{self.value_name} must have shape {expected.shape[-2:]}, got {self.value.shape}"
            )
        return self.difference(self.value, expected)


def _taken(item: Any, rows: Ints, count: int) -> Any:
    """A batch of any class, or a part of one, with only `rows` of each array that has `count`."""
    if isinstance(item, np.ndarray):
        return item[rows] if item.shape[:1] == (count,) else item
    if isinstance(item, list):
        return [_taken(part, rows, count) for part in item]
    if isinstance(item, Batch | End | Terms):
        item = copy(item)
        vars(item).update({name: _taken(part, rows, count) for name, part in vars(item).items()})
    return item
