"""Steady errors, as the difference from the same run with exact sensors."""

import numpy as np
import pytest
from support.scenarios import run, scenario_with, values

from lbekf_ros.arrays import wrap
from lbekf_ros.simulation.miscalibration import TrueCalibration


def scenario(entries, kinds=(), faults=None, **sections):
    settings = {"sensing_radius_m": 99, "faults": {"miscalibration": entries, **(faults or {})}}
    return scenario_with(kinds, simulation=settings, anchors={"name": "a", "ids": 11}, **sections)


def with_and_without(entries, kind, names, steps, **sections):
    """The columns of both runs, (T, M, len(names)), and the true calibration."""
    both = [scenario(some, [kind], **sections) for some in (entries, [])]
    columns = ([values(r[kind], *names) for _, r in run(s, steps) if kind in r] for s in both)
    return *map(np.array, columns), TrueCalibration.of(both[0])


def test_values_are_drawn_from_the_seed_and_later_entries_win():
    entries = [
        {"turn_scale": [0.8, 1.3], "radio_offset_m": 0.1, "gps_delay_s": 0.2},
        {"robots": "r2", "turn_scale": -1},
    ]
    first, again, other = (TrueCalibration.of(scenario(entries), seed) for seed in (1, 1, 2))
    drawn = np.delete(first.turn_scale, [1, 10])
    assert 0.8 <= drawn.min() < drawn.max() <= 1.3 and first.turn_scale[[1, 10]].tolist() == [-1, 1]
    assert (first.turn_scale == again.turn_scale).all() and first.turn_scale[0] != other.turn_scale[
        0
    ]
    assert (first.radio_offset_m == 0.1).all() and (first.distance_scale == 1).all()
    assert first.delays == {"gps": 0.2}


def test_ranges_have_a_scale_an_offset_and_both_radios_offsets():
    entry = {"range_scale": 1.03, "range_offset_m": 0.5, "radio_offset_m": [-0.2, 0.2]}
    faulty, clean, true = with_and_without(entry, "range", ["range"], 1)
    links = run(scenario(entry, ["range"]), 1)[0][1]["range"]
    radios = true.radio_offset_m[links.agent - 1] + true.radio_offset_m[links.peer - 1]
    assert faulty.ravel() == pytest.approx(1.03 * clean.ravel() + 0.5 + radios, abs=1e-4)


def test_odometry_has_scales_and_a_gyro_bias():
    entry = {"distance_scale": [0.9, 1.1], "turn_scale": [-1.3, 1.3], "gyro_bias_rad_s": [0, 0.1]}
    faulty, clean, true = with_and_without(entry, "twist", ["vx", "vy", "yaw_rate"], 20)
    assert faulty[..., 0] == pytest.approx(true.distance_scale[:10] * clean[..., 0], abs=2e-3)
    assert faulty[..., 1] == pytest.approx(0, abs=1e-9)
    turns = true.turn_scale[:10] * clean[..., 2] + true.gyro_bias_rad_s[:10]
    assert faulty[..., 2] == pytest.approx(turns)


def test_compasses_have_offsets():
    faulty, clean, true = with_and_without({"compass_offset_rad": [-3, 3]}, "heading", ["yaw"], 2)
    assert wrap(faulty - clean)[1, :, 0] == pytest.approx(true.compass_offset_rad[:10])


@pytest.mark.parametrize(
    ("kind", "column", "tolerance"),
    [
        ("position", "x", 1e-4),
        ("gps", "latitude", 1e-9),
        ("heading", "yaw", 1e-4),
        ("odometry", "x", 1e-9),
        ("odometry", "yaw", 1e-9),
    ],
)
def test_a_late_reading_describes_an_earlier_moment(kind, column, tolerance):
    faulty, clean, _ = with_and_without({f"{kind}_delay_s": 0.23}, kind, [column], 60)
    expected = clean[1:-2] + 0.3 * wrap(clean[:-3] - clean[1:-2])
    assert np.abs(wrap(faulty[3:] - expected)).max() < tolerance
    assert np.abs(wrap(faulty[:3] - clean[0])).max() < tolerance


def test_late_ranges_describe_an_earlier_moment():
    faulty, clean, _ = with_and_without({"range_delay_s": 0.2}, "range", ["range"], 5, count=3)
    assert faulty[2:] == pytest.approx(clean[:-2], abs=1e-4)


def test_a_late_sensor_knows_nothing_from_before_its_robot_joined():
    robots = [{"name": "first"}, {"name": "second", "optional": True}]
    entry = {"position_delay_s": 0.25, "odometry_delay_s": 0.25}
    churn = {"churn": {"every_s": 0.5}}
    steps = run(scenario(entry, ["position", "twist"], churn, robots=robots), 15)
    for truth, readings in steps:
        assert np.linalg.norm(values(readings["position"], "x", "y") - truth.poses[:, :2]) < 0.26
    assert max(abs(r["twist"].values["vx"][0]) for _, r in steps if "twist" in r) < 1.01


def test_the_calibration_section_is_only_the_estimators_belief():
    believed = {"range_offset_m": {"value": 1}, "range_scale": {"value": 2}}
    runs = (run(scenario([], ["range"], calibration=c), 1)[0][1] for c in (believed, {}))
    assert np.array_equal(*(readings["range"].values["range"] for readings in runs))
