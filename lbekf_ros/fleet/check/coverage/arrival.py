"""The filter of a robot that drives up to each place, as covariances and gains alone.

It remembers the last few metres, so a place's error depends on the anchors along the way too. The
robot comes in a straight line, and rebounds from the site's edges. Older readings are lumped into
ever longer steps.

Along each axis the state has a position and its first two derivatives, each driven by white noise,
and the Gauss-Markov error of a reading. With a height reading it has that one's error too.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.inertial import GRAVITY
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.check.coverage.conditions import Conditions
from lbekf_ros.fleet.check.coverage.legs import Legs

_MEMORY_S, _GROWTH = 60.0, 1.25  # the age of the oldest reading, and each step over the next
_UNKNOWN_M = 10.0  # the position's sigma before that


class Arrival(NamedTuple):
    """The slopes are by the m readings of all P places: each one's Uᵀ z, and any height."""

    variances: Floats  # of each place's position, from noise: (P, d)
    position: sparse.csr_matrix  # its slopes, (P d, P m)
    innovation: sparse.csr_matrix  # those of the last innovation at unit variance, (P m, P m)


def arrival(conditions: Conditions, legs: Legs, heading: float) -> Arrival:
    """For a robot that moves in this direction."""
    d, count, densities = conditions.dimension, len(legs.count), _densities(conditions)
    noises = [(*conditions.leg_variances, conditions.noise.bias_time_s)] * d
    if conditions.knows_height:
        height = conditions.sensors.height
        noises.append((height.sigma**2, height.bias_sigma**2, height.bias_time_s))
    white, lasting, lasts_s = np.transpose(noises)
    reading = np.hstack([np.zeros((len(white), densities.size)), np.eye(len(white))])
    reading[d:, d - 1] = 1.0
    first = np.append(densities * _MEMORY_S, lasting)
    first[:d] = _UNKNOWN_M**2
    covariance, history = np.tile(np.diag(first), (count, 1, 1)), []
    velocity = conditions.speed_m_s * np.array([np.cos(heading), np.sin(heading)])
    for age, lumped, ahead in _steps(conditions):
        cells = conditions.cells(conditions.places[:, :2] - age * velocity)
        slopes = np.tile(reading, (count, 1, 1))
        slopes[:, :d, :d] = legs.root[cells]
        cross = slopes @ covariance
        spread = cross @ slopes.transpose(0, 2, 1) + np.diag(white / lumped)
        gain = (np.linalg.inv(spread) @ cross).transpose(0, 2, 1)
        transition, noise = _prediction(densities, lasting, lasts_s, ahead)
        covariance = transition @ (covariance - gain @ cross) @ transition.T + noise
        covariance = (covariance + covariance.transpose(0, 2, 1)) / 2
        history.append((cells, slopes, gain, transition))
    # Backwards, `effect` is the slope of both results by the state of each earlier moment.
    m, unit = len(white), np.linalg.inv(np.linalg.cholesky(spread))
    effect, sources = np.eye(d + m, len(first)), []
    weights: list[Floats] = []
    effect[d:] = 0.0
    for cells, slopes, gain, transition in reversed(history):
        effect = effect @ transition
        weight = effect @ gain
        if not weights:
            weight[:, d:] = unit
        effect = effect - weight @ slopes
        weights.append(weight)
        sources.append(cells[:, None] * m + np.arange(m))
    position, innovation = (
        _sparse(part, np.hstack(sources), count * m)
        for part in np.split(np.concatenate(weights, axis=2), [d], axis=1)
    )
    return Arrival(np.einsum("pii->pi", covariance[:, :d, :d]), position, innovation)


def _sparse(weights: Floats, columns: Ints, width: int) -> sparse.csr_matrix:
    """The rows of `weights`, (P, r, n), where a place's all have the same `columns`, (P, n)."""
    count, rows, length = weights.shape
    starts = np.arange(count * rows + 1) * length
    entries = weights.flatten(), columns.repeat(rows, axis=0).ravel(), starts
    matrix = sparse.csr_matrix(entries, (count * rows, width))
    matrix.sum_duplicates()
    return matrix


def _steps(conditions: Conditions) -> list[tuple[float, float, float]]:
    """Oldest first: each step's age, the readings that it stands for, and the time to the next."""
    period = 1 / conditions.rate_hz
    count = math.ceil(math.log(1 + (_GROWTH - 1) * _MEMORY_S / period, _GROWTH)) + 1
    ages = period * (_GROWTH ** np.arange(count) - 1) / (_GROWTH - 1)
    # Poses go out between readings too, and on average this long after the last.
    ages += max(period - 1 / conditions.fleet.rate_hz, 0.0) / 2
    return list(zip(ages, np.gradient(ages) / period, np.diff(ages, prepend=0.0)))[::-1]


def _densities(conditions: Conditions) -> Floats:
    """Variances a second, (n, d): of the position, and of as many derivatives as move at all."""
    own, speed, densities = conditions.sensors, conditions.speed_m_s, np.zeros((3, 3))
    if conditions.motion == "odometry":
        densities[0] = (own.odometry.variances[:2] @ [1.0, speed])[[0, 0, 1]]
        # The yaw's drift is one of the velocity across the track, which either axis has half of.
        if MODELS[conditions.fleet.model].has_heading:
            densities[1, :2] = (speed * own.odometry.sigma_rad_per_root_s) ** 2 / 2
    elif conditions.motion == "inertial":  # A tilt lets gravity into the level axes.
        densities[1] = own.imu.sigma_m_s_per_root_s**2
        densities[2, :2] = (GRAVITY * own.imu.sigma_rad_per_root_s) ** 2
    elif conditions.motion == "free":
        densities[1] = own.free.sigma_m_s_per_root_s**2
        # It keeps its height, so that agility falls to its floor.
        if conditions.fleet.filter.learn:
            densities[1, 2] = own.free.least_sigma_m_s_per_root_s**2
    else:  # Each step adds its way to the robot's sigma, which is about that of one reading.
        blind = own.odometry.blind_speed_m_s
        densities[0] = blind * (2 * conditions.noise.sigma + blind / conditions.fleet.rate_hz)
    orders = np.flatnonzero(densities.any(axis=1)).max(initial=0) + 1
    return densities[:orders, : conditions.dimension]


def _prediction(
    densities: Floats, lasting: Floats, lasts_s: Floats, dt: float
) -> tuple[Floats, Floats]:
    """The state's transition over `dt`, and the covariance that this adds."""
    d, moving, kept = densities.shape[1], densities.size, np.exp(-dt / lasts_s)
    transition = np.diag(np.append(np.zeros(moving), kept))
    noise = np.diag(np.append(np.zeros(moving), lasting * (1 - kept**2)))
    for order, density in enumerate(densities):
        powers = order - np.arange(order + 1)  # how often each lower order integrates this one
        terms = dt**powers / np.array([math.factorial(power) for power in powers])
        end = (order + 1) * d
        transition[:end, end - d : end] = np.kron(terms[:, None], np.eye(d))
        integrals = np.outer(terms, terms) * dt / (powers[:, None] + powers + 1)
        noise[:end, :end] += np.kron(integrals, np.diag(density))
    return transition, noise
