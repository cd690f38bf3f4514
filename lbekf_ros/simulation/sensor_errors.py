"""Sensor errors: white noise, and a slow bias for each link or receiver."""

from collections.abc import Iterable

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.simulation.scenario import Scenario


class ErrorModel:
    """Draws the errors of one kind of reading.

    The bias b is a stationary first-order Gauss-Markov process, with w standard normal:

        b' = ρ b + sqrt(1 - ρ²) bias_sigma w,    ρ = exp(-dt / bias_time_s)

    A source that misses a step starts with a new bias.
    """

    def __init__(self, scenario: Scenario, kind: str, seed: int | None) -> None:
        self._scenario, self._kind = scenario, kind
        self._noise, self._random = scenario.fleet.sensors.of(kind), scenario.random(kind, seed)
        declared = scenario.fleet.declared(lambda own: own.of(kind).sigma)
        self._own_sigmas = np.where(declared == self._noise.sigma, np.nan, declared)
        self._time = 0.0
        self._sources: Ints = np.empty(0, dtype=np.intp)  # sorted
        self._biases: Floats = np.empty((0, 0))

    def sigmas(self, *ends: Ints) -> Floats:
        """The white noise of M readings: the largest that their ends declare, or the fleet's."""
        largest = np.fmax.reduce([self._own_sigmas[slots] for slots in ends])
        return np.asarray(np.nan_to_num(largest, nan=self._noise.sigma))

    def add(self, values: Floats, sources: Ints, time: float, *ends: Ints) -> Floats:
        """`values`, (M, m), with errors.

        `sources`, (M,), numbers each link or receiver, and `ends` are the slots that take part.
        """
        factors = self._scenario.noise_factors(self._kind, time, *ends)
        sigmas = self.sigmas(*ends)[:, None]
        noisy = values + factors * sigmas * self._random.standard_normal(values.shape)
        if self._noise.bias_sigma > 0:
            order = np.argsort(sources)
            noisy[order] += factors[order] * self._advance(sources[order], values.shape[1], time)
        return noisy

    def _advance(self, sources: Ints, width: int, time: float) -> Floats:
        biases = self._noise.bias_sigma * self._random.standard_normal((len(sources), width))
        if len(self._sources):
            rows = np.minimum(np.searchsorted(self._sources, sources), len(self._sources) - 1)
            known = self._sources[rows] == sources
            rho = np.exp(-abs(time - self._time) / self._noise.bias_time_s) * known[:, None]
            biases = rho * self._biases[rows] + np.sqrt(1 - rho**2) * biases
        self._sources, self._biases, self._time = sources, biases, time
        return biases


def error_models(
    scenario: Scenario, kinds: Iterable[str], seed: int | None
) -> dict[str, ErrorModel]:
    """A model for each kind of reading, each with its own stream of random numbers."""
    return {kind: ErrorModel(scenario, kind, seed) for kind in kinds}
