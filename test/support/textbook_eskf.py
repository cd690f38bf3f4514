"""A dense 15-state error-state Kalman filter, which shares no code with the package.

The errors are those of the position, the velocity, the attitude (about the map's axes), and both
biases. It integrates one interval at a time, and takes every Jacobian by finite differences.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

GRAVITY = np.array([0, 0, -9.80665])


@dataclass(frozen=True)
class Navigation:
    position: np.ndarray
    velocity: np.ndarray
    attitude: Rotation
    biases: np.ndarray  # the accelerometer's, and then the gyro's
    scale: float = 1.0

    def plus(self, error):
        """The turn about the vertical comes first."""
        turn = Rotation.from_rotvec([*error[6:8], 0]) * Rotation.from_rotvec([0, 0, error[8]])
        moved = self.position + error[:3], self.velocity + error[3:6], turn * self.attitude
        return Navigation(*moved, self.biases + error[9:15], self.scale + error[15:].sum())

    def minus(self, other):
        angles = (self.attitude * other.attitude.inv()).as_rotvec()
        ways = self.position - other.position, self.velocity - other.velocity
        return np.concatenate([*ways, angles, self.biases - other.biases])

    def integrated(self, samples, seconds):
        position, velocity, attitude = self.position, self.velocity, self.attitude.as_matrix()
        force, rate = np.split(samples - self.biases, 2, axis=1)
        halves = Rotation.from_rotvec(rate * seconds[:, None] / 2).as_matrix()
        for push, half, dt in zip(force / self.scale, halves, seconds):
            acceleration = attitude @ half @ push + GRAVITY
            position = position + velocity * dt + acceleration * dt**2 / 2
            velocity, attitude = velocity + acceleration * dt, attitude @ half @ half
        attitude = Rotation.from_matrix(attitude)
        return replace(self, position=position, velocity=velocity, attitude=attitude)

    def transition(self, samples, seconds, errors=15):
        """(15, errors). A sixteenth error is the scale's."""
        after = self.integrated(samples, seconds)

        def nudged(error):
            return self.plus(error).integrated(samples, seconds).minus(after)

        return np.transpose([(nudged(e) - nudged(-e)) / 2e-5 for e in 1e-5 * np.eye(errors)])


class TextbookEskf:
    def __init__(self, state, covariance):
        self.state, self.covariance = state, covariance

    def predict(self, samples, seconds, velocity_variance, angle_variance):
        """Both variances are what white noise adds up to, evenly over these intervals."""
        transition, dt = self.state.transition(samples, seconds), seconds.sum()
        by_push = np.kron([[dt**2 / 3, dt / 2], [dt / 2, 1]], np.eye(3)) * velocity_variance
        by_turn = transition[:, 6:9] * np.repeat([1 / 3, 1 / 2, 1, 0, 0], 3)[:, None]
        noise = np.pad(by_push, (0, 9)) + angle_variance * by_turn @ by_turn.T
        self.state = self.state.integrated(samples, seconds)
        self.covariance = transition @ self.covariance @ transition.T + noise

    def fix(self, position, variance):
        gain = self.covariance[:, :3] @ np.linalg.inv(
            self.covariance[:3, :3] + variance * np.eye(3)
        )
        self.state = self.state.plus(gain @ (position - self.state.position))
        self.covariance = self.covariance - gain @ self.covariance[:3]
