"""How a robot moves by its velocity alone, or with an IMU whose heading is not yet known.

The velocity v is a Gauss-Markov process along each of the map's axes. It has the robot's usual
speed σ, and changes by its *agility* q, in m²/s³. So it lasts for τ = 2 σ² / q: minutes for a car,
and a few seconds for a person. Over a time x τ,

    v′ = φ v + w,        p′ = p + τ (1 − φ) v + τ tanh(x / 2) w + r,        φ = exp(−x),

with var(w) = σ² (1 − φ²) and var(r) = σ² τ² (2 x − 4 tanh(x / 2)).

An IMU that is kept level tells the change of velocity Δu along its own heading ψ. In complex
numbers the map has m Δu + d Δt, where m = exp(i ψ), and d is what the error of the tilt adds. The
gyro's bias changes d at a rate e, which turns with the robot. All this is linear in d, m and e, so
the filter learns them from a prior of zero, whatever the heading is.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.motion import Model
from lbekf_ros.fleet.tracking.motion.steps import Steps

_BRIEFEST_S = 4.0  # the least τ. So a more agile robot is always one that goes further.
ALIGNMENT_VARIANCES = np.repeat([1.0, 0.5, 0.02], 2)  # of each part of d, m and e, at first
_DRIFT = np.repeat([0.003, 0.001, 1e-5], 2)  # what is added to those in a second
_BY_TURN = np.repeat([0.04, 0.0, 0.0], 2)  # and in a radian, since the accelerometer's bias turns


def coasting(
    model: Model,
    slots: Ints,
    rows: Ints,
    values: Floats,
    dt: Floats,
    agility: Floats,
    usual: Floats,
) -> Steps:
    """For the velocities `values`, their `agility`, and their `usual` squares: each (K, d)."""
    size, axes = model.size, np.arange(model.dimension)
    lasting = np.maximum(2 * usual / agility, _BRIEFEST_S)
    usual = agility * lasting / 2
    x = dt[:, None] / lasting
    reach, spread = -lasting * np.expm1(-x), np.sqrt(-usual * np.expm1(-2 * x))
    rest = np.where(x < 0.01, x**3 / 6, 2 * x - 4 * np.tanh(x / 2)) * usual * lasting**2
    slopes, noise = np.zeros((2, len(slots), size + len(axes), len(axes)))
    slopes[:, axes, axes], slopes[:, size + axes, axes] = reach, np.exp(-x)
    noise[:, axes, axes], noise[:, size + axes, axes] = lasting * np.tanh(x / 2) * spread, spread
    moved = np.einsum("kav,kv->ka", slopes, values)
    variance = np.pad(rest, ((0, 0), (0, size - len(axes))))
    return Steps(slots, rows, moved[:, :size], moved[:, size:], slopes, noise, variance)


def aligning(
    plain: Steps, rows: Ints, values: Floats, dt: Floats, sensed: Floats, turn: Floats
) -> Steps:
    """Coasting steps with d, m and e added. `rows` and `values`, (K, d + 6), have v and those.

    `sensed`, (K, 3), is complex: the level way and the change of velocity that the IMU tells, and
    the acceleration that levelling has then taken off it.
    """
    size, first = plain.way.shape[1], plain.values.shape[1]
    slopes, noise = (np.pad(part, ((0, 0), (0, 6), (0, 6))) for part in (plain.slopes, plain.noise))
    none, turned = 0 * dt, np.exp(1j * turn)
    by_each = (
        (0, dt**2 / 2, sensed[:, 0], dt**3 / 6),
        (size, dt, sensed[:, 1], dt**2 / 2),
        (size + first, 1 + none, sensed[:, 2], dt),
        (size + first + 2, none, turned, none),
        (size + first + 4, none, none, turned),
    )
    for row, *factors in by_each:
        slopes[:, row : row + 2, first:] = np.dstack([_times(factor) for factor in factors])
    new = np.arange(-6, 0)
    noise[:, new, new] = np.sqrt(np.outer(dt, _DRIFT) + np.outer(np.abs(turn), _BY_TURN))
    moved = np.einsum("kav,kv->ka", slopes, values)
    return Steps(plain.slots, rows, moved[:, :size], moved[:, size:], slopes, noise, plain.variance)


def _times(numbers: Floats) -> Floats:
    """The matrices, (K, 2, 2), that multiply by these complex numbers."""
    real, imaginary = np.real(numbers), np.imag(numbers)
    return np.stack([real, -imaginary, imaginary, real], axis=1).reshape(-1, 2, 2)
