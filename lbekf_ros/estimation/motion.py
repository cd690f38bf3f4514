"""Motion models: which blocks an agent's state has, and how a step moves it.

States and steps are arrays of shape (..., size). A sensor's lever arm is a step too, so the same
function carries an agent along and finds where its antenna is.
"""

from functools import cached_property

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.estimation.states import POSITION, YAW, Angles, Block, StateSpace


class Model(StateSpace):
    """A state that begins with a position, and how a step moves it.

    Without a yaw this is the paper's single integrator, and steps are in the map frame. With one,
    steps are (forward, left, turn) or (forward, left, up, turn) in the agent's own frame, which is
    level.
    """

    @cached_property
    def position(self) -> slice:
        """Where the position is in a state."""
        return self[POSITION]

    @cached_property
    def yaw(self) -> slice:
        """Where the yaw is; empty if the model has none."""
        return self[YAW]

    @cached_property
    def dimension(self) -> int:
        """Coordinates of a position."""
        return self.blocks[0].size

    @cached_property
    def has_heading(self) -> bool:
        """Whether the state has a yaw."""
        return YAW in self

    @cached_property
    def axes(self) -> list[int]:
        """Which of a pose's x, y, z and yaw the state holds."""
        return [*range(self.dimension), *[3] * self.has_heading]

    def heading(self, states: Floats) -> Floats:
        """The angle, (...), from the map's axes to those of a step: the yaw, or else zero."""
        return states[..., self.yaw.start] if self.has_heading else np.zeros(states.shape[:-1])

    def to_map(self, states: Floats, steps: Floats) -> Floats:
        """Steps of agents in these states, along the map's axes."""
        return turned(steps, self.heading(states)) if self.has_heading else steps

    def to_body(self, states: Floats, vectors: Floats) -> Floats:
        """The reverse of `to_map`."""
        return turned(vectors, -self.heading(states)) if self.has_heading else vectors

    def compose(self, state: Floats, step: Floats) -> Floats:
        """The state after a step."""
        return self.plus(state, self.to_map(state, step))

    def between(self, start: Floats, end: Floats) -> Floats:
        """The step that leads from `start` to `end`."""
        return self.to_body(start, self.minus(end, start))

    def state_jacobian(self, state: Floats, moved: Floats) -> Floats | None:
        """∂moved/∂state for `moved = compose(state, step)`, or None for the identity."""
        return self.rigid_motions(moved, state) if self.has_heading else None

    def chained(self, jacobian: Floats, state: Floats, moved: Floats) -> Floats:
        """A `jacobian` by `moved`, (..., m, size), times `state_jacobian`, but faster."""
        if not self.has_heading:
            return jacobian
        way = (moved - state)[..., None, :]
        turn = jacobian[..., 1] * way[..., 0] - jacobian[..., 0] * way[..., 1]
        result = np.empty((*turn.shape, self.size))
        result[...] = jacobian
        result[..., self.yaw.start] += turn
        return result

    def rigid_motions(self, states: Floats, centre: Floats) -> Floats:
        """How `states` move with a shift along each axis, and a turn about `centre`: (..., s, s).

        Without a yaw there is no turn, since odometry then holds the map's axes.
        """
        slopes = np.empty((*states.shape, self.size))
        slopes[...] = self.identity
        if self.has_heading:
            slopes[..., 0, self.yaw.start] = centre[..., 1] - states[..., 1]
            slopes[..., 1, self.yaw.start] = states[..., 0] - centre[..., 0]
        return slopes

    def turning(self, ways: Floats) -> Floats:
        """How states that lie these `ways` from an agent move as it turns, (..., size)."""
        slopes = np.zeros(ways.shape)
        if self.has_heading:
            slopes[..., 0], slopes[..., 1], slopes[..., self.yaw] = -ways[..., 1], ways[..., 0], 1.0
        return slopes

    def in_map_frame(self, state: Floats, step_covariance: Floats) -> Floats:
        """The covariance of a step, (N, size, size), turned from the agent's frame to the map's."""
        states = state[:, None]
        return self.to_map(states, self.to_map(states, step_covariance).transpose(0, 2, 1))


def turned(vectors: Floats, angle: Floats) -> Floats:
    """`vectors`, (..., 2 or more), with their first two numbers turned counter-clockwise."""
    cos, sin = np.cos(angle), np.sin(angle)
    x, y = vectors[..., 0], vectors[..., 1]
    first = cos * x - sin * y
    result = np.empty((*first.shape, vectors.shape[-1]))
    result[..., 0], result[..., 1], result[..., 2:] = first, sin * x + cos * y, vectors[..., 2:]
    return result


def tilted(vectors: Floats, tilts: Floats) -> Floats:
    """Body-frame `vectors`, (M, 3), in the level frame, for roll and pitch `tilts`, (M, 2)."""
    rolled = turned(vectors[:, [1, 2, 0]], tilts[:, 0])  # y, z, x
    pitched = turned(rolled[:, [1, 2, 0]], tilts[:, 1])  # z, x, y
    return pitched[:, [1, 2, 0]]


MODELS = {
    "position2d": Model((Block(POSITION, 2),)),
    "position3d": Model((Block(POSITION, 3),)),
    "pose2d": Model((Block(POSITION, 2), Angles(YAW, 1))),
    "pose3d": Model((Block(POSITION, 3), Angles(YAW, 1))),
}
