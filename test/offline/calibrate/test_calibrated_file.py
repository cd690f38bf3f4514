"""Learned values written into fleet files of every style."""

from dataclasses import replace

import pytest
from support.learned_values import GYRO, OFFSET, TURN

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import parse_fleet
from lbekf_ros.offline.calibrate.calibrated_file import calibrated_text
from lbekf_ros.offline.calibrate.fleet_text import FleetText
from lbekf_ros.offline.calibrate.surveyed_file import Place, with_places

ROBOTS = 'robots: {name: "rover{id}", ids: 1..3}'
NOISE = {"range": {"sigma": 0.25, "bias_sigma": 0.125}}


def written(text, learned=(OFFSET, TURN, GYRO), noise=NOISE, remarks=("from a log",)):
    return calibrated_text(FleetText(text, "fleet.yaml"), learned, noise, remarks)


def test_the_rest_of_the_file_stays_as_it_was_written():
    before = f"""\
# Größe: 🤖
{ROBOTS}   # ours
Sensors:
  RANGE:
    Sigma: 1e-1  # from the data sheet
  # outdoors
  gps: {{sigma: 2.0}}

Calibration:  # by tape
  range_offset_m: {{value: 0.4}}  # a guess
  Range_Scale: {{value: 1.010, sigma: 0}}  # certified
  each:
    - {{of: rover1, turn_scale: {{value: 1.2}}}}
    - {{of: 1..2, turn_scale: {{sigma: 0.5}}}}

# Faster than usual.
rate_hz: 020
"""
    assert (
        written(before)
        == f"""\
# Größe: 🤖
{ROBOTS}   # ours
Sensors:
  RANGE:
    Sigma: 0.25  # from the data sheet
    bias_sigma: 0.125
  # outdoors
  gps: {{sigma: 2.0}}

Calibration:
  # by tape
  # a guess
  # calibrate: from a log
  Range_Scale: {{value: 1.010, sigma: 0}}  # certified
  range_offset_m: {{value: 0.51, sigma: 0.02}}
  each:
    - of: 1..2
      turn_scale: {{sigma: 0.5}}
    - of: rover1
      turn_scale: {{value: 1.3, sigma: 0.004}}
      gyro_bias_rad_s: {{value: 4e-05, sigma: 0.0027}}  # the log could not determine this

# Faster than usual.
rate_hz: 020
"""
    )


@pytest.mark.parametrize(
    "text",
    [
        "ROBOTS",
        "---\nROBOTS\n...",
        "%YAML 1.1\n---\nROBOTS\n# the end\n---",
        "  ROBOTS\n  sensors:\n    gps:\n      sigma: 2",
        "{ROBOTS}",
        "{ROBOTS,  # a comment\n}",
        "{ROBOTS, sensors: , calibration: }",
        "{ROBOTS, sensors: {range: {max_m: }}, calibration: {each: }, rate_hz: 5}",
        '{"robots": [{"name": "rover1"}], "sensors": {"range":{"sigma":0.1}}, "calibration":{}}',
        "sensors:\ncalibration:\nROBOTS",
        "sensors: ~\ncalibration: null  # none yet\nROBOTS",
        "ROBOTS\nsensors: {}\ncalibration: {range_scale: {value: 1.1}}",
        "ROBOTS\nsensors:\n  range:\n    sigma:\n  gps: {}",
        "ROBOTS\nsensors:\n  range: &n\n    sigma: 0.1\n  position: *n",
        "ROBOTS\nsensors:\n  position: &n {sigma: 0.1}\n  range: *n",
        "ROBOTS\nsensors:\n  position: &n {SIGMA: 0.1}\n  range: {<<: *n, max_m: 9}",
        "ROBOTS\nsensors: {range: {sigma: &s 0.1}}\nrate_hz: *s",
        "ROBOTS\nrate_hz: &s 2\nsensors: {range: {sigma: *s}}\ntiming: {window_s: *s}",
        "ROBOTS\ncalibration: {range_offset_m: {value: &v 2}}\nrate_hz: *v",
        "ROBOTS\ncalibration:\n  each:\n  - &e {of: 1, turn_scale: {value: 2}}\n  - {<<: *e}",
        "ROBOTS\ncalibration:\n  each:\n    of: [rover1, rover2]\n    turn_scale:\n      value: 2",
        "ROBOTS\n<<: {sensors: {range: {max_m: 9}}, calibration: {}}",
        "ROBOTS\ncheckpoint:\n  path: |\n    state # 1",
        "ROBOTS\nrate_hz:\t5",
    ],
)
def test_any_style_takes_the_values_and_takes_them_again(text):
    text = text.replace("ROBOTS", ROBOTS) + "\n"
    once = written(text)
    before, after = parse_fleet(text), parse_fleet(once)
    noise = NOISE["range"] | {"unknown_bias_sigma": NOISE["range"]["bias_sigma"]}
    assert after.sensors == replace(before.sensors, range=replace(before.sensors.range, **noise))
    assert replace(after, sensors=before.sensors, calibration=before.calibration) == before
    assert after.calibration.range_offset_m == (0.51, 0.02)
    assert after.calibration.range_scale == before.calibration.range_scale
    own = after.calibration.each[-1]
    assert (own.of, own.turn_scale) == (("rover1",), (1.3, 0.004))
    assert once.count("could not determine") == 1 and written(once) == once


