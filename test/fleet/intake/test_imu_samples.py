"""Bad IMU samples are counted and named, and mislead neither their robot nor its peer."""

import numpy as np
import pytest
from support.flight import Flight

from lbekf_ros import Status

PEER = np.array([3.0, 3.0, 1.0])


def later(change):
    return lambda t, samples: change(t, samples) if t > 2 else samples


def frozen(_, samples):
    return 0 * samples + [3, 1, 9, 0.5, 0.2, 1]


def filled_in(t, samples):
    return frozen(t, samples) + (t + np.arange(10)[:, None] / 100) / 10


FAULTS = {
    "g": (lambda _, s: s / np.repeat([9.80665, 1], 3), "imu in g", "acceleration_unit: g"),
    "degrees": (lambda _, s: s * np.repeat([1, 57.3], 3), "imu in degrees", "rate_unit: deg/s"),
    "no gravity": (lambda _, s: s - [0, 0, 9.8, 0, 0, 0], "imu without gravity", "raw specific"),
    "upside down": (lambda _, s: s * [1, -1, -1, 1, -1, -1], None, "upside down"),
    "frozen": (later(frozen), "imu frozen", "repeats one sample"),
    "filled in": (later(filled_in), "imu gap", "gaps"),
    "gaps": (lambda t, s: None if t % 2 > 1.25 else s, "imu gap", "gaps"),
    "clipped": (
        later(lambda t, s: s.clip([39.2 if t % 1 < 0.1 else -99, *[-99] * 5])),
        "imu saturated",
        "saturates",
    ),
    "beyond its range": (
        later(lambda t, s: s + (t % 1 < 0.1) * np.eye(10, 6) * 200),
        "imu saturated",
        "saturates",
    ),
    "NaN": (later(lambda _, s: s * [np.nan, 1, 1, 1, 1, 1]), "invalid value", ""),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_imu_is_named_and_does_no_harm(fault):
    spoil, cause, words = FAULTS[fault]
    start = {} if fault == "upside down" else {"start": [6, 5, 1.5, 2.0]}
    flight, worst = Flight(start, spoil=spoil, others=[{"name": "b", "motion": "static"}]), [0, 0]
    for step in range(60):
        flight.ranges(PEER, "b")
        flight.send("range", "a", "b", range=np.linalg.norm(flight.place(flight.time) - PEER))
        found = flight.fly(0.1)
        if step > 10:
            assert (found.status == Status.TRACKING).all()
            off = flight.errors()[0], np.linalg.norm(found.poses[1, :3] - PEER)
            worst = np.maximum(worst, off)
    assert words in flight.findings and (cause is None or flight.refused[cause] > 0)
    assert "b:" not in flight.findings and (worst < [0.5, 0.1]).all()


def test_samples_of_a_robot_that_is_not_inertial_are_counted():
    flight = Flight({"motion": "free"})
    flight.fly(0.5)
    assert flight.refused["imu not expected"] == 50
