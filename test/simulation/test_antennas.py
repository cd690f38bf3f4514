"""Several antennas on a robot, their shadows and their tilt, against geometry written out here."""

import itertools
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.scenarios import EXACT, pairs, run, scenario_with, values

from lbekf_ros.offline.scoring.simulated_run import SimulatedRun
from lbekf_ros.simulation.miscalibration import TrueCalibration
from lbekf_ros.simulation.sensor_suite import SimulatedSensors
from lbekf_ros.simulation.world import Truth

ROBOTS = [{"name": "r{id}", "ids": "1..3", "antenna_m": [0.1, 0, 0.2], "range_offset_m": 0.05}]
ANCHORS = [{"name": "a", "ids": 4, "position": [3, 4, 2]}]
RADIOS = [  # not in the order of their robots, and r3 has none
    {"id": 21, "on": "r2", "antenna_m": [0.3, 0.1, 0]},
    {"id": 11, "on": "r1", "antenna_m": [0.3, 0, 0.1], "range_offset_m": -0.2},
    {"id": 41, "on": "a", "antenna_m": [0, 0.5, 0]},
    {"id": 12, "on": "r1", "antenna_m": [-0.2, 0.3, 0]},
    {"id": 22, "on": "r2"},
    {"id": 13, "on": "r1", "antenna_m": [-0.2, -0.3, 0.4]},
    {"id": 42, "on": "a", "antenna_m": [0, -0.5, 0]},
]
OWNER = {11: 1, 12: 1, 13: 1, 21: 2, 22: 2, 3: 3, 41: 4, 42: 4}
ARM = {3: [0.1, 0, 0.2]} | {r["id"]: r.get("antenna_m", [0.1, 0, 0.2]) for r in RADIOS}
OFFSET = dict.fromkeys(OWNER, 0.05) | {11: -0.2, 41: 0, 42: 0}
LINKS = [(a, b) for a, b in itertools.permutations(OWNER, 2) if OWNER[a] < OWNER[b]]


def fleet(kinds=("range",), model="pose2d", radios=RADIOS, sensors=EXACT, **settings):
    settings = {"size_m": [8] * int(model[-2])} | settings
    sections = {"robots": ROBOTS, "anchors": ANCHORS, "radios": radios, "sensors": sensors}
    return scenario_with(kinds, model=model, simulation=settings, **sections)


def distances(truth, tilts=((0, 0),) * 3):
    bodies, tilts = [*truth.poses, np.array([3, 4, 2, 0])], [*tilts, (0, 0)]
    places = {}
    for radio, owner in OWNER.items():
        turn = Rotation.from_euler("xyz", [*tilts[owner - 1], bodies[owner - 1][3]])
        places[radio] = bodies[owner - 1][:3] + turn.apply(ARM[radio])
    return {(a, b): math.dist(places[a], places[b]) for a, b in LINKS}


def ranges(readings):
    """By pair of radios, without their declared offsets."""
    found = zip(pairs(readings["range"]), readings["range"].values["range"])
    return {(a, b): length - OFFSET[a] - OFFSET[b] for (a, b), length in found}


@pytest.mark.parametrize("model", ["position2d", "position3d", "pose2d", "pose3d"])
def test_every_pair_of_radios_is_ranged_once_between_its_antennas(model):
    truth, readings = run(fleet(model=model), 5)[-1]
    assert sorted(pairs(readings["range"])) == sorted(LINKS)
    assert ranges(readings) == pytest.approx(distances(truth), abs=1e-4)


def test_signals_go_by_radio_and_bearings_by_robot():
    [(truth, readings)] = run(fleet(["signal", "bearing"]), 1)
    powers = dict(zip(pairs(readings["signal"]), readings["signal"].values["power"]))
    expected = {link: -40 - 20 * math.log10(d) for link, d in distances(truth).items()}
    assert powers == pytest.approx(expected, abs=1e-4)
    assert set(readings["bearing"].peer) == {1, 2, 3, 4}


def test_only_the_radios_of_robots_in_reach_are_ranged():
    layout = {"r1": [0, 8], "r2": [8, 0], "r3": [8, 1]}
    [(_, readings)] = run(fleet(layout=layout, speed_m_s=0, sensing_radius_m=2), 1)
    assert sorted(pairs(readings["range"])) == [(21, 3), (22, 3)]


def test_each_pair_of_radios_has_a_slow_error_of_its_own():
    sensors = {"range": {"sigma": 1e-5, "bias_sigma": 0.2, "bias_time_s": 1e6}}
    first, last = (
        np.array([ranges(readings)[link] - distances(truth)[link] for link in LINKS])
        for truth, readings in run(fleet(sensors=sensors), 2)
    )
    assert first == pytest.approx(last, abs=1e-3) and len(np.unique(first.round(4))) == len(LINKS)


def test_faults_name_robots_and_reach_all_their_radios():
    faults = {
        "biased_links": {"between": ["r2", "r1"], "bias_m": 1},
        "miscalibration": {"robots": "r1", "radio_offset_m": [0.1, 0.3]},
    }
    scenario = fleet(faults=faults)
    drawn = TrueCalibration.of(scenario).radio_offset_m
    offset = {radio: drawn[scenario.fleet.roster.devices.find(radio)] for radio in OWNER}
    assert {radio for radio in OWNER if offset[radio]} == {11, 12, 13}
    assert len(set(offset.values())) == 4
    [(truth, readings)] = run(scenario, 1)
    expected = {
        (a, b): length + offset[a] + offset[b] + (OWNER[b] == 2)
        for (a, b), length in distances(truth).items()
    }
    assert ranges(readings) == pytest.approx(expected, abs=1e-4)


