"""Readings that each depend on one agent, prepared to be linearized at many states, many times."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.motion import Model


class OwnReadings:
    """A batch whose M readings each join one of N `agents` to anchors, or measure it alone.

    What does not depend on the agents is worked out once: the anchors' sensors, and the effects of
    K `parameters`, which must be on the readings' values.
    """

    def __init__(self, batch: Batch, model: Model, agents: int, parameters: int) -> None:
        self._batch, self._model, self._agents = batch, model, agents
        self.agent = agent_of(batch)
        # For each end: its sensors with the agents at the origin, and those two kinds apart.
        origin = np.zeros((agents, model.size))
        self._known, self._carried = [], []
        for k, end in enumerate(batch.ends):
            sensors = end.sensors(end.states(origin, model), model)
            own = (
                np.zeros((len(batch), 1))
                if end.agents is None
                else 1.0 * (end.agents[:, None] >= 0)
            )
            self._known.append(sensors * (1 - own))
            if own.any():
                self._carried.append((k, own, sensors * own))
        width = batch.value.shape[1]
        self._at_zero = np.zeros(batch.value.shape)
        self._slopes = np.zeros((len(batch), width, parameters))
        for term in batch.terms if parameters else ():
            if term.end is not None:
                raise LbekfError(f"a fit cannot estimate an effect on {term.on}")
            self._at_zero += term.added(np.zeros(parameters), width)
            self._slopes += term.widened(width) @ (
                term.parameters[..., None] == np.arange(parameters)
            )

    def rows(self, values: Floats) -> Floats:
        """The Jacobians by `values`, with the residuals as a last column: (S, M, m, n + 1).

        Row s N + k of `values` has agent k's state from start s, and then any parameters.
        """
        batch, model, size = self._batch, self._model, self._model.size
        states = values[:, :size].reshape(-1, self._agents, size)
        if self._agents > 1:
            states = states.take(self.agent, axis=1)
        sensors, arms = list(self._known), []
        for k, own, offsets in self._carried:
            arms.append(model.to_map(states, offsets))
            sensors[k] = own * states + arms[-1] + self._known[k]
        sensors *= 2 if len(sensors) == 1 else 1
        expected, by_ends = batch.expect(*sensors, model), batch.jacobians(*sensors, model)
        if expected.shape[-2:] != batch.value.shape:
            raise LbekfError(
                f"{batch.value_name} must have shape {expected.shape[-2:]}, got {batch.value.shape}"
            )
        rows = np.zeros((*expected.shape, values.shape[1] + 1))
        if self._slopes.size:
            rows[..., size:-1] = self._slopes
            moved = values[:, size:] @ self._slopes.reshape(self._at_zero.size, -1).T
            expected = expected + self._at_zero + moved.reshape(expected.shape)
        rows[..., -1] = batch.difference(batch.value, expected)
        for (k, own, _), arm in zip(self._carried, arms):
            rows[..., :size] += (slopes := by_ends[k]) * own[:, None]
            if model.has_heading:  # A turn swings the sensor about its agent.
                swing = slopes[..., 1] * arm[..., :1] - slopes[..., 0] * arm[..., 1:2]
                rows[..., model.yaw.start] += swing
        return rows


def agent_of(batch: Batch) -> Ints:
    """The one agent of each reading, (M,). It may be at several of its ends."""
    agents = np.array([end.agents for end in batch.ends if end.agents is not None])
    own: Ints = agents.max(axis=0)
    if ((agents != own) & (agents >= 0)).any():
        raise LbekfError("each reading must join one agent to anchors, or measure it alone")
    return own