@pytest.mark.parametrize("name", ["null", "a: b, #c", "010", "Käfer 1", '"[x]'])
def test_odd_names_stay_text(name):
    text = written(f"robots: {{name: '{name}'}}\n", [replace(TURN, of=name)], {}, ["a\nb: \0"])
    assert parse_fleet(text).calibration.each[0].of == (name,)


def test_a_second_log_keeps_what_it_says_nothing_of():
    first = written(ROBOTS + "\n")
    second = written(first, [replace(TURN, value=1.25)], {})
    assert "1.3," not in second and "1.25," in second
    assert set(first.splitlines()) - set(second.splitlines()) == {
        "      turn_scale: {value: 1.3, sigma: 0.004}"
    }


@pytest.mark.parametrize("text", [ROBOTS, f"{{{ROBOTS}}}"])
def test_nothing_learned_changes_nothing(text):
    assert parse_fleet(written(text + "\n", [], {})) == parse_fleet(text)


def test_a_file_that_would_not_parse_is_refused():
    with pytest.raises(LbekfError, match=r"would not be valid.*sigma"):
        written(ROBOTS + "\n", noise={"range": {"sigma": 1e6}})


def test_each_robot_keeps_its_own_sensors_beside_an_imus_values():
    own = "  - {name: kite, motion: inertial, sensors: {imu: {rate_unit: deg/s}, tdoa: {sigma: 1}}}"
    bias = replace(GYRO, quantity="accelerometer_bias_z_m_s2", of="kite", value=0.25)
    noise = {"imu": {"sigma_m_s_per_root_s": 0.5}, "tdoa": {"sigma": 0.25, "bias_sigma": 0.125}}
    text = written(f"robots:\n{own}\n  - {{name: rover1}}\n", [bias], noise)
    kite, rover, _ = (fleet := parse_fleet(text)).own_sensors
    assert own in text and fleet.calibration.each[0].accelerometer_bias_z_m_s2.value == 0.25
    assert (kite.imu.rate_unit, kite.imu.sigma_m_s_per_root_s) == ("deg/s", 0.5)
    assert (kite.tdoa.sigma, rover.tdoa.sigma, rover.tdoa.bias_sigma) == (1, 0.25, 0.125)


def test_a_group_that_is_split_by_its_places_keeps_its_sensors():
    text = "robots: {name: 'n{id}', ids: 1..2, motion: static, sensors: {range: {sigma: 0.5}}}\n"
    placed = with_places(FleetText(text, "fleet.yaml"), {"n2": Place((1.0, 2.0), 0.1)}, None)
    assert parse_fleet(placed.text).declared(lambda own: own.range.sigma).tolist() == [0.5, 0.5]
