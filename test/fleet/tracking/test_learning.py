"""Each kind of faulty sensor, in the simulator, from a cold start with default settings."""

import re
from functools import cache

import numpy as np
import pytest
import yaml
from support.localizer_rig import DATUM, Rig, simulated_run

from lbekf_ros import Status, parse_fleet
from lbekf_ros.fleet.check.description import learning
from lbekf_ros.offline.scoring.metrics import nees, rmse
from lbekf_ros.offline.scoring.simulated_run import SimulatedRun
from lbekf_ros.simulation.scenario import scenario_of

HALL = {"a1": [0, 0, 2], "a2": [20, 0, 2], "a3": [20, 14, 2], "a4": [0, 14, 2]}
SENSORS = {
    "rtk": {"gps": {"sigma": 0.02, "bias_sigma": 0.02}},
    "gyro": {"odometry": {"sigma_rad_per_root_s": 0.003, "sigma_rad_per_root_rad": 0.003}},
}
SPELL = "robots: r1, start_s: 15, end_s: 25"


class Run:
    """Three robots for 40 s, scored after 10. The `hall` has four anchors; the others have GPS."""

    def __init__(self, site, faults, seed=11, **sections):
        kinds = (
            ["odometry", "range"] + ["gps"] * (site != "hall") + ["heading"] * (site == "compass")
        )
        simulation = {
            "size_m": [20, 14],
            "motion": "waypoints",
            "sensing_radius_m": 30,
            "speed_m_s": 0.7,
        }
        document = {
            "rate_hz": 5,
            "datum": DATUM,
            "robots": {"name": "r{id}", "ids": "1" if "alone" in site else "1..3"},
            "anchors": [{"name": k, "position": at} for k, at in HALL.items() if site == "hall"],
            "inputs": [{"kind": kind, "topic": kind} for kind in kinds],
            "sensors": {k: v for word in site.split() for k, v in SENSORS.get(word, {}).items()},
            "simulation": simulation | {"faults": yaml.safe_load(f"{{{faults}}}")},
        }
        run = SimulatedRun(scenario_of(parse_fleet(yaml.safe_dump(document | sections))), seed)
        self.steps = list(run.run(40))[50:]
        self.health, self.said = run.localizer.health(), " | ".join(run.localizer.notices())
        self.errors = np.concatenate([step.errors for step in self.steps])
        self.nees = nees(self.errors, np.concatenate([step.covariances for step in self.steps]))
        self.tracking = len(self.errors) / sum(len(step.truth.ids) for step in self.steps)

    def assert_honest(self, limit_m):
        wrong = (self.nees > 25) & (np.linalg.norm(self.errors, axis=1) > 0.5)
        assert self.tracking > 0.9 and rmse(self.errors) < limit_m
        assert np.mean(self.nees < 5.99) > 0.85 and wrong.mean() <= 0.005

    def value(self, quantity, of=""):
        return next(v for v in self.health.calibration if (v.quantity, v.of) == (quantity, of))


@cache
def clean():
    return Run("hall", "")


def test_sound_sensors_are_not_blamed_and_learning_costs_little():
    clean().assert_honest(1.3 * rmse(Run("hall", "", filter={"learn": False}).errors))
    assert clean().said == "" and clean().health.warnings == [] and clean().health.noise == {}


@pytest.mark.parametrize(
    ("site", "quantity", "of", "true", "words"),
    [
        ("hall", "range_offset_m", "", 0.5, r"all ranges read 0\.[45]\d m long"),
        ("hall", "range_scale", "", 1.05, r"all ranges read [45]\.\d% long"),
        ("hall", "radio_offset_m", "r2", 0.6, r"r2: its radio reads 0\.[4-6]\d m longer"),
        ("hall", "distance_scale", "r1", 1.12, r"r1: odometry drives 1\d% too far"),
        ("hall", "turn_scale", "r2", 1.3, r"r2: odometry turns [23]\d% too far"),
        ("hall", "turn_scale", "r1", -1, "r1: odometry turns the wrong way"),
        ("hall", "odometry_delay_s", "r1", 0.3, r"r1: odometry is stamped 0\.[23]\d s late"),
        ("rtk gyro", "gyro_bias_rad_s", "r1", 0.008, "r1: odometry's yaw creeps left"),
        ("rtk", "gps_delay_s", "", 0.2, r"GPS fixes are stamped 0\.[12]\d s late"),
        (
            "compass",
            "compass_offset_rad",
            "r1",
            -1.57,
            r"r1: its compass reads [89]\d° too far right",
        ),
    ],
)
def test_a_calibration_error_is_learned_and_named(site, quantity, of, true, words):
    run = Run(site, f"miscalibration: {{{quantity}: {true}, robots: [{of}]}}")
    run.assert_honest(2.5 if site == "compass" else 2 * rmse(clean().errors))
    learned = run.value(quantity, of)
    assert abs(learned.value - true) < 3.5 * learned.sigma
    assert re.search(words, run.said + " | ".join(run.health.findings))


