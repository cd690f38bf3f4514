"""Motion models: what an agent's state is, and how a step moves it.

States and steps are arrays of shape (..., size). A sensor's lever arm is a step too, so the same
function carries an agent along and finds where its antenna is.
"""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, wrap


@dataclass(frozen=True)
class Model:
    """A state of `dimension` coordinates, followed by a heading if the model has one.

    Without a heading this is the paper's single integrator, and steps are in the map frame.
    With one, steps are (forward, left, turn) or (forward, left, up, turn) in the agent's own frame,
    which is level.
    """

    dimension: int
    has_heading: bool = False

    @property
    def size(self) -> int:
        """Numbers in one agent's state."""
        return self.dimension + self.has_heading

    def compose(self, state: Floats, step: Floats) -> Floats:
        """The state after a step."""
        if not self.has_heading:
            return state + step
        return self.wrapped(state + turned(step, state[..., -1]))

    def between(self, start: Floats, end: Floats) -> Floats:
        """The step that leads from `start` to `end`."""
        if not self.has_heading:
            return end - start
        return self.wrapped(turned(end - start, -start[..., -1]))

    def wrapped(self, state: Floats) -> Floats:
        """`state`, with its heading brought into [-π, π) in place."""
        if self.has_heading:
            state[..., -1] = wrap(state[..., -1])
        return state

    def state_jacobian(self, state: Floats, moved: Floats) -> Floats | None:
        """∂moved/∂state for `moved = compose(state, step)`, or None for the identity."""
        if not self.has_heading:
            return None
        jacobian = np.zeros((*moved.shape, self.size))
        jacobian[..., range(self.size), range(self.size)] = 1.0
        jacobian[..., 0, -1] = state[..., 1] - moved[..., 1]
        jacobian[..., 1, -1] = moved[..., 0] - state[..., 0]
        return jacobian

    def rigid_motions(self, states: Floats, centre: Floats) -> Floats:
        """How `states` move with a shift along each axis, and a turn about `centre`: (N, s, s).

        Without a heading there is no turn, since odometry then holds the map's axes.
        """
        slopes = np.tile(np.eye(self.size), (len(states), 1, 1))
        if self.has_heading:
            slopes[:, 0, -1], slopes[:, 1, -1] = centre[1] - states[:, 1], states[:, 0] - centre[0]
        return slopes

    def in_map_frame(self, state: Floats, step_covariance: Floats) -> Floats:
        """The covariance of a step, (N, size, size), turned from the agent's frame to the map's."""
        if not self.has_heading:
            return step_covariance
        heading = state[:, -1:]
        return turned(turned(step_covariance, heading).transpose(0, 2, 1), heading)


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
    "position2d": Model(2),
    "position3d": Model(3),
    "pose2d": Model(2, has_heading=True),
    "pose3d": Model(3, has_heading=True),
}
