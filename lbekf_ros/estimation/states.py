"""An agent's state as named blocks, each with its own plus and minus.

`plus` applies a small change to a state, and `minus` gives the change between two states. All
covariances and Jacobians are in terms of such changes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lbekf_ros.arrays import Floats, wrap

POSITION, YAW = "position", "yaw"
UNKNOWN_VARIANCE = 1e8  # stands for no information at all
UNKNOWN_YAW_VARIANCE = np.pi**2 / 3  # of a uniform angle


@dataclass(frozen=True)
class Block:
    """Some numbers of a state that add as a vector does."""

    name: str
    size: int

    def plus(self, value: Floats, change: Floats) -> Floats:
        """value ⊞ change, both (..., size)."""
        return value + change

    def minus(self, value: Floats, origin: Floats) -> Floats:
        """value ⊟ origin: the change that leads from `origin` to `value`."""
        return value - origin


class Angles(Block):
    """Angles in radians, kept within [-π, π)."""

    def plus(self, value: Floats, change: Floats) -> Floats:
        return wrap(value + change)

    def minus(self, value: Floats, origin: Floats) -> Floats:
        return wrap(value - origin)


@dataclass(frozen=True)
class StateSpace:
    """The blocks of a state, in order. States are arrays of shape (..., size).

    `space[name]` is the slice that a block takes up. It is empty if there is no such block, so
    `states[:, space[YAW]] = 0` is right for every model.
    """

    blocks: tuple[Block, ...]

    @cached_property
    def size(self) -> int:
        """Numbers in one agent's state."""
        return sum(block.size for block in self.blocks)

    @cached_property
    def identity(self) -> Floats:
        """The identity matrix, whose rows are the axes. It cannot be written to."""
        matrix = np.eye(self.size)
        matrix.flags.writeable = False
        return matrix

    @cached_property
    def _slices(self) -> dict[str, slice]:
        ends = np.cumsum([block.size for block in self.blocks]).tolist()
        return {b.name: slice(end - b.size, end) for b, end in zip(self.blocks, ends)}

    @cached_property
    def _curved(self) -> list[tuple[Block, slice]]:
        return [(block, self[block.name]) for block in self.blocks if type(block) is not Block]

    def __getitem__(self, name: str) -> slice:
        return self._slices.get(name, slice(0, 0))

    def __contains__(self, name: str) -> bool:
        return name in self._slices

    def filled(self, default: float = 0.0, **values: float) -> Floats:
        """One number for each axis, (size,), given by block: `filled(position=1.0, yaw=0.1)`."""
        result = np.array([float(default)] * self.size)
        for name, value in values.items():
            result[self[name]] = value
        return result

    def plus(self, states: Floats, change: Floats) -> Floats:
        """states ⊞ change."""
        result = states + change
        for block, part in self._curved:
            result[..., part] = block.plus(states[..., part], change[..., part])
        return result

    def minus(self, states: Floats, origin: Floats) -> Floats:
        """states ⊟ origin."""
        result = states - origin
        for block, part in self._curved:
            result[..., part] = block.minus(states[..., part], origin[..., part])
        return result

    def wrapped(self, state: Floats) -> Floats:
        """`state`, with its angles brought into [-π, π) in place."""
        for block, part in self._curved:
            state[..., part] = block.plus(state[..., part], np.zeros(block.size))
        return state
