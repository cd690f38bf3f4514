"""An EKF in covariance form, straight from the textbook, that shares no code with the package.

Jacobians come from the complex-step derivative, which is exact to rounding.
"""

import numpy as np
from scipy.linalg import block_diag


def wrap(angle):
    return np.arctan2(np.sin(angle), np.cos(angle))


def atan2(y, x):
    """arctan2, carrying a complex step through."""
    step = (x.real * y.imag - y.real * x.imag) / (x.real**2 + y.real**2)
    return np.arctan2(y.real, x.real) + 1j * step


def derivative(function, point):
    steps = 1e-30j * np.eye(len(point))
    return np.array([np.atleast_1d(function(point + step)).imag for step in steps]).T * 1e30


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


class TextbookEkf:
    def __init__(self, mean, covariances, heading=False):
        self.mean, self.matrix, self.heading = np.array(mean), block_diag(*covariances), heading
        self.size = self.mean.shape[1]

    def rows(self, agents):
        return (np.reshape(agents, (-1, 1)) * self.size + np.arange(self.size)).ravel()

    @property
    def marginals(self):
        blocks = self.matrix.reshape(self.mean.shape * 2)
        return np.einsum("asat->ast", blocks)

    def moved(self, state, step):
        if not self.heading:
            return state + step
        return np.append(state[:2] + rotation(state[-1]) @ step[:2], state[2:] + step[2:])

    def predict(self, steps, covariances):
        by_state, noise = [], []
        for agent, (step, covariance) in enumerate(zip(steps, covariances)):
            both = np.append(self.mean[agent], step)
            slopes = derivative(lambda x: self.moved(*np.split(x, 2)), both)
            by_state.append(slopes[:, : self.size])
            noise.append(slopes[:, self.size :] @ covariance @ slopes[:, self.size :].T)
            self.mean[agent] = self.moved(self.mean[agent], step)
        self.matrix = block_diag(*by_state) @ self.matrix @ block_diag(*by_state).T
        self.matrix += block_diag(*noise)

    def linearized(self, readings):
        """H, the residual and R for readings (function, agents, value, covariance, angular).

        `function` takes the states of `agents`, end to end.
        """
        jacobians, residuals = [], []
        for function, agents, value, _, angular in readings:
            states = self.mean[agents].ravel()
            residual = value - np.real(function(states))
            residuals.append(wrap(residual) if angular else residual)
            jacobians.append(np.zeros((len(value), self.mean.size)))
            jacobians[-1][:, self.rows(agents)] = derivative(function, states)
        noise = block_diag(*(reading[3] for reading in readings))
        return np.vstack(jacobians), np.concatenate(residuals), noise

    def update(self, readings):
        jacobian, residual, noise = self.linearized(readings)
        innovation = jacobian @ self.matrix @ jacobian.T + noise
        gain = np.linalg.solve(innovation, jacobian @ self.matrix).T
        keep = np.eye(self.mean.size) - gain @ jacobian
        self.mean += (gain @ residual).reshape(self.mean.shape)
        self.matrix = keep @ self.matrix @ keep.T + gain @ noise @ gain.T

    def add(self, mean, covariances):
        self.mean, self.matrix = np.vstack([self.mean, mean]), block_diag(self.matrix, *covariances)

    def remove(self, agents):
        rows = self.rows(agents)
        self.mean = np.delete(self.mean, agents, axis=0)
        self.matrix = np.delete(np.delete(self.matrix, rows, axis=0), rows, axis=1)

    def reset(self, agents, mean, covariances):
        rows = self.rows(agents)
        self.mean[agents] = mean
        self.matrix[rows] = self.matrix[:, rows] = 0.0
        self.matrix[np.ix_(rows, rows)] = block_diag(*covariances)

    def widen(self, shared):
        columns = shared.reshape(self.mean.size, -1)
        self.matrix = self.matrix + columns @ columns.T
