"""Every kind of measurement is described completely, and reaches the filter."""

import numpy as np
import pytest
from support.localizer_rig import AS_DECLARED, Rig

from lbekf_ros import parse_fleet
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.file.calibration_section import DEFAULTS
from lbekf_ros.fleet.kinds import DISTANCE_KINDS, MEASUREMENTS
from lbekf_ros.fleet.readings import as_peer

FLEET = parse_fleet("{model: pose3d, robots: [{name: a}, {name: b}, {name: c}]}")
MODEL = MODELS["pose3d"]
OURS, THEIRS = np.array([[1.0, 2.0, 1.5, 0.3]]), np.array([[6.0, 4.0, 0.5, -1.0]])
THIRD = np.array([[-2.0, 7.0, 2.5, 2.0]])


def expected(kind, ours=OURS):
    """What a robot at `ours` reads of one at `THEIRS`, or of itself."""
    sensor, states = FLEET.measurements[kind], np.vstack([ours, THEIRS, THIRD])
    slots = np.arange(len(sensor.ends))[None]
    batch = sensor.batch(sensor.blank(slots), slots, states[slots])
    return batch.expect(*batch.states(states, MODEL), MODEL)


@pytest.mark.parametrize("kind", MEASUREMENTS)
def test_a_kind_has_its_noise_its_delay_and_a_model_as_wide_as_it_says(kind):
    sensor = FLEET.measurements[kind]
    assert sensor.noise == FLEET.sensors.of(kind) and sensor.noise.sigma > 0
    if f"{kind}_delay_s" in DEFAULTS:
        assert sensor.delay == f"{kind}_delay_s"
    assert not sensor.delay or (
        hasattr(FLEET.calibration, sensor.delay) and sensor.delay in DEFAULTS
    )
    assert expected(kind).shape == (1, MEASUREMENTS[kind].width(MODEL))


@pytest.mark.parametrize("kind", MEASUREMENTS)
def test_a_kind_needs_a_heading_only_if_its_values_turn_with_the_robot(kind):
    turns = not np.allclose(expected(kind), expected(kind, OURS + np.array([0, 0, 0, 1.0])))
    assert MEASUREMENTS[kind].needs_heading == turns


@pytest.mark.parametrize("kind", DISTANCE_KINDS)
def test_a_distance_is_the_inverse_of_its_model(kind):
    distance = FLEET.measurements[kind].distance(expected(kind))
    assert distance == pytest.approx([np.linalg.norm((THEIRS - OURS)[0, :3])])


@pytest.mark.parametrize("kind", [kind for kind in MEASUREMENTS if kind != "gps"])
def test_exact_readings_narrow_the_estimate_and_leave_it_in_place(kind):
    robots = [
        {"name": name, "start": pose[0].tolist()}
        for name, pose in zip("abc", (OURS, THEIRS, THIRD))
    ]
    rig = Rig({}, model="pose3d", robots=robots, filter=AS_DECLARED)
    values, volumes = dict(zip(MEASUREMENTS[kind].columns, expected(kind)[0].tolist())), []
    for reading in (False, True):
        for _ in rig.steps(5):
            rig.send("odometry", ["a", "b", "c"], x=0.0, y=0.0, z=0.0, yaw=0.0)
            if reading:
                rig.send(kind, peer=as_peer("bc"[: len(MEASUREMENTS[kind].ends) - 1]), **values)
        volumes.append(np.linalg.det(rig.localizer.estimates().covariances[0]))
    assert not rig.refused and volumes[1] < volumes[0]
    assert rig.localizer.estimates().poses[0] == pytest.approx(OURS[0], abs=1e-6)
