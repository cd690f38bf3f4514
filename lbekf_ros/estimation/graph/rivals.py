"""The one test of whether a solution is the only one: reflect it, solve again, and compare."""

import numpy as np

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.estimation.geometry import Plane
from lbekf_ros.estimation.motion import Model

MARGIN = 7.0  # nats by which every rival must be less likely: odds of about 1000 to 1
SIGMAS = 3.0  # within which a reading fits, and two solutions are the same one


def reflected(states: Floats, plane: Plane, model: Model) -> Floats:
    """Mirror images of `states`, (..., size), in one plane or in one for each."""
    images = states.copy()
    depth = ((states[..., model.position] - plane.centre) * plane.normal).sum(axis=-1)
    images[..., model.position] -= 2 * depth[..., None] * plane.normal
    normal = (plane.normal[..., :2] @ [1, 1j])[..., None]
    forward = np.exp(1j * states[..., model.yaw])
    images[..., model.yaw] = np.angle(forward - 2 * (forward * normal.conj()).real * normal)
    return images


def are_rivals(gaps: Floats, covariance: Floats, behind: Floats) -> Mask:
    """Which other solutions leave a solution in doubt.

    A rival is nearly as likely, and further off than the solution's own covariance would put
    something of that likelihood.

    Args:
        gaps: (P, k), from the solution to each other one.
        covariance: (k, k) or (P, k, k), around the solution.
        behind: (P,), how much less likely each is, in nats.
    """
    scaled = np.linalg.solve(covariance, gaps[..., None])[..., 0]
    squares = np.einsum("pk,pk->p", gaps, scaled)
    return np.asarray((behind < MARGIN) & (squares > SIGMAS**2 + 2 * np.maximum(behind, 0.0)))


def spanning(covariance: Floats, gaps: Floats, behind: Floats) -> Floats:
    """`covariance`, stretched until each likely solution is as many sigmas off as it is behind."""
    covariance = covariance.copy()
    for gap, cost in zip(gaps[behind < MARGIN], behind[behind < MARGIN]):
        square, allowed = gap @ np.linalg.solve(covariance, gap), 2 + 2 * cost
        if square > allowed:
            covariance += np.outer(gap, gap) * (1 / allowed - 1 / square)
    return covariance
