"""What `lbekf check` promises each set-up."""

import re

import pytest

from lbekf_ros import LbekfError, parse_fleet
from lbekf_ros.fleet.check.description import describe

PAIR = "robots: {name: 'r{id}', ids: 1..2}\n"
TAGS = "robots: {name: 'r{id}', ids: 1..2, motion: free}\n"
LEVEL = """model: pose3d
anchors:
  - {name: a, position: [0, 0, 3]}
  - {name: b, position: [9, 0, 3]}
  - {name: c, position: [0, 9, 3]}
"""
WALL = LEVEL.replace("[0, 9, 3]", "[0, 0, 0]")
DRONES = TAGS.replace("free", "inertial")
IMU, TDOA = "inputs: {kind: imu, topic: '/{robot}/imu'}\n", "inputs: {kind: tdoa, topic: d}\n"
ARRAY = (
    "radios: [{id: f, on: r1, antenna_m: [0.3, 0, 0]}, {id: g, on: r1, antenna_m: [-0.3, 0, 0]}]\n"
)
ROUGH = "{{name: a{0}, position: [{0}, 9], position_sigma_m: 2}}"


def corners(count):
    places = (f"{{name: a{k}, position: [{k % 2 * 9}, {k // 2 * 9}]}}" for k in range(count))
    return f"anchors: [{', '.join(places)}]\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PAIR, "frame: the odom frame of the first robot that moves"),
        (PAIR + "frame: {reference: r2}", "frame: the odom frame of r2"),
        (PAIR + "frame: {own: false}", "no robot gets a pose until"),
        ("robots: {name: r}", "a lone one"),
        (TAGS, "no robot gets a pose: a frame needs odometry"),
        (TAGS + ARRAY, "frame: where the first.*heading: r1: from several.*heading: r2: none"),
        (TAGS + ARRAY.replace("0.3", "0.08"), "heading: r1, r2: none"),
        (TAGS + ARRAY.replace("0.3", "30"), "is antenna_m in metres"),
        (PAIR + LEVEL, "r1, r2: the anchors lie in one plane, so the ellipsoid holds both"),
        (PAIR + LEVEL, "Give robots that stay on the ground their `height_m`"),
        (PAIR + "inputs: {kind: pose, topic: p}", "observability"),
        (PAIR + WALL, "r1, r2: the anchors lie in one plane, so `ambiguous`"),
        (DRONES + IMU, "motion: r1, r2: velocity, attitude.*heading: r1, r2: unknown until"),
        (DRONES, "offset, each IMU's biases, scale and delay, each link's"),
        (DRONES + TDOA, "warning: no imu input for r1, r2"),
        (PAIR + IMU, "warning: the imu input of r1, r2 is not used"),
        (TAGS + IMU.replace("{robot}", "fleet"), "warning: the imu input of r1, r2 is not used"),
        (TAGS + "filter: {max_velocities: 2}", "motion: r1, r2: velocity"),
        (DRONES + "filter: {max_velocities: 1}", "2 robots are free or inertial.*no IMU is used"),
        (TAGS + TDOA + corners(3), "r1, r2: differences need 4 anchors.*with 3"),
        (TAGS + TDOA + corners(4), "tdoa: r1, r2: precise among the anchors"),
        (PAIR + LEVEL + "inputs: {kind: height, topic: h}", "heights or starts tell"),
        (PAIR + LEVEL + "site: {ceiling_m: 3.5}", "1.5 m or more below them"),
        (PAIR + f"anchors: [{ROUGH.format(1)}]", "one rough anchor"),
        (
            PAIR + f"anchors: [{ROUGH.format(1)}, {ROUGH.format(8)}]",
            "frame: the map.*survey: a1, a8",
        ),
        (PAIR + "model: pose3d\nanchors: {name: a, position: unknown}", "a: need height_m"),
    ],
)
def test_each_set_up_is_told_what_it_will_get(text, words):
    assert re.search(words, " ".join(describe(parse_fleet(text))))


@pytest.mark.parametrize(
    ("count", "method", "advised"),
    [(4000, "banded", True), (4000, "regions", False), (400, "banded", False)],
)
def test_regions_are_advised_where_they_help(count, method, advised):
    text = f"robots: {{name: 'r{{id}}', ids: 1..{count}}}\nfilter: {{method: {method}}}"
    assert any("method: regions" in line for line in describe(parse_fleet(text))) == advised


def test_a_mixed_fleet_whose_inputs_fit_gets_no_warning():
    text = """robots: [{name: rover}, {name: drone, motion: inertial}, {name: tag, motion: free}]
inputs: [{kind: odometry, topic: odom, robots: rover}, {kind: imu, topic: imus},
  {kind: tdoa, topic: differences}]
"""
    assert "warning" not in " ".join(describe(parse_fleet(text + corners(4))))


def test_a_lone_car_with_gps_is_told_nothing_of_ranges():
    text = "robots: {name: car, motion: free}\ninputs: {kind: gps, topic: fix}"
    assert "ranges need" not in " ".join(describe(parse_fleet(text)))


def test_a_standard_message_that_lacks_the_kind_is_refused_unless_fields_find_it():
    text = PAIR + "inputs: {kind: odometry, topic: '/{robot}/imu', type: sensor_msgs/Imu%s}"
    with pytest.raises(LbekfError, match="Imu holds no odometry reading, only imu, heading"):
        describe(parse_fleet(text % ""))
    assert describe(parse_fleet(text % ", fields: {yaw: orientation.z}"))


def test_a_planar_tag_among_anchors_at_two_heights_is_told_of_3d():
    places = (f"{{name: a{k}, position: [{k % 2 * 9}, {k // 2 * 9}, {k % 3}]}}" for k in range(4))
    anchors = f"anchors: [{', '.join(places)}]\n"

    def warned(text):
        return "use position3d if it flies" in " ".join(describe(parse_fleet(text)))

    flat = "model: position2d\n"
    assert warned(flat + TAGS + anchors)
    assert not warned(flat + PAIR + anchors) and not warned(flat + TAGS + corners(4))
    assert not warned(flat + TAGS.replace("free", "free, antenna_m: [0, 0, 1]") + anchors)