def test_ids_that_are_text_reach_the_localizer_through_a_late_network():
    radios = [{"id": "DW0C3A", "on": "r1"}, {"id": "0x1A", "on": "r1"}]
    scenario = fleet(radios=radios, faults={"delivery": {"late_share": 0.5, "delay_s": 0.1}})
    heard = {agent for _, readings in run(scenario, 3) for agent in readings["range"].agent}
    assert heard == {"DW0C3A", 26, 2, 3}
    simulated = SimulatedRun(scenario)
    list(simulated.run(0.5))
    health = simulated.localizer.health()
    assert health.received["range"] > 30 and not health.refused.get("unknown id")


@pytest.mark.parametrize(
    ("yaws", "excess"),
    [
        ((0, 180), 0),
        ((90, 90), 0),
        ((120, 180), 0.1),
        ((-135, 180), 0.2),
        ((180, 180), 0.4),
        ((0, 0), 0.4),
        ((180, 0), 0.8),
    ],
)
def test_a_body_lengthens_the_ranges_of_the_antenna_on_its_far_side(yaws, excess):
    """Each has its antenna in front, and the second robot is far east of the first."""
    robots = {"name": "r{id}", "ids": "1..2", "antenna_m": [0.3, 0, 0.5]}
    truth = Truth(
        np.array([1, 2]), np.column_stack([[0, 900], [0, 0], [0, 0], np.radians(yaws)]), 0
    )
    sensors = {"range": {"sigma": 0.1, "bias_sigma": 0.1}}  # The noise stays as it was.
    clear, shadowed = (
        SimulatedSensors(scenario_with(["range"], robots=robots, sensors=sensors, simulation=some))
        .read(truth, 1)[0]
        .values["range"]
        for some in ({"sensing_radius_m": 1000, "shadow_m": most} for most in (0, 0.4))
    )
    assert shadowed - clear == pytest.approx([excess], abs=1e-3)


def test_anchors_and_antennas_above_the_centre_are_not_shadowed():
    radios = [{"id": 10 + k, "on": f"r{k}", "antenna_m": [0, 0, k]} for k in (1, 2, 3)]
    radios += [radio for radio in RADIOS if radio["on"] == "a"]
    clear, shadowed = (
        run(fleet(model="pose3d", radios=radios, shadow_m=most), 1)[0][1]["range"].values["range"]
        for most in (0, 0.4)
    )
    assert len(clear) == 9 and np.array_equal(clear, shadowed)


def swaying(steps, seed=0, **settings):
    """Each step's truth and readings, and the tilts that odometry reports, (steps, 3, 2)."""
    sway = {"angle_rad": 0.4, "period_s": 2}
    found = run(fleet(["range", "odometry"], "pose3d", sway=sway, **settings), steps, seed=seed)
    return found, np.array([values(some["odometry"], "roll", "pitch") for _, some in found])


def test_antennas_tilt_by_the_angles_that_odometry_reports():
    steps, tilts = swaying(5)
    for (truth, readings), tilt in zip(steps, tilts):
        assert ranges(readings) == pytest.approx(distances(truth, tilt), abs=1e-4)
        assert ranges(readings) != pytest.approx(distances(truth), abs=0.02)


def test_sway_is_smooth_reaches_its_angle_and_follows_the_seed():
    tilts = swaying(25)[1]
    assert np.abs(tilts).max(axis=0) == pytest.approx(np.full((3, 2), 0.4), abs=0.01)
    fastest = np.abs(np.diff(tilts, axis=0)).max(axis=0) / 0.1
    periods = 2 * math.pi * 0.4 / fastest
    assert periods.min() > 1.5 and periods.max() < 2.55 and len(np.unique(periods)) == 6
    assert np.array_equal(swaying(1)[1], tilts[:1]) and (swaying(1, seed=1)[1] != tilts[:1]).all()


def test_late_readings_have_the_tilt_of_their_own_moment():
    late = {"miscalibration": {"range_delay_s": 0.2, "odometry_delay_s": 0.3}}
    (steps, tilts), (late_steps, late_tilts) = swaying(6), swaying(6, faults=late)
    assert late_tilts[5] == pytest.approx(tilts[2])
    assert ranges(late_steps[5][1]) == pytest.approx(ranges(steps[3][1]), abs=1e-4)


def test_the_gps_antenna_tilts_too_unless_its_robot_is_static():
    robot = {"start": [30, 20, 0, 1], "gps_antenna_m": [0, 0, 2]}
    robots = [robot | {"name": motion, "motion": motion} for motion in ("odometry", "static")]
    settings = {"size_m": [40, 40, 5], "speed_m_s": 0, "sway": {"angle_rad": 0.4}}
    [(_, readings)] = run(
        scenario_with(["gps", "odometry"], model="pose3d", robots=robots, simulation=settings), 1
    )
    [(roll, pitch)] = values(readings["odometry"], "roll", "pitch")
    heights = [2 * math.cos(roll) * math.cos(pitch), 2]
    assert readings["gps"].values["altitude"] == pytest.approx(heights, abs=1e-3)
    assert heights[0] < 1.99
