"""Strapdown integration of IMU samples, and how its errors follow from those it began with.

A sample reads s f + b_a and ω + b_g, for the specific force f and the rate ω. The *attitude* R
turns the IMU's axes into the map's. The true one is Exp(φ) R, for a small rotation φ in the map.
"""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats

GRAVITY = 9.80665
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Increments:
    """What the samples of R IMUs add up to, along the axes that each had at first, without gravity.

    `slopes`, (R, 9, 7), are those of the position, the velocity and a small rotation that comes
    before `rotation`, by both biases and the scale.
    """

    seconds: Floats  # (R,)
    position: Floats  # (R, 3)
    velocity: Floats  # (R, 3)
    rotation: Floats  # (R, 3, 3)
    slopes: Floats


@dataclass(frozen=True)
class Strapdown:
    """One step of R robots.

    The rows of `slopes`, (R, 9, 13), are the way, the new velocity and the new φ. Its columns are
    the old velocity and φ, both biases and the scale. `noise`, (R, 9, 6), has the same rows, by the
    sums over the step of the accelerometer's and the gyro's white noise, along the map's axes.
    """

    way: Floats  # (R, 3)
    gained: Floats  # (R, 3), the change of velocity
    attitude: Floats  # (R, 3, 3)
    slopes: Floats
    noise: Floats


def skew(vectors: Floats) -> Floats:
    """The matrices of the cross products with `vectors`, (..., 3)."""
    matrices = np.zeros((*vectors.shape, 3))
    matrices[..., [2, 0, 1], [1, 2, 0]], matrices[..., [1, 2, 0], [2, 0, 1]] = vectors, -vectors
    return matrices


def exponential(angles: Floats) -> tuple[Floats, Floats]:
    """Exp(θ) for rotation vectors, (..., 3), and the J in  Exp(θ + δ) ≈ Exp(J δ) Exp(θ)."""
    cross, size = skew(angles), np.linalg.norm(angles, axis=-1)[..., None, None]
    square, sine = cross @ cross, np.sinc(size / np.pi)
    cosine = np.sinc(size / (2 * np.pi)) ** 2 / 2
    rest = np.where(size < 1e-3, 1 / 6, (1 - sine) / np.maximum(size, 1e-3) ** 2)
    return np.eye(3) + sine * cross + cosine * square, np.eye(3) + cosine * cross + rest * square


def preintegrate(samples: Floats, seconds: Floats, calibration: Floats) -> Increments:
    """Integrate R runs of n intervals. Each one's force acts at the attitude in its middle.

    Args:
        samples: (R, n, 6), the mean specific force and rate over each interval.
        seconds: (R, n). Intervals of no length fill up the shorter runs.
        calibration: (R, 7), both biases and the scale.
    """
    dt, scale = seconds[..., None], calibration[:, None, 6:]
    force = (samples[..., :3] - calibration[:, None, :3]) / scale
    half, by_half = exponential((samples[..., 3:] - calibration[:, None, 3:6]) * dt / 2)
    after, reach = half @ half, 1
    while reach < seconds.shape[1]:  # running products, by doubling
        after[:, reach:], reach = after[:, :-reach] @ after[:, reach:], 2 * reach
    middle = after @ half.swapaxes(-1, -2)
    # How a gyro's bias turns each half of an interval, and all that comes after it.
    first_half = -middle @ half.swapaxes(-1, -2) @ by_half * dt[..., None] / 2
    second_half = -middle @ by_half * dt[..., None] / 2
    by_gyro = np.cumsum(first_half + second_half, axis=1)
    push = middle @ force[..., None]
    by_errors = -middle / scale[..., None], -skew(push[..., 0]) @ (by_gyro - second_half)
    gains = np.concatenate([push, *by_errors, -push / scale[..., None]], axis=-1) * dt[..., None]
    total = seconds.sum(axis=1)
    left = total[:, None] - np.cumsum(seconds, axis=1) + seconds / 2
    position, velocity = np.einsum("rn,rnij->rij", left, gains), gains.sum(axis=1)
    slopes = np.zeros((len(samples), 9, 7))
    slopes[:, :3], slopes[:, 3:6] = position[..., 1:], velocity[..., 1:]
    slopes[:, 6:, 3:6] = by_gyro[:, -1]
    return Increments(total, position[..., 0], velocity[..., 0], after[:, -1], slopes)


def strapdown(attitude: Floats, velocity: Floats, gains: Increments) -> Strapdown:
    """Carry R IMUs on from these attitudes, (R, 3, 3), and velocities, (R, 3)."""
    count, dt, axes = len(attitude), gains.seconds[:, None], np.eye(3)
    way, push = (np.einsum("rij,rj->ri", attitude, v) for v in (gains.position, gains.velocity))
    errors = np.zeros((count, 3, 3, 19))
    by_velocity, by_angle, by_sensor, by_push, by_turn = np.split(errors, [3, 6, 13, 16], axis=-1)
    by_velocity[:, 0], by_velocity[:, 1] = dt[..., None] * axes, axes
    by_angle[:, 0], by_angle[:, 1], by_angle[:, 2] = -skew(way), -skew(push), axes
    by_sensor[:] = attitude[:, None] @ gains.slopes.reshape(count, 3, 3, 7)
    # White noise counts as spread evenly over the step.
    by_push[:, 0], by_push[:, 1] = dt[..., None] / 2 * axes, axes
    by_turn[:] = by_angle * np.array([1 / 3, 1 / 2, 1])[:, None, None]
    slopes, noise = np.split(errors.reshape(count, 9, -1), [13], axis=-1)
    fall = GRAVITY * dt * _UP
    way += (velocity - fall / 2) * dt
    return Strapdown(way, push - fall, attitude @ gains.rotation, slopes, noise)