@pytest.mark.parametrize(
    ("site", "faults", "limit_m", "words"),
    [
        ("hall", f"slipping: {{{SPELL}}}", 0.15, "r1: .* wheels slipping"),
        ("rtk alone", f"slipping: {{{SPELL}}}", 0.15, "r1: .* wheels slipping"),
        ("rtk", f"slipping: {{{SPELL}}}", 0.15, "r1: .* wheels slipping"),
        ("hall", f"frozen_odometry: {{{SPELL}}}", 0.15, "r1: .* being carried"),
        ("hall", "odometry_jumps: {robots: r1, at_s: 20, by_m: 1.5}", 0.15, "^$"),
        ("rtk alone", f"frozen_fixes: {{{SPELL}}}", 0.3, "r1: its receiver repeats one fix"),
        ("rtk", "degraded_fixes: {robots: 1..3, sigma_m: 0.4, start_s: 15, end_s: 30}", 0.3, "^$"),
        ("rtk", f"degraded_fixes: {{{SPELL}, sigma_m: 2, reported: no}}", 0.1, "r1: its fixes"),
        ("gps alone", f"degraded_fixes: {{{SPELL}, sigma_m: 10, reported: no}}", 10, "^$"),
        ("hall", "noisy: {kind: range, factor: 5}", 0.35, r"ranges have noise of 0\.[45]"),
        ("hall", "noisy: {kind: odometry, factor: 4}", 0.25, "^$"),
        ("hall", "biased_links: {between: [r1, a1], bias_m: 0.6, start_s: 15}", 0.1, "^$"),
        (
            "hall",
            "moved_anchors: {anchor: a3, to_m: [18.5, 13], start_s: 15}",
            0.12,
            "a3: it stands",
        ),
    ],
)
def test_the_truth_stays_inside_the_ellipse_and_the_right_sensor_is_blamed(
    site, faults, limit_m, words
):
    run = Run(site, faults)
    run.assert_honest(limit_m)
    said = run.said + " | ".join(run.health.findings)
    assert re.search(words, said) and not re.search("r[23]:|a[124]", said)


def test_noisy_odometry_is_told_from_noisy_ranges():
    assert list(Run("hall", "noisy: {kind: odometry, factor: 4}").health.noise) == ["odometry"]


def test_swapped_anchors_are_ambiguous_and_named():
    run = Run("hall", "moved_anchors: [{anchor: a3, to_m: [0, 14]}, {anchor: a4, to_m: [20, 14]}]")
    assert run.tracking == 0 and list(run.health.ambiguous) == ["r1", "r2", "r3"]
    assert re.search(r"a\d(, a\d)* disagrees? with .*: check the anchors' positions", run.said)


def test_a_declared_value_is_used_and_a_sigma_of_zero_fixes_it():
    fixed = {"turn_scale": {"value": 1.3, "sigma": 0}, "range_offset_m": {"value": 0.5, "sigma": 0}}
    other = {"of": "r3", "turn_scale": {"value": 1, "sigma": 0.2}}
    errors = "miscalibration: {turn_scale: 1.3, range_offset_m: 0.5}"
    run = Run("hall", errors, calibration=fixed | {"each": other})
    run.assert_honest(1.3 * rmse(clean().errors))
    assert [(v.quantity, v.of) for v in run.health.calibration if v.quantity in fixed] == [
        ("turn_scale", "r3")
    ]
    assert [text[:18] for text in run.health.findings] == ["r3: odometry turns"]


