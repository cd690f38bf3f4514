"""An IMU's calibration. It reads s f + b_a and ω + b_g, for the specific force f and the rate ω."""

from lbekf_ros.fleet.sensors.quantities import Quantity, delay, either

ACCELEROMETER_BIAS = tuple(f"accelerometer_bias_{axis}_m_s2" for axis in "xyz")
GYRO_BIAS = tuple(f"gyro_bias_{axis}_rad_s" for axis in "xyz")
SCALE, DELAY = "accelerometer_scale", "imu_delay_s"
CALIBRATION = (*ACCELEROMETER_BIAS, *GYRO_BIAS, SCALE, DELAY)


def _scale(excess: float) -> str:
    return f"its accelerometer reads {abs(excess):.0%} too {either(excess, 'high', 'low')}"


def _bias(axis: str) -> Quantity:
    """Every IMU has biases, so one is named only as another explanation of a fault."""
    return Quantity(0.2, words=lambda b: f"its accelerometer's {axis} is off by {b:.2f} m/s²")


QUANTITIES = {
    **dict(zip(ACCELEROMETER_BIAS, map(_bias, "xyz"))),
    **{
        name: Quantity(
            0.005,
            words=lambda b: f"one of its gyros is off by {b:.3f} rad/s",
        )
        for name in GYRO_BIAS
    },
    SCALE: Quantity(0.002, 0.03, _scale),
    DELAY: delay("its IMU is"),
}
