"""The robust search, from many starts, for all the states of one agent that suit its readings."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.geometry import best_plane
from lbekf_ros.estimation.graph.losses import HEAVY_TAILED
from lbekf_ros.estimation.graph.rivals import MARGIN, reflected
from lbekf_ros.estimation.graph.solver import Fits, minimize
from lbekf_ros.estimation.graph.stacked import Factor, Stacked
from lbekf_ros.estimation.motion import Model
from lbekf_ros.estimation.placement.starts import known_ends, sample, starts

TIGHT_M = 0.5  # A position with a smaller sigma is tight, however near its peers are.
_USUAL_HEIGHT_M = 1.0  # of a robot's radio above the floor
_STARTS, _FINALISTS = 40, 8

solve = partial(minimize, negligible=0.02)  # a step of a seventh of a sigma


@dataclass(frozen=True)
class Belief:
    """What is known of an agent's position apart from its readings."""

    heights: tuple[float, float] = (-np.inf, np.inf)  # in 3-D, the least and the greatest z
    near: Floats | None = None  # (d,), a rough position
    variance: float = np.inf  # of that

    def cost(self, points: Floats) -> Floats:
        """What it holds against each of these positions, (P, d), in nats."""
        beyond = points[:, 2:] - np.clip(points[:, 2:], *self.heights)
        cost = np.square(beyond / TIGHT_M).sum(axis=1) / 2
        if self.near is not None:
            cost += np.square(points - self.near).sum(axis=1) / (2 * self.variance)
        return np.asarray(cost)

    def oddness(self, points: Floats) -> Floats:
        """How unusual their heights are, in nats. Without a floor, the map's z is taken for one."""
        floor = self.heights[0] if np.isfinite(self.heights[0]) else 0.0
        return np.asarray(np.abs((points[:, 2:] - floor) / _USUAL_HEIGHT_M - 1).sum(axis=1))


class Search:
    """The arguments are those of `place`. `peers`, (M, d), are the readings' known ends."""

    def __init__(
        self,
        batches: list[Batch],
        model: Model,
        sigmas: Floats,
        guess: Floats | None,
        belief: Belief,
    ) -> None:
        self.batches, self.model, self.belief = batches, model, belief
        self._sigmas, self._guess, rng = sigmas, guess, np.random.default_rng(0)
        self._sample = sample(batches, model, rng)
        count = _STARTS // (1 if model.size > 2 else 2)  # A point in a plane has few solutions.
        self._starts, self.scale_m = starts(self._sample, model, count, rng)
        self.peers = np.vstack([known_ends(batch, model) for batch in batches])
        self.plane = best_plane(self.peers) if len(self.peers) else None

    def robust(self, batches: list[Batch], softening: Floats | float = 1.0) -> Stacked:
        """The problem of these batches, with independent errors and outliers among them."""
        factors = [Factor(batch, HEAVY_TAILED) for batch in batches]
        return Stacked(factors, self.model, self.scale_m, 1, self._sigmas, softening)

    def mirrored(self, values: Floats) -> Floats:
        """Their images in the peers' plane; none if there are no peers."""
        return values[:0] if self.plane is None else reflected(values, self.plane, self.model)

    def held_against(self, values: Floats) -> Floats:
        """The belief's cost. Of equal solutions the nearest to the guess wins, so none flickers.

        Without a guess, the one whose height is the more usual does.
        """
        cost = self.belief.cost(points := values[:, self.model.position])
        if self._guess is None:
            cost += 0.1 * np.tanh(self.belief.oddness(points) / self.scale_m)
        else:
            gaps = self.model.minus(values[:, : self.model.size], self._guess)
            cost += 0.1 * (gap := np.linalg.norm(gaps, axis=1)) / (gap + self.scale_m)
        return cost

    def candidates(self) -> Floats:
        """The candidates, likeliest first: a state and then the parameters, (P, size + K)."""

        def padded(states: Floats) -> Floats:
            return np.hstack([states, np.zeros((len(states), len(self._sigmas)))])

        # Soft starts find the consensus from afar; hard ones find what a few readings alone allow.
        softening = 2.0 * 150.0 ** np.linspace(0, 1, len(self._starts))[:, None]
        values = solve(self.robust(self._sample, softening), padded(self._starts), 6).values
        guesses = [] if self._guess is None else [padded(self._guess[None])]
        values = np.vstack([*guesses, values, self.mirrored(values[::4])])
        finalists = self._distinct(solve(self.robust(self._sample), values, 4))
        fits = self._distinct(solve(self.robust(self.batches), finalists.values, 6))
        return fits[fits.cost < fits.cost[0] + 3 * MARGIN].values

    def _distinct(self, fits: Fits) -> Fits:
        """The likeliest few of `fits`, without those that lie in the bowl of a likelier one."""
        fits.cost += self.held_against(fits.values)
        fits = fits.sorted()
        apart = self.model.minus(fits.values, fits.values[:, None])
        bowl = np.einsum("abk,abk->ab", apart @ fits.information, apart)
        near = np.linalg.norm(apart[..., self.model.position], axis=-1) < 0.2 * self.scale_m
        same = near & (bowl < 4 + 3 * (fits.cost - fits.cost[:, None]))
        return fits[np.flatnonzero(~np.triu(same, 1).any(axis=0))[:_FINALISTS]]