def test_with_learning_off_the_declared_calibration_holds_and_nothing_is_learned():
    values = {"range_scale": 1.04, "distance_scale": 1.1, "odometry_delay_s": 0.3}
    declared = {key: {"value": value} for key, value in values.items()}
    run = Run("hall", f"miscalibration: {values}", calibration=declared, filter={"learn": False})
    run.assert_honest(1.3 * rmse(clean().errors))
    assert run.health.calibration == [] and run.health.noise == {}


def test_standing_still_does_not_teach_that_odometry_has_no_scale():
    rig, random, pose = Rig(), np.random.default_rng(0), np.zeros(3)
    for _ in rig.steps(600):
        pose += random.normal(0, 0.01 * np.sqrt(0.1), 3)
        rig.odometry(*pose)
        rig.ranges([10, 10])
    scales = [v.value for v in rig.localizer.calibration() if v.quantity.endswith("_scale")]
    assert scales == pytest.approx([1] * len(scales), abs=0.01)


def test_a_compass_that_is_mended_is_learned_again():
    rig = Rig(robots=[{"name": "a"}])
    for t in rig.steps(700):
        x, y = 4 * np.sin(t / 4), 4 - 4 * np.cos(t / 4)
        rig.odometry(x, y, t / 4)
        rig.ranges([10 + x, 10 + y])
        rig.send("heading", yaw=t / 4 + np.pi / 2 * (t < 20))
        if t in (19.9, 25):
            assert re.search("a: its (compass|heading)", rig.localizer.health().findings[0])
            assert np.abs(rig.pose()[:2] - [10 + x, 10 + y]).max() < 0.2
    assert rig.localizer.health().warnings == []


def test_ranges_between_robots_do_not_seem_to_tell_their_own_scale():
    robots = [{"name": "r{id}", "ids": "1..12"}]
    run = simulated_run(
        robots=robots, sensors={}, simulation={"size_m": [40, 40], "sensing_radius_m": 30}
    )
    steps = list(run.run(8))
    scale = next(one for one in run.localizer.calibration() if one.quantity == "range_scale")
    assert (
        abs(scale.value - 1) < 3 * scale.sigma
        and (steps[-1].estimates.status == Status.TRACKING).all()
    )


@pytest.mark.parametrize(
    ("text", "learned", "left"),
    [
        ("robots: {name: 'r{id}', ids: 1..10}", "its delay", "$^"),
        ("robots: {name: 'r{id}', ids: 1..100}", "its turn scale", "its delay"),
        ("robots: {name: 'r{id}', ids: 1..1000}", "the ranges' scale", "each radio's offset"),
        ("{robots: {name: a}, sensors: {range: {sigma: 3}}}", "its delay", "the ranges' scale"),
    ],
)
def test_a_fleet_says_what_it_can_afford_to_learn(text, learned, left):
    kept, _, dropped = learning(parse_fleet(text)).partition(";")
    assert learned in kept and (re.search(left, dropped) or not dropped)


def test_robots_that_leave_make_room_for_others_and_keep_their_values():
    robots = [
        {"name": "r{id}", "ids": "1..5", "start": "given"},
        {"name": "r{id}", "ids": "6..9", "optional": True},
    ]
    faults = {"churn": {"every_s": 2, "robots": "5..9"}, "miscalibration": {"range_offset_m": 0.4}}
    run = simulated_run(
        faults,
        robots=robots,
        timing={"leave_after_s": 1, "stale_after_s": 0.5},
        filter={"max_parameters": 40},
    )
    list(run.run(9))
    radios = {one.of for one in run.localizer.calibration() if one.quantity == "radio_offset_m"}
    assert radios == {f"r{number}" for number in range(1, 10)}


def test_a_distance_scale_can_change_sign():
    reversed_ = {"miscalibration": {"robots": "r5", "distance_scale": -1}}
    run = simulated_run(reversed_, count=6, model="position2d", rate_hz=5)
    list(run.run(50))
    learned = {(value.quantity, value.of): value.value for value in run.localizer.calibration()}
    assert learned["distance_scale", "r5"] == pytest.approx(-1, abs=0.4)
