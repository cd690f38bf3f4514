"""The simulated sensors, against formulas written out here."""

import itertools
import math

import numpy as np
import pytest
from support.scenarios import EPOCH, EXACT, NO_DRIFT, pairs, run, scenario_with, values

from lbekf_ros.arrays import wrap
from lbekf_ros.errors import LbekfError
from lbekf_ros.simulation.sensor_suite import SimulatedSensors
from lbekf_ros.simulation.world import Truth, World

CUBE = {"size_m": [20, 20, 20]}


def planar(poses):
    return poses[..., 0] + 1j * poses[..., 1]


def test_each_pair_within_the_radius_is_ranged_once():
    [(truth, readings)] = run(scenario_with(["range"], count=40), 1)
    points = dict(zip(truth.ids.tolist(), truth.poses[:, :2]))
    lengths = {
        (a, b): math.dist(points[a], points[b]) for a, b in itertools.combinations(points, 2)
    }
    assert sorted(pairs(readings["range"])) == [pair for pair, d in lengths.items() if d <= 15]
    expected = [lengths[pair] for pair in pairs(readings["range"])]
    assert readings["range"].values["range"] == pytest.approx(expected, abs=1e-4)
    assert set(readings) == {"range"} and readings["range"].stamp == EPOCH + 0.1


def test_ranges_have_lever_arms_heights_and_offsets():
    robot = {"name": "r", "start": [5, 5, math.pi / 2], "antenna_m": [1, 0.5, 0.4]}
    anchors = [
        {"name": "a", "position": [7.5, 10, 3.4], "range_offset_m": 0.05},
        {"name": "b", "position": [20, 10]},  # in reach of the other anchor only
    ]
    robots = [robot | {"range_offset_m": 0.2}]
    scenario = scenario_with(["range"], robots=robots, anchors=anchors, simulation={"speed_m_s": 0})
    [(_, readings)] = run(scenario, 1)
    assert pairs(readings["range"]) == [(1, 2)]
    expected = math.dist((4.5, 6, 0.4), (7.5, 10, 3.4)) + 0.25
    assert readings["range"].values["range"] == pytest.approx([expected], abs=1e-4)


def test_walls_cut_links():
    settings = {
        "layout": {"r1": [5, 5], "r2": [9, 5], "r3": [9, 12]},
        "walls": [{"from_m": [7, 0], "to_m": [7, 7]}],
        "speed_m_s": 0,
    }
    [(_, readings)] = run(scenario_with(["range"], count=3, simulation=settings), 1)
    assert sorted(pairs(readings["range"])) == [(1, 3), (2, 3)]


def test_only_those_with_an_input_read():
    inputs = [{"kind": kind, "topic": kind, "robots": "3..4"} for kind in ("range", "bearing")]
    scenario = scenario_with(count=4, inputs=inputs, simulation={"sensing_radius_m": 99})
    [(_, readings)] = run(scenario, 1)
    assert sorted(pairs(readings["range"])) == [(3, 1), (3, 2), (3, 4), (4, 1), (4, 2)]
    assert sorted(pairs(readings["bearing"])) == [(3, 1), (3, 2), (3, 4), (4, 1), (4, 2), (4, 3)]


def test_planar_links_and_fixes():
    kinds = ["bearing", "relative", "signal", "position", "heading"]
    sensors = EXACT | {"signal": {"sigma": 1e-5, "power_at_1m_dbm": -30, "exponent": 3}}
    [(truth, readings)] = run(scenario_with(kinds, sensors=sensors), 1)
    points, yaws = planar(truth.poses), truth.poses[:, 3]

    def seen(kind):
        i, j = readings[kind].agent - 1, readings[kind].peer - 1
        return (points[j] - points[i]) * np.exp(-1j * yaws[i])

    azimuths, powers = readings["bearing"].values["azimuth"], readings["signal"].values["power"]
    assert azimuths == pytest.approx(np.angle(seen("bearing")), abs=1e-4)
    assert powers == pytest.approx(-30 - 30 * np.log10(np.abs(seen("signal"))), abs=1e-4)
    relative = planar(values(readings["relative"], "x", "y"))
    assert relative == pytest.approx(seen("relative"), abs=1e-4)
    assert planar(values(readings["position"], "x", "y")) == pytest.approx(points, abs=1e-4)
    assert readings["heading"].values["yaw"] == pytest.approx(yaws, abs=1e-4)


