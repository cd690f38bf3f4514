"""Sensor errors: white noise, and a slow bias for each link or receiver."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.fleet.file.sensors_section import Noise


class Errors:
    """Draws the errors of one kind of reading.

    The bias is a stationary Gauss-Markov process: its correlation over a time t is
    exp(-t / bias_time_s). A source that misses a step starts with a new one.
    """

    def __init__(self, noise: Noise, random: np.random.Generator) -> None:
        self._noise, self._random = noise, random
        self._time = 0.0
        self._sources: Ints = np.empty(0, dtype=np.intp)  # sorted
        self._biases: Floats = np.empty((0, 0))

    def add(self, values: Floats, sources: Ints, time: float, factors: Floats) -> Floats:
        """`values`, (M, m), with errors that are scaled by `factors`, (M, 1).

        `sources`, (M,), numbers each link or receiver.
        """
        noisy = values + factors * self._noise.sigma * self._random.standard_normal(values.shape)
        if self._noise.bias_sigma > 0:
            order = np.argsort(sources)
            noisy[order] += factors[order] * self._advance(sources[order], values.shape[1], time)
        return noisy

    def _advance(self, sources: Ints, width: int, time: float) -> Floats:
        biases = self._noise.bias_sigma * self._random.standard_normal((len(sources), width))
        if len(self._sources):
            rows = np.minimum(np.searchsorted(self._sources, sources), len(self._sources) - 1)
            known = self._sources[rows] == sources
            kept = np.exp(-abs(time - self._time) / self._noise.bias_time_s) * known[:, None]
            biases = kept * self._biases[rows] + np.sqrt(1 - kept**2) * biases
        self._sources, self._biases, self._time = sources, biases, time
        return biases
