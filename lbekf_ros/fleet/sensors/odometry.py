"""Odometry's calibration:  step = k_d × reported step,  turn = k_t (reported turn − b Δt)."""

from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.motion import Model
from lbekf_ros.fleet.sensors.quantities import Quantity, Slope, delay, either


def _scale(verb: str, material: float) -> Quantity:
    def words(excess: float) -> str:
        amount = f"{abs(excess):.0%} too {either(excess, 'far', 'little')}"
        return f"odometry {verb} {'the wrong way' if excess < -1 else amount}"

    return Quantity(0.03, material, words, family=verb)


QUANTITIES = {
    "distance_scale": _scale("drives", 0.03),
    "turn_scale": _scale("turns", 0.05),
    "gyro_bias_rad_s": Quantity(
        0.002,
        0.002,
        lambda b: f"odometry's yaw creeps {either(b, 'left', 'right')} by {abs(b):.4f} rad/s",
    ),
    "odometry_delay_s": replace(delay("odometry is"), family="delays"),
}


def step_slopes(
    slots: Ints, steps: Floats, corrections: Floats, turns: Floats, model: Model, on: str = "value"
) -> list[Slope]:
    """The slopes of corrected `steps`, (M, size), by both scales. `turns` are before scaling."""
    by_distance = steps / corrections[:, :1] * model.filled(position=1.0)
    return [
        Slope("distance_scale", slots, by_distance, on),
        Slope("turn_scale", slots, by_turn(steps, model) * turns[:, None], on),
    ]


def unscaled(turns: Floats, scale: Floats) -> Floats:
    """Corrected `turns` as they were before their `scale`, which passes zero if it changes sign."""
    return np.asarray(turns / np.copysign(np.maximum(np.abs(scale), 0.05), scale))


def by_turn(steps: Floats, model: Model) -> Floats:
    """The slopes of steps by their turns: a turn during a step swings it round by half as much."""
    return model.turning(steps / 2)
