"""Levenberg-Marquardt, on many starting points or many small problems at once."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask


@dataclass
class Fits:
    """P candidate solutions of n numbers each, and how well each explains the readings."""

    values: Floats  # (P, n)
    cost: Floats  # (P,), the negative log-likelihood
    gradient: Floats  # (P, n), of the log-likelihood
    information: Any  # (P, n, n), or P of whatever the problem's `step` needs

    def __getitem__(self, which: Ints | Mask) -> "Fits":
        return Fits(*(column[which] for column in vars(self).values()))

    def sorted(self) -> "Fits":
        """The likeliest first."""
        return self[np.argsort(self.cost, kind="stable")]


class Problem(Protocol):
    """A robust least-squares problem. `Stacked` and `Sparse` are the two ways to hold one."""

    first_damping: float
    least_retry: float  # the least damping after a step that failed

    def evaluate(self, values: Floats) -> Fits:
        """The cost at these values, and the reweighted normal equations there."""

    def step(self, fits: Fits, damping: Floats) -> Floats:
        """The solution, (P, n), of the normal equations with this much `damping`, (P,)."""

    def plus(self, values: Floats, step: Floats) -> Floats:
        """values ⊞ step."""


def minimize(
    problem: Problem, starts: Floats, steps: int, tolerance: float = 0.0, negligible: float = 1e-3
) -> Fits:
    """At most `steps` steps from each of `starts`, (P, n). A step that raises a cost is undone.

    The last step is one that promises to gain less than the share `tolerance` of its cost, or
    less than `negligible` nats. The latter is taken unchecked.
    """
    fits = problem.evaluate(starts.copy())
    damping = np.full(len(starts), problem.first_damping)
    for _ in range(steps):
        step = problem.step(fits, damping)
        gain = np.einsum("pn,pn->p", step, fits.gradient)
        if (gain < negligible).all():
            fits.values, fits.cost = problem.plus(fits.values, step), fits.cost - gain / 2
            break
        trial = problem.evaluate(problem.plus(fits.values, step))
        better = trial.cost < fits.cost
        damping = np.where(better, damping / 8, np.maximum(10 * damping, problem.least_retry))
        if not better.all():
            for ours, theirs in zip(vars(fits).values(), vars(trial).values()):
                theirs[~better] = ours[~better]
        fits = trial
        if (gain < tolerance * fits.cost).all():
            break
    return fits
