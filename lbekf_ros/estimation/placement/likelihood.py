"""One agent's readings as a robust likelihood, evaluated at many states at once."""

import copy
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.batch import Batch, End
from lbekf_ros.estimation.motion import Model

# Errors follow Student's t with this many degrees of freedom.
_TAIL = 6.0
# No reading costs more than this, in nats: it is simply wrong, and pulls no further.
_GROSS = 12.0

_Rows = TypeVar("_Rows", Batch, End)


@dataclass
class Fits:
    """S states, and how well each explains the readings."""

    states: Floats  # (S, size)
    cost: Floats  # (S,), the negative log-likelihood
    gradient: Floats  # (S, size), of the log-likelihood
    information: Floats  # (S, size, size)
    misfit: Floats  # (S, rows), squared Mahalanobis distances

    def __getitem__(self, which: Ints) -> "Fits":
        return Fits(*(values[which] for values in vars(self).values()))

    def adopt(self, other: "Fits") -> None:
        """Take each state of `other` that is likelier than ours."""
        better = other.cost < self.cost
        for ours, theirs in zip(vars(self).values(), vars(other).values()):
            ours[better] = theirs[better]


class Source:
    """One batch, seen from the agent that is being placed."""

    def __init__(self, batch: Batch, model: Model) -> None:
        ends = [end for end in (batch.first, batch.second) if end is not None]
        own = [end for end in ends if end.agents is not None]
        if len(own) != 1 or np.any(own[0].agents):
            raise LbekfError("each batch must join agent 0 to anchors, or measure it alone")
        self.batch, self.model, self.end = batch, model, own[0]
        origin = np.zeros((1, model.size))
        self.weight = np.ones(len(batch)) if batch.weight is None else batch.weight
        # Where the sensor was relative to the agent now, and the other end's state: (M, size).
        self.arms = self.end.sensors(self.end.states(origin, model), model)
        self.peers = next((e.states(origin, model) for e in ends if e is not self.end), None)
        self._whitening = (
            np.linalg.inv(np.linalg.cholesky(batch.variance))
            if batch.variance.ndim == 3
            else batch.variance**-0.5
        )

    def subset(self, rows: Ints, weight: Floats) -> "Source":
        """Some of the rows, with new weights."""
        batch = _take(self.batch, rows, len(self.batch))
        batch.weight = weight
        return Source(batch, self.model)

    def whitened(self, states: Floats) -> tuple[Floats, Floats]:
        """Residuals (S, M, m) and Jacobians (S, M, m, size), in sigmas."""
        own = states[:, None]
        if self.end.offset is None:
            own = np.repeat(own, len(self.batch), axis=1)
        other = own if self.peers is None else self.peers
        if self.end is self.batch.first:
            residual, jacobian, _ = self.batch.linearize(own, other, self.model)
        else:
            residual, _, jacobian = self.batch.linearize(other, own, self.model)
        if self._whitening.ndim == 3:
            return (self._whitening @ residual[..., None])[..., 0], self._whitening @ jacobian
        return residual * self._whitening, jacobian * self._whitening[..., None]


def evaluate(sources: list[Source], states: Floats, softening: Floats | float = 1.0) -> Fits:
    """Judge `states`, (S, size). `softening`, (S, 1), widens what counts as a fit."""
    count, size = states.shape
    cost, normal, misfits = np.zeros(count), np.zeros((count, size, size + 1)), []
    for source in sources:
        residual, jacobian = source.whitened(states)
        misfit = np.einsum("smk,smk->sm", residual, residual)
        power = (_TAIL + residual.shape[2]) / 2
        ratio = 1 + misfit / (_TAIL * softening)
        loss = power * np.log(ratio)
        cost += np.minimum(loss, _GROSS * softening) @ source.weight
        weight = source.weight * (loss < _GROSS * softening) / ratio
        weighted = (jacobian * weight[..., None, None]).reshape(count, -1, size).swapaxes(1, 2)
        normal[..., :size] += weighted @ jacobian.reshape(count, -1, size)
        normal[..., size:] += weighted @ residual.reshape(count, -1, 1)
        misfits.append(misfit)
    return Fits(states, cost, normal[..., size], normal[..., :size], np.hstack(misfits))


def _take(item: _Rows, rows: Ints, count: int) -> _Rows:
    """A copy of a batch of any kind, or of one of its ends, that has only `rows` of its `count`."""
    part = copy.copy(item)
    for name, value in vars(item).items():
        if isinstance(value, End):
            setattr(part, name, _take(value, rows, count))
        elif isinstance(value, np.ndarray) and value.shape[:1] == (count,):
            setattr(part, name, value[rows])
    if isinstance(part, End):
        part.count = len(rows)
    return part