def test_links_in_space():
    scenario = scenario_with(["bearing", "relative", "range"], model="position3d", simulation=CUBE)
    [(truth, readings)] = run(scenario, 1)
    offsets = {
        k: truth.poses[r.peer - 1, :3] - truth.poses[r.agent - 1, :3] for k, r in readings.items()
    }
    azimuth, elevation = values(readings["bearing"], "azimuth", "elevation").T
    level = np.cos(elevation)
    rays = np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])
    lengths = np.linalg.norm(offsets["bearing"], axis=1, keepdims=True)
    assert rays == pytest.approx(offsets["bearing"] / lengths, abs=1e-4)
    assert values(readings["relative"], *"xyz") == pytest.approx(offsets["relative"], abs=1e-4)
    ranges = readings["range"].values["range"]
    assert ranges == pytest.approx(np.linalg.norm(offsets["range"], axis=1), abs=1e-4)


def test_gps_reads_the_antenna_and_fails_in_a_denied_zone():
    robots = [
        {"name": "out", "start": [30, 19, math.pi / 2], "gps_antenna_m": [1, 0, 2]},
        {"name": "in", "start": [5, 5]},
    ]
    settings = {"speed_m_s": 0, "gps_denied": [{"from_m": [10, 0], "to_m": [0, 10]}]}
    [(_, readings)] = run(scenario_with(["gps"], robots=robots, simulation=settings), 1)
    [(latitude, longitude, altitude)] = values(readings["gps"], "latitude", "longitude", "altitude")
    # At 40° a degree is 111,035 m northward and 85,394 m eastward.
    place = ((longitude + 86) * 85_394, (latitude - 40) * 111_035, altitude)
    assert place == pytest.approx((30, 20, 2), abs=2e-3)


def test_a_links_error_is_white_noise_plus_a_gauss_markov_bias():
    sensors = {"range": {"sigma": 0.1, "bias_sigma": 0.2, "bias_time_s": 1}}
    errors = []
    for truth, readings in run(scenario_with(["range"], count=200, sensors=sensors), 11):
        ranges, points = readings["range"], planar(truth.poses)
        lengths = np.abs(points[ranges.agent - 1] - points[ranges.peer - 1])
        errors.append(dict(zip(pairs(ranges), ranges.values["range"] - lengths)))
    lasting = [(error, errors[-1][p]) for p, error in errors[0].items() if p in errors[-1]]
    expected = [[0.05, 0.04 / math.e], [0.04 / math.e, 0.05]]
    assert np.cov(np.transpose(lasting)) == pytest.approx(np.array(expected), abs=0.003)


def test_odometry_has_a_frame_of_its_own():
    (first, before), *_, (last, after) = run(scenario_with(["odometry"]), 50)
    before, after = (values(readings["odometry"], "x", "y", "yaw") for readings in (before, after))
    rotation = first.poses[:, 3] - before[:, 2]
    travel = (planar(after) - planar(before)) * np.exp(1j * rotation)
    assert travel == pytest.approx(planar(last.poses) - planar(first.poses))
    assert wrap(after[:, 2] + rotation) == pytest.approx(last.poses[:, 3])
    assert np.abs(planar(before) - planar(first.poses)).mean() > 10 and wrap(rotation).std() > 1


def test_a_position_models_odometry_has_the_maps_axes():
    steps = run(scenario_with(["odometry", "twist"], model="position3d", simulation=CUBE), 2)
    (first, before), (last, after) = steps
    travel = last.poses[:, :3] - first.poses[:, :3]
    measured = values(after["odometry"], *"xyz") - values(before["odometry"], *"xyz")
    assert measured == pytest.approx(travel)
    assert values(after["twist"], "vx", "vy", "vz") == pytest.approx(travel / 0.1)


def test_a_twist_held_from_its_stamp_leads_to_the_next_pose():
    scenario = scenario_with(["twist"], simulation={"motion": "waypoints"})
    (first, _), (last, readings) = run(scenario, 2, dt=1.0)
    vx, vy, rate = values(readings["twist"], "vx", "vy", "yaw_rate").T
    yaws = first.poses[:, 3] + np.outer((np.arange(1000) + 0.5) / 1000, rate)
    travel = ((vx + 1j * vy) * np.exp(1j * yaws)).mean(axis=0)
    assert travel == pytest.approx(planar(last.poses) - planar(first.poses), abs=1e-6)
    assert readings["twist"].stamp == EPOCH + first.time and np.abs(rate).max() > 0.5


