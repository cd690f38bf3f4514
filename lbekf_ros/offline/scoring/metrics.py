"""How good estimates are: their error, and whether their covariances own up to it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.motion import turned


def rmse(errors: Floats) -> float:
    """The root of the mean squared length of position errors, (M, d)."""
    return float(np.sqrt(np.mean(np.sum(errors**2, axis=-1))))


def nees(errors: Floats, covariances: Floats) -> Floats:
    """Normalized squared errors, (M,), of errors (M, d) with covariances (M, d, d).

    Honest covariances give a mean of d.
    """
    whitened = np.linalg.solve(covariances, errors[..., None])[..., 0]
    return np.asarray(np.sum(errors * whitened, axis=-1))


def aligned(true: Floats, estimated: Floats, turning: bool = True) -> Floats:
    """`true` positions, (N, d), after the shift and level turn that bring them nearest `estimated`.

    That is how a fleet in a frame of its own is scored. A mirror image stays wrong.
    """
    if not (known := np.isfinite(true).all(axis=1)).any():
        return true
    true, centre = true - true[known].mean(axis=0), estimated[known].mean(axis=0)
    ours, theirs = (points[known, :2] @ [1, 1j] for points in (true, estimated - centre))
    return np.asarray(turned(true, np.angle(np.vdot(ours, theirs)) * turning) + centre)


@dataclass
class Score:
    """Running sums of position errors, by agent. Its size does not grow with their number."""

    agents: int
    dimension: int

    def __post_init__(self) -> None:
        self._sums = np.zeros((4, self.agents))  # samples, squared error, NEES, inside 95%
        self._bound = chdtri(self.dimension, 0.05)

    def add(self, agents: Ints, errors: Floats, covariances: Floats) -> None:
        """Count errors (M, d) with their covariances (M, d, d), for agent indices (M,)."""
        normalized = nees(errors, covariances)
        terms = (None, np.sum(errors**2, axis=1), normalized, normalized <= self._bound)
        self._sums += [np.bincount(agents, term, self.agents) for term in terms]

    def figures(self, agent: int | None = None) -> dict[str, float | None]:
        """The figures of one agent or of all, for a summary. None where nothing was scored."""
        sums = self._sums.sum(axis=1) if agent is None else self._sums[:, agent]
        samples, squared, normalized, inside = sums.tolist()
        return {
            "rmse_m": (squared / samples) ** 0.5 if samples else None,
            "nees_per_dof": normalized / samples / self.dimension if samples else None,
            "inside_95_share": inside / samples if samples else None,
            "scored_poses": int(samples),
        }
