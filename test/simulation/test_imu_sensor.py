"""Simulated IMUs, against the truth that they are to be consistent with."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation
from support.scenarios import EPOCH, EXACT, run, scenario_with, values

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.readings import COLUMNS
from lbekf_ros.simulation.sensor_suite import SimulatedSensors
from lbekf_ros.simulation.world import Truth, World

G = 9.80665
QUIET = {"sigma_m_s_per_root_s": 1e-5, "sigma_rad_per_root_s": 1e-6}


def drones(robot=None, imu=QUIET, kinds=("imu",), count=1, anchors=(), **settings):
    return scenario_with(
        kinds,
        model="pose3d",
        robots={"name": "r{id}", "ids": f"1..{count}", "motion": "inertial", **(robot or {})},
        anchors=list(anchors),
        sensors=EXACT | {"imu": imu},
        simulation={"size_m": [6, 5, 4], "motion": "waypoints", "speed_m_s": 2, **settings},
    )


def samples_of(steps):
    """The times, (T,), and the samples, (T, 6)."""
    found = [readings["imu"] for _, readings in steps if "imu" in readings]
    times = np.concatenate([some.stamp for some in found]) - EPOCH
    return times, np.concatenate([values(some, *COLUMNS["imu"]) for some in found])


def body(truth):
    return Rotation.from_euler("xyz", [*truth.tilts[0], truth.poses[0, 3]])


@pytest.mark.parametrize(
    ("robot", "settings", "dt"),
    [
        ({}, {}, 0.1),
        ({}, {"motion": "random_walk"}, 0.3),
        ({"imu_m": [0.3, -0.2, 0.1], "imu_mount_rad": [3, 0.4, -1]}, {}, 0.1),
        ({"imu_m": [0.3, 0, 0], "height_m": 0}, {"sway": {"angle_rad": 0.2}}, 0.1),
    ],
)
def test_integrating_the_samples_gives_the_truth(robot, settings, dt):
    steps = run(drones(robot, imu_rate_hz=500, **settings), round(6 / dt), dt)
    times, samples = samples_of(steps)
    truths, each = [truth for truth, _ in steps[1:]], round(500 * dt)
    times, samples = times[each - 1 :], samples[each - 1 :]
    assert times[::each] == pytest.approx([truth.time for truth in truths])
    arm = np.array(robot.get("imu_m", [0.0] * 3))
    mount = Rotation.from_euler("xyz", robot.get("imu_mount_rad", [0] * 3))

    turns = Rotation.from_rotvec((samples[1:, 3:] + samples[:-1, 3:]) / 2 / 500).as_matrix()
    attitudes = [(body(truths[0]) * mount).as_matrix()]
    for turn in turns:
        attitudes.append(attitudes[-1] @ turn)
    attitudes = Rotation.from_matrix(attitudes)
    swing = attitudes[0].apply(np.cross(samples[0, 3:], mount.inv().apply(arm)))
    gained = cumulative_trapezoid(
        attitudes.apply(samples[:, :3]) - [0, 0, G], times, axis=0, initial=0
    )
    velocities = truths[0].derivatives[0, 0, :3] + swing + gained
    ways = cumulative_trapezoid(velocities, times, axis=0, initial=0)

    places = np.array([truth.poses[0, :3] + body(truth).apply(arm) for truth in truths])
    assert np.ptp(places, axis=0).max() > 2
    assert ways[::each] == pytest.approx(places - places[0], abs=2e-3)
    for truth, attitude in zip(truths, attitudes[::each]):
        assert (attitude.inv() * body(truth) * mount).magnitude() < 5e-5


@pytest.mark.parametrize("most", [1, 4])
def test_a_drone_leans_into_a_bounded_acceleration_and_stays_on_the_site(most):
    steps = run(drones(count=10, inertia={"acceleration_m_s2": most}), 100)
    forces = samples_of(steps)[1][:, :3]
    assert np.abs(forces[:, :2]).max() < 1e-3  # All its thrust is along its own z.
    assert (
        0.5 * most
        < np.linalg.norm([t.derivatives[:, 1, :3] for t, _ in steps], axis=2).max()
        <= most
    )
    assert np.abs([truth.tilts for truth, _ in steps]).max() > 0.4 * most / G
    places = np.array([truth.poses[:, :3] for truth, _ in steps])
    assert (places >= 0).all() and (places <= [6, 5, 4]).all()


def test_antennas_and_odometry_lean_with_the_drone():
    robot = {"motion": "odometry", "antenna_m": [0, 0, 1]}
    anchors, kinds = [{"name": "a", "position": [0, 0, 0]}], ["odometry", "range"]
    for truth, readings in run(drones(robot, QUIET, kinds, 1, anchors, inertia={"robots": 1}), 20):
        assert values(readings["odometry"], "roll", "pitch") == pytest.approx(truth.tilts, abs=1e-8)
        antenna = truth.poses[0, :3] + body(truth).apply([0, 0, 1])
        assert readings["range"].values["range"] == pytest.approx(np.linalg.norm(antenna), abs=1e-4)


def test_noise_and_units_are_each_robots_own():
    own = {"sigma_m_s_per_root_s": 0.1, "acceleration_unit": "g", "rate_unit": "deg/s"}
    _, samples = samples_of(run(drones({"sensors": {"imu": own}}, {}, speed_m_s=0), 60))
    assert samples[:, :3].mean(axis=0) == pytest.approx([0, 0, 1], abs=0.02)
    sigmas = np.repeat([0.1 / G, np.degrees(0.0005)], 3) * np.sqrt(200)
    assert samples.std(axis=0) == pytest.approx(sigmas, rel=0.1)


def test_biases_scales_and_a_delay():
    entry = {
        "accelerometer_bias_m_s2": [-1, 1],
        "accelerometer_scale": [0.9, 1.1],
        "imu_gyro_bias_rad_s": [-0.1, 0.1],
        "imu_gyro_scale": 1.1,
        "imu_delay_s": 0.25,
    }
    scenario = drones(faults={"miscalibration": entry})
    true = SimulatedSensors(scenario).calibration
    (times, clean), (late, faulty) = (samples_of(run(one, 20)) for one in (drones(), scenario))
    assert late == pytest.approx(times[: len(late)] + 0.25)
    assert len({*true.accelerometer_bias_m_s2[0]}) == 3
    expected = clean[: len(late)] * [*true.accelerometer_scale[0], 1.1, 1.1, 1.1]
    expected += [*true.accelerometer_bias_m_s2[0], *true.imu_gyro_bias_rad_s[0]]
    assert faulty == pytest.approx(expected, abs=2e-3)


def test_an_imu_saturates_freezes_and_has_a_gap():
    faults = {
        "saturated_imus": {"robots": 1, "start_s": 0.3, "end_s": 0.5, "axis": "wx"},
        "frozen_imus": {"robots": 1, "start_s": 0.7, "end_s": 0.9},
        "imu_gaps": {"robots": 1, "start_s": 1.1, "end_s": 1.4},
    }
    times, samples = samples_of(run(drones(imu={"max_acceleration_m_s2": 10}, faults=faults), 15))
    assert times[samples[:, 3] == 34] == pytest.approx(0.3 + np.arange(1, 41) / 200)
    repeated = (np.diff(samples, axis=0) == 0).all(axis=1)
    assert times[1:][repeated] == pytest.approx(0.7 + np.arange(1, 41) / 200)
    assert np.diff(times).max() == pytest.approx(0.305) and samples[:, 2].max() == 10


def test_an_imu_feels_nothing_of_being_carried_or_of_rejoining():
    carried = drones(faults={"carried": {"robot": 1, "at_s": 1, "to_m": [3, 2.5, 2]}})
    steps = run(carried, 10)
    assert steps[-1][0].poses[0, :3] == pytest.approx([3, 2.5, 2])
    assert samples_of(steps)[1] == pytest.approx(samples_of(run(drones(), 10))[1], abs=1e-3)
    churning = drones({"start": [1, 1, 1]}, count=2, faults={"churn": {"every_s": 0.5}})
    assert np.abs(samples_of(run(churning, 30))[1] - [0, 0, G, 0, 0, 0]).max() < 4


def test_what_an_imu_cannot_be_simulated_from_is_named():
    with pytest.raises(LbekfError, match="r1 has no imu input"):
        drones({"motion": "free"}, faults={"frozen_imus": {"robots": 1}})
    with pytest.raises(LbekfError, match="r1 has no motion to smooth"):
        drones({"motion": "static"}, inertia={"robots": 1})
    truth = World(drones()).truth
    with pytest.raises(LbekfError, match="lacks the derivatives"):
        SimulatedSensors(drones()).read(Truth(truth.ids, truth.poses, 0.0), 1.0)