def test_odometry_drifts_with_time_distance_and_turn():
    drift = dict(zip(NO_DRIFT, (0.02, 0.03, 0.01, 0.02)))
    sensors = SimulatedSensors(scenario_with(["odometry"], count=8000, sensors={"odometry": drift}))
    ids, step = np.arange(1, 8001), np.array([2.0, 0.0, 0.0, 0.5])
    before, after = (
        values(
            sensors.read(Truth(ids, np.tile(k * step, (8000, 1)), 4.0 * k), 1)[0], "x", "y", "yaw"
        )
        for k in (0, 1)
    )
    travel = (planar(after) - planar(before)) * np.exp(-1j * before[:, 2])
    measured = np.column_stack([travel.real, travel.imag, wrap(after[:, 2] - before[:, 2])])
    position, yaw = 0.02**2 * 4 + 0.03**2 * 2, 0.01**2 * 4 + 0.02**2 * 0.5
    assert measured.mean(axis=0) == pytest.approx([2, 0, 0.5], abs=0.003)
    assert measured.var(axis=0) == pytest.approx([position, position, yaw], rel=0.06)


def test_free_and_static_robots_have_no_odometry():
    robots = [{"name": motion, "motion": motion} for motion in ("free", "odometry", "static")]
    [(_, readings)] = run(scenario_with(["odometry"], robots=robots), 1)
    assert readings["odometry"].agent.tolist() == [2]


def test_starts_are_declared_once_and_again_on_request():
    given = {"name": "r{id}", "ids": "1..3000", "start": "given", "start_sigma_m": 2}
    scenario = scenario_with(robots=[given, {"name": "cold"}], anchors=[{"name": "a"}])
    world, sensors = World(scenario), SimulatedSensors(scenario)
    assert [readings.kind for readings in sensors.read(world.step(1), 1)] == ["anchor", "start"]
    assert sensors.read(world.step(1), 2) == []
    sensors.declare_again()
    anchor, start = sensors.read(world.step(5), 7)
    errors = values(start, "x", "y", "yaw") - world.truth.poses[:3000, [0, 1, 3]]
    errors[:, 2] = wrap(errors[:, 2])
    assert np.sqrt(np.mean(errors**2, axis=0)) == pytest.approx([2, 2, 0.1], rel=0.05)
    assert np.array_equal(values(anchor, *"xyz"), scenario.places[-1:, :3])


@pytest.mark.parametrize(("robot", "x", "cause"), [(99, 0.0, "id 99"), (1, np.nan, "not finite")])
def test_a_wrong_truth_is_refused(robot, x, cause):
    with pytest.raises(LbekfError, match=cause):
        SimulatedSensors(scenario_with()).read(Truth(np.array([robot]), np.full((1, 4), x), 0), 1)


def test_each_robot_has_its_own_noise_and_a_link_that_of_its_worse_end():
    drift = {"sigma_m_per_root_s": 0.1}
    own = {"odometry": drift, "range": {"sigma": 0.3}, "position": {"sigma": 2}}
    robots = [{"name": "r{id}", "ids": "1..2"}, {"name": "noisy", "ids": 3, "sensors": own}]
    settings = {"speed_m_s": 0, "sensing_radius_m": 99}
    steps = run(scenario_with(["twist", "range", "position"], 3, settings, robots=robots), 300)[1:]

    def sigmas(kind, name):
        return np.std([readings[kind].values[name] for _, readings in steps], axis=0)

    assert sigmas("twist", "vx") == pytest.approx([0, 0, 0.1 / 0.1**0.5], rel=0.15)
    assert sigmas("position", "x") == pytest.approx([1e-5, 1e-5, 2], rel=0.15)
    assert steps[0][1]["position"].values["variance"] == pytest.approx([1e-10, 1e-10, 4])
    expected = [0.3 if 3 in pair else 1e-5 for pair in pairs(steps[0][1]["range"])]
    assert sigmas("range", "range") == pytest.approx(expected, rel=0.15)
